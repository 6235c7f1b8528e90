"""One history in time, as its user sees it. It needs no run folder, and no Ray."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pimcqr import units
from pimcqr.api.arguments import inputs_at
from pimcqr.errors import InputError, InputWarning
from pimcqr.files import write_arrays
from pimcqr.io.study_file.loading import StudyLike, as_study
from pimcqr.io.study_file.overrides import Overrides, parse_overrides
from pimcqr.io.tables.frames import TableLike
from pimcqr.physics import ThermalBoard
from pimcqr.physics.resolution import unresolved
from pimcqr.physics.transient.history import History, history
from pimcqr.physics.transient.schedule import Schedule
from pimcqr.physics.transient.timeline import Timeline
from pimcqr.reliability.limits import Limits
from pimcqr.report import histories
from pimcqr.report.error_budget import about_unresolved
from pimcqr.report.labelled import (
    BY_COMPONENT,
    DIFFERENCE,
    TEMPERATURE,
    Labelled,
    body_arrays,
    dataset,
    frame,
    peak_arrays,
)
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable
from pimcqr.study import Study
from pimcqr.study.geometry import activate_components
from pimcqr.study.quantities import RANGES, kinds_of_names
from pimcqr.study.time_checks import require_modes_used
from pimcqr.study.timeline import named_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_EACH_STEP = 4  # times in the output, unless it is given a spacing
_MOST_VALUES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Shown):
    """One history by the full solver, from `simulate`. Components, sensors and bodies are in the study's order.

    Attributes:
        time: `[n]` in seconds, from 0 to the timeline's period. At a change of power, the arrays are of just before.
        peaks: `[n, components]` in K: each junction, or with no resistance the hottest node beneath the component.
        readings: `[n, sensors]` in K, without noise.
        bodies: `[n, bodies]` in K.
        hottest: `[components]` in K: each peak's greatest, whether or not that falls on one of the times.
        coldest: `[components]` in K: its least, or with a cold limit the least of its coldest point.
        margins: `[components]` in K: the least distance to a limit at any moment, or NaN with no limit.
    """

    time: np.ndarray
    peaks: np.ndarray
    readings: np.ndarray
    bodies: np.ndarray
    hottest: np.ndarray
    coldest: np.ndarray
    margins: np.ndarray
    _study: Study
    _board: ThermalBoard
    _schedule: Schedule
    _history: History
    _start: float | None  # K
    _at: dict[str, float]

    @cached_property
    def warnings(self) -> list[str]:
        """What to know before acting on the numbers: a limit that is passed, and what the grid cannot resolve."""
        study, schedule = self._study, self._schedule
        found = unresolved(self._board, study.board, schedule.powers.max(axis=0), schedule.mean_values)
        coarse = [f"{text} {histories.AT_FULL_POWER}" for text in about_unresolved(study, found)]
        return [*histories.passed_limits(study, self._history.extremes), *coarse]

    def to_xarray(self, unit: str = "K") -> Dataset:
        """The peaks, readings and bodies in time, and each component's extremes, limits and margins.

        Args:
            unit: `K`, `C` or `F`. Each variable names its own in `attrs["units"]`.

        Returns:
            A data set over `time` in seconds, `component`, `sensor` and `body`.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        study = self._study
        arrays = self._labelled() | body_arrays(study, self.bodies, ("time",))
        arrays["peaks"] = Labelled(self.peaks, ("time", *BY_COMPONENT), "peak temperature", TEMPERATURE)
        arrays["readings"] = Labelled(self.readings, ("time", "sensor"), "reading without noise", TEMPERATURE)
        times: Any = ("time", self.time, {"units": "s"})
        return dataset(study, arrays, unit, time=times, sensor=[s.name for s in study.sensors]).drop_vars(["x", "y"])

    def to_pandas(self, unit: str = "K") -> DataFrame:
        """Each component's hottest and coldest, when they come, its limits and its margin.

        Args:
            unit: `K`, `C` or `F`. Each heading names its own, as in `hottest (C)`.

        Returns:
            A data frame by component.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        return frame(self._study, self._labelled(), unit)

    def plot(self) -> Figure:
        """Draws each component's peak against time, with its limits, in the study's unit.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.history_plots import peaks_in_time

        times = self._history.times(_EACH_STEP)
        peaks, coldest = (self._history.at(times, series) for series in (self._history.peaks, self._history.coldest))
        return displayable(peaks_in_time(self._study, times, peaks, coldest=coldest))

    def save(self, out: str | Path, *, force: bool = False) -> None:
        """Writes `time` in seconds, and `peaks`, `readings` and any `bodies` in K, as `pimcqr simulate` does.

        Args:
            out: The `.npz` file.
            force: Whether to overwrite a file that is not an unmodified output of this command.

        Raises:
            InputError: `out` is protected from overwriting, or cannot be written.
            RunError: The disk is full.
        """
        write_arrays(Path(out), self._saved(), command="simulate", force=force)

    def _saved(self) -> dict[str, Any]:
        arrays = {"time": self.time, "peaks": self.peaks, "readings": self.readings}
        return arrays | ({"bodies": self.bodies} if self._study.bodies else {})

    def _labelled(self) -> dict[str, Labelled]:
        found, others = self._history.extremes, peak_arrays(self._study, self.hottest)
        return {
            "hottest": Labelled(found.hottest, BY_COMPONENT, "greatest peak temperature", TEMPERATURE),
            "hottest_at": Labelled(found.hottest_at, BY_COMPONENT, "time of the greatest", "s"),
            "coldest": Labelled(found.coldest, BY_COMPONENT, "least temperature", TEMPERATURE),
            "coldest_at": Labelled(found.coldest_at, BY_COMPONENT, "time of the least", "s"),
            **{name: array for name, array in others.items() if name.endswith("limits")},
            "margins": Labelled(self.margins, BY_COMPONENT, "least distance to a limit", DIFFERENCE),
        }

    def _summary(self) -> str:
        study, hottest = self._study, self.hottest.argmax()
        peak = f"{units.from_kelvin(self.hottest[hottest], study.unit):.2f} {units.SYMBOLS[study.unit]}"
        return f"of {study.name!r}: the hottest is {study.components[hottest].name}, at {peak}"

    def _listings(self) -> Sequence[Listing]:
        return histories.simulated(self._study, self._history, self._start, self._at)


def simulate(
    study: StudyLike,
    *,
    timeline: TableLike | Sequence[Mapping[str, Any]] | None = None,
    start: float | None = None,
    step: float | None = None,
    at: Mapping[str, float] | None = None,
    overrides: Overrides = (),
) -> Simulation:
    """Follows the board through its timeline with the full solver: the cycle that it settles into, or one pass.

    Args:
        study: A `Study`, or anything else that `load_study` takes. Its board needs a heat capacity.
        timeline: In place of the study's: a table's path, a data frame or a list of rows.
        start: The uniform temperature, in the study's unit, from which to make one pass.
        step: The spacing of the results, in seconds. It has no effect on their accuracy. By default they are close
            where temperatures change quickly, and include every extreme.
        at: Conditions, parameters and components' powers by name, as the study writes them: a temperature is in the
            study's unit. The rest are at their means. Each is one draw from its distribution, so the timeline still
            scales a power and shifts a condition.
        overrides: Keys to replace, as for `load_study`.

    Returns:
        The peaks and readings against time, and each component's extremes and margin, in K.

    Raises:
        InputError: The study or its timeline is not valid, there is no timeline, or a name or a value is wrong.
    """
    with warnings.catch_warnings():
        if start is not None:  # one pass need not end where it began
            warnings.filterwarnings("ignore", ".*The cycle repeats", InputWarning)
        changes = parse_overrides(overrides) | ({} if timeline is None else {"timeline": timeline})
        loaded = as_study(study, changes)
    # A substitute timeline, which a `Study` may already have, is one history and may use only some of the modes.
    if "timeline" not in changes and not isinstance(study, Study):
        require_modes_used(loaded)
    if not loaded.timeline:
        raise InputError(
            "timeline: the study has none. Add that key, or give --timeline a table with a column `time (s)`, and "
            "columns for the mode, components' powers or conditions."
        )
    _check_numbers(loaded, start, step)
    loaded = activate_components(loaded, at or {})
    board, limits, at = ThermalBoard(loaded), Limits.of(loaded.components), dict(at or {})
    schedule = _schedule(loaded, board, at)
    kelvin = None if start is None else units.to_kelvin(float(start), loaded.unit)
    times = None if step is None else _spaced(loaded, schedule.period, step)
    found = history(board, schedule, kelvin)
    hottest, coldest, *moments = found.extremes
    if times is None:
        times = np.unique(np.concatenate([found.times(_EACH_STEP), *moments, schedule.times]).round(12))
    peaks, readings, bodies = (found.at(times, each) for each in (found.peaks, found.readings, found.bodies))
    margins = limits.margins(hottest, coldest)
    return Simulation(
        times, peaks, readings, bodies, hottest, coldest, margins, loaded, board, schedule, found, kelvin, at
    )


def _check_numbers(study: Study, start: float | None, step: float | None) -> None:
    for flag, number in (("--start", start), ("--step", step)):
        if number is not None and (isinstance(number, str | bool) or not math.isfinite(number)):
            raise InputError(f"{flag}: is {number!r}. Give a number.")
    if start is not None and units.to_kelvin(start, study.unit) <= 0:
        raise InputError(f"--start: {start:g} {units.SYMBOLS[study.unit]} is not above absolute zero. Raise it.")
    if step is not None and step <= 0:
        raise InputError(f"--step: is {step:g}. Give the seconds between results, above 0.")


def _spaced(study: Study, period: float, step: float) -> np.ndarray:
    if period / step * (len(study.components) + len(study.sensors) + len(study.bodies)) > _MOST_VALUES:
        raise InputError(f"--step: {step:g} s gives {period / step:,.0f} rows, which is too many. Raise it.")
    return np.append(step * np.arange(math.ceil(round(period / step, 9))), period)


def _schedule(study: Study, board: ThermalBoard, at: dict[str, float]) -> Schedule:
    timeline, driven = Timeline.of(study), named_in(study)
    bare = {
        part.name: 0.0 for part, scales in zip(study.components, timeline.scales.T, strict=True) if not scales.any()
    }
    if idle := sorted(at.keys() & bare.keys()):
        raise InputError(
            f"--at {idle[0]}: would change nothing, since the timeline sets its power in every row, and has no mean "
            "to scale. Change the timeline."
        )
    schedule, kinds = timeline.schedule(*inputs_at(study, board.nominal, bare | at, None)), kinds_of_names(study)
    for name, values in zip(study.variables, np.vstack([schedule.first_values, schedule.last_values]).T, strict=True):
        if name in at and name in driven and (kind := kinds.get(name)):
            low, high = RANGES[kind]
            shifted = units.to_kelvin(values, study.unit if kind == "temperature" else "K")
            if shifted.min() < low or shifted.max() > high or (kind == "conductivity" and not shifted.all()):
                raise InputError(
                    f"--at {name}: shifts the timeline to between {values.min():.4g} and {values.max():.4g}, which no "
                    f"{kind} can be. Give a value nearer to its mean."
                )
    return schedule
