"""Read tables that have one row for each named item: components, sensors and probabilities."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from pimcqr.errors import InputError, Problems
from pimcqr.io.tables.annotations import parse_units_row
from pimcqr.io.tables.cells import is_null, is_word, number_in, text_of
from pimcqr.io.tables.formats import open_sheets
from pimcqr.io.tables.header import Header, find_header
from pimcqr.io.tables.limits import MAX_RECORDS, refuse_above
from pimcqr.io.tables.names import Names
from pimcqr.io.tables.near_misses import SYNONYMS, hinted_at, is_cold, near_miss
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.sheet import Cell, Row, UnclosedQuote, get_cell
from pimcqr.io.tables.table import Table
from pimcqr.io.tables.vocabulary import TOTAL

Value = str | float | list[float]

_LIST_SEPARATOR = re.compile(r"\s*[|;/]\s*|,\s+|\s+(?=[-+.\d])")


@dataclass(frozen=True)
class Records:
    rows: list[dict[str, Value]]  # empty cells are left out
    places: list[str]  # "file, row 7"
    units: dict[str, str]  # as the file names them; nothing is converted
    ignored: list[str]  # the headings of extra columns
    warnings: list[str] = field(default_factory=list)


def read_records(
    path: Path,
    *,
    text: Sequence[str],
    numbers: Sequence[str],
    required: Sequence[str],
    lists: Sequence[str] = (),
    named: Sequence[str] = (),
    lenient: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    instead: str | None = None,
    warn_of_ignored: bool = True,
) -> Records:
    """Read the named columns. Every row must fill the `required` ones; `lists` hold several numbers in a cell.

    Those of the `numbers` that are `named` may hold a name instead. A heading that resembles a `lenient` column gets
    a warning, where any other near miss is refused. `aliases` maps other headings to the columns that they give.
    A table that has the column `instead` requires only the first of the `required`. Without `warn_of_ignored`, no
    ignored column gets a warning.
    """
    names = Names([*numbers, *lists], text, required, aliases, SYNONYMS)
    header = find_header(open_sheets(Path(path), names.all), names)
    if instead in header.found:
        names.required = [required[0]]
    return parse_records(header, names, lists, named, lenient, warn_of_ignored)


def parse_records(
    header: Header,
    names: Names,
    lists: Sequence[str] = (),
    named: Sequence[str] = (),
    lenient: Sequence[str] = (),
    warn_of_ignored: bool = True,
) -> Records:
    """Return the records below `header`. The other parameters are as in `read_records`."""
    table = Table(_select_columns(header), names.numbers)
    rows = list(islice(table.data_among(table.sheet.rows()), MAX_RECORDS + 1))
    refuse_above(MAX_RECORDS, len(rows), "rows", table.sheet.source)
    table.check_complete()
    column_warnings = _check_columns(table.header, names, rows, lists, lenient)
    _check_last_row(table, rows)
    while len(rows) > 1 and _is_summary(rows[-1][1]):
        table.comments.append(rows.pop())
    rows = [row for row in table.annotations if _is_invalid_record(table, row[1], rows)] + rows
    records, units = _parse_rows(table, rows, names.required, lists, named)
    warnings = (column_warnings if warn_of_ignored else []) + _collect_warnings(table, records)
    locations = [table.sheet.place(row_number) for row_number, _ in rows]
    return Records(records, locations, units, list(table.header.extras.values()), warnings)


def _select_columns(header: Header) -> Header:
    """Return `header` with only the best match for each name."""
    matches = header.matches
    indices: dict[str, int] = {}
    for index in sorted(matches, key=lambda index: matches[index].doubt):
        if matches[index].statistic not in ("min", "max"):  # "x max" is not x
            first = indices.setdefault(matches[index].name, index)
            if first != index and matches[first].doubt == matches[index].doubt:
                raise header.build_duplicate_error(first, index)
    return replace(header, matches={index: matches[index] for index in indices.values()})


def _parse_rows(
    table: Table, rows: list[Row], required: Sequence[str], lists: Sequence[str], named: Sequence[str]
) -> tuple[list[dict[str, Value]], dict[str, str]]:
    """Return the records, with each number in its column's unit, and those units."""
    parser = NumberParser(table.sheet, table.numeric, table.units)
    records: dict[int, dict[str, Value]] = {row_number: {} for row_number, _ in rows}
    numeric_cells: dict[int, list[tuple[int, Cell]]] = {index: [] for index in table.numeric}
    commented = [row_number for row_number, cells in rows if str(cells[0]).startswith("#")]
    if len(commented) < len(rows):  # unless the rows are numbered #1, #2 and so on
        parser.errors += [(number, "the row looks commented out. Delete it, or remove the #.") for number in commented]
    for index, name in table.header.positions.items():
        for row_number, cells in rows:
            cell, error = get_cell(cells, index), ""
            text, items = text_of(cell), _split_list(cell) if name in lists else [cell]
            if isinstance(cell, UnclosedQuote):
                error = f"a quote is opened in {name} and never closed. Close it, or remove it."
            elif not text or (is_null(cell) and (index in table.numeric or name not in required)):
                error = f"{name} has no value. Fill it in, or delete the row." if name in required else ""
            elif index in table.numeric and all(map(number_in, items)):
                numeric_cells[index] += [(row_number, item) for item in items]
            elif index not in table.numeric or (name in named and text[0].isalpha()):
                records[row_number][name] = text
            else:
                error = f"{name} is {text[:80]!r}. Write {'numbers such as 0|5|12' if name in lists else 'a number'}."
            if error:
                parser.errors.append((row_number, error))
    columns = {index: tuple(zip(*column, strict=True)) for index, column in numeric_cells.items() if column}
    for index, (_, cells) in columns.items():
        parser.observe_cells(index, cells)
    for index, (row_numbers, cells) in columns.items():
        name, (values,) = table.numeric[index], parser.parse_columns(row_numbers, {index: cells})
        for row_number, value in zip(row_numbers, values.tolist(), strict=True):
            if name in lists:
                records[row_number].setdefault(name, []).append(value)  # type: ignore[union-attr]
            else:
                records[row_number][name] = value
    parser.raise_errors()
    return list(records.values()), {table.numeric[index]: unit for index, unit in parser.units.items()}


def _split_list(cell: Cell) -> Sequence[Cell]:
    if not isinstance(cell, str):
        return [cell]
    items = _LIST_SEPARATOR.split(" ".join(text_of(cell).strip("[]()").split()))
    return items[0].split(",") if len(items) == 1 and not number_in(items[0]) else items


def _check_columns(
    header: Header, names: Names, rows: list[Row], lists: Sequence[str], lenient: Sequence[str]
) -> list[str]:
    """Raise an InputError for missing or misspelt columns, and return warnings for those that only resemble one."""
    problems, warnings, location = Problems(), [], header.sheet.place(header.number)
    absent = sorted((name for name in names.all if name not in header.found), key=lambda name: name in lenient)
    for index, label in header.extras.items():
        name = None if "cold_limit" in names.all and is_cold(label) else near_miss(label, absent)
        cell_items = (_split_list(get_cell(cells, index)) for _, cells in rows)
        if name in lists and not any(len(items) > 1 and all(map(number_in, items)) for items in cell_items):
            continue  # a parts list may have a "weight" or a "value" that is not a list
        if name and name not in lenient:
            absent.remove(name)
            problems.add(
                f"{location}: unknown column {label!r}. Did you mean {name!r}? If not, name it less like that."
            )
        elif suggestion := hinted_at(label, absent) or (name and repr(name)):
            warnings.append(
                f"{location}: the column {label!r} is ignored. If it is meant to be {suggestion}, rename it."
            )
    for index, name in header.positions.items():
        if name == "limit" and is_cold(text_of(header.cells[index])):
            problems.add(f"{location}: column {index + 1} looks like a cold limit. Head it `cold_limit`.")
    if missing := [name for name in absent if name in names.required]:
        present = ", ".join(repr(text_of(cell)[:30]) for cell in header.cells[:20])
        problems.add(f"{location}: no column for {', '.join(missing)} among {present}. Add it, or correct its heading.")
    problems.raise_any()
    return warnings


def _check_last_row(table: Table, rows: list[Row]) -> None:
    """Reject a truncated file. Some programs omit trailing empty cells, but not in the last row alone."""
    *others, (row_number, last) = rows
    min_length = min([len(table.header.cells), *(len(cells) for _, cells in others)])
    if table.sheet.ends_mid_line and len(last) < min_length and not table.comments:
        raise InputError(
            f"{table.sheet.place(row_number)}: the file ends in the middle of this row, so it looks cut short. "
            "Export or copy it again, or complete the row."
        )


def _is_summary(cells: Sequence[Cell]) -> bool:
    """Return whether the row's only word means a total or an average. "SD" and "MAX" could be components."""
    words = [text_of(cell) for cell in cells if is_word(cell)]
    return len(words) == 1 and bool(TOTAL.fullmatch(words[0]) or words[0].casefold().strip(":") in ("average", "mean"))


def _is_invalid_record(table: Table, cells: Sequence[Cell], data: list[Row]) -> bool:
    """Return whether `cells`, which have words for numbers, are a record and not a description of the columns."""
    if parse_units_row(cells, table.numeric):
        return False
    for index in table.header.matches.keys() - table.numeric.keys():
        text = text_of(get_cell(cells, index))
        is_designator = any(map(str.isdigit, re.split(r"[ ,;]", text)[0]))  # "R1", or the first of a group
        if text and (is_designator or any(text == text_of(get_cell(other, index)) for _, other in data)):
            return True
    words = [text_of(get_cell(cells, index)).casefold() for index in table.numeric]
    return any(word in ("tbd", "tbc", "todo") or word[:1].isdigit() for word in words)


def _collect_warnings(table: Table, records: list[dict[str, Value]]) -> list[str]:
    warnings = [
        f"{table.sheet.place(row_number)}: skipped as a remark: {text_of(cells[0])[:60]!r}."
        for row_number, cells in table.comments[:10]
        if not text_of(cells[0]).startswith("#")
    ]
    texts = (value for record in records for value in record.values() if isinstance(value, str))
    if table.sheet.code_page and (example := next((text for text in texts if not text.isascii()), None)):
        warnings.append(
            f"{table.sheet.source}: not valid Unicode, so read as {table.sheet.code_page}. "
            f"If {example!r} is misspelt, save the file as UTF-8."
        )
    return warnings
