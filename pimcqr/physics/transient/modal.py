"""Settled cycles of a projected network, a batch at a time, each in its own eigenvectors.

With V·conductance·Vᵀ = I, V·capacity·Vᵀ = diag(τ) and x = y @ V, each yᵢ obeys τᵢ·dyᵢ/dt + yᵢ = gᵢ(t). That is solved
exactly for a load g that runs straight between some times, so those need only be close enough for the remainder, and
for looking at the result.
"""

import numpy as np

from pimcqr.arrays import Array, convert_like, get_namespace, to_float32
from pimcqr.errors import InputError
from pimcqr.physics.transient.eigensolver import diagonalize
from pimcqr.physics.transient.projection import ProjectedNetwork, Single, Terms, batched_matmul

_TOLERANCE = 0.01  # K, still to go
_OF_THE_RISE = 3e-5  # more, for single precision's rounding in a cycle that is far off
_MOST_ITERATIONS = 400
_FORGOTTEN = 30.0  # time constants. Any more would make denormal numbers, which are slow.
_LONGEST_STEP = 0.3  # of a radiating block's temperature
_RELAXATIONS = (0.02, 2.0)


def eigenvectors(capacity: Array, conductance: Array) -> tuple[Array, Array]:
    """τ `[n, rank]` in s, which is 0 where nothing stores heat, and V `[n, rank, rank]`, as rows."""
    xp = get_namespace(capacity)
    inverse = _inverse_of_lower(xp.linalg.cholesky(conductance))
    time_constants, vectors = diagonalize(inverse @ capacity @ inverse.mT)
    return xp.clip(time_constants, 0, None), vectors.mT @ inverse


def _inverse_of_lower(lower: Array) -> Array:
    """By halves, which for a batch of small triangles is several times quicker than `np.linalg.inv`."""
    xp, half = get_namespace(lower), lower.shape[-1] // 2
    if half < 4:
        return xp.linalg.inv(lower)
    first, second = _inverse_of_lower(lower[:, :half, :half]), _inverse_of_lower(lower[:, half:, half:])
    inverse = xp.zeros_like(lower)
    inverse[:, :half, :half], inverse[:, half:, half:] = first, second
    inverse[:, half:, :half] = -second @ lower[:, half:, :half] @ first
    return inverse


class Lags:
    """The periodic solution of τ·dy/dt + y = g. Over a step of z time constants,

        yₖ = e·yₖ₋₁ + (1 − e)·(gₖ₋₁ + w·(gₖ − gₖ₋₁)),   e = exp(−z),   w = 1/(1 − e) − 1/z

    Joining the steps in pairs, again and again, leaves one step from the cycle's end to itself (cyclic reduction).
    """

    def __init__(self, durations: np.ndarray, time_constants: Array) -> None:
        """`durations` `[times]` are of the steps that end at each time."""
        xp = get_namespace(time_constants)
        rates = to_float32(1 / xp.clip(time_constants, 1e-12 * float(durations.min()), None))
        lengths, length_indices = np.unique(durations.astype(Single), return_inverse=True)
        length_indices = convert_like(length_indices, rates)
        z = convert_like(lengths, rates)[:, None, None] * rates
        gains = _gains(z)
        later = gains * xp.where(z < 0.05, 0.5 + z / 12, 1 / gains - 1 / z)
        self._earlier, self._later = (gains - later)[length_indices], later[length_indices]
        self._decays = []
        while len(durations) > 1:
            exponents = convert_like(-durations.astype(Single), rates)[:, None, None] * rates
            self._decays.append(xp.exp(xp.clip(exponents, -_FORGOTTEN, None)))
            durations = np.add.reduceat(durations, np.arange(0, len(durations), 2))
        self._whole = _gains(float(durations[0]) * rates)

    def __call__(self, loads: Array) -> Array:
        """`[times, n, rank]`"""
        added = self._later * loads
        added[1:] += self._earlier[1:] * loads[:-1]
        added[0] += self._earlier[0] * loads[-1]
        self._settle(added, 0)
        return added

    def _settle(self, y: Array, level: int) -> None:
        """Turns what each step adds into the value at its end, in place."""
        if len(y) == 1:
            y /= self._whole
            return
        decays, pairs = self._decays[level], len(y) // 2
        firsts, seconds = slice(0, 2 * pairs, 2), slice(1, None, 2)
        y[seconds] += decays[seconds] * y[firsts]
        joined = get_namespace(y).concat([y[seconds], y[-1:]]) if len(y) % 2 else y[seconds]
        self._settle(joined, level + 1)
        if len(y) % 2:
            y[seconds], y[-1] = joined[:-1], joined[-1]
        y[0] += decays[0] * joined[-1]
        y[firsts][1:] += decays[firsts][1:] * joined[: pairs - 1]


def _gains(z: Array) -> Array:
    """1 − exp(−z), with all its digits for a small z. `np.expm1` is ten times slower."""
    half = get_namespace(z).tanh(z / 2)
    return 2 * half / (1 + half)


def settled(network: ProjectedNetwork, terms: Terms, durations: np.ndarray) -> Array:
    """The coordinates `[times, n, rank]`. The remainder is iterated on, with Aitken's relaxation."""
    xp = get_namespace(terms.inputs)
    time_constants, vectors = eigenvectors(terms.capacity, terms.conductance)
    lags, rows = Lags(durations, time_constants), to_float32(vectors)
    columns = rows.mT.reshape(-1).reshape(rows.shape)  # a contiguous copy, with which NumPy's products are quicker
    forced = batched_matmul(terms.inputs, to_float32(convert_like(network.loads, vectors) @ vectors.mT))
    step = batched_matmul(lags(forced), rows)
    if not network.has_remainder(terms):
        return step
    x, size = xp.zeros_like(step), _size(network, step)
    relaxations, allowed = xp.ones_like(size), _TOLERANCE + _OF_THE_RISE * size
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for iteration in range(_MOST_ITERATIONS):
            if xp.any(size > _LONGEST_STEP * network.coldest):
                relaxations = xp.minimum(relaxations, _LONGEST_STEP / network.greatest_shares(step))
            x += relaxations[:, None] * step
            last, last_size = step, size
            loads = forced + batched_matmul(network.remainder(terms, x), columns)
            step = batched_matmul(lags(loads), rows) - x
            size = _size(network, step)
            if _has_converged(size, last_size, allowed, is_first=iteration == 0):
                return x + step
            relaxations = _aitken(relaxations, last, step)
    raise InputError(
        "conditions and parameters: the reduced cycle does not converge for some of their values. Narrow the widest "
        "distributions with `truncate_low` and `truncate_high`, and keep the powers from being negative."
    )


def _has_converged(size: Array, last_size: Array, allowed: Array, is_first: bool) -> bool:
    """By what is left after this step, at the rate of the last. The first step says little of that rate."""
    xp, caution = get_namespace(size), 3 if is_first else 1
    rate = xp.clip(caution * size / last_size, None, 0.98)
    return bool(xp.all((size * rate <= allowed * (1 - rate)) | (size <= allowed / 50)))


def _aitken(relaxations: Array, last: Array, step: Array) -> Array:
    """The next relaxations, `[n]`, from the last two steps."""
    xp, change = get_namespace(step), last - step
    unbounded = relaxations * _dot(last, change) / _dot(change, change)
    return xp.clip(xp.nan_to_num(unbounded, nan=1), *_RELAXATIONS)


def _size(network: ProjectedNetwork, step: Array) -> Array:
    """`[n]`, in K."""
    xp = get_namespace(step)
    return xp.max(xp.max(xp.abs(step), axis=0) * convert_like(network.kelvin_per_unit, step), axis=1)


def _dot(first: Array, second: Array) -> Array:
    xp = get_namespace(first)
    return xp.sum(xp.sum(first * second, axis=0), axis=1)
