"""Describe the training columns: all that building a basis needs to know of them, the same for any partitioning."""

from collections import Counter
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.columns import NUMBER, Columns, Factor
from copulakit.data.labels import label_of, sorted_labels
from copulakit.data.partitions import Accumulator, Partitions

#: Distinct values are listed exactly up to this many, and sampled beyond.
SKETCH_SIZE = 50_000
# Rows are first gathered for this many times as many, which allows for some repeats.
_SPARE = 2
_Boxes = Mapping[tuple[str, ...], tuple[Array, Array]]


@attrs.frozen
class NumberSummary:
    lowest: float = np.inf
    highest: float = -np.inf
    total: float = 0.0
    #: Whether all could be the codes of groups: whole numbers, or dates.
    whole: bool = True

    def __add__(self, other: "NumberSummary") -> "NumberSummary":
        bounds = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return NumberSummary(*bounds, self.total + other.total, self.whole and other.whole)


@attrs.frozen
class LabelSummary:
    counts: Counter[str]
    #: Each part's own levels, without its rows.
    parts: tuple[Factor, ...]

    def __add__(self, other: "LabelSummary") -> "LabelSummary":
        parts = {part.levels: part for part in (*self.parts, *other.parts)}
        return LabelSummary(self.counts + other.counts, tuple(parts.values()))

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        return level_order(self.parts, self.counts)

    @property
    def observed(self) -> tuple[str, ...]:
        """The levels, without any that are there only because the rows are a part of a table that has them."""
        return tuple(level for level in self.levels if self.counts[level])

    @property
    def ordered(self) -> bool:
        return any(part.ordered for part in self.parts)


def _labels(column: Factor) -> LabelSummary:
    counts = np.bincount(column.codes + 1, minlength=len(column.levels) + 1)[1:].tolist()
    shell = Factor(None, column.levels if column.declared else (), column.declared, column.ordered)
    return LabelSummary(Counter({level: n for level, n in zip(column.levels, counts) if n}), (shell,))


def _hashes(points: Array, lowest: Array, highest: Array) -> Array:
    # Single precision forgets the rounding that a change of units brings.
    words = ((points - lowest) / np.where(highest > lowest, highest - lowest, 1.0)).astype(np.float32).view(np.uint32)
    hashes = np.zeros(len(words), dtype=np.uint64)
    for word in words.T:
        # The mixing function of SplitMix64.
        hashes ^= word
        hashes += np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
            hashes ^= hashes >> np.uint64(shift)
            hashes *= np.uint64(factor)
    return hashes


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
        order = np.lexsort(points.T[::-1]) if points.shape[1] > 1 else np.argsort(points[:, 0])
        counts = np.ones(len(points)) if counts is None else counts
        points = points[order]
        starts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)])
        totals = np.add.reduceat(counts[order], starts) if len(starts) else counts
        return Sketch(points[starts], totals, lowest, highest).sample(SKETCH_SIZE)

    def sample(self, size: int) -> "Sketch":
        if len(self.points) <= size:
            return self
        hashes = _hashes(self.points, self.lowest, self.highest)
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
        """`size` points that represent the rows, in order."""
        shares = np.cumsum(self.counts) / self.counts.sum()
        return self.points[np.searchsorted(shares, (np.arange(size) + 0.5) / size)]


def _sketch(values: Columns, boxes: _Boxes) -> Accumulator:
    return Accumulator(
        {keys: Sketch.of(np.column_stack([values[key] for key in keys]), None, *box) for keys, box in boxes.items()}
    )


def _least_hashed(values: Columns, boxes: _Boxes, share: float) -> Accumulator:
    points = {keys: np.column_stack([values[key] for key in keys]) for keys in boxes}
    return Accumulator({keys: [x[_hashes(x, *boxes[keys]) < np.uint64(share * 2**64)]] for keys, x in points.items()})


def _sketches(parts: Partitions[Columns], boxes: _Boxes, rows: int) -> dict[tuple[str, ...], Sketch]:
    """If a variable's values are mostly distinct, those with the least hashes are found without sorting the rest."""
    found = {}
    if boxes and rows > 2 * _SPARE * SKETCH_SIZE:
        for keys, points in parts.sum(_least_hashed, boxes, _SPARE * SKETCH_SIZE / rows).items():
            if len((sketch := Sketch.of(np.concatenate(points), None, *boxes[keys])).points) == SKETCH_SIZE:
                found[keys] = sketch
    rest = {keys: box for keys, box in boxes.items() if keys not in found}
    return found | (parts.sum(_sketch, rest) if rest else {})


@attrs.frozen(eq=False)
class Description:
    """Summaries of the training variables: ranges, levels and distinct values. Bases are built from these alone."""

    rows: int
    numbers: Mapping[str, NumberSummary]
    #: The factors, and any numbers that were also counted as the codes of groups.
    labels: Mapping[str, LabelSummary]
    sketches: Mapping[tuple[str, ...], Sketch]

    def is_factor(self, key: str) -> bool:
        return key not in self.numbers

    def within(self, whole: "Description") -> "Description":
        """These rows, with the levels and distinct values of the table that they are a part of."""
        counts = {key: {x: self.labels[key].counts[x] for x in each.counts} for key, each in whole.labels.items()}
        labels = {key: LabelSummary(Counter(counts[key]), each.parts) for key, each in whole.labels.items()}
        numbers = {key: attrs.evolve(summary, whole=whole.numbers[key].whole) for key, summary in self.numbers.items()}
        return Description(self.rows, numbers, labels, whole.sketches)


def describe_columns(
    parts: Partitions[Columns], coded: Collection[str] = (), sketched: Collection[tuple[str, ...]] = ()
) -> Description:
    """Summarise every variable. Numbers that are `coded` are counted as labels too, and the `sketched` are sketched."""
    summaries, rows = parts.sum(_summarise), parts.sum(len)
    numbers = {key: summary for key, summary in summaries.items() if isinstance(summary, NumberSummary)}
    labels = {key: summary for key, summary in summaries.items() if isinstance(summary, LabelSummary)}
    if codes := [key for key in coded if key in numbers]:
        labels |= parts.sum(count_labels, codes)
    axes = {keys: [numbers[key] for key in keys] for keys in sketched if numbers.keys() >= set(keys)}
    boxes = {keys: (np.array([x.lowest for x in s]), np.array([x.highest for x in s])) for keys, s in axes.items()}
    return Description(rows, numbers, labels, _sketches(parts, boxes, rows))


def _summarise(columns: Columns) -> Accumulator:
    tally = Accumulator()
    for key, column in columns.named.items():
        if isinstance(column, Factor):
            tally[key] = _labels(column)
        elif len(column):
            whole = bool(np.all(column[:64] % 1 == 0) and np.all(column == np.floor(column)))
            dated = columns.kinds.get(key, NUMBER).is_date
            tally[key] = NumberSummary(column.min(), column.max(), column.sum(), whole or dated)
    return tally


def count_labels(columns: Columns, keys: Collection[str]) -> Accumulator:
    return Accumulator({key: _labels(columns.factor(key)) for key in keys})


def level_order(factors: Collection[Factor], present: Collection[str]) -> tuple[str, ...]:
    """The levels that occur, in the order that the parts agree on, or else sorted."""
    declared = {factor.levels for factor in factors if factor.levels}
    if len(declared) == 1 and all(factor.declared for factor in factors):
        return tuple(label for label in declared.pop() if label in present)
    return tuple(sorted_labels(map(label_of, present)))
