"""The analyses asked of `infer`, each kept both as plain values and as tables for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from pimcqr.api.network import Network
from pimcqr.reliability.network import with_a_failure
from pimcqr.reliability.plain import plain
from pimcqr.reliability.ranking import weakest_first
from pimcqr.report import listings as tables
from pimcqr.report.verdict import sort_by_margin
from pimcqr.report.views import Record, Rows


class Analyses:
    def __init__(self, network: Network, given: Mapping[str, str]) -> None:
        self._network, self._given = network, given
        self._answers = network._network.quoted(given)
        self._asked: dict[str, Sequence[tables.Listing]] = {}
        self.results = network.results(given)

    def what_if(self, candidates: Sequence[str] | None) -> None:
        rows = self._network.what_if(candidates, self._given)
        self._add("what_if", rows)
        self.results["warnings"] += rows.warnings

    def diagnose(self) -> None:
        given = with_a_failure(self._given, self._network.system.top)
        self._add("diagnosis", self._network.diagnose(given))
        self.results["diagnosis_given"] = dict(given)
        for warning in self._network.results(given)["warnings"]:
            if not any(warning.endswith(known) for known in self.results["warnings"]):
                self._warn(f"In the diagnosis: {warning}")

    def importance(self) -> None:
        self._add("importance", self._network.importance())

    def cut_sets(self, order: int) -> None:
        self._add("cut_sets", self._network.cut_sets(order))

    def dependence(self) -> None:
        self._add("dependence", self._network.dependence())

    def margins(self, reliability: float) -> None:
        self._add("margins", self._network.margins(reliability))

    def drivers(self, found: Record[Any]) -> None:
        self.results["drivers"], self._asked["drivers"] = found, found._listings()

    def records(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of each table to export."""
        nodes = [{"name": name, **views} for name, views in self.results["nodes"].items()]
        records: dict[str, Any] = {"nodes": nodes} | {key: self.results[key] for key in self._asked}
        if found := records.pop("drivers", None):
            records |= {"drivers": found["inputs"]} | ({"modes": found["modes"]} if found["modes"] else {})
        return records

    def listings(self) -> list[tables.Listing]:
        """The top, then the analyses asked for or, if there are none, every other node."""
        system, condition = self._network.system, tables.condition_of(self._given)
        top = tables.top(self._network._network, self._given, self._network._board_name)
        if self._asked:
            return top + [table for group in self._asked.values() for table in group]
        blocks = weakest_first(self._answers[name] for name in system.blocks if name != system.top)
        components = weakest_first(self._answers[name] for name in sort_by_margin(self._network._network))
        return [
            *top,
            *tables.nodes(f"Probability that each block fails{condition}", blocks),
            *(tables.nodes if condition else tables.components)(
                f"Probability that each component fails{condition}", components
            ),
        ]

    def _add(self, key: str, rows: Rows[Any]) -> None:
        self.results[key], self._asked[key] = plain(rows), rows._listings()

    def _warn(self, warning: str) -> None:
        self.results["warnings"].append(warning)
