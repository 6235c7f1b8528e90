"""What is refused and what is doubted in a study with named quantities, modes and correlations."""

import pytest

from pimcqr import InputError, InputWarning, load_study
from pimcqr.study.bundled import EXAMPLES

NORMAL = {"distribution": "normal", "mean": 0.8, "sd": 0.3}
TRIANGLE = [{"between": ["fpga", name], "coefficient": 0.9} for name in ("cpu", "clock")]
TABLE = (EXAMPLES / "card" / "components.csv").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"board.sinks.0.conductance": "lock_lft"}, r"sinks.0.conductance: `lock_lft`.*Did you mean `lock_left`"),
        ({"board.mounts.1.conductance": "chassis"}, r"mounts.1.conductance: uses `chassis` as a conductance, but"),
        ({"board.sinks.0.conductance": -1}, r"sinks.0.conductance: should be greater than or equal to 0"),
        ({"board.radiation.emissivity": 1.2}, "emissivity: should be less than or equal to 1"),
        ({"modes.standby.share": 0.4}, "modes: the shares sum to 0.9"),
        ({"modes.standby.powers.fgpa": 1}, r"modes.standby.powers.fgpa: .*Did you mean `fpga`"),
        ({"modes.standby.shar": 1}, r"modes.standby.shar: .*Did you mean `share`"),
        ({"correlations": TRIANGLE}, "no distribution has these coefficients among fpga, cpu, clock"),
        ({"correlations": [*TRIANGLE[:1], TRIANGLE[0] | {"coefficient": 0}]}, "have 0.9 in correlations.0"),
        ({"correlations.0.between": ["fpga", "k_board"]}, "mixes parameters"),
        ({"correlations.0.between": ["fpga", "chasis"]}, "Did you mean `chassis`"),
        ({"parameters.lock_left": NORMAL}, r"parameters.lock_left: .* down to 0 or below. Add `truncate_low`"),
        ({"parameters.k_board": NORMAL | {"truncate_low": 0}}, r"parameters.k_board: .* down to 0"),
        ({"parameters.emissivity": NORMAL | {"truncate_low": 0}}, r"above 1. Add `truncate_high: 1`"),
        ({"parameters.emissivity.high": 1.1}, "above 1. Lower its greatest value"),
        ({"parameters.emissivity.truncate_high": 0.8}, "uniform distribution does not use truncate_high"),
        (
            {"parameters.standoff.truncate_high": -1},
            "parameters.standoff: truncate_low and truncate_high leave nothing",
        ),
        ({"parameters.standoff.sd": "x"}, "parameters.standoff.sd: should be a valid number"),
        ({"parameters.fpga": NORMAL}, "parameters.fpga: is also the name of a component"),
        ({"unit": "K"}, "conditions.chassis: .* the key `unit`"),
        ({"conditions.chassis.low": -300}, "down to -273.15"),
        ({"board.sinks": [], "board.mounts": [], "board.radiation.emissivity": 0}, "no way to leave"),
        ({"board.thickness": None}, "(?s)conductance: needs `board.thickness`.*radiation: needs.*junction_resistance"),
        ({"board.mounts.0.x": 116}, "board.mounts.0: is wholly off"),
    ],
)
def test_a_refusal_names_the_key_and_the_remedy(overrides, message):
    with pytest.raises(InputError, match=message):
        load_study("card", overrides)


def test_what_is_allowed_but_odd_gets_a_warning(tmp_path, recwarn):
    for name in ("card", "small", "satellite", "board19"):
        load_study(name)
    assert not recwarn
    with pytest.warns(InputWarning, match="parameters: nothing uses standoff"):
        load_study("card", {"board.mounts": []})
    with pytest.warns(InputWarning, match="modes.standby.powers: the power of cpu is negative"):
        load_study("card", {"modes.standby.powers.cpu": -1})
    with pytest.warns(InputWarning, match="hardly radiates. If they are in °C, add `unit: C`"):
        load_study("card", {"unit": "K", "conditions.chassis.low": 10})
    with pytest.warns(InputWarning, match=r"sinks.0.temperature is 26.85 and the limit of C\d+ is 33.*the key `unit`"):
        load_study("satellite", {"board.sinks.0.temperature": 26.85})
    for old, new, message in [("0.15,0.015", "0.15,0.1", "power of clock is negative"), ("junction_", "", "rename it")]:
        (tmp_path / "parts.csv").write_text(TABLE.replace(old, new))
        with pytest.warns(InputWarning, match=message):
            load_study("card", {"components": tmp_path / "parts.csv"})


def test_a_table_may_name_a_resistance_and_give_its_unit(tmp_path):
    (tmp_path / "parts.csv").write_text(TABLE.replace("1.5,110", "theta,110").replace("resistance", "resistance (K/W)"))
    study = load_study("card", {"components": tmp_path / "parts.csv", "parameters.theta": NORMAL | {"truncate_low": 0}})
    assert [part.junction_resistance for part in study.components[:2]] == ["theta", 5]
