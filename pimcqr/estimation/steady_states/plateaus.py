"""Which phases of a test settled, and over which stretch to average them."""

from bisect import bisect
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pimcqr.estimation.steady_states.approach import Approach, by_chance, fit_approach
from pimcqr.estimation.steady_states.phases import SHORTEST_ALONE, cut, power_steps, time_constant
from pimcqr.estimation.steady_states.rests import MIN_REST_DURATION, find_hold, find_small_step, is_initial_rest
from pimcqr.estimation.steady_states.series import FEWEST_POINTS, LARGEST_RIPPLE, Series

TOLERANCE = 0.1  # K between a state's mean and where it is heading: below a good thermocouple's error
_LEAST_HORIZON = 7200.0  # s. A drift is taken to go on for this long, or for as long again as the phase.
_LONGER_TAIL = 0.8  # of a phase
_CONFIRMED = 0.35  # K, the most that a steady state's noise may hide
_SETTLING = 4  # time constants, in which a rig goes 98% of its way
_LONG_PHASE = 10  # time constants, beyond which a movement within the tolerance is not extrapolated
_NET_FRACTION = 0.8  # of its range, below which a movement has turned round, and is no drift
_MAX_SPLITS = 3  # levels of small steps at which a phase is split
_POOR_FIT = 1.5  # times the scatter of white noise

Verdict = Literal["steady", "unsettled", "brief", "scattered", "noisy"]


@dataclass(frozen=True)
class Phase:
    """From one change of the rig's inputs to the next. Its last stretch, from `start` to `end`, was judged."""

    setting: int  # how often the logged powers had changed by then
    began: float
    start: float
    end: float
    verdict: Verdict
    heading: np.ndarray  # [the series' channels]; NaN for one that is missing from the stretch
    remaining: float  # from the stretch's mean to there, in the channel that has furthest to go
    channel: int  # that one
    drift: float  # K/s over the stretch, in that channel or, against a stated drift, in the fastest
    hidden_drift: float  # K/s that the noise could hide
    time_constant: float  # that channel's; infinite for a drift with no end in sight, and `remaining` is then a guess


def find_phases(
    series: Series, powers: Series | None = None, drift: float | None = None, window: float | None = None
) -> list[Phase]:
    """Every phase that is long enough to judge.

    With `drift` (K/s), a phase is steady if it moves no faster, wherever it is heading. `window` (s) is the least
    that is averaged.
    """
    if len(series.times) < FEWEST_POINTS or not len(series.channels) or not np.ptp(series.times):
        return []
    steps = power_steps(powers)
    phases = cut(series, steps)
    response = time_constant(series, phases)

    def judge_phase(points: np.ndarray, split_count: int = 0) -> list[Phase]:
        """Return the verdict on all of `points` or, if that is not steady, on a level stretch among them."""
        setting = bisect(steps, points[0])
        phase = _judged(series, points, setting, response, drift, window)
        if phase.verdict == "brief" and is_initial_rest(series, points):
            phase = _judged(series, points, setting, response, drift, window, is_rest=True)
        if phase.verdict == "steady":
            return [phase]
        if split_count < _MAX_SPLITS and (pieces := find_small_step(series, points)):
            before, after = pieces
            earlier_phases = judge_phase(before, split_count + 1)
            if earlier_phases[-1].verdict == "steady":
                return earlier_phases + (judge_phase(after, split_count + 1) if len(after) >= FEWEST_POINTS else [])
        if hold := find_hold(series, points):
            hold_points, arrival_time_constant = hold
            # A drift that the fit of the phase's last half saw within the hold is better evidence than the hold's own.
            was_fitted = 2 * np.ptp(series.times[hold_points]) >= phase.end - phase.began
            if phase.verdict == "unsettled" and was_fitted:
                return [phase]
            held = _judged(series, hold_points, setting, arrival_time_constant, drift, window, is_rest=True)
            if held.verdict == "steady":
                return [replace(held, began=phase.began)]
        return [phase]

    return [phase for points in phases for phase in judge_phase(points)]


def _pooling(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Weights for a column that shows a drift too faint for any one channel, in K of the one that moves most."""
    swing = values.std(axis=0) + 1e-9
    shape = swing / swing.max()
    weights = shape / (np.maximum(noise, np.median(noise)) + 1e-9) ** 2  # or a quiet channel would outvote the rest
    return weights / (weights @ shape)


def _judged(
    series: Series,
    points: np.ndarray,
    setting: int,
    response: float,
    drift: float | None,
    window: float | None,
    *,
    is_rest: bool = False,
) -> Phase:
    """Return the verdict on `points`. If they are a rest, their duration is not compared with `response` (s)."""
    min_duration = MIN_REST_DURATION if is_rest else 2 * response
    min_level_duration = MIN_REST_DURATION / 2 if is_rest else min(response, SHORTEST_ALONE)
    times, values = series.times[points], series.values[points]
    stated = window if drift and window else 0.0  # a stated drift is one over the whole window
    steps = np.append(series.resolution, np.median(series.resolution))
    pooling = _pooling(values, series.noise)
    columns = np.column_stack([values, values @ pooling])
    noise = np.append(series.noise, np.linalg.norm(series.noise * pooling))
    allowed = compute_tolerances(steps, noise)
    max_hidden = max(_CONFIRMED, 2 * allowed[-1])
    approach = _fit_tail(times, columns, noise, steps, response, stated)
    first = min(approach.level_from(allowed / 2), int(approach.times.searchsorted(times[-1] - stated)))
    level = times >= approach.times[first]
    kept = _last(times, window or 0, level.sum())

    remaining, remaining_error = approach.remaining(first)
    slope, slope_error = approach.slope(first)
    doubt = by_chance(len(steps))
    far = np.abs(remaining) - doubt * remaining_error
    fast = np.abs(slope) - doubt * slope_error
    if abs(remaining[-1]) > by_chance(1) * remaining_error[-1]:  # it surely moves, so no benefit of the doubt
        far[-1] = abs(remaining[-1])
    if np.ptp(times) >= _LONG_PHASE * response:
        # A real rig wanders, and a line through that wander would be extrapolated far beyond a short phase.
        movement, net_change = _compute_movement(times, columns)
        is_irregular = (net_change < _NET_FRACTION * movement) | (approach.misfit > _POOR_FIT)
        is_wander = is_irregular & np.isinf(approach.time_constants) & (movement <= allowed) & (far > allowed)
        remaining, far = np.where(is_wander, np.copysign(movement, remaining), remaining), np.where(is_wander, 0, far)
    hidden_drift = 2 * approach.slope(0)[1][-1]
    hidden = hidden_drift * max(np.ptp(approach.times), _SETTLING * response)
    window_error = np.abs(values[kept].mean(axis=0) - values[level].mean(axis=0))

    is_moving = (fast > drift).any() if drift else (far > allowed).any()
    verdict: Verdict = "steady"
    if is_moving:
        verdict = "unsettled"
    elif np.ptp(times) < (window or min_duration) or (window_error > (allowed + approach.noise)[:-1]).any():
        verdict = "brief"
    elif drift:
        verdict = "noisy" if hidden_drift > drift and hidden > max_hidden else "steady"
    elif not window and np.ptp(times[kept]) < min_level_duration:
        verdict = "brief"  # the top of an overshoot is level too, but not for as long
    elif _shared_scatter(values[kept], series.noise) > LARGEST_RIPPLE / 2:
        verdict = "scattered"
    elif abs(remaining[-1]) + hidden > max_hidden:
        verdict = "noisy"

    present = series.present[points][kept].any(axis=0)
    channel = int(np.where(present, far[:-1], -np.inf).argmax())
    is_insignificant = verdict == "steady" and not drift and abs(remaining[channel]) > allowed[channel]
    return Phase(
        setting=setting,
        began=times[0],
        start=times[kept][0],
        end=times[-1],
        verdict=verdict,
        heading=np.where(present, approach.weighted(approach.limits)[0][:-1], np.nan),
        remaining=remaining[-1 if is_insignificant else channel],
        channel=channel,
        drift=slope[fast[:-1].argmax()] if drift else approach.fitted_slope(first)[channel],
        hidden_drift=hidden_drift,
        time_constant=approach.time_constants[channel],
    )


def compute_tolerances(resolution: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return how far, in K, each channel's mean may be from where it is heading."""
    return np.maximum(TOLERANCE, np.maximum(resolution / 2, noise / 4))


def _compute_movement(times: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range and the net change of a parabola through each of `columns`, over the phase's longer tail."""
    tail = _last(times, _LONGER_TAIL * np.ptp(times), FEWEST_POINTS)
    design = np.vander((times[tail] - times[-1]) / np.ptp(times), 3)
    parabolas = design @ np.linalg.lstsq(design, columns[tail])[0]
    return np.ptp(parabolas, axis=0), np.abs(parabolas[-1] - parabolas[0])


def _fit_tail(
    times: np.ndarray, columns: np.ndarray, noise: np.ndarray, steps: np.ndarray, response: float, least: float
) -> Approach:
    """The fit to the phase's last half, and to `least` seconds or more.

    Near the end of a decay, only a longer tail can tell it from a drift. A ramp or wander may spoil that one.
    """
    horizon = max(_LEAST_HORIZON, np.ptp(times))

    def fit(share: float) -> Approach:
        tail = _last(times, max(least, share * np.ptp(times)), FEWEST_POINTS - 2)
        return fit_approach(times[tail], columns[tail], noise, steps, response, horizon)

    late = fit(0.5)
    if abs(late.remaining(-1)[0][-1]) > LARGEST_RIPPLE and np.isfinite(late.time_constants[-1]):
        return late
    longer = fit(_LONGER_TAIL)
    return longer if longer.misfit < _POOR_FIT else late


def _last(times: np.ndarray, seconds: float, fewest: int) -> slice:
    """The points that span the last `seconds`, or the last `fewest` if those are more."""
    first = int(times.searchsorted(times[-1] - seconds, side="right")) - 1
    return slice(max(0, min(first, len(times) - fewest)), None)


def _shared_scatter(values: np.ndarray, noise: np.ndarray) -> float:
    """The sd of the channels' mean, less what noise that they do not share could account for."""
    centred, channels = values - values.mean(axis=0), values.shape[1]
    shared = centred.mean(axis=1)
    if channels > 1 and shared.any():
        apart = centred - np.outer(shared, shared @ centred / (shared @ shared))
        noise = np.minimum(noise, apart.std() * np.sqrt(channels / (channels - 1)))
    return float(shared.std() - 1.5 * np.linalg.norm(noise) / channels)


def steady_states(phases: list[Phase]) -> list[list[Phase]]:
    """The steady phases, grouped: neighbours that a glitch or a gap split are one state if they head the same way."""
    states: list[list[Phase]] = []
    before = None
    for phase in phases:
        if phase.verdict == "steady":
            follows = before is not None and before.verdict == "steady" and before.setting == phase.setting
            if not follows or (np.abs(phase.heading - states[-1][-1].heading) > 2 * TOLERANCE).any():
                states.append([])
            states[-1].append(phase)
        if phase.verdict != "brief":
            before = phase
    return states
