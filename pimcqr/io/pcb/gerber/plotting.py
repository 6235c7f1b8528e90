"""One Gerber file (RS-274X, with or without X2's attributes) as artwork."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from pimcqr.errors import InputError
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.artwork import Artwork
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.gerber.apertures import Aperture, define_aperture
from pimcqr.io.pcb.text import bounded, read_text
from pimcqr.listing import printable

INCH = 25.4

_BLOCK = re.compile(r"\s*+(?:%(?P<extended>[^%]*+)%|(?P<word>[^*]*+)\*)")
_COMMENT = re.compile(r"(?:N\d+)?G0?4(?!\d)")
_FIELD = re.compile(r"([A-Z])([-+]?[\d.]+)")
_FIELDS = re.compile(r"(?:[A-Z][-+]?[\d.]++)*+")
_FORMAT = re.compile(r"FS([LTD]?)([AI]?)(?:[NG]\d)*X(\d)(\d)Y(\d)(\d)(?:[DM]\d)*")
_APERTURE = re.compile(r"ADD(\d+)([^,]+),?(.*)")
_WITHOUT_EFFECT = re.compile(
    r"(?:IN|LN|IC|PF|TF|G0?4|IJ).*|IPPOS|IR0*|ASAXBY|SR(?:X0*1Y0*1(?:I[\d.]+)?(?:J[\d.]+)?)?"
    r"|(?:MI|OF|IO)(?:[AB][-+]?[0.]+)*|SF(?:[AB]1(?:\.0*)?)*"
)
_MACRO_COMMENT = re.compile(r"(?<=\*)\s*0(?![\d.,])[^*]*\*")
_MOST_PAD_CORNERS = 200


class Flash(NamedTuple):
    """What may be a pad: a flashed aperture, or a region with few corners."""

    centre: Point
    aperture: Aperture
    part: str  # X2's attributes, where the file has them
    pin: str
    is_region: bool = False

    @property
    def shape(self) -> Geometry:
        return geometry.moved(self.aperture.shape, 0, self.centre)


@dataclass
class Plot:
    artwork: Artwork
    flashes: list[Flash] = field(default_factory=list)
    lines: list[tuple[np.ndarray, float]] = field(default_factory=list)  # the path and width of each draw
    contours: list[np.ndarray] = field(default_factory=list)  # of the regions
    profile: list[np.ndarray] = field(default_factory=list)  # the draws that X2 marks as the board's outline
    states_polarity: bool = False  # if not, `artwork.negative` is False


def is_gerber(start: str) -> bool:
    return re.search(r"[%*]\s*FS[LTD]?[AI]?(?:[NG]\d)*X\d\dY\d\d", start) is not None


def read_gerber(path: Path) -> Plot:
    text = read_text(path)
    plotter = _Plotter(Plot(Artwork(str(path))))
    for block in _blocks(text):
        try:
            if block["extended"] is None:
                plotter.command(block["word"])
            else:
                plotter.extended(block["extended"])
        except InputError:
            raise
        except (ValueError, shapely.errors.ShapelyError) as error:
            line = text.count("\n", 0, block.start(block.lastgroup or 0)) + 1
            raise InputError(
                f"{path}, line {line}: `{printable(block[0].strip()[:40])}` cannot be read "
                f"({printable(str(error)[:100])}). Export a single board again, as Gerber X2 or RS-274X."
            ) from None
        if plotter.has_ended:
            if polarity := re.search(r"TF\.FilePolarity,(\w+)", text):
                plotter.plot.artwork.negative |= polarity[1] == "Negative"
            plotter.plot.states_polarity = polarity is not None or plotter.plot.artwork.negative
            return plotter.plot
    raise InputError(f"{path}: does not end with M02, so it is cut short. Export it again.")


def _blocks(text: str) -> Iterator[re.Match[str]]:
    position = 0
    while block := _BLOCK.match(text, position):
        yield block
        position = block.end()


class _Plotter:
    """The format's graphics state. A command that it cannot follow raises ValueError."""

    def __init__(self, plot: Plot) -> None:
        self.plot = plot
        self.unit: float | None = None
        self.digits: tuple[int, int] | None = None  # before and after the point
        self.omits_trailing = self.is_incremental = self.is_single_quadrant = self.has_ended = False
        self.macros: dict[str, list[str]] = {}
        self.apertures: dict[int, Aperture] = {}
        self.selected: int | None = None
        self.mirror, self.rotation, self.scale = "N", 0.0, 1.0
        self.dark = True
        self.interpolation, self.operation = 1, 2
        self.position: Point = (0.0, 0.0)
        self.contour: list[Point] | None = None  # None outside a region
        self.part = self.pin = self.aperture_function = ""
        self.profile_apertures: set[int] = set()

    def extended(self, block: str) -> None:
        words = [word for word in "".join(_MACRO_COMMENT.sub("", block).split()).split("*") if word]
        for index, word in enumerate(words):
            if word.startswith("AM"):
                self.macros[word[2:]] = words[index + 1 :]
                return
            self._setting(word)

    def _setting(self, word: str) -> None:
        if match := _FORMAT.fullmatch(word):
            if match.group(3, 4) != match.group(5, 6):
                raise ValueError("x and y have different formats")
            self.omits_trailing, self.is_incremental = match[1] == "T", match[2] == "I"
            self.digits = int(match[3]), int(match[4])
        elif word in ("MOMM", "MOIN"):
            self.unit = 1.0 if word == "MOMM" else INCH
        elif match := _APERTURE.fullmatch(word):
            self.apertures[int(match[1])] = define_aperture(match[2], match[3], self.macros, self._unit())
            if self.aperture_function == "Profile":
                self.profile_apertures.add(int(match[1]))
        elif word in ("LPD", "LPC"):
            self.dark = word == "LPD"
        elif word == "IPNEG":
            self.plot.artwork.negative = True
        elif word in ("LMN", "LMX", "LMY", "LMXY"):
            self.mirror = word[2:]
        elif word.startswith("LR"):
            self.rotation = bounded(float(word[2:]))
        elif word.startswith("LS"):
            self.scale = bounded(float(word[2:]))
        elif word.startswith(("TO", "TA", "TD")):
            self._attribute(word)
        elif not _WITHOUT_EFFECT.fullmatch(word):
            raise ValueError("repeats, blocks, and moving or mirroring the whole image are not supported")

    def _attribute(self, word: str) -> None:
        name, part, pin = [*word.split(","), "", ""][:3]
        if name == "TO.P":
            self.part, self.pin = part, pin
        elif name == "TA.AperFunction":
            self.aperture_function = part
        if name in ("TD", "TD.P"):
            self.part = self.pin = ""
        if name in ("TD", "TD.AperFunction"):
            self.aperture_function = ""

    def command(self, word: str) -> None:
        if _COMMENT.match(word):
            # KiCad can write the attributes as comments.
            self._attribute(word.partition("#@!")[2].strip())
            return
        word = "".join(word.split())
        if not _FIELDS.fullmatch(word):
            raise ValueError("it is not a command")
        coordinates, operation = {}, None
        for letter, number in _FIELD.findall(word):
            if letter in "XYIJ":
                coordinates[letter] = self._length(number)
            elif letter == "G":
                self._mode(int(number))
            elif letter == "D" and int(number) >= 10:
                self.selected = int(number)
            elif letter == "D":
                operation = self.operation = int(number)
            elif letter not in "MN":
                raise ValueError("it is not a command")
            elif letter == "M" and int(number) in (0, 2, 30):
                self.has_ended = True
        if coordinates or operation:
            self._operate(coordinates)

    def _mode(self, code: int) -> None:
        if code in (1, 2, 3):
            self.interpolation = code
        elif code in (36, 37):
            self._close_contour()
            self.contour = [] if code == 36 else None
        elif code in (70, 71):
            self.unit = INCH if code == 70 else 1.0
        elif code in (74, 75):
            self.is_single_quadrant = code == 74
        elif code in (90, 91):
            self.is_incremental = code == 91
        elif code not in (54, 55):
            raise ValueError(f"G{code} is not a command")

    def _unit(self) -> float:
        if self.unit is None:
            raise ValueError("no unit has been given")
        return self.unit

    def _length(self, number: str) -> float:
        if self.digits is None:
            raise ValueError("no format of numbers has been given")
        whole, decimals = self.digits
        if "." in number:
            decimals = 0
        elif self.omits_trailing:
            decimals = min(20, len(number.lstrip("+-")) - whole)
        return bounded(float(number) / 10**decimals * self._unit())

    def _operate(self, coordinates: dict[str, float]) -> None:
        start = x, y = self.position
        if self.is_incremental:
            self.position = bounded(x + coordinates.get("X", 0)), bounded(y + coordinates.get("Y", 0))
        else:
            self.position = coordinates.get("X", x), coordinates.get("Y", y)
        if self.operation == 1:
            self._draw(self._path(start, coordinates.get("I", 0), coordinates.get("J", 0)))
        elif self.operation == 2:
            self._close_contour()
        elif self.operation == 3:
            self._flash()
        else:
            raise ValueError(f"D{self.operation} is not an operation")

    def _path(self, start: Point, i: float, j: float) -> list[Point]:
        end, clockwise = self.position, self.interpolation == 2
        if self.interpolation == 1 or i == j == 0 or (self.is_single_quadrant and start == end):
            return [start, end]
        centre = (start[0] + i, start[1] + j)
        if self.is_single_quadrant:  # the offsets have no signs

            def misfit(centre: Point) -> tuple[bool, float]:
                is_long = abs(geometry.sweep_between(centre, start, end, clockwise)) > 95
                return is_long, abs(math.dist(centre, start) - math.dist(centre, end))

            centre = min(((start[0] + a * i, start[1] + b * j) for a in (-1, 1) for b in (-1, 1)), key=misfit)
        return [(x, y) for x, y in geometry.arc_to(centre, start, end, clockwise).tolist()]

    def _aperture(self) -> Aperture:
        if self.selected not in self.apertures:
            raise ValueError("its aperture is not defined")
        aperture = self.apertures[self.selected]
        if (self.mirror, self.rotation, self.scale) == ("N", 0, 1):
            return aperture
        factors = [-self.scale if axis in self.mirror else self.scale for axis in "XY"]
        shape = geometry.moved(shapely.transform(aperture.shape, lambda points: points * factors), self.rotation)
        return Aperture.of(shape, aperture.diameter and aperture.diameter * self.scale)

    def _draw(self, path: list[Point]) -> None:
        if self.contour is not None:
            self.contour += path[1:] if self.contour else path
            return
        aperture = self._aperture()
        self.plot.lines.append((np.array(path), aperture.diameter or 0))
        if self.selected in self.profile_apertures:
            self.plot.profile.append(np.array(path))
        if aperture.diameter is not None:
            self.plot.artwork.stroke(path, aperture.diameter, self.dark)
        elif aperture.rings:
            corners = np.concatenate(aperture.rings)
            for start, end in pairwise(path):
                swept = shapely.multipoints(np.vstack([corners + start, corners + end])).convex_hull
                self.plot.artwork.fill([shapely.get_coordinates(swept)], self.dark)

    def _flash(self) -> None:
        aperture = self._aperture()
        if aperture.diameter is None:
            self.plot.artwork.fill([ring + self.position for ring in aperture.rings], self.dark)
        else:
            self.plot.artwork.stroke([self.position, self.position], aperture.diameter, self.dark)
        if self.dark and aperture.rings:
            self.plot.flashes.append(Flash(self.position, aperture, self.part, self.pin))

    def _close_contour(self) -> None:
        if not self.contour:
            return
        ring, self.contour = np.array([*self.contour, self.contour[0]]), []
        self.plot.artwork.fill([ring], self.dark)
        self.plot.contours.append(ring)
        if self.dark and (self.part or len(ring) <= _MOST_PAD_CORNERS):
            x, y = ((ring.min(axis=0) + ring.max(axis=0)) / 2).tolist()
            shape = geometry.enclosed(ring - (x, y))
            # Without attributes, a convex region is taken for a pad, and any other for a pour.
            if shape.area > (0 if self.part else 0.98 * shape.convex_hull.area):
                self.plot.flashes.append(Flash((x, y), Aperture(shape, [], None), self.part, self.pin, is_region=True))
