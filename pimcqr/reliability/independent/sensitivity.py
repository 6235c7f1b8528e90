"""What the top's chances become when one node is made to fail or to work, for all such nodes in one pass."""

from collections.abc import Mapping, Sequence

import numpy as np

from pimcqr.reliability.independent.modules import Module, Node, within_limits
from pimcqr.reliability.independent.odds import Floats, Odds


def forced(modules: Sequence[Module], odds: Mapping[Node, Odds]) -> dict[Node, Floats]:
    """For each component and module under the top: log P(top failed, working | node failed, working).

    The axes are `[node's state, top's state, (lower, point, upper)]`, failed first.
    """
    itself = np.array([[0, -np.inf], [-np.inf, 0]])
    result: dict[Node, Floats] = {modules[-1].root: np.repeat(itself[:, :, None], 3, axis=2)}
    for module in reversed(modules):
        columns = _columns(module, odds)
        failed, working = (np.array(module.logic.whole.given_each(outcome, columns)) for outcome in (True, False))
        if_failed, if_working = result[module.root]
        for level, node in enumerate(module.inputs):
            result[node] = np.logaddexp(failed[:, level, None] + if_failed, working[:, level, None] + if_working)
    return result


def critical(modules: Sequence[Module], odds: Mapping[Node, Odds]) -> dict[Node, float]:
    """The log chance that each component or module decides the top, at the point.

    It is the difference of two of `forced`'s figures, found without the subtraction that would lose its digits.
    """
    result: dict[Node, float] = {modules[-1].root: 0.0}
    for module in reversed(modules):
        with within_limits(module.root):
            decides = module.logic.whole.critical(_columns(module, odds)[:, 1:2])
        result |= zip(module.inputs, (decides[:-1, 0] + result[module.root]).tolist(), strict=True)
    return result


def _columns(module: Module, odds: Mapping[Node, Odds]) -> Floats:
    return np.array([*(odds[node][:3] for node in module.inputs), (0, 0, 0)], np.float64)
