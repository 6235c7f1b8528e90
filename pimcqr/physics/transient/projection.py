"""A network's heat balance in time, projected on a few shapes (Galerkin).

A field is `mean + x @ shapes`, with each held node at its own given temperature, where the shapes are 0.
With the coordinates x as rows,

    dx/dt @ capacity(values) + x @ conductance(values) = inputs(powers, values) @ loads + remainder(x, values)

Both matrices are symmetric, and fixed in time. The *remainder* holds all that is not: radiation's curvature, the
unequal slopes of radiation between nodes, and the departures of conductances that change in time.
"""

import math
from dataclasses import dataclass

import numpy as np

from pimcqr.arrays import Array, apply_matrix, convert_like, get_namespace, to_float32, to_numpy
from pimcqr.physics.conductors import Capacities, Conductors, Factors, interpolation
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.model import FieldBasis
from pimcqr.physics.network import slope
from pimcqr.physics.projection import held_variables, linearised_falls, lumps_of, stacked_lumps, trial_values
from pimcqr.physics.steady import OperatingPoint

Single = np.float32  # is enough for all that runs through time, and much the quicker


@dataclass(frozen=True, eq=False)
class Terms:
    """What a batch's values make of the balance. Those with a time axis may have only one time, if they are fixed."""

    capacity: Array  # [n, rank, rank]
    conductance: Array
    inputs: Array  # [times, n, inputs]
    held: Array  # [times, n, held variables]: their departures from the mean
    emissivities: Array  # [times, n, blocks]
    skew: Array | None  # [n, rank, rank]: the true conductance, less the symmetric one
    changes: Array  # [times, n, matrices]: each one's factor, less its mean
    varying_indices: list[int]  # of the matrices whose `changes` are not all 0


class ProjectedNetwork:
    def __init__(self, mean: OperatingPoint, capacities: Capacities, shapes: np.ndarray, blocks: int) -> None:
        """`shapes` are `[rank, nodes]`. Radiation's curvature is summed over about so many `blocks`."""
        network, held = mean.network, held_variables(mean)
        self.rank, self._held, self._mean_values = len(shapes), held, mean.values
        trial = np.vstack([mean.field, mean.sensitivities[held] * network.held, shapes])
        self.fields = FieldBasis(mean.field, trial[1:].astype(Single))  # of the held departures, and then of x
        self.kelvin_per_unit = np.abs(shapes).max(axis=1).astype(Single)  # of each coordinate, at most
        trial, test = np.ascontiguousarray(trial.T), np.ascontiguousarray(shapes.T, float)

        self._capacities = _projected_capacities(capacities, test)

        trials = trial_values(mean)
        self._of_groups: list[Factors] = []
        self._given: list[tuple[int, Lookup, int, np.ndarray]] = []  # the factor, T, p and mean Tᵖ of each given end
        true: list[np.ndarray] = []
        symmetric, levels, radiating = [], [], []
        for group in network.conductors:
            factors, patterns = group.conductances.separated(trials)
            falls, leaving = linearised_falls(group, trial), group.incidence @ test
            falls[:, 0] -= group.profile
            self._of_groups.append(factors)
            if group.temperature:
                level = group.temperature(mean.values) ** group.exponent
                falls[:, 0] -= level
                self._given.append((len(true), group.temperature, group.exponent, level))
                levels.append(patterns[0] @ leaving)
            if group.exponent > 1:
                radiating += [(len(true), *lumps) for lumps in lumps_of(group, patterns[0], trial, leaving, blocks)]
            for pattern in patterns:
                true.append(_weighted(falls, pattern, leaving))
                symmetric.append(_symmetric(group, mean.field, pattern, leaving, true[-1]))

        # Many factors are constant, or share a name, so far fewer matrices will do.
        self._chosen, mixing = interpolation(self._factors(trials))
        known, whole = np.split(np.tensordot(mixing, true, 1), [-self.rank], axis=1)
        self._symmetric, self._whole = np.tensordot(mixing, symmetric, 1), whole.astype(Single)
        self._skews = np.tensordot(mixing, [m[-self.rank :] - s for m, s in zip(true, symmetric, strict=True)], 1)
        self.loads = np.vstack([network.sources @ test, -known.reshape(-1, self.rank), *levels])

        self._owners, self._ends, self._leaving = stacked_lumps(radiating, trial.shape[1], self.rank)

    @property
    def blocks(self) -> int:
        return len(self._owners)

    @property
    def coldest(self) -> float:
        """K: of the radiating blocks, in the mean state."""
        return float(self._ends[0].min(initial=np.inf))

    def varies_with(self, variables: np.ndarray) -> bool:
        """Whether any conductance follows one of these, which is a mask."""
        moved = self._mean_values + np.where(variables, 1e-3 * np.abs(self._mean_values) + 1e-9, 0)
        return not np.array_equal(self._factors(self._mean_values[None]), self._factors(moved[None]))

    def terms(self, powers: Array, values: Array, weights: np.ndarray | None = None) -> Terms:
        """From `[times, n, components]` and `[times, n, variables]`.

        If conductances change in time, give each time its `weights`, by which the matrix takes their mean.
        """
        xp = get_namespace(values)
        factors = self._factors(values[:1] if weights is None else values)
        chosen = factors[..., convert_like(self._chosen, values)]
        mean_factors = chosen[0] if weights is None else xp.tensordot(convert_like(weights, values), chosen, axes=1)
        held_values = values[..., convert_like(self._held, values)]
        held = to_float32(held_values - convert_like(self._mean_values[self._held], values))
        ones = xp.ones((*held.shape[:2], 1), dtype=xp.float32, device=values.device)
        known = to_float32(chosen)[..., None] * xp.concat([ones, held], axis=2)[:, :, None]
        boundary_inputs = [
            factors[..., index, None] * (_power(temperature(values), exponent) - convert_like(level, values))
            for index, temperature, exponent, level in self._given
        ]
        inputs = [powers, known.reshape(*held.shape[:2], -1), *boundary_inputs]
        changes = to_float32(chosen - mean_factors)
        return Terms(
            _combine_matrices(xp.concat([ones[0], values[0]], axis=1), self._capacities),
            _combine_matrices(mean_factors, self._symmetric),
            xp.concat([to_float32(group) for group in inputs], axis=2),
            held,
            to_float32(factors[..., convert_like(self._owners, values)]),
            to_float32(_combine_matrices(mean_factors, self._skews)) if self._skews.any() else None,
            changes,
            np.flatnonzero(to_numpy(xp.any(changes != 0, axis=(0, 1)))).tolist(),
        )

    def has_remainder(self, terms: Terms) -> bool:
        return bool(self.blocks or terms.varying_indices)

    def remainder(self, terms: Terms, x: Array) -> Array:
        """`[times, n, rank]`, like x. The curvature of T⁴ about N is (N + r)⁴ − N⁴ − 4N³r."""
        mean, rises = convert_like(self._ends[0], x), self._block_rises(terms, x)
        # r²·(6N² + r·(4N + r)), in place, since these are the largest arrays.
        radiated = rises + 4 * mean
        radiated *= rises
        radiated += 6 * mean**2
        radiated *= rises
        radiated *= rises
        radiated *= terms.emissivities
        remainder = _matmul(radiated, -self._leaving)
        if terms.skew is not None:
            remainder -= batched_matmul(x, terms.skew)
        for index in terms.varying_indices:
            remainder -= terms.changes[..., index, None] * _matmul(x, self._whole[index])
        return remainder

    def _block_rises(self, terms: Terms, x: Array) -> Array:
        rises = _matmul(x, self._ends[-self.rank :])
        return rises + _matmul(terms.held, self._ends[1 : -self.rank]) if len(self._held) else rises

    def greatest_shares(self, step: Array) -> Array:
        """`[n]`: the most that a step in x moves any radiating block, over its mean temperature."""
        xp = get_namespace(step)
        return xp.max(xp.max(xp.abs(_matmul(step, self._ends[-self.rank :] / self._ends[0])), axis=0), axis=1)

    def _factors(self, values: Array) -> Array:
        return get_namespace(values).concat([factors(values) for factors in self._of_groups], axis=-1)


def _matmul(rows: Array, matrix: np.ndarray) -> Array:
    """`rows @ matrix` as one product, however many axes the rows have."""
    product = apply_matrix(rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1]), matrix)
    return product.reshape(*rows.shape[:-1], matrix.shape[1])


def _combine_matrices(factors: Array, matrices: np.ndarray) -> Array:
    """Return the sum of `matrices` `[k, rank, rank]` weighted by each row of `factors` `[n, k]`."""
    return apply_matrix(factors, matrices.reshape(len(matrices), -1)).reshape(len(factors), *matrices.shape[1:])


def batched_matmul(rows: Array, matrices: Array) -> Array:
    """`[times, n, a]` by each one's own matrix `[n, a, b]`."""
    xp = get_namespace(rows)
    product = xp.empty((*rows.shape[:2], matrices.shape[2]), dtype=rows.dtype, device=rows.device)
    xp.matmul(rows.swapaxes(0, 1), matrices, out=product.swapaxes(0, 1))
    return product


def _projected_capacities(capacities: Capacities, test: np.ndarray) -> np.ndarray:
    """`[1 + variables, rank, rank]`: the fixed part of the matrix, and its slope with each value."""
    coefficients = np.vstack([capacities.coefficients.fixed, capacities.coefficients.slopes])
    matrices = np.zeros((len(coefficients), test.shape[1], test.shape[1]))
    for index, row in enumerate(coefficients):
        nodal = row @ capacities.amounts
        if nodal.any():
            matrices[index] = (test.T * nodal) @ test
    return matrices


def _power(temperatures: Array, exponent: int) -> Array:
    return temperatures if exponent == 1 else (temperatures**2) ** 2


def _weighted(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ·diag(weights)·right"""
    used = np.flatnonzero(weights)
    return (left[used].T * weights[used]) @ right[used]


def _symmetric(
    group: Conductors, field: np.ndarray, pattern: np.ndarray, leaving: np.ndarray, true: np.ndarray
) -> np.ndarray:
    """Radiation between nodes takes the greater of its two slopes."""
    if group.exponent == 1 or group.temperature:
        return true[-leaving.shape[1] :]
    slopes = slope(np.maximum(group.near @ field, group.far @ field), group.exponent)
    return _weighted(leaving, pattern * slopes, leaving)
