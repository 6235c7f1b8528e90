"""How far the steps and the grid leave a history from that of the continuous problem."""

from dataclasses import dataclass

import numpy as np

from pimcqr.physics.board import ThermalBoard
from pimcqr.physics.grid_error import moment_errors
from pimcqr.physics.model import FieldBasis
from pimcqr.physics.steady import OperatingPoint
from pimcqr.physics.transient.history import Extremes, history
from pimcqr.physics.transient.reduced import needed_times
from pimcqr.physics.transient.responses import for_any_history, settled_coordinates
from pimcqr.physics.transient.schedule import Schedule
from pimcqr.physics.transient.stepping import TOLERANCE
from pimcqr.study.schema import Board

_EVEN_TIMES = 200  # in a cycle, between which radiation's curvature runs straight
_LEAST_SWING = 1e-3  # of the greatest


@dataclass(frozen=True, eq=False)
class Drive:
    """A cycle of steps. The powers and values are those at each one's end, and run straight between."""

    durations: np.ndarray  # [steps] in s
    powers: np.ndarray  # [steps, components]
    values: np.ndarray  # [steps, variables]
    mean_powers: np.ndarray
    mean_values: np.ndarray
    quickest: float  # s: the shortest time that matters


def steps_error(board: ThermalBoard, schedule: Schedule, own: Extremes) -> float:
    """K, in the worst extreme. It is the change with steps twice as long, which is about three times the error."""
    coarser = history(board, schedule, tolerance=8 * TOLERANCE).extremes
    return float(np.abs(np.subtract(own[:2], coarser[:2])).max())


def grid_errors(board: ThermalBoard, layout: Board, schedule: Schedule, times: np.ndarray) -> np.ndarray:
    """K, `[sides, components]` like `times`: each one's peak at its own time, less that on an infinitely fine grid.

    A second side is of the coldest points.
    """
    sides = np.broadcast_to(np.arange(len(times))[:, None], times.shape)
    pairs = [np.where(times > 0, times, schedule.period).ravel(), sides.ravel()]
    distinct_pairs, which = np.unique(pairs, axis=1, return_inverse=True)
    moments, is_cold = distinct_pairs[0, :], distinct_pairs[1, :].astype(bool)
    even = np.linspace(0, schedule.period, _EVEN_TIMES + 1)[1:]
    ends = np.unique(np.concatenate([needed_times(schedule), moments, even]))
    pieces = schedule.pieces_at(ends)
    drive = Drive(
        np.diff(ends, prepend=0),
        schedule.powers[pieces],
        schedule.values_at(pieces, ends),
        schedule.mean_powers,
        schedule.mean_values,
        quickest=float(schedule.durations.min()) / 3,
    )
    errors = errors_in_time(board, layout, drive, np.searchsorted(ends, moments), is_cold)
    of_peaks = errors[:, len(board.sensors) :]
    return of_peaks[which.reshape(times.shape), np.arange(times.shape[1])]


def errors_in_time(
    board: ThermalBoard, layout: Board, drive: Drive, steps: np.ndarray, is_cold: np.ndarray | None = None
) -> np.ndarray:
    """K, `[steps, sensors and then components]`: the grid's error in each reading and peak as these steps end.

    Each grid gets a reduced model for this one drive, which is far quicker than stepping through it. A step that
    `is_cold` has the errors of the coldest points in place of the peaks'.
    """
    _, sizes, patterns = np.linalg.svd(drive.powers - drive.mean_powers, full_matrices=False)
    is_notable = sizes > _LEAST_SWING * sizes.max()
    swings = (sizes[:, None] * patterns)[is_notable] / np.sqrt(len(drive.powers))
    value_swings = np.ptp(drive.values, axis=0)

    def fields_on(other: ThermalBoard) -> tuple[FieldBasis, np.ndarray]:
        mean = OperatingPoint(other.network, drive.mean_powers, drive.mean_values, value_swings)
        network = for_any_history(mean, other.capacities, swings, drive.quickest)
        coordinates = settled_coordinates(network, drive.durations, drive.powers[:, None], drive.values[:, None])
        return network.fields, coordinates[steps, 0]

    return moment_errors(board, layout, fields_on, drive.powers[steps], drive.values[steps], is_cold)
