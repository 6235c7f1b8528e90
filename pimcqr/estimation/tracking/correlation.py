"""A study's parameters fitted to a whole log, by Gauss-Newton steps on standard normals."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import softmax

from pimcqr.estimation.correlation.adequacy import Misfit
from pimcqr.estimation.correlation.analysis import Analysis
from pimcqr.estimation.correlation.board_model import OWN_GRID_DOUBT
from pimcqr.estimation.correlation.choices import Hypothesis, build_nominal_hypothesis, enumerate_hypotheses
from pimcqr.estimation.correlation.marginals import Parameters
from pimcqr.estimation.correlation.mixture import HypothesisPosterior, MixturePosterior
from pimcqr.estimation.correlation.posterior import ParameterSamples, normals
from pimcqr.estimation.surprises.weighing import SURE
from pimcqr.estimation.tracking.board_in_time import BoardInTime
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.log_response import LogResponse
from pimcqr.estimation.tracking.logged_switching import LoggedSwitching, compute_error_patterns
from pimcqr.estimation.tracking.residuals import BinnedFit, Bins, Errors
from pimcqr.estimation.tracking.screening import white_noise
from pimcqr.physics import ThermalBoard
from pimcqr.study import Study

MAX_HYPOTHESES_IN_TIME = 64
_MAX_DIAGNOSED = 4  # hypotheses that are searched for faulty sensors
# A hypothesis is excluded if its model error exceeds the least one by this factor, plus this offset in K.
_EXCLUSION_FACTOR, _EXCLUSION_OFFSET = 3.0, 0.5
_NUDGE = 0.03  # of a normal, for derivatives in single precision
_LONGEST_STEP = 1.5  # of a parameter's normal
_CONVERGED = 0.3  # of the posterior's sd
_MOST_STEPS = 15
_MOST_RENEWALS = 3
_FOLDS = 4
_WANDERS = (0.01, 0.03, 0.1, 0.3, 1.0)
_BAD_SENSOR = 1e-3  # the chance of one, beside that of a model that is a little wrong everywhere
_HELD = 1e-6  # the sd of a normal that stays as it is


@dataclass(eq=False)
class _Point:
    """Some normals, and the response linearised about them."""

    response: LogResponse
    bins: Bins
    normals: np.ndarray
    errors: Errors
    wander: float  # of the inputs that are not logged, as a share of their sds
    seen: np.ndarray

    @cached_property
    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """The outputs `[times, outputs]`, and their slopes `[normals, times, outputs]`."""
        outputs = self.response(self.normals + _NUDGE * np.eye(len(self.normals) + 1, len(self.normals), -1))
        return outputs[0], (outputs[1:] - outputs[0]) / _NUDGE

    @cached_property
    def _binned(self) -> tuple[np.ndarray, np.ndarray]:
        """The readings less the outputs, and the slopes."""
        return self.bins.readings - self.bins.averaged(self.linear[0][None])[..., 0], self.bins.averaged(self.linear[1])

    def fit(self, seen: np.ndarray, held: np.ndarray | None = None) -> BinnedFit:
        """Of the linearised response. The parameters may be `held` at some normals."""
        (residuals, slopes), sds, centre = self._binned, np.ones(len(self.normals)), np.zeros(len(self.normals))
        sds[self.response.wander] = self.wander
        if held is not None:
            sds[self.response.parameters], centre[self.response.parameters] = _HELD, held
        found = self.bins.fitted(residuals + slopes @ (self.normals - centre), slopes, sds, self.errors, seen)
        return replace(found, normals=found.normals + centre)

    def reweigh(self) -> BinnedFit:
        """Learns the errors and the wander anew, in place, so that the slopes need not be found again."""
        evidence = {}
        for wander in _WANDERS if self.response.unlogged.any() else _WANDERS[:1]:
            self.wander, self.errors = wander, Errors(self.errors.size, 1.0)
            self.errors = self.bins.errors(self.fit(self.seen).residuals, self.seen)
            evidence[self.wander, self.errors] = self.fit(self.seen).log_evidence
        self.wander, self.errors = max(evidence, key=evidence.__getitem__)
        return self.fit(self.seen)

    def readings_at(self, normals: np.ndarray) -> np.ndarray:
        """In every row of the log."""
        outputs = self.linear[0] + np.tensordot(normals - self.normals, self.linear[1], 1)
        return self.bins.to_rows @ outputs[:, : len(self.seen)]


class _Problem:
    """What the fits of all hypotheses to one log share."""

    def __init__(self, study: Study, board: ThermalBoard, log: TimedLog) -> None:
        self._study, self._board, self._log = study, board, log
        self._switching = LoggedSwitching.from_log(study, board, log)
        self._noise = np.maximum([sensor.noise for sensor in study.sensors], white_noise(log.readings))
        self._bias_sds = np.array([sensor.bias_sd or 0.0 for sensor in study.sensors])

    def build_initial_point(self, prior: Parameters) -> _Point:
        """Return the point at the means of `prior`."""
        parameter_normals = prior.normals(prior.means[None])[0]
        response, bins = self._build_response(prior, parameter_normals)
        initial_normals = np.pad(parameter_normals, (0, response.size - len(parameter_normals)))
        return _Point(response, bins, initial_normals, Errors(1.0, 1.0), _WANDERS[-1], bins.seen)

    def renew_model(self, point: _Point) -> _Point:
        """Return the optimum with the reduced model, the grid's error and its uncertainty all evaluated near it."""
        for _ in range(_MOST_RENEWALS):
            previous = point.response
            response, bins = self._build_response(previous.model.prior, point.normals[previous.parameters])
            point = _optimised(replace(point, response=response, bins=bins))
            if (np.abs(response.grid_errors - previous.grid_errors)[:, : len(self._noise)] <= self._noise).all():
                break
        return point

    def _build_response(self, prior: Parameters, parameter_normals: np.ndarray) -> tuple[LogResponse, Bins]:
        model = BoardInTime(self._study, self._board, prior, parameter_normals, self._switching.log)
        response = LogResponse(model, self._switching)
        grid_error_sds = OWN_GRID_DOUBT * response.grid_errors[:, : len(self._noise)]
        bins = Bins(self._log, response.log.times, self._noise, self._bias_sds, grid_error_sds)
        bins.add_error_patterns(partial(compute_error_patterns, response.intervals))
        return response, bins


def analyse_in_time(study: Study, board: ThermalBoard, prior: Parameters, log: TimedLog) -> Analysis:
    """Fit each hypothesis to `log`, and compare their evidence under the errors of the one that fits best."""
    hypotheses, problem = enumerate_hypotheses(study, prior, MAX_HYPOTHESES_IN_TIME), _Problem(study, board, log)
    nominal = problem.build_initial_point(build_nominal_hypothesis(study, prior).prior)
    before = nominal.readings_at(nominal.fit(nominal.seen, held=nominal.response.model.normals).normals)
    points: dict[Hypothesis, _Point] = {}
    for hypothesis in hypotheses:
        points[hypothesis] = _optimised(problem.build_initial_point(hypothesis.prior) if hypothesis.values else nominal)
        max_error = _EXCLUSION_FACTOR * min(point.errors.size for point in points.values()) + _EXCLUSION_OFFSET
        points = {key: point for key, point in points.items() if point.errors.size <= max_error}
    points = {hypothesis: problem.renew_model(point) for hypothesis, point in points.items()}
    reference_hypothesis, (reference, left_out, suspects) = _diagnose_sensors(points)
    shared: dict[str, Any] = {
        "bins": reference.bins,
        "errors": reference.errors,
        "wander": reference.wander,
        "seen": reference.seen,
    }
    for hypothesis, point in points.items():
        is_reference = hypothesis is reference_hypothesis
        points[hypothesis] = reference if is_reference else _optimised(replace(point, **shared), learn_errors=False)

    posterior = MixturePosterior.from_evidence([_sample_posterior(study, *pair) for pair in points.items()])
    best, misfit = points[posterior.components[0].hypothesis], Misfit(reference.errors.size, 0.0, suspects)
    return Analysis(
        prior,
        hypotheses,
        posterior,
        posterior.fit_continuous_parameters(),
        log.readings,
        before,
        best.readings_at(best.fit(best.seen).normals),
        _held_out(best) - log.readings,
        *posterior.combine_estimates(),
        left_out,
        None if misfit.is_slight else misfit,
        best.bins.to_rows @ best.response.grid_errors[:, : len(study.sensors)],
        times=log.times,
        hidden_burst_count=float(best.response.intervals.hidden_burst_probabilities.sum()),
    )


def _diagnose_sensors(points: dict[Hypothesis, _Point]) -> tuple[Hypothesis, tuple[_Point, list[int], list[int]]]:
    """Return the hypothesis that explains the log with the fewest faulty sensors, and its `_without_bad_sensors`."""
    diagnoses, ranks = {}, {}
    for hypothesis in sorted(points, key=lambda key: points[key].errors.size)[:_MAX_DIAGNOSED]:
        point, left_out, _ = diagnoses[hypothesis] = _without_bad_sensors(points[hypothesis])
        is_explained = Misfit(point.errors.size, 0.0, []).is_slight
        ranks[hypothesis] = (not is_explained, len(left_out), point.errors.size)
        if is_explained and not left_out:
            break
    best = min(ranks, key=ranks.__getitem__)
    return best, diagnoses[best]


def _sample_posterior(study: Study, hypothesis: Hypothesis, point: _Point) -> HypothesisPosterior:
    fit, parameters, component_count = point.fit(point.seen), point.response.parameters, len(study.components)
    factor = np.linalg.cholesky(fit.covariance[parameters, parameters])
    draws = fit.normals[parameters] + normals(2048, len(factor), np.random.default_rng(study.seed)) @ factor.T
    samples = replace(ParameterSamples.unweighted(draws), log_evidence=fit.log_evidence)
    estimates, sds = _summaries(point, fit.normals, fit.covariance, component_count)
    sds[component_count:] *= point.response.unlogged
    return HypothesisPosterior(hypothesis, samples, estimates[None], sds[None])


def _optimised(point: _Point, *, learn_errors: bool = True) -> _Point:
    own = point.response.parameters
    for step in range(_MOST_STEPS):
        fit = point.reweigh() if step and learn_errors else point.fit(point.seen)
        change = fit.normals - point.normals
        if step and change[own] @ np.linalg.solve(fit.covariance[own, own], change[own]) < _CONVERGED**2:
            break
        share = min(1, _LONGEST_STEP / max(np.abs(change[own]).max(), 1e-12))
        if step >= _MOST_STEPS // 2:
            share /= 2
        point = replace(point, normals=point.normals + share * change)
    return point


def _without_bad_sensors(point: _Point) -> tuple[_Point, list[int], list[int]]:
    """Also those left out, and the others, the likeliest to be at fault first."""
    left_out: list[int] = []
    while not Misfit(point.errors.size, 0.0, []).is_slight:
        bins, seen, repeats = point.bins, point.seen, point.errors.repeats
        live, evidence = np.flatnonzero(seen.any(axis=1)), []
        if len(live) < 2:
            return point, left_out, live.tolist()
        for sensor in live:
            others = seen & (np.arange(len(seen)) != sensor)[:, None]
            residuals = point.fit(others).residuals
            evidence.append(sum(bins.log_evidence(residuals, part, repeats) for part in (others, seen & ~others)))
        as_it_is = bins.log_evidence(point.fit(seen).residuals, seen, repeats) + np.log(len(live) / _BAD_SENSOR)
        weights = softmax([*evidence, as_it_is])[:-1]
        if weights.max() < SURE or 2 * (len(left_out) + 1) >= len(seen):
            return point, left_out, live[np.argsort(evidence)[::-1]].tolist()
        left_out.append(int(live[weights.argmax()]))
        point = _optimised(replace(point, seen=seen & ~np.isin(np.arange(len(seen)), left_out)[:, None]))
    return point, left_out, []


def _held_out(point: _Point) -> np.ndarray:
    """Each stretch's readings, under parameters that were fitted without it. What it did not log is still its own."""
    bins = point.bins
    folds = np.arange(point.seen.shape[1]) * _FOLDS // point.seen.shape[1]
    predicted = np.empty((len(bins.of_row), len(point.seen)))
    for fold in range(_FOLDS):
        normals = point.fit(point.seen & (folds != fold)).normals
        if point.response.unlogged.any() or not fold:  # which alone shows how the log began
            normals = point.fit(point.seen, held=normals[point.response.parameters]).normals
        rows = folds[bins.of_row] == fold
        predicted[rows] = point.readings_at(normals)[rows]
    return predicted


def _summaries(point: _Point, normals: np.ndarray, covariance: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Each peak at its hottest and each input's mean, and their sds."""
    outputs, slopes = (each[..., len(point.seen) :] for each in point.linear)
    outputs = outputs + np.tensordot(normals - point.normals, slopes, 1)
    weights = np.tile(point.response.log.durations[:, None] / point.response.log.times[-1], outputs.shape[1])
    weights[:, :parts] = np.arange(len(outputs))[:, None] == outputs[:, :parts].argmax(axis=0)
    slopes = (slopes * weights).sum(axis=1)
    variances = (covariance @ slopes * slopes).sum(axis=0)
    grid_errors = (point.response.grid_errors[:, len(point.seen) :] * weights[:, :parts]).sum(axis=0)
    timing_sds = (point.response.peak_timing_sds * weights[:, :parts]).sum(axis=0)
    variances[:parts] += (OWN_GRID_DOUBT * grid_errors) ** 2 + timing_sds**2
    return (outputs * weights).sum(axis=0), np.sqrt(variances)
