"""`--set key=value`, and the paths that a study names."""

import copy
import glob
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError, InputWarning
from pimcqr.io.study_file.marks import MARK
from pimcqr.io.study_file.yaml_file import parse_yaml
from pimcqr.listing import suggestion

Overrides = Sequence[str] | Mapping[str, Any]
RowReader = Callable[[str, str], list[tuple[str, dict[str, Any]]]]

_TABLES = ("components", "sensors")
_COPPER = "board.layers.copper"
_PATH_KEYS = (
    *_TABLES,
    "timeline",
    "board.vias",
    "board.pads",
    _COPPER,
    "data.readings",
    "data.reference",
    "monte_carlo.readings",
)


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return {key: str(value) if isinstance(value, Path) else value for key, value in overrides.items()}
    parsed = {}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not key or not equals:
            raise InputError(f"--set {override}: write it as key=value, such as monte_carlo.samples=1000000.")
        # A file's name may hold `#` or `: `, which YAML would take for its own.
        verbatim = key in (*_PATH_KEYS, "name") and text not in ("", "null") and not text.startswith(("[", '"', "'"))
        parsed[key] = text if verbatim else parse_yaml(text, f"--set {key}")
    return parsed


def resolved(
    document: dict[str, Any], overrides: Mapping[str, Any], folder: Path, read_rows: RowReader | None = None
) -> dict[str, Any]:
    """The document with the overrides applied and every path made absolute. A table that one reaches into is read."""
    document = _with_paths("", document, [folder])
    for key, value in overrides.items():
        table, inside, _ = key.partition(".")
        if read_rows and inside and table in _TABLES and isinstance(document.get(table), str):
            document[table] = [row for _, row in read_rows(table, document[table])]
        _assign(document, key, _with_paths(key, copy.deepcopy(value), [Path.cwd(), folder]))
    return document


def _with_paths(key: str, value: Any, folders: list[Path]) -> Any:
    if key.startswith("board.layers.") and key.endswith(".copper"):  # whichever layer an override picks
        key = _COPPER
    if key == _COPPER and value == MARK:
        return value
    if isinstance(value, dict) and key not in _PATH_KEYS:
        return {name: _with_paths(f"{key}.{name}".lstrip("."), item, folders) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_paths(key, item, folders) for item in value]
    if key not in _PATH_KEYS or not isinstance(value, str | Path):
        return copy.deepcopy(value)
    candidates = [(folder / Path(value).expanduser()).absolute() for folder in folders]
    for candidate in candidates:
        if candidate.exists():
            return str(candidate)
        if key == "data.reference" and (matches := sorted(glob.glob(str(candidate)))):  # noqa: PTH207
            return matches
    return str(candidates[0])


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    section: Any = document
    parts = key.split(".")
    for depth, part in enumerate(parts):
        index: str | int = part
        if not isinstance(section, dict):
            index = _position(section if isinstance(section, list) else [], part, ".".join(parts[:depth]), key)
        if depth == len(parts) - 1:
            section[index] = value
        else:
            if isinstance(section, dict) and section.get(index) is None:
                section[index] = {}
            section = section[index]


def _position(entries: list[Any], part: str, parent: str, key: str) -> int:
    names = {str(entry["name"]): i for i, entry in enumerate(entries) if isinstance(entry, dict) and "name" in entry}
    if part.isdecimal() and (index := int(part)) < len(entries):
        if names.get(part, index) != index:
            doubt = f"--set {key}: {part} is taken as a position from 0. The entry of that name is at {names[part]}."
            warnings.warn(doubt, InputWarning, stacklevel=2)
        return index
    if part in names:
        return names[part]
    hint = suggestion(part, names) if names else f"Set `{parent}` as a whole; lists count from 0."
    raise InputError(f"--set {key}: `{parent}` has no `{part}`. {hint}")
