"""Moments of a first-order response to a power that switches at unknown times within one row interval.

At the events of a Poisson process the power is drawn again from its levels. Given at least one event, the interval has
a *start* segment before the first event, an end segment after the last, and *inner* segments between them.
"""

from typing import NamedTuple

import numpy as np

# In fractions of the interval. They are finest at its ends, where a fast mode or a short burst needs them.
_CELL_EDGES = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
_CELL_CENTRES = (_CELL_EDGES[:-1] + _CELL_EDGES[1:]) / 2


class IntervalKernel(NamedTuple):
    """Expected values of each output's response to 1 W in a kind of segment, and of products of two responses."""

    start: np.ndarray  # [outputs]
    inner: np.ndarray
    start_start: np.ndarray  # [outputs, outputs]
    start_inner: np.ndarray
    inner_same: np.ndarray  # both responses are to the same inner segment
    inner_distinct: np.ndarray


def compute_cell_weights(duration: float, time_constants: np.ndarray, average_count: int) -> np.ndarray:
    """Return `[outputs, cells]`: the response at the interval's end to a unit load in each cell.

    The outputs are one for each of `time_constants` (s), and then `average_count` averages over the interval.
    """
    decays = np.exp(-np.outer(duration / np.maximum(time_constants, 1e-9), 1 - _CELL_EDGES))
    return np.diff(np.vstack([decays, np.tile(_CELL_EDGES, (average_count, 1))]), axis=1)


def compute_kernel(cell_weights: np.ndarray, event_count: float, end_event_probability: float = 0.0) -> IntervalKernel:
    """Return the moments given at least one event, where `event_count` events are expected in the interval.

    One more event occurs exactly at the interval's end with `end_event_probability`.
    """
    earlier, later = np.minimum.outer(_CELL_CENTRES, _CELL_CENTRES), np.maximum.outer(_CELL_CENTRES, _CELL_CENTRES)

    def compute_event_probability(length: np.ndarray | float, extra_probability: float = 0.0) -> np.ndarray:
        return extra_probability - (1 - extra_probability) * np.expm1(-event_count * length)

    def integrate(probabilities: np.ndarray) -> np.ndarray:
        return cell_weights @ probabilities @ cell_weights.T

    event_before, event_between = compute_event_probability(earlier), compute_event_probability(later - earlier)
    event_after = compute_event_probability(1 - later, end_event_probability)
    event_after /= compute_event_probability(1.0, end_event_probability)
    start_start = (1 - event_before) * (1 - event_between) * event_after
    inner_same = event_before * (1 - event_between) * event_after
    return IntervalKernel(
        cell_weights @ np.diag(start_start),
        cell_weights @ np.diag(inner_same),
        integrate(start_start),
        integrate(np.triu((1 - event_before) * event_between * event_after)),
        integrate(inner_same),
        integrate(event_before * event_between * event_after),
    )
