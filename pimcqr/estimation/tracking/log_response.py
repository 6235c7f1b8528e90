"""A test's readings as a function of the standard normals that it leaves unknown, for a fit to its whole log."""

from itertools import accumulate, pairwise

import numpy as np

from pimcqr.estimation.correlation.board_model import GRID_DOUBT
from pimcqr.estimation.gaussian import symmetric_root
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.interval_posterior import propagate_disturbances
from pimcqr.estimation.tracking.logged_switching import LoggedSwitching
from pimcqr.physics.grid import hat_weights
from pimcqr.physics.transient.errors import Drive, errors_in_time
from pimcqr.physics.transient.responses import after_a_steady_state, settled_coordinates

_KNOTS_IN_ALL, _FEWEST_KNOTS = 60, 4  # at which what is not logged may wander
_AT_ONCE = 8
_ROWS = slice(1, None, 2)  # the steps that end at a row of the log
_INSTANT = 1e-6  # of the usual step


class LogResponse:
    """Its outputs are the sensors' temperatures, the components' peaks, and the *inputs*: the powers and conditions.

    The normals are the parameters; how much of the grid's estimated error is real; each input before the log began;
    each input's constant departure from its mean, which for a logged one is the logger's error; and their wander.
    """

    def __init__(self, model: BoardInTime, switching: LoggedSwitching) -> None:
        log, rank = switching.log, model.network.rank
        self.model, self.log, self.intervals, usage = model, log, switching.build_posterior(model), model.usage
        _, sds, apart = usage.powers(log.powers, self.intervals.start_mode_probabilities)
        powers = self.intervals.loads.means[:, rank:]
        conditions, condition_sds = usage.conditions(log)
        self._means, self._parts = np.hstack([powers, conditions]), powers.shape[1]
        self._sds = np.hstack([np.sqrt(sds**2 + (apart**2).sum(axis=1)), np.tile(condition_sds, (len(log), 1))])
        self.unlogged = np.isnan(np.hstack([log.powers, log.conditions])[1:]).any(axis=0) & self._sds.any(axis=0)
        knots = max(_KNOTS_IN_ALL // max(self.unlogged.sum(), 1), _FEWEST_KNOTS)
        self._hats = hat_weights(log.times / log.times[-1], knots)
        inputs = len(self.unlogged)
        ends = list(accumulate([0, len(model.normals), 1, inputs, inputs, knots * self.unlogged.sum()]))
        self.parameters, self._grid, self._past, self._constant, self.wander = (slice(*pair) for pair in pairwise(ends))
        self.size = ends[-1]
        # Powers that move together in service do not make their meters err together.
        are_unlogged = np.outer(self.unlogged[: self._parts], self.unlogged[: self._parts])
        self._root = symmetric_root(np.where(are_unlogged, usage.correlations, np.eye(self._parts)))
        # Each row is followed by an instant in which the powers jump.
        lengths = np.diff(np.repeat(log.times, 2)[:-1], prepend=0)
        self._durations = after_a_steady_state(np.maximum(lengths, _INSTANT * log.spacing))
        self.grid_errors = self._errors_by_row()
        self._timing_corrections, self.peak_timing_sds = self._compute_timing_effects()

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        """From `[n, normals]` to `[n, rows, outputs]`."""
        return np.concatenate([self._outputs(normals[at : at + _AT_ONCE]) for at in range(0, len(normals), _AT_ONCE)])

    def _outputs(self, normals: np.ndarray) -> np.ndarray:
        model, rows, inputs = self.model, len(self.log), self._inputs(normals)
        powers, values = self._at_each_step(normals, inputs)
        coordinates = settled_coordinates(model.network, self._durations, powers, values)[_ROWS]
        flat = coordinates.reshape(rows * len(normals), -1)
        peaks = model.usual_peaks.fields(flat).reshape(rows, len(normals), -1)
        peaks += powers[_ROWS] * model.board.plain_resistances(values[_ROWS])
        temperatures = np.dstack([model.sensors.fields(flat).reshape(rows, len(normals), -1), peaks])
        temperatures -= (1 + GRID_DOUBT * normals[:, self._grid]) * self.grid_errors[:, None]
        temperatures += self._timing_corrections[:, None]
        return np.dstack([temperatures, inputs]).swapaxes(0, 1)

    def _compute_timing_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what the timing of each interval's energy adds to the temperatures, and to the sds of the peaks.

        The steps have each interval's mean powers, whereas a junction follows the latest ones.
        """
        model, loads, gains, rank = self.model, self.intervals.loads, self.intervals.gains, self.model.network.rank
        mean_powers = loads.means[:, rank:]
        differences = loads.means[:, :rank] - gains[:, :rank] * (mean_powers @ model.per_watt)
        probes = model.modal[1] @ np.hstack([model.sensors.basis, model.usual_peaks.basis])[-rank:]
        corrections = propagate_disturbances(differences, gains[:, :rank]) @ probes
        row_powers = model.usage.powers(self.log.row_powers, self.intervals.row_mode_probabilities)[0]
        peaks = slice(-self._parts, None)
        corrections[:, peaks] += (row_powers - mean_powers) * model.board.plain_resistances(model.mean.values)
        variances = (loads.covariances[:, :rank, :rank] @ probes[:, peaks] * probes[:, peaks]).sum(axis=1)
        return corrections, np.sqrt(variances.clip(0))

    def _inputs(self, normals: np.ndarray) -> np.ndarray:
        """`[rows, n, inputs]`"""
        departures = np.tile(normals[:, self._constant], (len(self.log), 1, 1))
        departures[..., : self._parts] = departures[..., : self._parts] @ self._root
        wander = normals[:, self.wander].reshape(len(normals), self._hats.shape[1], self.unlogged.sum())
        departures[..., self.unlogged] += np.tensordot(self._hats, wander, (1, 1))
        return self._means[:, None] + self._sds[:, None] * departures

    def _at_each_step(self, normals: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The powers and the values, `[steps, n, ...]`."""
        model, parts = self.model, self._parts
        # Half of the first powers, since tests start from cold as often as from a steady state.
        past = inputs[0] * np.where(np.arange(inputs.shape[2]) < parts, 0.5, 1)
        past += normals[:, self._past] * np.append(model.sizes, model.swings)
        stepped = np.concatenate([past[None], np.repeat(inputs, 2, axis=0)[:-1]])
        stepped[2::2, :, :parts] = inputs[1:, :, :parts]
        return stepped[..., :parts], model.values(stepped[..., parts:], normals[:, self.parameters])

    def _errors_by_row(self) -> np.ndarray:
        """The grid's, at the model's parameters and the inputs' means. It follows the power, but not at once."""
        model, normals = self.model, np.zeros((1, self.size))
        normals[:, self.parameters] = model.normals
        powers, values = (each[:, 0] for each in self._at_each_step(normals, self._inputs(normals)))
        drive = Drive(self._durations, powers, values, model.mean.powers, model.mean.values, self.log.spacing)
        return errors_in_time(model.board, model.study.board, drive, np.arange(len(powers))[_ROWS])
