"""Train: the network, under DDP on Ray Train."""

import hashlib
import inspect
import math
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import ray
import ray.train
import ray.train.torch
import torch
from safetensors import SafetensorError
from torch.nn.parallel import DistributedDataParallel

from pimcqr.errors import RunError
from pimcqr.neural.kinds import finished_weights
from pimcqr.neural.training import Checkpoint, Plan, network_of, train_epochs
from pimcqr.pipeline.cluster import capacity, resources
from pimcqr.pipeline.cluster.private import FIXED
from pimcqr.pipeline.cluster.rendezvous import FileRendezvousConfig
from pimcqr.pipeline.cluster.session import interruptible
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.storage.folder import Output, RunFolder
from pimcqr.pipeline.storage.models import WEIGHTS, StoredModel, split_readings
from pimcqr.pipeline.storage.store import Store
from pimcqr.progress import Progress

# Ray Train's own checkpoints belong to one `fit`. This one also outlives a driver that was killed.
_CHECKPOINT = "network/checkpoint.safetensors"
_STATUS = "network/status.json"
_RAY_STATE = "network/ray"
_RESTARTS = 3
_NO_ROOM = "WorkerGroupStartupTimeoutError"  # by name, since Ray keeps the class in a private module
_SECONDS_BETWEEN_STATUSES = 1


@dataclass(frozen=True)
class Training:
    """All that a worker is given: readings, and never powers or true fields."""

    folder: RunFolder
    model: StoredModel
    train: np.ndarray
    validation: np.ndarray

    @classmethod
    def of(cls, folder: RunFolder) -> "Training":
        readings = split_readings(folder, "train"), split_readings(folder, "validation")
        return cls(folder, StoredModel.of(folder, trained=False), *readings)


def run(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Output]:
    training, store, began = Training.of(folder), folder.store, time.monotonic()
    workers, each = resources.training_workers(folder.study, progress)
    model = training.model.build(inputs.board)
    plan = Plan.of(network_of(model), folder.study.model, training.train[:, model.used], workers)
    unit = "steps" if folder.study.model.epochs else "steps at most"

    def steps_done() -> int:
        return int((store.read_json(_STATUS) or {}).get("step", 0))

    with progress.polled("train", plan.epochs * plan.steps, unit, steps_done):
        fit_on_workers(_work, {"training": ray.put(training)}, workers, each, store, progress)
    store.remove(_RAY_STATE)

    checkpoint = load_checkpoint(folder, _CHECKPOINT)
    digests = (store.read_json(_STATUS) or {}).get("digests", [])
    has_ended = checkpoint.stalled or checkpoint.epoch >= plan.epochs
    if checkpoint.broke_down or (has_ended and checkpoint.diverged):
        rate = plan.learning_rate
        raise RunError(
            f"Training diverged by epoch {max(checkpoint.epoch + checkpoint.broke_down, 1)}, so there is no model and "
            f"no reliability figure. Lower model.learning_rate from {rate:g}, or bring model.alpha nearer its "
            "defaults."
        )
    if not has_ended or len(set(digests)) != 1:
        raise RunError("Training ended early, or its workers ended with different weights. Run the command again.")
    if checkpoint.stalled:
        progress.note("train", "stopped, since validation no longer improves. Set model.epochs to train for longer")
    summary = {"workers": workers, "device": next(iter(each)), "weight_digests": digests, "history": checkpoint.history}
    summary |= {"seconds": round(time.monotonic() - began, 1), "best_epoch": checkpoint.best_epoch["epoch"]}
    summary |= {"stopped_early": checkpoint.stalled, "plan": asdict(plan)}
    weights = finished_weights(model, checkpoint.best, training.validation)
    return {"network": Output(summary, {WEIGHTS: weights}, scratch=(_CHECKPOINT, _STATUS))}


def fit_on_workers(
    work: Callable[[dict[str, Any]], None],
    config: dict[str, Any],
    workers: int,
    each: dict[str, float],
    store: Store,
    progress: Progress,
) -> None:
    """Runs `work` on Ray Train, and waits for the replacement of a lost node as for any other.

    Left to itself, Ray Train tries to start its workers for ever and in silence. A limit on its tries would also end
    a wait behind other jobs. So it gets one try, of a minute, and here it is decided whether to give it another.
    """
    ((resource, share),) = each.items()
    # mypy sees the classes of Ray Train's first version, which Ray replaces as it is imported.
    failures = ray.train.FailureConfig(max_failures=_RESTARTS, controller_failure_limit=0)  # type: ignore[call-arg]
    scaling = ray.train.ScalingConfig(  # type: ignore[call-arg]
        num_workers=workers,
        use_gpu=resource == "GPU",
        resources_per_worker=each,
        label_selector=capacity.selector(resource),
    )
    failed_starts, is_private = 0, bool(capacity.present(FIXED))
    backend = "nccl" if resource == "GPU" else "gloo"
    while True:
        settings = ray.train.RunConfig(
            name=uuid.uuid4().hex,
            storage_path=store.path(_RAY_STATE),
            storage_filesystem=store.filesystem,
            failure_config=failures,
        )
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as store_directory, interruptible():
                # The private Ray has one node. A cluster's workers need Ray Train's rendezvous over the network.
                rendezvous = FileRendezvousConfig(backend, store_directory=store_directory) if is_private else None
                ray.train.torch.TorchTrainer(
                    work, train_loop_config=config, torch_config=rendezvous, scaling_config=scaling, run_config=settings
                ).fit()
            return
        except ray.train.ControllerError as error:
            if type(error.controller_failure).__name__ != _NO_ROOM:
                failed_starts += 1
            if failed_starts > _RESTARTS:
                raise
        capacity.obtain("train", math.ceil(workers * share), resource, progress)


def load_checkpoint(folder: RunFolder, name: str) -> Checkpoint:
    try:
        return Checkpoint.from_bytes(folder.store.read(name)) if folder.store.exists(name) else Checkpoint()
    except SafetensorError:
        raise folder.store.damaged(name) from None


def _work(config: dict[str, Any]) -> None:
    resources.use_one_thread()
    training: Training = ray.get(config["training"])
    folder, context = training.folder, ray.train.get_context()
    rank, workers = context.get_world_rank(), context.get_world_size()
    folder.require_current("network")
    model = training.model.build()
    checkpoint = load_checkpoint(folder, _CHECKPOINT)
    # The buffers are constants, which DDP would otherwise send round at every step. Torch has renamed the switch.
    known = inspect.signature(DistributedDataParallel).parameters
    switch = "forward_sync_buffers" if "forward_sync_buffers" in known else "broadcast_buffers"
    parallel = ray.train.torch.prepare_model(network_of(model), parallel_strategy_kwargs={switch: False})
    done, told_at = 0, -math.inf

    def tell(step: int, **more: Any) -> None:
        nonlocal done, told_at
        done = step
        if rank == 0 and (more or time.monotonic() - told_at >= _SECONDS_BETWEEN_STATUSES):
            folder.store.write_json(_STATUS, {"step": step, "epoch": checkpoint.epoch} | more)
            told_at = time.monotonic()

    for _ in train_epochs(
        model,
        folder.study.model,
        training.train,
        training.validation,
        checkpoint,
        parallel=parallel,
        rank=rank,
        workers=workers,
        on_step=tell,
    ):
        if rank == 0:
            folder.require_current("network")
            folder.store.write(_CHECKPOINT, checkpoint.to_bytes())
            tell(done, epoch=checkpoint.epoch)
    weights = b"".join(tensor.numpy().tobytes() for _, tensor in sorted(checkpoint.weights.items()))
    digests = [""] * workers
    torch.distributed.all_gather_object(digests, hashlib.sha256(weights).hexdigest()[:16])
    tell(done, digests=digests)
