"""The reconstructor: readings in, and each steady state's field, σ and error bars out, whatever the kind of model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from pimcqr.estimation.estimates import FieldEstimates, PeakEstimates
from pimcqr.estimation.linear import LinearModel
from pimcqr.estimation.modes import ModeModel
from pimcqr.estimation.noise_map import spread_noise
from pimcqr.estimation.posterior import Posterior
from pimcqr.estimation.surprises.causes import Causes, believed_sensors
from pimcqr.estimation.surprises.screening import Finding, screen
from pimcqr.estimation.surprises.treatment import Surprise, Treated, Treatment
from pimcqr.physics import FieldBasis, ThermalBoard
from pimcqr.physics.cold_points import compute_coldest, find_coldest_nodes
from pimcqr.physics.conductors import node_probes
from pimcqr.study import Study

_VALUES_AT_ONCE = 2**22


class Estimator(Protocol):
    """A kind of model. Readings are `[n, sensors]` in K with NaN for a missing one; fields are `[n, nodes]`."""

    hidden_share: float  # of the sensors, when it is scored on hidden ones
    scored_rows: int  # at most, in validation and calibration
    batch_rows: int  # reconstructed at once
    rests_on_physics: bool  # so that its field is the posterior's, and what surprises add to that

    def predict(self, readings: np.ndarray, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, Posterior]:
        """The field, its σ, and the linear model's posterior, which it may have improved on."""

    def quantiles(self, readings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """`[levels, n, sensors]`, meaningful where the reading is missing."""


@dataclass(frozen=True, eq=False)
class _Linearization:
    """One extreme of each component to first order: the node that usually holds it, plus the junction's rise."""

    nodes: np.ndarray  # [components]
    model: FieldBasis
    probes: sparse.csr_array
    variances: np.ndarray  # [modes, components], for a row with no reading missing


@dataclass(frozen=True)
class Reconstructor:
    """A row has a reading for each of the study's sensors, and then its `logged` powers and conditions."""

    study: Study
    board: ThermalBoard  # with only the used sensors
    used: np.ndarray  # the study's sensors that were usable in training
    linear: LinearModel
    estimator: Estimator
    logged: tuple[int, ...] = ()  # indices into the components and then the variables
    adapted: Treatment | None = None  # to what a file of rows has shown

    @cached_property
    def baseline(self) -> "Reconstructor":
        return self if self.estimator is self.linear else replace(self, estimator=self.linear)

    def usable(self, logged: np.ndarray) -> tuple[int, ...]:
        """Those columns of a file's logged powers and conditions that hold anything, if this model can take them."""
        return () if self.linear.is_first_release else tuple(np.flatnonzero(np.isfinite(logged).any(axis=0)).tolist())

    def screened(self, readings: np.ndarray, logged: np.ndarray) -> tuple["Reconstructor", np.ndarray, list[Finding]]:
        """From a file's readings and logged inputs: a model adapted to them, the rows to give it, and findings."""
        model = replace(self, logged=self.usable(logged), adapted=None)
        rows = np.hstack([readings, logged[:, list(model.logged)]])
        found = screen(rows[:, model._columns], model.treatment, int(self.linear.rows))
        rows[:, model._columns] = found.values
        return replace(model, adapted=found.treatment), rows, found.findings

    @cached_property
    def treatment(self) -> Treatment:
        if self.adapted:
            return self.adapted
        believed = believed_sensors(self.study, self.board)
        return Treatment(self._modes, Causes(self.board, self.linear, self.logged, believed))

    def predict(self, readings: np.ndarray) -> Iterator[tuple[slice, FieldEstimates]]:
        """The rows of each batch, with their estimates."""
        for rows in self.batches(len(readings)):
            yield rows, self.predict_used(readings[rows, self._columns])

    def batches(self, count: int) -> list[slice]:
        """So many rows, in parts whose fields fit in memory."""
        step = int(np.clip(_VALUES_AT_ONCE // self.board.network.nodes, 1, self.estimator.batch_rows))
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def predict_used(self, rows: np.ndarray) -> FieldEstimates:
        """One batch, without the columns of the unused sensors."""
        return self.predict_treated(rows, self.treatment.treat(rows))

    def predict_treated(self, rows: np.ndarray, treated: Treated) -> FieldEstimates:
        """As `predict_used`, for rows whose surprises have been weighed."""
        readings = rows[:, : len(self.used)].copy()
        for which, surprise in self._surprises(treated):
            readings[which] -= surprise.misreadings[: len(self.used)]
        field, sigma, posterior = self.estimator.predict(readings, treated.posterior)
        others = np.arange(field.shape[1], self.board.network.nodes)  # the paper's network gives only the pixels
        if len(others):
            field = np.hstack([field, self.linear.model.at(others, np.float32).fields(posterior.coordinates)])
            sigma = np.hstack([sigma, np.tile(self.linear.sigma[others], (len(rows), 1))])
        added, unknown = np.zeros_like(sigma), np.zeros_like(sigma)
        for which, surprise in self._surprises(treated):
            change, root = self.treatment.effects(surprise, self.linear.model)
            added[which] += change
            unknown[which] += (root**2).sum(axis=0) + (0 if surprise.unexplained is None else surprise.unexplained)
        departure = None
        if self.estimator.rests_on_physics:
            field = field + added
            sigma = np.sqrt(sigma**2 + unknown) if unknown.any() else sigma
        else:
            departure = field - self.linear.model.fields(posterior.coordinates) - added

        def variance() -> np.ndarray:
            """If the field is not the posterior's mean, the distance between them adds to its error."""
            known = posterior.variance(self.linear.model, self._complete_field) + self._mean_variance + unknown
            return known if departure is None else known + departure**2

        board_extremes = self._compute_extremes(field)
        offsets = (
            np.zeros(board_extremes.shape)
            if departure is None
            else self._compute_extremes(field - departure) - board_extremes
        )
        estimates = self.estimate_extremes(replace(treated, posterior=posterior), board_extremes, offsets)
        return FieldEstimates(self.board, field, sigma, variance, estimates[0], estimates[-1])

    def _compute_extremes(self, fields: np.ndarray) -> np.ndarray:
        """Return `[1 or 2, n, components]`: the hottest node beneath each one and, with cold limits, the coldest."""
        hottest = self.board.beneath(fields)
        return np.array([hottest, compute_coldest(self.board, fields, hottest)][: len(self._linearizations)])

    def estimate_extremes(
        self, treated: Treated, board_extremes: np.ndarray, offsets: np.ndarray
    ) -> list[PeakEstimates]:
        """Return the estimates of the peaks and, with cold limits, of the coldest points.

        `board_extremes` `[1 or 2, n, components]` has the extreme node beneath each component, and `offsets` how far
        that of the posterior's mean lies above it.
        """
        arguments = zip(self._linearizations, board_extremes, offsets, strict=True)
        return [self._estimate_extreme(treated, *each) for each in arguments]

    def _estimate_extreme(
        self, treated: Treated, extreme: _Linearization, board_extreme: np.ndarray, offset: np.ndarray
    ) -> PeakEstimates:
        posterior, roots = treated.posterior, []
        rises = self._rises.fields(posterior.coordinates)
        unknown = np.tile(self._mean_variance[extreme.nodes].astype(float), (len(rises), 1))
        variance = posterior.variance(extreme.model, extreme.variances) + np.square(offset)
        for which, surprise in self._surprises(treated):
            rises[which] += self.treatment.effects(surprise, self._rises, self.board.rise_probes)[0]
            _, root = self.treatment.effects(surprise, extreme.model, extreme.probes)
            roots.append((which, root))
            variance[which] += (root**2).sum(axis=0)
            if surprise.unexplained is not None:
                unknown[which] += surprise.unexplained[extreme.nodes]

        def draw(count: int, rng: np.random.Generator) -> np.ndarray:
            errors = posterior.errors(extreme.model, count, rng)
            # Model error is smooth, so it is taken to move all the peaks together.
            errors += rng.standard_normal((len(errors), count, 1)) * np.sqrt(unknown)[..., None, :]
            for which, root in roots:
                errors[which] += rng.standard_normal((*errors[which].shape[:-1], len(root))) @ root
            return (board_extreme + rises + offset)[:, None] + errors

        sd, widens_band = np.sqrt(variance + unknown), not self.linear.is_first_release
        return PeakEstimates(board_extreme + rises, rises, sd, posterior.probabilities, draw, widens_band)

    def peak_grid_errors(self, errors: np.ndarray) -> np.ndarray:
        """What the grid's error leaves in the estimated peaks: its own in them, less what the readings make up for.

        `errors` is `[modes, the study's sensors and then components]`, and the result `[modes, components]`.
        """
        of_readings, of_peaks = np.hsplit(errors, [len(self.study.sensors)])
        shifts = [
            mode.shift(mode.gaussian.posterior_mean(row[self.used]))
            for mode, row in zip(self.linear.modes, of_readings, strict=True)
        ]
        return of_peaks - np.array(shifts) @ self.peak_model.basis

    def _surprises(self, treated: Treated) -> list[tuple[int | slice, Surprise]]:
        """Each with the rows that have it."""
        if self.treatment.shared:
            return [(slice(None), self.treatment.shared), *treated.surprises.items()]
        return list(treated.surprises.items())

    @cached_property
    def _columns(self) -> np.ndarray:
        """Of a row: those that the model takes."""
        return np.append(self.used, len(self.study.sensors) + np.arange(len(self.logged)))

    @cached_property
    def usual_peak_sigma(self) -> np.ndarray:
        """With no reading missing, in the mode that leaves each peak least sure."""
        return np.sqrt(self._linearizations[0].variances.max(axis=0) + self._mean_variance[self.hottest])

    @property
    def hottest(self) -> np.ndarray:
        """The node at which each component's peak usually lies."""
        return self._linearizations[0].nodes

    @property
    def peak_model(self) -> FieldBasis:
        """The peaks, to first order."""
        return self._linearizations[0].model

    @property
    def extreme_models(self) -> list[FieldBasis]:
        """The peaks and, if any component has a cold limit, the coldest points, to first order."""
        return [linearization.model for linearization in self._linearizations]

    @cached_property
    def _linearizations(self) -> list[_Linearization]:
        """That of the peaks and, if any component has a cold limit, that of the coldest points."""
        centre = sum(mode.share * mode.centre for mode in self.linear.modes)
        field = self.linear.mean_field + np.asarray(centre, np.float32) @ self.linear.basis
        linearizations = [self._linearize(self.board.hottest_nodes(field))]
        if self.study.has_cold_limits:
            linearizations.append(self._linearize(find_coldest_nodes(self.board, field)))
        return linearizations

    def _linearize(self, nodes: np.ndarray) -> _Linearization:
        model = self.linear.model.at(nodes) + self._rises
        probes = node_probes(nodes, self.board.network.nodes) + self.board.rise_probes
        return _Linearization(nodes, model, probes, np.array([model.variance(mode.root) for mode in self._modes]))

    @cached_property
    def _rises(self) -> FieldBasis:
        return self.board.rise_model(self.linear.model, self.linear.scalars(np.arange(len(self.board.components))))

    @cached_property
    def _modes(self) -> list[ModeModel]:
        if not self.logged:
            return self.linear.modes
        return self.linear.modes_with(len(self.board.components) + np.array(self.logged))

    @cached_property
    def _complete_field(self) -> np.ndarray:
        return np.array([self.linear.model.variance(mode.root) for mode in self._modes])

    @cached_property
    def _mean_variance(self) -> np.ndarray:
        """A model of the first release holds it only as a part of σ."""
        linear = self.linear
        if linear.mean_variance is not None:
            return linear.mean_variance
        rest = linear.sigma**2 - spread_noise(self.board, linear.noise) - self._complete_field[0]
        return rest.clip(0).astype(np.float32)
