"""Writing a table that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from pimcqr.io.tables.cells import FORMULA_START

_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows(map(_inert, row) for row in (header, *rows))
    return text.getvalue()


def _inert(value: object) -> object:
    """An apostrophe makes a spreadsheet take the cell as text. The reader removes it."""
    if isinstance(value, str) and FORMULA_START.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        return "'" + value
    return value
