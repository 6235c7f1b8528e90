"""The Monte Carlo loop on torch's tensors, against the same code on NumPy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from accelerators import DEVICES, enforce_explicit_devices
from cycles import burst, lumped, part
from studies import simulator_of, tiny
from trained import COARSE_CARD, trained

import pimcqr
from pimcqr.arrays import convert_like, to_numpy
from pimcqr.estimation.as_built import BuiltSimulator
from pimcqr.neural.kinds import build_network
from pimcqr.physics import ThermalBoard
from pimcqr.physics.transient.history import mean_state
from pimcqr.physics.transient.reduced import ReducedCycle, needed_times
from pimcqr.physics.transient.responses import for_any_history
from pimcqr.physics.transient.timeline import Timeline
from pimcqr.pipeline.stages.counter import SampleCounter
from pimcqr.pipeline.stages.solver_counter import SolverCounter
from pimcqr.reliability.tally import Tally
from pimcqr.study.distributions import Distribution
from pimcqr.study.marginal import Marginal
from pimcqr.uncertainty.cycle_simulation import CycleSimulator
from pimcqr.uncertainty.proposal import Proposal

pytestmark = pytest.mark.parametrize("device", DEVICES)

BOARD = {"size": [0.1, 0.05], "grid": [11, 6], "heat_capacity": 2e6}
RADIATION = {"emissivity": 0.8, "temperature": "wall"}


def lognormal(mean, sd):
    return {"distribution": "lognormal", "mean": mean, "sd": sd}


def create_document(**board):
    """Return a nonlinear study with a held edge, a body, a cold limit, modes, correlations and a conditional."""
    return {
        "conditions": {"wall": {"distribution": "normal", "mean": 290, "sd": 6}},
        "parameters": {
            "r": {"distribution": "choice", "values": [6, 4]},
            "k": lognormal(8, 2) | {"conditional": [{"when": {"r": 4}, **lognormal(8.5, 2)}]},
            "lid_path": lognormal(0.05, 0.01),
        },
        "board": BOARD
        | {"sinks": [{"from": [0, 0], "to": [0, 0.05], "temperature": "wall"}], "radiation": RADIATION}
        | (board or {"thickness": 0.002, "conductivity": "k"}),
        "components": [
            part("chip", 0.025, junction_resistance="r", limit=335, cold_limit=300, **lognormal(2, 0.3)),
            part("quiet", 0.075, junction_resistance=3, heat_capacity=2, limit=345, **lognormal(1, 0.2)),
        ],
        "bodies": {"lid": {}},
        "links": [
            {"between": ["quiet", "lid"], "conductance": 0.1},
            {"between": ["lid", 280], "conductance": "lid_path"},
        ],
        "correlations": [{"between": ["chip", "quiet"], "coefficient": 0.5}],
    }


def create_cycle_simulator(document):
    study = pimcqr.load_study(document)
    board, timeline = ThermalBoard(study), Timeline.of(study)
    network = for_any_history(mean_state(board, timeline.mean), board.capacities, np.eye(2), 10.0)
    times = np.union1d(needed_times(timeline.mean), np.linspace(0, timeline.mean.period, 12)[1:])
    return study, CycleSimulator(study, ReducedCycle.of(board, network, timeline, times, board.component_nodes))


@cache
def create_simulator(name):
    if name == "linear cycle":
        return create_cycle_simulator(lumped(burst()))
    if name == "radiating cycle":
        return create_cycle_simulator(create_document() | {"timeline": burst()})
    region = {"shape": "circle", "x": 0.05, "y": 0.02, "width": 0.03, "height": 0.03, "conductivity": 40}
    layers = [
        {"name": "top", "thickness": 7e-5, "conductivity": 385, "copper": 0.9},
        {"name": "core", "thickness": 0.0015, "conductivity": "k"},
    ]
    documents = {
        "regions": create_document(thickness=0.002, conductivity="k", regions=[region]),
        "layers": create_document(layers=layers),
    }
    study = tiny() if name == "superposition" else pimcqr.load_study(documents[name])
    return study, simulator_of(study)


def assert_tallies_agree(actual, expected, tolerance):
    """Rounding may move a few samples across a limit or a bin's edge, and no more."""
    assert actual.samples == expected.samples and actual.bins == expected.bins
    for name in ("least", "greatest", "coldest_range"):
        assert getattr(actual, name) == pytest.approx(getattr(expected, name), abs=tolerance)
    failures = [
        np.tensordot(np.unpackbits(t.patterns, axis=2).T, t.sums(t.weights)[:, 1], 1) for t in (actual, expected)
    ]
    assert failures[0] == pytest.approx(failures[1], abs=2)
    cumulative = [t.sums(t.histograms)[..., 0].cumsum(axis=2) for t in (actual, expected)]
    assert np.abs(cumulative[0] - cumulative[1]).max() <= 0.01 * expected.samples


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "normal", "mean": 2, "sd": 1, "truncate_low": 0.5},
        {"distribution": "lognormal", "mean": 2, "sd": 1, "truncate_high": 4},
        {"distribution": "gumbel", "mean": 2, "sd": 1},
        {"distribution": "uniform", "low": 1, "high": 3},
        {"distribution": "choice", "values": [3, 1, 2], "weights": [1, 2, 5]},
        {"distribution": "constant", "mean": 2},
    ],
    ids=lambda keys: keys["distribution"],
)
def test_marginal_matches_numpy_into_the_tails(device, keys):
    marginal, normals = Marginal(Distribution(**keys)), np.linspace(-8.3, 8.3, 200)
    with enforce_explicit_devices():
        tensor = convert_like(normals, torch.empty(0, device=device))
        values, reordered = to_numpy(marginal(tensor)), to_numpy(marginal(marginal.from_written_order(tensor)))
    assert values == pytest.approx(marginal(normals), rel=1e-9)
    assert reordered == pytest.approx(marginal(marginal.from_written_order(normals)), rel=1e-9)


@pytest.mark.parametrize("name", ["superposition", "regions", "layers", "linear cycle", "radiating cycle"])
def test_one_large_batch_gives_the_samples_of_numpy_blocks(device, name):
    study, simulator = create_simulator(name)
    tolerance = 0.02 if "cycle" in name else 1e-3  # K: a cycle's iteration stops when its whole batch has converged
    expected = [simulator.solved(index) for index in (1, 2)]
    counter = SolverCounter(study, simulator, {0: expected[0][1]}, torch.empty(0, device=device))
    with enforce_explicit_devices():
        normals, block = simulator.on_device_of(torch.empty(0, device=device)).solved(1, 2)
        tally = counter.count(1500, 3000)
    assert block.peaks.device.type == device
    assert np.array_equal(to_numpy(normals), np.vstack([each for each, _ in expected]))
    extremes = np.hstack([each.stack_extremes() for _, each in expected])
    assert to_numpy(block.stack_extremes()) == pytest.approx(extremes, abs=tolerance)
    on_numpy = SolverCounter(study, simulator, {0: expected[0][1]}, np.empty(0))
    assert_tallies_agree(tally, Tally.merge(on_numpy.count_spans([1500, 2000, 3000])), tolerance)


def test_newton_fallback_matches_numpy(device, monkeypatch):
    simulator = create_simulator("regions")[1]
    expected = simulator.solved(0)[1].peaks
    monkeypatch.setattr("pimcqr.physics.projection._MOST_GRADIENTS", 0)
    with enforce_explicit_devices():
        peaks = simulator.on_device_of(torch.empty(0, device=device)).solved(0)[1].peaks
    assert to_numpy(peaks) == pytest.approx(expected, abs=1e-3)


def test_importance_weights_match_numpy(device):
    study, simulator = create_simulator("regions")
    simulator = simulator.on_device_of(np.empty(0))
    simulator.proposal = Proposal(np.eye(simulator.dimensions)[:1], np.zeros(1, int), np.array([0.7]), np.ones(1))
    counter = SolverCounter(study, simulator, {}, torch.empty(0, device=device))
    with enforce_explicit_devices():
        tally = counter.count(0, 2000)
    assert tally.is_weighted
    assert_tallies_agree(tally, SolverCounter(study, simulator, {}, np.empty(0)).count(0, 2000), 1e-3)


@cache
def train_card():
    overrides = COARSE_CARD | {
        "board.grid": [24, 17],
        "components.0.cold_limit": 20,
        "monte_carlo.precision": "float32",
    }
    return trained(pimcqr.load_study("card", overrides))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["linear", "lifted", "as built"])
def test_counts_through_sensors_match_numpy(device, kind):
    model, simulator = train_card()
    study, on_device = model.study, model
    if kind == "as built":
        simulator = BuiltSimulator(study, model.board, model.linear, model.used)
    if kind == "lifted":
        study = study.model_copy(update={"model": study.model.model_copy(update={"kind": "lifted", "width": 2})})
        networks = [build_network(study, model.board, model.linear) for _ in range(2)]
        for network in networks:
            torch.nn.init.constant_(network.pair.head.weight, 0.3)
        model, on_device = replace(model, estimator=networks[0]), replace(model, estimator=networks[1].to(device))
    counter = SampleCounter(study, on_device, simulator, torch.empty(0, device=device))
    with enforce_explicit_devices():
        tally = counter.count(500, 2000)
    expected = Tally.merge(SampleCounter(study, model, simulator).count_spans([500, 1000, 2000]))
    assert_tallies_agree(tally, expected, 5e-3)
    assert np.array_equal(tally.drawn, expected.drawn)
