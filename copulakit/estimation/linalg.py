"""The few dense factorisations that estimation needs."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from copulakit._types import Array


def cholesky(matrix: Array, diagonal: Array | float = 0.0, overwrite: bool = False) -> Array | None:
    """The lower Cholesky factor of a symmetric matrix plus a diagonal, or None if that is not definite."""
    # The transpose is the same matrix in the order that LAPACK works in.
    work = matrix.T if overwrite else matrix.T.copy(order="F")
    np.einsum("ii->i", work)[:] += diagonal
    factor, failed = lapack.dpotrf(work, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(np.diagonal(factor)).all() else factor


def solve(factor: Array, right: Array) -> Array:
    """Solve with a Cholesky factor."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def inverse(factor: Array) -> Array:
    """The inverse from a Cholesky factor."""
    lower = lapack.dpotri(factor, lower=True)[0]
    full = lower.T + lower
    np.einsum("ii->i", full)[:] /= 2
    return full


def repaired(information: Array, scale: Array) -> Array:
    """The matrix with its negative eigenvalues reflected.

    They are found with each coefficient in units of its `scale` (a typical diagonal), so the result does
    not depend on the units of the data.
    """
    if cholesky(information, 1e-9 * scale) is not None:
        return information
    root = np.sqrt(scale)
    values, vectors = scipy.linalg.eigh(
        information / root / root[:, None], subset_by_value=(-np.inf, 0), overwrite_a=True, check_finite=False
    )
    spread = root[:, None] * vectors * np.sqrt(-2 * values)
    return information + spread @ spread.T
