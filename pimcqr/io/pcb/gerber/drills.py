"""Excellon drill files, whose numbers often do not say where their point is."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pimcqr.errors import InputError
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.gerber.plotting import INCH
from pimcqr.io.pcb.limits import MAX_HOLES, refuse_above
from pimcqr.io.pcb.text import bounded, read_text
from pimcqr.listing import printable

_FIELD = re.compile(r"([A-Z])([-+]?[\d.]+)")
_FIELDS = re.compile(r"(?:[A-Z][-+]?[\d.]++)++")
_DIGITS = re.compile(r"(?:FILE_FORMAT\s*=|FORMAT\s*=\s*\{|FORMAT\s*:)\s*(\d)[:.](\d)")
# Allegro gives its tools only in comments.
_TOOL_COMMENT = re.compile(r";\s*(?:T(\d+) )?HOLESIZE (\d+)\. = ([\d.]+) .*? (PLATED|NON_PLATED|OPTIONAL) (MILS|MM)")
_UNPLATED = re.compile(r"non[-_ ]?plated|unplated|npth", re.IGNORECASE)
_PLATED = re.compile(r"plated|pth\b", re.IGNORECASE)


class NumberFormat(NamedTuple):
    """How to read a number that has no point."""

    omits_trailing: bool
    digits: int  # before the point if trailing zeros are left out, and otherwise after it


# The commonest first, since the first of several that fit alike is taken.
FORMATS = (
    *(NumberFormat(False, decimals) for decimals in (4, 3, 5, 2, 6)),
    *(NumberFormat(True, whole) for whole in (2, 3, 4)),
)


def is_excellon(start: str) -> bool:
    has_header = re.search(r"^\s*M48\s*$", start, re.MULTILINE)
    has_tool = re.search(r"^T\d+(?:[FS]\d+)*C[\d.]|^;.{0,6}Holesize", start, re.MULTILINE)
    return bool(has_header or (has_tool and re.search(r"^(?:G00)?X[-+]?[\d.]+Y", start, re.MULTILINE)))


def read_drills(path: Path, unstated: NumberFormat) -> list[Hole]:
    """`unstated` is how to read its numbers if the file does not say."""
    lines = read_text(path).upper().splitlines()
    refuse_above(20 * MAX_HOLES, len(lines), "lines", path)
    machine = _Machine(unstated, plated=plating_in(path.stem))
    for number, line in enumerate(lines, 1):
        try:
            machine.follow(line.strip())
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: `{printable(line.strip()[:40])}` cannot be read "
                f"({printable(str(error)[:100])}). Export the drill file again, as Excellon with decimal points."
            ) from None
        refuse_above(MAX_HOLES, len(machine.holes), "holes", path)
        if machine.has_ended:
            return machine.holes
    if next((line.strip() for line in reversed(lines) if line.strip()), "") == "M00":
        return machine.holes
    raise InputError(f"{path}: does not end with M30, so it is cut short. Export it again.")


def plating_in(text: str) -> bool | None:
    if _UNPLATED.search(text):
        return False
    return True if _PLATED.search(text) else None


@dataclass
class _Machine:
    """A command that it cannot follow raises ValueError."""

    unstated: NumberFormat
    plated: bool | None  # of the tools defined next
    unit: float = INCH
    digits: tuple[int, int] | None = None  # before and after the point
    omits_trailing: bool | None = None
    tools: dict[int, tuple[float, bool | None]] = field(default_factory=dict)
    tool: int = 0
    position: Point = (0.0, 0.0)
    motion: int = 5  # the last of G00, G01, G02, G03, and G05 for drilling
    is_down: bool = False
    is_incremental: bool = False
    has_ended: bool = False
    is_format_1: bool = False
    holes: list[Hole] = field(default_factory=list)

    def follow(self, line: str) -> None:
        if line.startswith(";"):
            self._comment(line)
        elif line.startswith(("METRIC", "INCH", "M71,", "M72,")):
            self._units(line)
        elif line.startswith("FMAT"):
            self.is_format_1 = "1" in line
        elif line.startswith("ICI"):
            self.is_incremental = "OFF" not in line
        elif _FIELDS.fullmatch(word := "".join(line.partition(";")[0].split())):
            self._command(word)
        elif re.match(r"[XYT][-+.\d]", line):
            raise ValueError("it is not a command")

    def _comment(self, line: str) -> None:
        if match := _DIGITS.search(line):
            self.digits = int(match[1]), int(match[2])
        elif match := _TOOL_COMMENT.match(line[:300]):
            diameter = bounded(float(match[3]) * (1 if match[5] == "MM" else INCH / 1000))
            self.tools[int(match[1] or match[2])] = diameter, plating_in(match[4])
            self.unit = 1.0 if match[5] == "MM" else INCH
        elif re.search(r"TYPE=|FUNCTION,|CONTENTS:", line):
            self.plated = None if "MIXED" in line else plating_in(line)

    def _units(self, line: str) -> None:
        self.unit = 1.0 if line.startswith(("METRIC", "M71")) else INCH
        if "LZ" in line or "TZ" in line:  # which zeros are kept
            self.omits_trailing = "LZ" in line
        if match := re.search(r",(0{1,9})\.(0{1,9})", line):
            self.digits = len(match[1]), len(match[2])

    def _command(self, word: str) -> None:
        first, is_slot, second = word.partition("G85")
        fields = _FIELD.findall(first)
        for letter, number in fields:
            if letter in "GM":
                self._mode(f"{letter}{int(number):02}")
        values = dict(fields)
        if "T" in values:
            self.tool = int(values["T"])
            if "C" in values:
                self.tools[self.tool] = bounded(float(values["C"]) * self.unit), self.plated
        elif is_slot:
            self._move(values)
            self._cut([self.position, self._move(dict(_FIELD.findall(second)))])
        elif word.startswith("R"):  # repeats the last hole, in steps
            for _ in range(min(int(values["R"]), MAX_HOLES + 1)):
                self._cut([self._move(values, by_steps=True)] * 2)
        elif word.startswith("G93"):
            if any(float(values.get(axis, 0)) for axis in "XY"):
                raise ValueError("moving the origin is not supported")
        elif "X" in values or "Y" in values:
            self._go(values)

    def _mode(self, code: str) -> None:
        if code in ("G00", "G01", "G02", "G03", "G05", "G81"):
            self.motion = 5 if code == "G81" else int(code[1:])
            self.is_down = self.is_down and self.motion in (1, 2, 3)
        elif code in ("M15", "M16", "M17"):
            self.is_down = code == "M15"
        elif code in ("M71", "M72") or (code == "M70" and self.is_format_1):  # in format 2, M70 swaps the axes
            self.unit = 1.0 if code == "M71" else INCH
        elif code in ("G90", "G91"):
            self.is_incremental = code == "G91"
        elif code == "M00":  # Allegro's change to the next tool
            self.tool = max(self.tool, 1) + 1
        elif code == "M30" or (code == "M02" and self.is_format_1):
            self.has_ended = True
        elif code in ("M02", "M25", "M70", "M80", "M90", "G32", "G33", "G84"):
            raise ValueError("patterns, mirroring and canned circles are not supported")

    def _go(self, values: dict[str, str]) -> None:
        start, end = self.position, self._move(values)
        if self.motion == 5:
            self._cut([end, end])
        elif self.is_down and self.motion == 1:
            self._cut([start, end])
        elif self.is_down:
            points = geometry.arc_to(self._centre(start, end, values), start, end, clockwise=self.motion == 2)
            self._cut([(x, y) for x, y in points.tolist()])

    def _centre(self, start: Point, end: Point, values: dict[str, str]) -> Point:
        if "A" not in values:
            return start[0] + self._length(values.get("I", "0")), start[1] + self._length(values.get("J", "0"))
        dx, dy, chord = end[0] - start[0], end[1] - start[1], max(math.dist(start, end), 1e-9)
        left = math.sqrt(max(self._length(values["A"]) ** 2 - chord**2 / 4, 0)) / chord  # of the chord, in its lengths
        if self.motion == 2:  # clockwise
            left = -left
        return start[0] + dx / 2 - left * dy, start[1] + dy / 2 + left * dx

    def _move(self, values: dict[str, str], by_steps: bool = False) -> Point:
        position = list(self.position)
        for index, axis in enumerate("XY"):
            if axis in values:
                before = position[index] if by_steps or self.is_incremental else 0
                position[index] = bounded(before + self._length(values[axis]))
        self.position = position[0], position[1]
        return self.position

    def _length(self, number: str) -> float:
        if "." in number:
            return bounded(float(number) * self.unit)
        omits_trailing, digits = self.unstated
        if self.digits:
            omits_trailing = omits_trailing if self.omits_trailing is None else self.omits_trailing
            digits = self.digits[0] if omits_trailing else self.digits[1]
        decimals = min(20, len(number.lstrip("+-")) - digits) if omits_trailing else digits
        return bounded(float(number) / 10**decimals * self.unit)

    def _cut(self, path: list[Point]) -> None:
        tool = self.tool or 1
        if tool not in self.tools:
            raise ValueError(f"the size of tool {tool} is not given")
        drill, plated = self.tools[tool]
        if drill > 0:
            self.holes += [Hole(start, end, drill, plated) for start, end in pairwise(path)]
