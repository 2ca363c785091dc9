"""The one conversion of values to numbers or labels, whether they come in a table, an argument or a formula."""

import contextlib
import datetime
import decimal
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from copulakit._arguments import as_written
from copulakit._types import Array
from copulakit.data.columns import FACTOR, NUMBER, Column, Factor, Kind
from copulakit.data.dates import Ambiguous, has_zone, read_dates, read_durations
from copulakit.data.spelling import LONGEST_EXACT, MISSING, as_number, clean, readings
from copulakit.errors import InputError, count, warn

_DAY = np.timedelta64(1, "D")
_INFERRED = {
    **dict.fromkeys(("integer", "integer-na", "floating", "mixed-integer-float", "decimal", "empty"), NUMBER),
    **dict.fromkeys(("timedelta", "timedelta64"), Kind("duration")),
    **dict.fromkeys(("date", "datetime", "datetime64", "period"), Kind("date")),
}
_A_DATE = "a date such as 2024-12-31"
_WANTED = {"number": "a number", "duration": "a duration", "date": _A_DATE, "days": _A_DATE}


def kind_of(series: pd.Series) -> Kind:
    """What a column holds: by its type, or for a column of objects by those."""
    dtype = series.dtype
    if dtype.kind == "c":
        raise InputError(f"The column {series.name!r} holds complex numbers.")
    if types.is_bool_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return FACTOR
    if dtype.kind == "M":
        return Kind("date", _zone_name(getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)))
    if dtype.kind == "m" or types.is_numeric_dtype(dtype):
        return Kind("duration") if dtype.kind == "m" else NUMBER
    given = series.dropna() if types.is_object_dtype(dtype) else series
    kind = _INFERRED.get(types.infer_dtype(given, skipna=True), FACTOR) if len(series) else FACTOR
    return Kind("date", _zone_name(getattr(given.iloc[0], "tzinfo", None))) if kind.is_date else kind


def _zone_name(zone: Any) -> str | None:
    """A zone by a name that pandas reads back. One that has none is shown as UTC."""
    if zone is None:
        return None
    with contextlib.suppress(LookupError, ValueError, OSError):
        pd.Timestamp(0, tz=str(zone))
        return str(zone)
    return "UTC"


def convert(series: pd.Series, kind: Kind, what: str, place: Callable[[int], str] | None = None) -> Column:
    """Values as a column of this kind. For messages, `what` names them, and `place` names a row."""
    try:
        if kind == FACTOR:
            return _factor(series, what)
        found = kind_of(series)
        if found != FACTOR and series.dtype.kind in "iufmM":
            values, doubts = _typed(series, found), {found}
            values = values if found.is_date == kind.is_date else np.full(len(series), np.nan)
        else:
            codes, distinct = pd.factorize(series.astype(object) if series.dtype.kind == "b" else series)
            values, doubts = (_dates if kind.is_date else _numbers)(list(distinct))
            values = np.append(values, np.nan)[codes]
    except (TypeError, OverflowError) as error:
        raise InputError(f"{what} holds values that are no {kind.name}s ({error}).") from error
    except Ambiguous as error:
        message = f"{what} holds dates that {error.args[1]}. Write them as 2024-12-31."
        raise InputError(message) from None
    if (lost := np.flatnonzero(np.isnan(values))).size:
        lost = lost[series.iloc[lost].notna().to_numpy()]
        lost = lost[np.array([clean(str(cell)).lower() not in MISSING for cell in series.iloc[lost]], dtype=bool)]
    if lost.size:
        first, wanted = series.iloc[lost[:1]].tolist()[0], _WANTED[kind.name]
        if place is None:
            raise InputError(f"{what} must be {wanted}, not {first!r:.60}.")
        raise InputError(
            f"{what} must hold {wanted} in every row, but {place(lost[0])} holds {first!r} "
            f"({count(len(lost), 'such row')})."
        )
    for found in doubts:
        _warn_of_units(found, kind, what)
    return values


def _warn_of_units(found: Kind, kind: Kind, what: str) -> None:
    if found.name == "duration" and kind == NUMBER:
        warn(f"{what} holds durations where the model has plain numbers. They were read as days.")
    elif found.name == kind.name == "date" and (found.zone is None) != (kind.zone is None):
        given, held = ("no time zone", f"are in {kind.zone}") if kind.zone else ("a time zone", "have none")
        warn(
            f"{what} has times with {given}, but the model's {held}. Those without one were taken for UTC. "
            "If they are local times, give them their zone with tz_localize."
        )


def _typed(series: pd.Series, found: Kind) -> Array:
    if found == NUMBER:
        narrow = series.dtype.kind == "f" and not isinstance(series.dtype, pd.SparseDtype) and series.dtype.itemsize
        if isinstance(series.dtype, np.dtype | pd.SparseDtype):
            return as_written(series.to_numpy())
        return as_written(series.to_numpy(dtype=f"f{narrow or 8}", na_value=np.nan))
    if isinstance(series.dtype, pd.ArrowDtype):
        series = pd.Series(series.array.__arrow_array__().to_pandas(date_as_object=False).array)
    if not found.is_date:
        return series.to_numpy() / _DAY
    stamps = series if found.zone is None else series.dt.tz_convert(None)
    return (stamps.to_numpy(dtype="datetime64[us]") - np.datetime64(0, "us")) / _DAY


def _numbers(distinct: list[Any]) -> tuple[Array, set[Kind]]:
    """Objects or texts as numbers, with NaN for those that are none, and the kinds that were among them."""
    values, kinds = np.full(len(distinct), np.nan), set()
    for k, value in enumerate(distinct):
        if isinstance(value, str):
            value = _spelled(clean(value))
        if isinstance(value, datetime.timedelta | np.timedelta64):
            values[k] = pd.Timedelta(value).to_timedelta64() / _DAY
            kinds.add(Kind("duration"))
        elif isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
            values[k] = as_written(np.array(value)) if isinstance(value, np.floating) else float(value)
    return values, kinds


def _spelled(text: str) -> Any:
    """The number or duration that a text spells, or None. A point is decimal, but the comma in 1,234 is in doubt."""
    if marks := readings(text):
        return None if len(marks) > 1 and "," in text else as_number(text, marks[0])
    durations = read_durations([text] if ":" in text or "T" in text else [f"{text} 00:00:00"])
    return None if durations is None else durations[0]


def _dates(distinct: list[Any]) -> tuple[Array, set[Kind]]:
    values = [value.start_time if isinstance(value, pd.Period) else value for value in distinct]
    values = [value if isinstance(value, str | datetime.date | np.datetime64) else None for value in values]
    stamps = pd.to_datetime(pd.Series(values, dtype=object), errors="coerce", utc=True, format="ISO8601")
    instants = stamps.dt.tz_localize(None).to_numpy(dtype="datetime64[us]", copy=True)
    texts = {k: clean(value) for k, value in enumerate(values) if isinstance(value, str)}
    others = [k for k, text in texts.items() if np.isnat(instants[k]) and text.lower() not in MISSING]
    if (spelled := read_dates([texts[k] for k in others])) is not None:
        instants[others] = spelled
    present = np.flatnonzero(~np.isnat(instants)).tolist()
    zoned = {has_zone(texts[k]) if k in texts else getattr(values[k], "tzinfo", None) is not None for k in present}
    return (instants - np.datetime64(0, "us")) / _DAY, {Kind("date", "UTC" if has else None) for has in zoned}


def _factor(series: pd.Series, what: str) -> Factor:
    if isinstance(series.dtype, pd.CategoricalDtype):
        merged = Factor.of(series.cat.categories)
        codes = np.append(merged.codes, -1)[series.cat.codes.to_numpy()]
        return Factor(codes, merged.levels, True, bool(series.cat.ordered))
    if series.dtype.kind == "f" and has_long_integers(series):
        warn(f"{what} holds codes too long for floats, so some may have merged. Keep them as integers or text.")
    return Factor.of(series)


def has_long_integers(series: Any) -> Any:
    """Whether a column of numbers holds whole ones that floats cannot tell apart. Lazy for Dask."""
    given = series.dropna()
    return ((given >= LONGEST_EXACT) | (given <= -LONGEST_EXACT)).any()
