"""A run's accuracy and search in words, for the terminal and the report alike."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pimcqr import units
from pimcqr.reliability.limits import Limits
from pimcqr.report.listings import Listing
from pimcqr.report.wording import number
from pimcqr.study import Study

if TYPE_CHECKING:
    from pimcqr.estimation.serial import Trend

_ERRORS = {"rmse": "RMS error", "mae": "mean error", "max_error": "worst error", "component_rmse": "RMS on components"}
_USES = {
    "noise": "weighs each sensor by the noise that it sees in each steady state",
    "outliers": "discounts wild readings",
    "shift": "corrects the field directly",
}
_BAND_BASES = {
    "simulation": "simulated true peaks, so it is only as good as the simulation",
    "reference": "the true peaks in half of the reference fields",
    "hidden readings": "hidden readings. No true peaks were given, so it is wider than the peaks need",
}
ADD_CAPACITY = (
    "To follow it through time, add `board.heat_capacity` in J/(m³·K), which is about 2,000,000 for FR-4, and a "
    "`heat_capacity` in J/K for each large component."
)


def accuracy(results: dict[str, Any], unit: str = "K") -> Listing:
    def shown(kelvin: float | None) -> str:
        return number(kelvin and units.difference_from_kelvin(kelvin, unit))

    kind, calibration, symbol = results["model"]["kind"], results["calibration"], units.DIFFERENCE_SYMBOLS[unit]
    mean, least, greatest = (shown(results["sigma"][key]) for key in ("mean", "least", "greatest"))
    notes = [
        f"The scatter of a reading, σ, averages {mean} {symbol} at the sensors, and runs from {least} to {greatest}."
    ]
    if results["accuracy"] is None:
        models = {kind: calibration, "linear": calibration["baseline"]}
        rows = [[name, shown(figures["rmse"]), shown(figures["pinball"])] for name, figures in models.items()]
        notes.append("The pinball loss scores the predicted spread as well as the predicted value. Lower is better.")
        title = f"Error in predicting sensors hidden from the model, in {symbol}"
        return Listing(title, ["model", "RMS error", "pinball loss"], rows, notes)
    rows = [
        [name, *(shown(figures[key]) for key in _ERRORS), number(figures["mre"]), _r2(figures["r2"])]
        for name, figures in {kind: results["accuracy"], "linear": results["baseline"]}.items()
    ]
    header = ["model", *_ERRORS.values(), "mean relative error", "R²"]
    return Listing(
        f"Error on {_test_fields(results)}, in {symbol}",
        header,
        rows,
        [*notes, "R² is the share of the differences between the test fields that the model reproduces."],
    )


def typical_error(results: dict[str, Any], unit: str) -> str:
    """The root mean square: of the field if the true one is known, or else at hidden sensors."""
    error = units.difference_from_kelvin((results["accuracy"] or results["calibration"])["rmse"], unit)
    return f"{float(f'{error:.3g}'):g} {units.DIFFERENCE_SYMBOLS[unit]}"


def reconstruction(results: dict[str, Any], unit: str) -> list[str]:
    """How well the sensors give the field."""
    error = typical_error(results, unit)
    if results["accuracy"] is None:
        first = (
            "No true field was given as `data.reference`, so the field's error is unknown. A sensor hidden from the "
            f"model is predicted with a root-mean-square error of {error}, which includes its own noise."
        )
    else:
        worst = units.degrees(results["accuracy"]["max_error"], unit)
        first = f"On {_test_fields(results)}, the root-mean-square (RMS) error is {error} and the worst is {worst}."
        if results["test"]["source"] == "simulation":
            first += " Those fields take the board to be exactly as described."
    return [first, *filter(None, [_error_bars(results), _network_gain(results)])]


def _test_fields(results: dict[str, Any]) -> str:
    source = {"simulation": "simulated", "reference": "reference"}[results["test"]["source"]]
    return f"{results['test']['fields']:,} {source} fields"


def _error_bars(results: dict[str, Any]) -> str | None:
    if not (bars := results.get("error_bars")):
        return None
    level = bars["levels"].index(0.95)
    if results["accuracy"] is None:
        return f"The 95% error bars hold {bars['field'][level]:.1%} of hidden readings, once their noise is added."
    worst = min(bars["components"], key=lambda name: bars["components"][name][level])
    return (
        f"The 95% error bars hold {bars['field'][level]:.1%} of the true temperatures and {bars['peaks'][level]:.1%} "
        f"of the true peaks ({bars['components'][worst][level]:.1%} for the worst component, {worst})."
    )


def _network_gain(results: dict[str, Any]) -> str | None:
    """What the network added to the linear model on this study."""
    uses, calibration = results["model"].get("uses"), results["calibration"]
    if results["model"]["kind"] == "linear":
        return None
    own = (results["accuracy"] or calibration)["rmse"]
    baseline = (results["baseline"] or calibration["baseline"])["rmse"]
    ratio = f"{own / max(baseline, 1e-12):.3g} times the error of the linear model, which has no network"
    field = f"The neural network has {ratio}."
    if results["model"]["kind"] == "lifted" and uses is not None:
        field = "The neural network did not improve on the linear model's field, so that field is used."
        if uses:
            field = f"The neural network {' and '.join(_USES[use] for use in uses)}. It has {ratio}."
    gain = 1 - calibration["pinball"] / max(calibration["baseline"]["pinball"], 1e-12)
    if abs(gain) < 0.002:
        return field
    return f"{field} It predicts the scatter of readings {abs(gain):.1%} {'better' if gain > 0 else 'worse'}."


def moving(source: str) -> str:
    return (
        f"{source} is not steady, and the board has no heat capacity, so each row is wrongly taken as a steady state. "
        f"{ADD_CAPACITY}"
    )


def unsteady(study: Study, path: str, drift: "Trend", peaks: np.ndarray, coldest: np.ndarray) -> str:
    """`peaks` and the `coldest` points are those that the log is heading for."""

    def shown(kelvin: float) -> str:
        return f"{units.from_kelvin(kelvin, study.unit):.1f} {units.SYMBOLS[study.unit]}"

    limits = Limits.of(study.components)
    margins = limits.margins(peaks, coldest)
    worst = int(np.nanargmin(margins))
    part, is_cold = study.components[worst], limits.are_nearer_cold(peaks, coldest)[worst]
    peak = coldest[worst] if is_cold else peaks[worst]
    limit = f"cold limit of {shown(limits.cold[worst])}" if is_cold else f"limit of {shown(limits.hot[worst])}"
    is_over = margins[worst] > 0 if is_cold else margins[worst] <= 0
    towards = "is heading for" if math.isfinite(drift.time_constant) else "shows no sign of settling, and may pass"
    return (
        f"{path} is not steady: the board is still {'warming' if drift.remaining > 0 else 'cooling'} when it ends, so "
        f"these counts do not give its risk. {study.sensors[drift.channel].name} {towards} "
        f"{shown(drift.heading[drift.channel])}. That would put {part.name} at {shown(peak)}, "
        f"{'over' if is_over else 'under'} its {limit}. "
        f"Log for longer, and take the steady states from the log with `pimcqr steady`. {ADD_CAPACITY}"
    )


def search(outcome: dict[str, Any], unit: str = "K") -> list[str]:
    sentences = []
    if trials := outcome["trials"]:
        scores = [trial["score"] for trial in trials if trial["state"] == "complete"]
        best, own = trials[outcome["best_trial"]]["score"], trials[0]["score"]
        sentences.append(
            f"Trial {outcome['best_trial']} is the best of trials 0 to {len(trials) - 1}, with a loss on hidden "
            f"sensors of {units.difference_from_kelvin(best, unit):.5g} {units.DIFFERENCE_SYMBOLS[unit]}."
        )
        if own is not None and outcome["best_trial"]:
            sentences.append(f"That is {1 - best / own:.2%} below trial 0, the study's own settings.")
        if len(scores) > 1:
            spread = max(scores) / best - 1
            verdict = (
                ", so the loss weights and the learning rate hardly matter on this board" if spread < 0.005 else ""
            )
            sentences.append(f"The {len(scores)} trials that ran to the end differ by {spread:.2%}{verdict}.")
    band = outcome["lambda"]
    value = f"{min(band.values())} to {max(band.values())} by component" if isinstance(band, dict) else band
    sentences.append(
        f"The error bars' width, λ, is {value}. That is the least that holds {outcome['coverage']:.1%} of "
        f"{_BAND_BASES[outcome['basis']]}."
    )
    if fresh := outcome["fresh"]:
        sentences.append(
            f"It holds {fresh['pooled']:.1%} of fresh true peaks, and {fresh['worst']:.1%} for the worst component, "
            f"{fresh['worst_component']}."
        )
        if not isinstance(band, dict) and fresh["worst"] < outcome["coverage"] - 0.05:
            sentences.append("`tune.per_component` gives each component its own λ.")
    return sentences


def _r2(value: float | None) -> str:
    return number(value) if value is None else f"{value:.4f}"
