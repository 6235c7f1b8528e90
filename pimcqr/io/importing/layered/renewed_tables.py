"""A table that its user has edited, with a revised layout's changes made in it. Their other cells stay as written."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.importing.layered.changes import Changes
from pimcqr.io.study_file.part_tables import LIMITS
from pimcqr.io.tables.formats import read_text
from pimcqr.io.tables.names import fold
from pimcqr.io.tables.near_misses import SYNONYMS
from pimcqr.io.tables.unit_names import WATTS, known_unit
from pimcqr.listing import listed
from pimcqr.units import METRES

Row = dict[str, float | str]  # by column, in metres and watts, without its empty cells

_HEADING = re.compile(r"\s*(?P<column>.*?)\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?\s*", re.DOTALL)
_SCALES = METRES | WATTS
_SAME_COLUMN = {fold(heading): column for heading, column in (SYNONYMS | {"power": "mean"}).items()}


class EditedTable:
    def __init__(self, text: str, path: Path, needed: tuple[str, ...]) -> None:
        self.path = path
        self.delimiter, self.lines, self.header = _split(text, path, needed)
        cells = (cell for line in self.lines for cell in line)
        self.has_decimal_commas = self.delimiter != "," and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)
        self.columns = {column: index for index, (column, _) in enumerate(map(_heading, self.header)) if column}
        self.units = dict(map(_heading, self.header))
        below = self.lines[self.lines.index(self.header) + 1 :]
        self.rows = [line for line in below if any(line) and not line[0].startswith("#")]

    @classmethod
    def at(cls, path: Path, needed: tuple[str, ...]) -> "EditedTable":
        return cls(read_text(path)[0], path, needed)

    def values(self, line: list[str]) -> Row:
        cells = {column: line[index].strip() for column, index in self.columns.items() if index < len(line)}
        return {column: self._value(column, cell) for column, cell in cells.items() if cell}

    def _value(self, column: str, cell: str) -> float | str:
        if column in ("name", "from", "to") or not re.fullmatch(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?", cell):
            return cell
        return float(f"{float(cell.replace(',', '.')) * _SCALES.get(self.units[column] or '', 1):.10g}")

    def set(self, line: list[str], column: str, value: float | str | None, source: "EditedTable") -> None:
        """`source` is the table that the value is from."""
        if column not in self.columns:
            self.columns[column], self.units[column] = len(self.header), source.units[column]
            self.header.append(source.header[source.columns[column]])
            for row in self.rows:
                row += [""] * (len(self.header) - len(row))
        if isinstance(value, float):
            self._agree_on_unit(column, source)
            unit = self.units[column]
            value = np.format_float_positional(value / _SCALES.get(unit or "", 1), 12, fractional=False, trim="-")
            value = value.replace(".", ",") if self.has_decimal_commas else value
        line += [""] * (len(self.header) - len(line))
        line[self.columns[column]] = value or ""

    def _agree_on_unit(self, column: str, source: "EditedTable") -> None:
        """Lengths and powers are converted, but a limit in another scale would be wrong."""
        unit, given = self.units[column], source.units[column]
        if unit == given or unit in _SCALES or given in _SCALES or (given is None and column not in LIMITS):
            return
        if any(column in self.values(line) for line in self.rows):
            raise InputError(
                f"{self.path}, column {column}: is in {unit or 'no named unit'}, and the table of powers has it in "
                f"{given or 'no named unit'}. Name the same unit in both headings."
            )
        self.units[column], self.header[self.columns[column]] = given, source.header[source.columns[column]]

    def add(self, row: Row, source: "EditedTable") -> list[str]:
        line = [""] * len(self.header)
        self.lines.append(line)
        self.rows.append(line)
        for column, value in row.items():
            self.set(line, column, value, source)
        return line

    def text(self) -> str:
        file = io.StringIO(newline="")
        writer = csv.writer(file, delimiter=self.delimiter)
        for line in self.lines:
            if line and line[0].startswith("#"):
                file.write(self.delimiter.join(line) + "\r\n")
            else:
                writer.writerow(line)
        return file.getvalue()


def _heading(cell: str) -> tuple[str, str | None]:
    """The column and its unit."""
    match = _HEADING.fullmatch(cell[:200])
    assert match
    column, unit = match["column"].lower(), match["unit"]
    if fold(cell) in _SAME_COLUMN:  # whose brackets, as in Rth(j-b), hold no unit
        column, unit = cell, None
    return _SAME_COLUMN.get(fold(column), column), unit and (known_unit(unit) or unit)


def _split(text: str, path: Path, needed: tuple[str, ...]) -> tuple[str, list[list[str]], list[str]]:
    """The delimiter, the lines and the header. A spreadsheet may have saved it with another delimiter."""
    for delimiter in ",;\t":
        try:
            lines = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
        except csv.Error:
            continue
        for line in lines[:100]:
            if {_heading(cell)[0] for cell in line} >= set(needed):
                return delimiter, lines, line
    raise InputError(f"{path}: has no columns {listed(needed)}, so it cannot be renewed. Restore their headings.")


def renew(
    old: EditedTable, own: EditedTable, new: EditedTable, identity: Callable[[Row], str]
) -> tuple[list[list[str]], Changes]:
    """Changes `own`, and gives the lines that it added. Rows that the user added or deleted stay so."""
    olds, news = ({identity(row): row for row in map(table.values, table.rows)} for table in (old, new))
    changes, present, gone = Changes(own.path), set(olds), set()
    for line in own.rows:
        row = own.values(line)
        name = identity(row)
        present.add(name)
        if name in news:
            before = olds.get(name, {})
            for column in dict.fromkeys([*news[name], *before]):
                value = news[name].get(column)
                if changes.takes_new(f"{name}: {column}", column, before.get(column), row.get(column), value):
                    own.set(line, column, value, new)
        elif name in olds:
            gone.add(id(line))
            if row != olds[name]:
                changes.removed.append(name)
    own.lines = [line for line in own.lines if id(line) not in gone]
    own.rows = [line for line in own.rows if id(line) not in gone]
    return [own.add(row, new) for name, row in news.items() if name not in present], changes


def find_renamed_rows(imported_rows: list[Row], edited_rows: list[Row]) -> dict[str, str]:
    """Return, by its new name, the imported name of each added row that is at the position of a deleted one."""
    imported_names, edited_names = ({row.get("name") for row in rows} for rows in (imported_rows, edited_rows))
    deleted = {
        (row.get("x"), row.get("y")): str(row.get("name"))
        for row in imported_rows
        if row.get("name") not in edited_names
    }
    added = {str(row.get("name")): (row.get("x"), row.get("y")) for row in edited_rows}
    return {name: deleted[at] for name, at in added.items() if name not in imported_names and at in deleted}


def merge_pads(path: Path, old_text: str, new_text: str) -> tuple[str, list[str]]:
    """As `merge_named_rows`, but a renamed pad follows the layout, and an added pad of a part that moved is refused."""
    old, new = (EditedTable(text, path, ("name",)) for text in (old_text, new_text))
    edited = EditedTable.at(path, ("name", "x", "y"))
    olds, news, edits = ({str(row.get("name")): row for row in map(t.values, t.rows)} for t in (old, new, edited))
    renamed = find_renamed_rows(list(olds.values()), list(edits.values()))
    renamed = {name: imported_name for name, imported_name in renamed.items() if name not in news}
    moved_parts = {
        name.rpartition(".")[0]
        for name in olds.keys() & news.keys()
        if any(olds[name].get(key) != news[name].get(key) for key in ("x", "y"))
    }
    added_names = [name for name in edits if name not in olds and name not in news and name not in renamed]
    if stale_names := [name for name in added_names if name.rpartition(".")[0] in moved_parts]:
        raise InputError(
            f"{path}: you added {listed(stale_names)}, and the part has moved in the layout. Delete those rows, "
            "import again, and add them at their new positions."
        )
    changes = renew(old, edited, new, lambda row: renamed.get(str(row.get("name")), str(row.get("name"))))[1]
    return edited.text(), changes.notes()


def merge_named_rows(path: Path, old_text: str, new_text: str) -> tuple[str, list[str]]:
    """Return the user's table at `path` with the changes from `old_text` to `new_text` applied, and warnings."""
    old, new = (EditedTable(text, path, ("name",)) for text in (old_text, new_text))
    edited = EditedTable.at(path, ("name", "x", "y"))
    changes = renew(old, edited, new, lambda row: str(row.get("name")))[1]
    return edited.text(), changes.notes()


def renewed_vias(path: Path, old_text: str, new_text: str) -> tuple[str, list[str]]:
    """What the user gave every via, such as its plating, the new ones get too."""
    old, new = (EditedTable(text, path, ("x", "y")) for text in (old_text, new_text))
    own = EditedTable.at(path, ("x", "y"))
    extra = [column for column in own.columns if column not in new.columns]
    given = {column: {own.values(line).get(column) for line in own.rows} for column in extra}
    shared = {column: values.pop() for column, values in given.items() if len(values) == 1}

    def identity(row: Row) -> str:
        through = f" from {row.get('from')} to {row.get('to')}" if "from" in row else ""
        return f"({row.get('x')}, {row.get('y')}){through}"

    added, changes = renew(old, own, new, identity)
    for line in added:
        for column, value in shared.items():
            own.set(line, column, value, own)
    if len(shared) == len(given):
        changes.removed.clear()  # nothing of the user's went with them
    notes = changes.notes()
    if added and len(shared) < len(given):
        columns = listed(column for column in given if column not in shared)
        notes.append(
            f"{path}: its last {len(added):,} rows are new or have moved, and have no {columns}. Fill them in."
        )
    return own.text(), notes
