"""Training and counting on one GPU, beside all the CPU cores of the same machine.

Each part takes a few minutes, and reuses the runs that earlier parts left in `--out`. `cycles` needs PIMCQR_CASES.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pimcqr
from benchmarks.table import print_header, print_row, verdict
from pimcqr.pipeline.cluster.session import ray_session
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.stages import assess
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.models import StoredModel
from pimcqr.pipeline.storage.shards import read_column
from pimcqr.pipeline.storage.store import Store
from pimcqr.pipeline.storage.tallies import read_counts
from pimcqr.progress import Progress
from pimcqr.study import system_of

_CYCLE_RATE_GOAL, _IMAGE_RATE_GOAL = 200_000, 1_000_000
_PUBLISHED_RMSE, _PUBLISHED_EPOCHS = 0.0524, 80  # of the paper's case 2
_BURST = [{"time": 0, "U23": 2.25, "U21": 1.7}, {"time": 600, "U23": 0.1, "U21": 0.3}, {"time": 5700}]
# The bundled study's options on a pair of the published width and depth. The learning rate falls with the width.
_OPTIONS = {"model.width": 64, "model.recipe.levels": 5, "model.recipe.batch": 16, "model.learning_rate": 5e-4}


def run_bundled_studies(arguments: argparse.Namespace) -> None:
    """Run each study and a search with default settings, and open each trained model on the CPU."""
    print_header("command", "seconds", "trained on", "actors on the GPU", "RMSE (K)", "risk", "CPU less GPU (K)")
    for command, name in (("run", "satellite"), ("run", "satellite_paper"), ("run", "orbit"), ("tune", "small")):
        directory = arguments.out / name
        seconds = _run_command(command, name, directory, {})
        results = pimcqr.open_run(directory).results
        model_cells: list[object] = ["", "", ""]
        if name != "orbit":
            device = _read_summary(directory, "network")["device"]
            model_cells = [device, results["accuracy"]["rmse"], _compare_devices(directory)]
        gpu_actor_count, risk = _read_summary(directory, "assessment")["gpu_actors"], results["quoted"]["risk"]
        print_row(f"{command} {name}", seconds, model_cells[0], gpu_actor_count, model_cells[1], risk, model_cells[2])


def measure_image_rate(arguments: argparse.Namespace) -> None:
    """Count the satellite's images through the `lifted` model."""
    _run_command("train", "satellite", arguments.out / "satellite", {})
    _compare_rates(arguments.out / "satellite", (600_000, 6_000_000), _IMAGE_RATE_GOAL)


def measure_cycle_rate(arguments: argparse.Namespace) -> None:
    """Count the cycles of PyCubed with a burst of ten minutes."""
    study_path = arguments.out / "pycubed_study" / "uncertain.yaml"
    if not study_path.exists():
        sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
        import pycubed

        kicad = Path(os.environ["PIMCQR_CASES"]) / "kicad"
        powers = kicad / "pycubed_parts.csv"
        pycubed.filled(pimcqr.import_layout(kicad / "pycubed.kicad_pcb", study_path.parent, powers=powers), True)
    _run_command("generate", study_path, arguments.out / "pycubed", {"board.heat_capacity": 2e6, "timeline": _BURST})
    _compare_rates(arguments.out / "pycubed", (400_000, 2_000_000), _CYCLE_RATE_GOAL)


def train_published_recipe(arguments: argparse.Namespace) -> None:
    """Train the published network on case 2, with no option set."""
    model = {"kind": "paper", "epochs": arguments.epochs}
    _train_full_size("satellite", arguments.out / "published", {"model": model, "data.test": 20})


def train_with_options(arguments: argparse.Namespace) -> None:
    """Train a network of the published width and depth on case 2, with the options of `satellite_paper`."""
    _train_full_size("satellite_paper", arguments.out / "options", _OPTIONS | {"model.epochs": arguments.epochs})


def _compare_rates(directory: Path, sample_counts: tuple[int, int], goal: int) -> None:
    """Count `sample_counts` samples of a run, on the CPUs and then on the GPU. A rate leaves out the actors' start."""
    print_header(directory.name, "samples", "actors", "seconds", "samples a second", "risk", "goal")
    for device, sample_count in zip(("cpu", "gpu"), sample_counts, strict=True):
        with tempfile.TemporaryDirectory() as temporary, ray_session():
            run_folder = RunFolder.open(Store.at(shutil.copytree(directory, Path(temporary, "run"))))
            run_folder.store.remove("counts")
            # The run keeps its keys, so that the stages before counting stay finished.
            model = run_folder.study.model.model_copy(update={"device": device})
            settings = {"samples": sample_count, "actors": os.cpu_count() if device == "cpu" else None}
            monte_carlo = run_folder.study.monte_carlo.model_copy(update=settings)
            study = run_folder.study.model_copy(update={"model": model, "monte_carlo": monte_carlo})
            run_folder, inputs = replace(run_folder, study=study), Inputs(study, run_folder.board())
            summary = assess.run(run_folder, inputs, Progress(False), lambda: None)["assessment"].summary
            failures, others = read_counts(run_folder, sample_count).outcomes(system_of(study))[:, 1]
        rate, risk = round(summary["images_per_second"]), failures / (failures + others)
        outcome = f"{goal:,}: {verdict(rate >= goal)}" if device == "gpu" else ""
        print_row(device, f"{sample_count:,}", summary["actors"], summary["seconds"], f"{rate:,}", risk, outcome)


def _train_full_size(study: str, directory: Path, overrides: dict[str, Any]) -> None:
    with _sample_gpu_utilization() as percentages:
        _run_command("train", study, directory, overrides)
    training = _read_summary(directory, "network")
    print_header(directory.name, "measured")
    print_row("epochs", f"{training['plan']['epochs']} of the published {_PUBLISHED_EPOCHS}")
    print_row("seconds of training", training["seconds"])
    print_row("GPU utilization: median, mean (%)", f"{np.median(percentages):.0f}, {np.mean(percentages):.0f}")
    print_row("validation score by epoch (K)", ", ".join(f"{entry['validation']:.3g}" for entry in training["history"]))
    _run_command("evaluate", study, directory, overrides)
    results = pimcqr.open_run(directory).results
    print_row("RMSE (K)", f"{results['accuracy']['rmse']:.4f}, for the paper's {_PUBLISHED_RMSE}")
    print_row("RMSE of the mean field (K)", results["accuracy"]["mean_field_rmse"])
    print_row("σ at the sensors (K)", results["sigma"]["mean"])


def _compare_devices(directory: Path) -> float:
    """Return the greatest difference in K between fields that the run's model reconstructs on the GPU and the CPU."""
    run_folder = RunFolder.open(Store.at(directory))
    model, readings = StoredModel.of(run_folder).build(), read_column(run_folder, "test", "readings")[:10]
    fields = []
    for device in ("cuda", "cpu"):
        model.estimator.to(device)
        fields.append(model.predict_used(readings[:, model.used]).temperature)
    return float(np.abs(fields[0] - fields[1]).max())


@contextmanager
def _sample_gpu_utilization() -> Iterator[list[int]]:
    """Yield a list that, after the block, has the GPU's utilization in percent for each second of it."""
    query = ["nvidia-smi", "--id=0", "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop=1"]
    percentages: list[int] = []
    with subprocess.Popen(query, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            yield percentages
        finally:
            monitor.terminate()
        percentages += map(int, monitor.communicate()[0].split())


def _run_command(command: str, study: str | Path, directory: Path, overrides: dict[str, Any]) -> float:
    """Run a `pimcqr` command in a process of its own, and return its seconds."""
    flags = [word for key, value in overrides.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    start_time = time.monotonic()
    arguments = [sys.executable, "-m", "pimcqr", command, str(study), "--out", str(directory), *flags]
    subprocess.run(arguments, stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start_time


def _read_summary(directory: Path, stage: str) -> dict[str, Any]:
    return json.loads((directory / stage / "_stage.json").read_bytes())["summary"]


def main() -> None:
    import torch

    parts = {
        "studies": run_bundled_studies,
        "images": measure_image_rate,
        "cycles": measure_cycle_rate,
        "options": train_with_options,
        "published": train_published_recipe,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a directory for the runs")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--epochs", type=int, default=8, help=f"of each full-size network, up to {_PUBLISHED_EPOCHS}")
    arguments = parser.parse_args()
    arguments.out = arguments.out.absolute()
    if not torch.cuda.is_available():
        sys.exit("This benchmark needs a CUDA GPU, and torch finds none.")
    warnings.simplefilter("ignore", pimcqr.InputWarning)
    print(f"{torch.cuda.get_device_name()}, {os.cpu_count()} CPU cores, torch {torch.__version__}")
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
