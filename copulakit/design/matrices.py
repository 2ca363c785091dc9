"""The unconstrained model matrix of a chunk of rows, and its products.

Columns that depend on few distinct values (factors, regions, whole years) are held as a small table
and each row's index into it. A product over rows then becomes a `bincount` and a product of tables
(Li & Wood 2020, Statistics and Computing 30).
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._types import Array, Index, Values
from copulakit.bases.basis import Block, Indicator, Spline, Tensor, as_spline
from copulakit.data.columns import Columns, Factor
from copulakit.design.parts import Binned, Bins, Part, SplineBins
from copulakit.design.terms import Layout
from copulakit.linalg.grouped import BlockLowRank
from copulakit.linalg.operations import Matrix, add_half

# An indicator with more functions than this is never written out.
_WIDE = 24
# Blocks share one table while their joint values are no more than this.
_SHARED_BINS = 512
_MOST_BINS = 2048
_COLUMNS_AT_ONCE = 32
# Narrow products are quicker in batches of rows that fit the first cache, taken as many at a time as fit the second.
_BATCH, _BATCHES, _NARROW = 256, 16, 64


def is_wide(block: Block) -> bool:
    """Whether a block is held as an index, with a multiplier for each function of any margins before its last."""
    last = block.basis.margins[-1] if isinstance(block.basis, Tensor) else block.basis
    return isinstance(last, Indicator) and last.size > _WIDE


class ModelMatrix:
    """The unconstrained model matrices of several equations on some rows. Given a cache `located`, it bins splines."""

    def __init__(
        self, layouts: Sequence[Layout], columns: Columns, located: dict[Spline, SplineBins] | None = None
    ) -> None:
        approximate = located is not None
        self.rows = len(columns)
        self._offsets = [sum(columns[key] for key in layout.offsets) if layout.offsets else None for layout in layouts]
        self._joint: dict[tuple[Bins, Bins], Index] = {}
        blocks = list(dict.fromkeys(block for layout in layouts for block in layout.blocks))
        indices: dict[object, Index] = {}
        wide = {block: _wide_bins(block, columns, indices) for block in blocks if is_wide(block)}
        held = _tabulate([block for block in blocks if block not in wide], columns, approximate)
        binned: dict[Block, Part] = {}
        stacks: dict[tuple[Block, ...], Array] = {}
        self.parts: list[list[Part]] = []
        for layout in layouts:
            groups: dict[Bins | None, list[tuple[Block, slice]]] = {}
            self.parts.append(parts := [])
            for block, index in zip(layout.blocks, layout.slices):
                for k, level_bins in enumerate(wide.get(block, ())):
                    positions = slice(index.start + k * level_bins.count, index.start + (k + 1) * level_bins.count)
                    parts.append(Part(positions, None, level_bins))
                if block in held:
                    groups.setdefault(held[block][0], []).append((block, index))
                elif located is not None and (spline := as_spline(block.basis)):
                    if spline not in located:
                        located[spline] = SplineBins.of(spline, columns[spline.input])
                    if block not in binned:
                        multiplier = block.multiplier(columns)
                        binned[block] = Binned.of(index, spline, columns[spline.input], multiplier, located[spline])
                    parts.append(attrs.evolve(binned[block], columns=index))
            for bins, members in groups.items():
                if (key := tuple(block for block, _ in members)) not in stacks:
                    stacks[key] = _stacked([held[block][1] for block in key])
                parts.append(Part(_positions([index for _, index in members]), stacks[key], bins))
        self.is_exact = not binned

    def times(self, equation: int, coefficients: Array) -> Array:
        """One equation's model matrix times coefficients along the first axis."""
        terms = [part.times(coefficients[part.columns]) for part in self.parts[equation]]
        return sum(terms[1:], terms[0]) if terms else np.zeros((self.rows, *coefficients.shape[1:]))

    def predictor(self, equation: int, coefficients: Array) -> Array:
        total, offset = self.times(equation, coefficients), self._offsets[equation]
        return total if offset is None else (total.T + offset).T

    def covariance(self, first: int, second: int, covariance: Matrix, definite: bool = True) -> Array:
        """The covariance of two equations' predictors on each row, from that of their unconstrained coefficients."""
        total = np.zeros(self.rows)
        if isinstance(covariance, BlockLowRank):
            for start in range(0, covariance.left.shape[1], _COLUMNS_AT_ONCE):
                left, right = (x[:, start : start + _COLUMNS_AT_ONCE] for x in (covariance.left, covariance.right))
                total += np.einsum("ij,ij->i", self.times(first, left), self.times(second, right))
            for a, b in itertools.product(self.parts[first], self.parts[second]):
                j, k = covariance.rows.effect_at(a.columns), covariance.columns.effect_at(b.columns)
                if j is not None and k is not None and a.bins:
                    total += a.scaled(b.scaled(covariance.blocks[a.bins.index, j, k]))
        else:
            for position, a in enumerate(self.parts[first]):
                for b in self.parts[second][position if first == second else 0 :]:
                    shares = _row_products(a, b, covariance[a.columns][:, b.columns])
                    total += 2 * shares if first == second and a is not b else shares
        return np.maximum(total, 0) if first == second and definite else total

    def add_totals(self, target: Array, equation: int, weights: Values) -> None:
        weights = np.ascontiguousarray(np.broadcast_to(weights, self.rows))
        for part in self.parts[equation]:
            target[part.columns] += part.totals(weights)

    def grouped_totals(self, equation: int, weights: Array, groups: Bins) -> Iterator[tuple[Any, Any]]:
        """Each part's columns, and their weighted sums in each group of rows, which are sparse for a wide part."""
        from scipy.sparse import csr_array

        for part in self.parts[equation]:
            if part.table is None and part.bins:
                cells = groups.index, part.bins.index
                yield part.columns, csr_array((part.scaled(weights), cells), (groups.count, part.bins.count))
            else:
                yield part.columns, self._product(Part(slice(None), None, groups), part, weights, {})

    def add_products(self, half: Matrix, first: tuple[int, int], second: tuple[int, int], weights: Values) -> None:
        """Add X1' W X2 to an A that stands for A + A'. Each X is given by its equation, and its first place in A."""
        weights = np.broadcast_to(weights, self.rows)
        binned: dict[tuple[Bins, Bins], Any] = {}
        left, right = self.parts[first[0]], self.parts[second[0]]
        pairs = [(a, b) for position, a in enumerate(left) for b in right[position if first == second else 0 :]]
        # Sums over two sets of bins come first, since those over one follow from them.
        for a, b in sorted(pairs, key=lambda pair: pair[0].bins is pair[1].bins or any(x.is_constant for x in pair)):
            if a.table is None and b.table is None and a.bins and b.bins and a.bins.index is b.bins.index:
                product = a.bins.totals(a.scaled(b.scaled(weights)))
            else:
                product = self._product(a, b, weights, binned)
            share = 0.5 if first == second and a is b else 1.0
            add_half(half, a.shifted(first[1]), b.shifted(second[1]), share * product)

    def _product(self, a: Part, b: Part, weights: Array, binned: dict[tuple[Bins, Bins], Any]) -> Array:
        if a.bins is None and b.bins is None:
            return _weighted_product(a.by_row, b.by_row, weights)
        if a.bins is None:
            return self._product(b, a, weights, binned).T
        if b.bins is None:
            from scipy.sparse import csc_array

            entries = (np.ascontiguousarray(a.scaled(weights)), a.bins.index, np.arange(self.rows + 1))
            return a.left(csc_array(entries, shape=(a.bins.count, self.rows)) @ b.by_row)
        if (b.bins, a.bins) in binned and a.bins is not b.bins:
            return self._product(b, a, weights, binned).T
        if (a.bins, b.bins) not in binned:
            binned[a.bins, b.bins] = self._bin(a.bins, b.bins, a.scaled(b.scaled(weights)), binned)
        totals = binned[a.bins, b.bins]
        if a.bins is b.bins:
            return (a.table * totals) @ b.table.T  # type: ignore[union-attr]
        if a.table is None and b.table is None and not isinstance(totals, np.ndarray):
            return totals.toarray()
        return b.left(a.left(totals).T).T

    def _bin(self, a: Bins, b: Bins, weights: Array, binned: dict[tuple[Bins, Bins], Any]) -> Any:
        """The sum of `weights` in each pair of bins: a vector if they are the same, and sparse if they are many."""
        if a is b:
            for (rows, columns), totals in binned.items():
                plain = rows is not columns and rows.scale is None and columns.scale is None
                if plain and a in (rows, columns) and isinstance(totals, np.ndarray):
                    return totals @ np.ones(columns.count) if a is rows else np.ones(rows.count) @ totals
            return a.totals(weights)
        if 1 in (a.count, b.count) and a.scale is None and b.scale is None:
            other = a if b.count == 1 else b
            return self._bin(other, other, weights, binned).reshape(a.count, b.count)
        if a.count * b.count > 8 * self.rows:
            from scipy.sparse import coo_array

            return coo_array((np.ascontiguousarray(weights), (a.index, b.index)), shape=(a.count, b.count))
        joint = self._joint if self.is_exact else {}
        if (a, b) not in joint:
            joint[a, b] = a.index * b.count + b.index
        return np.bincount(joint[a, b], weights, a.count * b.count).reshape(a.count, b.count)

    def greatest_row_sum(self, equation: int, index: slice) -> float:
        """The infinity norm of the block of columns at `index`."""
        sums: Values = 0.0
        for part in self.parts[equation]:
            first, last = np.searchsorted(np.r_[part.columns], [index.start, index.stop])
            if first < last and part.table is None:
                sums = sums + np.abs(part.scaled(np.ones(self.rows)))
            elif first < last:
                sums = np.abs(part.by_row[:, first:last]) @ np.ones(last - first)
        return float(np.max(sums, initial=0))


def _stacked(tables: Sequence[Array]) -> Array:
    """Tables one above another, held so that the values of each bin or row are together."""
    result, start = np.empty((tables[0].shape[1], sum(map(len, tables)))), 0
    for table in tables:
        target, values = result[:, start : start + len(table)], table.T
        if table.flags.f_contiguous and table.dtype == float:
            # As single items, a row's few values are copied at once.
            target, values = (array.view(f"V{8 * len(table)}") for array in (target, values))
        target[:] = values
        start += len(table)
    return result.T


def _weighted_product(left: Array, right: Array, weights: Array) -> Array:
    if left.shape[1] > right.shape[1]:
        return _weighted_product(right, left, weights).T
    if left.shape[1] > _NARROW and left.base is right.base is not None and not weights.min() < 0 < weights.max():
        # BLAS takes half the time for a matrix with itself.
        rooted = left * np.sqrt(np.abs(weights))[:, None]
        return np.sign(weights.sum()) * (rooted.T @ rooted)
    whole = len(weights) // _BATCH * _BATCH * (1 < left.shape[1] <= right.shape[1] <= _NARROW)
    total = (left[whole:] * weights[whole:, None]).T @ right[whole:]
    for start in range(0, whole, _BATCH * _BATCHES):
        rows = slice(start, min(start + _BATCH * _BATCHES, whole))
        weighted = (left[rows] * weights[rows, None]).reshape(-1, _BATCH, left.shape[1])
        total += (weighted.transpose(0, 2, 1) @ right[rows].reshape(len(weighted), _BATCH, -1)).sum(axis=0)
    return total


def _row_products(a: Part, b: Part, block: Array) -> Array:
    """On each row, a's columns times `block` times b's."""
    if a.bins is None:
        if b.bins is not None:
            return np.einsum("ij,ij->i", b.times(block.T), a.by_row)
        batches = [slice(start, start + 4 * _BATCH) for start in range(0, max(len(a.by_row), 1), 4 * _BATCH)]
        return np.concatenate([np.einsum("ij,ij->i", a.by_row[batch] @ block, b.by_row[batch]) for batch in batches])
    if b.bins is None or (b.table is None and a.table is not None):
        return _row_products(b, a, block.T)
    if a.table is None and b.table is not None:
        return a.scaled(np.einsum("ij,ji->i", block[a.bins.index], b.table[:, b.bins.index]))
    return a.scaled(b.scaled(b.right(a.right(block).T)[b.bins.index, a.bins.index]))


def _positions(slices: Sequence[slice]) -> Any:
    positions = np.r_[tuple(slices)]
    return slice(slices[0].start, slices[-1].stop) if len(positions) == slices[-1].stop - slices[0].start else positions


def _wide_bins(block: Block, columns: Columns, indices: dict[object, Index]) -> list[Bins]:
    """Terms of the same groups share one of the `indices`, which shows that their product is diagonal."""
    *others, last = block.basis.margins if isinstance(block.basis, Tensor) else [block.basis]
    assert isinstance(last, Indicator)
    index, scale = last.cells(columns)
    index = indices.setdefault((last.factors, last.levels), index)
    if (multiplier := block.multiplier(columns)) is not None:
        scale = multiplier if scale is None else scale * multiplier
    if not others:
        return [Bins(index, last.size, scale)]
    functions = Tensor(tuple(others)).matrix(columns)
    return [Bins(index, last.size, function if scale is None else function * scale) for function in functions]


def _distinct(column: Any, most: int) -> Bins | None:
    if isinstance(column, Factor):
        return Bins(column.codes.astype(np.intp), len(column.levels))
    sample = column[:: max(1, len(column) // 512)]
    if len(np.unique(sample)) > min(most, 0.95 * len(sample)):
        return None
    index, values = pd.factorize(column)
    return Bins(index, len(values)) if len(values) <= most else None


def _crossed(a: Bins | None, b: Bins | None, most: int) -> Bins | None:
    if a is None or b is None or a.count * b.count > 64 * _MOST_BINS:
        return None
    pairs = a.index * b.count + b.index
    occurs = np.bincount(pairs, minlength=a.count * b.count) > 0
    count = int(occurs.sum())
    return Bins((np.cumsum(occurs) - 1)[pairs], count) if count <= most else None


def _tabulate(blocks: Sequence[Block], columns: Columns, approximate: bool) -> Mapping[Block, tuple[Any, Any]]:
    """The bins (None if it is dense) and values of each block. If `approximate`, dense splines are left out."""
    most = min(_MOST_BINS, len(columns) // 8)
    keys = dict.fromkeys(key for block in blocks for key in block.inputs)
    distinct = {key: _distinct(columns[key], most) if len(columns) >= 1000 else None for key in keys}
    whole = Bins(np.zeros(len(columns), dtype=np.intp), 1) if len(columns) >= 1000 else None
    groups: list[tuple[Bins, list[Block]]] = []
    dense = []
    for block in blocks:
        block_bins = functools.reduce(lambda bins, key: _crossed(bins, distinct[key], most), block.inputs, whole)
        if block_bins is None:
            dense += [] if approximate and as_spline(block.basis) else [block]
            continue
        for position, (bins, members) in enumerate(groups):
            if joint := _crossed(bins, block_bins, max(_SHARED_BINS, bins.count, block_bins.count)):
                groups[position] = (joint, [*members, block])
                break
        else:
            groups.append((block_bins, [block]))

    held: dict[Block, tuple[Any, Any]] = {block: (None, block.matrix(columns)) for block in dense}
    for bins, members in groups:
        examples = np.empty(bins.count, dtype=np.intp)
        examples[bins.index] = np.arange(len(columns))
        sample = columns.take(examples)
        # Beside dense columns, a few more of them cost less than products between the two forms.
        spell_out = dense and sum(block.basis.size for block in members) <= _WIDE
        for block in members:
            table = block.matrix(sample)
            held[block] = (None, table.take(bins.index, axis=1)) if spell_out else (bins, table)
    return held
