"""Extends a linear model with the discretization error, which measured readings have and simulated ones do not.

A model that was trained on its own solver's output would otherwise attribute that error to a fault.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from pimcqr.estimation.linear import LinearModel
from pimcqr.estimation.noise_map import noise_weights
from pimcqr.estimation.surprises.screening import LEAST_BIAS
from pimcqr.physics import ThermalBoard
from pimcqr.physics.model_error import Sources

_MIN_CELL_COUNT = 200  # along a side: a component's edge is resolved at least as finely as on such a grid
_MIN_SIGNAL_TO_NOISE = 0.5  # of an error pattern that is added to the model
_MIN_SCORE = 1.5  # sds, below which the error is never taken for a fault, since that needs more than four
_MAX_BASIS_VALUES = 2**25
# Of an error's local part: the sd that is independent between sensors, for what its patterns do not represent.
_EDGE_RESIDUAL_FRACTION = 0.1  # the higher moments of a displaced edge
_GRID_RESIDUAL_FRACTION = 0.5  # the grid's error at powers other than the nominal ones


def add_discretization_error(
    linear: LinearModel, board: ThermalBoard, reading_errors: np.ndarray, logged_columns: Sequence[int] = ()
) -> LinearModel:
    """Return `linear` with further sources and noise, for the sensors of `board`.

    `reading_errors` is `[states, sensors]` in K: the estimated error of the study's grid in each nominal state.
    `logged_columns` index the powers and conditions that are logged. Where the unknown inputs could explain that error
    anyway, as they can with few sensors, `linear` is returned as it is.
    """
    heat = _build_edge_error_heat(linear, board)
    edge_sources = Sources(board.nominal.solver, heat, 0 * heat)
    edge_response = edge_sources.response(board.sensor_probes)
    grid_response = reading_errors.T / np.sqrt(len(reading_errors))
    independent_variances = _EDGE_RESIDUAL_FRACTION**2 * _compute_local_variances(edge_response)
    independent_variances += _GRID_RESIDUAL_FRACTION**2 * _compute_local_variances(grid_response)
    noise, response = linear.noise + independent_variances, np.hstack([edge_response, grid_response])
    if _compute_max_score(linear, board, response, logged_columns) < _MIN_SCORE:
        return linear
    _, singular_values, directions = np.linalg.svd(response / np.sqrt(noise)[:, None], full_matrices=False)
    count = min(int((singular_values > _MIN_SIGNAL_TO_NOISE).sum()), _MAX_BASIS_VALUES // board.network.nodes)
    edge_strengths, grid_strengths = np.hsplit(directions[:count], [heat.shape[0]])
    sensor_basis = directions[:count] @ response.T
    omitted_variances = ((response**2).sum(axis=1) - (sensor_basis**2).sum(axis=0)).clip(0)
    linear = replace(
        linear, noise=noise + omitted_variances, systematic_noise=independent_variances + omitted_variances
    )
    if not count:
        return linear
    # The grid's error is known only at the sensors, so its field is interpolated between them.
    basis = edge_sources.fields(edge_strengths) + grid_strengths @ (noise_weights(board) @ grid_response).T
    return _append_sources(linear, basis.astype(np.float32), sensor_basis)


def _compute_max_score(
    linear: LinearModel, board: ThermalBoard, response: np.ndarray, logged_columns: Sequence[int]
) -> float:
    """Return by how many sds the patterns of `response` would move the mean of many rows, in the worst mode."""
    averaged = replace(linear, noise=np.minimum(linear.noise, LEAST_BIAS**2))
    modes = averaged.modes_with(len(board.components) + np.array(logged_columns, int))
    padded = np.pad(response, ((0, len(logged_columns)), (0, 0)))
    return float(max(np.linalg.norm(mode.gaussian.whitened(padded)) for mode in modes))


def _compute_local_variances(response: np.ndarray) -> np.ndarray:
    """Return each sensor's variance in `response`, `[sensors, patterns]`, without the offset common to all sensors.

    The median is added, because a pattern may have a zero at a sensor where the true error has none.
    """
    variances = ((response - np.median(response, axis=0)) ** 2).sum(axis=1)
    return variances + np.median(variances)


def _build_edge_error_heat(linear: LinearModel, board: ThermalBoard) -> sparse.csr_array:
    """Return `[4 * components, nodes]`: the change in heat input when a component's edges are rounded to a grid.

    That moves its centroid and changes its width, along x and along y. Each row is for one sd, at a high power.
    """
    grid, component_count = board.surface.grid, len(board.components)
    power_means, power_sds = linear.moments(linear.scalars(component_count + np.arange(component_count)))
    high_powers = np.abs(power_means) + 2 * power_sds
    heat = sparse.coo_array(board.network.sources)
    components, nodes = heat.coords
    weights = np.abs(heat.data) / np.bincount(components, np.abs(heat.data))[components]
    cell_size = np.sqrt(np.prod(grid.size) / max(grid.nodes, _MIN_CELL_COUNT**2))
    centroid_sd = cell_size / np.sqrt(24)  # the mean of two rounding errors
    patterns = []
    for positions in board.surface.points[nodes].T:
        offsets = positions - np.bincount(components, weights * positions)[components]
        variances = np.bincount(components, weights * offsets**2)[components]
        scale = heat.data * high_powers[components] * centroid_sd / (variances + cell_size**2 / 12)
        # For a uniform source, `offsets` gives the first moment of the displaced edges, and `widening` the second.
        widening = 2.5 * (offsets**2 - variances) / np.sqrt(3 * variances + cell_size**2 / 4)
        patterns += [sparse.csr_array((scale * shape, heat.coords), shape=heat.shape) for shape in (offsets, widening)]
    return sparse.vstack(patterns, format="csr")


def _append_sources(linear: LinearModel, basis: np.ndarray, sensor_basis: np.ndarray) -> LinearModel:
    """Return `linear` with one more coordinate, and one more standard normal source, for each row of `basis`."""
    count = len(basis)
    linear = replace(
        linear,
        variances=np.append(linear.variances, np.ones(count)),
        basis=np.vstack([linear.basis, basis]),
        sensor_basis=np.vstack([linear.sensors.basis, sensor_basis]),
        scalar_basis=np.pad(np.asarray(linear.scalar_basis), ((0, count), (0, 0))),
    )
    if linear.loadings is None or linear.centres is None:
        return linear
    loadings = np.array([linalg.block_diag(each, np.eye(count)) for each in linear.loadings])
    return replace(linear, loadings=loadings, centres=np.pad(linear.centres, ((0, 0), (0, count))))
