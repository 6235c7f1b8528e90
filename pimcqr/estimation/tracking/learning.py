"""One pass of the smoother over some rows, and the habits under which those rows are likeliest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri, softmax

from pimcqr.estimation.fitting.variances import NOISE_ROWS
from pimcqr.estimation.surprises.causes import CHANCES, TYPICAL_ERROR, Cause
from pimcqr.estimation.surprises.screening import NOTABLE, Suspect
from pimcqr.estimation.surprises.weighing import PLAUSIBLE
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.interval_posterior import MODE_TIME_RANGE, IntervalPosterior, propagate_disturbances
from pimcqr.estimation.tracking.intervals import IntervalModel
from pimcqr.estimation.tracking.kalman import Filtered
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.state_space import MOST_FAULTS, Habits, Linearised, Moments, StateSpace
from pimcqr.estimation.tracking.switching import smooth_hypotheses

LEAST_ROUGHNESS = 0.01  # K

_WINDOW = 20  # rows, over which the innovations are judged
_BY_CHANCE = 1e-7  # that a window, or a power, is called surprising
_FACTOR = 3.0  # by which a habit is changed in the search
_INITIAL_MODE_TIMES = (1.0, 0.3, 0.1)  # row intervals
_EXCESS_NOISE = 2.0  # times a sensor's declared sd
_RESOLVED_MODE_TIME = 2.0  # row intervals, above which few bursts are hidden
_MODE_TIME_FACTOR = 1.6
_SUSPECTS = 8  # of each kind, that are tried


@dataclass(frozen=True, eq=False)
class Pass:
    linear: Linearised
    habits: Habits
    intervals: IntervalPosterior
    start: Moments | None

    @classmethod
    def over(
        cls, model: BoardInTime, log: TimedLog, habits: Habits, start: Moments | None, reference: np.ndarray | None
    ) -> "Pass":
        """With the intervals weighed, and linear about the `reference` history, or else about that of a first pass.

        That is a smoothed one. The jumps of a filter's estimates would pass for news of the parameters.
        """
        linear = Linearised(model, log, reference)
        smoother_result = cls(linear, habits, _weigh_intervals(StateSpace(linear, habits, start)), start)
        if reference is None:
            smoother_result = replace(smoother_result, linear=Linearised(model, log, smoother_result.reference))
        return smoother_result

    @cached_property
    def space(self) -> StateSpace:
        return StateSpace(self.linear, self.habits, self.start)

    @cached_property
    def filtered(self) -> Filtered:
        return Filtered.of(self.space.steps(self.intervals), self.space.probes, self.space.readings, self.habits.noise)

    @cached_property
    def smoothed(self) -> Moments:
        return self.filtered.smoothed_means(), self.filtered.smoothed_covariances()

    @cached_property
    def reference(self) -> np.ndarray:
        """The smoothed states, less the response to the random part of each interval's energy.

        Slopes that followed that part would favour whichever parameters let the least energy explain the readings.
        """
        states, y = self.filtered.smoothed_means(), self.linear.layout.y
        disturbances = self.filtered.smooth_disturbances(self.intervals.loads.covariances[:, y, y])
        states[:, y] -= propagate_disturbances(disturbances, self.intervals.gains[:, y])
        return states

    @cached_property
    def inflation(self) -> np.ndarray:
        """For each row, how many times their variance the innovations near it have, or 1 if chance explains that."""
        squares = _WINDOW * uniform_filter1d(self.filtered.squares, _WINDOW)
        counts = np.maximum(_WINDOW * uniform_filter1d(self.filtered.seen.sum(axis=1, dtype=float), _WINDOW), 1)
        return np.where(squares > chdtri(counts, _BY_CHANCE), squares / counts, 1)

    @property
    def is_surprising(self) -> bool:
        """Whether the innovations are too large anywhere, or a power is far outside its distribution."""
        powers = self.filtered.means[:, self.linear.layout.powers]
        return bool((self.inflation > 1).any() or (powers**2 > chdtri(1, _BY_CHANCE)).any())

    def reweigh(self, **changes: object) -> "Pass":
        """Return the pass under these changes of habit, with the intervals' hypotheses weighed again."""
        changed = self.under(**changes)
        return replace(changed, intervals=_weigh_intervals(changed.space))

    @property
    def switching_evidence(self) -> float:
        """The log evidence for the habits under which the intervals were weighed, with the mode time's prior."""
        mode_time = self.intervals.prior.process.mode_time
        return self.intervals.log_evidence + float(self.linear.model.levels.compute_log_prior(mode_time))

    def under(self, **changes: object) -> "Pass":
        return replace(self, habits=replace(self.habits, **changes))  # type: ignore[arg-type]


def _weigh_intervals(space: StateSpace) -> IntervalPosterior:
    intervals = IntervalModel(space.linear.model, space.linear.log, space.habits.switching)
    priors, y = intervals.compute_priors(intervals.process), space.linear.layout.y
    if (np.count_nonzero(priors, axis=(1, 2, 3)) == 1).all():
        return IntervalPosterior(intervals, (priors > 0).astype(float), 0.0)

    def get_disturbances(row: int) -> tuple[np.ndarray, np.ndarray]:
        moments = intervals.get_moments(row)
        return moments.means[..., y], moments.covariances[..., y, y]

    states = space.held_states
    steps = (chunk.select_states(states) for chunk in space.iterate_held_steps(intervals))
    result = smooth_hypotheses(
        steps, get_disturbances, priors, space.probes[:, states], space.readings, space.habits.noise
    )
    return IntervalPosterior(intervals, *result)


def choose_initial_habits(smoother_result: Pass, declared_noise: np.ndarray) -> Pass:
    """Return the likeliest of some starting points, since hidden bursts can be mistaken for noise or a mean power.

    `declared_noise` has the sensors' variances, which are tried beside those that `smoother_result` has from the log.
    """
    habits, model, row_interval = (
        smoother_result.habits,
        smoother_result.linear.model,
        smoother_result.linear.log.row_interval,
    )
    if not smoother_result.intervals.prior.has_other_levels:
        return smoother_result
    is_estimate_reliable = not model.estimates_modes or model.levels.timeline_mode_time is not None
    if is_estimate_reliable and (habits.noise < _EXCESS_NOISE**2 * declared_noise).all():
        mode_time = min(smoother_result.intervals.estimate_process().mode_time, habits.switching.mode_time)
        if mode_time > _RESOLVED_MODE_TIME * row_interval:
            return smoother_result
    best, noise = smoother_result.reweigh(), np.minimum(habits.noise, declared_noise)
    for fraction in _INITIAL_MODE_TIMES:
        switching = replace(habits.switching, mode_time=fraction * row_interval)
        best = max(
            best, smoother_result.reweigh(switching=switching, noise=noise), key=lambda each: each.switching_evidence
        )
    return best


def _with_likeliest_switching(smoother_result: Pass) -> Pass:
    """Where bursts may be hidden, their energies also depend on the mode time, so that is searched by the evidence."""
    row_interval, switching = smoother_result.linear.log.row_interval, smoother_result.intervals.estimate_process()
    if min(switching.mode_time, smoother_result.habits.switching.mode_time) > _RESOLVED_MODE_TIME * row_interval:
        return smoother_result.under(switching=switching)
    best = smoother_result.reweigh(switching=replace(switching, mode_time=smoother_result.habits.switching.mode_time))
    for factor in (1 / _MODE_TIME_FACTOR, _MODE_TIME_FACTOR):
        start = best
        while True:
            mode_time = best.habits.switching.mode_time * factor
            if not row_interval / MODE_TIME_RANGE <= mode_time <= MODE_TIME_RANGE * row_interval:
                break
            trial = smoother_result.reweigh(switching=replace(switching, mode_time=mode_time))
            if trial.switching_evidence <= best.switching_evidence:
                break
            best = trial
        if best is not start:
            break
    return best


def with_likeliest_habits(smoother_result: Pass, least_noise: np.ndarray) -> Pass:
    """A step of expectation-maximisation for the noise and the modes, and a search along each of the other habits."""
    log = smoother_result.linear.log
    smoother_result = smoother_result.under(noise=np.maximum(_noise(smoother_result), least_noise))
    if smoother_result.intervals.prior.has_other_levels:
        smoother_result = _with_likeliest_switching(smoother_result)
    times = (log.spacing, 30 * np.ptp(log.times))
    ranges = {"power_time": times, "condition_time": times, "roughness": (LEAST_ROUGHNESS, TYPICAL_ERROR)}
    if not len(smoother_result.linear.sds):
        del ranges["condition_time"]
    for name, (low, high) in ranges.items():
        raised = _line_search(smoother_result, name, _FACTOR, low, high)
        smoother_result = (
            raised if raised is not smoother_result else _line_search(smoother_result, name, 1 / _FACTOR, low, high)
        )
    return smoother_result


def _line_search(found: Pass, name: str, factor: float, low: float, high: float) -> Pass:
    """Multiplies one habit by the factor for as long as it stays in range and the evidence rises."""
    value = getattr(found.habits, name) * factor
    while low <= value <= high:
        trial = found.under(**{name: value})
        if trial.filtered.log_evidence <= found.filtered.log_evidence:
            break
        found, value = trial, value * factor
    return found


def with_likeliest_cause(found: Pass, believed: np.ndarray) -> tuple[Pass, list[Suspect]]:
    """Admits a faulty sensor or a runaway if that raises the evidence, with every rival that is still plausible.

    Each is tried on a smooth board too, since roughness may have been learnt in its place.
    """
    habits, layout, means = found.habits, found.linear.layout, found.smoothed[0]
    if not (found.is_surprising or habits.roughness > NOTABLE / _FACTOR):
        return found, []
    residuals = np.nan_to_num(found.space.readings - means @ found.space.probes.T) ** 2 / habits.noise
    sensors = [i for i in np.argsort(-residuals.sum(axis=0)).tolist() if not believed[i] and i not in habits.faulty]
    if len(habits.faulty) == MOST_FAULTS or 2 * (len(habits.faulty) + 1) >= found.filtered.seen.any(axis=0).sum():
        sensors = []
    parts = [i for i in np.argsort(-(means[:, layout.powers] ** 2).max(axis=0)).tolist() if i not in habits.runaways]
    causes = [Cause("sensor", i, TYPICAL_ERROR) for i in sensors[:_SUSPECTS]]
    causes += [Cause("power", i, 1.0) for i in parts[:_SUSPECTS]]
    members = {"sensor": len(believed), "power": len(found.linear.model.sizes)}
    levels, evidence, roughness = sorted({habits.roughness, LEAST_ROUGHNESS}), [], []
    for cause in causes:
        own = [_with(found, [cause]).under(roughness=level).filtered.log_evidence for level in levels]
        evidence.append(max(own) + np.log(CHANCES[cause.kind] / members[cause.kind]))
        roughness.append(levels[int(np.argmax(own))])
    weights = softmax([*evidence, found.filtered.log_evidence])
    if weights.argmax() == len(causes):
        return found, []
    plausible = [index for index in np.argsort(-weights[:-1]).tolist() if weights[index] > PLAUSIBLE]
    admitted = _with(found, [causes[index] for index in plausible]).under(roughness=roughness[weights.argmax()])
    return admitted, [Suspect(causes[index], weights[index], 0.0) for index in plausible]


def _with(found: Pass, causes: list[Cause]) -> Pass:
    sensors, parts = ([cause.index for cause in causes if cause.kind == kind] for kind in ("sensor", "power"))
    return found.under(faulty=(*found.habits.faulty, *sensors)[:MOST_FAULTS], runaways=(*found.habits.runaways, *parts))


def _noise(found: Pass) -> np.ndarray:
    """What the smoother leaves of each sensor's readings, with its present noise counting for a few rows."""
    (means, covariances), probes, seen = found.smoothed, found.space.probes, found.filtered.seen
    squares = np.nan_to_num(found.space.readings - means @ probes.T) ** 2
    known = ((probes @ covariances) * probes).sum(axis=2) / found.habits.noise
    return (squares.sum(axis=0) + NOISE_ROWS * found.habits.noise) / (((1 - known) * seen).sum(axis=0) + NOISE_ROWS)
