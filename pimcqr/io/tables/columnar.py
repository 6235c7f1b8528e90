"""Read Parquet files and other sources of Arrow record batches. The header is row 0."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError
from pimcqr.io.tables.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, refuse_above
from pimcqr.io.tables.sheet import Block, BlockSchema, Row, Sheet

CELLS_PER_BATCH = 200_000


def read_parquet(path: Path) -> Sheet:
    """Return a sheet that streams the file at `path` on each iteration."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def read_batches() -> Iterator[Any]:
        try:
            with path.open("rb") as handle, pq.ParquetFile(handle) as file:
                _check_size(file.metadata, path)
                yield pa.RecordBatch.from_pylist([], file.schema_arrow)  # the header, even if there are no rows
                for batch in file.iter_batches(1 + CELLS_PER_BATCH // (1 + len(file.schema)), use_threads=False):
                    batch.validate(full=True)
                    yield batch
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path}: not a readable Parquet file; it may be cut short ({error}). Export or copy it again."
            ) from None

    return build_sheet(str(path), [(0, next(read_batches()).schema.names)], read_batches)


def build_sheet(source: str, header_rows: list[Row], read_batches: Callable[[], Iterable[Any]]) -> Sheet:
    """Return a sheet of `header_rows`, the last of which names the columns, followed by the record batches."""

    def read_blocks(first_row_number: int, schema: BlockSchema | None) -> Iterator[Block]:
        row_number = 1
        for batch in read_batches():
            offset = max(first_row_number - row_number, 0)
            if len(rest := batch.slice(offset)):
                columns = _select_columns(rest, schema) if schema else None
                yield Block(row_number + offset, _read_rows(rest, row_number + offset), columns)
            row_number += len(batch)

    def read_rows() -> Iterator[Row]:
        yield from header_rows
        for block in read_blocks(1, None):
            yield from block.rows

    return Sheet(source, read_rows, read_blocks=read_blocks)


def _check_size(metadata: Any, path: Path) -> None:
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    row_count = sum(group.num_rows for group in groups)
    refuse_above(MAX_COLUMNS, metadata.num_columns, "columns", path)
    refuse_above(MAX_ROWS, row_count, "rows", path)
    refuse_above(MAX_CELLS, row_count * metadata.num_columns, "cells", path)
    refuse_above(MAX_BYTES, sum(group.total_byte_size for group in groups), "bytes once unpacked", path)


def _read_rows(batch: Any, first_row_number: int) -> Iterator[Row]:
    columns = [_cast_column(column).to_numpy(zero_copy_only=False).tolist() for column in batch.columns]
    yield from enumerate(zip(*columns, strict=True), first_row_number)


def _select_columns(batch: Any, schema: BlockSchema) -> Any:
    import pyarrow as pa

    columns = {str(index): _cast_column(batch[index]) for index in (*schema.numeric_indices, *schema.text_indices)}
    is_numeric = all(columns[str(index)].type == pa.float64() for index in schema.numeric_indices)
    return pa.table(columns) if is_numeric else None


def _cast_column(column: Any) -> Any:
    """Return a numeric `column` as float64, and any other as strings."""
    import pyarrow as pa

    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column.cast(pa.float64(), safe=False)
    if pa.types.is_duration(column.type):
        counts = column.cast(pa.int64()).to_pylist()
        return pa.array(["" if count is None else f"{count} {column.type.unit}" for count in counts], pa.string())
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # in UTC, which needs no time zone database
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # such as a column of lists
        return pa.array(["" if value is None else str(value) for value in column.to_pylist()], pa.string())
