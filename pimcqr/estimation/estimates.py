"""What a reconstructor gives for a batch of rows, and the band on which failures are counted. All in K."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pimcqr.physics import ThermalBoard

BAND_SDS = 1.96  # at λ = 1, a peak's band is at least this many of its own sds wide on each side


@dataclass(frozen=True, eq=False)
class PeakEstimates:
    """Each array is `[n, components]`, apart from `modes`."""

    peaks: np.ndarray  # the junction, or the hottest node where there is no resistance
    rises: np.ndarray  # the junction's, above that node
    sigma: np.ndarray  # the sd of the error in `peaks`
    modes: np.ndarray  # [n, modes]: the probability of each
    draw: Callable[[int, np.random.Generator], np.ndarray]  # true peaks that the readings leave possible, [n, count, …]
    widens_band: bool

    def band(self, beneath: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """`[3, n, components]`: hot, point and cool. `beneath` has the extreme nodes of T + λσ and of T − λσ."""
        hot, cool = beneath + self.rises
        reach = bands * BAND_SDS * self.sigma if self.widens_band else np.zeros(self.sigma.shape)
        return np.stack([np.maximum(hot, self.peaks + reach), self.peaks, np.minimum(cool, self.peaks - reach)])


class ExtremeSamples(NamedTuple):
    """Each array has a first axis for the peaks and then, if any component has a cold limit, the coldest points."""

    band: np.ndarray  # [1 or 2, 3, n, components]: hot, point and cool
    drawn: np.ndarray  # [1 or 2, n, draws, components]: true temperatures that the readings leave possible

    @classmethod
    def from_estimates(
        cls,
        estimates: Sequence[PeakEstimates],
        board_extremes: Sequence[np.ndarray],
        bands: np.ndarray,
        draw_count: int,
        rng: np.random.Generator,
    ) -> "ExtremeSamples":
        """Build the band from `board_extremes`, as `PeakEstimates.band` takes it, and draw from each of `estimates`."""
        # The same random numbers give the peak and the coldest point of one possible field.
        streams = [rng, *(copy.deepcopy(rng) for _ in estimates[1:])]
        return cls(
            np.array([each.band(nodes, bands) for each, nodes in zip(estimates, board_extremes, strict=True)]),
            np.array([each.draw(draw_count, stream) for each, stream in zip(estimates, streams, strict=True)]),
        )

    @classmethod
    def concatenate(cls, chunks: Iterable["ExtremeSamples"]) -> "ExtremeSamples":
        """Join the rows of `chunks`."""
        band, drawn = zip(*chunks, strict=True)
        return cls(np.concatenate(band, axis=2), np.concatenate(drawn, axis=1))


@dataclass(frozen=True, eq=False)
class FieldEstimates:
    """Fields are `[n, nodes]`."""

    board: ThermalBoard
    temperature: np.ndarray
    sigma: np.ndarray  # the spread of a reading, as in the paper
    _variance: Callable[[], np.ndarray]
    components: PeakEstimates
    coldest: PeakEstimates  # of the coldest points. With no cold limit, it is `components` itself.

    @cached_property
    def field_sigma(self) -> np.ndarray:
        """The sd of the error in `temperature`."""
        return np.sqrt(self._variance())

    def sample_extremes(self, bands: np.ndarray, draw_count: int, rng: np.random.Generator) -> ExtremeSamples:
        """Return the band for each component's λ in `bands`, and `draw_count` draws from each row's posterior."""
        estimates = [self.components] if self.coldest is self.components else [self.components, self.coldest]
        board_extremes = np.empty((2, 2, *self.components.peaks.shape))
        for index, (nodes, band) in enumerate(zip(self.board.component_nodes, bands, strict=True)):
            fields = self.temperature[:, nodes] + np.array([band, -band])[:, None, None] * self.sigma[:, nodes]
            has_cold_limit = self.board.components[index].cold_limit is not None
            hottest = fields.max(axis=2)
            board_extremes[..., index] = hottest, fields.min(axis=2) if has_cold_limit else hottest
        return ExtremeSamples.from_estimates(estimates, list(board_extremes[: len(estimates)]), bands, draw_count, rng)

    def needed_bands(self, peaks: np.ndarray) -> np.ndarray:
        """The least λ at which the band holds each true peak, `[n, components]`."""
        own, field, sigma = self.components, self.temperature, np.maximum(self.sigma, 1e-6)
        needed = np.column_stack(
            [
                np.abs(((field[:, nodes] - beneath[:, None]) / sigma[:, nodes]).max(axis=1))
                for nodes, beneath in zip(self.board.component_nodes, (peaks - own.rises).T, strict=True)
            ]
        )
        if not own.widens_band:
            return needed
        return np.minimum(needed, np.abs(peaks - own.peaks) / (BAND_SDS * own.sigma + 1e-12))
