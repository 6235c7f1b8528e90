"""A stored run whose results an earlier release understated says so when it is opened."""

import warnings
from pathlib import Path

import pytest

import pimcqr

RUNS = Path(__file__).parents[1] / "runs"


@pytest.mark.parametrize(("name", "reason"), [("format_3", "cold limits"), ("format_3_layers", "all the copper")])
def test_open_run_warns_of_an_understated_risk(name, reason):
    with pytest.warns(pimcqr.InputWarning, match=f"an earlier release .*{reason}.* its study again"):
        pimcqr.open_run(RUNS / name)


@pytest.mark.parametrize("name", ["format_1", "format_2", "format_4_layers"])
def test_open_run_is_silent_for_unaffected_runs(name):
    with warnings.catch_warnings(action="error"):
        pimcqr.open_run(RUNS / name)
