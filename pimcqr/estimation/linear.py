"""The physics alone: estimate the state from the readings by conditioning a Gaussian, or one for each mode."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pimcqr.estimation.gaussian import Gaussian
from pimcqr.estimation.modes import ModeModel
from pimcqr.estimation.posterior import Posterior, mode_probabilities
from pimcqr.physics import FieldBasis

_LOGGED_ERROR = 0.02  # of its sd over all steady states: how far off a logged power or condition is taken to be


@dataclass(frozen=True)
class Forecast:
    """What the visible readings say about the hidden ones."""

    mean: np.ndarray
    sd: np.ndarray  # 0 where visible
    residuals: np.ndarray


@dataclass(eq=False)
class LinearModel:
    """The `Estimator` of `model.kind: linear`, and the baseline of the others. Its fields are stored as they are."""

    hidden_share, scored_rows, batch_rows, rests_on_physics = 0.25, 1000, 1000, True

    sensor_nodes: np.ndarray  # where each sensor's σ is
    mean_reading: np.ndarray  # this, `mean_field` and `mean_scalars` are where the coordinates are 0
    noise: np.ndarray  # variance per sensor
    variances: np.ndarray  # per source
    mean_field: np.ndarray
    basis: np.ndarray  # [coordinates, nodes]: the thermal model's, and then any of model error
    sigma: np.ndarray  # with no reading missing
    rows: np.ndarray  # how many steady states it was fitted to
    # A model of the first release has none of the rest.
    mean_variance: np.ndarray | None = None  # [nodes]: what is unknown of the mean field, apart from the sources
    mean_scalars: np.ndarray | None = None  # the plain rises, the powers and the values
    scalar_basis: np.ndarray | None = None
    # Nor has one whose sources are its coordinates. See `StatePrior`.
    shares: np.ndarray | None = None
    centres: np.ndarray | None = None
    loadings: np.ndarray | None = None
    own_powers: np.ndarray | None = None
    sensor_basis: np.ndarray | None = None  # [coordinates, sensors]. Before format 3, `basis` at the sensors' nodes.
    # The part of `noise` that is the same in every row. Only `add_discretization_error` sets it, so it is not stored.
    systematic_noise: np.ndarray | None = None

    def arrays(self) -> dict[str, np.ndarray]:
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in every.items() if array is not None}

    @property
    def is_first_release(self) -> bool:
        """Such a model keeps the band that it was released with."""
        return self.mean_variance is None

    @cached_property
    def model(self) -> FieldBasis:
        return FieldBasis(self.mean_field, self.basis)

    @cached_property
    def sensors(self) -> FieldBasis:
        """The readings, less their noise."""
        basis = self.model.at(self.sensor_nodes).basis if self.sensor_basis is None else self.sensor_basis
        return FieldBasis(self.mean_reading, basis)

    def scalars(self, columns: np.ndarray) -> FieldBasis:
        if self.mean_scalars is None or self.scalar_basis is None:
            return FieldBasis(np.zeros(len(columns)), np.zeros((len(self.basis), len(columns))))
        return FieldBasis(self.mean_scalars, self.scalar_basis).at(columns)

    @cached_property
    def modes(self) -> list[ModeModel]:
        return self._modes(self.sensors, self.noise)

    def modes_with(self, logged: np.ndarray) -> list[ModeModel]:
        """For rows that have these columns of the scalars after their readings."""
        sensors, extra = self.sensors, self.scalars(logged)
        means, sds = self.moments(extra)
        noise = (_LOGGED_ERROR * sds) ** 2 + (1e-4 * means) ** 2 + 1e-18
        both = FieldBasis(np.append(self.mean_reading, extra.offset), np.hstack([sensors.basis, extra.basis]))
        return self._modes(both, np.append(self.noise, noise))

    def moments(self, target: FieldBasis) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd of the target's values over all steady states."""
        shares = np.array([mode.share for mode in self.modes])
        means = np.array([target.offset + mode.centre @ target.basis for mode in self.modes])
        within = [
            self.variances @ (target.basis if m.loadings is None else m.loadings @ target.basis) ** 2
            for m in self.modes
        ]
        return shares @ means, np.sqrt(shares @ (within + (means - shares @ means) ** 2))

    @cached_property
    def informative(self) -> np.ndarray:
        """The sensors that can tell anything."""
        return self.sigma[self.sensor_nodes] > 0

    def posterior(self, readings: np.ndarray) -> Posterior:
        return Posterior.of(self.modes, readings)

    def forecast(self, readings: np.ndarray) -> Forecast:
        chances = mode_probabilities(self.modes, readings).T[..., None]
        by_mode = [mode.gaussian.fill(readings - mode.mean_reading) for mode in self.modes]
        filled, variances = np.array(by_mode).swapaxes(0, 1)
        means = filled + np.array([mode.mean_reading for mode in self.modes])[:, None]
        precisions = [mode.gaussian.precision for mode in self.modes]
        residuals = [rows @ p / np.sqrt(np.diag(p)) for rows, p in zip(filled, precisions, strict=True)]
        mean = (chances * means).sum(axis=0)
        variance = (chances * (variances + (means - mean) ** 2)).sum(axis=0) * np.isnan(readings)
        return Forecast(mean, np.sqrt(variance), (chances * residuals).sum(axis=0))

    def predict(self, readings: np.ndarray, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, Posterior]:
        """σ grows where the sensors that would have known are missing."""
        sigma = np.tile(self.sigma, (len(readings), 1))
        if np.isnan(posterior.readings).any():
            sigma = np.sqrt(sigma**2 + posterior.gap_variance(self.model))
        return self.model.fields(posterior.coordinates), sigma, posterior

    def quantiles(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        forecast = self.forecast(readings)
        return forecast.mean + ndtri(levels)[:, None, None] * forecast.sd

    def _modes(self, seen: FieldBasis, noise: np.ndarray) -> list[ModeModel]:
        if self.shares is None or self.centres is None or self.loadings is None:
            gaussian = Gaussian(seen.basis.T, self.variances, noise)
            return [ModeModel(1.0, seen.offset, gaussian, np.zeros(len(self.basis)), None)]
        modes = []
        for share, centre, loadings in zip(self.shares, self.centres, self.loadings, strict=True):
            gaussian = Gaussian((loadings @ seen.basis).T, self.variances, noise)
            modes.append(ModeModel(share, seen.fields(centre), gaussian, centre, loadings))
        return modes
