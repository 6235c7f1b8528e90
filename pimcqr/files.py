"""Atomic writes of local files, and the overwrite protection that every output goes through."""

import errno
import hashlib
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from pimcqr.errors import InputError, Problems, RunError

# Text is encoded as UTF-8. A callable writes the file itself, to the temporary path that it receives.
OutputContent = str | bytes | Callable[[Path], object]

# Reserved in a run directory even before the stage that writes them has run.
_RUN_FILE_NAMES = (
    "run.json",
    "results.json",
    "report.html",
    "study.resolved.yaml",
    "timeline.resolved.csv",
    "best.yaml",
    "trials.csv",
)


def write_outputs(
    contents: Mapping[Path, OutputContent],
    *,
    command: str | None,
    inputs: Iterable[Path] = (),
    force: bool = False,
) -> None:
    """Write the files of `contents`. No file is replaced until all have passed `check_outputs` and are complete.

    Args:
        contents: The content of each output path.
        command: The name of the command that produces the files. A later call with the same `command` may replace
            them while they are unmodified. With None they belong to the user at once, like the files of `init`.
        inputs: The files that the command reads.
        force: Whether to replace protected files too.

    Raises:
        InputError: A path is protected or is not writable.
        RunError: The disk is full.
    """
    check_outputs(contents, command=command, inputs=inputs, force=force)
    with ExitStack() as stack:
        for path, content in contents.items():
            stack.enter_context(_translate_write_errors(path))
            temporary_path = stack.enter_context(replacing(path))
            if callable(content):
                content(temporary_path)
            else:
                temporary_path.write_bytes(content.encode() if isinstance(content, str) else content)
            if command:
                _record_output(temporary_path, command)


def write_arrays(path: Path, arrays: Mapping[str, Any], *, command: str, force: bool = False) -> None:
    """Write `arrays` to the `.npz` file `path` through `write_outputs`."""
    import numpy as np  # deferred, so that `--help` does not import it

    def write_archive(temporary_path: Path) -> None:
        with temporary_path.open("wb") as file:
            np.savez(file, **arrays)

    write_outputs({path: write_archive}, command=command, force=force)


def check_outputs(
    paths: Iterable[Path], *, command: str | None, inputs: Iterable[Path] = (), force: bool = False
) -> None:
    """Raise `InputError` if `write_outputs` would refuse any of `paths`. Call it before a long computation."""
    problems, input_paths, resolved_paths = Problems(), list(inputs), set()
    for path in paths:
        with _translate_write_errors(path):
            if path.resolve() in resolved_paths:
                problems.add(f"{path}: is the path of two outputs. Give each its own path.")
            resolved_paths.add(path.resolve())
            if path.exists() and not path.is_file():
                problems.add(f"{path}: is a {'folder' if path.is_dir() else 'device or a pipe'}. Give a file's name.")
            elif not force and (reason := _get_protection_reason(path, command, input_paths)):
                problems.add(format_refusal(str(path), reason))
    problems.raise_any()


def format_refusal(path: str, reason: str) -> str:
    return f"{path}: {reason}, so nothing is overwritten. Choose another output path, or use --force."


def _get_protection_reason(path: Path, command: str | None, input_paths: list[Path]) -> str | None:
    if path.exists() and any(input_path.exists() and path.samefile(input_path) for input_path in input_paths):
        return "is an input of this command"
    if path.name.lower() in _RUN_FILE_NAMES and (path.parent / "run.json").is_file():
        return "is one of a run's own files"
    if not path.exists() or path.stat().st_size == 0:
        return None
    if command is None:
        return "already exists"
    with suppress(PermissionError):
        if _get_record_path(path, command).exists():
            return None
    return f"already exists, and is not an unmodified output of `pimcqr {command}`"


def _get_record_path(path: Path, command: str) -> Path:
    """Return the path of the empty file whose existence records that `command` wrote the content of `path`.

    Records are in the user's state directory, so an output directory contains only the documented files. They are
    keyed by content, so they remain valid when an output is moved.
    """
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return user_state_path("pimcqr", appauthor=False) / "outputs" / command / digest


def _record_output(path: Path, command: str) -> None:
    # A read-only state directory must not fail the command. Without a record, the output stays protected.
    with suppress(OSError):
        record_path = _get_record_path(path, command)
        record_path.parent.mkdir(parents=True, exist_ok=True)
        record_path.touch()


@contextmanager
def _translate_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            raise disk_full(str(path)) from None
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another output path.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the file's place only once it is complete and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def is_disk_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "No space left on device" in str(error)


def disk_full(label: str) -> RunError:
    return RunError(
        f"{label}: the disk is full. What was finished is kept: free some space, and run the command again."
    )
