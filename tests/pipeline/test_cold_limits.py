"""A cold limit applies to a component's coldest point. The references are closed forms of a strip on a cold edge."""

import numpy as np
import pytest
from scipy.stats import norm
from trained import trained

import pimcqr
from pimcqr.estimation.tracking.tracker import Tracker
from pimcqr.io.tables import csv_text
from pimcqr.physics import ThermalBoard
from pimcqr.physics.grid_error import reading_errors
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.stages.counter import SampleCounter
from pimcqr.pipeline.stages.samples import MeasuredRows
from pimcqr.pipeline.stages.tracked_counter import TrackedCounter
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.study import system_of

pytestmark = pytest.mark.usefixtures("rough_grid_error")

SINK, MEAN_POWER, POWER_SD = 250.0, 2.0, 0.2
RESISTANCE_PER_METRE = 1 / (30 * 0.0016 * 0.1)  # K/W
COLD_END, HOT_END = 0.04, 0.08  # m from the sink
COLD_LIMIT = SINK + (MEAN_POWER - POWER_SD) * RESISTANCE_PER_METRE * COLD_END
EXPECTED_RISK = norm.cdf(-1)


def create_strip(battery=(), **keys):
    """Return a study in which all of a heater's power flows beneath an idle battery to one edge."""
    shape = {"shape": "rectangle", "y": 0.05, "height": 0.1}
    board = {"size": [0.16, 0.1], "grid": [17, 3], "thickness": 0.0016, "conductivity": 30, "heat_capacity": 2e6}
    battery_keys = {"distribution": "constant", "mean": 0, "cold_limit": COLD_LIMIT} | dict(battery)
    heater_keys = {"distribution": "normal", "mean": MEAN_POWER, "sd": POWER_SD}
    return {
        "board": board | {"sinks": [{"from": [0, 0], "to": [0, 0.1], "temperature": SINK}]},
        "components": [
            {"name": "battery", "x": 0.06, "width": HOT_END - COLD_END, **shape, **battery_keys},
            {"name": "heater", "x": 0.15, "width": 0.02, **shape, **heater_keys},
        ],
        "monte_carlo": {"samples": 10_000},
    } | keys


def infer_risk(study, tally):
    system = system_of(study)
    return IntervalNetwork.from_counts(system, tally).infer()[system.top].joint.failure


def test_battery_that_spans_its_cold_limit_always_fails(samples, tmp_path):
    run = pimcqr.run(samples / "wrong" / "cold_battery.yaml", tmp_path, until="assess", progress=False)
    assert run.results["quoted"]["risk"] == 1
    assert run.network().margins()[0].margin == pytest.approx(-30, abs=0.2)


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_risk_of_a_design_is_that_of_the_cold_end(sampling, tmp_path):
    study = create_strip(monte_carlo={"samples": 10_000, "sampling": sampling})
    run = pimcqr.run(study, tmp_path, until="assess", progress=False)
    assert run.results["quoted"]["risk"] == pytest.approx(EXPECTED_RISK, abs=0.012)
    expected = SINK + norm.ppf(0.01, MEAN_POWER, POWER_SD) * RESISTANCE_PER_METRE * COLD_END
    assert run.network().margins(0.99)[0].cold_needed.point == pytest.approx(expected, abs=0.25)


def test_simulate_adds_the_junction_rise_to_the_coldest_point():
    timeline = [{"time": 0, "heater": 2}, {"time": 1e5, "heater": 1}, {"time": 2e5}]  # each level settles
    study = create_strip({"mean": 1e-3, "junction_resistance": 2000}, timeline=timeline)
    simulation = pimcqr.simulate(study)
    expected = SINK + 1.001 * RESISTANCE_PER_METRE * COLD_END + 2
    assert simulation.coldest[0] == pytest.approx(expected, abs=0.03)
    assert simulation.margins[0] == pytest.approx(expected - COLD_LIMIT, abs=0.03)
    assert simulation.hottest[0] == pytest.approx(SINK + 2.0007 * RESISTANCE_PER_METRE * HOT_END + 2, abs=0.03)


@pytest.mark.slow
def test_risk_of_a_cycle_is_that_of_the_cold_end_at_low_power(tmp_path, monkeypatch):
    monkeypatch.setattr("pimcqr.pipeline.stages.audit.checks_afforded", lambda nodes, steps: 2)
    timeline = [{"time": 0, "heater": 2 * MEAN_POWER}, {"time": 1e5, "heater": MEAN_POWER}, {"time": 2e5}]
    results = pimcqr.run(create_strip(timeline=timeline), tmp_path, until="assess", progress=False).results
    assert results["quoted"]["risk"] == pytest.approx(EXPECTED_RISK, abs=0.012)


def test_sensors_estimate_the_cold_end_with_its_own_error():
    study = pimcqr.load_study(create_strip(sensors=[{"name": "T1", "x": 0.12, "y": 0.05, "noise": 1.5}]))
    model, simulator = trained(study)
    states, rng = simulator.block(5)
    readings = simulator.readings(states, rng)
    estimates, true = model.predict_used(readings), SINK + states.powers[:, 1] * RESISTANCE_PER_METRE * COLD_END
    scores = (estimates.coldest.peaks[:, 0] - true) / estimates.coldest.sigma[:, 0]
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.12)
    assert estimates.coldest.sigma[0, 0] == pytest.approx(estimates.components.sigma[0, 0] / 2, rel=0.05)

    simulated = infer_risk(study, SampleCounter(study, model, simulator).count(0, 5000))
    assert simulated.exact == pytest.approx(EXPECTED_RISK, abs=0.015)
    assert simulated.lower < 0.9 * EXPECTED_RISK and simulated.upper > 1.1 * EXPECTED_RISK
    rows = MeasuredRows(readings, (), None, (None, {}, 1.0))
    tally = SampleCounter(study, model, rows).count(0, 1000)
    assert infer_risk(study, tally).expected == pytest.approx(np.mean(true <= COLD_LIMIT), abs=0.02)
    needed = IntervalNetwork.from_counts(system_of(study), tally).margins(0.9)[0].cold_needed.point
    assert needed == pytest.approx(np.quantile(true, 0.1), abs=0.2)


def test_discretization_error_is_that_of_the_cold_end():
    """The battery's cold end lies between nodes, and its hot end on one."""
    study = pimcqr.load_study(create_strip({"x": 0.062, "width": 0.036}))
    board, powers = ThermalBoard(study), np.tile([0, MEAN_POWER], (2, 1))
    errors = reading_errors(board, study.board, powers, is_cold=np.array([False, True]))[:, 0]
    on_grid = board.nominal.field[board.component_nodes[0]].min()
    assert errors == pytest.approx([0, on_grid - SINK - MEAN_POWER * RESISTANCE_PER_METRE * 0.044], abs=0.02)
    assert abs(errors[1]) > 1


@pytest.mark.slow
def test_rows_of_a_log_in_time_fail_at_the_cold_end(tmp_path):
    """The heater is low for half of the log, which takes only the battery's cold end under its limit."""
    document = create_strip(sensors=[{"name": f"T{x}", "x": x / 100, "y": 0.05, "noise": 0.05} for x in (6, 12)])
    timeline = [{"time": 0, "heater": 2.2}, {"time": 4000, "heater": 1.5}, {"time": 8000}]
    history = pimcqr.simulate(document, timeline=timeline, step=20)
    log = tmp_path / "log.csv"
    log.write_text(csv_text(["time (s)", "T6", "T12"], np.column_stack([history.time, history.readings]).tolist()))
    study = pimcqr.load_study(document | {"monte_carlo": {"readings": str(log)}})
    inputs = Inputs(study)
    tally = TrackedCounter(study, Tracker(study, inputs.board, inputs.followed)).count(0, len(history.time))
    assert history.peaks[:, 0].min() > COLD_LIMIT + 5
    assert infer_risk(study, tally).expected == pytest.approx(0.5, abs=0.1)
