"""Builds a board's reduced model in time: which full histories to take, and how little of them will do.

Only the full histories are slow. So the richest model that they give stands in for them in choosing the rank, the
blocks, the nodes and the times, over many draws. A few more full histories then try the result.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from pimcqr.physics import ThermalBoard
from pimcqr.physics.cold_points import get_cold_limited_indices
from pimcqr.physics.steady import OperatingPoint
from pimcqr.physics.transient.history import Extremes, History, follow, history, mean_state
from pimcqr.physics.transient.projection import ProjectedNetwork
from pimcqr.physics.transient.reduced import ReducedCycle, needed_times
from pimcqr.physics.transient.shapes import Snapshots
from pimcqr.physics.transient.timeline import Timeline
from pimcqr.study import Study
from pimcqr.uncertainty.joint import JointDistribution
from pimcqr.uncertainty.sampling import INFLATION, latin_hypercube, random_stream

Draw = tuple[np.ndarray, np.ndarray]  # the table's powers, and the values
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`, in order, and perhaps on other machines."""

# K: what each economy may cost in a cycle's worst extreme
_BY_HISTORIES = 0.05
_BY_RANK = 0.08
_BY_BLOCKS = 0.04
_BY_TIMES = 0.02  # at which the cycle is solved
_BY_LOOKS = 0.01  # the times at which its extremes are looked for
_BY_NODES = 0.01

_CENTILE = 95  # of the trials. With their wider spreads, that is beyond the 99th of the true cycles.
_COARSE = 0.5  # K: the steps' tolerance in a history that only gives shapes
_CHECKING = 0.02  # K: likewise in one that checks the extremes, which err far less than that
_CHECKS = (4, 12)  # the fewest and the most full histories to check against
_CHECKING_WORK = 4e7  # nodes × steps, in all of those
_TRIALS, _FEW = 200, 16
_ROUNDS = 3
_BLOCKS = (24, 48, 96, 192, 1000)
_EACH_STEP = 4  # times at which an extreme is looked for
_STRIDES = (128, 64, 32, 16, 8, 4, 2)  # among those times


@dataclass(frozen=True, eq=False)
class Cycles:
    """A board and its timeline."""

    board: ThermalBoard
    timeline: Timeline

    @cached_property
    def mean(self) -> OperatingPoint:
        return mean_state(self.board, self.timeline.mean)

    def extremes(self, draw: Draw) -> Extremes:
        """By the full solver."""
        return history(self.board, self.timeline.schedule(*draw), tolerance=_CHECKING).extremes

    def projected(self, shapes: np.ndarray, blocks: int) -> ProjectedNetwork:
        return ProjectedNetwork(self.mean, self.board.capacities, shapes, blocks)

    def reduced(self, shapes: np.ndarray, blocks: int, times: np.ndarray, nodes: np.ndarray) -> ReducedCycle:
        """`nodes` is `[2, a few]`: a component, and a node that can be its hottest or its coldest point."""
        return self.watching(self.projected(shapes, blocks), times, nodes)

    def watching(self, network: ProjectedNetwork, times: np.ndarray, nodes: np.ndarray) -> ReducedCycle:
        own = [nodes[1, nodes[0] == part] for part in range(len(self.board.components))]
        return ReducedCycle.of(self.board, network, self.timeline, times, own)


@dataclass(frozen=True, eq=False)
class CycleReduction:
    arrays: dict[str, Any]  # the arguments of `Cycles.reduced`
    histories: int
    error: float  # K: the worst extreme's, in the histories that were held out


def cycle_distribution(study: Study) -> JointDistribution:
    """A cycle passes through the modes, so none is drawn, and no sensor is read."""
    return JointDistribution(study.model_copy(update={"modes": {}, "sensors": ()}))


def checks_afforded(nodes: int, steps: int) -> int:
    """How many full histories to check a model against."""
    return int(np.clip(_CHECKING_WORK // (nodes * steps), *_CHECKS))


def reduce_cycles(study: Study, cycles: Cycles, nominal: History, spread: Spread) -> CycleReduction:
    """`nominal` is the history at the means. More histories are taken while the model errs, up to a point."""
    joint, snapshots = cycle_distribution(study), Snapshots(cycles.mean)
    rng = random_stream(study.seed, "snapshots", 0)
    checks = checks_afforded(cycles.board.network.nodes, len(nominal.starts))
    trials, held_out = _draws(joint, rng, _TRIALS), _draws(joint, rng, max(checks // 3, 2))
    truths = [found[:2] for found in spread(cycles.extremes, list(zip(*held_out, strict=True)))]
    needed = needed_times(cycles.timeline.mean)
    within = _apart_from(nominal.times(_EACH_STEP), needed, cycles.timeline.mean.instant)

    def errors(model: ReducedCycle) -> np.ndarray:
        return np.abs(model.extremes(*held_out)[:2] - np.swapaxes(truths, 0, 1))

    rows, taken = np.zeros((0, cycles.board.network.nodes)), 0
    each_round = 4 + len(study.variables) + int(joint.active_mask.sum()) // 4
    for _ in range(_ROUNDS):
        draws = list(zip(*_draws(joint, rng, each_round), strict=True))
        parts = spread(partial(_snapshots, cycles, snapshots), draws)
        rows = snapshots.compressed(chain([rows], parts))
        taken += each_round
        shapes = snapshots.shapes(rows)
        richest = cycles.projected(shapes, _BLOCKS[-1])
        nodes = _find_extreme_nodes(cycles, richest, np.union1d(needed, within[::_EACH_STEP]), held_out)
        if errors(cycles.watching(richest, np.union1d(needed, within), nodes)).max() <= _BY_HISTORIES:
            break
    arrays = _smallest_model(cycles, shapes, within, needed, trials)
    return CycleReduction(arrays, taken, float(errors(cycles.reduced(**arrays)).max()))


def _draws(joint: JointDistribution, rng: np.random.Generator, count: int) -> Draw:
    """A heater that is spread below 0 could cool the board below 0 K."""
    draws = joint(INFLATION * latin_hypercube(rng, count, joint.dimensions))
    is_heater = joint.means[: draws.powers.shape[1]] > 0
    return np.where(is_heater, draws.powers.clip(0), draws.powers), draws.values


def _snapshots(cycles: Cycles, snapshots: Snapshots, draw: Draw) -> np.ndarray:
    schedule = cycles.timeline.schedule(*draw)
    return follow(
        cycles.board, schedule, partial(snapshots.of_history, schedule), tolerance=_COARSE, within=4 * _COARSE
    )


def _smallest_model(
    cycles: Cycles, shapes: np.ndarray, within: np.ndarray, needed: np.ndarray, trials: Draw
) -> dict[str, Any]:
    """Each is chosen with the others fixed, since their errors hardly depend on one another."""
    usual_times, usual_blocks = _strided(within, needed, 4 * _EACH_STEP), _BLOCKS[2]
    nodes = _find_extreme_nodes(cycles, cycles.projected(shapes, usual_blocks), usual_times, trials)

    @cache
    def extremes(rank: int, blocks: int) -> np.ndarray:
        return np.array(cycles.reduced(shapes[:rank], blocks, usual_times, nodes).extremes(*trials)[:2])

    def is_enough(rank: int) -> bool:
        return _error(extremes(rank, usual_blocks), extremes(len(shapes), usual_blocks)) <= _BY_RANK

    fewest = min(len(cycles.board.network.lumped) + 1, len(shapes))
    rank = fewest + bisect_left(range(fewest, len(shapes)), True, key=is_enough)
    choices = _BLOCKS if cycles.board.network.radiates else _BLOCKS[:1]
    blocks = next(n for n in choices if _error(extremes(rank, n), extremes(rank, choices[-1])) <= _BY_BLOCKS)

    network = cycles.projected(shapes[:rank], blocks)
    nodes = _select_fewest_nodes(cycles, cycles.watching(network, usual_times, nodes), trials)
    times = _fewest_times(partial(cycles.watching, network, nodes=nodes), within, needed, trials)
    return {"shapes": shapes[:rank], "blocks": blocks, "times": times, "nodes": nodes}


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    """From extremes `[2, trials, components]`."""
    return float(np.percentile(np.abs(found - truth).max(axis=(0, 2)), _CENTILE))


def _apart_from(times: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    places = np.searchsorted(others, times).clip(1, len(others) - 1)
    return times[np.minimum(np.abs(times - others[places]), np.abs(times - others[places - 1])) > 1.5 * distance]


def _strided(within: np.ndarray, needed: np.ndarray, stride: int) -> np.ndarray:
    """The needed times, and every so many of the others after each."""
    spans = np.searchsorted(needed, within)
    places = 1 + np.arange(len(within)) - np.searchsorted(spans, spans)
    return np.union1d(needed, within[places % stride == 0])


def _find_extreme_nodes(cycles: Cycles, network: ProjectedNetwork, times: np.ndarray, trials: Draw) -> np.ndarray:
    """Return the nodes that are a component's hottest or coldest point at any time, in a few of the trials."""
    board, cold_indices = cycles.board, get_cold_limited_indices(cycles.board)
    nominal_nodes = board.hottest_nodes(cycles.mean.field)
    model = cycles.watching(network, times, np.array([np.arange(len(nominal_nodes)), nominal_nodes]))
    pairs: set[tuple[int, int]] = set()
    patches = [network.fields.at(nodes, np.float32) for nodes in board.component_nodes]
    for chunk in model.cycles(trials[0][:_FEW], trials[1][:_FEW]):
        for index, (patch, nodes) in enumerate(zip(patches, board.component_nodes, strict=True)):
            fields = patch.fields(chunk.coordinates)
            positions = [fields.argmax(axis=2), *([fields.argmin(axis=2)] if index in cold_indices else [])]
            pairs |= {(index, node) for node in np.unique(nodes[positions]).tolist()}
    return np.array(sorted(pairs)).T


def _select_fewest_nodes(cycles: Cycles, model: ReducedCycle, trials: Draw) -> np.ndarray:
    """Return the fewest nodes that give every component's extremes in every trial."""
    hot_states, cold_states, pairs = [], [], []
    for coordinates, peaks, coldest in model.cycles(*trials):
        draws = np.arange(peaks.shape[1])[:, None]
        hot_states.append(coordinates[peaks.argmax(axis=0), draws])
        cold_states.append(coordinates[coldest.argmin(axis=0), draws])
    hot_coordinates, cold_coordinates = np.vstack(hot_states), np.vstack(cold_states)
    for index, nodes in enumerate(cycles.board.component_nodes):
        patch, cold_sign = model.network.fields.at(nodes), -1 if index in model.cold_indices else 1
        fields = np.vstack(
            [patch.fields(hot_coordinates[:, index]), cold_sign * patch.fields(cold_coordinates[:, index])]
        )
        is_near = fields >= fields.max(axis=1, keepdims=True) - _BY_NODES
        pairs += [(index, node) for node in nodes[_greedy_cover(sparse.csr_array(is_near))]]
    return np.array(pairs).T


def _fewest_times(
    model_at: Callable[[np.ndarray], ReducedCycle], within: np.ndarray, needed: np.ndarray, trials: Draw
) -> np.ndarray:
    """Those at which the trials' extremes can be seen, and as many between as the remainder needs."""
    every = np.union1d(needed, within)
    truth, near = [], []
    for _, peaks, coldest in model_at(every).cycles(*trials):
        extremes = [peaks.max(axis=0), coldest.min(axis=0)]
        truth.append(extremes)
        for series, extreme in zip((peaks, coldest), extremes, strict=True):
            is_close = np.abs(series - extreme) <= _BY_LOOKS
            near.append(sparse.csr_array(is_close.reshape(len(every), -1).T))
    is_near = sparse.vstack(near, format="csr")  # [extremes, times]
    unseen = np.flatnonzero(is_near @ np.isin(every, needed) == 0)
    looks = every[_greedy_cover(is_near[unseen])]
    for stride in _STRIDES:
        times = np.union1d(looks, _strided(within, needed, stride))
        if _error(np.array(model_at(times).extremes(*trials)[:2]), np.concatenate(truth, axis=1)) <= _BY_TIMES:
            return times
    return every


def _greedy_cover(is_near: sparse.csr_array) -> np.ndarray:
    """A few columns, among which every row is true somewhere. Each is the one that serves the most that are left."""
    columns, left, chosen = is_near.T.tocsr().astype(float), np.ones(is_near.shape[0]), []
    while left.any():
        chosen.append(int((columns @ left).argmax()))
        left[columns[[chosen[-1]]].indices] = 0
    return np.sort(np.array(chosen, int))
