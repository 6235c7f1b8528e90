"""A study file that its user has edited, with a revised layout's changes made in it."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import RoundTripConstructor
from ruamel.yaml.representer import RoundTripRepresenter
from ruamel.yaml.scalarfloat import ScalarFloat

from pimcqr.errors import InputError
from pimcqr.io.importing.layered.changes import Changes
from pimcqr.io.pcb.text import read_text
from pimcqr.io.study_file.marks import MARK
from pimcqr.io.study_file.yaml_file import parse_yaml, read_yaml

_FLOAT = "tag:yaml.org,2002:float"
_LISTS = ("layers", "mounts", "cutouts")  # whose items are followed one by one


class _Spelt(ScalarFloat):
    """A number that is written back as its user spelt it, which ruamel.yaml does not always do."""

    node: Any


class _Constructor(RoundTripConstructor):
    def spelt(self, node: Any) -> _Spelt:
        number = _Spelt(self.construct_yaml_float(node))
        number.node = node
        if node.anchor:
            number.yaml_set_anchor(node.anchor, always_dump=True)
        return number


class _Representer(RoundTripRepresenter):
    def spelt(self, number: _Spelt) -> Any:
        return self.represent_scalar(_FLOAT, number.node.value, anchor=number.yaml_anchor(any=True))


_Constructor.add_constructor(_FLOAT, _Constructor.spelt)
_Representer.add_representer(_Spelt, _Representer.spelt)


def renewed_study(path: Path, old_text: str, new_text: str) -> tuple[str, list[str]]:
    """The text, and warnings. `old_text` is what the last import wrote."""
    before = read_yaml(path)
    if not isinstance(before.get("board"), dict):
        raise InputError(f"{path}: has no `board` to renew. Restore it, or import into a new folder.")
    own_text = read_text(path)
    yaml = YAML()
    yaml.Constructor, yaml.Representer = _Constructor, _Representer
    yaml.preserve_quotes, yaml.width = True, 2**30
    yaml.indent(mapping=2, sequence=4, offset=2)
    changes, written = Changes(path), io.StringIO()
    try:
        old, own, new = map(yaml.load, (old_text, own_text, new_text))
        new["name"] = old["name"]  # a revision's file often has another
        if own.get("unit") != MARK:  # the user's temperatures are in it
            new["unit"] = old["unit"]
        _renew_mapping("", old, own, new, changes)
        yaml.dump(own, written)
    except YAMLError as error:
        raise InputError(f"{path}: cannot be renewed ({' '.join(str(error).split())[:200]}). Correct it.") from None
    notes = changes.notes()
    tables = {"components": (own, new), "vias": (own["board"], new["board"]), "pads": (own["board"], new["board"])}
    for key, (mine, imported) in tables.items():
        if key in imported and mine.get(key) != imported[key]:
            notes.append(f"{path}: its `{key}` is not {imported[key]}, which is what has been renewed. Renew yours.")
    if parse_yaml(written.getvalue(), str(path)) == before:
        return own_text, notes
    return _with_lost_comments(written.getvalue(), own_text, old_text), notes


def _renew_mapping(place: str, old: Any, own: Any, new: Any, changes: Changes) -> None:
    for key in dict.fromkeys([*new, *old]):
        values = old.get(key), own.get(key), new.get(key)
        if key == "board":
            _renew_mapping("board.", *values, changes)
        elif key in _LISTS and isinstance(own.get(key), list):
            _renew_list(f"{place}{key}", old.get(key, []), own[key], new.get(key, []), changes)
        elif key == "cutouts" and key not in own and old.get(key) != new.get(key):
            own[key] = new.get(key, [])
        elif changes.takes_new(f"{place}{key}", key, *values):
            if key in new:
                own[key] = new[key]
            elif key in own:
                del own[key]


def _renew_list(place: str, old: list[Any], own: list[Any], new: list[Any], changes: Changes) -> None:
    olds, news = ({_identity(item): item for item in items} for items in (old, new))
    owns = {name: item for name in olds if (item := _counterpart(olds[name], old, own)) is not None}
    for name, item in owns.items():
        if name not in news:
            del own[_index(item, own)]
            if item != olds[name]:
                changes.removed.append(f"{place} {name}")
    position = 0
    for name, item in news.items():
        if name not in olds:
            owns[name] = _counterpart(item, new, own, by_order=False)  # the user may have added it already
            if owns[name] is None:
                own.insert(position, item)
                owns[name] = item
        if name in owns:
            position = _index(owns[name], own) + 1
            if isinstance(item, dict):
                _renew_mapping(f"{place} {name}: ", olds.get(name, {}), owns[name], item, changes)
        elif item != olds[name] and len(own) > len(owns):
            changes.kept.append(f"{place} (where {name}, which you replaced, has changed)")


def _identity(item: Any) -> str:
    return str(item["name"]) if isinstance(item, dict) else repr([list(point) for point in item])


def _counterpart(item: Any, imported: list[Any], own: list[Any], by_order: bool = True) -> Any:
    """The user's version of an imported item, even if they have renamed it."""
    if not isinstance(item, dict):
        return next((mine for mine in own if mine == item), None)
    mappings = [mine for mine in own if isinstance(mine, dict)]
    names = [other["name"] for other in imported]
    renamed = [mine for mine in mappings if mine.get("name") not in names]
    found = [mine for mine in mappings if mine.get("name") == item["name"]]
    if "x" in item:
        found += [mine for mine in renamed if (mine.get("x"), mine.get("y")) == (item["x"], item["y"])]
    elif by_order and len(mappings) == len(imported):
        found += [mine for mine in renamed if mine is mappings[names.index(item["name"])]]
    elif by_order and "copper" in item:
        found += [mine for mine in renamed if mine.get("copper") == item["copper"]]
    return found[0] if found else None


def _index(item: Any, items: list[Any]) -> int:
    return next(index for index, other in enumerate(items) if other is item)


def _with_lost_comments(text: str, own_text: str, old_text: str) -> str:
    """A comment goes with the value that it follows, so the user's on values that were replaced move to the end."""
    comments = [comment.strip() for comment in re.findall(r"(?:^|\s)(#.*)", own_text, re.MULTILINE)]
    lost = [comment for comment in comments if comment not in text and comment not in old_text]
    return "\n".join([text, "# Your comments on what an import replaced:", *lost, ""]) if lost else text
