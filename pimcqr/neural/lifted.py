"""The default model: the U-net pair corrects the linear estimate, in units of the estimate's own σ.

It departs from the paper in these ways:
1. The pair sees what the estimate leaves unexplained at the sensors, on a coarse working grid.
2. The pinball loss is scored on sensors hidden from both. On visible ones the pair learns to copy its input.
3. τ enters at the last layer, through a form that rises with τ. Quantiles cannot cross, and one pass gives them all.
4. The estimate's σ is zero where the temperature is known, so the correction is too.
5. It changes the field only in those of the ways in `uses.py` that validation shows to help.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.special import ndtri
from torch import nn

from pimcqr.estimation.calibration import hide
from pimcqr.estimation.linear import LinearModel
from pimcqr.estimation.posterior import Posterior
from pimcqr.neural import losses
from pimcqr.neural.network import QuantileNetwork, normal_quadrature, random_levels
from pimcqr.neural.unet import UNetPair
from pimcqr.physics import Grid, ThermalBoard
from pimcqr.physics.grid import hat_weights
from pimcqr.physics.stencil import Stencil
from pimcqr.study.settings import Model
from pimcqr.units import NOISE_FLOOR

_FIRST_SIDE = 32  # of the working grid in the first release, which did not store it
_SIDES = (16, 32)
_LEVELS = 3
_QUADRATURE_NODES = 3
_STEPS = 1000
_LARGEST_SCORE = 6.0
_FREEDOM = 3  # degrees, of the heavy-tailed noise that `outliers` allows for
_MEAN_ABSOLUTE_SCORE = math.sqrt(2 / math.pi)
_BOUNDS_AND_GAINS = np.array([[2, 3, 0.25, 0.25], [0.1, 0.5, 0.05, 0.05]])  # of the four outputs


class LiftedNetwork(QuantileNetwork):
    width, learning_rate = 8, 3e-3
    hidden_share, scored_rows, batch_rows, rests_on_physics = 0.25, 1000, 1000, True
    side: torch.Tensor
    cells: torch.Tensor
    crowding: torch.Tensor
    to_sensors: torch.Tensor
    cover: torch.Tensor

    def __init__(self, board: ThermalBoard, linear: LinearModel, settings: Model, seed: int) -> None:
        super().__init__(settings.draws, seed)
        self.board, self.linear, self.uses = board, linear, {"shift"}
        self._quantiles = settings.quantiles or _QUADRATURE_NODES
        self.pair = UNetPair(4, 4, settings.width or self.width, _LEVELS, normalise=False)
        for parameter in self.pair.head.parameters():
            nn.init.zeros_(parameter)  # so that training starts from the linear model
        # About a cell for each sensor. A finer grid costs time, and the sensors could tell it no more.
        self._lay_out(int(np.clip(4 * round(math.sqrt(len(linear.sensor_nodes)) / 4), *_SIDES)))

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """Weights bring the working grid that they were trained on."""
        state = {"side": torch.tensor(_FIRST_SIDE), **state_dict}
        if int(state["side"]) != int(self.side):
            self._lay_out(int(state["side"]))
            self.to(self.device)
        return super().load_state_dict(state, strict, assign)

    def _lay_out(self, side: int) -> None:
        board, linear = self.board, self.linear
        self.working = _working_grid(board.surface.grid, side)
        self.register_buffer("side", torch.tensor(side))
        along_x, along_y = (
            sparse.csr_array(hat_weights(np.linspace(0, 1, fine), coarse))
            for fine, coarse in zip(board.surface.grid.counts, self.working.counts, strict=True)
        )
        self.upsampling = sparse.kron(along_y, along_x, format="csr")[board.surface.nearest_pixels].astype(np.float32)
        cell_of = self.working.nearest(*board.surface.points.T)
        cover = np.isin(np.arange(self.working.nodes), cell_of[np.concatenate(board.component_nodes)])
        cells = cell_of[linear.sensor_nodes]
        self.constant("cells", cells)
        self.constant("crowding", np.bincount(cells)[cells] ** -0.5)
        self.constant("to_sensors", self.upsampling[linear.sensor_nodes].toarray().T)
        self.constant("cover", cover.astype(float))
        self.physics = losses.PhysicsLosses(Stencil.of_corrections(board, self.working))

    def forward(self, readings: np.ndarray, rng: np.random.Generator) -> dict[str, torch.Tensor]:
        hidden = hide(rng, self.linear.informative, self.hidden_share)
        visible = np.where(hidden, np.nan, readings)
        forecast = self.linear.forecast(visible)
        # A sensor with less noise than the floor would otherwise pull σ down at its noisy neighbours.
        dither = rng.normal(0, NOISE_FLOOR, readings.shape) * (self.linear.noise < 1.5 * NOISE_FLOOR**2)
        scored = hidden & ~np.isnan(readings)
        target = np.where(scored, (readings + dither - forecast.mean) / np.maximum(forecast.sd, 1e-12), 0)
        levels = random_levels(rng, len(readings))[:, None]
        shape = self.shape(forecast.residuals, visible)
        correction = quantile(shape, self.tensor(ndtri(levels)))
        return {
            "quantile": losses.pinball(
                self.tensor(target), correction @ self.to_sensors, self.tensor(levels), self.tensor(scored)
            ),
            **self.physics(shape[0]),
            "tv": losses.total_variation(correction.unflatten(1, self.working.shape)),
        }

    def shape(self, residuals: np.ndarray, readings: np.ndarray, pair: nn.Module | None = None) -> torch.Tensor:
        """The correction's shift, log-scale, skew and tail weight, `[4, n, cells]`, by `pair` or the trained pair."""
        seen = self.tensor(~np.isnan(readings) & self.linear.informative) * self.crowding
        score = self.tensor(residuals).clamp(-_LARGEST_SCORE, _LARGEST_SCORE)
        image = torch.zeros(len(score), self.working.nodes, 4, device=self.device)
        at_sensors = torch.stack([score * seen, (score.abs() - _MEAN_ABSOLUTE_SCORE) * seen, seen, 0 * seen], dim=-1)
        image.index_add_(1, self.cells, at_sensors)
        image[..., 3] = self.cover
        output = (pair or self.pair)(image.unflatten(1, self.working.shape).permute(0, 3, 1, 2))
        raw = output.transpose(0, 1).to(torch.float32, memory_format=torch.contiguous_format).flatten(2)
        # Bounded, so that readings unlike any in training cannot send the field far off.
        bounds, gains = self.tensor(_BOUNDS_AND_GAINS)[..., None, None]
        return bounds * torch.tanh(raw * (gains / bounds))

    def moments(self, shape: torch.Tensor, readings: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """The correction's mean and standard deviation over τ, `[n, cells]`."""
        if self.draws is None:
            nodes, weights = normal_quadrature(self._quantiles)
            nodes = nodes[:, None]
        else:
            nodes = ndtri(np.column_stack([self.drawn_levels(row) for row in readings]))
            weights = np.full(self.draws, 1 / self.draws)
        first, second = torch.zeros_like(shape[0]), torch.zeros_like(shape[0])
        for z, weight in zip(self.tensor(nodes[..., None]), weights, strict=True):
            spread = quantile(shape, z) - shape[0]
            first.add_(spread, alpha=weight)
            second.addcmul_(spread, spread, value=weight)
        return shape[0] + first, (second - first**2).clamp(min=0).sqrt()

    @torch.no_grad()
    def shift_and_scale(
        self, readings: np.ndarray, residuals: np.ndarray, pair: nn.Module | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The field's shift and σ's scale on the working grid, from a posterior's standardised `residuals`."""
        return self.moments(self.shape(residuals[:, : readings.shape[1]], readings, pair), readings)

    def applied(
        self, shift: torch.Tensor, scale: torch.Tensor, posterior: Posterior
    ) -> tuple[torch.Tensor, torch.Tensor, Posterior]:
        """Return the shift and the scale as `uses` allows them, and the posterior with the sensors weighed anew."""
        residuals = posterior.residuals[:, : len(self.cells)]
        if self.uses & {"noise", "outliers"}:
            factors = (scale @ self.to_sensors).cpu().numpy() ** 2 if "noise" in self.uses else np.ones(residuals.shape)
            if "outliers" in self.uses:
                factors = factors * (_FREEDOM + residuals**2 / factors) / (_FREEDOM + 1)  # Student's t
            posterior = posterior.reweighted(factors)
        if "shift" not in self.uses:
            shift = torch.zeros_like(shift)
        return shift, scale, posterior

    def predict(self, readings: np.ndarray, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, Posterior]:
        *moments, posterior = self.applied(*self.shift_and_scale(readings, posterior.residuals), posterior)
        shift, scale = ((self.upsampling @ moment.cpu().numpy().T).T for moment in moments)
        field, sigma, _ = self.linear.predict(readings, posterior)
        return field + sigma * shift, sigma * scale, posterior

    @torch.no_grad()
    def quantiles(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        forecast = self.linear.forecast(readings)
        shape = self.shape(forecast.residuals, readings)
        corrections = torch.stack([quantile(shape, z) @ self.to_sensors for z in self.tensor(ndtri(levels))])
        return forecast.mean + forecast.sd * corrections.cpu().numpy()

    def default_epochs(self, steps_per_epoch: int) -> int:
        return min(math.ceil(_STEPS / steps_per_epoch), 40)

    def decay(self, epoch: float, epochs: int) -> float:
        done = epoch / epochs
        return min(0.1 + 30 * done, 1) * (1 + math.cos(math.pi * done)) / 2


def quantile(shape: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
    """The correction at z = Φ⁻¹(τ). It rises with z as long as skew and tail weight are within ±1/4."""
    shift, log_scale, skew, tails = shape
    bend = torch.tanh(z)
    return shift + z * torch.exp(log_scale + bend * (skew + bend * tails))


def _working_grid(grid: Grid, side: int) -> Grid:
    stretch = math.sqrt(grid.size[0] / grid.size[1])
    columns, rows = (4 * int(np.clip(round(side * s / 4), 2, 32)) for s in (stretch, 1 / stretch))
    return Grid(grid.size, (columns, rows))
