"""The training rows in cache-sized chunks, each with its model matrix."""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.frames import Frame
from copulakit.design.inputs import WEIGHTS
from copulakit.design.matrices import ModelMatrix, is_wide
from copulakit.design.terms import Layout

CHUNK_ROWS = 16_384
_CHUNK_BYTES = 2**26
#: Model matrices are kept up to this size in all. The rest are built again on each pass.
CACHE_BYTES = 600 * 2**20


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
        """The prior weights, if there are any."""
        return self.frame.columns.get(WEIGHTS)


def dense_width(layouts: Sequence[Layout]) -> int:
    """The most numbers that a model matrix can hold for each row."""
    distinct = {tuple(block for block in layout.blocks if not is_wide(block)) for layout in layouts}
    return 1 + sum(block.basis.size for blocks in distinct for block in blocks)


def chunk_rows(layouts: Sequence[Layout]) -> int:
    """How many rows to take at once."""
    return int(np.clip(_CHUNK_BYTES // (8 * dense_width(layouts)), 256, CHUNK_ROWS))


def make_chunks(frame: Frame, layouts: Sequence[Layout], cache_bytes: float) -> list[Chunk]:
    """Split one partition. The matrices of the table's first rows are kept, as far as `cache_bytes` reaches."""
    cached_rows = cache_bytes / (8 * dense_width(layouts))
    return [
        Chunk(part, layouts, ModelMatrix(layouts, part) if part.positions[0] < cached_rows else None)
        for part in frame.split(chunk_rows(layouts))
    ]


def thin(chunks: list[Chunk], stride: int) -> list[Chunk]:
    """Every `stride`-th row of the table."""
    if not chunks:
        return []
    parts = [chunk.frame.take(np.flatnonzero(chunk.frame.positions % stride == 0)) for chunk in chunks]
    return make_chunks(Frame.join(parts), chunks[0].layouts, np.inf)
