"""The mixture's posterior against the textbook's formulas on full covariance matrices."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pimcqr.estimation.gaussian import Gaussian
from pimcqr.estimation.modes import ModeModel
from pimcqr.estimation.posterior import Posterior
from pimcqr.physics import FieldBasis


def textbook(modes, sensors, row, noise):
    seen, weights, means, covariances = np.isfinite(row), [], [], []
    for mode in modes:
        prior, response = mode.loadings.T * mode.gaussian.variances @ mode.loadings, sensors.T[seen]
        spread = response @ prior @ response.T + np.diag(noise[seen])
        gain = prior @ response.T @ np.linalg.inv(spread)
        weights.append(mode.share * multivariate_normal(response @ mode.centre, spread).pdf(row[seen]))
        means.append(mode.centre + gain @ (row[seen] - response @ mode.centre))
        covariances.append(prior - gain @ response @ prior)
    weights, means = np.array(weights) / sum(weights), np.array(means)
    apart = means - weights @ means
    return weights, weights @ means, np.tensordot(weights, covariances, 1) + apart.T * weights @ apart


def problem(seed, count):
    rng = np.random.default_rng(seed)
    sensors, noise, variances = rng.normal(size=(6, 4)), rng.uniform(0.1, 1, 4), rng.uniform(0.5, 2, 5)
    modes = []
    for share in rng.dirichlet(np.ones(count)):
        centre, loadings = rng.normal(size=6), rng.normal(size=(5, 6))
        modes.append(
            ModeModel(share, centre @ sensors, Gaussian((loadings @ sensors).T, variances, noise), centre, loadings)
        )
    readings = rng.normal(size=(8, 6)) @ sensors * 0.5
    readings[:, 1:][rng.random((8, 3)) < 0.3] = np.nan
    return rng, modes, sensors, noise, readings, FieldBasis(np.zeros(3), rng.normal(size=(6, 3)))


@pytest.mark.parametrize("seed", range(6))
def test_its_weights_means_variances_and_draws(seed):
    rng, modes, sensors, noise, readings, target = problem(seed, 1 + seed % 3)
    posterior = Posterior.of(modes, readings)
    variance = posterior.variance(target, np.array([target.variance(mode.root) for mode in modes]))
    errors = posterior.errors(target, 20_000, rng)
    for index, row in enumerate(readings):
        weights, mean, covariance = textbook(modes, sensors, row, noise)
        wanted = target.basis.T @ covariance @ target.basis
        assert posterior.probabilities[index] == pytest.approx(weights, abs=1e-5)
        assert posterior.coordinates[index] == pytest.approx(mean, abs=1e-4)
        assert variance[index] == pytest.approx(np.diag(wanted), rel=1e-3)
        assert np.cov(errors[index].T) == pytest.approx(wanted, abs=0.06 * wanted.max())


def test_sensors_weighed_anew_give_the_posterior_under_that_noise():
    rng, modes, sensors, noise, readings, target = problem(0, 1)
    factors = rng.uniform(0.1, 10, readings.shape)
    posterior = Posterior.of(modes, readings).reweighted(factors)
    variance = posterior.variance(target, np.zeros((1, 3)))
    for index, row in enumerate(readings):
        _, mean, covariance = textbook(modes, sensors, row, noise * factors[index])
        assert posterior.coordinates[index] == pytest.approx(mean)
        assert variance[index] == pytest.approx(np.diag(target.basis.T @ covariance @ target.basis), rel=1e-4)
