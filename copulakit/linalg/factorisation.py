"""Cholesky factorisations of a penalised information matrix, and what to do when it is not positive definite."""

import abc

import attrs
import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from copulakit._types import Array
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.grouped import Arrowhead, BlockLowRank, GroupIndex, by_group
from copulakit.linalg.operations import Matrix, scaled, zeros

# A group's block is made at least this share of what its border suggests. One near zero would swamp the complement.
_LEAST_BESIDE_BORDER = 0.2
# A negative eigenvalue below this share of a typical diagonal is rounding error.
_ROUNDING = 1e-9
# Above this size OpenBLAS takes twice as long to invert a triangle whole as by halves.
_WHOLE_TRIANGLE = 64
# From rounding error to the end of double precision, in steps of a hundred.
_RIDGES = (0, *np.logspace(-14, 300, 158))


class Factorisation(abc.ABC):
    """A positive definite matrix, factorised."""

    @abc.abstractmethod
    def solve(self, right: Array) -> Array:
        """The inverse times a vector or a matrix."""

    @abc.abstractmethod
    def inverse(self) -> Matrix:
        """The inverse."""

    @abc.abstractmethod
    def log_determinant(self) -> float:
        """The log of the determinant."""

    def frequentist_covariance(self, inverse: Matrix, penalty: Matrix) -> Matrix:
        """V - V S V, given its inverse V."""
        return inverse - inverse @ penalty @ inverse


@attrs.frozen(eq=False)
class _Cholesky(Factorisation):
    lower: Array

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0] if right.size else right

    def inverse(self) -> Array:
        if not self.lower.size:
            return self.lower
        lower = lapack.dlauum(_inverse_triangle(self.lower), lower=True, overwrite_c=True)[0]
        full = lower.T + lower
        np.einsum("ii->i", full)[:] /= 2
        return full

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diagonal(self.lower)).sum())

    def frequentist_covariance(self, inverse: Array, penalty: Matrix) -> Array:
        if not isinstance(penalty, Diagonal):
            return super().frequentist_covariance(inverse, penalty)
        rooted = inverse * np.sqrt(penalty.values)
        return inverse - rooted @ rooted.T


def _inverse_triangle(lower: Array) -> Array:
    """The inverse of [[A, 0], [B, C]] has those of A and C, with -C^-1 B A^-1 below."""
    if len(lower) <= _WHOLE_TRIANGLE:
        return lapack.dtrtri(lower, lower=True)[0]
    half, result = len(lower) // 2, np.zeros(lower.shape, order="F")
    first = result[:half, :half] = _inverse_triangle(lower[:half, :half])
    second = result[half:, half:] = _inverse_triangle(lower[half:, half:])
    below = blas.dtrmm(1.0, first, lower[half:, :half], side=True, lower=True)
    result[half:, :half] = blas.dtrmm(-1.0, second, below, lower=True, overwrite_b=True)
    return result


@attrs.frozen(eq=False)
class _ArrowheadFactor(Factorisation):
    """An `Arrowhead` with its groups eliminated. Its inverse is E + W M W'.

    E is the inverse of the blocks, M that of their Schur complement, and W has a column for each dense coefficient.
    """

    #: E, with W on both sides.
    parts: BlockLowRank
    complement: Factorisation
    blocks_log_determinant: float

    def solve(self, right: Array) -> Array:
        return self.parts.blocks_times(right) + self.parts.left @ self.complement.solve(self.parts.left.T @ right)

    def inverse(self) -> BlockLowRank:
        return attrs.evolve(self.parts, left=self.parts.left @ self.complement.inverse())

    def log_determinant(self) -> float:
        return self.complement.log_determinant() + self.blocks_log_determinant

    def frequentist_covariance(self, inverse: BlockLowRank, penalty: Matrix) -> BlockLowRank:
        if not isinstance(penalty, Diagonal):
            return super().frequentist_covariance(inverse, penalty)
        # Written out, so that its rank is twice that of V and not three times.
        left, right, weighted = inverse.left, inverse.right, inverse @ penalty
        sides = [left - weighted @ left, -left], [right, weighted.blocks_times(right)]
        blocks = inverse.blocks - weighted.blocks @ inverse.blocks
        return BlockLowRank(inverse.rows, inverse.columns, blocks, *map(np.hstack, sides))


def cholesky(matrix: Matrix, penalty: Matrix = None, overwrite: bool = False) -> Factorisation | None:
    """The factorisation of a symmetric matrix plus any penalty, or None if that is not positive definite."""
    if not isinstance(penalty, Diagonal | None):
        return cholesky(matrix + penalty, overwrite=True)
    diagonal = np.zeros(matrix.shape[0]) if penalty is None else penalty.values
    if isinstance(matrix, Arrowhead):
        return _factorise_arrowhead(matrix, diagonal)
    # The transpose is the same matrix in the order that LAPACK works in.
    work = matrix.T if overwrite else matrix.T.copy(order="F")
    np.einsum("ii->i", work)[:] += diagonal
    lower, failed = lapack.dpotrf(work, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(np.diagonal(lower)).all() else _Cholesky(lower)


def _factorise_arrowhead(matrix: Arrowhead, diagonal: Array) -> Factorisation | None:
    grouping = matrix.grouping
    inverse, pivots = _sweep(matrix.blocks + diagonal[grouping.grouped, None] * np.eye(len(grouping.starts)))
    if not ((pivots > 0) & (pivots < np.inf)).all():
        return None
    elimination = -by_group(inverse, matrix.border)
    eliminated = np.tensordot(matrix.border, elimination, ((0, 1), (0, 1)))
    complement = cholesky(matrix.corner + eliminated, Diagonal(diagonal[grouping.dense]))
    if complement is None:
        return None
    whole = grouping.joined(elimination, np.eye(len(matrix.corner)))
    parts = BlockLowRank(grouping, grouping, inverse, whole, whole)
    return _ArrowheadFactor(parts, complement, float(np.log(pivots).sum()))


def _sweep(blocks: Array) -> tuple[Array, Array]:
    """The inverses of many small symmetric matrices at once, and their pivots, by the sweep (Goodnight 1979)."""
    work, pivots = blocks.transpose(1, 2, 0).copy(), np.empty(blocks.shape[1::-1])
    with np.errstate(all="ignore"):
        for k in range(len(work)):
            pivots[k] = work[k, k]
            row = work[k] / pivots[k]
            work -= work[k][:, None] * row
            work[k], work[:, k], work[k, k] = row, row, -1 / pivots[k]
    return -work.transpose(2, 0, 1), pivots


def make_semidefinite(information: Matrix, scale: Array) -> Matrix:
    """The matrix with the signs of its negative eigenvalues reversed.

    They are found with each coefficient in units of its `scale` (a typical diagonal), so the result does not depend on
    the units of the data.
    """
    if not len(scale) or cholesky(information, Diagonal(_ROUNDING * scale)) is not None:
        return information
    root = np.sqrt(scale)
    if isinstance(information, Arrowhead):
        return scaled(_semidefinite_arrowhead(scaled(information, 1 / root)), root)
    correlation = information / root / root[:, None]
    values, vectors = scipy.linalg.eigh(correlation, subset_by_value=(-np.inf, 0), overwrite_a=True, check_finite=False)
    correction = root[:, None] * vectors * np.sqrt(-2 * values)
    return information + correction @ correction.T


def semidefinite_adjoint(information: Array, scale: Array, weights: Array) -> Array:
    """The gradient in H of tr(weights A), where A is `make_semidefinite` of H (the Daleckii-Krein formula)."""
    root = np.sqrt(scale)
    values, vectors = np.linalg.eigh(information / root / root[:, None])
    # The signs of eigenvalues that are only rounding error would make the result erratic.
    values = np.where(np.abs(values) < _ROUNDING, _ROUNDING, values)
    sizes = np.abs(values)
    slopes = (values + values[:, None]) / (sizes + sizes[:, None])
    forth, back = root[:, None] * vectors, vectors / root[:, None]
    return back @ (slopes * (forth.T @ weights @ forth)) @ back.T


def _semidefinite_arrowhead(matrix: Arrowhead) -> Arrowhead:
    """Each group's block is made semi-definite, and then their Schur complement, which keeps the form."""
    values, vectors = np.linalg.eigh(matrix.blocks)
    rotated = by_group(vectors.transpose(0, 2, 1), matrix.border)
    typical = np.sqrt(np.sum(rotated**2, axis=2) * len(values) / max(len(matrix.corner), 1))
    values = np.maximum(np.abs(values), _LEAST_BESIDE_BORDER * typical)
    eliminated = np.tensordot(rotated, rotated / (values[..., None] + _ROUNDING), ((0, 1), (0, 1)))
    blocks = (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
    complement = make_semidefinite(matrix.corner - eliminated, np.ones(len(eliminated)))
    return Arrowhead(matrix.grouping, blocks, matrix.border, complement + eliminated)


def regularised_inverse(information: Matrix, penalty: Matrix, scale: Array) -> Matrix:
    """The inverse of the penalised information, with the least ridge, in units of `scale`, that makes it definite."""
    for ridge in _RIDGES:
        if factor := cholesky(information, penalty + Diagonal(ridge * scale)):
            return factor.inverse()
    # Only a matrix that is not finite gets here, and a typical diagonal stands in for it.
    nothing = zeros(information.grouping if isinstance(information, Arrowhead) else GroupIndex(len(scale)))
    return regularised_inverse(nothing, Diagonal(np.ones(len(scale))), scale) * (1 / (scale + penalty.diagonal()))


def whitened(precision: Matrix, right: Array) -> Array:
    """L^-1 times a matrix, where L L' is a `Diagonal`, dense or sparse precision matrix."""
    if isinstance(precision, Diagonal):
        return right / np.sqrt(precision.values)[:, None]
    dense = precision if isinstance(precision, np.ndarray) else precision.toarray()
    return scipy.linalg.solve_triangular(np.linalg.cholesky(dense), right, lower=True)
