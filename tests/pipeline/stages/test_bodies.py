"""Bodies, links, cold limits and sensors on a die, through every command."""

import re

import numpy as np
import pytest
from scipy.stats import norm
from studies import simulator_of, study_of, write_log

import pimcqr
from pimcqr.physics import ThermalBoard
from pimcqr.physics.steady import steady_state

PLATE = {"size": [0.1, 0.1], "grid": [4, 4], "thickness": 0.002, "faces": {"h": 50, "ambient": 300}}
CHIP = {"name": "A", "shape": "rectangle", "x": 0.05, "y": 0.05, "width": 0.1, "height": 0.1}
CHIP |= {"distribution": "normal", "mean": 12, "sd": 1}


@pytest.fixture(scope="module")
def lidded(samples):
    return pimcqr.load_study(samples / "lidded.yaml")


def true_states(study, count):
    """Noisy readings, peaks and bodies, by Newton's method on the whole network."""
    board, (states, rng) = ThermalBoard(study), simulator_of(study).block(77)
    powers, values = states.powers[:count], states.values[:count]
    fields = np.array([steady_state(board.network.at(v), p) for p, v in zip(powers, values, strict=True)])
    peaks, bodies = board.peaks(fields, powers, values), fields[:, board.body_nodes]
    readings = board.readings(fields)
    assert readings[:, :2] == pytest.approx(np.column_stack([peaks[:, 0], bodies[:, 0]]))
    return readings + rng.normal(0, [s.noise for s in study.sensors], readings.shape), peaks, bodies


def test_a_gap_pad_to_a_lid_shares_the_heat_as_two_resistances_do():
    links = [{"between": ["A", "lid"], "conductance": 0.5}, {"between": [290, "lid"], "conductance": 2}]
    study = study_of(board=PLATE, components=[CHIP | {"junction_resistance": 3}], bodies={"lid": {}}, links=links)
    down, up, solution = 3 + 1 / 0.5, 1 / 0.5 + 1 / 2, pimcqr.solve(study)
    junction = (12 + 300 / down + 290 / up) / (1 / down + 1 / up)
    to_lid = (junction - 290) / up
    assert solution.peaks == pytest.approx([junction]) and solution.bodies == pytest.approx([290 + to_lid / 2])
    assert solution.heat_within == pytest.approx({"A to lid": to_lid})
    assert list(solution.heat_out.values()) == pytest.approx([12 - to_lid, to_lid])


def test_solve_balances_its_energy_and_saves_the_bodies(lidded, tmp_path):
    solution = pimcqr.solve(lidded, at={"chassis": -25})
    assert sum(solution.heat_out.values()) == pytest.approx(solution.heat_in) == 6.3
    coldest = solution.temperature.ravel()[ThermalBoard(lidded).component_nodes[1]].min()
    assert solution.margins[1] == pytest.approx(coldest - 255.15) and "cold limit" in str(solution)
    solution.save(tmp_path / "state.npz")
    assert np.load(tmp_path / "state.npz")["bodies"] == pytest.approx(solution.to_xarray()["bodies"].values)
    assert solution.plot().axes and "cold ambient" in str(pimcqr.check(lidded))


def test_the_reduced_model_gives_the_full_solver_s_peaks(lidded):
    simulator = simulator_of(lidded)
    reduced = simulator.peaks(simulator.block(77)[0].coordinates[:60])
    assert np.abs(reduced - true_states(lidded, 60)[1]).max() < 0.05


@pytest.mark.usefixtures("rough_grid_error")
def test_hot_and_cold_failures_are_counted_and_explained(tmp_path):
    # The peak is 300 + 2·P, so 324 ± 2 K.
    part = CHIP | {"limit": 329, "cold_limit": 320}
    study = study_of(board=PLATE, components=[part], monte_carlo={"samples": 200_000})
    run = pimcqr.run(study, tmp_path, progress=False)
    quoted, (margin,) = run.results["quoted"], run.network().margins(0.99)
    assert quoted["risk"] == pytest.approx(norm.sf(2.5) + norm.cdf(-2), rel=0.04) and quoted["figure"] == "exact"
    assert (margin.needed.point, margin.cold_needed.point) == pytest.approx(324 + 2 * norm.ppf([0.99, 0.01]), abs=0.15)
    assert margin.margin == pytest.approx(margin.cold_needed.point - 320)
    shares = {driver["limit"]: driver["share"] for driver in run.drivers()["inputs"]}
    assert shares["cold"] == pytest.approx(norm.cdf(-2) / quoted["risk"], abs=0.04)
    assert "fails from heat or cold" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::pimcqr.InputWarning")
@pytest.mark.usefixtures("counted_here", "rough_grid_error")
def test_the_error_bars_hold_the_peaks_and_the_bodies(lidded, tmp_path):
    run = pimcqr.run(lidded, tmp_path / "seen", progress=False)
    readings, peaks, bodies = true_states(lidded, 300)
    found = run.reconstruct(readings, unit="K")
    for errors, sds in ((found.peaks - peaks, found.peak_sigma), (found.bodies - bodies, found.body_sigma)):
        assert (np.mean(np.abs(errors) <= 1.96 * sds, axis=0) > 0.9).all()
    assert found.peak_sigma[:, 0].mean() < 0.3 and found.plot().axes and found.to_xarray()["bodies"].shape == (300, 2)
    blind = pimcqr.run(lidded, tmp_path / "blind", overrides={"sensors": []}, until="assess", progress=False)
    assert run.results["quoted"] == blind.results["quoted"]


def test_correlate_finds_the_gap_pad_from_the_diode_and_the_lid(lidded, tmp_path):
    fine = ThermalBoard(pimcqr.load_study(lidded, {"board.grid": [101, 61]}))
    states = [([6, 0.3], 20), ([3, 0], -10), ([8, 1], 40)]
    fields = np.array([fine.nominal.solve(np.array(p, float), np.array([t, 0.3, 36])) for p, t in states])
    log = write_log(tmp_path / "test.csv", lidded, fine.readings(fields) - 273.15, " (C)")
    extra = ["fpga (W),battery (W),chassis (C)", *(f"{p[0]},{p[1]},{t}" for p, t in states)]
    log.write_text("\n".join(map(",".join, zip(log.read_text().splitlines(), extra, strict=True))))
    found = pimcqr.correlate(lidded, log).study.parameters
    assert (found["pad"].mean, found["k"].mean) == pytest.approx((0.3, 36), rel=0.04)


def test_place_keeps_a_diode_and_counts_what_it_tells(lidded):
    placement = pimcqr.place_sensors(lidded, 1, keep=True, target="peaks")
    assert placement.sensors[0].reads == "fpga" and placement.errors[1] <= placement.errors[0] < 0.3
    assert placement.plot().axes and len(placement.to_pandas()) == 5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"links.0.between": ["fpga", "lidd"]}, "links.0.between: `lidd` is not a component.*Did you mean `lid`"),
        ({"links.1.between": ["lid", "lid"]}, "links.1.between: joins lid to itself.*Name another end"),
        ({"bodies": {"lid": {}, "12": {}}, "links.1.between": ["12", "lid"]}, "12 is read as a temperature"),
        ({"bodies.box": {}}, "bodies.box: has no path to any given temperature.*Add a link"),
        ({"components.1.cold_limit": 70}, "cold_limit.*limit"),
        ({"bodies.fpga": {}}, "bodies.fpga: is also the name of a component. Rename"),
        ({"sensors.0.reads": "fpag"}, "reads: `fpag` is neither a component nor a body. Did you mean `fpga`"),
        ({"links.0.radiating_area": 0.01}, "links.0.*conductance.*radiating_area"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(samples, overrides, message):
    with pytest.raises(pimcqr.InputError, match=re.compile(message, re.DOTALL)):
        pimcqr.load_study(samples / "lidded.yaml", overrides)
