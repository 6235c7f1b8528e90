"""Reduced ordered binary decision diagrams, built without recursion and within a budget of work."""

from __future__ import annotations

from collections.abc import Sequence

FALSE, TRUE = 0, 1


class TooLargeError(Exception):
    """The diagram outgrew its budget."""


class Diagram:
    """Functions of `variables` booleans. A function is the number of its node; children are numbered first."""

    def __init__(self, variables: int, budget: int) -> None:
        self.variables, self.budget = variables, budget
        self.level = [variables, variables]
        self.high = [FALSE, TRUE]
        self.low = [FALSE, TRUE]
        self._nodes: dict[tuple[int, int, int], int] = {}
        self._done: dict[tuple[int, int, int], int] = {}

    def fork(self, budget: int) -> Diagram:
        """A copy with a fresh budget, so that a query's nodes do not pile up in the original."""
        twin = Diagram(self.variables, budget)
        twin.level, twin.high, twin.low = self.level.copy(), self.high.copy(), self.low.copy()
        twin._nodes = self._nodes.copy()
        return twin

    def variable(self, level: int) -> int:
        return self._node(level, TRUE, FALSE)

    def at_least(self, count: int, functions: Sequence[int]) -> int:
        """True where at least `count` of the functions are."""
        # Folding from the deepest variable up makes each step add nodes only on top of the last.
        ordered = sorted(functions, key=self.level.__getitem__, reverse=True)
        need = [TRUE] + [FALSE] * count
        for seen, function in enumerate(ordered, 1):
            for j in range(min(count, seen), max(0, count - (len(ordered) - seen) - 1), -1):
                need[j] = self.ite(function, need[j - 1], need[j])
        return need[count]

    def ite(self, condition: int, then: int, otherwise: int) -> int:
        """If-then-else, from which every other operation follows."""
        level, high, low, done = self.level, self.high, self.low, self._done
        stack = [(condition, then, otherwise, -1)]
        results: list[int] = []
        while stack:
            f, g, h, top = stack.pop()
            if top >= 0:
                done[f, g, h] = self._node(top, results.pop(), results.pop())
                results.append(done[f, g, h])
                if len(done) > self.budget:
                    raise TooLargeError
            elif f == TRUE or g == h:
                results.append(g)
            elif f == FALSE:
                results.append(h)
            elif (f, g, h) in done:
                results.append(done[f, g, h])
            else:
                top = min(level[f], level[g], level[h])
                f1, f0 = (high[f], low[f]) if level[f] == top else (f, f)
                g1, g0 = (high[g], low[g]) if level[g] == top else (g, g)
                h1, h0 = (high[h], low[h]) if level[h] == top else (h, h)
                stack += [(f, g, h, top), (f1, g1, h1, -1), (f0, g0, h0, -1)]
        return results[0]

    def _node(self, level: int, high: int, low: int) -> int:
        if high == low:
            return high
        node = self._nodes.setdefault((level, high, low), len(self.level))
        if node == len(self.level):
            self.level.append(level)
            self.high.append(high)
            self.low.append(low)
        return node
