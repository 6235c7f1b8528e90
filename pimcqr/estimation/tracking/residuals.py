"""A log's residuals, which resemble their neighbours, and the linear fit that allows for that.

The rows are averaged in bins. What noise does not explain of the residuals counts once for all the bins and sensors
that share it, so more rows soon add nothing. Whitening them in time would not do: that weighs the quickest features
most, and those are where a real rig is least like its model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pimcqr.estimation.serial import correlation_length
from pimcqr.estimation.tracking.log import TimedLog

_VALUES_IN_ALL, _BINS = 1200, (40, 150)
_LEAST_ERROR = 0.02  # K, which the reduced model and its steps can account for


@dataclass(frozen=True)
class Errors:
    """Of the model."""

    size: float  # K
    repeats: float  # how many of the bins' residuals are worth one


@dataclass(frozen=True, eq=False)
class BinnedFit:
    normals: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray  # [sensors, bins], without the biases
    log_evidence: float


class Bins:
    """Arrays over the bins are `[sensors, bins, ...]`."""

    def __init__(
        self, log: TimedLog, times: np.ndarray, noise: np.ndarray, bias_sds: np.ndarray, doubts: np.ndarray
    ) -> None:
        """The model is known at these `times`. It may be off by a normal times each column of `doubts` at them."""
        count = int(min(np.clip(_VALUES_IN_ALL // len(noise), *_BINS), len(log)))
        self.of_row = np.arange(len(log)) * count // len(log)
        self.to_rows, rows = _interpolation(log.times, times), np.arange(len(log))
        members = [sparse.csr_array((1.0 * seen, (self.of_row, rows))) for seen in np.isfinite(log.readings).T]
        counts = np.array([each.sum(axis=1) for each in members])
        means = [sparse.diags_array(1 / np.maximum(n, 1)) @ each for n, each in zip(counts, members, strict=True)]
        self._averages, self.seen = [mean @ self.to_rows for mean in means], counts > 0
        self.readings = np.array(
            [mean @ column for mean, column in zip(means, np.nan_to_num(log.readings).T, strict=True)]
        )
        self._white = noise[:, None] ** 2 / np.maximum(counts, 1)
        own = np.eye(len(noise))[:, None]  # each sensor has its own normal for its bias, and another for its doubt
        biases = np.repeat(own * bias_sds, count, axis=1)
        self._by_sensor = np.dstack([biases, own * self.averaged(doubts[None])])

    def add_error_patterns(self, compute_patterns: Callable[[np.ndarray], np.ndarray]) -> None:
        """Let the model also be off by a normal times each pattern, `[sensors, bins, patterns]` in K.

        `compute_patterns` takes the weight of each of the model's times in each bin, `[sensors, bins, times]`.
        """
        patterns = compute_patterns(np.array([average.toarray() for average in self._averages]))
        self._by_sensor = np.dstack([self._by_sensor, patterns])

    def averaged(self, outputs: np.ndarray) -> np.ndarray:
        """From `[n, times, sensors and more]` to `[sensors, bins, n]`."""
        return np.array([average @ outputs[..., sensor].T for sensor, average in enumerate(self._averages)])

    def fitted(
        self, targets: np.ndarray, slopes: np.ndarray, sds: np.ndarray, errors: Errors, seen: np.ndarray
    ) -> BinnedFit:
        """`targets = slopes @ normals + biases + errors` in the bins that are `seen`. The normals have these `sds`."""
        design, own = np.dstack([slopes * sds, self._by_sensor]), slice(len(sds))
        weights = (self._white + errors.size**2 * errors.repeats)[seen] ** -0.5
        rows, sides = design[seen] * weights[:, None], targets[seen] * weights
        precision = rows.T @ rows + np.eye(rows.shape[1])
        covariance = np.linalg.inv(precision)
        best = covariance @ (sides @ rows)
        squares = ((sides - rows @ best) ** 2).sum() + best @ best
        log_evidence = np.log(weights).sum() - (squares + np.linalg.slogdet(precision)[1]) / 2
        return BinnedFit(
            best[own] * sds, covariance[own, own] * np.outer(sds, sds), targets - design @ best, log_evidence
        )

    def errors(self, residuals: np.ndarray, seen: np.ndarray) -> Errors:
        """What these leave to be explained, beyond two standard errors of their white noise's share."""
        residuals, white = np.where(seen, residuals, 0), self._white[seen].mean()
        excess = (residuals[seen] ** 2).mean() - white * (1 + 2 * np.sqrt(2 / seen.sum()))
        if excess <= _LEAST_ERROR**2:
            return Errors(_LEAST_ERROR, 1.0)
        sharing = (residuals.sum(axis=0) ** 2).sum() / (residuals**2).sum()
        return Errors(float(np.sqrt(excess)), correlation_length(residuals.T) * max(float(sharing), 1.0))

    def log_evidence(self, residuals: np.ndarray, seen: np.ndarray, repeats: float) -> float:
        """Of some of the residuals, if they have a size of their own, and so many are worth one."""
        return float(-seen.sum() / repeats * np.log((residuals[seen] ** 2).mean() + _LEAST_ERROR**2) / 2)


def _interpolation(wanted: np.ndarray, known: np.ndarray) -> sparse.csr_array:
    """`[wanted, known]`"""
    places = np.interp(wanted, known, np.arange(len(known)))
    before, rows = np.minimum(places.astype(int), len(known) - 2), np.tile(np.arange(len(wanted)), 2)
    weights = np.append(before + 1 - places, places - before)
    return sparse.csr_array((weights, (rows, np.append(before, before + 1))), shape=(len(wanted), len(known)))
