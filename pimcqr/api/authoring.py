"""Starting a study's files: from an example, from another tool's layout, or from a `Study`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from pimcqr.files import write_outputs
from pimcqr.io.study_file.loading import StudyLike, as_study
from pimcqr.io.study_file.writing import example_files, files_of


def init(example: str, folder: str | Path, *, force: bool = False) -> Path:
    """Copies a bundled study, with its comments and tables, to start from.

    Args:
        example: Its name, such as `small` or `card`.
        folder: Where the files go.
        force: Whether to overwrite files that already exist.

    Returns:
        The new study file.

    Raises:
        InputError: There is no such example, or a file would be overwritten.
    """
    return _write_study(Path(folder), example_files(example), force)


def import_layout(
    file: str | Path,
    folder: str | Path,
    *,
    powers: str | Path | None = None,
    origin: str | Sequence[float] | None = None,
    size: str | Sequence[float] | None = None,
    sensors: str | Path | None = None,
    force: bool = False,
) -> Path:
    """Starts a study from another tool's layout.

    A KiCad board, or Gerber and drill files, give a board with layers. Importing a revision of it into the same folder
    renews the geometry, and keeps what you wrote there.

    Args:
        file: A `.kicad_pcb` file, a folder or a zip of Gerber, drill and pick-and-place files, a pick-and-place file
            or a folder of them, a HotSpot floorplan, or a recon-data-generator configuration.
        folder: Where the study file, its tables and its images go.
        powers: A table of the parts' powers and limits, or a trace of their powers.
        origin: The board's lower left corner `(x, y)`, in the pick-and-place file's coordinates and unit.
        size: The board's `(width, height)` in the file's unit, or text such as `"100mm,60mm"`.
        sensors: A generator's `.mat` sample, whose `u_pos` gives the sensors.
        force: Whether to overwrite files that are inputs, have been edited, or were not written by an import.

    Returns:
        The new study file, in which `TODO` marks what is still unknown.

    Raises:
        InputError: A file cannot be read, a part with a power is not on the board, or a file would be overwritten.
    """
    from pimcqr.io.importing.layered.importing import has_layers, import_board
    from pimcqr.io.importing.layout import study_files

    table, sample = (None if path is None else Path(path) for path in (powers, sensors))
    if has_layers(Path(file), size):
        return import_board(Path(file), Path(folder), table, origin, size, sample, force)
    return _write_study(Path(folder), study_files(Path(file), table, origin, size, sample), force)


def save_study(study: StudyLike, folder: str | Path, *, force: bool = False) -> Path:
    """Writes a study as a study file and its tables, in its own unit.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        folder: Where the files go.
        force: Whether to overwrite files that already exist.

    Returns:
        The new study file.

    Raises:
        InputError: The study is not valid, or a file would be overwritten.
    """
    return _write_study(Path(folder), files_of(as_study(study)), force)


def _write_study(output_directory: Path, files: Mapping[str, str | bytes], force: bool) -> Path:
    write_outputs({output_directory / name: content for name, content in files.items()}, command=None, force=force)
    return output_directory / "study.yaml"
