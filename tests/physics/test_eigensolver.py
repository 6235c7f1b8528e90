"""The batched Jacobi iteration, against LAPACK."""

import numpy as np
import pytest
import torch
from accelerators import DEVICES, enforce_explicit_devices

from pimcqr.arrays import to_numpy
from pimcqr.physics.transient import eigensolver

RANK = 50
SPECTRA = {
    "graded": np.geomspace(1e-4, 1e3, RANK),
    "clustered": np.repeat([1e-2, 1, 1.001, 30, 500], RANK // 5),
    "singular": np.append(np.zeros(10), np.geomspace(0.1, 100, RANK - 10)),
}


def create_matrices(spectrum, spread):
    """Return capacity matrices in the bases of conductances that vary by about `spread`, relative."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((3 * RANK, RANK)))[0]
    conductances = basis.T * np.exp(spread * rng.standard_normal((12, 1, 3 * RANK))) @ basis
    inverses = np.linalg.inv(np.linalg.cholesky(conductances))
    return inverses * spectrum @ inverses.mT


def assert_diagonalizes(matrices, device):
    tensor = torch.tensor(matrices, device=device)
    with enforce_explicit_devices():
        values, vectors = map(to_numpy, eigensolver.diagonalize(tensor))
    assert np.sort(values) == pytest.approx(np.linalg.eigvalsh(matrices), rel=1e-5, abs=1e-10)
    assert vectors.mT @ vectors == pytest.approx(np.broadcast_to(np.eye(RANK), matrices.shape), abs=1e-7)
    assert np.abs(vectors * values[:, None] @ vectors.mT - matrices).max() < 1e-5 * values.max()


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("spread", [0, 0.1, 1.0])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_rotations_converge_to_lapack_without_the_fallback(spectrum, spread, device, monkeypatch):
    eigh, dimensions = torch.linalg.eigh, []
    monkeypatch.setattr("array_api_compat.torch.linalg.eigh", lambda a: dimensions.append(a.ndim) or eigh(a))
    assert_diagonalizes(create_matrices(SPECTRA[spectrum], spread), device)
    assert dimensions == [2]


def test_unconverged_matrices_fall_back_to_eigh(monkeypatch):
    monkeypatch.setattr(eigensolver, "_MAX_ITERATIONS", 2)
    assert_diagonalizes(create_matrices(SPECTRA["graded"], 1.0), "cpu")
