import numpy as np
import pytest
from scipy import stats
from studies import tiny

from pimcqr import load_study
from pimcqr.study import as_document
from pimcqr.uncertainty.joint import JointDistribution

NORMALS = stats.norm.ppf((np.arange(200_000)[:, None] + 0.5) / 200_000)


def part(distribution, **parameters):
    component = {"name": "A", "shape": "circle", "x": 0.05, "y": 0.05, "width": 0.01, "height": 0.01}
    return JointDistribution(tiny(components=[component | {"distribution": distribution} | parameters], system=None))


@pytest.mark.parametrize(
    ("joint", "mean", "sd", "skew"),
    [
        (part("normal", mean=10, sd=2), 10, 2, 0),
        (part("lognormal", mean=10, sd=2), 10, 2, 3 * 0.2 + 0.2**3),
        (part("gumbel", mean=10, sd=2), 10, 2, float(stats.gumbel_r.stats(moments="s"))),
        (part("uniform", low=4, high=10), 7, 3**0.5, 0),
        (part("choice", values=[0, 8], weights=[3, 1]), 2, 12**0.5, float(stats.bernoulli(0.25).stats(moments="s"))),
    ],
)
def test_a_power_has_its_declared_moments_and_its_family_s_skew(joint, mean, sd, skew):
    powers = joint(NORMALS).powers[:, 0]
    assert (powers.mean(), powers.std(), stats.skew(powers)) == pytest.approx((mean, sd, skew), abs=3e-3)
    assert [*joint.means, *joint.variances] == pytest.approx([mean, sd**2])


def test_a_constant_power_never_moves():
    assert set(part("constant", mean=3)(NORMALS).powers[:, 0]) == {3}


@pytest.mark.parametrize(("low", "high"), [(9, None), (None, 7), (5, 11), (20, 22)])
def test_a_truncated_normal_is_scipy_s(low, high):
    joint = part("normal", mean=10, sd=2, truncate_low=low, truncate_high=high)
    oracle = stats.truncnorm(-np.inf if low is None else (low - 10) / 2, (high - 10) / 2 if high else np.inf, 10, 2)
    assert joint(NORMALS[::999]).powers == pytest.approx(oracle.ppf(stats.norm.cdf(NORMALS[::999])))
    assert (joint.means[0], joint.variances[0]) == pytest.approx(oracle.stats("mv"))


def test_the_card_s_draws_have_its_shares_means_and_rank_correlations():
    extra = [
        {"between": ["chassis", "cpu"], "coefficient": -0.5},
        {"between": ["k_board", "k_plane"], "coefficient": 1},
    ]
    correlations = as_document(load_study("card"))["correlations"] + extra
    joint = JointDistribution(load_study("card", {"correlations": correlations, "sensors": "sensors_test.csv"}))
    draws = joint(np.random.default_rng(0).standard_normal((60_000, joint.dimensions)))
    assert np.bincount(draws.modes) / 60_000 == pytest.approx([0.5, 0.3, 0.15, 0.05], abs=0.006)
    standby, imaging = (draws.modes == mode for mode in (0, 1))
    assert draws.powers[standby].mean(axis=0)[[0, 2, 7]] == pytest.approx([1.2, 0.15, 0], rel=0.01)
    assert draws.powers[standby, 0].std() == pytest.approx(0.9 * 1.2 / 6, rel=0.02)
    ranks = stats.spearmanr(np.hstack([draws.powers[:, :7], draws.values])[imaging]).statistic
    expected = 6 / np.pi * np.arcsin(np.array([0.7, 0.7, -0.5, 1, 0]) / 2)
    assert ranks[[0, 3, 1, 8, 0], [3, 6, 7, 9, 1]] == pytest.approx(expected, abs=0.02)
    assert np.cov(draws.biases.T) == pytest.approx(0.16 * np.eye(20), abs=0.004)


def test_an_unsorted_list_is_drawn_in_its_written_order_and_still_rises_with_its_normal():
    joint = part("choice", values=[3, 0, 5, 1], weights=[1, 4, 2, 3])
    powers, own = joint(NORMALS).powers[:, 0], joint.correlated(NORMALS)[:, 0]
    assert np.array_equal(powers, np.repeat([3, 0, 5, 1], [20_000, 80_000, 40_000, 60_000]))
    assert np.sort(own) == pytest.approx(NORMALS[:, 0], abs=1e-6) and (np.diff(powers[np.argsort(own)]) >= 0).all()


def test_an_unsorted_list_keeps_the_sign_of_its_correlation():
    chassis = {"distribution": "choice", "values": [50, -10]}
    together = [{"between": ["chassis", "cpu"], "coefficient": 0.9}]
    joint = JointDistribution(load_study("card", {"conditions.chassis": chassis, "correlations": together}))
    inputs = joint.inputs(np.random.default_rng(0).standard_normal((2000, joint.dimensions)))
    assert stats.spearmanr(inputs[:, 1], inputs[:, 12]).statistic > 0.7
