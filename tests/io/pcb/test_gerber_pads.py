"""Finding each part's pads in Gerber files, from the mask and paste layers, a netlist or symmetry."""

import json
import shutil

import numpy as np
import pytest
import shapely

from pimcqr.io.importing.layered.fabrication import read_fabrication
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Part
from pimcqr.io.pcb.gerber.lands import Land
from pimcqr.io.pcb.gerber.netlist import read_netlists
from pimcqr.io.pcb.gerber.parts import PadFinder

# Each pad is (x, y, width, height) in mm from the part's position.
QUAD_ROW = np.arange(-1.5, 1.6, 0.5)
FOOTPRINTS = {
    "R": [(-0.8, 0, 0.8, 0.9), (0.8, 0, 0.8, 0.9)],
    "SOT23": [(-1, -0.95, 1, 0.6), (-1, 0.95, 1, 0.6), (1, 0, 1, 0.6)],
    "SOT23_5": [(-1.1, y, 1, 0.6) for y in (-0.95, 0, 0.95)] + [(1.1, y, 1, 0.6) for y in (-0.95, 0.95)],
    "SOIC": [(x, y, 1.9, 0.6) for x in (-2.5, 2.5) for y in (-1.905, -0.635, 0.635, 1.905)],
    "DPAK": [(-4.2, -2.28, 2.2, 1.2), (-4.2, 2.28, 2.2, 1.2), (2.1, 0, 6.4, 5.8)],
    "QFN": [(0, 0, 3, 3)]
    + [(x, y, 0.8, 0.25) for x in (-2.4, 2.4) for y in QUAD_ROW]
    + [(x, y, 0.25, 0.8) for y in (-2.4, 2.4) for x in QUAD_ROW],
}
CHIP_PADS = [(x + offset, y, 0.8, 0.9) for x, y in ((6, 18), (12, 18), (20, 2)) for offset in (-0.8, 0.8)]
Q1_PADS = [(13.55, 10, 2.5, 2.35), *((15.75, y, 0.7, 0.35) for y in (9.025, 9.675, 10.325, 10.975))]


@pytest.fixture
def directory(samples, tmp_path):
    return shutil.copytree(samples / "fabrication" / "offset_drain" / "fab", tmp_path / "fab")


def write_rectangles(path, rectangles, expansion=0):
    lines = ["%FSLAX34Y34*%", "%MOMM*%"]
    for code, (x, y, width, height) in enumerate(rectangles, 10):
        lines += [f"%ADD{code}R,{width + 2 * expansion:.3f}X{height + 2 * expansion:.3f}*%", f"D{code}*"]
        lines.append(f"X{round(x * 1e4)}Y{round(y * 1e4)}D03*")
    path.write_text("\n".join([*lines, "M02*"]))


def append_rows(directory, *rows):
    with (directory / "positions.csv").open("a") as file:
        file.writelines(f"{row}\n" for row in rows)


def find_pads(directory, name):
    board, finders = read_fabrication(directory, None)
    part = next(part for part in board.parts if part.name == name)
    return finders[part.side].with_pads(part).pads


def list_rectangles(pads):
    boxes = shapely.bounds([pad.shape for pad in pads]).reshape(-1, 2, 2)
    return np.array(sorted(np.hstack([boxes.mean(axis=1), np.ptp(boxes, axis=1)]).round(3).tolist()))


def test_offset_drain_is_the_thermal_pad(imported, samples, directory):
    study = imported(directory, powers=samples / "fabrication" / "offset_drain" / "powers.csv")
    assert study.foot("Q1")[:4] == (13.55, 10, 2.5, 2.35)
    assert list_rectangles(find_pads(directory, "Q1")) == pytest.approx(np.array(Q1_PADS))


def test_powered_part_without_pads_is_a_todo(imported, directory):
    append_rows(directory, "U9,QFN-16_3x3mm,8mm,6mm,T,0")
    study = imported(directory, powers="name,power (W)\nU9,1\n")
    assert study.parts["U9"]["width"] == "TODO" and "no pads were found for U9" in study.notes


def test_mask_clips_a_pad_and_excludes_covered_copper(directory):
    openings = [(13.55, 10, 2, 1.8), *Q1_PADS[2:4]]
    write_rectangles(directory / "b.gts", CHIP_PADS + openings)
    assert list_rectangles(find_pads(directory, "Q1")) == pytest.approx(np.array(openings))


@pytest.mark.parametrize("suffix", ["gts", "gtp"])
def test_pads_on_a_pour_come_from_the_mask_or_the_paste(directory, suffix):
    pads = [(21, 7, 1, 2), (24, 7, 1, 2)]
    write_rectangles(directory / f"b.{suffix}", CHIP_PADS + Q1_PADS + pads)
    append_rows(directory, "R9,R1206,22.5mm,7mm,T,0")
    assert list_rectangles(find_pads(directory, "R9")) == pytest.approx(np.array(pads))


def test_painted_pads_are_the_copper_in_their_openings(directory):
    strokes = "".join(f"X{x}000000Y6000000D02*\nX{x}000000Y7000000D01*\n" for x in (6, 8))
    copper = (directory / "b.gtl").read_text()
    (directory / "b.gtl").write_text(copper.replace("M02*", f"%ADD99C,0.8*%\nD99*\n{strokes}M02*"))
    pads = [(6, 6.5, 0.8, 1.8), (8, 6.5, 0.8, 1.8)]
    write_rectangles(directory / "b.gts", CHIP_PADS + pads, expansion=0.1)
    append_rows(directory, "R9,R0805,7mm,6.5mm,T,0")
    assert list_rectangles(find_pads(directory, "R9")) == pytest.approx(np.array(pads), abs=0.03)


@pytest.mark.parametrize("name", ["board.ipc", "FlyingProbeTesting.json"])
def test_netlist_labels_pads_without_a_pick_and_place_file(directory, name):
    (directory / "positions.csv").unlink()
    pins = [("Q1", str(number), x + 7, y - 3) for number, (x, y, _, _) in enumerate(Q1_PADS, 1)]
    pins += [(f"R{index // 2}", str(index % 2), x + 7, y - 3) for index, (x, y, _, _) in enumerate(CHIP_PADS)]
    pins += [("J1", "1", 10, 0), ("J1", "2", 34, 0)]  # leads in holes as small as vias
    if name.endswith("ipc"):
        records = [
            f"327{'NET':17}{part:6}-{pin:4}{'':7}A01X{round(x * 1000):+07}Y{round(y * 1000):+07}X0100"
            for part, pin, x, y in pins
        ]
        content = "\n".join(["P  UNITS CUST 1", *records])
    else:
        rows = [[f"{part}_{pin}", x / 0.0254, y / 0.0254, "T", 0] for part, pin, x, y in pins]
        fields = ["PIN_NAME", "PIN_X", "PIN_Y", "LAYER", "HOLE_SIZE"]
        content = json.dumps({"lengthUnit": "mil", "pins": {"fields": fields, "rows": rows}})
    (directory / name).write_text(content)
    pads = sorted(find_pads(directory, "Q1"), key=lambda pad: pad.number)
    assert [pad.number for pad in pads] == list("12345") and pads[0].shape.area == pytest.approx(2.5 * 2.35)
    assert list_rectangles(find_pads(directory, "J1")).tolist() == [[3, 3, 1, 1], [27, 3, 1, 1]]


def test_misaligned_mask_is_not_used(directory):
    write_rectangles(directory / "b.gts", [(x + 1.7, y - 3, width, height) for x, y, width, height in CHIP_PADS])
    assert list_rectangles(find_pads(directory, "Q1")) == pytest.approx(np.array(Q1_PADS))


def test_truncated_references_do_not_merge_parts(tmp_path):
    pins = [("Rsense", 1), ("Rsense", 2), ("Rsense", 1), ("Rsense", 2), ("Q_HEAT", 1), ("LED_10", 1), ("R1", 1)]
    records = [f"327{'NET':17}{part:6}-{pin:<4}{'':7}A01X+{x:06}Y+000000" for x, (part, pin) in enumerate(pins)]
    (tmp_path / "a.ipc").write_text("\n".join(["P  JOB", *records]))
    (actual,) = read_netlists([tmp_path / "a.ipc"], ["Q_HEATER", "LED_10", "LED_100"]).values()
    assert [pin.part for pin in actual] == ["Q_HEATER", "R1"]


def test_pads_show_the_unit_of_an_allegro_report(directory):
    centres = [(3, 6), (8, 13), (7, 3), (15, 15), (22, 8), (26, 14), (13, 5)]
    write_rectangles(directory / "b.gtl", [(x + side, y, 0.8, 0.9) for x, y in centres for side in (-0.8, 0.8)])
    rows = [f"R{index},{x / 0.0254:.1f},{y / 0.0254:.1f},0,NO" for index, (x, y) in enumerate(centres)]
    (directory / "positions.csv").write_text("\n".join(["REFDES,SYM_X,SYM_Y,SYM_ROTATE,SYM_MIRROR", *rows]))
    assert list_rectangles(find_pads(directory, "R4")).tolist() == [[21.2, 8, 0.8, 0.9], [22.8, 8, 0.8, 0.9]]


@pytest.mark.parametrize("delimiter", [" ", " ! "])
def test_allegro_placement_export_is_read(directory, delimiter):
    (directory / "positions.csv").unlink()
    rows = [("R1", "236.22", "708.66", "0", "", "R0603"), ("TP1", "984.25", "393.70", "90", "m", "TP")]
    (directory / "place_txt.txt").write_text("\n".join(["UUNITS = MILS", *map(delimiter.join, rows)]))
    parts = read_fabrication(directory, None)[0].parts
    assert [(part.name, part.side, part.footprint) for part in parts] == [
        ("R1", "top", "R0603"),
        ("TP1", "bottom", "TP"),
    ]
    assert np.array([part.centre for part in parts]) == pytest.approx(np.array([(6, 18), (25, 10)]), abs=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_generated_board_gives_each_part_its_own_pads_or_none(seed):
    rng = np.random.default_rng(seed)
    lands, parts, expected, courtyards = [], [], {}, []
    for index in range(120):
        footprint, angle = str(rng.choice(list(FOOTPRINTS))), float(rng.choice([0, 90, 180, 270, 45, 30]))
        centre = tuple(rng.integers(0, 120, 2) / 2)
        pads = [geometry.moved(geometry.rectangle(*pad[2:]), 0, pad[:2]) for pad in FOOTPRINTS[footprint]]
        courtyard = geometry.moved(shapely.union_all(pads).envelope, angle, centre).buffer(0.2)
        if not shapely.intersects(courtyard, courtyards).any():
            courtyards.append(courtyard)
            shapes = [geometry.moved(pad, angle, centre) for pad in pads]
            lands += map(Land, shapes)
            if rng.random() < 0.9:  # the others are not fitted
                parts.append(Part(f"{footprint[0]}{index}", "top", centre, angle, [], footprint))
                expected[parts[-1].name] = set(shapes)
    finder = PadFinder(lands, parts)
    actual = {part.name: {pad.shape for pad in finder.with_pads(part).pads} for part in parts}
    assert [name for name in actual if actual[name] and actual[name] != expected[name]] == []
    assert sum(map(bool, actual.values())) >= 0.8 * len(parts)
