"""The training rows in chunks of bounded size, each with its model matrix."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.data.columns import Columns, Factor, distinct_rows
from copulakit.design.matrices import ModelMatrix, is_wide
from copulakit.design.terms import Layout

# Shorter chunks leave threads waiting for the interpreter between NumPy calls, and longer ones gain nothing.
CHUNK_ROWS = 65_536
_CHUNK_BYTES = 2**25
#: Model matrices are kept up to this size in all. The rest are built again on each pass.
CACHE_BYTES = 400 * 2**20


@attrs.frozen(eq=False)
class Chunk:
    """Some rows, and the raw columns of every equation on them."""

    columns: Columns
    #: How many rows of the table each row stands for.
    counts: Values
    layouts: Sequence[Layout]
    kept: ModelMatrix | None

    @property
    def matrix(self) -> ModelMatrix:
        return self.kept or ModelMatrix(self.layouts, self.columns)


def dense_width(layouts: Sequence[Layout]) -> int:
    """The most numbers that a model matrix can hold for each row."""
    distinct = {tuple(block for block in layout.blocks if not is_wide(block)) for layout in layouts}
    wide = {block for layout in layouts for block in layout.blocks if is_wide(block)}
    multipliers = sum(block.basis.size // block.indicators[-1].size - 1 for block in wide)
    return 1 + multipliers + sum(block.basis.size for blocks in distinct for block in blocks)


def chunk_rows(layouts: Sequence[Layout]) -> int:
    """As many as keep both the model matrix and the rows' Hessians small."""
    return int(np.clip(_CHUNK_BYTES // (8 * max(dense_width(layouts), len(layouts) ** 2 // 2)), 256, CHUNK_ROWS))


def make_chunks(part: Columns, layouts: Sequence[Layout], cache_bytes: float, stride: int = 1) -> list[Chunk]:
    """Split one partition, or every `stride`-th row of the table in it.

    The matrices of the table's first rows are kept, as far as `cache_bytes` reaches.
    """
    part, counts = _merge_repeats(part if stride == 1 else part.take(np.flatnonzero(part.positions % stride == 0)))
    cached_rows, runs = stride * cache_bytes / (8 * dense_width(layouts)), part.split(chunk_rows(layouts))
    each = itertools.repeat(1.0) if counts is None else np.split(counts, np.cumsum(list(map(len, runs))))
    return [
        Chunk(run, own, layouts, ModelMatrix(layouts, run) if run.positions[0] < cached_rows else None)
        for run, own in zip(runs, each)
    ]


def _merge_repeats(part: Columns) -> tuple[Columns, Array | None]:
    """One weighted row for each set of equal ones, with their number, if that leaves enough fewer."""
    columns = [*part.named.values(), *[end for intervals in part.responses for end in intervals.ends]]
    samples = [column[:: max(1, len(part) // 256)] for column in columns if not isinstance(column, Factor)]
    if len(part) < 500 or any(len(np.unique(sample)) > 0.9 * len(sample) for sample in samples):
        return part, None
    examples, like = distinct_rows(columns, len(part))
    if len(examples) > 0.85 * len(part):
        return part, None
    return attrs.evolve(
        part.take(examples), groups=None, weights=np.bincount(like, part.weights).astype(float)
    ), np.bincount(like).astype(float)
