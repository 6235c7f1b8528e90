import json
import re
import zipfile

import numpy as np
import pytest

from pimcqr import InputError
from pimcqr.io.pcb.gerber.drills import FORMATS, read_drills
from pimcqr.io.pcb.gerber.roles import classify_gerber

PLACES = {  # from the board's corner
    "U1": (20, 26, 0, "top"),
    "U2": (38, 9, 90, "top"),
    "U3": (37, 27, 0, "top"),
    "C1": (22.5, 19.5, 0, "top"),
    "Y1": (55, 21, 90, "top"),
    "J1": (4, 20, 0, "top"),
    "Q1": (16, 11, 180, "bottom"),
    "R1": (28, 15, 30, "bottom"),
}
SUFFIXES = {"F_Cu": "GTL", "In1_Cu": "G1", "In2_Cu": "G2", "B_Cu": "GBL", "Edge_Cuts": "GKO"}


@pytest.fixture
def plain(gerbers):
    """As an older tool writes them: with no attributes, and known only by their extensions."""
    for layer, suffix in SUFFIXES.items():
        path = gerbers / f"layered-{layer}.gbr"
        (gerbers / f"board.{suffix}").write_text(re.sub(r"%T[FAOD].*\n", "", path.read_text()))
        path.unlink()
    (gerbers / "layered-job.gbrjob").unlink()
    return gerbers


def place(folder, origin=(0, 0), negated=False, names=PLACES):
    rows = ["Ref,PosX (mm),PosY (mm),Rot,Side"]
    for name in names:
        x, y, angle, side = PLACES[name]
        sign = -1 if negated and side == "bottom" else 1
        rows.append(f"{name},{sign * (x + origin[0])},{y + origin[1]},{angle},{side}")
    (folder / "places.csv").write_text("\n".join(rows) + "\n")


def test_x2_attributes_give_the_feet_with_no_pick_and_place_file(imported, samples, layered, layered_powers):
    ours, theirs = (imported(path, powers=layered_powers) for path in (samples / "layered_gerbers.zip", layered))
    assert {name: ours.foot(name) for name in ours.parts} == {name: theirs.foot(name) for name in theirs.parts}
    assert len(ours.board["mounts"]) == 4 and "told from their places" not in ours.notes


def test_a_job_file_gives_the_thicknesses(imported, gerbers):
    job = json.loads((gerbers / "layered-job.gbrjob").read_text())
    for number, layer in enumerate(job["MaterialStackup"]):  # paste and mask come first
        layer["Thickness"] = number / 10
    (gerbers / "layered-job.gbrjob").write_text(json.dumps(job))
    thicknesses = [layer["thickness"] for layer in imported(gerbers).board["layers"]]
    assert thicknesses == pytest.approx(np.arange(2, 9) / 1e4)


@pytest.mark.parametrize(("origin", "negated"), [((0, 0), True), ((100, -140), False), ((-31.7, 12.3), True)])
def test_the_pads_show_the_origin_and_each_parts_foot(imported, plain, layered_powers, origin, negated):
    place(plain, origin, negated)
    study = imported(plain, powers=layered_powers)
    assert [study.foot(name) for name in ("U1", "U2", "U3", "Q1", "R1")] == [
        (20, 26, 4, 4, 0, "top"),
        (38, 12.15, 3.8, 2, 0, "top"),
        (37, 27, 4.15, 4.15, 0, "top"),
        (13.9, 11, 6.4, 5.8, 0, "bottom"),
        (28, 15, 7.2, 3.3, 30, "bottom"),
    ]
    assert "told from their places: U1 (4.0 × 4.0 mm)" in study.notes


def test_too_few_parts_to_show_their_origin_need_it_given(imported, plain):
    place(plain, (300, 300), names=["U1"])
    with pytest.raises(InputError, match="Give `origin`"):
        imported(plain)
    assert imported(plain, origin="300,300").foot("U1")[:2] == (20, 26)


def test_a_part_that_the_pick_and_place_file_left_out_is_an_error(imported, plain, layered_powers):
    place(plain, names=[name for name in PLACES if name != "U1"])
    with pytest.raises(InputError, match="heat would be lost: U1"):
        imported(plain, powers=layered_powers)


def test_with_a_size_the_folder_is_one_sheet_as_it_was(imported, plain):
    place(plain)
    study = imported(plain, size="60,40")
    assert "layers" not in study.board and "Leave it out for layers" in study.notes


@pytest.mark.parametrize(
    ("header", "written", "shift"),
    [
        ("INCH", lambda mm: f"{round(mm / 25.4 * 1e5)}", 0),
        ("METRIC,LZ", lambda mm: f"{round(mm * 1e4):+09}".rstrip("0"), 0),
        ("METRIC", lambda mm: f"{mm:.3f}", 17.5),
    ],
)
def test_the_pads_show_a_drill_files_format_origin_and_plating(imported, plain, layered, header, written, shift):
    vias = imported(layered).vias
    for path in plain.glob("*.drl"):
        path.unlink()
    drills = sorted(set(vias[:, 2]))
    lines = [
        "M48",
        header,
        *(f"T{n}C{d / (25.4 if header == 'INCH' else 1):.5f}" for n, d in enumerate(drills, 1)),
        "%",
    ]
    for x, y, drill in [*vias, (0.2, 20, drills[0])]:  # the last is in the bare rim
        lines += [f"T{drills.index(drill) + 1}", f"X{written(x + 100 + shift)}Y{written(y - 140)}"]
    (plain / "board.txt").write_text("\n".join([*lines, "M30"]))
    study = imported(plain)
    order = np.lexsort(study.vias.round(1).T[::-1])
    assert study.vias[order] == pytest.approx(vias, abs=0.002) and ("are moved by" in study.notes) == bool(shift)


def test_slots_repeats_and_tools_of_both_platings(tmp_path):
    (tmp_path / "a.drl").write_text(
        "M48\n;FILE_FORMAT=3:2\nMETRIC,TZ\n;TYPE=PLATED\nT1F00S00C0.8\n;TYPE=NON_PLATED\nT2C2.\n%\nT01\nX100Y200\nY300\n"
        "R2X50\nX500Y500G85X700\nT02\nG00X1000Y1000\nM15\nG01Y1400\nM16\nG05\nX-50\nM30\n"
    )
    assert [hole[:4] for hole in read_drills(tmp_path / "a.drl", FORMATS[0])] == [
        *(((x, y), (x, y), 0.8, True) for x, y in [(1, 2), (1, 3), (1.5, 3), (2, 3)]),
        ((5, 5), (7, 5), 0.8, True),
        ((10, 10), (10, 14), 2, False),
        ((-0.5, 14), (-0.5, 14), 2, False),
    ]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("a-F.Cu.gbr", "top"), ("copper_top_l1.gbr", "top"), ("EtchLayerBottom.gdo", "bottom"), ("a.sol", "bottom")),
        *(("a-In2_Cu.gbr", "inner"), ("l2_gnd.art", "inner"), ("a.GP1", "inner"), ("profile.gbr", "outline")),
        *(
            ("soldermask_top.gbr", "top_mask"),
            ("a.GM13", "other"),
            ("laptop-F_SilkS.gbr", "other"),
            ("PWR.art", "unknown"),
        ),
    ],
)
def test_a_layer_is_known_by_its_name(tmp_path, name, kind):
    assert classify_gerber(tmp_path / name, "").kind == kind


def test_altiums_planes_are_negatives_and_need_their_order(imported, plain):
    positive = imported(plain).copper[2]
    (plain / "board.G2").rename(plain / "board.GP1")
    with pytest.raises(InputError, match=r"order of board.G1, board.GP1 cannot be told"):
        imported(plain)
    for order, path in enumerate([plain / "board.GP1", plain / "board.G1"], 2):
        path.write_text(f"G04 Layer_Physical_Order={order}*\n{path.read_text()}")
    negative = imported(plain).copper[1]
    assert not (negative & positive).any() and negative.any()


@pytest.mark.parametrize(
    ("missing", "message"),
    [("In1_Cu.gbr", "3 of at least 4 copper layers"), ("F_Cu.gbr", "is known as the top copper")],
)
def test_a_missing_layer_is_refused(imported, gerbers, missing, message):
    (gerbers / f"layered-{missing}").unlink()
    with pytest.raises(InputError, match=message):
        imported(gerbers)


def test_no_outline_no_drills_and_an_unknown_file_each_get_a_warning(imported, plain):
    (plain / "board.GKO").unlink()
    (plain / "mystery.gbr").write_text("%FSLAX46Y46*%\n%MOMM*%\nM02*\n")
    (plain / "layered-PTH.drl").unlink()
    study = imported(plain)
    assert study.board["size"] == pytest.approx([0.059, 0.039], abs=1e-4)
    assert all(words in study.notes for words in ("box around the copper", "has no vias", "left out: mystery.gbr"))


def test_a_zip_is_unpacked_only_inside_its_own_folder_and_is_named_in_messages(imported, gerbers, tmp_path):
    with zipfile.ZipFile(tmp_path / "board.zip", "w") as archive:
        for path in gerbers.iterdir():
            archive.writestr(f"../../{path.name}", path.read_text().replace("M02*", ""))
    with pytest.raises(InputError, match=r"board.zip.layered-F_Cu.gbr: does not end with M02"):
        imported(tmp_path / "board.zip")


def test_a_zip_of_too_many_files_or_cut_short_is_refused(imported, samples, tmp_path):
    with zipfile.ZipFile(tmp_path / "board.zip", "w") as archive:
        for number in range(2001):
            archive.writestr(str(number), "")
    with pytest.raises(InputError, match="limit of 2,000 files"):
        imported(tmp_path / "board.zip")
    (tmp_path / "board.zip").write_bytes((samples / "layered_gerbers.zip").read_bytes()[:5000])
    with pytest.raises(InputError, match="is damaged"):
        imported(tmp_path / "board.zip")


def test_old_line_endings_and_altiums_binary_copy_are_harmless_but_an_empty_drill_file_is_refused(imported, gerbers):
    drills = gerbers / "layered-PTH.drl"
    drills.write_bytes(drills.read_bytes().replace(b"\n", b"\r"))
    (gerbers / "layered.DRL").write_bytes(bytes(range(256)))
    assert len(imported(gerbers).vias) == 37
    drills.write_text("")
    with pytest.raises(InputError, match=r"layered-PTH.drl: is neither"):
        imported(gerbers)
