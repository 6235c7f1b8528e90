"""Refuses a components table if ignoring one of its columns would understate the risk."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pimcqr.errors import Problems
from pimcqr.io.tables import Records, read_records
from pimcqr.listing import listed

_KELVIN_PER_WATT = r"(\b|(?<=\d))(deg ?|o)?[kcf] (per )?(m?w|watts?)\b(?! per)"
_TEMPERATURE = r"\b(temp\w*|t[jac]?|limit)\b"
_NOT_A_RATING = r"^(?!.*(reflow|solder|storage|stg|current|volt|power))"
# Matched against a heading's lower-case words, separated by single spaces.
_HEADING_PATTERNS = {
    "junction_resistance": (
        rf"{_KELVIN_PER_WATT}"
        r"|(\b([rz]|r ?theta|theta|psi|rq)|[θψøφ]) ?j ?([abclpst]|sp|mb|c ?(top|bot(tom)?)|unc\w*)?\b"
        r"|^j ?[abc]$|\br ?(pkg|package)\b"
        r"|\b[rz] ?(th(eta|erm\w*)? ?(j[a-z]*)?\b|θ)"
        r"|\b(therm\w*|junc\w*) (res\w*|imp\w*|r)\b|\bres\w* (therm|junc)|\bjunc\w* (to )?(board|case|amb|pcb|lead|pad)"
    ),
    "cold_limit": rf"{_NOT_A_RATING}((?=.*\b(cold\w*|min(imum)?|low\w*)\b).*{_TEMPERATURE}|.*\bt([jac]?min|cold)\b)",
    "limit": rf"{_NOT_A_RATING}((?=.*\b(max(imum)?|upper|rated)\b).*{_TEMPERATURE}|.*\bt([jac]?max|hot)\b)",
}
_REMEDIES = {
    "junction_resistance": (
        "Give the resistance from junction to board (θJB) in a column `junction_resistance`, or 0 there for none. θJC "
        "to an exposed pad will do, but not θJA, which includes the board"
    ),
    "cold_limit": "Rename it to `cold_limit`, or remove it",
    "limit": "Rename it to `limit`, or remove it",
}


def refuse_unread_columns(path: Path, records: Records, read_options: Mapping[str, Any]) -> None:
    """Raise `InputError` if an ignored column holds a junction resistance or a limit that no other column gives.

    `records` is the result of `read_records(path, **read_options)`.
    """
    if not records.ignored:
        return
    text_columns = [*read_options["text"], *filter(None, records.ignored)]
    rows = read_records(path, **{**read_options, "text": text_columns}).rows
    # A table with no limit at all gives no risk, so nothing is understated. An empty limit cell is deliberate.
    limit_columns = {key for row in rows for key in ("limit", "cold_limit") if key in row}
    required_keys = {"junction_resistance"} | ({"limit", "cold_limit"} - limit_columns if limit_columns else set())
    problems = Problems()
    for heading in records.ignored:
        numeric_rows = [row for row in rows if re.search(r"\d", str(row.get(heading, "")))]
        key = _identify_column(heading, [str(row[heading]) for row in numeric_rows])
        if key in required_keys and (names := [row["name"] for row in numeric_rows if key not in row]):
            problems.add(
                f"{path}: the column {heading!r} is not read, so {listed(names, 5)} would have no `{key}`. "
                f"{_REMEDIES[key]}."
            )
    problems.raise_any()


def _identify_column(heading: str, cells: list[str]) -> str | None:
    """Return the key whose quantity the column holds, judged by its `heading` or by the unit in its `cells`."""
    if any(re.search(_KELVIN_PER_WATT, _split_words(cell)) for cell in cells):
        return "junction_resistance"
    return next((key for key, pattern in _HEADING_PATTERNS.items() if re.search(pattern, _split_words(heading))), None)


def _split_words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:100]).replace("/", " per "))
    return re.sub(r"[\W_]+", " ", spaced.casefold()).strip()
