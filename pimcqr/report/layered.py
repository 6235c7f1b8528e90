"""What is said and shown of a board with layers, at one steady state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pimcqr.listing import listed
from pimcqr.physics import ThermalBoard
from pimcqr.physics.layers.heat_paths import PATHS, heat_paths
from pimcqr.physics.layers.mesh import LayeredMesh
from pimcqr.report.listings import Listing
from pimcqr.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12
_MAX_FRACTION = 10
_HEADINGS = {
    "vias": "down its vias",
    "along": "along its layer",
    "laminate": "into the laminate",
    "surface": "off the face",
    "links": "to its links",
}


@dataclass(frozen=True, eq=False)
class LayeredState:
    study: Study
    board: ThermalBoard
    field: np.ndarray | None  # None if the powers are not known
    powers: np.ndarray
    values: np.ndarray

    @classmethod
    def at_means(cls, study: Study, board: ThermalBoard) -> LayeredState:
        nominal, is_described = board.nominal, all(part.distribution for part in study.components)
        return cls(study, board, nominal.field if is_described else None, nominal.powers, nominal.values)

    @cached_property
    def paths(self) -> np.ndarray:
        assert self.field is not None
        return heat_paths(self.study, self.board, self.field, self.powers, self.values)

    def plot(self, label: str) -> Figure:
        from pimcqr.report import board_plots, layer_plots

        if self.study.board.metal_layers:
            return layer_plots.layers(self.study, self._mesh, self.field, label)
        image = None if self.field is None else self.board.surface.image(self.field)
        return board_plots.layout(self.study, image, label)

    def listings(self) -> list[Listing]:
        """Where the heat of the hottest parts goes."""
        if self.field is None or not self.powers.any():
            return []
        hottest = np.argsort(-self.board.peaks(self.field, self.powers, self.values), kind="stable")
        # Fractions of a power that is negligible beside the heat from the neighbours would mean nothing.
        is_significant = np.abs(self.powers) * _MAX_FRACTION > np.abs(self.paths).max(axis=1)
        powered = [index for index in hottest if is_significant[index]]
        if not (shown := powered[:_MOST_SHOWN]):
            return []
        shares = (self.paths[shown] / self.powers[shown, None]).round(2) + 0.0
        used = [index for index, path in enumerate(PATHS) if shares[:, index].any() or path in ("vias", "along")]
        rows = [
            [self.study.components[part].name, f"{self.powers[part]:.4g}", *(f"{share:.0%}" for share in row[used])]
            for part, row in zip(shown, shares, strict=True)
        ]
        notes = ["Its vias are those in its pads. Heat that reaches others goes along its layer first."]
        if self.study.modes and np.array_equal(self.powers, self.board.nominal.powers):
            notes.append("These are the components table's powers. `pimcqr solve --mode` takes a mode's.")
        if (shares < 0).any():
            notes.append("A share below 0 is heat that reaches the part's foot from elsewhere.")
        if hidden := len(powered) - len(shown):
            notes.append(f"{hidden:,} more are cooler.")
        header = ["", "power (W)", *(_HEADINGS[PATHS[index]] for index in used)]
        return [Listing("Where each part's heat goes", header, rows, notes)]

    def warnings(self) -> Iterator[str]:
        parts, layers = self.study.components, self.study.board.layers
        drawing, names_with_pads = self._mesh.drawing, {pad.component_name for pad in self.study.board.pads}
        feet = {part.name: foot for part, foot in zip(parts, drawing.feet, strict=True)}
        feet = {name: foot for name, foot in feet.items() if name not in drawing.passive_names}
        bare = [name for name, foot in feet.items() if not foot.islands]
        if bare and any(layer.is_metal for layer in layers):
            yield (
                f"There is no metal beneath {listed(bare)}, so the heat enters the laminate and the peak is high. "
                "Check the place and the `side`, and that the outermost layer on that side has `copper`."
            )
        if misfit_pads := [name for foot in feet.values() if foot.islands for name in foot.misfit_pads]:
            yield (
                f"These pads cover no copper, or separate pieces of which only that at the centre is used: "
                f"{listed(misfit_pads)}. Correct their position and size in `board.pads`."
            )
        if split := [name for name, foot in feet.items() if len(foot.islands) > 1 and name not in names_with_pads]:
            yield (
                f"The shape of {listed(split)} covers separate pieces of copper, and each takes its fraction of the "
                "heat by area. That errs cool if one is a pour or a track. Import the layout again, or list the "
                "component's pads in `board.pads`."
            )
        if shaped := [part.name for part in parts if part.profile != "uniform"]:
            yield f"The `profile` of {listed(shaped)} is ignored: on a board with layers, heat enters through a foot."

    @property
    def _mesh(self) -> LayeredMesh:
        assert isinstance(self.board.mesh, LayeredMesh)
        return self.board.mesh
