"""Find the sheets that hold the log, and the header on each."""

from collections.abc import Sequence

from pimcqr.errors import InputError
from pimcqr.io.readings.log.columns import match_names, match_numeric_columns
from pimcqr.io.readings.log.layout import find_headers_by_shape
from pimcqr.io.readings.log.long_form import LongForm, find_long_form
from pimcqr.io.readings.log.rows import find_settings
from pimcqr.io.tables.cells import text_of
from pimcqr.io.tables.header import Header, MissingColumnsError, find_headers, no_header, several_tables
from pimcqr.io.tables.names import Names, fold
from pimcqr.io.tables.sheet import Sheet
from pimcqr.listing import listed

Layout = Header | LongForm


def get_header(layout: Layout) -> Header:
    return layout.header if isinstance(layout, LongForm) else layout


def find_named_layouts(sheets: Sequence[Sheet], names: Names) -> Sequence[Layout]:
    """Use the row that has the most of `names`, unless the header found by shape gives more of them."""
    by_name = [match_names(_find_last_header(header, names), names) for header in find_headers(sheets, names)]
    name_count = max((len(header.found) for header in by_name), default=0)
    if name_count >= max(2, len(names.all)):
        return _require_same_columns(by_name)
    by_shape = sorted(find_headers_by_shape(sheets), key=lambda header: sheets.index(header.sheet))
    wide = [match_names(header, names) for header in by_shape]
    long = [form for header in by_shape if (form := find_long_form(header, names))]
    wide_count = max((len(header.found) for header in wide), default=0)
    name_count = name_count if name_count > 1 else 0  # a single name may be a cell of data or a setting
    best_count = max(wide_count, name_count)
    if long and (max(form.match_count for form in long) > best_count or not best_count):
        return _require_same_columns(long)
    if wide_count > name_count:
        return _require_same_columns([header for header in wide if len(header.found) == wide_count])
    if not by_name:
        raise build_missing_channels_error(by_shape[0], names) if by_shape else no_header(sheets, names)
    return _require_same_columns(by_name)


def _find_last_header(header: Header, names: Names) -> Header:
    """Settings may also list the names. The header is the last row to do so before the data."""
    candidates = (Header.of(header.sheet, row, names) for row in reversed(find_settings(header)))
    return next((candidate for candidate in candidates if candidate.found >= header.found), header)


def _require_same_columns(layouts: Sequence[Layout]) -> Sequence[Layout]:
    """Several sheets must be parts of one log: the same channels, and other columns that they all have."""
    headers = list(map(get_header, layouts))
    extras = [set(map(fold, header.extras.values())) for header in headers]
    if any(header.found != headers[0].found for header in headers) or set.intersection(*extras) not in extras:
        raise several_tables(headers)
    return layouts


def find_all_layouts(sheets: Sequence[Sheet]) -> tuple[Sequence[Layout], list[str]]:
    """Return the largest table and those with the same columns, and a warning about any others."""
    headers = [header for header in map(match_numeric_columns, find_headers_by_shape(sheets)) if header.matches]
    if not headers:
        raise InputError(
            f"{sheets[0].source if sheets else 'The workbook'}: found no columns of numbers under a row of headings. "
            "Give each channel a column with a heading. If it has only numbers, add a first row such as "
            "`time (s),T1 (C),T2 (C)`."
        )
    selected = [header for header in headers if set(map(fold, header.found)) == set(map(fold, headers[0].found))]
    others = [header.sheet.source for header in headers if header not in selected]
    selected.sort(key=lambda header: sheets.index(header.sheet))
    warning = f"Not read, having other columns than {selected[0].sheet.source}: {listed(others, 3)}."
    return [find_long_form(header, None) or header for header in selected], [warning] if others else []


def build_missing_channels_error(header: Header, names: Names, channels: Sequence[str] = ()) -> InputError:
    channels = channels or [text_of(header.cells[index]) for index in match_numeric_columns(header).matches]
    return MissingColumnsError(
        f"{header.sheet.place(header.number)}: no row names the columns {listed(names.all, 6)}. The file's channels "
        f"are {listed((repr(channel[:100]) for channel in channels), 24) or 'not named'}. Columns are matched by name: "
        "add a `channel` column to the sensors table that gives each sensor's heading in this file, or correct the "
        "headings."
    )
