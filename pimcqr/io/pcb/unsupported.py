"""Recognize layout formats that are not read, in order to name the export to make instead."""

import tarfile
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pimcqr.errors import InputError
from pimcqr.io.pcb.gerber.roles import read_header
from pimcqr.io.pcb.limits import MAX_FILES

_EXPORTS = "Gerber X2 files with the mask and paste layers, drill files and a pick-and-place file"
_ALTIUM_REMEDY = (
    "In Altium, choose File > Fabrication Outputs > Gerber X2 Files and NC Drill Files, and File > Assembly Outputs > "
    "Generates pick and place files"
)
_FORMATS = {
    ".pcbdoc": "an Altium board (.PcbDoc)",
    ".prjpcb": "an Altium project",
    ".brd": "an Eagle or Allegro board",
    ".fbrd": "a Fusion board",
    ".epro": "an EasyEDA Pro project",
    ".dip": "a DipTrace board",
    ".pdsprj": "a Proteus project",
}


def reject_unsupported_formats(paths: list[Path]) -> None:
    """Raise `InputError` for the first of `paths` that is a layout in a format that is not read."""
    for path in paths:
        if name := _identify_format(path):
            remedy = _ALTIUM_REMEDY if "Altium" in name else f"From the layout tool, export {_EXPORTS}"
            raise InputError(f"{path}: is {name}, which is not read. {remedy}. Import their directory or zip.")


def _identify_format(path: Path) -> str | None:
    if _is_odb_matrix(path.as_posix()):
        return "part of an ODB++ archive"
    if path.is_file() and path.suffix.lower() in (".tgz", ".gz", ".tar"):
        with suppress(tarfile.TarError, zlib.error, EOFError, OSError), tarfile.open(path) as archive:
            if any(_is_odb_matrix(member.name) for member in islice(archive, MAX_FILES)):
                return "an ODB++ archive"
    if "<IPC-2581" in read_header(path)[:1000]:
        return "an IPC-2581 file"
    return _FORMATS.get(path.suffix.lower()) if path.is_file() else None


def _is_odb_matrix(name: str) -> bool:
    return name.lower().endswith("matrix/matrix")
