"""`steady` on simulated logs with the patterns of real ones: other quantities, scanners, controllers and outages."""

import numpy as np
import pandas as pd
import pytest
from rigs import lag
from studies import command

import pimcqr

TIMES = np.arange(0, 9000, 10.0)
WARM_UP = 54 - 14 * np.exp(-TIMES / 200)


def add_noise(values, sd=0.03, seed=0):
    return values + sd * np.random.default_rng(seed).normal(size=np.shape(values))


def find_states(times, columns, **options):
    return pimcqr.steady(pd.DataFrame({"time (s)": times, **columns}), **options)


def find_levels(times, values):
    try:
        return find_states(times, {"T1 (C)": values}).values[:, 0].tolist()
    except pimcqr.InputError as error:
        assert "no steady state" in str(error)
        return []


@pytest.mark.parametrize("heading", ["temp_c", "CPU Temperature", "socTemp", "T1 (top)", "Tdie", "ambient", "zone0"])
def test_memory_use_and_counters_are_not_judged(heading):
    rng = np.random.default_rng(1)
    others = {
        "mem_used": 40 + TIMES / 900,
        "rssMB": 210 + TIMES / 100,
        "Disk": 51 + TIMES / 3000,
        "detections": rng.integers(0, 3, len(TIMES)).cumsum(),
        "Heater 1": 100.0 * (TIMES // 700 % 2),
        "temp_error": TIMES / 5000,
    }
    states = find_states(TIMES, {heading: add_noise(WARM_UP, 0.3).round(1), **others})
    assert states.values[:, 0] == pytest.approx([54], abs=0.1) and states.end[0] - states.start[0] > 5000


def test_unnamed_quantity_beside_labelled_temperatures_is_judged_only_if_it_resembles_them():
    states = find_states(TIMES, {"TC1 (C)": add_noise(WARM_UP), "backlog": add_noise(300 + TIMES / 50)})
    assert any("backlog name no unit, and are not judged" in warning for warning in states.warnings)
    with pytest.raises(pimcqr.InputError, match=r"battery has .* K to go"):
        find_states(TIMES, {"TC1 (C)": add_noise(WARM_UP), "battery": add_noise(50 - 10 * np.exp(-TIMES / 5000))})


@pytest.mark.parametrize("heading", ["power supply", "SP1 (C)", "frame"])
def test_sensor_with_a_misleading_name_must_settle(heading):
    slow_warm_up = 0.8 * WARM_UP + 8 + TIMES / 9000
    with pytest.raises(pimcqr.InputError, match="still warming"):
        find_states(TIMES, {"TC1 (C)": add_noise(WARM_UP), heading: add_noise(slow_warm_up)})


def test_scanner_log_gives_each_channel_its_own_mean(samples):
    states = pimcqr.steady(samples / "steady" / "keithley_scan.csv")
    assert states.headings == ["101 (C)", "102 (C)"] and states.values[0] == pytest.approx([60, 45], abs=0.02)


def test_scale_in_the_preamble_does_not_make_a_counter_a_temperature(tmp_path):
    frame = pd.DataFrame({"time (s)": TIMES, "A": add_noise(WARM_UP), "packets": np.arange(len(TIMES)) * 3 // 2})
    (path := tmp_path / "log.csv").write_text("Units: degC\n" + frame.to_csv(index=False))
    assert pimcqr.steady(path).values[:, 0] == pytest.approx([54], abs=0.05)


def test_millidegrees_are_judged_in_kelvin():
    states = find_states(TIMES, {"cpu_temp": (1000 * add_noise(WARM_UP)).round()})
    assert states.values[:, 0] == pytest.approx([54_000], abs=50) and "thousandths" in states.warnings[0]


def test_condition_without_a_unit_must_settle():
    sensor_name = pimcqr.load_study("card").sensors[0].name
    with pytest.raises(pimcqr.InputError, match="chassis"):
        find_states(TIMES, {sensor_name: add_noise(WARM_UP), "chassis": 20 + TIMES / 3600}, study="card")


@pytest.mark.parametrize("layout", ["bursts", "key column"])
def test_interleaved_channels_are_kept_apart(layout):
    readings = add_noise(np.column_stack([WARM_UP, WARM_UP - 9, WARM_UP + 3])).ravel()
    offsets = [0, 0.1, 0.2] if layout == "bursts" else [0, 10 / 3, 20 / 3]
    key = {} if layout == "bursts" else {"slot": np.tile([7, 8, 9], len(TIMES)), "fan": 3}
    states = find_states((TIMES[:, None] + offsets).ravel(), {"temperature": readings, **key}, drift=1)
    assert states.values[0, :3] == pytest.approx([54, 45, 57], abs=0.1)


def test_repeated_timestamps_of_one_channel_are_not_split():
    assert find_states(TIMES // 20 * 20, {"T1 (C)": add_noise(WARM_UP)}).headings == ["T1 (C)"]


@pytest.mark.parametrize("seed", range(3))
def test_controlled_plate_rests_for_minutes_between_ramps_and_a_slow_cool_down(seed):
    times = np.arange(0, 4500.0)
    profile = np.interp(times, [0, 200, 600, 840, 1240, 1480], [22, 22, 60, 60, 100, 100])
    profile = np.where(times > 1480, 22 + 78 * np.exp((1480 - times) / 900), profile)
    readings = add_noise(22 + lag(profile - 22, 8), 0.02, seed)
    assert find_levels(times, readings) == pytest.approx([22, 60, 100], abs=0.1)


@pytest.mark.parametrize("step", [0.1, 0.2, -0.35])
@pytest.mark.parametrize("step_time", [7000, 8500])
def test_late_small_step_does_not_discard_the_plateau_before_it(step, step_time):
    levels = find_levels(TIMES, add_noise(WARM_UP + step * lag(step_time < TIMES, 5), 0.01))
    assert levels[0] == pytest.approx(54, abs=0.1) and all(abs(x - 54 - step) < 0.1 for x in levels[1:])


def test_wander_within_the_tolerance_is_not_extrapolated():
    times = np.arange(0, 1200, 2.0)
    readings = 25 + 7 * np.exp(-times / 25) + 0.06 * (times / 600 - 1) ** 2
    assert find_levels(times, add_noise(readings, 0.01)) == pytest.approx([25], abs=0.06)


def test_few_rows_after_an_outage_do_not_discard_the_plateau_before_it():
    times = np.append(TIMES, 3e5 + TIMES[:30])
    readings = add_noise(np.append(WARM_UP, np.full(30, 54.3)))
    states = find_states(times, {"T1 (C)": readings})
    assert states.values[0, 0] == pytest.approx(54, abs=0.02) and states.end[0] < 9000


@pytest.mark.parametrize(("channel_count", "freeze_end"), [(3, 900), (1, 700)])
def test_coarse_feed_that_freezes_in_mid_slope_is_no_state(channel_count, freeze_end):
    readings = (4 * (60 - np.outer(np.exp(-TIMES / 8000), [30, 24, 18][:channel_count]))).round() / 4
    readings[200:freeze_end] = readings[200]
    with pytest.raises(pimcqr.InputError, match=r"no steady state.*its feed froze"):
        find_states(TIMES, {f"T{index} (C)": column for index, column in enumerate(readings.T)})


@pytest.mark.parametrize("row_count", [3, 7, 30])
def test_plot_is_written_for_a_log_that_is_too_short_to_judge(row_count, tmp_path):
    pd.DataFrame({"time (s)": TIMES, "$T_1^$ (C)": WARM_UP})[:row_count].to_csv(tmp_path / "log.csv", index=False)
    assert command("steady", tmp_path / "log.csv", "--out", tmp_path / "states.csv") == 2
    assert (tmp_path / "states.png").stat().st_size and not (tmp_path / "states.csv").exists()


def test_edited_table_is_overwritten_only_with_force(tmp_path):
    (table_path := tmp_path / "states.csv").write_text("edited")
    with pytest.raises(pimcqr.InputError, match="use `force`"):
        find_states(TIMES, {"T1 (C)": add_noise(WARM_UP)}, out=table_path)
    find_states(TIMES, {"T1 (C)": add_noise(WARM_UP)}, out=table_path, force=True)
    assert table_path.read_text().startswith("start,end")
