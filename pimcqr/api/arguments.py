"""The powers and values that a user asks for, by `at` and `mode`."""

import math
from collections.abc import Mapping

import numpy as np

from pimcqr import units
from pimcqr.errors import InputError, Problems
from pimcqr.listing import listed, suggestion
from pimcqr.physics.steady import OperatingPoint
from pimcqr.study import Study
from pimcqr.study.quantities import RANGES, kinds_of_names
from pimcqr.study.timeline import find_mode


def resolve_mode(study: Study, name: str) -> str:
    """Return the declared spelling of the mode `name`, or raise `InputError`."""
    if (mode := find_mode(study, str(name))) is None:
        raise InputError(f"--mode {name}: is not one of the study's modes. {suggestion(str(name), study.modes)}")
    return mode


def inputs_at(
    study: Study, nominal: OperatingPoint, at: Mapping[str, float], mode: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's power, and each condition's and parameter's value. What is not given is at its mean."""
    names = [*(part.name for part in study.components), *study.variables]
    _check(study, at, names)
    given = dict(zip(names, [*nominal.powers, *nominal.values], strict=True))
    if mode is not None:
        given |= study.modes[mode].powers
    inputs = np.array(list((given | dict(at)).values()), float)
    return inputs[: len(study.components)], inputs[len(study.components) :]


def _check(study: Study, at: Mapping[str, float], known: list[str]) -> None:
    problems, kinds = Problems(), kinds_of_names(study)
    for name, value in at.items():
        kind = kinds.get(name, "")
        low, high = RANGES.get(kind, (-math.inf, math.inf))
        if name not in known:
            problems.add(f"--at {name}: is not a condition, a parameter or a component. {suggestion(name, known)}")
        elif isinstance(value, str | bool) or not math.isfinite(value):
            problems.add(f"--at {name}: is {value!r}. Give a number.")
        elif kind == "temperature":
            if units.to_kelvin(value, study.unit) < 0:
                problems.add(f"--at {name}: {value:g} {units.SYMBOLS[study.unit]} is below absolute zero. Raise it.")
        elif not low <= value <= high or (kind == "conductivity" and not value):
            allowed = f"from 0 to {high}" if high < math.inf else "above 0"
            problems.add(f"--at {name}: no {kind} can be {value:g}. Give a value {allowed}.")
    if bare := [part.name for part in study.components if part.distribution is None and part.name not in at]:
        problems.add(
            f"components: {listed(bare, 5)} has no distribution, and so no mean. Add one, or give its power in --at."
        )
    problems.raise_any()
