"""The posterior over all hypotheses, weighted by their evidence, and its description in a study's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from pimcqr.estimation.correlation.choices import Hypothesis
from pimcqr.estimation.correlation.marginals import Parameters, fit_correlations, fit_marginal, match_moments
from pimcqr.estimation.correlation.posterior import ParameterSamples
from pimcqr.study.distributions import ConditionalDistribution, Distribution, Variable

_MIN_PROBABILITY = 1e-9  # below which a hypothesis is excluded
_SHIFT_TOLERANCE = 0.1  # standard deviations by which hypotheses may differ in a parameter and share its marginal
_WEIGHT_TOLERANCE = 0.01  # relative, likewise for the weights of a choice


@dataclass(frozen=True, eq=False)
class HypothesisPosterior:
    """The result of the fit under one hypothesis."""

    hypothesis: Hypothesis
    samples: ParameterSamples  # of `hypothesis.prior`
    estimates: np.ndarray  # [states, peaks and inputs]
    estimate_sds: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        """`[samples, continuous parameters and choices]`"""
        return self.hypothesis.prior.values(self.samples.normals)


@dataclass(frozen=True, eq=False)
class MixturePosterior:
    """The posteriors of the hypotheses that the test leaves possible, in descending order of probability."""

    components: list[HypothesisPosterior]
    probabilities: np.ndarray

    @classmethod
    def from_evidence(cls, components: Sequence[HypothesisPosterior]) -> "MixturePosterior":
        """Weight each of `components` by its prior probability times its evidence."""
        probabilities = softmax(
            [np.log(each.hypothesis.probability) + each.samples.log_evidence for each in components]
        )
        order = [i for i in np.argsort(-probabilities, kind="stable") if probabilities[i] >= _MIN_PROBABILITY]
        return cls([components[index] for index in order], probabilities[order] / probabilities[order].sum())

    @cached_property
    def values(self) -> np.ndarray:
        """`[samples, continuous parameters and choices]`, over all hypotheses."""
        return np.vstack([each.values for each in self.components])

    @cached_property
    def samples(self) -> ParameterSamples:
        """The weights of `values`. Each sample's normals are those of its own hypothesis."""
        weights = [p * each.samples.weights for p, each in zip(self.probabilities, self.components, strict=True)]
        normals = np.vstack([each.samples.normals for each in self.components])
        return ParameterSamples(normals, np.concatenate(weights), self.components[0].samples.is_laplace)

    def combine_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd of the estimates over all hypotheses."""
        means = np.array([each.estimates for each in self.components])
        sds = np.array([each.estimate_sds for each in self.components])
        # Offsets from the first hypothesis keep the sd of a logged input at exactly 0.
        offsets = means - means[0]
        mean_offset = np.tensordot(self.probabilities, offsets, 1)
        variance = np.tensordot(self.probabilities, sds**2 + (offsets - mean_offset) ** 2, 1)
        return means[0] + mean_offset, np.sqrt(variance)

    def fit_continuous_parameters(self) -> Parameters:
        """Return the continuous parameters' posterior, with a `conditional` entry per hypothesis where they differ."""
        names = list(self.components[0].hypothesis.continuous_prior.variables)
        variables, scores = {}, np.empty((len(self.values), len(names)))
        for index, (name, is_dependent) in enumerate(zip(names, self._find_dependent(len(names)), strict=True)):
            priors = [each.hypothesis.continuous_prior.variables[name] for each in self.components]
            if is_dependent:
                pairs = zip(priors, self.components, strict=True)
                marginals = [fit_marginal(prior, each.samples, each.values[:, index]) for prior, each in pairs]
                entries = tuple(map(_build_entry, marginals, self._get_distinguishing_values()))
                overall = match_moments(priors, self.samples, self.values[:, index])
                variables[name] = overall.model_copy(update={"conditional": entries})
            else:
                variables[name] = fit_marginal(priors[0], self.samples, self.values[:, index])
                marginals = [variables[name]] * len(priors)
            scores[:, index] = np.concatenate(
                [
                    Parameters({name: marginal}, np.eye(1)).scores(each.values[:, [index]])[:, 0]
                    for marginal, each in zip(marginals, self.components, strict=True)
                ]
            )
        return Parameters(variables, fit_correlations(self.samples, scores))

    def fit_choices(self, choices: Mapping[str, Variable]) -> dict[str, Variable]:
        """Return `choices` with their posterior weights, conditional on the earlier ones where those matter."""
        updated, combinations = {}, self._get_distinguishing_values()
        for name, choice in choices.items():
            values = tuple(dict.fromkeys(choice.values or ()))
            indicators = np.array([[each.hypothesis.values[name] == v for v in values] for each in self.components])
            masses = self.probabilities[:, None] * indicators
            overall = _build_choice(values, masses.sum(axis=0))
            contexts = [{key: value for key, value in each.items() if key in updated} for each in combinations]
            entries = []
            for index, context in enumerate(contexts):
                if contexts.index(context) == index:
                    conditional_choice = _build_choice(
                        values, masses[[other == context for other in contexts]].sum(axis=0)
                    )
                    entries.append(_build_entry(conditional_choice, context))
            weights = np.array([entry.weights for entry in entries])
            is_independent = np.allclose(weights, np.array(overall.weights), rtol=_WEIGHT_TOLERANCE, atol=1e-6)
            updated[name] = overall if is_independent else overall.model_copy(update={"conditional": tuple(entries)})
        return updated

    def _get_distinguishing_values(self) -> list[dict[str, float]]:
        """Return each hypothesis's values of the choices in which the hypotheses differ."""
        combinations = [each.hypothesis.values for each in self.components]
        names = [name for name in combinations[0] if len({values[name] for values in combinations}) > 1]
        return [{name: values[name] for name in names} for values in combinations]

    def _find_dependent(self, parameter_count: int) -> list[bool]:
        """Return whether each continuous parameter's posterior differs between hypotheses."""
        moments = [each.samples.moments(each.values[:, :parameter_count]) for each in self.components]
        means, sds = np.array([(mean, np.sqrt(np.diag(covariance))) for mean, covariance in moments]).swapaxes(0, 1)
        # Along a ridge, a shift matters in relation to the sd that remains when the other parameters are known.
        scales = np.maximum(sds[0], np.finfo(float).tiny ** 0.25)
        correlations = moments[0][1] / np.outer(scales, scales) + 1e-6 * np.eye(parameter_count)
        partial_sds = sds[0] / np.sqrt(np.diag(np.linalg.inv(correlations)))
        is_shifted = np.ptp(means, axis=0) > _SHIFT_TOLERANCE * partial_sds
        return (is_shifted | (np.ptp(sds, axis=0) > _SHIFT_TOLERANCE * sds[0])).tolist()


def _build_choice(values: tuple[float, ...], masses: np.ndarray) -> Variable:
    weights = tuple(float(f"{weight:.6g}") for weight in masses / masses.sum())
    return Variable(distribution="choice", values=values, weights=weights)


def _build_entry(variable: Variable, when: dict[str, float]) -> ConditionalDistribution:
    return ConditionalDistribution.model_construct(
        when=when, **{key: getattr(variable, key) for key in Distribution.model_fields}
    )
