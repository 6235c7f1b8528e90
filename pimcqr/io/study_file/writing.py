"""Serializes a study to a study file and the files that it refers to."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError
from pimcqr.files import OutputContent
from pimcqr.io.readings.generator_files import mat_files
from pimcqr.io.study_file.layers import extract_board_tables, png_of, with_paths
from pimcqr.io.study_file.timeline import timeline_table
from pimcqr.io.study_file.yaml_file import dump_yaml
from pimcqr.io.tables import csv_text
from pimcqr.listing import suggestion
from pimcqr.study import Study, as_document, bundled
from pimcqr.study.bundled import example_names

_DATA_KEYS = (("data", "readings"), ("data", "reference"), ("monte_carlo", "readings"))
_DATA_DIRECTORY = "data"

HINTS = """
# `--set key=value` changes any key for one command. Some that are often wanted:
#   --set model.kind=linear              the physics alone, with no network to train
#   --set seed=1                         every random draw derives from it
#   --set data.readings=log.csv          trains on measurements: a row per steady state, a column per sensor
#   --set monte_carlo.readings=log.csv   counts failures over them
"""


def example_files(name: str) -> dict[str, str | bytes]:
    if name not in example_names():
        raise InputError(f"{name}: is not a bundled example. {suggestion(name, example_names())}")
    folder = bundled.EXAMPLES / name
    files = {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
    return {**files, "study.yaml": (folder / "study.yaml").read_text("utf-8") + HINTS}


def files_of(study: Study) -> dict[str, str | bytes]:
    """Return the content of each file of `study` by name, with the components and the sensors as tables."""
    document, files = _extract_model_files(study)
    for kind in ("components", "sensors"):
        if rows := document[kind]:
            header = list(dict.fromkeys(["name", *(column for row in rows for column in row)]))
            document[kind] = f"{kind}.csv"
            files[f"{kind}.csv"] = parts_table(header, rows, {})
    return {"study.yaml": dump_yaml(document), **files}


def build_self_contained_files(study: Study, header: str) -> dict[str, OutputContent]:
    """Return the files of `study` by relative path, including a copy of each data file that it refers to.

    `header` is prepended to study.yaml. A data path that does not exist yet stays absolute.
    """
    document, model_files = _extract_model_files(study)
    files: dict[str, OutputContent] = dict(model_files)
    relative_paths: dict[Path, Path] = {}
    for source in filter(Path.exists, get_data_paths(study)):
        target = Path(_DATA_DIRECTORY, source.name)
        if any(str(target).casefold() == str(other).casefold() for other in relative_paths.values()):
            target = target.with_name(f"{len(relative_paths) + 1}_{source.name}")
        relative_paths[source] = target
        for file in mat_files(source) if source.is_dir() else [source]:
            files[(target / file.relative_to(source)).as_posix()] = partial(shutil.copyfile, file)

    def relocate_path(path: str) -> str:
        return relative_paths.get(Path(path), Path(path)).as_posix()

    for section, key in _DATA_KEYS:
        if paths := document[section].get(key):
            document[section][key] = relocate_path(paths) if isinstance(paths, str) else list(map(relocate_path, paths))
    return {"study.yaml": header + dump_yaml(document), **files}


def get_data_paths(study: Study) -> list[Path]:
    """Return the distinct paths of the readings and the reference fields of `study`."""
    paths: list[str] = []
    for section, key in _DATA_KEYS:
        value = getattr(getattr(study, section), key) or ()
        paths += [value] if isinstance(value, str) else value
    return list(dict.fromkeys(map(Path, paths)))


def _extract_model_files(study: Study) -> tuple[dict[str, Any], dict[str, str | bytes]]:
    """Return the study's keys with the copper, the board's tables and the timeline as file names, and those files."""
    bitmaps = {index: layer.bitmap for index, layer in enumerate(study.board.layers) if layer.bitmap}
    images = {index: f"copper_{number}.png" for number, index in enumerate(bitmaps, 1)}
    document = with_paths(as_document(study), images)
    files: dict[str, str | bytes] = {images[index]: png_of(bitmap) for index, bitmap in bitmaps.items()}
    document, board_tables = extract_board_tables(document)
    files |= board_tables
    if study.timeline:
        document["timeline"] = "timeline.csv"
        files["timeline.csv"] = timeline_table(study.timeline)
    return document, files


def parts_table(header: Sequence[str], rows: Iterable[Mapping[str, Any]], units: Mapping[str, str]) -> str:
    cells = ([row.get(key) for key in header] for row in rows)
    return csv_text(
        [f"{key} ({units[key]})" if key in units else key for key in header],
        (["|".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row] for row in cells),
    )
