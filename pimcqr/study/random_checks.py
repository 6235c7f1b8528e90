"""Faults in what a study leaves to chance: its named quantities, modes and correlations."""

from itertools import combinations

import numpy as np

from pimcqr import units
from pimcqr.listing import listed, suggestion
from pimcqr.study.conditional import validate_conditional_distributions
from pimcqr.study.copula import correlation_matrix
from pimcqr.study.marginal import FARTHEST, Marginal
from pimcqr.study.quantities import RANGES, Quantity, quantities, span_of
from pimcqr.study.schema import Study
from pimcqr.study.section import Faults

_ROUNDED_SHARES = 2e-3  # so that three shares of 0.333 pass
_ROUNDED_COEFFICIENTS = 1e-9


def problems(study: Study) -> Faults:
    if conditional_errors := list(validate_conditional_distributions(study.conditions, study.parameters)):
        yield from conditional_errors
        return
    yield from _names(study)
    yield from _modes(study)
    yield from _correlations(study)


def _names(study: Study) -> Faults:
    taken = dict.fromkeys((component.name for component in study.components), "a component")
    for section in ("conditions", "parameters"):
        for name in getattr(study, section):
            if name in taken:
                yield f"{section}.{name}", f"is also the name of {taken[name]}. Rename one of them."
            taken[name] = f"one of the {section}"
    first: dict[str, Quantity] = {}
    for quantity in quantities(study):
        name = quantity.value
        if not isinstance(name, str):
            continue
        if name not in study.variables:
            hint = suggestion(name, [*study.variables, *study.bodies])
            yield quantity.key, f"`{name}` is not a number, nor declared under `conditions` or `parameters`. {hint}"
            continue
        other = first.setdefault(name, quantity)
        if other.kind != quantity.kind:
            yield (
                quantity.key,
                f"uses `{name}` as a {quantity.kind}, but {other.key} uses it as a {other.kind}. "
                "Declare a name for each.",
            )
        elif other is quantity:
            yield from _range(study, name, quantity)


def _range(study: Study, name: str, quantity: Quantity) -> Faults:
    least, greatest = span_of(study, quantity, FARTHEST)
    low, high = RANGES[quantity.kind]
    key = f"conditions.{name}" if name in study.conditions else f"parameters.{name}"
    given = study.variables[name]
    can_be_cut = given.can_be_truncated
    may_reach_zero = least < 1e-9 * greatest and given.distribution != "lognormal"
    if least < low or (quantity.kind == "conductivity" and may_reach_zero):
        floor = f"{units.from_kelvin(0, study.unit):g}" if quantity.kind == "temperature" else "0"
        remedy = "Add `truncate_low`, or make it lognormal." if can_be_cut else "Raise its least value."
        if quantity.kind == "temperature" and study.unit == "K":
            remedy += " If it is not in K, name its scale with the key `unit`."
        yield key, f"is used as {quantity.key}, and can be drawn down to {floor} or below. {remedy}"
    if greatest > high:
        remedy = f"Add `truncate_high: {high}`." if can_be_cut else "Lower its greatest value."
        yield key, f"is used as {quantity.key}, and can be drawn above {high}. {remedy}"


def _modes(study: Study) -> Faults:
    total = sum(mode.share or 0 for mode in study.modes.values())
    bare = [name for name, mode in study.modes.items() if mode.share is None]
    if bare and not study.timeline:
        yield f"modes.{bare[0]}.share", "is missing. Add it, or give the study a `timeline`."
    elif study.modes and not bare and abs(total - 1) > _ROUNDED_SHARES:
        yield "modes", f"the shares sum to {total:g}. Make them sum to 1."
    components = {component.name: component for component in study.components}
    for title, mode in study.modes.items():
        for name, power in mode.powers.items():
            key = f"modes.{title}.powers.{name}"
            if name not in components:
                yield key, f"is not a component. {suggestion(name, components)}"
            elif power and not Marginal(components[name]).moments[0]:
                yield key, "scales the table's distribution, which is absent or has a mean of 0. Give it a mean there."


def _correlations(study: Study) -> Faults:
    known = [*(component.name for component in study.components), *study.variables]
    given: dict[frozenset[str], tuple[int, float]] = {}
    faults = []
    for index, correlation in enumerate(study.correlations):
        key, names = f"correlations.{index}.between", correlation.between
        faults += [
            (key, f"`{name}` is not a component, a condition or a parameter. {suggestion(name, known)}")
            for name in names
            if name not in known
        ]
        if len(set(names)) < len(names):
            faults.append((key, "lists a name twice. List each once."))
        if len({name in study.parameters for name in names if name in known}) > 1:
            faults.append((key, "mixes parameters, which are fixed on a board, with what varies. List them apart."))
        for pair in combinations(names, 2):
            earlier, value = given.setdefault(frozenset(pair), (index, correlation.coefficient))
            if value != correlation.coefficient:
                faults.append((key, f"{' and '.join(pair)} have {value:g} in correlations.{earlier}. Keep one."))
    yield from faults
    if study.correlations and not faults:
        involved, matrix = correlation_matrix(study)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -_ROUNDED_COEFFICIENTS:
            worst = [name for name, part in zip(involved, vectors[:, 0], strict=True) if abs(part) > 0.05]
            yield (
                "correlations",
                f"no distribution has these coefficients among {listed(worst)}: a pair that is not listed has 0. "
                "Weaken them, or list the other pairs too.",
            )
