"""Minimal cut sets up to an order, found module by module so that no work goes into sets that end up too large."""

import math
from collections.abc import Iterator, Mapping, Sequence

from pimcqr.reliability.independent.diagram import FALSE, TRUE, Diagram, TooLargeError
from pimcqr.reliability.independent.modules import Module, Node

MAX_CUT_SETS = 100_000
_MAX_STEPS = 30 * MAX_CUT_SETS


def minimal_cut_sets(modules: Sequence[Module], order: int) -> list[tuple[str, ...]]:
    """Every smallest set of at most `order` components whose failure fails the top."""
    least: dict[Node, float] = {}  # the fewest components that fail a module
    distances = {}
    for module in modules:
        distances[module.root] = _distances(module.logic.diagram, _costs(module, least))
        least[module.root] = distances[module.root][module.logic.functions[-1]]

    room: dict[Node, float] = {modules[-1].root: order}  # the most that a useful set of a module can have
    local: dict[Node, list[list[Node]]] = {}
    for module in reversed(modules):
        costs, allowed = _costs(module, least), room.get(module.root, 0)
        local[module.root] = []
        for levels in _minimal_paths(module, costs, distances[module.root], allowed):
            local[module.root].append([module.inputs[level] for level in levels])
            _check(local[module.root])
            spare = allowed - sum(costs[level] for level in levels)
            for level in levels:
                room[module.inputs[level]] = max(room.get(module.inputs[level], 0), costs[level] + spare)

    sets: dict[Node, list[tuple[str, ...]]] = {}
    for module in modules:
        found: list[tuple[str, ...]] = []
        for inputs in local[module.root]:
            found += _expand(inputs, sets, least, room[module.root])
            _check(found)
        sets[module.root] = sorted(found, key=len)
    return sets[modules[-1].root]


def _check(sets: Sequence[object]) -> None:
    # Each set that is kept along the way is part of a different final one.
    if len(sets) > MAX_CUT_SETS:
        raise TooLargeError


def _costs(module: Module, least: Mapping[Node, float]) -> list[float]:
    return [least.get(node, 1) for node in module.inputs]


def _distances(diagram: Diagram, costs: Sequence[float]) -> list[float]:
    """The fewest failed components that take each node to true."""
    distances = [math.inf, 0]
    for level, high, low in zip(diagram.level[2:], diagram.high[2:], diagram.low[2:], strict=True):
        distances.append(min(distances[low], costs[level] + distances[high]))
    return distances


def _minimal_paths(
    module: Module, costs: Sequence[float], distances: Sequence[float], allowed: float
) -> Iterator[tuple[int, ...]]:
    """Walk to true, following too the walks that omit one chosen input: a set is minimal if none of them arrives."""
    diagram = module.logic.diagram
    stack: list[tuple[int, tuple[int, ...], float, set[int]]] = [(module.logic.functions[-1], (), allowed, set())]
    for _ in range(_MAX_STEPS):
        if not stack:
            return
        node, chosen, room, subsets = stack.pop()
        if distances[node] > room:
            continue
        level = diagram.level[node]
        subsets = {_skip_to(diagram, other, level) for other in subsets} - {FALSE}
        if node in subsets or TRUE in subsets:
            continue
        if node == TRUE:
            yield chosen
            continue
        advanced = {diagram.high[other] if diagram.level[other] == level else other for other in subsets}
        stack.append((diagram.low[node], chosen, room, subsets))
        stack.append((diagram.high[node], (*chosen, level), room - costs[level], advanced | {diagram.low[node]}))
    raise TooLargeError


def _skip_to(diagram: Diagram, node: int, level: int) -> int:
    while diagram.level[node] < level:
        node = diagram.low[node]
    return node


def _expand(
    inputs: Sequence[Node], sets: Mapping[Node, list[tuple[str, ...]]], least: Mapping[Node, float], room: float
) -> list[tuple[str, ...]]:
    """Replace each input by each of its own cut sets, which are sorted by size."""
    partial: list[tuple[str, ...]] = [()]
    room -= sum(least.get(node, 1) for node in inputs)
    for node in inputs:
        room += least.get(node, 1)
        longer = []
        for start in partial:
            for more in sets.get(node, [(str(node),)]):
                if len(start) + len(more) > room:
                    break
                longer.append(start + more)
            _check(longer)
        partial = longer
    return partial
