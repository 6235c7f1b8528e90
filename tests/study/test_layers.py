"""Studies of boards with layers: their faults, and their files."""

import re
import shutil

import numpy as np
import pytest
from PIL import Image

import pimcqr
from pimcqr import InputError, InputWarning, load_study
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.keys import stage_keys
from pimcqr.pipeline.storage.store import Store
from pimcqr.study.bundled import EXAMPLES

COARSE = {"board.grid": [12, 8]}
SLOT = {"x": 0.049, "y": 0.02}
VIA = {"x": 0.01, "y": 0.01, "drill": 3e-4}


@pytest.fixture
def copy(tmp_path):
    return pimcqr.init("layered", tmp_path / "study")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"board.thickness": 0.0016}, "`layers` takes the place of `thickness`"),
        ({"board.layers.1.name": "F.Cu"}, "layers.1.name: F.Cu names an earlier layer"),
        ({"board.layers.1.thickness": 0.2}, "layers.1.thickness: is 0.2 m"),
        ({"board.layers.0.copper": 93}, "layers.0.copper: should be less than or equal to 1"),
        ({"board.layers.0.copper": "absent.png"}, "absent.png"),
        ({"board.layers.0.conductivity": "k_cu"}, "`k_cu` is not a number, nor declared"),
        ({"board.vias": [VIA | {"to": "In3.Cu"}]}, "vias.0: `In3.Cu` is not a layer"),
        ({"board.vias": [VIA | {"to": "F.Cu"}]}, "vias.0: joins no metal layer"),
        ({"board.vias": [VIA | {"drill": 0.3}]}, "has a drill of 0.3 m"),
        ({"board.vias": [VIA | {"plating": 25}]}, "25 m of plating"),
        ({"board.vias": [VIA | SLOT]}, "vias.0: at (0.049, 0.02) is off the board"),
        ({"board.outline": [[0, 0], [0.06, 0.04], [0.06, 0], [0, 0.04]]}, "outline: crosses itself"),
        ({"board.outline": [[0, 0], [60, 0], [60, 40], [0, 40]]}, "`board.size` is the box around it"),
        ({"board.cutouts": [[[0.03, -1], [0.031, -1], [0.031, 1], [0.03, 1]]]}, "cut it into pieces"),
        ({"board.cutouts": [[[1, 1], [2, 1], [2, 2]]]}, "cutouts.0: is wholly off the board"),
        ({"board.sinks": [{"from": [0, 0], "to": [0, 0.001], "temperature": 20}]}, "does not reach the edge"),
        ({"sensors": [{"name": "T", **SLOT}]}, "T, at (0.049, 0.02), is outside the board's outline"),
        ({"sensors.T1.side": "under"}, "side: should be 'top' or 'bottom'"),
        ({f"components.U1.{k}": v for k, v in (SLOT | {"width": 1e-3}).items()}, "U1, at (0.049, 0.02), is outside"),
        ({f"board.mounts.H1.{k}": v for k, v in (SLOT | {"width": 1e-3}).items()}, "mounts.0: H1, at (0.049, 0.02)"),
        ({"board.grid": [900, 600]}, "it makes over 3,000,000 nodes"),
        ({"data.reference": "camera.npz"}, "cannot test a board with layers"),
    ],
)
def test_a_fault_is_refused_by_its_place(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_study("layered", changes)


def test_a_table_of_vias_has_units_and_rows(copy):
    (table := copy.with_name("vias.csv")).write_text("x (mm),y (mm),drill (mm),plating (um)\n10,12,0.3,20\n")
    via = load_study(copy).board.vias[0]
    assert (via.x, via.y, via.drill, via.plating) == (0.01, 0.012, 3e-4, 2e-5)
    table.write_text("x,y,drill\n0.01,0.01,0.0003\n10,12,0.0003\n")
    with pytest.raises(InputError, match=r"vias.csv, row 3: at \(10, 12\) is off the board"):
        load_study(copy)


def test_what_is_still_unknown_is_listed(copy):
    copy.write_text(copy.read_text().replace("conductance: screw", "conductance: TODO"))
    with pytest.raises(InputError, match="`conductance` is still TODO for H1, H2, H4, H3"):
        load_study(copy)


def test_a_side_on_a_sheet_is_ignored_whatever_it_says():
    with pytest.warns(InputWarning, match="`side` is ignored"):
        assert load_study("small", {"components.0.side": "solder"}) == load_study("small")


def test_a_part_with_no_copper_beneath_it_gets_a_warning():
    solution = pimcqr.solve("layered", overrides=COARSE | {"board.layers.6.copper": 0})
    assert "no metal beneath Q1, R1" in next(solution._layered.warnings())


def test_copper_counts_by_its_pixels_and_not_by_its_path(copy, tmp_path):
    keys = stage_keys(load_study("layered"))
    assert stage_keys(load_study(pimcqr.save_study("layered", tmp_path / "saved"))) == keys
    metal = np.array(Image.open(image := copy.with_name("copper_2.png")))
    metal[800, 800] ^= True
    Image.fromarray(metal).save(image)
    assert not set(stage_keys(load_study(copy)).values()) & set(keys.values())


def test_a_run_folder_keeps_its_copper_and_its_cells(copy, tmp_path):
    study = load_study(copy, COARSE)
    RunFolder.for_study(Store.at(tmp_path / "run"), study).claim()
    shutil.rmtree(copy.parent)
    folder = RunFolder.open(Store.at(shutil.move(tmp_path / "run", tmp_path / "moved")))
    assert folder.cells() is not None and stage_keys(folder.study) == folder.keys
    board = folder.board()
    peaks = board.peaks(board.nominal.field, board.nominal.powers, board.nominal.values)
    assert peaks == pytest.approx(pimcqr.solve(study).peaks)
    next((tmp_path / "moved" / "geometry").glob("copper_*")).write_bytes(
        (EXAMPLES / "small" / "study.yaml").read_bytes()
    )
    with pytest.raises(InputError, match=r"copper_\w+\.png: is missing, cut short or damaged"):
        RunFolder.open(folder.store)


def test_the_example_is_what_its_kicad_file_gives(tmp_path):
    example = EXAMPLES / "layered"
    pimcqr.import_layout(example / "layered.kicad_pcb", tmp_path, powers=example / "layered_powers.csv")
    for name in ("components.csv", "pads.csv", "vias.csv"):
        assert (tmp_path / name).read_text() == (example / name).read_text()
    for image in example.glob("*.png"):
        assert np.array_equal(Image.open(image), Image.open(tmp_path / image.name))


def test_an_empty_grid_is_left_for_pimcqr_to_choose():
    columns, rows = pimcqr.load_study("layered", ["board.grid=null"]).board.grid
    assert columns * rows == pytest.approx(8000, rel=0.05) and columns / rows == pytest.approx(1.5, rel=0.05)
