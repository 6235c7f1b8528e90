"""Logs whose rows resemble each other, against processes whose failure probability is known."""

import numpy as np
import pytest
from reliability.systems import count
from rigs import rig, wandering
from scipy.stats import norm

from pimcqr.estimation.serial import batches, correlation_length, split_in_blocks, trend
from pimcqr.reliability.sampling import bounds
from pimcqr.study.system import build_system

ONE = build_system(None, ["A"])


@pytest.mark.parametrize(("steps", "risk"), [(3, 0.5), (20, 0.5), (100, 0.3), (20, 0.1), (50, 0.006)])
def test_the_bounds_hold_the_risk_of_a_wandering_log(steps, risk):
    rng, held, naive = np.random.default_rng(0), [], []
    for _ in range(150):
        peaks, readings = wandering(rng, 1500, steps)
        for found, numbers in ((held, batches(1500, correlation_length(readings))), (naive, None)):
            lower, upper = bounds(count(["A"], peaks, 330 + norm.isf(risk), batches=numbers).outcomes(ONE))
            found.append(lower <= risk <= upper)
    assert np.mean(held) >= 0.9 and np.mean(naive) < 0.75


def test_the_length_is_the_closed_form_s():
    lags = np.arange(1, 1000)
    expected = 1 + 4 / np.pi * np.arcsin(np.exp(-lags / 20)).sum()
    assert correlation_length(wandering(np.random.default_rng(0), 100_000, 20)[1]) == pytest.approx(expected, rel=0.15)


def test_independent_rows_are_left_alone():
    rng = np.random.default_rng(0)
    for rows in (1, 3, 20, 200, 3000):
        for _ in range(10):
            readings = 300 + rng.normal(size=(rows, 3)) @ rng.normal(size=(3, 8))
            readings[rng.random(readings.shape) < 0.05] = np.nan
            assert batches(rows, correlation_length(readings)) is None and trend(None, readings) is None
    assert correlation_length(np.full((50, 2), 300.0)) == 1


def test_the_sample_logs(samples):
    log = np.loadtxt(samples / "faults" / "wandering.csv", delimiter=",", skiprows=1)
    quiet = count(["A"], np.full((1500, 1), 300.0), batches=batches(1500, correlation_length(log[:, 1:])))
    assert 0.0061 < bounds(quiet.outcomes(ONE))[1] < 0.6 and trend(log[:, 0], log[:, 1:]) is None
    log = np.loadtxt(samples / "faults" / "warming.csv", delimiter=",", skiprows=1)
    assert trend(log[:, 0], log[:, 1:]).heading.max() == pytest.approx(328.9, abs=0.3)


@pytest.mark.parametrize(("rows", "held_out", "length"), [(1000, 100, 1), (1000, 200, 12.5), (50, 10, 50), (9, 0, 2)])
def test_a_split_is_in_long_blocks_and_loses_no_row(rows, held_out, length):
    training, validation = split_in_blocks(rows, held_out, length)
    assert len(validation) == held_out and sorted([*training, *validation]) == list(range(rows))
    assert (np.diff(validation) > 1).sum() + 1 <= max(1, held_out / length / 4)


def test_a_trend_is_an_approach_that_has_not_ended():
    rng = np.random.default_rng(0)
    for sign in (1, -1):
        log = rig(rng, [3600], 1800, noise=0.1)
        found = trend(log.times, 300 + sign * (log.readings - 293))
        assert found.heading == pytest.approx(300 + sign * (log.targets[0] - 293), abs=0.5)
        assert sign * found.remaining > 1 and found.time_constant == pytest.approx(1800, rel=0.2)
    settled = rig(rng, [3600], 300)
    assert trend(settled.times, settled.readings) is None
    assert sum(trend(None, wandering(rng, 600, 30)[1]) is not None for _ in range(20)) <= 1
