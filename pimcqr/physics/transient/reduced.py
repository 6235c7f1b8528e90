"""The reduced model in time: from a batch of draws to each component's peak through its settled cycle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pimcqr.arrays import Array, convert_like, get_namespace, is_on_gpu, to_float32, to_float64
from pimcqr.physics.board import ThermalBoard
from pimcqr.physics.cold_points import get_cold_limited_indices
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.model import FieldBasis
from pimcqr.physics.transient.history import Extremes
from pimcqr.physics.transient.modal import settled
from pimcqr.physics.transient.projection import ProjectedNetwork, Single
from pimcqr.physics.transient.schedule import Schedule
from pimcqr.physics.transient.timeline import Timeline

# times × draws × rank in one chunk: on a CPU it stays in the cache, and on a GPU it outweighs the kernel launches.
_CPU_CHUNK_SIZE, _GPU_CHUNK_SIZE = 250_000, 30_000_000


class CycleChunk(NamedTuple):
    """The periodic steady states of some draws. Each array is `[times, n, ...]`."""

    coordinates: Array  # of `network.fields`
    peaks: Array
    coldest: Array  # each component's coldest point, as `cold_points` defines it


@dataclass(frozen=True, eq=False)
class ReducedCycle:
    network: ProjectedNetwork
    timeline: Timeline
    times: np.ndarray  # s, rising to the period. They include `needed_times`.
    candidates: FieldBasis  # each component's peak, if each of a few nodes were the hottest beneath it
    cold_indices: list[int]  # of the components with a cold limit, whose coldest point is the least candidate
    bounds: list[int]  # where each component's candidates start, and where the last end
    resistances: Lookup  # of the junctions that have no node

    @classmethod
    def of(
        cls,
        board: ThermalBoard,
        network: ProjectedNetwork,
        timeline: Timeline,
        times: np.ndarray,
        nodes: list[np.ndarray],
    ) -> "ReducedCycle":
        """`nodes` are those that can be the hottest beneath each component, or its coldest point."""
        counts, rises = [len(own) for own in nodes], network.fields.through(board.rise_probes)
        peaks = network.fields.at(np.concatenate(nodes)) + rises.at(np.arange(len(nodes)).repeat(counts))
        candidates = FieldBasis(peaks.offset.astype(Single), peaks.basis.astype(Single))
        cold_indices, bounds = get_cold_limited_indices(board), np.cumsum([0, *counts]).tolist()
        return cls(network, timeline, times, candidates, cold_indices, bounds, board.plain_resistances)

    def extremes(self, powers: Array, values: Array) -> Extremes:
        """Each `[n, components]`, from the table's powers `[n, components]` and the values `[n, variables]`."""
        xp, times, chunks = get_namespace(powers), convert_like(self.times, powers), []
        for _, peaks, coldest in self.cycles(powers, values):
            temperatures = to_float64(xp.max(peaks, axis=0)), to_float64(xp.min(coldest, axis=0))
            chunks.append(xp.stack([*temperatures, times[xp.argmax(peaks, axis=0)], times[xp.argmin(coldest, axis=0)]]))
        return Extremes(*xp.concat(chunks, axis=1))

    def cycles(self, powers: Array, values: Array) -> Iterator[CycleChunk]:
        """Yield the periodic steady state of each draw of `powers` and `values`, a chunk of draws at a time."""
        xp, chunk_size = get_namespace(powers), _GPU_CHUNK_SIZE if is_on_gpu(powers) else _CPU_CHUNK_SIZE
        draw_count = max(chunk_size // (len(self.times) * self.network.rank), 1)
        scales, fixed_powers, shifts = (convert_like(array, powers) for array in self._drive)
        for start in range(0, len(powers), draw_count):
            power_series = to_float32(powers[start : start + draw_count]) * scales + fixed_powers
            value_series = values[start : start + draw_count] + shifts
            terms = self.network.terms(power_series, value_series, self._weights)
            x = settled(self.network, terms, self._durations)
            coordinates = xp.concat([terms.held, x], axis=2) if terms.held.shape[2] else x
            peaks, coldest = self._compute_spatial_extremes(coordinates)
            if self.resistances.varies or self.resistances.fixed.any():
                rises = to_float32(power_series * self.resistances(value_series))
                peaks, coldest = peaks + rises, coldest + rises
            yield CycleChunk(coordinates, peaks, coldest)

    def _compute_spatial_extremes(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the peaks and the coldest points `[times, n, components]`, without the plain rises."""
        xp, (time_count, draw_count, rank) = get_namespace(coordinates), coordinates.shape
        columns = self.candidates.compute_columns(coordinates.reshape(-1, rank))
        groups = [columns[start:stop] for start, stop in pairwise(self.bounds)]
        maxima = [xp.max(group, axis=0) for group in groups]
        minima = [xp.min(group, axis=0) if i in self.cold_indices else maxima[i] for i, group in enumerate(groups)]
        peaks, coldest = (xp.stack(rows).T.reshape(time_count, draw_count, -1) for rows in (maxima, minima))
        return peaks, coldest

    @cached_property
    def _drive(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Timeline`'s scales, given powers and shifts of the values, each `[times, 1, ...]`."""
        timeline, pieces = self.timeline, self.timeline.mean.pieces_at(self.times)
        shifts = timeline.mean.values_at(pieces, self.times) - timeline.declared
        return (
            timeline.scales[pieces, None].astype(Single),
            timeline.given[pieces, None].astype(Single),
            shifts[:, None],
        )

    @cached_property
    def _durations(self) -> np.ndarray:
        return np.diff(self.times, prepend=0)

    @cached_property
    def _weights(self) -> np.ndarray | None:
        """Each time's share of the cycle, if any conductance changes in it."""
        if not self.network.varies_with(self.timeline.mean.varying):
            return None
        return (self._durations + np.roll(self._durations, -1)) / (2 * self.times[-1])


def needed_times(schedule: Schedule) -> np.ndarray:
    """The end of each piece, and the instant after each jump."""
    return np.sort(np.append(schedule.times[1:], schedule.times[:-1][schedule.jumps] + schedule.instant))
