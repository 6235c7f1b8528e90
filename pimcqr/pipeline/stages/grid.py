"""Grid: how far each mode's nominal peaks and readings, or a cycle's extremes, are from an infinitely fine grid's."""

from typing import Any

import numpy as np

from pimcqr.physics.grid_error import reading_errors
from pimcqr.physics.transient.errors import grid_errors
from pimcqr.physics.transient.history import Extremes
from pimcqr.physics.transient.timeline import Timeline
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.storage.folder import Output, RunFolder
from pimcqr.pipeline.storage.models import NOMINAL_CYCLE, StoredModel
from pimcqr.progress import Progress
from pimcqr.uncertainty.joint import JointDistribution
from pimcqr.uncertainty.nominal import compute_nominal_rise


def run(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Output]:
    board = inputs.board
    summary: dict[str, Any] = {}
    if inputs.is_described and (board.nominal.powers.any() or not folder.study.timeline):
        summary["rise"] = compute_nominal_rise(board)
    if folder.study.timeline:
        return {"grid": Output(summary | {"errors": _in_time(folder, inputs, progress).round(6).tolist()})}
    if inputs.is_described:
        powers = board.nominal.powers * JointDistribution(folder.study).scales
    else:  # the powers that best give the mean reading
        stored = StoredModel.of(folder, trained=False)
        sensors = board.superposition.through(board.sensor_probes[stored.used])
        powers = np.linalg.lstsq(sensors.basis.T, stored.linear.mean_reading - sensors.offset)[0][None]
    errors = reading_errors(board, folder.study.board, powers).round(6)
    of_readings, of_peaks = np.hsplit(errors, [len(board.sensors)])
    summary["errors"] = of_peaks.tolist()
    if board.sensors and not folder.snaps_sensors:  # a model of an earlier format keeps its error bars
        summary["reading_errors"] = of_readings.tolist()
    return {"grid": Output(summary)}


def _in_time(folder: RunFolder, inputs: Inputs, progress: Progress) -> np.ndarray:
    """The errors of the hottest, and then those of the coldest if anything has a cold limit."""
    study, extremes = folder.study, Extremes(*folder.read_arrays(NOMINAL_CYCLE)["extremes"])
    times = [extremes.hottest_at, extremes.coldest_at] if study.has_cold_limits else [extremes.hottest_at]
    with progress.stage("grid", 1, "cycle on finer grids") as advance:
        errors = grid_errors(inputs.board, study.board, Timeline.of(study).mean, np.array(times))
        advance(1)
    return errors
