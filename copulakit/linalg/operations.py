"""Operations on a symmetric matrix in any of its forms: an array, `Diagonal`, `Arrowhead` or `BlockLowRank`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index, Values
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.grouped import Arrowhead, BlockLowRank, GroupIndex, Map, by_group

#: An array. With many groups, an information is an `Arrowhead` and a covariance is `BlockLowRank`.
Matrix: TypeAlias = Any

# A component with less than this share of the greatest eigenvalue is rounding error.
_ROUNDING = 1e-14
_DRAWS_AT_ONCE = 50


def zeros(grouping: GroupIndex) -> Matrix:
    if not grouping:
        return np.zeros((grouping.size, grouping.size))
    (groups, width), dense = grouping.grouped.shape, len(grouping.dense)
    blocks = np.zeros((groups, width, width))
    return Arrowhead(grouping, blocks, np.zeros((groups, width, dense)), np.zeros((dense, dense)))


def dense_part(matrix: Matrix) -> Array:
    return matrix.corner if isinstance(matrix, Arrowhead) else matrix


def add_half(half: Matrix, rows: Any, columns: Any, values: Array) -> None:
    """Add some entries to an A that stands for A + A'. A vector is a diagonal block."""
    if isinstance(half, Arrowhead):
        first, second = half.grouping.effect_at(rows), half.grouping.effect_at(columns)
        if first is not None and second is not None:
            half.blocks[:, first, second] += values
        elif first is not None or second is not None:
            effect, dense, values = (first, columns, values) if second is None else (second, rows, values.T)
            half.border[:, effect, half.grouping.dense_position(dense)] += values
        else:
            values = np.diag(values) if values.ndim == 1 else values
            half.corner[np.ix_(half.grouping.dense_position(rows), half.grouping.dense_position(columns))] += values
    elif values.ndim == 1:
        np.einsum("ii->i", half[rows, columns])[:] += values
    else:
        half[rows if isinstance(rows, slice) or isinstance(columns, slice) else rows[:, None], columns] += values


def block_diagonal(parts: Sequence[Matrix]) -> Matrix:
    edges = np.cumsum([0, *[part.shape[0] for part in parts]]).tolist()
    arrows = [(edge, part.grouping) for edge, part in zip(edges, parts) if isinstance(part, Arrowhead)]
    starts = tuple(edge + start for edge, grouping in arrows for start in grouping.starts)
    result, effect, place = zeros(GroupIndex(edges[-1], starts, arrows[0][1].groups if arrows else 0)), 0, 0
    for part in parts:
        corner = dense_part(part)
        index = slice(place, place := place + len(corner))
        dense_part(result)[index, index] = corner
        if isinstance(part, Arrowhead):
            effects = slice(effect, effect := effect + len(part.grouping.starts))
            result.blocks[:, effects, effects], result.border[:, effects, index] = part.blocks, part.border
    return result


def plus_diagonal_blocks(matrix: Matrix, parts: Sequence[Matrix], factors: Sequence[float]) -> Matrix:
    """Plus a multiple of each of some matrices, in turn along its diagonal."""
    if isinstance(matrix, Arrowhead):
        return matrix + block_diagonal([factor * part for factor, part in zip(factors, parts)])
    result, start = matrix.copy(), 0
    for factor, part in zip(factors, parts):
        index = slice(start, start := start + len(part))
        result[index, index] += factor * part
    return result


def plus_square(matrix: Matrix, index: slice, square: Array) -> Matrix:
    """With a square block added on a slice of the dense coefficients."""
    if isinstance(matrix, BlockLowRank):
        left, right = np.zeros((2, matrix.rows.size, len(square)))
        left[index], right[index] = square, np.eye(len(square))
        return matrix.plus_product(left, right)
    if isinstance(matrix, Arrowhead):
        start = int(np.searchsorted(matrix.grouping.dense, index.start))
        return attrs.evolve(matrix, corner=plus_square(matrix.corner, slice(start, start + len(square)), square))
    result = matrix.copy()
    result[index, index] += square
    return result


def plus_product(covariance: Matrix, left: Array, right: Array) -> Matrix:
    return covariance.plus_product(left, right) if isinstance(covariance, BlockLowRank) else covariance + left @ right.T


def scaled(matrix: Matrix, factors: Values) -> Matrix:
    """With each row and each column times its factor."""
    if not np.ndim(factors):
        return matrix if factors == 1 else matrix * factors**2
    if not isinstance(matrix, Arrowhead):
        return ((matrix * factors).T * factors).T
    grouped, dense = factors[matrix.grouping.grouped][..., None], factors[matrix.grouping.dense]
    blocks = matrix.blocks * grouped * grouped.transpose(0, 2, 1)
    return Arrowhead(matrix.grouping, blocks, matrix.border * grouped * dense, scaled(matrix.corner, dense))


def mapped(covariance: Matrix, rows: Map, columns: Map | None = None) -> Matrix:
    """F V G', where G is F unless it is given."""
    if isinstance(covariance, BlockLowRank):
        return covariance.mapped(rows, columns or rows)
    return rows((columns or rows)(covariance.T).T)


def product_diagonal(first: Matrix, second: Matrix) -> Array:
    if isinstance(second, Diagonal):
        return first.diagonal() * second.values
    return (first @ second).diagonal() if isinstance(first, BlockLowRank) else np.einsum("ij,ji->i", first, second)


def traces(matrix: Matrix, others: Sequence[Matrix]) -> Array:
    """tr(A B) for one A and each of several B."""
    diagonal = matrix.diagonal()
    values = [diagonal @ B.values if isinstance(B, Diagonal) else product_diagonal(matrix, B).sum() for B in others]
    return np.array(values)


def embedded(square: Matrix, index: Index | slice, grouping: GroupIndex) -> Matrix:
    """A matrix over some coefficients, padded with zeros to all of them. It must not join a group to anything else."""
    if isinstance(square, Diagonal):
        values = np.zeros(grouping.size)
        values[index] = square.values
        return Diagonal(values)
    from scipy import sparse

    selection = sparse.eye_array(grouping.size, format="csr")[index]
    whole = sparse.csr_array(selection.T @ sparse.csr_array(square) @ selection)
    if not grouping:
        return whole.toarray()
    rows, columns = np.broadcast_arrays(grouping.grouped[:, :, None], grouping.grouped[:, None])
    blocks = whole[rows.ravel(), columns.ravel()].reshape(rows.shape)
    corner = whole[grouping.dense][:, grouping.dense].toarray()
    if np.count_nonzero(blocks) + np.count_nonzero(corner) < whole.count_nonzero():
        raise ValueError("An Arrowhead cannot hold a matrix that joins one group to other coefficients.")
    return attrs.evolve(zeros(grouping), blocks=blocks, corner=corner)


def product_sums(first: Matrix, second: Matrix, diagonals: Array) -> Array:
    """tr(D_j A D_k B) for each pair of diagonal matrices, whose diagonals are the rows of `diagonals`."""
    if not isinstance(first, BlockLowRank):
        return diagonals @ (first * second) @ diagonals.T
    # The parts of low rank meet everywhere, and a block meets anything only within its group.
    at, cores = first.rows.grouped, []
    for diagonal in diagonals:
        rows = np.flatnonzero(diagonal)
        left, right = (diagonal[rows, None] * x[rows] for x in (first.left, first.right))
        cores.append([(left.T @ second.left[rows]).ravel(), (right.T @ second.right[rows]).ravel()])
    first_low_rank, second_low_rank = (
        np.einsum("gar,gbr->gab", each.left[at], each.right[at]) for each in (first, second)
    )
    within = first.blocks * (second.blocks + second_low_rank) + first_low_rank * second.blocks
    weights = diagonals[:, at]
    lefts, rights = np.reshape(cores, (len(cores), 2, first.left.shape[1] * second.left.shape[1])).transpose(1, 0, 2)
    return lefts @ rights.T + np.einsum("jga,gab,kgb->jk", weights, within, weights, optimize=True)


def symmetrised(covariance: Matrix) -> Matrix:
    """Exactly symmetric. A `BlockLowRank` gets the least rank, and `left` equal to `right` up to signs."""
    if not isinstance(covariance, BlockLowRank):
        return (covariance + covariance.T) / 2
    scale = np.sqrt(np.maximum(np.abs(covariance.diagonal()), 1e-300))[:, None]
    values, vectors = _eigen(covariance.left / scale, covariance.right / scale)
    right = scale * vectors * np.sqrt(np.abs(values))
    blocks = (covariance.blocks + covariance.blocks.transpose(0, 2, 1)) / 2
    return attrs.evolve(covariance, blocks=blocks, left=right * np.sign(values), right=right)


def _eigen(left: Array, right: Array) -> tuple[Array, Array]:
    """The eigenvalues other than zero, and their vectors, of a symmetric ``left @ right.T``."""
    from scipy.linalg import qr

    Q, R = qr(left, mode="economic", check_finite=False)
    core = R @ (right.T @ Q)
    values, vectors = np.linalg.eigh(np.nan_to_num(core + core.T) / 2)
    kept = np.abs(values) > _ROUNDING * np.abs(values).max(initial=0)
    return values[kept], Q @ vectors[:, kept]


def normal_draws(covariance: Matrix, count: int, rng: np.random.Generator, then: Map) -> Array:
    """A map of draws with mean zero, one to a column. With many groups they are in single precision, to halve them."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if isinstance(covariance, BlockLowRank):
        return _grouped_draws(covariance, scale, count, rng, then)
    scale = np.where(scale > 0, scale, 1)
    correlation = scaled(covariance, 1 / scale)
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
    return then(scale[:, None] * (root @ rng.standard_normal((len(scale), count))))


def _grouped_draws(covariance: BlockLowRank, scale: Array, count: int, rng: np.random.Generator, then: Map) -> Array:
    """Whitened by its blocks, the covariance is I + Q L Q', which has the root I + Q (sqrt(1 + L) - 1) Q'."""
    grouping = covariance.rows
    values, vectors = np.linalg.eigh(covariance.blocks)
    deviations, dense = np.sqrt(np.maximum(values, 0)), scale[grouping.dense, None]
    root = vectors * deviations[:, None]
    whitening = (vectors / np.where(deviations > 0, deviations, np.inf)[:, None]).transpose(0, 2, 1)
    left, right = (
        grouping.joined(by_group(whitening, x[grouping.grouped]), x[grouping.dense] / np.where(dense > 0, dense, 1))
        for x in (covariance.left, covariance.right)
    )
    # The dense coefficients have no blocks, so the identity's share of them is taken back.
    unit = grouping.joined(0.0, np.eye(len(dense)))
    values, Q = _eigen(np.hstack([left, unit]), np.hstack([right, -unit]))
    gain, result = Q * (np.sqrt(np.maximum(1 + values, 0)) - 1), np.empty((len(then(scale)), count), np.float32)
    for start in range(0, count, _DRAWS_AT_ONCE):
        noise = rng.standard_normal((grouping.size, min(_DRAWS_AT_ONCE, count - start)))
        noise += gain @ (Q.T @ noise)
        drawn = grouping.joined(by_group(root, noise[grouping.grouped]), dense * noise[grouping.dense])
        result[:, start : start + _DRAWS_AT_ONCE] = then(drawn)
    return result
