"""A plane's temperature at any point, interpolated from the piece that the point is in towards those beside it."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pimcqr.physics.conductors import node_probes
from pimcqr.physics.layers.drawing import TERMINAL
from pimcqr.physics.layers.islands import OFF
from pimcqr.physics.layers.pieces import Pieces


class Sampler:
    """Metal is never interpolated towards laminate, nor across a gap, and a terminal not at all."""

    def __init__(self, pieces: Pieces, first_node: int, points: np.ndarray) -> None:
        self._pieces, self._first, self._points = pieces, first_node, points
        self._shape = len(pieces), len(points)
        self._beside: dict[tuple[int, bool], sparse.csr_array] = {}  # by the axis, and whether towards the greater
        for axis, (first, second, pixels) in enumerate(pieces.touching):
            for is_greater, own, other in ((True, first, second), (False, second, first)):
                kept = pieces.kinds[other] >= pieces.kinds[own]
                places = own[kept], first_node + other[kept]
                self._beside[axis, is_greater] = sparse.csr_array((pixels[kept], places), self._shape)

    def add_edge(self, axis: int, is_greater: bool, pieces: np.ndarray, nodes: np.ndarray) -> None:
        """For each pixel along a sink: its piece, and the edge node that it touches."""
        self._beside[axis, is_greater] += sparse.csr_array((np.ones(len(nodes)), (pieces, nodes)), self._shape)

    def probes(self, x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
        """`[points, nodes]`, with no weight below 0. A point that is off the board has the nearest piece."""
        pieces, points = self._pieces, np.column_stack([x, y])
        own = pieces.runs.at(pieces.cells.lattice.pixel_at(x, y))
        is_off = own == OFF
        if is_off.any():
            own[is_off] = KDTree(pieces.points).query(points[is_off])[1]
        offsets = points - pieces.points[own]
        offsets[is_off | (pieces.kinds[own] == TERMINAL)] = 0
        towards = sparse.csr_array((len(own), len(self._points)))
        for (axis, is_greater), beside in self._beside.items():
            mean = _normalised(beside[own])
            sign = 1 if is_greater else -1
            reach = sign * (mean @ self._points[:, axis] - pieces.points[own, axis])
            # A terminal's node is at its middle, but its temperature reaches to the face of the piece.
            reach = np.where(mean @ self._is_terminal > 0.5, 0, reach)
            reach = np.maximum(reach, pieces.widths[own, axis] * pieces.cells.lattice.pitch[axis] / 2)
            along = sign * offsets[:, axis]
            shares = np.clip(np.divide(along, reach, out=np.zeros(len(own)), where=reach > 0), 0, 1)
            towards += sparse.diags_array(shares) @ mean
        left = np.maximum(1 - towards.sum(axis=1), 0)
        return _normalised(towards + sparse.diags_array(left) @ node_probes(self._first + own, len(self._points)))

    @property
    def _is_terminal(self) -> np.ndarray:
        marks = np.zeros(len(self._points))
        marks[self._first + np.flatnonzero(self._pieces.kinds == TERMINAL)] = 1
        return marks


def _normalised(rows: sparse.csr_array) -> sparse.csr_array:
    return (sparse.diags_array(1 / np.maximum(rows.sum(axis=1), 1e-300)) @ rows).tocsr()
