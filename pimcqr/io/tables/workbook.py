"""Read an xlsx workbook with calamine."""

import io
import re
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pimcqr.errors import InputError
from pimcqr.io.tables.limits import MAX_ROWS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, refuse_above
from pimcqr.io.tables.sheet import Cell, Row, Sheet

_CELL_ELEMENT = re.compile(rb"<(?:\w+:)?c(?P<attributes> [^<>]*)(?<!/)>(?P<content>.{0,9999}?)</(?:\w+:)?c>", re.DOTALL)
_CELL_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_FORMULA_ELEMENT = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE_ELEMENT = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')


def read_workbook(path: Path) -> list[Sheet]:
    """Return the visible sheets of the workbook at `path`."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        with CalamineWorkbook.from_filelike(_preprocess_archive(path)) as workbook:
            titles = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
            sheets = {title: _read_rows(workbook.get_sheet_by_name(title, load_merged_cells=True)) for title in titles}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"{path}: not a readable xlsx workbook; it may be cut short ({error}). Save it again as xlsx or CSV."
        ) from None
    return [
        Sheet(f"{path}, sheet {title!r}" if len(sheets) > 1 else str(path), rows.__iter__)
        for title, rows in sheets.items()
    ]


def _read_rows(sheet: Any) -> list[Row]:
    rows = [list(map(_convert_cell, row)) for row in sheet.to_python(skip_empty_area=False, preserve_errors=True)]
    for (top, column), (bottom, _) in sheet.merged_cell_ranges:  # a cell merged down several rows applies to each
        for row in rows[top + 1 : bottom + 1]:
            row[column : column + 1] = rows[top][column : column + 1]
    for row in rows:
        while row and row[-1] == "":
            row.pop()
    return [(row_number, row) for row_number, row in enumerate(rows, 1) if row]


def _convert_cell(value: Any) -> Cell:
    return float(value) if type(value) in (int, float) else str(getattr(value, "value", value))  # or an error's text


def _preprocess_archive(path: Path) -> io.BytesIO:
    """Check the size limits, and rewrite as text the two kinds of cell that calamine would misrepresent.

    It reads a formula with no stored result as empty, and 99.5% as 0.995 even under a heading with the unit %.
    """
    result = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(result, "w") as copy:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        refuse_above(MAX_WORKBOOK_BYTES, unpacked_size, "bytes in an unpacked workbook", path)
        percent_styles, cell_count = _find_percent_styles(archive), 0
        for name in archive.namelist():
            xml = archive.read(name)
            if b"sheetData" in xml:
                column_count, row_count = _measure_extent(xml)  # calamine allocates the whole rectangle
                cell_count += column_count * row_count
                refuse_above(MAX_ROWS, row_count, "rows", path)
                refuse_above(MAX_WORKBOOK_CELLS, cell_count, "cells in a workbook", path)
                xml = _CELL_ELEMENT.sub(lambda match: _rewrite_cell(match, percent_styles), xml)
            copy.writestr(name, xml)
    result.seek(0)
    return result


def _measure_extent(xml: bytes) -> tuple[int, int]:
    """Return the column count and the row count that span the sheet's non-empty cells."""
    columns, row_count = set(), 0
    for match in _CELL_REFERENCE.finditer(xml):
        columns.add(match[1].upper())
        row_count = max(row_count, int(match[2]))
    numbers = (sum((code - 64) * 26**power for power, code in enumerate(letters[::-1][:9])) for letters in columns)
    return max(numbers, default=0), row_count


def _find_percent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    """Return the `s` attribute of each cell style whose number format is a percentage."""
    styles = ElementTree.fromstring(archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else "<a/>")
    codes = {item.get("numFmtId"): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/*")}
    identifiers = {"9", "10", *(key for key, code in codes.items() if "%" in _FORMAT_LITERAL.sub("", code))}
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/*"))
    return [b' s="%d"' % index for index, style in cell_styles if style.get("numFmtId") in identifiers]


def _rewrite_cell(match: re.Match[bytes], percent_styles: list[bytes]) -> bytes:
    attributes = match["attributes"].replace(b' t="n"', b"")
    if b' t="' in attributes:
        return match[0]
    value = _VALUE_ELEMENT.search(match["content"])
    if not value and _FORMULA_ELEMENT.search(match["content"]):
        text = "a formula that was never calculated: open and save the workbook"
    elif value and any(style in attributes for style in percent_styles):
        text = f"{Decimal(repr(float(value[1]))).scaleb(2):f}%"
    else:
        return match[0]
    return b'<c%b t="str"><v>%b</v></c>' % (attributes, text.encode())
