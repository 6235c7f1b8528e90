"""From a test's log to a study of the board that was tested. It needs no run folder, and no Ray."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pimcqr.api.steady import settle
from pimcqr.errors import InputError
from pimcqr.estimation.correlation.analysis import analyse
from pimcqr.estimation.correlation.board_model import prior_of
from pimcqr.estimation.correlation.choices import get_choices
from pimcqr.estimation.correlation.marginals import Parameters, with_parameters
from pimcqr.estimation.serial import is_time_series
from pimcqr.estimation.steady_states.plateaus import TOLERANCE
from pimcqr.estimation.steady_states.roles import roles_in
from pimcqr.estimation.tracking.correlation import analyse_in_time
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.screening import screen_log
from pimcqr.files import check_outputs, write_outputs
from pimcqr.io.readings.inputs import logged_inputs, read_test
from pimcqr.io.readings.loading import readings_from_log
from pimcqr.io.readings.log import Log
from pimcqr.io.readings.telemetry import with_inputs
from pimcqr.io.study_file.loading import StudyLike, as_study, named_files, study_from_document
from pimcqr.io.study_file.overrides import Overrides
from pimcqr.io.study_file.writing import build_self_contained_files, get_data_paths
from pimcqr.io.tables.frames import TableLike, as_file
from pimcqr.physics import ThermalBoard
from pimcqr.report import correlation as words
from pimcqr.report import surprises
from pimcqr.report.correlation_cautions import (
    counted_twice,
    no_parameters,
    unpowered,
    unused_phases,
    unused_power_columns,
)
from pimcqr.report.findings import ADD_CAPACITY
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable
from pimcqr.study import Study, as_document
from pimcqr.uncertainty.joint import require_distributions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PAGE_NAME, _RESULTS_NAME = "correlation.html", "correlation.json"
_HEADER = "# Written by `pimcqr correlate`. Its parameters are what a test leaves possible; see correlation.html.\n"
_LEAST_NOISE = 0.01  # K, which the reduced model's derivatives can be trusted to
_FLAT, _FLAT_SHARE = 3.0, 0.1  # K, which sensors' biases can span, and of the widest span in any state
_MOST_STATES, _MOST_VALUES = 100, 30_000_000  # in the derivatives by the biases, which bounds the memory


@dataclass(frozen=True, repr=False)
class Correlation(Shown):
    """A study's parameters fitted to a test, from `correlate`.

    Attributes:
        study: The board that was tested: the same study, with the parameters that the test leaves possible.
        results: What correlation.json holds. Deviations and peaks are in K, and parameters as the study writes them.
    """

    study: Study
    results: dict[str, Any]
    _findings: words.CorrelatedTest

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the fit."""
        return self.results["warnings"]

    def to_pandas(self, table: Literal["parameters", "deviations"] = "parameters") -> DataFrame:
        """The fitted parameters, or how far the model is from each reading.

        Args:
            table: `parameters` or `deviations`.

        Returns:
            By parameter, its `mean`, `sd`, and 95% bounds `lower` and `upper`, as the study writes it. Or by state
            and sensor, the reading and the model less the reading before and after the fit, in K.

        Raises:
            InputError: There is no such table.
        """
        import pandas as pd

        if table == "parameters":
            return pd.DataFrame.from_dict(self.results["parameters"], orient="index").rename_axis("parameter")
        if table != "deviations":
            raise InputError(f"table: is {table!r}, but must be parameters or deviations.")
        found, sensors = self._findings.analysis, [sensor.name for sensor in self._findings.study.sensors]
        readings = found.readings
        columns = {"reading": readings, "before": found.before - readings, "after": found.after - readings}
        index = pd.MultiIndex.from_product([range(1, len(readings) + 1), sensors], names=["state", "sensor"])
        return pd.DataFrame({f"{name} (K)": values.ravel() for name, values in columns.items()}, index)

    def plot(self) -> Figure:
        """Draws the model against the readings, or both against time, before and after the fit.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.correlation_page import curves, parity_chart

        return displayable((parity_chart if self._findings.analysis.times is None else curves)(self._findings))

    def _summary(self) -> str:
        parameters, before, after = (self.results[key] for key in ("parameters", "before", "after"))
        return (
            f"of {len(parameters)} parameters to {words.fitted_to(self._findings.analysis)}: "
            f"largest deviation {before['max']:.2f} K before, {after['max']:.2f} K after"
        )

    def _listings(self) -> Sequence[Listing]:
        return words.listings(self._findings, self.results)


def correlate(
    study: StudyLike,
    log: TableLike,
    out: str | Path | None = None,
    *,
    sensors: TableLike | None = None,
    overrides: Overrides = (),
    max_deviation: float = 5.0,
    max_mean: float = 2.0,
    max_sd: float = 3.0,
    drift: float | None = None,
    window: float | None = None,
    steady: bool = False,
    force: bool = False,
) -> Correlation:
    """Fits a study's parameters to a test. A file is looked for in the current folder, and then beside the study.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        log: A time series or a table of steady states, as a file or a data frame.
        out: A directory for study.yaml with every file that it refers to, correlation.html and correlation.json. By
            default nothing is written.
        sensors: The test's sensors as a file or a data frame, if they are not the study's.
        overrides: Keys to replace, as for `load_study`.
        max_deviation: The criterion, in K, for the largest size of model minus measurement.
        max_mean: The criterion, in K, for the size of its mean.
        max_sd: The criterion, in K, for its standard deviation.
        drift: As for `steady`, in K/h.
        window: As for `steady`, in minutes.
        steady: Fits only the steady states of a time series. By default the whole of it is fitted, if the board has a
            heat capacity.
        force: Overwrites files in `out` that are inputs, or are not unmodified outputs of `correlate`.

    Returns:
        The study of the board that was tested, and how well it fits. A criterion that is not met gives a warning there.

    Raises:
        InputError: The study has no parameters, the log has no steady state or none of the sensors, or `out` would
            overwrite a protected file.
    """
    criteria, files = words.Criteria(max_deviation, max_mean, max_sd), named_files(study, overrides)
    tested = loaded = as_study(study, overrides)
    input_paths = [*files, *get_data_paths(loaded)]
    if sensors is not None:
        with as_file(sensors, "sensors") as table:
            input_paths.append(sensors_path := _here_or_beside(table, files))
            tested = with_sensors(loaded, sensors_path)
    with as_file(log, "log") as path:
        input_paths.append(path := _here_or_beside(path, files))
        if out is not None:
            _check_output_directory(Path(out), loaded, input_paths, force)
        if not (prior := prior_of(loaded)).variables and not get_choices(loaded):
            raise InputError(no_parameters(loaded))
        in_time = None if steady else _in_time(tested, prior, path, criteria)
        correlation = _correlation(
            loaded, path, in_time or _in_steady_states(tested, prior, path, criteria, drift, window)
        )
    if out is not None:
        _write_correlation(correlation, Path(out), input_paths, force)
    return correlation


def _here_or_beside(path: Path, files: list[Path]) -> Path:
    return next((place for place in (path, *(file.parent / path for file in files[:1])) if place.exists()), path)


def _correlation(study: Study, path: Path, test: words.CorrelatedTest) -> Correlation:
    if study.correlated_with == path.name[-200:]:
        test = replace(test, remarks=[counted_twice(path.name), *test.remarks])
    choices = test.analysis.posterior.fit_choices(get_choices(study))
    updated = with_parameters(study, test.analysis.updated, path.name, choices)
    return Correlation(updated, words.results(test), test)


def _in_time(study: Study, prior: Parameters, path: Path, criteria: words.Criteria) -> words.CorrelatedTest | None:
    """None unless the log is a time series, and the board can follow one."""
    if not study.board.has_heat_capacity:
        return None
    log = read_test(path, study)
    readings, logged = with_inputs(log, study)
    if not (timed := TimedLog.of(study, log.source, readings, logged)):
        return None
    unlogged = [part.name for part, column in zip(study.components, logged.T, strict=False) if np.isnan(column).all()]
    warnings = [*(unused_power_columns(log, unlogged) if unlogged else ()), *readings.warnings]
    board = ThermalBoard(study)
    timed, dead = screen_log(study, board, timed)
    warnings += surprises.in_rows(log.source, study, board, dead, len(timed))
    inputs = np.hstack([timed.powers, timed.conditions])[1:]
    analysis = analyse_in_time(study, board, prior, timed)
    warnings += surprises.describe_hidden_bursts(log.source, analysis.hidden_burst_count)
    return words.CorrelatedTest(study, log.source, analysis, inputs, criteria, warnings)


def _in_steady_states(
    study: Study, prior: Parameters, path: Path, criteria: words.Criteria, drift: float | None, window: float | None
) -> words.CorrelatedTest:
    log, rows, warnings = _states(path, study, drift, window)
    if len(log.values) > (most := max(2, min(_MOST_STATES, _MOST_VALUES // len(study.sensors) ** 2))):
        warnings.append(f"{log.source}: of its {len(log.values):,} steady states, {most} evenly spread ones are used.")
        kept = np.linspace(0, len(log.values) - 1, most).round().astype(int)
        log, rows = replace(log, values=log.values[kept], rows=log.rows[kept]), rows if rows is None else rows[kept]
    readings = readings_from_log(log, study)
    kept = np.isin(log.rows, readings.rows)
    logged = logged_inputs(log, study, readings.unit)[kept]
    unlogged = [part for part, column in zip(study.components, logged.T, strict=False) if np.isnan(column).any()]
    require_distributions(unlogged, f"{path} does not log their powers")
    noise = np.tile([sensor.noise for sensor in study.sensors], (len(logged), 1))
    if rows is not None:
        # Averaging takes out the noise, but not what the state still had to go.
        noise = np.hypot(noise / np.sqrt(rows[kept, None]), TOLERANCE / 2)
    values = readings.values
    if unlogged:
        warnings = [*unused_power_columns(log, [part.name for part in unlogged]), *warnings]
        if (is_off := _look_unpowered(values, logged[:, : len(study.components)])).any():
            warnings.append(unpowered(np.flatnonzero(is_off) + 1))
            values, noise, logged = values[~is_off], noise[~is_off], logged[~is_off]
    analysis = analyse(study, prior, values, np.maximum(noise, _LEAST_NOISE), logged)
    warnings += readings.warnings
    return words.CorrelatedTest(study, log.source, analysis, logged, criteria, warnings, rows is not None)


def _look_unpowered(readings: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """States with no power logged and hardly a gradient. Fitted as if running, they would bend the parameters."""
    spans = np.nanmax(readings, axis=1) - np.nanmin(readings, axis=1)
    return np.isnan(powers).all(axis=1) & (spans < min(_FLAT_SHARE * spans.max(), _FLAT))


def with_sensors(study: Study, table: Path) -> Study:
    """Without the settings for a run, which may name the study's own sensors."""
    document = as_document(study) | {"sensors": str(table), "data": {"unit": study.data.unit}, "monte_carlo": {}}
    return study_from_document(document, lambda key: f"--sensors {table}: {key}")


def _states(
    path: Path, study: Study, drift: float | None, window: float | None
) -> tuple[Log, np.ndarray | None, list[str]]:
    """A log with a row for each steady state and, if they are means over a time series, how many rows each is of."""
    log = read_test(path, study)
    roles = roles_in(log, study)
    noise = np.median([sensor.noise for sensor in study.sensors])
    if log.times is None or not is_time_series(log.times, log.values[:, roles.temperatures] * roles.degrees, noise):
        return log, None, []
    try:
        states = settle(log, roles, drift, window)
    except InputError as error:
        if study.board.has_heat_capacity or drift or window:
            raise
        raise InputError(
            f"{log.source} never settles, and the board has no heat capacity. {ADD_CAPACITY} {error}"
        ) from None
    table = replace(log, values=states.values, rows=np.arange(1, len(states.start) + 1), times=None, warnings=[])
    return table, states._rows, [*states.warnings, *unused_phases(states._findings)]


def _check_output_directory(output_directory: Path, study: Study, input_paths: list[Path], force: bool) -> None:
    """Raise `InputError` before the fit if its outputs would be refused after it."""
    if output_directory.exists() and not output_directory.is_dir():
        raise InputError(f"--out {output_directory}: is a file. Give a directory's name.")
    names = [*build_self_contained_files(study, _HEADER), _PAGE_NAME, _RESULTS_NAME]
    check_outputs([output_directory / name for name in names], command="correlate", inputs=input_paths, force=force)


def _write_correlation(correlation: Correlation, output_directory: Path, input_paths: list[Path], force: bool) -> None:
    from pimcqr.report.correlation_page import correlation_page

    files = build_self_contained_files(correlation.study, _HEADER) | {
        _PAGE_NAME: correlation_page(correlation._findings, correlation.results),
        _RESULTS_NAME: json.dumps(correlation.results, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
    }
    contents = {output_directory / name: content for name, content in files.items()}
    write_outputs(contents, command="correlate", inputs=input_paths, force=force)
