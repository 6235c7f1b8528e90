"""report.html: one file that needs nothing else, and its figures again as files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pimcqr import units
from pimcqr.io.study_file.yaml_file import dump_yaml
from pimcqr.listing import listed
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.report import board_plots, charts, error_budget, findings, listings, verdict, wording
from pimcqr.report.budget_table import budget
from pimcqr.report.canvas import rendered
from pimcqr.report.cycle_section import Course, cycle_section
from pimcqr.report.layered import LayeredState
from pimcqr.report.listings import Listing
from pimcqr.report.reliability_section import abridged, reliability_section
from pimcqr.report.templating import page_of
from pimcqr.study import Study, as_document

_MOST_TRIALS = 50


@dataclass(frozen=True)
class Counted:
    network: IntervalNetwork
    first_warning: str | None


@dataclass(frozen=True)
class Trained:
    example: dict[str, Any]  # one steady state, and its reconstruction
    training: dict[str, Any]  # that stage's summary


def report_files(
    study: Study,
    results: dict[str, Any],
    counted: Counted | None,
    trained: Trained | None,
    versions: dict[str, str],
    course: Course | None = None,
    layered: LayeredState | None = None,
) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name."""
    reliability, reconstruction, top, unit = None, None, None, study.unit
    if counted:
        top, headline = verdict.top_estimate(counted.network), verdict.verdict(counted.network, results)
        reliability, figures = reliability_section(study, counted.network, results)
    else:
        headline = verdict.without_limits(results, findings.typical_error(results, unit))
        figures = {"layout": board_plots.layout(study)}
    if layered:
        powers = "the components table's mean powers" if study.modes or study.timeline else "the mean powers"
        figures["layers"] = layered.plot(f"steady temperature at {powers}")
    cycle = None
    if course:
        cycle, drawn = cycle_section(study, course)
        figures |= drawn
    if trained:
        reconstruction, drawn = _reconstruction_section(study, results, trained)
        figures |= drawn
    if (drivers := verdict.get_observed_drivers(results)) and (drivers["inputs"] or drivers["modes"]):
        figures["drivers"] = charts.drivers_chart(drivers)
    if trials := results.get("tune", {}).get("trials"):
        figures["search"] = charts.search_chart(trials, unit)

    files = {f"{name}.{kind}": rendered(figure, kind) for name, figure in figures.items() for kind in ("png", "pdf")}
    page = page_of(
        "page.html",
        {name: files[f"{name}.png"] for name in figures},
        study=study,
        results=results,
        verdict=headline,
        first_warning=counted.first_warning if counted else None,
        board=verdict.board_label(results),
        about_the_board=list(verdict.about_the_board(results)),
        causes=list(verdict.causes(results)),
        budget=budget(study, results, top),
        links=listings.links(study),
        heat_paths=layered.listings() if layered else [],
        reliability=reliability,
        cycle=cycle,
        mission=list(verdict.over_a_mission(results)),
        grounds=[*_grounds(study, results), *error_budget.sentences(study, results)],
        drivers=abridged(listings.drivers(results["top"], drivers, study.correlated_with)) if drivers else [],
        reconstruction=reconstruction,
        search=findings.search(results["tune"], unit) if "tune" in results else None,
        trials=_trials(trials, unit) if trials else None,
        settings=dump_yaml(_settings(study)),
        versions=versions,
    )
    return page, files


def _settings(study: Study) -> dict[str, Any]:
    """Without the tables and the geometry."""
    settings = {key: value for key, value in as_document(study).items() if not isinstance(value, list)}
    board = {key: value for key, value in settings["board"].items() if key not in ("vias", "outline", "cutouts")}
    for layer in board.get("layers", []):
        if isinstance(layer.get("copper"), str):
            layer["copper"] = Path(layer["copper"]).name
    return settings | {"board": board}


def _reconstruction_section(
    study: Study, results: dict[str, Any], trained: Trained
) -> tuple[dict[str, Any], dict[str, Figure]]:
    figures = {
        "fields": board_plots.fields(study, **trained.example),
        "calibration": charts.calibration_chart(results["calibration"], study.model.kind),
    }
    if results.get("error_bars"):
        figures["coverage"] = charts.coverage_chart(results["error_bars"], results["accuracy"] is None)
    if trained.training["history"]:
        figures["training"] = charts.training_chart(trained.training["history"], study.unit)
    section = {
        "sentences": findings.reconstruction(results, study.unit),
        "accuracy": findings.accuracy(results, study.unit),
        "training": trained.training,
    }
    return section, figures


def _grounds(study: Study, results: dict[str, Any]) -> Iterator[str]:
    """What the answer rests on."""
    board, model = study.board, results["model"]
    when = "in time" if study.timeline else "at steady state"
    if board.layers:
        yield (
            f"The board is modelled {when} as {len(board.layers)} layers, {len(board.metal_layers)} of them "
            f"metal, with {len(board.vias):,} vias, on about {board.grid[0] * board.grid[1]:,} cells that crowd where "
            "the heat flows. A component's heat enters its foot: the metal within its shape, at one temperature. Its "
            "peak is that of its foot, or of its junction if it has a junction resistance."
        )
    else:
        yield (
            f"The board is modelled in two dimensions and {when}, on {board.grid[0]} × {board.grid[1]} nodes. "
            "A component's peak is the hottest node beneath it, or its junction if it has a junction resistance."
        )
    if study.bodies:
        yield f"Each body is taken to be at one temperature: {listed(study.bodies)}."
    if study.timeline:
        yield (
            f"Each sample is the timeline's cycle of {results['period']:,g} s, once it has settled into repeating "
            "itself. Every power, condition and parameter is drawn once for it, and the timeline scales or shifts "
            "that. A component has failed if it reaches a limit at any moment. No sensor has a part in the figure."
        )
    if not model:
        return
    source = "measured" if model["trained_on"] == "measurements" else "simulated"
    prior = "learnt from the readings" if model["prior"] == "learned" else "taken at first from the study"
    yield (
        f"The field is reconstructed from the sensors by the `{model['kind']}` model, which was trained on "
        f"{model['steady_states']:,} {source} steady states. The spread of the powers was {prior}."
    )
    if results["top"]:
        yield _about_the_band(results)


def _about_the_band(results: dict[str, Any]) -> str:
    band = results["monte_carlo"]["lambda"]
    text = "The cool and hot ends of a peak's error bar lie λ times the scatter of a reading from its best estimate"
    text += (
        ", or 1.96 λ standard deviations of the peak's own error if that is more." if results.get("error_bars") else "."
    )
    if shares := results["peak_coverage"]:
        text += f" They hold {shares['pooled']:.1%} of true peaks ({shares['worst']:.1%} for the worst component)."
    return f"{text} Each component has its own λ." if isinstance(band, dict) else f"{text} Here λ is {band:g}."


def _trials(trials: list[dict[str, Any]], unit: str) -> Listing:
    keys = ("quantile", "laplace", "boundary", "tv", "learning_rate")
    ranked = sorted(trials, key=lambda trial: (trial["state"] != "complete", trial["score"] or float("inf")))
    rows = [
        [
            str(t["trial"]),
            t["state"],
            f"{units.difference_from_kelvin(t['score'], unit):.5g}" if t["score"] else "",
            *(wording.number(t[key]) for key in keys),
        ]
        for t in ranked[:_MOST_TRIALS]
    ]
    header = [
        "trial",
        "state",
        f"loss ({units.DIFFERENCE_SYMBOLS[unit]})",
        *(f"{key} weight" for key in keys[:-1]),
        "learning rate",
    ]
    notes = ["trials.csv has them all."] if len(trials) > _MOST_TRIALS else []
    return Listing("Trials, the best first", header, rows, notes)
