"""pads.csv: its shapes, names, renewal and overwrite protection."""

import numpy as np
import pytest
import shapely
from board_sweep.boards import fill_in_study
from shapely import affinity

from pimcqr import InputError, import_layout, load_study
from pimcqr.io.importing.layered.pad_rows import build_pad_rows
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Pad, Part
from pimcqr.io.study_file.layers import format_pads_table, read_pads
from pimcqr.physics.layers.drawing import Drawing
from pimcqr.physics.layers.runs import Lattice
from pimcqr.study import schema
from pimcqr.study.pads import build_pad_polygon

POWERS = "name,distribution,power\nU1,constant,1\n"
SHAPES = {
    "rectangle": (geometry.rectangle(2, 1), ["rectangle"]),
    "rounded": (geometry.rectangle(0.9, 0.95, 0.225), ["rectangle"]),
    "oval": (geometry.rectangle(1.2, 3, 0.6), ["capsule"]),
    "circle": (geometry.disc(1.7), ["circle"]),
    "trapezoid": (shapely.Polygon([(0, 0), (2, 0), (1.5, 1), (0.5, 1)]), ["polygon"]),
    "comb": (shapely.box(0, 0, 3, 2) - shapely.box(1, 1, 1.2, 2), ["polygon"]),
    "ring": (geometry.disc(2) - geometry.disc(1.2), ["polygon", "polygon"]),
}


def format_footprint(*pads, x=10):
    return f"(footprint a (layer F.Cu) (at {x} -5) (property Reference U1) {' '.join(pads)})"


def format_pad(number, x, width=1.0):
    return f'(pad "{number}" smd rect (at {x} 0) (size {width} 1) (layers F.Cu))'


def get_pads(study):
    return {row["name"]: row for row in study.table("pads.csv")}


@pytest.mark.parametrize("name", SHAPES)
def test_shape_survives_round_trip_at_any_angle(name, tmp_path):
    rng, (shape, expected_kinds) = np.random.default_rng(0), SHAPES[name]
    for part_angle, pad_angle in [(0, 0), (270, 270), *rng.uniform(-360, 360, (6, 2))]:
        placed = geometry.moved(shape, pad_angle, tuple(rng.uniform(5, 50, 2)))
        part = Part("U1", "top", (0, 0), part_angle, [Pad(placed, "1")])
        (tmp_path / "pads.csv").write_text(format_pads_table(build_pad_rows(part, placed, np.zeros(2))))
        pads = [schema.Pad.model_validate(row) for _, row in read_pads(tmp_path / "pads.csv")]
        restored = affinity.scale(shapely.union_all(list(map(build_pad_polygon, pads))), 1e3, 1e3, origin=(0, 0))
        assert [pad.shape for pad in pads] == expected_kinds and all(pad.carries_heat for pad in pads)
        assert restored.symmetric_difference(placed).area < 0.003 * placed.length


@pytest.mark.parametrize(
    ("pad", "expected_area"),
    [
        ("thru_hole oval (at 0 0 30) (size 3 2) (drill 1) (layers *.Cu)", 2 + np.pi - np.pi * 0.4625**2),
        (
            "smd custom (at 0 0 30) (size 1 1) (layers F.Cu) (options (anchor rect)) "
            "(primitives (gr_poly (pts (xy 0.5 0.5) (xy 2.5 0.5) (xy 0.5 -1.5)) (width 0) (fill yes)))",
            3,
        ),
    ],
    ids=["through-hole", "custom"],
)
def test_foot_has_area_of_pad_within_solid_pour(imported, kicad, pad, expected_area):
    """A via's wall is drawn 1.5 pixels, or 37.5 µm, into its bore."""
    pour = "(gr_rect (start 5 -1) (end 15 -9) (layer F.Cu) (fill solid))"
    study = imported(kicad(format_footprint(f"(pad 1 {pad})"), pour), powers=POWERS)
    (study.folder / "study.yaml").write_text(study.text.replace("thickness: TODO", "thickness: 1e-4"), "utf-8")
    drawing = Drawing(load_study(fill_in_study(study.folder / "study.yaml", 20, 10)), Lattice((0.02, 0.01), 800, 400))
    (island,) = drawing.feet[0].islands
    assert drawing.lattice.lengths(island.starts) @ island.values / 40**2 == pytest.approx(expected_area, rel=0.01)


def test_names_are_unique_and_only_tab_carries_heat(imported, kicad):
    pads = [format_pad(2, -4), format_pad(2, 0, 3), format_pad("", 3), format_pad(1, 5), format_pad("2.2", 7)]
    rows = get_pads(imported(kicad(format_footprint(*pads)), powers=POWERS))
    assert {name: (float(row["x"]), row["carries_heat"]) for name, row in rows.items()} == {
        "U1.2": (0.010, "yes"),
        "U1.2_3": (0.006, "no"),
        "U1.3": (0.013, "no"),
        "U1.1": (0.015, "no"),
        "U1.2_2": (0.017, "no"),
    }


def test_reimport_moves_pads_and_keeps_corrections(imported, kicad):
    study = imported(kicad(format_footprint(format_pad(1, -1), format_pad(2, 1))), powers=POWERS)
    table = study.folder / "pads.csv"
    table.write_text(table.read_text().replace("0.001,0.001,0.0,,yes", "0.0008,0.001,0.0,,no", 1))
    rows = get_pads(imported(kicad(format_footprint(*map(format_pad, (1, 2, 3), (-1, 1, 3)), x=12)), into=study))
    assert [(float(row["x"]), float(row["width"]), row["carries_heat"]) for row in rows.values()] == [
        (0.011, 0.0008, "no"),
        (0.013, 0.001, "yes"),
        (0.015, 0.001, "yes"),
    ]


@pytest.fixture
def reimport_moved(imported, kicad):
    """Return a function that imports a resistor, replaces text in a table, and imports it again 2 mm further right."""

    def reimport_moved(table_name, old, new):
        pads = format_pad(1, -1), format_pad(2, 1)
        study = imported(kicad(format_footprint(*pads)), powers=POWERS)
        (study.folder / table_name).write_text((study.folder / table_name).read_text().replace(old, new))
        return imported(kicad(format_footprint(*pads, x=12)), into=study)

    return reimport_moved


def test_renamed_pad_follows_layout(reimport_moved):
    rows = get_pads(reimport_moved("pads.csv", "U1.2", "U1.out"))
    assert {name: float(row["x"]) for name, row in rows.items()} == {"U1.1": 0.011, "U1.out": 0.013}


def test_rows_that_would_stay_behind_are_refused(reimport_moved):
    with pytest.raises(InputError, match="shunt was imported as U1"):
        reimport_moved("components.csv", "U1", "shunt")
    with pytest.raises(InputError, match=r"you added U1\.out, and the part has moved"):
        reimport_moved("pads.csv", "U1.2,rectangle,0.011", "U1.out,rectangle,0.0111")


@pytest.mark.parametrize("heading", ["θJB", "Theta JB (K/W)", "Rth(j-b)"])
def test_reimport_keeps_resistance_under_synonym(imported, kicad, heading):
    layout = kicad(format_footprint(format_pad(1, 0)))
    study = imported(layout, powers=POWERS)
    header, row = (study.folder / "components.csv").read_text("utf-8").splitlines()
    (study.folder / "components.csv").write_text(f"{header},{heading}\n{row},40\n", "utf-8")
    again = imported(layout, into=study, powers="name,distribution,power,junction_resistance\nU1,constant,1,10\n")
    assert again.parts["U1"][heading] == "40" and "junction_resistance" not in again.parts["U1"]
    assert "your values are kept" in again.notes


@pytest.mark.parametrize("number", ["MP", "SH1", "S1", "Shield", ""])
def test_mechanical_pad_carries_no_heat(imported, kicad, number):
    pads = format_pad(1, -1), format_pad(2, 1), format_pad(number, 5, 4)
    rows = get_pads(imported(kicad(format_footprint(*pads)), powers=POWERS))
    assert [row["carries_heat"] for row in rows.values()] == ["yes", "yes", "no"]


@pytest.mark.parametrize(("power", "expected_width"), [(1, "TODO"), (0, "0.0032")])
def test_part_without_pads_is_todo_unless_unpowered(imported, kicad, power, expected_width):
    footprint = "(footprint R_1206_3216Metric (layer F.Cu) (at 10 -5) (property Reference U1))"
    study = imported(kicad(footprint), powers=f"name,distribution,power\nU1,constant,{power}\n")
    assert study.parts["U1"]["width"] == expected_width and study.board["pads"] == []
    assert ("no pads were found for U1" in study.notes) == bool(power)


@pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")
def test_reimport_refuses_to_replace_edited_image_without_force(imported, kicad, tmp_path):
    study = imported(kicad(format_footprint(format_pad(1, 0))), powers=POWERS)
    image = study.folder / "copper_1.png"
    original = image.read_bytes()
    image.write_bytes(edited := (study.folder / "copper_2.png").read_bytes())
    with pytest.raises(InputError, match=r"copper_1\.png.*force"):
        import_layout(tmp_path / "board.kicad_pcb", study.folder)
    assert image.read_bytes() == edited
    import_layout(tmp_path / "board.kicad_pcb", study.folder, force=True)
    assert image.read_bytes() == original
