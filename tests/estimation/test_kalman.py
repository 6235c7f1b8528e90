"""The filter, the smoother and the mixing of modes, against filterpy and against enumeration."""

from itertools import product

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from pimcqr.estimation.tracking.kalman import Filtered, Steps
from pimcqr.estimation.tracking.switching import smooth_hypotheses


@pytest.mark.parametrize("seed", range(3))
def test_the_filter_and_the_smoother_agree_with_filterpy(seed):
    rng, rows = np.random.default_rng(seed), 15
    transitions, roots = rng.normal(0, 0.4, (2, rows, 4, 4))
    transitions[0], noises = 0, roots @ roots.mT + 0.01 * np.eye(4)
    probes, readings, noise = rng.normal(size=(2, 4)), rng.normal(size=(rows, 2)), np.array([0.1, 0.3])
    readings[6] = np.nan
    found = Filtered.of(Steps(transitions, np.zeros((rows, 4)), noises), probes, readings, noise)
    theirs, means, covariances, evidence = KalmanFilter(4, 2), [], [], 0.0
    theirs.H, theirs.R = probes, np.diag(noise)
    for row, transition, own in zip(readings, transitions, noises, strict=True):
        theirs.predict(F=transition, Q=own)
        if np.isfinite(row).all():
            theirs.update(row)
            evidence += theirs.log_likelihood + np.log(2 * np.pi)
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    assert found.means == pytest.approx(np.array(means), abs=1e-7) and found.log_evidence == pytest.approx(evidence)
    means, covariances, *_ = theirs.rts_smoother(np.array(means), np.array(covariances), transitions, noises)
    assert found.smoothed_means() == pytest.approx(means[..., 0], abs=1e-7)
    assert found.smoothed_covariances() == pytest.approx(covariances, abs=1e-7)


def test_smoothed_hypotheses_match_enumeration_of_all_sequences():
    rng, row_count, probes, noise = np.random.default_rng(0), 4, np.ones((1, 1)), np.array([0.1])
    transitions, noises = np.full((row_count, 2, 1, 1), 0.6), np.full((row_count, 2, 1, 1), 0.02)
    transitions[0], offsets = 0, np.tile([[0.0], [1.0]], (row_count, 1, 1))
    readings = np.array([[0, 0.6, 1.5, 1.0]]).T + rng.normal(0, 0.1, (row_count, 1))
    # The second hypothesis moves the load half-way to the end mode's, and adds variance.
    shifts, spreads = np.zeros((2, 2, 2, 1)), np.zeros((2, 2, 2, 1, 1))
    shifts[0, 1, 1], shifts[1, 0, 1], spreads[:, :, 1] = 0.5, -0.5, 0.08
    priors = np.tile(np.array([[[0.7, 0.1], [0.1, 0.1]], [[0.1, 0.1], [0.7, 0.1]]]), (row_count, 1, 1, 1))
    expected, rows = np.zeros(priors.shape), np.arange(row_count)
    for modes, hypotheses in product(product((0, 1), repeat=row_count + 1), product((0, 1), repeat=row_count)):
        starts, cases = modes[:-1], (modes[:-1], modes[1:], hypotheses)
        steps = Steps(transitions[:, 0], offsets[rows, starts] + shifts[cases], noises[:, 0] + spreads[cases])
        likelihood = np.exp(Filtered.of(steps, probes, readings, noise).log_evidence)
        expected[rows, *cases] += likelihood * priors[rows, *cases].prod() / 2
    probabilities, log_evidence = smooth_hypotheses(
        [Steps(transitions, offsets, noises)], lambda _: (shifts, spreads), priors, probes, readings, noise
    )
    assert probabilities == pytest.approx(expected / expected[0].sum(), abs=0.12)
    assert log_evidence == pytest.approx(np.log(expected[0].sum()), abs=0.1)
