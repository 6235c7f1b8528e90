"""What is allowed in a study, but is more often a mistake."""

from collections.abc import Iterator

from pimcqr import units
from pimcqr.listing import listed
from pimcqr.study.quantities import kinds_of_names, may_be_space, quantities, span_of
from pimcqr.study.schema import Board, Component, Study

_OFTEN = 2.326  # standard deviations: one draw in a hundred
_LIKE_CELSIUS, _LIKE_KELVIN = 130.0, 250.0  # as written, a board's temperatures are below the one or above the other
_DEEP_SPACE = 5.0
_THIN = 0.25  # of its length, at most, for a board to be a plate


def doubts(study: Study) -> Iterator[str]:
    used = kinds_of_names(study)
    correlated = {name for correlation in study.correlations for name in correlation.between}
    for section, unused in (
        ("parameters", study.parameters.keys() - used.keys()),
        ("conditions", study.conditions.keys() - used.keys() - correlated),
    ):
        if unused:
            yield f"{section}: nothing uses {listed(sorted(unused))}. Write the name in place of a number of the board."
    if negative := [part.name for part in study.components if _is_often_negative(part)]:
        yield (
            f"components: the power of {listed(negative)} is negative in over 1% of draws, and then cools the board. "
            "Unless that is meant, raise its `low` or its `values`, or if it has an `sd`, add `truncate_low: 0`."
        )
    for name, mode in study.modes.items():
        if negative := [part for part, power in mode.powers.items() if power < 0]:
            yield f"modes.{name}.powers: the power of {listed(negative)} is negative, and cools. Check its sign."
    sensors = {sensor.name for sensor in study.sensors}
    if hidden := [name for name, channel in study._input_channels.items() if channel and name in sensors]:
        yield f"The `channel` of {listed(hidden)} is not read, since a sensor has the same name. Rename the sensor."
    if fixed := [name for name, given in study.parameters.items() if given.channel]:
        yield f"parameters: the `channel` of {listed(fixed)} is not read. If it is logged, make it a condition."
    if not study.board.layers and any(mount.side for mount in study.board.mounts):
        yield "board.mounts: `side` is ignored, since a board with no `layers` is one sheet. Remove it, or add them."
    if study.model.recipe and study.model.kind != "paper":
        yield f"model.recipe: is ignored, since it applies only to the model `paper`, and not to `{study.model.kind}`."
    if any(parameter.conditional for parameter in study.parameters.values()):
        from pimcqr.study.conditional import find_stale_nominal_values  # scipy is slow to import

        yield from find_stale_nominal_values(study.parameters)
    yield from _too_thick(study.board)
    yield from _mixed_units(study)


def _too_thick(board: Board) -> Iterator[str]:
    if board.thickness and board.thickness > _THIN * max(board.size):
        yield (
            f"board.thickness: is {board.thickness:g} m, on a board that is {max(board.size):g} m long. If it is in "
            f"millimetres, write `{board.thickness:g} mm`."
        )


def _is_often_negative(part: Component) -> bool:
    untruncated = part.values or [part.low or 0, (part.mean or 0) - _OFTEN * (part.sd or 0)]
    if part.distribution == "lognormal" or min(untruncated) >= 0:
        return False
    from pimcqr.study.marginal import Marginal  # scipy is slow to import

    return Marginal(part).span(_OFTEN)[0] < 0


def _mixed_units(study: Study) -> Iterator[str]:
    """Radiation may well be to deep space, so what it goes to is suspect only when it is the hot one."""
    written = {
        quantity.key: units.from_kelvin(span_of(study, quantity, 2)[1], study.unit)
        for quantity in quantities(study)
        if quantity.kind == "temperature"
    }
    for part in study.limited:
        for name, limit in (("limit", part.limit), ("cold limit", part.cold_limit)):
            if limit is not None:
                written[f"the {name} of {part.name}"] = units.from_kelvin(limit, study.unit)
    hot = max(written, key=written.__getitem__)
    cold = min(written, key=lambda key: (may_be_space(study, key) and written[key] < _DEEP_SPACE, written[key]))
    if study.unit == "K" and study.board.radiation and study.limited and written[hot] < _LIKE_CELSIUS:
        yield (
            f"No temperature is above {written[hot]:g}, and all are taken as K, at which a board hardly radiates. "
            "If they are in °C, add `unit: C`."
        )
    if study.unit != "F" and written[cold] < _LIKE_CELSIUS and written[hot] > _LIKE_KELVIN:
        yield (
            f"{cold} is {written[cold]:g} and {hot} is {written[hot]:g}, which look like °C and K. Both are taken as "
            f"{units.SYMBOLS[study.unit]}: write every temperature in one scale, and name it with the key `unit`."
        )
