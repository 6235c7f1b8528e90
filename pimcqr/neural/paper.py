"""The paper's model: the U-net pair maps the sensor image and the τ image to the whole field.

It is as published, but for what `model.recipe` asks. docs/paper.md lists every departure.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from torch import nn

from pimcqr.estimation.noise_map import noise_weights
from pimcqr.estimation.posterior import Posterior
from pimcqr.neural import losses, mean_field, scaling
from pimcqr.neural.network import QuantileNetwork, normal_quadrature, random_levels
from pimcqr.neural.precision import select_prediction_precision, select_training_precision
from pimcqr.neural.soap import Soap
from pimcqr.neural.unet import UNetPair
from pimcqr.physics import Grid, ThermalBoard
from pimcqr.physics.stencil import Stencil
from pimcqr.study.settings import Alpha, Model, Recipe
from pimcqr.units import NOISE_FLOOR

_DRAWS = 200
_VALUES_AT_ONCE = 2**25  # in the widest layer
_ROWS_AT_ONCE = 10  # with fixed quantiles
_FEWEST_HIDDEN = 0.02  # of the sensors, in scoring a network that never trains with any hidden
_USUAL_QUANTILE = 3.0  # standard deviations, within which the τ image stays within ±1
_WARM_UP = 0.05  # of one cycle


class PaperNetwork(QuantileNetwork):
    """It sees no linear model. Its fields and losses are of (T − offset) / scale, with the two in `span`.

    The top face of a board with layers has no equation of its own. So the pair works on a sheet like that board, and
    the sheet's departures from its nominal field stand for those of every layer.
    """

    width, learning_rate = 64, 1e-2
    scored_rows, batch_rows, rests_on_physics = 100, 1, False
    sensor_cells: torch.Tensor  # where each reading is drawn in the input image
    read_nodes: torch.Tensor  # all that any sensor reads,
    to_sensors: torch.Tensor  # and their weights, `[read_nodes, sensors]`
    span: torch.Tensor
    # With `centred`:
    mean_readings: torch.Tensor
    spread: torch.Tensor  # K: the rms of the readings about their means
    first_mean_field: torch.Tensor  # K

    def __init__(self, board: ThermalBoard, settings: Model, seed: int) -> None:
        super().__init__(settings.draws or (None if settings.quantiles else _DRAWS), seed)
        self.passes = self.draws or settings.quantiles or 0  # for each image
        if not self.draws:
            self.batch_rows = _ROWS_AT_ONCE
        self._layered, self._shift = None, np.zeros(len(board.sensors))
        if board.network.is_solid:
            self._layered, board = board, board.on_grid(board.surface.grid)
            self._shift = _nominal_readings(self._layered) - _nominal_readings(board)
        self.board, self.grid = board, board.surface.grid
        self.recipe = recipe = settings.recipe or Recipe()
        self.hidden_share, self.rows_per_worker = max(recipe.hidden, _FEWEST_HIDDEN), recipe.batch
        self.working = _working_grid(self.grid, recipe.resolution)
        self._width = width = settings.width or self.width
        inputs = 3 if recipe.centred else 2
        outputs = 2 if recipe.separate_noise else 1
        self.pair = UNetPair(inputs, outputs, width, recipe.levels, normalise=recipe.group_norm, leak=recipe.leak)
        self.passes_at_once = max(1, _VALUES_AT_ONCE // (width * self.grid.nodes))
        self.constant("sensor_cells", self.working.nearest(*self.grid.points[board.sensor_nodes].T))
        read_nodes = np.unique(board.sensor_probes.indices).astype(np.int64)
        self.constant("read_nodes", read_nodes)
        self.constant("to_sensors", board.sensor_probes[:, read_nodes].toarray().T)
        self.register_buffer("span", torch.tensor(scaling.PUBLISHED_SPAN, dtype=torch.float64))
        if recipe.centred:
            self.register_buffer("mean_readings", torch.zeros(len(board.sensor_nodes), dtype=torch.float64))
            self.register_buffer("spread", torch.ones((), dtype=torch.float64))
            self.register_buffer("first_mean_field", torch.zeros(board.surface.grid.nodes, dtype=torch.float64))
            self.mean_field_change = nn.Parameter(torch.zeros(board.surface.grid.shape))  # in units of `spread`
            for parameter in self.pair.head.parameters():
                nn.init.zeros_(parameter)  # so that training starts from the mean field
        if recipe.separate_noise:
            self.usual_noise = nn.Parameter(torch.zeros(len(board.sensor_nodes)))  # in the units of the pair's output
        self._copy_statistics_to_host()

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        result = super().load_state_dict(state_dict, strict, assign)
        self._copy_statistics_to_host()
        return result

    def _copy_statistics_to_host(self) -> None:
        """Copy the buffers that a step reads as numbers, since each read from a GPU would wait for its kernels."""
        self._offset, self._scale = self.span.tolist()
        if self.recipe.centred:
            self._mean_readings, self._spread = self.mean_readings.cpu().numpy().copy(), self.spread.item()

    def adapt_to(self, readings: np.ndarray) -> None:
        self._rows = len(readings)
        means = np.nanmean(readings, axis=0) - self._shift
        sinks = self.board.nominal.balance.held_temperatures[self.board.network.held]
        self.span.copy_(torch.tensor(scaling.span(sinks.min(initial=means.min()), means.max())))
        if self.recipe.centred:
            self.mean_readings.copy_(torch.tensor(means))
            self.spread.fill_(max(np.sqrt(np.nanvar(readings, axis=0).mean()), NOISE_FLOOR))
            start = mean_field.smoothest_through(self.board, means)
            if self.recipe.even_sources:
                start = mean_field.with_even_sources(self.board, self._directions, start, means)
            self.first_mean_field.copy_(torch.tensor(start))
        self._copy_statistics_to_host()
        self.distances = self._distance_losses().to(self.device)
        self.physics = self.distances
        if not (self.recipe.relaxed or self.recipe.even_sources):
            self.physics = losses.PhysicsLosses(Stencil.of_fields(self.board), self._offset, self._scale).to(
                self.device
            )

    def forward(self, readings: np.ndarray, rng: np.random.Generator) -> dict[str, torch.Tensor]:
        offset, scale = self._offset, self._scale
        levels, scored = random_levels(rng, len(readings)), ~np.isnan(readings)
        observed = self.tensor(np.nan_to_num((readings - self._shift - offset) / scale))
        if self.recipe.hidden:
            scored &= rng.random(readings.shape) < self.recipe.hidden
            readings = np.where(scored, np.nan, readings)
        field, noise = self.normalised(readings, levels)
        predicted = field.flatten(1)[:, self.read_nodes] @ self.to_sensors
        if noise is not None:
            predicted = predicted + self.tensor(ndtri(levels)[:, None]) * noise
        return {
            "quantile": losses.pinball(observed, predicted, self.tensor(levels[:, None]), self.tensor(scored)),
            **self.physics(field),
            "tv": losses.total_variation(field),
        }

    def normalised(self, readings: np.ndarray, levels: np.ndarray) -> tuple[torch.Tensor, torch.Tensor | None]:
        """One pass for each row and its τ: the field and, with `separate_noise`, the sd of each sensor's noise."""
        offset, scale, image = self._offset, self._scale, self._image(readings - self._shift, levels)
        with select_training_precision(self.device, self._width, self.recipe.centred):
            output = self.pair(image).float()
        field, unit = output[:, 0], 1.0
        if self.working != self.grid:
            enlarged = nn.functional.interpolate(field[:, None], self.grid.shape, mode="bilinear", align_corners=True)
            field = enlarged[:, 0]
        if self.recipe.centred:
            unit = self._spread / scale
            start = ((self.first_mean_field - offset) / scale).float().view(self.grid.shape)
            field = start + (self.mean_field_change + field) * unit
        if not self.recipe.separate_noise:
            return field, None
        return field, (self.usual_noise + output[:, 1].flatten(1)[:, self.sensor_cells]) * unit

    def _image(self, readings: np.ndarray, levels: np.ndarray) -> torch.Tensor:
        """`[n, channels, rows, columns]` on the working grid."""
        if self.recipe.centred:
            deviations = self._completed((readings - self._mean_readings) / self._spread)
            # An output that is straight in τ's normal quantile needs only two passes.
            drawn = ndtri(levels) / _USUAL_QUANTILE if self.recipe.separate_noise else 2 * levels - 1
            seen, channels = np.ones(readings.shape), [deviations, drawn[:, None], np.ones(1)]
        else:
            offset, scale = self._offset, self._scale
            seen = np.where(np.isnan(readings), 0.0, 1.0)
            channels = [np.nan_to_num((readings - offset) / scale), levels[:, None] * seen]
        values = self.tensor(np.stack(np.broadcast_arrays(*channels), axis=1))
        blank = values.new_zeros(*values.shape[:2], self.working.nodes)
        # On a coarse grid several sensors may share a node, which then holds their mean.
        sharing = blank[:, :1].index_add(2, self.sensor_cells, self.tensor(seen[:, None])).clamp(min=1)
        return (blank.index_add(2, self.sensor_cells, values) / sharing).unflatten(2, self.working.shape)

    @torch.no_grad()
    def rises(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """In K above the offset, `[rows, levels, nodes]`, for `levels` of `[rows, levels]`."""
        rows, flat = np.repeat(readings, levels.shape[1], axis=0), levels.ravel()
        predictions = np.empty((len(flat), self.grid.nodes), np.float32)
        for first in range(0, len(flat), self.passes_at_once):
            some = slice(first, first + self.passes_at_once)
            with select_prediction_precision(self.recipe.centred):
                field, noise = self.normalised(rows[some], flat[some])
            predictions[some] = field.flatten(1).cpu().numpy()
            if noise is not None:
                shifts = noise.cpu().numpy().T * ndtri(flat[some]).astype(np.float32)
                predictions[some] += (self._noise_weights @ shifts).T
        predictions *= self._scale
        return predictions.reshape(*levels.shape, -1)

    def predict(self, readings: np.ndarray, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, Posterior]:
        """The paper's Algorithm 2, for the board's own nodes alone."""
        fields, sigmas = self.moments(readings)
        if layered := self._layered:
            nodes = slice(layered.mesh.nodes)
            corners, weights = self.grid.corners(*layered.surface.points[nodes].T)
            on_sheet = fields - self.board.surface.pixels(self.board.nominal.field)
            departures = np.einsum("rnc,nc->rn", on_sheet[:, corners], weights)
            fields = (layered.nominal.field[nodes] + departures).astype(np.float32)
            sigmas = sigmas[:, layered.surface.nearest_pixels[nodes]]
        return fields, sigmas, posterior

    def moments(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation over τ, `[rows, nodes]` in K."""
        if self.draws:
            levels = np.array([self.drawn_levels(row) for row in readings])
            weights = np.full(self.draws, 1 / self.draws)
        else:
            nodes, weights = normal_quadrature(self.passes)
            levels = np.tile(ndtr(nodes), (len(readings), 1))
        rises, weights = self.rises(readings, levels), weights.astype(np.float32)
        means = weights @ rises
        rises -= means[:, None]
        return means + self._offset, np.sqrt(weights @ np.square(rises, out=rises))

    def quantiles(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        probes = self.board.sensor_probes[:, : self.grid.nodes]
        rises = np.stack([self.rises(row[None], levels[None])[0] @ probes.T for row in readings], axis=1)
        return self._offset + rises + self._shift

    @torch.no_grad()
    def validation_loss(self, readings: np.ndarray, hidden: np.ndarray) -> float:
        """Sensors cannot show a field that is wrong between them, so its distance from the equation counts too."""
        medians = self.normalised(readings, np.full(len(readings), 0.5))[0]
        distance = self._scale * self.distances(medians)["laplace"].item()
        return super().validation_loss(readings, hidden) + distance

    def weights_of_losses(self, alpha: Alpha) -> dict[str, float]:
        return scaling.weights(alpha, self.grid, self.recipe)

    def optimiser(self) -> torch.optim.Optimizer:
        return Soap(self.parameters()) if self.recipe.optimiser == "soap" else super().optimiser()

    def default_epochs(self, steps_per_epoch: int) -> int:
        return scaling.epochs(self._rows, self.working)

    def fewest_steps(self, planned: int) -> int:
        """Its validation loss is erratic until the learning rate has fallen."""
        return planned // 2

    def decay(self, epoch: float, epochs: int) -> float:
        if self.recipe.decay == "one_cycle":
            return min(0.02 + epoch / epochs / _WARM_UP, (1 - epoch / epochs) / (1 - _WARM_UP))
        return (self.recipe.decay or scaling.decay(self._rows, self.working)) ** int(epoch)

    def _distance_losses(self) -> nn.Module:
        board = self.board
        offset, scale = self._offset, self._scale
        nominal, stencil = board.surface.pixels(board.nominal.field), Stencil.of_fields(board, edges=True)
        if not self.recipe.even_sources:
            return losses.RelaxedLosses(stencil, nominal, offset, scale)
        is_boundary = np.isin(np.arange(self.grid.nodes), stencil.nodes[0, stencil.is_boundary])
        return losses.EvenSourceLosses((nominal - offset) / scale, self._directions, is_boundary)

    @cached_property
    def _directions(self) -> np.ndarray:
        return mean_field.even_source_directions(self.board)

    @cached_property
    def _noise_weights(self) -> sparse.csr_array:
        return noise_weights(self.board)[: self.grid.nodes].astype(np.float32)

    def _completed(self, deviations: np.ndarray) -> np.ndarray:
        """A missing sensor takes the deviation of the nearest one that is there."""
        missing = np.isnan(deviations)
        rows, sensors = np.nonzero(missing)
        nearest = np.where(missing[rows], np.inf, self._separations[sensors]).argmin(axis=1)
        deviations[rows, sensors] = np.nan_to_num(deviations[rows, nearest])
        return deviations

    @cached_property
    def _separations(self) -> np.ndarray:
        """Between the sensors. One on a sink never deviates, so it stands in for no other."""
        points, responds = self.grid.points[self.board.sensor_nodes], self.board.responsive[self.board.sensor_nodes]
        return cdist(points, points) + np.where(responds[:, None] == responds, 0, sum(self.grid.size))


def _nominal_readings(board: ThermalBoard) -> np.ndarray:
    return board.sensor_probes @ board.nominal.field


def _working_grid(grid: Grid, resolution: int | None) -> Grid:
    """With about `resolution`² nodes in square cells, and no finer than the board's own."""
    if resolution is None:
        return grid
    stretch = np.sqrt(grid.size[0] / grid.size[1])
    columns, rows = np.clip(np.round([resolution * stretch, resolution / stretch]), 2, grid.counts).astype(int).tolist()
    return Grid(grid.size, (columns, rows))
