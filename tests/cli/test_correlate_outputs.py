"""The directory that `correlate` writes: self-contained, and protected from overwriting."""

import shutil
from pathlib import Path

import pytest
import yaml
from studies import command

import pimcqr

KICAD_BOARD = """(kicad_pcb (version 20221018) (general (thickness 1.6))
 (layers (0 "F.Cu" signal) (31 "B.Cu" signal) (44 "Edge.Cuts" user))
 (gr_rect (start 0 0) (end 10 6) (layer "Edge.Cuts"))
 (footprint "R" (layer "F.Cu") (at 7 3) (fp_text reference "R1" (at 0 0) (layer "F.SilkS"))
  (pad "1" smd rect (at -1 0) (size 1 2) (layers "F.Cu")) (pad "2" smd rect (at 1 0) (size 1 2) (layers "F.Cu")))
 (segment (start 0 3) (end 6 3) (width TRACK_WIDTH) (layer "F.Cu"))
 (via (at 3 3) (size 0.6) (drill 0.3) (layers "F.Cu" "B.Cu")))"""
PLATE = {
    "unit": "C",
    "conditions": {"wall": {"distribution": "normal", "mean": 20, "sd": 1}},
    "parameters": {"h": {"distribution": "lognormal", "mean": 20, "sd": 10}},
    "board": {"size": [0.1, 0.1], "grid": [5, 5], "thickness": 0.002, "conductivity": 1e5, "heat_capacity": 2e6}
    | {"faces": {"h": "h", "ambient": "wall"}},
    "components": [
        {"name": "U1", "shape": "rectangle", "x": 0.05, "y": 0.05, "width": 0.05, "height": 0.05}
        | {"distribution": "normal", "mean": 4, "sd": 0.1}
    ],
    "sensors": [{"name": "TC1", "x": 0.05, "y": 0.05, "noise": 0.1, "bias_sd": 0.2}],
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("test.csv").write_text("wall (C),U1 (W),TC1 (C)\n20,4,30\n20,8,40\n")


def import_board(track_width):
    Path("board.kicad_pcb").write_text(KICAD_BOARD.replace("TRACK_WIDTH", str(track_width)))
    Path("powers.csv").write_text("name,power (W),sd (W),limit (C)\nR1,0.1,0.01,85\n")
    return pimcqr.import_layout("board.kicad_pcb", "design", powers="powers.csv")


@pytest.mark.slow
def test_correlated_study_survives_reimport_and_relocation():
    study_path = import_board(track_width=2)
    document = yaml.safe_load(study_path.read_text())
    document["parameters"] = {"k": {"distribution": "lognormal", "mean": 385, "sd": 40}}
    document["sensors"] = [{"name": "TC1", "x": 0.005, "y": 0.003, "noise": 0.1, "bias_sd": 0.2}]
    document["board"] |= {"grid": [11, 7], "sinks": [{"from": [0, 0], "to": [0, 0.006], "temperature": 20}]}
    for layer in document["board"]["layers"]:
        laminate = {"thickness": 0.0015, "conductivity": 0.8, "through_conductivity": 0.3}
        layer |= {"thickness": 35e-6, "conductivity": "k"} if "copper" in layer else laminate
    study_path.write_text(yaml.safe_dump(document))
    Path("test.csv").write_text("R1 (W),TC1 (C)\n0.1,34\n")

    correlation = pimcqr.correlate("design", "test.csv", "tested")
    expected_peaks = pimcqr.solve(correlation.study).peaks
    import_board(track_width=0.7)
    assert pimcqr.solve("design").peaks[0] > expected_peaks[0] + 5
    assert pimcqr.solve("tested").peaks == pytest.approx(expected_peaks, abs=1e-6)
    shutil.rmtree("design")
    shutil.move("tested", "archive")
    assert pimcqr.solve("archive").peaks == pytest.approx(expected_peaks, abs=1e-6)
    assert Path("archive/vias.csv").is_file() and Path("archive/copper_1.png").is_file()


@pytest.mark.slow
def test_correlated_study_with_timeline_of_86401_rows_loads():
    rows = [{"time": time, "U1": 4 + time % 7 / 3} for time in range(86_401)]
    correlation = pimcqr.correlate(PLATE | {"timeline": rows}, "test.csv", "tested")
    assert len(correlation.study.timeline) == 86_401 and pimcqr.load_study("tested") == correlation.study


@pytest.mark.parametrize("mode_name", ["1", "off", "=burst", "total", "safe, cold"])
def test_timeline_round_trips_mode_names_and_empty_cells(mode_name):
    rows = [{"time": 0, "mode": "idle", "wall": 10}, {"time": 0.125, "mode": mode_name}, {"time": 9, "U1": 1 / 3}]
    keys = {"modes": {"idle": {}, mode_name: {"powers": {"U1": 6}}}, "timeline": [*rows, {"time": 60}]}
    study = pimcqr.load_study(PLATE | keys)
    assert pimcqr.load_study(pimcqr.save_study(study, "saved")).timeline == study.timeline


def test_data_files_are_copied_even_if_their_names_collide():
    for directory in ("ground", "flight", "fields"):
        Path(directory).mkdir()
    sources = {"ground/log.csv": "TC1\n30\n", "flight/log.csv": "TC1\n31\n", "fields/1.mat": "field"}
    for name, text in sources.items():
        Path(name).write_text(text)
    keys = {"data": {"readings": "ground/log.csv", "reference": ["fields", "pending.npz"]}}
    pimcqr.correlate(PLATE | keys | {"monte_carlo": {"readings": "flight/log.csv"}}, "test.csv", "tested")
    for directory in ("ground", "flight", "fields"):
        shutil.rmtree(directory)
    study = pimcqr.load_study(shutil.move("tested", "archive"))
    copies = [Path(study.data.readings), Path(study.monte_carlo.readings), Path(study.data.reference[0], "1.mat")]
    assert [path.read_text() for path in copies] == list(sources.values())
    assert study.data.reference[1] == str(Path("pending.npz").absolute())


@pytest.mark.slow
def test_edited_correlated_study_is_overwritten_only_with_force(capsys):
    Path("study.yaml").write_text(yaml.safe_dump(PLATE))
    arguments = ["correlate", "study.yaml", "test.csv", "--out", "tested"]
    assert command(*arguments) == 0 and command(*arguments) == 0
    study_path = Path("tested/study.yaml")
    original_text = study_path.read_text()
    study_path.write_text(edited_text := original_text.replace("seed: 0", "seed: 7"))
    assert command(*arguments) == 2 and "--force" in capsys.readouterr().err and study_path.read_text() == edited_text
    assert command(*arguments, "--force") == 0 and study_path.read_text() == original_text
