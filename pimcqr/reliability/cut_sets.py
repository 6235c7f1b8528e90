"""Minimal cut sets, with the chance that each one's components all fail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pimcqr.errors import InputError
from pimcqr.reliability import joint
from pimcqr.reliability.estimates import Estimate
from pimcqr.reliability.independent.cuts import MAX_CUT_SETS, minimal_cut_sets
from pimcqr.reliability.independent.diagram import TooLargeError
from pimcqr.reliability.independent.model import IndependentModel, Priors, estimate
from pimcqr.reliability.independent.odds import Odds, log_chances
from pimcqr.reliability.tally import Tally


@dataclass(frozen=True)
class CutSet:
    """Components whose failure together fails the top, where no fewer of them would."""

    members: tuple[str, ...]
    independent: Estimate
    joint: Estimate | None = None


def cut_sets(model: IndependentModel, tally: Tally | None, order: int) -> list[CutSet]:
    """Those of at most `order` components, likeliest first."""
    system, inputs = model.system, model.inputs
    if order < 1:
        raise InputError(f"The order of cut sets is {order}, but must be at least 1.")
    try:
        found = minimal_cut_sets(model.modules, order)
    except TooLargeError:
        raise InputError(
            f"system.{system.top}: there are too many cut sets up to order {order} (the limit is {MAX_CUT_SETS:,}); "
            "ask for a lower order"
        ) from None
    place = {name: index for index, name in enumerate(system.components)}
    numbered = sorted((sorted(map(place.__getitem__, members)) for members in found), key=lambda s: (len(s), s))
    sets = [tuple(system.components[index] for index in members) for members in numbered]

    band = _all_failed(inputs.band, sets)
    others = [_all_failed(p, sets) for p in (inputs.confidence, inputs.point_confidence, inputs.exact) if p]
    counted = joint.all_failed(system, tally, sets) if tally else [None] * len(sets)
    rows = [CutSet(sets[i], estimate(band[i], *(odds[i] for odds in others)), counted[i]) for i in range(len(sets))]
    return sorted(rows, key=lambda row: [-(e.failure.point or 0) for e in (row.joint, row.independent) if e])


def _all_failed(priors: Priors, sets: Sequence[Sequence[str]]) -> list[Odds]:
    logs = dict(zip(priors, log_chances(np.array([odds[:3] for odds in priors.values()]))[0].tolist(), strict=True))
    result = []
    for members in sets:
        totals = map(math.fsum, zip(*(logs[name] for name in members), strict=True))
        lower, point, upper = (total - math.log(-math.expm1(total)) if total < 0 else math.inf for total in totals)
        result.append(Odds(lower, point, upper))
    return result
