"""The tables and the chart of each of the network's analyses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pimcqr import units
from pimcqr.listing import listed
from pimcqr.reliability.estimates import Answer
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.reliability.ranking import weakest_first
from pimcqr.report import listings
from pimcqr.report.cautions import FEW_MATCHES
from pimcqr.report.listings import condition_of
from pimcqr.report.verdict import sort_by_margin
from pimcqr.report.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Warnings = Callable[[], Sequence[str]]

_MOST_DRAWN = 25
_FAILURE = "probability of failure"


def nodes(network: IntervalNetwork, given: Mapping[str, str] | None, board: str | None, warnings: Warnings) -> View:
    """The records have every figure. The tables and the chart show the quoted one."""

    def top_first() -> list[Answer]:
        answers = network.quoted(given)
        top = answers.pop(network.system.top)
        names = dict.fromkeys([*sort_by_margin(network), *answers])
        return [top, *weakest_first(answers[name] for name in names)]

    title = f"Probability that each other node fails{condition_of(given)}"
    return View(
        "of each node",
        lambda _: [*listings.top(network, given, board), *listings.nodes(title, top_first()[1:])],
        lambda _: _intervals(top_first()),
        lambda answers: [{"name": name, **answer.as_dict()} for name, answer in answers.items()],
        lambda _: warnings(),
    )


def results(answers: Callable[[], Any]) -> View:
    """For a dictionary in the form of results.json. `answers` gives the same nodes from `infer`."""
    return View(
        "of results",
        lambda found: answers()._listings() if found["top"] else [],
        lambda _: answers().plot(),
        lambda found: [{"name": name, **views} for name, views in found["nodes"].items()],
        lambda found: found["warnings"],
    )


def diagnosis(given: Mapping[str, str], warnings: Warnings) -> View:
    title = f"Probability that each component failed{condition_of(given)}"
    return View("of a diagnosis", lambda rows: listings.nodes(title, rows), _intervals, warnings=lambda _: warnings())


def what_if(top: str, given: Mapping[str, str] | None) -> View:
    title = f"Probability that {top} fails after each failure{condition_of(given)}"
    return View(
        "of what-if",
        lambda rows: listings.what_if(title, rows),
        lambda rows: _failures(rows, title),
        warnings=_few_matches,
    )


def importance() -> View:
    label = "Fussell-Vesely importance"
    return View(
        "of importance",
        listings.importance,
        lambda rows: _both(
            rows, label, lambda m: None if "fussell_vesely" in m.unresolved else m.fussell_vesely, False
        ),
    )


def cut_sets(order: int) -> View:
    return View("of cut sets", lambda rows: listings.cut_sets(order, rows), _failures)


def dependence(answers: dict[str, Answer]) -> View:
    return View(
        "of dependence",
        lambda rows: listings.dependence(rows, answers),
        lambda rows: _both(rows, _FAILURE, lambda chance: chance, True),
    )


def margins(unit: str, is_weighted: bool) -> View:
    def chart(rows: Sequence[Any]) -> Figure:
        label = f"margin at a reliability of {rows[0].reliability} ({units.DIFFERENCE_SYMBOLS[unit]})"
        values = [row.margin and units.difference_from_kelvin(row.margin, unit) for row in rows]
        return _chart(rows, {"margin": values}, label, False)

    return View("of margins", lambda rows: listings.margins(rows, unit, is_weighted), chart)


def drivers(top: str, correlated_with: str | None) -> View:
    def chart(found: Mapping[str, Any]) -> Figure:
        from pimcqr.report.charts import drivers_chart

        return drivers_chart(found)

    return View(
        "of drivers", lambda found: listings.drivers(top, found, correlated_with), chart, lambda found: found["inputs"]
    )


def _few_matches(rows: Sequence[Any]) -> list[str]:
    few = [row.name for row in rows if row.joint and (row.joint.samples or 0) < FEW_MATCHES]
    rough = f"Fewer than {FEW_MATCHES} samples match the failure of {listed(few)}, so the joint rank is rough."
    return [rough] if few else []


def _intervals(answers: Sequence[Answer]) -> Figure:
    from pimcqr.report.charts import interval_chart

    return interval_chart(answers[:_MOST_DRAWN])


def _failures(rows: Sequence[Any], label: str = _FAILURE) -> Figure:
    return _both(
        rows, label, lambda estimate: None if "point" in estimate.failure.unresolved else estimate.failure.point, True
    )


def _both(rows: Sequence[Any], label: str, figure_of: Callable[[Any], float | None], log: bool) -> Figure:
    ways = {way: [getattr(row, way) for row in rows] for way in ("independent", "joint")}
    series = {way: [None if each is None else figure_of(each) for each in found] for way, found in ways.items()}
    return _chart(rows, series, label, log)


def _chart(rows: Iterable[Any], series: Mapping[str, Sequence[float | None]], label: str, log: bool) -> Figure:
    from pimcqr.report.ranking_chart import ranking_chart

    names = [row.name if hasattr(row, "name") else ", ".join(row.members) for row in rows]
    return ranking_chart(names[:_MOST_DRAWN], {k: v[:_MOST_DRAWN] for k, v in series.items()}, label, log)
