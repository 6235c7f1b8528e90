"""The one number to quote, and the words that must go with it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pimcqr.listing import listed
from pimcqr.reliability.estimates import Answer, Estimate
from pimcqr.reliability.grid_effect import WANTED_CHANGE
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.report.wording import (
    board_name,
    failure_point,
    number,
    percentage,
    through_the_sensors,
)
from pimcqr.study.system import System

BOARDS = {
    "as described": "The board and its powers are what the study says, and vary over the ranges that it gives.",
    "as built": "The board and its powers are what the training log shows, taking that log as typical of service.",
    "as measured": "Only the logged steady states are counted, so it says nothing of conditions that the log lacks.",
}
_WORST_CASE_LEVELS = ((0.999, 3000), (0.99, 300), (0.9, 0))  # (reliability, minimum sample count)
_NOTABLE_SHARE = 0.05
_LONGEST_ODDS = 0.2  # above which a percentage is easier to read
_MULTIPLES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (1, ""))


@dataclass(frozen=True)
class Verdict:
    subject: str
    figure: str
    odds: str  # the figure in everyday words, or nothing if it is only a bound
    sentences: list[str]
    bound: str = ""  # in the place of a figure that is unresolved
    on_a_fine_grid: str = ""  # what must be said in the same breath, if the grid's error changes the figure

    @property
    def quote(self) -> str:
        return f"{self.bound or self.figure} {self.on_a_fine_grid}".rstrip()

    @property
    def headline(self) -> str:
        odds = f" ({self.odds})" if self.odds else ""
        return f"{self.subject}: {self.figure}{odds} {self.on_a_fine_grid}".rstrip()


def top_estimate(network: IntervalNetwork) -> Estimate:
    return preferred(network.quoted()[network.system.top])


def preferred(answer: Answer) -> Estimate:
    return answer.joint or answer.independent


def resolved_risk(estimate: Estimate) -> float | None:
    """The probability of failure, unless too few samples fail to give one."""
    return None if "point" in estimate.failure.unresolved else estimate.failure.point or None


def is_rough(estimate: Estimate) -> bool:
    """Whether the sampling error leaves room for twice the probability."""
    bounds = estimate.failure.point_confidence
    return bounds is not None and bounds[1] > 2 * (estimate.failure.point or 0)


def riskiest(network: IntervalNetwork) -> dict[str, Estimate]:
    """Return each component's estimate, by decreasing risk and then by increasing margin. An unresolved risk is 0."""
    answers = network.quoted()
    estimates = {name: preferred(answers[name]) for name in sort_by_margin(network)}
    return dict(sorted(estimates.items(), key=lambda item: -(resolved_risk(item[1]) or 0)))


def get_worst_case_reliability(network: IntervalNetwork) -> float:
    """Return the fraction of the samples that stay within a component's worst case."""
    return next(level for level, min_samples in _WORST_CASE_LEVELS if (network.samples or 0) >= min_samples)


def sort_by_margin(network: IntervalNetwork) -> list[str]:
    """Return the components' names by increasing worst-case margin, or in declared order if there are no samples."""
    if network.tally is None:
        return list(network.system.components)
    return [margin.name for margin in network.margins(get_worst_case_reliability(network))]


def verdict(network: IntervalNetwork, results: Mapping[str, Any] | None = None, period: float | None = None) -> Verdict:
    """With a run's `results`, it also says what the grid and the worst mode make of the figure.

    The samples are cycles if those have a `period` in s, or if one is given.
    """
    period = results.get("period") if results else period
    top, estimate = network.system.top, top_estimate(network)
    risk, bounds = resolved_risk(estimate), estimate.failure.point_confidence
    bounds = bounds and network.grid_allowance.widened(*bounds)
    fine = _on_a_fine_grid(results) if results else ""
    advice, bound = "Quote this number.", ""
    if risk is None and bounds:
        bound = f"below {number(bounds[1])}"
        advice = f"Too few samples fail to give a number. Quote it as {bound}, with 95% confidence."
    elif bounds and fine:
        advice = (
            f"Quote both, and design to the larger. The 95% bounds are {number(bounds[0])} and {number(bounds[1])}."
        )
    elif bounds and is_rough(estimate):
        advice = (
            f"Few samples fail, so quote this number with its 95% range, {number(bounds[0])} to {number(bounds[1])}."
        )
    elif bounds:
        advice = f"Quote this number, with its 95% bounds of {number(bounds[0])} and {number(bounds[1])}."
    sample = f"in one cycle of {period:,g} s" if period else "in any one steady state"
    meaning = f"{_meaning(network.system)} {sample}."
    sentences = [advice, meaning, *(_worst_mode(results) if results else [])]
    subject = f"Probability that {top} fails from {_cause(network)}{' in one cycle' if period else ''}"
    return Verdict(subject, failure_point(estimate), _odds(risk) if risk else "", sentences, bound, fine)


def _meaning(system: System) -> str:
    top = system.blocks[system.top]
    if top.fatal == 1 and set(top.members) == set(system.components):
        return f"{system.top} is the whole system, and this is the chance that any component reaches its limit"
    return "It is the chance that too many components reach their limits"


def over_a_mission(results: Mapping[str, Any]) -> Iterator[str]:
    """A cycle's risk p varies from board to board, so by Jensen's inequality 1 − (1 − p)ᴺ is only an upper bound."""
    if "period" not in results or not results["quoted"]:
        return
    yield (
        "A mission is not a fresh draw for every cycle, since a board keeps its parameters while its conditions and "
        "powers change. If those never changed, the first cycle would decide, and the mission's risk would be this "
        "figure."
    )
    text = "If they are drawn afresh N times, as seasons change, it lies between this figure p and 1 − (1 − p)ᴺ"
    own = results["quoted"]["risk"]
    if own:
        risk = max(own, results.get("grid", {}).get("risk_on_a_fine_grid", 0))
        most = -math.expm1(10 * math.log1p(-min(risk, 1 - 1e-12)))
        text += f": for 10 draws{' on a fine grid' if risk > own else ''}, between {number(risk)} and {number(most)}"
    yield f"{text}. The more of the risk comes from parameters, the nearer it stays to p."


def _cause(network: IntervalNetwork) -> str:
    if network.tally is None:
        return "heat"
    hot, cold = zip(*map(network.tally.limits_of, range(len(network.tally.names))), strict=True)
    return " or ".join(name for name, limits in (("heat", hot), ("cold", cold)) if set(limits) != {None})


def _on_a_fine_grid(results: Mapping[str, Any]) -> str:
    grid = results.get("grid") or {}
    if "risk" not in grid or abs(grid["risk_on_a_fine_grid"] - grid["risk"]) <= WANTED_CHANGE * grid["risk"]:
        return ""
    fine = f"about {number(grid['risk_on_a_fine_grid'])}" if grid["risk_on_a_fine_grid"] else "too small to count"
    if board_of(results) == "as described":
        return f"on this grid, and {fine} on a fine one"
    return f"on this grid, and a fine one takes the board as described from {number(grid['risk'])} to {fine}"


def _worst_mode(results: Mapping[str, Any]) -> Iterator[str]:
    modes = results.get("drivers", {}).get("modes", [])
    worst = max(modes, key=lambda mode: mode["risk"] or 0, default=None)
    if len(modes) > 1 and worst and worst["risk"]:
        where = "" if board_of(results) == "as described" else " for the board as described"
        yield (
            f"In the worst mode, “{worst['name']}”, which takes {percentage(worst['share_of_time'])} of the time, it "
            f"is {number(worst['risk'])}{where}."
        )


def without_limits(results: Mapping[str, Any], error: str) -> Verdict:
    """`error` is the reconstruction's root-mean-square error, with its unit."""
    where = "of the reconstructed field" if results["accuracy"] else "in predicting a sensor hidden from the model"
    why = "No component has a limit, so there is no probability of failure. Give components a `limit` to get one."
    return Verdict(f"Root-mean-square error {where}", error, "", [why])


def board_of(results: Mapping[str, Any]) -> str:
    is_built = results["model"] and results["model"]["trained_on"] == "measurements"
    return results.get("board") or ("as built" if is_built else "as described")


def board_label(results: Mapping[str, Any]) -> str:
    return board_name(board_of(results), results.get("correlated_with"))


def about_the_board(results: Mapping[str, Any]) -> Iterator[str]:
    yield BOARDS[board_of(results)]
    if results.get("correlated_with"):
        yield f"The study's parameters are what the test in {results['correlated_with']} leaves possible."
    yield from without_the_log(results)


def without_the_log(results: Mapping[str, Any]) -> Iterator[str]:
    if described := results.get("as_described"):
        failure = described[results["top"]]["joint"]["failure"]
        risk = number(failure["exact"]) if failure["exact"] else f"below {number(failure['confidence'][1])}"
        yield f"For the board as described, without the log, the probability would be {risk}."


def get_observed_drivers(results: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Return the run's `drivers`, or None if no sample failed, since the risk then has no cause to name."""
    drivers = results.get("drivers")
    return drivers if drivers and drivers["failures"] else None


def leading_drivers(results: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    drivers = get_observed_drivers(results)
    # If every sample fails, the inputs at failure differ from their means only by sampling noise.
    inputs = drivers["inputs"] if drivers and drivers["failures"] < drivers["samples"] else []
    return [driver for driver in inputs[:3] if driver["share"] >= _NOTABLE_SHARE]


def causes(results: Mapping[str, Any]) -> Iterator[str]:
    if leading := leading_drivers(results):
        where = "" if board_of(results) == "as described" else " of the board as described"
        shares = listed(f"{driver_name(driver)} ({percentage(driver['share'])})" for driver in leading)
        yield f"The risk{where} comes most from {shares}."
    for mode in results["drivers"]["modes"][:1] if results.get("drivers") else ():
        if mode["share_of_failures"]:
            yield f"The mode “{mode['name']}” has {percentage(mode['share_of_failures'])} of the failures."


def driver_name(driver: Mapping[str, Any]) -> str:
    if driver["kind"] == "mode":
        name = f"the mode “{driver['name']}”"
    else:
        sense = "high" if driver["mean_at_failure"] > driver["mean"] else "low"
        name = f"{sense} power in {driver['name']}" if driver["kind"] == "power" else f"{sense} {driver['name']}"
    return f"{name}, by cold" if driver.get("limit") == "cold" else name


def by_the_sensors(network: IntervalNetwork) -> Iterator[str]:
    """The paper's interval."""
    seen = network.infer()[network.system.top].joint
    if seen and (resolved_risk(seen) or resolved_risk(top_estimate(network))):
        yield through_the_sensors(seen)


def _odds(risk: float) -> str:
    if risk > _LONGEST_ODDS:
        return f"about {risk:.0%}" if risk < 0.99 else "all but certain"
    odds = float(f"{1 / risk:.2g}")
    size, name = next(multiple for multiple in _MULTIPLES if odds >= multiple[0])
    return f"about 1 in {odds / size:,g}{name}" if odds < 1e15 else f"about 1 in {number(odds)}"
