"""Overwrite protection, through every command."""

import inspect
from pathlib import Path

import pytest
from studies import command

import pimcqr
from pimcqr.cli.app import app

STUDY = """
unit: C
board: {size: [0.1, 0.1], grid: [7, 7], thickness: 0.002, conductivity: 100, faces: {h: 20, ambient: 50}}
components: components.csv
monte_carlo: {samples: 200}
"""
COMPONENTS = (
    "name,shape,x,y,width,height,distribution,mean,sd,limit\nU1,rectangle,0.05,0.05,0.04,0.04,normal,2,0.2,62\n"
)
TRANSIENT = "--set board.heat_capacity=2e6 --timeline timeline.csv"


@pytest.fixture(autouse=True)
def working_directory(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    Path("study.yaml").write_text(STUDY)
    Path("components.csv").write_text(COMPONENTS)
    Path("timeline.csv").write_text("time (s),U1\n0,2\n100,1\n200,1\n")
    Path("probabilities.csv").write_text("name,lower,point,upper\nU1,0.9,0.95,0.99\n")


def read_files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def append_edit(path):
    with Path(path).open("ab") as file:
        file.write(b"\n# edited\n")


def test_every_command_has_force():
    assert all("force" in inspect.signature(entry.callback).parameters for entry in app.registered_commands)


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        ("check study.yaml --plot out.png", "out.png"),
        ("solve study.yaml --out out.npz", "out.npz"),
        ("solve study.yaml --out out.npz --plot out.png", "out.png"),
        (f"simulate study.yaml {TRANSIENT} --out out.npz --plot out.png", "out.png"),
        ("place study.yaml --count 1 --noise 0.1 --out out.csv", "out.csv"),
        ("infer study.yaml --probabilities probabilities.csv --bif out.bif --csv tables", "tables/nodes.csv"),
        ("infer study.yaml --probabilities probabilities.csv --open-psa out.xml", "out.xml"),
    ],
)
def test_command_replaces_its_output_until_it_is_edited(arguments, output, capsys):
    assert command(*arguments.split()) == command(*arguments.split()) == 0
    append_edit(output)
    files = read_files()
    assert command(*arguments.split()) == 2 and read_files() == files
    assert f"{output}: already exists" in capsys.readouterr().err
    assert command(*arguments.split(), "--force") == 0 and b"# edited" not in Path(output).read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        "init small .",
        "check study.yaml --plot study.yaml",
        "solve study.yaml --out components.csv",
        "solve study.yaml --out same --plot same --force",
        f"simulate study.yaml {TRANSIENT} --out timeline.csv",
        "place study.yaml --count 1 --noise 0.1 --out components.csv",
        "infer stored --bif study.yaml",
        "infer stored --open-psa stored/run.json",
        "reconstruct stored log.csv --out stored/results.json",
        "reconstruct stored log.csv --out log.csv",
    ],
)
def test_inputs_and_run_files_are_not_overwritten(arguments, stored_run, capsys):
    sensors = pimcqr.open_run(stored_run).study.sensors
    Path("log.csv").write_text(",".join(f"{s.name} (K)" for s in sensors) + "\n" + ",".join(["310"] * len(sensors)))
    files = read_files()
    assert command(*arguments.split()) == 2 and read_files() == files
    assert ("two outputs" if "same" in arguments else "nothing is overwritten") in capsys.readouterr().err


def test_check_skips_the_default_plot_when_it_is_protected(capsys):
    Path("layout.png").write_text("a photograph")
    assert command("check", "study.yaml") == 0 and Path("layout.png").read_text() == "a photograph"
    assert "The layout was not drawn" in capsys.readouterr().out


def test_python_save_protects_an_output_that_became_an_input():
    pimcqr.place_sensors("study.yaml", 1, noise=0.1).save("sensors.csv")
    placement = pimcqr.place_sensors("study.yaml", 2, overrides={"sensors": "sensors.csv"})
    with pytest.raises(pimcqr.InputError, match=r"is an input.*`force`"):
        placement.save("sensors.csv")
    placement.save("sensors.csv", force=True)
    assert len(pimcqr.load_study("study.yaml", {"sensors": "sensors.csv"}).sensors) == 2


@pytest.mark.slow
def test_run_does_not_discard_edits_in_its_directory(rough_grid_error, capsys):
    assert command("run", "study.yaml", "--out", "run") == 0
    arguments = ["assess", "study.yaml", "--out", "run", "--set", "seed=1"]
    for name in ("study.resolved.yaml", "results.json", "report.html", "figures/annotated.png"):
        append_edit(f"run/{name}")
        files = read_files()
        assert command(*arguments) == 2 and read_files() == files
        assert f"run/{name}: has been edited" in capsys.readouterr().err
    assert command(*arguments, "--force") == command(*arguments[:-1], "seed=2") == 0
