"""Eigendecomposition of a batch of similar symmetric matrices, by matrix products alone.

On a GPU, torch 2.11's `eigh` loops over any batch of matrices larger than 32 × 32 (pytorch/pytorch#175585). This
iteration applies all of Jacobi's rotations at once, so it stays batched at any size. LAPACK is quicker on a CPU.
"""

import numpy as np

from pimcqr.arrays import Array, get_namespace

_TOLERANCE = 1e-6  # of an off-diagonal entry, relative to the geometric mean of its two diagonal entries
_NEGLIGIBLE_EIGENVALUE = 1e-8  # relative to the largest
_GRAM_TOLERANCE = 1e-4  # of VᵀV − I before a Newton–Schulz step, which squares it
_MAX_ROW_NORM = 0.7  # rad, of the angles in one iteration
_MAX_ITERATIONS = 40


def diagonalize(matrices: Array) -> tuple[Array, Array]:
    """Return the eigenvalues `[n, rank]`, in any order, and the eigenvectors, as columns, of `matrices`.

    `matrices` `[n, rank, rank]` are positive semidefinite. On torch, the iteration starts from the eigenvectors of
    their mean, and any matrix for which it does not converge is passed to `eigh`.
    """
    if isinstance(matrices, np.ndarray):
        return np.linalg.eigh(matrices)
    xp = get_namespace(matrices)
    identity = xp.eye(matrices.shape[1], dtype=matrices.dtype, device=matrices.device)
    eigenvalues, eigenvectors = xp.empty_like(matrices[:, 0]), xp.empty_like(matrices)
    indices = xp.arange(len(matrices), device=matrices.device)
    vectors = xp.linalg.eigh(xp.mean(matrices, axis=0))[1] + xp.zeros_like(matrices)
    gram_errors = xp.zeros_like(matrices[:, 0, 0])
    for _ in range(_MAX_ITERATIONS):
        rotated = vectors.mT @ matrices @ vectors
        is_significant = _find_significant_entries(rotated)
        has_converged = ~xp.any(is_significant.reshape(len(indices), -1), axis=1) & (gram_errors < _GRAM_TOLERANCE)
        if xp.any(has_converged):
            eigenvalues[indices[has_converged]] = xp.linalg.diagonal(rotated)[has_converged]
            eigenvectors[indices[has_converged]] = vectors[has_converged]
            remaining = xp.nonzero(~has_converged)[0]
            if not len(remaining):
                return eigenvalues, eigenvectors
            indices, matrices, vectors = indices[remaining], matrices[remaining], vectors[remaining]
            rotated, is_significant = rotated[remaining], is_significant[remaining]
        angles = _compute_jacobi_angles(rotated, is_significant)
        vectors = vectors + vectors @ (angles + angles @ angles / 2)  # exp(angles), to second order
        deviations = identity - vectors.mT @ vectors
        vectors = vectors + vectors @ deviations / 2  # Newton–Schulz, back towards an orthogonal matrix
        gram_errors = xp.linalg.matrix_norm(deviations)
    eigenvalues[indices], eigenvectors[indices] = xp.linalg.eigh(matrices)
    return eigenvalues, eigenvectors


def _find_significant_entries(matrices: Array) -> Array:
    """Return a mask of the entries above the diagonal of `matrices` that exceed the tolerance."""
    xp = get_namespace(matrices)
    diagonal = xp.linalg.diagonal(matrices)
    scales = xp.sqrt(xp.abs(diagonal) + _NEGLIGIBLE_EIGENVALUE * xp.max(diagonal, axis=1, keepdims=True))
    return xp.triu(xp.abs(matrices) > (_TOLERANCE * scales)[:, :, None] * scales[:, None], k=1)


def _compute_jacobi_angles(matrices: Array, is_significant: Array) -> Array:
    """Return the antisymmetric matrix of the angles that would each cancel one significant entry of `matrices`."""
    xp = get_namespace(matrices)
    halves = xp.linalg.diagonal(matrices) / 2
    upper = xp.where(is_significant, xp.atan(matrices / (halves[:, None] - halves[:, :, None])), 0)
    doubled = upper - upper.mT
    # Rotations that share an axis interfere, so their angles together are limited.
    divisors = xp.clip(xp.linalg.vector_norm(doubled, axis=2) / _MAX_ROW_NORM, 2, None)
    return doubled / xp.maximum(divisors[:, None], divisors[:, :, None])
