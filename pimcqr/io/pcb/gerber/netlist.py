"""Read the position of each part's pins from a test netlist: IPC-D-356, or EasyEDA Pro's flying-probe file."""

import json
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.gerber.plotting import INCH
from pimcqr.io.pcb.gerber.roles import read_header
from pimcqr.io.pcb.text import bounded, read_text

_REFERENCE_LENGTH = 6
# IPC-D-356 has fixed columns: record type, net, reference, pin, drill and plating, access layer, x and y.
_RECORD = re.compile(r"^3[12]7.{17}(.{6})[- ](.{4}).{6}[P ]A(\d\d)X([-+ ][\d ]{5}\d)Y([-+ ][\d ]{5}\d)", re.MULTILINE)


class Pin(NamedTuple):
    part: str
    number: str
    side: str  # top, bottom or both
    centre: Point  # in mm


def read_netlists(paths: list[Path], part_names: list[str]) -> dict[Path, list[Pin]]:
    """Return the pins of each netlist among `paths`. A netlist is optional, so one that cannot be read is skipped."""
    netlists = {}
    for path in paths:
        header = read_header(path)
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            if re.search(r"^P  (?:JOB|UNITS|CODE)", header, re.MULTILINE):
                netlists[path] = _restore_references(_parse_ipc_356(read_text(path)), part_names)
            elif '"lengthUnit"' in header[:200]:
                netlists[path] = _parse_flying_probe(read_text(path))
    return {path: pins for path, pins in netlists.items() if pins}


def _parse_ipc_356(text: str) -> list[Pin]:
    unit = 0.001 if re.search(r"^P  UNITS +(?:SI|CUST 1)", text, re.MULTILINE) else INCH / 10_000
    pins = []
    for part, number, access, x, y in _RECORD.findall(text):
        if part.strip() not in ("", "VIA"):
            side = {"00": "both", "01": "top"}.get(access, "bottom")
            centre = unit * int(x.replace(" ", "")), unit * int(y.replace(" ", ""))
            pins.append(Pin(part.strip(), number.strip(), side, centre))
    return pins


def _restore_references(pins: list[Pin], part_names: list[str]) -> list[Pin]:
    """Expand references that IPC-D-356 truncated to one of `part_names`, and drop those that several parts share."""
    full_names = defaultdict(set)
    for name in part_names:
        full_names[name[:_REFERENCE_LENGTH]].add(name)
    pin_counts = Counter((pin.part, pin.number) for pin in set(pins) if len(pin.part) == _REFERENCE_LENGTH)
    shared = {reference for reference, names in full_names.items() if len(names) > 1}
    shared |= {reference for (reference, _), count in pin_counts.items() if count > 1}
    return [pin._replace(part=min(full_names[pin.part], default=pin.part)) for pin in pins if pin.part not in shared]


def _parse_flying_probe(text: str) -> list[Pin]:
    content = json.loads(text)
    unit = {"mil": INCH / 1000, "mm": 1.0}[content["lengthUnit"]]
    pins = []
    for values in content["pins"]["rows"]:
        row = dict(zip(content["pins"]["fields"], values, strict=True))
        part, _, number = row["PIN_NAME"].rpartition("_")
        side = "both" if row["HOLE_SIZE"] else {"T": "top", "B": "bottom"}[row["LAYER"]]
        if part and not re.fullmatch(r"PAD\d+", part):  # a via or a free pad
            pins.append(Pin(part, number, side, (bounded(unit * row["PIN_X"]), bounded(unit * row["PIN_Y"]))))
    return pins
