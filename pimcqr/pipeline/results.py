"""results.json, put together from the finished stages. It holds no timings, so the same study gives the same file."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pimcqr.io.study_file.loading import all_doubts
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.storage.folder import BANDS, FIGURES, FORMAT, REPORT, RESULTS, SEARCH, RunFolder, read_manifest
from pimcqr.pipeline.storage.tallies import read_counts
from pimcqr.reliability.grid_effect import GridAllowance, grid_effect
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.report import error_budget
from pimcqr.report.layered import LayeredState
from pimcqr.report.network_results import network_results
from pimcqr.report.solutions import check_rise
from pimcqr.study import Study, system_of
from pimcqr.study.timeline import period_of

R2_NOTE = (
    "R² is measured against the test set's mean field, as the paper defines it, so it is usually well below the 0.9999 "
    "that the paper prints."
)
_MODEL_KEYS = (
    "accuracy",
    "baseline",
    "r2_note",
    "test",
    "model",
    "calibration",
    "peak_coverage",
    "sigma",
    "error_bars",
)
_DESCRIBED_BY_THE_FIRST_RELEASE = (
    "The model was trained on measurements, but these samples are of the board as described. Run `pimcqr assess` "
    "again for the board as built."
)


def network_of(folder: RunFolder) -> IntervalNetwork:
    tally = read_counts(folder, folder.finished("assessment", "assess")["samples"])
    network = IntervalNetwork.from_counts(system_of(folder.study), tally)
    if counted_board(folder) == "as described":  # the only board that the audit solves
        network.grid_allowance = GridAllowance.of(folder.summary("audit") or {})
    return network


def counted_board(folder: RunFolder) -> str:
    """Which board the samples are of: as described, as built or as measured."""
    in_format_1 = "as measured" if folder.study.monte_carlo.readings else "as described"
    return folder.finished("assessment", "assess").get("board", in_format_1)


def first_warning(folder: RunFolder) -> str | None:
    """What to know before reading any figure."""
    if folder.study.data.readings and counted_board(folder) == "as described":
        return _DESCRIBED_BY_THE_FIRST_RELEASE
    return folder.finished("assessment", "assess").get("unsteady") or untrained(folder)


def find_obsolete_results(run_folder: RunFolder) -> Iterator[str]:
    """Yield a warning for each reason for which a run stored before format 4 understates its risk."""
    if (read_manifest(run_folder.store) or {}).get("format", FORMAT) >= 4:
        return
    label, study = run_folder.store.label, run_folder.study
    if study.has_cold_limits:
        yield f"{label}: an earlier release applied its cold limits to the hottest points. Run its study again."
    if study.board.layers:
        yield (
            f"{label}: an earlier release joined all the copper beneath each component, so its results may be too "
            "cool. Import the board again, and run its study again."
        )


def untrained(folder: RunFolder) -> str | None:
    """The warning of a network that has learnt nothing."""
    return (folder.summary("evaluation") or {}).get("untrained") if folder.study.trains else None


def write_results(run_folder: RunFolder, board: ThermalBoard | None = None) -> None:
    results = _assemble(run_folder, board)
    if not run_folder.store.holds_json(RESULTS, results):
        run_folder.store.remove(REPORT)
        run_folder.store.remove(FIGURES)
        run_folder.store.write_json(RESULTS, results)


def _assemble(run_folder: RunFolder, board: ThermalBoard | None) -> dict[str, Any]:
    study = run_folder.study
    results: dict[str, Any] = {"format": FORMAT, "name": study.name}
    if study.correlated_with:
        results["correlated_with"] = study.correlated_with
    if study.timeline:
        results["period"] = period_of(study)
    results |= _of_the_model(run_folder) if study.trains else dict.fromkeys(_MODEL_KEYS)
    warnings = results.pop("warnings", [])
    results["monte_carlo"] = {"samples": 0, "lambda": study.monte_carlo.band, "source": None}
    results |= {"quoted": None, "top": None, "nodes": {}}
    if study.limited and run_folder.summary("assessment") is not None:
        results |= _of_the_count(run_folder, results["monte_carlo"])
        warnings = [*filter(None, [first_warning(run_folder)]), *warnings, *results.pop("warnings")]
    results |= _of_the_audit(run_folder, results["quoted"]["risk"] if results.get("board") == "as described" else None)
    warnings += [*error_budget.cautions(study, results), *_get_input_warnings(run_folder, board)]
    search = run_folder.store.read_json(SEARCH)
    if search and search.pop("chosen", None) == [run_folder.keys["evaluation"], study.monte_carlo.band]:
        warnings += search.pop("warnings")
        results["tune"] = search
    return results | {"warnings": list(dict.fromkeys(warnings))}


def _get_input_warnings(run_folder: RunFolder, board: ThermalBoard | None) -> Iterator[str]:
    """Yield the warnings about the study and its files that `load_study` and `check` give."""
    study = run_folder.study
    yield from study._diagnostics.input_warnings
    yield from all_doubts(study)
    if study.board.layers and board:
        yield from LayeredState(study, board, None, board.nominal.powers, board.nominal.values).warnings()
    if (rise := (run_folder.summary("grid") or {}).get("rise")) is not None:
        yield from check_rise(rise)


def _of_the_model(folder: RunFolder) -> dict[str, Any]:
    study = folder.study
    linear, evaluation = folder.finished("linear", "train"), folder.finished("evaluation", "evaluate")
    sigma = dict(evaluation["sigma"])
    sigma["sensors"] = dict(zip((sensor.name for sensor in study.sensors), sigma["sensors"], strict=True))
    return {
        "accuracy": evaluation["accuracy"],
        "baseline": evaluation["baseline"],
        "r2_note": R2_NOTE,
        "test": {"source": evaluation["tested_on"], "fields": evaluation["rows"] if evaluation["tested_on"] else 0},
        "model": {
            "kind": study.model.kind,
            "prior": linear["prior"],
            "trained_on": "measurements" if study.data.readings else "simulation",
            "steady_states": linear["rows"],
            "sensors_left_out": linear["left_out"],
            "uses": evaluation.get("uses"),
        },
        "calibration": evaluation["calibration"],
        "peak_coverage": peak_coverage(folder),
        "sigma": sigma,
        "error_bars": _by_name(study, evaluation.get("error_bars")),
        "warnings": [*linear["warnings"], *evaluation["warnings"]],
    }


def _of_the_count(folder: RunFolder, monte_carlo: dict[str, Any]) -> dict[str, Any]:
    settings, assessment = folder.study.monte_carlo, folder.finished("assessment", "assess")
    network = network_of(folder)
    assert network.tally
    monte_carlo = monte_carlo | {
        "samples": assessment["samples"],
        "source": "measurements" if settings.readings else "simulation",
        "sampling": settings.sampling,
        "effective_samples": network.tally.effective_samples,
    }
    results = network_results(network, None, counted_board(folder), None)
    warnings = [*assessment["warnings"], *results["warnings"]]
    if proposal := folder.summary("proposal"):
        monte_carlo["regions"] = proposal["regions"]
        warnings += proposal["warnings"]
    return results | {"monte_carlo": monte_carlo, "warnings": warnings}


def _of_the_audit(folder: RunFolder, risk_as_described: float | None) -> dict[str, Any]:
    audit, results = folder.summary("audit") or {}, {}
    if grid := folder.summary("grid"):
        results["grid"] = grid_effect(folder.study, grid["errors"], audit, risk_as_described)
    if reduced := folder.summary("reduced"):
        results["reduced_model"] = reduced | audit.get("reduced", {})
    if "nominal_peaks" in audit:
        results["nominal_peaks"] = dict(zip(_names(folder.study), audit["nominal_peaks"], strict=True))
    return results | {key: audit[key] for key in ("drivers", "as_described") if key in audit}


def _by_name(study: Study, error_bars: dict[str, Any] | None) -> dict[str, Any] | None:
    return error_bars and error_bars | {
        key: dict(zip(_names(study), error_bars[key], strict=True)) for key in ("components", "peak_sigma")
    }


def _names(study: Study) -> list[str]:
    return [component.name for component in study.components]


def peak_coverage(folder: RunFolder, rows: slice = slice(None)) -> dict[str, Any] | None:
    """How often the band T ± λσ holds a component's true peak in the test set, if that has true fields."""
    study = folder.study
    if not folder.finished("evaluation", "evaluate")["tested_on"]:
        return None
    needed = folder.read_arrays(BANDS)["needed"][rows, study.limited_indices or slice(None)]
    held = (needed <= np.array(study.bands or study.monte_carlo.band or 0)).mean(axis=0)
    worst = (study.limited or study.components)[held.argmin()]
    return {"pooled": held.mean(), "worst": held.min(), "worst_component": worst.name}
