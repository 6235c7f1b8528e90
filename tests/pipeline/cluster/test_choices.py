"""What is asked of a cluster, and which device is used, on a faked inventory. No Ray is started."""

import sys
import uuid
import warnings
from types import SimpleNamespace

import pytest
import ray
import torch
from ray.train.v2._internal.exceptions import WorkerGroupStartupFailedError, WorkerGroupStartupTimeoutError
from studies import tiny

from pimcqr.errors import InputError, InputWarning, RunError
from pimcqr.pipeline.cluster import capacity, devices, private, resources
from pimcqr.pipeline.cluster.demand import actor_options, choose_actors_per_gpu, wanted_actors
from pimcqr.pipeline.stages.train import fit_on_workers
from pimcqr.pipeline.storage.store import Store
from pimcqr.progress import Progress

QUIET = Progress(False)


def request_actors(study, remaining_count, rates, sample_seconds=1.0):
    """Return the actors by resource that a count of `remaining_count` samples asks for."""
    actors_per_gpu = choose_actors_per_gpu(study, QUIET, lambda: remaining_count * sample_seconds)
    return wanted_actors(study, QUIET, lambda: remaining_count, actors_per_gpu, rates)


@pytest.fixture
def fake(monkeypatch):
    """It has `nodes` and `labelled` ones, adds a demand that `ceiling` allows, and its GPUs have the `fault`."""
    cluster = SimpleNamespace(nodes={}, labelled={}, ceiling={}, fault=None, demands=[], gpu_bytes=8 * 10**9)

    def inventory():
        return [
            {"Alive": True, "Resources": cluster.nodes, "Labels": {}},
            {"Alive": True, "Resources": cluster.labelled, "Labels": {capacity.GPU_ONLY: "true"}},
            {"Alive": False, "Resources": {"CPU": 99, "GPU": 99}, "Labels": {}},
        ]

    def demand(bundles, bundle_label_selector):
        cluster.demands.append(bundles)
        (resource,) = bundles[0]
        assert all(bool(selector) == (resource == "CPU") for selector in bundle_label_selector)
        if len(bundles) <= cluster.ceiling.get(resource, 0):
            cluster.nodes[resource] = len(bundles)
        return bundles

    context = SimpleNamespace(get_node_id=uuid.uuid4().__str__, get_job_id=uuid.uuid4().__str__)
    monkeypatch.setattr(ray, "nodes", inventory)
    monkeypatch.setattr(ray, "get_runtime_context", lambda: context)
    monkeypatch.setattr(ray, "remote", lambda num_gpus: lambda function: SimpleNamespace(remote=function))
    monkeypatch.setattr(ray, "get", lambda answer: answer)
    monkeypatch.setattr(capacity, "placement_group", demand)
    monkeypatch.setattr(capacity, "remove_placement_group", cluster.demands.remove)
    monkeypatch.setattr(devices, "_gpu_fault", lambda: cluster.fault)
    monkeypatch.setattr(devices, "_get_gpu_memory", lambda: cluster.gpu_bytes)
    monkeypatch.setenv("PIMCQR_WAIT_MINUTES", "0.001")
    return cluster


@pytest.mark.parametrize(
    ("settings", "nodes", "expected"),
    [
        ({}, {"CPU": 8, "GPU": 3}, (3, {"GPU": 1})),
        ({}, {"CPU": 8}, (2, {"CPU": 1})),
        ({}, {}, (2, {"CPU": 0.5})),
        ({"model.workers": 6}, {}, (6, {"CPU": 1})),
        ({"model.device": "cpu"}, {"CPU": 8, "GPU": 3}, (2, {"CPU": 1})),
        ({"model.device": "gpu"}, {}, (1, {"GPU": 1})),
        ({"model.device": "gpu", "model.workers": 4}, {"CPU": 8}, (4, {"GPU": 1})),
    ],
)
def test_training_takes_the_gpus_that_are_up_and_asks_for_what_it_lacks(fake, settings, nodes, expected):
    fake.nodes, fake.ceiling = dict(nodes), {"CPU": 64, "GPU": 4}
    assert resources.training_workers(tiny(**settings), QUIET) == expected
    assert not fake.demands


def test_the_wait_for_nodes_is_announced_and_ends(fake, capsys, monkeypatch):
    fake.nodes = {"CPU": 2}
    with pytest.raises(RunError, match=r"model.workers: needs 5 CPUs, and the cluster has 2 after 0.001 minutes"):
        resources.training_workers(tiny(**{"model.workers": 5}), Progress())
    assert "Waiting for nodes" in capsys.readouterr().err and not fake.demands
    for text in ("soon", "-1", "nan"):
        monkeypatch.setenv("PIMCQR_WAIT_MINUTES", text)
        with pytest.raises(InputError, match="not a number of minutes"):
            capacity.obtain("tune", 3, "CPU", QUIET)
    fake.nodes[private.FIXED] = 1
    with pytest.raises(InputError, match=r"model.device: needs 1 GPU, and this Ray can never have"):
        devices.uses_gpus(tiny(**{"model.device": "gpu"}), QUIET)


def test_a_gpu_that_torch_cannot_use_is_warned_of_once_or_refused(fake):
    fake.nodes, fake.fault = {"CPU": 4, "GPU": 1}, "the driver is too old"
    with pytest.warns(InputWarning, match="the driver is too old.*runs on CPUs"):
        assert resources.training_workers(tiny(), QUIET) == (2, {"CPU": 1})
    with warnings.catch_warnings(action="error"):
        assert request_actors(tiny(), 1e6, {}) == {"GPU": 0, "CPU": 4}
    with pytest.raises(InputError, match=r"model.device: .*the driver is too old"):
        devices.uses_gpus(tiny(**{"model.device": "gpu"}), QUIET)


@pytest.mark.parametrize(
    ("settings", "nodes", "left", "expected"),
    [
        ({}, {"CPU": 16}, 1e5, {"GPU": 0, "CPU": 16}),
        ({}, {"CPU": 16}, 3e7, {"GPU": 0, "CPU": 100}),
        ({}, {"CPU": 16}, 1e10, {"GPU": 0, "CPU": 1016}),
        ({}, {"CPU": 16, private.FIXED: 1}, 1e10, {"GPU": 0, "CPU": 16}),
        ({}, {}, 1e5, {"GPU": 0, "CPU": 1}),
        ({}, {"CPU": 16, "GPU": 2}, 1e5, {"GPU": 2, "CPU": 14}),
        ({"monte_carlo.actors": 40}, {"CPU": 16}, 1e10, {"GPU": 0, "CPU": 40}),
        ({"model.kind": "linear"}, {"CPU": 16, "GPU": 2}, 1e5, {"GPU": 2, "CPU": 14}),
        ({"model.device": "cpu"}, {"CPU": 16, "GPU": 2}, 1e5, {"GPU": 0, "CPU": 16}),
        ({"model.kind": "paper"}, {"CPU": 16, "GPU": 2}, 3e4, {"GPU": 2}),
        ({"model.kind": "paper", "model.device": "gpu"}, {"CPU": 16, "GPU": 2}, 3e4, {"GPU": 100}),
    ],
)
def test_counting_asks_for_nodes_only_when_the_work_would_outlast_their_start(fake, settings, nodes, left, expected):
    fake.nodes, fake.ceiling = dict(nodes), {"CPU": 64}
    assert request_actors(tiny(**settings), left, {"CPU": 1000, "GPU": 1}) == expected


@pytest.mark.parametrize(("device", "expected"), [("auto", {"GPU": 2, "CPU": 16}), ("cpu", {"GPU": 0, "CPU": 16})])
def test_a_labelled_node_gives_its_gpus_and_not_its_cpus(fake, device, expected):
    fake.nodes, fake.labelled = {"CPU": 16}, {"CPU": 8, "GPU": 2}
    assert request_actors(tiny(**{"model.device": device}), 1e5, {"CPU": 1000}) == expected


@pytest.mark.parametrize("settings", [{}, {"model.kind": "linear"}, {"sensors": []}])
@pytest.mark.parametrize(
    ("device", "sample_seconds", "expected"),
    [("auto", 1e-3, {"GPU": 0, "CPU": 16}), ("auto", 0.1, {"GPU": 1, "CPU": 15}), ("gpu", 1e-3, {"GPU": 1, "CPU": 15})],
)
def test_counting_takes_a_gpu_only_when_long_or_told_to(fake, settings, device, sample_seconds, expected):
    fake.nodes = {"CPU": 16, "GPU": 1}
    assert request_actors(tiny(**settings, **{"model.device": device}), 1e5, {}, sample_seconds) == expected


@pytest.mark.parametrize(("gigabytes", "actor_count"), [(4, 1), (16, 3), (36, 7), (80, 8)])
def test_actors_share_a_gpu_as_far_as_its_memory_and_cpus_allow(fake, gigabytes, actor_count):
    fake.nodes, fake.gpu_bytes = {"CPU": 16, "GPU": 2}, gigabytes * 10**9
    assert request_actors(tiny(), 1e5, {}) == {"GPU": 2 * actor_count, "CPU": 16 - 2 * actor_count}
    assert 0.999 < actor_count * actor_options("GPU", actor_count)["num_gpus"] <= 1


def test_gpu_nodes_that_counting_could_start_are_warned_of_once(fake, recwarn):
    def ask(left):
        request_actors(tiny(**{"model.device": "cpu"}), left, {"CPU": 1000})
        return [warning for warning in recwarn if "lack the label pimcqr/gpu-only" in str(warning.message)]

    warnings.simplefilter("always")
    fake.nodes, fake.labelled = {"CPU": 16}, {"CPU": 8, "GPU": 2}
    assert not ask(1e10)
    fake.nodes, fake.labelled = {"CPU": 24, "GPU": 2}, {}
    assert not ask(1e5)
    assert len(ask(1e10)) == len(ask(1e10)) == 1


@pytest.fixture
def train_despite(fake, monkeypatch, tmp_path):
    """Trains on two CPUs, and gives the number of tries. The first ones end in these failures of Ray Train."""

    def train_despite(*failures):
        tries = []

        def fit(trainer):
            assert trainer.run_config.failure_config.controller_failure_limit == 0
            tries.append(trainer)
            if len(tries) <= len(failures):
                raise ray.train.ControllerError(failures[len(tries) - 1])

        monkeypatch.setattr(ray.train.torch.TorchTrainer, "fit", fit)
        fit_on_workers(lambda config: None, {}, 2, {"CPU": 1}, Store.at(tmp_path), Progress())
        return len(tries)

    return train_despite


def test_training_waits_for_a_lost_node_only_as_long_as_for_any_other(fake, train_despite, capsys):
    fake.nodes = {"CPU": 1}
    with pytest.raises(RunError, match=r"train: needs 2 CPUs, and the cluster has 1 after 0.001 minutes"):
        train_despite(WorkerGroupStartupTimeoutError(2))
    assert "Waiting for nodes" in capsys.readouterr().err
    fake.ceiling = {"CPU": 2}
    assert train_despite(WorkerGroupStartupTimeoutError(2)) == 2


def test_training_outwaits_other_jobs_but_not_workers_that_cannot_start(fake, train_despite):
    fake.nodes = {"CPU": 2}
    assert train_despite(*[WorkerGroupStartupTimeoutError(2)] * 30) == 31
    assert train_despite(*[WorkerGroupStartupFailedError("no torch")] * 3) == 4
    with pytest.raises(ray.train.ControllerError, match="no torch"):
        train_despite(*[WorkerGroupStartupFailedError("no torch")] * 4)


@pytest.mark.parametrize(
    ("device", "reserved", "fault", "expected"),
    [
        ("auto", [1], None, "cuda"),
        ("auto", [], None, "cpu"),
        ("gpu", [], None, "cpu"),
        ("auto", [1], "no kernel", "cpu"),
        ("cpu", [1], None, "cpu"),
        ("auto", None, None, "cuda"),
        ("cpu", None, None, "cpu"),
    ],
)
def test_a_process_under_ray_uses_only_a_gpu_that_it_reserved(fake, monkeypatch, device, reserved, fault, expected):
    fake.fault = fault
    monkeypatch.setattr(ray, "is_initialized", lambda: reserved is not None)
    monkeypatch.setattr(ray, "get_gpu_ids", lambda: reserved)
    assert devices.own_device(tiny(**{"model.device": device})).type == expected


def test_float32_turns_tf32_off():
    for precision in ("float32", "auto"):
        devices.keep_precision(tiny(**{"monte_carlo.precision": precision}))
        assert torch.backends.cudnn.allow_tf32 == (precision == "auto") and not torch.backends.cuda.matmul.allow_tf32


def test_a_private_ray_names_nothing_that_windows_lacks(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", long := r"C:\Users\a.thermal.engineer\AppData\Local\Temp")
    assert (private.short_temp_folder("win32"), private.short_temp_folder("darwin")) == (long, "/tmp")
    for variable in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
        assert [private.isolation(name).get(variable) for name in ("linux", "darwin", "win32")] == ["lo", "lo0", None]
    assert private.private_home(tmp_path)["USERPROFILE"] == str(tmp_path)


def test_this_ray_keeps_its_settings_where_a_private_one_looks_for_them():
    assert hasattr(sys.modules["ray._private.ray_constants"], "ENABLE_RAY_CLUSTER")
    assert callable(sys.modules["ray._raylet"].AuthenticationTokenLoader.instance().reset_cache)
