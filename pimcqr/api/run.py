"""A run, as its user sees it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pimcqr.api.network import Network
from pimcqr.errors import InputError, InputWarning
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.results import counted_board, find_obsolete_results, first_warning, network_of
from pimcqr.pipeline.storage.folder import RESULTS, RunFolder
from pimcqr.pipeline.storage.store import Store
from pimcqr.reliability.plain import plain
from pimcqr.report import findings, network_views
from pimcqr.report.listings import Listing
from pimcqr.report.views import Record, Shown, displayable, record_of, warn_of
from pimcqr.study import Study
from pimcqr.study.timeline import period_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from pimcqr.api.reconstruct import Reconstructing, Reconstruction
    from pimcqr.estimation.reconstructor import Reconstructor


def open_run(location: str | Path) -> Run:
    """Opens a run that was made earlier. No code in it is executed.

    Args:
        location: Its folder, or a URI such as `s3://bucket/run`.

    Returns:
        The run, as far as it has got.

    Raises:
        InputError: There is no run there, it is damaged, or a later release wrote it.
    """
    run_folder = RunFolder.open(Store.at(location))
    for message in find_obsolete_results(run_folder):
        warnings.warn(message, InputWarning, stacklevel=2)
    return Run(run_folder)


class Run(Shown):
    """A study's results, and its trained model if it has sensors. Get one from `run`, `tune` or `open_run`."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        # Read now, so that it stays this run's if another study later takes the folder.
        stored, view = folder.store.read_json(RESULTS), network_views.results(lambda: self.network().infer())
        self._results = None if stored is None else record_of(stored, view)

    @property
    def location(self) -> str:
        """The folder or URI, without any credentials."""
        return self._folder.store.label

    @property
    def study(self) -> Study:
        """The study that was run."""
        return self._folder.study

    @property
    def results(self) -> Record[Any]:
        """What results.json holds, with temperatures in K.

        Raises:
            InputError: The run has not got as far as `evaluate`, or with no sensors `assess`.
        """
        if self._results is None:
            raise InputError(f"{self._folder.store.label}: has no results yet. Finish it with `pimcqr run`.")
        return self._results

    def network(self) -> Network:
        """The reliability network, for further questions.

        Returns:
            The network of the samples that the run counted.

        Raises:
            InputError: No component has a limit, or the run has not got as far as `assess`.
        """
        if not self.study.limited:
            raise InputError(
                f"{self._folder.store.label}: no component of its study has a limit, so it has no reliability. "
                "Add `limit` to the components, and run again."
            )
        network = Network(network_of(self._folder))
        network.board, network.first_warning = counted_board(self._folder), first_warning(self._folder)
        network.unit, network._correlated_with = self.study.unit, self.study.correlated_with
        network._period = period_of(self.study) if self.study.timeline else None
        return network

    def drivers(self) -> Record[Any]:
        """Which conditions, parameters, modes and powers the risk of the board as described comes from.

        Returns:
            `inputs`, with each one's `share` of the risk, its `mean` and its `mean_at_failure` as the study writes
            them; `modes`, with the `risk` in each; and the numbers of `samples` and `failures` that these rest on.

        Raises:
            InputError: As for `network`.
        """
        view = network_views.drivers(self.network().system.top, self.study.correlated_with)
        if found := (self._folder.summary("audit") or {}).get("drivers"):
            return record_of(found, view)
        # The first release did not store them.
        from pimcqr.pipeline.stages.survey import Survey
        from pimcqr.pipeline.storage.models import simulator_of

        survey = Survey(self.study, simulator_of(self._folder, self._folder.board()))
        return record_of(plain(survey.drivers()), view)

    def reconstruct(
        self, readings: Any, unit: str | None = None, *, steady: bool = False, fields: bool = True
    ) -> Reconstruction:
        """The temperature field, the peaks and their error bars, from new readings.

        Args:
            readings: A row for each steady state, with NaN for a missing reading: a file or a data frame with a
                column for each sensor and for any logged power or condition, or an array `[n, sensors]` in the study's
                order.
            unit: `K`, `C` or `F`, for readings that name no unit. The default is the study's.
            steady: Takes each row as a steady state. By default a log with times is followed through time, if the
                board has a heat capacity.
            fields: Whether to give the fields too. The peaks alone are far quicker and smaller.

        Returns:
            Every row's field, in memory. For a long log, use `reconstruct_to_file`.

        Raises:
            InputError: The readings cannot be read or do not fit the board, or the run has no trained model.

        Warns:
            InputWarning: A sensor looks faulty, or the board does not look as it did in training.
        """
        found = self._reconstructing(readings, unit, steady).whole(fields)
        warn_of(found.warnings)
        return found

    def reconstruct_to_file(
        self,
        readings: Any,
        out: str | Path,
        unit: str | None = None,
        *,
        steady: bool = False,
        fields: bool = True,
        force: bool = False,
    ) -> list[str]:
        """As `reconstruct`, for any number of rows: only a batch of fields is ever in memory.

        Args:
            readings: As for `reconstruct`.
            out: The `.npz` file that gets the arrays of a `Reconstruction`, in K.
            unit: As for `reconstruct`.
            steady: As for `reconstruct`.
            fields: As for `reconstruct`.
            force: Whether to overwrite a file that is not an unmodified output of this command.

        Returns:
            The warnings.

        Raises:
            InputError: As for `reconstruct`, or `out` is protected from overwriting or cannot be written.
            RunError: The disk is full.

        Warns:
            InputWarning: As for `reconstruct`.
        """
        reconstructing = self._reconstructing(readings, unit, steady)
        reconstructing.write(Path(out), fields=fields, force=force)
        warn_of(reconstructing.warnings)
        return reconstructing.warnings

    def to_pandas(self) -> DataFrame:
        """Every node's probabilities of failure and of working.

        Returns:
            A data frame by node, with headings such as `joint_failure_upper`. It is empty if nothing was counted.

        Raises:
            InputError: The run has no results yet.
        """
        return self.results.to_pandas()

    def plot(self) -> Figure:
        """Draws the board, with its components coloured by their risk if that was counted.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.board_plots import layout
        from pimcqr.report.reliability_section import risk_figure

        if self._results and self._results["top"]:
            return displayable(risk_figure(self.study, network_of(self._folder)))
        return displayable(layout(self.study))

    def _reconstructing(self, readings: Any, unit: str | None, steady: bool = False) -> Reconstructing:
        from pimcqr.api.following import Following
        from pimcqr.api.reconstruct import Reconstructing, Source
        from pimcqr.estimation.tracking.log import TimedLog

        study = self.study
        if not study.sensors:
            raise InputError(
                f"{self.location}: its study has no sensors, so there is no model to read them. Add `sensors`, which "
                "`pimcqr place` can propose, and run again."
            )
        if not study.board.has_heat_capacity:
            self._folder.finished("network", "train")  # a missing model is the first error to report
        source, grid = Source.of(readings, study, unit), self._folder.summary("grid") or {}
        if not steady and (log := TimedLog.of(study, source.label, source.readings, source.logged)):
            return Following(study, self._board, source, log, self._grid_allowance)
        if study.timeline:
            raise InputError(
                f"{self.location}: its study has a timeline, so it trained no model of steady states. Give a log with "
                "a column of times, or run the study with `timeline=null` into another folder."
            )
        errors = np.hstack([grid["reading_errors"], grid["errors"]]) if "reading_errors" in grid else None
        return Reconstructing(study, self._get_measurement_model(source.logged), source, unit, errors)

    def _get_measurement_model(self, logged: np.ndarray) -> Reconstructor:
        """Return the model for measured readings with these `logged` inputs. It is cached for the next file."""
        from pimcqr.pipeline.storage.models import StoredModel

        columns = tuple(np.flatnonzero(np.isfinite(logged).any(axis=0)).tolist())
        if columns not in self._measurement_models:
            stored = StoredModel.of(self._folder).adapt_to_measurements(self._folder, self._board, columns)
            self._measurement_models[columns] = stored.build(self._board)
        return self._measurement_models[columns]

    @cached_property
    def _measurement_models(self) -> dict[tuple[int, ...], Reconstructor]:
        return {}

    @cached_property
    def _board(self) -> ThermalBoard:
        return self._folder.board()

    @cached_property
    def _grid_allowance(self) -> np.ndarray:
        """Kept for the next log, since it takes solutions on finer grids."""
        from pimcqr.api.following import grid_allowance

        return grid_allowance(self.study, self._board, (self._folder.summary("grid") or {}).get("errors", [0]))

    def _summary(self) -> str:
        return f"of {self.study.name!r} in {self.location}"

    def _listings(self) -> Sequence[Listing]:
        if not self._results:
            return []
        reliability = self.network()._listings(self._results) if self._results["top"] else []
        if not self.study.trains:
            return reliability
        return [*reliability, findings.accuracy(self._results, self.study.unit)]

    def _warnings(self) -> Sequence[str]:
        return self._results["warnings"] if self._results else []

    def __reduce__(self) -> tuple[Any, ...]:
        return Run, (self._folder,)
