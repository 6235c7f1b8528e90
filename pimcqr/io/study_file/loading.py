"""From a study file to a checked `Study`, with every problem reported at once."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError, InputWarning, Problems
from pimcqr.io.study_file.input_warnings import attach_input_warnings, collect_input_warnings
from pimcqr.io.study_file.layers import BOARD_TABLE_READERS, bitmaps_of, read_bitmap, with_copper
from pimcqr.io.study_file.marks import marked_places
from pimcqr.io.study_file.objects import as_in_a_file
from pimcqr.io.study_file.overrides import Overrides, parse_overrides, resolved
from pimcqr.io.study_file.part_tables import ignored_columns, read_parts
from pimcqr.io.study_file.yaml_file import read_yaml
from pimcqr.listing import suggestion
from pimcqr.study import bundled, checks, limits
from pimcqr.study.bitmap import Bitmap
from pimcqr.study.bundled import example_names
from pimcqr.study.document import as_document, in_kelvin
from pimcqr.study.doubts import doubts
from pimcqr.study.geometry import with_chosen_grid
from pimcqr.study.messages import validated
from pimcqr.study.pads import find_pad_warnings, validate_pads
from pimcqr.study.schema import Board, Component, Sensor, Study
from pimcqr.study.system import build_system

StudyLike = Study | Mapping[str, Any] | str | Path

IMPORT_RECORD = "imported.json"

_OUTDATED_IMPORT = (
    "needs importing again. It has no `board.pads`, so each component's heat enters all the copper in its box, which "
    "can be far too cool. Run `pimcqr import` again, into the directory of its copper images: your edits are kept. "
    "Then repeat any `pimcqr correlate`."
)
_PARTS: dict[str, tuple[type[Component | Sensor], int]] = {
    "components": (Component, limits.COMPONENTS),
    "sensors": (Sensor, limits.SENSORS),
}
_UNUSABLE = {
    "side": "a board with no `layers` is one sheet. Remove it, or add them.",
    "heat_capacity": "the board has none. Remove it, or add `board.heat_capacity`.",
}


def find_study(study: str | Path) -> Path:
    """A study file, a folder that holds `study.yaml`, or a bundled example's name."""
    if not isinstance(study, str | PathLike):
        raise InputError(f"study: is a {type(study).__name__}. Give a path, a name, a dictionary or a Study.")
    path = Path(study).expanduser()
    if path.is_file():
        return path
    # A run folder has a study.yaml too, and `--out satellite` must not come to shadow the example.
    is_example = str(study) in example_names()
    if (path / "study.yaml").is_file() and not (is_example and (path / "run.json").exists()):
        return path / "study.yaml"
    if is_example:
        return bundled.EXAMPLES / study / "study.yaml"
    raise InputError(f"{study}: is neither a study file nor a bundled study. {suggestion(str(study), example_names())}")


def load_study(study: StudyLike, overrides: Overrides = ()) -> Study:
    """Reads, builds or changes a study, and checks it.

    Whatever the source, numbers are written as in a study file: lengths in metres, and temperatures in the study's
    `unit`. `components`, `sensors` and `timeline` may each be a table's path, a list of rows or a data frame.

    Args:
        study: A study file, its folder, a bundled study's name, a dictionary of a study file's keys, or a `Study`.
        overrides: Keys to replace, as `{"board.thickness": 0.002}` or as `["board.thickness=0.002"]`. An entry of a
            list or a table is picked by its name or its position from 0, as in `components.fpga.limit`. A new `unit`
            converts nothing: it says which scale the numbers are in.

    Returns:
        A new study, in kelvin and metres.

    Raises:
        InputError: The study cannot be read or is not valid. The message lists every fault, with its place.

    Warns:
        InputWarning: Something is allowed but is more often a mistake, such as temperatures in two scales.
    """
    changes, path = parse_overrides(overrides), None
    if isinstance(study, Study | Mapping):
        folder = Path.cwd()
        written = {"name": "study", **(as_document(study) if isinstance(study, Study) else study)}
    else:
        path = find_study(study)
        folder = path.absolute().parent
        written = {"name": folder.name or "study"} | read_yaml(path)

    def place(key: str) -> str:
        overridden = any(f"{key}.".startswith(f"{changed}.") or changed.startswith(f"{key}.") for changed in changes)
        if path is None or overridden:
            return f"--set {key}" if path else f"study: {key}"
        table = key.partition(".")[0]
        is_edited = table in _PARTS and any(changed.startswith(f"{table}.") for changed in changes)
        return f"{path} with --set: {key}" if is_edited else f"{path}: {key}"

    with ExitStack() as scratch, collect_input_warnings(folder if path else None) as messages:
        unit = _unit_of(written | changes)
        written, changes = (as_in_a_file(each, "", unit, scratch) for each in (written, changes))
        document = resolved(written, changes, folder, partial(_table_rows, written | changes))
        try:
            loaded = study_from_document(document, place, study.board if isinstance(study, Study) else None)
        except InputError:
            Problems(marked_places(document, place)).raise_any()  # they would show as many faults of other kinds
            raise
        if path and "pads" not in document["board"] and _is_imported(loaded.board, folder):
            warnings.warn(f"{path}: {_OUTDATED_IMPORT}", InputWarning, stacklevel=2)
    for doubt in all_doubts(loaded):
        warnings.warn(doubt, InputWarning, stacklevel=2)
    return attach_input_warnings(loaded, messages, source=study)


def _is_imported(board: Board, study_directory: Path) -> bool:
    """Return whether `board` has layers, and an import's record is beside its study file or one of its images."""
    directories = {study_directory, *(Path(path).parent for path in bitmaps_of(board))}
    return bool(board.layers) and any((directory / IMPORT_RECORD).exists() for directory in directories)


def all_doubts(study: Study) -> Iterator[str]:
    yield from doubts(study)
    yield from find_pad_warnings(study)
    if study.board.has_heat_capacity:
        from pimcqr.study import time_checks  # scipy is slow to import

        yield from time_checks.doubts(study)


def as_study(study: StudyLike, overrides: Overrides = ()) -> Study:
    return study if isinstance(study, Study) and not overrides else load_study(study, overrides)


def named_files(study: StudyLike | None, overrides: Overrides = ()) -> list[Path]:
    """The study file, and the tables and the copper that it names."""
    if not isinstance(study, str | Path):
        return []
    path, document = _with_its_tables(study, overrides)
    board = document["board"] if isinstance(document.get("board"), dict) else {}
    layers = board["layers"] if isinstance(board.get("layers"), list) else []
    named = [*(document.get(kind) for kind in (*_PARTS, "timeline")), *map(board.get, BOARD_TABLE_READERS)]
    named += [layer.get("copper") for layer in layers if isinstance(layer, dict)]
    return [path, *(Path(name) for name in named if isinstance(name, str))]


def unread_columns(study: StudyLike, overrides: Overrides = ()) -> dict[str, list[str]]:
    """The headings that mean nothing to pimcqr, in each of a study file's tables of parts that has any."""
    if not isinstance(study, str | Path):
        return {}
    document = _with_its_tables(study, overrides)[1]
    tables = {kind: Path(document[kind]) for kind in _PARTS if isinstance(document.get(kind), str)}
    return {path.name: found for kind, path in tables.items() if (found := ignored_columns(path, kind))}


def _with_its_tables(study: str | Path, overrides: Overrides) -> tuple[Path, dict[str, Any]]:
    path, changes = find_study(study), parse_overrides(overrides)
    tables = {kind: changes[kind] for kind in (*_PARTS, "timeline") if kind in changes}
    return path, resolved(read_yaml(path), tables, path.absolute().parent)


def study_from_document(document: dict[str, Any], place: Callable[[str], str], earlier: Board | None = None) -> Study:
    """Copper that the `earlier` board has is not read again, since its file may be gone."""
    Problems(f"{place(key)}: {message}" for key, message in checks.check_section_sizes(document)).raise_any()
    problems = Problems()
    # An empty section, such as `model:` above lines that are commented out, means its defaults.
    document = {key: value for key, value in document.items() if value is not None or key not in Study.model_fields}
    if isinstance(keys := document.get("board"), dict) and keys.get("grid", ()) is None:  # and so does `grid: null`
        document["board"] = {key: value for key, value in keys.items() if key != "grid"}
    for table_key in BOARD_TABLE_READERS:
        document, place = _read_board_table(table_key, document, place, problems)
    board = validated(Board, document.get("board"), place, Problems())
    if board is not None:
        problems.add(*(f"{place(key)}: {message}" for key, message in checks.board_problems(board)))
    rows = {kind: _rows(kind, document, place, problems) for kind in _PARTS}
    if not _has_layers(document):
        rows = {kind: _without("side", rows[kind]) for kind in _PARTS}
    if not _has_heat_capacity(document):
        rows["components"] = _without("heat_capacity", rows["components"])
    parts = {kind: _parts(kind, rows[kind], board, problems) for kind in _PARTS}
    table = document.pop("timeline") if isinstance(document.get("timeline"), str) else None
    study = validated(Study, document | parts, place, problems)
    if study is not None and table is not None:
        study, place = _with_timeline(study, Path(table), place, problems, len(rows["components"]))
    if study is not None:
        study = with_chosen_grid(in_kelvin(study))
        component_rows = [row for _, row in rows["components"]]
        problems.add(*(f"{place(key)}: {message}" for key, message in _setting_problems(study, component_rows)))
    if rows["components"] and isinstance(document.get("system"), dict):
        with problems.gathering(place("system").removesuffix("system")):
            _check_system(document["system"], [row for _, row in rows["components"]])
    problems.raise_any()
    assert study is not None
    known = bitmaps_of(earlier) if earlier and earlier.size == study.board.size else {}
    return with_copper(study, partial(_bitmap, known, study.board.size))


def _setting_problems(study: Study, rows: list[Any]) -> Iterator[tuple[str, str]]:
    """A component with a fault of its own is among the `rows` but not in the study, and is not also called unknown.

    Only a problem's message says which name it is about, in backquotes.
    """
    written = {str(row.get("name")) for row in rows if isinstance(row, dict)}
    faulty = written - {part.name for part in study.components}
    for key, message in (*checks.setting_problems(study), *validate_pads(study)):
        if not any(f"`{name}`" in message for name in faulty):
            yield key, message


def _bitmap(known: dict[str, Bitmap], size: tuple[float, float], path: str) -> Bitmap:
    return known.get(path) or read_bitmap(path, size)


def _read_board_table(
    key: str, document: dict[str, Any], place: Callable[[str], str], problems: Problems
) -> tuple[dict[str, Any], Callable[[str], str]]:
    """Return `document` with the table that `board.<key>` names read in, and a `place` that names its rows."""
    board = document.get("board")
    if not isinstance(board, dict) or not isinstance(table := board.get(key), str):
        return document, place
    rows: list[tuple[str, dict[str, Any]]] = []
    with problems.gathering():
        rows = BOARD_TABLE_READERS[key](Path(table))
    return document | {"board": board | {key: [row for _, row in rows]}}, _by_row(f"board.{key}", rows, place)


def _with_timeline(
    study: Study, path: Path, place: Callable[[str], str], problems: Problems, components: int
) -> tuple[Study | None, Callable[[str], str]]:
    """The same for the timeline, whose columns mean nothing until all the `components` and conditions are valid."""
    from pimcqr.io.study_file.timeline import read_timeline

    rows: list[tuple[str, dict[str, Any]]] = []
    if components > 0 and len(study.components) == components:
        with problems.gathering():
            rows = read_timeline(path, study)
    timed = study.model_copy(update={"timeline": tuple(row for _, row in rows)})
    return (timed if rows else None), _by_row("timeline", rows, place)


def _by_row(table: str, rows: list[tuple[str, Any]], place: Callable[[str], str]) -> Callable[[str], str]:
    def place_or_row(key: str) -> str:
        if not key.startswith(f"{table}."):
            return place(key)
        index, *column = key.removeprefix(f"{table}.").split(".", 1)
        return ", ".join([rows[int(index)][0], *column])

    return place_or_row


def _board_value(keys: dict[str, Any], name: str) -> Any:
    """`keys` are the study's, among which may be overrides that are not yet applied."""
    board = keys.get("board")
    written = board.get(name) if isinstance(board, dict) else None
    return keys.get(f"board.{name}", written)


def _has_heat_capacity(keys: dict[str, Any]) -> bool:
    given = [value for key, value in keys.items() if re.fullmatch(r"board\.(layers\..+\.)?heat_capacity", str(key))]
    board, layers = keys.get("board"), _board_value(keys, "layers")
    if isinstance(board, dict):
        given.append(board.get("heat_capacity"))
    if isinstance(layers, list):
        given += [layer.get("heat_capacity") for layer in layers if isinstance(layer, dict)]
    return any(value is not None for value in given)


def _has_layers(keys: dict[str, Any]) -> bool:
    return bool(_board_value(keys, "layers"))


def _without(column: str, rows: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """An older table may have a column of that name, with anything in it."""
    kept, filled = [], []
    for place, row in rows:
        if isinstance(row, dict) and column in row:
            if row[column]:
                filled.append(place)
            row = {key: value for key, value in row.items() if key != column}
        kept.append((place, row))
    if filled:
        warnings.warn(f"{filled[0]}: `{column}` is ignored, since {_UNUSABLE[column]}", InputWarning, stacklevel=2)
    return kept


def _rows(kind: str, document: dict[str, Any], place: Callable[[str], str], problems: Problems) -> list[Any]:
    given = document.get(kind, [])
    rows: list[tuple[str, Any]] = []
    if isinstance(given, str):
        with problems.gathering():
            rows = _table_rows(document, kind, given)
    elif isinstance(given, list):
        rows = [(place(f"{kind}.{index}"), row) for index, row in enumerate(given)]
    if not isinstance(given, str | list) or (kind == "components" and not given):
        problems.add(f"{place(kind)}: lists nothing. Give a table's path, or a list with an entry for each.")
    if len(rows) > _PARTS[kind][1]:
        problems.add(f"{place(kind)}: has {len(rows):,} rows. Keep it to {_PARTS[kind][1]:,}.")
        return []
    return rows


def _table_rows(keys: dict[str, Any], kind: str, path: str) -> list[tuple[str, dict[str, Any]]]:
    in_watts = _board_value(keys, "thickness") is not None or _has_layers(keys)
    return read_parts(Path(path), kind, _unit_of(keys), in_watts, _has_heat_capacity(keys))


def _unit_of(keys: dict[str, Any]) -> str:
    return keys["unit"] if keys.get("unit") in ("C", "F") else "K"


def _parts(kind: str, rows: list[Any], board: Board | None, problems: Problems) -> list[Component | Sensor]:
    valid = []
    for row_place, row in rows:
        part = validated(_PARTS[kind][0], row, partial(_in_row, row_place), problems)
        if part is not None:
            valid.append((row_place, part))
    problems.add(*checks.part_problems(board, valid))
    return [part for _, part in valid]


def _in_row(row_place: str, key: str) -> str:
    return f"{row_place}, {key}" if key else row_place


def _check_system(system: dict[str, Any], rows: list[Any]) -> None:
    """Checked against the raw rows, so that a component with a fault of its own is not also called unknown."""
    named = {str(row["name"]): row for row in rows if isinstance(row, dict) and "name" in row}
    limited = {name for name, row in named.items() if (row.get("limit"), row.get("cold_limit")) != (None, None)}
    # With no limit anywhere, the system can still be asked about with a table of probabilities.
    build_system(system, list(named), limited or None)
