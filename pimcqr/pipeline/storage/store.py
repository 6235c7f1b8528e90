"""A folder, on a disk or behind a pyarrow URI, whose files appear whole or not at all."""

import hashlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import pyarrow as pa
from pyarrow import fs

from pimcqr.errors import InputError, Problems, RunError
from pimcqr.files import disk_full, format_refusal, is_disk_full, replacing
from pimcqr.pipeline.storage.uris import label_and_secrets, without_credentials

T = TypeVar("T")

# The files and directories of a run that a user may edit. Their digests are stored in the run, and move with it.
RUN_OUTPUTS = ("study.resolved.yaml", "timeline.resolved.csv", "results.json", "report.html", "figures")
TUNE_OUTPUTS = (*RUN_OUTPUTS, "best.yaml", "trials.csv")
_DIGESTS = ".digests.json"

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # seconds, between tries at a file that is in use


@dataclass(frozen=True)
class Store:
    filesystem: fs.FileSystem
    root: str
    label: str  # for messages, so without any credentials that the URI holds
    secrets: tuple[str, ...] = field(default=(), repr=False)  # those, to take out of what other libraries say

    @classmethod
    def at(cls, location: str | Path) -> "Store":
        if "://" not in str(location):
            path = Path(location).expanduser()
            return cls(fs.LocalFileSystem(), path.absolute().as_posix(), str(path))
        label, secrets = label_and_secrets(str(location))
        try:
            filesystem, root = fs.FileSystem.from_uri(str(location))
        except (pa.ArrowException, OSError, ValueError, ImportError) as error:
            reason = without_credentials(str(error).replace(str(location), label), secrets)
        else:
            return cls(filesystem, root.rstrip("/"), label, secrets)
        # Raised out here, so that it does not even hold pyarrow's error, which quotes the URI.
        raise InputError(f"{label}: cannot be opened ({reason}). Check the address and credentials.")

    def hidden(self, said: object) -> str:
        """Another library's words, without the credentials."""
        return without_credentials(str(said), self.secrets)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}".rstrip("/")

    def info(self, name: str) -> fs.FileInfo:
        with self.explained("read", name):
            return self.filesystem.get_file_info(self.path(name))

    def exists(self, name: str) -> bool:
        return bool(self.info(name).type != fs.FileType.NotFound)

    def names(self, folder: str = "") -> list[str]:
        with self.explained("list", folder):
            selector = fs.FileSelector(self.path(folder), allow_not_found=True)
            return sorted(info.base_name for info in self.filesystem.get_file_info(selector))

    def read(self, name: str) -> bytes:
        def read_whole() -> bytes:
            with self.filesystem.open_input_file(self.path(name)) as file:
                return bytes(file.read())

        with self.explained("read", name):
            return _once_free(read_whole)

    def read_json(self, name: str) -> dict[str, Any] | None:
        if not self.exists(name):
            return None
        with suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(self.read(name)), dict):
                return document
        raise self.damaged(name)

    def write(self, name: str, content: bytes) -> None:
        def replace_whole() -> None:
            with replacing(Path(self.path(name))) as draft:
                draft.write_bytes(content)

        if name.partition("/")[0] in TUNE_OUTPUTS:
            self._record_digest(name, content)
        with self.explained("write", name):
            if self.is_local:
                _once_free(replace_whole)
            else:
                # An object store shows a file only once it is closed.
                with self.filesystem.open_output_stream(self.path(name), compression=None) as file:
                    file.write(content)

    def require_unmodified(self, names: Iterable[str]) -> None:
        """Raise `InputError` if a file at or below `names` differs from what was last written to it."""
        if (digests := self.read_json(_DIGESTS)) is None:
            return
        Problems(
            format_refusal(f"{self.label}/{name}", "has been edited or added since the run")
            for name in self._list_files(names)
            if _compute_digest(self.read(name)) not in digests.get(name, ())
        ).raise_any()

    def _record_digest(self, name: str, content: bytes) -> None:
        """Record `content` before it is written. The previous digest stays valid, in case the write is interrupted."""
        digests = self.read_json(_DIGESTS)
        if digests is None:  # a new run, or one stored without digests
            digests = {file: [_compute_digest(self.read(file))] for file in self._list_files(TUNE_OUTPUTS)}
        if (digest := _compute_digest(content)) not in (previous := digests.get(name, [])[-1:]):
            digests[name] = [*previous, digest]
        if not self.holds_json(_DIGESTS, digests):
            self.write_json(_DIGESTS, digests)

    def _list_files(self, names: Iterable[str]) -> Iterator[str]:
        for name in names:
            file_type = self.info(name).type
            if file_type == fs.FileType.Directory:
                yield from self._list_files(f"{name}/{child}" for child in self.names(name) if child[0] != ".")
            elif file_type == fs.FileType.File:
                yield name

    def write_json(self, name: str, document: Any) -> None:
        self.write(name, _json(document))

    def holds_json(self, name: str, document: Any) -> bool:
        return self.exists(name) and self.read(name) == _json(document)

    def remove(self, name: str) -> None:
        kind = self.info(name).type
        with self.explained("remove", name), suppress(FileNotFoundError):
            if kind == fs.FileType.Directory:
                self.filesystem.delete_dir(self.path(name))
            elif kind == fs.FileType.File:
                self.filesystem.delete_file(self.path(name))

    def damaged(self, name: str) -> InputError:
        part = PurePosixPath(name).parent
        remedy = f"Delete {self.label}/{part}, and run again" if part.name else "Restore it, or run into a new folder"
        return InputError(f"{self.label}/{name}: is missing, cut short or damaged. {remedy}.")

    @contextmanager
    def explained(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if is_disk_full(error):
                raise disk_full(self.label) from None
            if action == "read" and isinstance(error, FileNotFoundError):
                raise self.damaged(name) from None
            raise RunError(
                f"{self.label}/{name}: cannot {action} it ({self.hidden(error.strerror or error)}). "
                "Check that the storage can be reached and written to, and run the same command again."
            ) from None


def _once_free(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that is being read, and to read one that is being replaced.

    Both happen, since the driver polls the files in which training and a search record their progress.
    """
    if sys.platform == "win32":
        for pause in _PAUSES:
            with suppress(PermissionError):
                return action()
            time.sleep(pause)
    return action()


def _compute_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _json(document: Any) -> bytes:
    return (json.dumps(document, indent=1, allow_nan=False, ensure_ascii=False) + "\n").encode()
