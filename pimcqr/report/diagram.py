"""The block diagram, as nested boxes for the page to lay out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pimcqr.reliability.estimates import Answer
from pimcqr.study.system import System

_DEEPEST = 8
_MOST_BOXES = 1000


@dataclass
class Box:
    answer: Answer
    kind: str | None  # None for a component
    members: list["Box"] = field(default_factory=list)
    folded: bool = False  # its members are drawn elsewhere, or there is no room for them


def block_diagram(system: System, answers: Mapping[str, Answer]) -> Box:
    """Opens blocks level by level, so that what is cut from a large system is its finest detail."""
    top = Box(answers[system.top], system.blocks[system.top].kind)
    queue, opened = [(top, 0)], set()
    for box, depth in queue:
        if (block := system.blocks.get(box.answer.name)) is None:
            continue
        box.folded = box.answer.name in opened or depth >= _DEEPEST or len(queue) + len(block.members) > _MOST_BOXES
        if not box.folded:
            opened.add(box.answer.name)
            kinds = [system.blocks[name].kind if name in system.blocks else None for name in block.members]
            box.members = [Box(answers[name], kind) for name, kind in zip(block.members, kinds, strict=True)]
            queue += [(member, depth + 1) for member in box.members]
    return top
