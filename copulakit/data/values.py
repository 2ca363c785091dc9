"""From the text of a column's cells to numbers, dates, booleans or labels."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._types import Array, Index

#: What means "missing" in a column of numbers, dates or booleans, whatever its case.
MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "?", "\\n", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan"}
MISSING |= {"-nan", "nat", "null", "none", "nil", "missing", "#null!", "(null)"}

_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{re.escape(other)}|{_GROUPING})\d{{3}})+)(?:{re.escape(decimal)}\d*)?"
        rf"|{re.escape(decimal)}\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:inf|infinity)"
    )
    for decimal, other in (".,", ",.")
}
_DIGITS_ONLY = {
    decimal: str.maketrans({**dict.fromkeys(_GROUPING[1:-1] + other), decimal: ".", "\u2212": "-"})
    for decimal, other in (".,", ",.")
}
_THOUSANDS = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}\.\d{3})")
_DECORATED = re.compile(r"[-+(]?[$€£¥]? ?[-+]?[\d.,' ]*\d ?[%$€£¥)]?")
_CLOCK = r"(?:[ T]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AaPp][Mm]|Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_CLOCK}")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?i:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_NAMED_MONTH = re.compile(rf"(?:\d\d?[- ]{_MONTH}|{_MONTH} \d\d?),?[- ](?P<year>\d{{4}}|\d\d){_CLOCK}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def clean(cell: str) -> str:
    """A cell without padding or invisible marks, and with its accents in one form."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def readings(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    signed = text.replace("\u2212", "-")
    return [decimal for decimal, pattern in _NUMBER.items() if pattern.fullmatch(signed)]


def as_number(text: str, decimal: str) -> float:
    """The value of a text that is a number under this decimal mark."""
    return float(text.translate(_DIGITS_ONLY[decimal]))


def is_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def stray_levels(levels: Sequence[str], counts: Index) -> list[int]:
    """The levels that keep a column of numbers or dates from being one. Empty if it is really text."""
    marks = [readings(level) for level in levels]
    decimal = max(".,", key=lambda mark: sum(n for found, n in zip(marks, counts) if mark in found))
    numeric = np.array([decimal in found for found in marks], dtype=bool)
    for plain in (numeric, np.array([is_date(level) for level in levels], dtype=bool)):
        strays = np.flatnonzero(~plain)
        # A few numbered categories beside one such as "4+" are a factor, unless that one is a rare slip.
        many = plain.sum() > 10 or counts[strays].sum() <= counts.sum() / 100
        if strays.size and counts[plain].sum() > counts.sum() / 2 and many:
            return strays.tolist()
    # Measurements that are all text: "1,5", "12%" or "$30".
    measured = [k for k, text in enumerate(levels) if _DECORATED.fullmatch(text) and re.search(r"[.,%$€£¥]", text)]
    return measured if len(measured) > 20 and counts[measured].sum() > counts.sum() / 2 else []


class Ambiguous(Exception):
    """A cell has two readings. Its arguments are the position of the cell, and the words for the user."""


def _full_year(year: str) -> str:
    return year if len(year) == 4 else f"{19 if int(year) > 68 else 20}{year}"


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
    #: Which cells are spellings of missing, if the column turns out not to be text.
    blank: list[bool]
    #: The decimal marks under which every other cell is a number.
    decimals: frozenset[str]
    #: The first cell whose value depends on the decimal mark.
    marked: int | None

    @staticmethod
    def of(raw: Sequence[str], missing: Collection[str]) -> "TextColumn":
        """Survey a column. Cells equal to one of `missing` are emptied."""
        codes, distinct = pd.factorize(np.array(raw, dtype=object))
        cells = distinct.tolist()
        if not missing and _all_plain_numbers(cells):
            marked = next((k for k, cell in enumerate(cells) if "." in cell), None)
            either = all(map(_THOUSANDS.fullmatch, cells)) or marked is None
            return TextColumn(codes, cells, [not cell for cell in cells], frozenset(".," if either else "."), marked)
        values = {as_number(text, mark) for text in missing for mark in readings(text)[:1]}
        cells = ["" if cell in missing or (values and _means(cell, values)) else cell for cell in map(clean, cells)]
        blank = [cell.lower() in MISSING for cell in cells]
        # A column of nothing but words such as None may be text.
        decimals, marked = {".", ","} if not all(blank) or not any(map(str.isalpha, cells)) else set(), None
        for position, cell in enumerate(cells):
            if not (blank[position] or cell.isdecimal()):
                decimals = {mark for mark in decimals if _NUMBER[mark].fullmatch(cell.replace("\u2212", "-"))}
                marked = position if marked is None and ("." in cell or "," in cell) else marked
                if not decimals:
                    break
        return TextColumn(codes, cells, blank, frozenset(decimals), marked)

    def row_of(self, cell: int) -> int:
        """The first row that holds a cell."""
        return int(np.argmax(self.codes == cell))

    def numbers(self, decimal: str) -> Any:
        """The column as floats, or as integers if it is whole and complete. None if that would merge codes."""
        table = _DIGITS_ONLY[decimal]
        texts = ["nan" if blank else cell.translate(table) for cell, blank in zip(self.cells, self.blank)]
        whole = all(len(text) < 19 and text.lstrip("+-").isdecimal() for text in texts)
        values: Array = np.array(list(map(int if whole else float, texts)), dtype=np.int64 if whole else float)
        codes = {cell: value for cell, value in zip(self.cells, values.tolist()) if cell.isdecimal()}
        return None if self.marked is None and len(set(codes.values())) < len(codes) else values[self.codes]

    def booleans(self) -> Any:
        """The column as booleans, or None if it holds anything else."""
        truth = {"true": True, "false": False}
        if all(self.blank) or not all(blank or cell.lower() in truth for cell, blank in zip(self.cells, self.blank)):
            return None
        values = pd.array([truth.get(cell.lower()) for cell in self.cells], dtype="boolean")[self.codes]
        return values if any(self.blank) else values.to_numpy(dtype=bool)

    def dates(self, dayfirst: bool | None) -> Any:
        """The column as dates, or None if it holds anything else."""
        given = [position for position, blank in enumerate(self.blank) if not blank]
        if not given or not all(is_date(self.cells[position]) for position in given):
            return None
        ends = {k: match for k in given if (match := _YEAR_LAST.fullmatch(self.cells[k]))}
        day_leads = any(int(match[1]) > 12 for match in ends.values())
        month_leads = any(int(match[3]) > 12 for match in ends.values())
        if any(
            min(int(match[1]), int(match[3])) > 12 or max(int(match[1]), int(match[3])) > 31 for match in ends.values()
        ):
            return None
        open_cells = [k for k, match in ends.items() if int(match[1]) != int(match[3])]
        if dayfirst is None and day_leads == month_leads and open_cells:
            raise Ambiguous(
                open_cells[0],
                "may have the day or the month first. Say which with dayfirst=True or False "
                "(--dayfirst or --monthfirst)",
            )
        texts: list[str | None] = [None if blank else cell for cell, blank in zip(self.cells, self.blank)]
        for k, match in ends.items():
            day, month = (match[1], match[3]) if (day_leads if dayfirst is None else dayfirst) else (match[3], match[1])
            rest = self.cells[k][match.end(3) + 1 :]
            year = re.match(r"\d+", rest)[0]  # type: ignore[index]
            texts[k] = f"{_full_year(year)}-{month}-{day}{rest[len(year) :]}" if int(month) <= 12 else "invalid"
        for k in given:
            # Left to pandas, the century of a two-digit year would depend on today's date.
            if named := _NAMED_MONTH.fullmatch(self.cells[k]):
                texts[k] = (
                    self.cells[k][: named.start("year")]
                    + _full_year(named["year"])
                    + self.cells[k][named.end("year") :]
                )
        stamps = pd.to_datetime(pd.Series(texts, dtype=object), errors="coerce", utc=True, format="mixed")
        if invalid := [position for position in given if pd.isna(stamps[position])]:
            if (dayfirst is None and day_leads != month_leads) or invalid[0] not in ends:
                return None
            raise Ambiguous(invalid[0], "is not a valid date. Correct it, or check dayfirst= (--dayfirst)")
        return stamps.dt.tz_localize(None).to_numpy()[self.codes]

    def labels(self) -> Any:
        """The column as text, in which only an empty cell is missing."""
        return np.array([cell or None for cell in self.cells], dtype=object)[self.codes]
