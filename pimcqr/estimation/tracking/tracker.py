"""From a log of any length to each row's estimates, a stretch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from pimcqr.estimation.correlation.board_model import prior_of
from pimcqr.estimation.surprises.causes import TYPICAL_ERROR, Cause, believed_sensors
from pimcqr.estimation.surprises.screening import NOTABLE, Finding, Suspect
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.intervals import SwitchingProcess
from pimcqr.estimation.tracking.learning import (
    LEAST_ROUGHNESS,
    Pass,
    choose_initial_habits,
    with_likeliest_cause,
    with_likeliest_habits,
)
from pimcqr.estimation.tracking.log import STEP_FRACTION, TimedLog
from pimcqr.estimation.tracking.screening import logger_steps, screen_log, white_noise
from pimcqr.estimation.tracking.state_space import MOST_FAULTS, Habits, Moments
from pimcqr.physics import FieldBasis, ThermalBoard
from pimcqr.study import Study

_STRETCH, _AHEAD = 1000, 100  # rows that are smoothed together, and how many later ones they see
_LEARNT_FROM = 600  # rows at most, which span the first stretch or this many of the slowest time constant:
_TIME_CONSTANTS = 20
_MAX_SWITCHES = _LEARNT_FROM // 4
_ROUNDS = 3
_MAX_EVIDENCE_LOSS = 10.0  # in the log evidence, from one round to the next
_FAULT_WINDOW = 20  # rows over which a sensor's error is averaged, since the greatest single one includes its noise
_MOST_REFITS = 5  # of the habits. From then on a surprise only widens the error bars.
_LONGEST_STEP = 1.5  # of a parameter's normal
_LEAST_NOISE = 0.01  # K, which the reduced model can be trusted to


@dataclass(frozen=True, eq=False)
class Tracked:
    """Some rows of a smoothed stretch."""

    rows: slice  # of the log
    found: Pass
    own: slice  # of the stretch

    @cached_property
    def coordinates(self) -> np.ndarray:
        linear = self.found.linear
        return linear.offsets[self.own] + self._means @ linear.to_coordinates

    @property
    def modes(self) -> np.ndarray:
        """The probabilities of the modes at each row."""
        return self.found.intervals.row_mode_probabilities[self.own]

    @cached_property
    def powers(self) -> np.ndarray:
        means, loading = self._powers
        return means + np.einsum("tl,tlc->tc", self._means[:, self.found.linear.layout.loads], loading)

    @property
    def interval_powers(self) -> np.ndarray:
        """The mean powers over the interval that ends at each row."""
        smoother_result, layout = self.found, self.found.linear.layout
        loads, averages = smoother_result.intervals.loads, slice(layout.y.stop, None)
        biases = loads.bias_loadings[self.own][..., layout.switched, averages]
        corrections = np.einsum(
            "tb,tbc->tc", self._means[:, layout.energies], biases.reshape(len(biases), -1, biases.shape[-1])
        )
        return loads.means[self.own, averages] + corrections + self.powers - self._powers[0]

    @cached_property
    def peaks(self) -> np.ndarray:
        linear = self.found.linear
        moved = self._means[:, linear.layout.values] @ linear.resistance_slopes
        return linear.model.peaks(self.coordinates, self.powers, linear.model.mean.values) + self.powers * moved

    @cached_property
    def peak_covariances(self) -> np.ndarray:
        """`[rows, components, components]`"""
        return self._compute_covariances(self.found.linear.model.usual_peaks)

    @cached_property
    def coldest(self) -> np.ndarray:
        """`[rows, components]`: the points to which cold limits apply, and the peaks of components that have none."""
        return self.found.linear.model.compute_coldest(self.coordinates, self.peaks)

    @cached_property
    def coldest_sigma(self) -> np.ndarray:
        covariances = self._compute_covariances(self.found.linear.model.usual_coldest)
        return np.sqrt(np.diagonal(covariances, 0, 1, 2).clip(0))

    def _compute_covariances(self, points: FieldBasis) -> np.ndarray:
        """Return the covariances of one of `points` for each component, with its plain rise added."""
        linear, layout = self.found.linear, self.found.linear.layout
        probes = np.tile(linear.to_coordinates @ points.basis, (len(self._means), 1, 1))
        probes[:, layout.loads] += self._powers[1] * linear.resistances
        probes[:, layout.values] += linear.resistance_slopes * self.powers[:, None]
        return probes.mT @ self._covariances @ probes

    def variances(self, target: FieldBasis, rows: slice) -> np.ndarray:
        """Of a model in the coordinates, in some of these rows."""
        matrix = self.found.linear.to_coordinates
        covariances = (matrix.T @ self._covariances[rows] @ matrix).astype(np.float32)
        return np.array([((each @ target.basis) * target.basis).sum(axis=0) for each in covariances]).clip(0)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.found.smoothed[0][self.own]

    @cached_property
    def _covariances(self) -> np.ndarray:
        return self.found.smoothed[1][self.own] * self.found.inflation[self.own, None, None]

    @cached_property
    def _powers(self) -> tuple[np.ndarray, np.ndarray]:
        return self.found.space.powers(np.arange(len(self.found.linear.log))[self.own], self.modes)


class Tracker:
    """It first learns the parameters and the habits from the log's beginning.

    `findings` and `hidden_burst_count` are complete at its end.
    """

    def __init__(self, study: Study, board: ThermalBoard, log: TimedLog) -> None:
        self._believed, self._declared = believed_sensors(study, board), np.array([s.noise for s in board.sensors])
        log, self.findings = screen_log(study, board, log)
        self.log, steps = log, logger_steps(log.readings)
        self._least_noise = np.maximum(np.maximum(self._declared / 2, steps / np.sqrt(12)), _LEAST_NOISE) ** 2
        prior = prior_of(study)
        self.model = BoardInTime(study, board, prior, np.zeros(len(prior.variables)), log)
        slowest = max(self.model.modal[0].max(), log.spacing)
        rows = max(np.searchsorted(log.times, _TIME_CONSTANTS * slowest), _LEARNT_FROM)
        switch_rows = log.find_switches(STEP_FRACTION * self.model.sizes)
        if len(switch_rows) > _MAX_SWITCHES:  # thinning would merge the intervals of any more
            rows = min(rows, max(switch_rows[_MAX_SWITCHES], _LEARNT_FROM))
        beginning = log[:rows].thinned(_LEARNT_FROM)
        noise = np.maximum(np.maximum(self._declared, white_noise(log.readings)) ** 2, self._least_noise)
        switching = SwitchingProcess(self.model.levels.timeline_mode_time or slowest)
        guess = Habits(3 * slowest, slowest, switching, LEAST_ROUGHNESS, noise)
        smoother_result = Pass.over(self.model, beginning, guess, start=None, reference=None)
        smoother_result = choose_initial_habits(smoother_result, np.maximum(self._declared**2, self._least_noise))
        for round_index in range(_ROUNDS):
            previous, smoother_result = (
                smoother_result,
                with_likeliest_habits(self._recentred(smoother_result, log), self._least_noise),
            )
            # Hidden bursts and the heat capacity can shrink together in each round, while the fit gets worse.
            if round_index and smoother_result.switching_evidence < previous.switching_evidence - _MAX_EVIDENCE_LOSS:
                smoother_result, self.model = previous, previous.linear.model
                break
        self.habits = smoother_result.habits
        self._suspects: list[list[Suspect]] = []
        explained = self._explained(smoother_result)
        if explained is not smoother_result:
            self.habits = with_likeliest_habits(self._recentred(explained, log), self._least_noise).habits

    def __iter__(self) -> Iterator[Tracked]:
        start: Moments | None = None
        refits, sizes, self.hidden_burst_count = 0, _Sizes(self), 0.0
        for first in range(0, len(self.log), _STRETCH):
            stop, before = min(first + _STRETCH, len(self.log)), min(first, 1)
            stretch = self.log[first - before : stop + _AHEAD]
            found = Pass.over(self.model, stretch, self.habits, start, None)
            if not first:  # the parameters are still open, so the first pass needs a good reference too
                found = self._again(found)
            if found.is_surprising and stop > _LEARNT_FROM and refits < _MOST_REFITS:
                refits += 1
                found = self._again(self._explained(with_likeliest_habits(found, self._least_noise)))
                self.habits = found.habits
            last = before + stop - first - 1
            start = self.last = found.filtered.means[last, :, 0], found.filtered.covariances[last]
            tracked = Tracked(slice(first, stop), found, slice(before, last + 1))
            sizes.add(tracked)
            self.hidden_burst_count += found.intervals.hidden_burst_probabilities[tracked.own].sum()
            yield tracked
        self.findings += sizes.findings(self._suspects) + self._loose()

    def _again(self, found: Pass) -> Pass:
        return Pass.over(self.model, found.linear.log, found.habits, found.start, found.reference)

    def _explained(self, found: Pass) -> Pass:
        for _ in range(MOST_FAULTS):
            found, suspects = with_likeliest_cause(found, self._believed)
            if not suspects:
                break
            self._suspects.append(suspects)
            found = self._again(found)
        return found

    def _recentred(self, found: Pass, log: TimedLog) -> Pass:
        """With the model made again about the parameters that a pass ended with."""
        old, step = self.model, found.filtered.means[-1, found.linear.layout.parameters, 0]
        if np.abs(step).max(initial=0) < 0.1:
            return self._again(found)
        normals = old.normals + step * min(1, _LONGEST_STEP / np.abs(step).max())
        self.model = BoardInTime(old.study, old.board, old.prior, normals, log)
        return self._again(Pass.over(self.model, found.linear.log, found.habits, None, None))

    def _loose(self) -> list[Finding]:
        sds = np.sqrt(self.habits.noise)
        loose = np.flatnonzero(sds > np.maximum(3 * np.maximum(self._declared, np.median(sds)), 4 * NOTABLE)).tolist()
        return [Finding("varying", [Suspect(Cause("sensor", i, TYPICAL_ERROR), 1, sds[i])]) for i in loose]


class _Sizes:
    """The greatest that each admitted cause comes to, and the rows in which the innovations are too large."""

    def __init__(self, tracker: Tracker) -> None:
        self._usual = np.maximum(np.abs(tracker.model.levels.powers).max(axis=0), 1e-300)
        is_ever_on = tracker.model.usage.means.any(axis=0)
        self._unlogged = np.flatnonzero(np.isnan(tracker.log.powers[-1]) & is_ever_on).tolist()
        self._greatest: dict[tuple[str, int], tuple[float, int]] = {}
        self._wide, self._widest = [np.zeros(0, int)], 1.0

    def add(self, tracked: Tracked) -> None:
        found, rows = tracked.found, np.arange(tracked.rows.start, tracked.rows.stop)
        faults = TYPICAL_ERROR * found.smoothed[0][tracked.own, found.linear.layout.faults]
        faults = uniform_filter1d(faults, _FAULT_WINDOW, axis=0)
        series = {("sensor", sensor): faults[:, place] for place, sensor in enumerate(found.habits.faulty)}
        series |= {("power", part): times for part, times in enumerate((tracked.powers / self._usual).T)}
        for key, amounts in series.items():
            row = np.abs(amounts).argmax()
            if abs(amounts[row]) >= abs(self._greatest.get(key, (0, 0))[0]):
                self._greatest[key] = float(amounts[row]), int(rows[row])
        inflation = found.inflation[tracked.own]
        self._wide.append(rows[inflation > 4])
        self._widest = max(self._widest, inflation.max())

    def findings(self, admitted: list[list[Suspect]]) -> list[Finding]:
        named = {suspect.cause.index for suspects in admitted for suspect in suspects if suspect.cause.kind == "power"}
        # A power that is far off but steady can be followed with no cause admitted.
        others = [[Suspect(Cause("power", part, 1.0), 1, 0)] for part in self._unlogged if part not in named]
        findings = []
        for suspects in admitted + others:
            sized, rows = [], []
            for suspect in suspects:
                if greatest := self._greatest.get((suspect.cause.kind, suspect.cause.index)):
                    amount, row = greatest
                    sized.append(replace(suspect, amount=amount))
                    rows.append(row)
            if sized and sized[0].cause.kind == "power":
                findings.append(Finding("once", sized, np.array(rows[:1])))
            elif sized and abs(sized[0].amount) > 2 * NOTABLE:
                findings.append(Finding("steady", sized))
        wide = np.concatenate(self._wide)
        if len(wide):
            findings.append(Finding("scatter", [Suspect(Cause("sensor", 0, 1), 1, np.sqrt(self._widest))], wide))
        return findings
