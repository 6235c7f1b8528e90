"""Unused modes, size limits, and the input warnings and ranking that a run reports."""

import json
import warnings

import pytest
from studies import command

import pimcqr
from pimcqr.io.study_file.yaml_file import dump_yaml
from pimcqr.study import limits

pytestmark = pytest.mark.usefixtures("rough_grid_error")

BOX = {"shape": "rectangle", "x": 0.05, "y": 0.05, "width": 0.04, "height": 0.04}
AMPLIFIER = BOX | {"name": "amp", "distribution": "normal", "mean": 1, "sd": 0.1, "junction_resistance": 5, "limit": 85}
BOARD = {"size": [0.1, 0.1], "grid": [7, 7], "thickness": 0.002, "conductivity": 1e5, "faces": {"h": 20, "ambient": 30}}
STEADY = {"unit": "C", "board": BOARD, "components": [AMPLIFIER], "monte_carlo": {"samples": 1000}}
TRANSIENT = STEADY | {
    "board": BOARD | {"heat_capacity": 2e6},
    "modes": {"standby": {}, "Downlink": {"powers": {"amp": 6}}},
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def build_timeline(*rows):
    return [{"time": time} | ({"mode": mode} if mode else {}) for time, mode in rows]


@pytest.mark.parametrize(
    ("rows", "unused"),
    [
        ([(0, None), (5400, None)], "standby, Downlink"),
        ([(0, "standby"), (5400, None)], "Downlink"),
        ([(0, "standby"), (5400, "Downlink")], "Downlink"),
        ([(0, "standby"), (60, "Downlink"), (60, "standby"), (5400, None)], "Downlink"),
    ],
)
def test_mode_with_no_time_in_the_timeline_is_refused(rows, unused, tmp_path, capsys):
    (tmp_path / "study.yaml").write_text(dump_yaml(TRANSIENT | {"timeline": build_timeline(*rows)}))
    for arguments in ("run . --out run", "check .", "simulate ."):
        assert command(*arguments.split()) == 2
        assert f"spends no time in {unused}, so" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_mode_may_be_unused_with_a_zero_share_or_in_a_substitute_timeline():
    timeline = build_timeline((0, "standby"), (5400, None))
    assert pimcqr.simulate(TRANSIENT, timeline=timeline).hottest[0] == pytest.approx(273.15 + 40, abs=0.05)
    assert pimcqr.check(TRANSIENT, overrides={"timeline": timeline, "modes.Downlink.share": 0}).study.timeline


def test_mode_name_matches_in_any_case(tmp_path):
    (tmp_path / "timeline.csv").write_text("time (s),mode\n0,STANDBY\n100,downlink\n5400,\n")
    for timeline in ("timeline.csv", build_timeline((0, "Standby"), (100, "DOWNLINK"), (5400, None))):
        study = TRANSIENT | {"timeline": timeline}
        assert pimcqr.simulate(study).hottest[0] == pytest.approx(273.15 + 90, abs=0.05)
    assert "In the mode Downlink" in str(solution := pimcqr.solve(study, mode="downLINK"))
    assert solution.peaks[0] == pytest.approx(273.15 + 90, abs=0.05)


@pytest.mark.slow
def test_mode_that_the_timeline_uses_gives_the_closed_form_risk():
    """The peak is N(32, 3) °C + 60 K × N(1, 0.1), which exceeds 85 °C with probability Φ(7/6.71) = 0.85."""
    study = TRANSIENT | {"timeline": build_timeline((0, "standby"), (3780, "downlink"), (5400, None))}
    overrides = {
        "conditions.chassis": {"distribution": "normal", "mean": 32, "sd": 3},
        "board.faces.ambient": "chassis",
    }
    run = pimcqr.run(study, "run", overrides=overrides, until="assess")
    assert run.results["quoted"]["risk"] == pytest.approx(0.85, abs=0.035)


@pytest.mark.parametrize(("section", "max_count"), limits.SECTION_ENTRIES.items())
def test_section_is_accepted_at_its_limit_and_refused_above_it(section, max_count):
    entry = {"share": 1 / max_count} if section == "modes" else {"distribution": "constant", "mean": 1}
    entries = {f"name_{index}": entry for index in range(max_count)}
    with warnings.catch_warnings(action="ignore"):
        assert len(getattr(pimcqr.load_study(STEADY | {section: entries}), section)) == max_count
    with pytest.raises(pimcqr.InputError, match=f"{section}: has {max_count + 1:,} entries, and the limit is"):
        pimcqr.load_study(STEADY | {section: entries | {"extra": entry}})


@pytest.mark.slow
def test_input_warnings_reach_the_results_and_the_report(tmp_path):
    (tmp_path / "parts.csv").write_text(
        "name,shape,x,y,width,height,distribution,mean,limit,side,thermal mass\n"
        "U1,rectangle,0.05,0.05,0.04,0.04,constant,2,85,bottom,0.5\n"
    )
    parameters = {"unused": {"distribution": "constant", "mean": 1}}
    (tmp_path / "study.yaml").write_text(dump_yaml(STEADY | {"components": "parts.csv", "parameters": parameters}))
    with pytest.warns(pimcqr.InputWarning) as caught:
        study = pimcqr.load_study("study.yaml")
    with pytest.warns(pimcqr.InputWarning):
        pimcqr.run(study, "run", overrides={"seed": 1})
    stored = json.loads((tmp_path / "run" / "results.json").read_text("utf-8"))["warnings"]
    assert len(caught) == 3 and {str(item.message).replace(f"{tmp_path}/", "") for item in caught} <= set(stored)
    report = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert all(text in report for text in ("thermal mass", "is one sheet", "nothing uses unused"))


@pytest.mark.slow
@pytest.mark.parametrize(("first_limit", "expected_order"), [(200, "CBDA"), (50, "ACBD")])
def test_ranking_is_by_risk_then_margin_and_only_a_failure_has_a_cause(first_limit, expected_order, capsys, tmp_path):
    component_limits = {"A": first_limit, "B": 110, "C": 90, "D": 150}
    components = [AMPLIFIER | {"name": f"part_{name}", "limit": limit} for name, limit in component_limits.items()]
    components[0] |= {"junction_resistance": 0}
    (tmp_path / "study.yaml").write_text(dump_yaml(STEADY | {"components": components}))
    assert command("run", ".", "--out", "run") == 0
    summary, report = capsys.readouterr().out, (tmp_path / "run" / "report.html").read_text("utf-8")
    assert command("infer", "run") == 0
    tables = (summary, report.partition('id="components"')[2], capsys.readouterr().out)
    for text in (*tables, str(pimcqr.open_run("run"))):
        assert "".join(sorted("ABCD", key=lambda name: text.index(f"part_{name}"))) == expected_order
    has_failures = first_limit == 50
    assert ("comes most from" in summary) == ("No test narrows" in summary) == has_failures
    assert ("comes most from" in report) == ("Where the risk comes from" in report) == has_failures
