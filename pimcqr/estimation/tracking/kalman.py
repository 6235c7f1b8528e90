"""The Kalman filter, and its smoother in the form of Bryson and Frazier, which inverts no state's covariance.

    stateₖ = Fₖ·stateₖ₋₁ + offsetₖ + noise of covariance Qₖ,      readingsₖ = H·stateₖ + noise of variances R

The first F is 0, so that the first offset and Q are what is believed of the start.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

UNSEEN = 1e10  # K²: the noise of a missing reading


class Steps(NamedTuple):
    transitions: np.ndarray  # F, [rows, ..., states, states]
    offsets: np.ndarray
    noises: np.ndarray  # Q

    def select_states(self, indices: np.ndarray) -> "Steps":
        """Return the steps of these states alone, which must not depend on the others."""
        transitions, noises = (each.take(indices, -2).take(indices, -1) for each in (self.transitions, self.noises))
        return Steps(transitions, self.offsets[..., indices], noises)


def predict(
    mean: np.ndarray, covariance: np.ndarray, transition: np.ndarray, offset: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means are columns, `[..., states, 1]`."""
    return transition @ mean + offset[..., None], transition @ covariance @ transition.mT + noise


def condition(
    mean: np.ndarray, covariance: np.ndarray, probes: np.ndarray, readings: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The new mean and covariance, and the innovation, its precision and the gain. `noise` is a matrix."""
    seen = probes @ covariance
    precision, innovation = np.linalg.inv(seen @ probes.T + noise), readings[:, None] - probes @ mean
    gain = seen.mT @ precision
    covariance = covariance - gain @ seen
    return mean + gain @ innovation, (covariance + covariance.mT) / 2, innovation, precision, gain


def noise_matrices(readings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(readings), UNSEEN, noise)[..., None] * np.eye(readings.shape[1])


@dataclass(frozen=True, eq=False)
class Filtered:
    """Each row's state given the rows up to it."""

    steps: Steps
    probes: np.ndarray
    seen: np.ndarray  # [rows, readings]
    means: np.ndarray  # [rows, states, 1]
    covariances: np.ndarray
    innovations: np.ndarray
    precisions: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, steps: Steps, probes: np.ndarray, readings: np.ndarray, noise: np.ndarray) -> "Filtered":
        """`readings` has NaN for a missing one."""
        mean, covariance, found = np.zeros((probes.shape[1], 1)), np.zeros((probes.shape[1],) * 2), []
        for *step, row, matrix in zip(*steps, np.nan_to_num(readings), noise_matrices(readings, noise), strict=True):
            found.append(condition(*predict(mean, covariance, *step), probes, row, matrix))
            mean, covariance = found[-1][:2]
        return cls(steps, probes, np.isfinite(readings), *map(np.array, zip(*found, strict=True)))

    @property
    def squares(self) -> np.ndarray:
        """Each row's χ²."""
        return (self.innovations.mT @ self.precisions @ self.innovations).ravel()

    @property
    def log_evidence(self) -> float:
        """Of all the readings, but for a constant."""
        log_precision = np.linalg.slogdet(self.precisions)[1].sum() + (~self.seen).sum() * np.log(UNSEEN)
        return float(log_precision - self.squares.sum()) / 2

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of the log evidence in each row's filtered mean, and in its predicted mean."""
        filtered, predicted = np.zeros_like(self.means), np.zeros_like(self.means)
        for row in range(len(filtered) - 1, 0, -1):
            news = self.precisions[row] @ self.innovations[row] - self.gains[row].T @ filtered[row]
            predicted[row] = filtered[row] + self.probes.T @ news
            filtered[row - 1] = self.steps.transitions[row].T @ predicted[row]
        return filtered, predicted

    def smoothed_means(self) -> np.ndarray:
        """`[rows, states]`, given all the rows."""
        return (self.means + self.covariances @ self._scores[0])[..., 0]

    def smooth_disturbances(self, covariances: np.ndarray) -> np.ndarray:
        """Return `[rows, n]`: the mean, given all the rows, of a part of each step's noise in the first n states.

        That part has these `covariances`, `[rows, n, n]`. The first row has none.
        """
        return (covariances @ self._scores[1][:, : covariances.shape[1]])[..., 0]

    def smoothed_covariances(self) -> np.ndarray:
        information = np.zeros_like(self.covariances)
        for row in range(len(information) - 1, 0, -1):
            seen = self.probes @ self.steps.transitions[row]
            passed = self.steps.transitions[row] - self.gains[row] @ seen
            information[row - 1] = seen.T @ self.precisions[row] @ seen + passed.T @ information[row] @ passed
        return self.covariances - self.covariances @ information @ self.covariances
