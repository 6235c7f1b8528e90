"""A study's quantities that may be given by name, and the range that each kind must keep to."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pimcqr import units
from pimcqr.study.measures import measured
from pimcqr.study.schema import Study

# Those of temperature are in kelvin. A conductivity must also be above 0.
RANGES = {
    "temperature": (0, math.inf),
    "conductivity": (0, math.inf),
    "conductance": (0, math.inf),
    "h": (0, math.inf),
    "emissivity": (0, 1),
    "resistance": (0, math.inf),
    "radiating area": (0, math.inf),
    "heat capacity": (0, math.inf),
}


class Quantity(NamedTuple):
    key: str
    kind: str
    value: float | str


def quantities_in(section: Any, key: str) -> Iterator[Quantity]:
    for keys, kind, value in measured(section, (key,)):
        if kind in RANGES:
            yield Quantity(".".join(map(str, keys)), kind, value)


def quantities(study: Study) -> Iterator[Quantity]:
    """Not those temperatures that name a body or a linked component, since the solver finds them."""
    for quantity in quantities_in(study.board, "board"):
        if not (quantity.kind == "temperature" and quantity.value in study.bodies):
            yield quantity
    solved = {*study.bodies, *(part.name for part in study.components)}
    for quantity in quantities_in(study.links, "links"):
        if not (quantity.kind == "temperature" and quantity.value in solved):
            yield quantity
    yield from quantities_in(study.bodies, "bodies")
    for part in study.components:
        for (key, *_), kind, value in measured(part):
            if kind in RANGES:
                yield Quantity(f"components ({part.name}), {key}", kind, value)


def kinds_of_names(study: Study) -> dict[str, str]:
    """What each condition or parameter is used as. One that nothing uses is left out."""
    return {quantity.value: quantity.kind for quantity in quantities(study) if isinstance(quantity.value, str)}


def may_be_space(study: Study, key: str) -> bool:
    """Whether the temperature under this key is only radiated to."""
    section, _, rest = key.partition(".")
    if section == "links":
        return study.links[int(rest.partition(".")[0])].radiating_area is not None
    return key.startswith("board.radiation")


def span_of(study: Study, quantity: Quantity, normals: float) -> tuple[float, float]:
    """Its least and greatest value within so many standard deviations. Temperatures are in kelvin."""
    if not isinstance(quantity.value, str):
        return quantity.value, quantity.value
    from pimcqr.study.marginal import Marginal  # scipy is slow to import

    variable = study.variables[quantity.value]
    lows, highs = zip(
        *(Marginal(each).span(normals) for each in (variable, *(variable.conditional or ()))), strict=True
    )
    low, high = min(lows), max(highs)
    scale = study.unit if quantity.kind == "temperature" else "K"
    return units.to_kelvin(low, scale), units.to_kelvin(high, scale)
