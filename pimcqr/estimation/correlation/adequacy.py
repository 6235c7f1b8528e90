"""Whether any values of the parameters explain the readings, and what to make of it if none do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from pimcqr.estimation.correlation.least_squares import Fit, optimise
from pimcqr.estimation.surprises.weighing import SURE

_BY_CHANCE = 1e-3  # how often a right model is called wrong
_SUSPECTS = 6  # sensors that are tried for leaving out
_SLIGHT = 0.15  # K of misfit, which the grid or the logged powers can account for
_MOST_FOLDS = 12


@dataclass(frozen=True)
class Misfit:
    """The errors, in K, that had to be added to the sensors' own."""

    bias: float
    noise: float
    suspects: list[int]  # the sensors without each of which the others agree best, from the first

    @property
    def is_slight(self) -> bool:
        return max(self.bias, self.noise) < _SLIGHT


def _excess(fit: Fit) -> float:
    """χ² beyond what chance allows. Parameters that are far from their prior are another matter, and do not count."""
    priors = ((fit.shared - fit.campaign.centre)[: fit.campaign.parameters] ** 2).sum()
    return fit.chi_square - priors - chdtri(np.count_nonzero(fit.campaign.weights), _BY_CHANCE)


def explains_readings(fit: Fit) -> bool:
    """Return whether the residuals of `fit` are consistent with the errors that its campaign states."""
    return _excess(fit) <= 0


def without_bad_sensors(fit: Fit) -> tuple[Fit, list[int]]:
    """Leaves out those sensors whose own fault is surely likelier than another's, or than an error in all of them."""
    best, left_out, _ = find_bad_sensors(fit)
    return (_without(best.under(fit.campaign), left_out) if left_out else fit), left_out


def find_bad_sensors(fit: Fit) -> tuple[Fit, list[int], float]:
    """Return the fit that allows for faulty sensors, their indices, and the log evidence of that explanation."""
    count, odds = len(fit.campaign.bias_sd), np.log(SURE / (1 - SURE))
    tried: list[int] = []
    left_out: list[int] = []
    trial, best, evidence = fit, fit, with_model_error(fit)[0].log_evidence()
    # Two faults can look like an error in all until both are admitted, so the search goes on past one loss.
    while _excess(trial) > 0 and 2 * (len(tried) + 1) < count and len(tried) <= len(left_out) + 1:
        suspects = [sensor for sensor in _suspects(trial) if sensor not in tried][:2]
        if len(suspects) < 2:
            break
        trial, rival = [_widened(trial, np.arange(count) == sensor)[0] for sensor in suspects]
        tried = [*tried, suspects[0]]
        own, others = (with_model_error(each)[0].log_evidence() - len(tried) * np.log(count) for each in (trial, rival))
        if own > np.logaddexp(evidence, others) + odds:
            best, left_out, evidence = trial, tried, own
    return best, left_out, evidence


def with_model_error(fit: Fit) -> tuple[Fit, Misfit | None]:
    """If the readings are not explained, adds the bias and noise that make them likeliest, which widens the bounds."""
    if explains_readings(fit):
        return fit, None
    widened, bias, noise = _widened(fit, np.ones(len(fit.campaign.bias_sd), bool))
    return widened, Misfit(bias, noise, _suspects(fit))


def _suspects(fit: Fit) -> list[int]:
    """Not those that are furthest off, since a fit bends towards a bad sensor and away from the good ones."""
    campaign = fit.campaign
    squares = (campaign.whitened(fit.outputs, fit.shared) ** 2).sum(axis=0) + fit.shared[campaign.parameters :] ** 2
    sensors = [sensor for sensor in np.argsort(squares)[-_SUSPECTS:].tolist() if campaign.weights[:, sensor].any()]
    return sorted(sensors, key=lambda sensor: _without(fit, [sensor]).chi_square)


def _without(fit: Fit, sensors: list[int]) -> Fit:
    return optimise(fit.under(replace(fit.campaign, readings=_blanked(fit.campaign.readings, np.s_[:, sensors]))))


def _widened(fit: Fit, sensors: np.ndarray) -> tuple[Fit, float, float]:
    """With the further bias and noise, in the marked sensors, that make the readings likeliest. And those two, in K."""
    stated, logs = fit.campaign, np.log(np.full(2, np.sqrt(np.nanmean(fit.deviations**2)) + 0.01))

    def under(fit: Fit, logs: np.ndarray) -> Fit:
        bias, noise = np.outer(np.exp(logs.clip(-7, 7)), sensors)
        return fit.under(replace(stated, bias_sd=np.hypot(stated.bias_sd, bias), noise=np.hypot(stated.noise, noise)))

    for _ in range(2):
        options = {"xatol": 0.05, "fatol": 0.05, "initial_simplex": logs - np.eye(3, 2)}
        logs = minimize(lambda x, at: -under(at, x).log_evidence(), logs, (fit,), "Nelder-Mead", options=options).x
        fit = optimise(under(fit, logs))
    bias, noise = np.exp(logs.clip(-7, 7)).tolist()
    return fit, bias, noise


def cross_validated(fit: Fit) -> np.ndarray | None:
    """Each state's deviations under parameters that were fitted without it; None if it is the only one.

    What a state did not log must still come from its own readings.
    """
    campaign, count = fit.campaign, len(fit.own)
    if count < 2:
        return None
    result = np.empty_like(campaign.readings)
    folds = min(count, _MOST_FOLDS)
    for fold in range(folds):
        hidden = np.arange(count) % folds == fold
        others = optimise(fit.under(replace(campaign, readings=_blanked(campaign.readings, hidden))))
        result[hidden] = optimise(others.under(campaign), held=True).deviations[hidden]
    return result


def _blanked(readings: np.ndarray, where: np.ndarray | tuple[slice, list[int]]) -> np.ndarray:
    readings = readings.copy()
    readings[where] = np.nan
    return readings
