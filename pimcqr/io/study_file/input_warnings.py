"""Keeps the warnings from reading a study's files on the `Study`, so that a run can report them."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pimcqr.errors import InputWarning
from pimcqr.io.tables.frames import without_scratch
from pimcqr.study.schema import Study
from pimcqr.study.section import Diagnostics


@contextmanager
def collect_input_warnings(study_directory: Path | None = None) -> Iterator[list[str]]:
    """Yield a list that receives, on exit, the message of each `InputWarning` in the block. All are still issued.

    Paths in the messages become relative to `study_directory`, so that results do not depend on its location.
    """
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield messages
    finally:
        for warning in caught:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    for warning in caught:
        if isinstance(warning.message, InputWarning):
            message = without_scratch(str(warning.message.args[0]))
            messages.append(message.replace(f"{study_directory}{os.sep}", "") if study_directory else message)


def attach_input_warnings(study: Study, messages: Iterable[str], source: object = None) -> Study:
    """Return a copy of `study` with `messages`, after those of `source` if that is the `Study` it was derived from."""
    inherited = source._diagnostics.input_warnings if isinstance(source, Study) else ()
    annotated = study.model_copy()
    annotated._diagnostics = Diagnostics(tuple(dict.fromkeys([*inherited, *messages])))
    return annotated
