"""The power levels that a board may take between two rows of a log: those of its study, and those of the log."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pimcqr.estimation.tracking.log import STEP_FRACTION, TimedLog
from pimcqr.estimation.tracking.usage import Usage
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal
from pimcqr.study.timeline import modes_of, powers_of, times_of

_MAX_LEVEL_COUNT = 400  # from the study, and from the log
_TIMELINE_LOG_SD = 1.0  # of a log's mode time about the timeline's


@dataclass(frozen=True, eq=False)
class PowerLevels:
    powers: np.ndarray  # [levels, components] in W
    modes: np.ndarray  # [levels]: indices into the study's modes
    weights: np.ndarray  # [levels]: fractions of the time
    timeline_mode_time: float | None  # s between draws of a level, which gives as many switches as the timeline has

    @classmethod
    def from_log(cls, study: Study, usage: Usage, log: TimedLog) -> "PowerLevels":
        """The study and the log have equal weight, since either may have levels that the other lacks."""
        powers, modes, weights = usage.means, np.arange(len(usage.shares)), usage.shares
        mode_time = None
        if study.timeline:
            powers, modes, weights, mode_time = _read_timeline(study, usage, usage.sizes(log))
        sample = log[_sample_by_weight(log.durations)]
        mode_probabilities = usage.compute_mode_probabilities(sample.row_modes, sample.row_powers)
        rows, log_modes = np.nonzero(mode_probabilities > 1e-3 * mode_probabilities.max(axis=1, keepdims=True))
        log_powers = np.where(np.isnan(sample.row_powers[rows]), usage.means[log_modes], sample.row_powers[rows])
        log_weights = mode_probabilities[rows, log_modes]
        weights = np.append(weights / weights.sum(), log_weights / log_weights.sum()) / 2
        levels = _merge_duplicates(np.vstack([powers, log_powers]), np.append(modes, log_modes), weights)
        return cls(*levels, mode_time)

    def compute_log_prior(self, mode_times: np.ndarray | float) -> np.ndarray | float:
        """Return the log density of `mode_times` (s), but for a constant. It is flat if there is no timeline."""
        if self.timeline_mode_time is None:
            return 0.0
        return -((np.log(mode_times / self.timeline_mode_time) / _TIMELINE_LOG_SD) ** 2) / 2

    def find_different(self, logged_powers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return `[rows, levels]`: whether a level differs from a row's `logged_powers`, which are NaN if unknown."""
        is_different = np.zeros((len(logged_powers), len(self.weights)), bool)
        for component in np.flatnonzero(np.isfinite(logged_powers).any(axis=0)):
            differences = logged_powers[:, [component]] - self.powers[:, component]
            is_different |= np.abs(differences) > STEP_FRACTION * sizes[component]
        return is_different


def _read_timeline(
    study: Study, usage: Usage, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """Return the fields of `PowerLevels` for the study's timeline alone."""
    durations, row_powers = np.diff(times_of(study)), powers_of(study)[:-1]
    row_powers = np.where(np.isnan(row_powers), [Marginal(each).moments[0] for each in study.components], row_powers)
    mode_indices = {name: index for index, name in enumerate(study.modes)}
    row_modes = np.array([mode_indices.get(name or "", usage.shares.argmax()) for name in modes_of(study)[:-1]])
    powers, modes, weights = _merge_duplicates(row_powers, row_modes, durations / durations.sum())
    if len(weights) > _MAX_LEVEL_COUNT:
        indices = _sample_by_weight(weights)
        powers, modes, weights = _merge_duplicates(
            powers[indices], modes[indices], np.full(len(indices), 1 / len(indices))
        )
    thresholds = STEP_FRACTION * sizes + 1e-300
    is_step = (np.abs(row_powers - np.roll(row_powers, 1, axis=0)) > thresholds).any(axis=1)
    switch_count = (is_step | (row_modes != np.roll(row_modes, 1))).sum()
    is_different = (cdist(powers / thresholds, powers / thresholds, "chebyshev") > 1) | (modes[:, None] != modes)
    switch_probability = weights @ is_different @ weights
    if not switch_count or not switch_probability:
        return powers, modes, weights, None
    return powers, modes, weights, float(durations.sum() * switch_probability / switch_count)


def _sample_by_weight(weights: np.ndarray) -> np.ndarray:
    """Return `_MAX_LEVEL_COUNT` indices. Their spacing is irregular, so that a periodic sequence is not aliased."""
    fractions = (np.arange(_MAX_LEVEL_COUNT) + np.random.default_rng(0).random(_MAX_LEVEL_COUNT)) / _MAX_LEVEL_COUNT
    return np.searchsorted(np.cumsum(weights), fractions * weights.sum()).clip(max=len(weights) - 1)


def _merge_duplicates(
    powers: np.ndarray, modes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    levels, indices = np.unique(np.column_stack([powers, modes]), axis=0, return_inverse=True)
    return levels[:, :-1], levels[:, -1].astype(int), np.bincount(indices, weights)
