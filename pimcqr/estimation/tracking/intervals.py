"""What the powers may have done between two rows of a log, which gives only their values at the rows.

Each interval has two hypotheses for each pair of a start mode and an end mode. Under `HELD` the start's powers last
until the row. Under `SWITCHED` they change at unknown times: to the end's level if that is different, and otherwise to
another level and back, which is a *hidden burst*. Each hypothesis is represented by its mean and covariance.

The *outputs* are the model's modal coordinates y at the row, and then each component's mean power over the interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.interval_kernels import IntervalKernel, compute_cell_weights, compute_kernel
from pimcqr.estimation.tracking.log import STEP_FRACTION, TimedLog

HELD, SWITCHED = 0, 1
BIAS_COUNT = 2  # for each component: in the energy of its hidden bursts, and in that of its logged switches

_DURATION_RESOLUTION = 0.02  # relative: intervals that differ by less share their kernels
_BURSTS_PER_ROW = 3.0  # a burst that no row shows lasts a third of the row interval on average, or less
_MAX_OTHER_FRACTION = 1 - 1e-6
_CACHE_SIZE = 16
# Real bursts recur with the same length, and often at the same phase of the rows, so their errors do not average out.
_BURST_BIAS = 1.0  # sd of the energy bias, as a fraction of the expected energy at other levels
_TIMING_BIAS = 0.7  # and as a fraction of the sd that a switching time causes


@dataclass(frozen=True)
class SwitchingProcess:
    mode_time: float  # s between one draw of a power level and the next
    aligned_probability: float = 0.5  # that a switch occurs exactly at a row, as it does when one clock drives both


class IntervalMoments(NamedTuple):
    """Of the outputs, less their values with the start's powers held. Each is `[start, end, hypothesis, ...]`."""

    means: np.ndarray
    covariances: np.ndarray
    end_gains: np.ndarray  # the expected response to 1 W in the segments after the start segment
    bias_loadings: np.ndarray  # [..., bias, components, outputs]: the effect of one sd of each kind of energy bias


class IntervalModel:
    """The prior of each interval's hypotheses. Row k's interval ends at row k, and row 0 is a steady state."""

    def __init__(self, model: BoardInTime, log: TimedLog, process: SwitchingProcess) -> None:
        self.model, self.log, self.process = model, log, process
        usage, levels = model.usage, model.levels
        mode_count = len(usage.shares)
        self.uses_modes, self.estimates_modes = model.uses_modes, model.estimates_modes
        # The candidate modes at each interval's start and end, `[rows, candidates]`.
        if self.estimates_modes:
            self.start_modes = self.end_modes = np.tile(np.arange(mode_count), (len(log), 1))
        else:
            self.start_modes, self.end_modes = (self.uses_modes * each[:, None] for each in (log.modes, log.row_modes))
        self._is_allowed = (
            (self.end_modes == log.row_modes[:, None]) | (log.row_modes[:, None] < 0) | ~np.bool_(self.uses_modes)
        )
        # The mean power over merged rows is known, so their logged powers have no switch left to place.
        self._logged_end_powers = np.where(log.merged_counts[:, None] > 1, log.powers, log.row_powers)
        has_step = (np.abs(self._logged_end_powers - log.powers) > STEP_FRACTION * model.sizes).any(axis=1)
        self.is_changed = has_step[:, None, None] | (self.start_modes[:, :, None] != self.end_modes[:, None])
        self._is_different = levels.find_different(log.row_powers, model.sizes)
        level_modes = self.uses_modes * levels.modes
        similar_fractions = ~self._is_different * levels.weights @ np.eye(mode_count)[level_modes]
        similar_fractions = np.take_along_axis(similar_fractions, self.end_modes, axis=1)
        self._other_fractions = (1 - similar_fractions).clip(0, _MAX_OTHER_FRACTION)
        self._other_fractions[self._other_fractions < 1e-9] = 0
        self.has_other_levels = bool(self._other_fractions.any())
        self._row_counts = np.ones(len(log)) if self.estimates_modes else log.merged_counts
        self._durations = np.maximum(log.durations, 1e-9)
        self.per_watt = np.hstack([model.per_watt, np.eye(len(model.sizes))])
        self._get_kernels = lru_cache(_CACHE_SIZE)(self._compute_kernels)
        self._get_moments: Callable[[int], IntervalMoments] = lru_cache(_CACHE_SIZE)(self._compute_moments)
        self._duration_bins = np.round(np.log(self._durations / log.spacing) / _DURATION_RESOLUTION)
        inputs = [self._duration_bins, self._row_counts, self.start_modes, self.end_modes, log.powers, log.row_powers]
        keys = np.nan_to_num(np.column_stack([np.arange(len(log)) == 0, log.merged_counts > 1, *inputs]), nan=np.inf)
        _, first_rows, key_indices = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._equivalent_rows = first_rows[key_indices]

    def compute_priors(self, process: SwitchingProcess) -> np.ndarray:
        """Return `[rows, start, end, hypothesis]`: the probability of the end and the hypothesis, given the start."""
        row_counts, other_fractions = self._row_counts[:, None], self._other_fractions
        event_counts = (
            np.maximum(self._durations / self._row_counts, self.log.spacing / 1e3)[:, None] / process.mode_time
        )
        any_event, held, returned = _compute_probabilities(event_counts, other_fractions, process.aligned_probability)
        held, returned = held**row_counts, returned**row_counts
        unchanged = np.stack([held, (returned - held).clip(0)], axis=-1)
        alignments = np.array([process.aligned_probability, 1 - process.aligned_probability])
        changed = (any_event * (1 - other_fractions))[..., None] * alignments
        priors = np.where(self.is_changed[..., None], changed[:, None], unchanged[:, None])
        priors[0] = 0
        priors[0, ..., HELD] = np.diag(1 - other_fractions[0])
        return priors * self._is_allowed[:, None, :, None]

    def get_moments(self, row: int) -> IntervalMoments:
        return self._get_moments(int(self._equivalent_rows[row]))

    def _compute_moments(self, row: int) -> IntervalMoments:
        levels, usage, output_count = self.model.levels, self.model.usage, self.per_watt.shape[1]
        shape = (*self.is_changed[row].shape, 2, output_count)
        bias_shape = (*shape[:-1], BIAS_COUNT, *self.per_watt.shape)
        moments = IntervalMoments(*map(np.zeros, (shape, (*shape, output_count), shape, bias_shape)))
        if row == 0:
            return moments
        start_powers, end_powers = (
            np.where(np.isnan(logged[row]), usage.means[modes[row]], logged[row])
            for logged, modes in ((self.log.powers, self.start_modes), (self._logged_end_powers, self.end_modes))
        )
        gains, uniform, changed, hidden = self._get_kernels(self._duration_bins[row], self._row_counts[row])
        for end, end_mode in enumerate(self.end_modes[row]):
            is_other = self._is_different[row] | (self.uses_modes * levels.modes != end_mode)
            deviations, weights = levels.powers[is_other] - end_powers[end], levels.weights[is_other]
            other_mean, burst_biases = weights @ deviations @ self.per_watt, _BURST_BIAS * weights @ deviations
            other_square = self.per_watt.T @ (deviations.T * weights @ deviations) @ self.per_watt
            for start, power_step in enumerate(start_powers - end_powers[end]):
                step = power_step @ self.per_watt
                means, covariances, end_gains, bias_loadings = (each[start, end] for each in moments)
                if self.is_changed[row, start, end]:
                    means[SWITCHED], covariances[SWITCHED] = _combine_segments(changed, step, other_mean, other_square)
                    means[SWITCHED] -= step * gains
                    end_gains[SWITCHED] = gains - changed.start
                    timing_sds = np.sqrt((np.diag(changed.start_start) - changed.start**2).clip(0))
                    timing_biases = np.outer(_TIMING_BIAS * np.abs(power_step), timing_sds)
                    bias_loadings[SWITCHED] = self.per_watt * [np.outer(burst_biases, changed.inner), timing_biases]
                    continue
                # A difference that is too small to be another level occurs at a uniformly distributed time.
                means[:] = step * (uniform.start - gains)
                covariances[:] = np.outer(step, step) * (uniform.start_start - np.outer(uniform.start, uniform.start))
                if self._other_fractions[row, end] > 0:
                    level_scale, normaliser = self._compute_burst_scales(row, end)
                    mean, covariance = _combine_segments(
                        hidden, 0 * step, level_scale * other_mean, level_scale * other_square
                    )
                    means[SWITCHED] += normaliser * mean
                    covariances[SWITCHED] += normaliser * (covariance + (1 - normaliser) * np.outer(mean, mean))
                    biases = np.outer(normaliser * level_scale * burst_biases, hidden.inner)
                    bias_loadings[SWITCHED, 0] = self.per_watt * biases
        return moments

    def _compute_kernels(
        self, duration_bin: float, row_count: float
    ) -> tuple[np.ndarray, IntervalKernel, IntervalKernel, IntervalKernel]:
        """Return the gains of a constant load, and the kernels of a small change, a switch and a hidden burst."""
        duration = self.log.spacing * np.exp(duration_bin * _DURATION_RESOLUTION)
        weights = compute_cell_weights(duration, self.model.modal[0], len(self.model.sizes))
        event_count, aligned_probability = self._get_burst_process(duration, row_count)
        return (
            weights.sum(axis=1),
            compute_kernel(weights, 1e-9),
            compute_kernel(weights, duration / self.process.mode_time),
            compute_kernel(weights, event_count, -np.expm1(-aligned_probability * event_count)),
        )

    def _get_burst_process(self, duration: float, row_count: float) -> tuple[float, float]:
        """Return the expected event count and the aligned probability of the process that hidden bursts follow.

        Among merged rows a hidden burst must fit between two of them, so that process is faster.
        """
        event_count = max(duration / self.process.mode_time, 1e-3)
        if row_count > 1:
            return max(event_count, _BURSTS_PER_ROW * row_count), 0.0
        return event_count, self.process.aligned_probability

    def _compute_burst_scales(self, row: int, end: int) -> tuple[float, float]:
        """Return the factor on the other levels' weights, and the factor that conditions a moment on a burst."""
        duration = self.log.spacing * np.exp(self._duration_bins[row] * _DURATION_RESOLUTION)
        row_count, other_fraction, level_scale = self._row_counts[row], self._other_fractions[row, end], 1.0
        event_count, aligned_probability = self._get_burst_process(duration, row_count)
        if row_count > 1:  # the faster process must have as many bursts as the rows that were merged
            row_events = max(duration / row_count / self.process.mode_time, 1e-3)
            _, held, returned = _compute_probabilities(row_events, other_fraction, self.process.aligned_probability)
            burst_count = row_count * np.log(returned / max(held, 1e-300))
            level_scale = float(np.clip(burst_count / (event_count * other_fraction), 1e-6, 1))
        other_fraction *= level_scale
        any_event, held, returned = _compute_probabilities(event_count, other_fraction, aligned_probability)
        return level_scale, float(any_event * (1 - other_fraction) / max(returned - held, 1e-15))


def _compute_probabilities(
    event_count: np.ndarray | float, other_fraction: np.ndarray | float, aligned_probability: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the probabilities of any event in an interval, of no change of level, and of ending at the start's level.

    Each event draws a different level with probability `other_fraction`.
    """
    any_event = -np.expm1(-(1 + aligned_probability) * event_count)
    held = np.exp(-event_count * other_fraction) * (1 + np.expm1(-aligned_probability * event_count) * other_fraction)
    return any_event, held, 1 - any_event * other_fraction


def _combine_segments(
    kernel: IntervalKernel, start_load: np.ndarray, inner_mean: np.ndarray, inner_square: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs' mean and covariance, from the segments' loads relative to that of the end segment."""
    mean = start_load * kernel.start + inner_mean * kernel.inner
    cross = np.outer(start_load, inner_mean) * kernel.start_inner
    square = np.outer(start_load, start_load) * kernel.start_start + cross + cross.T
    square += inner_square * kernel.inner_same + np.outer(inner_mean, inner_mean) * kernel.inner_distinct
    return mean, square - np.outer(mean, mean)
