"""The folders in `runs/` must open in every release. Never write one again: add a folder for each new format."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from studies import command, simulated

import pimcqr
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.lock import exclusive
from pimcqr.pipeline.storage.store import Store

RUNS = Path(__file__).parents[1] / "runs"


@pytest.fixture(params=sorted(RUNS.glob("format_?")), ids=lambda path: path.name)
def each_format(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


@pytest.mark.parametrize("stored_run", sorted(RUNS.glob("format_*")), ids=lambda path: path.name)
def test_a_stage_with_a_new_key_removes_its_own_files_and_keeps_the_user_s(stored_run, tmp_path):
    directory = Path(shutil.copytree(stored_run, tmp_path / "stored"))
    stages = [marker.parent.relative_to(directory).as_posix() for marker in directory.rglob("_stage.json")]
    assert stages
    for stage in stages:
        (directory / stage / "flight.npz").write_text("user data")
    stored = RunFolder.open(Store.at(directory))
    changed = RunFolder(stored.store, stored.study, dict.fromkeys(stored.keys, "changed"))
    for stage in stages:
        changed.begin(stage)
        assert changed.store.names(stage) == ["_stage.json", "flight.npz"]
        assert changed.summary(stage) is None


def test_it_opens_whole(each_format):
    run = pimcqr.open_run(each_format)
    answer = run.network().infer()["card"]
    assert answer.joint.working.lower == run.results["nodes"]["card"]["joint"]["lower"]
    assert answer.independent.working.point == pytest.approx(run.results["nodes"]["card"]["independent"]["point"])
    with np.load(each_format / "evaluation" / "example.npz") as example:
        again = run.reconstruct(example["readings"][None], unit="K")
        assert again.temperature.ravel() == pytest.approx(example["temperature"], abs=1e-3)
        assert again.sigma.ravel() == pytest.approx(example["sigma"], abs=1e-4)


@pytest.mark.slow
def test_format_3_recounts_its_cold_limit_and_keeps_its_model(tmp_path, monkeypatch):
    """The component with the cold limit covers one node, so its coldest point is its peak and the risk is unchanged."""
    monkeypatch.setattr("pimcqr.pipeline.cluster.local.RAY_START_SECONDS", float("inf"))
    directory = Path(shutil.copytree(RUNS / "format_3", tmp_path / "stored"))
    expected_risk = pimcqr.open_run(directory).results["nodes"]["card"]["joint"]["failure"]["exact"]
    run = pimcqr.run(directory / "study.resolved.yaml", directory, until="assess", progress=False)
    assert run.results["quoted"]["risk"] == expected_risk
    for stage in ("linear", "network", "evaluation", "audit", "counts"):
        markers = {(root / stage / "_stage.json").read_bytes() for root in (RUNS / "format_3", directory)}
        assert len(markers) == (2 if stage in ("audit", "counts") else 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_its_study_finds_every_stage_finished(name, tmp_path):
    directory = Path(shutil.copytree(RUNS / name, tmp_path / "stored"))
    before = json.loads((directory / "results.json").read_text(encoding="utf-8"))
    code = (
        "import sys, pimcqr; pimcqr.run(*sys.argv[1:], until='assess'); assert not {'ray', 'torch'} & set(sys.modules)"
    )
    study = directory / ("best.yaml" if before.get("tune") else "study.resolved.yaml")
    subprocess.run([sys.executable, "-c", code, study, directory], check=True)
    after = pimcqr.open_run(directory).results
    for key in before.keys() & {"accuracy", "tune"}:
        assert after[key] == before[key]
    assert after["quoted"]["risk"] == before["nodes"]["card"]["joint"]["failure"]["exact"]
    if "drivers" in before:
        assert after["drivers"]["failures"] == before["drivers"]["failures"]
        # That format took the grid's error at nominal powers, and not where the failures are.
        assert after["grid"]["risk_on_a_fine_grid"] == pytest.approx(before["grid"]["risk_on_a_fine_grid"], rel=0.02)
        assert after["reduced_model"] == pytest.approx(before["reduced_model"], abs=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_grid_error")
@pytest.mark.parametrize("name", ["format_3_timeline", "format_4_layers"])
def test_a_design_with_layers_or_a_timeline_opens_and_grows(name, tmp_path, monkeypatch):
    monkeypatch.setattr("pimcqr.pipeline.stages.audit.checks_afforded", lambda nodes, steps: 2)
    folder = Path(shutil.copytree(RUNS / name, tmp_path / name))
    before = pimcqr.open_run(folder)
    quoted, top = before.results["quoted"], before.results["top"]
    assert before.network().infer()[top].joint.failure.point == quoted["risk"] > 0
    more = {"monte_carlo.samples": 2000}
    after = pimcqr.run(folder / "study.resolved.yaml", folder, overrides=more, until="assess", progress=False).results
    assert after["monte_carlo"]["samples"] == 2000 and quoted["lower"] < after["quoted"]["risk"] < quoted["upper"]
    assert (
        after["reduced_model"]["rank"]
        == json.loads((RUNS / name / "results.json").read_bytes())["reduced_model"]["rank"]
    )


@pytest.fixture
def format_3_layers(tmp_path):
    return Path(shutil.copytree(RUNS / "format_3_layers", tmp_path / "stored"))


def test_format_3_layers_opens_with_the_mesh_of_its_stored_model(format_3_layers):
    run = pimcqr.open_run(format_3_layers)
    assert run.network().infer()[run.results["top"]].joint.failure.point == run.results["quoted"]["risk"] > 0
    board = run._folder.board()
    with np.load(format_3_layers / "reduced" / "model.npz") as model:
        assert model["shapes"].shape[1] == board.network.nodes
    assert [len(nodes) for nodes in board.component_nodes] == [1] * 5


@pytest.mark.slow
@pytest.mark.usefixtures("rough_grid_error")
def test_format_3_layers_is_recomputed_with_separate_islands(format_3_layers, monkeypatch):
    monkeypatch.setattr("pimcqr.pipeline.stages.audit.checks_afforded", lambda nodes, steps: 2)
    old_keys = RunFolder.open(Store.at(format_3_layers)).keys
    run = pimcqr.run(format_3_layers / "study.resolved.yaml", format_3_layers, until="assess", progress=False)
    folder = RunFolder.open(Store.at(format_3_layers))
    assert all(folder.keys[stage] != old_keys[stage] for stage in ("geometry", "reduced", "counts"))
    assert len(folder.board().component_nodes[-1]) > 1 and run.results["quoted"]["risk"] > 0


def test_a_pickle_in_the_model_is_not_loaded(stored_run):
    run = pimcqr.open_run(stored_run)
    np.savez(stored_run / "network" / "weights.npz", weight=np.array([{}], dtype=object))
    with pytest.raises(pimcqr.InputError, match=r"weights.npz: is missing, cut short or damaged"):
        run.reconstruct(simulated(run.study, 1)[0], unit="K")


@pytest.mark.parametrize("name", ["run.json", "counts/2000.npz", "assessment/_stage.json"])
def test_a_truncated_file_is_named(stored_run, name, capsys):
    (stored_run / name).write_bytes((stored_run / name).read_bytes()[:50])
    assert command("infer", stored_run) == 2
    assert name in capsys.readouterr().err


def test_a_newer_format_is_refused(stored_run, capsys):
    (stored_run / "run.json").write_text('{"program": "pimcqr", "format": 99}')
    assert command("infer", stored_run) == command("run", "small", "--out", stored_run) == 2
    assert "Upgrade pimcqr" in capsys.readouterr().err


def test_a_folder_that_is_not_a_run_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    assert command("run", "small", "--out", tmp_path) == command("run", "small", "--out", tmp_path / "thesis.txt") == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("thesis.txt", "mine")]


@pytest.mark.slow
def test_a_second_command_is_turned_away(stored_run):
    before = (stored_run / "run.json").read_bytes()
    with exclusive(Store.at(stored_run)):
        second = subprocess.run(
            [sys.executable, "-m", "pimcqr", "run", "small", "--out", stored_run], capture_output=True
        )
    assert second.returncode == 1 and b"another pimcqr command" in second.stderr
    assert (stored_run / "run.json").read_bytes() == before


@pytest.mark.parametrize(
    ("stage", "change", "lost"),
    [
        ("counts", {"monte_carlo.lambda": 2}, {"assessment"}),
        ("network", {"model.width": 2}, {"network", "evaluation", "assessment"}),
        ("linear", {"seed": 1}, {"linear", "network", "evaluation", "assessment"}),
    ],
)
def test_no_marker_outlives_what_it_rests_on(stored_run, stage, change, lost):
    folder, other = RunFolder.open(Store.at(stored_run)), pimcqr.load_study(stored_run / "best.yaml", change)
    # Both attempts are interrupted as soon as they have begun.
    RunFolder.for_study(folder.store, other).begin(stage)
    folder.begin(stage)
    assert {name for name in ("linear", "network", "evaluation", "assessment") if not folder.summary(name)} == lost


def test_the_first_format_gets_drivers_and_error_bars(stored_run, capsys):
    assert command("infer", stored_run, "--drivers", "--json") == 0
    drivers = json.loads(capsys.readouterr().out)["drivers"]
    run = pimcqr.open_run(stored_run)
    assert drivers["failures"] == round(2000 * run.results["nodes"]["card"]["joint"]["failure"]["exact"])
    readings, true = simulated(run.study, 200, board=run._folder.board())  # whose sensors read their nearest nodes
    found = run.reconstruct(readings, unit="K")
    assert 0.9 < np.mean(np.abs(found.temperature - true) <= 1.96 * found.field_sigma + 1e-4) < 0.98
