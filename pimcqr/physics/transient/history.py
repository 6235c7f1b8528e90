"""A board's history by the full solver: its peaks and readings at any time, and its extremes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pimcqr.physics.board import ThermalBoard
from pimcqr.physics.cold_points import compute_coldest
from pimcqr.physics.steady import OperatingPoint, require_cooling
from pimcqr.physics.transient.schedule import Schedule
from pimcqr.physics.transient.settling import SETTLED, Recorded, settled_cycle
from pimcqr.physics.transient.stepping import GAMMA, TOLERANCE, Step, Stepper, between


class Extremes(NamedTuple):
    """Each component's greatest peak and the least of its coldest point, `[..., components]`, in K and in s."""

    hottest: np.ndarray
    coldest: np.ndarray
    hottest_at: np.ndarray
    coldest_at: np.ndarray


@dataclass(frozen=True, eq=False)
class History:
    """Each step has its three `Step.fields`, seen as `[steps, 3, ...]` in K."""

    starts: np.ndarray  # [steps] in s
    lengths: np.ndarray
    peaks: np.ndarray
    coldest: np.ndarray  # each component's coldest point, as `cold_points` defines it
    readings: np.ndarray
    bodies: np.ndarray

    def at(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        """One of its arrays at these times. At a jump it is the value just before."""
        steps = (np.searchsorted(self.starts, times) - 1).clip(0)
        weights = between(((times - self.starts[steps]) / self.lengths[steps]).clip(0, 1))
        return np.einsum("tk,tkc->tc", weights, series[steps])

    def times(self, each_step: int) -> np.ndarray:
        """So many in each step, and the end."""
        within = self.starts[:, None] + self.lengths[:, None] * np.arange(each_step) / each_step
        return np.append(within, self.starts[-1] + self.lengths[-1])

    @cached_property
    def extremes(self) -> Extremes:
        return self.find_extremes(self.peaks, self.coldest)

    def find_extremes(self, hot_series: np.ndarray, cold_series: np.ndarray) -> Extremes:
        """Return the maxima of `hot_series` and the minima of `cold_series`, which are two of its arrays."""
        (hottest, hottest_at), (negated, coldest_at) = self._find_maxima(hot_series), self._find_maxima(-cold_series)
        return Extremes(hottest, -negated, hottest_at, coldest_at)

    def _find_maxima(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's maximum and its time, from each step's ends and the vertex of its parabola."""
        first, middle, last = series.transpose(1, 0, 2)
        # At a share s of the step, the parabola is first + slope·s + bend·s².
        bend = (last - first - (middle - first) / GAMMA) / (1 - GAMMA)
        slope = last - first - bend
        turn = np.divide(-slope, 2 * bend, out=np.zeros_like(bend), where=bend != 0).clip(0, 1)
        shares = np.array([turn, np.zeros_like(turn), np.ones_like(turn)])
        values = (first + shares * (slope + shares * bend)).reshape(-1, turn.shape[1])
        # A step ends where the next starts, or rounding could put the end of a burst after it.
        starts, ends = self.starts[:, None], self.times(1)[1:, None]
        times = ((1 - shares) * starts + shares * ends).reshape(values.shape)
        rows, columns = values.argmax(axis=0), np.arange(turn.shape[1])
        return values[rows, columns], times[rows, columns]


def history(
    board: ThermalBoard,
    schedule: Schedule,
    start: float | None = None,
    tolerance: float = TOLERANCE,
) -> History:
    """The settled cycle, or one pass from a uniform `start` in K, before which nothing had any power."""
    before = schedule.powers[-1] if start is None else np.zeros(len(board.components))
    return follow(board, schedule, partial(_history, board, schedule, before), start, tolerance)


def follow(
    board: ThermalBoard,
    schedule: Schedule,
    record: Callable[[Iterator[Step]], Recorded],
    start: float | None = None,
    tolerance: float = TOLERANCE,
    within: float = SETTLED,
) -> Recorded:
    """What `record` makes of the steps of the settled cycle, or of one pass from `start`."""
    mean = mean_state(board, schedule)
    require_cooling(mean.balance)
    stepper = Stepper(board.network, board.capacities(mean.values), schedule, tolerance)
    if start is None:
        return settled_cycle(stepper, mean, record, within)
    return record(stepper.steps(np.full(board.network.nodes, start)))


def mean_state(board: ThermalBoard, schedule: Schedule) -> OperatingPoint:
    """The steady state at a schedule's mean powers and values."""
    swings = np.ptp(np.vstack([schedule.first_values, schedule.last_values]), axis=0)
    return OperatingPoint(board.network, schedule.mean_powers, schedule.mean_values, board.nominal.value_sds + swings)


def _history(board: ThermalBoard, schedule: Schedule, powers_before: np.ndarray, steps: Iterator[Step]) -> History:
    rows, values_before = [], schedule.last_values[-1]
    for step in steps:
        peaks = board.peaks(step.fields, step.powers, schedule.values_at(step.piece, step.times))
        if step.is_jump:
            # A junction with no node follows its power at once, so its rise changes within this step.
            peaks[0] = board.peaks(step.fields[0], powers_before, values_before)
            peaks[1] = peaks[0] + GAMMA * (peaks[2] - peaks[0])
        readings = board.readings(step.fields) if board.sensors else np.zeros((3, 0))
        coldest = compute_coldest(board, step.fields, peaks)
        if step.is_jump:
            coldest[1] = coldest[0] + GAMMA * (coldest[2] - coldest[0])
        rows.append((step.start, step.length, peaks, coldest, readings, step.fields[:, board.body_nodes]))
        powers_before, values_before = step.powers, schedule.last_values[step.piece]
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return History(*columns)
