"""Fixed histogram bins for each component's peak temperature, so that batches can be added exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pimcqr.arrays import Array, convert_like, get_namespace, to_numpy
from pimcqr.errors import RunError

_BINS = 1000
SPREADS = 8
# Even a component at constant power has peaks that move with the sensors' noise and with λσ.
_LEAST_SPREAD = 0.0625


@dataclass(frozen=True, eq=False)
class PeakBins:
    """For each component, `count` bins of `width` K from `start`, with one below them and one above."""

    start: NDArray[np.float64]
    width: NDArray[np.float64]
    count: int = _BINS

    @classmethod
    def around(cls, centre: ArrayLike, spread: ArrayLike) -> PeakBins:
        """Bins over eight spreads (standard deviations, in K) either side of each centre."""
        middle, scale = np.broadcast_arrays(np.asarray(centre, np.float64), np.asarray(spread, np.float64))
        if middle.ndim != 1:
            raise ValueError(f"expected one centre for each component, not shape {middle.shape}")
        if not (np.isfinite(middle).all() and np.isfinite(scale).all()):
            raise RunError("The reconstructed peaks are not finite, so nothing was counted. Train the model again.")
        reach = SPREADS * np.maximum(scale, _LEAST_SPREAD)
        return cls(middle - reach, 2 * reach / _BINS)

    def edges(self, component: int) -> NDArray[np.float64]:
        """The `count + 1` edges of one component's regular bins, in K."""
        return self.start[component] + self.width[component] * np.arange(self.count + 1)

    def histogram(self, peaks: Array, weights: NDArray[np.float64] | None = None) -> np.ndarray:
        """Count peaks `[n, C]` into `[C, count + 2]`, or add their `weights` `[n, k]` into `[C, count + 2, k]`.

        The first and last bins hold the peaks outside the regular ones.
        """
        xp, components, columns = get_namespace(peaks), len(self.start), self.count + 2
        positions = xp.floor((peaks - convert_like(self.start, peaks)) / convert_like(self.width, peaks)) + 1
        indices = xp.asarray(xp.clip(positions, 0, columns - 1), dtype=xp.int64)
        flat = (indices + columns * xp.arange(components, device=peaks.device)).reshape(-1)
        if weights is None:
            counts = to_numpy(xp.bincount(flat, minlength=components * columns))
            return counts.astype(np.int64).reshape(components, columns)
        repeated = xp.repeat(convert_like(weights.T, peaks), components, axis=1)
        sums = [to_numpy(xp.bincount(flat, row, minlength=components * columns)) for row in repeated]
        return np.stack(sums, axis=1).reshape(components, columns, -1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PeakBins):
            return NotImplemented
        same_places = np.array_equal(self.start, other.start) and np.array_equal(self.width, other.width)
        return same_places and self.count == other.count
