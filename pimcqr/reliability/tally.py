"""What is kept of samples, simulated or measured: which components failed together, and histograms of the peaks."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pimcqr.arrays import Array, convert_like, get_namespace, to_float64, to_numpy
from pimcqr.errors import InputError, RunError
from pimcqr.reliability.bins import PeakBins
from pimcqr.reliability.limits import Limits
from pimcqr.reliability.sampling import Sums, split, sums_of
from pimcqr.reliability.states import States, propagate
from pimcqr.study.system import System

# The layers: peaks of T + λσ, T, T − λσ, and the solver's. In the patterns, `HOT` has the least margin anywhere in
# that band and `COOL` the greatest, which is the same thing unless there is a cold limit.
HOT, POINT, COOL, EXACT = range(4)

_ARRAYS = ("limits", "patterns", "weights", "histograms", "least", "greatest")
_FORMATS = {1: _ARRAYS, 2: (*_ARRAYS, "batches", "batch_weights", "drawn", "drawn_weights")}
_FORMATS[3] = (*_FORMATS[2], "cold_limits", "drawn_histogram", "drawn_range")
_FORMATS[4] = (*_FORMATS[3], "coldest_histogram", "coldest_range")
_ROUNDING = 1e-3  # K; single precision resolves 3e-5 K at room temperature
_CHUNK = 2**24  # node states unpacked at a time


@dataclass(frozen=True, eq=False, repr=False)
class Tally:
    """A summary of samples that adds, and that any system of these components can be judged on.

    `weights` and `histograms` are whole counts if no weights were given, and otherwise have a last axis of `Sums`.
    """

    names: tuple[str, ...]
    limits: NDArray[np.float64]
    bins: PeakBins
    patterns: NDArray[np.uint8]  # [distinct, layer, byte], sorted; a set bit is a failed component
    weights: np.ndarray  # [distinct], of the samples that had each pattern
    histograms: np.ndarray  # [layer, component, bin]
    least: NDArray[np.float64]  # [layer, component], the extreme peaks
    greatest: NDArray[np.float64]
    batches: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    batch_weights: Sums = field(default_factory=lambda: np.zeros((0, 3)))
    # The patterns of true peaks that the samples' readings leave possible, `[distinct, 1, byte]`, and their weights.
    drawn: NDArray[np.uint8] = field(default_factory=lambda: np.zeros((0, 1, 0), np.uint8))
    drawn_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    cold_limits: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))  # empty if there are none
    # With no exact peaks: the drawn ones' `[component, bin]`, and their least and greatest, `[2, component]`.
    drawn_histogram: np.ndarray = field(default_factory=lambda: np.zeros(0))
    drawn_range: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    # If there are cold limits: the same for the quoted figure's coldest points.
    coldest_histogram: np.ndarray = field(default_factory=lambda: np.zeros(0))
    coldest_range: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        limits: ArrayLike,
        bins: PeakBins,
        *,
        hot: Array,
        point: Array,
        cool: Array,
        exact: Array | None = None,
        weights: ArrayLike | None = None,
        batches: ArrayLike | None = None,
        drawn: Array | None = None,
        cold_limits: ArrayLike = -np.inf,
        coldest: Sequence[Array] | None = None,
        drawn_coldest: Array | None = None,
    ) -> Tally:
        """Count peaks `[n, C]`, in K, on their own device. A component works where its margin is above 0.

        Only the ratios of `weights` `[n]` matter. Samples with the same number in `batches` `[n]`, here or in a
        tally that is merged with this one, tell no more than one sample would. `drawn` `[n, draws, C]` are draws
        from each sample's posterior. The cold limits apply to `coldest`, which has the coldest points of each layer
        in the order of the arguments, and to `drawn_coldest`. Without those they apply to the peaks.
        """
        limit = np.array(limits, np.float64)
        peaks = _stack_layers([hot, point, cool] if exact is None else [hot, point, cool, exact], names)
        if not limit.shape == bins.start.shape == (len(names),):
            raise ValueError(f"expected a limit and bins for each of {len(names)} components")
        minima = peaks if coldest is None else _stack_layers(coldest, names)
        sums = np.ones((peaks.shape[1], 3)) if weights is None else sums_of(np.asarray(weights, float))
        if len(sums) != peaks.shape[1] or not (np.isfinite(sums) & (sums >= 0)).all():
            raise ValueError("expected a finite weight for each sample, and none negative")
        bin_weights = None if weights is None else sums
        both = Limits(limit, np.broadcast_to(np.array(cold_limits, np.float64), limit.shape).copy())
        margins, ends = both.margins(peaks, minima), slice(HOT, COOL + 1, COOL - HOT)
        margins[HOT], greatest_margins = both.compute_band_margins(peaks[ends], minima[ends])
        margins[COOL] = get_namespace(peaks).maximum(greatest_margins, margins[POINT])
        packed = _pack_failures(margins).transpose(1, 0, 2)
        tally = cls(
            tuple(names),
            limit,
            bins,
            *distinct([packed], [np.ones(len(packed), np.int64) if weights is None else sums]),
            np.stack([bins.histogram(layer, bin_weights) for layer in peaks]),
            *_compute_range(peaks),
            *(() if batches is None else distinct([np.asarray(batches, np.int64)], [sums])),
        )
        if np.isfinite(both.cold).any():
            tally = replace(tally, cold_limits=both.cold)
        quoted_minima, quoted_weights = minima[POINT if exact is None else EXACT], bin_weights
        if drawn is not None and all(drawn.shape):
            possible = _pack_failures(both.margins(drawn, drawn_coldest)).reshape(-1, 1, packed.shape[2])
            each = np.repeat(sums[:, 1] if weights is None else sums, drawn.shape[1], axis=0)
            patterns, totals = distinct([possible], [each])
            tally = replace(tally, drawn=patterns, drawn_weights=totals)
            if exact is None:
                every = drawn.reshape(-1, len(names))
                tally = replace(tally, drawn_histogram=bins.histogram(every), drawn_range=_compute_range(every))
                quoted_minima = every if drawn_coldest is None else drawn_coldest.reshape(every.shape)
                quoted_weights = None
        if coldest is None:
            return tally
        histogram = bins.histogram(quoted_minima, quoted_weights)
        return replace(tally, coldest_histogram=histogram, coldest_range=_compute_range(quoted_minima))

    @classmethod
    def merge(cls, parts: Iterable[Tally]) -> Tally:
        """The tally of all the parts' samples. Their order and grouping change only the rounding of weights."""
        tallies = list(parts)
        first, *_ = tallies
        kinds = [(t.names, t.bins, [*t.limits, *t.cold_limits], t.histograms.shape, t.drawn.shape[1:]) for t in tallies]
        if any(kind != kinds[0] for kind in kinds):
            raise ValueError("tallies with different components, limits, bins, layers or weighting cannot be merged")
        merged = cls(
            first.names,
            first.limits,
            first.bins,
            *distinct([t.patterns for t in tallies], [t.weights for t in tallies]),
            np.sum([t.histograms for t in tallies], axis=0),
            np.min([t.least for t in tallies], axis=0),
            np.max([t.greatest for t in tallies], axis=0),
            *distinct([t.batches for t in tallies], [t.batch_weights for t in tallies]),
            *distinct([t.drawn for t in tallies], [t.drawn_weights for t in tallies]),
            first.cold_limits,
        )
        if all(t.drawn_histogram.size for t in tallies):
            histogram, ends = _added([t.drawn_histogram for t in tallies], [t.drawn_range for t in tallies])
            merged = replace(merged, drawn_histogram=histogram, drawn_range=ends)
        if first.coldest_histogram.size:
            histogram, ends = _added([t.coldest_histogram for t in tallies], [t.coldest_range for t in tallies])
            merged = replace(merged, coldest_histogram=histogram, coldest_range=ends)
        return merged

    def rounded(self) -> Tally:
        """Without the weights' last digits, which depend on how the samples were shared out among actors."""
        if not self.is_weighted:
            return self

        def rounded(sums: Sums) -> Sums:
            fractions, exponents = np.frexp(sums)
            return np.where([False, True, True], np.ldexp(fractions.astype(np.float32), exponents, dtype=float), sums)

        drawn = rounded(self.drawn_weights) if len(self.drawn) else self.drawn_weights
        coldest = rounded(self.coldest_histogram) if self.coldest_histogram.size else self.coldest_histogram
        weights, histograms = rounded(self.weights), rounded(self.histograms)
        return replace(self, weights=weights, histograms=histograms, drawn_weights=drawn, coldest_histogram=coldest)

    @property
    def is_weighted(self) -> bool:
        return self.weights.ndim > 1

    @property
    def has_exact(self) -> bool:
        """Whether the exact solver's peaks were counted too."""
        return self.patterns.shape[1] > EXACT

    def limits_of(self, component: int) -> tuple[float | None, float | None]:
        """Its hot limit and its cold one."""
        hot, cold = self.limits[component], self.cold_limits[component] if len(self.cold_limits) else -np.inf
        return float(hot) if np.isfinite(hot) else None, float(cold) if np.isfinite(cold) else None

    @property
    def samples(self) -> int:
        return round(self.sums(self.weights.sum(axis=0))[0])

    @property
    def effective_samples(self) -> float:
        """Kish's (Σw)² / Σw², over batches. Importance sampling resolves a rare failure far better than this says."""
        _, weight, square = self.sums(self.weights.sum(axis=0)).tolist()
        return weight * (weight / square) if square else 0.0

    def sums(self, counted: np.ndarray) -> Sums:
        """Any part of `weights` or `histograms` as `Sums`, with Σw² inflated for the batches."""
        return (counted if self.is_weighted else counted[..., None]) * np.array([1.0, 1.0, self._inflation])

    @cached_property
    def _inflation(self) -> float:
        """Σw² with each batch as one sample, over Σw² with all apart: the batches' size, if they are alike."""
        _, weight, square = self.batch_weights.T
        apart = self.weights[:, 2].sum() if self.is_weighted else self.weights.sum()
        return float(1 + (weight**2 - square).sum() / apart) if apart else 1.0

    def states(self, system: System) -> Iterator[tuple[States, Sums]]:
        """In chunks: whether each node failed, `[layer, pattern]`, and the sums of each pattern's samples."""
        for rows, states in self._unpacked(system, self.patterns):
            yield states, self.sums(self.weights[rows])

    def expected(self, system: System, given: Mapping[str, bool]) -> dict[str, Sums]:
        """Each node's outcomes in the draws that match the evidence. Empty if nothing was drawn."""
        totals: dict[str, Sums] = {}
        if not len(self.drawn):
            return totals
        # A sample's draws together tell no more than the sample does.
        alike = np.array([1, 1, self.sums(self.drawn_weights)[:, 0].sum() / self.samples])
        for rows, states in self._unpacked(system, self.drawn):
            matches = np.all([states[name][0] == is_so for name, is_so in given.items()], axis=0)
            sums = self.sums(self.drawn_weights[rows]) * alike * np.reshape(matches, (-1, 1))
            for name, (failed,) in states.items():
                totals[name] = totals.get(name, 0) + split(failed, sums)
        return totals

    def _unpacked(self, system: System, patterns: np.ndarray) -> Iterator[tuple[slice, States]]:
        if missing := set(system.components) - set(self.names):
            raise InputError(f"system: {min(missing)} was not counted in this run; give it a limit and run again")
        step = max(1, _CHUNK // (patterns.shape[1] * (len(self.names) + len(system.blocks))))
        for rows in (slice(start, start + step) for start in range(0, len(patterns), step)):
            packed = np.ascontiguousarray(patterns[rows].transpose(2, 1, 0))
            failed = {name: (packed[i >> 3] & (128 >> (i & 7))) != 0 for i, name in enumerate(self.names)}
            yield rows, propagate(system, failed)

    def outcomes(self, system: System) -> Sums:
        """`[2, 3]`: the samples in which the system's top fails, by the solver if it was counted, and the others."""
        layer = EXACT if self.has_exact else POINT
        return sum((split(failed[system.top][layer], sums) for failed, sums in self.states(system)), np.zeros((2, 3)))

    def to_bytes(self) -> bytes:
        """An `.npz` archive of plain arrays, in the oldest format that can hold them."""
        version = 2 if self.is_weighted or len(self.batches) or len(self.drawn) else 1
        if len(self.cold_limits) or self.drawn_histogram.size:
            version = 4 if self.coldest_histogram.size else 3
        header = json.dumps({"format": version, "names": self.names, "bins": self.bins.count}).encode()
        arrays = {name: getattr(self, name) for name in _FORMATS[version]}
        arrays |= {"header": np.frombuffer(header, np.uint8), "start": self.bins.start, "width": self.bins.width}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Tally:
        """Read what `to_bytes` wrote, executing nothing from it. Raises `InputError` if it is damaged."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] not in _FORMATS:
                    raise InputError(f"The Monte Carlo counts are in format {header['format']}. Upgrade pimcqr.")
                bins = PeakBins(archive["start"], archive["width"], header["bins"])
                tally = cls(tuple(header["names"]), bins=bins, **{n: archive[n] for n in _FORMATS[header["format"]]})
            tally._check()
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as e:
            raise InputError("The Monte Carlo counts are damaged. Delete them and run the study again.") from e
        return tally

    def _check(self) -> None:
        layers, components = self.least.shape
        if not (
            layers in (3, 4)
            and components == len(self.names)
            and self.patterns.shape == (len(self.weights), layers, -(-components // 8))
            and self.histograms.shape == (layers, components, self.bins.count + 2, *self.weights.shape[1:])
            and (self.sums(self.weights)[:, 0] > 0).all()
            and (self.sums(self.histograms.sum(axis=2))[..., 0] == self.samples).all()
        ):
            raise ValueError("the arrays do not fit together")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tally):
            return NotImplemented
        same_arrays = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _FORMATS[4])
        return same_arrays and (self.names, self.bins) == (other.names, other.bins)


def _stack_layers(layers: Sequence[Array], names: Sequence[str]) -> Array:
    """Return the temperatures as `[layer, n, C]` in double precision, once they are known to be finite and ordered."""
    xp = get_namespace(layers[POINT])
    stacked = xp.stack([to_float64(convert_like(layer, layers[POINT])) for layer in layers])
    if not names or stacked.ndim != 3 or stacked.shape[2] != len(names):
        raise ValueError(f"expected a column of temperatures for each of {len(names)} components")
    is_finite = to_numpy(xp.all(xp.isfinite(stacked), axis=(0, 1)))
    if not is_finite.all():
        raise RunError(
            f"The peak temperature of {names[int(is_finite.argmin())]} is not finite in some samples, so they "
            "cannot be counted. Check the readings, or train the model again with a lower model.learning_rate."
        )
    if xp.any((stacked[HOT] < stacked[POINT] - _ROUNDING) | (stacked[COOL] > stacked[POINT] + _ROUNDING)):
        raise ValueError("peaks must be ordered: cool ≤ point ≤ hot")
    # Every bound downstream relies on this order, so rounding may not break it.
    stacked[HOT] = xp.maximum(stacked[HOT], stacked[POINT])
    stacked[COOL] = xp.minimum(stacked[COOL], stacked[POINT])
    return stacked


def _pack_failures(margins: Array) -> np.ndarray:
    """Return a bit for each of `margins` `[..., C]`, set where the component has failed, packed into bytes."""
    return np.packbits(to_numpy(margins <= 0), axis=-1)


def _compute_range(temperatures: Array) -> np.ndarray:
    """Return the minimum and the maximum of `temperatures` `[..., n, C]` over the samples, as `[2, ..., C]`."""
    xp, (*leading_shape, sample_count, component_count) = get_namespace(temperatures), temperatures.shape
    if not sample_count:
        return np.array([np.full((*leading_shape, component_count), end) for end in (np.inf, -np.inf)])
    return to_numpy(to_float64(xp.stack([xp.min(temperatures, axis=-2), xp.max(temperatures, axis=-2)])))


def _added(histograms: list[np.ndarray], ranges: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    ends = np.vstack(ranges)
    return np.sum(histograms, axis=0), np.array([ends.min(axis=0), ends.max(axis=0)])


def distinct(keys: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `keys` in byte order, each with the sum of its weights."""
    rows, weight = np.ascontiguousarray(np.concatenate(keys)), np.concatenate(weights)
    if not len(rows):
        return rows, weight
    flat = rows.reshape(len(rows), -1).view(np.dtype((np.void, rows[0].nbytes))).ravel()
    order = np.argsort(flat, kind="stable")  # a merge sort, which is quick on parts that are already sorted
    flat = flat[order]
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    return rows[order[starts]], np.add.reduceat(weight[order], starts)
