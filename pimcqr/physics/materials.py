"""Conductances between neighbouring nodes, for a board with regions of other materials."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely

from pimcqr.arrays import Array, convert_like
from pimcqr.physics.conductors import Factors, interpolation
from pimcqr.physics.grid import Grid, covered_areas, split_at
from pimcqr.physics.lookup import Lookup
from pimcqr.study.schema import Board
from pimcqr.study.shapes import outline

_TOUCHING = 1e-10  # of the board's size: edges that are closer are one edge, but for rounding
_WHOLE = 1 - 1e-9  # of a cell


@dataclass(frozen=True, eq=False)
class _Material:
    column: int  # of its conductivity
    touched: np.ndarray  # the conductors that it fills any of
    share: np.ndarray  # of each


@dataclass(frozen=True, eq=False)
class SheetConductances:
    """Those between neighbouring nodes, in the order of `Grid.neighbours`.

    Where edges cut a conductor's cell, its materials are in series across the edges and in parallel along them:
    k = a / Σ(shareᵢ / kᵢ) + (1 − a)·Σ(shareᵢ·kᵢ), where a is how far the edges lie across the conductor.
    """

    conductivities: Lookup  # the board's, and then its regions'
    shape_factors: np.ndarray  # m: thickness · width / length
    materials: list[_Material]  # other than the board's own
    own_share: np.ndarray  # what they leave of each conductor
    across: np.ndarray

    @classmethod
    def of(
        cls, board: Board, grid: Grid, conductivities: Lookup, apertures: np.ndarray | float = 1.0
    ) -> "SheetConductances":
        """`apertures` are the shares of the conductors' widths that are on the board."""
        along_x = np.diff(grid.y_faces)[:, None] / np.diff(grid.x)
        along_y = np.diff(grid.x_faces) / np.diff(grid.y)[:, None]
        shape_factors = (board.thickness or 1.0) * np.append(along_x, along_y) * apertures
        materials, own_share, edges = [], np.ones(len(shape_factors)), np.zeros((2, len(shape_factors)))
        for column, rings in _visible_rings(board).items():
            share = sum(sign * _shares(ring, grid) for ring, sign in rings)
            edges += sum(_edge_lengths(ring, grid) for ring, _ in rings)
            touched = np.flatnonzero(np.asarray(share) > 0)
            materials.append(_Material(column, touched, np.asarray(share)[touched]))
            own_share -= share
        return cls(conductivities, shape_factors, materials, own_share.clip(0), edges[0] / edges[1].clip(1e-300))

    @property
    def varies(self) -> bool:
        return self.conductivities.varies

    def __call__(self, values: Array) -> Array:
        conductivities, shape_factors = self.conductivities(values), convert_like(self.shape_factors, values)
        if not self.materials:
            return conductivities[..., :1] * shape_factors
        own_share, across = convert_like(self.own_share, values), convert_like(self.across, values)
        parallel, resistivity = own_share * conductivities[..., :1], own_share / conductivities[..., :1]
        for material in self.materials:
            conductivity = conductivities[..., material.column, None]
            touched, share = convert_like(material.touched, values), convert_like(material.share, values)
            parallel[..., touched] += share * conductivity
            resistivity[..., touched] += share / conductivity
        return (across / resistivity + (1 - across) * parallel) * shape_factors

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        """A conductor within one material is in proportion to its conductivity, but one that an edge cuts is not."""
        if not self.shape_factors.all():  # some are off the board
            factors, patterns = replace(self, shape_factors=np.ones(len(self.shape_factors))).separated(trials)
            return factors, patterns * self.shape_factors
        # Conductors of the same mixture differ only by their shape factors. Two trials tell the mixtures apart.
        signatures = [1, np.pi] @ np.log(self(trials[:2]) / self.shape_factors)
        _, unlike, kind = np.unique(signatures.round(10), return_index=True, return_inverse=True)
        chosen, mixing = interpolation(self._only(unlike)(trials))
        return self._only(unlike[chosen]), (mixing / self.shape_factors[unlike])[:, kind] * self.shape_factors

    def _only(self, kept: np.ndarray) -> "SheetConductances":
        place = np.full(len(self.shape_factors), -1)
        place[kept] = np.arange(len(kept))
        materials = []
        for material in self.materials:
            is_kept = place[material.touched] >= 0
            materials.append(_Material(material.column, place[material.touched[is_kept]], material.share[is_kept]))
        return SheetConductances(
            self.conductivities, self.shape_factors[kept], materials, self.own_share[kept], self.across[kept]
        )


def regions_meet(board: Board) -> bool:
    """Whether the edges of two regions cut the same conductor."""
    grid = Grid(board.size, board.grid)
    shares = (_shares(outline(region), grid) for region in board.regions)
    return bool(np.max(sum((share > 1 - _WHOLE) & (share < _WHOLE) for share in shares)) > 1)


def _visible_rings(board: Board) -> dict[int, list[tuple[np.ndarray, int]]]:
    """By the column of each conductivity, the outlines (+1) and the holes (−1) of where it is, all anticlockwise.

    A later region lies over an earlier one, and regions of one conductivity are joined.
    """
    precision, pieces, covered = _TOUCHING * max(board.size), defaultdict(list), shapely.Polygon()
    columns = {region.conductivity: column for column, region in enumerate(board.regions, 1)}
    for region in reversed(board.regions):
        polygon = shapely.Polygon(outline(region))
        pieces[columns[region.conductivity]].append(shapely.difference(polygon, covered, grid_size=precision))
        covered = shapely.union(covered, polygon, grid_size=precision)
    rings = defaultdict(list)
    for column, own in pieces.items():
        for polygon in shapely.get_parts(shapely.union_all(own, grid_size=precision)):
            for index, ring in enumerate(shapely.get_rings(polygon)):
                points = shapely.get_coordinates(ring)
                rings[column].append((points if ring.is_ccw else points[::-1], -1 if index else 1))
    return rings


def _cells(grid: Grid) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lines that bound the cells of the conductors along x, and of those along y."""
    return [(grid.x, grid.y_faces), (grid.x_faces, grid.y)]


def _shares(polygon: np.ndarray, grid: Grid) -> np.ndarray:
    """Of each conductor's cell, that the polygon covers."""
    shares = []
    for x_lines, y_lines in _cells(grid):
        cell_areas = np.outer(np.diff(y_lines), np.diff(x_lines))
        window, areas = covered_areas(polygon, x_lines, y_lines)
        share = np.zeros(cell_areas.shape)
        share[window] = np.minimum(areas / cell_areas[window], 1)
        shares.append(share.ravel())
    return np.concatenate(shares)


def _edge_lengths(polygon: np.ndarray, grid: Grid) -> np.ndarray:
    """`[2, conductors]`: each cell's length of edge, weighted by how far it lies across, and whole."""
    found, size = [], np.array(grid.size)
    for axis, (x_lines, y_lines) in enumerate(_cells(grid)):
        points = split_at(split_at(polygon, x_lines, axis=0), y_lines, axis=1)
        middle, step = (points[1:] + points[:-1]) / 2, np.diff(points, axis=0)
        length = np.linalg.norm(step, axis=1)
        # Where a region ends at the board's edge there is no second material.
        inner = (length > 0) & ((middle > (1 - _WHOLE) * size) & (middle < _WHOLE * size)).all(axis=1)
        found.append(
            [
                np.histogram2d(middle[inner, 1], middle[inner, 0], bins=(y_lines, x_lines), weights=weights)[0].ravel()
                for weights in (step[inner, 1 - axis] ** 2 / length[inner], length[inner])
            ]
        )
    return np.hstack(found)
