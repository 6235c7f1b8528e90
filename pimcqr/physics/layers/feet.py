"""The metal through which each component's heat enters the board."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pimcqr.physics.layers.islands import split_islands
from pimcqr.physics.layers.runs import Lattice, Runs
from pimcqr.study.schema import Pad, Shape

_MAX_STRAY_FRACTION = 0.1  # of a pad's metal, outside its soldered island, before the pad is reported
_MAX_ISOTHERMAL_SIDE = 0.015  # m. A TO-263's tab is 11 mm; nothing holds much more copper at one temperature.


@dataclass(frozen=True, eq=False)
class Foot:
    """The soldered metal of one component.

    Attributes:
        islands: The masks of its connected regions. It is empty if there is no metal.
        meets_at_junction: Whether the islands are pads, which conduct to each other through the junction. Otherwise
            each island receives a fixed fraction of the heat, by area, and none is exchanged between them.
        is_isothermal: Whether each island is soldered into one node. Otherwise heat is spread evenly over the
            copper, which conducts as it would without the component.
        misfit_pads: The names of the pads that cover no metal, or much of a second island.
    """

    islands: list[Runs]
    meets_at_junction: bool = False
    is_isothermal: bool = True
    misfit_pads: tuple[str, ...] = ()

    @classmethod
    def from_shape(cls, shape: Shape, metal: Runs, lattice: Lattice, is_passive: bool) -> "Foot":
        """Build it from the `metal` inside the `shape` of a component that has no pads."""
        return cls(split_islands(metal, lattice), is_isothermal=not is_passive and _is_small(shape))

    @classmethod
    def from_pads(cls, pads: Sequence[Pad], pad_metal: Sequence[Runs], lattice: Lattice, is_passive: bool) -> "Foot":
        """Build it from the metal inside the outline of each of `pads`.

        Only the island nearest a pad's centre is soldered, so an outline that overlaps a pour does not connect to it.
        """
        soldered, misfit_pads = [], []
        for pad, metal in zip(pads, pad_metal, strict=True):
            if not (islands := split_islands(metal, lattice)):
                misfit_pads.append(pad.name)
                continue
            areas = [lattice.lengths(island.starts) @ island.values for island in islands]
            nearest = np.argmin([_measure_distance(island, pad, lattice) for island in islands])
            soldered.append(islands[nearest])
            if areas[nearest] < (1 - _MAX_STRAY_FRACTION) * sum(areas):
                misfit_pads.append(pad.name)
        islands = split_islands(merge_masks(soldered, lattice), lattice) if len(soldered) > 1 else soldered
        is_isothermal = not is_passive and all(map(_is_small, pads))
        return cls(islands, is_isothermal and len(islands) > 1, is_isothermal, tuple(misfit_pads))


def _is_small(shape: Shape | Pad) -> bool:
    return max(shape.width, shape.height) <= _MAX_ISOTHERMAL_SIDE


def _measure_distance(island: Runs, pad: Pad, lattice: Lattice) -> float:
    """Return the distance in pixels from the centre of `pad` to the nearest pixel of `island`."""
    starts, stops = lattice.get_spans(island)
    rows, first_columns = np.divmod(starts, lattice.columns)
    column, row = np.array([pad.x, pad.y]) / lattice.pitch
    nearest_columns = np.clip(column, first_columns, first_columns + stops - starts)
    return float(np.hypot(nearest_columns - column, rows + 0.5 - row).min())


def merge_masks(masks: Sequence[Runs], lattice: Lattice) -> Runs:
    """Return the union of one or more `masks`."""
    starts, stops = np.hstack([lattice.get_spans(mask) for mask in masks])
    return lattice.draw_spans(starts, stops)
