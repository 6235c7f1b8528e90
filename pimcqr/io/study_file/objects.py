"""Python's objects in a study's keys, brought to what a study file would hold."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from pimcqr.io.tables.frames import as_file, is_frame
from pimcqr.study.document import as_written
from pimcqr.study.section import Section


def as_in_a_file(value: Any, key: str, unit: str, scratch: ExitStack) -> Any:
    """`unit` is the study's. A data frame becomes a table's path, which lasts as long as `scratch`."""
    if isinstance(value, Section):
        return as_written(value, unit)
    if is_frame(value):
        return str(scratch.enter_context(as_file(value, key)))
    if isinstance(value, Mapping):
        return {name: as_in_a_file(item, str(name), unit, scratch) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_in_a_file(item, key, unit, scratch) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
