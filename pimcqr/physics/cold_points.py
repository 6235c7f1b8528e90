"""The temperature to which a component's cold limit applies.

It mirrors the peak: the coldest node beneath the component, plus its junction's rise. For a component with no cold
limit, every function here returns the peak's counterpart, so that such a study does no extra work.
"""

import numpy as np

from pimcqr.physics.board import ThermalBoard


def get_cold_limited_indices(board: ThermalBoard) -> list[int]:
    """Return the indices of the components that have a cold limit."""
    return [index for index, component in enumerate(board.components) if component.cold_limit is not None]


def compute_coldest(board: ThermalBoard, fields: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Return the coldest points `[..., components]` in K, from `fields` `[..., nodes]` and their `peaks`."""
    coldest = peaks.copy()
    for index in get_cold_limited_indices(board):
        coldest[..., index] -= np.ptp(fields[..., board.component_nodes[index]], axis=-1)
    return coldest


def find_coldest_nodes(board: ThermalBoard, field: np.ndarray) -> np.ndarray:
    """Return the node `[components]` at which each component has its coldest point in one `field`."""
    coldest_nodes = board.hottest_nodes(field)
    for index in get_cold_limited_indices(board):
        nodes = board.component_nodes[index]
        coldest_nodes[index] = nodes[field[nodes].argmin()]
    return coldest_nodes
