"""When training looks at the validation readings, and when it has nothing more to gain."""

from collections.abc import Sequence

import numpy as np

_FIRST_LOOK = 32  # steps
_WORTHWHILE = 0.001  # of the loss: about what a σ that is 7% off costs
_SETTLED_RATE = 0.25
_BEYOND_CHANCE = 2.0  # standard errors


def looks(epochs: int, steps_per_epoch: int, early: bool) -> list[int]:
    """The steps after which to validate: each epoch's last, and if `early`, doubling ones within the first epoch."""
    doubling = (_FIRST_LOOK << power for power in range(steps_per_epoch.bit_length()))
    within = [step for step in doubling if early and 1.5 * step <= steps_per_epoch]
    return within + [steps_per_epoch * epoch for epoch in range(1, epochs + 1)]


def has_stalled(steps: Sequence[float], losses: np.ndarray, rate: float) -> bool:
    """Whether training has gained nothing at all, or nothing in its later half.

    `losses` is `[looks, batches]`, of the same validation batches after each of `steps`, which start at 0. `rate` is
    the share of the learning rate now in use: while it is high, its jitter hides what a network is still learning.
    """
    is_late = np.array(steps) > (steps[-1] / 2 if rate <= _SETTLED_RATE else 0)
    before, since = (part[part.mean(axis=1).argmin()] for part in (losses[~is_late], losses[is_late]))
    gains = before - since
    return bool(gains.mean() <= max(_WORTHWHILE * before.mean(), _BEYOND_CHANCE * gains.std() / np.sqrt(len(gains))))
