"""The accuracy of the default model. Set PIMCQR_CASES to a folder with `tfrd` and `as_built` to include those."""

import argparse
import csv
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import pimcqr
from benchmarks import boards
from benchmarks.table import coverage_row, print_header, print_row, verdict
from pimcqr.io.readings import load_readings
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.cluster.session import ray_session
from pimcqr.study.bundled import EXAMPLES

Row = tuple[str, Any, str, bool | None]  # what, measured, target, whether it is met

# The best trained model on each test set: Chen, Gong, Zhao, Zhou and Yao, arXiv:2108.08298.
_TFRD_PUBLISHED = {
    "hsink": (0.0313, 0.6810, 0.0826, 0.2467, 0.3805, 2.1179),
    "adlet": (0.0045, 0.0097, 0.0050, 0.0084, 0.0194, 0.0469),
    "dsine": (0.0149, 0.1043, 0.0271, 0.0711, 0.0584, 0.0563),
}
_CASES = Path(os.environ.get("PIMCQR_CASES", "PIMCQR_CASES is not set"))


def satellite(out: Path) -> Iterator[Row]:
    run = pimcqr.run("satellite", out / "satellite", progress=False)
    results, sigma = run.results, run.results["sigma"]
    yield _rmse("satellite", run, 0.021)
    yield _error_bars(run)
    yield "MAE", results["accuracy"]["mae"], "", None
    spread = f"{sigma['least']:.3f} to {sigma['greatest']:.3f}"
    yield "σ off the sink", spread, "0.13 to 0.17", sigma["least"] >= 0.13 and sigma["greatest"] <= 0.17
    miss = 100 * np.abs(np.subtract(results["calibration"]["coverage"], results["calibration"]["levels"])).max()
    yield "worst decile, points off", miss, "≤ 2", miss <= 2
    with (EXAMPLES / "satellite" / "published_probabilities.csv").open() as file:
        gap = max(abs(results["nodes"][r["name"]]["joint"]["point"] - float(r["point"])) for r in csv.DictReader(file))
    yield "probabilities against the published", gap, "≤ 0.02", gap <= 0.02
    outside = sum(
        not n["joint"]["lower"] <= n["joint"]["exact"] <= n["joint"]["upper"] for n in results["nodes"].values()
    )
    yield "exact probabilities outside their interval", outside, "0", outside == 0

    rng = np.random.default_rng(3)
    clean, true = boards.steady_states(run.study, 300, rng, 300)
    readings = clean + rng.normal(0, 0.15, clean.shape)
    gapped = run.reconstruct(np.where(rng.random(readings.shape) < 0.1, np.nan, readings))
    on_sink = float(gapped.sigma.reshape(len(true), -1)[:, ThermalBoard(run.study).network.held].max())
    yield "σ on the sink", on_sink, "0", on_sink == 0
    yield "RMSE, a tenth missing", (error := _error(gapped, true)), "≤ 0.023", error <= 0.023
    readings[:, 20], readings[:, 120], readings[:, 220] = readings[0, 20], 0, readings[:, 220] + 5
    error = _error(run.reconstruct(readings), true)
    yield "RMSE, a stuck, a zero and a far-off sensor", error, "≤ 0.022", error <= 0.022


def board19(out: Path) -> Iterator[Row]:
    for name, target in (("patch_025", 0.005), ("patch_050", 0.005), ("lower_half_025", 0.025)):
        run = _evaluated("board19", out / f"board19_{name}", {"sensors": f"sensors_{name}.csv"})
        yield _rmse(f"board19 {name}", run, target)
        noise = np.array([sensor.noise for sensor in run.study.sensors])
        sigma = np.array(list(run.results["sigma"]["sensors"].values()))
        noisy, clean = sigma[noise > 0].mean(), sigma[noise == 0].mean()
        yield "mean σ, noisy sensors", noisy, f"{noise.max()} ± 10%", abs(noisy / noise.max() - 1) <= 0.1
        yield "mean σ, clean sensors", clean, "< 0.02", clean < 0.02


def as_built(out: Path) -> Iterator[Row]:
    for name in ("heaters", "strip"):
        folder = _CASES / "as_built"
        files = {"data.readings": folder / f"{name}.parquet", "data.reference": folder / f"{name}_test.npz"}
        yield _rmse(name, run := _evaluated("satellite", out / name, files), 0.032)
        yield _error_bars(run)


def uneven(out: Path) -> Iterator[Row]:
    for name in boards.REGIONS:
        yield _rmse(name, run := _evaluated("satellite", out / name, boards.unlike_satellite(name, out)), 0.032)
        yield _error_bars(run)


def shifting_noise(out: Path) -> Iterator[Row]:
    files, readings, sd = boards.shifting_noise(out)
    run = _evaluated("satellite", out / "shifting", files)
    board, calibration = ThermalBoard(run.study), run.results["calibration"]
    free = ~board.network.held[board.sensor_nodes]
    sigma = run.reconstruct(readings).sigma.reshape(len(readings), -1)[:, board.sensor_nodes[free]]
    r = np.corrcoef(sigma.ravel(), sd[:, free].ravel())[0, 1]
    yield "shifting noise: r of σ with the true sd", r, "≥ 0.9", r >= 0.9
    linear = calibration["baseline"]["pinball"]
    yield "pinball loss", calibration["pinball"], f"< {linear:.4g} (linear)", calibration["pinball"] < linear
    yield _rmse("shifting noise", run, None)
    with np.load(files["data.reference"]) as test:
        ratio = run.results["accuracy"]["rmse"] / boards.oracle_error(run.study, readings, sd, test["temperature"])
    yield "over that of an estimate that knows the true noise", ratio, "≤ 1.03", ratio <= 1.03
    yield _error_bars(run)


def tfrd(out: Path) -> Iterator[Row]:
    """Each field alone, a board's six in one log, and those six three times over."""
    wins, alarms = np.zeros(3, int), np.zeros(3, int)
    for name, published in _TFRD_PUBLISHED.items():
        directory = _CASES / "tfrd" / name
        run = pimcqr.run(directory, out / name, until="train", progress=False)
        files = [directory / f"test_{index}.mat" for index in range(len(published))]
        truth = np.array([loadmat(file)["u"] for file in files])
        long_log = np.tile(load_readings(directory, run.study).values, (3, 1))
        for index, (label, sources) in enumerate(
            {"alone": files, "6 rows": [directory], "18 rows": [long_log]}.items()
        ):
            reconstructions = [run.reconstruct(source, unit="K") for source in sources]
            fields = np.vstack([each.temperature for each in reconstructions])[: len(truth)]
            errors = np.abs(fields - truth).mean(axis=(1, 2))
            wins[index] += np.less(errors, published).sum()
            alarms[index] += sum(len(each.warnings) for each in reconstructions)
            yield f"tfrd {name}, {label}: MAE", ", ".join(f"{e:.4f}" for e in errors), "≤ 0.02", errors.max() <= 0.02
    yield "sets below the published MAE: alone, 6 rows, 18 rows", ", ".join(map(str, wins)), "≥ 16", wins.min() >= 16
    yield "warnings", ", ".join(map(str, alarms)), "0", not alarms.any()


def placed(out: Path) -> Iterator[Row]:
    sensors = [sensor.model_dump() for sensor in pimcqr.place_sensors(pimcqr.load_study("satellite"), 15).sensors]
    run = pimcqr.run(
        "satellite", out / "placed", overrides={"sensors": sensors, "model.prior": "declared"}, progress=False
    )
    yield _rmse("15 placed sensors", run, 0.0524)


def tuned(out: Path) -> Iterator[Row]:
    results = pimcqr.tune("satellite", out / "tuned", progress=False).results
    plain = pimcqr.run("satellite", out / "satellite", progress=False).results["nodes"]["S"]["joint"]
    fresh, joint = results["tune"]["fresh"], results["nodes"]["S"]["joint"]
    yield "tuned λ", results["tune"]["lambda"], "", None
    yield "fresh peaks held, pooled", fresh["pooled"], "0.93 to 0.97", 0.93 <= fresh["pooled"] <= 0.97
    yield "and for the worst component", fresh["worst"], "", None
    narrower = (plain["upper"] - plain["lower"]) / (joint["upper"] - joint["lower"])
    holds = joint["lower"] <= joint["exact"] <= joint["upper"]
    yield "times narrower than at λ = 1", narrower, "≥ 3, holding the exact value", narrower >= 3 and holds
    yield "loss of the trials", _loss_range(results), "", None


def alpha(out: Path) -> Iterator[Row]:
    """The weights alone, where the network has something to learn."""
    overrides = boards.shifting_noise(out)[0] | {"tune.space.learning_rate": [3e-3, 3e-3], "monte_carlo.samples": 1000}
    results = pimcqr.tune("satellite", out / "alpha", overrides=overrides, progress=False).results
    yield "shifting noise, α alone: loss of the trials", _loss_range(results), "", None


def _loss_range(results: dict[str, Any]) -> str:
    scores = [trial["score"] for trial in results["tune"]["trials"] if trial["score"]]
    return f"{min(scores):.6f} to {max(scores):.6f}; own settings {scores[0]:.6f}"


def _evaluated(study: str, out: Path, overrides: dict[str, Any]) -> pimcqr.Run:
    return pimcqr.run(study, out, overrides=overrides, until="evaluate", progress=False)


def _rmse(name: str, run: pimcqr.Run, target: float | None) -> Row:
    own, linear = run.results["accuracy"]["rmse"], run.results["baseline"]["rmse"]
    return (
        f"{name}: RMSE",
        f"{own:.4f} (linear {linear:.4f})",
        f"≤ {target}" if target else "",
        target and own <= target,
    )


def _error_bars(run: pimcqr.Run) -> Row:
    bars = run.results["error_bars"]
    level = bars["levels"].index(0.95)
    return coverage_row(bars["field"][level], bars["peaks"][level], min(s[level] for s in bars["components"].values()))


def _error(reconstruction: pimcqr.Reconstruction, true: np.ndarray) -> float:
    return float(np.sqrt(((reconstruction.temperature - true) ** 2).mean(axis=(1, 2))).mean())


def main() -> None:
    cases = {
        case.__name__: case
        for case in (satellite, board19, as_built, uneven, shifting_noise, tfrd, placed, tuned, alpha)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"), help="finished runs here are reused")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pimcqr.InputWarning)
    print_header("figure (K)", "measured", "target", "")
    with ray_session():
        for name in arguments.only:
            if name in ("as_built", "tfrd") and not (_CASES / name).is_dir():
                print_row(name, "skipped", "set PIMCQR_CASES", "")
                continue
            for *cells, met in cases[name](arguments.out.absolute()):
                print_row(*cells, "" if met is None else verdict(met))


if __name__ == "__main__":
    main()
