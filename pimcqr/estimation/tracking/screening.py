"""Readings of a log in time that are surely bad, whatever the board did: zeros, stuck ones, and spikes."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import sparse

from pimcqr.estimation.surprises.causes import TYPICAL_ERROR, Cause, believed_sensors
from pimcqr.estimation.surprises.frozen import resolutions, stuck, zeros
from pimcqr.estimation.surprises.screening import NOTABLE, Finding, Suspect
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.usage import Usage
from pimcqr.physics import ThermalBoard
from pimcqr.physics.solver import Solver
from pimcqr.study import Study

_SAMPLED_ROWS = 10_000
_SPIKE = 8.0  # standard deviations


def screen_log(study: Study, board: ThermalBoard, log: TimedLog) -> tuple[TimedLog, list[Finding]]:
    """Return `log` with NaN for the readings that are surely bad, and a finding for each sensor that has any."""
    readings, findings, believed = log.readings.copy(), [], believed_sensors(study, board)
    declared = np.array([sensor.noise for sensor in board.sensors])

    def drop(how: Literal["zero", "stuck", "once"], are_dead: np.ndarray, amounts: np.ndarray) -> None:
        for sensor in np.flatnonzero(are_dead.any(axis=0) & ~believed).tolist():
            rows = np.flatnonzero(are_dead[:, sensor])
            suspect = Suspect(Cause("sensor", sensor, TYPICAL_ERROR), 1, amounts[rows[-1], sensor])
            findings.append(Finding(how, [suspect], rows))
            readings[rows, sensor] = np.nan

    drop("zero", zeros(readings, board.surroundings.min()), readings)
    # Only a sensor whose steps are finer than its noise must move whenever the board does.
    is_fine, seen = logger_steps(readings) < declared, np.ma.masked_invalid(readings)
    common = (seen - seen.mean(axis=0)).mean(axis=1).filled(0)
    drop("stuck", stuck(readings, np.tile(common[:, None], readings.shape[1])) & is_fine, readings)
    # A board goes out and back within one row only as far as a burst can take it, though a die can go further.
    padded = np.pad(readings, ((1, 1), (0, 0)), constant_values=np.nan)
    apart, across = readings - (padded[:-2] + padded[2:]) / 2, np.abs(padded[2:] - padded[:-2])
    reach = _SPIKE * np.maximum(white_noise(readings), np.maximum(declared, NOTABLE))
    are_spikes = (np.abs(apart) > reach + across) & (board.read_parts < 0)
    if are_spikes.any():
        are_spikes &= np.abs(apart) > reach + across + _compute_burst_excursions(study, board, log)
    drop("once", are_spikes & (are_spikes.sum(axis=1) == 1)[:, None], apart)
    return replace(log, readings=readings), findings


def _compute_burst_excursions(study: Study, board: ThermalBoard, log: TimedLog) -> np.ndarray:
    """Return `[sensors]` in K: about the most by which a burst can raise one row's reading and not the next row's.

    It is the first of two implicit Euler steps, less the second, after the greatest power of any one component.
    """
    nominal = board.nominal
    storage = board.capacities(nominal.values) / log.spacing
    solver = Solver(nominal.balance.tangent(nominal.field).with_loss(storage), board.network.held)
    first = solver.rise(sparse.diags_array(Usage.of(study).sizes(log)) @ board.network.sources)
    return np.abs((first - solver.rise(first * storage)) @ board.sensor_probes.T).max(axis=0)


def logger_steps(readings: np.ndarray) -> np.ndarray:
    return np.nan_to_num(resolutions(readings[:_SAMPLED_ROWS]), posinf=0)


def white_noise(readings: np.ndarray) -> np.ndarray:
    """Each sensor's sd, from the median of its second differences, in which a smooth history leaves little."""
    bends = np.ma.masked_invalid(np.abs(np.diff(readings[:_SAMPLED_ROWS], 2, axis=0)))
    sds = np.ma.median(bends, axis=0).filled(0) / (0.6745 * np.sqrt(6))
    return np.maximum(sds, logger_steps(readings) / np.sqrt(12))
