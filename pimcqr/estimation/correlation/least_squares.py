"""The most probable parameters, by Gauss-Newton steps on standard normals.

    readings[s] = predict(θ, s, u[s]) + bias_sd·b + noise[s]·ε

θ are the parameters, b the sensors' biases, which all states share, and u[s] whatever state s did not log. All are
standard normal beforehand. Each step eliminates the u[s] state by state, so the work is linear in the states.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From θ `[n, P]`, state numbers `[n]` and u `[n, L]` to `[n, outputs]`: the sensors, and then anything else."""

_STEP = 3e-3  # of a normal, for derivatives
_WIDE_STEP = 0.3  # for derivatives of derivatives
_LONGEST_STEP = 1.5  # of a parameter's normal, beyond which its linearisation is not to be trusted
_FURTHEST = 7.0  # of a parameter's normal, beyond which quantiles lose their digits
_CONVERGED = 1e-3  # fall in χ²
_MOST_STEPS = 60


@dataclass(frozen=True)
class Campaign:
    predict: Predict
    readings: np.ndarray  # [states, sensors] in K; NaN is missing
    noise: np.ndarray  # [states, sensors]
    bias_sd: np.ndarray  # [sensors]
    parameters: int
    unlogged: int
    centre: np.ndarray | float = 0.0  # of the prior on (θ, b); see `recentred`

    @cached_property
    def weights(self) -> np.ndarray:
        return np.isfinite(self.readings) / self.noise

    def whitened(self, outputs: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Standardised residuals `[..., states, sensors]`, for `shared` = (θ, b)."""
        biases = shared[..., None, self.parameters :] * self.bias_sd
        return (np.nan_to_num(self.readings) - outputs[..., : len(self.bias_sd)] - biases) * self.weights

    def chi_square(self, outputs: np.ndarray, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """With the prior's share, so that it has as many degrees of freedom as there are readings."""
        misfit = (self.whitened(outputs, shared) ** 2).sum((-2, -1))
        return misfit + ((shared - self.centre) ** 2).sum(-1) + (own**2).sum((-2, -1))

    def outputs(self, parameters: np.ndarray, own: np.ndarray) -> np.ndarray:
        """`[..., states, outputs]` for θ `[..., P]` and u `[..., states, L]`."""
        shape, count = own.shape[:-1], int(np.prod(own.shape[:-1]))
        repeated = np.broadcast_to(parameters[..., None, :], (*shape, self.parameters)).reshape(count, -1)
        states = np.broadcast_to(np.arange(shape[-1]), shape).ravel()
        return self.predict(repeated, states, own.reshape(count, self.unlogged)).reshape(*shape, -1)


@dataclass(frozen=True)
class Fit:
    """A point, and the campaign linearised about it."""

    campaign: Campaign
    shared: np.ndarray  # [P + sensors]: θ and b
    own: np.ndarray  # [states, L]: u
    outputs: np.ndarray  # [states, outputs]
    by_parameter: np.ndarray  # [states, outputs, P], derivatives
    by_own: np.ndarray  # [states, outputs, L]

    @classmethod
    def at(cls, campaign: Campaign, shared: np.ndarray, own: np.ndarray) -> Fit:
        count = campaign.parameters
        nudges = _STEP * np.eye(1 + count + campaign.unlogged)[:, 1:]
        outputs = campaign.outputs(shared[:count] + nudges[:, :count], own + nudges[:, None, count:])
        slopes = np.moveaxis((outputs[1:] - outputs[0]) / _STEP, 0, -1)
        return cls(campaign, shared, own, outputs[0], slopes[..., :count], slopes[..., count:])

    @property
    def parameters(self) -> np.ndarray:
        return self.shared[: self.campaign.parameters]

    @property
    def deviations(self) -> np.ndarray:
        """Model minus measurement, `[states, sensors]` in K. The sensors' biases are not taken off."""
        return self.outputs[:, : len(self.campaign.bias_sd)] - self.campaign.readings

    @property
    def chi_square(self) -> float:
        return float(self.campaign.chi_square(self.outputs, self.shared, self.own))

    @cached_property
    def _system(self) -> tuple[np.ndarray, ...]:
        """G and U, the whitened derivatives by (θ, b) and by u; K⁻¹ = (I + UᵀU)⁻¹; and K⁻¹UᵀG. Each is per state."""
        weights, sensors = self.campaign.weights[..., None], len(self.campaign.bias_sd)
        shared = np.concatenate([self.by_parameter[:, :sensors] * weights, np.diag(self.campaign.bias_sd) * weights], 2)
        own = self.by_own[:, :sensors] * weights
        inverse = np.linalg.inv(np.eye(own.shape[2]) + own.mT @ own)
        return shared, own, inverse, inverse @ own.mT @ shared

    @cached_property
    def precision(self) -> np.ndarray:
        """Of (θ, b), with u integrated out: I + Σₛ Gᵀ(G − U K⁻¹UᵀG)."""
        shared, own, _, coupling = self._system
        return np.eye(len(self.shared)) + np.tensordot(shared, shared - own @ coupling, ([0, 1], [0, 1]))

    @property
    def coupling(self) -> np.ndarray:
        """`[states, L, P + sensors]`: how the best u falls as (θ, b) rise."""
        return self._system[3]

    def step(
        self, outputs: np.ndarray, shared: np.ndarray, own: np.ndarray, *, held: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From any point, or a stack of them, to the linearised optimum: the changes in (θ, b) and u, and χ² there.

        If `held`, θ stays as it is.
        """
        by_shared, by_own, inverse, coupling = self._system
        residuals = self.campaign.whitened(outputs, shared)
        own_gradient = np.einsum("sml,...sm->...sl", by_own, residuals) - own
        gradient = (
            np.tensordot(residuals, by_shared, 2)
            - (shared - self.campaign.centre)
            - np.tensordot(own_gradient, coupling, 2)
        )
        free = slice(self.campaign.parameters if held else 0, None)
        change = np.zeros_like(shared)
        change[..., free] = np.linalg.solve(self.precision[free, free], gradient[..., free].T).T
        alone = np.einsum("skl,...sl->...sk", inverse, own_gradient)
        before = self.campaign.chi_square(outputs, shared, own)
        after = before - (alone * own_gradient).sum((-2, -1)) - (change * gradient).sum(-1)
        return change, alone - np.einsum("slg,...g->...sl", coupling, change), after

    def log_evidence(self) -> float:
        """The readings' log probability in the linearised model, but for a constant."""
        weights, least = self.campaign.weights, self.step(self.outputs, self.shared, self.own)[2]
        return float(np.log(weights[weights > 0]).sum() - (least + self.log_determinant()) / 2)

    def compute_centring_correction(self) -> float:
        """Return the term that makes the log evidence independent of the prior's shift by `recentred`."""
        centre = np.broadcast_to(self.campaign.centre, self.shared.shape)
        return float(centre @ (centre / 2 - self.shared))

    def compute_log_normalizer(self) -> float:
        """Return the log evidence less the log of ∫ exp(−χ²/2) dθ / (2π)^(P/2), with χ² minimised over b and u."""
        weights, log_determinant = self.campaign.weights, self.log_determinant(self.campaign.parameters)
        return float(np.log(weights[weights > 0]).sum() - log_determinant / 2 + self.compute_centring_correction())

    def log_determinant(self, first: int = 0) -> float:
        """Of the precision of u, and of (θ, b) from the `first` on."""
        return np.linalg.slogdet(self.precision[first:, first:])[1] - np.linalg.slogdet(self._system[2])[1].sum()

    def output_sd(self) -> np.ndarray:
        """Every output's posterior sd, `[states, outputs]`, in the Laplace approximation."""
        by_shared = -self.by_own @ self.coupling
        by_shared[..., : self.campaign.parameters] += self.by_parameter
        variance = (by_shared @ np.linalg.inv(self.precision) * by_shared).sum(axis=2)
        return np.sqrt(variance + (self.by_own @ self._system[2] * self.by_own).sum(axis=2))

    def under(self, campaign: Campaign) -> Fit:
        """The same point, with other readings or errors."""
        return replace(self, campaign=campaign)


def recentred(fit: Fit) -> Fit:
    """Allows for the room that θ leaves to u, which the most probable point alone ignores.

    A better conductor lets more powers explain the same readings, and is likelier for it. Integrating b and u out
    adds their log determinant to χ². Its slope in θ acts as a shift of the prior, and with many u it is a large one.
    """
    campaign, count = fit.campaign, fit.campaign.parameters
    if not campaign.unlogged:
        return fit
    centre = np.zeros(len(fit.shared))
    for index, nudge in enumerate(_WIDE_STEP * np.eye(count, len(centre))):
        above, below = (Fit.at(campaign, fit.shared + side * nudge, fit.own).log_determinant(count) for side in (1, -1))
        centre[index] = -(above - below) / (4 * _WIDE_STEP)
    return fit.under(replace(campaign, centre=centre))


def start(campaign: Campaign, parameters: np.ndarray) -> Fit:
    shared = np.concatenate([parameters, np.zeros(len(campaign.bias_sd))])
    return Fit.at(campaign, shared, np.zeros((len(campaign.readings), campaign.unlogged)))


def optimise(fit: Fit, *, held: bool = False) -> Fit:
    """The most probable point, from this one. If `held`, θ stays as it is."""
    campaign, count = fit.campaign, fit.campaign.parameters
    for _ in range(_MOST_STEPS):
        change, own_change, promised = fit.step(fit.outputs, fit.shared, fit.own, held=held)
        if fit.chi_square - promised < _CONVERGED:
            break
        longest = min(1, _LONGEST_STEP / max(np.abs(change[:count]).max(), 1e-12))
        for share in longest * 0.4 ** np.arange(8):
            shared, own = fit.shared + share * change, fit.own + share * own_change
            shared[:count] = shared[:count].clip(-_FURTHEST, _FURTHEST)
            # Biases and powers act almost linearly, so a step in them alone keeps to a curved valley's floor.
            more, own_more, _ = fit.step(campaign.outputs(shared[:count], own), shared, own, held=True)
            shared, own = shared + more, own + own_more
            if campaign.chi_square(campaign.outputs(shared[:count], own), shared, own) < fit.chi_square:
                break
        else:
            break
        fit = Fit.at(campaign, shared, own)
    return fit
