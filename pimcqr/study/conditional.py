"""Conditional distributions: a parameter whose distribution depends on the values that choice parameters take."""

from collections.abc import Iterator, Mapping

import numpy as np

from pimcqr.arrays import Array, get_namespace
from pimcqr.study.distributions import Distribution, Variable
from pimcqr.study.marginal import Marginal
from pimcqr.study.section import Faults

_CHECK_SAMPLE_COUNT = 4096
_NOMINAL_TOLERANCE = 0.25  # standard deviations between the nominal value and the mean of the samples


def resolve_distribution(variable: Variable, values: Mapping[str, float]) -> Variable:
    """Return the unconditional distribution of `variable` given the `values` of the parameters that it depends on."""
    entries = (
        entry
        for entry in variable.conditional or ()
        if all(values.get(name) == value for name, value in entry.when.items())
    )
    distribution = next(entries, variable)
    return Variable(**{key: getattr(distribution, key) for key in Distribution.model_fields})


def apply_conditional_distributions(parameters: Mapping[str, Variable], scores: Array, values: Array) -> None:
    """Replace, in place, each of the `values` `[n, parameters]` to which a `conditional` entry applies.

    `scores` are the standard normals from which `values` were drawn.
    """
    xp = get_namespace(values)
    indices = {name: index for index, name in enumerate(parameters)}
    # A choice depends only on earlier choices, and any other parameter on any choice.
    for name in sorted(parameters, key=lambda name: parameters[name].distribution != "choice"):
        for entry in reversed(parameters[name].conditional or ()):  # the first entry that matches takes precedence
            matches = xp.all(xp.stack([values[:, indices[key]] == value for key, value in entry.when.items()]), axis=0)
            values[matches, indices[name]] = Marginal(entry)(scores[matches, indices[name]])


def validate_conditional_distributions(
    conditions: Mapping[str, Variable], parameters: Mapping[str, Variable]
) -> Faults:
    """Yield the key and the message of each `conditional` entry that cannot be applied."""
    for name, variable in conditions.items():
        if variable.conditional:
            yield f"conditions.{name}.conditional", "applies only to parameters. Remove it, and use `correlations`."
    for name, variable in parameters.items():
        for index, entry in enumerate(variable.conditional or ()):
            key = f"parameters.{name}.conditional.{index}"
            try:
                Marginal(entry)
            except ValueError as error:
                yield key, str(error)
            for choice_name, value in entry.when.items():
                if message := _check_dependency(parameters, name, choice_name, value):
                    yield f"{key}.when.{choice_name}", message


def _check_dependency(parameters: Mapping[str, Variable], name: str, choice_name: str, value: float) -> str | None:
    choice, names = parameters.get(choice_name), list(parameters)
    if choice is None or choice.distribution not in ("choice", "constant"):
        return f"is not a `choice` or `constant` parameter. Name one, or remove the `conditional` of {name}."
    if choice.distribution == "constant":
        return None
    if value not in (choice.values or ()):
        return f"is {value:g}, which is not among the `values` of {choice_name}. Correct it, or remove the entry."
    if parameters[name].distribution == "choice" and names.index(choice_name) >= names.index(name):
        return f"must be declared before the choice {name}, which depends on it. Reorder the parameters."
    return None


def find_stale_nominal_values(parameters: Mapping[str, Variable]) -> Iterator[str]:
    """Yield a warning for each parameter whose own mean disagrees with its `conditional` entries, as after an edit."""
    marginals = [Marginal(variable) for variable in parameters.values()]
    scores = np.random.default_rng(0).standard_normal((_CHECK_SAMPLE_COUNT, len(parameters)))
    values = np.column_stack([marginal(column) for marginal, column in zip(marginals, scores.T, strict=True)])
    apply_conditional_distributions(parameters, scores, values)
    for (name, variable), marginal, samples in zip(parameters.items(), marginals, values.T, strict=True):
        mean, variance = marginal.moments
        tolerance = _NOMINAL_TOLERANCE * np.sqrt(max(variance, samples.var()))
        if variable.conditional and abs(samples.mean() - mean) > tolerance:
            yield (
                f"parameters.{name}: has a nominal value of {mean:.4g}, but its samples follow `conditional`, and have "
                f"a mean of {samples.mean():.4g}. Make the two agree, or remove `conditional`."
            )
