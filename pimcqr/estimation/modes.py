"""One mode's Gaussian over readings and coordinates, and how it is conditioned on rows of readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pimcqr.arrays import Array, apply_matrix
from pimcqr.estimation.gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class ModeModel:
    """readings = mean_reading + response @ sources + noise, and coordinates = centre + sources @ loadings."""

    share: float
    mean_reading: np.ndarray
    gaussian: Gaussian
    centre: np.ndarray
    loadings: np.ndarray | None  # None if the sources are the coordinates

    def shift(self, sources: Array) -> Array:
        return sources if self.loadings is None else apply_matrix(sources, self.loadings)

    @cached_property
    def root(self) -> np.ndarray:
        """`root.T @ root` is the coordinates' covariance, given a row with no reading missing."""
        return self.shift(self.gaussian.posterior_root())

    def log_evidence(self, readings: np.ndarray) -> np.ndarray:
        """The log of its share times each row's likelihood, up to a constant."""
        deviations = readings - self.mean_reading
        filled, _ = self.gaussian.fill(deviations)
        deviance = 2 * np.log(np.diag(self.gaussian.factor)).sum() + (self.gaussian.whitened(filled.T) ** 2).sum(axis=0)
        for rows, _, covariance in self.gaussian.gaps(deviations):
            deviance[rows] -= np.linalg.slogdet(covariance)[1]
        return np.log(self.share + 1e-300) - deviance / 2

    def gap_roots(self, readings: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows that lack the same readings, and the root of what that adds to the coordinates' covariance."""
        for rows, absent, covariance in self.gaussian.gaps(readings):
            of_sources = np.linalg.cholesky(covariance).T @ self.gaussian.weights[absent] * self.gaussian.variances
            yield rows, self.shift(of_sources)

    def reweighted(self, row: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates' mean and root for one row whose noise variances are the trained ones times `factors`."""
        sds = np.sqrt(self.gaussian.variances)
        weights = np.where(np.isnan(row), 0, (self.gaussian.noise * factors) ** -0.5)
        seen = self.gaussian.response * sds * weights[:, None]
        root = lapack.dtrtri(np.linalg.cholesky(seen.T @ seen + np.eye(len(sds))), lower=True)[0]
        projected = root @ (np.nan_to_num(row - self.mean_reading) * weights @ seen)
        return self.centre + self.shift(projected @ root * sds), self.shift(root * sds)
