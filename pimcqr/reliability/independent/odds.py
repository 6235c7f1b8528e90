"""Intervals of the log-odds of failure, which keep their digits near both 0 and 1 and never underflow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Odds(NamedTuple):
    """log(P(failed) / P(working)), or the log-likelihood ratio of evidence. `exact` is false for outer bounds."""

    lower: float
    point: float
    upper: float
    exact: bool = True

    def times(self, other: Odds) -> Odds:
        """Bayes' rule, for two that depend on different components."""
        # inf − inf is a corner at which the evidence cannot happen, and such a corner bounds nothing.
        ends = [a + b for a in (self.lower, self.upper) for b in (other.lower, other.upper) if not math.isnan(a + b)]
        return Odds(min(ends), self.point + other.point, max(ends), self.exact and other.exact)


EVEN = Odds(0.0, 0.0, 0.0)


def certain(failed: bool) -> Odds:
    value = math.inf if failed else -math.inf
    return Odds(value, value, value)


def log_odds(failed: float, working: float) -> float:
    if failed == 0 or working == 0:
        return math.inf if failed else -math.inf
    return math.log(failed) - math.log(working)


def probability(odds: float) -> float:
    """The probability for a log-odds. One too small for a float stays above zero, since it is not impossible."""
    # The digits dropped are only the logarithm's rounding, so a table's 0.9944 comes back as 0.9944.
    if odds > 0:
        return round(1 / (1 + math.exp(-odds)), 15)
    return 0.0 if odds == -math.inf else max(float(f"{math.exp(odds) / (1 + math.exp(odds)):.14g}"), math.ulp(0))


def log_chances(odds: Floats) -> tuple[Floats, Floats]:
    """log P(failed) and log P(working)."""
    return -np.logaddexp(0, -odds), -np.logaddexp(0, odds)
