import pytest

from pimcqr import InputError, InputWarning, load_study


def load_timeline(tmp_path, heading, cells):
    rows = zip(("0,STANDBY,18", "90,Imaging,30", "5700,standby,18"), cells, strict=True)
    (tmp_path / "timeline.csv").write_text(
        f"time (s),mode,chassis,{heading}\n" + "".join(f"{a},{b}\n" for a, b in rows)
    )
    return load_study("orbit", {"timeline": tmp_path / "timeline.csv"}).timeline


def test_notes_column_is_ignored_with_warning(tmp_path):
    with pytest.warns(InputWarning, match="'Remarks' has no numbers and no modes"):
        timeline = load_timeline(tmp_path, "Remarks", ["eclipse ends", "", "pass 2"])
    assert [row["chassis"] for row in timeline] == [18, 30, 18]


@pytest.mark.parametrize("cells", [["", "2 A", ""], ["", "-5", ""], ["", "IMAGING", ""]])
def test_unknown_column_with_numbers_or_modes_is_rejected(tmp_path, cells):
    with pytest.raises(InputError, match="`radio2` is not a condition or a component"):
        load_timeline(tmp_path, "radio2", cells)
