"""The intervals' hypotheses weighted by the readings, as the Gaussian loads that the smoother takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pimcqr.estimation.surprises.weighing import PLAUSIBLE
from pimcqr.estimation.tracking.intervals import BIAS_COUNT, HELD, SWITCHED, IntervalModel, SwitchingProcess

_ALIGNED_PROBABILITIES = np.array([0.02, 0.5, 0.98])
_ALIGNMENT_PRIOR = np.array([0.45, 0.1, 0.45])  # most logs have all their switches at rows, or none
_MODE_TIME_RATIO = 1.3  # between the values that are tried
MODE_TIME_RANGE = 30.0  # below the row interval, and above the log's length


class IntervalLoads(NamedTuple):
    """The outputs' response to the powers of each interval."""

    means: np.ndarray  # [rows, outputs]
    corrections: np.ndarray  # [rows, outputs]: `means`, less the response to the start's powers if they were held
    covariances: np.ndarray  # [rows, outputs, outputs]: of all but the choice among modes that last the interval
    start_gains: np.ndarray  # [rows, start, outputs]: the expected response to 1 W, in each mode's start segment
    end_gains: np.ndarray  # [rows, end, outputs]
    lasting_probabilities: np.ndarray  # [rows, start]: that the mode lasts the whole interval
    bias_loadings: np.ndarray  # [rows, bias, components, outputs]


def propagate_disturbances(disturbances: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return `[rows, rank]`: the response of y to `disturbances`, each of which is added to y at its row."""
    responses = disturbances.copy()
    for row in range(1, len(responses)):
        responses[row] += (1 - gains[row]) * responses[row - 1]
    return responses


@dataclass(frozen=True, eq=False)
class IntervalPosterior:
    prior: IntervalModel
    probabilities: np.ndarray  # [rows, start, end, hypothesis]
    log_evidence: float  # of the readings and the logged switches, but for a constant

    @cached_property
    def start_mode_probabilities(self) -> np.ndarray:
        """`[rows, modes]`: at the row before."""
        log = self.prior.log
        return self._get_mode_probabilities(self.probabilities.sum(axis=(2, 3)), log.modes, log.powers)

    @cached_property
    def row_mode_probabilities(self) -> np.ndarray:
        log = self.prior.log
        return self._get_mode_probabilities(self.probabilities.sum(axis=(1, 3)), log.row_modes, log.row_powers)

    @cached_property
    def hidden_burst_probabilities(self) -> np.ndarray:
        """`[rows]`, with 0 where a burst is not plausible."""
        probabilities = (self.probabilities[..., SWITCHED] * ~self.prior.is_changed).sum(axis=(1, 2))
        return np.where(probabilities > PLAUSIBLE, probabilities, 0)

    @cached_property
    def gains(self) -> np.ndarray:
        """`[rows, outputs]`: the response to a load that is constant over the interval."""
        time_constants, durations = self.prior.model.modal[0], self.prior.log.durations
        gains = np.ones((len(durations), self.prior.per_watt.shape[1]))
        gains[1:, : len(time_constants)] = -np.expm1(-durations[1:, None] / np.maximum(time_constants, 1e-9))
        return gains

    @cached_property
    def loads(self) -> IntervalLoads:
        prior, log, probabilities = self.prior, self.prior.log, self.probabilities
        rows, candidate_count, output_count = *probabilities.shape[:2], prior.per_watt.shape[1]
        gains = self.gains
        is_lasting = np.zeros(probabilities.shape, bool)
        is_lasting[..., HELD] = ~prior.is_changed
        lasting_probabilities = (probabilities * is_lasting).sum(axis=(2, 3))
        held_powers = np.where(
            np.isnan(log.powers[:, None]), prior.model.usage.means[prior.start_modes], log.powers[:, None]
        )
        held_loads = gains[:, None] * (held_powers @ prior.per_watt)
        means, covariances = np.zeros((rows, output_count)), np.zeros((rows, output_count, output_count))
        start_gains = probabilities.sum(axis=(2, 3))[..., None] * gains[:, None]
        end_gains = np.zeros((rows, candidate_count, output_count))
        bias_loadings = np.zeros((rows, BIAS_COUNT, *prior.per_watt.shape))
        for row, weights in enumerate(probabilities):
            moments = prior.get_moments(row)
            loads = held_loads[row, :, None, None] + moments.means
            lasting_weights = weights[is_lasting[row]]
            # The state's `doubts` carry the differences among lasting modes, since those persist from row to row.
            loads[is_lasting[row]] = lasting_weights @ loads[is_lasting[row]] / (lasting_weights.sum() + 1e-300)
            loads, flat_weights = loads.reshape(-1, output_count), weights.ravel()
            means[row] = flat_weights @ loads
            deviations = loads - means[row]
            within = flat_weights @ moments.covariances.reshape(len(flat_weights), -1)
            covariances[row] = within.reshape(output_count, -1) + deviations.T * flat_weights @ deviations
            transferred = (weights[..., None] * moments.end_gains).sum(axis=2)
            start_gains[row] -= transferred.sum(axis=1)
            end_gains[row] = transferred.sum(axis=0)
            bias_loadings[row] = np.tensordot(weights, moments.bias_loadings, 3)
        corrections = means - np.einsum("ts,tso->to", probabilities.sum(axis=(2, 3)), held_loads)
        return IntervalLoads(
            means, corrections, covariances, start_gains, end_gains, lasting_probabilities, bias_loadings
        )

    def estimate_process(self) -> SwitchingProcess:
        """Return the process under which these probabilities are likeliest: a step of expectation-maximisation.

        The modes are its missing data. The hypotheses are summed over, by the likelihoods that they had.
        """
        prior, log, process = self.prior, self.prior.log, self.prior.process
        pair_probabilities, priors = self.probabilities.sum(axis=3), prior.compute_priors(process)
        is_counted = pair_probabilities > 1e-9
        is_counted[0] = False
        weights, is_changed = pair_probabilities[is_counted], prior.is_changed[is_counted]
        likelihoods = self.probabilities[is_counted] / (priors[is_counted] + 1e-300)
        likelihoods /= likelihoods.max(axis=1, keepdims=True)

        alignments = np.array([_ALIGNED_PROBABILITIES, 1 - _ALIGNED_PROBABILITIES])
        evidence = weights[is_changed] @ np.log(likelihoods[is_changed] @ alignments)
        aligned_probability = softmax(evidence + np.log(_ALIGNMENT_PRIOR)) @ _ALIGNED_PROBABILITIES
        process = replace(process, aligned_probability=float(aligned_probability))

        shortest, longest = log.spacing / MODE_TIME_RANGE, np.ptp(log.times) * MODE_TIME_RANGE
        mode_times = np.exp(np.arange(np.log(shortest), np.log(longest), np.log(_MODE_TIME_RATIO)))
        evidence = np.zeros(len(mode_times))
        for index, mode_time in enumerate(mode_times):
            priors = prior.compute_priors(replace(process, mode_time=mode_time))[is_counted]
            evidence[index] = weights @ np.log((likelihoods * priors).sum(axis=1) + 1e-300)
        evidence += prior.model.levels.compute_log_prior(mode_times)
        return replace(process, mode_time=float(np.exp(softmax(evidence) @ np.log(mode_times))))

    def _get_mode_probabilities(self, estimated: np.ndarray, modes: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return (
            estimated
            if self.prior.estimates_modes
            else self.prior.model.usage.compute_mode_probabilities(modes, powers)
        )
