"""From peak temperatures to margins. A component has failed where its margin is 0 or less."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pimcqr.arrays import Array, convert_like, get_namespace
from pimcqr.study.schema import Component


@dataclass(frozen=True, eq=False)
class Limits:
    """Each is `[components]`, in K. A limit that a component does not have is infinitely far off."""

    hot: np.ndarray
    cold: np.ndarray

    @classmethod
    def of(cls, components: Sequence[Component]) -> "Limits":
        hot = [np.inf if part.limit is None else part.limit for part in components]
        cold = [-np.inf if part.cold_limit is None else part.cold_limit for part in components]
        return cls(np.array(hot), np.array(cold))

    def margins(self, peaks: Array, coldest: Array | None = None) -> Array:
        """Return the distance to the nearer limit, `[..., components]`. It is NaN for a component that has none.

        The limit applies to `peaks`, and the cold limit to `coldest`, which is None if no component has one.
        """
        xp = get_namespace(peaks)
        hot, cold = convert_like(self.hot, peaks), convert_like(self.cold, peaks)
        margins = xp.minimum(hot - peaks, (peaks if coldest is None else coldest) - cold)
        return xp.where(xp.isinf(margins), xp.nan, margins)

    def compute_band_margins(self, peaks: Array, coldest: Array) -> tuple[Array, Array]:
        """Return the least and the greatest margin within an error band.

        `peaks` and `coldest` are `[2, ..., components]`: the band's upper end, and its lower end. Both points are taken
        to move together, so no margin exceeds half of what their difference leaves between the two limits.
        """
        xp = get_namespace(peaks)
        span = xp.minimum(peaks[0] - coldest[0], peaks[1] - coldest[1])
        centred = (convert_like(self.hot - self.cold, peaks) - span) / 2
        return self.margins(peaks[0], coldest[1]), xp.minimum(self.margins(peaks[1], coldest[0]), centred)

    def are_nearer_cold(self, peaks: np.ndarray, coldest: np.ndarray | None = None) -> np.ndarray:
        return (peaks if coldest is None else coldest) - self.cold < self.hot - peaks
