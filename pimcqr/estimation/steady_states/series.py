"""A logger's rows as a series that can be fitted: in order of time, without spikes or holes, and not too long."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

MAD_TO_SD = 1.4826
FEWEST_POINTS = 8  # in a phase
_MOST_POINTS = 60_000  # longer logs are averaged down, which bounds the work of cutting and fitting
_SPIKE_WIDTH = 7  # rows in the running median, which removes up to three bad ones together
_SPIKE = 6.0  # standard deviations
_COARSEST = 1.001  # K: no logger's step is more than a degree
_STUCK = 20  # times as many equal readings in a row as are usual for the channel
_SLOPE_STEPS = 3  # of the logger, over which a slope is measured
LARGEST_RIPPLE = 0.5  # K. A thermostat's cycling stays below this; anything larger is a change of state.
_ERRATIC = 10.0, 0.2  # times the other channels' fluctuation, and K: a loose sensor exceeds both


@dataclass(frozen=True)
class Series:
    times: np.ndarray  # [points]
    values: np.ndarray  # [points, channels], all finite
    present: np.ndarray  # [points, channels], false where a hole was filled with the reading before it
    noise: np.ndarray  # [channels], the sd of one point
    resolution: np.ndarray  # [channels], the logger's step where noise is too small to average it out, or else 0
    channels: np.ndarray  # which of the given columns these are. The others are empty, constant or erratic.


def in_time_order(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a time, in order, and their times. A clock that was set back is made to carry on."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if not (steps < 0).any():
        return rows, times[rows]
    ordered = rows[np.argsort(times[rows], kind="stable")]
    sample = values[:, :: max(1, values.shape[1] // 8)]
    as_logged, as_sorted = (np.nansum(np.abs(np.diff(sample[order], axis=0))) for order in (rows, ordered))
    if as_sorted <= 1.5 * as_logged or (steps < 0).mean() > 0.1:
        return ordered, times[ordered]
    # Sorting would shuffle two stretches of the test into each other.
    steps[steps < 0] = np.median(steps[steps >= 0])
    return rows, times[rows[0]] + np.concatenate([[0], steps.cumsum()])


def stuck(column: np.ndarray) -> np.ndarray:
    """The rows in which a channel whose noise spans several of its logger's steps repeats one value for long."""
    changes = np.diff(column)
    repeated = _long_runs(changes != 0)
    if not repeated.any():
        return repeated
    moves = changes[np.abs(changes) > 0]
    reversals = (moves[1:] * moves[:-1] < 0) & (np.abs(moves[1:]) > 1.5 * _step(column))
    is_noisy = reversals.sum() >= max(FEWEST_POINTS, 0.25 * len(moves))
    return repeated & is_noisy


def frozen(values: np.ndarray) -> np.ndarray:
    """The rows of `values` `[n, channels]` that only repeat the last that a feed sent before it stopped.

    A coarse logger repeats itself too, but not straight after noise or moves of several steps, nor in mid-slope.
    """
    changed = np.zeros(len(values) - 1, bool)
    for column in values.T:
        changed |= np.abs(np.diff(column)) > 0
    repeated = _long_runs(changed)
    if not repeated.any():
        return repeated
    found = np.zeros(len(values), bool)
    run = np.append(0, changed.cumsum())
    steps = np.array([_step(column) for column in values.T])
    for column, step in zip(values.T, steps, strict=True):
        moves = np.append(0, np.diff(column)[changed])  # into each run
        is_large = np.abs(moves) > 1.5 * step
        was_moving = np.append(False, is_large[1:] & is_large[:-1] & (moves[1:] * moves[:-1] > 0))
        found |= repeated & (was_moving[run] | stuck(column))
    for start in np.flatnonzero(repeated & np.append(False, changed) & ~found):
        stop = int(run.searchsorted(run[start], "right"))
        found[start:stop] = _stops_in_mid_slope(values, int(start), stop, steps)
    return found


def _stops_in_mid_slope(values: np.ndarray, start: int, stop: int, steps: np.ndarray) -> bool:
    """Return whether the identical rows from `start` to `stop` interrupt a slope that had not begun to flatten.

    A controller can stop one channel so abruptly. It takes several, or one that catches up in a jump afterwards.
    """
    history = values[max(0, 2 * start - stop) : start + 1][::-1]
    offsets = history[0] - history
    is_near, is_far = (np.abs(offsets) > (count - 0.5) * steps for count in (_SLOPE_STEPS, 2 * _SLOPE_STEPS))
    moving = np.flatnonzero(is_far.any(axis=0) & (steps > 0))
    near_rows, far_rows = is_near[:, moving].argmax(axis=0), is_far[:, moving].argmax(axis=0)
    # Towards the end of an exponential decay, the later steps take at least 2.5 times as long as the earlier ones.
    if not len(moving) or (near_rows > 1.5 * (far_rows - near_rows)).any() or (near_rows < _SLOPE_STEPS).any():
        return False
    if len(moving) > 1 or stop == len(values):
        return len(moving) > 1
    jump = (values[stop] - values[start])[moving] * np.sign(offsets[far_rows, moving])
    return bool((jump > _SLOPE_STEPS * steps[moving]).all())


def _long_runs(changed: np.ndarray) -> np.ndarray:
    """The rows in unusually long runs of one value, from whether each row after the first `changed`."""
    runs = _run_lengths(changed)
    return np.repeat(runs > _STUCK * np.quantile(runs, 0.8, method="lower"), runs)


def _run_lengths(changed: np.ndarray) -> np.ndarray:
    return np.diff(np.flatnonzero(np.concatenate([[True], changed, [True]])))


def _step(column: np.ndarray) -> float:
    """The logger's step: a usual move, or the least, of which most moves are multiples. It is 0 if there is none."""
    # Long-held values come first, since a logger that averages passes through others on its way between them.
    runs = _run_lengths(np.diff(column) != 0)
    held = column[np.repeat(runs >= runs.mean(), runs)]
    for changes in (np.abs(np.diff(held)), np.abs(np.diff(column))):
        moves = changes[changes > 0]
        if len(moves) < 3:  # so few are changes of state in a log without noise
            continue
        for step in np.quantile(moves, [0.5, 0], method="lower"):
            is_multiple = np.abs(moves / step - np.maximum(np.round(moves / step), 1)) < 0.2
            if step <= _COARSEST and is_multiple.mean() > 0.75:
                return float(step)
    return 0.0


def clean(times: np.ndarray, values: np.ndarray, rows: np.ndarray) -> Series:
    """From these `rows` of `values` `[n, channels]`, whose `times` do not decrease."""
    starts = np.arange(0, len(rows), -(-len(rows) // _MOST_POINTS))
    sizes = np.diff(starts, append=len(rows))
    distinct, first = np.unique(times, return_index=True)
    # Rows that share a time stamp are spread out towards the next.
    next_stamp = distinct[-1] + np.ptp(distinct) / len(distinct)
    spread_out = np.interp(np.arange(len(rows)), np.append(first, len(rows)), np.append(distinct, next_stamp))
    points = np.empty((len(starts), values.shape[1]))
    present = np.empty(points.shape, bool)
    noise, resolution = np.zeros((2, values.shape[1]))
    for index in range(values.shape[1]):
        column = values[rows, index]
        present[:, index] = np.logical_or.reduceat(np.isfinite(column), starts)
        column, sd, resolution[index] = _despiked(column)
        points[:, index], noise[index] = np.add.reduceat(column, starts) / sizes, sd / np.sqrt(sizes[0])
    kept = np.flatnonzero(np.ptp(points, axis=0) > 0)
    if not len(kept):  # a log in which nothing moves at all is steady, not dead
        kept = np.flatnonzero(np.isfinite(points[0]))
    elif len(kept) > 2:
        kept = kept[~_is_erratic(points[:, kept])]
    middles = np.add.reduceat(spread_out, starts) / sizes
    return Series(middles, points[:, kept], present[:, kept], noise[kept], resolution[kept], kept)


def _is_erratic(points: np.ndarray) -> np.ndarray:
    """Which channels fluctuate far more than the others, and are not merely noisier sensors of something that moves."""
    deviations, swing = _deviations(points), points.std(axis=0)
    if not len(deviations):  # too few points to tell
        return np.zeros(len(swing), bool)
    quietest = deviations[np.median(deviations, axis=1).argmin()]
    stands_out = quietest > max(_ERRATIC[0] * np.median(quietest), _ERRATIC[1])
    averages_out = deviations[:3][-1] < deviations[0]  # noise does, but a loose sensor's wander grows
    return stands_out & ~(averages_out & (swing > 2 * deviations[0]))


def _despiked(column: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The column with holes and spikes filled, its noise, and its resolution."""
    present = np.flatnonzero(np.isfinite(column))
    if len(present) < _SPIKE_WIDTH:
        return np.full(len(column), np.nan), 0.0, 0.0
    seen = column[present]
    median = median_filter(seen, _SPIKE_WIDTH, mode="mirror")
    changes = np.abs(np.diff(seen))
    moves = changes[changes > 0]
    step = _step(seen)
    coarse = step > 0 and len(moves) < 0.6 * len(changes)
    # A logger that writes faster than it measures repeats its readings, and repeats average nothing out.
    fresh = seen if coarse or len(moves) < 0.1 * len(changes) else seen[np.append(True, changes > 0)]
    bends = np.abs(np.diff(fresh, 2))
    sd = max(MAD_TO_SD * float(np.median(bends)) / np.sqrt(6) if len(bends) else 0.0, 0.4 * step)
    reach = np.full(len(seen), _SPIKE * sd)
    half = _SPIKE_WIDTH // 2  # at the ends, the median lags a slope by up to so many rows
    reach[:half] += half * np.median(changes[:_SPIKE_WIDTH])
    reach[-half:] += half * np.median(changes[-_SPIKE_WIDTH:])
    seen = np.where(np.abs(seen - median) > reach, median, seen)
    latest = np.maximum(np.isfinite(column).cumsum() - 1, 0)
    return seen[latest], sd * np.sqrt(len(column) / len(fresh)), step if coarse else 0.0


def _deviations(values: np.ndarray) -> np.ndarray:
    """A robust Hadamard deviation, `[octave, column]`: the sd of means of 1, 2, 4... points, whatever their slope."""
    table = []
    while len(values) >= 24:
        table.append(MAD_TO_SD * np.median(np.abs(np.diff(values, 2, axis=0)), axis=0) / np.sqrt(6))
        values = (values[:-1:2] + values[1::2]) / 2
    return np.array(table)


def average(values: np.ndarray, temperatures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean over a steady state without its spikes, and which rows count.

    A row does not if most of the `temperatures` columns are far out. In other columns, values that are far out but
    common count, since a power may be pulsed.
    """
    usable = np.isfinite(values)
    for index in np.flatnonzero(usable.any(axis=0)):
        distance = np.abs(values[:, index] - np.median(values[usable[:, index], index]))
        middle, most = np.quantile(distance[usable[:, index]], [0.5, 0.95], method="lower")
        reach = max(_SPIKE * MAD_TO_SD * middle, 1.01 * LARGEST_RIPPLE) if index in temperatures else 4 * most
        usable[:, index] &= distance <= reach
    rows = 2 * usable[:, temperatures].sum(axis=1) >= np.isfinite(values[:, temperatures]).sum(axis=1)
    usable &= rows[:, None]
    with np.errstate(invalid="ignore"):
        return values.sum(axis=0, where=usable) / usable.sum(axis=0), rows
