"""A whole file of readings: its dead channels, and the causes that its rows have in common."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pimcqr.estimation.noise_map import spread_noise
from pimcqr.estimation.surprises.causes import Cause
from pimcqr.estimation.surprises.frozen import stuck, zeros
from pimcqr.estimation.surprises.treatment import ROUGHNESS, Surprise, Treated, Treatment
from pimcqr.estimation.surprises.weighing import SURE, Explanation, Rival, Weigher

NOTABLE = 0.25  # K at some sensor, below which a cause is allowed for in silence. To blame a sensor takes twice this.

_FEWEST_ROWS = 4  # for a file to say more than its rows do
_SAMPLED_ROWS = 500
_TRIMMED = 0.1  # of the rows, those furthest from the usual, which are left to be explained one by one
LEAST_BIAS = 0.02  # K: no sensor is taken to keep its calibration better than this between files
_ROUNDS = 3  # of leaving out bad sensors, which colour what the others seem to show
_ROWS_AT_ONCE = 2000


@dataclass(frozen=True)
class Suspect:
    cause: Cause
    weight: float
    amount: float  # in the unit of the cause's size. For a power in one row, it is how many times its greatest mean.


@dataclass(frozen=True, eq=False)
class Finding:
    how: Literal["zero", "stuck", "steady", "varying", "once", "scatter"]
    suspects: list[Suspect]  # the likeliest first; for `scatter`, with how many times the usual sd as the amount
    rows: np.ndarray | None = None  # or all


@dataclass(frozen=True, eq=False)
class Screened:
    values: np.ndarray  # a copy, with NaN for the readings that are surely bad
    treatment: Treatment  # for these rows
    findings: list[Finding]


def screen(readings: np.ndarray, treatment: Treatment, trained_rows: int) -> Screened:
    """`readings` is `[n, readings]`, with NaN for a missing one."""
    values, findings, adapted = np.where(np.isfinite(readings), readings, np.nan), [], treatment
    findings += _drop_dead(values, treatment)
    for _ in range(_ROUNDS):
        adapted, common = _adapted(values, treatment, trained_rows)
        bad = [finding for finding in common if _bad_sensor(finding) is not None]
        values[:, [finding.suspects[0].cause.index for finding in bad]] = np.nan
        findings += bad
        if not bad:
            break
    findings += [finding for finding in common if finding not in bad]
    known = {suspect.cause for finding in findings if finding.rows is None for suspect in finding.suspects}
    for finding in _in_rows(values, adapted):
        if finding.how == "once" and finding.suspects[0].cause.kind != "power" and finding.suspects[0].cause in known:
            continue
        if (sensor := _bad_sensor(finding)) is not None:
            values[finding.rows, sensor] = np.nan
        findings.append(finding)
    return Screened(values, adapted, findings)


def _bad_sensor(finding: Finding) -> int | None:
    first = finding.suspects[0]
    if finding.how != "scatter" and first.cause.kind == "sensor" and first.weight >= SURE:
        return first.cause.index
    return None


def _drop_dead(values: np.ndarray, treatment: Treatment) -> list[Finding]:
    """In place."""
    causes, findings = treatment.causes, []
    sensors = values[:, : len(causes.believed)]

    def drop(how: Literal["zero", "stuck"], are_dead: np.ndarray) -> None:
        for sensor in np.flatnonzero(are_dead.any(axis=0) & ~causes.believed).tolist():
            rows = np.flatnonzero(are_dead[:, sensor])
            findings.append(Finding(how, [Suspect(causes.misreadings[sensor], 1, sensors[rows[-1], sensor])], rows))
            sensors[rows, sensor] = np.nan

    drop("zero", zeros(sensors, causes.board.surroundings.min()))
    mode = max(treatment.modes, key=lambda mode: mode.share)
    filled, precision = mode.gaussian.fill(values - mode.mean_reading)[0], mode.gaussian.precision
    implied = filled - filled @ precision / np.diag(precision)
    drop("stuck", stuck(sensors, implied[:, : sensors.shape[1]]))
    return findings


def _adapted(values: np.ndarray, treatment: Treatment, trained_rows: int) -> tuple[Treatment, list[Finding]]:
    """From the rows of the commonest mode: first the causes that vary about their mean, and then those in that mean."""
    sample = values[np.isfinite(values).any(axis=1)]
    sample, index = sample[:: 1 + len(sample) // _SAMPLED_ROWS], 0
    if len(treatment.modes) > 1 and len(sample):
        likeliest = treatment.treat(sample).posterior.probabilities.argmax(axis=1)
        index = int(np.bincount(likeliest).argmax())
        sample = sample[likeliest == index]
    if len(sample) < _FEWEST_ROWS:
        return treatment, []
    mode, counts = treatment.modes[index], np.isfinite(sample).sum(axis=0)
    unseen, rows = np.where(counts > 0, 0.0, np.nan), mode.gaussian.fill(sample - mode.mean_reading)[0]
    rows = rows[np.argsort((mode.gaussian.whitened((rows - np.median(rows, axis=0)).T) ** 2).sum(axis=0))]
    rows = rows[: len(rows) - int(_TRIMMED * len(rows))]
    weigher = treatment.weigher(index, unseen, with_heats=True)
    varying = weigher.explain(rows - rows.mean(axis=0), weigher.catalogue.log_chances)
    treatment = replace(treatment, habits=_cause_weights(varying))
    findings = _findings("varying", varying, weigher, treatment, index)

    # One built board keeps its parameters, and its use may change, so its mean state may be as far off as a row's.
    noise = varying.inflation * mode.gaussian.noise * (1 / np.maximum(counts, 1) + 1 / trained_rows)
    biases = np.array([sensor.bias_sd or 0.0 for sensor in treatment.causes.board.sensors])
    noise[: len(biases)] += biases**2 + LEAST_BIAS**2 + treatment.causes.systematic_noise
    of_mean = Weigher(replace(mode.gaussian, noise=noise), weigher.catalogue, tuple(np.flatnonzero(counts == 0)), 1.0)
    steady = of_mean.explain(rows.mean(axis=0)[None], treatment.log_chances(of_mean))
    if steady.is_surprising:
        # A power is left for each row to estimate, since it may be off in another mode.
        powers = {
            cause: w for cause, w in _cause_weights(steady).items() if weigher.catalogue.causes[cause].kind == "power"
        }
        shared = _shared(treatment, index, weigher, of_mean, rows.mean(axis=0), steady)
        treatment = replace(treatment, shared=shared, habits={**treatment.habits, **powers})
        findings += _findings("steady", steady, weigher, treatment, index)
    treated = treatment.treat(sample[:: 1 + len(sample) // 20])
    inflation = float(np.median(treated.posterior.inflation))
    if scatter := _scatter(max(inflation, varying.inflation), weigher) or _scatter(steady.inflation, of_mean):
        findings.append(scatter)
    return replace(treatment, inflation=inflation, habits={**_recurring(treated), **treatment.habits}), findings


def _recurring(treated: Treated) -> dict[int, float]:
    """How often each cause shows in single rows, less one row. One that often does may be in the others too."""
    weights: dict[int, float] = defaultdict(float)
    for _, explanation in treated.explanations.values():
        for cause, weight in _cause_weights(explanation).items():
            weights[cause] += weight
    return {cause: (total - 1) / len(treated.posterior.readings) for cause, total in weights.items() if total > 1}


def _cause_weights(explanation: Explanation) -> dict[int, float]:
    return {rival.cause: rival.weight for rivals in explanation.choices for rival in rivals}


def _shared(
    treatment: Treatment, mode: int, of_rows: Weigher, of_mean: Weigher, mean: np.ndarray, found: Explanation
) -> Surprise:
    """What no cause explains of the mean is taken for the sensors' biases, and for as much doubt about the field."""
    surprise, board = treatment.surprise_of(mode, of_rows, found)[1], treatment.causes.board
    left = mean - of_mean.catalogue.columns[:, found.causes] @ found.strengths
    biases = left @ of_mean.precision * of_mean.gaussian.noise
    unexplained = None
    if found.inflation > 1:
        apart = left @ of_mean.precision / np.diag(of_mean.gaussian.precision)
        unexplained = spread_noise(board, apart[: len(board.sensors)] ** 2).astype(np.float32)
    return replace(surprise, misreadings=surprise.misreadings + biases, unexplained=unexplained)


def _in_rows(values: np.ndarray, treatment: Treatment) -> list[Finding]:
    findings, first_heat = [], len(treatment.causes.misreadings) + len(treatment.causes.powers)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        for row, (mode, explanation) in treatment.treat(values[start : start + _ROWS_AT_ONCE]).explanations.items():
            needs_heats = bool((explanation.causes >= first_heat).any())
            weigher = treatment.weigher(mode, 0 * treatment.modes[mode].mean_reading, needs_heats)
            found = _findings("once", explanation, weigher, treatment, mode)
            if scatter := _scatter(explanation.inflation, weigher):
                found.append(scatter)
            findings += [replace(finding, rows=np.array([start + row])) for finding in found]
    return findings


def _findings(
    how: Literal["steady", "varying", "once"], found: Explanation, weigher: Weigher, treatment: Treatment, mode: int
) -> list[Finding]:
    catalogue = weigher.catalogue

    def suspect(rival: Rival) -> Suspect:
        cause = catalogue.causes[rival.cause]
        if cause.kind != "power" or how == "varying":
            return Suspect(cause, rival.weight, rival.strength * cause.size)
        usual = [np.append(treatment.causes.usual_powers(each), 1) for each in treatment.modes]
        power = usual[mode][cause.index] + rival.strength * cause.size
        return Suspect(cause, rival.weight, power / max(np.max(usual, axis=0)[cause.index], 1e-300))

    def effects(rival: Rival) -> np.ndarray:
        return np.abs(rival.strength * catalogue.columns[:, rival.cause])

    # No sensor is blamed for what the rough shape of some heat may leave.
    heats = [rivals[0] for rivals in found.choices if catalogue.causes[rivals[0].cause].kind == "heat"]
    to_blame = 2 * (NOTABLE + ROUGHNESS * sum(map(effects, heats)))

    def is_notable(rival: Rival) -> bool:
        kind = catalogue.causes[rival.cause].kind
        return kind == "logged" or bool((effects(rival) > (to_blame if kind == "sensor" else NOTABLE)).any())

    notable = (rivals for rivals in found.choices if any(map(is_notable, _likeliest(rivals))))
    return [Finding(how, list(map(suspect, rivals))) for rivals in notable]


def _likeliest(rivals: list[Rival]) -> list[Rival]:
    """As many as it takes to be sure."""
    weights = np.cumsum([rival.weight for rival in rivals])
    return rivals[: 1 + np.searchsorted(weights, SURE * weights[-1])]


def _scatter(inflation: float, weigher: Weigher) -> Finding | None:
    """A finding if it at least doubles the noise, and makes that notable."""
    noise = np.sqrt(inflation * np.median(weigher.gaussian.noise))
    if inflation < 4 or noise < NOTABLE:
        return None
    return Finding("scatter", [Suspect(weigher.catalogue.causes[0], 1, float(np.sqrt(inflation)))])
