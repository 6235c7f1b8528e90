"""Evaluate: the model beside the baseline, on true fields where there are any, and always on hidden sensors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pimcqr.estimation.calibration import DECILES, HiddenReadings, hidden_batches, score_hidden
from pimcqr.estimation.metrics import Coverage, FieldErrors
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.io.readings import Reference
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.storage.folder import BANDS, EXAMPLE, Output, RunFolder
from pimcqr.pipeline.storage.models import StoredModel, split_readings, thermal_model
from pimcqr.pipeline.storage.shards import read_column, read_shards
from pimcqr.progress import Progress
from pimcqr.report import surprises

_MOST_BANDS = 10_000  # rows kept
_WORSE_THAN_BASELINE = 1.5
_LEAST_HELD = 0.7
_ENOUGH_HIDDEN = 500
_WATCHED_NODES = 2000  # over which the error bars' coverage is counted
_MOST_HIDDEN_ROWS = 300
_PICTURED = ("temperature", "sigma", "field_sigma")


@dataclass(frozen=True)
class _TestSet:
    source: str | None  # of the true fields
    readings: np.ndarray
    batches: Iterable[Sequence[Any]]  # readings, and their true fields and peaks or None
    mean_field: np.ndarray | None


def run(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Output]:
    stored, reference = StoredModel.of(folder), inputs.reference
    model = (stored.adapt_to_measurements(folder, inputs.board) if reference else stored).build(inputs.board)
    adapted, remarks = model, []
    if reference:
        adapted, readings, found = model.screened(reference.readings, np.zeros((len(reference.readings), 0)))
        remarks = reference.warnings + surprises.in_file(
            "data.reference", folder.study, model.board, found, len(readings)
        )
        reference = replace(reference, readings=readings)
    test = _test_set(folder, inputs, model, reference)
    judged = split_readings(folder, "validation") if folder.study.data.readings else test.readings
    summary, arrays = _reconstruct(adapted, test, judged, progress)
    summary["calibration"] = _calibration(model, judged)
    summary["uses"] = sorted(getattr(model.estimator, "uses", ()))
    if not model.estimator.rests_on_physics:
        summary["untrained"] = _untrained(summary)
    warnings = [*_cautions(summary), *remarks]
    return {"evaluation": Output(summary | {"warnings": warnings}, arrays)}


def _test_set(folder: RunFolder, inputs: Inputs, model: Reconstructor, reference: Reference | None) -> _TestSet:
    if reference:
        fields = reference.temperature.reshape(len(reference.readings), -1)
        return _TestSet(
            "reference", reference.readings, [(reference.readings, fields, None)], fields.mean(axis=0, dtype=float)
        )
    if folder.study.data.readings:
        readings = split_readings(folder, "validation")[: model.estimator.scored_rows]
        return _TestSet(None, readings, [(readings, None, None)], None)
    powers, thermal = read_column(folder, "test", "powers"), thermal_model(folder, inputs.board)
    values = read_column(folder, "test", "values") if folder.study.variables else powers[:, :0]
    mean_field = thermal.offset + thermal.coordinates(powers, values).mean(axis=0).astype(np.float32) @ thermal.basis
    shards = read_shards(folder, "test", "readings", "temperature", "peaks")
    return _TestSet("simulation", read_column(folder, "test", "readings"), shards, mean_field)


def _reconstruct(model: Reconstructor, test: _TestSet, judged: np.ndarray, progress: Progress) -> tuple[Any, Any]:
    """The stage's summary so far, and its arrays."""
    board, done, coverage = model.board, 0, Coverage()
    errors, baseline_errors = FieldErrors(board, test.mean_field), FieldErrors(board, test.mean_field)
    example: dict[str, np.ndarray] = {}
    bands, sigma_sum, peak_squares = [], np.zeros(len(model.used)), np.zeros(len(board.components))
    pixels, step = board.surface.pixels, 1 + board.surface.grid.nodes // _WATCHED_NODES
    watched = np.flatnonzero(pixels(board.responsive) & board.surface.on_board)[::step]
    with progress.stage("evaluate", len(test.readings), "fields") as advance:
        for readings, truth, true_peaks in test.batches:
            for rows, own in model.predict(readings):
                if not example:
                    example = {name: board.surface.pixels(getattr(own, name)[0]) for name in _PICTURED}
                    example |= {"readings": readings[0]} | ({} if truth is None else {"truth": truth[0]})
                if truth is not None:
                    # A camera does not see junctions, so only the board beneath them is tested.
                    peaks = (
                        board.beneath(truth[rows]) + own.components.rises if true_peaks is None else true_peaks[rows]
                    )
                    baseline = (
                        own if model.baseline is model else model.baseline.predict_used(readings[rows, model.used])
                    )
                    errors.add(own.temperature, truth[rows], own.components.peaks - peaks)
                    baseline_errors.add(baseline.temperature, truth[rows], baseline.components.peaks - peaks)
                    field_errors = pixels(own.temperature)[:, watched] - truth[rows][:, watched]
                    coverage.add("field", field_errors, pixels(own.field_sigma)[:, watched])
                    coverage.add("peaks", own.components.peaks - peaks, own.components.sigma)
                    if done < _MOST_BANDS:
                        bands.append(own.needed_bands(peaks))
                sigma_sum += own.sigma[:, board.sensor_nodes].sum(axis=0)
                peak_squares += (own.components.sigma**2).sum(axis=0)
                done += len(own.sigma)
                advance(done)
    if not test.source:
        _cover_hidden(coverage, model, judged)
    sensors: list[float | None] = [None] * len(model.study.sensors)
    for index, value in zip(model.used, sigma_sum / done, strict=True):
        sensors[index] = float(value)
    # The paper's network has an error of its own, which the linear model's posterior does not know of.
    peak_sigma = model.usual_peak_sigma if model.estimator.rests_on_physics else np.sqrt(peak_squares / done)
    sigmas = sigma_sum[model.linear.informative] / done
    return {
        "tested_on": test.source,
        "rows": len(test.readings),
        "accuracy": errors.summary() if test.source else None,
        "baseline": baseline_errors.summary() if test.source else None,
        "sigma": {"mean": sigmas.mean(), "least": sigmas.min(), "greatest": sigmas.max(), "sensors": sensors},
        "error_bars": coverage.summary() | {"peak_sigma": peak_sigma.tolist()},
    }, {EXAMPLE: example} | ({BANDS: {"needed": np.concatenate(bands)}} if bands else {})


def _cover_hidden(coverage: Coverage, model: Reconstructor, readings: np.ndarray) -> None:
    """With no true field: the error bars plus the noise, at hidden sensors. A component goes by its nearest one."""
    board, linear = model.board, model.linear
    nodes, offsets = board.sensor_nodes, linear.mean_reading - board.sensor_probes @ linear.mean_field
    nearest = KDTree(board.surface.points[nodes]).query(board.surface.points[model.hottest])[1]
    for rows, hidden in hidden_batches(model, readings[:_MOST_HIDDEN_ROWS], model.estimator):
        own = model.predict_used(np.where(hidden, np.nan, rows))
        errors = np.where(hidden, board.readings(own.temperature) + offsets - rows, np.nan)
        sds = np.sqrt(own.field_sigma[:, nodes] ** 2 + linear.noise)
        coverage.add("field", errors, sds)
        coverage.add("peaks", errors[:, nearest], sds[:, nearest])


def _calibration(model: Reconstructor, readings: np.ndarray) -> dict[str, Any]:
    own, baseline = (score_hidden(scored, readings, like=model) for scored in (model, model.baseline))

    def figures(scores: HiddenReadings) -> dict[str, Any]:
        return {"coverage": scores.coverage.tolist(), "pinball": scores.pinball, "rmse": scores.rmse}

    return {
        "levels": DECILES.tolist(),
        "hidden_readings": len(own.observed),
        **figures(own),
        "baseline": figures(baseline),
        "mean_reading_rmse": own.mean_reading_rmse,
    }


def _untrained(summary: dict[str, Any]) -> str | None:
    """With no true fields that vary, hidden sensors stand in for them."""
    accuracy, calibration = summary["accuracy"], summary["calibration"]
    own, mean, where = calibration["rmse"], calibration["mean_reading_rmse"], " at hidden sensors"
    if accuracy and accuracy["r2"] is not None:
        own, mean, where = accuracy["rmse"], accuracy["mean_field_rmse"], ""
    if own < mean:
        return None
    return (
        f"The network does not beat the mean field: its RMSE{where} is {own:.3g} K, and always answering with the mean "
        f"gives {mean:.3g} K. Use no figure that rests on its fields. Train it for longer, take the `model` section of "
        "the bundled study `satellite_paper`, or set model.kind to linear."
    )


def _cautions(summary: dict[str, Any]) -> Iterable[str]:
    calibration = summary["calibration"]
    own, baseline = summary["accuracy"] or calibration, summary["baseline"] or calibration["baseline"]
    if summary.get("untrained"):
        yield summary["untrained"]
    elif own["rmse"] > _WORSE_THAN_BASELINE * baseline["rmse"] + 1e-3:
        yield (
            f"The model's RMSE, {own['rmse']:.3g} K, is far above the linear baseline's {baseline['rmse']:.3g} K. "
            "Train it for longer, or set model.kind to linear."
        )
    held = calibration["coverage"][-1] - calibration["coverage"][0]
    if held < _LEAST_HELD and calibration["hidden_readings"] >= _ENOUGH_HIDDEN:
        yield (
            f"σ is too small: the band that should hold 80% of hidden readings holds {held:.0%}. "
            "Read the intervals as too narrow, and let `pimcqr tune` widen λ."
        )
