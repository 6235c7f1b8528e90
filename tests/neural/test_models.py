from dataclasses import replace

import numpy as np
import pytest
import torch
from studies import simulated, tiny

from pimcqr import load_study
from pimcqr.estimation.calibration import DECILES, score_hidden
from pimcqr.estimation.fitting import fit_linear
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.neural.kinds import build_network
from pimcqr.neural.peaks import PeakFinder
from pimcqr.neural.stopping import has_stalled
from pimcqr.neural.training import Checkpoint, train_epochs
from pimcqr.neural.uses import choose_uses
from pimcqr.physics import ThermalBoard
from pimcqr.uncertainty.joint import JointDistribution

STUDY = tiny()
BOARD = ThermalBoard(STUDY)
TRAIN, (TEST, TRUE) = simulated(STUDY, 1000, block=1)[0], simulated(STUDY, 200)


def model_of(readings=TRAIN, **overrides):
    return untrained(tiny(**overrides), BOARD, readings)


def untrained(study, board, readings):
    linear = fit_linear(study, board, readings).model
    return Reconstructor(study, board, np.arange(len(study.sensors)), linear, build_network(study, board, linear))


def predicted(model, readings):
    batches = [(found.temperature, found.sigma) for _, found in model.predict(readings)]
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def blind(linear, readings):
    """With no search for model error."""
    return linear.predict(readings, linear.posterior(readings))[:2]


def rmse(field, true=TRUE):
    return np.sqrt(np.mean((field - true.reshape(len(field), -1)) ** 2))


@pytest.fixture(scope="module")
def lifted():
    """With a random head, so that the network's correction is far from nothing."""
    model = model_of()
    with torch.no_grad():
        model.estimator.pair.head.weight.normal_(0, 8, generator=torch.Generator().manual_seed(0))
    assert np.abs(predicted(model, TEST)[0] - predicted(model.baseline, TEST)[0]).max() > 0.02
    return model


@pytest.mark.parametrize("missing", [[], [0, 5, 9, 17]])
def test_linear_learns_what_an_oracle_with_the_true_distributions_knows(missing):
    mean, variance, seen = BOARD.nominal.powers, JointDistribution(STUDY).variances, np.setdiff1d(range(24), missing)
    response = BOARD.superposition.through(BOARD.sensor_probes).basis.T[seen]
    gain = np.linalg.solve(response * variance @ response.T + 0.04 * np.eye(len(seen)), response * variance)
    powers = mean + (TEST[:, seen] - BOARD.sensor_probes[seen] @ BOARD.nominal.unpowered - response @ mean) @ gain
    field, sigma = predicted(model_of().baseline, np.where(np.isin(range(24), missing), np.nan, TEST))
    assert rmse(field) < 1.03 * rmse(BOARD.nominal.unpowered + powers @ BOARD.superposition.basis)
    assert not sigma[:, BOARD.network.held].any()


def test_hidden_readings_fall_below_each_decile_as_often_as_they_should():
    assert score_hidden(model_of(), simulated(STUDY, 1000)[0]).coverage == pytest.approx(DECILES, abs=0.025)


def test_a_board_unlike_its_description_is_noticed_and_allowed_for():
    heater = {"name": "X", "shape": "circle", "x": 0.04, "y": 0.046, "width": 0.01, "height": 0.01}
    built = STUDY.model_copy(update={"components": (*STUDY.components, STUDY.components[0].model_copy(update=heater))})
    readings, true = simulated(built, 1000)
    fit, plain = fit_linear(STUDY, BOARD, readings), fit_linear(STUDY, BOARD, TRAIN)
    assert fit.unexplained.any() and not plain.unexplained.any()
    assert STUDY.sensors[fit.unexplained.argmax()].name == "T14"
    assert rmse(blind(fit.model, readings)[0], true) < 0.6 * rmse(blind(plain.model, readings)[0], true)


@pytest.mark.parametrize("missing", [[], [2, 20]])
def test_heat_that_appears_after_training_is_shown_and_widens_sigma(missing):
    heater = STUDY.components[0].model_copy(update={"x": 0.04, "y": 0.046, "width": 0.01, "height": 0.01, "mean": 5})
    readings, true = simulated(STUDY.model_copy(update={"components": (*STUDY.components, heater)}), 50)
    readings[:, missing] = np.nan
    model = model_of().baseline
    (field, sigma), (blind_field, blind_sigma) = predicted(model, readings), blind(model.linear, readings)
    assert rmse(field, true) < 0.7 * rmse(blind_field, true)
    assert np.mean(np.abs(field - true.reshape(50, -1)) <= 2 * sigma + 1e-4) > 0.95 and (sigma >= blind_sigma).all()


def test_looking_for_unlisted_heat_costs_little_under_noise_and_nothing_for_a_runaway():
    model, rng = model_of().baseline, np.random.default_rng(0)
    noisy, runaway = (
        TEST + rng.normal(0, 1, TEST.shape),
        TEST + 10 * BOARD.superposition.through(BOARD.sensor_probes).basis.T[:, 4],
    )
    assert rmse(predicted(model, noisy)[0]) < 1.15 * rmse(blind(model.linear, noisy)[0])
    true = TRUE.reshape(200, -1) + 10 * BOARD.superposition.basis[4]
    assert rmse(predicted(model, runaway)[0], true) < 1.1 * rmse(predicted(model, TEST)[0])


@pytest.mark.parametrize(
    ("kind", "reduced", "tolerance"), [("lifted", False, 2e-4), ("lifted", True, 0.01), ("linear", False, 2e-4)]
)
def test_the_fast_path_gives_the_peaks_of_the_plain_one(lifted, kind, reduced, tolerance):
    model, readings = lifted if kind == "lifted" else lifted.baseline, TEST.copy()
    readings[:3] += 6  # as from a warmer sink, which only the search for model error explains
    field, sigma = predicted(model, readings)
    own = np.concatenate([1.96 * found.components.sigma for _, found in model.predict(readings)])
    hot, point, cool = (BOARD.beneath(field + band * sigma) for band in (1.5, 0, -1.5))
    plain = np.stack([np.maximum(hot, point + 1.5 * own), point, np.minimum(cool, point - 1.5 * own)])
    fast = PeakFinder(model, np.full(8, 1.5), reduced)([readings], 1, [np.random.default_rng(0)]).band[0]
    assert fast == pytest.approx(plain, abs=tolerance)
    assert np.abs(BOARD.beneath(blind(model.linear, readings)[0]) - point)[:3].max() > 0.1


def test_quadrature_agrees_with_random_draws(lifted):
    drawing = replace(lifted, estimator=model_of(**{"model.draws": 4000}).estimator)
    drawing.estimator.load_state_dict(lifted.estimator.state_dict())
    (field, sigma), (drawn_field, drawn_sigma) = predicted(lifted, TEST[:8]), predicted(drawing, TEST[:8])
    assert (np.abs(drawn_field - field) <= 0.08 * sigma).all()
    assert drawn_sigma == pytest.approx(sigma, rel=0.08)


def test_quantiles_never_cross(lifted):
    hidden = np.where(np.arange(24) % 3 == 0, np.nan, TEST)
    assert (np.diff(lifted.estimator.quantiles(hidden, np.linspace(0.001, 0.999, 50)), axis=0) >= 0).all()


@pytest.mark.slow
def test_the_network_learns_noise_that_changes_between_steady_states():
    study, rng = load_study("satellite", {"board.grid": [50, 50], "model.epochs": 6}), np.random.default_rng(0)
    board, level = ThermalBoard(study), rng.uniform(0.05, 0.4, (1000, 1))
    true = simulated(study, 1000)[1].reshape(1000, -1)
    readings = board.readings(true) + level * rng.normal(size=(1000, 313))
    model = untrained(study, board, readings[200:])
    *_, checkpoint = train_epochs(model, study.model, readings[200:], readings[200:220], Checkpoint())
    assert not has_stalled([0, 25, 50, 75], np.array(checkpoint.scores[:4]), 1)
    assert np.corrcoef(predicted(model, readings[:200])[1].mean(axis=1), level[:200, 0])[0, 1] > 0.9
    # No sensor counts for more than another, but in a noisy row they all count for less against the prior.
    assert choose_uses(model, readings[:400]) <= {"noise"}
    errors = [np.mean((predicted(each, readings[:200])[0] - true[:200]) ** 2) for each in (model, model.baseline)]
    assert errors[0] <= errors[1]
    assert score_hidden(model, readings[:200]).pinball < score_hidden(model.baseline, readings[:200]).pinball


def test_wild_readings_are_discounted_only_where_validation_has_them():
    sound, true = simulated(STUDY, 900)  # as many as validate a run
    heavy = sound + np.random.default_rng(0).standard_t(1.5, sound.shape).clip(-40, 40) * 0.1
    model = model_of(TRAIN + np.random.default_rng(1).standard_t(1.5, TRAIN.shape).clip(-40, 40) * 0.1)
    assert choose_uses(model_of(), sound) == set() and choose_uses(model, heavy) == {"outliers"}
    assert rmse(predicted(model, heavy)[0], true) < 0.9 * rmse(blind(model.linear, heavy)[0], true)


@pytest.mark.slow
def test_the_paper_s_model_learns_and_has_its_published_size():
    assert sum(p.numel() for p in model_of(model={"kind": "paper"}).estimator.parameters()) == pytest.approx(
        62e6, rel=0.01
    )
    overrides = {"model": {"kind": "paper", "width": 4, "epochs": 14, "draws": 10, "recipe": {"batch": 8}}}
    overrides["model.alpha"] = {"quantile": 1e5, "laplace": 1e2, "boundary": 1e2, "tv": 1e4}  # as published
    model = model_of(**overrides)
    before = rmse(predicted(model, TEST[:10])[0], TRUE[:10])
    list(train_epochs(model, tiny(**overrides).model, TRAIN[:320], TEST[:4], Checkpoint()))
    assert rmse(predicted(model, TEST[:10])[0], TRUE[:10]) < before / 4


def test_resumed_training_ends_with_the_very_same_weights():
    def epochs(checkpoint):
        return train_epochs(model_of(), STUDY.model, TRAIN[:96], TEST[:20], checkpoint)

    *_, whole = epochs(Checkpoint())
    *_, resumed = epochs(Checkpoint.from_bytes(next(epochs(Checkpoint())).to_bytes()))
    assert resumed.history == whole.history
    assert all(torch.equal(resumed.weights[name], weight) for name, weight in whole.weights.items())
