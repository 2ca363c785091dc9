"""The few factorisations that estimation needs."""

import abc

import attrs
import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from copulakit._types import Array, Index

# A diagonal block is worth eliminating from this size.
_LEAST_DIAGONAL = 300
# A negative eigenvalue below this share of a typical diagonal is rounding error.
_ROUNDING = 1e-9


class Factorisation(abc.ABC):
    """A positive definite matrix, factorised."""

    @abc.abstractmethod
    def solve(self, right: Array) -> Array:
        """The inverse times a vector or a matrix."""

    @abc.abstractmethod
    def inverse(self) -> Array:
        """The inverse."""

    @abc.abstractmethod
    def log_determinant(self) -> float:
        """The log of the determinant."""

    def sandwich(self, inverse: Array, diagonal: Array) -> Array:
        """A diagonal matrix between two copies of the inverse."""
        rooted = inverse * np.sqrt(diagonal)
        return rooted @ rooted.T


@attrs.frozen(eq=False)
class _Dense(Factorisation):
    lower: Array

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0] if right.size else right

    def inverse(self) -> Array:
        lower = lapack.dpotri(self.lower, lower=True)[0]
        full = lower.T + lower
        np.einsum("ii->i", full)[:] /= 2
        return full

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diagonal(self.lower)).sum())


@attrs.frozen(eq=False)
class _Arrow(Factorisation):
    """A matrix with a large diagonal block, as a random effect gives. Its inverse is E + W M W'.

    E is the inverse of that block, M the inverse of its Schur complement, and W has few columns.
    """

    reciprocals: Array
    spread: Array
    complement: Factorisation

    def solve(self, right: Array) -> Array:
        return (right.T * self.reciprocals).T + self.spread @ self.complement.solve(self.spread.T @ right)

    def inverse(self) -> Array:
        full = self.spread @ self.complement.inverse() @ self.spread.T
        np.einsum("ii->i", full)[:] += self.reciprocals
        return full

    def log_determinant(self) -> float:
        return self.complement.log_determinant() - float(np.log(self.reciprocals[self.reciprocals > 0]).sum())

    def sandwich(self, inverse: Array, diagonal: Array) -> Array:
        if 4 * self.spread.shape[1] > len(inverse):
            return super().sandwich(inverse, diagonal)
        left = (inverse @ (diagonal[:, None] * self.spread)) @ self.complement.inverse()
        return left @ self.spread.T + inverse * (diagonal * self.reciprocals)


def cholesky(matrix: Array, diagonal: Array | float = 0.0, overwrite: bool = False) -> Factorisation | None:
    """The factor of a symmetric matrix plus a diagonal, or None if that is not positive definite."""
    if (block := _diagonal_block(matrix)) is not None:
        return _eliminate(matrix, np.diagonal(matrix) + diagonal, block)
    # The transpose is the same matrix in the order that LAPACK works in.
    work = matrix.T if overwrite else matrix.T.copy(order="F")
    np.einsum("ii->i", work)[:] += diagonal
    lower, failed = lapack.dpotrf(work, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(np.diagonal(lower)).all() else _Dense(lower)


def _diagonal_block(matrix: Array) -> slice | None:
    """The longest run of coefficients that do not meet one another, if it is long."""
    if len(matrix) <= _LEAST_DIAGONAL:
        return None
    edges = np.concatenate([[0], np.flatnonzero(np.diagonal(matrix, 1)) + 1, [len(matrix)]])
    longest = int(np.argmax(np.diff(edges)))
    # A run may end in the first coefficient of a factor next to it, and must leave a complement.
    run = slice(edges[longest] + 1, edges[longest + 1] - 1)
    block = matrix[run, run]
    return (
        run
        if len(block) >= _LEAST_DIAGONAL and np.count_nonzero(block) == np.count_nonzero(np.diagonal(block))
        else None
    )


def _eliminate(matrix: Array, diagonal: Array, block: slice) -> Factorisation | None:
    if not (diagonal[block] > 0).all():
        return None
    rest: Index = np.r_[: block.start, block.stop : len(matrix)]
    reciprocals, spread = np.zeros(len(matrix)), np.zeros((len(matrix), len(rest)))
    reciprocals[block] = 1 / diagonal[block]
    border = matrix[block, rest]
    spread[block], spread[rest, np.arange(len(rest))] = -reciprocals[block, None] * border, 1
    corner = matrix[np.ix_(rest, rest)]
    np.fill_diagonal(corner, diagonal[rest])
    complement = cholesky(corner + border.T @ spread[block], overwrite=True)
    return None if complement is None else _Arrow(reciprocals, spread, complement)


def repaired(information: Array, scale: Array) -> Array:
    """The matrix with its negative eigenvalues reflected.

    They are found with each coefficient in units of its `scale` (a typical diagonal), so the result does
    not depend on the units of the data.
    """
    if not information.size or cholesky(information, _ROUNDING * scale) is not None:
        return information
    root = np.sqrt(scale)
    values, vectors = scipy.linalg.eigh(
        information / root / root[:, None], subset_by_value=(-np.inf, 0), overwrite_a=True, check_finite=False
    )
    spread = root[:, None] * vectors * np.sqrt(-2 * values)
    return information + spread @ spread.T


def safe_inverse(information: Array, penalty: Array, scale: Array) -> Array:
    """The inverse of the penalised information, with the least ridge, in units of `scale`, that makes it definite."""
    if not information.size:
        return information
    factors = (cholesky(information, penalty + ridge * scale) for ridge in [0, *np.logspace(-14, 300, 158)])
    return next((factor.inverse() for factor in factors if factor is not None), np.diag(1 / (scale + penalty)))
