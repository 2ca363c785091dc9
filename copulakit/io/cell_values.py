"""From the text of a column's cells to numbers, dates, booleans or labels."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._types import Index
from copulakit.data.dates import Ambiguous, is_date, read_dates, read_durations
from copulakit.data.spelling import (
    ABSENT,
    LONGEST_EXACT,
    MISSING,
    TRUTH,
    as_number,
    clean,
    off_unit,
    plain_number,
    readings,
)

_THOUSANDS = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}\.\d{3})")
# Up to this many distinct numbers may be the names of categories, or of amounts such as doses of 2.5% and 5%.
_MOST_NUMBERED, _MOST_AMOUNTS = 10, 20
# A word in fewer than this share of the rows is a slip.
_RARE = 0.01
_SAMPLED = 1000


class Typed(str):
    """The text of a cell that its file holds as a number or a date, so that it has only one reading."""


def stray_levels(levels: Sequence[str], counts: Index) -> list[int]:
    """The levels that keep a column of numbers or dates from being one. Empty if it is really text."""
    if len(levels) > _SAMPLED:
        # Only a column that is mostly numbers or dates has strays, and some of its rows show that it is not.
        some = np.searchsorted(np.cumsum(counts), np.linspace(1, counts.sum(), _SAMPLED)).tolist()
        if sum(bool(readings(clean(levels[k])) or is_date(levels[k])) for k in some) < _SAMPLED / 4:
            return []
    marks = [readings(clean(level)) for level in levels]
    decimal = max(".,", key=lambda mark: sum(n for found, n in zip(marks, counts) if mark in found))
    numeric = np.array([decimal in found for found in marks], dtype=bool)
    places = np.flatnonzero(numeric)
    numeric[places[off_unit([clean(levels[k]) for k in places.tolist()])]] = False
    for plain in (numeric, np.array([is_date(level) for level in levels], dtype=bool)):
        strays = np.flatnonzero(~plain)
        # A few numbered categories beside one such as "4+" are a factor, unless that one is a rare slip.
        many = plain.sum() > _MOST_NUMBERED or counts[strays].sum() <= _RARE * counts.sum()
        if strays.size and counts[plain].sum() > counts.sum() / 2 and many:
            return strays.tolist()
    # Measurements that are all text: "1,5", "12%" or "$30".
    measured = [k for k, found in enumerate(marks) if found and not re.fullmatch(r"[-+()\d' ]*", levels[k])]
    return measured if len(measured) > _MOST_AMOUNTS and counts[measured].sum() > counts.sum() / 2 else []


def _means(cell: str, values: set[float]) -> bool:
    return any(as_number(cell, mark) in values for mark in readings(cell)[:1])


def _all_plain_numbers(cells: list[str]) -> bool:
    """A quick test for the usual column, which spares it the patterns."""
    if not re.fullmatch(r"[-+.0-9eE]*", "".join(cells)):
        return False
    try:
        np.array([cell or "nan" for cell in cells], dtype=float)
    except ValueError:
        return False
    return True


@attrs.frozen(eq=False)
class TextColumn:
    """A column of text, held as its distinct cells."""

    codes: Index
    cells: list[str]
    #: The cells that are not spellings of missing, if the column turns out not to be text, and those that are typed.
    given: list[int]
    typed: frozenset[int]
    #: The decimal marks under which every given cell is a number.
    decimals: frozenset[str]
    #: The column as it came, if that is already its `labels`.
    tidy: pd.Series | None = None

    @staticmethod
    def of(raw: Sequence[str], missing: Collection[str], has_types: bool = False) -> "TextColumn":
        """Survey a column. Cells equal to one of `missing` are emptied."""
        codes, distinct = pd.factorize(raw if isinstance(raw, pd.Series) else np.asarray(raw, dtype=object))
        cells, typed = distinct.tolist(), frozenset[int]()
        if has_types:
            codes, pairs = pd.factorize(2 * codes + np.array([isinstance(cell, Typed) for cell in raw], dtype=int))
            cells, typed = [str(cells[k]) for k in pairs // 2], frozenset(np.flatnonzero(pairs % 2).tolist())
        elif not missing and _all_plain_numbers(cells):
            either = all(map(_THOUSANDS.fullmatch, cells)) or not any("." in cell for cell in cells)
            given = [k for k, cell in enumerate(cells) if cell]
            return TextColumn(codes, cells, given, typed, frozenset(".," if either else "."))
        missing = {*map(clean, missing), ABSENT}
        values = {as_number(text, mark) for text in missing for mark in readings(text)[:1]}
        cells = ["" if cell in missing or (values and _means(cell, values)) else cell for cell in map(clean, cells)]
        given = [k for k, cell in enumerate(cells) if cell.lower() not in MISSING]
        # A column of nothing but words such as None may be text.
        decimals = {".", ","} if given or not any(map(str.isalpha, cells)) else set()
        for k in itertools.takewhile(lambda _: decimals, given):
            if not cells[k].isdecimal() and not (k in typed and readings(cells[k])):
                decimals.intersection_update(readings(cells[k]))
        if decimals and off_unit([cells[k] for k in given if k not in typed]):
            decimals = set()
        tidy = isinstance(raw, pd.Series) and all(cells) and cells == distinct.tolist()
        return TextColumn(codes, cells, given, typed, frozenset(decimals), raw if tidy else None)

    @property
    def marked(self) -> int | None:
        """The first cell whose value depends on the decimal mark."""
        return next((k for k in self.given if k not in self.typed and re.search("[.,]", self.cells[k])), None)

    def row_of(self, cell: int) -> int:
        return int(np.argmax(self.codes == cell))

    def _by_row(self, values: Any) -> Any:
        """The column, from an array of the values of the given cells."""
        places = np.full(len(self.cells), -1)
        places[self.given] = np.arange(len(self.given))
        return pd.api.extensions.take(values, places[self.codes], allow_fill=True)

    def numbers(self, decimal: str) -> Any:
        """The column as floats, or as integers if it is whole and complete. None if that would merge codes."""
        texts = [plain_number(self.cells[k], "." if k in self.typed else decimal) for k in self.given]
        values: Any = np.array(texts, dtype=float)
        if np.isfinite(values).all() and all(text.lstrip("+-").isdecimal() for text in texts):
            # Long identifiers keep all their digits, even beside a missing one.
            exact = np.array(list(map(int, texts)), dtype=object)
            longest = np.abs(values).max(initial=0)
            values = exact if longest >= 2**63 else exact.astype(np.int64)
            if LONGEST_EXACT <= longest < 2**63 and len(self.given) < len(self.cells):
                values = pd.array(values, dtype="Int64")
        codes = {self.cells[k]: value for k, value in zip(self.given, values.tolist()) if self.cells[k].isdecimal()}
        return None if len(set(codes.values())) < len(codes) and self.marked is None else self._by_row(values)

    def booleans(self) -> Any:
        """The column as booleans, or None if it holds anything else."""
        if not self.given or not all(self.cells[k].lower() in TRUTH for k in self.given):
            return None
        values = np.array([TRUTH[self.cells[k].lower()] for k in self.given])
        return self._by_row(values if len(self.given) == len(self.cells) else pd.array(values, dtype="boolean"))

    def times(self, dayfirst: bool | None) -> Any:
        """The column as dates or durations, or None if it holds anything else."""
        cells = [self.cells[k] for k in self.given]
        try:
            values = read_dates(cells, dayfirst)
        except Ambiguous as error:
            raise Ambiguous(self.given[error.args[0]], *error.args[1:]) from None
        values = read_durations(cells) if values is None else values
        return None if values is None else self._by_row(values)

    def labels(self) -> Any:
        """The column as text, in which only an empty cell is missing."""
        if self.tidy is not None:
            return self.tidy
        cells = pd.Series(np.array([cell or None for cell in self.cells], dtype=object)).take(self.codes)
        return cells.reset_index(drop=True)
