"""The training loop. Every draw derives from the seed, the epoch and the rank, so a resumed run repeats exactly."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import nn

from pimcqr.estimation.calibration import hidden_batches
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.neural import stopping
from pimcqr.neural.network import QuantileNetwork
from pimcqr.study.settings import Model

USUAL_WORKERS = 2
_DIVERGED_BEYOND = 1.25  # times the untrained network's validation loss
_DIVERGENCE_CHECK_INTERVAL = 32  # steps, since each check waits for a GPU to finish all that is queued

Tensors = dict[str, torch.Tensor]


@dataclass
class Checkpoint:
    """`history` has an entry for each validation. It starts with the untrained network, as epoch 0."""

    history: list[dict[str, float]] = field(default_factory=list)
    broke_down: bool = False  # a gradient or a prediction stopped being finite
    stalled: bool = False  # validation stopped improving
    scores: list[list[float]] = field(default_factory=list)  # of each validation batch, for each entry of `history`
    weights: Tensors = field(default_factory=dict)
    best: Tensors = field(default_factory=dict)
    optimiser: Tensors = field(default_factory=dict)

    @property
    def epoch(self) -> int:
        """How many are whole."""
        return int(self.history[-1]["epoch"]) if self.history else 0

    @property
    def best_epoch(self) -> dict[str, float]:
        return min(self.history[1:], key=lambda entry: entry["validation"])

    @property
    def diverged(self) -> bool:
        return self.broke_down or self.best_epoch["validation"] > _DIVERGED_BEYOND * self.history[0]["validation"]

    def record(self, entry: dict[str, float], scores: np.ndarray) -> None:
        self.history.append(entry | {"validation": float(scores.mean())})
        self.scores.append(scores.tolist())

    def to_bytes(self) -> bytes:
        groups = {"weights": self.weights, "best": self.best, "optimiser": self.optimiser}
        tensors = {f"{group}/{name}": tensor for group, members in groups.items() for name, tensor in members.items()}
        notes = bytearray(json.dumps([self.history, self.broke_down, self.stalled, self.scores]).encode())
        return safetensors.torch.save(tensors | {"notes": torch.frombuffer(notes, dtype=torch.uint8)})

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        tensors = safetensors.torch.load(content)
        checkpoint = cls(*json.loads(tensors.pop("notes").numpy().tobytes()))
        for key, tensor in tensors.items():
            group, name = key.split("/", 1)
            getattr(checkpoint, group)[name] = tensor
        return checkpoint


def network_of(model: Reconstructor) -> QuantileNetwork:
    assert isinstance(model.estimator, QuantileNetwork)
    return model.estimator


@dataclass(frozen=True)
class Plan:
    """The study's settings, with the network's defaults for those that it leaves out."""

    epochs: int  # at most
    steps: int  # in each
    batch: int  # rows in a step, over all the workers
    alpha: dict[str, float]
    learning_rate: float

    @classmethod
    def of(cls, network: QuantileNetwork, settings: Model, readings: np.ndarray, workers: int) -> "Plan":
        """The defaults may depend on the training readings, so this also adapts the network to them."""
        network.adapt_to(readings)
        batch = workers * network.rows_per_worker
        steps = max(len(readings) // batch, 1)
        epochs, rate = settings.epochs or network.default_epochs(steps), settings.learning_rate or network.learning_rate
        return cls(epochs, steps, batch, network.weights_of_losses(settings.alpha), rate)


def train_epochs(
    model: Reconstructor,
    settings: Model,
    train: np.ndarray,
    validation: np.ndarray,
    checkpoint: Checkpoint,
    *,
    parallel: nn.Module | None = None,
    rank: int = 0,
    workers: int = 1,
    on_step: Callable[[int], None] = lambda done: None,
) -> Iterator[Checkpoint]:
    """Carries on from `checkpoint`, and yields it after each validation. `parallel` is the network wrapped for DDP.

    Unless `settings` gives the epochs, it ends once validation has stalled. Without DDP it takes the steps that
    the usual number of workers would.
    """
    network, train = network_of(model), train[:, model.used]
    plan = Plan.of(network, settings, train, workers if parallel else USUAL_WORKERS)
    optimiser = network.optimiser()
    epochs, steps, batch = plan.epochs, plan.steps, plan.batch
    if checkpoint.history:
        network.load_state_dict(checkpoint.weights)
        _restore(optimiser, checkpoint.optimiser)
    else:
        checkpoint.record({"epoch": 0}, _validate(model, validation, rank, workers))
    for stop in stopping.looks(epochs, steps, early=settings.epochs is None):
        start = round(checkpoint.history[-1]["epoch"] * steps)
        if stop <= start or checkpoint.broke_down or checkpoint.stalled:
            continue
        epoch, first = divmod(start, steps)
        order = np.resize(np.random.default_rng([network.seed, epoch]).permutation(len(train)), (steps, batch))
        rng = np.random.default_rng([network.seed, epoch, rank + 1, first])
        loss_sums = torch.zeros(len(plan.alpha), dtype=torch.float64, device=network.device)
        is_finite = torch.ones((), dtype=torch.bool, device=network.device)
        for step in range(start, stop):
            optimiser.param_groups[0]["lr"] = plan.learning_rate * network.decay(epoch + step % steps / steps, epochs)
            losses = (parallel or network)(train[order[step % steps, rank::workers]], rng)
            is_finite &= _descend(network, optimiser, losses, plan.alpha)
            loss_sums += torch.stack([losses[name].detach() for name in plan.alpha])
            # DDP has averaged the gradients, so every worker stops at the same step.
            if (step + 1) % _DIVERGENCE_CHECK_INTERVAL == 0 and not is_finite:
                break
            on_step(step + 1)
        entry = dict(zip(plan.alpha, (loss_sums / (stop - start)).tolist(), strict=True))
        scores = _validate(model, validation, rank, workers) if is_finite else np.array([np.nan])
        checkpoint.broke_down |= not np.isfinite(scores).all()
        checkpoint.weights = _copies(network.state_dict())
        if not checkpoint.broke_down:
            checkpoint.record({"epoch": stop / steps if stop % steps else stop // steps, **entry}, scores)
            checkpoint.optimiser = _snapshot(optimiser)
            if checkpoint.best_epoch is checkpoint.history[-1]:
                checkpoint.best = _copies(checkpoint.weights)
            may_stop = settings.epochs is None and network.fewest_steps(epochs * steps) <= stop < epochs * steps
            # A checkpoint of an earlier release has no scores to compare.
            if may_stop and len(checkpoint.scores) == len(checkpoint.history):
                looked, share = [past["epoch"] for past in checkpoint.history], network.decay(stop / steps, epochs)
                checkpoint.stalled = stopping.has_stalled(looked, np.array(checkpoint.scores), share)
        yield checkpoint


def _descend(
    network: nn.Module, optimiser: torch.optim.Optimizer, losses: Tensors, alpha: dict[str, float]
) -> torch.Tensor:
    """Take one step down the `losses`, weighted by `alpha`. Return whether the gradient was finite, on its device."""
    optimiser.zero_grad()
    with _denormals_flushed():
        torch.stack([weight * losses[name] for name, weight in alpha.items()]).sum().backward()
        gradient_norm = nn.utils.get_total_norm([p.grad for p in network.parameters() if p.grad is not None])
        optimiser.step()
    return gradient_norm.isfinite()


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Gradients that have all but vanished would otherwise slow every step.

    Keep the block small: the mode holds for all of the thread's arithmetic, and scipy's k-d tree crashes in it.
    """
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _validate(model: Reconstructor, readings: np.ndarray, rank: int, workers: int) -> np.ndarray:
    """Each batch's loss in K, weighted so that their mean is that of all the readings.

    The workers share the batches out, and all get the very same figures, so all decide alike.
    """
    network, batches = network_of(model), list(hidden_batches(model, readings, model.estimator))
    losses = np.zeros(len(batches))
    losses[rank::workers] = [network.validation_loss(rows, hidden) for rows, hidden in batches[rank::workers]]
    if workers > 1:
        shared = torch.tensor(losses, device=network.device)
        torch.distributed.all_reduce(shared)
        losses = shared.cpu().numpy()
    counts = np.array([hidden.sum() for _, hidden in batches])
    return losses * counts / counts.mean()


def _copies(tensors: Tensors) -> Tensors:
    return {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format) for name, tensor in tensors.items()
    }


def _snapshot(optimiser: torch.optim.Optimizer) -> Tensors:
    state = optimiser.state_dict()["state"]
    return _copies({f"{index}.{name}": tensor for index, slots in state.items() for name, tensor in slots.items()})


def _restore(optimiser: torch.optim.Optimizer, snapshot: Tensors) -> None:
    state: dict[int, dict[str, Any]] = {}
    for key, tensor in snapshot.items():
        index, name = key.split(".")
        state.setdefault(int(index), {})[name] = tensor.clone()
    optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
