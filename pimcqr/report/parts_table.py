"""What a design review checks of each component: its nominal and worst-case peak, limit, margin and risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pimcqr import units
from pimcqr.physics.resolution import NOTABLE_ERROR
from pimcqr.reliability.estimates import Estimate
from pimcqr.reliability.margins import Margin
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.report.listings import Listing
from pimcqr.report.verdict import board_of, get_worst_case_reliability, riskiest
from pimcqr.report.wording import failure_point
from pimcqr.study import Study


@dataclass(frozen=True)
class PartsTable:
    """The riskiest component comes first. Temperatures are in the study's unit."""

    reliability: float  # the share of the samples that stay within the worst case
    headings: list[str]
    temperatures: dict[str, list[float | None]]
    risks: dict[str, Estimate]
    fine_grid: dict[str, float]  # what that would add to each peak, or nothing if it is slight for all
    fine_heading: str

    @classmethod
    def of(cls, study: Study, network: IntervalNetwork, results: Mapping[str, Any]) -> "PartsTable":
        reliability = get_worst_case_reliability(network)
        margins, risks = {margin.name: margin for margin in network.margins(reliability)}, riskiest(network)
        nominal = results.get("nominal_peaks", {}) if board_of(results) == "as described" else {}
        cells = {name: _cells(study, margins[name], nominal.get(name)) for name in risks}
        headings = list(next(iter(cells.values())))
        temperatures = {name: list(row.values()) for name, row in cells.items()}
        fine_heading = f"a fine grid adds ({units.DIFFERENCE_SYMBOLS[study.unit]})"
        return cls(reliability, headings, temperatures, risks, _on_a_fine_grid(study, results), fine_heading)

    def listing(self, most: int) -> Listing:
        header, rows = ["", *self.headings, "risk"], []
        for name, risk in list(self.risks.items())[:most]:
            rows.append([name, *map(shown, self.temperatures[name]), failure_point(risk)])
            if self.fine_grid:
                rows[-1].append(shown(self.fine_grid[name]))
        title = f"Components most likely to fail. {100 * self.reliability:g}% of the samples stay within the worst case"
        return Listing(title, [*header, self.fine_heading] if self.fine_grid else header, rows)


def _on_a_fine_grid(study: Study, results: Mapping[str, Any]) -> dict[str, float]:
    errors = results.get("grid", {}).get("errors")
    if not errors or board_of(results) != "as described":
        return {}
    if all(abs(errors[part.name]) <= NOTABLE_ERROR for part in study.limited):
        return {}
    return {name: units.difference_from_kelvin(-error, study.unit) for name, error in errors.items()}


def shown(temperature: float | None) -> str:
    if temperature is None:
        return "–"
    return f"{temperature:.1f}" if abs(temperature) >= 1 else f"{temperature:.2f}"


def _cells(study: Study, margin: Margin, nominal: float | None) -> dict[str, float | None]:
    """By heading. Where a run has no nominal peak, as for a log's rows, the median stands in."""
    kelvin: dict[str, float | None] = {"median": margin.median.point} if nominal is None else {"nominal": nominal}
    kelvin |= {"worst case": margin.needed.upper if margin.needed else None, "limit": margin.limit}
    if study.has_cold_limits:
        kelvin |= {"cold case": margin.cold_needed.lower if margin.cold_needed else None}
        kelvin |= {"cold limit": margin.cold_limit}
    unit = study.unit
    cells = {
        f"{name} ({units.SYMBOLS[unit]})": None if value is None else units.from_kelvin(value, unit)
        for name, value in kelvin.items()
    }
    room = None if margin.margin is None else units.difference_from_kelvin(margin.margin, unit)
    return cells | {f"margin ({units.DIFFERENCE_SYMBOLS[unit]})": room}
