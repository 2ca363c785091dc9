"""How a cell of text spells a date or a duration."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

#: The key in a table's `attrs` that lists the columns whose times had zones, and are now in UTC.
IN_UTC = "copulakit_in_utc"

_CLOCK = r"(?:[ T:]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AaPp][Mm]|(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?))?))?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>(?i:{'|'.join(_MONTHS)}))(?i:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_WEEKDAY = r"(?:(?:Mon|Tues?|Wed(?:nes)?|Thu(?:rs)?|Fri|Sat(?:ur)?|Sun)(?:day)?,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
# In the second form, which of the first two numbers is the day is open.
_FORMS = [
    re.compile(_WEEKDAY + form + _CLOCK)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)(?:\.? |[-/]|){_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),?[- ]{_YEAR}",
    )
]
_DURATION = re.compile(r"-?\d+ days?(?:,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?)?|P\d+DT\d+H\d+M[\d.]+S")
_PLAIN_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?)?"
_ZEROS = str.maketrans("123456789", "0" * 9)
# POSIX's rule. Left to pandas, the century of a two-digit year would depend on today's date.
_FIRST_SHORT_YEAR = 69


class Ambiguous(Exception):
    """A cell has two readings. Its arguments are the position of the cell, the complaint and the advice."""


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def is_date(text: str) -> bool:
    return _match(text) is not None


def has_zone(text: str) -> bool:
    return bool((parts := _match(text)) and parts["zone"])


def has_open_order(text: str) -> bool:
    """Whether a date is in a form that some write with the day first, and some with the month."""
    return _FORMS[1].fullmatch(text) is not None


def are_plain_iso(cells: Sequence[str]) -> bool:
    """Whether all are year-month-day, with any times to the microsecond and no zone. Each shape is tried once."""
    shapes = set("\0".join(cells).translate(_ZEROS).split("\0"))
    return all(re.fullmatch(_PLAIN_TIME, shape) for shape in shapes)


def plain_times(cells: pd.Series) -> Any:
    """What `read_dates` gives for a long column of such times. None for any other."""
    if not cells.str.fullmatch(_PLAIN_TIME).all() or (first := read_dates(cells.iloc[:1].tolist())) is None:
        return None
    try:
        if getattr(cells.dtype, "storage", None) == "pyarrow":
            cells = cells.astype("timestamp[us][pyarrow]").astype("datetime64[us]")
        return pd.to_datetime(cells, format="ISO8601", cache=False).astype(first.dtype).to_numpy()
    except ValueError:
        return None


def _iso(parts: re.Match[str], dayfirst: bool) -> str:
    year, month, day = parts["year"], parts["month"], parts["day"]
    if parts.re is _FORMS[1] and not dayfirst:
        month, day = day, month
    if len(year) == 2:
        year = f"{19 if int(year) >= _FIRST_SHORT_YEAR else 20}{year}"
    number = int(month) if month.isdecimal() else _MONTHS.index(month.lower()) + 1
    # Given a thirteenth month, pandas would swap it with the day.
    return f"{year}-{number:02}-{int(day):02} {parts['clock'] or ''}".strip() if number <= 12 else "invalid"


def read_dates(cells: Sequence[str], dayfirst: bool | None = None) -> Any:
    """The cells as an array of times, in UTC where they have a zone. None unless all are dates."""
    if not cells or not is_date(cells[0]):
        return None
    if are_plain_iso(cells):
        stamps = pd.to_datetime(pd.Series(cells, dtype=object), errors="coerce", format="ISO8601")
        return None if stamps.hasnans else stamps.to_numpy()
    if not all(map(is_date, cells)):
        return None
    matches = list(filter(None, map(_match, cells)))
    pairs = {k: (int(each["day"]), int(each["month"])) for k, each in enumerate(matches) if each.re is _FORMS[1]}
    if any(min(pair) > 12 or max(pair) > 31 for pair in pairs.values()):
        return None
    day_leads, month_leads = (any(pair[place] > 12 for pair in pairs.values()) for place in (0, 1))
    open_cells = [k for k, (first, second) in pairs.items() if first != second]
    if dayfirst is None and day_leads == month_leads and open_cells:
        advice = "Say which with dayfirst=True or False (--dayfirst or --monthfirst)"
        raise Ambiguous(open_cells[0], "may have the day or the month first", advice)
    texts = [_iso(parts, day_leads if dayfirst is None else dayfirst) for parts in matches]
    stamps = pd.to_datetime(pd.Series(texts, dtype=object), errors="coerce", utc=True, format="mixed")
    if not stamps.hasnans:
        return stamps.dt.tz_localize(None).to_numpy()
    if (invalid := int(stamps.isna().argmax())) not in pairs or (dayfirst is None and day_leads != month_leads):
        return None
    raise Ambiguous(invalid, "is not a valid date", "Correct it, or check dayfirst= (--dayfirst)")


def read_durations(cells: Sequence[str]) -> Any:
    """Cells such as ``1 days 04:00:00``, as pandas and Python write them, as an array. None unless all are."""
    if not (all(map(_DURATION.fullmatch, cells)) and any(":" in cell or "T" in cell for cell in cells)):
        return None
    # The clock part of a negative one counts forwards.
    durations = pd.to_timedelta([re.sub(r"(?<=[sy]),? \+?", " +", cell) for cell in cells], errors="coerce")
    return None if durations.hasnans else durations.to_numpy()
