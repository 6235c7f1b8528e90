"""The probability of each interval's hypotheses, by filters that are mixed at every row (interacting multiple models).

There is one filter for each mode at the row and each hypothesis of its interval. So a hypothesis is judged by the next
row's readings too, as it must be where the sensors lag.
"""

from collections.abc import Callable, Iterable

import numpy as np

from pimcqr.estimation.tracking.kalman import Steps, condition, noise_matrices, predict

# For a filter to be carried to the next row: its probability, and that beside the first hypothesis of its mode.
_MIN_PROBABILITY, _MIN_ODDS = 1e-30, 1e-3


def smooth_hypotheses(
    chunks: Iterable[Steps],
    get_disturbances: Callable[[int], tuple[np.ndarray, np.ndarray]],
    priors: np.ndarray,
    probes: np.ndarray,
    readings: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the probabilities `[rows, start mode, end mode, hypothesis]`, given all `readings`, and the log evidence.

    `chunks` give the rows' steps in order, each `[rows, start mode, ...]`. `get_disturbances(row)` gives the mean and
    the covariance that each hypothesis adds to the first coordinates of the state, `[start, end, hypothesis, ...]`.
    `priors` has the result's shape, and is conditional on the start mode.
    """
    mode_count, hypothesis_count, size = *priors.shape[2:], probes.shape[1]
    filter_count = mode_count * hypothesis_count
    active = hypothesis_count * np.arange(mode_count)
    means, covariances = np.zeros((mode_count, size, 1)), np.zeros((mode_count, size, size))
    probabilities = np.full(mode_count, 1 / mode_count)
    log_priors = np.log(priors + 1e-300).reshape(len(priors), mode_count, filter_count)
    origins = np.zeros((len(priors), filter_count, filter_count))  # [rows, earlier filter, given this filter]
    log_evidence = 0.0
    steps = (step for chunk in chunks for step in zip(*chunk, strict=True))
    for row, (step, values, matrix) in enumerate(
        zip(steps, np.nan_to_num(readings), noise_matrices(readings, noise), strict=True)
    ):
        starts = active // hypothesis_count
        means, covariances = predict(means, covariances, *(part[starts] for part in step))
        shifts, spreads = (each.reshape(mode_count, filter_count, *each.shape[3:]) for each in get_disturbances(row))
        disturbed = slice(shifts.shape[-1])
        disturbed_probes = probes[:, disturbed]
        innovations = (values - means[..., 0] @ probes.T)[:, None] - (shifts @ disturbed_probes.T)[starts]
        variances = (probes @ covariances @ probes.T + matrix)[:, None] + (
            disturbed_probes @ spreads @ disturbed_probes.T
        )[starts]
        squares = (innovations * np.linalg.solve(variances, innovations[..., None])[..., 0]).sum(axis=-1)
        logs = (
            log_priors[row, starts] + np.log(probabilities)[:, None] - (squares + np.linalg.slogdet(variances)[1]) / 2
        )
        logs[log_priors[row, starts] < -690] = -1e300  # a hypothesis that the log excludes
        joint = np.exp(logs - logs.max())
        totals = joint.sum(axis=0)
        log_evidence += logs.max() + np.log(totals.sum())
        thresholds = _MIN_PROBABILITY + _MIN_ODDS * np.repeat(totals[::hypothesis_count], hypothesis_count)
        retained_indices = np.flatnonzero(totals > thresholds)
        weights = joint[:, retained_indices] / totals[retained_indices]
        origins[row, active[:, None], retained_indices] = weights
        shifted = np.repeat(means[None, :, :, 0], len(retained_indices), axis=0)
        shifted[..., disturbed] += shifts[starts][:, retained_indices].swapaxes(0, 1)
        means, covariances = _merge_gaussians(weights.T, shifted, covariances)
        start_weights = weights.T @ np.eye(mode_count)[starts]
        covariances[:, disturbed, disturbed] += np.einsum("ks,skab->kab", start_weights, spreads[:, retained_indices])
        means, covariances = condition(means, covariances, probes, values, matrix)[:2]
        active, probabilities = retained_indices, totals[retained_indices] / totals[retained_indices].sum()
    smoothed, current = np.zeros(priors.shape), np.bincount(active, probabilities, filter_count)
    for row in range(len(priors) - 1, -1, -1):
        joint = origins[row] * current
        smoothed[row] = joint.reshape(mode_count, hypothesis_count, mode_count, hypothesis_count).sum(axis=1)
        current = joint.sum(axis=1)
    return smoothed, log_evidence


def _merge_gaussians(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the moments of each mixture, from `weights` and `means` that are `[mixtures, members, ...]`."""
    centres = weights[:, None] @ means
    deviations = np.sqrt(weights)[..., None] * (means - centres)
    within = (weights @ covariances.reshape(len(covariances), -1)).reshape(-1, *covariances.shape[1:])
    return centres.mT, within + deviations.mT @ deviations
