"""Telling a file's format from its first bytes, since extensions lie."""

from collections.abc import Iterable
from pathlib import Path

from pimcqr.errors import InputError
from pimcqr.io.tables.columnar import read_parquet
from pimcqr.io.tables.decoding import decode_text
from pimcqr.io.tables.delimited import read_delimited
from pimcqr.io.tables.key_values import read_key_values
from pimcqr.io.tables.limits import MAX_BYTES, MAX_ROWS, refuse_above
from pimcqr.io.tables.sheet import Sheet
from pimcqr.io.tables.tdms import read_tdms
from pimcqr.io.tables.workbook import read_workbook

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook. Save it as xlsx or CSV, with no password",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}


def first_bytes(path: Path) -> bytes:
    """The start of a file that exists, can be read and is within the size limit."""
    try:
        if not path.is_file():
            problem = "this is not an ordinary file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {problem}. Check the path.")
        refuse_above(MAX_BYTES, path.stat().st_size, "bytes", path)
        with path.open("rb") as file:
            return file.read(128)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def open_sheets(path: Path, names: Iterable[str], *, keyed: bool = False) -> list[Sheet]:
    """Each way to see the file as rows: a workbook's sheets, or a text's possible delimiters.

    With `keyed`, text may also be lines of `key: value`.
    """
    start = first_bytes(path)
    for magic, problem in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{path}: this is {problem}.")
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path)
    if start.startswith((b"PAR1\x15", b"PAR1\x00")):
        return [read_parquet(path)]
    if start.startswith((b"TDSm", b"TDSh")):
        return read_tdms(path, list(names))
    text, code_page = read_text(path, names)
    if keyed and (sheet := read_key_values(text, path)):
        return [sheet]
    return read_delimited(text, path, code_page)


def read_text(path: Path, names: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text, and its code page if that had to be guessed."""
    first_bytes(path)
    text, code_page = decode_text(path.read_bytes(), path, names)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. It needs a header row and at least one row below it.")
    if "\n" not in text:
        text = text.replace("\r", "\n")
    refuse_above(MAX_ROWS, text.count("\n"), "rows", path)
    return text, code_page
