"""One power, condition or parameter, as a rising function of a standard normal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri_exp

from pimcqr.arrays import Array, convert_like, get_namespace, get_special_functions
from pimcqr.study.distributions import Distribution

FARTHEST = 8.3  # standard deviations: no sampler draws beyond this
_LEAST_KEPT = 1e-9  # of a distribution, by its truncation


@dataclass(frozen=True)
class _Family:
    """scipy.stats has these too, but takes a second to import, and a millisecond to make or to call each one."""

    name: str
    location: float
    scale: float
    moments: tuple[float, float]

    def values(self, normals: Array) -> Array:
        xp, special = get_namespace(normals), get_special_functions(normals)
        match self.name:
            case "lognormal":
                return xp.exp(self.location + self.scale * normals)
            case "gumbel":
                return self.location - self.scale * xp.log(-special.log_ndtr(normals))
            case "uniform":
                return self.location + self.scale * special.ndtr(normals)
        return self.location + self.scale * normals

    def normal(self, value: float) -> float:
        """The inverse, for the families that can be truncated."""
        if self.name == "lognormal":
            value = math.log(value) if value > 0 else -math.inf
        reduced = (value - self.location) / self.scale
        return float(ndtri_exp(-math.exp(min(-reduced, 700)))) if self.name == "gumbel" else reduced


class Marginal:
    """Raises `ValueError` if the truncation leaves nothing."""

    def __init__(self, given: Distribution) -> None:
        self._family = _family(given)
        written = np.array(given.values or [given.mean or given.low or 0.0])
        weights = np.array(given.weights or np.ones(len(written)))
        self._order = np.argsort(written, kind="stable")
        self._choices, self._shares = written[self._order], weights[self._order] / weights.sum()
        self._low, self._high = -np.inf, np.inf
        self._below, self._above, self._kept = 0.0, 0.0, 1.0  # the shares that are cut off, and the share that is left
        if given.is_truncated:
            self._truncate(given.truncate_low, given.truncate_high)

    def _truncate(self, low: float | None, high: float | None) -> None:
        self._low = -np.inf if low is None else low
        self._high = np.inf if high is None else high
        if self._family:
            self._below, self._above = ndtr(self._family.normal(self._low)), ndtr(-self._family.normal(self._high))
            self._kept = 1 - self._below - self._above
            is_any_left = self._kept > _LEAST_KEPT
        else:
            is_any_left = self._low <= self._choices[0] <= self._high
        if not is_any_left:
            raise ValueError("truncate_low and truncate_high leave nothing of the distribution; move them apart")

    def __call__(self, normals: Array) -> Array:
        xp, special = get_namespace(normals), get_special_functions(normals)
        if self._family is None:
            indices = select_categories(special.ndtr(normals), self._shares)
            return convert_like(self._choices, normals)[indices]
        if self._kept < 1:
            # Each half is taken from its own end, so that a rare value keeps its digits. Torch's `ndtr` loses them.
            tail = self._kept * xp.exp(special.log_ndtr(-xp.abs(normals)))
            normals = xp.where(normals > 0, -special.ndtri(self._above + tail), special.ndtri(self._below + tail))
        return xp.clip(self._family.values(normals), self._low, self._high)

    def from_written_order(self, normals: Array) -> Array:
        """Normals, still standard, that draw what these would if a list of values were not sorted."""
        return self._reordered(normals, self._shares, np.argsort(self._order))

    def to_written_order(self, normals: Array) -> Array:
        """The inverse."""
        return self._reordered(normals, self._shares[np.argsort(self._order)], self._order)

    def _reordered(self, normals: Array, shares: np.ndarray, order: np.ndarray) -> Array:
        if (np.diff(self._order) > 0).all():
            return normals
        xp, special = get_namespace(normals), get_special_functions(normals)
        levels = xp.clip(special.ndtr(normals), 1e-15, 1 - 1e-15)
        offsets = convert_like(np.cumsum(shares)[order] - np.cumsum(shares[order]), normals)
        return special.ndtri(xp.clip(levels + offsets[select_categories(levels, shares[order])], 1e-15, 1 - 1e-15))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        if self._family and self._kept == 1:
            return self._family.moments
        values, weights = self._choices, self._shares
        if self._family:
            normals = np.linspace(-FARTHEST, FARTHEST, 401)
            values, weights = self(normals), np.exp(-(normals**2) / 2)
        mean = np.average(values, weights=weights)
        return float(mean), float(np.average((values - mean) ** 2, weights=weights))

    def span(self, normals: float = FARTHEST) -> tuple[float, float]:
        """The least and the greatest value within so many standard deviations."""
        values = self(np.array([-normals, normals])) if self._family else self._choices[self._shares > 0]
        return float(values.min()), float(values.max())


def select_categories(levels: Array, probabilities: np.ndarray) -> Array:
    """Return the category index for each uniform level in `levels`, by inverting the cumulative `probabilities`."""
    thresholds = convert_like(np.cumsum(probabilities)[:-1], levels)
    return get_namespace(levels).searchsorted(thresholds, levels, side="right")


def _family(given: Distribution) -> _Family | None:
    """None for a constant or a list of values."""
    mean, sd, low, high = (value or 0.0 for value in (given.mean, given.sd, given.low, given.high))
    match given.distribution:
        case "normal" if sd:
            return _Family("normal", mean, sd, (mean, sd**2))
        case "lognormal" if sd:
            spread = math.sqrt(math.log1p((sd / mean) ** 2))
            return _Family("lognormal", math.log(mean) - spread**2 / 2, spread, (mean, sd**2))
        case "gumbel" if sd:
            scale = sd * math.sqrt(6) / math.pi
            return _Family("gumbel", mean - np.euler_gamma * scale, scale, (mean, sd**2))
        case "uniform" if high > low:
            return _Family("uniform", low, high - low, ((low + high) / 2, (high - low) ** 2 / 12))
    return None
