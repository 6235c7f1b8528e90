"""A board with layers as nodes and conductors: the pieces of each plane from the top down, then the sinks' edges."""

from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pimcqr.errors import InputError
from pimcqr.physics.conductors import Conductors, node_probes
from pimcqr.physics.grid import Grid
from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.layers.drawing import LAMINATE, Drawing
from pimcqr.physics.layers.islands import OFF
from pimcqr.physics.layers.pieces import Pieces, summed
from pimcqr.physics.layers.runs import Runs
from pimcqr.physics.layers.sampling import Sampler
from pimcqr.physics.layers.stack import Stack, StackConductances
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.mesh import Edge, Faces
from pimcqr.physics.surface import SampledSurface, Surface
from pimcqr.study.geometry import region_of
from pimcqr.study.schema import Mount, Sink
from pimcqr.study.sinks import sink_axis

_WALL_POINTS = 16  # around each via, at which its wall joins the planes


class Route(IntEnum):
    ALONG = 0
    THROUGH = 1
    VIA = 2


class Joints(NamedTuple):
    """Conductors, each with a conductance of its law times its shape factor."""

    first: np.ndarray
    second: np.ndarray
    laws: np.ndarray
    shape_factors: np.ndarray
    routes: np.ndarray


class _Border(NamedTuple):
    """The pixels along a sink, and their edge nodes: one in each cell, which touches every layer."""

    axis: int
    pixels: np.ndarray
    nodes: np.ndarray  # from 0
    points: np.ndarray  # [nodes, 2]
    is_far: bool  # whether the edge is at the greatest x or y


class LayeredMesh:
    is_solid = True

    def __init__(
        self, drawing: Drawing, cells: Cells, fineness: float = 1.0, like: "LayeredMesh | None" = None
    ) -> None:
        """`fineness` multiplies the steps through each laminate. A mesh `like` it, on these cells, lends its pieces."""
        self.drawing, self.cells = drawing, cells
        self.grid, self._lattice = Grid(drawing.board.size, drawing.board.grid), drawing.lattice
        self._stack = Stack(drawing.board, drawing.grading, fineness, refines_faces=not drawing.is_format_3)
        self._bare: Pieces = like._bare if like else Pieces.of_board(cells, drawing.on_board)
        self._pieces: dict[Runs, Pieces] = dict(like._pieces) if like else {}
        images = [
            drawing.laminate(list(plane.owned)) if plane.metal is None else drawing.metal_layer(plane.metal)
            for plane in self._stack.planes
        ]
        for image in set(images) - set(self._pieces):
            self._pieces[image] = self._bare.drawn(image) if image.values.any() else self._bare
        self._planes = [self._pieces[image] for image in images]
        self._borders = [self._border(sink) for sink in drawing.board.sinks]
        counts = [*map(len, self._planes), *(len(border.points) for border in self._borders)]
        self._firsts, self.nodes = np.cumsum([0, *counts]), sum(counts)

    @cached_property
    def points(self) -> np.ndarray:
        return np.vstack([plane.points for plane in self._planes] + [border.points for border in self._borders])

    @property
    def cell_of(self) -> np.ndarray:
        """Each node's cell, or `OFF` for one that is not in one."""
        cells = np.concatenate([plane.cell_of for plane in self._planes])
        return np.pad(cells, (0, self.nodes - len(cells)), constant_values=OFF)

    @cached_property
    def joints(self) -> Joints:
        found = [*self._along(), *self._through(), *self._vias(), *self._to_edges()]
        # A group may give one law or route for all its conductors.
        groups = [np.broadcast_arrays(*group) for group in found]
        return Joints(*(np.concatenate(column) for column in zip(*groups, strict=True)))

    def conduction(self, lookup: Callable[[Iterable[float | str]], Lookup], count: int) -> tuple[Conductors, ...]:
        joints = self.joints
        laws = self._stack.laws(lookup(self._stack.conductivities))
        conductances = StackConductances(laws, joints.laws, joints.shape_factors)
        return (Conductors("board", node_probes(joints.first, count), node_probes(joints.second, count), conductances),)

    @cached_property
    def unit_heat(self) -> sparse.csr_array:
        parts = zip(self.drawing.components, self.drawing.entries, strict=True)
        return sparse.vstack([self._shares(entry, part.side or "top") for part, entry in parts], format="csr")

    @cached_property
    def component_nodes(self) -> list[np.ndarray]:
        return np.split(self.unit_heat.indices.astype(int), self.unit_heat.indptr[1:-1])

    @cached_property
    def multi_pad_components(self) -> list[int]:
        return [index for index, foot in enumerate(self.drawing.feet) if foot.meets_at_junction]

    @cached_property
    def faces(self) -> Faces:
        top, bottom = self._planes[0], self._planes[-1]
        nodes = np.append(np.arange(len(top)), self._firsts[self._plane_of("bottom")] + np.arange(len(bottom)))
        areas = np.append(top.areas, bottom.areas) * self._lattice.pitch.prod() / 2
        sides = np.arange(2).repeat([len(top), len(bottom)])
        return Faces(nodes, areas, partial(_blocks, self.grid.size, self.points[nodes], sides))

    @property
    def materials(self) -> tuple[list[float | str], sparse.csr_array]:
        """The vias' walls and fills are left out."""
        board, volumes = self.drawing.board, []
        for plane, pieces in zip(self._stack.planes, self._planes, strict=True):
            depths = np.array([self._stack.thicknesses(plane, is_metal) for is_metal in (False, True)])
            own = depths[_metal_index(pieces.kinds), : len(board.layers)].T * pieces.areas * self._lattice.pitch.prod()
            volumes.append(sparse.csr_array(own))
        edges = sparse.csr_array((len(board.layers), self.nodes - self._firsts[len(self._planes)]))
        given = [board.heat_capacity if layer.heat_capacity is None else layer.heat_capacity for layer in board.layers]
        return [capacity or 0.0 for capacity in given], sparse.hstack([*volumes, edges], format="csr")

    def under(self, mount: Mount) -> np.ndarray:
        sides = ("top", "bottom") if mount.side in (None, "both") else (str(mount.side),)
        return np.sum([self._shares(self.drawing.bearing(mount, side), side).toarray()[0] for side in sides], axis=0)

    def edge(self, index: int) -> Edge:
        border = self._borders[index]
        nodes = self._firsts[len(self._planes) + index] + np.arange(len(border.points))
        lengths = np.bincount(border.nodes)
        return Edge(nodes, border.points[:, border.axis], lengths, lengths > 0)

    def corners(self, x: np.ndarray, y: np.ndarray, sides: list[str]) -> tuple[np.ndarray, np.ndarray]:
        on_top = sparse.diags_array(np.array([side == "top" for side in sides], float))
        top, bottom = (self.probes(self._plane_of(side), x, y) for side in ("top", "bottom"))
        probes = (on_top @ top + bottom - on_top @ bottom).tocsr()
        probes.eliminate_zeros()
        counts = np.diff(probes.indptr)
        is_used = np.arange(counts.max(initial=1)) < counts[:, None]
        nodes, weights = np.zeros(is_used.shape, int), np.zeros(is_used.shape)
        nodes[is_used], weights[is_used] = probes.indices, probes.data
        return nodes, weights

    def probes(self, plane: int, x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
        """`[points, nodes]`: one plane's temperatures."""
        sampler = Sampler(self._planes[plane], self._firsts[plane], self.points)
        for index, border in enumerate(self._borders):
            edge = self._firsts[len(self._planes) + index] + border.nodes
            sampler.add_edge(1 - border.axis, border.is_far, self._planes[plane].runs.at(border.pixels), edge)
        return sampler.probes(x, y)

    def surface(self, other_points: np.ndarray) -> Surface:
        count, grid = self.nodes + len(other_points), self.grid

        def pictured(plane: int) -> sparse.csr_array:
            probes = self.probes(plane, *grid.points.T)
            probes.resize((grid.nodes, count))
            return probes

        return SampledSurface(
            grid,
            np.vstack([self.points, other_points]),
            grid.covered_by(region_of(self.drawing.board)),
            pictured(0),
            tuple(map(pictured, self.metal_planes)),
        )

    def picture(self, plane: int, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Over the board's box, `[rows, columns]`: a plane's node, or `OFF`, and whether that is metal."""
        (rows, columns), (width, height) = shape, self.grid.size
        x, y = (np.arange(columns) + 0.5) * width / columns, (np.arange(rows) + 0.5) * height / rows
        pieces = self._planes[plane].runs.at(self._lattice.pixel_at(x[None], y[:, None]))
        return np.where(pieces == OFF, OFF, self._firsts[plane] + pieces), self._planes[plane].kinds[pieces] != LAMINATE

    @property
    def metal_planes(self) -> list[int]:
        return [index for index, plane in enumerate(self._stack.planes) if plane.metal is not None]

    def _plane_of(self, side: str) -> int:
        return 0 if side == "top" else len(self._planes) - 1

    def _shares(self, mask: Runs, side: str) -> sparse.csr_array:
        """`[1, nodes]`: of a mask's area, on one face."""
        plane = self._plane_of(side)
        pieces, areas = self._planes[plane].areas_in(mask)
        return sparse.csr_array((areas / areas.sum(), self._firsts[plane] + pieces, [0, len(pieces)]), (1, self.nodes))

    def _along(self) -> Iterator[tuple[np.ndarray | int, ...]]:
        for index, pieces in enumerate(self._planes):
            for (first, second, _), squares in zip(pieces.touching, pieces.squares, strict=True):
                laws = self._laws_along(index, np.minimum(pieces.kinds[first], pieces.kinds[second]))
                yield self._firsts[index] + first, self._firsts[index] + second, laws, squares, Route.ALONG

    def _through(self) -> Iterator[tuple[np.ndarray | int, ...]]:
        for index, (upper, lower) in enumerate(pairwise(self._planes)):
            first, second, pixels = upper.over(lower)
            table = np.array([[self._stack.through(index, (a, b)) for b in (False, True)] for a in (False, True)])
            laws = table[_metal_index(upper.kinds[first]), _metal_index(lower.kinds[second])]
            areas = pixels * self._lattice.pitch.prod()
            yield self._firsts[index] + first, self._firsts[index + 1] + second, laws, areas, Route.THROUGH

    def _vias(self) -> Iterator[tuple[np.ndarray | int, ...]]:
        """A wall conducts k·π·plating·(drill − plating) / length, shared among some points around it."""
        drawing, stack, vias = self.drawing, self._stack, self.drawing.board.vias
        turn = 2 * np.pi * (np.arange(_WALL_POINTS) + 0.5) / _WALL_POINTS
        radii = drawing.via_radii - self._lattice.pitch.max() / 2
        x = drawing.via_centres[:, [0]] + radii[:, None] * np.cos(turn)
        y = drawing.via_centres[:, [1]] + radii[:, None] * np.sin(turn)
        wall = self._lattice.pixel_at(x, y)
        drill, plating = np.reshape([(via.drill, via.plating) for via in vias], (-1, 2)).T
        groups: dict[tuple[range, int], list[tuple[int, float]]] = {}
        for index, (via, layers) in enumerate(zip(vias, drawing.via_layers, strict=True)):
            area = np.pi * plating[index] * (drill[index] - plating[index])
            groups.setdefault((layers, stack.of_plating(layers)), []).append((index, area))
            if via.fill:
                bore = np.pi * (drill[index] / 2 - plating[index]) ** 2
                groups.setdefault((layers, stack.of_fill(via.fill)), []).append((index, bore))
        for (layers, law), members in groups.items():
            chosen, areas = map(np.array, zip(*members, strict=True))
            pixels, shares = wall[chosen].ravel(), areas.repeat(_WALL_POINTS) / _WALL_POINTS
            for plane in stack.planes_in(layers)[:-1]:
                above, below = (self._planes[each].runs.at(pixels) for each in (plane, plane + 1))
                first, second, area = summed(above[above != OFF], below[above != OFF], shares[above != OFF])
                length = stack.planes[plane + 1].depth - stack.planes[plane].depth
                yield self._firsts[plane] + first, self._firsts[plane + 1] + second, law, area / length, Route.VIA

    def _to_edges(self) -> Iterator[tuple[np.ndarray | int, ...]]:
        for border, first_node in zip(self._borders, self._firsts[len(self._planes) :], strict=False):
            across = 1 - border.axis
            for index, pieces in enumerate(self._planes):
                first, second, pixels = summed(pieces.runs.at(border.pixels), border.nodes, np.ones(len(border.nodes)))
                shape_factors = self._lattice.squares(across, pixels, np.maximum(pieces.widths[first, across] / 2, 0.5))
                laws = self._laws_along(index, pieces.kinds[first])
                yield self._firsts[index] + first, first_node + second, laws, shape_factors, Route.ALONG

    def _laws_along(self, plane: int, kinds: np.ndarray) -> np.ndarray:
        laminate, metal = (self._stack.along(self._stack.planes[plane], is_metal) for is_metal in (False, True))
        return np.where(kinds == LAMINATE, laminate, metal)

    def _border(self, sink: Sink) -> _Border:
        board, axis = self.drawing.board, sink_axis(self.drawing.board, sink)
        assert axis is not None, "checked when the study was loaded"
        pitch = self._lattice.pitch[axis]
        low, high = (round(end / pitch) for end in sorted((sink.start[axis], sink.end[axis])))
        points = np.full((max(high - low, 1), 2), sink.start[1 - axis])
        points[:, axis] = (low + np.arange(len(points)) + 0.5) * pitch
        pixels = self._lattice.pixel_at(*points.T)
        pieces = self._bare.runs.at(pixels)
        is_on = pieces != OFF
        if not is_on.any():
            raise InputError(
                f"board.sinks: the one from {list(sink.start)} barely touches the outline. Move it, or use a mount."
            )
        nodes = np.unique(pieces[is_on], return_inverse=True)[1]
        means = np.column_stack([np.bincount(nodes, each) / np.bincount(nodes) for each in points[is_on].T])
        return _Border(axis, pixels[is_on], nodes, means, sink.start[1 - axis] > board.size[1 - axis] / 2)


def _metal_index(kinds: np.ndarray) -> np.ndarray:
    """Into a table whose first entry is for laminate, and whose second is for metal and terminals."""
    return np.where(kinds == LAMINATE, 0, 1)


def _blocks(size: tuple[float, float], points: np.ndarray, sides: np.ndarray, count: int) -> np.ndarray:
    """Numbers each node of the faces by which of about so many squares it is in."""
    column, row = (points / np.sqrt(2 * size[0] * size[1] / count)).astype(int).T
    return np.unique(2 * (row * (column.max() + 1) + column) + sides, return_inverse=True)[1]
