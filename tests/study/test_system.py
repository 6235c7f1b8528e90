import pytest

from pimcqr.errors import InputError
from pimcqr.study.system import MAX_DEPTH, Block, build_system

NAMES = ["A", "B", "C"]


def test_blocks_come_after_their_members():
    system = build_system({"S": {"series": ["V", "A"]}, "V": {"at_least": 2, "of": NAMES}}, NAMES)
    assert list(system.blocks.items()) == [("V", Block(2, ("A", "B", "C"))), ("S", Block(2, ("V", "A")))]
    assert (system.top, system.components) == ("S", ("A", "B", "C"))


def test_the_default_is_the_limited_components_in_series():
    assert build_system(None, NAMES, {"C", "A"}).blocks == {"S": Block(2, ("A", "C"))}
    assert build_system(None, ["S", "A"]).top == "System"


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"X": {"series": ["Y"]}, "Y": {"series": ["A", "X"]}}, "system.X: .*X → Y → X"),
        ({"X": {"series": ["X"]}}, "system.X: contains itself"),
        ({"X": {"series": ["a"]}}, r"system.X: a is neither.*Did you mean `A`\?"),
        ({"X": {"series": ["A", "A"]}}, "system.X: A is listed more than once"),
        ({"A": {"series": ["B"]}}, "system.A: a component has the same name"),
        ({"X": {"series": ["A"]}, "Y": {"series": ["B"]}}, "system.Y: .*X.*2 tops"),
        ({"X": {"parallel": []}}, "system.X: the block is empty"),
        ({"X": {"at_least": 3, "of": ["A", "B"]}}, "system.X: `at_least` is 3"),
        ({"X": {"at_least": 0, "of": ["A", "B"]}}, "system.X: `at_least` is 0"),
        ({"X": {"at_least": 1.5, "of": ["A", "B"]}}, "system.X: `at_least` is 1.5"),
        ({"X": {"at_least": True, "of": ["A", "B"]}}, "system.X: `at_least` is True"),
        ({"X": {"series": ["A"], "parallel": ["B"]}}, "system.X: must be exactly one kind"),
        ({"X": {"paralel": ["A"]}}, "system.X: .*Did you mean `parallel`"),
        ({"X": {"series": "A"}}, "system.X: `series` must be a list"),
        ({"X": {"series": [{"parallel": ["A"]}]}}, "system.X: member 1 is not a name"),
        ({"X": ["A"]}, "system.X: is not a block"),
        ({"X": {"series": ["C"]}}, "system.X: component C has no limit"),
    ],
)
def test_each_fault_names_its_node(spec, message):
    with pytest.raises(InputError, match=message):
        build_system(spec, NAMES, {"A", "B"})


def test_all_problems_are_listed_at_once():
    with pytest.raises(InputError) as caught:
        build_system({"X": {"series": ["Y", "Q"]}, "Y": {"at_least": 9, "of": ["A", "A"]}}, NAMES)
    places = sorted(line.strip().split(":")[0] for line in str(caught.value).splitlines())
    assert places == ["3 problems", "system.X", "system.Y", "system.Y"]


def test_nesting_has_a_limit():
    spec = {f"N{i}": {"series": [f"N{i + 1}" if i < MAX_DEPTH else "A"]} for i in range(MAX_DEPTH + 1)}
    with pytest.raises(InputError, match=r"system\.N0: .*the limit is 1,000"):
        build_system(spec, NAMES)
