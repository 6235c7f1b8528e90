import pytest

from pimcqr import progress
from pimcqr.progress import Progress, duration


def said(monkeypatch, capsys, stage, total, counts):
    """What a stage prints when its count is each of these at these times."""
    now = 0.0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    with Progress().stage(stage, total, "images") as advance:
        for now, done in counts:  # noqa: B007
            advance(done)
    return capsys.readouterr().err


def test_the_estimate_leaves_out_the_start_up_and_the_work_of_an_earlier_run(monkeypatch, capsys):
    text = said(monkeypatch, capsys, "assess", 2140, [(0, 0), (0.1, 900), (0.2, 900), (4, 940), (24, 1140)])
    assert text.count("will take") == 1 and "the other 1,200 images will take about 1.9 minutes" in text
    assert "1,140/2,140 images, 24 s, about 1.7 minutes left" in text and "warning" not in text


def test_above_an_hour_the_faster_choices_are_named_once(monkeypatch, capsys):
    text = said(monkeypatch, capsys, "assess", 10_000, [(0, 0), (20, 10), (30, 20), (40, 30)])
    assert "about 2.8 hours" in text and text.count("warning") == 1 and "monte_carlo.samples" in text


def test_work_that_finishes_in_a_burst_is_not_taken_for_the_pace(monkeypatch, capsys):
    text = said(monkeypatch, capsys, "tune", 100, [(0, 0), (270, 1), (275, 2), (540, 3)])
    assert text.count("will take about") == 1 and "the other 97 images will take about 3.6 hours" in text


def test_a_short_stage_gets_no_estimate(monkeypatch, capsys):
    assert "will take" not in said(monkeypatch, capsys, "fit", 100, [(0, 0), (1, 10), (5, 50), (10, 100)])


@pytest.mark.parametrize(("seconds", "text"), [(42.4, "42 seconds"), (754, "13 minutes"), (2e6, "23 days")])
def test_a_duration_has_two_digits(seconds, text):
    assert duration(seconds) == text
