"""The Monte Carlo stage's fast path: from readings to the components' peaks, with no field kept."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from pimcqr.arrays import Array, convert_like, get_namespace, to_numpy
from pimcqr.estimation.estimates import ExtremeSamples, FieldEstimates
from pimcqr.estimation.posterior import Posterior
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.estimation.surprises.treatment import Treated
from pimcqr.neural.lifted import LiftedNetwork
from pimcqr.neural.precision import has_bfloat16
from pimcqr.physics import FieldBasis
from pimcqr.physics.cold_points import get_cold_limited_indices

_ROUNDING_ALLOWED = 0.01  # of σ, root mean square, from reduced precision
_CELLS_AT_ONCE = 2**15


@dataclass(frozen=True)
class _Patch:
    """One component's nodes."""

    model: FieldBasis
    sigma: np.ndarray  # the linear estimate's
    cells: np.ndarray  # the working-grid cells that reach the component
    weights: np.ndarray  # [nodes, cells]: interpolation weights times that σ

    def compute_maxima(self, coordinates: Array, sides: Array, box: np.ndarray, side_ranges: np.ndarray) -> Array:
        """Return `[3, n]`, from `coordinates` `[n, k]` and the three fields' departures in σ, `sides` `[cells, 3, n]`.

        `box` `[2, k]` bounds the coordinates. `side_ranges` has the greatest |side|, and its greatest range over cells.
        """
        # Between two nodes, σ·side differs by at most |Δσ|·|side| + σ·|Δside|.
        slack = np.ptp(self.sigma) * side_ranges[0] + self.sigma * side_ranges[1]
        nodes = self.model.contenders(box[0], box[1], slack)
        fields = (convert_like(self.weights[nodes], sides) @ sides.reshape(len(sides), -1)).reshape(len(nodes), 3, -1)
        fields += self.model.at(nodes, np.float32).compute_columns(coordinates)[:, None]
        return get_namespace(fields).max(fields, axis=0)

    def negate(self) -> "_Patch":
        """Return the patch whose maxima are minus this one's minima."""
        return replace(self, model=-self.model, weights=-self.weights)


class PeakFinder:
    """Gives the extremes of the reconstructed fields, from the components' nodes alone wherever that is the same."""

    def __init__(
        self, model: Reconstructor, bands: np.ndarray, reduce_precision: bool, reference: Array | None = None
    ) -> None:
        """The extremes are searched for on the device of the array `reference`, or else on NumPy."""
        self._model, self._bands, self._reference = model, bands, np.empty(0) if reference is None else reference
        self._network = model.estimator if isinstance(model.estimator, LiftedNetwork) else None
        self._is_fast = model.estimator.rests_on_physics and not (model.logged or model.treatment.shared)
        self._patches = [self._patch(nodes) for nodes in model.board.component_nodes] if self._is_fast else []
        self._cold_indices = get_cold_limited_indices(model.board)
        self._pair = _fastest_pair(self._network, reduce_precision) if self._network else None

    def __call__(
        self, chunks: Sequence[np.ndarray], draw_count: int, streams: Sequence[np.random.Generator]
    ) -> ExtremeSamples:
        """Return the extremes of all the rows of `chunks` of readings. Each chunk draws from its own of `streams`."""
        used = [chunk[:, self._model.used] for chunk in chunks]
        if not self._is_fast or any(np.isnan(readings).any() for readings in used):
            return ExtremeSamples.concatenate(
                self._sample_fields((fields for _, fields in self._model.predict(chunk)), draw_count, rng)
                for chunk, rng in zip(chunks, streams, strict=True)
            )
        treatments = [self._model.treatment.treat(readings) for readings in used]
        shift, scale, posteriors = self._compute_corrections(used, [treated.posterior for treated in treatments])
        coordinates = np.concatenate([posterior.coordinates for posterior in posteriors], dtype=np.float32)
        extremes = self._compute_extremes(coordinates, shift, scale)
        extremes_by_chunk = np.split(extremes, np.cumsum([len(readings) for readings in used[:-1]], dtype=int), axis=2)
        results = []
        for readings, treated, posterior, board_extremes, rng in zip(
            used, treatments, posteriors, extremes_by_chunk, streams, strict=True
        ):
            plain = replace(treated, posterior=posterior, surprises={})
            estimates = self._model.estimate_extremes(plain, board_extremes[:, 0], np.zeros(len(board_extremes)))
            samples = ExtremeSamples.from_estimates(
                estimates, list(board_extremes[:, 1:]), self._bands, draw_count, rng
            )
            if rows := list(treated.surprises):  # whose causes have fields of their own
                surprising = self._sample_fields(self._surprising_fields(readings, treated), draw_count, rng)
                samples.band[:, :, rows], samples.drawn[:, rows] = surprising
            results.append(samples)
        return ExtremeSamples.concatenate(results)

    def _surprising_fields(self, readings: np.ndarray, treated: Treated) -> Iterator[FieldEstimates]:
        rows = list(treated.surprises)
        for batch in self._model.batches(len(rows)):
            yield self._model.predict_treated(readings[rows[batch]], treated.of_surprising_rows(rows[batch]))

    def _sample_fields(
        self, batches: Iterable[FieldEstimates], draw_count: int, rng: np.random.Generator
    ) -> ExtremeSamples:
        return ExtremeSamples.concatenate(fields.sample_extremes(self._bands, draw_count, rng) for fields in batches)

    def _compute_corrections(
        self, chunks: list[np.ndarray], posteriors: list[Posterior]
    ) -> tuple[Array, Array, list[Posterior]]:
        """Return the network's shift and scale `[cells, n]` for all `chunks`, and each one's refined posterior."""
        row_counts = [len(readings) for readings in chunks]
        if self._network is None:
            scale = convert_like(np.ones((1, sum(row_counts)), np.float32), self._reference)
            return 0 * scale, scale, posteriors
        residuals = np.concatenate([posterior.residuals for posterior in posteriors], dtype=np.float32)
        shift, scale = self._network.shift_and_scale(np.concatenate(chunks), residuals, self._pair)
        arguments = zip(shift.split(row_counts), scale.split(row_counts), posteriors, strict=True)
        shifts, _, refined = zip(*(self._network.applied(*each) for each in arguments), strict=True)
        shift, scale = (convert_like(moment.T.contiguous(), self._reference) for moment in (torch.cat(shifts), scale))
        return shift, scale, list(refined)

    def _compute_extremes(self, coordinates: np.ndarray, shift: Array, scale: Array) -> np.ndarray:
        """Return the extreme nodes of T, T + λσ and T − λσ beneath each component: `[1 or 2, 3, n, components]`."""
        xp, box = get_namespace(shift), np.array([coordinates.min(axis=0), coordinates.max(axis=0)])
        on_device, all_sides, ranges = convert_like(coordinates, shift), [], []
        for patch, band in zip(self._patches, self._bands, strict=True):
            cells, multipliers = convert_like(patch.cells, shift), np.array([[0], [band], [-band]], np.float32)
            sides = shift[cells, None] + scale[cells, None] * convert_like(multipliers, shift)
            least, greatest = xp.min(sides, axis=0), xp.max(sides, axis=0)
            all_sides.append(sides)
            ranges += [xp.max(xp.maximum(greatest, -least)), xp.max(greatest - least)]
        side_ranges = to_numpy(xp.stack(ranges)).reshape(-1, 2)  # in one transfer

        def compute_maxima(index: int, patch: _Patch) -> Array:
            return patch.compute_maxima(on_device, all_sides[index], box, side_ranges[index])

        extremes = [[compute_maxima(index, patch) for index, patch in enumerate(self._patches)]]
        if self._cold_indices:
            extremes.append(extremes[0].copy())
            for index in self._cold_indices:
                extremes[1][index] = -compute_maxima(index, self._patches[index].negate())
        return to_numpy(xp.stack([xp.stack(columns, axis=-1) for columns in extremes]))

    def _patch(self, nodes: np.ndarray) -> _Patch:
        linear = self._model.linear
        cells, weights = np.zeros(1, np.int64), np.ones((len(nodes), 1))
        if self._network is not None:
            upsampling = self._network.upsampling[nodes]
            cells = np.unique(upsampling.indices).astype(np.int64)
            weights = upsampling[:, cells].toarray()
        sigma = linear.sigma[nodes]
        return _Patch(linear.model.at(nodes, np.float32), sigma, cells, (weights * sigma[:, None]).astype(np.float32))


class _Converted(nn.Module):
    """A copy of the pair with channels-last weights, in another precision."""

    def __init__(self, pair: nn.Module, dtype: torch.dtype) -> None:
        super().__init__()
        self.dtype = dtype
        self.pair = copy.deepcopy(pair).to(dtype=dtype, memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        # On a CPU, few enough images at a time for their layers to stay in its cache.
        step = len(image) if image.is_cuda else max(_CELLS_AT_ONCE // image[0, 0].numel(), 1)
        return torch.cat([self.pair(some.to(self.dtype)) for some in image.split(step)])


@torch.no_grad()
def _fastest_pair(network: LiftedNetwork, reduce_precision: bool) -> nn.Module:
    """bfloat16 where the hardware has it and a probe shows that it changes little."""
    exact = _Converted(network.pair, torch.float32)
    if not (reduce_precision and has_bfloat16(network.device)):
        return exact
    reduced = _Converted(network.pair, torch.bfloat16)
    residuals = np.random.default_rng(0).standard_normal((32, len(network.cells)))
    rounding = network.shape(residuals, residuals, reduced) - network.shape(residuals, residuals, exact)
    return reduced if rounding.square().sum(dim=0).mean().sqrt() < _ROUNDING_ALLOWED else exact
