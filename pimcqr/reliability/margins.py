"""Each component's peak temperatures, and the limit that it would need. All in K."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pimcqr.errors import InputError
from pimcqr.reliability.sampling import CONFIDENCE, bounds, is_resolved
from pimcqr.reliability.tally import COOL, EXACT, HOT, POINT, Tally


class Temperatures(NamedTuple):
    """On T − λσ, T and T + λσ. In counts of the quoted figure alone, they are all that figure's."""

    lower: float
    point: float
    upper: float


@dataclass(frozen=True)
class Margin:
    """Quantiles are rounded outwards to a bin's edge, by at most `resolution`. None means too few samples to tell."""

    name: str
    limit: float | None
    reliability: float
    median: Temperatures
    greatest: Temperatures
    needed: Temperatures | None  # the limit under which that share of the samples stays
    assured: float | None  # a limit that gives the reliability with 95% confidence
    margin: float | None  # limit − needed.upper, or cold_needed.lower − cold_limit if that is less
    resolution: float
    cold_limit: float | None = None
    cold_needed: Temperatures | None = None  # the cold limit above which that share stays
    cold_assured: float | None = None


@dataclass(frozen=True, eq=False)
class Histogram:
    """Samples per bin, by weight, for the peaks of T − λσ, T, T + λσ, the exact solver, and the quoted figure.

    The first and last bins stretch to the most extreme peak, so their width differs, and none is left out.
    """

    name: str
    limit: float | None
    edges: NDArray[np.float64]
    lower: np.ndarray
    point: np.ndarray
    upper: np.ndarray
    exact: np.ndarray | None
    quoted: np.ndarray
    cold_limit: float | None
    coldest: np.ndarray | None = None  # the quoted figure's coldest points, if any component has a cold limit


def histogram(tally: Tally, quoted: Tally, name: str) -> Histogram:
    index = tally.names.index(name)
    edges, width = tally.bins.edges(index), tally.bins.width[index]
    first = min(tally.least[:, index].min(), quoted.least[POINT, index], edges[0] - width)
    last = max(tally.greatest[:, index].max(), quoted.greatest[POINT, index], edges[-1] + width)
    layers, own = tally.histograms[:, index].copy(), quoted.histograms[POINT, index].copy()
    coldest = quoted.coldest_histogram[index].copy() if tally.coldest_histogram.size else None
    if coldest is not None:
        first = min(first, tally.coldest_range[0, index])
    if tally.is_weighted:
        scale = tally.samples / own[:, 1].sum()
        layers, own = layers[..., 1] * scale, own[:, 1] * scale
        if coldest is not None:
            coldest = coldest[:, 1] * scale
    exact = layers[EXACT] if tally.has_exact else None
    limit, cold_limit = tally.limits_of(index)
    edges = np.concatenate([[first], edges, [last]])
    return Histogram(name, limit, edges, layers[COOL], layers[POINT], layers[HOT], exact, own, cold_limit, coldest)


def samples_needed(reliability: float) -> tuple[int, int]:
    """How many samples it takes to estimate a limit for this reliability, and to assure one."""
    estimate = math.ceil(1 / (1 - Decimal(str(reliability))))
    return estimate, math.ceil(math.log(1 - CONFIDENCE) / math.log(reliability))


def margins(tally: Tally, reliability: float) -> list[Margin]:
    """Every component, the least margin first."""
    if not 0 < reliability < 1:
        raise InputError(f"The reliability is {reliability}, but must lie between 0 and 1, such as 0.999.")
    rows = [_margin(tally, index, reliability) for index in range(len(tally.names))]
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


class _Tail(NamedTuple):
    median: Temperatures
    needed: Temperatures | None
    assured: float | None
    resolution: float


def _margin(tally: Tally, index: int, reliability: float) -> tuple[float, Margin]:
    """With a margin to sort by, which goes by the most extreme peak where too few samples give a quantile."""
    layers = [COOL, POINT, HOT]
    limit, cold_limit = tally.limits_of(index)
    sums = tally.sums(tally.histograms[layers, index])
    edges = np.concatenate([[-np.inf], tally.bins.edges(index), [np.inf]])
    least, greatest = tally.least[layers, index], tally.greatest[layers, index]
    hot = _upper_tail(sums, edges, least, greatest, reliability, tally.is_weighted)
    hottest, is_known, rooms = Temperatures(*greatest.tolist()), True, []
    row = Margin(
        tally.names[index], limit, reliability, hot.median, hottest, hot.needed, hot.assured, None, hot.resolution
    )
    if limit is not None:
        rooms.append(limit - (hot.needed or hottest).upper)
        is_known = hot.needed is not None
    if cold_limit is not None:
        if tally.coldest_histogram.size:
            sums = tally.sums(np.array([tally.coldest_histogram[index]] * len(layers)))
            least, greatest = tally.coldest_range[:, [index] * len(layers)]
        # The lower tail is the upper one of the temperatures' negatives.
        cold = _upper_tail(
            sums[::-1, ::-1], -edges[::-1], -greatest[::-1], -least[::-1], reliability, tally.is_weighted
        )
        needed = cold.needed and Temperatures(-cold.needed.upper, -cold.needed.point, -cold.needed.lower)
        rooms.append((needed.lower if needed else float(least[0])) - cold_limit)
        is_known = is_known and needed is not None
        assured = None if cold.assured is None else -cold.assured
        resolution = max(hot.resolution, cold.resolution)
        row = replace(row, cold_limit=cold_limit, cold_needed=needed, cold_assured=assured, resolution=resolution)
    return min(rooms), replace(row, margin=min(rooms) if is_known else None)


def _upper_tail(
    sums: np.ndarray, edges: np.ndarray, least: np.ndarray, greatest: np.ndarray, reliability: float, is_weighted: bool
) -> _Tail:
    """`sums` is `[layer, bin, 3]`, with the layers in rising order."""
    below, above = sums.cumsum(axis=1), np.zeros_like(sums)
    above[:, :-1] = sums[:, :0:-1].cumsum(axis=1)[:, ::-1]  # added from the top, so that a rare tail keeps its digits
    tops = np.minimum(edges[1:], np.nextafter(greatest, np.inf)[:, None])

    def exceeded_by(weight: float) -> tuple[Temperatures, float]:
        """Temperatures that at most this weight of samples reaches, and by how much they may be too high."""
        places = (above[..., 1] <= weight).argmax(axis=1)
        found = tops[range(3), places]
        return Temperatures(*found.tolist()), float((found - np.maximum(edges[places], least)).max())

    total = below[0, -1, 1]
    allowed = float(Decimal(total) * (1 - Decimal(str(reliability))))
    median, resolution = exceeded_by(total / 2)
    occupied, needed = np.flatnonzero(sums[-1, :, 0]), None
    # Either a typical sample may lie beyond the quantile, or enough light ones do.
    is_supported = allowed >= (below[0, -1, 2] / total if is_weighted else 1)
    if is_weighted and not is_supported:
        tails = above[range(3), (above[..., 1] <= allowed).argmax(axis=1)]
        is_supported = all(is_resolved(np.stack([tail, below[0, -1] - tail])) for tail in tails)
    if is_supported:
        needed, step = exceeded_by(allowed)
        resolution = max(resolution, step)
    for candidate in occupied[above[-1, occupied, 1] <= allowed]:
        if bounds(np.stack([above[-1, candidate], below[-1, candidate]]), 1 - CONFIDENCE)[1] <= 1 - reliability:
            return _Tail(median, needed, float(tops[-1, candidate]), resolution)
    return _Tail(median, needed, None, resolution)
