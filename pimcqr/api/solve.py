"""One steady state, as its user sees it. It needs no run folder, and no Ray."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pimcqr import units
from pimcqr.api.arguments import inputs_at, resolve_mode
from pimcqr.files import write_arrays
from pimcqr.io.study_file.loading import StudyLike, as_study
from pimcqr.io.study_file.overrides import Overrides
from pimcqr.physics import ThermalBoard
from pimcqr.physics.cold_points import compute_coldest
from pimcqr.physics.conductors import Hold
from pimcqr.physics.layers.heat_paths import PATHS
from pimcqr.physics.resolution import unresolved
from pimcqr.physics.steady import steady_state
from pimcqr.reliability.limits import Limits
from pimcqr.report import solutions
from pimcqr.report.error_budget import about_unresolved
from pimcqr.report.labelled import (
    FIELD,
    TEMPERATURE,
    Labelled,
    body_arrays,
    dataset,
    frame,
    layer_arrays,
    peak_arrays,
    power_array,
)
from pimcqr.report.layered import LayeredState
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable
from pimcqr.study import Study
from pimcqr.study.geometry import activate_components

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Shown):
    """One steady state by the full solver, from `solve`. Components are in the study's order.

    Attributes:
        temperature: `[ny, nx]` in K, with row 0 at y = 0: the top face, and NaN off the board.
        peaks: `[components]` in K: each junction, or with no resistance the hottest node beneath the component.
        coldest: `[components]` in K: the coldest point of each component that has a cold limit, and the peak of others.
        margins: `[components]` in K: the distance to the nearer limit, or NaN with no limit.
        powers: `[components]` in W, or in W/m³ on a board with no thickness.
        values: Each condition and parameter by name, as the study writes it.
        heat_in: What the components give, in W, or in W per metre on a board with no thickness.
        heat_out: What leaves by each path, likewise.
        bodies: `[bodies]` in K, in the study's order.
        heat_within: What each link or path carries between the board, its components and the bodies.
        layers: `[metal layers, ny, nx]` in K, from the top down. It is empty for a board with no layers.
        heat_paths: On a board with layers, by component: the W that go down its `vias`, `along` its own layer, into
            the `laminate`, off the `surface` of its foot, and to its `links`.
    """

    temperature: np.ndarray
    peaks: np.ndarray
    coldest: np.ndarray
    margins: np.ndarray
    powers: np.ndarray
    values: dict[str, float]
    heat_in: float
    heat_out: dict[str, float]
    bodies: np.ndarray
    heat_within: dict[str, float]
    layers: np.ndarray
    heat_paths: dict[str, dict[str, float]]
    _study: Study
    _mode: str | None
    _layered: LayeredState | None

    @cached_property
    def warnings(self) -> list[str]:
        """What to know before acting on the numbers: what the grid cannot resolve, and a part with no copper."""
        study, values = self._study, np.array(list(self.values.values()))
        if state := self._layered:
            found = unresolved(state.board, study.board, self.powers, values, state.field)
            return [*state.warnings(), *about_unresolved(study, found)]
        return about_unresolved(study, unresolved(ThermalBoard(study), study.board, self.powers, values))

    def to_xarray(self, unit: str = "K") -> Dataset:
        """The field, and each component's power, peak, limit and margin.

        Args:
            unit: `K`, `C` or `F`. Each variable names its own in `attrs["units"]`.

        Returns:
            A data set over `y` and `x` in metres, and `component`.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        return dataset(self._study, self._labelled(), unit)

    def to_pandas(self, unit: str = "K") -> DataFrame:
        """Each component's power, peak, limit and margin.

        Args:
            unit: `K`, `C` or `F`. Each heading names its own, as in `peak (C)`.

        Returns:
            A data frame by component.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        return frame(self._study, self._labelled(), unit)

    def plot(self) -> Figure:
        """Draws the field under the layout, or on each layer's copper, in the study's unit.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.board_plots import layout

        if self._layered:
            return displayable(self._layered.plot("temperature"))
        return displayable(layout(self._study, self.temperature, "temperature"))

    def save(self, out: str | Path, *, force: bool = False) -> None:
        """Writes `temperature`, `peaks` and any `coldest`, `bodies` and `layers` in K, as `pimcqr solve` does.

        Args:
            out: The `.npz` file.
            force: Whether to overwrite a file that is not an unmodified output of this command.

        Raises:
            InputError: `out` is protected from overwriting, or cannot be written.
            RunError: The disk is full.
        """
        write_arrays(Path(out), self._saved(), command="solve", force=force)

    def _saved(self) -> dict[str, Any]:
        arrays = {"temperature": self.temperature, "peaks": self.peaks}
        arrays |= {"coldest": self.coldest} if self._study.has_cold_limits else {}
        arrays |= {"bodies": self.bodies} if self._study.bodies else {}
        return arrays | ({"layers": self.layers} if self._layered else {})

    def _labelled(self) -> dict[str, Labelled]:
        return {
            "temperature": Labelled(self.temperature, FIELD, "temperature", TEMPERATURE),
            "powers": power_array(self._study, self.powers),
            **peak_arrays(self._study, self.peaks, coldest=self.coldest),
            **body_arrays(self._study, self.bodies),
            **layer_arrays(self._study, self.layers),
        }

    def _summary(self) -> str:
        study, hottest = self._study, self.peaks.argmax()
        peak = f"{units.from_kelvin(self.peaks[hottest], study.unit):.2f} {units.SYMBOLS[study.unit]}"
        return f"of {study.name!r}: the hottest is {study.components[hottest].name}, at {peak}"

    def _listings(self) -> Sequence[Listing]:
        study = self._study
        return [
            solutions.solved(study, self._mode, self.powers, self.values, self.peaks, self.coldest),
            *solutions.bodies(study, self.bodies),
            *(self._layered.listings() if self._layered else []),
            *solutions.heat(study, self.heat_in, self.heat_out, self.heat_within),
        ]


def solve(
    study: StudyLike, *, at: Mapping[str, float] | None = None, mode: str | None = None, overrides: Overrides = ()
) -> Solution:
    """Finds one steady state with the full solver.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        at: Conditions, parameters and components' powers by name, as the study writes them: a temperature is in the
            study's unit. The rest are at their means.
        mode: The mode whose mean powers to take. The default is those of the components table.
        overrides: Keys to replace, as for `load_study`.

    Returns:
        The field, the peaks and margins in K, and where the heat leaves.

    Raises:
        InputError: The study is not valid, a name or the mode is unknown, or a value is impossible.
    """
    loaded = activate_components(as_study(study, overrides), at or {})
    board = ThermalBoard(loaded)
    mode = None if mode is None else resolve_mode(loaded, mode)
    powers, values = inputs_at(loaded, board.nominal, at or {}, mode)
    balance = board.network.at(values)
    field = steady_state(balance, powers)
    peaks = board.peaks(field, powers, values)
    coldest = compute_coldest(board, field, peaks)
    heat_out, heat_within = defaultdict[str, float](float), defaultdict[str, float](float)
    for path, heat in zip(board.network.paths, balance.path_heat(field, powers), strict=True):
        leaves = isinstance(path, Hold) or path.temperature is not None
        (heat_out if leaves else heat_within)[path.label] += heat
    layered = LayeredState(loaded, board, field, powers, values) if loaded.board.layers else None
    paths = zip(loaded.components, layered.paths.tolist(), strict=True) if layered else ()
    return Solution(
        temperature=board.surface.image(field),
        peaks=peaks,
        coldest=coldest,
        margins=Limits.of(loaded.components).margins(peaks, coldest),
        powers=powers,
        values=dict(zip(loaded.variables, values.tolist(), strict=True)),
        heat_in=float((powers @ board.network.sources).sum()),
        heat_out=dict(heat_out),
        bodies=field[board.body_nodes],
        heat_within=dict(heat_within),
        layers=board.surface.layers(field),
        heat_paths={part.name: dict(zip(PATHS, heats, strict=True)) for part, heats in paths},
        _study=loaded,
        _mode=mode,
        _layered=layered,
    )
