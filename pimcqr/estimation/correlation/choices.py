"""The prior of a study with `choice` parameters, as one hypothesis for each combination of their values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import ndtr, ndtri

from pimcqr.errors import InputError
from pimcqr.estimation.correlation.marginals import Parameters
from pimcqr.estimation.correlation.posterior import ParameterSamples, normals
from pimcqr.listing import listed
from pimcqr.study import Study
from pimcqr.study.conditional import resolve_distribution
from pimcqr.study.copula import correlation_matrix
from pimcqr.study.distributions import Variable
from pimcqr.study.marginal import FARTHEST, Marginal

_COPULA_SAMPLE_COUNT = 4096
_JITTER = 1e-8  # gives a correlation matrix with coefficients of ±1 a Cholesky factor


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One combination of the choices' values. A study without choices has a single, empty one."""

    values: dict[str, float]
    probability: float  # before the test
    continuous_prior: Parameters  # conditional on `values`

    @property
    def prior(self) -> Parameters:
        """The continuous parameters, and then each choice as a constant."""
        return self.continuous_prior.with_constants(self.values)


def get_choices(study: Study) -> dict[str, Variable]:
    """Return the `choice` parameters that can take more than one value."""
    return {
        name: variable
        for name, variable in study.parameters.items()
        if variable.values and (variable.conditional or len(get_value_probabilities(variable)) > 1)
    }


def get_value_probabilities(choice: Variable) -> dict[float, float]:
    """Return the probability of each distinct value that `choice` can take, in ascending order of value."""
    values = np.array(choice.values)
    weights = np.array(choice.weights or np.ones(len(values)))
    return {value: weights[values == value].sum() / weights.sum() for value in np.unique(values[weights > 0]).tolist()}


def build_nominal_hypothesis(study: Study, prior: Parameters) -> Hypothesis:
    """Return the hypothesis with each choice at its mean, which describes the model before the fit."""
    return Hypothesis({name: Marginal(choice).moments[0] for name, choice in get_choices(study).items()}, 1.0, prior)


def enumerate_hypotheses(study: Study, prior: Parameters, max_count: int) -> list[Hypothesis]:
    """Return each possible combination of the choices' values. `prior` has the continuous parameters.

    Raises:
        InputError: There are more than `max_count` combinations.
    """
    choices = get_choices(study)
    fixed_values = {
        name: Marginal(variable).span()[0]
        for name, variable in study.parameters.items()
        if name not in choices and name not in prior.variables
    }
    combinations = list(islice(_enumerate_values(list(choices.items()), fixed_values), max_count + 1))
    if len(combinations) > max_count:
        raise InputError(
            f"parameters: the choices {listed(choices)} have more than {max_count} combinations of values, which is "
            "the limit for this log. Make some of them `constant`, or give them a continuous distribution."
        )
    coupled_names, coupled_matrix = correlation_matrix(study)
    names = [*choices, *prior.variables]
    selection = np.array([[name == other for other in coupled_names] for name in names], float)
    correlations = selection @ coupled_matrix @ selection.T
    np.fill_diagonal(correlations, 1)
    hypotheses = []
    for values in combinations:
        bounds = [_get_cdf_bounds(resolve_distribution(choices[name], values), values[name]) for name in choices]
        variables = {name: resolve_distribution(variable, values) for name, variable in prior.variables.items()}
        probability, continuous_prior = _condition_copula(
            Parameters(variables, prior.correlations), correlations, bounds
        )
        if probability > 0:
            hypotheses.append(Hypothesis({name: values[name] for name in choices}, probability, continuous_prior))
    return hypotheses


def _enumerate_values(choices: list[tuple[str, Variable]], values: Mapping[str, float]) -> Iterator[dict[str, float]]:
    if not choices:
        yield dict(values)
        return
    (name, choice), *remaining = choices
    for value in get_value_probabilities(resolve_distribution(choice, values)):
        yield from _enumerate_values(remaining, {**values, name: value})


def _get_cdf_bounds(choice: Variable, value: float) -> tuple[float, float]:
    """Return the interval of the copula's uniform variable in which `choice` takes `value`."""
    probabilities = get_value_probabilities(choice)
    lower = sum(probability for other, probability in probabilities.items() if other < value)
    return lower, min(lower + probabilities[value], 1)


def _condition_copula(
    prior: Parameters, correlations: np.ndarray, bounds: list[tuple[float, float]]
) -> tuple[float, Parameters]:
    """Return the probability that the choices are within `bounds`, and the continuous `prior` given that they are.

    `correlations` are those of the choices and then of `prior`. If a choice has any, its normal is drawn from a
    truncated distribution given the earlier ones (the Geweke-Hajivassiliou-Keane simulator).
    """
    choice_count, identity = len(bounds), np.eye(len(correlations))
    if not (correlations - identity)[:choice_count].any():
        return float(np.prod([upper - lower for lower, upper in bounds])), prior
    factor = np.linalg.cholesky(correlations + _JITTER * identity)
    draws = normals(_COPULA_SAMPLE_COUNT, len(correlations), np.random.default_rng(0))
    weights = np.ones(len(draws))
    for index, interval in enumerate(bounds):
        conditional_means = draws[:, :index] @ factor[index, :index]
        lower, upper = ndtr((ndtri(interval)[:, None] - conditional_means) / factor[index, index])
        draws[:, index] = ndtri(lower + (upper - lower) * ndtr(draws[:, index])).clip(-FARTHEST, FARTHEST)
        weights *= upper - lower
    if weights.any() and correlations[:choice_count, choice_count:].any():
        scores = draws @ factor[choice_count:].T
        prior = prior.updated(ParameterSamples(scores @ np.linalg.pinv(prior.root, 1e-6), weights / weights.sum()))
    return float(weights.mean()), prior
