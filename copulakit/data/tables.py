"""From any kind of table to the columns that a model uses."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeAlias

import attrs
import narwhals
import numpy as np
import pandas as pd
from pandas.api import types

from copulakit._types import Array
from copulakit.data.columns import Column, Columns, Factor, label_of, sorted_labels
from copulakit.data.partitions import DaskPartitions, LocalPartitions, Partitions, thread_count
from copulakit.data.reading import read_table
from copulakit.data.values import MISSING, readings, stray_levels
from copulakit.errors import InputError, count, unknown

#: A pandas, polars, Arrow or Dask table, a mapping of columns, or a path.
TableLike: TypeAlias = Any
Kind: TypeAlias = Literal["number", "date", "factor"]

_COPIED_BYTES = 2**28
_PARTITION_ROWS = 131_072
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_DAY = pd.Timedelta(days=1)


def is_distributed(table: Any) -> bool:
    return hasattr(table, "to_delayed") and getattr(table, "ndim", 0) == 2 and hasattr(table, "columns")


def as_table(data: TableLike) -> Any:
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, pd.DataFrame) or is_distributed(data):
        return data
    try:
        if isinstance(data, Mapping):
            if not any(np.ndim(column) for column in data.values()):
                return pd.DataFrame(dict(data), index=pd.RangeIndex(1))
            return pd.DataFrame(dict(data))
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data, copy=True)
        foreign = narwhals.from_native(data, pass_through=True)
        if isinstance(foreign, narwhals.DataFrame | narwhals.LazyFrame):
            return _from_foreign(foreign.collect() if isinstance(foreign, narwhals.LazyFrame) else foreign)
        if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
            return _from_foreign(narwhals.from_arrow(data, backend="pyarrow"))
    except (TypeError, ValueError) as error:
        raise InputError(f"data cannot be made a table: {error}.") from error
    raise InputError(
        f"data must be a pandas, polars, Arrow or Dask table, columns by name or a path, not a {type(data).__name__}."
    )


def snapshot(table: Any) -> Any:
    """A table that later changes to this one do not reach. A huge one is left to pandas' copy on write."""
    if is_distributed(table):
        return table.copy()
    copies_on_write = int(pd.__version__.split(".")[0]) >= 3
    return table.copy(deep=not copies_on_write or table.memory_usage(index=False).sum() < _COPIED_BYTES)


def aligned(values: Any, table: Any) -> Any:
    """A Series that has the table's labels in another order is put in the table's, as pandas would."""
    if not isinstance(values, pd.Series) or is_distributed(table) or values.index.equals(table.index):
        return values
    return values.reindex(table.index) if values.index.is_unique and table.index.isin(values.index).all() else values


def _from_foreign(data: Any) -> pd.DataFrame:
    try:
        table = data.to_pandas()
    except ImportError:
        # polars converts through pyarrow, which it does not require.
        return pd.DataFrame(data.to_dict(as_series=False))
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            # An unordered dictionary lists its values as they came, which is no choice of the user's.
            table[name] = table[name].cat.reorder_categories(sorted(dtype.categories))
        elif isinstance(dtype, pd.CategoricalDtype) and data.implementation.is_polars():
            # An Enum has an order of levels, but says nothing of whether they are ordinal.
            table[name] = table[name].cat.as_unordered()
    return table


def select_columns(table: Any, names: Collection[str]) -> Any:
    """The named columns, or an error that gives the nearest names."""
    present = [str(name) for name in table.columns]
    for name in names:
        if name not in present:
            raise unknown("column", name, present)
        if present.count(name) > 1:
            raise InputError(f"The table has {present.count(name)} columns named {name!r}. Rename all but one.")
    chosen = [table.columns[present.index(name)] for name in names]
    if is_distributed(table):
        return table[chosen].rename(columns=dict(zip(chosen, names)))
    # Indexing by a list would copy every column that is out of order.
    return pd.DataFrame({name: table[label] for name, label in zip(names, chosen)}, index=table.index, copy=False)


def kind_of(series: pd.Series) -> Kind:
    dtype = series.dtype
    if types.is_bool_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return "factor"
    if dtype.kind == "M":
        return "date"
    if dtype.kind == "c":
        raise InputError(f"The column {series.name!r} holds complex numbers.")
    if types.is_numeric_dtype(dtype) or dtype.kind == "m":
        return "number"
    inferred = types.infer_dtype(series, skipna=True)
    if inferred in ("date", "datetime", "datetime64", "period"):
        return "date"
    return "number" if inferred in _NUMERIC and len(series) else "factor"


def has_long_integers(table: Any, name: str) -> bool:
    """Whether a column holds integers that a float would round."""
    column = select_columns(table, [name])[name]
    if column.dtype.kind not in "iu":
        return False
    long = (column.abs() > 2**53).any()
    return bool(long.compute() if is_distributed(table) else long)


def column_kinds(table: Any) -> dict[str, Kind]:
    sample = table._meta if is_distributed(table) else table
    return {name: kind_of(sample[name]) for name in sample.columns}


def read_columns(table: pd.DataFrame, start: int, kinds: Mapping[str, Kind], by: str | None = None) -> Columns:
    """Convert a table whose first row is number `start`. The column `by` gives the rows' groups."""
    rows = Columns({}, pd.RangeIndex(start, start + len(table)), table.index)
    columns: dict[str, Column] = {}
    for name, kind in kinds.items():
        series = table[name]
        try:
            if kind == "factor":
                columns[name] = _factor(series)
            else:
                columns[name] = _days(series, rows) if kind == "date" else _numbers(series, rows)
        except (TypeError, OverflowError) as error:
            raise InputError(f"The column {name!r} holds values that are no {kind}s ({error}).") from error
    return attrs.evolve(rows, named=columns, groups=None if by is None else _factor(table[by]))


def _factor(series: pd.Series) -> Factor:
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return Factor.of(series)
    merged = Factor.of(series.cat.categories)
    codes = np.append(merged.codes, -1)[series.cat.codes.to_numpy()]
    return Factor(codes, merged.levels, True, bool(series.cat.ordered))


def _numbers(series: pd.Series, rows: Columns) -> Array:
    if series.dtype.kind == "m":
        series = series.astype("timedelta64[ns]") / _DAY
    if types.is_numeric_dtype(series.dtype):
        return series.to_numpy(dtype=float, na_value=np.nan) if series.hasnans else series.to_numpy(dtype=float)
    return _converted(series, pd.to_numeric(series.astype(object), errors="coerce"), rows, "a number")


def _days(series: pd.Series, rows: Columns) -> Array:
    """Days since 1970-01-01, in UTC if the dates have a time zone."""
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    dates = series.where(False).astype(object) if types.is_numeric_dtype(series.dtype) else series
    if isinstance(dates.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        dates = dates.astype(object)
    stamps = pd.to_datetime(dates, errors="coerce", utc=True, format="ISO8601").dt.tz_localize(None)
    days = (stamps.to_numpy(dtype="datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    return _converted(series, pd.Series(days), rows, "a date such as 2024-12-31")


def _converted(series: pd.Series, converted: pd.Series, rows: Columns, wanted: str) -> Array:
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    lost = np.flatnonzero(np.isnan(values) & series.notna().to_numpy())
    lost = lost[np.array([str(cell).strip().lower() not in MISSING for cell in series.iloc[lost]], dtype=bool)]
    if lost.size:
        raise InputError(
            f"The column {series.name!r} must hold {wanted} in every row, but {rows.describe(lost[0])} holds "
            f"{series.iloc[lost[:1]].tolist()[0]!r} ({count(len(lost), 'such row')})."
        )
    return values


def _refuse_disguised_numbers(name: str, factor: Factor, rows: Columns, words_only: bool) -> None:
    counts = np.bincount(factor.codes[factor.codes >= 0], minlength=len(factor.levels))
    strays = stray_levels(factor.levels, counts)
    # Numbers that are merely held as text come second, since a word in another partition may be the cause.
    if not strays or (words_only and all("." in readings(factor.levels[k]) for k in strays)):
        return
    bad = np.flatnonzero(np.isin(factor.codes, strays))
    written = name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"
    raise InputError(
        f"The column {name!r} looks numeric, but holds the text {factor.levels[factor.codes[bad[0]]]!r} in "
        f"{rows.describe(bad[0])} ({count(len(bad), 'such row')}). Correct it, declare it missing (missing= in "
        f"read_table, or --missing), or write factor({written}) if these are categories."
    )


def _check_text(columns: Columns, names: Collection[str], words_only: bool) -> int:
    for name in names:
        if isinstance(factor := columns.named.get(name), Factor) and not factor.declared:
            _refuse_disguised_numbers(name, factor, columns, words_only)
    return len(columns)


def partition(
    table: Any, kinds: Mapping[str, Kind], suspect: Collection[str] = (), by: str | None = None
) -> Partitions[Columns]:
    """The columns named in `kinds`, in parts to work on in parallel. Text in a `suspect` one must not be numbers."""
    table = select_columns(table, list(kinds if by is None else {**kinds, by: "factor"}))
    if is_distributed(table):
        remote = DaskPartitions.of(table).numbered(read_columns, dict(kinds), by)
        for words_only in (True, False) if any(kinds.get(name) == "factor" for name in suspect) else ():
            remote.sum(_check_text, suspect, words_only)
        return remote
    columns = read_columns(table, 0, kinds, by)
    _check_text(columns, suspect, False)
    threads = min(thread_count(), max(1, len(columns) // 800))
    parts = threads * -(-len(columns) // (threads * _PARTITION_ROWS))
    return LocalPartitions(columns.split(-(-len(columns) // parts)) if parts else [columns])


def level_order(factors: Collection[Factor], present: Collection[str]) -> tuple[str, ...]:
    """The levels that occur, in the order that the parts agree on, or else sorted."""
    declared = {factor.levels for factor in factors if factor.levels}
    if len(declared) == 1 and all(factor.declared for factor in factors):
        return tuple(label for label in declared.pop() if label in present)
    return tuple(sorted_labels(map(label_of, present)))
