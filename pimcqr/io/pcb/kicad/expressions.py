"""The S-expression parser for KiCad's files."""

import re
from collections.abc import Iterator
from pathlib import Path

from pimcqr.errors import InputError
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.limits import MAX_DEPTH, refuse_above
from pimcqr.io.pcb.text import bounded

# Most lists hold only plain words, and taking those whole is three times as fast.
_TOKEN = re.compile(
    r'\((?P<plain>[^()"]*+)\)|(?P<open>\()|(?P<close>\))|"(?P<quoted>(?:[^"\\]++|\\.)*+)"|[^\s()]++', re.S
)


class Quoted(str):
    """A string literal, as opposed to a bare keyword or number."""

    __slots__ = ()


class Node:
    """`(kind word word (child) (child))`. A missing or malformed value raises ValueError."""

    __slots__ = ("children", "offset", "words")

    def __init__(self, offset: int, words: list[str]) -> None:
        self.offset = offset  # in the file's text
        self.words = words  # the first is its kind
        self.children: list[Node] = []

    @property
    def kind(self) -> str:
        return self.get_word(0)

    def get_word(self, index: int) -> str:
        return self.words[index] if index < len(self.words) else ""

    def find_children(self, *kinds: str) -> list["Node"]:
        return [child for child in self.children if child.kind in kinds]

    def find_child(self, kind: str) -> "Node | None":
        return next((child for child in self.children if child.kind == kind), None)

    def require_child(self, kind: str) -> "Node":
        if child := self.find_child(kind):
            return child
        raise ValueError(f"it has no `{kind}`")

    def walk_tree(self) -> Iterator["Node"]:
        """Yield this node and all its descendants."""
        yield self
        for child in self.children:
            yield from child.walk_tree()

    def get_values(self, kind: str) -> list[str]:
        """Return the arguments of the child `kind`, or an empty list if it is absent."""
        return child.words[1:] if (child := self.find_child(kind)) else []

    def get_text(self, kind: str) -> str:
        return child.get_word(1) if (child := self.find_child(kind)) else ""

    def get_number(self, kind: str, default: float | None = None) -> float:
        if default is not None and not self.find_child(kind):
            return default
        return bounded(float(self.require_child(kind).get_word(1)))

    def get_pair(self) -> Point:
        return bounded(float(self.get_word(1))), bounded(float(self.get_word(2)))

    def get_point(self) -> Point:
        x, y = self.get_pair()
        return x, -y

    def get_placement(self) -> tuple[Point, float]:
        """Return the position and the angle of the child `at`."""
        at = self.require_child("at")
        return at.get_point(), bounded(float(at.get_word(3) or 0))

    def get_layers(self) -> set[str]:
        return {*self.get_values("layer"), *self.get_values("layers")}

    def get_net(self) -> str:
        """Return the net's number, or from version 10 its name. An item with no net gives an empty string."""
        net = self.get_text("net")
        return "" if net == "0" else net

    def has_flag(self, flag: str) -> bool:
        """Accept each version's spelling: `flag`, `(flag)` or `(flag yes)`."""
        child = self.find_child(flag)
        return child.get_word(1) != "no" if child else flag in self.words[1:]


def parse_document(text: str, path: Path) -> Node:
    opened = [Node(0, [])]
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "plain":
            opened[-1].children.append(Node(token.start(), token["plain"].split()))
        elif token.lastgroup == "open":
            node = Node(token.start(), [])
            opened[-1].children.append(node)
            opened.append(node)
            if len(opened) > MAX_DEPTH:
                refuse_above(MAX_DEPTH, len(opened), "nested brackets", format_location(node.offset, text, path))
        elif token.lastgroup == "close":
            if len(opened) == 1:
                raise _build_syntax_error(
                    format_location(token.start(), text, path), "closes a bracket that was not opened"
                )
            opened.pop()
        else:
            opened[-1].words.append(Quoted(token["quoted"]) if token.lastgroup else token[0])
    if len(opened) > 1:
        raise _build_syntax_error(
            format_location(opened[-1].offset, text, path), "opens a bracket that is never closed"
        )
    roots = opened[0].children
    if len(roots) != 1:
        raise _build_syntax_error(
            format_location(roots[1].offset if roots else 0, text, path), "lies outside the board's brackets"
        )
    return roots[0]


def format_location(offset: int, text: str, path: Path) -> str:
    line = text.count("\n", 0, offset) + 1
    return f"{path}, line {line}"


def _build_syntax_error(location: str, problem: str) -> InputError:
    return InputError(f"{location}: {problem}, so the file is cut short or damaged. Save it again from KiCad.")
