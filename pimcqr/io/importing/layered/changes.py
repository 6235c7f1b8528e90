"""Whose value stands, when the user and a revised layout may each have changed what was imported."""

from dataclasses import dataclass, field
from pathlib import Path

from pimcqr.io.study_file.marks import MARK
from pimcqr.listing import listed

GEOMETRY = (
    "shape",
    "x",
    "y",
    "width",
    "height",
    "angle",
    "side",
    "drill",
    "size",
    "outline",
    "copper",
    "corner_radius",
)


@dataclass
class Changes:
    """Those of one file that its user should hear of."""

    path: Path
    replaced: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)

    def takes_new(self, place: str, key: str, old: object, own: object, new: object) -> bool:
        """`old` is what was imported last, and `own` what the file now has. None is no value."""
        if new in (old, own):
            return False
        if own in (old, MARK):
            return True
        if new in (None, MARK):
            return False
        # Both have changed it. A part that stayed behind when its pads moved would heat the wrong copper.
        if key in GEOMETRY and old not in (None, MARK):
            self.replaced.append(place)
            return True
        self.kept.append(f"{place} (now {new})" if isinstance(new, str | float | int) else place)
        return False

    def notes(self) -> list[str]:
        sentences = {
            "you had changed these, but so has the layout, whose values replace yours": self.replaced,
            "your values are kept for these, though the import gives others": self.kept,
            "these are no longer imported, and are removed with what you wrote of them": self.removed,
        }
        return [f"{self.path}: {text}: {listed(places)}. Check them." for text, places in sentences.items() if places]
