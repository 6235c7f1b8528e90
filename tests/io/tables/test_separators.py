"""Tables, and the powers and times of logs, resolve `1,500` and `1.500` by one rule."""

import random

import pytest

from pimcqr import InputError
from pimcqr.io.readings.log import read_log
from pimcqr.io.tables import read_records


def read_as_records(path):
    rows = read_records(path, text=[], numbers=["U1", "U2"], required=["U1"]).rows
    return [row["U1"] for row in rows]


def read_as_powers(path):
    return read_log(path, ["U1", "U2"]).values[:, 0].tolist()


def read_as_times(path):
    path.write_text(path.read_text().replace("U1 (W)", "time (s)"))
    return read_log(path, ["U2"]).times.tolist()


def write_table(path, delimiter, first_column, second_column):
    rows = [("U1 (W)", "U2 (W)"), *zip(first_column, second_column, strict=True)]
    path.write_text("".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("read_column", [read_as_records, read_as_powers, read_as_times])
@pytest.mark.parametrize(
    ("delimiter", "previous", "cell", "neighbour", "expected"),
    [
        (",", "0.5", "1,500", "1", 1500),
        (";", "0,5", "1,500", "0.5", 1.5),
        (",", "1", "1,500", "0.5", 1500),
        (";", "1", "1.500", "0,5", 1500),
        ("\t", "1", "1,500", "0,5", 1.5),
        (";", "1", "1,500", "1", 1.5),
        (",", "600", "1.500", "1", 1.5),
        (";", "600", "1.500", "1", None),
        (",", "1", "1,500", "1", None),
        ("\t", "1", "1,500", "1", None),
    ],
)
def test_ambiguous_separator(tmp_path, read_column, delimiter, previous, cell, neighbour, expected):
    path = write_table(tmp_path / "table.csv", delimiter, ["0", previous, cell], [neighbour] * 3)
    if expected is None:
        with pytest.raises(InputError, match=r"row 4: .* decimals or thousands"):
            read_column(path)
    else:
        assert read_column(path)[-1] == expected


@pytest.mark.parametrize(("delimiter", "separators"), [(",", ",."), (";", ".,"), ("\t", " ,"), (";", "'.")])
def test_formatted_numbers_round_trip(tmp_path, delimiter, separators):
    generator = random.Random(delimiter + separators)
    for _ in range(10):
        values = [0.5, *(round(10 ** generator.uniform(0, 6), generator.randrange(4)) for _ in range(10))]
        cells = [f"{value:,}".removesuffix(".0").translate(str.maketrans(",.", separators)) for value in values]
        path = write_table(tmp_path / "table.csv", delimiter, cells, ["1"] * len(cells))
        assert read_as_records(path) == read_as_powers(path) == values


def test_thousands_separator_in_later_block(tmp_path, monkeypatch):
    monkeypatch.setattr("pimcqr.io.tables.delimited._BLOCK_SIZE", 200)
    monkeypatch.setattr("pimcqr.io.tables.delimited._MIN_BLOCK_SIZE", 0)
    (tmp_path / "log.csv").write_text("T1 (C);U1 (mW)\n" + "20;800\n" * 21 + "20,5;800\n" + "21;1.500\n" * 200)
    assert set(read_log(tmp_path / "log.csv").values[22:, 1]) == {1500}


def test_temperature_with_three_decimals_is_not_grouped(tmp_path):
    (tmp_path / "log.csv").write_text("time (s)\tT1 (C)\n0.5\t28,125\n2.5\t28,250\n")
    assert read_log(tmp_path / "log.csv").values[:, 0].tolist() == [28.125, 28.25]
