"""Structured matrices for a random effect with many groups.

Two groups share no rows, so the information is an `Arrowhead` matrix. Its inverse, and every product that inference
needs, is `BlockLowRank`. Both take memory in proportion to the number of groups, and have an array's operators.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index, Values
from copulakit.linalg.diagonal import Diagonal

#: A linear map along the first axis, under which each effect moves as a whole or vanishes.
Map: TypeAlias = Callable[[Array], Array]


@attrs.frozen
class GroupIndex:
    """Which coefficients belong to groups. Each *effect*, such as an intercept or a slope, has one for every group."""

    size: int
    #: The position of each effect's first coefficient.
    starts: tuple[int, ...] = ()
    groups: int = 0

    def __bool__(self) -> bool:
        return bool(self.starts)

    @functools.cached_property
    def grouped(self) -> Index:
        """Their positions, by group and effect."""
        return np.arange(self.groups)[:, None] + np.array(self.starts, dtype=np.intp)

    @functools.cached_property
    def dense(self) -> Index:
        return np.delete(np.arange(self.size), self.grouped.ravel())

    def dense_position(self, positions: Any) -> Any:
        """Where some dense coefficients are among the dense ones."""
        return np.searchsorted(self.dense, np.r_[positions])

    def effect_at(self, index: Any) -> int | None:
        return self.starts.index(index.start) if isinstance(index, slice) and index.start in self.starts else None

    def joined(self, grouped: Values, dense: Array) -> Array:
        """One array, from its part by group and effect and its dense part."""
        result = np.empty((self.size, *dense.shape[1:]))
        result[self.grouped], result[self.dense] = grouped, dense
        return result

    def mapped_by(self, function: Map) -> tuple["GroupIndex", Index]:
        """The index after a map, and which of the present effects each of its effects was."""
        marks = np.zeros(self.size)
        marks[list(self.starts)] = 1 + np.arange(len(self.starts))
        starts = np.flatnonzero(marks := function(marks))
        return GroupIndex(len(marks), tuple(starts.tolist()), self.groups), marks[starts].astype(np.intp) - 1


def by_group(blocks: Array, values: Array) -> Array:
    """Each group's block times its own vector or matrix."""
    if values.ndim == 2:
        return np.einsum("gab,gb->ga", blocks, values)
    return blocks * values if blocks.shape[2] == 1 else blocks @ values


class _Operators:
    __array_ufunc__ = None
    __slots__ = ()

    def __rmatmul__(self: Any, left: Array) -> Array:
        return (self.T @ left.T).T

    def __rmul__(self: Any, factor: float) -> Any:
        return self * factor

    def __neg__(self: Any) -> Any:
        return self * -1.0

    def __sub__(self: Any, other: Any) -> Any:
        return self + -other


@attrs.frozen(eq=False)
class BlockLowRank(_Operators):
    """A block-diagonal matrix with a block for each group, plus ``left @ right.T``."""

    rows: GroupIndex
    columns: GroupIndex
    blocks: Array
    left: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def T(self) -> "BlockLowRank":
        return BlockLowRank(self.columns, self.rows, self.blocks.transpose(0, 2, 1), self.right, self.left)

    def blocks_times(self, right: Array) -> Array:
        result = np.zeros((self.rows.size, *right.shape[1:]))
        result[self.rows.grouped] = by_group(self.blocks, right[self.columns.grouped])
        return result

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return self.blocks_times(other) + self.left @ (self.right.T @ other)
        if isinstance(other, Diagonal):
            return self * other.values
        other = other.as_block_low_rank() if isinstance(other, Arrowhead) else other
        left = np.hstack([self @ other.left, self.left])
        right = np.hstack([other.right, other.T.blocks_times(self.right)])
        return BlockLowRank(self.rows, other.columns, self.blocks @ other.blocks, left, right)

    def __add__(self, other: "BlockLowRank") -> "BlockLowRank":
        return attrs.evolve(self.plus_product(other.left, other.right), blocks=self.blocks + other.blocks)

    def plus_product(self, left: Array, right: Array) -> "BlockLowRank":
        return attrs.evolve(self, left=np.hstack([self.left, left]), right=np.hstack([self.right, right]))

    def __mul__(self, factor: Values) -> "BlockLowRank":
        factor = np.broadcast_to(factor, self.columns.size)
        blocks = self.blocks * factor[self.columns.grouped][:, None]
        return attrs.evolve(self, blocks=blocks, right=self.right * factor[:, None])

    def diagonal(self) -> Array:
        result = np.einsum("ij,ij->i", self.left, self.right)
        result[self.rows.grouped] += np.einsum("gaa->ga", self.blocks)
        return result

    def inverse(self) -> "BlockLowRank":
        """By Woodbury's identity, if every coefficient is in a block."""
        plain = attrs.evolve(self, blocks=np.linalg.inv(self.blocks))
        left, right = plain.blocks_times(self.left), plain.T.blocks_times(self.right)
        return attrs.evolve(plain, left=-left @ np.linalg.inv(np.eye(left.shape[1]) + self.right.T @ left), right=right)

    def mapped(self, rows: Map, columns: Map) -> Any:
        """F M G' for two linear maps. It is an array if either leaves no groups."""
        (above, kept), (beside, others) = self.rows.mapped_by(rows), self.columns.mapped_by(columns)
        left, right = rows(self.left), columns(self.right)
        if not (above and beside):
            return left @ right.T
        return BlockLowRank(above, beside, self.blocks[:, kept][:, :, others], left, right)

    def __getitem__(self, key: slice | tuple[slice, slice]) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        return self.mapped(lambda x: x[rows], lambda x: x[columns])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        result = self.left @ self.right.T
        result[self.rows.grouped[:, :, None], self.columns.grouped[:, None]] += self.blocks
        return result


@attrs.frozen(eq=False)
class Arrowhead(_Operators):
    """A symmetric block arrowhead matrix: a block for each group, a dense border and a dense corner."""

    grouping: GroupIndex
    #: By group and two effects; by group, effect and dense coefficient; and by two dense coefficients.
    blocks: Array
    border: Array
    corner: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.grouping.size, self.grouping.size

    @property
    def T(self) -> "Arrowhead":
        return self

    def __matmul__(self, right: Array) -> Array:
        grouped, dense = right[self.grouping.grouped], right[self.grouping.dense]
        in_dense = np.tensordot(self.border, grouped, ((0, 1), (0, 1))) + self.corner @ dense
        return self.grouping.joined(by_group(self.blocks, grouped) + np.tensordot(self.border, dense, 1), in_dense)

    def __add__(self, other: "Arrowhead | Diagonal") -> "Arrowhead":
        if isinstance(other, Diagonal):
            blocks = other.values[self.grouping.grouped, None] * np.eye(self.blocks.shape[1])
            corner = np.diag(other.values[self.grouping.dense])
            return attrs.evolve(self, blocks=self.blocks + blocks, corner=self.corner + corner)
        return Arrowhead(
            self.grouping, self.blocks + other.blocks, self.border + other.border, self.corner + other.corner
        )

    def __mul__(self, factor: float) -> "Arrowhead":
        return Arrowhead(self.grouping, self.blocks * factor, self.border * factor, self.corner * factor)

    def sum(self) -> float:
        return float(self.blocks.sum() + 2 * self.border.sum() + self.corner.sum())

    def diagonal(self) -> Array:
        return self.grouping.joined(np.einsum("gaa->ga", self.blocks), self.corner.diagonal())

    def as_block_low_rank(self) -> BlockLowRank:
        unit = self.grouping.joined(0.0, np.eye(len(self.corner)))
        edge = self.grouping.joined(self.border, self.corner / 2)
        return BlockLowRank(self.grouping, self.grouping, self.blocks, np.hstack([edge, unit]), np.hstack([unit, edge]))

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        """A square on the diagonal, or any rows of some dense columns."""
        rows, columns = (np.arange(self.grouping.size)[index] for index in key)
        grouping, kept = self.grouping.mapped_by(lambda x: x[key[1]])
        places = self.grouping.dense_position(columns[grouping.dense])
        if not grouping:
            return self.grouping.joined(self.border[..., places], self.corner[:, places])[rows]
        assert key[0] == key[1]
        corner = self.corner[np.ix_(places, places)]
        return Arrowhead(grouping, self.blocks[:, kept][:, :, kept], self.border[:, kept][..., places], corner)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.as_block_low_rank())
