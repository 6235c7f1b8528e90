"""Builds a board's thermal model: which full solutions to take, and how much of them to keep."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from pimcqr.physics import ThermalBoard, ThermalModel
from pimcqr.physics.reduced import ReducedModel, leading_shapes
from pimcqr.study import Study
from pimcqr.uncertainty.joint import JointDistribution
from pimcqr.uncertainty.sampling import INFLATION, latin_hypercube, random_stream

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Full solutions `[n, nodes]`, from powers and values."""

TOLERANCE = 0.03  # K: the most that any peak or body may be off, in states that had no part in the model
_SWITCHED = 0.3  # the share of the powers that are switched on or off, whatever the mode says
_HELD_OUT = 32
_ROUNDS = 3
_MOST_VALUES = 400_000_000  # in all the snapshots
_BLOCKS = (150, 600, 2400, 9600)


@dataclass(frozen=True, eq=False)
class Reduction:
    shapes: np.ndarray  # [rank, nodes]
    blocks: int
    snapshots: int
    error: float  # K: the worst peak's, in the states that were held out


def thermal_model(study: Study, board: ThermalBoard) -> ThermalModel:
    """Made in this process. The pipeline may spread the same work over a cluster, and stores it."""
    if board.is_linear:
        return board.with_leads(board.superposition)
    found = reduce(study, board, partial(full_solutions, board))
    return reduced_model(board, found.shapes, found.blocks)


def reduced_model(board: ThermalBoard, shapes: np.ndarray, blocks: int) -> ThermalModel:
    return board.with_leads(ReducedModel.of(board.nominal, board.plain_resistances, shapes, blocks))


def full_solutions(board: ThermalBoard, powers: np.ndarray, values: np.ndarray) -> np.ndarray:
    with threadpool_limits(1):  # these are sparse, so more threads would only wait for each other
        return np.array([board.nominal.solve(*state) for state in zip(powers, values, strict=True)])


def reduce(study: Study, board: ThermalBoard, solve: Solve) -> Reduction:
    """The least rank that meets `TOLERANCE`. More solutions are taken while none does, up to a point."""
    joint, nodes = JointDistribution(study), board.network.nodes
    count = _HELD_OUT + 80 + 3 * int(joint.active_mask.sum())
    fields, values = np.empty((0, nodes)), np.empty((0, len(study.variables)))
    for attempt in range(_ROUNDS):
        new_powers, new_values = spread_states(joint, random_stream(study.seed, "snapshots", attempt), count)
        fields, values = np.vstack([fields, solve(new_powers, new_values)]), np.vstack([values, new_values])
        shapes = leading_shapes(board.nominal, fields[:-_HELD_OUT], values[:-_HELD_OUT])
        rank, blocks, error = _smallest_model(
            board, shapes, new_powers[-_HELD_OUT:], new_values[-_HELD_OUT:], fields[-_HELD_OUT:]
        )
        if error <= TOLERANCE or fields.size + count * nodes > _MOST_VALUES:
            break
    return Reduction(shapes[:rank], blocks, len(fields), error)


def spread_states(joint: JointDistribution, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Powers and values that reach into the tails, and into every mode alike. The last have no power switched."""
    normals = np.vstack([latin_hypercube(rng, n, joint.dimensions) for n in (count - _HELD_OUT, _HELD_OUT)])
    draws = joint(INFLATION * normals, np.arange(count) % len(joint.shares))
    full = np.abs(joint.scales).max(axis=0) * joint.means[: joint.component_count]
    is_switched = rng.random(draws.powers.shape) < _SWITCHED
    is_switched[-_HELD_OUT:] = False
    switched = np.where(draws.powers != 0, 0, full)
    # A cooler that is switched on alone could leave no steady state, and so could a heater that is spread below 0.
    powers = np.where(is_switched, switched, draws.powers.clip(0))
    return np.where(full > 0, powers, draws.powers), draws.values


def _smallest_model(
    board: ThermalBoard, shapes: np.ndarray, powers: np.ndarray, values: np.ndarray, fields: np.ndarray
) -> tuple[int, int, float]:
    """The rank, the blocks and their error, against the full solutions `fields`."""

    def watched(fields: np.ndarray) -> np.ndarray:
        return np.hstack([board.peaks(fields, powers, values), fields[:, board.body_nodes]])

    @cache
    def error(rank: int, blocks: int) -> float:
        model = ReducedModel.of(board.nominal, board.plain_resistances, shapes[:rank], blocks)
        return float(np.abs(watched(model.fields(model.coordinates(powers, values))) - watched(fields)).max())

    most = len(shapes)
    choices = _BLOCKS if board.network.radiates else _BLOCKS[:1]
    blocks = next((n for n in choices if error(most, n) <= TOLERANCE / 2), None)
    if blocks is None:  # the shapes are what limits it, so take the fewest blocks that add little
        blocks = next(n for n in choices if error(most, n) <= 1.2 * error(most, choices[-1]))
    wanted = max(TOLERANCE, 1.1 * error(most, blocks))
    fewest = min(len(board.network.lumped) + 1, most)
    rank = fewest + bisect_left(range(fewest, most), True, key=lambda rank: error(rank, blocks) <= wanted)
    return rank, blocks, error(rank, blocks)
