"""A circuit board as its files give it: in mm from their own origin, seen from the top, with y upwards."""

from dataclasses import dataclass, field
from typing import NamedTuple

from shapely import Geometry, Polygon

from pimcqr.io.pcb.artwork import Artwork
from pimcqr.io.pcb.geometry import Point

SCREW_HOLES = (2.0, 6.6)  # M2 tapped, to M6 with clearance


class Copper(NamedTuple):
    name: str
    artwork: Artwork
    thickness: float | None = None


class Hole(NamedTuple):
    """A slot, if its ends differ."""

    start: Point
    end: Point
    drill: float
    plated: bool | None  # None if the file does not say
    span: tuple[int, int] | None = None  # its first and last copper layers, from 0 at the top; None for all
    filled: bool = False  # whether the layout specifies a via fill; layout files do not name its material

    @property
    def centre(self) -> Point:
        return (self.start[0] + self.end[0]) / 2, (self.start[1] + self.end[1]) / 2


class Pad(NamedTuple):
    """Copper that one terminal of a part is soldered to, on the part's own side."""

    shape: Geometry  # exact outline in board coordinates, any (multi)polygon; a through-hole pad includes its bore
    number: str = ""  # shared by the pieces of a split pad; empty if the files give none


class Part(NamedTuple):
    name: str
    side: str
    centre: Point
    angle: float
    pads: list[Pad]  # all pads on `side`, with no tracks or pours; empty if they could not be identified
    footprint: str = ""
    fitted: bool = True
    guessed: bool = False  # whether `pads` were inferred from positions alone


class MountingHole(NamedTuple):
    centre: Point
    drill: float
    pad: float = 0  # across
    name: str = ""


@dataclass
class Board:
    kind: str  # of its files
    outline: Polygon  # whose holes are the cut-outs
    coppers: list[Copper]  # from top to bottom
    laminates: list[float | None]  # the thickness below each copper layer but the last
    holes: list[Hole]
    parts: list[Part]
    mounting_holes: list[MountingHole]
    thickness: float | None = None
    notes: list[str] = field(default_factory=list)
