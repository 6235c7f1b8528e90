"""A log that is followed through time, in place of one whose rows are taken as steady states."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pimcqr.api.reconstruct import Batch, Reconstructing, Source
from pimcqr.errors import InputWarning
from pimcqr.estimation.noise_map import spread_noise
from pimcqr.estimation.tracking.as_built import as_built
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.tracker import Tracked, Tracker
from pimcqr.physics import ThermalBoard
from pimcqr.physics.grid_error import reading_errors
from pimcqr.report import surprises
from pimcqr.study import Study
from pimcqr.study.timeline import mode_shares

_VALUES_AT_ONCE = 2**22


class Following(Reconstructing):
    """Its rows are in order of time."""

    def __init__(
        self, study: Study, board: ThermalBoard, source: Source, log: TimedLog, grid_errors: np.ndarray | float
    ) -> None:
        """`grid_errors` are what the grid leaves in the peaks, in K."""
        self.study, self._source, self._board, self._grid_errors = study, source, board, grid_errors
        self._tracker, self.times = Tracker(study, board, log), log.times
        self.values, self.rows = self._tracker.log.readings, source.readings.rows[log.rows]
        self.warnings = list(source.readings.warnings)

    def batches(self, fields: bool = True) -> Iterator[Batch]:
        step = max(_VALUES_AT_ONCE // self._board.network.nodes, 1) if fields else len(self.rows)
        for tracked in self._tracker:
            arrays, first, count = self._of_the_parts(tracked), tracked.rows.start, len(tracked.peaks)
            for some in (slice(start, min(start + step, count)) for start in range(0, count, step)):
                images = self._images(tracked, some) if fields else self._no_images(some.stop - some.start)
                yield slice(first + some.start, first + some.stop), images | {k: v[some] for k, v in arrays.items()}
        self.warnings += surprises.in_time(self._source.label, self.study, self._board, self._tracker)

    def _of_the_parts(self, tracked: Tracked) -> dict[str, np.ndarray]:
        names, variances = np.array([*self.study.modes, ""]), np.diagonal(tracked.peak_covariances, 0, 1, 2)
        arrays = {
            "peaks": tracked.peaks,
            "peak_sigma": np.sqrt(variances.clip(0) + np.square(self._grid_errors)),
            "mode_probabilities": tracked.modes[:, : len(names) - 1],
            "mode": names[tracked.modes.argmax(axis=1)],
            "time": self._tracker.log.times[tracked.rows],
        }
        if self.study.has_cold_limits:
            arrays |= {"coldest": tracked.coldest, "coldest_sigma": np.hypot(tracked.coldest_sigma, self._grid_errors)}
        if self.study.bodies:
            bodies = self._tracker.model.network.fields.at(self._board.body_nodes)
            arrays["bodies"] = bodies.fields(tracked.coordinates)
            arrays["body_sigma"] = np.sqrt(tracked.variances(bodies, slice(None)))
        return arrays

    def _images(self, tracked: Tracked, rows: slice) -> dict[str, np.ndarray]:
        model, surface = self._tracker.model.network.fields, self._board.surface
        field, variance = model.fields(tracked.coordinates[rows]), tracked.variances(model, rows)
        noise = spread_noise(self._board, tracked.found.habits.noise)
        arrays = {"temperature": field, "sigma": np.sqrt(variance + noise), "field_sigma": np.sqrt(variance)}
        images = {name: surface.image(values).astype(np.float32) for name, values in arrays.items()}
        return images | ({"layers": surface.layers(field).astype(np.float32)} if self.study.board.layers else {})


def grid_allowance(study: Study, board: ThermalBoard, of_peaks: list[list[float]]) -> np.ndarray:
    """Each peak's own worst error, with a typical reading's, since that passes into the peaks at about its own size."""
    of_readings = reading_errors(board, study.board, board.nominal.powers[None])[0, : len(board.sensors)]
    return np.sqrt(np.square(of_peaks).max(axis=0) + np.mean(of_readings**2))


def in_service(study: Study) -> Study:
    """The study to run: as a log in time for `data.readings` shows it, and with no timeline if a log is counted."""
    if study.sensors and study.data.readings:
        study = _as_logged(study, study.data.readings)
    counted = study.monte_carlo.readings
    if study.timeline and counted and Source.of(counted, study, None).readings.times is not None:
        study = _without_timeline(study)
    return study


def _as_logged(study: Study, path: str) -> Study:
    source = Source.of(path, study, None)
    log = TimedLog.of(study, path, source.readings, source.logged)
    if not log:
        return study
    board = ThermalBoard(study)
    tracker = Tracker(study, board, log)
    built = as_built(tracker, Path(path).name)
    for warning in (*source.readings.warnings, *surprises.in_time(path, study, board, tracker)):
        warnings.warn(warning, InputWarning, stacklevel=4)
    return built


def _without_timeline(study: Study) -> Study:
    """Each mode keeps the share of the time that the timeline gave it."""
    shares = mode_shares(study).tolist()
    modes = {
        name: mode.model_copy(update={"share": share})
        for (name, mode), share in zip(study.modes.items(), shares, strict=False)
    }
    return study.model_copy(update={"timeline": (), "modes": modes})
