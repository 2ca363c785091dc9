"""What has no operator, for a symmetric matrix that is an array, an `Arrowhead` or `BlockLowRank`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.linalg.grouped import Arrowhead, BlockLowRank, GroupIndex, Map, by_group

#: An array. With many groups, an information is an `Arrowhead` and a covariance is `BlockLowRank`.
Matrix: TypeAlias = Any

# A component with less than this share of the greatest eigenvalue is rounding error.
_ROUNDING = 1e-14
_DRAWS_AT_ONCE = 50


def zeros(lanes: GroupIndex) -> Matrix:
    if not lanes:
        return np.zeros((lanes.size, lanes.size))
    (groups, width), dense = lanes.grouped.shape, len(lanes.dense)
    return Arrowhead(
        lanes, np.zeros((groups, width, width)), np.zeros((groups, width, dense)), np.zeros((dense, dense))
    )


def dense_part(matrix: Matrix) -> Array:
    """The square of an information on the coefficients that belong to no group."""
    return matrix.corner if isinstance(matrix, Arrowhead) else matrix


def add_half(half: Matrix, rows: Any, columns: Any, values: Array) -> None:
    """Add some entries to an A that stands for A + A'. A vector is the diagonal between two runs."""
    if isinstance(half, Arrowhead):
        first, second = half.group_index.lane(rows), half.group_index.lane(columns)
        if first is not None and second is not None:
            half.blocks[:, first, second] += values
        elif first is not None or second is not None:
            lane, dense, values = (first, columns, values) if second is None else (second, rows, values.T)
            half.border[:, lane, half.group_index.place(dense)] += values
        else:
            values = np.diag(values) if values.ndim == 1 else values
            half.corner[np.ix_(half.group_index.place(rows), half.group_index.place(columns))] += values
    elif values.ndim == 1:
        np.einsum("ii->i", half[rows, columns])[:] += values
    else:
        half[rows if isinstance(rows, slice) or isinstance(columns, slice) else rows[:, None], columns] += values


def block_diagonal(parts: Sequence[Matrix]) -> Matrix:
    edges = np.cumsum([0, *[part.shape[0] for part in parts]]).tolist()
    arrows = [(edge, part.group_index) for edge, part in zip(edges, parts) if isinstance(part, Arrowhead)]
    starts = tuple(edge + start for edge, lanes in arrows for start in lanes.starts)
    result, lane, place = zeros(GroupIndex(edges[-1], starts, arrows[0][1].groups if arrows else 0)), 0, 0
    for part in parts:
        corner = dense_part(part)
        run = slice(place, place := place + len(corner))
        dense_part(result)[run, run] = corner
        if isinstance(part, Arrowhead):
            own = slice(lane, lane := lane + len(part.group_index.starts))
            result.blocks[:, own, own], result.border[:, own, run] = part.blocks, part.border
    return result


def plus_diagonal_blocks(matrix: Matrix, parts: Sequence[Matrix], factors: Sequence[float]) -> Matrix:
    """Plus a multiple of each of some matrices, in turn along its diagonal."""
    if isinstance(matrix, Arrowhead):
        return matrix + block_diagonal([factor * part for factor, part in zip(factors, parts)])
    result, start = matrix.copy(), 0
    for factor, part in zip(factors, parts):
        run = slice(start, start := start + len(part))
        result[run, run] += factor * part
    return result


def plus_square(matrix: Matrix, run: slice, square: Array) -> Matrix:
    """With a square added on a run of dense coefficients."""
    if isinstance(matrix, BlockLowRank):
        left, right = np.zeros((2, matrix.rows.size, len(square)))
        left[run], right[run] = square, np.eye(len(square))
        return matrix.plus_product(left, right)
    if isinstance(matrix, Arrowhead):
        start = int(np.searchsorted(matrix.group_index.dense, run.start))
        return attrs.evolve(matrix, corner=plus_square(matrix.corner, slice(start, start + len(square)), square))
    result = matrix.copy()
    result[run, run] += square
    return result


def plus_product(covariance: Matrix, left: Array, right: Array) -> Matrix:
    """Plus ``left @ right.T``."""
    return covariance.plus_product(left, right) if isinstance(covariance, BlockLowRank) else covariance + left @ right.T


def scaled(matrix: Matrix, factors: Values) -> Matrix:
    """With each row and each column times its factor."""
    if not np.ndim(factors):
        return matrix if factors == 1 else matrix * factors**2
    if not isinstance(matrix, Arrowhead):
        return ((matrix * factors).T * factors).T
    grouped, dense = factors[matrix.group_index.grouped][..., None], factors[matrix.group_index.dense]
    blocks = matrix.blocks * grouped * grouped.transpose(0, 2, 1)
    return Arrowhead(matrix.group_index, blocks, matrix.border * grouped * dense, scaled(matrix.corner, dense))


def mapped(covariance: Matrix, rows: Map, columns: Map | None = None) -> Matrix:
    """F V G', where G is F unless it is given."""
    if isinstance(covariance, BlockLowRank):
        return covariance.mapped(rows, columns or rows)
    return rows((columns or rows)(covariance.T).T)


def product_diagonal(first: Matrix, second: Matrix) -> Array:
    """The diagonal of their product."""
    return (first @ second).diagonal() if isinstance(first, BlockLowRank) else np.einsum("ij,ji->i", first, second)


def product_sums(first: Matrix, second: Matrix, diagonals: Array) -> Array:
    """tr(D_j A D_k B) for each pair of some diagonal matrices, which are the rows of `diagonals`."""
    if not isinstance(first, BlockLowRank):
        return diagonals @ (first * second) @ diagonals.T
    # The parts of low rank meet everywhere, and a block meets anything only within its group.
    at, cores = first.rows.grouped, []
    for diagonal in diagonals:
        rows = np.flatnonzero(diagonal)
        left, right = (diagonal[rows, None] * x[rows] for x in (first.left, first.right))
        cores.append([(left.T @ second.left[rows]).ravel(), (right.T @ second.right[rows]).ravel()])
    ours, theirs = (np.einsum("gar,gbr->gab", own.left[at], own.right[at]) for own in (first, second))
    within, each = first.blocks * (second.blocks + theirs) + ours * second.blocks, diagonals[:, at]
    lefts, rights = np.reshape(cores, (len(cores), 2, first.left.shape[1] * second.left.shape[1])).transpose(1, 0, 2)
    return lefts @ rights.T + np.einsum("jga,gab,kgb->jk", each, within, each, optimize=True)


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

    frame, triangle = qr(left, mode="economic", check_finite=False)
    core = triangle @ (right.T @ frame)
    values, vectors = np.linalg.eigh(np.nan_to_num(core + core.T) / 2)
    kept = np.abs(values) > _ROUNDING * np.abs(values).max(initial=0)
    return values[kept], frame @ vectors[:, kept]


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
    lanes = covariance.rows
    values, vectors = np.linalg.eigh(covariance.blocks)
    spreads, dense = np.sqrt(np.maximum(values, 0)), scale[lanes.dense, None]
    root = vectors * spreads[:, None]
    whitening = (vectors / np.where(spreads > 0, spreads, np.inf)[:, None]).transpose(0, 2, 1)
    left, right = (
        lanes.joined(by_group(whitening, x[lanes.grouped]), x[lanes.dense] / np.where(dense > 0, dense, 1))
        for x in (covariance.left, covariance.right)
    )
    # The dense coefficients have no blocks, so the identity's share of them is taken back.
    unit = lanes.joined(0.0, np.eye(len(dense)))
    values, frame = _eigen(np.hstack([left, unit]), np.hstack([right, -unit]))
    gain, result = frame * (np.sqrt(np.maximum(1 + values, 0)) - 1), np.empty((len(then(scale)), count), np.float32)
    for start in range(0, count, _DRAWS_AT_ONCE):
        noise = rng.standard_normal((lanes.size, min(_DRAWS_AT_ONCE, count - start)))
        noise += gain @ (frame.T @ noise)
        drawn = lanes.joined(by_group(root, noise[lanes.grouped]), dense * noise[lanes.dense])
        result[:, start : start + _DRAWS_AT_ONCE] = then(drawn)
    return result
