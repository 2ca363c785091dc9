"""The lines of a large file of text in blocks, which are parsed side by side and never all held at once."""

import io
from collections.abc import Callable, Iterator
from typing import IO, TypeAlias, TypeVar

import attrs
import numpy as np

from copulakit._progress import progress_bar
from copulakit.data.partitions import LocalPartitions

#: Gives a new stream of the same bytes each time.
Opener: TypeAlias = Callable[[], IO[bytes]]
Result = TypeVar("Result")

# Smaller blocks spend their time in setting up a parser, and larger ones outgrow the processor's cache.
_BYTES = 2**22


@attrs.frozen(eq=False)
class LineBlocks:
    """Each block but the first begins with the last line of the one before.

    pandas takes a first line that is too long for one with an index. Every line is thus also seen in another place.
    """

    opened: Opener
    spans: list[tuple[int, int]]

    @staticmethod
    def of(opened: Opener, line: int) -> "LineBlocks":
        """Those from this line on, counting from one."""
        with opened() as stream:
            starts, stops = [sum(len(stream.readline()) for _ in range(line - 1))], []
            size = stream.seek(0, io.SEEK_END)
            while stream.seek(starts[-1] + _BYTES) < size and stream.readline() and (shared := stream.readline()):
                if len(shared.splitlines()) > 1:
                    break
                starts.append(stream.tell() - len(shared))
                stops.append(stream.tell())
        return LineBlocks(opened, list(zip(starts, [*stops, size])))

    def map(self, function: Callable[[bytes], Result]) -> Iterator[Result]:
        def on_span(span: tuple[int, int]) -> Result:
            with self.opened() as stream:
                stream.seek(span[0])
                return function(stream.read(span[1] - span[0]))

        with progress_bar(None, "Reading", "blocks", len(self.spans)) as advance:
            for result in LocalPartitions(self.spans).results(on_span):
                advance("")
                yield result

    def count_unquoted(self, character: str) -> int:
        """How often one occurs outside quotation marks."""

        def counted(block: bytes) -> tuple[int, int]:
            every = np.frombuffer(block, np.uint8)
            found = every == ord(character)
            if b'"' in block:
                found &= ~np.logical_xor.accumulate(every == ord('"'))
            return int(np.count_nonzero(found)), int(np.count_nonzero(found[: block.find(b"\n") + 1 or None]))

        counts = list(self.map(counted))
        return sum(whole for whole, _ in counts) - sum(shared for _, shared in counts[1:])
