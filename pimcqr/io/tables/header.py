"""Finding the header: on which sheet, with which delimiter, and below how much preamble."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from pimcqr.errors import InputError
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.limits import MAX_PREAMBLE_ROWS, MAX_SEARCHED_CELLS
from pimcqr.io.tables.names import Match, Names
from pimcqr.io.tables.sheet import Cell, Row, Sheet, is_blank

_OTHER_KIND = 3  # this many more unknown columns mark a sheet as another kind of table


class MissingColumnsError(InputError):
    """No row of the file names the wanted columns."""


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    number: int = -1
    cells: Sequence[Cell] = ()
    matches: dict[int, Match] = field(default_factory=dict)  # by column index

    @classmethod
    def of(cls, sheet: Sheet, row: Row, names: Names) -> "Header":
        number, cells = row
        matches = {index: match for index, cell in enumerate(cells) if (match := names.match(cell))}
        return cls(sheet, number, cells, matches)

    @property
    def found(self) -> set[str]:
        return {match.name for match in self.matches.values()}

    @property
    def positions(self) -> dict[int, str]:
        return {index: match.name for index, match in self.matches.items()}

    @property
    def extras(self) -> dict[int, str]:
        labels = enumerate(map(text_of, self.cells))
        return {index: label for index, label in labels if label and index not in self.matches}

    def build_duplicate_error(self, first: int, second: int) -> InputError:
        """Return the error for two column indices that match one name equally well."""
        return InputError(
            f"{self.sheet.place(self.number)}: columns {first + 1} ({self.cells[first]!r}) and "
            f"{second + 1} ({self.cells[second]!r}) both give {self.matches[first].name}. Rename or remove one."
        )


def find_header(sheets: Sequence[Sheet], names: Names) -> Header:
    """The one row that names the most wanted columns."""
    if not (headers := find_headers(sheets, names)):
        raise no_header(sheets, names)
    if len(headers) > 1:
        raise several_tables(headers)
    return headers[0]


def find_headers(sheets: Sequence[Sheet], names: Names) -> list[Header]:
    """The row that names the most wanted columns, on each sheet that could hold the table."""
    headers: list[Header] = []
    failures = []
    for sheet in sheets:
        try:
            header = _best_row(sheet, names)
        except InputError as error:
            if sheet.delimiter is None:
                raise
            failures.append(error)  # quotes can look unbalanced under the wrong delimiter
            continue
        # Splitting at spaces would part "x (mm)" from its unit, and find names in any sentence.
        if not header.matches or (sheet.delimiter == " " and (headers or not _is_aligned(header))):
            continue
        headers.append(header)
        if sheet.delimiter and len(header.found) > 1 and _is_convincing(header, names):
            return [header]
    if not headers and failures:
        raise failures[0]
    if headers and sheets[0].delimiter:
        return [max(headers, key=lambda header: (len(header.found), len(header.cells), header.sheet.delimiter == ";"))]
    return _rivals(headers, names) if headers else []


def _best_row(sheet: Sheet, names: Names) -> Header:
    best, searched = Header(sheet), 0
    for number, cells in islice(sheet.rows(), MAX_PREAMBLE_ROWS):
        if _is_convincing(best, names) and _has_numbers(cells, best, names):
            break
        row = Header.of(sheet, (number, cells), names)
        if row.matches and (len(row.found) > len(best.found) or _supersedes(row, best, names)):
            best = row
        searched += sum(1 + len(cell) // 30 if isinstance(cell, str) else 1 for cell in cells)
        if searched > MAX_SEARCHED_CELLS:
            break
    return best


def _supersedes(row: Header, best: Header, names: Names) -> bool:
    """A preamble may list the names too, out of line with their columns."""
    return _is_convincing(best, names) and row.found == best.found and row.positions != best.positions


def _is_convincing(header: Header, names: Names) -> bool:
    found = header.found
    return found.issuperset(names.required) if names.required else 2 * len(found) > len(names.all)


def _has_numbers(cells: Sequence[Cell], header: Header, names: Names) -> bool:
    columns = (index for index, match in header.matches.items() if match.name in names.numbers)
    return any(index < len(cells) and number_in(cells[index]) for index in columns)


def _is_aligned(header: Header) -> bool:
    below = (cells for number, cells in header.sheet.rows() if number > header.number and cells)
    return len(header.found) > 1 and len(next(below, ())) == len(header.cells)


def _rivals(headers: list[Header], names: Names) -> list[Header]:
    rivals = [header for header in headers if _is_convincing(header, names)]
    if not rivals:
        most = max(len(header.found) for header in headers)
        rivals = [header for header in headers if 2 * len(header.found) > most]
    best = min(rivals, key=lambda header: len(header.extras))
    if names.required:  # a components sheet has all that a sensors sheet needs
        rivals = [
            header
            for header in rivals
            if len(header.extras) < len(best.extras) + _OTHER_KIND or not header.found <= best.found
        ]
    return rivals


def several_tables(headers: Sequence[Header]) -> InputError:
    return InputError(
        f"{' and '.join(header.sheet.source for header in headers[:3])}: each could be the table. "
        "Hide or delete all but one, or save that one as a file of its own."
    )


def no_header(sheets: Sequence[Sheet], names: Names) -> InputError:
    if not sheets:
        return InputError("The workbook has no visible sheet. Unhide the one that holds the table.")
    wanted = names.required or names.all
    rows = (cells for _, cells in islice(sheets[0].rows(), 100) if not all(map(is_blank, cells)))
    widest: Sequence[Cell] = max(rows, key=len, default=())
    seen = ", ".join(repr(text_of(cell)[:30]) for cell in widest[:6]) or "nothing"
    more = ", …" if len(wanted) > 6 else ""
    return MissingColumnsError(
        f"{sheets[0].source}: no row names the columns {', '.join(wanted[:6])}{more} "
        f"(the widest row starts with {seen}). Columns are matched by name: add a header row, or correct it."
    )
