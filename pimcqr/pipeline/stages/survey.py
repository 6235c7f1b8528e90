"""A survey of the Monte Carlo samples of the board as described, through the solver alone."""

from contextlib import closing

import numpy as np

from pimcqr.pipeline.cluster.local import in_threads
from pimcqr.reliability.drivers import FEWEST_FAILURES, STAND_INS, Drivers, Failures, input_drivers, mode_risks
from pimcqr.reliability.limits import Limits
from pimcqr.reliability.sampling import effective, is_resolved, split, sums_of
from pimcqr.reliability.states import top_margins
from pimcqr.study import Study, system_of
from pimcqr.uncertainty.sampling import BLOCK
from pimcqr.uncertainty.simulation import Simulator, SolvedBlock

_USUAL_SAMPLES, _MOST_SAMPLES = 100_000, 2_000_000
_USUAL_CYCLES, _MOST_CYCLES = 20_000, 100_000  # which are slower, so that most are left to the actors
_ENOUGH_FAILURES = 400  # for a relative error of a tenth
_KEPT, _MORE_IF_WEIGHTED = 3000, 4  # of the failures


class Survey:
    """Goes through the run's own samples until enough have failed, and keeps those that failed or came nearest.

    `margins`, and those `corrected` for the grid's error, are the top's in each sample. The `grid_errors` broadcast to
    `[2, modes, components]`: those to take off a peak against its limit, and against its cold limit.
    """

    def __init__(
        self, study: Study, simulator: Simulator, grid_errors: np.ndarray | float = 0.0, samples: int | None = None
    ) -> None:
        self._study, self._joint, self._is_weighted = study, simulator.joint, simulator.proposal is not None
        self._most_kept = _KEPT * (_MORE_IF_WEIGHTED if self._is_weighted else 1)
        self.kept_normals, self._kept = np.empty((0, simulator.dimensions)), np.empty(0, int)
        self.first_blocks: dict[int, SolvedBlock] = {}  # for a count to use again
        system, limits, columns = system_of(study), Limits.of(study.limited), study.limited_indices
        usual, most = (_USUAL_CYCLES, _MOST_CYCLES) if study.timeline else (_USUAL_SAMPLES, _MOST_SAMPLES)
        most = min(study.monte_carlo.samples, samples or most)
        self.margins, self.corrected, self._weights = np.empty((3, most))
        self._modes, self._are_cold = np.empty(most, np.int16), np.empty(most, bool)
        hot_errors, cold_errors = np.broadcast_to(grid_errors, (2, *self._joint.scales.shape))[..., columns]
        outcomes = np.zeros((2, 3))
        with closing(in_threads(simulator.solved, range(-(-most // BLOCK)))) as blocks:
            for index, (normals, block) in enumerate(blocks):
                rows = np.arange(index * BLOCK, min((index + 1) * BLOCK, most))
                peaks, modes = block.peaks[: len(rows), columns], block.modes[: len(rows)]
                coldest = peaks if block.coldest is None else block.coldest[: len(rows), columns]
                margins = limits.margins(peaks, coldest)
                self.margins[rows] = top_margins(system, margins)
                corrected = limits.margins(peaks - hot_errors[modes], coldest - cold_errors[modes])
                self.corrected[rows] = top_margins(system, corrected)
                deciding = (margins == self.margins[rows, None]).argmax(axis=1)
                self._are_cold[rows] = limits.are_nearer_cold(peaks, coldest)[np.arange(len(rows)), deciding]
                self._modes[rows], self._weights[rows] = modes, block.weights[: len(rows)]
                self._keep(rows, normals[: len(rows)])
                outcomes += split(self.margins[rows] <= 0, sums_of(self._weights[rows]))
                if rows[0] < _USUAL_SAMPLES:
                    self.first_blocks[index] = block
                if rows[-1] + 1 >= usual and effective(outcomes)[0] >= _ENOUGH_FAILURES:
                    break
        seen = slice(rows[-1] + 1)
        self.margins, self.corrected = self.margins[seen], self.corrected[seen]
        self._modes, self._weights = self._modes[seen], self._weights[seen]

    @property
    def kept_margins(self) -> np.ndarray:
        return self.margins[self._kept]

    @property
    def kept_weights(self) -> np.ndarray:
        return self._weights[self._kept]

    def corrected_failures(self, times: float = 1.0) -> float | None:
        """On a fine grid, if the grid's error is so many `times` its estimate. None if that is unresolved."""
        failed = self.margins + times * (self.corrected - self.margins) <= 0
        return self.as_failures(failed) if self._resolves(failed) else None

    def as_failures(self, chosen: np.ndarray) -> float:
        """How many of the failing samples, at their mean weight, would weigh as much as these."""
        failing = self._weights[self.margins <= 0]
        return float(chosen @ self._weights / (failing.mean() if len(failing) else 1))

    def drivers(self) -> Drivers:
        study, failed = self._study, self.margins <= 0
        risk = float(np.average(failed, weights=self._weights)) if self._resolves(failed) else None
        drawn_modes = [] if study.timeline else list(study.modes)
        modes = mode_risks(drawn_modes, self._joint.shares, self._modes, failed, self._weights)
        inputs = []
        if risk is not None:  # else the samples that came nearest are only where the search looked
            inputs = input_drivers(study, self._joint, self.failures(), risk if self._are_enough else None)
        return Drivers(
            inputs, modes, len(failed), int(failed.sum()), risk, "importance" if self._is_weighted else "plain"
        )

    def failures(self) -> Failures:
        """Those that are kept, or if there are too few, the samples that came nearest."""
        chosen = self.kept_margins <= 0 if self._are_enough else np.argsort(self.kept_margins)[:STAND_INS]
        rows = self._kept[chosen]
        return Failures(
            self.kept_normals[chosen], self._weights[rows], self._modes[rows], self._are_cold[rows], self.margins[rows]
        )

    @property
    def _are_enough(self) -> bool:
        return bool((self.margins <= 0).sum() >= FEWEST_FAILURES)

    def _resolves(self, event: np.ndarray) -> bool:
        return not self._is_weighted or is_resolved(split(event, sums_of(self._weights)))

    def _keep(self, rows: np.ndarray, normals: np.ndarray) -> None:
        """The first failures, since the worst would not be typical, and the nearest of the others."""
        rows, normals = np.append(self._kept, rows), np.vstack([self.kept_normals, normals])
        margins = self.margins[rows]
        failing, working = np.flatnonzero(margins <= 0), np.flatnonzero(margins > 0)
        kept = np.append(failing[: self._most_kept], working[np.argsort(margins[working])[:STAND_INS]])
        self._kept, self.kept_normals = rows[kept], normals[kept]
