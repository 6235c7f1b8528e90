"""The system's logic: components grouped into series, parallel and k-of-n blocks under one top."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

from pimcqr.errors import InputError, Problems
from pimcqr.listing import suggestion

if TYPE_CHECKING:
    from pimcqr.study.schema import Study

MAX_DEPTH = 1000
"""The most levels of blocks between the top and a component."""

# A table may give the system's components their probabilities under either set of headings.
WORKING_COLUMNS = ("lower", "point", "upper")
FAILURE_COLUMNS = ("failure_lower", "failure_point", "failure_upper")

_FORMS = "write {series: [...]}, {parallel: [...]} or {at_least: k, of: [...]}"
_KEYS = ("series", "parallel", "at_least", "of")


@dataclass(frozen=True)
class Block:
    """Works if at least `k` of its members work."""

    k: int
    members: tuple[str, ...]

    @property
    def kind(self) -> str:
        """`series`, `parallel`, or such as `2 of 3`."""
        if self.k == len(self.members):
            return "series"
        return "parallel" if self.k == 1 else f"{self.k} of {len(self.members)}"

    @property
    def fatal(self) -> int:
        """How many failed members fail the block."""
        return len(self.members) - self.k + 1


@dataclass(frozen=True)
class System:
    """Components, and blocks ordered so that each comes after its members."""

    components: tuple[str, ...]
    blocks: Mapping[str, Block]
    top: str

    @property
    def nodes(self) -> tuple[str, ...]:
        """Every component, then every block."""
        return (*self.components, *self.blocks)


def system_of(study: Study) -> System:
    return build_system(study.system, [c.name for c in study.components], {c.name for c in study.limited})


def build_system(
    spec: Mapping[str, Any] | None, components: Sequence[str], limited: Collection[str] | None = None
) -> System:
    """Check a study's `system` key, and raise one `InputError` that lists all its problems.

    `limited` names the components that have a limit (all, by default). With no `spec` they are put in series.
    """
    with_limit = set(components if limited is None else limited)
    usable = tuple(name for name in components if name in with_limit)
    problems = Problems(f"system.{name}: two components have this name; rename one" for name in _repeated(components))
    if spec is None:
        if not usable:
            raise InputError("system: no component has a limit, so none can fail; add a `limit` to the components")
        top = "S"
        while top in components:
            top = "System" if top == "S" else top + "_"
        spec = {top: {"series": list(usable)}}
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(f"system: must map each block's name to its members; for each, {_FORMS}")

    blocks = _read_blocks(spec, problems)
    _check_names(blocks, components, with_limit, problems)
    children = {name: [member for member in block.members if member in blocks] for name, block in blocks.items()}
    order = _children_first(children, problems)
    used = {member for members in children.values() for member in members}
    tops = [name for name in blocks if name not in used]
    # A block that could not be read may be the one that uses the seeming tops.
    if all(block.members for block in blocks.values()):
        for name in tops[1:]:
            problems.add(
                f"system.{name}: no block uses it, nor {tops[0]}, so there are {len(tops)} tops; "
                "a system has one, so put them in a common block"
            )
    problems.raise_any()
    return System(usable, {name: blocks[name] for name in order}, tops[0])


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _is_name(value: object) -> bool:
    # YAML reads a bare 12 as an int, which prints back as it was; `no` and 1.10 do not.
    return (isinstance(value, str) and bool(value.strip())) or type(value) is int


def _read_blocks(spec: Mapping[str, Any], problems: Problems) -> dict[str, Block]:
    blocks: dict[str, Block] = {}
    for key, entry in spec.items():
        name = str(key)
        if not _is_name(key):
            problems.add(f"system.{name}: a block's name must be text; put it in quotes")
        if name in blocks:
            problems.add(f"system.{name}: two blocks have this name; rename one")
        blocks[name], found = _read_block(entry)
        problems.add(*(f"system.{name}: {problem}" for problem in found))
    return blocks


def _read_block(entry: Any) -> tuple[Block, list[str]]:
    unread = Block(0, ())
    if not isinstance(entry, Mapping):
        return unread, [f"is not a block; {_FORMS}"]
    if unknown := [str(key) for key in entry if key not in _KEYS]:
        return unread, [f"unknown key `{key}`; {_FORMS}. {suggestion(key, _KEYS)}" for key in unknown]
    if set(entry) not in ({"series"}, {"parallel"}, {"at_least", "of"}):
        return unread, [f"must be exactly one kind of block; {_FORMS}"]
    key = "of" if "of" in entry else next(iter(entry))
    listed = entry[key]
    if listed is None or (isinstance(listed, list | tuple) and not listed):
        return unread, ["the block is empty; list at least one member"]
    if not isinstance(listed, list | tuple):
        return unread, [f"`{key}` must be a list of names, such as [A, B]"]
    if bad := [place for place, member in enumerate(listed, 1) if not _is_name(member)]:
        remedy = "quote it, or, if it is a block, define it under a name of its own"
        return unread, [f"member {place} is not a name; {remedy}" for place in bad]

    members = tuple(map(str, listed))
    problems = [f"{member} is listed more than once; list it once" for member in _repeated(members)]
    k = {"series": len(members), "parallel": 1, "of": entry.get("at_least")}[key]
    if not isinstance(k, int) or isinstance(k, bool) or not 1 <= k <= len(members):
        given = repr(k) if isinstance(k, int | float | str) else "not a number"
        problems.append(f"`at_least` is {given}, but must be a whole number from 1 to {len(members)}, its members")
        k = 0
    return Block(k, members), problems


def _check_names(blocks: Mapping[str, Block], components: Sequence[str], limited: set[str], problems: Problems) -> None:
    known = set(components)
    for name, block in blocks.items():
        if name in known:
            problems.add(f"system.{name}: a component has the same name; rename the block")
        for member in (member for member in block.members if member not in blocks):
            if member not in known:
                hint = "" if problems.is_full else suggestion(member, [*components, *blocks])
                problems.add(f"system.{name}: {member} is neither a component nor a block. {hint}")
            elif member not in limited:
                problems.add(
                    f"system.{name}: component {member} has no limit, so it cannot fail; give it one or leave it out"
                )


def _children_first(children: Mapping[str, list[str]], problems: Problems) -> list[str]:
    remaining = {name: list(members) for name, members in children.items()}
    while True:
        try:
            order = list(TopologicalSorter(remaining).static_order())
            break
        except CycleError as error:
            cycle = error.args[1][::-1]
            problems.add(f"system.{cycle[0]}: contains itself, by the cycle {' → '.join(cycle)}; break the cycle")
            for name in cycle:
                remaining[name] = []  # so that the next pass finds a separate cycle
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = 1 + max((depth[member] for member in remaining[name]), default=0)
    deepest = max(depth, key=depth.__getitem__)
    if depth[deepest] > MAX_DEPTH:
        problems.add(
            f"system.{deepest}: blocks are nested {depth[deepest]:,} deep, and the limit is {MAX_DEPTH:,}; "
            "merge nested blocks of the same kind"
        )
    rank = {name: place for place, name in enumerate(children)}
    return sorted(order, key=lambda name: (depth[name], rank[name]))
