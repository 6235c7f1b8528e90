"""Readings as a Gaussian: `response @ strengths + noise`, with independent strengths and noises."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """R with `R @ R.T` the covariance, which may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0))


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    """The root that is its own transpose, and so mixes independent normals least."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0)) @ directions.T


@dataclass(frozen=True)
class Gaussian:
    """Zero-mean. `response` is `[sensors, sources]`; `variances` and `noise` are variances."""

    response: np.ndarray
    variances: np.ndarray
    noise: np.ndarray

    @cached_property
    def factor(self) -> np.ndarray:
        scaled = self.response * np.sqrt(self.variances)
        covariance = scaled @ scaled.T
        # The second term keeps the matrix positive where the noise is lost in the signal's rounding.
        covariance[np.diag_indices_from(covariance)] += self.noise + 1e-14 * np.trace(covariance)
        return linalg.cholesky(covariance, lower=True, check_finite=False)

    @cached_property
    def precision(self) -> np.ndarray:
        lower = np.tril(linalg.lapack.dpotri(self.factor, lower=True)[0])
        return lower + np.tril(lower, -1).T

    @cached_property
    def weights(self) -> np.ndarray:
        """`precision @ response`, `[sensors, sources]`."""
        return linalg.cho_solve((self.factor, True), self.response, check_finite=False)

    @cached_property
    def information(self) -> np.ndarray:
        """The Fisher information that a row holds on each source."""
        return np.maximum((self.weights * self.response).sum(axis=0), 1e-300)

    def posterior_mean(self, deviations: np.ndarray) -> np.ndarray:
        return deviations @ self.weights * self.variances

    def whitened(self, root: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self.factor, root, lower=True, check_finite=False)

    def deviance(self, root: np.ndarray) -> float:
        """−2 log-likelihood per row, up to a constant, of rows whose second moment is `root @ root.T`."""
        return float(2 * np.log(np.diag(self.factor)).sum() + (self.whitened(root) ** 2).sum())

    def variance_ratios(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Observed over expected variance, along each source and each sensor. All are 1 at the likelihood's maximum."""
        along_sources = ((root.T @ self.weights) ** 2).sum(axis=0) / self.information
        return along_sources, ((self.precision @ root) ** 2).sum(axis=1) / np.diag(self.precision)

    def posterior_root(self) -> np.ndarray:
        """R with `R.T @ R` the strengths' covariance given every sensor."""
        sd = np.sqrt(self.variances)
        stacked = np.vstack([self.response * sd / np.sqrt(self.noise)[:, None], np.eye(len(sd))])
        return linalg.solve_triangular(np.linalg.qr(stacked, mode="r"), np.diag(sd), trans="T")

    def gaps(self, deviations: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each pattern of NaNs: its rows, its sensors, and their covariance given the other sensors."""
        missing = np.isnan(deviations)
        patterns: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(missing.any(axis=1)):
            patterns.setdefault(missing[row].tobytes(), []).append(int(row))
        for rows in patterns.values():
            absent = np.flatnonzero(missing[rows[0]])
            yield np.array(rows), absent, np.linalg.inv(self.precision[np.ix_(absent, absent)])

    def fill(self, deviations: np.ndarray, scatter: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Replaces each NaN by its conditional mean, and gives its conditional variance (0 elsewhere).

        An estimate from the filled row is exactly the estimate with those sensors left out. The rows' conditional
        covariances are added to `scatter`, if given.
        """
        filled, variance = np.where(np.isnan(deviations), 0, deviations), np.zeros(deviations.shape)
        for rows, absent, covariance in self.gaps(deviations):
            filled[np.ix_(rows, absent)] = -(filled[rows] @ self.precision[absent].T) @ covariance
            variance[np.ix_(rows, absent)] = np.diag(covariance)
            if scatter is not None:
                scatter[np.ix_(absent, absent)] += len(rows) * covariance
        return filled, variance
