"""A log in order of time, with what was logged of the powers, the conditions and the mode."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from pimcqr.estimation.steady_states.phases import FEWEST_POINTS
from pimcqr.estimation.steady_states.series import in_time_order
from pimcqr.io.readings.loading import Readings
from pimcqr.io.readings.telemetry import mode_indices
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal
from pimcqr.uncertainty.joint import require_distributions

STEP_FRACTION = 0.2  # of a component's greatest power: two logged powers that differ by more are different levels

_MIN_SAMPLE_COUNT, _MAX_FILLED_FRACTION = 20, 0.75  # of a column that is sampled more slowly than the rows
_CROWDED = 3.0  # steps of a thinned log, after a jump


@dataclass(frozen=True, eq=False)
class TimedLog:
    """`powers` and `modes` are those at the start of the interval that ends at a row, and `row_*` those at the row."""

    rows: np.ndarray  # where each is in the file's arrays
    times: np.ndarray  # s
    readings: np.ndarray  # [rows, sensors] in K; NaN is missing
    powers: np.ndarray  # [rows, components]; NaN where it is not logged
    conditions: np.ndarray  # [rows, conditions]; NaN throughout for one that is not logged
    modes: np.ndarray  # [rows]: an index into the study's, or −1
    row_powers: np.ndarray
    row_modes: np.ndarray
    merged_counts: np.ndarray  # [rows]: how many of the file's intervals each one spans

    @classmethod
    def of(cls, study: Study, source: str, found: Readings, logged: np.ndarray) -> "TimedLog | None":
        """None unless the rows are a time series, and the board can follow one. `logged` has powers and conditions."""
        readings, parts = found.values, len(study.components)
        if found.times is None or not study.board.has_heat_capacity or len(np.unique(found.times)) < FEWEST_POINTS:
            return None
        (rows, times), modes = in_time_order(found.times, readings), mode_indices(source, found, study)
        unlogged = [part for part, column in zip(study.components, logged.T, strict=False) if np.isnan(column).all()]
        require_distributions(unlogged, f"{source} does not log their powers")
        inputs = np.column_stack([logged[rows, :parts], np.where(modes < 0, np.nan, modes)[rows]])
        held = np.where(_find_slow_columns(study, inputs), inputs, _held(inputs))
        conditions = logged[rows, parts:]
        for column in conditions.T:
            known = np.isfinite(column)
            if known.any():
                column[:] = np.interp(times, times[known], column[known])
        powers, modes = held[:, :-1], np.nan_to_num(held[:, -1], nan=-1).astype(int)
        previous = np.maximum(np.arange(len(rows)) - 1, 0)
        columns = powers[previous], conditions, modes[previous], powers, modes
        return cls(rows, times - times[0], readings[rows], *columns, np.ones(len(rows), int))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "TimedLog":
        return TimedLog(**{name: array[rows] for name, array in vars(self).items()})

    @property
    def durations(self) -> np.ndarray:
        """Of the step to each row. The first's is 0."""
        return np.diff(self.times, prepend=self.times[0])

    @property
    def spacing(self) -> float:
        """The usual step."""
        steps = self.durations
        return float(np.median(steps[steps > 0]))

    @property
    def row_interval(self) -> float:
        """The usual step of the file, before any thinning."""
        steps = self.durations / self.merged_counts
        return float(np.median(steps[steps > 0]))

    def find_switches(self, power_thresholds: np.ndarray) -> np.ndarray:
        """Return the rows whose logged mode differs from the row before's, or a power by over its threshold in W."""
        has_step = (np.abs(self.row_powers - self.powers) > power_thresholds).any(axis=1)
        return np.flatnonzero(has_step | (self.row_modes != self.modes))

    def thinned(self, most: int) -> "TimedLog":
        """About so many rows, each with the mean powers since the last. They crowd where a logged power has jumped.

        The intervals with the greatest jumps are not merged, so that their switching times stay unknown within them.
        """
        if len(self) <= most:
            return self
        inputs = np.column_stack([np.nan_to_num(self.powers), self.modes])
        jumps = np.abs(np.diff(inputs, axis=0, append=inputs[-1:]) / (np.ptp(inputs, axis=0) + 1e-300)).max(axis=1) ** 2
        after = lfilter([1], [1, -np.exp(-most / len(self) / _CROWDED)], jumps)
        progress = np.cumsum(1 / len(self) + after / (after.sum() + 1e-300))
        spread = np.searchsorted(progress, np.linspace(0, progress[-1], most - most // 2))
        greatest = np.argsort(-jumps, kind="stable")[: min(most // 4, np.count_nonzero(jumps))]
        selected_indices = np.unique(
            np.concatenate([spread.clip(max=len(self) - 1), greatest, (greatest - 1).clip(0), [len(self) - 1]])
        )
        weights = self.durations + 1e-9
        starts = np.append(0, selected_indices[:-1] + 1)
        means = np.add.reduceat(weights[:, None] * self.powers, starts) / np.add.reduceat(weights, starts)[:, None]
        return replace(self[selected_indices], powers=means, merged_counts=np.add.reduceat(self.merged_counts, starts))


def _find_slow_columns(study: Study, inputs: np.ndarray) -> np.ndarray:
    """Return a mask of the columns of `inputs`, the powers and then the mode, whose empty cells mean *unknown*.

    Such a column is sampled more slowly than the rows, so it repeats its values. One that is written only when it
    changes does not. A power also needs modes that have its values, from which the rows between can be estimated.
    """
    is_slow = np.zeros(inputs.shape[1], bool)
    for index, column in enumerate(inputs.T):
        values = column[np.isfinite(column)]
        if not study.modes or not _MIN_SAMPLE_COUNT <= len(values) <= _MAX_FILLED_FRACTION * len(column):
            continue
        levels, tolerance = np.arange(len(study.modes), dtype=float), 0.0
        if index < len(study.components):
            component = study.components[index]
            default = Marginal(component).moments[0]
            levels = np.array([mode.powers.get(component.name, default) for mode in study.modes.values()])
            tolerance = STEP_FRACTION * np.abs(levels).max()
        matches_modes = np.mean(np.abs(values[:, None] - levels).min(axis=1) <= tolerance) > 0.9
        is_slow[index] = (
            matches_modes and np.ptp(levels) > tolerance and np.mean(np.abs(np.diff(values)) <= tolerance) > 0.25
        )
    return is_slow


def _held(values: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the last value above it, if there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, latest, axis=0)
