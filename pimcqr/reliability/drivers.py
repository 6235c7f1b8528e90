"""Which inputs a risk comes from, judged by how they differ from usual in the samples that fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pimcqr.reliability.sampling import bounds, is_resolved, share, split, sums_of
from pimcqr.study import Study
from pimcqr.uncertainty.joint import JointDistribution

FEWEST_FAILURES = 20  # with fewer, the samples nearest to failure stand in for them
STAND_INS = 100


@dataclass(frozen=True)
class Driver:
    """An input, or a mode, with its share of the risk.

    The failures are grouped by mode, and by whether they are hot or cold. In a group, with m the inputs' mean standard
    normals and R their correlations, an input's part is mᵢ·(R⁻¹m)ᵢ/2, as in first-order reliability methods, and the
    mode's is ln(its share of the failures / its share of the time). Each is the information that failing gives about
    it. The parts share out the group's failures. An input gets none for merely going with another.
    """

    name: str
    kind: str  # condition, parameter, power or mode
    share: float
    mean: float  # as the study writes it. A power is the table's, and a mode has its share of the time,
    mean_at_failure: float  # and here of the failures
    risk_in_better_half: float | None  # with the input on the safer side of its median, or outside the mode
    limit: str = "hot"  # or cold: the failures that it drives


@dataclass(frozen=True)
class Failures:
    """Each array has a row for each sample that failed."""

    normals: np.ndarray
    weights: np.ndarray
    modes: np.ndarray
    are_cold: np.ndarray
    margins: np.ndarray


@dataclass(frozen=True)
class ModeRisk:
    name: str
    share_of_time: float
    risk: float | None  # the system's, while it is in this mode; None if no sample was, or if it is unresolved
    confidence: tuple[float, float]
    share_of_failures: float | None


@dataclass(frozen=True)
class Drivers:
    """From the exact solver's peaks, for the board as described."""

    inputs: list[Driver]
    modes: list[ModeRisk]
    samples: int
    failures: int
    risk: float | None  # None if it is unresolved
    sampling: str


def input_drivers(study: Study, joint: JointDistribution, failures: Failures, risk: float | None) -> list[Driver]:
    """The largest share first."""
    kinds = ["power"] * len(study.components) + ["condition"] * len(study.conditions)
    kinds += ["parameter"] * len(study.parameters)
    varying, weights = np.flatnonzero(joint.variances), failures.weights
    normals, values = joint.correlated(failures.normals)[:, varying], joint.inputs(failures.normals)[:, varying]
    root, rows = joint.correlation_root[:, varying], []

    def risk_if(happened: np.ndarray, chance: float) -> float | None:
        """Given something with this chance, which `happened` in some of the failures."""
        outcomes = split(happened, sums_of(weights))
        is_known = risk is not None and chance > 0 and ((weights == 1).all() or is_resolved(outcomes))
        return min((risk or 0) * (share(outcomes) or 0) / chance, 1) if is_known else None

    for limit, on_side in (("hot", ~failures.are_cold), ("cold", failures.are_cold)):
        if not on_side.any():
            continue
        shares, shifts = np.zeros(len(varying)), np.average(normals[on_side], 0, weights[on_side])
        for mode in np.unique(failures.modes[on_side]).tolist():
            group, time = on_side & (failures.modes == mode), float(joint.shares[mode])
            of_side = float(weights[group].sum() / weights[on_side].sum())
            of_inputs = _information(normals[group], weights[group], root.T @ root)
            parts = np.append(of_inputs, max(np.log(of_side / time), 0))
            parts *= weights[group].sum() / weights.sum() / (parts.sum() or 1)
            shares += parts[:-1]
            if parts[-1]:
                outside = risk_if(failures.modes != mode, 1 - time)
                rows.append(Driver(list(study.modes)[mode], "mode", float(parts[-1]), time, of_side, outside, limit))
        means = np.average(values[on_side], 0, weights[on_side]).tolist()
        for column, index in enumerate(varying):
            better = risk_if(normals[:, column] * np.sign(shifts[column]) < 0, 0.5)
            usual, own = float(joint.means[index]), float(shares[column])
            rows.append(Driver(joint.names[index], kinds[index], own, usual, means[column], better, limit))
    total = sum(row.share for row in rows) or 1
    return sorted((replace(row, share=row.share / total) for row in rows), key=lambda row: -row.share)


def _information(normals: np.ndarray, weights: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Less what chance alone would give, or hundreds of idle inputs would add up to a large share."""
    shifts, one_in = np.average(normals, 0, weights), (weights**2).sum() / weights.sum() ** 2
    # The spread of a few samples is itself rough, so the usual one counts as one more.
    variances = (np.average((normals - shifts) ** 2, 0, weights) + one_in) / (1 + one_in)
    return np.maximum(shifts * np.linalg.lstsq(correlations, shifts)[0] - 4 * variances * one_in, 0) / 2


def mode_risks(
    names: Sequence[str], shares: np.ndarray, modes: np.ndarray, failed: np.ndarray, weights: np.ndarray
) -> list[ModeRisk]:
    """`modes`, `failed` and `weights` have an entry for each sample."""
    rows, total = [], float(failed @ weights)
    for index, (name, time) in enumerate(zip(names, shares.tolist(), strict=False)):
        if (weights == 1).all():
            outcomes = split(failed[modes == index], sums_of(weights[modes == index]))
            risk, (least, most) = share(outcomes), bounds(outcomes)
        else:  # over the mode's known share, since a rare mode's ordinary states are hardly sampled
            outcomes = split(failed & (modes == index), sums_of(weights))
            found, least, most = (min(p / (time or 1e-300), 1) for p in (share(outcomes) or 0, *bounds(outcomes)))
            risk, least = (found, least) if is_resolved(outcomes) else (None, 0.0)
        rows.append(ModeRisk(name, time, risk, (least, most), float(outcomes[0, 1]) / total if total else None))
    return sorted(rows, key=lambda row: -(row.share_of_failures or 0))


def risk_of(drivers: Mapping[str, Any]) -> float | None:
    """From `Drivers` as plain values, which hold no `risk` in some stored runs of plain samples."""
    return drivers.get("risk", drivers["failures"] / drivers["samples"])
