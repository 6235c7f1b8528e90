"""Level stretches that the fit of a whole phase misses: before a small step, and after or before an abrupt move."""

import numpy as np

from pimcqr.estimation.steady_states.phases import compute_end_level, compute_move_threshold
from pimcqr.estimation.steady_states.series import FEWEST_POINTS, Series

MIN_REST_DURATION = 120.0  # s
_HOLD_TIME_CONSTANTS = 3  # of its arrival, for which a hold must last
_DEPARTURE_RATIO = 4  # of the duration of an initial rest to that of its departure
_FAR = 3.0  # move thresholds from a level; a move's time constant is measured from there to one threshold
_HISTORY = 3.0  # durations of a rest before it, in which the rig must not have lingered near its level
_MAX_BIN_COUNT, _MIN_BIN_SIZE = 200, 2
_MIN_STEP = 0.07  # K
_STEP_SIGNIFICANCE = 5.0  # sds of the bins before it. A constant drift gives 2.2.


def find_hold(series: Series, points: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the level end of the phase `points` and the time constant of its arrival, if that is short beside it.

    A controller brings a plate to its set point far faster than the rig's passive time constant, or along a ramp.
    """
    level, indices = compute_end_level(series, points), np.arange(max(points[0] - 1, 0), points[-1] + 1)
    outside = indices[_compute_distances(series, level, slice(indices[0], indices[-1] + 1)) > 1]
    hold = points[points > outside.max(initial=-1)]
    if len(hold) < 2 * FEWEST_POINTS or (duration := np.ptp(series.times[hold])) < MIN_REST_DURATION:
        return None
    history = slice(series.times.searchsorted(series.times[hold[0]] - _HISTORY * duration), hold[0])
    # All the time spent nearby counts, so the end of a glitch in a slow warm-up is no abrupt arrival.
    intervals = np.diff(series.times[history.start : history.stop + 1])
    is_near = _compute_distances(series, level, history) <= _FAR
    if is_near.all():
        return None
    time_constant = (intervals[is_near].sum() + intervals[-1]) / np.log(_FAR)
    return (hold, time_constant) if duration >= _HOLD_TIME_CONSTANTS * time_constant else None


def is_initial_rest(series: Series, points: np.ndarray) -> bool:
    """Return whether the log starts with the level `points` and leaves them abruptly, unlike a lag before a rise."""
    duration = np.ptp(series.times[points])
    if points[0] or len(points) < 2 * FEWEST_POINTS or duration < MIN_REST_DURATION:
        return False
    distances = _compute_distances(series, compute_end_level(series, points), slice(None))
    departure, end = (distances > 1).argmax(), (distances > _FAR).argmax()
    departure_duration = series.times[end] - series.times[departure]
    return bool(points[-1] <= departure <= end and _DEPARTURE_RATIO * departure_duration <= duration)


def find_small_step(series: Series, points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the `points` before and after the clearest step that is too small to have started a phase."""
    bin_count = min(_MAX_BIN_COUNT, len(points) // _MIN_BIN_SIZE)
    if bin_count <= 2 * FEWEST_POINTS:
        return None
    starts, values = np.arange(bin_count) * len(points) // bin_count, series.values[points]
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(points))[:, None]
    means = np.column_stack([means, means.mean(axis=1)])
    significances = np.zeros(bin_count)
    for index in range(2 * FEWEST_POINTS, bin_count - 1):
        before, after = means[index // 2 : index], means[index + 1 : index + 1 + max(2, index // 8)]
        steps = np.abs(np.median(after, axis=0) - before.mean(axis=0))
        scatter = np.maximum(before.std(axis=0), _MIN_STEP / 100)
        scatter[:-1] = np.maximum(scatter[:-1], series.resolution / 3)  # one step of the logger is no evidence
        scatter[-1] = max(scatter[-1], series.resolution.mean() / 3)
        significances[index] = np.max((steps > _MIN_STEP) * steps / scatter)
    if significances.max() < _STEP_SIGNIFICANCE:
        return None
    index = int(significances.argmax())
    return points[: starts[index]], points[starts[index + 1] :]


def _compute_distances(series: Series, level: np.ndarray, rows: slice) -> np.ndarray:
    """Return each point's greatest distance from `level` over the channels, in move thresholds."""
    return (np.abs(series.values[rows] - level) / compute_move_threshold(series)).max(axis=1)
