"""List the files of a directory or a zip archive, and of the archives nested in it."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import TypeVar

from pimcqr.errors import InputError
from pimcqr.io.pcb.limits import MAX_FILES, MAX_SET_BYTES, refuse_above

_MAX_DIRECTORY_DEPTH = 4  # as in Altium's project/outputs/fabrication/Gerber
_MAX_ARCHIVE_DEPTH = 3
# 3-D models, documents and libraries, which can be large and numerous and are never read.
_IGNORED_SUFFIXES = {".step", ".stp", ".wrl", ".stl", ".x_t", ".pdf", ".png", ".jpg", ".mp4", ".kicad_mod"}

Result = TypeVar("Result")


class FileSet:
    """The files under `source`, by nesting level. A nested archive is extracted only when a search reaches it."""

    def __init__(self, source: Path, temporary_directory: Path) -> None:
        self.source = source
        self.warnings: list[str] = []
        self._temporary_directory = temporary_directory
        self._archive_names: dict[str, str] = {}  # by extraction directory
        self._extracted_bytes = 0
        self._levels = [list_files(source) if source.is_dir() else self._extract_archive(source)]

    def search(self, select: Callable[[list[Path]], Result]) -> Result:
        """Return `select(paths)` for the outermost level at which it is not empty."""
        for depth in range(_MAX_ARCHIVE_DEPTH + 1):
            if depth == len(self._levels):
                self._levels.append(self._extract_nested_archives(self._levels[-1]))
            if result := select(self._levels[depth]):
                break
        return result

    def restore_paths(self, message: str) -> str:
        """Replace each extraction directory in `message` with the path of its archive."""
        for directory, name in reversed(self._archive_names.items()):
            message = message.replace(directory, name)
        return message

    def _extract_nested_archives(self, paths: list[Path]) -> list[Path]:
        extracted: list[Path] = []
        for path in (path for path in paths if path.suffix.lower() == ".zip"):
            try:
                refuse_above(MAX_FILES, len(extracted) + len(self._archive_names), "files", self.source)
                extracted += self._extract_archive(path)
            except InputError as error:
                self.warnings.append(f"{error} It is skipped.")
        return extracted

    def _extract_archive(self, path: Path) -> list[Path]:
        directory = self._temporary_directory / f"{len(self._archive_names)}.archive"
        self._archive_names[str(directory)] = str(path)
        try:
            with zipfile.ZipFile(path) as archive:
                members = {name: member for member in archive.infolist() if (name := _get_member_path(member))}
                size = self._extracted_bytes + sum(member.file_size for member in members.values())
                refuse_above(MAX_FILES, len(members), "files", path)
                refuse_above(MAX_SET_BYTES, size, "bytes once unpacked", path)
                self._extracted_bytes = size
                for name, member in members.items():
                    (directory / name).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as compressed, (directory / name).open("wb") as file:
                        shutil.copyfileobj(compressed, file)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
            raise InputError(f"{path}: is damaged, or has a password. Extract it, and import the directory.") from None
        return sorted(directory / name for name in members)


@contextmanager
def open_file_set(source: Path) -> Iterator[FileSet]:
    """Open a directory or a zip archive. An `InputError` names archives instead of their extraction directories."""
    with TemporaryDirectory() as name:
        file_set = FileSet(source, Path(name))
        try:
            yield file_set
        except InputError as error:
            raise InputError(file_set.restore_paths(str(error))) from None


def list_files(directory: Path) -> list[Path]:
    paths: list[Path] = []
    for parent, subdirectories, names in os.walk(directory):
        is_deepest = len(Path(parent).relative_to(directory).parts) >= _MAX_DIRECTORY_DEPTH
        subdirectories[:] = [] if is_deepest else [name for name in subdirectories if not _is_ignored(name)]
        paths += [path for name in names if not _is_ignored(name) and (path := Path(parent, name)).is_file()]
        refuse_above(MAX_FILES, len(paths), "files", directory)
    return sorted(paths)


def is_zip(path: Path) -> bool:
    """Return whether `path` is a zip archive other than a workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" not in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return path.is_file() and path.suffix.lower() == ".zip"


def _is_ignored(name: str) -> bool:
    is_hidden = name.startswith((".", "~$", "__MACOSX", "_autosave-"))
    return is_hidden or PurePosixPath(name).suffix.lower() in _IGNORED_SUFFIXES


def _get_member_path(member: zipfile.ZipInfo) -> Path | None:
    """Return a relative path that cannot leave the extraction directory, or None if `member` is not extracted."""
    name = member.filename.replace("\\", "/").replace(":", "_")
    segments = [segment for segment in name.split("/") if segment.strip(".")]
    return None if name.endswith("/") or not segments or any(map(_is_ignored, segments)) else Path(*segments)
