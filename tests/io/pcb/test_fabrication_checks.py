"""Layer order, polarity, drill spans and archives, checked against the rest of a fabrication set."""

import io
import shutil
import tarfile
import zipfile
from collections import Counter

import numpy as np
import pytest

from pimcqr import InputError
from pimcqr.io.pcb.copper import read_copper
from pimcqr.io.pcb.gerber.plotting import read_gerber

HOLES = [(5, 5), (11, 7), (17, 21), (23, 9), (31, 25), (35, 4)]  # of the four-layer samples, in mm
THROUGH = ("top", "bottom")
TOP_TO_INNER_NAMES = (
    "drill1-2.drl",
    "board-F_Cu-In1_Cu.drl",
    "Drill_L1_L2_laser.drl",
    "sat-01-1-2.drl",
    "board-1-2-laser.drl",
    "Drill_Layer1-Layer2.drl",
    "L1toL2.drl",
    "Drill_Top_to_L2.drl",
    "board_L1-2_v3.drl",
    "board-1-2.drl.txt",
    "Top Layer - Mid-Layer 1.drl",
)


@pytest.fixture
def copy_sample(samples, tmp_path):
    return lambda name: shutil.copytree(samples / "fabrication" / name, tmp_path / name)


def write_discs(path, centres, diameter, header=""):
    flashes = "".join(f"X{x * 1000}Y{y * 1000}D03*\n" for x, y in centres)
    path.write_text(f"{header}%FSLAX33Y33*%\n%MOMM*%\n%ADD10C,{diameter}*%\nD10*\n{flashes}M02*\n")


def build_zip(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def count_spans(study):
    return Counter((row["from"], row["to"]) for row in study.table("vias.csv"))


@pytest.mark.parametrize(
    ("name", "expected"), [("positive_plane", [0, 0.94, 0.94, 0]), ("mixed_inner", [0, 0, 0.94, 0])]
)
def test_positive_planes_keep_their_polarity_and_order(imported, copy_sample, name, expected):
    assert imported(copy_sample(name)).copper.mean(axis=(1, 2)) == pytest.approx(expected, abs=0.005)


def test_positive_plane_in_a_study_keeps_its_polarity(samples):
    path = samples / "fabrication" / "positive_plane" / "Gerber_InnerLayer1.GP1"
    assert read_copper(path, (0.04, 0.03)).mean() == pytest.approx(0.94, abs=0.005)


@pytest.mark.parametrize(
    ("suffix", "diameter", "expected"), [("G1", 0.65, 1), ("GP1", 1.0, 1), ("GP1", 0.6, 0), ("G1", 0.5, 0)]
)
def test_antipads_imply_a_negative_and_pads_a_positive(imported, copy_sample, suffix, diameter, expected):
    directory = copy_sample("mixed_inner")
    (directory / "Gerber_InnerLayer1.G1").unlink()
    write_discs(directory / f"Gerber_InnerLayer1.{suffix}", HOLES[:4], diameter)
    study = imported(directory)
    assert study.copper[1].mean() == pytest.approx(expected, abs=0.01)
    assert ("negative plane" in study.notes) == bool(expected)


def test_undecidable_polarity_is_refused_until_stated(imported, copy_sample):
    directory = copy_sample("positive_plane")
    write_discs(directory / "Gerber_InnerLayer1.GP1", [(20, 15)], 3)
    with pytest.raises(InputError, match=r"GP1: may be a negative plane.*FilePolarity"):
        imported(directory)
    write_discs(directory / "Gerber_InnerLayer1.GP1", [(20, 15)], 3, header="%TF.FilePolarity,Positive*%\n")
    assert imported(directory).copper[1].mean() == pytest.approx(np.pi * 1.5**2 / 1200, rel=0.02)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("blind_by_name", {THROUGH: 3, ("top", "inner_1"): 3}),
        ("blind_eagle", {THROUGH: 3, ("top", "inner_1"): 2, ("inner_1", "inner_2"): 1}),
        ("revision_suffix", {THROUGH: 6}),
        ("date_suffix", {THROUGH: 6}),
    ],
)
def test_drill_spans(imported, copy_sample, name, expected):
    assert count_spans(imported(copy_sample(name))) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("board-1-2.drl", ("top", "inner_1")),
        ("board_L3-L4.drl", ("inner_2", "bottom")),
        ("board-in1-in2.drl", ("inner_1", "inner_2")),
        ("drill_15_16.xln", ("inner_2", "bottom")),
        *((name, ("top", "inner_1")) for name in TOP_TO_INNER_NAMES),
        ("Drill_Mid2_Bottom.drl", ("inner_2", "bottom")),
        ("board-F_Cu-B_Cu.drl", THROUGH),
        ("vias_26-01-02.drl", THROUGH),
        ("vias_rev1-2_final.drl", THROUGH),
        ("drill_1_64.xln", THROUGH),
        ("vias_v1_2.drl", THROUGH),
        ("vias_2026-01-02.drl", THROUGH),
        ("vias_1-2-2026.drl", THROUGH),
    ],
)
def test_span_in_the_name_of_a_second_drill_file(imported, copy_sample, name, expected):
    directory = copy_sample("blind_by_name")
    (directory / "Drill_PTH_Top_to_Inner1.DRL").rename(directory / name)
    assert count_spans(imported(directory)) == Counter([THROUGH] * 3 + [expected] * 3)


@pytest.mark.parametrize("name", ["microvia.drl", "laser.drl", "blind.drl"])
def test_blind_vias_with_no_span_are_refused(imported, copy_sample, name):
    directory = copy_sample("blind_by_name")
    (directory / "Drill_PTH_Top_to_Inner1.DRL").rename(directory / name)
    with pytest.raises(InputError, match="does not say between which layers"):
        imported(directory)


@pytest.mark.parametrize("name", ["inner1_fab.gbr", "custom_plane1.gbr", "L2_user_io.gbr"])
def test_plane_named_like_a_drawing_is_not_dropped(imported, copy_sample, name):
    directory = copy_sample("positive_plane")
    (directory / "Gerber_InnerLayer1.GP1").rename(directory / name)
    with pytest.raises(InputError, match=f"{name} may be copper"):
        imported(directory)


def test_via_without_an_outer_pad_is_blind_whatever_its_file_is_named(imported, copy_sample):
    directory = copy_sample("date_suffix")
    for name in ("Gerber_InnerLayer2.G2", "Gerber_BottomLayer.GBL"):
        write_discs(directory / name, HOLES[:4], 0.6)
    write_discs(directory / "Gerber_TopLayer.GTL", HOLES[1:], 0.6)
    study = imported(directory)
    assert count_spans(study) == {THROUGH: 3, ("top", "inner_1"): 2, ("inner_1", "bottom"): 1}
    assert "3 vias have no pad on an outer layer" in study.notes


def test_plated_holes_of_another_revision_are_refused(imported, copy_sample):
    directory = copy_sample("date_suffix")
    holes = "".join(f"X{x}.0Y15.0\n" for x in range(3, 8))
    (directory / "old-PTH.drl").write_text(f"M48\nMETRIC\nT1C0.3\n%\nT1\n{holes}M30\n")
    with pytest.raises(InputError, match=r"old-PTH.drl: most of its holes are on no pad"):
        imported(directory)


def test_copper_layers_are_never_dropped(imported, copy_sample, tmp_path):
    directory = copy_sample("named_planes")
    with pytest.raises(InputError, match=r"GND.art, PWR.art may be copper.*\.g1, \.g2"):
        imported(directory)
    planes = [path.rename(tmp_path / path.name) for path in (directory / "GND.art", directory / "PWR.art")]
    with pytest.raises(InputError, match="from layer 1 to 4, but there are files for 2"):
        imported(directory)
    for number, path in enumerate(planes, 1):
        path.rename(directory / f"{path.stem}.g{number}")
    assert imported(directory).copper.mean(axis=(1, 2)) == pytest.approx([0.01, 0.92, 0.92, 0.01], abs=0.01)


def test_unnamed_signal_layer_is_not_dropped(imported, copy_sample):
    directory = copy_sample("date_suffix")
    (directory / "Gerber_InnerLayer1.G1").rename(directory / "Gerber_Fast.gbr")
    with pytest.raises(InputError, match=r"Gerber_Fast.gbr may be copper"):
        imported(directory)


def test_unknown_file_is_not_copper_if_the_stated_layer_count_is_met(imported, copy_sample):
    directory = copy_sample("eagle_cam")
    shutil.copy(directory / "b.gbl", directory / "padmaster.gbr")
    assert "left out: padmaster.gbr" in imported(directory).notes


def test_project_name_does_not_classify_a_layer(imported, copy_sample):
    directory = copy_sample("date_suffix")
    for path in list(directory.glob("Gerber_*")):
        path.rename(directory / f"drill_mask-{path.stem.removeprefix('Gerber_')}.gbr")
    assert len(imported(directory).copper) == 4


def test_outline_closes_only_where_its_strokes_touch(imported, copy_sample):
    directory = copy_sample("outline_gap")
    assert imported(directory).board["size"] == [0.03, 0.02]
    (directory / "b.gko").write_text((directory / "b.gko").read_text().replace("C,0.254", "C,0.15"))
    with pytest.raises(InputError, match="does not close"):
        imported(directory)


def test_eagle_cam_output_gives_parts_thickness_and_layer_count(imported, copy_sample):
    directory = copy_sample("eagle_cam")
    study = imported(directory)
    assert {name: study.foot(name)[:2] for name in study.parts} == {"R1": (6, 18), "R2": (12, 18), "R3": (20, 2)}
    assert "0.69 mm" in study.text
    (directory / "job.gbrjob").write_text('{"Overall": {"LayerNumber": 4}}')
    with pytest.raises(InputError, match="gives 4 copper layers, but there are files for 2"):
        imported(directory)


def test_excellon_format_1_selects_inches_with_m70(imported, copy_sample):
    directory = copy_sample("date_suffix")
    holes = "".join(f"X{x / 25.4:.5f}Y{y / 25.4:.5f}\n" for x, y in HOLES)
    next(directory.glob("*.drl")).write_text(f"M48\nFMAT,1\nINCH\nT01C0.012\n%\nG81\nM70\nT01\n{holes}M30\n")
    assert imported(directory).vias[:, :2] == pytest.approx(np.array(HOLES), abs=0.001)


def test_outline_marked_on_another_layer(imported, copy_sample):
    directory = copy_sample("date_suffix")
    path = (directory / "Gerber_BoardOutlineLayer.GKO").rename(directory / "Gerber_Mechanical.gbr")
    path.write_text(path.read_text().replace("%ADD11", "%TA.AperFunction,Profile*%\n%ADD11"))
    assert imported(directory).board["size"] == [0.04, 0.03]


def test_outline_in_a_fabrication_drawing(imported, copy_sample):
    directory = copy_sample("positive_plane")
    path = (directory / "Gerber_BoardOutlineLayer.GKO").rename(directory / "Gerber_Fab.gbr")
    dimension = "X0Y0D02*\nX0Y-900000D01*\nX4000000Y-900000D01*\nX4000000Y0D01*\n"
    path.write_text(path.read_text().replace("M02*", f"{dimension}M02*"))
    study = imported(directory)
    assert study.board["size"] == [0.04, 0.03] and "is taken as the board's outline" in study.notes


def test_step_and_repeat_is_refused_and_a_macro_comment_is_skipped(samples):
    with pytest.raises(InputError, match=r"SRX1Y10.*repeats"):
        read_gerber(samples / "fabrication" / "repeat_1_by_10.gbr")
    (flash,) = read_gerber(samples / "fabrication" / "macro_comment.gbr").flashes
    assert flash.shape.area == pytest.approx(1) and flash.shape.bounds[2] == pytest.approx(0.5**0.5)


def test_zipped_kicad_project_is_read_without_its_backups_or_gerber_files(imported, samples, layered, tmp_path):
    assert "KiCad" in imported(samples / "fabrication" / "kicad_project.zip").text
    members = {f"demo/gerbers/{path.name}": path.read_bytes() for path in samples.glob("fabrication/eagle_cam/*")}
    members |= {"demo/demo.kicad_pcb": layered.read_bytes(), "demo/_autosave-demo.kicad_pcb": "("}
    members |= {"demo/demo-backups/old.zip": build_zip({"demo.kicad_pcb": "("})}
    (tmp_path / "project.zip").write_bytes(build_zip(members))
    study = imported(tmp_path / "project.zip")
    assert study.board["size"] == [0.06, 0.04] and "project.zip/demo/demo.kicad_pcb: is read" in study.notes
    (tmp_path / "project.zip").write_bytes(build_zip({"a.kicad_pcb": "(", "b.kicad_pcb": "("}))
    with pytest.raises(InputError, match=r"several KiCad boards: a.kicad_pcb, b.kicad_pcb"):
        imported(tmp_path / "project.zip")


@pytest.mark.parametrize("source", ["release", "release/fabrication.zip"])
def test_nested_archives_are_read(imported, samples, tmp_path, source):
    files = {path.name: path.read_bytes() for path in samples.glob("fabrication/eagle_cam/*")}
    members = {"PnP_demo_front.txt": files.pop("PnP_demo_front.txt")}
    members["drill.zip"] = build_zip({"deeper.zip": build_zip({"b.drl": files.pop("b.drl")})})
    members["gerber.zip"] = build_zip(files)
    (tmp_path / "release").mkdir()
    (tmp_path / "release" / "fabrication.zip").write_bytes(build_zip(members))
    study = imported(tmp_path / source)
    assert len(study.vias) == 5 and len(study.parts) == 3 and ".archive" not in study.notes


def test_unneeded_files_do_not_stop_the_import(imported, copy_sample):
    directory = copy_sample("eagle_cam")
    shutil.copytree(directory, directory / "copy")
    contents = {
        "bom.xlsx": b"PK\x03\x04 truncated",
        "old.zip": b"PK\x03\x04 truncated",
        "notes.txt": bytes(range(256)),
        "board.PcbDoc": b"\xd0\xcf\x11\xe0",
        "log.txt": b"0 21.5 21.6 21.4 21.0 20.9\n1 21.5 21.6 21.4 21.0 20.9\n",
        "b-NPTH.drl": b"",
        "b.gts": b"%FSLAX33Y33*%\n%MOMM*%\n",
        "b.gm1": b"%FSLAX33Y33*%\n%MOMM*%\n",
        "b.ipc": b"P  JOB\n327",
    }
    for name, content in contents.items():
        (directory / name).write_bytes(content)
    study = imported(directory)
    assert study.foot("R1")[:2] == (6, 18) and len(study.vias) == 5 and "b.gts" in study.notes


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("board.PcbDoc", r"Altium board.*Gerber X2 Files"),
        ("project", r"board.PcbDoc: is an Altium board"),
        ("altium.zip", r"altium.zip.board.PcbDoc: is an Altium board"),
        ("odb.tgz", r"ODB\+\+ archive.*export Gerber X2"),
        ("odb.zip", r"ODB\+\+ archive.*export Gerber X2"),
    ],
)
def test_unsupported_format_is_named_with_the_export_to_make(imported, tmp_path, name, message):
    (tmp_path / "project").mkdir()
    for directory in (tmp_path, tmp_path / "project"):
        (directory / "board.PcbDoc").write_bytes(b"\xd0\xcf\x11\xe0")
    (tmp_path / "altium.zip").write_bytes(build_zip({"board.PcbDoc": b"\xd0\xcf\x11\xe0"}))
    (tmp_path / "odb.zip").write_bytes(build_zip({"odb/matrix/matrix": "STEP {"}))
    with tarfile.open(tmp_path / "odb.tgz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("odb/matrix/matrix"))
    with pytest.raises(InputError, match=message):
        imported(tmp_path / name)
