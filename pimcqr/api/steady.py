"""From a logger's time series to a table of its steady states. It needs no run folder, and no Ray."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pimcqr.errors import InputError
from pimcqr.estimation.steady_states.interleaving import separate_channels
from pimcqr.estimation.steady_states.plateaus import find_phases, steady_states
from pimcqr.estimation.steady_states.roles import Roles, roles_in
from pimcqr.estimation.steady_states.series import average, clean, frozen, in_time_order, stuck
from pimcqr.files import check_outputs, write_outputs
from pimcqr.io.readings.log import Log, read_log
from pimcqr.io.study_file.loading import StudyLike, as_study, named_files
from pimcqr.io.tables import csv_text
from pimcqr.io.tables.frames import TableLike, as_file
from pimcqr.listing import listed
from pimcqr.report import steady as words
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class _NoSteadyStateError(InputError):
    """No phase of a log is steady. `findings` has what its plot shows."""

    findings: words.JudgedLog


@dataclass(frozen=True, repr=False)
class SteadyStates(Shown):
    """The steady states of a time series, from `steady`.

    Attributes:
        start: `[states]`: when each begins, in seconds from the log's first row.
        end: `[states]`: when each ends, likewise.
        headings: The log's numeric columns.
        values: `[states, headings]`: each column's mean, in the unit in which it was logged.
        warnings: What to know before using them.
    """

    start: np.ndarray
    end: np.ndarray
    headings: list[str]
    values: np.ndarray
    warnings: list[str]
    _rows: np.ndarray  # how many each mean is of
    _findings: words.JudgedLog

    def to_pandas(self) -> DataFrame:
        """The table that `pimcqr steady` writes. `correlate` takes it as a log.

        Returns:
            A row for each steady state: `start` and `end` in seconds, then each column in its own unit.
        """
        import pandas as pd

        table = np.column_stack([self.start, self.end, self.values])
        return pd.DataFrame(table, columns=["start", "end", *self.headings])

    def plot(self) -> Figure:
        """Draws the log, with what was kept and why.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.steady_chart import steady_chart

        return displayable(steady_chart(self._findings))

    def _summary(self) -> str:
        return f"{len(self.start):,} of {len(self.headings):,} columns, from {Path(self._findings.log.source).name}"

    def _listings(self) -> Sequence[Listing]:
        return [words.phases(self._findings)]


def steady(
    log: TableLike,
    out: str | Path | None = None,
    *,
    study: StudyLike | None = None,
    drift: float | None = None,
    window: float | None = None,
    force: bool = False,
) -> SteadyStates:
    """Finds the steady states in a time series, and averages each into a row.

    Args:
        log: A logger's file, or a data frame with a column or an index of times.
        out: A `.csv` file for the table. Its plot goes beside it, as `.png`, even if no state is found. By
            default nothing is written.
        study: Says which columns are sensors, and their unit.
        drift: Accept a state that drifts by no more than this, in K/h. By default it is judged by where it is heading.
        window: The least that a state must last, in minutes.
        force: Overwrites a table or a plot that is an input, or is not an unmodified output of `steady`.

    Returns:
        Each state's start and end, and its means in the log's own units.

    Raises:
        InputError: The log cannot be read, or holds no steady state. The message says how far from settled it is.
    """
    with as_file(log, "log") as path:
        input_paths = [path, *named_files(study)]
        if out is not None:
            _check_output_paths(Path(out), input_paths, force)
        loaded, read = None if study is None else as_study(study), read_log(path)
        roles = roles_in(read, loaded)
        if separated := separate_channels(read, roles.temperatures):
            read, roles = separated, roles_in(separated, loaded)
        try:
            states = settle(read, roles, drift, window)
        except _NoSteadyStateError as error:
            if out is None:
                raise InputError(str(error)) from None
            plot_path = Path(out).with_suffix(".png")
            write_outputs({plot_path: _render_plot(error.findings)}, command="steady", inputs=input_paths, force=force)
            raise InputError(f"{error} The log is plotted in {plot_path}, and no table is written.") from None
    if out is not None:
        _write_states(states, Path(out), input_paths, force)
    return states


def settle(log: Log, roles: Roles, drift: float | None = None, window: float | None = None) -> SteadyStates:
    """`drift` is in K/h and `window` in minutes. Raises `InputError` if no phase of the log is steady.

    Readings of a sensor that has stuck are blanked in the log.
    """
    for flag, value in (("--drift", drift), ("--window", window)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{flag}: is {value}, but must be a number above 0.")
    if log.times is None:
        raise InputError(
            f"{log.source}: no column gives the rows' times, so it is not a time series. Add one, such as `Time` or "
            "`elapsed (s)`. If each row is a steady state already, use the file as it is."
        )
    rows, times = in_time_order(log.times, log.values[:, roles.temperatures[:: 1 + len(roles.temperatures) // 8]])
    clock_was_set_back = not np.array_equal(times, log.times[rows])
    rows, times, faults = _without_faults(log, roles, rows, times)
    temperatures = log.values[:, roles.temperatures]
    temperatures *= roles.degrees
    series = clean(times, temperatures, rows)
    del temperatures
    powers = clean(times, log.values[:, roles.powers], rows) if len(roles.powers) else None
    phases = find_phases(series, powers, drift and drift / 3600, window and window * 60)
    findings = words.JudgedLog(log, roles, series, phases, drift, window)
    if not (states := steady_states(phases)):
        error = _NoSteadyStateError(" ".join([words.none_found(findings), *roles.warnings, *faults]))
        error.findings = findings
        raise error

    judged, spans, means = roles.temperatures[series.channels], [], []
    for state in states:
        within = np.concatenate(
            [np.arange(times.searchsorted(p.start), times.searchsorted(p.end, "right")) for p in state]
        )
        mean, counted = average(log.values[rows[within]], judged)
        spans.append((*times[within[counted]][[0, -1]], counted.sum()))
        means.append(mean)
    start, end, counts = np.array(spans).T
    warnings = [*log.warnings, *roles.warnings, *words.cautions(findings), *faults]
    if clock_was_set_back:
        warnings.append(f"{log.source}: its clock is set back, so the times after that are counted on from before it.")
    return SteadyStates(start, end, log.titles, np.array(means), warnings, counts, findings)


def _without_faults(
    log: Log, roles: Roles, rows: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rows that hold fresh readings, their times, and what to say of the rest. Stuck readings are blanked."""
    has_reading = np.isfinite(log.values)[:, roles.temperatures].any(axis=1)[rows]
    if not has_reading.any():
        return rows, times, []
    rows, times = rows[has_reading], times[has_reading]
    faults = []
    is_frozen = frozen(log.values[np.ix_(rows, roles.temperatures)])
    if is_frozen.any():
        faults.append(words.froze(log.source, times, is_frozen))
        rows, times = rows[~is_frozen], times[~is_frozen]
    failed = []
    for index in roles.temperatures:
        repeats = stuck(log.values[rows, index])
        if repeats.any():
            log.values[rows[repeats], index] = np.nan
            failed.append(f"{log.names[index]} from {words.duration(times[repeats.argmax()])}")
    if failed:
        faults.append(f"{log.source}: stuck on one value, and taken as missing while it is: {listed(failed)}.")
    return rows, times, faults


def _check_output_paths(table_path: Path, input_paths: list[Path], force: bool) -> None:
    if table_path.is_dir() or table_path.suffix.lower() == ".png":
        raise InputError(f"--out {table_path}: is a directory, or the path of the plot. Name a .csv file.")
    check_outputs([table_path, table_path.with_suffix(".png")], command="steady", inputs=input_paths, force=force)


def _write_states(states: SteadyStates, table_path: Path, input_paths: list[Path], force: bool) -> None:
    """The table, and its plot beside it."""
    table = np.column_stack([states.start, states.end, states.values]).tolist()
    cells = [
        [None if np.isnan(value) else f"{value:.{7 if i > 1 else 12}g}" for i, value in enumerate(row)] for row in table
    ]
    contents: dict[Path, str | bytes] = {
        table_path: csv_text(["start", "end", *states.headings], cells),
        table_path.with_suffix(".png"): _render_plot(states._findings),
    }
    write_outputs(contents, command="steady", inputs=input_paths, force=force)


def _render_plot(findings: words.JudgedLog) -> bytes:
    from pimcqr.report.canvas import rendered
    from pimcqr.report.steady_chart import steady_chart

    return rendered(steady_chart(findings), "png")
