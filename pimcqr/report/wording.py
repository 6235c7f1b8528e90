"""Probabilities as text, with no rows of nines and no certainty that samples cannot give."""

import math

import numpy as np

from pimcqr.reliability.estimates import Chance, Estimate

UNRESOLVED = "unresolved"
BASES = {
    "exact": "from the samples' true temperatures",
    "expected": "from the readings, allowing for what the sensors leave unknown",
    "point": "from the sensors' best estimates",
}
_SMALLEST = 1e-307
_SMALLEST_RATIO, _LARGEST_RATIO = 0.01, 1e5


def number(value: float | None) -> str:
    """Three significant digits, or more where those would round a probability up to 1."""
    if value is None:
        return "undefined"
    if math.isinf(value):
        return "infinite"
    if value == 0:
        return "0"
    if 0 < value < _SMALLEST:
        return f"<{_SMALLEST}"
    if 100 <= abs(value) < 1e5:
        return f"{float(f'{value:.3g}'):,.0f}"
    if 0.9995 <= value < 1 - 1e-9:
        return f"{value:.{1 - math.floor(math.log10(1 - value))}f}"
    if 0.01 <= abs(value) < 100:
        return f"{value:#.3g}".rstrip(".")
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def figure(failure: Chance, name: str) -> str:
    """A failure's `lower`, `point`, `upper`, `exact` or `expected`."""
    return UNRESOLVED if name in failure.unresolved else number(getattr(failure, name))


def failure_point(estimate: Estimate) -> str:
    """The probability of failure; a confidence bound if samples showed only one outcome."""
    failure, working = estimate.failure, estimate.working
    if "point" in failure.unresolved:
        return UNRESOLVED
    if failure.point is None or working.point is None:
        return "no match"
    if failure.point == 0 and failure.point_confidence and failure.point_confidence[1] > 0:
        return "<" + number(failure.point_confidence[1]).lstrip("<")
    if working.point == 0 and failure.point_confidence and working.point_confidence and working.point_confidence[1] > 0:
        return ">" + _either(failure.point_confidence[0], working.point_confidence[1])
    return _either(failure.point, working.point)


def failure_interval(estimate: Estimate) -> str:
    """The failure probability's interval, or `none seen` or `all failed` where that is all it would say."""
    failure, working = estimate.failure, estimate.working
    if "upper" in failure.unresolved:
        return UNRESOLVED
    if "lower" in failure.unresolved:
        return f"[{UNRESOLVED}, {_either(failure.upper, working.lower)}]"
    if failure.upper == 0 and failure.confidence and failure.confidence[1] > 0:
        return "none seen"
    if working.upper == 0 and working.confidence and working.confidence[1] > 0:
        return "all failed"
    return f"[{_either(failure.lower, working.upper)}, {_either(failure.upper, working.lower)}]"


def failure_confidence(estimate: Estimate) -> str:
    """The failure probability's interval widened by sampling error, or nothing for a table."""
    failure, working = estimate.failure.confidence, estimate.working.confidence
    return f"[{_either(failure[0], working[1])}, {_either(failure[1], working[0])}]" if failure and working else ""


def ratio(value: float | None) -> str:
    """One probability over another. An enormous ratio says only that the lower one is negligible."""
    if value is not None and _LARGEST_RATIO <= value < math.inf:
        return f"over {_LARGEST_RATIO:,.0f}"
    if value is not None and 0 < value < _SMALLEST_RATIO:
        return f"under {_SMALLEST_RATIO}"
    return number(value)


def percentage(share: float) -> str:
    """A share that is neither none nor all is never rounded to either."""
    if 0 < share < 0.0095:
        return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}"


def through_the_sensors(seen: Estimate) -> str:
    """The paper's interval."""
    return (
        f"Seen through the sensors, it is {figure(seen.failure, 'point')}, and {failure_interval(seen)} from one end "
        "of their error bars to the other."
    )


def counted(joint: Estimate, samples: str = "samples") -> str:
    """What a joint figure rests on, as a sentence."""
    text = f"It failed in {joint.failures:,} of {joint.samples:,} {samples}"
    if joint.effective_failures is None:
        return f"{text}."
    return (
        f"{text}. They were drawn where failure is likely and then weighted, and tell as much as "
        f"{joint.effective_failures:,.0f} failures of a plain run."
    )


def board_name(board: str, correlated_with: str | None) -> str:
    """A correlated study describes the tested board, and a reader must be able to tell it from the design."""
    return f"as correlated with {correlated_with}" if correlated_with and board == "as described" else board


def _either(failure: float, working: float) -> str:
    if working == 0:
        return "1"
    return f"1-{number(working)}" if working < 1e-3 else number(failure)
