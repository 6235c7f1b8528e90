"""A network's heat balance on a few shapes, solved for a batch of states at once.

With x = [1, held variables, shapes' coordinates], it solves

    Σₖ factorₖ(values) · x @ matrixₖ + radiation's curvature(x) = load(powers, values)

where the matrices hold conduction, and radiation's tangent at the nominal field.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from pimcqr.arrays import Array, apply_matrix, convert_like, get_namespace, to_float32
from pimcqr.errors import InputError
from pimcqr.physics.conductors import Conductors, interpolation
from pimcqr.physics.steady import OperatingPoint

_TOLERANCE = 1e-5  # K, root mean square, in the last step
_HOT = 30.0  # K from nominal, beyond which the tolerance grows, as single precision's rounding does
_MOST_GRADIENTS, _MOST_NEWTON_STEPS = 100, 100


def held_variables(nominal: OperatingPoint) -> np.ndarray:
    """Those that are the temperature of a held node."""
    slopes = [hold.temperature.slopes for hold in nominal.network.holds]
    return np.flatnonzero(np.hstack([np.zeros((len(nominal.values), 0)), *slopes]).any(axis=1))


@dataclass(eq=False)
class _States:
    """Each array has a row for each state."""

    rows: Array  # their indices in the batch
    factors: Array
    emissivities: Array  # [n, blocks]: the factor of each block's conductors
    linear: Array  # the residual on each shape, without the curvature
    rises: Array  # [n, blocks], above nominal
    solution: Array

    def __getitem__(self, selection: Array) -> "_States":
        return _States(*(getattr(self, field.name)[selection] for field in fields(self)))


class Projection:
    def __init__(self, nominal: OperatingPoint, shapes: np.ndarray, blocks: int) -> None:
        network, self._rank = nominal.network, len(shapes)
        self._held, self._nominal_values = held_variables(nominal), nominal.values
        trial = np.vstack([nominal.field, nominal.sensitivities[self._held].astype(np.float32), shapes]).T
        shapes = trial[:, -self._rank :].T
        # These test functions span the same fields as the shapes, and make the nominal matrix the identity.
        test = shapes.T @ np.linalg.inv(nominal.solver.tangent(shapes) @ shapes.T)
        self._heat = network.sources @ test
        root_mean_squares = np.sqrt((shapes**2).mean(axis=1))
        self._kelvin_per_unit = np.maximum(root_mean_squares, np.abs(shapes[:, network.lumped]).max(1, initial=0))

        trials, self._groups = trial_values(nominal), []
        matrices: list[np.ndarray] = []
        loads, radiating = [], []
        for group in network.conductors:
            factors, patterns = group.conductances.separated(trials)
            falls, leaving = linearised_falls(group, trial), group.incidence @ test
            if group.exponent > 1:
                radiating += [(len(matrices), *lumps) for lumps in lumps_of(group, patterns[0], trial, leaving, blocks)]
            matrices += [(falls.T * pattern) @ leaving for pattern in patterns]
            loads.append([patterns @ leaving, (patterns * group.profile) @ leaving])
            self._groups.append((factors, group.temperature, group.exponent))
        self._loads = np.concatenate(loads, axis=1)

        # Many factors are constant, or share a name, so far fewer matrices will do.
        self._chosen, mixing = interpolation(self._factors(trials)[0])
        merged = np.hstack(list(np.tensordot(mixing, matrices, 1)))
        self._known, self._matrices = merged[: -self._rank], merged[-self._rank :]

        self._owners, self._ends, self._leaving = stacked_lumps(radiating, trial.shape[1], self._rank)

    def solve(self, powers: Array, values: Array) -> Array:
        """The coordinates of the held variables and of the shapes."""
        xp = get_namespace(values)
        held = (values - convert_like(self._nominal_values, values))[:, convert_like(self._held, values)]
        known = xp.concat([xp.ones((len(values), 1), dtype=xp.float64, device=values.device), held], axis=1)
        factors, levels = self._factors(values)
        load = apply_matrix(powers, self._heat)
        load = load + apply_matrix(factors * levels, self._loads[0]) + apply_matrix(factors, self._loads[1])
        chosen, solution = factors[:, convert_like(self._chosen, values)], xp.zeros_like(load)
        # The curvature is a small term with many entries, so single precision is enough and much the quicker.
        start = _States(
            xp.arange(len(values), device=values.device),
            chosen,
            to_float32(factors[:, convert_like(self._owners, values)]),
            load - _weighted_products(chosen, known, self._known, self._rank),
            apply_matrix(to_float32(held), self._ends[1 : -self._rank]),
            solution,
        )
        with np.errstate(over="ignore", invalid="ignore"):
            unsolved = self._by_conjugate_gradients(start[start.rows], solution)  # a copy, which it changes
        if len(unsolved):
            self._by_newton(start[unsolved], solution)
        return xp.concat([held, solution], axis=1)

    def _factors(self, values: Array) -> tuple[Array, Array]:
        """`[n, matrices]`: each one's factor, and Tᵖ of the given temperature at which its conductors end."""
        xp, factors, levels = get_namespace(values), [], []
        for compute_factors, temperature, exponent in self._groups:
            factors.append(compute_factors(values))
            levels.append(xp.zeros_like(factors[-1]) + (temperature(values) ** exponent if temperature else 0.0))
        return xp.concat(factors, axis=1), xp.concat(levels, axis=1)

    def _by_conjugate_gradients(self, states: _States, solution: Array) -> Array:
        """With one Newton step along each direction. Returns the rows that did not converge.

        It is several times quicker than Newton's method, but needs a matrix that is nearly symmetric.
        """
        xp = get_namespace(solution)
        direction = previous = xp.zeros_like(states.solution)
        for iteration in range(_MOST_GRADIENTS):
            residual = self._compute_residual(states)
            if iteration:
                beta = _dot(residual, residual - previous) / _dot(previous, previous)  # Polak–Ribière
                direction = xp.clip(beta, 0, None) * direction
            direction, previous = residual + direction, residual
            outflow, rises = self._effects(states, direction)
            radiated = self._curvature_slopes(states) * rises
            stiffness = _dot(direction, outflow) + _dot(apply_matrix(to_float32(direction), self._leaving.T), radiated)
            length = _dot(residual, direction) / (stiffness + 1e-300)
            active = self._advance(states, length * direction, length * outflow, to_float32(length) * rises)
            # More steps on a state that has converged would divide 0 by 0.
            if not xp.all(active):
                solution[states.rows[~active]] = states.solution[~active]
                states, direction, previous = states[active], direction[active], previous[active]
            if not len(states.rows):
                break
        return states.rows

    def _by_newton(self, states: _States, solution: Array) -> None:
        xp, on_shapes = get_namespace(solution), self._ends[-self._rank :]
        nominal = convert_like(self._ends[0], solution)
        factor_matrices = convert_like(self._matrices.reshape(self._rank, -1, self._rank), solution)
        for _ in range(_MOST_NEWTON_STEPS):
            matrices = xp.einsum("nk,ikj->nij", states.factors, factor_matrices)
            slopes = convert_like(on_shapes, solution) * self._curvature_slopes(states)[:, None]
            matrices += apply_matrix(slopes, self._leaving)
            step = xp.linalg.solve(matrices.mT, self._compute_residual(states)[..., None])[..., 0]
            # No block may lose or gain more than half its temperature in a step.
            if len(nominal):
                change = xp.abs(apply_matrix(step, on_shapes)) / (nominal + states.rises)
                step /= xp.clip(2 * xp.max(change, axis=1, keepdims=True), 1, None)
            active = self._advance(states, step, *self._effects(states, step))
            solution[states.rows] = states.solution
            states = states[active]
            if not len(states.rows):
                return
        raise InputError(
            "conditions and parameters: the reduced solve does not converge for some of their values. Narrow the "
            "widest distributions with `truncate_low` and `truncate_high`, and keep the powers from being negative."
        )

    def _compute_residual(self, states: _States) -> Array:
        """Return the heat-balance residual `[n, rank]`. The curvature of T⁴ about N is (N + r)⁴ − N⁴ − 4N³r."""
        nominal, rises = convert_like(self._ends[0], states.rises), states.rises
        curvature = rises * rises * (6 * nominal**2 + rises * (4 * nominal + rises))
        return states.linear - apply_matrix(states.emissivities * curvature, self._leaving)

    def _curvature_slopes(self, states: _States) -> Array:
        nominal, rises = convert_like(self._ends[0], states.rises), states.rises
        return states.emissivities * rises * (12 * nominal**2 + rises * (12 * nominal + 4 * rises))

    def _effects(self, states: _States, step: Array) -> tuple[Array, Array]:
        """What a step takes from the linear residual, and how far it raises the blocks."""
        outflow = _weighted_products(states.factors, step, self._matrices, self._rank)
        return outflow, apply_matrix(to_float32(step), self._ends[-self._rank :])

    def _advance(self, states: _States, step: Array, outflow: Array, rises: Array) -> Array:
        """Takes the step, and says which states have yet to converge. One that is below 0 K has not."""
        xp, kelvin_per_unit = get_namespace(step), convert_like(self._kelvin_per_unit, step)
        states.solution += step
        states.linear -= outflow
        states.rises += rises
        moved, size = (xp.max(xp.abs(x * kelvin_per_unit), axis=1) for x in (step, states.solution))
        is_small = moved < _TOLERANCE * xp.clip(size / _HOT, 1, None)
        return ~(is_small & xp.all(states.rises > -convert_like(self._ends[0], step), axis=1))


def trial_values(nominal: OperatingPoint) -> np.ndarray:
    """Values over which the conductances range as widely as they will."""
    spread = np.clip(3 * nominal.value_sds / np.maximum(np.abs(nominal.values), 1e-300), 0.1, 4)
    draws = np.random.default_rng(0).uniform(-1, 1, (20 + 10 * len(spread), len(spread)))
    return nominal.values * np.exp(spread * draws)


def linearised_falls(group: Conductors, trial: np.ndarray) -> np.ndarray:
    """Tₐᵖ − T_bᵖ of each trial field, as far as nodes give it. About the nominal N, Tᵖ is Nᵖ + p·Nᵖ⁻¹·(T − N)."""
    if group.exponent == 1:
        return group.incidence @ trial
    near, far = group.near @ trial, group.far @ trial
    falls = group.exponent * (near * near[:, :1] ** (group.exponent - 1) - far * far[:, :1] ** (group.exponent - 1))
    falls[:, 0] /= group.exponent
    return falls


def lumps_of(
    group: Conductors, weights: np.ndarray, trial: np.ndarray, leaving: np.ndarray, blocks: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each end that is on nodes: its blocks' temperatures in each trial field, and where their heat leaves from."""
    block = group.blocks(blocks) if group.blocks else np.zeros(len(weights), int)
    sums = sparse.csr_array((weights, (block, np.arange(len(weights)))))
    lumps = [(sums @ group.near @ trial / sums.sum(axis=1)[:, None], sums @ leaving)]
    if not group.temperature:
        lumps.append((group.far[:1] @ trial, -(weights @ leaving)[None]))
    return lumps


def stacked_lumps(
    radiating: list[tuple[int, np.ndarray, np.ndarray]], trial_fields: int, rank: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From `lumps_of` all the groups, each after the index of its factor.

    It gives each block's factor, its temperatures `[trial fields, blocks]`, and where its heat leaves `[blocks, rank]`.
    """
    owners = np.array([owner for owner, ends, _ in radiating for _ in ends], int)
    temperatures = np.vstack([np.zeros((0, trial_fields)), *(ends for _, ends, _ in radiating)])
    leaving = np.vstack([np.zeros((0, rank)), *(out for _, _, out in radiating)])
    return owners, np.ascontiguousarray(temperatures.T, np.float32), leaving.astype(np.float32)


def _weighted_products(factors: Array, x: Array, matrices: np.ndarray, rank: int) -> Array:
    """Σₖ factorₖ · x @ matrixₖ for each row, with the matrices side by side."""
    return (factors[:, None] @ apply_matrix(x, matrices).reshape(len(x), -1, rank))[:, 0]


def _dot(first: Array, second: Array) -> Array:
    return get_namespace(first).einsum("ij,ij->i", first, second)[:, None]
