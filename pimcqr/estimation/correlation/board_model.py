"""A study's board as a function of the standard normals that a test leaves unknown."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from scipy.special import chdtri

from pimcqr.estimation.correlation.marginals import Parameters
from pimcqr.estimation.gaussian import covariance_root
from pimcqr.physics import FieldBasis, ThermalBoard
from pimcqr.physics.conductors import interpolation
from pimcqr.physics.grid_error import reading_errors
from pimcqr.study import Study
from pimcqr.study.copula import correlation_matrix
from pimcqr.study.distributions import Distribution
from pimcqr.study.marginal import Marginal
from pimcqr.study.quantities import kinds_of_names
from pimcqr.uncertainty.joint import JointDistribution
from pimcqr.uncertainty.reduction import full_solutions, thermal_model
from pimcqr.uncertainty.sampling import latin_hypercube

_DRAWS = 4000  # for the mean and covariance of what is not logged
_AT_ONCE = 512
_BLUR = 0.05  # of an input's spread over the modes: how far a first estimate may be off beyond its own sd
# Standard deviations of the estimate of the grid's error, as shares of it: what all outputs share, and each one's own
GRID_DOUBT, OWN_GRID_DOUBT = 0.5, 0.1
_CLEAR = 6.0  # in χ², which makes one mode twenty times as likely as any other


def prior_of(study: Study) -> Parameters:
    """The parameters that can take a range of values."""
    free = {n: v for n, v in study.parameters.items() if v.distribution != "choice" and Marginal(v).moments[1] > 0}
    names, matrix = correlation_matrix(study)
    correlations = np.eye(len(free))
    shared = [(index, names.index(name)) for index, name in enumerate(free) if name in names]
    if shared:
        here, there = zip(*shared, strict=True)
        correlations[np.ix_(here, here)] = matrix[np.ix_(there, there)]
    return Parameters(free, correlations)


class BoardModel:
    """Its outputs are the sensors' temperatures, the components' peaks, and the *inputs*: the powers and conditions.

    An input that a state does not log is Gaussian, with the mean and covariance that it has over all the modes,
    until the state's own mode is recognised.

    It has one normal for each parameter, and a last one for how much of the grid's estimated error is real.
    """

    def __init__(self, study: Study, prior: Parameters, logged: np.ndarray, rng: np.random.Generator) -> None:
        """`logged` is `[states, inputs]`, with NaN for what is not."""
        self._prior, parts, missing = prior, len(study.components), np.isnan(logged)
        declared = [p if p.distribution else _made_uniform(p, 0, 0) for p in study.components]
        joint = JointDistribution(study.model_copy(update={"components": declared}))
        normals = latin_hypercube(rng, _DRAWS, joint.dimensions)
        every = (joint(normals, modes) for modes in (None, *(np.full(_DRAWS, i) for i in range(len(study.modes)))))
        inputs, *self._by_mode = (np.hstack([each.powers, each.values[:, : len(study.conditions)]]) for each in every)
        self._shares, self._spreads = joint.shares, inputs.std(axis=0)
        self._unknown = missing & (np.ptp(inputs, axis=0) > 0)
        self.unlogged = int(self._unknown.sum(axis=1).max())
        self._means = np.where(missing, inputs.mean(axis=0), logged)
        self._roots = np.zeros((*logged.shape, self.unlogged))
        for state in range(len(logged)):
            self._expect(state, inputs)
        kinds = kinds_of_names(study)
        is_positive = [False] * parts + [kinds.get(name, "temperature") != "temperature" for name in study.conditions]
        self._least = np.where(is_positive, inputs.min(axis=0) / 100, -np.inf)

        # The reduced model is made for the states of the test, which need not be those of service.
        low = np.where(missing, inputs.min(axis=0), logged).min(axis=0)
        high = np.where(missing, inputs.max(axis=0), logged).max(axis=0)
        ranged = list(map(_made_uniform, (*study.components, *study.conditions.values()), low, high))
        changes = {"components": ranged[:parts], "conditions": dict(zip(study.conditions, ranged[parts:], strict=True))}
        # It must be accurate at each value of a choice, however improbable.
        changes["parameters"] = {n: v.model_copy(update={"weights": None}) for n, v in study.parameters.items()}
        as_tested = study.model_copy(update=changes | {"modes": {}, "correlations": ()})
        self._board = board = ThermalBoard(as_tested)
        self._model, self._conditions = thermal_model(as_tested, board), len(study.conditions)
        sensors = board.sensor_model(self._model)
        peaks = self._model.at(board.usual_hottest) + board.rise_model(self._model, self._model.plain_rises)
        self._outputs = FieldBasis(np.append(sensors.offset, peaks.offset), np.hstack([sensors.basis, peaks.basis]))
        self._free = [list(study.variables).index(name) for name in prior.variables]
        self._corrections = np.zeros((len(logged), len(board.sensor_nodes) + parts))
        self._layout, self.grid_errors = study.board, np.zeros_like(self._corrections)
        self.log_mode_probability = 0.0  # of the modes that were recognised

    def with_prior(self, prior: Parameters) -> BoardModel:
        """Return an independent model for another `prior` of the same parameters. The reduced model is shared."""
        model = copy(self)
        model._prior, model._corrections = prior, self._corrections.copy()
        model._means, model._roots = self._means.copy(), self._roots.copy()
        return model

    def __call__(self, normals: np.ndarray, states: np.ndarray, own: np.ndarray) -> np.ndarray:
        powers, values = self._inputs(normals, states, own)
        temperatures = self._on_the_grid(powers, values) + self._corrections[states]
        temperatures -= (1 + GRID_DOUBT * normals[:, -1:]) * self.grid_errors[states]
        return np.hstack([temperatures, powers, values[:, : self._conditions]])

    def correct(self, normals: np.ndarray, own: np.ndarray) -> float:
        """Makes the model agree with the full solver at this point. Returns the largest change at a sensor, in K."""
        board = self._board
        powers, values = self._inputs(np.tile(normals, (len(own), 1)), np.arange(len(own)), own)
        fields = full_solutions(board, powers, values)
        exact = np.hstack([board.readings(fields), board.peaks(fields, powers, values)])
        changes = exact - self._on_the_grid(powers, values) - self._corrections
        self._corrections += changes
        return float(np.abs(changes[:, : len(board.sensor_nodes)]).max())

    def remove_grid_error(self, normals: np.ndarray, own: np.ndarray) -> float:
        """From now on the outputs are those of an infinitely fine grid, whose difference is found at this point.

        That is nearly linear in the powers and conditions, so only the states that span the others are solved.
        Returns the largest change in it, in K.
        """
        powers, values = self._inputs(np.tile(normals, (len(own), 1)), np.arange(len(own)), own)
        inputs = np.column_stack([np.ones(len(own)), powers, values[:, : self._conditions]])
        chosen, mixing = interpolation(inputs.T)
        errors = mixing.T @ reading_errors(self._board, self._layout, powers[chosen], values[chosen])
        change, self.grid_errors = np.abs(errors - self.grid_errors).max(), errors
        return float(change)

    def recognise_modes(self, inputs: np.ndarray, sds: np.ndarray) -> bool:
        """Gives each state the mode that its estimated inputs fit, if any does. Returns whether some state got one.

        One Gaussian over all modes takes a rare mode for an outlier, and would bend the parameters to shrink it.
        """
        if not self._by_mode:
            return False
        recognised = False
        for state in np.flatnonzero(self._unknown.any(axis=1)):
            blur = np.diag(sds[state] ** 2 + (_BLUR * self._spreads) ** 2 + 1e-12)
            distances, scores = [], []
            for draws, share in zip(self._by_mode, self._shares, strict=True):
                covariance, gap = np.cov(draws.T) + blur, inputs[state] - draws.mean(axis=0)
                distances.append(gap @ np.linalg.solve(covariance, gap))
                scores.append(distances[-1] + np.linalg.slogdet(covariance)[1] - 2 * np.log(share + 1e-12))
            best, *others = np.argsort(scores)
            if distances[best] < chdtri(len(blur), 1e-3) and all(scores[i] > scores[best] + _CLEAR for i in others):
                self._expect(int(state), self._by_mode[best])
                self.log_mode_probability += np.log(self._shares[best] + 1e-12)
                recognised = True
        return recognised

    def _on_the_grid(self, powers: np.ndarray, values: np.ndarray) -> np.ndarray:
        batches = (slice(first, first + _AT_ONCE) for first in range(0, len(powers), _AT_ONCE))
        coordinates = np.vstack([self._model.coordinates(powers[rows], values[rows]) for rows in batches])
        return self._outputs.fields(coordinates)

    def _expect(self, state: int, draws: np.ndarray) -> None:
        """Gives the state's unknown inputs the mean and covariance of these draws."""
        unknown = self._unknown[state]
        mean = draws[:, unknown].mean(axis=0)
        centred = draws[:, unknown] - mean
        self._means[state, unknown] = mean
        self._roots[state, unknown, : len(mean)] = covariance_root(centred.T @ centred / len(draws))

    def _inputs(self, normals: np.ndarray, states: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._means[states]
        for state, root in enumerate(self._roots):
            inputs[states == state] += own[states == state] @ root.T
        powers, conditions = np.hsplit(np.maximum(inputs, self._least), [len(self._board.components)])
        values = np.tile(self._board.nominal.values, (len(states), 1))
        values[:, : conditions.shape[1]], values[:, self._free] = conditions, self._prior.values(normals[:, :-1])
        return powers, values


def _made_uniform(given: Any, low: float, high: float) -> Any:
    """A component or a condition, but uniform over this range."""
    uniform = {"distribution": "uniform", "low": float(low), "high": float(high)}
    return given.model_copy(update=dict.fromkeys(Distribution.model_fields) | uniform)
