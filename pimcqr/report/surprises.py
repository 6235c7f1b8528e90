"""What is said of surprising readings: their likeliest cause, or all of those that cannot be told apart."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pimcqr import units
from pimcqr.estimation.fitting import LinearFit
from pimcqr.estimation.surprises.causes import ALL
from pimcqr.estimation.surprises.screening import NOTABLE, Finding, Suspect
from pimcqr.estimation.surprises.weighing import SURE
from pimcqr.listing import listed
from pimcqr.physics import ThermalBoard
from pimcqr.study import Study

if TYPE_CHECKING:
    from pimcqr.estimation.tracking.tracker import Tracker

_CORRELATE = "To do better, mend the study, or fit it to a test with `pimcqr correlate`."
_MIN_HIDDEN_BURSTS = 2.0
_MOST_NAMED = 8
_NOTABLE = 0.3  # K, in a boundary's temperature
_TIMES_ITS_MEAN = 2.0  # less is no news, however narrow the declared distribution
_RETRAIN = "To do better, mend the study, or train on this board's own data.readings."


def in_training(study: Study, names: Sequence[str], fit: LinearFit) -> list[str]:
    if not fit.unexplained.any():
        return []
    cause = _boundaries(study, fit.warmer)
    look = "Look near those sensors for a heat source, a strap or a sensor that the study misplaces."
    worst = np.argsort(-np.abs(fit.unexplained), kind="stable")[: np.count_nonzero(fit.unexplained)]
    sensors = listed((f"{names[i]} ({_signed(fit.unexplained[i], study)})" for i in worst), _MOST_NAMED)
    return [
        f"The readings in {study.data.readings or 'the simulation'} disagree with the board's description by more than "
        f"their noise explains, at {sensors}. {f'A likely cause is that {cause}.' if cause else look} "
        "The model allows for such differences, but is less sure away from the sensors."
    ]


def in_file(source: str, study: Study, board: ThermalBoard, findings: Sequence[Finding], rows: int) -> list[str]:
    """`board` has the sensors that the findings number, and the file has so many `rows`."""
    words, alike = _Words(study, board, rows), defaultdict(list)
    for finding in filter(_is_news, findings):
        alike[_subject(finding)].append(finding)
    warnings, occasional, unlike = [], [], []
    for (kind, _), group in alike.items():
        worst, where = max(group, key=lambda finding: abs(finding.suspects[0].amount)), words.where(group)
        if kind == "sensor" and 10 * words.count(group) < rows:
            occasional.append(f"{words.cause(worst, worst.suspects[0])}{where}")
        elif kind == "sensor":
            warnings.append(f"Sensor {words.cause(worst, worst.suspects[0])}{where}, and is left out. Check it.")
        elif kind in ("path", "heat"):
            unlike.append(f"{words.cause(worst, worst.suspects[0])}{where}")
        else:
            warnings.append(words.sentence(kind, worst, where, source))
    if len(warnings) > 3 * _MOST_NAMED:
        warnings[3 * _MOST_NAMED :] = [f"There are {len(warnings) - 3 * _MOST_NAMED:,} more such findings."]
    if unlike:
        warnings.append(
            f"The readings in {source} do not fit the trained model. The likeliest cause is that "
            f"{listed(unlike, _MOST_NAMED)}. The fields allow for it, and their error bars are wider. {_RETRAIN}"
        )
    return [*warnings, f"Some readings are left out: {listed(occasional, 20)}."] if occasional else warnings


def in_rows(source: str, study: Study, board: ThermalBoard, findings: Sequence[Finding], rows: int) -> list[str]:
    """As `in_file`, of rows in time, for which nothing was trained."""
    warnings = in_file(source, study, board, findings, rows)
    return [text.replace("steady state ", "row ").replace(_RETRAIN, _CORRELATE) for text in warnings]


def in_time(source: str, study: Study, board: ThermalBoard, tracker: "Tracker") -> list[str]:
    """Of a log that has been followed to its end. Its rows are numbered in order of time."""
    warnings = in_rows(source, study, board, tracker.findings, len(tracker.log))
    if tracker.habits.roughness > NOTABLE:
        size = units.degrees(tracker.habits.roughness, study.unit)
        warnings.append(
            f"The board in {source} strays from its description by about {size}, "
            f"and the error bars are wider to match. {_CORRELATE}"
        )
    return warnings + describe_hidden_bursts(source, tracker.hidden_burst_count)


def describe_hidden_bursts(source: str, burst_count: float) -> list[str]:
    """Return a warning if `burst_count`, the expected number of row intervals with a hidden burst, is notable."""
    if burst_count < _MIN_HIDDEN_BURSTS:
        return []
    return [
        f"The rows of {source} are too far apart to show every burst: about {burst_count:,.0f} begin and end between "
        "two rows. The error bars allow for that, but they are for the rows' times, and a component may have been "
        "hotter in between. Log faster, or give the bursts in a `timeline` and use `pimcqr simulate`."
    ]


def _is_news(finding: Finding) -> bool:
    """A power that is merely outside its distribution is allowed for in silence."""
    first = finding.suspects[0]
    if first.cause.kind != "power" or finding.how == "scatter":
        return True
    is_in_doubt = first.amount > 1 and _subject(finding)[0] != "power"  # parts are often off, but seldom hot
    return finding.how == "once" and (first.amount > _TIMES_ITS_MEAN or is_in_doubt)


def _subject(finding: Finding) -> tuple[str, int]:
    """Findings on the same subject are told in one sentence."""
    if finding.how == "scatter":
        return "scatter", 0
    weights: dict[tuple[str, int], float] = defaultdict(float)
    for suspect in finding.suspects:
        weights[_key(suspect)] += suspect.weight
    first = finding.suspects[0]
    if weights[_key(first)] >= SURE or (len(list(_rivals(finding))) == 1 and first.cause.kind != "sensor"):
        return first.cause.kind, first.cause.index
    return f"either {first.cause.kind}", _key(first)[1]


def _key(suspect: Suspect) -> tuple[str, int]:
    """Patches of heat are too alike to be named one by one."""
    return suspect.cause.kind, 0 if suspect.cause.kind == "heat" else suspect.cause.index


def _rivals(finding: Finding) -> Iterator[Suspect]:
    """The likeliest of each sort, until nearly all the weight is named."""
    sorts: dict[tuple[str, int], list[Suspect]] = defaultdict(list)
    for suspect in finding.suspects:
        sorts[_key(suspect)].append(suspect)
    named = 0.0
    for sort in sorted(sorts.values(), key=lambda sort: -sum(suspect.weight for suspect in sort)):
        if named < SURE:
            yield sort[0]
        named += sum(suspect.weight for suspect in sort)


class _Words:
    def __init__(self, study: Study, board: ThermalBoard, rows: int) -> None:
        self._study, self._board, self._rows = study, board, rows

    def count(self, group: Sequence[Finding]) -> int:
        return len(self._rows_of(group))

    def where(self, group: Sequence[Finding]) -> str:
        rows = self._rows_of(group) + 1
        if len(rows) == self._rows:
            return ""
        if len(rows) <= 5:
            return f" in steady state {listed(rows)}"
        return f" in {len(rows):,} of {self._rows:,} rows, first in steady state {rows[0]:,}"

    def sentence(self, kind: str, finding: Finding, where: str, source: str) -> str:
        first = finding.suspects[0]
        if kind == "scatter":
            return (
                f"The readings in {source} scatter {first.amount:.0f} times as widely as the model expects{where}, and "
                f"no single cause explains it. The error bars are wider to match. {_RETRAIN}"
            )
        if kind == "logged":
            return (
                f"What {source} logs for {self._input(first)} is far from what the sensors and the study lead one to "
                f"expect{where}, so it is discounted. If the channel is faulty, remove its column."
            )
        if kind == "power":
            return f"{self.cause(finding, first)}{where}. The sensors agree on it, or on something close beside it."
        causes = [self.cause(finding, suspect) for suspect in list(_rivals(finding))[:4]]
        if len(causes) == 1:
            causes.append("the readings are noisier than usual")
        return f"Either {', or '.join(causes)}{where}. The sensors cannot tell which, so the error bars cover each."

    def cause(self, finding: Finding, suspect: Suspect) -> str:
        study, cause, amount = self._study, suspect.cause, suspect.amount
        if cause.kind == "sensor":
            return f"{self._board.sensors[cause.index].name} {self._fault(finding.how, amount)}"
        if cause.kind == "logged":
            return f"the logged {self._input(suspect)} is wrong"
        if cause.kind == "heat":
            near = self._board.sensors[cause.index].name
            return f"heat {'enters' if amount > 0 else 'leaves'} where the study lists none, near {near}"
        if cause.kind == "path":
            path = "every path for heat" if cause.index == ALL else self._board.network.paths[cause.index].label
            if finding.how == "varying":
                return f"{path} varies by {units.degrees(amount, study.unit)} more than in training"
            return _acts(study, path, amount, "in training")
        part = "every component" if cause.index == ALL else study.components[cause.index].name
        if finding.how == "varying":
            return f"the power of {part} varies more than in training"
        times = f"{max(amount, 0):z.1f} times" if amount < 1e3 else "far more than"
        return f"{part} runs {'hot' if amount > 1 else 'cool'}, at {times} its mean power"

    def _fault(self, how: str, amount: float) -> str:
        unit = self._study.unit
        if how == "zero":
            return "reads zero"
        if how == "stuck":
            return f"is stuck at {units.from_kelvin(amount, unit):.2f} {units.SYMBOLS[unit]}"
        size = f"{units.difference_from_kelvin(abs(amount), unit):.1f} {units.DIFFERENCE_SYMBOLS[unit]}"
        if how == "varying":
            return f"wanders by {size} about what the other sensors imply, as a loose one does"
        return f"reads {size} {'above' if amount > 0 else 'below'} what the other sensors imply"

    def _input(self, suspect: Suspect) -> str:
        return [*(part.name for part in self._study.components), *self._study.variables][suspect.cause.index]

    def _rows_of(self, group: Sequence[Finding]) -> np.ndarray:
        return np.unique(np.concatenate([np.arange(self._rows) if f.rows is None else f.rows for f in group]))


def _boundaries(study: Study, warmer: Mapping[str, float]) -> str:
    least = max(_NOTABLE, max(map(abs, warmer.values()), default=0) / 3)
    return listed(_acts(study, path, rise, "described") for path, rise in warmer.items() if abs(rise) >= least)


def _acts(study: Study, path: str, rise: float, than: str) -> str:
    return (
        f"{path} acts {units.degrees(abs(rise), study.unit)} {'warmer' if rise > 0 else 'colder'} than {than} (its "
        f"temperature, or a {'looser' if rise > 0 else 'tighter'} contact)"
    )


def _signed(difference: float, study: Study) -> str:
    return ("+" if difference > 0 else "") + units.degrees(difference, study.unit)
