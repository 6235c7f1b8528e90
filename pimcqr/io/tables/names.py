"""Matching a header's cells to the names that are wanted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pimcqr.io.tables.cells import text_of
from pimcqr.io.tables.sheet import Cell
from pimcqr.io.tables.unit_names import find_temperature_scale, known_unit
from pimcqr.io.tables.vocabulary import NUMBERED_CHANNEL, TEMPERATURE, find_statistic

_BRACKETED = re.compile(r"(.+?) ?[(\[{]([^()\[\]{}]*)[)\]}]")
_BEFORE_UNIT = re.compile(r" in |[ _/,]+|(?=[°℃℉%])")
_CHANNEL = re.compile(r"\d+ ?[<(](.+)[>)]")  # Keysight: 101 <T001>
_LAST_WORD = re.compile(r"(.+)[ _]([^\W\d_]+\.?)(?:\((\d+)\))?")  # Campbell: T001_Avg, and T_Avg(1) in an array
_QUANTITY = re.compile(rf"^(?:{TEMPERATURE})[ _]|[ _](?:{TEMPERATURE})$", re.IGNORECASE)
_UNIT_FIRST = re.compile(r"(.+)_((?:deg)?[CFK])(_[^\W\d_]+)")  # T001_F_Avg
_PARTS = re.compile(r"[()\[\]{}<>,:;=\"']| - ")
_PADDING = re.compile(r"(?<!\d)[ _-]|[ _-](?!\d)")  # kept between digits: T1_1 is not T11
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_LONGEST = 300
_SECOND_CHOICE = 10  # more doubt than any reading of a heading has


class Match(NamedTuple):
    name: str
    unit: str | None
    doubt: int  # of several columns that match one name, the least doubtful is taken
    statistic: str | None = None


def fold(text: str) -> str:
    return _PADDING.sub("", " ".join(unicodedata.normalize("NFKC", text).casefold().split()))


class Names:
    """The wanted columns: which are numbers, which a header must have, and the other headings that they go by.

    An alias is preferred to the name itself, and the name to a synonym.
    """

    def __init__(
        self,
        numbers: Sequence[str],
        others: Sequence[str] = (),
        required: Sequence[str] = (),
        aliases: Mapping[str, str] | None = None,
        synonyms: Mapping[str, str] | None = None,
    ) -> None:
        self.all = list(dict.fromkeys([*others, *numbers]))
        self.numbers = frozenset(numbers)
        self.required = list(required)
        aliased = set((aliases or {}).values())
        self._exact = {name: (name, _SECOND_CHOICE if name in aliased else 0) for name in self.all}
        self._exact |= {heading: (name, 0) for heading, name in (aliases or {}).items()}
        self._exact |= {text: (name, _SECOND_CHOICE) for text, name in (synonyms or {}).items() if name in self.all}
        self.headings = list(self._exact)
        counts = Counter(map(fold, self._exact))
        self._folded = {fold(text): found for text, found in self._exact.items() if counts[fold(text)] == 1}

    def match(self, cell: Cell) -> Match | None:
        text = text_of(cell)
        if text in self._exact:
            return Match(self._exact[text][0], find_temperature_scale(text), self._exact[text][1])
        if len(text) > _LONGEST or not text.strip("0123456789+-.,:/ "):
            return None
        text = " ".join(text.translate(_FULL_WIDTH).split()).lstrip('#% "').rstrip('*: "')
        for label, unit, doubt in split_heading(text):
            for inner, extra, statistic in _names_within(label, are_channels=not self.required):
                if found := self._find(inner):
                    return Match(found[0], unit, found[1] + doubt + extra, statistic)
        # HOBO: "Temp, °F (LGR S/N: 2001, LBL: T001)". With no unit or channel, it could as well be "Alarm (T001)".
        parts, unit = [part.strip() for part in _PARTS.split(text)], find_temperature_scale(text)
        if len(parts) > 1 and (unit or NUMBERED_CHANNEL.fullmatch(parts[0])):
            within = {found for part in parts if not known_unit(part) and (found := self._find(part))}
            if len(within) == 1:
                name, doubt = within.pop()
                return Match(name, unit, doubt + 4, next(filter(None, map(find_statistic, parts)), None))
        return None

    def _find(self, label: str) -> tuple[str, int] | None:
        return self._exact.get(label) or self._folded.get(fold(label))


def split_heading(text: str) -> Iterator[tuple[str, str | None, int]]:
    """Each way to split a heading into a label and a unit, with the doubt of it."""
    yield text, find_temperature_scale(text), 0
    if bracketed := _BRACKETED.fullmatch(text):
        label, inside = bracketed[1], bracketed[2].strip()
        if unit := known_unit(inside.removeprefix("in ")):
            yield label, unit, 0
            if channel := re.fullmatch(r"(\d+) ?<.*>", label):  # sensors named by channel number
                yield channel[1], unit, 1
        elif not find_statistic(inside):
            yield label, find_temperature_scale(text) or (inside if inside.strip("-–") else None), 2
        else:
            yield f"{label} {inside}", None, 0
    if (inner := _UNIT_FIRST.fullmatch(text)) and find_statistic(inner[3][1:]):
        yield inner[1] + inner[3], known_unit(inner[2]), 0
    for gap in _BEFORE_UNIT.finditer(text):
        if unit := known_unit(text[gap.end() :]):
            yield text[: gap.start()], unit, 0


def _names_within(label: str, are_channels: bool) -> Iterator[tuple[str, int, str | None]]:
    yield label, 0, None
    if channel := _CHANNEL.fullmatch(label):
        yield channel[1], 1, None
    if are_channels and (bare := _QUANTITY.sub("", label)) != label:
        yield bare, 2, None
    if (last := _LAST_WORD.fullmatch(label)) and (statistic := find_statistic(last[2])):
        name, index = last[1], last[3]
        if index:
            yield f"{name}({index})", 1, statistic
            yield f"{name}_{index}", 1, statistic
        else:
            yield name, 1, statistic
