"""Cutting a series into phases. Left alone, a rig only ever slows down, so a phase begins wherever it speeds up."""

from bisect import bisect
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from pimcqr.estimation.steady_states.series import FEWEST_POINTS, LARGEST_RIPPLE, Series

SHORTEST_ALONE = 600.0  # s, for a level log that never shows how fast the rig responds
_SPEEDING_UP = 4  # times. A rig that only turns round at an even speed seems to speed up by three times.
_CLEAR_OF_NOISE = 4  # sd of one point, which is over seven of a difference between smoothed points
_POWER_STEP = 0.03  # of a channel's greatest power


def cut(series: Series, power_steps: list[int]) -> list[np.ndarray]:
    """Each phase's points, without any glitch in it, or the last few, which the next phase may have touched."""
    band = compute_move_threshold(series)
    smooth = uniform_filter1d(series.values, FEWEST_POINTS - 1, axis=0, mode="nearest")
    onsets = _onsets(*_dwells(smooth, band), power_steps)
    phases: list[np.ndarray] = []
    for first, stop in pairwise(sorted(onsets)):
        points = _after_gap(series.times, np.arange(first, stop - onsets[stop]))
        if len(points) < FEWEST_POINTS:
            continue
        # Going on from where the rig was, straight away or after a glitch, is no new phase. Judged alone, a short
        # enough piece of any warm-up would look level.
        for back in range(1, min(len(phases), 2) + 1):
            earlier = phases[-back]
            is_near = (np.abs(series.values[points] - compute_end_level(series, earlier)) <= band).all(axis=1)
            goes_on = is_near[: 2 * FEWEST_POINTS].any() and is_near.mean() > 0.5
            gap_is_short = _SPEEDING_UP * (first - earlier[-1]) < stop - earlier[0]
            same_powers = bisect(power_steps, earlier[0]) == bisect(power_steps, first)
            if goes_on and gap_is_short and same_powers:
                points = np.append(earlier, points[is_near.argmax() :])
                del phases[-back:]
                break
        phases.append(points)
    pieces = [
        piece for points in phases or [np.arange(len(smooth))] for piece in _split_at_outages(series.times, points)
    ]
    return [piece for piece in pieces if len(piece) >= FEWEST_POINTS] or [np.arange(len(smooth))]


def _split_at_outages(times: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Split `points` wherever the logger was off for longer than it recorded in the whole phase."""
    intervals = np.diff(times[points])
    logged_duration = len(points) * np.quantile(intervals, 0.9, method="lower")
    return np.split(points, np.flatnonzero(intervals > logged_duration) + 1)


def _after_gap(times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """An onset is placed a few points early. If the logger was off after those, the phase would seem to span that."""
    if len(points) <= 2 * FEWEST_POINTS:
        return points
    lead = times[points[: FEWEST_POINTS + 1]]
    gaps = np.flatnonzero(np.diff(lead) > times[points[-1]] - lead[1:])
    return points[gaps[-1] + 1 :] if len(gaps) else points


def time_constant(series: Series, phases: list[np.ndarray]) -> float:
    """The rig's: Σ ∫|T − T_end| dt / Σ max|T − T_end|, over all the phases and channels that clearly move."""
    area, height = 0.0, 0.0
    for points in phases:
        distance = np.abs(series.values[points] - compute_end_level(series, points))
        moved = distance[:, distance.max(axis=0) > 2 * compute_move_threshold(series)]
        area += np.trapezoid(moved, series.times[points], axis=0).sum()
        height += moved.max(axis=0).sum()
    return area / height if area else SHORTEST_ALONE / 2


def compute_move_threshold(series: Series) -> np.ndarray:
    """For each channel, the least change that is not ripple, noise, or one step of the logger."""
    return np.maximum(LARGEST_RIPPLE, np.maximum(_CLEAR_OF_NOISE * series.noise, 1.5 * series.resolution))


def compute_end_level(series: Series, points: np.ndarray) -> np.ndarray:
    return np.median(series.values[points[-FEWEST_POINTS:]], axis=0)


def _onsets(before: np.ndarray, after: np.ndarray, known: list[int]) -> dict[int, int]:
    """Where the rig leaves a level far sooner than it had dwelt there, with how many points before are in doubt."""
    onsets = dict.fromkeys(known, 1) | {0: 0, len(before): 0}
    taken = np.zeros(len(before) + 1, bool)
    taken[list(onsets)] = True
    speeding_up = before / after
    candidates = np.flatnonzero(speeding_up > _SPEEDING_UP)
    for point in candidates[np.argsort(-speeding_up[candidates], kind="stable")]:
        # All the points near the end of a level stretch see the same onset.
        if not taken[point - before[point] + 2 : point + 2 * after[point] + FEWEST_POINTS // 2].any():
            taken[point] = True
            onsets[int(point)] = int(after[point])
    return onsets


def power_steps(powers: Series | None) -> list[int]:
    """Where a logged power leaves one lasting level for another, which the sensors may be slow to show."""
    if powers is None or not powers.values.size:
        return []
    least = np.maximum(_POWER_STEP * np.abs(powers.values).max(axis=0), 2 * _CLEAR_OF_NOISE * powers.noise)
    before, after = _dwells(powers.values, least)
    least_dwell = max(FEWEST_POINTS, len(powers.values) // 500)
    ends_a_level = (before[:-1] >= least_dwell) & (after[:-1] == 1)
    return (np.flatnonzero(ends_a_level & (after[1:] >= least_dwell)) + 1).tolist()


def _dwells(values: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many points back, and how many ahead, some channel is first more than its `band` from each point."""
    return _dwell_ahead(values[::-1], band)[::-1], _dwell_ahead(values, band)


def _dwell_ahead(values: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Windows grow by a fifth at a time, so a count may be that much short. It stops at the end of the series."""
    dwell = np.ones(len(values), int)
    highest, lowest, width = values, values, 1
    while len(highest) > 1:
        growth = min(max(1, width // 5), len(highest) - 1)
        highest = np.maximum(highest[:-growth], highest[growth:])
        lowest = np.minimum(lowest[:-growth], lowest[growth:])
        width += growth
        starts = values[: len(highest)]
        within = ((highest - starts <= band) & (starts - lowest <= band)).all(axis=1)
        if not within.any():
            break
        dwell[: len(within)][within] = width
    return dwell
