"""Identifiers that every reader accepts, for names that may hold anything."""

import re
from collections.abc import Sequence

# Some BIF readers find these by searching the text, even at the end of a longer word.
_KEYWORD = re.compile(r"(network|variable|probability|property|table|default|type|discrete)$")


class Identifiers(dict[str, str]):
    """Name → identifier. A name that is already a good identifier is kept."""

    def __init__(self, names: Sequence[str]) -> None:
        self._taken: set[str] = set()
        for name in sorted(names, key=lambda name: _cleaned(name) != name):
            self[name] = self.fresh(name)

    def fresh(self, wanted: str) -> str:
        """An identifier like this that differs from all the others, even ignoring case."""
        stem = identifier = _cleaned(wanted)
        number = 1
        while identifier.lower() in self._taken:
            number += 1
            identifier = f"{stem}_{number}"
        self._taken.add(identifier.lower())
        return identifier


def _cleaned(name: str) -> str:
    text = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return _KEYWORD.sub(r"\1_", text if text[:1].isalpha() else "n" + text)
