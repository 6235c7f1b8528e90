"""`steady` as a user meets it."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rigs import rig
from studies import command

import pimcqr
from pimcqr.study.bundled import EXAMPLES

SAMPLES = Path(__file__).parents[1] / "samples" / "steady"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, *columns):
    np.savetxt("log.csv", np.column_stack(columns), "%.4f", ",", header=header, comments="")


@pytest.mark.slow
def test_the_table_has_each_column_in_its_own_unit_and_needs_neither_torch_nor_ray():
    log = rig(np.random.default_rng(0), [3600, 500, 3600], 300, channels=2)
    fahrenheit = 1.8 * log.readings[:, 0] - 459.67
    header = "elapsed (min),A (F),B (K),heater (mW),pressure (mbar)"
    write(header, 5 + log.times / 60, fahrenheit, log.readings[:, 1], 1000 * log.powers[:, 0], log.times**0.5)
    arguments = [sys.executable, "-X", "importtime", "-m", "pimcqr", "steady", "log.csv", "--out", "states.csv"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert "Wrote 2 steady states" in done.stdout and Path("states.png").stat().st_size
    assert not {"torch", "ray"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    headings, *rows = csv.reader(Path("states.csv").read_text().splitlines())
    assert headings == ["start", "end", *header.split(",")[1:]]
    table = np.array(rows, float)
    assert 1000 < table[0, 0] < table[0, 1] < 3600 and 5000 < table[1, 0] < table[1, 1] < 7700
    assert table[:, 2] == pytest.approx(1.8 * log.targets[::2, 0] - 459.67, abs=0.15)
    assert table[:, 3] == pytest.approx(log.targets[::2, 1], abs=0.1)
    assert table[:, 4] == pytest.approx(1000 * log.powers[[0, -1], 0])


def test_with_none_it_says_how_far_off_the_log_is_and_writes_only_the_plot(capsys):
    times = np.arange(0, 3600, 10)
    write("elapsed (s),T1 (C)", times, 50 - 30 * np.exp(-times / 1800))
    assert command("steady", "log.csv", "--out", "states.csv") == 2
    message = capsys.readouterr().err
    assert "still warming" in message and "to 50.0 °C" in message and "30 min" in message
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "states.png"] and "states.png" in message
    assert "not yet where it is heading" in pimcqr.steady("log.csv", drift=20).warnings[0]


def test_a_sensor_that_fails_or_a_burst_of_interference_makes_no_new_state():
    log = rig(np.random.default_rng(0), [3600, 3600], 200, step=10, channels=3)
    log.readings[600:612] += 30
    log.readings[250:, 1] = 0
    log.readings[300:540, 2] = np.nan
    write("time (s),A,B,C", log.times, log.readings)
    states = pimcqr.steady("log.csv")
    log.targets[1, 1] = np.nan
    assert states.values == pytest.approx(log.targets, abs=0.1, nan_ok=True) and "B from 42 min" in states.warnings[-1]


@pytest.mark.parametrize(("name", "levels"), [("stairs", [45]), ("stuck", [45]), ("two_levels", [40, 38])])
def test_a_log_in_whole_degrees_gives_its_plateaus_and_not_its_stairs(name, levels):
    states = pimcqr.steady(SAMPLES / f"whole_degrees_{name}.csv")
    assert states.values[:, 0] == pytest.approx(levels, abs=0.01)
    assert "steps of 1 K" in states.warnings[0] and "stuck on" not in " ".join(states.warnings)


@pytest.mark.parametrize(("name", "span"), [("frozen_feed", "40 min to 118 min"), ("frozen_nan", "80 min to 2.3 h")])
def test_a_feed_that_froze_is_no_state(name, span):
    with pytest.raises(pimcqr.InputError, match=f"no steady state.*froze from {span}") as refusal:
        pimcqr.steady(SAMPLES / f"{name}.csv")
    assert " nan " not in str(refusal.value)


@pytest.mark.parametrize("fault", ["frozen", "empty"])
def test_a_state_survives_a_later_loss_of_the_feed(fault):
    log = rig(np.random.default_rng(0), [3600, 3600], 200, step=10, channels=3)
    log.readings[375:] = log.readings[375] if fault == "frozen" else np.nan
    write("time (s),A,B,C", log.times, log.readings)
    states = pimcqr.steady("log.csv")
    assert states.values == pytest.approx(log.targets[:1], abs=0.1)
    assert any("froze" in warning for warning in states.warnings) == (fault == "frozen")


def test_a_state_that_noise_cannot_confirm_is_refused_with_the_drift_that_it_could_hide():
    times = np.arange(0, 1000, 5)
    write("time (s),A (C)", times, 20 + 1.5 * np.random.default_rng(0).normal(size=len(times)))
    with pytest.raises(pimcqr.InputError, match="noise could hide a drift of"):
        pimcqr.steady("log.csv")
    assert pimcqr.steady("log.csv", drift=20).values[0, 0] == pytest.approx(20, abs=0.5)


def test_a_log_that_never_changes_is_doubted():
    write("time (s),A (C)", 30 * np.arange(100), np.full(100, 21.5))
    assert "no temperature ever changes" in pimcqr.steady("log.csv").warnings[0]


@pytest.mark.parametrize("name", ["rod_warming.csv", "rod_cycled.csv"])
def test_a_real_rod_that_never_settles_has_no_state(name, cases):
    with pytest.raises(pimcqr.InputError, match="no steady state"):
        pimcqr.steady(cases / "measured" / name)


def test_a_study_says_which_columns_must_settle():
    log, names = (
        rig(np.random.default_rng(0), [3600], 200, channels=3),
        [s.name for s in pimcqr.load_study("small").sensors],
    )
    write(f"time (s),{','.join(names[:3])},room", log.times, log.readings, 20 + log.times / 1000)
    with pytest.raises(pimcqr.InputError, match="room"):
        pimcqr.steady("log.csv")
    assert pimcqr.steady("log.csv", study="small").values.shape == (1, 4)


@pytest.mark.parametrize(
    ("header", "arguments", "message"),
    [
        ("A,B", "--out a.csv", "no column gives the rows' times"),
        ("time (s),B (V)", "--out a.csv", "none of its columns is a temperature"),
        ("time (s),B", "--out log.csv", "is an input of this command"),
        ("time (s),B", "--out a.png", "Name a .csv file"),
        ("time (s),B", "--out a.csv --drift 0", "above 0"),
        ("time (s),B", "--out a.csv --window 90", "--window"),
    ],
)
def test_bad_input(header, arguments, message, capsys):
    write(header, 30 * np.arange(100), 20 + 0.05 * np.random.default_rng(0).normal(size=100))
    before = Path("log.csv").read_bytes()
    assert command("steady", "log.csv", *arguments.split()) == 2
    assert message in capsys.readouterr().err and Path("log.csv").read_bytes() == before


def test_the_card_s_balance_test():
    states = pimcqr.steady(path := EXAMPLES / "card" / "balance_test.csv")
    log = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 34))
    ends = np.array([4, 7, 11, 15.6, 18.6, 22.6]) * 120
    assert states.end / 30 == pytest.approx(ends, abs=5)
    assert np.abs(states.values - [log[int(end) - 45 : int(end) - 5].mean(axis=0) for end in ends]).max() < 0.05
