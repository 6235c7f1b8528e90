"""Cutting a system into modules: blocks beneath which nothing is used from outside."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from pimcqr.errors import InputError
from pimcqr.reliability.independent.diagram import TooLargeError
from pimcqr.reliability.independent.logic import Gate, Logic
from pimcqr.study.system import System

Node = str | tuple[str]
"""A node's name or, in a tuple, the name of a block whose unshared members this node gathers."""

_Gates = dict[Node, tuple[int, tuple[Node, ...]]]


@dataclass(frozen=True)
class Module:
    """Blocks, children first, over inputs that fail independently: components, and other modules' roots."""

    blocks: tuple[Node, ...]
    inputs: tuple[Node, ...]  # in the order of the logic's variables
    logic: Logic

    @property
    def root(self) -> Node:
        return self.blocks[-1]


@contextmanager
def within_limits(root: Node) -> Iterator[None]:
    """Turn a diagram that outgrows its budget into a message that names the block."""
    try:
        yield
    except TooLargeError:
        raise InputError(
            f"system.{root if isinstance(root, str) else root[0]}: its members are shared in too many ways for exact "
            "inference; split it into blocks that share fewer of them"
        ) from None


def decompose(system: System) -> list[Module]:
    """The system's modules, each after its inputs, so the top's is last."""
    gates: _Gates = {name: (block.fatal, block.members) for name, block in system.blocks.items()}
    gates = _gather_unshared(gates)
    roots = _roots(gates)
    place = {node: index for index, node in enumerate(gates)}
    compiled = cache(Logic)  # most modules have one of a few shapes
    modules = []
    for root in filter(roots.__contains__, gates):
        inner: set[Node] = {root}
        inputs: dict[Node, None] = {}
        stack = [root]
        while stack:
            for member in gates[stack.pop()][1]:
                if member not in gates or member in roots:
                    inputs[member] = None
                elif member not in inner:
                    inner.add(member)
                    stack.append(member)
        blocks = sorted(inner, key=place.__getitem__)
        nodes = [*inputs, *blocks]
        number = {node: index for index, node in enumerate(nodes)}
        numbered = tuple(Gate(gates[name][0], tuple(number[member] for member in gates[name][1])) for name in blocks)
        with within_limits(root):
            logic = compiled(len(inputs), numbered)
        modules.append(Module(tuple(blocks), tuple(nodes[index] for index in logic.order), logic))
    return modules


def _roots(gates: Mapping[Node, tuple[int, tuple[Node, ...]]]) -> set[Node]:
    """The blocks for which every user of anything beneath them is itself beneath them."""
    bit = {node: 1 << index for index, node in enumerate(gates)}
    users: dict[Node, int] = {}
    for node, (_, members) in gates.items():
        for member in members:
            users[member] = users.get(member, 0) | bit[node]
    inside: dict[Node, int] = {}
    reached_from: dict[Node, int] = {}
    for node, (_, members) in gates.items():
        inside[node], reached_from[node] = bit[node], 0
        for member in members:
            inside[node] |= inside.get(member, 0)
            reached_from[node] |= users[member] | reached_from.get(member, 0)
    return {node for node in gates if not reached_from[node] & ~inside[node]}


def _gather_unshared(gates: _Gates) -> _Gates:
    """Give a series or parallel block's unshared members a module of their own, which leaves fewer corners to try."""
    roots = _roots(gates)
    uses = Counter(member for _, members in gates.values() for member in members)
    result: _Gates = {}
    for node, (fatal, members) in gates.items():
        own = tuple(member for member in members if uses[member] == 1 and (member in roots or member not in gates))
        if fatal in (1, len(members)) and 1 < len(own) < len(members):
            group = (str(node),)
            gathered = set(own)
            rest = (*(member for member in members if member not in gathered), group)
            result[group] = (min(fatal, len(own)), own)
            result[node] = (min(fatal, len(rest)), rest)
        else:
            result[node] = (fatal, members)
    return result
