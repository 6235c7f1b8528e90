"""Parameters as a study describes them, marginals and a Gaussian copula, and the way to and from standard normals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.special import ndtr
from scipy.stats import truncnorm

from pimcqr.estimation.correlation.posterior import ParameterSamples
from pimcqr.estimation.gaussian import symmetric_root
from pimcqr.study import Study, schema
from pimcqr.study.distributions import Variable
from pimcqr.study.marginal import FARTHEST, Marginal

_SCORES = np.linspace(-2.2, 2.2, 23)  # at which quantiles are matched
_LEVELS, _SPAN = ndtr(_SCORES), float(np.ptp(_SCORES))
_GRID = np.linspace(-FARTHEST, FARTHEST, 2001)
_UNCHANGED = 0.06  # of an sd: a prior whose quantiles are this near the posterior's is kept as it is
_MEAN_TOLERANCE = 0.02  # of an sd, by which truncation may move a mean
_DIGITS = 6


@dataclass(frozen=True)
class Parameters:
    variables: dict[str, Variable]
    correlations: np.ndarray  # [P, P], of their normal scores

    @cached_property
    def _marginals(self) -> list[Marginal]:
        return [Marginal(variable) for variable in self.variables.values()]

    @cached_property
    def root(self) -> np.ndarray:
        """Normal scores are `normals @ root`."""
        return symmetric_root(self.correlations)

    @property
    def means(self) -> np.ndarray:
        return np.array([marginal.moments[0] for marginal in self._marginals])

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """Each parameter at these normal scores, `[scores, P]`."""
        return np.reshape([marginal(scores) for marginal in self._marginals], (-1, len(scores))).T

    def values(self, normals: np.ndarray) -> np.ndarray:
        """From independent standard normals, `[n, P]`."""
        values = (normals @ self.root).clip(-FARTHEST, FARTHEST)
        for index, marginal in enumerate(self._marginals):
            values[:, index] = marginal(values[:, index])
        return values

    def scores(self, values: np.ndarray) -> np.ndarray:
        """How many standard deviations of its own normal each value lies from its median, `[n, P]`; 0 if constant."""
        scores = np.zeros(values.shape)
        for index, quantiles in enumerate(self.quantiles(_GRID).T):
            if np.ptp(quantiles):
                scores[:, index] = np.interp(values[:, index], quantiles, _GRID)
        return scores

    def normals(self, values: np.ndarray) -> np.ndarray:
        return self.scores(values) @ np.linalg.pinv(self.root, 1e-6)

    def with_constants(self, values: Mapping[str, float]) -> Parameters:
        """Return these parameters followed by a constant for each of `values`. A constant's normal has no effect."""
        constants = {name: Variable(distribution="constant", mean=value) for name, value in values.items()}
        return Parameters(self.variables | constants, block_diag(self.correlations, np.eye(len(constants))))

    def updated(self, posterior: ParameterSamples) -> Parameters:
        """The nearest to the posterior that a study can say."""
        values = self.values(posterior.normals)
        columns = zip(self.variables.items(), values.T, strict=True)
        variables = {name: fit_marginal(prior, posterior, column) for (name, prior), column in columns}
        return Parameters(
            variables, fit_correlations(posterior, Parameters(variables, self.correlations).scores(values))
        )


def with_parameters(
    study: Study, parameters: Parameters, log: str, choices: Mapping[str, Variable] | None = None
) -> Study:
    """Return `study` with the fitted `parameters` and `choices`. Only correlations among other names are kept."""
    fitted = {**parameters.variables, **(choices or {})}
    names, correlations = list(parameters.variables), []
    for declared in study.correlations:
        unfitted = tuple(name for name in declared.between if name not in fitted)
        if len(unfitted) > 1:
            correlations.append(declared.model_copy(update={"between": unfitted}))
    correlations += [
        schema.Correlation(between=(names[i], names[j]), coefficient=parameters.correlations[i, j])
        for i, j in combinations(range(len(names)), 2)
    ]
    changes = {"parameters": study.parameters | fitted, "correlations": tuple(correlations)}
    return study.model_copy(update=changes | {"correlated_with": log[-200:]})


def fit_correlations(samples: ParameterSamples, scores: np.ndarray) -> np.ndarray:
    """Return the correlation matrix of the normal `scores` `[samples, P]`, rounded as a study writes it."""
    covariance = samples.moments(scores)[1]
    sds, identity = np.sqrt(np.diag(covariance)), np.eye(len(covariance))
    # Shrunk by more than the rounding, so that the matrix stays one that a distribution can have.
    shrunk = identity + (covariance / np.outer(sds, sds) - identity) * (1 - len(sds) * 10.0**-_DIGITS)
    return shrunk.round(_DIGITS)


def fit_marginal(prior: Variable, samples: ParameterSamples, values: np.ndarray) -> Variable:
    """Return the distribution whose quantiles best match those of `values` `[samples]`, within the range of `prior`."""
    quantiles = samples.quantiles(values[:, None], _LEVELS)[:, 0]
    return _nearest(prior, quantiles) if np.ptp(quantiles) else Variable(distribution="constant", mean=quantiles[0])


def match_moments(priors: Sequence[Variable], samples: ParameterSamples, values: np.ndarray) -> Variable:
    """Return a distribution with the mean and about the sd of `values` `[samples]`, within the range of `priors`."""
    (mean,), ((variance,),) = samples.moments(values[:, None])
    spans, sd = np.array([Marginal(prior).span() for prior in priors]), np.sqrt(variance)
    low, high = spans.min(), spans.max()
    keys = {"mean": mean, "sd": sd, "truncate_low": low, "truncate_high": high}
    family = "lognormal" if low >= 0 else "normal"
    variable = Variable.model_validate({"distribution": family} | {key: _rounded(x) for key, x in keys.items()})
    if abs(Marginal(variable).moments[0] - mean) <= _MEAN_TOLERANCE * sd:
        return variable
    half_width = min(np.sqrt(3) * sd, mean - low, high - mean)
    return Variable(distribution="uniform", low=_rounded(mean - half_width), high=_rounded(mean + half_width))


def _nearest(prior: Variable, quantiles: np.ndarray) -> Variable:
    """A normal or a lognormal distribution, which allows no value that the prior rules out."""

    def distance(variable: Variable) -> float:
        found = Marginal(variable)(_SCORES)
        return float(np.sqrt(np.mean((found - quantiles) ** 2)) / np.ptp(quantiles) * _SPAN)

    if distance(prior) < _UNCHANGED:
        return prior
    low, high = Marginal(prior).span()
    families = [True, False] if low >= 0 else [False]
    return min((_fitted(quantiles, low, high, logarithmic) for logarithmic in families), key=distance)


def _fitted(quantiles: np.ndarray, low: float, high: float, logarithmic: bool) -> Variable:
    targets, ends = (np.log(np.maximum(x, 1e-300)) if logarithmic else np.array(x) for x in (quantiles, [low, high]))
    middle, spread = np.median(targets), np.ptp(targets) / _SPAN

    def moments(x: np.ndarray) -> tuple[float, float]:
        sd = spread * np.exp(x[1])
        return np.clip(middle + spread * x[0], ends[0] - 4 * sd, ends[1] + 4 * sd), sd

    def residuals(x: np.ndarray) -> np.ndarray:
        mean, sd = moments(x)
        return (truncnorm.ppf(_LEVELS, *((ends - mean) / sd), mean, sd) - targets) / spread

    mean, sd = moments(least_squares(residuals, [0, 0], bounds=([-50, -1], [50, 2]), ftol=1e-3).x)
    within_reach = np.abs(ends - mean) < (FARTHEST + 0.1) * sd
    cuts = {
        key: _rounded(end)
        for key, end, near in zip(("truncate_low", "truncate_high"), (low, high), within_reach, strict=True)
        if near
    }
    if logarithmic:
        mean = np.exp(mean + sd**2 / 2)
        sd = mean * np.sqrt(np.expm1(sd**2))
    family = "lognormal" if logarithmic else "normal"
    return Variable.model_validate({"distribution": family, "mean": _rounded(mean), "sd": _rounded(sd), **cuts})


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
