"""The training rows in chunks of bounded size, each with its model matrix."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.bases.basis import Spline
from copulakit.data.columns import Columns, Factor, distinct_rows
from copulakit.data.partitions import LocalPartitions, Partitions
from copulakit.design.matrices import ModelMatrix, is_wide
from copulakit.design.model_frame import ModelFrame
from copulakit.design.parts import SplineBins
from copulakit.design.terms import Layout
from copulakit.io.containers import is_distributed
from copulakit.io.tables import gathered

# Shorter chunks leave threads waiting for the interpreter between NumPy calls, and longer ones gain nothing.
CHUNK_ROWS = 65_536
_CHUNK_BYTES = 2**26
#: Model matrices are kept if they take no more than this in all. Otherwise they are built again on each pass.
CACHE_BYTES = 400 * 2**20
# With fewer rows, binning saves less than the passes that its approximation adds.
_BINNED_FROM = 200_000
#: Below this many rows, and this many multiplications in their products, threads lose more in waiting than they gain.
THREADED_ROWS, _THREADED_PRODUCTS = 80_000, 1e9


class CachePolicy(NamedTuple):
    """Whether model matrices are kept between passes, and whether splines are binned in the passes that allow it."""

    keeps: bool
    bins: bool

    @staticmethod
    def of(layouts: Sequence[Layout], rows: int, frame: ModelFrame, share: float = 1.0) -> "CachePolicy":
        """Dask's workers have memory of their own, in proportion to their data."""
        if is_distributed(frame.table):
            return CachePolicy(True, False)
        fits = 8 * rows * dense_width(layouts) <= share * CACHE_BYTES
        return CachePolicy(fits, not fits or rows >= _BINNED_FROM)


@attrs.frozen(eq=False)
class Chunk:
    """A bounded number of rows, with their model matrix."""

    columns: Columns
    #: How many rows of the table each row stands for.
    counts: Values
    layouts: Sequence[Layout]
    policy: CachePolicy
    _kept: dict[bool, ModelMatrix | None] = attrs.field(factory=dict, init=False)
    #: Where the rows lie along each spline, which is kept even if the matrix is too large to be.
    _located: dict[Spline, SplineBins] = attrs.field(factory=dict, init=False)

    def _built(self, binned: bool) -> ModelMatrix:
        matrix = self._kept.get(binned) or ModelMatrix(self.layouts, self.columns, self._located if binned else None)
        # Where splines are binned, many fits need the exact matrix only once.
        if self.policy.keeps and (binned or binned in self._kept or not self.policy.bins):
            self._kept.update(dict.fromkeys({binned, not matrix.is_exact}, matrix))
        self._kept.setdefault(binned, None)
        return matrix

    @property
    def matrix(self) -> ModelMatrix:
        return self._built(False)

    @property
    def approximate_matrix(self) -> ModelMatrix:
        return self._built(self.policy.bins)


def dense_width(layouts: Sequence[Layout]) -> int:
    """The most numbers that a model matrix can hold for each row."""
    distinct = {tuple(block for block in layout.blocks if not is_wide(block)) for layout in layouts}
    wide = {block for layout in layouts for block in layout.blocks if is_wide(block)}
    multipliers = sum(block.basis.size // block.indicators[-1].size - 1 for block in wide)
    return 1 + multipliers + sum(block.basis.size for blocks in distinct for block in blocks)


def chunk_rows(layouts: Sequence[Layout]) -> int:
    """How many rows a chunk has: as many as keep both the model matrix and the rows' Hessians small."""
    return int(np.clip(_CHUNK_BYTES // (8 * max(dense_width(layouts), len(layouts) ** 2 // 2)), 256, CHUNK_ROWS))


def make_chunks(parts: Partitions[Columns], layouts: Sequence[Layout], policy: CachePolicy) -> Partitions[list[Chunk]]:
    if isinstance(parts, LocalPartitions) and len(parts) > 1:
        rows = parts.sum(len)
        if rows < THREADED_ROWS and rows * dense_width(layouts) ** 2 < _THREADED_PRODUCTS:
            parts = LocalPartitions([gathered(parts)])
    return parts.map(_split, layouts, policy)


def _split(part: Columns, layouts: Sequence[Layout], policy: CachePolicy) -> list[Chunk]:
    part, counts = _merge_repeats(part)
    pieces = part.split(chunk_rows(layouts))
    each = itertools.repeat(1.0) if counts is None else np.split(counts, np.cumsum(list(map(len, pieces))))
    chunks = [Chunk(piece, repeats, layouts, policy) for piece, repeats in zip(pieces, each)]
    for chunk in () if policy.bins else chunks:
        # Now, so that a cluster knows how much memory the chunk takes.
        _ = chunk.matrix
    return chunks


def _merge_repeats(part: Columns) -> tuple[Columns, Array | None]:
    """One weighted row for each set of equal ones, with their number, if that leaves enough fewer."""
    columns = [*part.named.values(), *[end for intervals in part.responses for end in intervals.bounds]]
    samples = [column[:: max(1, len(part) // 256)] for column in columns if not isinstance(column, Factor)]
    if len(part) < 500 or any(len(np.unique(sample)) > 0.9 * len(sample) for sample in samples):
        return part, None
    examples, like = distinct_rows(columns, len(part))
    if len(examples) > 0.85 * len(part):
        return part, None
    merged = attrs.evolve(part.take(examples), groups=None, weights=np.bincount(like, part.weights).astype(float))
    return merged, np.bincount(like).astype(float)
