"""The samples that Monte Carlo counts: of the board as described, of the board as built, or a log's own rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pimcqr.errors import InputError
from pimcqr.estimation.as_built import BuiltSimulator
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.estimation.serial import batches, correlation_length, is_moving, row_order, trend
from pimcqr.estimation.surprises.treatment import Surprise
from pimcqr.pipeline.inputs import FEWEST_TO_COUNT, Inputs
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.models import StoredModel, thermal_model
from pimcqr.report import findings, surprises
from pimcqr.uncertainty.simulation import Simulator


@dataclass(frozen=True)
class MeasuredRows:
    values: np.ndarray  # the readings, and then the powers and conditions that were `logged`
    logged: tuple[int, ...]
    batches: np.ndarray | None
    shown: tuple[Surprise | None, Mapping[int, float], float]  # by the file as a whole: see `Treatment`

    def __len__(self) -> int:
        return len(self.values)

    def adapt(self, model: Reconstructor) -> Reconstructor:
        model, (shared, habits, inflation) = replace(model, logged=self.logged), self.shown
        return replace(model, adapted=replace(model.treatment, shared=shared, habits=habits, inflation=inflation))


Samples = Simulator | MeasuredRows


def samples_of(folder: RunFolder, inputs: Inputs, stored: StoredModel) -> tuple[Samples, dict[str, Any]]:
    """The samples, and what the stage's summary should say of them."""
    study, path = folder.study, folder.study.monte_carlo.readings
    model = stored.baseline(inputs.board)
    if not path and study.data.readings:
        unsteady = _unsteady(model, study.data.readings, inputs.training.times, inputs.training.values)
        notes: dict[str, Any] = {"board": "as built", "warnings": [], "unsteady": unsteady}
        return BuiltSimulator(study, inputs.board, stored.linear, stored.used), notes
    if not path:
        simulator = Simulator(study, inputs.board, thermal_model(folder, inputs.board))
        return simulator, {"board": "as described", "warnings": []}
    measured = inputs.samples
    adapted, wide, found = model.screened(measured.values, measured.logged)
    kept = np.isfinite(wide[:, stored.used]).any(axis=1)
    if kept.sum() < FEWEST_TO_COUNT:
        raise InputError(
            f"{path}: {kept.sum()} steady states have a reading from a sensor that the model was trained on, and at "
            f"least {FEWEST_TO_COUNT} are needed. Train on the sensors that this file has."
        )
    values, times = wide[kept, : len(study.sensors)], None if measured.times is None else measured.times[kept]
    order, treatment = row_order(times, values), adapted.treatment
    numbers = batches(len(order), correlation_length(values[order][:, stored.used]))
    rows = MeasuredRows(
        wide[kept][order], adapted.logged, numbers, (treatment.shared, treatment.habits, treatment.inflation)
    )
    warnings = measured.warnings + surprises.in_file(path, study, model.board, found, len(wide))
    return rows, {"board": "as measured", "warnings": warnings, "unsteady": _unsteady(model, path, times, values)}


def _unsteady(model: Reconstructor, path: str, times: np.ndarray | None, values: np.ndarray) -> str | None:
    """The warning for a log that has not settled."""
    if not (drift := trend(times, values)) or not np.isfinite(heading := drift.heading[None, model.used]).any():
        return findings.moving(path) if is_moving(times, values) else None
    estimates = model.predict_used(heading)
    return findings.unsteady(model.study, path, drift, estimates.components.peaks[0], estimates.coldest.peaks[0])
