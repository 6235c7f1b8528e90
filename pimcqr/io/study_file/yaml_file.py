"""Read and write YAML, with limits on size and checks for duplicate keys and invisible characters."""

import io
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events, nodes
from ruamel.yaml.representer import SafeRepresenter

from pimcqr.errors import InputError
from pimcqr.study import limits

_TAG = "tag:yaml.org,2002:"
# YAML would also convert `010`, `0x1F`, `.inf` and dates. In a study these are names, and remain strings.
_DECIMAL = re.compile(r"[-+]?(0|[1-9][0-9_]{0,30}|(\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
_CONVERTED_TAGS = {_TAG + kind for kind in ("int", "float", "timestamp", "value")}
_NEEDS_QUOTES = re.compile(r"yes|no|on|off|.*[:?].*", re.IGNORECASE)
_CHARACTER_NAMES = {
    "\t": "a tab",
    "\xa0": "a no-break space",
    "\u202f": "a narrow no-break space",
    "\u200b": "a zero-width space",
    "\u3000": "an ideographic space",
}
_INVALID_SPACE = re.compile(r"(?:^[ -]*|[:,](?!\t))([" + "".join(_CHARACTER_NAMES) + r"])(?!\s*#)")


class _Representer(SafeRepresenter):
    """Write scalars that parsers of YAML 1.1 and 1.2 read identically, and no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> Any:
        return self.represent_scalar(_TAG + "str", data, style="'" if _NEEDS_QUOTES.fullmatch(data) else None)

    def represent_float(self, data: float) -> Any:
        node = super().represent_float(data)
        node.value = re.sub(r"^(-?\d+)e", r"\1.0e", node.value)
        return node


_Representer.add_representer(str, _Representer.represent_str)
_Representer.add_representer(float, _Representer.represent_float)


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the top-level mapping of the UTF-8 or UTF-16 file at `path`."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > limits.YAML_BYTES:
        raise InputError(f"{path}: is over {limits.YAML_BYTES:,} bytes. Move components and sensors into tables.")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line_number = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line_number}: is not Unicode text. Save the file as UTF-8.") from None
    document = parse_yaml(text, str(path))
    if not isinstance(document, dict):
        raise InputError(f"{path}: holds no `key: value` lines. `pimcqr init small DIR` writes a study to start from.")
    return document


def parse_yaml(text: str, source: str) -> Any:
    """Return the document in `text`. Error messages start with `source`."""
    errors = []
    # The C parser is ten times as fast and accepts tabs between tokens, but rejects `[CH:1]`, which is valid.
    for yaml in (YAML(typ="safe"), YAML(typ="safe", pure=True)):
        try:
            _check_events(yaml.parse(text), source)
            if (root := yaml.compose(text)) is None:
                return None
            _check_node(root, source, 0, count(1))
            return yaml.constructor.construct_document(root)
        except InputError:
            raise
        except (YAMLError, ValueError, KeyError, AttributeError, AssertionError) as error:
            mark = getattr(error, "problem_mark", None)
            problem = getattr(error, "problem", None) or " ".join(str(error).split())
            errors.append((mark.line + 1 if mark else 0, problem))
    line_count, problem = max(errors, key=lambda error: error[0])
    location, excerpt = source, ""
    for line_number, line in enumerate(text.split("\n")[:line_count], 1):
        location, excerpt = f"{source}, line {line_number}", line.strip() and f" at {line.strip()[:60]!r}"
        _check_spaces(line, location)
    raise InputError(
        f"{location}: is not valid YAML ({problem}){excerpt}. "
        "Check the indentation and brackets, and that nothing is cut off."
    )


def dump_yaml(document: Any) -> str:
    """Return `document` as YAML, with its keys in their given order."""
    yaml, stream = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer, yaml.width = _Representer, 200
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(document, stream)
    return stream.getvalue()


def _check_events(stream: Iterator[events.Event], source: str) -> None:
    """Apply the limits before composing: that is slow, and deep nesting overflows the C parser's stack."""
    depth, value_count = 0, 0
    section, node_count = "", 0  # the current top-level key, and the keys and values directly within it
    for event in stream:
        if depth == 1 and isinstance(event, events.ScalarEvent):
            section, node_count = event.value, 0
        node_count += depth == 2 and isinstance(event, events.NodeEvent)
        if node_count > 2 * (max_count := limits.SECTION_ENTRIES.get(section, node_count)):
            raise InputError(f"{source}: `{section}` has more than {max_count:,} entries. Merge or remove some.")
        depth += isinstance(event, events.CollectionStartEvent) - isinstance(event, events.CollectionEndEvent)
        value_count += isinstance(event, events.NodeEvent)
        _check_limits(depth, value_count, source, event.start_mark.line + 1)


def _check_limits(depth: int, value_count: int, source: str, line_number: int) -> None:
    if depth > limits.YAML_DEPTH:
        raise InputError(
            f"{source}, line {line_number}: nests deeper than {limits.YAML_DEPTH} levels. "
            "Give inner blocks their own keys, and use no alias inside its own anchor."
        )
    if value_count > limits.YAML_VALUES:
        raise InputError(
            f"{source}, line {line_number}: expands to over {limits.YAML_VALUES:,} values. "
            "Use fewer aliases, or tables."
        )


def _check_node(node: nodes.Node, source: str, depth: int, counter: Iterator[int]) -> None:
    """Check the tree with its aliases expanded, and retag the scalars that must remain strings."""
    _check_limits(depth, next(counter), source, node.start_mark.line + 1)
    if isinstance(node, nodes.SequenceNode):
        for item in node.value:
            _check_node(item, source, depth + 1, counter)
    elif isinstance(node, nodes.MappingNode):
        _check_keys(node, source)
        for _, value in node.value:
            _check_node(value, source, depth + 1, counter)
    elif node.tag in _CONVERTED_TAGS and not _DECIMAL.fullmatch(node.value):
        node.tag = _TAG + "str"
    elif isinstance(node, nodes.ScalarNode) and not node.style:
        _check_spaces(node.value[:2], f"{source}, line {node.start_mark.line + 1}")
        if "." in node.value[:2] and _DECIMAL.fullmatch(node.value):  # ruamel.yaml does not resolve `.5e3`
            node.tag = _TAG + "float"


def _check_keys(mapping: nodes.MappingNode, source: str) -> None:
    line_numbers: dict[str, int] = {}
    for key, _ in mapping.value:
        location = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, nodes.ScalarNode):
            raise InputError(f"{location}: a key must be a plain name. Check the colons and brackets.")
        if not key.style:
            _check_spaces(key.value, location)
        if key.value in line_numbers:
            raise InputError(
                f"{location}: `{key.value}` was already given on line {line_numbers[key.value]}. "
                "Remove or rename one of them."
            )
        line_numbers[key.value] = key.start_mark.line + 1
        if key.tag != _TAG + "merge":
            key.tag = _TAG + "str"


def _check_spaces(text: str, location: str) -> None:
    """Reject a character that looks like a space where YAML requires U+0020."""
    if match := _INVALID_SPACE.search(text):
        raise InputError(
            f"{location}: has {_CHARACTER_NAMES[match[1]]} (U+{ord(match[1]):04X}) where YAML requires a space. "
            "Replace each one with ordinary spaces."
        )
