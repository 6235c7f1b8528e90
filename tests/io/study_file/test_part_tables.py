import warnings

import pytest

from pimcqr import InputError, InputWarning
from pimcqr.io.study_file.part_tables import COLUMNS, LATER, in_study_units, read_parts
from pimcqr.io.tables import read_records


@pytest.fixture
def table(tmp_path):
    def table(headings, cells):
        text = f"name;shape;x;y;width;height;{headings}\nU1;rectangle;1;1;1;1;{cells}\n"
        (tmp_path / "parts.csv").write_text(text, "utf-8")
        return tmp_path / "parts.csv"

    return table


def test_a_data_sheets_junction_to_board_is_the_junction_resistance(samples):
    ((_, row),) = read_parts(samples / "files" / "theta.csv", "components", "C", True)
    assert (row["junction_resistance"], row["limit"]) == (5, 100)


@pytest.mark.parametrize(
    "heading", ["junction_resistance (°C/W)", "ΘJB", "Theta-JB [K/W]", "R_thJB (C/W)", "Rth(j-b) (K/W)"]
)
def test_its_other_headings(table, heading):
    assert read_parts(table(heading, "5"), "components", "C", True)[0][1]["junction_resistance"] == 5


def test_a_columns_own_name_comes_before_a_synonym(table):
    ((_, row),) = read_parts(table("RθJB;junction_resistance", "5;7"), "components", "C", True)
    assert row["junction_resistance"] == 7


@pytest.mark.parametrize(
    ("heading", "meant"),
    [
        *((heading, "limit") for heading in ("Tj max (°C)", "Max. operating temperature", "rated temp")),
        *((heading, "cold_limit") for heading in ("Min. operating temperature", "cold survival limit (C)")),
    ],
)
def test_a_column_that_meant_something_is_not_ignored_in_silence(table, heading, meant):
    with pytest.warns(InputWarning, match=f"is ignored. If it is meant to be '{meant}'"):
        ((_, row),) = read_parts(table(heading, "5"), "components", "C", True)
    assert list(row) == ["name", "shape", "x", "y", "width", "height"]


def test_unrelated_columns_get_no_warning(table):
    path = table("supplier;min order;Max voltage (V);RJ45;template;mass (g)", "a;1;5;no;b;2")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_parts(path, "components", "C", True)
    assert not caught


@pytest.mark.parametrize(
    "heading", ["cold limit", "cold_limit", "min temp", "Tmin", "T_min", "Minimum Temperature", "limit (min)"]
)
def test_a_cold_limit_is_a_temperature_and_never_the_limit(table, heading):
    path = table(f"{heading} (°F)" if "(" not in heading else heading, "-40" if "(" not in heading else "-40 °F")
    records = read_records(path, **COLUMNS["components"], lenient=LATER["components"])
    (row,) = in_study_units(records, path, "K", True)
    assert row["cold_limit"] == pytest.approx(233.15) and "limit" not in row


def test_a_limit_that_is_qualified_as_cold_is_refused(table):
    with pytest.raises(InputError, match="Head it `cold_limit`"):
        read_parts(table("Limit (cold, °C)", "-40"), "components", "C", True)


def test_only_a_sensor_that_reads_something_needs_no_position(tmp_path):
    (tmp_path / "sensors.csv").write_text("name,x,y,reads\nTC1,1,2,\ndiode,,,U1\n")
    rows = read_records(tmp_path / "sensors.csv", **COLUMNS["sensors"]).rows
    assert rows == [{"name": "TC1", "x": 1, "y": 2}, {"name": "diode", "reads": "U1"}]
    (tmp_path / "sensors.csv").write_text("name,reads\ndiode,U1\n")
    assert read_records(tmp_path / "sensors.csv", **COLUMNS["sensors"]).rows == rows[1:]
    (tmp_path / "sensors.csv").write_text("name,x,y\ndiode,,\n")
    with pytest.raises(InputError, match="x has no value"):
        read_records(tmp_path / "sensors.csv", **COLUMNS["sensors"])
