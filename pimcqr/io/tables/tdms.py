"""National Instruments' TDMS files as sheets: one for each set of channels that were sampled together."""

import logging
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.tables.columnar import CELLS_PER_BATCH, build_sheet
from pimcqr.io.tables.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, refuse_above
from pimcqr.io.tables.names import Names
from pimcqr.io.tables.sheet import Row, Sheet

_LEAD_IN = 28  # bytes at the start of each segment: a tag, flags, a version and two lengths
_BIG_ENDIAN = 1 << 6  # among those flags


def read_tdms(path: Path, names: Sequence[str]) -> list[Sheet]:
    """With no `names`, every channel is wanted."""
    from nptdms import TdmsFile

    try:
        with _quietly(), path.open("rb") as handle, TdmsFile.open(handle) as file:
            if _end_of_segments(handle) != path.stat().st_size:
                raise ValueError("its last segment is incomplete")
            tables = _sampled_together(_scaled_channels(file, names, path), path)
            return [_sheet(channels, path, len(tables) > 1) for channels in tables]
    except InputError:
        raise
    except Exception as error:  # npTDMS raises whatever it meets in a damaged file
        raise InputError(
            f"{path}: not a readable TDMS file; it may be cut short ({error}). Copy it again, or export it as CSV."
        ) from None


@contextmanager
def _quietly() -> Iterator[None]:
    """npTDMS prints remarks even on a sound file, such as one with a degree sign in a code page."""
    from nptdms.log import log_manager

    only_ours = logging.Filter("pimcqr")
    log_manager.console_handler.addFilter(only_ours)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(only_ours)


def _end_of_segments(handle: BinaryIO) -> int:
    """Where the file says that it ends. npTDMS drops a segment that is cut before its data, and does not tell."""
    size, end = handle.seek(0, os.SEEK_END), 0
    while end + _LEAD_IN <= size:
        handle.seek(end)
        _, flags, _, length, _ = struct.unpack("<4sI4s8s8s", handle.read(_LEAD_IN))
        end += _LEAD_IN + int.from_bytes(length, "big" if flags & _BIG_ENDIAN else "little")
    return end


def _scaled_channels(file: Any, names: Sequence[str], path: Path) -> list[Any]:
    """npTDMS gives raw values where it does not know a scale. Such a channel is refused, unless it is not wanted."""
    channels, wanted = [], Names(names)
    for group in file.groups():
        for channel in group.channels():
            if not any(_has_unknown_scale(owner.properties) for owner in (channel, group, file)):
                channels.append(channel)
            elif not names or wanted.match(channel.name):
                raise InputError(
                    f"{path}, channel {channel.name!r}: holds raw values, with a kind of scale that cannot be applied "
                    "here. Export the scaled values from NI's software, as TDMS or CSV."
                )
    return channels


def _has_unknown_scale(properties: dict[str, Any]) -> bool:
    from nptdms.scaling import get_scaling

    if properties.get("NI_Scaling_Status") == "scaled" or properties.get("NI_Number_Of_Scales") == 0:
        return False
    return any(key.endswith("]_Scale_Type") for key in properties) and get_scaling(properties, {}, {}) is None


def _sampled_together(channels: list[Any], path: Path) -> list[list[Any]]:
    """Channels share a table if they share a clock, unless a name comes again, as in a group for each test."""
    refuse_above(MAX_COLUMNS, len(channels), "channels", path)
    tables: list[dict[str, Any]] = []
    latest: dict[object, dict[str, Any]] = {}
    for channel in filter(len, channels):
        refuse_above(MAX_ROWS, len(channel), "rows", path)
        step, start = channel.properties.get("wf_increment"), channel.properties.get("wf_start_time")
        clock = (step, str(start)[:19]) if step and start is not None else channel.group_name
        if clock not in latest or channel.name in latest[clock]:
            tables.append({})
            latest[clock] = tables[-1]
        latest[clock][channel.name] = channel
    if not tables:
        raise InputError(f"{path}: no channel holds any data. Give the .tdms file, not its .tdms_index.")
    refuse_above(MAX_CELLS, sum(len(table) * max(map(len, table.values())) for table in tables), "cells", path)
    return [list(table.values()) for table in tables]


def _sheet(channels: list[Any], path: Path, one_of_several: bool) -> Sheet:
    import pyarrow as pa

    count = max(map(len, channels))
    columns = [pa.array(channel[:]) for channel in channels]
    columns = [pa.concat_arrays([column, pa.nulls(count - len(column), column.type)]) for column in columns]
    heading, clock = _clock(channels[0].properties, count)
    names = [heading, *(channel.name for channel in channels)]
    units = [str(c.properties.get("unit_string") or c.properties.get("NI_UnitDescription", "")) for c in channels]
    head: list[Row] = [(-1, ["unit", *units]), (0, names)]
    table = pa.Table.from_arrays([pa.array(clock), *columns], names=names)
    source = f"{path}, group {channels[0].group_name!r}" if one_of_several else str(path)
    return build_sheet(source, head, table.to_batches(max(1, CELLS_PER_BATCH // len(names))).__iter__)


def _clock(properties: dict[str, Any], count: int) -> tuple[str, np.ndarray]:
    step, start = properties.get("wf_increment"), properties.get("wf_start_time")
    if not step:
        return "sample", np.arange(count)
    seconds = properties.get("wf_start_offset", 0.0) + float(step) * np.arange(count)
    if not isinstance(start, np.datetime64) or start < np.datetime64("1905"):  # LabVIEW's zero is in 1904
        return "time (s)", seconds
    return "time", start.astype("datetime64[us]") + np.rint(1e6 * seconds).astype("timedelta64[us]")
