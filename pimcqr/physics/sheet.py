"""A board that is one sheet, with a node at each point of a grid. One with no thickness is taken as a metre thick."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pimcqr.errors import InputError
from pimcqr.physics.conductors import Conductors, Scaled, node_probes
from pimcqr.physics.cut_cells import CutCells
from pimcqr.physics.grid import Grid
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.materials import SheetConductances
from pimcqr.physics.mesh import Edge, Faces
from pimcqr.physics.sources import unit_heat
from pimcqr.physics.surface import Surface
from pimcqr.study.geometry import polygon_of, region_of
from pimcqr.study.schema import Board, Component, Mount, Shape
from pimcqr.study.sinks import edge_nodes, is_under

_SLIGHT = 1e-3  # of a square's conductance


class SheetMesh:
    is_solid = False

    def __init__(self, board: Board, components: Sequence[Component], grid: Grid) -> None:
        self.grid, self.nodes, self._board, self._components = grid, grid.nodes, board, components
        self.multi_pad_components: list[int] = []
        self._apertures: np.ndarray | float = 1.0  # the share of each conductor's width that is on the board

    def conduction(self, lookup: Callable[[Iterable[float | str]], Lookup], count: int) -> tuple[Conductors, ...]:
        board, (first, second) = self._board, self.grid.neighbours
        conductivities = lookup([board.conductivity, *(region.conductivity for region in board.regions)])
        conductances = SheetConductances.of(board, self.grid, conductivities, self._apertures)
        return (Conductors("board", node_probes(first, count), node_probes(second, count), conductances),)

    @cached_property
    def unit_heat(self) -> sparse.csr_array:
        return unit_heat(self._components, self.grid, in_watts=self._board.thickness is not None)

    @cached_property
    def component_nodes(self) -> list[np.ndarray]:
        return [self.grid.nodes_in(component) for component in self._components]

    @property
    def faces(self) -> Faces:
        return Faces(np.arange(self.nodes), self.grid.cell_areas.ravel(), self.grid.blocks)

    @property
    def materials(self) -> tuple[list[float | str], sparse.csr_array]:
        """A later region lies over an earlier one."""
        board, cells = self._board, self.grid.cell_areas.ravel()
        capacities, shares, left = [], [], np.ones(self.nodes)
        for region in reversed(board.regions):
            capacities.append(board.heat_capacity if region.heat_capacity is None else region.heat_capacity)
            shares.append(np.minimum(self.grid.areas_under(region) / cells, left))
            left = left - shares[-1]
        volumes = np.bincount(self.faces.nodes, self.faces.areas, self.nodes) * (board.thickness or 1.0)
        amounts = sparse.vstack([sparse.csr_array([share * volumes]) for share in (*shares, left)], format="csr")
        return [capacity or 0.0 for capacity in (*capacities, board.heat_capacity)], amounts

    def under(self, mount: Mount) -> np.ndarray:
        return self.grid.areas_under(mount)

    def edge(self, index: int) -> Edge:
        board, grid, sink = self._board, self.grid, self._board.sinks[index]
        axis, nodes = edge_nodes(board, sink, grid.counts)
        positions, (low, high) = (grid.x, grid.y)[axis], sorted((sink.start[axis], sink.end[axis]))
        lengths = np.diff(np.clip((grid.x_faces, grid.y_faces)[axis], low, high))
        return Edge(nodes, positions, lengths, is_under(board, sink, axis, positions))

    def corners(self, x: np.ndarray, y: np.ndarray, sides: list[str]) -> tuple[np.ndarray, np.ndarray]:
        return self.grid.corners(x, y)

    def surface(self, other_points: np.ndarray) -> Surface:
        return Surface(self.grid, np.vstack([self.grid.points, other_points]), np.ones(self.nodes, bool))


class ShapedSheetMesh(SheetMesh):
    """With an outline or cut-outs. A node with no board in its cell hangs from the nearest one that has some."""

    def __init__(self, board: Board, components: Sequence[Component], grid: Grid) -> None:
        super().__init__(board, components, grid)
        self._region = region_of(board)
        self._cut = CutCells(grid, self._region)
        self._apertures = self._cut.apertures

    def conduction(self, lookup: Callable[[Iterable[float | str]], Lookup], count: int) -> tuple[Conductors, ...]:
        board, sheet = self._board, super().conduction(lookup, count)
        hanging, anchors = self._cut.hanging
        if not len(hanging):
            return sheet
        # They carry no heat, so any conductance would do. A slight one leaves the others' equations nearly alone.
        slight = Scaled(lookup([board.conductivity]), np.full(len(hanging), _SLIGHT * (board.thickness or 1.0)))
        return (*sheet, Conductors("off the board", node_probes(hanging, count), node_probes(anchors, count), slight))

    @cached_property
    def unit_heat(self) -> sparse.csr_array:
        """A power in watts all enters what there is beneath the component."""
        whole, rows = unit_heat(self._components, self.grid, in_watts=False), []
        for index, part in enumerate(self._components):
            heat = whole[[index]].toarray()[0] * self._covered(part) / self.grid.areas_under(part).clip(1e-300)
            rows.append(sparse.csr_array([heat / heat.sum() if self._board.thickness else heat]))
        return sparse.vstack(rows, format="csr")

    @cached_property
    def component_nodes(self) -> list[np.ndarray]:
        heated = np.split(self.unit_heat.indices.astype(int), self.unit_heat.indptr[1:-1])
        beneath = []
        for part, touched in zip(self._components, heated, strict=True):
            inside = np.intersect1d(self.grid.nodes_in(part), touched)
            beneath.append(inside if len(inside) else touched)
        return beneath

    @property
    def faces(self) -> Faces:
        nodes = np.flatnonzero(self._cut.areas)
        return Faces(nodes, self._cut.areas[nodes], self._blocks)

    def under(self, mount: Mount) -> np.ndarray:
        return self._covered(mount)

    def edge(self, index: int) -> Edge:
        edge, sink = super().edge(index), self._board.sinks[index]
        lengths = self._cut.lengths_along(edge.nodes, sink.start, sink.end)
        is_held = edge.is_held & (lengths > 0)
        touched = is_held if sink.conductance is None else lengths > 0
        if not touched.any():
            raise InputError(f"board.sinks.{index}: touches no node on the board. Lengthen it, or use a finer grid.")
        return edge._replace(lengths=lengths, is_held=is_held)

    def corners(self, x: np.ndarray, y: np.ndarray, sides: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Only those that can be reached without crossing a slot."""
        nodes, weights = self.grid.corners(x, y)
        seen = np.where(self._cut.is_joined(nodes, x, y), weights, 0.0)
        weights = np.where(seen.any(axis=1, keepdims=True), seen, weights)
        return nodes, weights / weights.sum(axis=1, keepdims=True)

    def surface(self, other_points: np.ndarray) -> Surface:
        return Surface(self.grid, np.vstack([self.grid.points, other_points]), self.grid.covered_by(self._region))

    def _blocks(self, count: int) -> np.ndarray:
        return np.unique(self.grid.blocks(count)[self._cut.areas > 0], return_inverse=True)[1]

    def _covered(self, shape: Shape) -> np.ndarray:
        areas = self._cut.within(self.grid.areas_under(shape), polygon_of(shape))
        if not areas.any():
            raise InputError(
                f"board.grid: is too coarse for the outline where {getattr(shape, 'name', None) or 'a mount'} is, at "
                f"({shape.x:g}, {shape.y:g}). Use a finer one."
            )
        return areas
