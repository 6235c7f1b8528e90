import csv
import json
import shutil

import numpy as np
import pytest
from processes import started, wait_until
from studies import LINEAR, TINY, simulated, tiny, write_log

import pimcqr
from pimcqr.api.reconstruct import Reconstructing
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.stages import advisor
from pimcqr.pipeline.storage.models import StoredModel
from pimcqr.pipeline.storage.trials import Trial
from pimcqr.study.settings import SearchSpace

OWN = {"quantile": 1e5, "laplace": 1e2, "boundary": 1e2, "tv": 1e4, "learning_rate": 3e-3}


@pytest.mark.usefixtures("counted_here")
def test_a_killed_search_resumes_and_its_best_study_is_the_finished_run(lifted_run, address, tmp_path):
    folder = shutil.copytree(lifted_run, tmp_path / "run")
    overrides, log = (
        TINY | {"tune": {"trials": 5, "epochs": 3, "space": {"tv": [7, 7]}}},
        folder / "tune" / "trials.json",
    )

    def finished():
        return [t for t in json.loads(log.read_text())["trials"] if t["state"] != "running"] if log.exists() else []

    with started("tune", folder, overrides, RAY_ADDRESS=address) as driver:
        before = wait_until(finished, driver)
    run = pimcqr.tune("small", folder, overrides=overrides, progress=False)
    assert len(before) < len(finished()) == 5 and all(trial in finished() for trial in before)
    with (folder / "trials.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {key: float(rows[0][key]) for key in OWN} == OWN and {row["tv"] for row in rows[1:]} == {"7.0"}
    best = min((row for row in rows if row["state"] == "complete"), key=lambda row: float(row["score"]))
    assert (run.study.model.learning_rate or 3e-3) == float(best["learning_rate"])
    assert pimcqr.load_study(folder / "best.yaml") == run.study
    assert (folder / "data/train/000000.parquet").stat().st_mtime == (
        lifted_run / "data/train/000000.parquet"
    ).stat().st_mtime
    assert not list(folder.rglob("*.pkl"))


def test_a_search_that_has_lost_every_node_gives_up(lifted_run, tmp_path, monkeypatch):
    from pimcqr.pipeline.cluster import capacity

    folder, present = shutil.copytree(lifted_run, tmp_path / "run"), capacity.present
    proposed = folder / "tune" / "trials.json"
    monkeypatch.setattr(capacity, "present", lambda resource: 0 if proposed.exists() else present(resource))
    monkeypatch.setenv("PIMCQR_WAIT_MINUTES", "0")
    with pytest.raises(pimcqr.RunError, match="tune: needs 1 CPU, and the cluster has 0 after 0 minutes"):
        pimcqr.tune("small", folder, overrides=TINY | {"tune": {"trials": 1, "epochs": 1}}, progress=False)


@pytest.mark.usefixtures("counted_here", "rough_grid_error")
def test_a_tuned_band_holds_its_share_of_fresh_peaks_for_each_component(tmp_path):
    overrides = LINEAR | {"data.validation": 1000, "tune": {"coverage": 0.8, "per_component": True}}
    run = pimcqr.tune("small", tmp_path, overrides=overrides, progress=False)
    board, (readings, true) = ThermalBoard(run.study), simulated(run.study, 1000, block=99)
    model = StoredModel.of(run._folder).build()  # these readings have no error of the grid
    fields = Reconstructing(run.study, model, readings, "K").whole()
    for index, band in enumerate(run.study.bands):
        low, peak, high = (
            board.beneath(field.reshape(1000, -1))[:, index]
            for field in (fields.temperature - band * fields.sigma, true, fields.temperature + band * fields.sigma)
        )
        reach = band * 1.96 * fields.peak_sigma[:, index]
        low, high = np.minimum(low, fields.peaks[:, index] - reach), np.maximum(high, fields.peaks[:, index] + reach)
        assert np.mean((low <= peak) & (peak <= high)) == pytest.approx(0.8, abs=0.06)


@pytest.mark.usefixtures("counted_here", "rough_grid_error")
def test_without_true_peaks_the_band_is_for_hidden_readings(tmp_path):
    log = write_log(tmp_path / "log.csv", tiny(), simulated(tiny(), 1000)[0], " (K)")
    outcome = pimcqr.tune("small", tmp_path / "run", overrides=LINEAR | {"data.readings": log}, progress=False).results[
        "tune"
    ]
    assert outcome["basis"] == "hidden readings" and outcome["lambda"] == pytest.approx(1.96, abs=0.2)


def test_a_trial_behind_the_median_is_stopped_and_proposals_stay_in_the_space():
    space = SearchSpace()
    trials = [Trial(n, OWN | {"tv": 0}, [2.0 + n, 1.0 + n], "complete") for n in range(5)] + [
        Trial(5, OWN, [], "diverged")
    ]
    assert advisor.is_hopeless(space, trials, Trial(6, OWN, [4.5]))
    assert not advisor.is_hopeless(space, trials, Trial(6, OWN, [3.5]))
    proposal = advisor.next_settings(space, trials, 0)
    assert all(low <= proposal[name] <= high for name, (low, high) in space)
