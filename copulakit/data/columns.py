"""Columns as plain arrays, and the rows that they came from."""

import itertools
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._arguments import as_written
from copulakit._types import Array, Index, Mask
from copulakit.data.labels import label_of, match_labels
from copulakit.errors import InvalidRowsError, count

_CHUNK = 2**16
_MICROSECONDS_A_DAY = 86_400e6


@attrs.frozen
class Kind:
    """What a column holds. Dates are held as days since 1970, and durations as days."""

    #: "days" is a date in a version 1 model file, whose zone is not known and whose levels are numbers.
    name: Literal["number", "duration", "date", "days", "factor"]
    zone: str | None = None

    @property
    def is_date(self) -> bool:
        return self.name in ("date", "days")

    def dates(self, days: Array) -> pd.DatetimeIndex:
        stamps = pd.DatetimeIndex(np.round(days * _MICROSECONDS_A_DAY).astype("datetime64[us]"))
        return stamps if self.zone is None else stamps.tz_localize("UTC").tz_convert(self.zone)


NUMBER, FACTOR = Kind("number"), Kind("factor")


@attrs.frozen(eq=False)
class Factor:
    """Labels, as positions in `levels`. A missing one is -1."""

    codes: Any
    levels: tuple[str, ...]
    #: Whether the order of the levels was chosen by the user, as in a pandas categorical.
    declared: bool = False
    ordered: bool = False

    def __getitem__(self, rows: Any) -> "Factor":
        return attrs.evolve(self, codes=self.codes[rows])

    @staticmethod
    def of(values: Any) -> "Factor":
        """The factor with one level for each distinct value of an array or a series. A factor is itself."""
        if isinstance(values, Factor):
            return values
        codes, distinct = pd.factorize(values)
        narrow = distinct.dtype.kind == "f" and distinct.dtype.itemsize < 8
        exact = as_written(np.asarray(distinct, dtype=f"f{distinct.dtype.itemsize}")) if narrow else None
        listed = (pd.Index(distinct, distinct.dtype) if exact is None else exact).tolist()
        merged, levels = pd.factorize(np.array(list(map(label_of, listed)), dtype=object))
        return Factor(np.append(merged, -1).astype(np.int32)[codes], tuple(levels))

    @staticmethod
    def crossed(factors: Sequence["Factor"], size: int) -> "Factor":
        """The factor with a level for each combination that occurs. It is missing where any of them is."""
        if len(factors) == 1:
            return factors[0]
        examples, like = distinct_rows(factors, size)
        labels = [
            json.dumps([each.levels[each.codes[row]] if each.levels else "" for each in factors]) for row in examples
        ]
        return Factor(np.where(np.any([each.codes < 0 for each in factors], axis=0), -1, like), tuple(labels))

    def positions_in(self, known: Iterable[str]) -> Index:
        """Each row's position among other levels, or -1."""
        return np.append(match_labels(self.levels, known), -1)[self.codes]


Column: TypeAlias = Array | Factor
#: The responses that may be unobserved, and that a row must have for an equation to apply to it.
Scope: TypeAlias = frozenset[int]


def is_missing(column: Column) -> Mask:
    return column.codes < 0 if isinstance(column, Factor) else np.isnan(column)


def distinct_rows(columns: Sequence[Column], size: int) -> tuple[Index, Index]:
    """The first of each set of equal rows, and which of those each row equals."""
    index, bound = np.zeros(size, dtype=np.int64), 1
    for column in {id(column): column for column in columns}.values():
        codes = 1 + (column.codes if isinstance(column, Factor) else pd.factorize(column)[0]).astype(np.int64)
        levels = int(codes.max(initial=0)) + 1
        if bound * levels >= 2**62:
            index, bound = pd.factorize(index)[0], size
        index, bound = index * levels + codes, bound * levels
    like, distinct = pd.factorize(index)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[like[::-1]] = np.arange(size)[::-1]
    return examples, like


@attrs.frozen(eq=False)
class ResponseColumn:
    """One response, as the least and the greatest value that it may have on each row. They differ under censoring."""

    lower: Array
    #: None where every row is exact.
    upper: Array | None = None
    #: The margin's known constants, by name.
    known: Mapping[str, Array] = attrs.Factory(dict)
    #: A row is in the table only because its value is above the first of these, and no more than the second.
    truncation: tuple[Array, Array] | None = None
    #: Whether it may be unobserved on some rows. Every value is NaN there.
    optional: bool = False

    def __getitem__(self, rows: Index | slice) -> "ResponseColumn":
        upper, known = None if self.upper is None else self.upper[rows], {k: x[rows] for k, x in self.known.items()}
        truncation = self.truncation and (self.truncation[0][rows], self.truncation[1][rows])
        return ResponseColumn(self.lower[rows], upper, known, truncation, self.optional)

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.lower)

    def expanded(self, observed: Mask) -> "ResponseColumn":

        def placed(values: Array) -> Array:
            return np.append(values, np.nan)[np.where(observed, np.cumsum(observed) - 1, -1)]

        known = {name: placed(values) for name, values in self.known.items()}
        upper = None if self.upper is None else placed(self.upper)
        return ResponseColumn(placed(self.lower), upper, known, optional=True)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds, which are equal on an exact row."""
        return self.lower, self.lower if self.upper is None else self.upper

    @property
    def typical(self) -> Array:
        """One finite value for each row: its own, or one from its interval."""
        lower, upper = self.bounds
        if self.upper is None:
            return lower
        middle = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2))
        return np.where(np.isinf(middle), 0.0, middle)


@attrs.frozen(eq=False)
class Columns:
    """Some rows of a table, as arrays: first its columns by name, and later a model's variables by expression."""

    named: Mapping[str, Any]
    #: Where each row is in the whole table, counting from zero.
    positions: pd.Index
    #: What the table's own index calls each row.
    index: pd.Index
    #: What is known of the rows besides, where it was asked for.
    responses: tuple[ResponseColumn, ...] = ()
    weights: Array | None = None
    groups: Factor | None = None
    #: What the numbers of a column stand for, where they are a table's own.
    kinds: Mapping[str, Kind] = attrs.Factory(dict)
    #: The rows on which each response that may be unobserved is observed, by its position.
    observed: Mapping[int, Mask] = attrs.Factory(dict)
    #: For a variable that only such responses need: the rows on which it holds a filler, and no real value.
    placeholders: Mapping[str, Mask] = attrs.Factory(dict)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, name: str) -> Any:
        return self.named[name]

    def factor(self, name: str) -> Factor:
        """A column as labels, in which dates keep their names."""
        kind = self.kinds.get(name, NUMBER)
        return Factor.of(kind.dates(self[name]) if kind.name == "date" else self[name])

    def take(self, rows: Index | slice) -> "Columns":
        return Columns(
            {name: column[rows] for name, column in self.named.items()},
            self.positions[rows],
            self.index[rows],
            responses=tuple(intervals[rows] for intervals in self.responses),
            weights=None if self.weights is None else self.weights[rows],
            groups=self.groups and self.groups[rows],
            kinds=self.kinds,
            observed={position: mask[rows] for position, mask in self.observed.items()},
            placeholders={key: mask[rows] for key, mask in self.placeholders.items()},
        )

    def observes(self, scope: Iterable[int]) -> Mask:
        """The rows on which all of these responses are observed."""
        masks = [self.observed[k] for k in scope if k in self.observed]
        return np.all([np.ones(len(self), dtype=bool), *masks], axis=0)

    def within(self, scope: Iterable[int]) -> "Columns":
        return self if (rows := self.observes(scope)).all() else self.take(np.flatnonzero(rows))

    def split(self, most: int) -> list["Columns"]:
        """Consecutive pieces of nearly equal length, none longer than `most`."""
        edges = np.linspace(0, len(self), -(-len(self) // most) + 1).astype(int)
        return [self.take(slice(start, stop)) for start, stop in itertools.pairwise(edges)]

    @staticmethod
    def joined(parts: Sequence["Columns"]) -> "Columns":
        rest = parts[1:]
        labels = parts[0].positions.append([x.positions for x in rest]), parts[0].index.append([x.index for x in rest])
        by_row = ("responses", "weights", "groups", "observed", "placeholders")
        fields = {name: _joined([getattr(x, name) for x in parts]) for name in by_row}
        return Columns(_joined([part.named for part in parts]), *labels, kinds=parts[0].kinds, **fields)

    def missing_counts(self) -> Counter[str]:
        return +Counter({name: int(is_missing(column).sum()) for name, column in self.named.items()})

    def describe(self, row: int) -> str:
        """A row's number and index, for a message."""
        return f"row {self.positions[row] + 1} (index {self.index[[row]].tolist()[0]!r})"


def _joined(parts: Sequence[Any]) -> Any:
    if (first := parts[0]) is None or isinstance(first, np.ndarray):
        return None if first is None else np.concatenate(parts)
    if isinstance(first, Factor):
        levels = tuple(dict.fromkeys(itertools.chain(*{part.levels: None for part in parts})))
        codes = [part.codes if part.levels == levels else part.positions_in(levels) for part in parts]
        return attrs.evolve(first, codes=np.concatenate(codes), levels=levels)
    if isinstance(first, ResponseColumn):
        lower, upper = _joined([part.bounds for part in parts])
        upper = None if all(part.upper is None for part in parts) else upper
        truncation = _joined([x.truncation for x in parts])
        return ResponseColumn(lower, upper, _joined([x.known for x in parts]), truncation, first.optional)
    if isinstance(first, tuple):
        return tuple(map(_joined, zip(*parts)))
    return {key: _joined([part[key] for part in parts]) for key in first}


@attrs.frozen
class InvalidRows:
    """Rows that cannot be used, counted over all the parts of a table before one error is raised."""

    #: For each (complaint, advice): the number of rows, and the first of them.
    found: Mapping[tuple[str, str], tuple[int, str]] = attrs.Factory(dict)
    #: The positions of those rows, for a caller that skips them. They are kept for one chunk, and no more.
    positions: tuple[int, ...] = ()

    @staticmethod
    def where(bad: Mask, columns: Columns, values: Column, complaint: str, advice: str) -> "InvalidRows":
        if not bad.any():
            return InvalidRows()
        row = int(np.argmax(bad))
        value = repr(values.levels[values.codes[row]]) if isinstance(values, Factor) else f"{values[row]:.10g}"
        first = f"{value}, in {columns.describe(row)}"
        return InvalidRows({(complaint, advice): (int(bad.sum()), first)}, tuple(columns.positions[bad][:_CHUNK]))

    def __add__(self, later: "InvalidRows") -> "InvalidRows":
        found = dict(self.found)
        for key, (rows, first) in later.found.items():
            earlier, first = found.get(key, (0, first))
            found[key] = (earlier + rows, first)
        return InvalidRows(found, tuple(dict.fromkeys(self.positions + later.positions))[:_CHUNK])

    def check(self) -> None:
        for (complaint, advice), (rows, first) in self.found.items():
            cause = f"{complaint} in {count(rows, 'row')}. The first is {first}."
            raise InvalidRowsError(f"{cause} {advice}".strip(), cause)
