"""Chooses the ways in which the `lifted` network may change the field, with no true field to judge by.

A way is kept only if hidden validation readings are forecast better with it, beyond chance. So on a board where
none helps, the field is the linear model's.
"""

import numpy as np

from pimcqr.estimation.calibration import hidden_batches
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.neural.lifted import LiftedNetwork

# Weighing each sensor by the noise that the network sees in that row; discounting outliers; shifting the field.
USES = ("noise", "outliers", "shift")

_BEYOND_CHANCE = 3.0  # standard errors


def choose_uses(model: Reconstructor, validation: np.ndarray) -> set[str]:
    network, sensors = model.estimator, model.linear.sensors
    assert isinstance(network, LiftedNetwork)
    batches = [
        (rows, np.where(hidden, np.nan, rows), hidden) for rows, hidden in hidden_batches(model, validation, network)
    ]
    rows, visible, hidden = map(np.concatenate, zip(*batches, strict=True))
    posterior, sigma = model.linear.posterior(visible), model.linear.sigma[model.linear.sensor_nodes]

    moments = network.shift_and_scale(visible, posterior.residuals)

    def losses(uses: set[str]) -> np.ndarray:
        """Each row's absolute error, which a few wild readings cannot sway."""
        network.uses = uses
        shift, _, refined = network.applied(*moments, posterior)
        forecast = sensors.fields(refined.coordinates) + sigma * (shift @ network.to_sensors).cpu().numpy()
        return np.where(hidden, np.abs(rows - forecast), 0).sum(axis=1)

    kept, least = set[str](), losses(set())
    for use in USES:
        tried = losses(kept | {use})
        gains = least - tried
        by_chance = _BEYOND_CHANCE * gains.std() / np.sqrt(len(gains))
        if by_chance > 0 and gains.mean() > by_chance:
            kept, least = kept | {use}, tried
    network.uses = kept
    return kept
