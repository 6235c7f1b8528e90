"""Training and prediction on devices other than the CPU."""

from dataclasses import replace

import numpy as np
import pytest
from accelerators import requires_gpu
from studies import simulated, tiny

from pimcqr import load_study
from pimcqr.estimation.fitting import fit_linear
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.neural import training
from pimcqr.neural.kinds import build_network, finished_weights
from pimcqr.neural.soap import Soap
from pimcqr.physics import ThermalBoard

RECIPE = load_study("satellite_paper").model.recipe.model_dump() | {"levels": 2, "resolution": 12}
MODELS = {
    "lifted": {"model.kind": "lifted"},
    "published": {"model.kind": "paper", "model.quantiles": 3, "model.recipe": {"levels": 2}},
    "options": {"model.kind": "paper", "model.quantiles": 2, "model.recipe": RECIPE, "model.learning_rate": 1e-3},
}
BOARD = ThermalBoard(tiny())
READINGS = simulated(tiny(), 200)[0]


def create_model(overrides, device):
    study = tiny(**overrides)
    linear = fit_linear(study, BOARD, READINGS).model
    network = build_network(study, BOARD, linear)
    network.adapt_to(READINGS)
    return Reconstructor(study, BOARD, np.arange(len(study.sensors)), linear, network.to(device))


@pytest.mark.parametrize("name", MODELS)
def test_a_training_step_reads_nothing_back_from_its_device(name):
    """A `meta` tensor has no values, so any transfer to the host raises, as does an operand on another device."""
    model = create_model(MODELS[name], "meta")
    network = model.estimator
    losses = network(READINGS[:4], np.random.default_rng(0))
    alpha = network.weights_of_losses(model.study.model.alpha)
    assert training._descend(network, Soap(network.parameters()), losses, alpha).is_meta
    assert all(parameter.grad.is_meta for parameter in network.parameters())


@requires_gpu
@pytest.mark.parametrize(("name", "width"), [("lifted", 4), ("published", 16), ("options", 4), ("options", 32)])
def test_a_model_trained_on_a_gpu_predicts_the_same_on_a_cpu(name, width):
    model = create_model(MODELS[name] | {"model.width": width}, "cuda")
    study = model.study
    *_, checkpoint = training.train_epochs(model, study.model, READINGS, READINGS[:40], training.Checkpoint())
    assert not checkpoint.broke_down
    weights = finished_weights(model, checkpoint.best, READINGS[:40])
    predictions = []
    for device in ("cuda", "cpu"):
        network = build_network(study, BOARD, model.linear, weights).to(device)
        estimates = replace(model, estimator=network).predict_used(READINGS[:1])
        predictions.append(np.array([estimates.temperature, estimates.sigma]))
    assert predictions[0] == pytest.approx(predictions[1], abs=0.01)
