"""Lines of `key: value`, as a microcontroller prints them, as a sheet. Its header is row 0."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pimcqr.io.tables.cells import is_error_code, is_null, number_in
from pimcqr.io.tables.delimited import LINE, MAX_LINE_LENGTH
from pimcqr.io.tables.limits import MAX_CELLS, MAX_COLUMNS, refuse_above
from pimcqr.io.tables.sheet import Row, Sheet
from pimcqr.io.tables.timestamps import is_timestamp, parse_duration
from pimcqr.io.tables.unit_names import known_unit

_KEY = re.compile(r"""(?<!\w)([^\W\d](?:[\w.°()\[\]-]| (?=[\w(\[])){0,60}?)["']? ?[:=]\s*["']?""")
_BARE_KEY = re.compile(r"[^\W\d][\w.]{0,60} ?[:=]")
_FIELD_END = re.compile(r"""[|;\t"'}]|,(?!\d)|$""")
_WORD = re.compile(r"""([-+]? ?[^\s|;,"'}]*(?:,\d+)?)(?: ([^\s|;,"'}:=]{1,10})(?![^\s|;,"'}]| ?[:=]))?""")
_LEADING_TIME = re.compile(r"[\s\[(]*(\d[\d:./T -]*(?:\dZ?| [AP]M| ?[mµu]?s)|\d)(?=[\s\])|,;:>])")
_DIGITS = re.compile(r"\d+(?:[.,]\d+)?")
_TIME = "time"
_SAMPLE = 20_000  # characters from the end, where no preamble can mislead


def read_key_values(text: str, path: Path) -> Sheet | None:
    if not _is_keyed(text[-_SAMPLE:]):
        return None
    keys: dict[str, None] = {}
    for count, line in enumerate(_lines(text, path), 1):
        keys |= {key: None for key, value in _pairs(line).items() if key not in keys and _is_value(value)}
        refuse_above(MAX_COLUMNS, len(keys), "keys", path)
        refuse_above(MAX_CELLS, count * len(keys), "cells", path)
    return Sheet(str(path), partial(_rows, text, path, sorted(keys, key=lambda key: key != _TIME)))


def _is_keyed(sample: str) -> bool:
    """Whether some key is on more lines than hold numbers without keys."""
    if ":" not in sample and "=" not in sample:
        return False
    counts: Counter[str] = Counter()
    plain = 0
    for line in sample.splitlines()[-200:]:
        pairs = _pairs(line)
        numeric = [key for key, value in pairs.items() if key != _TIME and number_in(value)]
        loose = len(_DIGITS.findall(line)) - sum(len(_DIGITS.findall(f"{key} {pairs[key]}")) for key in pairs)
        if len(numeric) > loose:
            counts.update(numeric)
        elif loose > 1 or (loose == 1 and not line.lstrip()[:1].isalpha()):
            plain += 1
    return max(counts.values(), default=0) > plain


def _lines(text: str, path: Path) -> Iterator[str]:
    for match in LINE.finditer(text):
        refuse_above(MAX_LINE_LENGTH, match.end() - match.start(), "characters in a line", path)
        yield match[0]


def _pairs(line: str) -> dict[str, str]:
    pairs, position = {}, 0
    if lead := _LEADING_TIME.match(line):
        pairs[_TIME], position = lead[1], lead.end()
    while key := _KEY.search(line, position):
        end, word = _FIELD_END.search(line, key.end(), key.end() + 100), _WORD.match(line, key.end())
        assert end and word  # both match the empty text
        whole = line[key.end() : end.start()].strip()
        if is_timestamp(whole):
            value, position = whole, end.start()
        elif _BARE_KEY.match(line, key.end()):  # "INFO: TC1: 28.4"
            position = key.end()
            continue
        elif word[2] and (known_unit(word[2]) or parse_duration(word[0]) is not None):
            value, position = word[0], word.end()
        else:
            value, position = word[1], word.end(1)
        pairs[key[1].strip()] = value
    return pairs


def _is_value(text: str) -> bool:
    return bool(number_in(text) or is_timestamp(text) or parse_duration(text) is not None)


def _rows(text: str, path: Path, keys: list[str]) -> Iterator[Row]:
    """A row ends when a key comes again, so its readings may be on one line or on a line each."""
    yield 0, keys
    known, first = set(keys) - {_TIME}, 0
    row: dict[str, str] = {}
    remarks: list[Row] = []
    for number, line in enumerate(_lines(text, path), 1):
        pairs = _pairs(line)
        found = known & pairs.keys()
        is_cut_short = line[-1] not in "\r\n" and found < row.keys() - {_TIME} and next(iter(found), None) in row
        values = (pairs[key] for key in found)
        has_reading = any(_is_value(value) or is_error_code(value) or is_null(value) for value in values)
        if is_cut_short or not has_reading:
            if row and line.strip():
                remarks.append((number, ["# " + line.strip()]))
            continue
        if found & row.keys():
            yield first, [row.get(key, "") for key in keys]
            yield from remarks
            row, remarks = {}, []
        if not row:
            first = number
        row = pairs | row
    if row:
        yield first, [row.get(key, "") for key in keys]
        yield from remarks
