"""Which figure is quoted: the one set of counts on which the headline and every analysis rest."""

from dataclasses import replace
from typing import Literal

import numpy as np

from pimcqr.reliability.estimates import Chance, Estimate
from pimcqr.reliability.tally import EXACT, Tally, distinct

Figure = Literal["exact", "expected", "point"]


def quoted_figure(tally: Tally) -> Figure:
    """The solver's for simulated samples, and `expected` for a log's rows, of which format 1 kept only the `point`."""
    if tally.has_exact:
        return "exact"
    return "expected" if len(tally.drawn) else "point"


def quoted_counts(tally: Tally) -> Tally:
    """The same samples with the quoted figure in every layer, so that any analysis of its `point` is of that figure."""
    figure, no_draws = quoted_figure(tally), tally.drawn[:0]
    if figure == "point":
        return tally
    if figure == "exact":
        layers = [EXACT] * 4
        patterns, weights = distinct([tally.patterns[:, layers]], [tally.weights])
        spread = tally.histograms[layers], tally.least[layers], tally.greatest[layers]
    else:
        draws = tally.drawn_weights.sum() / tally.samples
        patterns, weights = tally.drawn.repeat(3, axis=1), tally.drawn_weights / draws
        spread = tally.histograms, tally.least, tally.greatest
        tally = replace(tally, coldest_histogram=tally.coldest_histogram / draws)
        if tally.drawn_histogram.size:
            least, greatest = tally.drawn_range
            spread = np.array([tally.drawn_histogram / draws] * 3), np.array([least] * 3), np.array([greatest] * 3)
    histograms, least, greatest = spread
    return replace(
        tally, patterns=patterns, weights=weights, histograms=histograms, least=least, greatest=greatest, drawn=no_draws
    )


def with_interval(quoted: Estimate, seen: Estimate) -> Estimate:
    """The quoted figure as the point, in the interval that the sensors give, which is widened to hold it."""
    return replace(
        quoted,
        working=_with_interval(quoted.working, seen.working),
        failure=_with_interval(quoted.failure, seen.failure),
        bounds=seen.bounds,
    )


def _with_interval(quoted: Chance, seen: Chance) -> Chance:
    unresolved = tuple(name for name in seen.unresolved if name != "point")
    if "point" in quoted.unresolved:
        unresolved += ("point",)
    found = replace(seen, point=quoted.point, point_confidence=quoted.point_confidence, unresolved=unresolved)
    if quoted.point is None or not seen.confidence or not quoted.confidence:
        return found
    confidence = min(seen.confidence[0], quoted.confidence[0]), max(seen.confidence[1], quoted.confidence[1])
    return replace(
        found, lower=min(seen.lower, quoted.point), upper=max(seen.upper, quoted.point), confidence=confidence
    )
