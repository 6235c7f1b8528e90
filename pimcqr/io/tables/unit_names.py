"""The many spellings of a unit."""

import re
import unicodedata
from functools import lru_cache

from pimcqr.errors import InputError
from pimcqr.units import METRES, SYMBOLS

_SPELLINGS = {
    "K": "k kelvin kelvins",
    "C": "c celsius centigrade oc cel °с",
    "F": "f fahrenheit",
    "R": "rankine",
    "m": "m metre metres meter meters",
    "cm": "cm centimetre centimetres centimeter centimeters",
    "mm": "mm millimetre millimetres millimeter millimeters",
    "um": "um μm micron microns micrometre micrometres micrometer micrometers",
    "in": "in inch inches",
    "mil": "mil mils thou",
    "ft": "ft foot feet",
    "W": "w watt watts",
    "mW": "mw milliwatt milliwatts",  # on a board, MW is mW in capitals
    "kW": "kw kilowatt kilowatts",
    "W/m2": "w/m2 w/m^2",
    "W/m3": "w/m3 w/m^3",
    "deg": "° deg degree degrees",
    "rad": "rad radian radians",
    "%": "% percent pct",
    "ppm": "ppm",
    "mK": "mk millikelvin",
    "V": "v vdc volt volts voltdc",
    "mV": "mv millivolt millivolts",
    "mA": "ma",
    "ohm": "ω ohm ohms",
}

WATTS = {"W": 1.0, "mW": 1e-3, "kW": 1e3}
SOURCE_DENSITIES = {"W/m2": 1.0, "W/m3": 1.0}  # a board with no thickness has its powers in these
POWERS = (*WATTS, *SOURCE_DENSITIES)
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# The degree sign is often mangled by a code page, so any short run of non-ASCII counts as one.
_DEGREES = re.compile(r"(?:degrees?|deg\.?|grad|(?:[^\x00-\x7f]|[?*^]){1,3})_?(c|f|k|celsius|fahrenheit|kelvin)")
# In a longer text, a bare K or C would as likely be a thermocouple's type or part of a name.
_SCALE_WITHIN = re.compile(
    r"(?:[°º˚ﾟ^*\ufffd] ?|(?<![a-z])(?:deg(?:rees?)?|grad)[._ ]?)([cfk])(?![a-z\d]|/w)"
    r"|(?<![a-z])(celsius|fahrenheit|kelvin)"
    r"|[(\[] ?((?:[^\x00-\x7f]{1,3}|\?)?[cfk]) ?[)\]]|([℃℉])"
)


@lru_cache(maxsize=1000)
def known_unit(text: str) -> str | None:
    """The usual symbol for a unit: "C" for "[Deg C]"."""
    bare = "".join(unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().split()).strip("()[]{}")
    if bare not in _UNITS and (degrees := _DEGREES.fullmatch(bare)):
        bare = degrees[1]
    return _UNITS.get(bare)


def rescaled(value: float, unit: str | None, wanted: str | None) -> float | None:
    """The value in the wanted unit, or None if no factor leads from one to the other."""
    if unit == wanted:
        return value
    for sizes in (METRES, WATTS, {"V": 1.0, "mV": 1e-3}):
        if unit in sizes and wanted in sizes:
            return float(f"{value * sizes[unit] / sizes[wanted]:.14g}")  # so that 79.4 mm is the very number 0.0794 m
    return None


def find_temperature_scale(text: str) -> str | None:
    """The one temperature scale that a text names beyond doubt: "F" for "Temp, °F (probe 1)"."""
    scales = {known_unit("".join(found)) for found in _SCALE_WITHIN.findall(text[:300].casefold())}
    return scales.pop() if len(scales) == 1 else None


def temperature_scale(text: object, place: str) -> str:
    """K, C or F, however it is spelt. `place` is where the user wrote it."""
    if (unit := known_unit(str(text))) is None or unit not in SYMBOLS:
        raise InputError(f"{place}: is {text!r}, which is not a temperature scale. Use K, C or F.")
    return unit
