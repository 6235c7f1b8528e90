"""What a study and a log together say of the powers and conditions, before any reading is looked at."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.study import Study
from pimcqr.study.copula import correlation_matrix
from pimcqr.study.marginal import Marginal
from pimcqr.study.quantities import kinds_of_names
from pimcqr.study.timeline import conditions_of, mode_shares, modes_of, powers_of, times_of
from pimcqr.units import difference_from_kelvin

LOGGING_ERROR = 0.01  # of a logged power, or of a logged condition that is no temperature
_LOGGED_TEMPERATURE = 0.2  # K of error
_POWER_TOLERANCE = 0.05  # of a component's greatest mean: by so much a logged power may miss its mode's


@dataclass(frozen=True, eq=False)
class Usage:
    shares: np.ndarray  # [modes]
    means: np.ndarray  # [modes, components]
    sds: np.ndarray
    correlations: np.ndarray  # [components, components]
    condition_means: np.ndarray
    condition_sds: np.ndarray
    are_temperatures: np.ndarray  # [conditions]
    temperature_error: float  # of a logged one, in the study's unit

    @classmethod
    def of(cls, study: Study) -> "Usage":
        """A timeline adds the range over which it moves each power and condition."""
        names, kinds = [part.name for part in study.components], kinds_of_names(study)
        table, variances = np.array([Marginal(part).moments for part in study.components]).T
        spreads = np.divide(np.sqrt(variances), np.abs(table), out=np.zeros(len(table)), where=table != 0)
        means, swings = np.array([_powers_in(study, mode, table) for mode in study.modes or [None]]).swapaxes(0, 1)
        sds = np.hypot(np.where(table != 0, spreads * means, np.sqrt(variances)), swings)
        coupled, matrix = correlation_matrix(study)
        correlations, own = np.eye(len(names)), [index for index, name in enumerate(coupled) if name in names]
        places = [names.index(coupled[index]) for index in own]
        correlations[np.ix_(places, places)] = matrix[np.ix_(own, own)]
        moments = np.reshape([Marginal(given).moments for given in study.conditions.values()], (-1, 2))
        if study.timeline:
            for name, column in conditions_of(study).items():
                shift = column.mean() - Marginal(study.conditions[name]).moments[0]
                moments[list(study.conditions).index(name)] += shift, column.var()
        are_temperatures = [kinds.get(name, "temperature") == "temperature" for name in study.conditions]
        error = difference_from_kelvin(_LOGGED_TEMPERATURE, study.unit)
        shares = np.maximum(mode_shares(study), 1e-6)
        return cls(
            shares / shares.sum(),
            means,
            sds,
            correlations,
            moments[:, 0],
            np.sqrt(moments[:, 1]),
            np.array(are_temperatures, bool),
            error,
        )

    def chances(self, log: TimedLog) -> np.ndarray:
        """Of each mode at the start of each row's interval, `[rows, modes]`."""
        return self.compute_mode_probabilities(log.modes, log.powers)

    def compute_mode_probabilities(self, logged_modes: np.ndarray, logged_powers: np.ndarray) -> np.ndarray:
        """Return `[rows, modes]`. Where `logged_modes` is −1, the modes are weighed by the powers that are logged."""
        scales = np.hypot(self.sds, _POWER_TOLERANCE * np.abs(self.means).max(axis=0)) + 1e-100
        log_weights = np.tile(np.log(self.shares), (len(logged_modes), 1))
        for component in np.flatnonzero(
            np.isfinite(logged_powers).any(axis=0) & np.ptp(self.means, axis=0).astype(bool)
        ):
            scores = (logged_powers[:, [component]] - self.means[:, component]) / scales[:, component]
            # Student's t with three degrees of freedom, since a real power can be far from every mode's.
            log_weights -= np.nan_to_num(2 * np.log1p(scores**2 / 3) + np.log(scales[:, component]))
        return np.where(logged_modes[:, None] < 0, softmax(log_weights, axis=1), np.eye(len(self.shares))[logged_modes])

    def powers(self, logged: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their means and sds `[..., components]`, and the root of what doubt of the mode adds, a row for each mode."""
        is_known, means = np.isfinite(logged), chances @ self.means
        apart = np.sqrt(chances)[..., None] * (self.means - means[..., None, :]) * ~is_known[..., None, :]
        sds = np.where(is_known, LOGGING_ERROR * np.abs(logged), chances @ self.sds)
        return np.where(is_known, logged, means), sds, apart

    def conditions(self, log: TimedLog) -> tuple[np.ndarray, np.ndarray]:
        """Their means `[rows, conditions]`, and their sds."""
        is_known = np.isfinite(log.conditions[0])
        means = np.where(is_known, log.conditions, self.condition_means)
        errors = np.where(self.are_temperatures, self.temperature_error, LOGGING_ERROR * np.abs(means).mean(axis=0))
        return means, np.where(is_known, errors, self.condition_sds)

    def sizes(self, log: TimedLog) -> np.ndarray:
        """How large each power can be."""
        return np.fmax((np.abs(self.means) + self.sds).max(axis=0), np.nan_to_num(np.abs(log.powers)).max(axis=0))


def _powers_in(study: Study, mode: str | None, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean powers in a mode, and their sd over the timeline's rows that are in it."""
    written = study.modes[mode].powers if mode else {}
    means = np.array([written.get(part.name, mean) for part, mean in zip(study.components, table, strict=True)])
    if not study.timeline:
        return means, 0 * means
    weights = np.diff(times_of(study)) * [each == mode for each in modes_of(study)[:-1]]
    if not weights.any():
        return means, 0 * means
    powers = powers_of(study)[:-1]
    powers = np.where(np.isnan(powers), table, powers)
    means = np.average(powers, axis=0, weights=weights)
    return means, np.sqrt(np.average((powers - means) ** 2, axis=0, weights=weights))
