"""Validation of `board.pads`, and the effect of each column."""

import pytest

import pimcqr
from pimcqr.study.pads import build_pad_polygon


@pytest.fixture
def edit_pads(tmp_path):
    """Return a function that replaces text in the pads.csv of a copy of the layered example, and loads it."""
    path = pimcqr.init("layered", tmp_path)
    original = (tmp_path / "pads.csv").read_text()

    def edit_pads(old, new):
        assert old in original
        (tmp_path / "pads.csv").write_text(original.replace(old, new))
        return pimcqr.load_study(path)

    return edit_pads


TAB = "Q1.2,rectangle,0.0139,0.011,0.0064,0.0058,0.0,,yes,"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Q1,rectangle,0.0139,0.011,0.0064,0.0058,0,,yes,", r"pads.csv, row \d+.*such as Q1.2"),
        ("Q1.1,rectangle,0.0139,0.011,0.0064,0.0058,0,,yes,", r"pads.csv, row \d+: the name Q1.1 is used"),
        ("q1.2,rectangle,0.0139,0.011,0.0064,0.0058,0,,yes,", "`q1` is not a component. Did you mean Q1"),
        ("Q1.2,rectangle,13.9,11,6.4,5.8,0,,yes,", r"pads.csv, row \d+: Q1.2.*`x \(mm\)`"),
        ("Q1.2,rectangle,0.0139,0.011,0.0064,0.0058,0,,no,", "no pad of Q1 has `carries_heat`"),
        ("Q1.2,rectangle,0.0139,0.011,0.0064,0.0058,0,,maybe,", r"pads.csv, row \d+, carries_heat"),
        ("Q1.2,rectangle,0.05,0.03,0.0064,0.0058,0,,yes,", "the shape of Q1.*is apart from the pads"),
        ("Q1.2,circle,0.0139,0.011,0.0064,0.0058,0,0.001,yes,", "`corner_radius` needs the shape `rectangle`"),
        ("Q1.2,rectangle,0.0139,0.011,0.0064,0.0058,0,,yes,0|0|1|0|1|1", "no other shape has one"),
        ("Q1.2,polygon,0.0139,0.011,0.0064,0.0058,0,,yes,0|0|1|1|1|0|0|1", "with no crossing"),
    ],
)
def test_invalid_pad_is_refused(edit_pads, row, message):
    with pytest.raises(pimcqr.InputError, match=message):
        edit_pads(TAB, row)


@pytest.mark.parametrize(
    ("row", "expected_area"),
    [
        ("Q1.2,Rectangle,0.0139,0.011,0.004,0.002,90,,,", 8),
        ("Q1.2,rectangle,0.0139,0.011,0.004,0.002,0,0.0005,yes,", 7.785),
        ("Q1.2,capsule,0.0139,0.011,0.004,0.002,0,,TRUE,", 7.142),
        ("Q1.2,circle,0.0139,0.011,0.004,0.002,0,,Yes,", 6.283),
        ("Q1.2,polygon,0.0139,0.011,0.004,0.002,0,,1,0|0|1|0|1|1", 4),
    ],
)
def test_corrected_pad_has_expected_area(edit_pads, row, expected_area):
    (pad,) = (pad for pad in edit_pads(TAB, row).board.pads if pad.name == "Q1.2")
    assert pad.carries_heat and 1e6 * build_pad_polygon(pad).area == pytest.approx(expected_area, rel=0.002)


def test_resizing_component_without_its_pads_warns():
    with pytest.warns(pimcqr.InputWarning, match=r"heat enters through Q1\.2, beyond the component's shape"):
        pimcqr.load_study("layered", {"components.Q1.width": 0.003})


def test_renaming_component_without_its_pads_warns():
    with pytest.warns(pimcqr.InputWarning, match="RSENSE covers the pads of R1"):
        pimcqr.load_study("layered", {"components.R1.name": "RSENSE"})


def test_misspelt_component_of_one_pad_warns(edit_pads):
    with pytest.warns(pimcqr.InputWarning, match="R1 covers the pads of RI"):
        edit_pads("R1.2", "RI.2")


def test_unknown_column_is_refused(edit_pads):
    with pytest.raises(pimcqr.InputError, match=r"pads.csv.*heat"):
        edit_pads("carries_heat", "heat")


def test_pads_survive_saving(tmp_path):
    study = pimcqr.load_study("layered")
    assert pimcqr.load_study(pimcqr.save_study(study, tmp_path)).board.pads == study.board.pads
    assert (tmp_path / "pads.csv").is_file()
