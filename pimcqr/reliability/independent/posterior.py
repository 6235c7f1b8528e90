"""Every node's odds under evidence, by passing odds up through the modules and likelihood ratios back down.

A module touches the rest of the system only through its root, so nothing is lost on the way: bounds are exact
whenever each module's are.
"""

import math
from collections.abc import Mapping, Sequence

from pimcqr.reliability.independent.local import Query
from pimcqr.reliability.independent.logic import Evidence
from pimcqr.reliability.independent.modules import Module, Node, within_limits
from pimcqr.reliability.independent.odds import EVEN, Odds, certain

Given = Mapping[str, bool]
"""Nodes, each with whether it has failed."""


class ImpossibleError(Exception):
    """The evidence has no chance at the point probabilities."""


def upward(
    modules: Sequence[Module], priors: Mapping[str, Odds], given: Given, before: Mapping[Node, Odds] | None = None
) -> dict[Node, Odds]:
    """The odds of each component and module given the evidence on it and beneath it.

    `before` is an earlier result for the same priors and no evidence, which saves redoing the modules it leaves alone.
    """
    odds: dict[Node, Odds] = {name: _observe(name, prior, given) for name, prior in priors.items()}
    for module in modules:
        evidence = _inner_evidence(module, given)
        if before and not evidence and all(odds[node] is before[node] for node in module.inputs):
            root = before[module.root]
        else:
            with within_limits(module.root):
                query = Query(module.logic, [odds[node] for node in module.inputs], evidence)
                (root,) = query.blocks([module.logic.root])
        odds[module.root] = _observe(module.root, root, given)
    return odds


def posterior(modules: Sequence[Module], priors: Mapping[str, Odds], given: Given) -> dict[str, Odds]:
    """The odds of every component and block given all the evidence."""
    below = upward(modules, priors, given)
    above: dict[Node, Odds] = {}
    odds: dict[Node, Odds] = {}
    for module in reversed(modules):
        root = module.root
        outside = below[root] if root in given else above.get(root, EVEN)
        with within_limits(root):
            inputs = [below[node] for node in module.inputs]
            query = Query(module.logic, inputs, _inner_evidence(module, given), outside)
            odds |= zip(module.blocks[:-1], query.blocks(range(module.logic.root)), strict=True)
            above |= zip(module.inputs, query.inputs(), strict=True)
    odds |= {node: own.times(above.get(node, EVEN)) for node, own in below.items()}
    return {
        node: found._replace(exact=found.exact or found.lower == found.upper)
        for node, found in odds.items()
        if isinstance(node, str)
    }


def _inner_evidence(module: Module, given: Given) -> Evidence:
    inner = enumerate(module.blocks[:-1])
    return tuple((gate, given[node]) for gate, node in inner if isinstance(node, str) and node in given)


def _observe(node: Node, odds: Odds, given: Given) -> Odds:
    seen = certain(given[node]) if isinstance(node, str) and node in given else None
    if math.isnan(odds.point) or (seen and odds.point == -seen.point):
        raise ImpossibleError
    return seen or odds
