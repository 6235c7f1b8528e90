"""What a reader must know before using a correlated study."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pimcqr import units
from pimcqr.estimation.correlation.analysis import Analysis
from pimcqr.io.readings.log import Log
from pimcqr.listing import listed
from pimcqr.report import steady
from pimcqr.study import Study

_UNLIKELY, _SUSPECT = 3.0, 2.0  # standard deviations of the prior, if the log is explained and if it is not
_DECIDED = 0.975  # the probability of one value of a choice
_WIDENED = 1.4  # the peaks' spread in the new study over the posterior's, beyond what sampling gives by chance


def cautions(study: Study, analysis: Analysis, found: dict[str, Any]) -> Iterator[str]:
    yield from _about_the_fit(study, analysis, found)
    yield from _about_the_parameters(study, analysis, found)


def _about_the_fit(study: Study, analysis: Analysis, found: dict[str, Any]) -> Iterator[str]:
    def shown(kelvin: float) -> str:
        return f"{units.difference_from_kelvin(kelvin, study.unit):.3g} {units.DIFFERENCE_SYMBOLS[study.unit]}"

    sizes = np.nan_to_num(np.abs(analysis.after - analysis.readings)).max(axis=0)
    off = {i: f"{study.sensors[i].name} ({shown(sizes[i])})" for i in range(len(sizes))}
    if (misfit := analysis.misfit) and misfit.is_slight:
        yield (
            f"The fit is {shown(np.hypot(misfit.bias, misfit.noise))} rougher than the sensors' stated errors allow, "
            "and the bounds are widened for that."
        )
    elif misfit and analysis.times is not None:
        yield (
            f"The model strays from the log by about {shown(misfit.bias)} for long stretches, and the bounds are "
            f"widened for that. The others agree best without {' or '.join(off[i] for i in misfit.suspects[:2])}. "
            "Look there for heat, cooling or heat capacity that the study lacks, and check the powers."
        )
    elif misfit:
        yield (
            "No values of the parameters explain the log within the sensors' stated errors. It takes a further bias "
            f"of {shown(misfit.bias)} and noise of {shown(misfit.noise)}, and the bounds are widened for those. The "
            f"others agree best without {' or '.join(off[i] for i in misfit.suspects[:2])}. Look "
            "there for heat or cooling that the study lacks, and check the powers, the sensors' places, and their "
            "`noise` and `bias_sd`."
        )
    labels = {"max": "the largest deviation", "mean": "the mean deviation", "sd": "the deviations' sd"}
    if unmet := {key: each["limit"] for key, each in found["criteria"].items() if not each["met"]}:
        figures = "; ".join(f"{labels[k]} is {shown(found['after'][k])}, against {shown(v)}" for k, v in unmet.items())
        yield f"The model does not meet the criteria: {figures}."
    error = max(analysis.grid_errors.ravel(), key=abs)
    if abs(error) > found["criteria"]["mean"]["limit"]:
        sensor = study.sensors[np.abs(analysis.grid_errors).max(axis=0).argmax()].name
        yield (
            f"The grid makes {sensor} up to {shown(abs(error))} too {'low' if error < 0 else 'high'}. The fit takes "
            "that out, but it is a rough estimate, and the parameters are as rough. Refine `board.grid`."
        )
    if analysis.left_out:
        yield (
            f"No values explain {listed(off[i] for i in analysis.left_out)} together with the other sensors, so the "
            "fit and its figures leave that out. Such a sensor is loose or misplaced, or lies by a heat source or a "
            "heat path that the study lacks."
        )
    if (held_out := found["held_out"]) and held_out["max"] > max(2 * found["after"]["max"], 1):
        part = "state" if analysis.times is None else "stretch"
        yield (
            f"A {part} that was left out of the fit is predicted only to {shown(held_out['max'])}, so some parameter "
            f"rests on one {part} alone, or the model does not carry from one {part} to another. Test more states."
        )
    if found["states"] > 1 and not any(sensor.bias_sd for sensor in study.sensors):
        yield "No sensor has a `bias_sd`, so the bounds allow no error that all states share, and may be too narrow."


def _about_the_parameters(study: Study, analysis: Analysis, found: dict[str, Any]) -> Iterator[str]:
    edge = _UNLIKELY if analysis.is_explained else _SUSPECT
    if far := [n for n, z in zip(analysis.prior.variables, analysis.scores[0], strict=True) if abs(z) > edge]:
        yield (
            f"The test puts {listed(far)} at the edge of what the study allows, which may hold the fit back. "
            "Widen the distribution and correlate again, or look for a fault in the build."
        )
    if found["uninformed"]:
        yield f"The test says little of {listed(found['uninformed'])}: the spread is still mostly the study's own."
    for group in found["combinations"]:
        yield f"The test tells {listed(group)} only in combination. The new study keeps their correlation."
    if found["estimated"]:
        how = " for each state" if analysis.times is None else ""
        yield f"Not logged, and so estimated{how}: {listed(found['estimated'])}."
    if analysis.posterior.samples.is_laplace:
        yield (
            "The posterior is far from Gaussian and could not be sampled, so the bounds are the Laplace "
            "approximation's, and rough. Give a fixed value to a parameter that the test does not inform, or log more."
        )
    if not 1 / _WIDENED < analysis.widening < _WIDENED:
        yield (
            "Marginals and correlations cannot follow the posterior's shape: the new study spreads the test's peaks "
            f"{analysis.widening:.1f} times as widely. Fix one of the parameters that are told only in combination."
        )
    if dependent := [name for name, variable in analysis.updated.variables.items() if variable.conditional]:
        undecided = [name for name, rows in found["choices"].items() if max(row["after"] for row in rows) < _DECIDED]
        if undecided:
            yield (
                f"The test does not decide {listed(undecided)}, and {listed(dependent)} can compensate for each value. "
                "The new study keeps that dependence under `conditional`."
            )


def unused_phases(findings: steady.JudgedLog) -> list[str]:
    unused = [
        f"from {steady.duration(phase.began)} to {steady.duration(phase.end)} ({steady.verdict(phase)})"
        for phase in findings.phases
        if phase.verdict != "steady"
    ]
    return [f"{findings.log.source}: not steady, and so not used: {listed(unused, 4)}."] if unused else []


def unused_power_columns(log: Log, unlogged: Sequence[str]) -> list[str]:
    columns = [heading for heading in log.ignored if re.search(r"[(\[ _][mk]?W[)\]]?$", heading)]
    if not columns:
        return []
    name = next((name for name in unlogged if name.casefold() in columns[0].casefold()), unlogged[0])
    return [
        f"{log.source}: these columns of power are NOT USED, since no component has their name: {listed(columns)}. "
        f"Head each with its component's name, as in `{name} (W)`. Logged powers make the fit far sharper."
    ]


def unpowered(states: np.ndarray) -> str:
    return (
        f"Steady state {listed(states)} of the log looks unpowered, and its powers are not logged. It is left out, and "
        "the others are numbered without it. Log its powers, even as 0, to use it."
    )


def no_parameters(study: Study) -> str:
    conductivity = study.board.conductivity if isinstance(study.board.conductivity, float) else 30.0
    return (
        f"{study.name}: has no parameter with a range or a choice of values, so there is nothing to fit. "
        "Under `parameters`, declare what is not known exactly, such as a conductivity, a contact's conductance, `h` "
        "or an emissivity, and write its name in place of the number:\n"
        f"  parameters:\n    k: {{distribution: lognormal, mean: {conductivity:g}, sd: {conductivity / 4:g}}}\n"
        "  board:\n    conductivity: k"
    )


def counted_twice(log: str) -> str:
    return (
        f"The study was already correlated with {log}. If this is the same test, it is now counted twice, and the "
        "bounds are too narrow. Correlate the original study instead."
    )
