"""`correlate` as a user meets it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rigs import campaign
from scipy.optimize import curve_fit
from studies import command

import pimcqr
from pimcqr.study.bundled import EXAMPLES

BUILT = {"k_board": 27, "k_plane": 88, "lock_left": 0.55, "lock_right": 2.1, "standoff": 0.09, "emissivity": 0.66}
STRIP = {
    "unit": "C",
    "conditions": {"wall": {"distribution": "uniform", "low": 0, "high": 40}},
    "parameters": {
        "k": {"distribution": "lognormal", "mean": 40, "sd": 10},
        "lock": {"distribution": "lognormal", "mean": 1, "sd": 0.4},
        "package": {"distribution": "lognormal", "mean": 5, "sd": 1},
    },
    "board": {
        "size": [0.1, 0.04],
        "grid": [21, 5],
        "thickness": 0.002,
        "conductivity": "k",
        "sinks": [{"from": [0, 0], "to": [0, 0.04], "temperature": "wall", "conductance": "lock"}],
    },
    "components": [
        {"name": "U1", "shape": "rectangle", "x": 0.09, "y": 0.02, "width": 0.02, "height": 0.04}
        | {"distribution": "uniform", "low": 0.5, "high": 2, "junction_resistance": "package"}
    ],
    "sensors": [{"name": f"T{i}", "x": 0.01 * i, "y": 0.02, "noise": 0.05, "bias_sd": 0.2} for i in range(8)],
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def truth(here):
    Path("study.yaml").write_text(yaml.safe_dump(STRIP))
    return campaign(np.random.default_rng(0), pimcqr.load_study("study.yaml"), 4, "log.csv")


def rewrite(old, new, change=lambda column: column):
    table, header = np.loadtxt("log.csv", delimiter=",", skiprows=1), Path("log.csv").read_text().split("\n")[0]
    table[:, header.split(",").index(old)] = change(table[:, header.split(",").index(old)])
    np.savetxt("log.csv", table, "%.6f", ",", header=header.replace(old, new), comments="")


@pytest.mark.slow
def test_the_rod_agrees_with_the_fin_s_closed_form_with_neither_torch_nor_ray():
    def fin(x, h, power):
        m = np.sqrt(h / 237 / 0.0095)
        return 21.29 + power / (237 * 0.0095**2 * m) * np.cosh(m * (0.7 - x)) / np.sinh(m * 0.7)

    readings = np.loadtxt(EXAMPLES / "rod" / "measured.csv", delimiter=",", skiprows=1)
    best, covariance = curve_fit(fin, np.linspace(0.1, 0.66, 15), readings, (50, 10), np.full(15, 0.25), True)
    arguments = [sys.executable, "-X", "importtime", "-m", "pimcqr", "correlate", "rod", "measured.csv", "--out", "out"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0 and not {"torch", "ray"} & {s.split("|")[-1].strip() for s in done.stderr.splitlines()}
    found = json.loads(Path("out/correlation.json").read_text())
    h, (power,), (end,) = found["parameters"]["h"], found["estimated"]["heater"], found["peaks"]["heater"]
    assert [h["mean"], power["mean"]] == pytest.approx(best, rel=2e-3)
    assert [h["sd"], power["sd"]] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)
    assert end["lower"] < 273.15 + 154.7 < end["upper"] < end["lower"] + 5
    assert pimcqr.load_study("out").parameters["h"].mean == pytest.approx(h["mean"], rel=1e-3)
    assert Path("out/correlation.html").read_text().count("data:image/png") == 3


@pytest.mark.slow
def test_the_card_s_test_finds_the_built_card():
    found = pimcqr.correlate("card", "balance_test.csv", "out", sensors="sensors_test.csv")
    results = found.results
    assert all(each["lower"] < BUILT[name] < each["upper"] for name, each in results["parameters"].items())
    assert results["states"] == 6 and 6 < results["before"]["max"] < 8 and results["after"]["max"] < 1
    assert results["held_out"]["max"] < 1.2 and not any("No values" in warning for warning in found.warnings)
    card, written = pimcqr.load_study("card"), pimcqr.load_study("out")
    assert (
        written == found.study and written.sensors == card.sensors and written.correlations[0] == card.correlations[0]
    )
    assert len(written.correlations) == 1 + 15


def test_logged_inputs_in_any_unit_give_the_same_fit(truth):
    first = pimcqr.correlate("study.yaml", "log.csv").results
    assert all(abs(each["mean"] - truth[name]) < 3 * each["sd"] for name, each in first["parameters"].items())
    assert first["uninformed"] == ["package"] and not first["estimated"] and not first["combinations"]
    rewrite("U1 (W)", "U1 (mW)", lambda watts: 1000 * watts)
    rewrite("wall (C)", "wall (F)", lambda celsius: 1.8 * celsius + 32)
    second = pimcqr.correlate("study.yaml", "log.csv", max_deviation=0.01).results
    assert second["parameters"]["k"] == pytest.approx(first["parameters"]["k"], rel=1e-3)
    assert "does not meet the criteria" in second["warnings"][0]


def test_without_the_power_the_parameters_are_told_only_in_combination(truth):
    rewrite("U1 (W)", "other")
    results = pimcqr.correlate(
        "study.yaml", "log.csv", overrides={"components.0.low": 0.1, "components.0.high": 3}
    ).results
    assert results["combinations"] == [["k", "lock"]] and len(results["estimated"]["U1"]) == 4


def test_a_state_s_mode_is_recognised_and_tells_the_power_that_was_not_logged(truth):
    modes = {"idle": {"share": 0.5, "powers": {"U1": 0.3}}, "busy": {"share": 0.5, "powers": {"U1": 3}}}
    study = pimcqr.load_study("study.yaml", {"components.0.low": 0.98, "components.0.high": 1.02, "modes": modes})
    truth = campaign(np.random.default_rng(0), study, 4, "log.csv", logged=False)
    k = pimcqr.correlate(study, "log.csv").results["parameters"]["k"]
    assert abs(k["mean"] - truth["k"]) < 3 * k["sd"] < 0.1 * truth["k"]


def test_a_log_that_no_values_explain_is_said_to_be_so(truth):
    faces = {"board.faces": {"h": 40, "ambient": 20}}
    campaign(np.random.default_rng(0), pimcqr.load_study("study.yaml", faces), 4, "log.csv")
    assert pimcqr.correlate("study.yaml", "log.csv").warnings[0].startswith("No values of the parameters explain")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (("U1 (W)", "U1 (V)"), "study.yaml log.csv --out out", "U1 is in V"),
        (("U1 (W)", "U1 (A)"), "study.yaml log.csv --out out", "U1 is in A"),
        (("U1 (W)", "U1", lambda watts: 1000 * watts), "study.yaml log.csv --out out", "`U1 (mW)`"),
        (("wall (C)", "wall (W)"), "study.yaml log.csv --out out", "uses it as a temperature"),
        (None, "card log.csv --out out", "--sensors"),
        (None, "small log.csv --out out", "Under `parameters`, declare"),
        (None, "study.yaml log.csv --out .", "is an input of this command"),
        (None, "rod measured.csv --out .", "is not an unmodified output"),
        (None, "study.yaml log.csv --out out --max-sd -1", "--max-sd"),
        (None, "study.yaml warming.csv --out out", "still warming"),
    ],
)
def test_bad_input_says_what_was_found_and_writes_nothing(truth, change, arguments, message, capsys):
    times = np.arange(0, 3000, 10)
    np.savetxt(
        "warming.csv", np.c_[times, 50 - 30 * np.exp(-times / 2000)], "%.2f", ",", header="Time (s),T1", comments=""
    )
    if change:
        rewrite(*change)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert command("correlate", *arguments.split()) == 2
    assert message in capsys.readouterr().err and {path: path.read_bytes() for path in Path().iterdir()} == before


def test_powers_under_other_headings_are_named_and_an_unpowered_soak_is_left_out(truth):
    header, *rows = Path("log.csv").read_text().splitlines()
    soak = ",".join(
        "0" if heading.startswith("U1") else "293.15" if "(K)" in heading else "20" for heading in header.split(",")
    )
    header = ",".join("P_U1 (W)" if heading.startswith("U1") else heading for heading in header.split(","))
    Path("other.csv").write_text("\n".join([header, soak, *rows]))
    found = pimcqr.correlate("study.yaml", "other.csv")
    assert any("NOT USED" in warning and "P_U1 (W)" in warning and "`U1 (W)`" in warning for warning in found.warnings)
    assert any("Steady state 1 of the log looks unpowered" in warning for warning in found.warnings)
    assert found.results["states"] == 4 and not found.results["sensors_left_out"]
    assert found.study.correlated_with == "other.csv"


def test_a_grid_whose_error_passes_the_criterion_is_named(truth):
    found = pimcqr.correlate("study.yaml", "log.csv", overrides={"board.grid": [4, 3]}, max_mean=0.05)
    assert any(warning.startswith("The grid makes T") for warning in found.warnings)
    assert not any("The grid" in warning for warning in pimcqr.correlate("study.yaml", "log.csv").warnings)
