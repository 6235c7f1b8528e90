"""Logs whose rows do not show when a power switched, against simulations that share no code with pimcqr."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from burst_logs import (
    HIDDEN_BURSTS,
    SAMPLES,
    get_fault_warnings,
    make_lumped_log,
    make_strip_log,
    simulate_periodic_bursts,
)
from telemetry import followed

import pimcqr
from pimcqr.api.following import in_service
from pimcqr.estimation.tracking.interval_kernels import compute_cell_weights, compute_kernel

pytestmark = pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")


def compute_coverage(reconstruction, junctions):
    return np.mean(np.abs(reconstruction.peaks - junctions) <= 1.96 * reconstruction.peak_sigma)


@pytest.mark.parametrize(("event_count", "end_event_probability"), [(0.3, 0.0), (4.0, 0.0), (2.0, 0.4)])
def test_kernel_matches_sampled_switching_times(event_count, end_event_probability):
    rng, time_constants, starts, inners, same_squares = np.random.default_rng(0), np.array([0.1, 2.0]), [], [], []
    for count in rng.poisson(event_count, int(6000 / min(event_count, 0.5))):
        events = np.append(np.sort(rng.random(count)), [1.0] * (rng.random() < end_event_probability))
        if len(events):
            responses = np.diff(np.exp(-np.outer(1 - np.append(0, events), 1 / time_constants)), axis=0)
            starts.append(responses[0])
            inners.append(responses[1:].sum(axis=0))
            same_squares.append(responses[1:].T @ responses[1:])
    starts, inners, same = np.array(starts), np.array(inners), np.mean(same_squares, axis=0)
    start_start, start_inner, inner_inner = (
        left.T @ right / len(starts) for left, right in ((starts, starts), (starts, inners), (inners, inners))
    )
    expected = [starts.mean(axis=0), inners.mean(axis=0), start_start, start_inner, same, inner_inner - same]
    kernel = compute_kernel(compute_cell_weights(1.0, time_constants, 0), event_count, end_event_probability)
    for actual_moment, expected_moment in zip(kernel, expected, strict=True):
        assert actual_moment == pytest.approx(expected_moment, rel=0.04, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("row_interval", "max_median_sd"), [(7, 0.5), (28, 3.0), (30, 3.0)])
def test_error_bars_cover_junction_when_rows_are_slower_than_bursts(row_interval, max_median_sd):
    log = pd.read_csv(SAMPLES / f"slow_telemetry_{row_interval}s.csv")
    junctions = simulate_periodic_bursts(log["time (s)"].to_numpy(float))[1][:, 1:]
    reconstruction = followed(pimcqr.load_study(SAMPLES / "slow_telemetry.yaml"), log)
    assert compute_coverage(reconstruction, junctions) >= 0.88
    assert np.median(reconstruction.peak_sigma) < max_median_sd
    assert reconstruction.peaks.max() < junctions.max() + 5
    assert not get_fault_warnings(reconstruction)
    assert any(HIDDEN_BURSTS in warning for warning in reconstruction.warnings) == (row_interval > 10)
    assert ((reconstruction.mode == "burst") == (log["U1 (W)"] > 5)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("row_interval", "logged"), [(1, "powers"), (30, "mode"), (100, "powers")])
def test_error_bars_cover_random_bursts_without_a_timeline(row_interval, logged):
    log = make_strip_log(row_interval, seed=0, row_count=150)
    reconstruction = log.reconstruct(logged)
    assert compute_coverage(reconstruction, log.junctions) >= 0.88
    errors = reconstruction.peaks - log.junctions
    assert np.mean(reconstruction.peak_sigma**2) < 2**2 * np.mean(errors**2)
    assert not get_fault_warnings(reconstruction)


@pytest.mark.slow
def test_power_sampled_more_slowly_than_the_sensor_is_not_held():
    log = make_lumped_log(5, seed=0, row_count=150, period=80)
    log = replace(log, frame=log.frame.assign(**{"U1 (W)": log.frame["U1 (W)"][::6]}))
    reconstruction = log.reconstruct("powers")
    assert compute_coverage(reconstruction, log.junctions) >= 0.88
    assert all("empty" in warning for warning in reconstruction.warnings)


@pytest.mark.slow
def test_training_on_a_log_that_misses_every_burst_keeps_the_burst_power():
    overrides = {"data.readings": str(SAMPLES / "slow_telemetry_30s.csv")}
    study = in_service(pimcqr.load_study(SAMPLES / "slow_telemetry.yaml", overrides))
    assert study.modes["burst"].powers["U1"] == pytest.approx(10, rel=0.03)


def test_coldest_point_is_the_minimum_beneath_a_cold_limited_component():
    log = make_strip_log(3, seed=0, row_count=20)
    study = pimcqr.load_study(log.study, {"components.1.cold_limit": 250})
    reconstruction = followed(study, log.select_inputs("powers"), fields=True)
    spreads = np.ptp(reconstruction.temperature[:, 0, 55:66], axis=1)
    assert spreads.max() > 0.5
    assert reconstruction.peaks - reconstruction.coldest == pytest.approx(np.outer(spreads, [0, 1, 0]), abs=0.01)
    assert reconstruction.coldest_sigma == pytest.approx(reconstruction.peak_sigma, rel=0.3)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_grid_error")
def test_correlate_bounds_cover_parameters_when_every_burst_is_hidden():
    correlation = pimcqr.correlate(SAMPLES / "slow_telemetry.yaml", SAMPLES / "slow_telemetry_30s.csv")
    for name, expected in {"h": 14, "cv": 2.4e6}.items():
        bounds = correlation.results["parameters"][name]
        assert 0.8 * expected < bounds["lower"] < expected < bounds["upper"] < 1.2 * expected
    (warning,) = correlation.warnings
    assert HIDDEN_BURSTS in warning
