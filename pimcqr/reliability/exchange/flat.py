"""Nested results as the columns of a table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def flatten(records: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """A header such as `joint_failure_upper`, and a row for each record."""
    rows = [dict(_cells("", record)) for record in records]
    header = list(dict.fromkeys(column for row in rows for column in row))
    return header, [[row.get(column) for column in header] for row in rows]


def _cells(column: str, value: Any) -> Iterator[tuple[str, Any]]:
    if column.endswith("confidence"):
        value = dict(zip(("lower", "upper"), value, strict=True)) if value else {}
    if isinstance(value, Mapping) and "failure" in value:
        # A heading stands alone, so it must say which of the two probabilities it is.
        working = {key: item for key, item in value.items() if key in value["failure"]}
        value = {"failure": value["failure"], "working": working} | {k: v for k, v in value.items() if k not in working}
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _cells(f"{column}_{key}" if column else key, item)
    else:
        yield column, " & ".join(value) if isinstance(value, list) else value
