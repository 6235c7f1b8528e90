"""Headings that are not a column's name: its synonyms, its misspellings, and those that only hint at it."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher

from pimcqr.io.tables.names import fold

_HEADINGS = {
    "junction_resistance": "θjb rθjb theta_jb r_theta_jb rth_jb rth(j-b) rθ(j-b) rjb rqjb junction_to_board",
    "cold_limit": "t_min tj_min min_temp temp_min min_temperature minimum_temp minimum_temperature min_limit limit_min "
    "low_limit lower_limit limit_cold",
}
SYNONYMS = {heading: name for name, headings in _HEADINGS.items() for heading in headings.split()}
# Other words for columns that are optional, and so would be lost without a sound.
_NEAR_MISSES = {
    "angle": {"rot", "rotation", "orientation", "theta"},
    "limit": {"tmax", "maxtemp", "maxtemperature", "maximumtemperature", "tlimit", "threshold"},
    "sd": {"std", "stdev", "stddev", "sigma", "σ", "standarddeviation"},
    "noise": {"sd", "std", "stdev", "sigma", "σ"},
    "junction_resistance": {"resistance", "thermalresistance", "rth"},
    "bias_sd": {"bias"},
}
# These are sought among a heading's words, and are too loose to refuse a table for.
_COLD, _HOT = r"\b(cold(est)?|min(imum)?|low(er|est)?)\b", r"\b(hot(test)?|max(imum)?|high(er|est)?|upper|rated)\b"
_OF_TEMPERATURE = r"\b(temp|limit|(t[jac]?|[cfk])\b)"
_HINTS = {
    "junction_resistance": r"[θψ]|\b(r|r?theta|psi|rq) ?j ?[abct]|\brth|\bjunction to\b|\b(deg)?[kc] w\b",
    "cold_limit": rf"^(?=.*{_COLD}).*{_OF_TEMPERATURE}|\bt[jac]?min\b",
    "limit": rf"^(?=.*{_HOT}).*{_OF_TEMPERATURE}|\bt[jac]?max\b",
    "heat_capacity": r"\b(capacit(y|ance)|thermal mass|c ?th|j k)\b",
    "bias_sd": r"\b(accuracy|tolerance)\b",
}
_MEANINGS = {"junction_resistance": " (from the junction to the board, which θJC, θJA and ψ seldom are)"}


def is_cold(label: str) -> bool:
    """Such a heading is never taken for `limit`, which is the hot one."""
    return hinted_at(label, ["cold_limit"]) is not None


def hinted_at(label: str, absent: Collection[str]) -> str | None:
    """The absent column that this heading may be about, as a message names it."""
    words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", label[:100]).casefold())
    for name, pattern in _HINTS.items():
        if name in absent and re.search(pattern, words):
            return repr(name) + _MEANINGS.get(name, "")
    return None


def near_miss(label: str, absent: Iterable[str]) -> str | None:
    """The absent column that this heading was probably meant to be."""
    bare = re.split(r"[(\[]", label[:100])[0]
    words, folded = re.split(r"[\W_]+", bare.casefold()), fold(bare)
    for name in absent:
        if name in words or folded in _NEAR_MISSES.get(name, ()) or _is_typo(folded, fold(name)):
            return name
    return None


def _is_typo(label: str, name: str) -> bool:
    if sorted(label) == sorted(name):
        return True
    return len(name) > 2 and SequenceMatcher(None, label, name).ratio() >= (0.75 if label[:1] == name[0] else 0.88)
