"""The grid's error in each nominal peak, against the limit of three grids of another kind.

Refining the study's own grid converges slowly and unevenly: the solution is singular where a sink ends, and those ends
and the components' edges fall anywhere between nodes. So these grids have lines at the sinks' ends and at the edges of
regions and small shapes, and crowd towards them, and a peak is taken over the component's outline too. Their order of
convergence is measured, not assumed. A board with layers has a way of its own, in `layers.grid_error`.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from pimcqr.physics.board import ThermalBoard
from pimcqr.physics.cold_points import get_cold_limited_indices
from pimcqr.physics.grid import GradedGrid, split_at
from pimcqr.physics.layers.grid_error import layered_limit
from pimcqr.physics.model import FieldBasis
from pimcqr.physics.sheet import ShapedSheetMesh
from pimcqr.physics.steady import steady_state
from pimcqr.study.schema import Board, Shape
from pimcqr.study.shapes import contains, outline

_FEWEST_NODES, _CHEAP_NODES = 40_000, 100_000  # on the finest grid, which on a large board is no larger than its own
_FEWEST_CELLS = 3  # between two lines of the coarsest
_RESOLVED = 4  # cells across a shape
_MOST_MARKED = 10  # of the shapes that span fewer, and then of the other regions
_RATIOS = (0.25, 0.6)  # of successive changes: from second order, to somewhat worse than first
_VALUES_AT_ONCE = 2**22
_ROUGHLY = 0.1  # K, in the last of Newton's steps, which leaves under a tenth of that


def peak_errors(board: ThermalBoard, layout: Board, powers: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """K, `[states, components]` like `powers`: each peak on the study's grid, less that of the continuous problem."""
    at = board.nominal.values if values is None else values
    own = board.peaks(np.array([board.nominal.solve(state, values) for state in powers]), powers, at)
    if layout.layers:
        return layered_errors(board, own, powers, np.tile(at, (len(powers), 1)))
    return own - continuous_peaks(board, layout, powers, values)


def layered_errors(
    board: ThermalBoard,
    mesh_outputs: np.ndarray,
    powers: np.ndarray,
    values: np.ndarray,
    is_cold: np.ndarray | None = None,
) -> np.ndarray:
    """The same for a board with layers, whose `mesh_outputs` peaks are known. Any readings come before the peaks."""

    def outputs(other: ThermalBoard) -> np.ndarray:
        states = zip(values, powers, strict=True)
        fields = np.array([steady_state(other.network.at(at), state, _ROUGHLY) for at, state in states])
        peaks = _compute_extremes(other, fields, is_cold) + other.rises(fields, powers, values)
        return peaks if peaks.shape == mesh_outputs.shape else np.hstack([other.readings(fields), peaks])

    return mesh_outputs - layered_limit(board, mesh_outputs, outputs)


def continuous_peaks(board: ThermalBoard, layout: Board, powers: np.ndarray, values: np.ndarray | None) -> np.ndarray:
    return _sheet_limit(board, layout, lambda fine: _peaks(fine, powers, values))


def reading_errors(
    board: ThermalBoard,
    layout: Board,
    powers: np.ndarray,
    parameter_values: np.ndarray | None = None,
    is_cold: np.ndarray | None = None,
) -> np.ndarray:
    """K, `[states, sensors and then components]`: the same for readings and peaks, at each state's `parameter_values`.

    A state that `is_cold` `[states]` has the errors of the coldest points in place of the peaks'.
    """
    values = np.tile(board.nominal.values, (len(powers), 1)) if parameter_values is None else parameter_values

    def outputs(on: ThermalBoard) -> np.ndarray:
        fields = np.array(
            [
                on.nominal.solve(state, None if parameter_values is None else parameter_values[i])
                for i, state in enumerate(powers)
            ]
        )
        board_extremes = _compute_extremes(on, fields, is_cold, includes_outline=on is not board)
        return np.hstack([on.readings(fields), board_extremes + on.rises(fields, powers, values)])

    if layout.layers:
        return layered_errors(board, outputs(board), powers, values, is_cold)
    return outputs(board) - _sheet_limit(board, layout, outputs)


def moment_errors(
    board: ThermalBoard,
    layout: Board,
    fields_on: Callable[[ThermalBoard], tuple[FieldBasis, np.ndarray]],
    powers: np.ndarray,
    values: np.ndarray,
    is_cold: np.ndarray | None = None,
) -> np.ndarray:
    """The same for moments in time. `fields_on` gives a basis on any mesh, and each moment's coordinates in it."""

    def outputs(other: ThermalBoard) -> np.ndarray:
        basis, coordinates = fields_on(other)
        step, found = max(_VALUES_AT_ONCE // other.network.nodes, 1), []
        includes_outline = other is not board and not layout.layers
        for start in range(0, len(coordinates), step):
            rows = slice(start, start + step)
            fields = basis.fields(coordinates[rows])
            board_extremes = _compute_extremes(
                other, fields, None if is_cold is None else is_cold[rows], includes_outline
            )
            readings = other.readings(fields) if other.sensors else fields[:, :0]
            found.append(np.hstack([readings, board_extremes + other.rises(fields, powers[rows], values[rows])]))
        return np.vstack(found)

    own = outputs(board)
    if layout.layers:
        return own - layered_limit(board, own, outputs)
    return own - _sheet_limit(board, layout, outputs)


def _compute_extremes(
    board: ThermalBoard, fields: np.ndarray, is_cold: np.ndarray | None, includes_outline: bool = False
) -> np.ndarray:
    """Return the hottest temperature beneath each component, or in a state that `is_cold` its coldest point."""
    compute_maxima = partial(_within_outlines, board) if includes_outline else board.beneath
    extremes = compute_maxima(fields)
    if is_cold is not None and is_cold.any():
        columns = np.array(get_cold_limited_indices(board), int)
        extremes[np.ix_(is_cold, columns)] = -compute_maxima(-fields[is_cold])[:, columns]
    return extremes


def unresolved_shapes(board: ThermalBoard, layout: Board) -> list[Shape]:
    """The regions and components that span few of the grid's cells: the regions first, and then by their power."""
    cell = max(np.divide(layout.size, np.subtract(layout.grid, 1)))
    by_power = [board.components[index] for index in np.argsort(-np.abs(board.nominal.powers), kind="stable")]
    return [shape for shape in (*layout.regions, *by_power) if min(shape.width, shape.height) < _RESOLVED * cell]


def _sheet_limit(board: ThermalBoard, layout: Board, outputs: Callable[[ThermalBoard], np.ndarray]) -> np.ndarray:
    """Richardson's extrapolation of some temperatures."""
    grid = board.surface.grid
    finest = np.clip(4 * grid.nodes, _FEWEST_NODES, max(_CHEAP_NODES, grid.nodes))
    cells = np.subtract(grid.counts, 1) * np.sqrt(finest / grid.nodes) / 4
    marks = [end for sink in layout.sinks for end in (sink.start, sink.end)]
    small = unresolved_shapes(board, layout)
    shapes = [*small, *(region for region in layout.regions if region not in small)]
    for polygon in map(outline, shapes[:_MOST_MARKED]):
        marks += [polygon.min(axis=0), polygon.max(axis=0)]
    grids = (_graded(grid.size, np.reshape(marks, (-1, 2)), cells, refinement) for refinement in (1, 2, 4))
    coarse, middle, fine = (outputs(board.on_grid(graded)) for graded in grids)
    ratio = np.clip(np.linalg.norm(fine - middle) / (np.linalg.norm(middle - coarse) + 1e-12), *_RATIOS)
    return fine + (fine - middle) * ratio / (1 - ratio)


def _graded(size: tuple[float, float], marks: np.ndarray, cells: np.ndarray, refinement: int) -> GradedGrid:
    """With lines through each of these points, crowded towards them."""
    lines = []
    for axis, (side, count) in enumerate(zip(size, cells, strict=True)):
        breaks = np.unique(np.append(marks[:, axis] / side, [0, 1]).clip(0, 1).round(6))
        pieces = [np.zeros(1)]
        for start, stop in pairwise(breaks):
            steps = refinement * max(round(count * (stop - start)), _FEWEST_CELLS)
            turn = np.linspace(0, np.pi, steps + 1)[1:]
            pieces.append(start + (stop - start) * (1 - np.cos(turn)) / 2)
        lines.append(side * np.concatenate(pieces))
    return GradedGrid(size, (len(lines[0]), len(lines[1])), (lines[0], lines[1]))


def _peaks(board: ThermalBoard, powers: np.ndarray, values: np.ndarray | None) -> np.ndarray:
    fields = np.array([board.nominal.solve(state, values) for state in powers])
    return _within_outlines(board, fields) + board.rises(
        fields, powers, board.nominal.values if values is None else values
    )


def _within_outlines(board: ThermalBoard, fields: np.ndarray) -> np.ndarray:
    """The hottest temperature within each component's outline, or on it."""
    if isinstance(board.mesh, ShapedSheetMesh):  # whose field cannot be interpolated across a slot
        return board.beneath(fields)
    grid = board.surface.grid
    between = RegularGridInterpolator(
        (grid.x, grid.y), board.surface.image(fields).T, bounds_error=False, fill_value=None
    )
    beneath = []
    for component, nodes in zip(board.components, board.component_nodes, strict=True):
        rim = split_at(split_at(outline(component), grid.x, 0), grid.y, 1)
        inside = contains(component, *grid.points[nodes].T)
        beneath.append(np.vstack([between(rim), fields[:, nodes[inside]].T]).max(axis=0))
    return np.column_stack(beneath)
