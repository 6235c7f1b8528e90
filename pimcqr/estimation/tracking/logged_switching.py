"""The unknown switching times of a log that parameters are fitted to, as errors that the fit allows for."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pimcqr.estimation.gaussian import covariance_root
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.interval_posterior import IntervalPosterior
from pimcqr.estimation.tracking.intervals import IntervalModel, SwitchingProcess
from pimcqr.estimation.tracking.log import STEP_FRACTION, TimedLog
from pimcqr.estimation.tracking.tracker import Tracker
from pimcqr.estimation.tracking.usage import Usage
from pimcqr.physics import ThermalBoard
from pimcqr.study import Study

_MIN_STEP_COUNT, _MAX_STEP_COUNT = 500, 4000  # of the thinned log, which needs four for each switch
_MIN_ODDS = 0.02  # of a hypothesis that is kept, against the likeliest of its interval
_MIN_ERROR = 0.003  # K at some reading, for a pattern to be kept
_MAX_PATTERN_COUNT = 300


@dataclass(frozen=True, eq=False)
class LoggedSwitching:
    """A thinned log, with the probabilities of its intervals' hypotheses. They serve any estimate of the parameters."""

    log: TimedLog
    process: SwitchingProcess
    probabilities: np.ndarray  # as in `IntervalPosterior`

    @classmethod
    def from_log(cls, study: Study, board: ThermalBoard, log: TimedLog) -> "LoggedSwitching":
        """The smoother weighs the hypotheses by the readings."""
        switch_count = len(log.find_switches(STEP_FRACTION * Usage.of(study).sizes(log)))
        log = log.thinned(int(np.clip(4 * switch_count, _MIN_STEP_COUNT, _MAX_STEP_COUNT)))
        tracker = Tracker(study, board, log)
        probabilities = np.vstack([tracked.found.intervals.probabilities[tracked.own] for tracked in tracker])
        # The fit is Gaussian, so it would spread an improbable but large error over every interval as noise.
        probabilities[probabilities < _MIN_ODDS * probabilities.max(axis=(1, 2, 3), keepdims=True)] = 0
        return cls(log, tracker.habits.switching, probabilities / probabilities.sum(axis=(1, 2, 3), keepdims=True))

    def build_posterior(self, model: BoardInTime) -> IntervalPosterior:
        return IntervalPosterior(IntervalModel(model, self.log, self.process), self.probabilities, 0.0)


def compute_error_patterns(intervals: IntervalPosterior, averages: np.ndarray) -> np.ndarray:
    """Return `[sensors, bins, patterns]` in K: a root of the covariance that the switching times cause in the bins.

    `averages` is `[sensors, bins, rows]`: the weight of each of the log's rows in each bin's mean reading.
    """
    model, loads, rank = intervals.prior.model, intervals.loads, intervals.prior.model.network.rank
    probes = (model.modal[1] @ model.sensors.basis[-rank:]).T[:, None]
    # Either all the switches are at rows or none is, so the expected delay may be wrong for the whole log.
    aligned_probability = intervals.prior.process.aligned_probability
    delay_sd = np.sqrt(aligned_probability / (1 - aligned_probability)) if 0.1 < aligned_probability < 0.9 else 0.0
    biases = loads.bias_loadings.reshape(len(loads.means), -1, loads.means.shape[1])
    biases = np.concatenate([biases, delay_sd * loads.corrections[:, None]], axis=1)[..., :rank]
    sensitivities = np.zeros((*averages.shape[:2], rank))  # of each bin's mean to y at the current row
    shared = np.zeros((averages.shape[0] * averages.shape[1], biases.shape[1]))
    blocks = [shared[:, :0]]
    for row in range(len(loads.means) - 1, 0, -1):
        sensitivities += averages[..., row, None] * probes
        flat = sensitivities.reshape(len(shared), rank)
        shared += flat @ biases[row].T
        patterns = flat @ covariance_root(loads.covariances[row, :rank, :rank])
        blocks.append(patterns[:, np.abs(patterns).max(axis=0) > _MIN_ERROR])
        if sum(block.shape[1] for block in blocks) > 4 * _MAX_PATTERN_COUNT:
            blocks = [_compress_patterns(np.hstack(blocks))]
        sensitivities *= 1 - intervals.gains[row, :rank]
    return _compress_patterns(np.hstack([shared, *blocks])).reshape(*averages.shape[:2], -1)


def _compress_patterns(patterns: np.ndarray) -> np.ndarray:
    """Return the principal components of the columns of `patterns`, without those that are negligible."""
    principal = patterns @ linalg.eigh(patterns.T @ patterns)[1][:, ::-1][:, :_MAX_PATTERN_COUNT]
    return principal[:, np.abs(principal).max(axis=0) > _MIN_ERROR]
