"""From any container to a pandas or Dask table, with no value changed and no order of levels invented."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from copulakit.data.spelling import LONGEST_EXACT
from copulakit.errors import InputError
from copulakit.io.arrow import from_arrow, without_storage_artefacts

#: A pandas, polars, Arrow or Dask table, a mapping of columns, or a path.
TableLike: TypeAlias = Any

_COPIED_BYTES = 2**28


def is_distributed(table: Any) -> bool:
    return hasattr(table, "to_delayed") and getattr(table, "ndim", 0) == 2 and hasattr(table, "columns")


def as_table(data: TableLike) -> Any:
    if isinstance(data, str | os.PathLike):
        from copulakit.io.reading import read_table

        return read_table(data)
    if is_distributed(data):
        return without_storage_artefacts(data)
    if isinstance(data, pd.DataFrame):
        return data
    import narwhals

    try:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name].copy() for name in data.dtype.names}
        if isinstance(data, Mapping):
            columns = {name: as_column(values) for name, values in data.items()}
            return pd.DataFrame(columns, index=None if any(map(np.ndim, columns.values())) else pd.RangeIndex(1))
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


def as_column(values: Any) -> Any:
    """Values in a form that pandas takes without losing a mask, the digits of an identifier, or a decimal."""
    import narwhals

    if isinstance(values, np.ma.MaskedArray) and values.ndim <= 1:
        present = ~np.ma.getmaskarray(values).ravel()
        column = pd.array(values.data.ravel()) if values.dtype.kind in "iub" else pd.Series(values.data.ravel()).array
        column = column.take(np.where(present, np.arange(len(present)), -1), allow_fill=True)
        return pd.Series(column).array if values.ndim else column[0]
    if isinstance(values, list | tuple) and any(map(_is_spoiled_as_a_double, values)):
        return np.array([None if value is np.ma.masked else value for value in values], dtype=object)
    if hasattr(values, "__arrow_c_array__") and hasattr(values, "type"):
        import pyarrow

        values = pyarrow.chunked_array([values])
    if not isinstance(values, pd.Series) and isinstance(
        foreign := narwhals.from_native(values, series_only=True, pass_through=True), narwhals.Series
    ):
        return _from_foreign(foreign.to_frame()).iloc[:, 0].array
    return values


def _is_spoiled_as_a_double(value: object) -> bool:
    if isinstance(value, int | np.integer):
        return not isinstance(value, np.timedelta64) and abs(int(value)) >= LONGEST_EXACT
    return isinstance(value, np.float32 | np.float16) or value is np.ma.masked


def _from_foreign(data: Any) -> pd.DataFrame:
    try:
        return from_arrow(data.to_arrow())
    except ImportError:
        # polars does not require pyarrow.
        return pd.DataFrame({name: _without_arrow(data[name]) for name in data.columns})


def _without_arrow(column: Any) -> Any:
    import narwhals

    if column.dtype == narwhals.Enum:
        return pd.Categorical(column.to_list(), list(column.to_native().dtype.categories))
    return column.to_numpy() if column.dtype.is_float() else as_column(column.to_list())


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


def values_by_row(values: Any, table: Any) -> pd.Series | None:
    """An argument that holds one value or a sequence of them, in the table's order. None if it holds neither."""
    if isinstance(values, np.ndarray) and not values.ndim:
        values = values.reshape(1)
    try:
        column = as_column(aligned(values.compute() if hasattr(values, "dask") else values, table))
        return pd.Series(column if np.ndim(column) else [column]) if np.ndim(column) <= 1 else None
    except (TypeError, ValueError):
        return None
