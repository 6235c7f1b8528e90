"""The temperatures of a batch of Monte Carlo samples, and the interface of whatever evaluates them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from pimcqr.arrays import Array, convert_like
from pimcqr.reliability.bins import SPREADS, PeakBins
from pimcqr.reliability.limits import Limits
from pimcqr.reliability.tally import Tally
from pimcqr.study import Study
from pimcqr.uncertainty.sampling import BLOCK

GPU_BATCH_SIZE = 20 * BLOCK  # samples, so that the arithmetic outweighs the kernel launches


@dataclass(frozen=True, eq=False)
class SampleBatch:
    """Temperatures in K of all the components, on any device.

    Each array of temperatures has a first axis for the peaks and then, with cold limits, the coldest points.
    """

    first_sample: int  # the index of row 0 in the run
    layers: Sequence[Array]  # hot, point, cool and, for simulated samples, exact. Each is [1 or 2, n, components].
    drawn: Array  # [1 or 2, n, draws, components]: from each sample's posterior
    weights: np.ndarray | None = None  # [n], with importance sampling
    batches: np.ndarray | None = None  # [n]: equal for rows of a log that are not independent


class Counter(ABC):
    """Evaluates a run's samples, at most `batch_size` at a time, and counts them into histograms with these `bins`."""

    study: Study
    bins: PeakBins
    batch_size = BLOCK

    @abstractmethod
    def evaluate_samples(self, start: int, stop: int) -> SampleBatch:
        """Return a batch that includes the samples from `start` up to `stop`."""

    def count(self, start: int, stop: int) -> Tally:
        """Count the samples from `start` up to `stop` as one batch."""
        return self._count_batch(self.evaluate_samples(start, stop), start, stop)

    def count_spans(self, boundaries: Sequence[int]) -> Iterator[Tally]:
        """Yield a tally for the samples between each two successive `boundaries`. No span may cross a batch's end."""
        for _, group in groupby(pairwise(boundaries), key=lambda span: span[0] // self.batch_size):
            spans = list(group)
            batch = self.evaluate_samples(spans[0][0], spans[-1][1])
            yield from (self._count_batch(batch, *span) for span in spans)

    def _count_batch(self, batch: SampleBatch, start: int, stop: int) -> Tally:
        rows = slice(start - batch.first_sample, stop - batch.first_sample)
        columns = convert_like(np.array(self.study.limited_indices), batch.drawn)
        layers = [layer[:, rows][..., columns] for layer in batch.layers]
        drawn, limits = batch.drawn[:, rows][..., columns], Limits.of(self.study.limited)
        has_coldest = self.study.has_cold_limits
        return Tally.of(
            [component.name for component in self.study.limited],
            limits.hot,
            self.bins,
            **{name: layer[0] for name, layer in zip(("hot", "point", "cool", "exact"), layers, strict=False)},
            weights=None if batch.weights is None else batch.weights[rows],
            batches=None if batch.batches is None else batch.batches[rows],
            drawn=drawn[0],
            cold_limits=limits.cold,
            coldest=[layer[1] for layer in layers] if has_coldest else None,
            drawn_coldest=drawn[1] if has_coldest else None,
        )


def get_bands(study: Study) -> np.ndarray:
    """Return λ for every component, and 0 for one that cannot fail."""
    bands = np.zeros(len(study.components))
    bands[study.limited_indices] = study.bands
    return bands


def get_block_indices(start: int, stop: int) -> range:
    """Return the indices of the blocks that hold the samples from `start` up to `stop`."""
    return range(start // BLOCK, (stop - 1) // BLOCK + 1)


def choose_bins(study: Study, means: np.ndarray, sds: np.ndarray, decimals: int | None) -> PeakBins:
    """Return bins that cover the peaks and any coldest points, whose `means` and `sds` are `[1 or 2, components]`.

    The centres are rounded to `decimals`, and the spreads to two digits, so that every processor makes the same bins.
    """
    centres, spreads = means.mean(axis=0), sds.max(axis=0) + np.ptp(means, axis=0) / (2 * SPREADS)
    centres = centres if decimals is None else centres.round(decimals)
    rounded_spreads = np.array([float(f"{spread:.2g}") for spread in spreads])
    return PeakBins.around(centres[study.limited_indices], rounded_spreads[study.limited_indices])
