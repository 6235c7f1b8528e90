"""Read delimited text: by row with the csv module, and by block with Arrow."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError
from pimcqr.io.tables.limits import MAX_COLUMNS, MAX_ROWS, refuse_above
from pimcqr.io.tables.sheet import Block, BlockSchema, Row, Sheet, UnclosedQuote

LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
MAX_LINE_LENGTH = 100 * MAX_COLUMNS
_SPACE_IN_HEADING = re.compile(r"(?<=^#) +|(?<=\w) (?=[(\[][^\s()\[\]]{1,8}[)\]])")  # "# Ref", "x (mm)"
_NUMERIC_LINE = re.compile(r"[-+.:/\deE\s]+")  # including dates and times
_MAX_LINES_PER_ROW = 100
_BLOCK_SIZE = 2**20  # characters
_MIN_BLOCK_SIZE = 2**15  # a smaller block is parsed by row in less time than Arrow takes to import
_NULL_VALUES = ["", "NaN", "NAN", "nan", "NA", "N/A", "#N/A", "null", "OPEN", "BURNOUT", " BURNOUT", "OVER", "+OVER"]


def read_delimited(text: str, path: Path, code_page: str | None) -> list[Sheet]:
    """Return a sheet for each possible delimiter, the most frequent first. The header search selects one."""
    text = _normalize_tabs(text)
    sample = text[:1_000_000]
    delimiters = sorted((delimiter for delimiter in ",;\t|" if delimiter in sample), key=sample.count, reverse=True)
    if ";" not in delimiters and sample.count(",") < 2 * sample.count("\n") + 100:
        delimiters.append(";")  # which leaves a single column with decimal commas unsplit
    return [
        Sheet(
            source=str(path),
            rows=partial(_read_rows, text, delimiter, path),
            delimiter=delimiter,
            ends_mid_line=text[-1] not in "\r\n",
            code_page=code_page,
            read_blocks=partial(_read_blocks, text, delimiter, path),
        )
        for delimiter in (*delimiters, " ")
    ]


def _normalize_tabs(text: str) -> str:
    """Give one delimiter to a script's output: commas above tab-separated numbers, or tabs mixed with spaces."""
    sample = text[:1_000_000]
    if "\t" not in sample:
        return text
    header, *lines = sample.splitlines()
    comma_count = 0 if "\t" in header or '"' in header else header.count(",")
    if comma_count and all(line.count("\t") == comma_count and _NUMERIC_LINE.fullmatch(line) for line in lines[:9]):
        return text.replace(",", "\t", comma_count)
    lines = [line.strip() for line in (header, *lines) if line.strip()]
    if len({line.count("\t") for line in lines}) > 1 and len({len(line.split()) for line in lines}) == 1:
        return text.replace("\t", " ")
    return text


def _read_rows(text: str, delimiter: str, path: Path, first_row_number: int = 1, start: int = 0) -> Iterator[Row]:
    next_row_number, cell_count = first_row_number, 0
    for row_number, match in enumerate(LINE.finditer(text, start), first_row_number):
        if row_number < next_row_number:
            continue
        refuse_above(MAX_ROWS, row_number, "rows", path)
        refuse_above(MAX_LINE_LENGTH, len(match[0]), "characters in a line", path)
        line = _SPACE_IN_HEADING.sub("", match[0].strip()) if delimiter == " " else match[0].rstrip("\r\n")
        try:
            cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, row {row_number}: {error}. Look for a quote that is never closed.") from None
        if cells and cells[-1].endswith("\n"):  # the line ends within quotes
            multiline_row = _read_multiline_row(text, match.start(), delimiter)
            cells, line_count = multiline_row or (_split_with_stray_quotes(line, delimiter), 1)
            next_row_number = row_number + line_count
        elif len(cells) != cell_count and '"' in line:  # an inch mark may have split a cell, or joined two
            repaired_cells = _split_with_stray_quotes(line, delimiter)
            cells = repaired_cells if len(repaired_cells) == cell_count else cells
        refuse_above(MAX_COLUMNS, len(cells), "columns", path)
        cell_count = len(cells) if len(cells) > 1 else cell_count
        yield row_number, cells


def _read_multiline_row(text: str, start: int, delimiter: str) -> tuple[list[str], int] | None:
    """Return the cells and the line count, or None if the quote is not closed properly or encloses whole rows."""
    lines = (match[0].strip(" \r\n") + "\n" for match in islice(LINE.finditer(text, start), _MAX_LINES_PER_ROW))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    encloses_rows = any("\n" in cell and cell.count(delimiter) >= max(1, len(cells) - 1) for cell in cells)
    return None if encloses_rows else (cells, reader.line_num)


def _split_with_stray_quotes(line: str, delimiter: str) -> list[str]:
    """Split `line`, closing a quote only before a delimiter and only if the next quote opens another cell."""
    escaped = re.escape(delimiter)
    pattern = rf' *(?:"(?P<quoted>.{{0,2000}}?)" *{escaped}(?![^"]*[^" {escaped}]")|(?P<bare>[^{escaped}]*){escaped})'
    cells = []
    for match in re.finditer(pattern, line + delimiter):
        if match["quoted"] is not None:
            cells.append(match["quoted"].replace('""', '"'))
        else:
            cells.append(UnclosedQuote(match["bare"]) if match["bare"].startswith('"') else match["bare"])
    return cells


def _read_blocks(text: str, delimiter: str, path: Path, row_number: int, schema: BlockSchema) -> Iterator[Block]:
    start = next(islice(LINE.finditer(text), row_number - 1, None)).start()
    while start < len(text):
        chunk = text[start : text.find("\n", start + _BLOCK_SIZE) + 1 or None]
        if ('"' in chunk and chunk.count('"') % 2) or ("\r" in chunk and chunk.count("\r") != chunk.count("\r\n")):
            yield Block(row_number, _read_rows(text, delimiter, path, row_number, start))  # rows may not be lines
            return
        line_count = chunk.count("\n") + (not chunk.endswith("\n"))
        columns = _parse_block(chunk, delimiter, schema, line_count)
        yield Block(row_number, _read_rows(chunk, delimiter, path, row_number), columns)
        start, row_number = start + len(chunk), row_number + line_count


def _parse_block(text: str, delimiter: str, schema: BlockSchema, line_count: int) -> Any:
    marks = schema.get_decimal_marks()
    if len(text) < _MIN_BLOCK_SIZE or len(marks) != 1:
        return None
    import pyarrow as pa
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

    data = pa.py_buffer((text.replace("+ ", "+") if "+" in text else text).encode())  # Graphtec writes "+ 32.3"
    types = {str(index): pa.float64() for index in schema.numeric_indices}
    types |= {str(index): pa.string() for index in schema.text_indices}
    names = [str(index) for index in range(schema.column_count)]
    read_options = ReadOptions(column_names=names, use_threads=False, block_size=data.size + 1)
    convert_options = ConvertOptions(
        column_types=types, include_columns=list(types), null_values=_NULL_VALUES, decimal_point=min(marks)
    )
    try:
        table = read_csv(data, read_options, ParseOptions(delimiter=delimiter), convert_options)
    except pa.ArrowException:
        return None
    return table if len(table) == line_count else None
