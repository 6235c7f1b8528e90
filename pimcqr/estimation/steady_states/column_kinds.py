"""Classifies a log's column that states no unit, by its name and by its values."""

import re
from typing import Literal

import numpy as np

from pimcqr.io.tables.vocabulary import TEMPERATURE

NameKind = Literal["temperature", "set point", "other", "unknown"]


def _compile_words(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(words.split())})s?\b")


# In order of precedence: `temp_error` is no temperature, `memory_temp` is one, and `plate_power` is none.
_SET_POINT = _compile_words(r"set set\s?point set\s?temp\w* sp sv target soll\w* consigne")
_DERIVED_QUANTITY = _compile_words(
    r"rate slope error err count counter statu state alarm flag raw std sd dev limit threshold throttl\w* ms sec"
)
_TEMPERATURE = _compile_words(
    rf"\w*(?:{TEMPERATURE}) t t[acj] tctl tdie tamb thermo\w* thermistor rtd ntc pt degc degf"
)
_OTHER_QUANTITY = _compile_words(
    r"power pwr watt energy pressure vacuum volt voltage current humidity hum rh flow duty pwm output rpm fan speed "
    r"phase step mode index idx id cycle iter\w* epoch seq\w* packet request thread proc\w* "
    r"mem\w* ram rss heap swap disk free used usage util\w* load percent pct freq\w* clock [kmg]?hz [kmg]i?b byte "
    r"uptime elapsed time duration latency fps rssi proportional integral derivative pid"
)
_SENSOR_LOCATION = _compile_words(
    r"ambient amb room air chamber oven shroud chassis \w*plate \w*sink radiator wall case board pcb junction die "
    r"surface panel inlet outlet coolant water probe"
)
_PLAUSIBLE_RANGE = (-460.0, 1500.0)  # of a temperature in any scale
_MAX_DEGREE_RANGE = 200.0  # of a monotonic temperature that is logged in whole degrees
_MIN_JUMP = 2.0  # degrees in one row
_NEIGHBOURHOOD = 40.0  # degrees beyond the range of the known temperatures
_SAME_START = 3.0  # degrees
_MIN_CORRELATION = 0.8


def classify_name(heading: str) -> NameKind:
    """Return what `heading` says that its column holds."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", heading).casefold()
    if _SET_POINT.search(words):
        return "set point"
    if _DERIVED_QUANTITY.search(words):
        return "other"
    if _TEMPERATURE.search(words):
        return "temperature"
    if _OTHER_QUANTITY.search(words) or re.search(r"[(\[%]", heading):  # brackets hold a unit that is not known
        return "other"
    return "temperature" if _SENSOR_LOCATION.search(words) else "unknown"


def is_counter(values: np.ndarray) -> bool:
    """Return whether `values` are integers that only rise, more often or further than a temperature does."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 3 or (values % 1).any() or (steps < 0).mean() > 0.01:  # it may wrap or restart
        return False
    return bool((steps > 0).mean() > 0.5 or np.ptp(values) > _MAX_DEGREE_RANGE)


def is_plausible_temperature(values: np.ndarray) -> bool:
    """Return whether the median of `values` is a temperature in some scale, and they are no counter."""
    values = values[np.isfinite(values)]
    return not len(values) or (_PLAUSIBLE_RANGE[0] < np.median(values) < _PLAUSIBLE_RANGE[1] and not is_counter(values))


def is_switched(values: np.ndarray) -> bool:
    """Return whether `values` move mostly in jumps, as a heater's command does and a thermal mass cannot."""
    values = values[np.isfinite(values)]
    steps = np.abs(np.diff(values))
    if not steps.any():
        return False
    return bool(2 * np.count_nonzero(steps > max(_MIN_JUMP, 0.05 * np.ptp(values))) > np.count_nonzero(steps))


def is_set_point(name: str, values: np.ndarray) -> bool:
    """Return whether a column is named as a set point and changes like one. `SP1` may also be a solar panel."""
    return classify_name(name) == "set point" and is_switched(values)


def resembles_temperatures(values: np.ndarray, temperatures: np.ndarray, *, strict: bool = False) -> bool:
    """Return whether `values` `[rows]` start with or follow one of `temperatures` `[rows, columns]`, in their range.

    If `strict`, they must do both.
    """
    for reference in temperatures.T:
        is_present = np.isfinite(values) & np.isfinite(reference)
        candidate, other = values[is_present], reference[is_present]
        if len(candidate) < 3 or not np.ptp(candidate):
            continue
        if not other.min() - _NEIGHBOURHOOD < np.median(candidate) < other.max() + _NEIGHBOURHOOD:
            continue
        starts_together = abs(np.median(candidate[:3] - other[:3])) < _SAME_START
        follows = np.ptp(other) and np.corrcoef(candidate, other)[0, 1] > _MIN_CORRELATION
        if (starts_together and follows) if strict else (starts_together or follows):
            return True
    return False
