import csv
import shutil

import pytest
from studies import command

from pimcqr import InputError, InputWarning, import_layout, load_study
from pimcqr.io.importing.footprints import body_of

pytestmark = pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")

PLACES = {"C1": (0.041, 0.04, 90), "Q1": (0.085, 0.045, 90), "R1": (0.06, 0.0125, 180), "U1": (0.03, 0.04, 0)}
PLACES["U2"] = (0.07, 0.015, 0)
POWERS = (
    "Designator;Power (mW);sd (mW);limit (°F);width (mm);height (mm)\nU1;1500;100;185;;\nU2;700;;;;\nQ1;400;;;6;10\n"
)
POWERS += "C1;0;;;;\nR1;2,5;;;;\n"
REST = {"board.thickness": 0.0016, "board.conductivity": 60, "board.grid": [21, 13]}
REST["board.sinks"] = [{"from": [0, 0], "to": [0, 0.006], "temperature": 68}]


def parts_in(folder):
    with (folder / "components.csv").open(encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("name", "origin", "size"),
    [
        ("kicad.pos", (100, -110), (100, 60)),
        ("kicad-pos.csv", "100,-110", "0.1,0.06"),
        ("altium.csv", None, "100,60"),
        ("altium.txt", None, "100mm,60mm"),
    ],
)
def test_each_position_file_gives_the_same_board(samples, tmp_path, name, origin, size):
    (tmp_path / "powers.csv").write_text(POWERS, "utf-8")
    path = import_layout(samples / "files" / name, tmp_path, powers=tmp_path / "powers.csv", origin=origin, size=size)
    study = load_study(path, REST)
    parts = {part.name: part for part in study.components}
    assert study.board.size == (0.1, 0.06) and parts.keys() == PLACES.keys()
    for key, place in PLACES.items():
        assert (parts[key].x, parts[key].y, parts[key].angle) == pytest.approx(place, abs=1e-7)
    assert (parts["U1"].mean, parts["U1"].sd, parts["U1"].limit) == pytest.approx((1.5, 0.1, 358.15))
    assert (parts["R1"].width, parts["R1"].height, parts["R1"].mean) == (0.0016, 0.0008, 0.0025)
    assert (parts["Q1"].width, parts["U2"].limit, parts_in(tmp_path)["Q1"]["side"]) == (0.006, None, "bottom")


def test_check_lists_what_the_file_does_not_say(samples, tmp_path, capsys):
    assert command("import", samples / "files" / "kicad.pos", tmp_path) == 0
    assert command("check", tmp_path) == 2
    printed = " ".join(capsys.readouterr().err.split())
    for key in ("origin", "size", "thickness", "conductivity", "sinks"):
        assert f"board.{key}: is still TODO" in printed
    assert "column width: is still TODO for Q1." in printed
    assert "column mean: is still TODO for C1, Q1, R1, U1, U2." in printed


def test_limits_with_no_unit_leave_the_unit_to_be_filled_in(samples, tmp_path):
    (tmp_path / "powers.csv").write_text("name,mean,limit\nU1,1,85\n")
    path = import_layout(samples / "files" / "altium.csv", tmp_path, powers=tmp_path / "powers.csv")
    with pytest.raises(InputError, match="unit: is still TODO"):
        load_study(path)


def test_a_floorplan_with_its_trace(samples, tmp_path):
    path = import_layout(samples / "files" / "hotspot.flp", tmp_path, powers=samples / "files" / "hotspot.ptrace")
    study = load_study(path, REST)
    found = [value for p in study.components for value in (p.x, p.y, p.width, p.height, p.mean, p.sd or 0)]
    assert study.board.size == (0.008, 0.006)
    assert found == pytest.approx(
        [
            *(0.004, 0.00125, 0.008, 0.0025, 1.2, 0.374),
            *(0.0015, 0.00425, 0.003, 0.0035, 4.0, 2.351),
            *(0.0045, 0.00425, 0.003, 0.0035, 3.5, 2.672),
            *(0.007, 0.00425, 0.002, 0.0035, 0.3, 0),
        ],
        rel=1e-3,
    )


def column_in(folder, heading):
    return {name: float(row[heading]) for name, row in parts_in(folder).items() if row[heading] != "TODO"}


@pytest.mark.parametrize(
    ("name", "options", "heading", "expected"),
    [
        ("bottom_only.pos", {"size": "90,60"}, "x", {"U5": 0.02, "U6": 0.07, "R9": 0.01}),
        ("bottom_only.pos", {"origin": "-5,0"}, "x", {"U5": 0.025, "U6": 0.075, "R9": 0.015}),
        ("altium_inch_mark.txt", {}, "y", {"U1": 0.04, "J1": 0.012, "U2": 0.02}),
        ("eagle.mnt", {}, "x", {"C1": 0.0125, "U1": 0.04, "U2": 0.0621, "R1": 0.02}),
        ("top.pos", {"powers": "grouped_bom.csv"}, "mean (W)", {"R1": 0.25, "R2": 0.25, "U1": 0.8}),
        ("mixed.flp", {"powers": "mixed.ptrace"}, "mean (W)", {"cpu": 3.1, "ram": 3.1 / 3, "io": 0.5}),
    ],
)
def test_what_people_brought(samples, tmp_path, monkeypatch, name, options, heading, expected):
    monkeypatch.chdir(samples / "files")
    import_layout(name, tmp_path, **options)
    assert column_in(tmp_path, heading) == pytest.approx(expected, rel=1e-5)


def test_a_mirror_that_the_origin_hides_gets_a_warning(samples, tmp_path):
    with pytest.warns(InputWarning, match="may have negated x"):
        import_layout(samples / "files" / "bottom_only.pos", tmp_path, origin="-90,0")
    assert column_in(tmp_path, "x")["U5"] == 0.07


def test_a_folder_gives_both_sides(samples, tmp_path):
    for name in ("top.pos", "bottom_only.pos", "grouped_bom.csv"):
        shutil.copy(samples / "files" / name, tmp_path)
    (tmp_path / "no parts.csv").write_text("Ref,Val,Package,PosX,PosY,Rot,Side\n")
    (tmp_path / "powers.csv").write_text('Designators,Value,power\n"R1-R2; R9",1/4W,250 mW\nU5 U6,,1 W\nscrew,M3,\n')
    with pytest.warns(InputWarning, match="with no power, so not used: screw"):
        import_layout(tmp_path, tmp_path / "out", powers=tmp_path / "powers.csv", size="90,60")
    assert column_in(tmp_path / "out", "x") == {"U1": 0.02, "R1": 0.07, "R2": 0.01, "U5": 0.02, "U6": 0.07, "R9": 0.01}
    assert column_in(tmp_path / "out", "mean (W)") == {"R1": 0.25, "R2": 0.25, "R9": 0.25, "U5": 1, "U6": 1}
    shutil.copy(tmp_path / "top.pos", tmp_path / "all.pos")
    import_layout(tmp_path, tmp_path / "copied", size="90,60")
    assert column_in(tmp_path / "copied", "x") == column_in(tmp_path / "out", "x")
    (tmp_path / "all.pos").write_text("Ref,PosX,PosY,Side\nU1,25,10,top\n")
    with pytest.raises(InputError, match=r"all\.pos and top\.pos both place U1"):
        import_layout(tmp_path, tmp_path / "again")


def test_eagles_bottom_is_not_mirrored_and_a_line_of_numbers_is_no_floorplan(tmp_path):
    (tmp_path / "board.mnt").write_text("R1 10.00 20.00  90  0805\n")
    (tmp_path / "board.mnb").write_text("C1 30.00  5.00 180 10 uF 1206\n")
    import_layout(tmp_path, tmp_path / "out")
    found = {name: (row["x"], row["width"], row["side"]) for name, row in parts_in(tmp_path / "out").items()}
    assert found == {"R1": ("0.01", "0.002", "top"), "C1": ("0.03", "0.0032", "bottom")}


def test_inches_a_mirrored_bottom_and_names_that_look_like_formulas(tmp_path):
    (tmp_path / "board.pos").write_text(
        "## Unit = inches, Angle = deg.\n# Ref Val Package PosX PosY Rot Side\n"
        "=U1 @x A 2.0 1.0 0 top\nQ1 +5V B -1.0 0.5 0 bottom\n## End\n"
    )
    import_layout(tmp_path / "board.pos", tmp_path / "out")
    parts = parts_in(tmp_path / "out")
    assert (parts["'=U1"]["x"], parts["'=U1"]["part"]) == ("0.0508", "'@x")
    assert (parts["Q1"]["x"], parts["Q1"]["part"]) == ("0.0254", "'+5V")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kicad.pos", {"origin": "0,0", "size": "100,60"}, "most parts would be off the board"),
        ("kicad.pos", {"origin": "100"}, "give two lengths"),
        ("altium.txt", {"size": "100,60"}, "in the file's mil"),
        ("altium.csv", {"sensors": "sample.mat"}, "`sensors`: not for a pick-and-place file"),
        ("altium.csv", {"powers": "hotspot.ptrace"}, "neither a `name` column nor a column for any of C1"),
        ("bottom_only.pos", {"powers": "grouped_bom.csv"}, "would be lost: R1, R2, U1.*both sides' files in a folder"),
        ("hotspot.ptrace", {}, "goes after `powers`"),
    ],
)
def test_refusals_write_nothing(samples, tmp_path, monkeypatch, name, options, message):
    monkeypatch.chdir(samples / "files")
    with pytest.raises(InputError, match=message):
        import_layout(name, tmp_path, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("footprint", "millimetres"),
    [
        ("Package_DFN_QFN:QFN-32-1EP_5x5mm_P0.5mm_EP3.45x3.45mm", (5, 5)),
        ("SOIC-8_3.9x4.9mm_P1.27mm", (3.9, 4.9)),
        ("R_0402_1005Metric_Pad0.72x0.64mm_HandSolder", (1, 0.5)),
        ("CP_EIA-7343-31_Kemet-D", (7.3, 4.3)),
        ("SOIC-8_L4.9-W3.9-P1.27-LS6.0-BL", (4.9, 3.9)),
        ("BGA256C100P16X16_1700X1700X155", (17, 17)),
        ("QFN50P500X400X80-25N", (5, 4)),
        ("R1206", (3.2, 1.6)),
        *((name, None) for name in ("0603", "TO228P991X239-3N", "SOIC127P600X175-8N", "SOT-23", "")),
        *((name, None) for name in ("PinHeader_2x05_P2.54mm_Vertical", "HTSSOP-20-1EP_EP3.4x6.5mm", "CP_Elec_6.3x5.4")),
    ],
)
def test_a_size_is_taken_only_from_a_name_that_holds_one(footprint, millimetres):
    body = body_of(footprint)
    assert (body and (1000 * body.width, 1000 * body.height)) == (millimetres and pytest.approx(millimetres))


def test_a_rotation_in_radians_becomes_degrees(tmp_path):
    (tmp_path / "places.csv").write_text("Ref,PosX (mm),PosY (mm),Rot (rad)\nU1,10,10,1.5708\nU2,30,20,\n")
    import_layout(tmp_path / "places.csv", tmp_path)
    assert float(parts_in(tmp_path)["U1"]["angle"]) == pytest.approx(90, abs=1e-3)
