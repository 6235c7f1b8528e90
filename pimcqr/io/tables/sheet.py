"""The form to which every file format is reduced: numbered rows of cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Cell = str | float  # a float only where the file itself stores a number
Row = tuple[int, Sequence[Cell]]  # with its number as an editor shows it


class UnclosedQuote(str):
    """A cell that opens a quote and never closes it. It is an error only in a column that is used."""


class BlockSchema(NamedTuple):
    """The rectangular layout that a block must have to be parsed by Arrow."""

    column_count: int
    numeric_indices: Sequence[int]
    text_indices: Sequence[int]
    get_decimal_marks: Callable[[], set[str]]  # those seen so far; a block is parsed only if there is one


class Block(NamedTuple):
    """Consecutive rows. `columns` is an Arrow table with fields named by index, or None if they do not fit."""

    first_row_number: int
    rows: Iterable[Row]  # lazy
    columns: Any = None


@dataclass(frozen=True)
class Sheet:
    source: str  # the file, and the sheet if it has several
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None  # None unless the file is delimited text
    ends_mid_line: bool = False
    code_page: str | None = None  # set when the encoding had to be guessed
    read_blocks: Callable[[int, BlockSchema], Iterator[Block]] | None = None  # from a given row number

    def place(self, number: int) -> str:
        return f"{self.source}, row {number}"

    def read_nonblank_rows(self, after: int = -2) -> Iterator[Row]:
        """Yield the rows whose number is above `after` and that have any content."""
        return (row for row in self.rows() if row[0] > after and not all(map(is_blank, row[1])))


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def get_cell(cells: Sequence[Cell], index: int) -> Cell:
    """Return the cell at `index`. Some programs omit the empty cells at the end of a row."""
    return cells[index] if index < len(cells) else ""
