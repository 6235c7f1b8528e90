"""Separates channels whose readings alternate, row by row, in the same columns of a log."""

from dataclasses import replace

import numpy as np

from pimcqr.io.readings.log import Log

_MAX_CHANNEL_COUNT = 256
_MAX_SPARSITY = 1.2  # cells of the separated log per reading
_MIN_SCAN_COUNT = 8
_MIN_SEPARATION = 0.2  # degrees between the channels of a scan
_SEPARATION_RATIO = 3.0  # of that, to a channel's change from one scan to the next


def separate_channels(log: Log, temperature_columns: np.ndarray) -> Log | None:
    """Return `log` with a row per scan and a column per channel, or None if its rows do not alternate.

    A channel is identified by a column of recurring integers, or else by its position in a burst of rows.
    """
    if log.times is None or len(log.times) < 2 * _MIN_SCAN_COUNT:
        return None
    other_columns = [index for index, unit in enumerate(log.units) if not unit and index not in temperature_columns]
    candidates = [(index, log.values[:, index]) for index in other_columns] + [(-1, _number_within_bursts(log.times))]
    for key_column, keys in candidates:
        if (keys % 1).any() or (np.diff(keys) != 0).mean() < 0.9:
            continue
        channels, channel_indices = np.unique(keys, return_inverse=True)
        scan_starts = np.append(True, channel_indices[1:] == channel_indices[0])
        if len(channels) > _MAX_CHANNEL_COUNT or scan_starts.sum() * len(channels) > _MAX_SPARSITY * len(keys):
            continue
        values = np.full((scan_starts.sum(), len(log.names), len(channels)), np.nan)
        values[scan_starts.cumsum() - 1, :, channel_indices] = log.values
        if any(_are_distinct(values[:, index]) for index in temperature_columns):
            columns = [index for index in range(len(log.names)) if index != key_column]
            return _build_wide_log(log, values, columns, channels, scan_starts)
    return None


def _number_within_bursts(times: np.ndarray) -> np.ndarray:
    """Return each row's position, from 1, among the rows that were logged at nearly the same time."""
    steps = np.diff(times)
    is_first = np.append(True, steps > np.nanmean(steps))
    return np.arange(len(times)) - np.flatnonzero(is_first)[is_first.cumsum() - 1] + 1.0


def _are_distinct(values: np.ndarray) -> bool:
    """Return whether the channels of `values` `[scans, channels]` differ far more than each changes between scans."""
    complete = values[np.isfinite(values).all(axis=1)]
    if len(complete) < max(_MIN_SCAN_COUNT, len(values) / 2):
        return False
    separation = np.ptp(np.median(complete - complete[:, :1], axis=0))
    return bool(separation > max(_MIN_SEPARATION, _SEPARATION_RATIO * np.median(np.abs(np.diff(complete, axis=0)))))


def _build_wide_log(log: Log, values: np.ndarray, columns: list[int], channels: np.ndarray, starts: np.ndarray) -> Log:
    assert log.times is not None
    names = [f"{log.names[index]} #{channel:g}" for index in columns for channel in channels]
    units = [log.units[index] for index in columns for _ in channels]
    titles = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    warning = f"{log.source}: its rows alternate between {len(channels)} channels, which are kept apart as #N."
    return replace(
        log,
        headings=titles,
        names=names,
        units=units,
        titles=titles,
        values=values[:, columns].reshape(len(values), -1),
        rows=log.rows[starts],
        times=log.times[starts],
        warnings=[*log.warnings, warning],
    )
