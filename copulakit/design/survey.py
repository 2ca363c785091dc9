"""What the bases need to know about the data, gathered by passes that any partitioning gives the same result."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.frames import Factor, Faults, Frame
from copulakit.data.partitions import Partitions, Tally
from copulakit.data.tables import level_order
from copulakit.design.inputs import Needs

#: Distinct values are listed exactly up to this many, and sampled beyond.
SKETCH_SIZE = 50_000


@attrs.frozen
class Numbers:
    """A summary of a numeric variable."""

    lowest: float = np.inf
    highest: float = -np.inf
    total: float = 0.0
    whole: bool = True

    def __add__(self, other: "Numbers") -> "Numbers":
        ends = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Numbers(*ends, self.total + other.total, self.whole and other.whole)


@attrs.frozen
class Labels:
    """A summary of a factor."""

    counts: Counter[str]
    #: Each part's own levels, without its rows.
    parts: tuple[Factor, ...]

    def __add__(self, other: "Labels") -> "Labels":
        parts = {part.levels: part for part in (*self.parts, *other.parts)}
        return Labels(self.counts + other.counts, tuple(parts.values()))

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        return level_order(self.parts, self.counts)

    @property
    def ordered(self) -> bool:
        """Whether the factor is ordinal."""
        return any(part.ordered for part in self.parts)


def summarise(values: Frame, needs: Needs) -> Tally:
    """The number of rows, their faults, and a summary of each variable."""
    return Tally({("rows",): len(values), ("faults",): needs.faults(values)}) + _summaries(values, values.columns)


def _summaries(values: Frame, keys: Collection[str]) -> Tally:
    tally = Tally()
    for key in keys:
        column = values[key]
        if isinstance(column, Factor):
            tally[key] = _labels(column)
        elif len(column):
            whole = bool(np.all(column[:64] % 1 == 0) and np.all(column == np.floor(column)))
            tally[key] = Numbers(column.min(), column.max(), column.sum(), whole)
    return tally


def _labels(column: Factor) -> Labels:
    counts = np.bincount(column.codes + 1, minlength=len(column.levels) + 1)[1:].tolist()
    shell = Factor(None, column.levels if column.declared else (), column.declared, column.ordered)
    return Labels(Counter({level: n for level, n in zip(column.levels, counts) if n}), (shell,))


def _count_labels(values: Frame, keys: Collection[str]) -> Tally:
    return Tally({key: _labels(Factor.of(values[key])) for key in keys})


@attrs.frozen(eq=False)
class Sketch:
    """Distinct points with their counts: all of them, or those whose hashes are least.

    The choice depends on the points alone (Bar-Yossef et al. 2002), so it is the same for any order or
    partitioning of the rows, and for any units.
    """

    points: Array
    counts: Array
    lowest: Array
    highest: Array

    @staticmethod
    def of(points: Array, counts: Array | None, lowest: Array, highest: Array) -> "Sketch":
        """The sketch of rows that lie in a known box. Without `counts`, each stands for itself."""
        if counts is None and points.shape[1] == 1:
            values, repeats = np.unique(points, return_counts=True)
            return Sketch(values[:, None], repeats.astype(float), lowest, highest).sample(SKETCH_SIZE)
        order, counts = np.lexsort(points.T[::-1]), np.ones(len(points)) if counts is None else counts
        points = points[order]
        starts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)])
        totals = np.add.reduceat(counts[order], starts) if len(starts) else counts
        return Sketch(points[starts], totals, lowest, highest).sample(SKETCH_SIZE)

    def sample(self, size: int) -> "Sketch":
        """At most `size` of the points."""
        if len(self.points) <= size:
            return self
        span = np.where(self.highest > self.lowest, self.highest - self.lowest, 1.0)
        # Single precision forgets the rounding that a change of units brings.
        words = ((self.points - self.lowest) / span).astype(np.float32).view(np.uint32).astype(np.uint64)
        hashes = np.zeros(len(words), dtype=np.uint64)
        for word in words.T:
            # The mixing function of SplitMix64.
            hashes = (hashes ^ word) + np.uint64(0x9E3779B97F4A7C15)
            hashes = (hashes ^ (hashes >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            hashes = (hashes ^ (hashes >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            hashes ^= hashes >> np.uint64(31)
        threshold = np.partition(hashes, size - 1)[size - 1]
        below = np.flatnonzero(hashes < threshold)
        kept = np.sort(np.append(below, np.flatnonzero(hashes == threshold)[: size - len(below)]))
        return attrs.evolve(self, points=self.points[kept], counts=self.counts[kept])

    def __add__(self, other: "Sketch") -> "Sketch":
        points, counts = np.concatenate([self.points, other.points]), np.append(self.counts, other.counts)
        return Sketch.of(points, counts, self.lowest, self.highest)

    def values(self) -> Array:
        """The sorted distinct values of a single variable, with both of its extremes."""
        return np.unique(np.concatenate([self.lowest, self.points[:, 0], self.highest]))

    def quantiles(self, size: int) -> Array:
        """`size` values that represent a single variable's rows."""
        shares = np.cumsum(self.counts) / self.counts.sum()
        return self.points[np.searchsorted(shares, (np.arange(size) + 0.5) / size), 0]


def _sketch(values: Frame, boxes: Mapping[tuple[str, ...], tuple[Array, Array]]) -> Tally:
    return Tally(
        {keys: Sketch.of(np.column_stack([values[key] for key in keys]), None, *box) for keys, box in boxes.items()}
    )


@attrs.define
class Survey:
    """Answers questions about the variables of the training rows."""

    values: Partitions[Frame]
    rows: int
    faults: Faults
    summaries: dict[str, Numbers | Labels]
    _as_labels: dict[str, Labels] = attrs.Factory(dict)
    _sketches: dict[tuple[str, ...], Sketch] = attrs.Factory(dict)

    @staticmethod
    def of(values: Partitions[Frame], needs: Needs) -> "Survey":
        """Summarise every variable."""
        tally = values.sum(summarise, needs)
        return Survey(values, tally.pop(("rows",)), tally.pop(("faults",)), dict(tally))

    def add_variables(self, values: Partitions[Frame], keys: Collection[str]) -> None:
        """Go on with frames that hold further variables."""
        self.values = values
        self.summaries |= values.sum(_summaries, keys)

    def is_factor(self, key: str) -> bool:
        """Whether a variable holds labels."""
        return isinstance(self.summaries[key], Labels)

    def numbers(self, key: str) -> Numbers:
        """The summary of a numeric variable."""
        summary = self.summaries[key]
        assert isinstance(summary, Numbers)
        return summary

    def labels(self, key: str) -> Labels:
        """The summary of a variable as a factor, even if it holds numbers."""
        summary = self.summaries[key]
        if isinstance(summary, Labels):
            return summary
        if key not in self._as_labels:
            self._as_labels |= self.values.sum(_count_labels, [key])
        return self._as_labels[key]

    def prepare_sketches(self, wanted: Sequence[tuple[str, ...]]) -> None:
        """Sketch several sets of numeric variables in one pass."""
        boxes = {
            keys: (
                np.array([self.numbers(k).lowest for k in keys]),
                np.array([self.numbers(k).highest for k in keys]),
            )
            for keys in wanted
        }
        if boxes:
            self._sketches |= self.values.sum(_sketch, boxes)

    def sketch(self, keys: tuple[str, ...]) -> Sketch:
        """A sketch that was prepared."""
        return self._sketches[keys]
