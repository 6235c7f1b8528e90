"""Simulated splits as Parquet shards: a row per steady state, with its arrays in list columns."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from pimcqr.pipeline.storage.folder import RunFolder


def shard_name(split: str, index: int) -> str:
    return f"data/{split}/{index:06d}.parquet"


def write_shard(folder: RunFolder, split: str, index: int, first_row: int, columns: dict[str, np.ndarray]) -> None:
    lists = {name: pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1]) for name, rows in columns.items()}
    table = pa.table({"sample": first_row + np.arange(len(columns["powers"])), **lists})
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=False,
        use_byte_stream_split=True,
        write_statistics=False,
        write_page_checksum=True,
    )
    folder.store.write(shard_name(split, index), sink.getvalue())


def read_shards(folder: RunFolder, split: str, *columns: str) -> Iterator[list[np.ndarray]]:
    store = folder.store
    for index in range(folder.finished(f"data/{split}", "generate")["shards"]):
        name = shard_name(split, index)
        with store.explained("read", name), store.filesystem.open_input_file(store.path(name)) as file:
            try:
                table = parquet.ParquetFile(file, page_checksum_verification=True).read(list(columns))
            except (pa.ArrowException, OSError):
                raise store.damaged(name) from None
        yield [table[column].combine_chunks().flatten().to_numpy().reshape(len(table), -1) for column in columns]


def read_column(folder: RunFolder, split: str, column: str) -> np.ndarray:
    return np.concatenate([values for (values,) in read_shards(folder, split, column)])
