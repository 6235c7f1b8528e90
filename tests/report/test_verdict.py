"""The number to quote, its error budget, and the terminal's summary."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from reliability.systems import count

import pimcqr
from pimcqr.cli.summary import print_summary
from pimcqr.reliability.estimates import Answer, Chance, Estimate
from pimcqr.reliability.grid_effect import GridAllowance
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.report.budget_table import budget
from pimcqr.report.page import Counted, Trained, report_files
from pimcqr.report.verdict import about_the_board, board_label, resolved_risk, riskiest, verdict
from pimcqr.report.wording import number, percentage, ratio
from pimcqr.study.system import build_system

RUNS = Path(__file__).parents[1] / "runs"


@pytest.fixture
def card(tmp_path):
    return pimcqr.open_run(shutil.copytree(RUNS / "format_2", tmp_path / "card"))


def answer(point, bounds):
    failure = Chance(point / 2, point, 2 * point, bounds, bounds)
    sure = (1 - bounds[1], 1 - bounds[0])
    working = Chance(1 - 2 * point, 1 - point, 1 - point / 2, sure, sure)
    estimate = Estimate(working, failure)
    return Answer("S", estimate, estimate)


def verdict_on(top, results=None, grid=None):
    system, grid = build_system(None, ["a", "b"], ["a", "b"]), grid or GridAllowance()
    return verdict(SimpleNamespace(system=system, quoted=lambda: {"S": top}, tally=None, grid_allowance=grid), results)


@pytest.mark.parametrize(
    ("top", "ending"),
    [
        (answer(0.002, (0.0018, 0.0022)), "2.00e-3 (about 1 in 500)"),
        (answer(4e-12, (3e-12, 5e-12)), "4.00e-12 (about 1 in 250 billion)"),
        (answer(0.3, (0.29, 0.31)), "0.300 (about 30%)"),
    ],
)
def test_one_number_is_quoted(top, ending):
    found = verdict_on(top)
    assert found.headline.endswith(ending) and found.sentences[0].startswith("Quote this number, with its 95%")


def test_a_rough_number_is_quoted_with_its_range_and_claims_no_small_effects(card):
    top = answer(0.001, (1e-4, 3.6e-3))
    assert "1.00e-4 to 3.60e-3" in verdict_on(top).sentences[0]
    assert budget(card.study, card.results, top.joint).rows[1][2] == "unresolved"


@pytest.mark.parametrize(("point", "unresolved"), [(0, ()), (3e-9, ("lower", "point", "upper"))])
def test_too_few_failures_give_a_bound_and_never_a_number(point, unresolved, card):
    top = answer(point, (0, 0.00184))
    top = replace(top, joint=replace(top.joint, failure=replace(top.joint.failure, unresolved=unresolved)))
    found = verdict_on(top)
    assert found.quote == "below 1.84e-3" and found.figure in ("<1.84e-3", "unresolved") and not found.odds
    assert "Quote this number." not in found.sentences
    assert budget(card.study, card.results, top.joint).rows[0][2] == "unresolved"


def test_the_budget_gives_each_effect_as_a_share_of_the_number_quoted(card):
    top = answer(0.002, (0.0018, 0.0024)).joint
    top = replace(top, failure=replace(top.failure, exact=0.002))
    results = card.results | {
        "grid": card.results["grid"] | {"risk": 0.002, "risk_on_a_fine_grid": 0.003},
        "reduced_model": card.results["reduced_model"] | {"doubtful_samples": 3},
    }
    table = budget(card.study, results, top)
    assert [(row[0], row[2]) for row in table.rows] == [
        ("Sampling", "−10% to +20%"),
        ("Reconstruction", "none"),
        ("Grid", "+50%"),
        ("Reduced model", "−2% to +2%"),
    ]
    assert "`board.grid`" in table.notes[0]
    in_fahrenheit = budget(card.study.model_copy(update={"unit": "F"}), results, top)
    assert "about 2 K too low" in table.rows[2][1] and "about 3.7 °F too low" in in_fahrenheit.rows[2][1]


def test_the_board_as_built_is_set_beside_the_board_as_described(card):
    results = card.results | {"board": "as built", "as_described": card.results["nodes"]}
    assert "as described, without the log, the probability would be 0.0740" in list(about_the_board(results))[1]


@pytest.mark.parametrize(("stored", "risk", "limit"), [("format_1", "1.50e-3", "72.0"), ("format_2", "0.0740", "80.0")])
def test_the_summary_of_a_stored_run_opens_with_the_number_and_fits_a_screen(stored, risk, limit, tmp_path, capsys):
    print_summary(pimcqr.open_run(shutil.copytree(RUNS / stored, tmp_path / "run")), "report")
    text = " ".join((printed := capsys.readouterr().out).split())
    assert len(printed.splitlines()) <= 30
    assert text.startswith(f"Probability that card fails from heat: {risk}")
    assert "for the board as described" in text and "worst case" in text and "What to do next" in text
    assert "limit (°C)" in text and limit in text and not re.search(r"\b3\d\d\.\d", text)


@pytest.mark.slow
def test_the_page_of_a_stored_run_is_in_the_study_s_unit(card):
    with np.load(RUNS / "format_2" / "evaluation" / "example.npz") as stored:
        example = dict(stored)
    study = card.study.model_copy(update={"unit": "F"})
    page, _ = report_files(
        study, card.results, Counted(card.network()._network, None), Trained(example, {"history": []}), {}
    )
    text = " ".join(re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL).split())
    assert "fails from heat 0.0740" in text and "limit (°F)" in text and "230.0" in text  # the fpga's 110 °C
    assert not re.search(r"\d K\b|\(K\)|in K\b|°C", text)


def test_the_headline_says_at_once_what_the_grid_and_the_worst_mode_make_of_it():
    modes = [
        {"name": "idle", "risk": 0.0, "share_of_time": 0.9},
        {"name": "downlink", "risk": 0.26, "share_of_time": 0.1},
    ]
    results = {"model": None, "grid": {"risk": 0.026, "risk_on_a_fine_grid": 0.018}, "drivers": {"modes": modes}}
    found = verdict_on(answer(0.026, (0.025, 0.027)), results)
    assert found.quote == "0.0260 on this grid, and about 0.0180 on a fine one" and "about 0.0180" in found.headline
    assert found.sentences[-1] == "In the worst mode, “downlink”, which takes 10% of the time, it is 0.260."
    results["grid"]["risk_on_a_fine_grid"] = 0.0265
    assert verdict_on(answer(0.026, (0.025, 0.027)), results).quote == "0.0260"


def test_no_enormous_ratio_is_printed_and_no_small_share_is_rounded_away():
    assert [ratio(value) for value in (5.41e12, 921.4, 3e-9)] == ["over 100,000", "921", "under 0.01"]
    assert [percentage(share) for share in (0, 1e-4, 0.3, 0.9999, 1)] == ["0%", "0.01%", "30%", "over 99%", "100%"]


def test_a_correlated_study_s_risk_says_so(card):
    results = {**card.results, "correlated_with": "tvac.csv"}
    assert (board_label(card.results), board_label(results)) == ("as described", "as correlated with tvac.csv")
    assert "tvac.csv" in " ".join(about_the_board(results | {"board": "as built"}))


def test_every_table_of_a_correlated_run_says_so(card):
    stored = Path(card.location, "run.json")
    record = json.loads(stored.read_text())
    record["study"]["correlated_with"] = "tvac.csv"
    stored.write_text(json.dumps(record))
    run = pimcqr.open_run(card.location)
    for shown in (run.network().infer(), run.drivers()):
        assert shown._listings()[0].title.endswith("for the board as correlated with tvac.csv")


def test_components_are_ranked_by_their_true_temperatures_whatever_the_sensors_say():
    true = 325 + 3 * np.random.default_rng(0).normal(size=(4000, 2)) + [1, 0]
    tally = count("AB", true + np.array([-3, 3]), 331, exact=true)
    risks = riskiest(IntervalNetwork.from_counts(build_system({"S": {"series": ["A", "B"]}}, ["A", "B"]), tally))
    assert [(name, resolved_risk(risk)) for name, risk in risks.items()] == list(
        zip("AB", (true >= 331).mean(axis=0), strict=True)
    )


def test_the_bounds_take_in_the_grid_s_error():
    audit = {"drivers": {"failures": 200, "samples": 100_000}, "failures_on_a_fine_grid": 260}
    grid = GridAllowance.of(audit | {"failures_at_twice_the_grid_error": 340})
    assert "1.70e-3 and 3.70e-3" in verdict_on(answer(2e-3, (1.7e-3, 2.3e-3)), grid=grid).sentences[0]
    assert GridAllowance.of(audit) == GridAllowance()


def test_number_does_not_round_a_probability_up_to_one():
    assert [number(value) for value in (0.9994, 0.999631, 0.9999987, 1)] == ["0.999", "0.99963", "0.9999987", "1.00"]
