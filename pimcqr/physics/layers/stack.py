"""The planes of nodes through a board's layers, and the conductances along and between them.

A metal layer is one plane. A laminate is cut into steps that crowd towards its faces, as Chebyshev's points do, since
heat spreads into it from the edges of the copper there. Each plane conducts along for the laminate nearest to it.
A `Grading` subdivides those steps for short bursts.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pimcqr.arrays import Array, apply_matrix
from pimcqr.physics.conductors import Factors, interpolation
from pimcqr.physics.layers.grading import Grading
from pimcqr.physics.lookup import Lookup
from pimcqr.study.geometry import steps_through
from pimcqr.study.schema import Board


@dataclass
class Plane:
    depth: float  # m below the top
    metal: int | None = None  # the index of its layer, if it is one of metal
    owned: dict[int, float] = field(default_factory=dict)  # m of each laminate, by its index
    step_below: tuple[int, float] | None = None  # the laminate between it and the next plane, and how many m of it


class Stack:
    """A *law* is a conductance per unit of shape: some terms in series, each a weighted sum of the conductivities."""

    def __init__(self, board: Board, grading: Grading, fineness: float = 1.0, *, refines_faces: bool = True) -> None:
        self.layers = board.layers
        step_counts = steps_through(board, refines_faces=refines_faces)
        self.planes = _planes(board, [math.ceil(count * fineness) for count in step_counts], grading, fineness)
        self._fills = list(dict.fromkeys(via.fill for via in board.vias if via.fill))
        self._laws: dict[bytes, tuple[int, np.ndarray]] = {}

    @property
    def conductivities(self) -> list[float | str]:
        """Along each layer, through each layer, and of the vias' fills."""
        along = [layer.conductivity for layer in self.layers]
        return [*along, *(layer.through_conductivity or layer.conductivity for layer in self.layers), *self._fills]

    def planes_in(self, layers: range) -> range:
        """Those within these layers, or on their faces."""
        inside = [i for i, plane in enumerate(self.planes) if {plane.metal, *plane.owned} & set(layers)]
        return range(inside[0], inside[-1] + 1)

    def along(self, plane: Plane, is_metal: bool) -> int:
        """The law of a square of this plane."""
        return self._law([self.thicknesses(plane, is_metal)])

    def thicknesses(self, plane: Plane, is_metal: bool) -> np.ndarray:
        """The m of each layer's material that this plane stands for, and then zeros for the other conductivities."""
        terms = sum((thickness * self._unit(layer) for layer, thickness in plane.owned.items()), self._unit(None))
        if plane.metal is not None:
            terms = terms + self.layers[plane.metal].thickness * self._within(plane.metal, is_metal, through=False)
        return terms

    def through(self, upper: int, is_metal: tuple[bool, bool]) -> int:
        """The law of a square metre between this plane and the next."""
        terms = []
        for plane, metal in zip(self.planes[upper : upper + 2], is_metal, strict=True):
            if plane.metal is not None:
                terms.append(self._within(plane.metal, metal, through=True) / (self.layers[plane.metal].thickness / 2))
        if step := self.planes[upper].step_below:
            laminate, thickness = step
            terms.append(self._unit(laminate, through=True) / thickness)
        return self._law(terms)

    def of_plating(self, layers: range) -> int:
        """It is of the first metal that the via passes through."""
        return self._law([self._unit(next(index for index in layers if self.layers[index].is_metal))])

    def of_fill(self, fill: float | str) -> int:
        return self._law([np.eye(self._count)[2 * len(self.layers) + self._fills.index(fill)]])

    def laws(self, conductivities: Lookup) -> "Laws":
        """All that have been asked for."""
        terms = [terms for _, terms in self._laws.values()]
        series = np.eye(len(terms)).repeat([len(each) for each in terms], axis=0)
        return Laws(conductivities, np.vstack(terms).T, series)

    @cached_property
    def _count(self) -> int:
        return len(self.conductivities)

    def _law(self, terms: list[np.ndarray]) -> int:
        stacked = np.array(terms)
        return self._laws.setdefault(stacked.tobytes(), (len(self._laws), stacked))[0]

    def _unit(self, layer: int | None, through: bool = False) -> np.ndarray:
        """The weights that pick one layer's conductivity, or none."""
        weights = np.zeros(self._count)
        if layer is not None:
            weights[len(self.layers) + layer if through else layer] = 1
        return weights

    def _within(self, index: int, is_metal: bool, through: bool) -> np.ndarray:
        """A metal layer's gaps are filled from the nearest laminate on each side."""
        laminates = [i for i, layer in enumerate(self.layers) if not layer.is_metal]
        above, below = [i for i in laminates if i < index], [i for i in laminates if i > index]
        nearest = above[-1:] + below[:1]
        gap = np.mean([self._unit(i, through) for i in nearest or [index]], axis=0)
        if not is_metal:
            return gap
        copper = self.layers[index].copper
        share = copper if isinstance(copper, float) and copper > 0 else 1.0
        return share * self._unit(index, through) + (1 - share) * gap


def _planes(board: Board, steps: list[int], grading: Grading, fineness: float) -> list[Plane]:
    planes: list[Plane] = []
    top = laminate_above = 0.0
    for index, (layer, count) in enumerate(zip(board.layers, steps, strict=True)):
        if layer.is_metal:
            if not planes or planes[-1].metal == index - 1:  # or else it takes the face of the laminate above
                planes.append(Plane(top))
            planes[-1].depth, planes[-1].metal = top + layer.thickness / 2, index
        else:
            if not planes:
                planes.append(Plane(top))
            points = layer.thickness * (1 - np.cos(np.linspace(0, np.pi, 2 * count + 1))) / 2
            points = np.array(grading.subdivide(points.tolist(), laminate_above, fineness))
            laminate_above += layer.thickness
            depths, owned = points[::2], np.diff([0, *points[1::2], layer.thickness])
            planes[-1].owned[index] = owned[0]
            for step in range(1, len(depths)):
                planes[-1].step_below = index, depths[step] - depths[step - 1]
                planes.append(Plane(top + depths[step], owned={index: owned[step]}))
        top += layer.thickness
    return planes


@dataclass(frozen=True, eq=False)
class Laws:
    conductivities: Lookup
    parallel: np.ndarray  # [conductivities, terms]
    series: np.ndarray  # [terms, laws]

    def __call__(self, values: Array) -> Array:
        resistances = 1 / apply_matrix(self.conductivities(values), self.parallel)
        return 1 / apply_matrix(resistances, self.series)

    def only(self, kept: np.ndarray) -> "Laws":
        return Laws(self.conductivities, self.parallel, self.series[:, kept])


@dataclass(frozen=True, eq=False)
class StackConductances:
    laws: Laws
    law_of: np.ndarray  # each conductor's
    shape_factors: np.ndarray

    @property
    def varies(self) -> bool:
        return self.laws.conductivities.varies

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.laws(values)[..., self.law_of] * self.shape_factors

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        chosen, mixing = interpolation(self.laws(trials))
        return self.laws.only(chosen), mixing[:, self.law_of] * self.shape_factors
