"""What the two trainable models share."""

import zlib
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import nn

from pimcqr.estimation.calibration import DECILES, pinball
from pimcqr.study.settings import Alpha

_FEWEST_STEPS = 64


class QuantileNetwork(nn.Module, ABC):
    """An `Estimator` that is trained. `width` and `learning_rate` are its defaults."""

    width: int
    learning_rate: float
    rows_per_worker = 16  # in a step

    def __init__(self, draws: int | None, seed: int) -> None:
        """With no `draws` of τ, it takes the mean and σ from fixed quantiles."""
        super().__init__()
        self.draws, self.seed = draws, seed

    @abstractmethod
    def forward(self, readings: np.ndarray, rng: np.random.Generator) -> dict[str, torch.Tensor]:
        """The four losses on one batch, under the names of their weights, with τ drawn anew."""

    @abstractmethod
    def default_epochs(self, steps_per_epoch: int) -> int: ...

    @abstractmethod
    def decay(self, epoch: float, epochs: int) -> float:
        """The share of the learning rate to use this far into training."""

    @abstractmethod
    def quantiles(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray: ...

    def adapt_to(self, readings: np.ndarray) -> None:
        """Takes what it needs from the training readings as a whole, before any step."""

    def weights_of_losses(self, alpha: Alpha) -> dict[str, float]:
        return dict(alpha)

    def optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), fused=True)

    def fewest_steps(self, planned: int) -> int:
        """Before which a flat validation curve may only be a slow start."""
        return _FEWEST_STEPS

    def validation_loss(self, readings: np.ndarray, hidden: np.ndarray) -> float:
        """In K. It needs no true field, and does not depend on α."""
        deciles = self.quantiles(np.where(hidden, np.nan, readings), DECILES)
        return pinball(readings[hidden], deciles[:, hidden])

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def tensor(self, values: np.ndarray) -> torch.Tensor:
        """Copy `values` to the network's device, without waiting for the kernels that are queued there."""
        on_host = torch.tensor(values, dtype=torch.bool if values.dtype == bool else torch.float32, device="cpu")
        return on_host.to(self.device, non_blocking=True)

    def constant(self, name: str, values: np.ndarray) -> None:
        """Moves to the device with the weights, but is rebuilt from the study instead of being saved."""
        tensor = torch.tensor(values, dtype=torch.float32 if values.dtype.kind == "f" else None)
        self.register_buffer(name, tensor, persistent=False)

    def drawn_levels(self, row: np.ndarray) -> np.ndarray:
        """Random τ, seeded by the row itself so that its field does not depend on the rows around it."""
        rng = np.random.default_rng([self.seed, zlib.crc32(np.nan_to_num(row).tobytes())])
        return random_levels(rng, self.draws or 0)


def normal_quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Hermite's nodes z = Φ⁻¹(τ) and weights, which average a polynomial of degree 2·count − 1 exactly."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def random_levels(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.uniform(1e-6, 1 - 1e-6, count)
