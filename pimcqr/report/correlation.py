"""What `correlate` found: correlation.json, its warnings, and its tables."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from pimcqr import units
from pimcqr.errors import InputError
from pimcqr.estimation.correlation.analysis import Analysis
from pimcqr.estimation.correlation.choices import get_choices
from pimcqr.io.readings.inputs import input_names
from pimcqr.listing import how_many
from pimcqr.report.correlation_cautions import cautions
from pimcqr.report.listings import Listing
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal

_Z95 = 1.96
_UNINFORMED = 0.8  # of its spread before, that a parameter keeps
_WELL_KNOWN = 0.25  # of its spread before, below which it does not matter what a parameter goes with
_LINKED = 0.6  # the size of a correlation that makes another parameter one of its group
_TOGETHER = 0.9  # the multiple correlation at which the others can make up for a parameter


@dataclass(frozen=True)
class Criteria:
    """On the size of model minus measurement, in K."""

    max: float
    mean: float
    sd: float

    def __post_init__(self) -> None:
        for name, flag in zip(asdict(self), ("--max-deviation", "--max-mean", "--max-sd"), strict=True):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{flag}: is {getattr(self, name)}, but must be a number of kelvin above 0.")


@dataclass(frozen=True)
class CorrelatedTest:
    study: Study  # with the test's sensors
    source: str
    analysis: Analysis
    logged: np.ndarray
    criteria: Criteria
    remarks: list[str]  # from reading the log
    is_time_series: bool = False


def results(test: CorrelatedTest) -> dict[str, Any]:
    study, analysis, sds = test.study, test.analysis, test.analysis.estimate_sds
    parts, used = len(study.components), np.isfinite(analysis.used)
    before, after = (_summary((model - analysis.readings)[used]) for model in (analysis.before, analysis.after))

    def bounded(column: int) -> list[dict[str, float]]:
        pairs = zip(analysis.estimates[:, column].tolist(), sds[:, column].tolist(), strict=True)
        return [{"mean": mean, "sd": sd, "lower": mean - _Z95 * sd, "upper": mean + _Z95 * sd} for mean, sd in pairs]

    unlogged = np.isnan(test.logged).any(axis=0) & sds[:, parts:].any(axis=0)
    found: dict[str, Any] = {
        "states": len(analysis.readings),
        "parameters": _parameters(analysis),
        "choices": (choices := _summarize_choices(study, analysis)),
        "before": before,
        "after": after,
        "held_out": None if analysis.held_out is None else _summary(analysis.held_out[used]),
        "criteria": {k: {"limit": v, "met": abs(after[k]) <= v} for k, v in asdict(test.criteria).items()},
        "uninformed": _find_uninformed(analysis, choices),
        "combinations": _combinations(analysis),
        "sensors_left_out": [study.sensors[index].name for index in analysis.left_out],
        "estimated": {name: bounded(parts + i) for i, name in enumerate(input_names(study)) if unlogged[i]},
        "peaks": {part.name: bounded(index) for index, part in enumerate(study.components)},
    }
    return found | {"warnings": [*cautions(study, analysis, found), *test.remarks]}


def fitted_to(analysis: Analysis) -> str:
    count = len(analysis.readings)
    return how_many(count, "steady state") if analysis.times is None else f"{count:,} rows in time"


def _summary(deviations: np.ndarray) -> dict[str, float]:
    return {"max": float(np.abs(deviations).max()), "mean": float(deviations.mean()), "sd": float(deviations.std())}


def _parameters(analysis: Analysis) -> dict[str, dict[str, float]]:
    samples, values = analysis.posterior.samples, analysis.posterior.values
    mean, covariance = samples.moments(values)
    table = np.vstack([mean, np.sqrt(np.diag(covariance)), samples.quantiles(values, np.array([0.025, 0.975]))])
    rows = zip(analysis.hypotheses[0].prior.variables, table.T.tolist(), strict=True)
    return {name: dict(zip(("mean", "sd", "lower", "upper"), row, strict=True)) for name, row in rows}


def _summarize_choices(study: Study, analysis: Analysis) -> dict[str, list[dict[str, float]]]:
    """Return each value of each choice with its probability `before` and `after` the test."""
    posterior = analysis.posterior
    after = {each.hypothesis: p for each, p in zip(posterior.components, posterior.probabilities, strict=True)}
    total = sum(each.probability for each in analysis.hypotheses)

    def summarize_value(name: str, value: float) -> dict[str, float]:
        hypotheses = [each for each in analysis.hypotheses if each.values[name] == value]
        before = sum(each.probability for each in hypotheses) / total
        return {"value": value, "before": before, "after": float(sum(after.get(each, 0) for each in hypotheses))}

    return {
        name: [summarize_value(name, value) for value in dict.fromkeys(choice.values or ())]
        for name, choice in get_choices(study).items()
    }


def _find_uninformed(analysis: Analysis, choices: dict[str, list[dict[str, float]]]) -> list[str]:
    variances = zip(analysis.prior.variables, np.diag(analysis.scores[1]), strict=True)
    updated = analysis.updated.variables
    names = [name for name, variance in variances if variance > _UNINFORMED**2 and not updated[name].conditional]
    for name, rows in choices.items():
        if all(abs(row["after"] - row["before"]) <= (1 - _UNINFORMED) * row["before"] for row in rows):
            names.append(name)
    return names


def _combinations(analysis: Analysis) -> list[list[str]]:
    """Groups of parameters that the test tells far better together than one by one."""
    covariance, names = analysis.scores[1], np.array(list(analysis.prior.variables))
    precision = np.linalg.pinv(covariance)
    plain, conditional = (np.abs(m) / np.sqrt(np.outer(np.diag(m), np.diag(m))) for m in (covariance, precision))
    loose = np.diag(covariance) > _WELL_KNOWN**2
    tied = loose & (np.diag(covariance) * np.diag(precision) > 1 / (1 - _TOGETHER**2))
    links = (np.maximum(plain, conditional) > _LINKED) & (tied[:, None] | tied)
    count, groups = connected_components(links & (analysis.prior.correlations == 0))
    return [group for index in range(count) if len(group := names[groups == index].tolist()) > 1]


def listings(test: CorrelatedTest, found: dict[str, Any]) -> list[Listing]:
    """Temperatures are in the study's unit."""
    parameter_tables = [_parameters_table(test, found), *([_build_choices_table(found)] if found["choices"] else [])]
    return [*parameter_tables, _deviations_table(test, found), _estimates_table(test, found)]


def _build_choices_table(results: dict[str, Any]) -> Listing:
    rows = [
        [name, f"{row['value']:.6g}", f"{row['before']:.3g}", f"{row['after']:.3g}"]
        for name, values in results["choices"].items()
        for row in values
    ]
    return Listing("Probability of each value of a choice", ["", "value", "before", "after"], rows)


def _parameters_table(test: CorrelatedTest, fit_summary: dict[str, Any]) -> Listing:
    rows = []
    for name, after in fit_summary["parameters"].items():
        prior = Marginal(test.study.parameters[name])
        before = [f"{prior.moments[0]:.4g}", _span(*prior(np.array([-_Z95, _Z95])))]
        rows.append([name, *before, f"{after['mean']:.4g}", _span(after["lower"], after["upper"])])
    header = ["", "before", "95% range", "after", "95% range"]
    return Listing(f"Parameters, from {fitted_to(test.analysis)}", header, rows)


def _deviations_table(test: CorrelatedTest, found: dict[str, Any]) -> Listing:
    unit = test.study.unit
    in_unit = partial(units.difference_from_kelvin, unit=unit)
    labels = {
        "before": "before, with the unlogged values fitted" if found["estimated"] else "before",
        "after": "after",
        "held_out": "each state left out" if test.analysis.times is None else "each stretch left out",
    }
    rows = [
        [label, *(f"{in_unit(value):.2f}" for value in found[key].values())]
        for key, label in labels.items()
        if found[key]
    ]
    criteria = [f"≤ {in_unit(c['limit']):g}: {'met' if c['met'] else 'NOT MET'}" for c in found["criteria"].values()]
    title = f"Model minus measurement, in {units.DIFFERENCE_SYMBOLS[unit]}"
    return Listing(title, ["", "largest", "mean", "standard deviation"], [*rows, ["criteria", *criteria]])


def _estimates_table(test: CorrelatedTest, found: dict[str, Any]) -> Listing:
    peaks, unit, rows = found["peaks"], test.study.unit, []
    watts = "W" if test.study.board.thickness else "W/m³"
    for state in range(len(test.analysis.estimates)):
        name = max(peaks, key=lambda name: peaks[name][state]["mean"])
        mean, lower, upper = (units.from_kelvin(peaks[name][state][key], unit) for key in ("mean", "lower", "upper"))
        rows.append(
            [str(state + 1), f"peak of {name} ({units.SYMBOLS[unit]})", f"{mean:.2f}", f"{lower:.2f} to {upper:.2f}"]
        )
        estimated = ((name, each[state]) for name, each in found["estimated"].items())
        for name, each in estimated:
            label = f"power of {name} ({watts})" if name in peaks else name
            rows.append([str(state + 1), label, f"{each['mean']:.4g}", _span(each["lower"], each["upper"])])
    title = "The hottest peak, and what was not logged" if found["estimated"] else "The hottest peak"
    if test.analysis.times is not None:
        notes = ["What was not logged is its mean over the log."] if found["estimated"] else []
        return Listing(title, ["", "estimate", "95% range"], [row[1:] for row in rows], notes)
    settled = "These are the log's settled stretches, which `pimcqr steady` lists and draws."
    return Listing(title, ["state", "", "estimate", "95% range"], rows, [settled] if test.is_time_series else [])


def _span(lower: float, upper: float) -> str:
    return f"{lower:.4g} to {upper:.4g}"
