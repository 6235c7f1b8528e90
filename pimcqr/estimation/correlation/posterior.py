"""The parameters' posterior, by importance sampling from the Laplace approximation and then from its own result."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from pimcqr.estimation.correlation.least_squares import Fit

_ROUNDS = (256, 256, 2048)  # samples; all but the last only adapt the proposal
_MOST_STATES = 8  # beyond which there are fewer samples, to bound the time
_WIDER = 1.25  # than the posterior, so that the weights stay bounded in its tails
_LEAST_EFFECTIVE = 50  # samples, below which the weights say less than the Laplace approximation does


@dataclass(frozen=True)
class ParameterSamples:
    normals: np.ndarray  # [samples, P]
    weights: np.ndarray  # [samples], adding to 1
    is_laplace: bool = False  # because importance sampling failed
    log_evidence: float = 0.0  # of the readings, up to a constant that depends only on their number

    @classmethod
    def unweighted(cls, normals: np.ndarray, is_laplace: bool = False) -> "ParameterSamples":
        return cls(normals, np.full(len(normals), 1 / len(normals)), is_laplace)

    @property
    def effective_samples(self) -> float:
        return float(1 / (self.weights**2).sum())

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Of `values` `[samples, k]`, as `[levels, k]`."""
        return np.quantile(values, levels, axis=0, weights=self.weights, method="inverted_cdf")

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of `values` `[samples, k]`."""
        mean = self.weights @ values
        centred = values - mean
        return mean, centred.T * self.weights @ centred


def normals(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normals that are spread more evenly than random ones. `count` is a power of 2."""
    return ndtri(qmc.Sobol(dimensions, rng=rng).random(count).clip(1e-9, 1 - 1e-9))


def sample(fit: Fit, rng: np.random.Generator) -> ParameterSamples:
    """A sample of θ is weighted with b and u integrated out, in which the model is nearly linear."""
    count = fit.campaign.parameters
    laplace = np.linalg.inv(fit.precision)[:count, :count]
    mean, covariance = fit.parameters, laplace
    fewer = 2 ** min(2, max(0, int(np.ceil(np.log2(len(fit.own) / _MOST_STATES)))))
    for size in _ROUNDS:
        drawn = normals(max(size // fewer, _ROUNDS[0]), count, rng)
        proposal_factor = _WIDER * np.linalg.cholesky(covariance)
        parameters = mean + drawn @ proposal_factor.T
        logs = np.nan_to_num((drawn**2).sum(axis=1) / 2 + _log_density(fit, parameters), nan=-np.inf)
        weights = np.exp(logs - logs.max())
        found = ParameterSamples(parameters, weights / weights.sum())
        trust = found.effective_samples / (found.effective_samples + 3 * count)
        new_mean, new_covariance = found.moments(parameters)
        mean, covariance = mean + trust * (new_mean - mean), covariance + trust * (new_covariance - covariance)
    if found.effective_samples >= _LEAST_EFFECTIVE:
        log_integral = logsumexp(logs) - np.log(len(logs)) + np.log(np.diag(proposal_factor)).sum()
        return replace(found, log_evidence=float(log_integral + fit.compute_log_normalizer()))
    laplace_samples = ParameterSamples.unweighted(fit.parameters + drawn @ np.linalg.cholesky(laplace).T, True)
    return replace(laplace_samples, log_evidence=fit.log_evidence() + fit.compute_centring_correction())


def _log_density(fit: Fit, parameters: np.ndarray) -> np.ndarray:
    campaign, count = fit.campaign, fit.campaign.parameters
    moved = parameters - fit.parameters
    biases = -np.linalg.solve(fit.precision[count:, count:], fit.precision[count:, :count] @ moved.T).T
    change = np.hstack([moved, biases])
    shared, own = fit.shared + change, fit.own - np.einsum("slg,ng->nsl", fit.coupling, change)
    if campaign.unlogged:
        more, own_more, _ = fit.step(campaign.outputs(parameters, own), shared, own, held=True)
        shared, own = shared + more, own + own_more
    return -fit.step(campaign.outputs(parameters, own), shared, own, held=True)[2] / 2
