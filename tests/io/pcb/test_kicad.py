import math

import numpy as np
import pytest
import shapely
from scipy import ndimage
from studies import command

from pimcqr import InputError
from pimcqr.io.pcb import limits
from pimcqr.io.pcb.board import Pad
from pimcqr.io.pcb.feet import foot_of

VIA = "(via (at 5 -5) (size 1) (drill 0.5) (layers F.Cu B.Cu))"
SQUARE = "(pts (xy 2 -2) (xy 8 -2) (xy 8 -8) (xy 2 -8))"
POWER = "name,power\nU1,1\n"


def footprint(*pads, at="10 -5", name="part", reference="U1", layer="F.Cu"):
    return f'(footprint "{name}" (layer {layer}) (at {at}) (property "Reference" "{reference}") {" ".join(pads)})'


def pad(number, x, y, width, height):
    return f'(pad "{number}" smd rect (at {x} {y}) (size {width} {height}) (layers F.Cu))'


def line(x0, y0, x1, y1):
    return f"(gr_line (start {x0} {-y0}) (end {x1} {-y1}) (layer Edge.Cuts))"


def test_the_example_is_imported_as_it_was_drawn(imported, layered, layered_powers):
    study = imported(layered, powers=layered_powers)
    board = study.board
    assert board["size"] == [0.06, 0.04] and "grid" not in board and study.copper.shape == (4, 1600, 2400)
    assert [layer["thickness"] for layer in board["layers"]] == [35e-6, 2e-4, 17.5e-6, 1.07e-3, 17.5e-6, 2e-4, 35e-6]
    assert {layer["conductivity"] for layer in board["layers"]} == {"TODO"}
    area = 2400 - 9 * (4 - math.pi) - (24 + math.pi)  # less the corners and the slot
    assert shapely.Polygon(board["outline"], board["cutouts"]).area == pytest.approx(area * 1e-6, rel=1e-4)
    mounts = {(mount["x"], mount["y"], mount["width"], mount["conductance"]) for mount in board["mounts"]}
    assert mounts == {(x, y, 0.005, "TODO") for x in (0.004, 0.056) for y in (0.004, 0.036)}
    assert {name: study.foot(name) for name in study.parts} == {
        "U1": (20, 26, 4, 4, 0, "top"),  # a QFN's thermal pad
        "U2": (38, 12.15, 3.8, 2, 0, "top"),  # a SOT-223's tab, which shares its number with a pin
        "U3": (37, 27, 4.15, 4.15, 0, "top"),  # all of a BGA's balls
        "Q1": (13.9, 11, 6.4, 5.8, 0, "bottom"),
        "R1": (28, 15, 7.2, 3.3, 30, "bottom"),
    }
    assert np.count_nonzero((np.abs(study.vias[:, :2] - (20, 26)) < 2).all(axis=1)) == 9
    assert not study.copper[:, 26 * 40, 20 * 40].any() and study.copper[:, 26 * 40, 20 * 40 + 8].all()  # a via's bore


@pytest.mark.parametrize("name", ["layered", "shapes"])
def test_the_copper_and_vias_are_those_that_kicad_plots(imported, samples, layered, name):
    ours = imported(layered if name == "layered" else samples / "shapes.kicad_pcb")
    theirs = imported(samples / f"{name}_gerbers.zip")
    different = ours.copper ^ theirs.copper
    assert different.mean() < 0.001 and not ndimage.binary_erosion(different, np.ones((1, 3, 3))).any()
    assert ours.vias == pytest.approx(theirs.vias, abs=0.001)


def test_a_large_tab_is_not_joined_to_the_pin_that_has_its_number():
    """A TO-263, whose middle pin ends 2.15 mm short of its tab."""
    pins = [Pad(shapely.box(-8.075, y - 0.55, -3.475, y + 0.55), str(n)) for n, y in ((1, -2.54), (2, 0), (3, 2.54))]
    foot = foot_of([*pins, Pad(shapely.box(-1.325, -5.4, 8.075, 5.4), "2")], 0)
    assert (foot.width, foot.height) == pytest.approx((9.4, 10.8))


def test_a_blind_via_names_its_layers_and_bores_only_those(imported, samples):
    study = imported(samples / "shapes.kicad_pcb")
    assert [(row["from"], row["to"]) for row in study.table("vias.csv")][:2] == [("F.Cu", "In1.Cu"), ("F.Cu", "B.Cu")]
    assert study.copper[:, 3 * 40, 4 * 40 + 20].tolist() == [True, True, False, False]


def test_version_5_has_renamed_layers_stroked_zones_and_arcs_by_their_angle(imported, kicad):
    text = kicad(
        *(line(0, 0, 15, 0), line(15, 10, 0, 10), line(0, 10, 0, 0)),
        "(gr_arc (start 15 -5) (end 15 -10) (angle 180) (layer Edge.Cuts))",
        f"(zone (layer Bottom) (min_thickness 1) (filled_polygon {SQUARE}))",
        "(net_class Default (via_drill 0.4)) (via (at 12 -5) (size 1) (layers Top Bottom))",
        "(module R (layer Bottom) (at 15 -5) (fp_text reference U1)",
        "(pad 1 smd rect (at 1 2) (size 2 1) (layers Bottom)))",
        version=20171130,
        layers="(0 Top signal) (31 Bottom signal)",
        outline=False,
    )
    study = imported(text, powers=POWER)
    assert study.board["size"] == [0.02, 0.01] and study.foot("U1") == (16, 3, 2, 1, 0, "bottom")
    assert 200 * study.copper[1, :, :400].mean() / 2 == pytest.approx(48 + math.pi / 4, rel=0.002)
    assert study.vias.tolist() == [[12, 5, 0.4]]
    assert "thickness: TODO" in study.text and "typically 0.00153 thick" in study.text and "sinks: TODO" in study.text


def test_version_9_has_its_own_numbers_and_a_shape_for_each_layer(imported, kicad):
    stack = '(padstack (mode front_inner_back) (layer "Inner" (shape rect) (size 2 2))'
    stack += '(layer "B.Cu" (shape rect) (size 4 4)))'
    text = kicad(
        footprint(
            f"(pad 1 thru_hole rect (at 0 0) (size 3 3) (drill 1) (layers *.Cu) (remove_unused_layers no) {stack})"
        ),
        version=20241229,
        layers="(0 F.Cu signal) (2 B.Cu signal) (4 In1.Cu power) (6 In2.Cu signal) (39 User.1 signal)",
    )
    study = imported(text)
    assert [layer["name"] for layer in study.board["layers"][::2]] == ["F.Cu", "In1.Cu", "In2.Cu", "B.Cu"]
    assert 200 * study.copper.mean(axis=(1, 2)) + math.pi / 4 == pytest.approx([9, 4, 4, 16], rel=0.005)


PINS = [pad(number, x, y, 0.6, 0.3) for number, (x, y) in enumerate((x, y) for x in (-3, 3) for y in (-1, 0, 1))]
TILES = [(x, y) for x in (-0.6, 0, 0.6) for y in (-0.6, 0, 0.6)]
FEET = {
    "tiles no larger than the pins": ([*PINS, *(pad("EP", x, y, 0.4, 0.4) for x, y in TILES)], (10, 5, 1.6, 1.6)),
    "two halves": ([*PINS, pad(7, -0.8, 0, 1.4, 2), pad(8, 0.8, 0, 1.4, 2)], (10, 5, 3, 2)),
    "a connector's anchors": ([*PINS, pad("", -5, 0, 2, 3), pad("", 5, 0, 2, 3)], (10, 5, 6.6, 2.3)),
    "pins alone": (PINS, (10, 5, 6.6, 2.3)),
    "over the edge": ([pad(1, 9, 0, 4, 2)], (18.5, 5, 3, 2)),
}


@pytest.mark.parametrize("name", FEET)
def test_a_foot_is_the_thermal_pad_or_else_all_the_pads(imported, kicad, name):
    pads, expected = FEET[name]
    assert imported(kicad(footprint(*pads)), powers=POWER).foot("U1")[:4] == expected


def test_a_size_in_the_table_is_in_the_parts_own_axes(imported, kicad):
    study = imported(kicad(footprint(*PINS, at="10 -5 90")), powers="name,power,width (mm),height (mm)\nU1,1,4,2\n")
    assert study.foot("U1")[2:5] == (4, 2, 90)


def test_a_bare_hole_is_a_mount_but_a_connectors_peg_is_not(imported, kicad):
    hole = '(pad "" np_thru_hole circle (at 0 0) (size 3.2 3.2) (drill 3.2) (layers *.Cu))'
    connector = footprint(hole, pad(1, 5.5, 0, 1, 1), at="13 -5", reference="J1")
    study = imported(kicad(footprint(hole, at="4 -5", reference="H7"), connector))
    assert [(mount["name"], mount["x"], mount["width"]) for mount in study.board["mounts"]] == [("H7", 0.004, 0.0056)]
    assert len(study.board["cutouts"]) == 2 and "vias" not in study.board


def test_a_small_gap_is_closed_and_a_frame_around_the_board_is_not_the_board(imported, kicad):
    edges = [line(0, 0, 20, 0), line(20, 0.03, 20, 10), line(20, 10, 0, 10), line(0, 10, 0, 0), line(0, 0, 20, 0)]
    frame = "(gr_rect (start -50 50) (end 50 -50) (layer Edge.Cuts))"
    assert imported(kicad(*edges, frame, VIA, outline=False)).board["size"] == [0.02, 0.01]


def test_an_outline_that_does_not_close_is_refused_at_its_ends(imported, kicad):
    hole = "(gr_circle (center 15 -5) (end 16 -5) (layer Edge.Cuts))"
    edges = [line(0, 0, 20, 0), line(20, 1, 20, 10), line(20, 10, 0, 10), line(0, 10, 0, 0)]
    with pytest.raises(InputError, match=r"Edge.Cuts: the outline does not close") as error:
        imported(kicad(*edges, hole, VIA, outline=False))
    assert "(20.00, 0.00) mm" in str(error.value) and "(20.00, -1.00) mm" in str(error.value)


def test_a_slot_that_does_not_close_gets_a_warning(imported, kicad):
    assert "do not close are left out, at (12.00, -2.00) mm" in imported(kicad(VIA, line(12, 2, 12, 8))).notes


def test_zones_that_were_never_filled_are_refused_and_one_empty_zone_is_named(imported, kicad):
    empty = f'(zone (net_name "GND") (layer B.Cu) (polygon {SQUARE}))'
    with pytest.raises(InputError, match=r"never filled.*GND on B.Cu with a corner at \(2.00, -2.00\).*press B"):
        imported(kicad(empty))
    assert "not filled" in imported(kicad(empty, f"(zone (layer F.Cu) (filled_polygon {SQUARE}))")).notes
    assert "not filled" not in imported(kicad(empty.replace("(polygon", "(keepout) (polygon"))).notes


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([footprint(*PINS, reference="U2")], "heat would be lost: U1"),
        ([VIA, VIA, footprint(PINS[0], at="50 50")], "U1 lies off the board"),
        ([footprint(*PINS), footprint(*PINS)], "several parts named U1"),
        (["(segment (start 1 nan) (end 2 2) (layer F.Cu))"], "line 3: this `segment` cannot be read"),
        (["(via (at 1 1)"], "line 1: opens a bracket that is never closed"),
        (["(a " * 100_000], "line 3: is past the limit of 50 nested"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(imported, kicad, tmp_path, items, message):
    with pytest.raises(InputError, match=message):
        imported(kicad(*items), powers=POWER)
    assert not list(tmp_path.glob("study*"))


def test_a_file_past_the_limit_is_refused_unread(imported, tmp_path):
    with (tmp_path / "huge.kicad_pcb").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 250,000,000 bytes"):
        imported(tmp_path / "huge.kicad_pcb")


def test_the_command_refuses_options_that_a_board_does_not_need(layered, tmp_path, capsys):
    assert command("import", layered, tmp_path / "board", "--size", "60,40") == 2
    assert "--size: not for a KiCad board" in capsys.readouterr().err


def test_a_part_s_heat_capacity_is_carried_over(imported, layered):
    found = imported(layered, powers="name,power (W),heat_capacity (mJ/K)\nU1,1,300\n")
    assert found.parts["U1"]["heat_capacity"] == "0.3" and "not used" not in found.notes
