"""Fitting `choice` parameters, against quadrature over the closed form of an isothermal plate.

The plate loses heat through its faces and through gap pads, so a test fixes only their total conductance.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import pimcqr
from pimcqr.uncertainty.joint import JointDistribution

AREA, VOLUME, NOISE, BIAS_SD = 0.01, 2e-5, 0.1, 0.2
H_SCORES = np.linspace(-5, 5, 4001)
H_VALUES = 20 / np.sqrt(1.25) * np.exp(np.sqrt(np.log(1.25)) * H_SCORES)  # lognormal, with mean 20 and sd 10
PADS = {"a": ([0.05, 0.3], [0.5, 0.5]), "b": ([0.02, 0.1, 0.2], [0.2, 0.5, 0.3])}


@pytest.fixture
def build_study(samples):
    def build(pads, **keys):
        choices = {name: {"distribution": "choice", "values": v, "weights": w} for name, (v, w) in pads.items()}
        parameters = choices | {"h": keys.pop("h", {"distribution": "lognormal", "mean": 20, "sd": 10})}
        links = [{"between": ["U1", "chassis"], "conductance": name} for name in pads]
        overrides = {"parameters": parameters, "links": links, "board.grid": [6, 6], "board.conductivity": 1e6}
        return pimcqr.load_study(samples / "wrong" / "choice.yaml", overrides | keys)

    return build


def build_steady_log(conductance, powers=(4.0, 8.0)):
    return pd.DataFrame({"chassis (C)": 20, "U1 (W)": powers, "TC1 (C)": 20 + np.array(powers) / conductance})


def compute_steady_likelihood(log, conductances):
    residuals = log["TC1 (C)"].values - 20 - log["U1 (W)"].values / conductances[..., None]
    return multivariate_normal(cov=NOISE**2 * np.eye(len(log)) + BIAS_SD**2).pdf(residuals)


def build_prior_grid(pads):
    """Return the pads' values `[combinations, pads]`, and the total conductance and the prior `[combinations, h]`."""
    values, weights = (np.array(list(product(*(pad[index] for pad in pads.values())))) for index in (0, 1))
    return values, values.sum(axis=1)[:, None] + AREA * H_VALUES, np.outer(weights.prod(axis=1), norm.pdf(H_SCORES))


def draw_parameters(study):
    joint = JointDistribution(study)
    inputs = joint.inputs(np.random.default_rng(0).normal(size=(100_000, joint.dimensions)))
    return dict(zip(joint.names, inputs.T, strict=True))


def compute_risk(conductances, weights=None):
    """Return the probability that the plate exceeds 75 °C, at 16 ± 1 W and a chassis of 40 ± 3 °C."""
    return np.average(norm.sf(75, 40 + 16 / conductances, np.hypot(3, 1 / conductances)), weights=weights)


def assert_matches_posterior(study, pads, posterior, tolerance=0.01):
    """Compare the joint distribution that `study` describes with the `posterior` on the grid of `build_prior_grid`."""
    (combinations, conductances, _), draws = build_prior_grid(pads), draw_parameters(study)
    posterior, pad_draws = posterior / posterior.sum(), np.column_stack([draws[name] for name in pads])
    frequencies = [(pad_draws == combination).all(axis=1).mean() for combination in combinations]
    assert frequencies == pytest.approx(posterior.sum(axis=1), abs=tolerance)
    totals, mean = pad_draws.sum(axis=1) + AREA * draws["h"], (posterior * conductances).sum()
    assert totals.std() == pytest.approx(np.sqrt((posterior * (conductances - mean) ** 2).sum()), rel=10 * tolerance)
    assert compute_risk(totals) == pytest.approx(compute_risk(conductances, posterior), abs=tolerance / 2)


@pytest.mark.slow
def test_log_that_excludes_one_value_gives_the_risk_of_the_other(samples, tmp_path):
    results = pimcqr.correlate(samples / "wrong" / "choice.yaml", samples / "wrong" / "choice.csv", tmp_path).results
    draws = draw_parameters(pimcqr.load_study(tmp_path))
    assert compute_risk(draws["pad"] + AREA * draws["h"]) == pytest.approx(0.90, abs=0.01)
    assert results["choices"]["pad"] == [
        {"value": 0.05, "before": 0.5, "after": 1},
        {"value": 0.5, "before": 0.5, "after": 0},
    ]


@pytest.mark.parametrize(("names", "conductance"), [("a", 0.42), ("ab", 0.6)])
def test_undecided_choices_and_compensating_parameter_match_quadrature(build_study, names, conductance):
    pads, log = {name: PADS[name] for name in names}, build_steady_log(conductance)
    correlation, (_, conductances, prior) = pimcqr.correlate(build_study(pads), log), build_prior_grid(pads)
    posterior = prior * compute_steady_likelihood(log, conductances)
    assert_matches_posterior(pimcqr.load_study(correlation.study.to_dict()), pads, posterior)
    assert correlation.results["parameters"]["h"]["mean"] == pytest.approx(
        np.average(H_VALUES, weights=posterior.sum(0)), rel=0.01
    )
    assert any("The test does not decide a" in warning for warning in correlation.warnings)


def test_second_test_starts_from_the_joint_posterior_of_the_first(build_study):
    first_log, second_log = build_steady_log(0.47, powers=[1.0]), build_steady_log(0.45)
    study = pimcqr.correlate(pimcqr.correlate(build_study(PADS), first_log).study, second_log).study
    _, conductances, prior = build_prior_grid(PADS)
    likelihoods = [compute_steady_likelihood(log, conductances) for log in (first_log, second_log)]
    assert_matches_posterior(study, PADS, prior * likelihoods[0] * likelihoods[1], tolerance=0.02)


def test_correlation_of_a_choice_with_a_continuous_parameter_enters_the_prior(build_study):
    pads, log = {"a": PADS["a"]}, build_steady_log(0.42)
    study = build_study(pads, correlations=[{"between": ["a", "h"], "coefficient": 0.6}])
    prior = norm.pdf(H_SCORES) * norm.cdf(np.outer([-1, 1], 0.6 * H_SCORES / 0.8))
    posterior = prior * compute_steady_likelihood(log, build_prior_grid(pads)[1])
    assert_matches_posterior(pimcqr.correlate(study, log).study, pads, posterior, tolerance=0.03)


@pytest.mark.parametrize("coefficient", [0.7, 1])
def test_study_with_only_choices_follows_bayes_rule(build_study, coefficient):
    pads, log = {"a": ([0.1, 0.105], [0.5, 0.5]), "b": ([0.1, 0.11], [0.5, 0.5])}, build_steady_log(0.408)
    correlations = [{"between": ["a", "b"], "coefficient": coefficient}]
    study = build_study(pads, h={"distribution": "constant", "mean": 20}, correlations=correlations)
    combinations, draws = build_prior_grid(pads)[0], draw_parameters(pimcqr.correlate(study, log).study)
    prior = 0.25 + np.array([1, -1, -1, 1]) * np.arcsin(coefficient) / (2 * np.pi)  # the orthant probabilities
    posterior = prior * compute_steady_likelihood(log, 0.2 + combinations.sum(axis=1))
    frequencies = [((draws["a"] == a) & (draws["b"] == b)).mean() for a, b in combinations]
    assert frequencies == pytest.approx(posterior / posterior.sum(), abs=0.01)


def test_unlogged_power_is_integrated_out_of_the_evidence(build_study):
    pads, rises = {"a": PADS["a"]}, np.array([36.0, 39.5, 41.0, 37.0])
    _, conductances, prior = build_prior_grid(pads)
    likelihoods = [
        multivariate_normal.pdf(rises - 16 / total, cov=(NOISE**2 + total**-2) * np.eye(4) + BIAS_SD**2)
        for total in np.linspace(0.2, 0.8, 301)
    ]
    posterior = prior * np.interp(conductances, np.linspace(0.2, 0.8, 301), likelihoods, 0, 0)
    log = pd.DataFrame({"chassis (C)": 20, "TC1 (C)": 20 + rises})
    assert_matches_posterior(pimcqr.correlate(build_study(pads), log).study, pads, posterior, tolerance=0.02)


def test_choice_that_the_test_cannot_observe_keeps_its_weights(build_study):
    package = {"distribution": "choice", "values": [1, 2], "weights": [0.9, 0.1]}
    study = build_study({}, **{"parameters.package": package, "components.0.junction_resistance": "package"})
    correlation = pimcqr.correlate(study, build_steady_log(0.25))
    assert correlation.study.parameters["package"].weights == pytest.approx([0.9, 0.1], abs=1e-4)
    assert correlation.results["uninformed"] == ["package"] and not correlation.study.parameters["h"].conditional
    peak = correlation.results["peaks"]["U1"][1]
    assert peak["mean"] == pytest.approx(273.15 + 52 + 8 * 1.1, abs=0.1) and peak["sd"] == pytest.approx(2.42, abs=0.05)


def test_faulty_sensor_does_not_select_the_wrong_value(build_study):
    sensors = [{"name": f"TC{i}", "x": 0.01 * i, "y": 0.05, "noise": NOISE, "bias_sd": BIAS_SD} for i in range(1, 7)]
    study = build_study({"a": ([0.1, 0.15], [0.5, 0.5])}, h={"distribution": "constant", "mean": 20}, sensors=sensors)
    log = build_steady_log(0.3, powers=[2.0, 4.0, 8.0])
    log = log.assign(**{f"TC{i} (C)": log["TC1 (C)"] for i in range(2, 7)}).assign(**{"TC1 (C)": 22.0})
    results = pimcqr.correlate(study, log).results
    assert results["sensors_left_out"] == ["TC1"] and results["choices"]["a"][0]["after"] > 0.999


def test_too_many_combinations_are_refused(build_study):
    with pytest.raises(pimcqr.InputError, match="more than 256 combinations"):
        pimcqr.correlate(build_study({f"pad{i}": PADS["a"] for i in range(40)}), build_steady_log(0.4))


@pytest.mark.slow
@pytest.mark.usefixtures("rough_grid_error")
def test_log_in_time_matches_quadrature(build_study):
    pads, conductance = {"a": PADS["a"], "b": ([0.02, 0.2], [0.4, 0.6])}, 0.46
    times, capacity = np.arange(0, 600, 10.0), 2e6 * VOLUME

    def compute_rise(total):
        """Return the rise with 8 W from 100 s to 400 s."""
        on, off = (-np.expm1(-(times - start).clip(0) * total / capacity) for start in (100, 400))
        return 8 / total * (on - off)

    def compute_log_likelihood(total):
        """The power may be off by 1%, the chassis by 0.2 K, and the initial temperature is unknown."""
        rise, decay = compute_rise(total), np.exp(-times * total / capacity)
        factors = np.column_stack([0.01 * rise, np.full(len(times), np.hypot(0.2, BIAS_SD)), 16 / total * decay])
        return multivariate_normal.logpdf(rises - rise, cov=NOISE**2 * np.eye(len(times)) + factors @ factors.T)

    rises = compute_rise(conductance) + NOISE * np.random.default_rng(0).normal(size=len(times))
    powers = 8.0 * ((times >= 100) & (times < 400))
    log = pd.DataFrame({"time (s)": times, "chassis (C)": 20, "U1 (W)": powers, "TC1 (C)": 20 + rises})
    correlation = pimcqr.correlate(build_study(pads, **{"board.heat_capacity": 2e6}), log)
    (_, conductances, prior), totals = build_prior_grid(pads), conductance * np.linspace(0.97, 1.03, 61)
    likelihood = np.exp(np.interp(conductances, totals, list(map(compute_log_likelihood, totals)), -np.inf, -np.inf))
    assert_matches_posterior(correlation.study, pads, prior * likelihood, tolerance=0.02)
