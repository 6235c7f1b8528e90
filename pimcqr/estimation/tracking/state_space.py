"""A board and its uncertain inputs as one linear system, about a reference history.

In the board's eigenvectors each coordinate obeys τ·dy/dt + y = g. That is solved exactly for a load g that runs
straight between rows, and `intervals` gives the part that is due to the powers. Beside y, the state has these, each of
unit variance beforehand:

    powers       each one's departure from its mean, which forgets itself over `Habits.power_time`
    doubts       one for each mode, which carry the doubt about which mode it is
    energies     the biases in the energy that each power is expected to give between rows, which are constant
    conditions   likewise, with their rates, so that they are smooth (Matérn's process of order 3/2)
    parameters   which are constant
    biases       of the sensors that have a `bias_sd`, which are constant
    faults       of a few sensors, which wander
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from pimcqr.estimation.gaussian import covariance_root
from pimcqr.estimation.surprises.causes import TYPICAL_ERROR
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.interval_posterior import IntervalPosterior
from pimcqr.estimation.tracking.intervals import BIAS_COUNT, IntervalModel, SwitchingProcess
from pimcqr.estimation.tracking.kalman import Steps
from pimcqr.estimation.tracking.log import STEP_FRACTION, TimedLog

MOST_FAULTS = 3

_NUDGE = 0.1  # of an sd, for derivatives in single precision
_FAULT_TIME = 300  # rows
_ROWS_AT_ONCE = 50

Moments = tuple[np.ndarray, np.ndarray]  # a mean and a covariance


@dataclass(frozen=True, eq=False)
class Habits:
    """What is learnt of a log. Times are in s."""

    power_time: float
    condition_time: float
    switching: SwitchingProcess
    roughness: float  # K: how far the board strays from its model, in its slowest shape
    noise: np.ndarray  # each sensor's variance
    faulty: tuple[int, ...] = ()  # sensors
    runaways: tuple[int, ...] = ()  # components, whose powers are freed from their distributions


class Layout:
    """Where each kind of thing is in the state."""

    def __init__(self, model: BoardInTime) -> None:
        study = model.study
        self.biased = [index for index, sensor in enumerate(model.board.sensors) if sensor.bias_sd]
        self.switched = np.flatnonzero(np.ptp(model.levels.powers, axis=0) > STEP_FRACTION * model.sizes)
        counts = [model.network.rank, len(study.components), len(model.usage.shares), BIAS_COUNT * len(self.switched)]
        counts += [len(study.conditions), len(study.conditions), len(model.normals), len(self.biased), MOST_FAULTS]
        ends = list(accumulate([0, *counts]))
        slices = [slice(*pair) for pair in pairwise(ends)]
        self.y, self.powers, self.doubts, self.energies = slices[:4]
        self.rates, self.conditions, self.parameters, self.biases, self.faults = slices[4:]
        self.size = ends[-1]
        self.loads = slice(self.powers.start, self.doubts.stop)
        self.values = slice(self.conditions.start, self.parameters.stop)


class Linearised:
    """Each row's load g with no power, and its slopes in the state's conditions and parameters."""

    def __init__(self, model: BoardInTime, log: TimedLog, reference: np.ndarray | None) -> None:
        """`reference` has a state for each row. Without it, the board is in its mean state."""
        layout = Layout(model)
        self.model, self.log, self.layout = model, log, layout
        network, (self.time_constants, self.vectors) = model.network, model.modal
        reference = np.zeros((len(log), layout.size)) if reference is None else reference
        self.centres, self.sds = model.usage.conditions(log)
        count, own = len(self.sds), reference[:, layout.conditions]
        # A logged condition's sd is too small a step.
        swings = np.where(self.sds > 0, np.maximum(model.swings, self.sds) / (self.sds + 1e-300), 1)
        steps = _NUDGE * np.append(swings, np.ones(len(model.normals)))
        nudges = np.vstack([np.zeros(len(steps)), np.diag(steps)])
        conditions = self.centres[:, None] + self.sds * (own[:, None] + nudges[:, :count])
        values = model.values(conditions, model.normals + nudges[:, count:])
        is_varying = np.arange(values.shape[2]) < count
        weights = np.full(len(log), 1 / len(log)) if network.varies_with(is_varying) else None
        terms = network.terms(np.zeros((*values.shape[:2], len(model.sizes)), np.float32), values, weights)
        x = reference[:, layout.y] @ self.vectors
        rates = np.diff(x, axis=0, prepend=x[:1]) / np.maximum(log.durations, log.spacing / 10)[:, None]
        outflow = x @ terms.conductance
        surplus = terms.inputs @ network.loads - outflow.swapaxes(0, 1)
        if network.has_remainder(terms) or terms.skew is not None:
            surplus += network.remainder(terms, np.repeat(x[:, None], len(nudges), axis=1).astype(np.float32))
        loads = surplus @ self.vectors.T + reference[:, None, layout.y]
        self.slopes = (loads[:, 1:] - loads[:, :1]) / steps[:, None]  # [rows, values, rank]
        # `rates` are means over each interval, so their load is constant in it, and none passes to the next one.
        storage = rates @ (terms.capacity[1 + count :] - terms.capacity[0]) @ self.vectors.T
        self.capacity_slopes = -storage.swapaxes(0, 1) / steps[count:, None]  # [rows, parameters, rank]
        self.loads = loads[:, 0] - np.einsum("tv,tvr->tr", own, self.slopes[:, :count])
        self.held_slopes = (terms.held[0, 1:] - terms.held[0, :1]) / steps[:, None]
        self.held = terms.held[:, 0] - own @ self.held_slopes[:count]
        resistances = model.board.plain_resistances(values[0])
        self.resistances, self.resistance_slopes = resistances[0], (resistances[1:] - resistances[0]) / steps[:, None]

    @cached_property
    def to_coordinates(self) -> np.ndarray:
        """The model's coordinates are `self.offsets + state @ this`."""
        layout, held = self.layout, self.held.shape[1]
        matrix = np.zeros((layout.size, held + len(self.vectors)))
        matrix[layout.values, :held], matrix[layout.y, held:] = self.held_slopes, self.vectors
        return matrix

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.pad(self.held, ((0, 0), (0, len(self.vectors))))


class StateSpace:
    def __init__(self, linear: Linearised, habits: Habits, start: Moments | None = None) -> None:
        """A `start` is the state in the first row, whose readings it has counted."""
        self.linear, self.habits, self._start = linear, habits, start
        self._layout, self._log, self._usage = linear.layout, linear.log, linear.model.usage
        sensors, layout = linear.model.sensors, linear.layout
        self.probes = (linear.to_coordinates @ sensors.basis).T
        for place, sensor in enumerate(layout.biased, layout.biases.start):
            self.probes[sensor, place] = linear.model.board.sensors[sensor].bias_sd
        for place, sensor in enumerate(habits.faulty, layout.faults.start):
            self.probes[sensor, place] = TYPICAL_ERROR
        self.readings = linear.log.readings - sensors.offset - linear.offsets @ sensors.basis
        if start:
            self.readings[0] = np.nan

    @property
    def held_states(self) -> np.ndarray:
        """The indices of the states that `iterate_held_steps` lets affect a reading. They begin with y."""
        layout = self._layout
        return np.r_[: layout.powers.stop, layout.energies.stop : layout.faults.start + len(self.habits.faulty)]

    def iterate_held_steps(self, intervals: IntervalModel) -> Iterator[Steps]:
        """Yield a few rows at a time, `[rows, start modes, ...]`, with each start mode's powers held until the row."""
        per_watt = self.linear.model.per_watt
        for first in range(0, len(self._log), _ROWS_AT_ONCE):
            rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(self._log)))
            means, sds = self._compute_mode_powers(self._log.powers[rows], intervals.start_modes[rows])
            gains = self._hold[0][rows, None]
            yield self._steps(rows, gains * (means @ per_watt), gains[:, :, None] * sds[..., None] * per_watt)

    def steps(self, intervals: IntervalPosterior) -> Steps:
        """With the powers of each interval as `intervals` leaves them."""
        log, prior, loads, y = self._log, intervals.prior, intervals.loads, self._layout.y
        per_watt = self.linear.model.per_watt
        start_means, start_sds = self._compute_mode_powers(log.powers, prior.start_modes)
        end_sds = self._compute_mode_powers(log.row_powers, prior.end_modes)[1]
        powers = (start_sds.mT @ loads.start_gains[..., y] + end_sds.mT @ loads.end_gains[..., y]) * per_watt
        mode_loadings = np.zeros((len(log), len(self._usage.shares), y.stop))
        if prior.estimates_modes:
            weights = loads.lasting_probabilities[..., None]
            centres = (weights * start_means).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-300)
            mode_loadings = self._hold[0][:, None] * (np.sqrt(weights) * (start_means - centres) @ per_watt)
        energies = loads.bias_loadings[..., self._layout.switched, y].reshape(len(log), -1, y.stop)
        loadings = np.concatenate([powers, mode_loadings, energies], axis=1)
        steps = self._steps(np.arange(len(log)), loads.means[:, None, y], loadings[:, None])
        steps.noises[1:, 0, y, y] += loads.covariances[1:, y, y]
        return Steps(*(part[:, 0] for part in steps))

    def powers(self, rows: np.ndarray, mode_probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the rows' own times they are `mean + state[loads] @ loading`. `mode_probabilities` is `[rows, modes]`."""
        means, sds, apart = self._usage.powers(self._log.row_powers[rows], mode_probabilities)
        sds = self._free_runaways(means, sds)
        return means, np.concatenate([sds[..., None] * np.eye(sds.shape[-1]), apart], axis=-2)

    def _compute_mode_powers(self, logged_powers: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the sds `[rows, candidates, components]` in `modes`, which is `[rows, candidates]`."""
        means, sds, _ = self._usage.powers(logged_powers[:, None], np.eye(len(self._usage.shares))[modes])
        return means, self._free_runaways(means, sds)

    def _free_runaways(self, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        for part in self.habits.runaways:
            sds[..., part] = np.where(means[..., part] != 0, np.abs(means[..., part]), self.linear.model.sizes[part])
        return sds

    @cached_property
    def _durations(self) -> np.ndarray:
        return np.append(np.inf, self._log.durations[1:])

    @cached_property
    def _hold(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _first_order_hold(self._durations, self.linear.time_constants)

    def _steps(self, rows: np.ndarray, responses: np.ndarray, loadings: np.ndarray) -> Steps:
        """The powers add `responses` to y, and `loadings` times the states after y. Both start `[rows, cases]`."""
        linear, layout, y = self.linear, self._layout, self._layout.y
        before = np.maximum(rows - 1, 0)
        lengths, which = np.unique(self._durations[rows].round(6), return_inverse=True)
        moves, roots = (np.array(each)[which, None] for each in zip(*map(self._inputs_over, lengths), strict=True))
        gains, earlier, later = (each[rows] for each in self._hold)

        # How y follows the inputs of its own row.
        follows = np.zeros((*responses.shape[:2], y.stop, layout.size))
        follows[..., y.stop : y.stop + loadings.shape[2]] = loadings.mT
        follows[..., layout.values] = (later[:, None] * linear.slopes[rows]).mT[:, None]
        follows[..., layout.parameters] += (gains[:, None] * linear.capacity_slopes[rows]).mT[:, None]
        transitions, roots = (np.repeat(each, responses.shape[1], axis=1) for each in (moves, roots))
        transitions[..., y, :], roots[..., y, :] = follows @ moves, follows @ roots
        transitions[..., y, layout.values] += (earlier[:, None] * linear.slopes[before]).mT[:, None]
        diagonal = np.arange(y.stop)
        transitions[..., diagonal, diagonal] = 1 - gains[:, None]
        offsets, noises = np.zeros(transitions.shape[:-1]), roots @ roots.mT
        offsets[..., y] = responses + (earlier * linear.loads[before] + later * linear.loads[rows])[:, None]
        noises[..., diagonal, diagonal] += (self._model_error_sds**2 * gains * (2 - gains))[:, None]
        if rows[0] == 0 and self._start:
            offsets[0], noises[0] = self._start
        elif rows[0] == 0:
            offsets[0, :, layout.parameters] = -linear.model.normals
            offsets[0, :, y] -= follows[0, :, :, layout.parameters] @ linear.model.normals
            noises[0, :, y, y] += self._unknown_past()
        return Steps(transitions, offsets, noises)

    def _inputs_over(self, duration: float) -> tuple[np.ndarray, np.ndarray]:
        """The transition of all but y, and the root of its noise, which has no columns for y."""
        layout, habits = self._layout, self.habits
        times = np.full(layout.size, 1e100)
        times[layout.powers], times[layout.doubts] = habits.power_time, habits.switching.mode_time / 4
        times[layout.faults] = _FAULT_TIME * self._log.spacing
        freed = np.array(habits.runaways, int)
        times[layout.powers.start + freed] = min(habits.power_time, _FAULT_TIME * self._log.spacing)
        move, steady = np.diag(np.exp(-duration / times)), np.eye(layout.size)
        move[layout.y] = steady[layout.y] = 0
        steady[layout.powers, layout.powers] = self._usage.correlations
        for part in layout.powers.start + freed:
            steady[part], steady[:, part], steady[part, part] = 0, 0, 1
        u, pair = min(duration / habits.condition_time, 1e3), slice(layout.rates.start, layout.conditions.stop)
        move[pair, pair] = np.kron(np.exp(-u) * np.array([[1 - u, -u], [u, 1 + u]]), np.eye(len(self.linear.sds)))
        inputs = slice(layout.y.stop, None)
        root = covariance_root((steady - move @ steady @ move.T)[inputs, inputs])
        return move, np.pad(root, ((layout.y.stop, 0), (0, 0)))

    @cached_property
    def _slowness(self) -> np.ndarray:
        return np.sqrt(self.linear.time_constants / (self.linear.time_constants.max() + 1e-300))

    @cached_property
    def _model_error_sds(self) -> np.ndarray:
        """The sd of each y about the model's."""
        return self.habits.roughness * self._slowness / self.linear.model.kelvin_per_mode

    def _unknown_past(self) -> np.ndarray:
        """The covariance of y about the steady state of the first row, had any powers and conditions come before."""
        linear = self.linear
        conditions = linear.slopes[0, : len(linear.sds)] * (linear.model.swings / (linear.sds + 1e-300))[:, None]
        sizes, per_watt = linear.model.sizes, linear.model.per_watt
        each_power, all_powers = sizes[:, None] * per_watt, sizes @ per_watt
        root = np.vstack([each_power, all_powers, conditions]) * self._slowness
        return root.T @ root + np.diag((root**2).sum(axis=0) * self._slowness**2)


def _first_order_hold(durations: np.ndarray, time_constants: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gain and its two parts, `[rows, rank]`, in yₖ = (1 − gain)·yₖ₋₁ + earlier·gₖ₋₁ + later·gₖ."""
    z = np.maximum(durations, 1e-9)[:, None] / np.maximum(time_constants, 1e-9)
    gains = -np.expm1(-z)
    later = np.where(z < 1e-4, gains / 2, 1 - gains / z)
    return gains, gains - later, later
