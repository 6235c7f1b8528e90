"""Printing. Users' names pass through here, so everything is `Text`, which Rich never reads as markup."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pimcqr.listing import printable
from pimcqr.report import listings as tables


def print_listings(console: Console, listings: Iterable[tables.Listing], most: int = 0) -> None:
    """At most `most` rows of each, or all for 0. Figures are set to the right, and sentences to the left."""
    for listing in listings:
        console.print(text_of(listing.title, "bold"))
        shown = listing.rows[: most or None]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="")
        for index, heading in enumerate(listing.header):
            is_text = not index or all(row[index].endswith(".") for row in shown)
            # Folding, since a number cut short would be another number.
            table.add_column(text_of(heading), justify="left" if is_text else "right", overflow="fold")
        for row in shown:
            table.add_row(*map(text_of, row))
        if shown:
            console.print(table)
        hidden = len(listing.rows) - len(shown)
        for note in [*([f"{hidden:,} more; --rows 0 shows all."] if hidden else []), *listing.notes]:
            console.print(text_of(note, "dim"))
        console.print()


def print_warnings(console: Console, warnings: Iterable[str]) -> None:
    for warning in warnings:
        console.print(text_of(warning, "yellow"))


def text_of(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)
