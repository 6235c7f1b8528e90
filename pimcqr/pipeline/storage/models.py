"""A run's model and what it learnt from, as plain arrays. Loading them executes nothing from the folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pimcqr.estimation.discretization import add_discretization_error
from pimcqr.estimation.linear import LinearModel
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.physics import ThermalBoard, ThermalModel
from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.meshing import mesh_of
from pimcqr.physics.transient.timeline import Timeline
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.shards import read_column
from pimcqr.study import Study
from pimcqr.uncertainty.cycle_reduction import Cycles
from pimcqr.uncertainty.cycle_simulation import CycleSimulator
from pimcqr.uncertainty.proposal import Proposal
from pimcqr.uncertainty.reduction import reduced_model
from pimcqr.uncertainty.simulation import Simulator

LINEAR = "linear/model.npz"
REDUCED = "reduced/model.npz"
NOMINAL_CYCLE = "reduced/nominal.npz"
COURSE = "audit/course.npz"
MEASURED = "linear/readings.npz"
PROPOSAL = "proposal/mixture.npz"
WEIGHTS = "network/weights.npz"


@dataclass(frozen=True)
class StoredModel:
    """Travels to workers through Ray's object store, where those on one node share its arrays."""

    study: Study
    used: np.ndarray  # the indices of the sensors that were usable in training
    linear: LinearModel
    weights: dict[str, np.ndarray] | None
    snaps_sensors: bool = False
    cells: Cells | None = None

    @classmethod
    def of(cls, folder: RunFolder, trained: bool = True) -> "StoredModel":
        folder.finished("network" if trained else "linear", "train")
        arrays, has_weights = folder.read_arrays(LINEAR), trained and folder.study.model.kind != "linear"
        weights = folder.read_arrays(WEIGHTS) if has_weights else None
        return cls(
            folder.study, arrays.pop("used"), LinearModel(**arrays), weights, folder.snaps_sensors, folder.cells()
        )

    def adapt_to_measurements(
        self, run_folder: RunFolder, board: ThermalBoard, logged_columns: Sequence[int] = ()
    ) -> "StoredModel":
        """Return the model for readings that are not from its own solver, and so differ by the discretization error.

        A model that was trained on `data.readings` has fitted that error already. Formats 1 and 2 did not estimate it.
        """
        reading_errors = (run_folder.summary("grid") or {}).get("reading_errors")
        if reading_errors is None or self.study.data.readings:
            return self
        errors = np.array(reading_errors)[:, self.used]
        linear = add_discretization_error(self.linear, board.with_sensors(self.used), errors, logged_columns)
        return replace(self, linear=linear)

    def baseline(self, board: ThermalBoard) -> Reconstructor:
        """The linear model alone."""
        return Reconstructor(self.study, board.with_sensors(self.used), self.used, self.linear, self.linear)

    def build(self, board: ThermalBoard | None = None) -> Reconstructor:
        board = board or ThermalBoard(self.study, mesh_of(self.study, self.cells), snaps_sensors=self.snaps_sensors)
        model = self.baseline(board)
        if self.study.model.kind == "linear":
            return model
        from pimcqr.neural.kinds import build_network  # torch takes seconds to import
        from pimcqr.pipeline.cluster.devices import own_device

        network = build_network(self.study, model.board, self.linear, self.weights).to(own_device(self.study))
        return replace(model, estimator=network)


def thermal_model(folder: RunFolder, board: ThermalBoard) -> ThermalModel:
    if board.is_linear:
        return board.with_leads(board.superposition)
    folder.finished("reduced", "generate")
    arrays = folder.read_arrays(REDUCED)
    return reduced_model(board, arrays["shapes"], int(arrays["blocks"]))


def simulator_of(folder: RunFolder, board: ThermalBoard) -> Simulator:
    """Of the board as described: of its cycles if it has a timeline, and else of its steady states."""
    study = folder.study
    if not study.timeline:
        return Simulator(study, board, thermal_model(folder, board))
    folder.finished("reduced", "generate")
    arrays = folder.read_arrays(REDUCED)
    cycles = Cycles(board, Timeline.of(study))
    return CycleSimulator(
        study, cycles.reduced(arrays["shapes"], int(arrays["blocks"]), arrays["times"], arrays["nodes"])
    )


def proposal_of(folder: RunFolder) -> Proposal | None:
    if folder.study.monte_carlo.sampling == "plain":
        return None
    folder.finished("proposal", "assess")
    return Proposal(**folder.read_arrays(PROPOSAL))


def split_readings(folder: RunFolder, split: str) -> np.ndarray:
    """The `train` or `validation` readings, measured or simulated."""
    return folder.read_arrays(MEASURED)[split] if folder.study.data.readings else read_column(folder, split, "readings")
