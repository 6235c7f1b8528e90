import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from pimcqr.io.study_file import load_study
from pimcqr.physics import ThermalBoard
from pimcqr.uncertainty.joint import JointDistribution
from pimcqr.uncertainty.sampling import plain

# Ray lowers its workers' priority, so the other process's tests would starve them.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a Ray, or else a module, run in one process, so that what they share is made once.

    Those that start Ray are slow, marked or not, and go first so that they do not finish alone.
    """
    for item in items:
        ray = {"address", "cluster"} & set(item.fixturenames)
        if ray:
            item.add_marker("slow")
        item.add_marker(pytest.mark.xdist_group(ray.pop() if ray else item.module.__name__))
    items.sort(key=lambda item: not {"address", "cluster"} & set(item.fixturenames))


@pytest.fixture(scope="session")
def cases():
    """The folder of cases whose data is not bundled: `tfrd` and `as_built`."""
    folder = Path(os.environ.get("PIMCQR_CASES", "PIMCQR_CASES is not set"))
    if not (folder / "tfrd").is_dir():
        pytest.skip("set PIMCQR_CASES to a folder that holds the tfrd and as_built cases")
    return folder.absolute()


@pytest.fixture
def rough_grid_error(monkeypatch):
    """For tests of something else: the grid's error comes from coarse grids, since the usual ones take seconds."""
    monkeypatch.setattr("pimcqr.physics.grid_error._FEWEST_NODES", 400)
    monkeypatch.setattr("pimcqr.physics.layers.grid_error.USUAL_CELLS", 0)


@pytest.fixture
def stored_run(tmp_path):
    """A copy of a tuned run of the small example, as the first release wrote it."""
    return Path(shutil.copytree(Path(__file__).parent / "runs" / "format_1", tmp_path / "stored"))


@pytest.fixture(scope="session")
def satellite():
    return load_study("satellite", {"board.grid": [100, 100]})


@pytest.fixture(scope="session")
def board(satellite):
    return ThermalBoard(satellite)


@pytest.fixture(scope="session")
def simulate():
    def simulate(board, rows, noise=0.15):
        rng = np.random.default_rng(0)
        powers = JointDistribution(board._study)(plain(rng, rows, len(board.components))).powers
        exact = board.superposition.through(board.sensor_probes).fields(powers)
        return exact + noise * rng.normal(size=exact.shape)

    return simulate


@pytest.fixture(scope="session")
def small(satellite):
    """Six sensors on a grid that is not square."""
    coarse = satellite.board.model_copy(update={"grid": (30, 20)})
    return satellite.model_copy(update={"board": coarse, "sensors": satellite.sensors[:300:50]})


@pytest.fixture(scope="session")
def samples():
    """`files` holds one small export from each tool, and `faults` a board with logs of what goes wrong on it."""
    return Path(__file__).parent / "samples"


@pytest.fixture(scope="session", autouse=True)
def state_directory(tmp_path_factory):
    """Redirect the records of `write_outputs` from the user's state directory."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
