"""The training rows in chunks of bounded size, each with its model matrix."""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.data.frames import Factor, Frame, distinct_rows
from copulakit.design.inputs import WEIGHTS
from copulakit.design.matrices import ModelMatrix, is_wide
from copulakit.design.terms import Layout

_COUNTS = "<counts>"
# Shorter chunks leave threads waiting for the interpreter between NumPy calls, and longer ones gain nothing.
CHUNK_ROWS = 65_536
_CHUNK_BYTES = 2**25
#: Model matrices are kept up to this size in all. The rest are built again on each pass.
CACHE_BYTES = 400 * 2**20


@attrs.frozen(eq=False)
class Chunk:
    """Some rows, and the raw columns of every equation on them."""

    frame: Frame
    layouts: Sequence[Layout]
    kept: ModelMatrix | None

    @property
    def matrix(self) -> ModelMatrix:
        """The model matrix."""
        return self.kept or ModelMatrix(self.layouts, self.frame)

    @property
    def weights(self) -> Array | None:
        """The total prior weight behind each row, unless that is always 1."""
        return self.frame.columns.get(WEIGHTS)

    @property
    def counts(self) -> Values:
        """How many rows of the table each row stands for."""
        return self.frame.columns.get(_COUNTS, 1.0)


def dense_width(layouts: Sequence[Layout]) -> int:
    """The most numbers that a model matrix can hold for each row."""
    distinct = {tuple(block for block in layout.blocks if not is_wide(block)) for layout in layouts}
    return 1 + sum(block.basis.size for blocks in distinct for block in blocks)


def chunk_rows(layouts: Sequence[Layout]) -> int:
    """How many rows to take at once."""
    return int(np.clip(_CHUNK_BYTES // (8 * dense_width(layouts)), 256, CHUNK_ROWS))


def make_chunks(frame: Frame, layouts: Sequence[Layout], cache_bytes: float, stride: int = 1) -> list[Chunk]:
    """Split one partition, or every `stride`-th row of the table in it.

    The matrices of the table's first rows are kept, as far as `cache_bytes` reaches.
    """
    frame = frame if stride == 1 else frame.take(np.flatnonzero(frame.positions % stride == 0))
    cached_rows = stride * cache_bytes / (8 * dense_width(layouts))
    return [
        Chunk(part, layouts, ModelMatrix(layouts, part) if part.positions[0] < cached_rows else None)
        for part in _merge_repeats(frame).split(chunk_rows(layouts))
    ]


def _merge_repeats(frame: Frame) -> Frame:
    """One weighted row for each set of equal ones, if that leaves enough fewer. Recorded data often repeat."""
    columns = [column for key, column in frame.columns.items() if key != WEIGHTS]
    samples = [column[:: max(1, len(frame) // 256)] for column in columns if not isinstance(column, Factor)]
    if len(frame) < 500 or any(len(np.unique(sample)) > 0.9 * len(sample) for sample in samples):
        return frame
    examples, like = distinct_rows(columns, len(frame))
    if len(examples) > 0.85 * len(frame):
        return frame
    merged, counts = frame.take(examples), np.bincount(like).astype(float)
    weights = np.bincount(like, frame[WEIGHTS]) if WEIGHTS in frame.columns else counts
    return attrs.evolve(merged, columns={**merged.columns, WEIGHTS: weights, _COUNTS: counts})
