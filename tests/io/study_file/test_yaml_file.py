import pytest
import yaml

from pimcqr import InputError
from pimcqr.io.study_file.yaml_file import dump_yaml, parse_yaml


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("board:\n\tthickness: 1\n", "line 2: has a tab"),
        ("board:\n  size: [1, 2]\n\tthickness: 1\n", "line 3: has a tab"),
        ("board:\n\xa0\xa0thickness: 1\n", "line 2: has a no-break space"),
        ("board:\n  size: [1, 2]\n \xa0thickness: 1\n", "line 3: has a no-break space"),
        ("seed:\xa01\nunit: C\n", "line 1: has a no-break space"),
        ("size: [1,\xa02]\n", "line 1: has a no-break space"),
        ("sinks:\n  -\xa0{temperature: 20}\n", "line 2: has a no-break space"),
        ("```yaml\nseed: 1\n```\n", "line 1: is not valid YAML.* at '```yaml'"),
        ("a: &a [*a]\n", "nests deeper"),
        ("modes:\n" + "".join(f"  m{index}: {{}}\n" for index in range(1001)), "`modes` has more than 1,000 entries"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_invalid_yaml_error_names_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "study.yaml")


def test_valid_tabs_and_no_break_spaces_are_accepted():
    assert parse_yaml("name: Card\xa0B\t# note\nseed:\t1\n", "study.yaml") == {"name": "Card\xa0B", "seed": 1}


def test_colon_in_flow_scalar_is_accepted():
    assert parse_yaml("{channel: CH:1, copper: C:/top.png}", "study.yaml") == {
        "channel": "CH:1",
        "copper": "C:/top.png",
    }


def test_only_decimal_numbers_are_converted():
    document = parse_yaml("1: [1e5, .5e3, 1_000, true, NO, on, 010, 0x1F, 1:30, 2026-03-09, .inf, =]", "study.yaml")
    assert document == {"1": [1e5, 500, 1000, True, "NO", "on", "010", "0x1F", "1:30", "2026-03-09", ".inf", "="]}


def test_dump_round_trips_in_yaml_1_1_and_1_2():
    document = {"z": [1e-5, 1e22, 2.0, None], "y": ["NO", "on", "010", "1e5", "1:30", "2026-03-09", "Kühler", ""]}
    text = dump_yaml(document)
    assert parse_yaml(text, "study.yaml") == yaml.safe_load(text) == document
    assert text.startswith("z: [1.0e-05")
