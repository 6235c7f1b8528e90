"""Noise-free readings from another discretization must raise no alarm, and real faults still must."""

from functools import cache

import numpy as np
import pytest
from scipy.io import loadmat
from trained import FAULTS, reconstructed, reconstructor, trained

from pimcqr import load_study
from pimcqr.estimation.discretization import add_discretization_error
from pimcqr.io.readings import load_readings
from pimcqr.physics import ThermalBoard
from pimcqr.physics.grid_error import reading_errors

pytestmark = pytest.mark.slow

# Chen, Gong, Zhao, Zhou and Yao, arXiv:2108.08298: the mean absolute errors in K of the best model on each set.
PUBLISHED_ERRORS = {
    "hsink": (0.0313, 0.6810, 0.0826, 0.2467, 0.3805, 2.1179),
    "adlet": (0.0045, 0.0097, 0.0050, 0.0084, 0.0194, 0.0469),
    "dsine": (0.0149, 0.1043, 0.0271, 0.0711, 0.0584, 0.0563),
}


def train_models(study):
    """Return the model as it is trained, and the same for measured readings."""
    model = trained(study)[0]
    board = model.board
    errors = reading_errors(board, study.board, board.nominal.powers[None])[:, : len(study.sensors)]
    return model, reconstructor(study, board, add_discretization_error(model.linear, board, errors))


@cache
def train_coarse_models():
    study = load_study(FAULTS, {"board.grid": [17, 11]})
    sensors = tuple(sensor.model_copy(update={"noise": 0.0}) for sensor in study.sensors)
    return train_models(study.model_copy(update={"sensors": sensors}))


def simulate_fine_readings(power_factors=1.0, overrides=None):
    board = ThermalBoard(load_study(FAULTS, {"board.grid": [161, 101]} | (overrides or {})))
    factors = power_factors * np.random.default_rng(0).normal(1, 0.1, (20, len(board.components)))
    return board.superposition.through(board.sensor_probes).fields(factors * board.nominal.powers)


def test_error_of_a_coarse_grid_raises_no_alarm():
    (plain_model, model), readings = train_coarse_models(), simulate_fine_readings()
    assert reconstructed(plain_model, readings).warnings
    assert not any(reconstructed(model, rows).warnings for rows in (readings, *readings[:5, None]))


def test_faults_are_still_found_on_a_coarse_grid():
    model, readings = train_coarse_models()[1], simulate_fine_readings()
    assert "T4 reads 2." in reconstructed(model, readings + 2.5 * (np.arange(10) == 3)).warnings[0]
    assert "U2 runs hot" in reconstructed(model, simulate_fine_readings(np.array([1, 3, 1, 1]))).warnings[0]
    heater_readings = load_readings(FAULTS / "heater.csv", model.study).values[:20]
    assert "heat enters" in " ".join(reconstructed(model, heater_readings).warnings)


def test_fenics_fields_raise_no_alarm_and_beat_published_errors(cases):
    win_counts = np.zeros(2)
    for name, published_errors in PUBLISHED_ERRORS.items():
        directory = cases / "tfrd" / name
        model = train_models(load_study(directory / "study.yaml"))[1]
        readings = load_readings(directory, model.study).values
        truth = np.array([loadmat(directory / f"test_{index}.mat")["u"] for index in range(6)])
        for index, logs in enumerate([readings[:, None], [np.tile(readings, (3, 1))]]):
            reconstructions = [reconstructed(model, log) for log in logs]
            assert not any(each.warnings for each in reconstructions)
            errors = np.abs(np.vstack([each.temperature for each in reconstructions])[:6] - truth).mean(axis=(1, 2))
            assert errors.max() <= 0.02
            win_counts[index] += np.less(errors, published_errors).sum()
    assert win_counts.min() >= 16
