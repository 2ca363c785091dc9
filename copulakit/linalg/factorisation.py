"""The few factorisations that estimation needs."""

import abc

import attrs
import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from copulakit._types import Array
from copulakit.linalg.grouped import Arrowhead, BlockLowRank, GroupIndex, by_group
from copulakit.linalg.operations import Matrix, scaled, zeros

# A repaired block is at least this share of what its border suggests. One near zero would swamp the complement.
_LEAST_BESIDE_BORDER = 0.2
# A negative eigenvalue below this share of a typical diagonal is rounding error.
_ROUNDING = 1e-9
# Above this size OpenBLAS takes twice as long to invert a triangle whole as by halves.
_WHOLE_TRIANGLE = 64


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

    @abc.abstractmethod
    def sampling(self, inverse: Matrix, diagonal: Array) -> Matrix:
        """V - V D V, for its inverse V."""


@attrs.frozen(eq=False)
class _Dense(Factorisation):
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

    def sampling(self, inverse: Array, diagonal: Array) -> Array:
        rooted = inverse * np.sqrt(diagonal)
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
class _Eliminated(Factorisation):
    """An `Arrowhead` with its groups eliminated. Its inverse is E + W M W'.

    E is the inverse of the blocks, M that of their Schur complement, and W has a column for each dense coefficient.
    """

    #: E, with W on both sides.
    parts: BlockLowRank
    complement: Factorisation
    blocks_determinant: float

    def solve(self, right: Array) -> Array:
        return self.parts.blocks_times(right) + self.parts.left @ self.complement.solve(self.parts.left.T @ right)

    def inverse(self) -> BlockLowRank:
        return attrs.evolve(self.parts, left=self.parts.left @ self.complement.inverse())

    def log_determinant(self) -> float:
        return self.complement.log_determinant() + self.blocks_determinant

    def sampling(self, inverse: BlockLowRank, diagonal: Array) -> BlockLowRank:
        # Written out, so that its rank is twice that of V and not three times.
        left, right, weighted = inverse.left, inverse.right, inverse * diagonal
        sides = [left - weighted @ left, -left], [right, weighted.blocks_times(right)]
        blocks = inverse.blocks - weighted.blocks @ inverse.blocks
        return BlockLowRank(inverse.rows, inverse.columns, blocks, *map(np.hstack, sides))


def cholesky(matrix: Matrix, diagonal: Array | float = 0.0, overwrite: bool = False) -> Factorisation | None:
    """The factor of a symmetric matrix plus a diagonal, or None if that is not positive definite."""
    if isinstance(matrix, Arrowhead):
        return _eliminate(matrix, np.broadcast_to(diagonal, matrix.group_index.size))
    # The transpose is the same matrix in the order that LAPACK works in.
    work = matrix.T if overwrite else matrix.T.copy(order="F")
    np.einsum("ii->i", work)[:] += diagonal
    lower, failed = lapack.dpotrf(work, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(np.diagonal(lower)).all() else _Dense(lower)


def _eliminate(matrix: Arrowhead, diagonal: Array) -> Factorisation | None:
    lanes = matrix.group_index
    inverse, pivots = _swept(matrix.blocks + diagonal[lanes.grouped, None] * np.eye(len(lanes.starts)))
    if not ((pivots > 0) & (pivots < np.inf)).all():
        return None
    spread = -by_group(inverse, matrix.border)
    complement = cholesky(matrix.corner + np.tensordot(matrix.border, spread, ((0, 1), (0, 1))), diagonal[lanes.dense])
    if complement is None:
        return None
    whole = lanes.joined(spread, np.eye(len(matrix.corner)))
    return _Eliminated(BlockLowRank(lanes, lanes, inverse, whole, whole), complement, float(np.log(pivots).sum()))


def _swept(blocks: Array) -> tuple[Array, Array]:
    """The inverses of many small symmetric matrices at once, and their pivots, by the sweep (Goodnight 1979)."""
    work, pivots = blocks.transpose(1, 2, 0).copy(), np.empty(blocks.shape[1::-1])
    with np.errstate(all="ignore"):
        for k in range(len(work)):
            pivots[k] = work[k, k]
            row = work[k] / pivots[k]
            work -= work[k][:, None] * row
            work[k], work[:, k], work[k, k] = row, row, -1 / pivots[k]
    return -work.transpose(2, 0, 1), pivots


def repaired(information: Matrix, scale: Array) -> Matrix:
    """The matrix with its negative eigenvalues reflected.

    They are found with each coefficient in units of its `scale` (a typical diagonal), so the result does
    not depend on the units of the data.
    """
    if not len(scale) or cholesky(information, _ROUNDING * scale) is not None:
        return information
    root = np.sqrt(scale)
    if isinstance(information, Arrowhead):
        return scaled(_repaired_by_parts(scaled(information, 1 / root)), root)
    values, vectors = scipy.linalg.eigh(
        information / root / root[:, None], subset_by_value=(-np.inf, 0), overwrite_a=True, check_finite=False
    )
    spread = root[:, None] * vectors * np.sqrt(-2 * values)
    return information + spread @ spread.T


def _repaired_by_parts(matrix: Arrowhead) -> Arrowhead:
    """Each group's block is repaired, and then their Schur complement, which keeps the form."""
    values, vectors = np.linalg.eigh(matrix.blocks)
    turned = by_group(vectors.transpose(0, 2, 1), matrix.border)
    usual = np.sqrt(np.sum(turned**2, axis=2) * len(values) / max(len(matrix.corner), 1))
    values = np.maximum(np.abs(values), _LEAST_BESIDE_BORDER * usual)
    taken = np.tensordot(turned, turned / (values[..., None] + _ROUNDING), ((0, 1), (0, 1)))
    blocks = (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
    return Arrowhead(
        matrix.group_index, blocks, matrix.border, repaired(matrix.corner - taken, np.ones(len(taken))) + taken
    )


def safe_inverse(information: Matrix, penalty: Array, scale: Array) -> Matrix:
    """The inverse of the penalised information, with the least ridge, in units of `scale`, that makes it definite."""
    for ridge in [0, *np.logspace(-14, 300, 158)]:
        if factor := cholesky(information, penalty + ridge * scale):
            return factor.inverse()
    nothing = zeros(information.group_index if isinstance(information, Arrowhead) else GroupIndex(len(scale)))
    return safe_inverse(nothing, np.ones(len(scale)), np.zeros(len(scale))) * (1 / (scale + penalty))
