"""The interval Bayesian network: a system, and each component's odds of failure."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from pimcqr.errors import InputError
from pimcqr.reliability.estimates import Chance, Estimate
from pimcqr.reliability.independent.modules import Node, decompose
from pimcqr.reliability.independent.odds import EVEN, Odds, probability
from pimcqr.reliability.independent.posterior import Given, ImpossibleError, posterior, upward
from pimcqr.reliability.independent.sensitivity import forced
from pimcqr.study.system import System

Priors = Mapping[str, Odds]

# The log-odds that stands for a vanishing chance, when evidence asks about something that was never seen.
_UNSEEN = 1e4


@dataclass(frozen=True)
class ComponentOdds:
    """The components' odds: as estimated and, from a run, with sampling error and from the exact solver."""

    band: Priors
    confidence: Priors | None = None
    point_confidence: Priors | None = None
    exact: Priors | None = None


class IndependentModel:
    def __init__(self, system: System, inputs: ComponentOdds) -> None:
        self.system, self.inputs = system, inputs
        self.modules = decompose(system)
        self._unconditional: dict[int, dict[Node, Odds]] = {}

    def unconditional(self, priors: Priors) -> dict[Node, Odds]:
        """The odds of components and modules with no evidence, for one of `inputs`."""
        if id(priors) not in self._unconditional:
            self._unconditional[id(priors)] = upward(self.modules, priors, {})
        return self._unconditional[id(priors)]

    def estimates(self, given: Given) -> dict[str, Estimate]:
        """Every node's estimate under evidence."""
        self.require_possible(given)
        return self._estimates(lambda priors: posterior(self.modules, priors, given))

    def top_if_failed(self, names: Sequence[str], given: Given) -> dict[str, Estimate]:
        """The top's estimate for each of these nodes failing in turn. Those that cannot are left out."""
        # Only a module's root tells the top nothing but its own state.
        modular = [] if given else [name for name in names if name in self._roots]
        result = self._estimates(lambda priors: self._forced(priors, modular)) if modular else {}
        for name in names:
            if name not in result and given.get(name, True):
                with suppress(ImpossibleError):
                    result[name] = self._top({**given, name: True})
        return result

    def implied(self, given: Given) -> dict[str, bool]:
        """The nodes whose state follows from the evidence by logic alone."""
        odds = posterior(self.modules, self._anything, given) if given else {}
        return {name: found.point > 0 for name, found in odds.items() if math.isinf(found.point)}

    def is_seen(self, given: Given) -> bool:
        """Whether the evidence has any chance at the point probabilities."""
        return self._allows(self.inputs.band, given)

    def require_possible(self, given: Given) -> None:
        if self._allows(self._loosened, given):
            return
        logical = not self._allows(self._anything, given)
        culprits = dict(given)
        for name in given:
            rest = {other: failed for other, failed in culprits.items() if other != name}
            if not self._allows(self._anything if logical else self._loosened, rest):
                culprits = rest
        told = " with ".join(f"{name}={'failed' if failed else 'working'}" for name, failed in culprits.items())
        why = "the system's logic rules it out" if logical else "the components' probabilities give it no chance"
        raise InputError(f"The evidence {told} is impossible: {why}. Change it or leave it out.")

    def _allows(self, priors: Priors, given: Given) -> bool:
        try:
            upward(self.modules, priors, given, self.unconditional(priors))
        except ImpossibleError:
            return False
        return True

    @cached_property
    def _roots(self) -> set[Node]:
        return {self.system.top, *(node for module in self.modules for node in module.inputs)}

    @cached_property
    def _anything(self) -> Priors:
        return dict.fromkeys(self.inputs.band, EVEN)

    @cached_property
    def _loosened(self) -> Priors:
        return self._loosen(self.inputs.band)

    def _loosen(self, priors: Priors) -> Priors:
        """Give a vanishing chance to what the point rules out, but a table's interval or a finite sample does not."""
        result = {}
        for name, odds in priors.items():
            point = math.copysign(_UNSEEN, odds.point) if math.isinf(odds.point) else odds.point
            fixed = odds.lower == odds.upper and self.inputs.confidence is None
            result[name] = odds if fixed else Odds(min(odds.lower, point), point, max(odds.upper, point))
        return result

    def _top(self, given: Given) -> Estimate:
        def solve(priors: Priors) -> dict[str, Odds]:
            unconditional = self._unconditional.get(id(priors))
            return {top: upward(self.modules, priors, given, unconditional)[top]}

        top = self.system.top
        return self._estimates(solve)[top]

    def _forced(self, priors: Priors, names: Sequence[str]) -> dict[str, Odds]:
        tops = forced(self.modules, self.unconditional(priors))
        return {name: Odds(*(tops[name][0, 0] - tops[name][0, 1]).tolist()) for name in names}

    def _estimates(self, solve: Callable[[Priors], Mapping[str, Odds]]) -> dict[str, Estimate]:
        def in_the_limit(priors: Priors | None) -> Mapping[str, Odds]:
            if priors is None:
                return {}
            try:
                return solve(priors)
            except ImpossibleError:
                return {name: _vanish(odds) for name, odds in solve(self._loosen(priors)).items()}

        inputs = self.inputs
        band, wide, narrow = map(in_the_limit, (inputs.band, inputs.confidence, inputs.point_confidence))
        exact: Mapping[str, Odds] = {}
        with suppress(ImpossibleError):
            exact = solve(inputs.exact) if inputs.exact else {}
        return {name: estimate(odds, wide.get(name), narrow.get(name), exact.get(name)) for name, odds in band.items()}


def _vanish(odds: Odds) -> Odds:
    lower, point, upper = (math.copysign(math.inf, end) if abs(end) > _UNSEEN / 2 else end for end in odds[:3])
    return Odds(lower, point, upper, odds.exact)


def estimate(band: Odds, wide: Odds | None = None, narrow: Odds | None = None, exact: Odds | None = None) -> Estimate:
    """Probabilities from the odds for each of the `ComponentOdds`."""

    def chance(sign: int) -> Chance:
        def span(*ends: float) -> tuple[float, float]:
            values = [probability(sign * end) for end in ends]
            return min(values), max(values)

        lower, upper = span(*band[:3])
        return Chance(
            lower,
            probability(sign * band.point),
            upper,
            span(*wide[:3], *band[:3]) if wide else None,
            span(*narrow[:3], band.point) if narrow else None,
            probability(sign * exact.point) if exact else None,
        )

    return Estimate(chance(-1), chance(1), "exact" if band.exact else "outer")
