import numpy as np
import pytest

from pimcqr.io.readings.log import read_log


@pytest.mark.parametrize("label", ["", "TC"])
@pytest.mark.parametrize("names", [None, {"TC1": "101", "TC2": "102"}])
def test_keithley_channels_stay_separate(samples, tmp_path, names, label):
    text = (samples / "tables" / "keithley_scan.csv").read_text()
    if label:
        text = text.replace(",101,\n", ",101,TC1\n").replace(",102,\n", ",102,TC2\n")
    (tmp_path / "scan.csv").write_text(text)
    log = read_log(tmp_path / "scan.csv", names)
    assert (log.names, log.units, log.warnings) == (list(names or ["101", "102"]), ["C", "C"], [])
    np.testing.assert_allclose(log.values[-20:].mean(axis=0), [60, 45], atol=0.02)
    assert log.times[:3].tolist() == [0, 60.001, 120.002]


def test_channels_stay_separate_beside_varying_columns(tmp_path):
    rows = [f"{i},{1 + i % 2},{(60, 45)[i % 2]},{i % 3},{i % 5},{i % 7}\n" for i in range(20)]
    (tmp_path / "scan.csv").write_text("time (s),Channel Number,T (°C),ADC,gain,offset\n" + "".join(rows))
    log = read_log(tmp_path / "scan.csv")
    assert (log.names, log.values.tolist()) == (["1", "2"], [[60, 45]] * 10)


def test_phase_tag_does_not_make_long_form(tmp_path):
    rows = [f"{i},{'cold' if i < 10 else 'hot'},20,21,22,23\n" for i in range(20)]
    (tmp_path / "log.csv").write_text("time (s),tag,Temp,T1,T2,T3\n" + "".join(rows))
    assert read_log(tmp_path / "log.csv").names == ["Temp", "T1", "T2", "T3"]


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("year,month,day,hour,minute,second", ["2026,3,31,23,59,58", "2026,4,2,0,0,3"], [0, 86405]),
        ("Hour,Min,Sec", ["23,59,58.5", "0,0,3"], [0, 4.5]),
        ("time", ["46090.5", "46090.625", "46090.75", "46095.5"], [0, 10800, 21600, 432000]),
    ],
)
def test_numeric_date_fields_give_times(tmp_path, header, rows, expected):
    (tmp_path / "log.csv").write_text(f"{header},T1\n" + "".join(f"{row},48.5\n" for row in rows))
    log = read_log(tmp_path / "log.csv")
    assert (log.names, log.times.tolist()) == (["T1"], expected)


def test_upper_case_milliwatts(tmp_path):
    (tmp_path / "log.csv").write_text("T1 (°C),U1 (MW)\n20.5,800\n")
    assert read_log(tmp_path / "log.csv", ["T1", "U1"]).units == ["C", "mW"]
