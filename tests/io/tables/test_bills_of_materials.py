import shutil

import pytest
from openpyxl import Workbook

from pimcqr import InputError, import_layout
from pimcqr.io.tables import read_records

pytestmark = pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")


def import_means(source, output_directory, **options):
    """Return each component's mean power as it is written, which is TODO if it is unknown."""
    import_layout(source, output_directory, size="30,20", **options)
    rows = read_records(output_directory / "components.csv", text=["name", "mean"], numbers=[], required=["name"]).rows
    return {row["name"]: row["mean"] for row in rows}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("workbook/bom_xxid.xlsx", {"R1": "0.25"}),
        ("bom_empty_fill.xlsx", {"R1": "0.25"}),
        ("bom_reference_des.csv", {"R1": "0.25", "R2": "0.1", "R3": "0.1"}),
    ],
)
def test_exported_bom_gives_powers(samples, tmp_path, name, expected):
    positions = samples / "tables" / "workbook" / "positions.csv"
    assert expected.items() <= import_means(positions, tmp_path / "out", powers=samples / "tables" / name).items()


def test_unused_workbook_does_not_stop_import(samples, tmp_path):
    source = shutil.copytree(samples / "tables" / "workbook", tmp_path / "fab")
    assert list(import_means(source, tmp_path / "out")) == ["R1", "R2", "R3"]


def test_distant_cell_is_rejected_before_allocation(tmp_path):
    workbook = Workbook()
    workbook.active["A1"], workbook.active["XFD1000000"] = "name", "note"
    workbook.save(tmp_path / "bom.xlsx")
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        read_records(tmp_path / "bom.xlsx", text=["name"], numbers=[], required=["name"])
