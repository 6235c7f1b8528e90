"""The study of the board that a log of service in time shows."""

from typing import Any

import numpy as np

from pimcqr.estimation.correlation.marginals import with_parameters
from pimcqr.estimation.correlation.posterior import ParameterSamples, normals
from pimcqr.estimation.tracking.tracker import Tracker
from pimcqr.study import Study
from pimcqr.study.distributions import Distribution

_HARDLY = 1e-3


def as_built(tracker: Tracker, log: str) -> Study:
    """With the parameters, the sensors' noise, each power's mean and, with no timeline, the modes' shares.

    It follows the `tracker` to its end.
    """
    estimated, expected, shares, usage = 0.0, 0.0, 0.0, tracker.model.usage
    for tracked in tracker:
        weights, chances = tracker.log.durations[tracked.rows], tracked.modes
        # With no modes to tell a burst from a higher power, the mean must count the energy between the rows.
        powers = tracked.powers if tracker.model.study.modes else tracked.interval_powers
        estimated, expected = estimated + weights @ powers, expected + weights @ chances @ usage.means
        shares = shares + weights @ chances / tracker.log.times[-1]
    study, prior = tracker.model.study, tracker.model.prior
    if prior.variables:
        (mean, covariance), own = tracker.last, tracked.found.linear.layout.parameters
        drawn = normals(2048, len(prior.variables), np.random.default_rng(study.seed))
        drawn = tracker.model.normals + mean[own] + drawn @ np.linalg.cholesky(covariance[own, own]).T
        study = with_parameters(study, prior.updated(ParameterSamples.unweighted(drawn)), log)
    # A part that was hardly ever on says nothing of its power.
    was_on = np.abs(expected) > _HARDLY * tracker.model.sizes * tracker.log.times[-1]
    factors = np.where(was_on, estimated / np.where(was_on, expected, 1), 1).clip(_HARDLY).round(3)
    ratios = dict(zip((part.name for part in study.components), factors.tolist(), strict=True))

    def scaled(powers: dict[str, Any]) -> dict[str, Any]:
        return {name: value * ratios[name] if name in ratios else value for name, value in powers.items()}

    modes = {
        name: mode.model_copy(update={"powers": scaled(mode.powers), "share": mode.share if study.timeline else share})
        for (name, mode), share in zip(study.modes.items(), np.atleast_1d(shares).tolist(), strict=False)
    }
    noise = np.sqrt(tracker.habits.noise).tolist()
    changes = {
        "components": tuple(_with_power_scaled(part, ratios[part.name]) for part in study.components),
        "sensors": tuple(
            s.model_copy(update={"noise": float(f"{sd:.2g}")}) for s, sd in zip(study.sensors, noise, strict=True)
        ),
        "modes": modes,
        "timeline": tuple(map(scaled, study.timeline)),
        "data": study.data.model_copy(update={"readings": None}),
        "correlated_with": log[-200:],
    }
    return study.model_copy(update=changes)


def _with_power_scaled(given: Any, ratio: float) -> Any:
    """A component whose power is so many times as great."""
    keys = Distribution.model_fields.keys() - {"distribution", "weights", "values"}
    changes = {key: getattr(given, key) * ratio for key in keys if getattr(given, key) is not None}
    changes["values"] = tuple(ratio * value for value in given.values) if given.values else None
    return given.model_copy(update=changes)
