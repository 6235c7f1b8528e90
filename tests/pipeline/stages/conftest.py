import pytest
from studies import LINEAR, TINY

import pimcqr
from pimcqr.pipeline.cluster.session import ray_session
from pimcqr.pipeline.stages import counting


@pytest.fixture(scope="package", autouse=True)
def address():
    """One private Ray for all these tests, which commands in other processes join."""
    with ray_session():
        import ray

        yield ray.get_runtime_context().gcs_address


@pytest.fixture
def counted_here(monkeypatch):
    """Counts in this process unless the study sets `monte_carlo.actors`, since an actor takes seconds to start.

    The counter still goes through Ray's object store, and has one thread, as it would on an actor.
    """
    import ray
    import torch

    def count(folder, progress, make_counter, total, target, on_actors=True, sample_seconds=None):
        received = ray.get(ray.put(make_counter))
        return counting.count(folder, progress, received, total, target, bool(folder.study.monte_carlo.actors))

    monkeypatch.setattr("pimcqr.pipeline.stages.assess.count", count)
    monkeypatch.setattr("pimcqr.pipeline.cluster.local._MOST_THREADS", 1)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(scope="package")
def lifted_run(address, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lifted")
    pimcqr.run("small", folder, overrides=TINY, until="assess", progress=False)
    return folder


@pytest.fixture(scope="package")
def linear_run(address, tmp_path_factory):
    folder = tmp_path_factory.mktemp("linear")
    pimcqr.run("small", folder, overrides=LINEAR, until="assess", progress=False)
    return folder
