"""All that a test says of a study's parameters."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pimcqr.estimation.correlation.adequacy import (
    Misfit,
    cross_validated,
    explains_readings,
    find_bad_sensors,
    with_model_error,
    without_bad_sensors,
)
from pimcqr.estimation.correlation.board_model import OWN_GRID_DOUBT, BoardModel
from pimcqr.estimation.correlation.choices import Hypothesis, build_nominal_hypothesis, enumerate_hypotheses
from pimcqr.estimation.correlation.least_squares import Campaign, Fit, optimise, recentred, start
from pimcqr.estimation.correlation.marginals import Parameters
from pimcqr.estimation.correlation.mixture import HypothesisPosterior, MixturePosterior
from pimcqr.estimation.correlation.posterior import normals, sample
from pimcqr.study import Study
from pimcqr.study.conditional import resolve_distribution

MAX_HYPOTHESES = 256
_AGREED = 0.005  # K between the reduced model and the full solver, at the best fit
_SETTLED_GRID_ERROR = 0.5  # K. A change this small moves the fit too little to change that error again.
_MOST_CORRECTIONS = 5
_COMPARED = 256  # samples
_MAX_DIAGNOSED = 8  # hypotheses that are searched for faulty sensors
_LOG_ODDS_CUTOFF = 25.0  # below the best hypothesis, beyond which a posterior is not sampled


@dataclass(frozen=True)
class Analysis:
    """`after`, `held_out` and `widening` are those of the most probable hypothesis."""

    prior: Parameters  # the continuous parameters
    hypotheses: list[Hypothesis]
    posterior: MixturePosterior
    updated: Parameters  # the continuous parameters
    readings: np.ndarray  # [states, sensors] in K, with those that the fit left out
    before: np.ndarray  # the model's readings at the parameters' prior means
    after: np.ndarray
    held_out: np.ndarray | None  # deviations in each state, from a fit without it
    estimates: np.ndarray  # [states, peaks and inputs]. A log in time has one row: the hottest peaks, the mean inputs.
    estimate_sds: np.ndarray
    left_out: list[int]  # sensors
    misfit: Misfit | None
    grid_errors: np.ndarray  # [states, sensors] in K: the estimate that was taken out of the model's readings
    widening: float = 1.0  # the spread of the peaks under `updated`, over that under the posterior
    times: np.ndarray | None = None  # if the *states* are the rows of a log in time
    hidden_burst_count: float = 0.0  # expected, of the bursts that begin and end between two of those rows

    @property
    def is_explained(self) -> bool:
        return self.misfit is None or self.misfit.is_slight

    @property
    def used(self) -> np.ndarray:
        """The readings, with NaN for the sensors that were left out."""
        return np.where(np.isin(np.arange(self.readings.shape[1]), self.left_out), np.nan, self.readings)

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and covariance of the parameters' normal scores, each of which was 0 ± 1 before."""
        return self.posterior.samples.moments(self.prior.scores(self.posterior.values[:, : len(self.prior.variables)]))


@dataclass(eq=False)
class _Candidate:
    """The model and the current fit under one hypothesis."""

    hypothesis: Hypothesis
    model: BoardModel
    fit: Fit

    @property
    def log_prior_probability(self) -> float:
        return float(np.log(self.hypothesis.probability) + self.model.log_mode_probability)

    def compute_log_odds(self) -> float:
        """Return the log posterior probability in the Laplace approximation, up to a constant."""
        return self.log_prior_probability + self.fit.log_evidence() + self.fit.compute_centring_correction()

    def refit(self, campaign: Campaign | None = None, *, held: bool = False) -> None:
        """Optimise until the reduced model agrees with the full solver, with the readings and errors of `campaign`."""
        fit, source = self.fit, campaign or self.fit.campaign
        fit = Fit.at(replace(source, predict=self.model, centre=fit.campaign.centre), fit.shared, fit.own)
        for _ in range(_MOST_CORRECTIONS):
            fit = optimise(fit, held=True) if held else optimise(recentred(optimise(fit)))
            change = self.model.correct(fit.parameters, fit.own)
            fit = Fit.at(fit.campaign, fit.shared, fit.own)
            if change < _AGREED:
                break
        self.fit = fit


def analyse(study: Study, prior: Parameters, readings: np.ndarray, noise: np.ndarray, logged: np.ndarray) -> Analysis:
    """`readings` and `noise` are `[states, sensors]` in K, and `logged` is `[states, powers and conditions]`.

    All hypotheses are fitted with the same readings and the same errors, so that their evidence is comparable.
    """
    rng, hypotheses = np.random.default_rng(study.seed), enumerate_hypotheses(study, prior, MAX_HYPOTHESES)
    nominal = build_nominal_hypothesis(study, prior)
    model = BoardModel(study, nominal.prior, logged, rng)
    bias_sd = np.array([sensor.bias_sd or 0.0 for sensor in study.sensors])
    campaign = Campaign(model, readings, noise, bias_sd, len(nominal.prior.variables) + 1, model.unlogged)
    before = _Candidate(nominal, model, start(campaign, _get_initial_normals(nominal)))
    before.refit(held=True)
    candidates = [_fit_hypothesis(hypothesis, before) for hypothesis in hypotheses]
    _remove_grid_error(candidates)

    leader = _select_for_diagnosis(candidates)
    leader.fit, left_out = without_bad_sensors(leader.fit)
    for candidate in candidates if left_out else ():
        candidate.refit(leader.fit.campaign)
    inputs = np.s_[:, len(bias_sd) + len(study.components) :]
    for candidate in candidates:
        if candidate.model.recognise_modes(candidate.fit.outputs[inputs], candidate.fit.output_sd()[inputs]):
            candidate.fit = replace(candidate.fit, own=0 * candidate.fit.own)
            candidate.refit()
    leader = max(candidates, key=_Candidate.compute_log_odds)
    leader.fit, misfit = with_model_error(leader.fit)
    for candidate in candidates if misfit else ():
        candidate.refit(leader.fit.campaign)

    min_log_odds = max(map(_Candidate.compute_log_odds, candidates)) - _LOG_ODDS_CUTOFF
    # Common random numbers give equal results to hypotheses that the test cannot distinguish.
    posterior = MixturePosterior.from_evidence(
        [_sample_posterior(each, deepcopy(rng)) for each in candidates if each.compute_log_odds() >= min_log_odds]
    )
    updated, (estimates, sds) = posterior.fit_continuous_parameters(), posterior.combine_estimates()
    best = candidates[hypotheses.index(posterior.components[0].hypothesis)]
    sensors = np.s_[:, : len(bias_sd)]
    return Analysis(
        prior, hypotheses, posterior, updated, readings, before.fit.outputs[sensors], best.fit.outputs[sensors],
        cross_validated(best.fit), estimates, sds, left_out, misfit, best.model.grid_errors[sensors],
        _compute_widening(best, posterior.components[0], updated, rng),
    )  # fmt: skip


def _get_initial_normals(hypothesis: Hypothesis) -> np.ndarray:
    """Return the normals of the prior means, followed by 0 for the grid's error."""
    return np.append(hypothesis.prior.normals(hypothesis.prior.means[None])[0], 0)


def _fit_hypothesis(hypothesis: Hypothesis, before: _Candidate) -> _Candidate:
    shared = np.append(_get_initial_normals(hypothesis), before.fit.shared[before.fit.campaign.parameters :])
    candidate = _Candidate(hypothesis, before.model.with_prior(hypothesis.prior), replace(before.fit, shared=shared))
    candidate.refit()
    return candidate


def _remove_grid_error(candidates: list[_Candidate]) -> None:
    """Estimate the grid's error at the best fit. It serves all `candidates`, since the plausible ones agree closely."""
    stated = candidates[0].fit.campaign
    for _ in range(_MOST_CORRECTIONS):
        leader = max(candidates, key=_Candidate.compute_log_odds)
        change = leader.model.remove_grid_error(leader.fit.parameters, leader.fit.own)
        noise = np.hypot(stated.noise, OWN_GRID_DOUBT * leader.model.grid_errors[:, : len(stated.bias_sd)])
        for candidate in candidates:
            candidate.model.grid_errors = leader.model.grid_errors
            candidate.refit(replace(stated, noise=noise))
        if change < _SETTLED_GRID_ERROR and leader is max(candidates, key=_Candidate.compute_log_odds):
            break


def _select_for_diagnosis(candidates: list[_Candidate]) -> _Candidate:
    """Return the most probable candidate if sensors may be faulty, since a faulty one can favour a wrong hypothesis."""
    ranked = sorted(candidates, key=_Candidate.compute_log_odds, reverse=True)
    if len(ranked) == 1 or explains_readings(ranked[0].fit):
        return ranked[0]
    return max(ranked[:_MAX_DIAGNOSED], key=lambda each: each.log_prior_probability + find_bad_sensors(each.fit)[2])


def _sample_posterior(candidate: _Candidate, rng: np.random.Generator) -> HypothesisPosterior:
    fit, grid_errors = candidate.fit, candidate.model.grid_errors
    sensor_count = len(fit.campaign.bias_sd)
    samples = sample(fit, rng)
    log_evidence = samples.log_evidence + candidate.model.log_mode_probability
    sds, peaks = fit.output_sd(), slice(sensor_count, grid_errors.shape[1])
    sds[:, peaks] = np.hypot(sds[:, peaks], OWN_GRID_DOUBT * grid_errors[:, peaks])
    samples = replace(samples, normals=samples.normals[:, :-1], log_evidence=log_evidence)
    return HypothesisPosterior(candidate.hypothesis, samples, fit.outputs[:, sensor_count:], sds[:, sensor_count:])


def _compute_widening(
    candidate: _Candidate, posterior: HypothesisPosterior, updated: Parameters, rng: np.random.Generator
) -> float:
    """Return the sd of the test's peaks under `updated`, over that under `posterior`."""
    fit, samples, values = candidate.fit, posterior.samples, candidate.hypothesis.values
    variables = {name: resolve_distribution(variable, values) for name, variable in updated.variables.items()}
    written_prior = Parameters(variables, updated.correlations).with_constants(values)
    drawn = samples.normals[rng.choice(len(samples.weights), _COMPARED, p=samples.weights)]
    written = candidate.hypothesis.prior.normals(written_prior.values(normals(_COMPARED, drawn.shape[1], rng)))
    own = np.broadcast_to(fit.own, (_COMPARED, *fit.own.shape))
    peaks = slice(len(fit.campaign.bias_sd), candidate.model.grid_errors.shape[1])
    true_spread, spread = (
        fit.campaign.outputs(np.pad(each, ((0, 0), (0, 1))), own)[..., peaks].std(axis=0).mean() + _AGREED
        for each in (drawn, written)
    )
    return float(spread / true_spread)
