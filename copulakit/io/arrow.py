"""Arrow tables and Parquet files, whose dictionaries and folders list values in an order that nobody chose."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from copulakit.data.spelling import LONGEST_EXACT
from copulakit.errors import InputError, import_extra
from copulakit.io.cell_values import TextColumn


def _pandas_columns(schema: Any) -> dict[str, dict[str, Any]]:
    """What pandas recorded of each column, if it wrote the table."""
    return {column["field_name"]: column for column in (schema.pandas_metadata or {}).get("columns", ())}


def _was_categorical(schema: Any, name: str) -> bool:
    return _pandas_columns(schema).get(name, {}).get("pandas_type") == "categorical"


def _is_enum(field: Any) -> bool:
    """Whether polars made it from an Enum, which has an order of levels but does not say that they are ordinal."""
    return any(key.startswith(b"_PL_ENUM") for key in field.metadata or ())


def from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow
    from pyarrow import compute

    for position, field in enumerate(table.schema):
        if pyarrow.types.is_dictionary(field.type) and pyarrow.types.is_unsigned_integer(field.type.index_type):
            # polars makes these, and pyarrow converts them only in its later versions.
            signed = field.with_type(pyarrow.dictionary(pyarrow.int64(), field.type.value_type, field.type.ordered))
            table = table.set_column(position, signed, table.column(position).cast(signed.type))
    frame = table.to_pandas()
    for field, column in zip(table.schema, table.columns):
        name = field.name
        if list(frame.columns).count(name) != 1:
            continue
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            shared = all(chunk.dictionary.equals(column.chunks[0].dictionary) for chunk in column.chunks)
            if _is_enum(field):
                frame[name] = frame[name].cat.as_unordered()
            elif not (field.type.ordered or (shared and _was_categorical(table.schema, name))):
                frame[name] = frame[name].cat.reorder_categories(frame[name].cat.categories.sort_values())
        elif _was_categorical(table.schema, name):
            # Parquet keeps only the dictionaries of text.
            ordered = _pandas_columns(table.schema)[name]["metadata"]["ordered"]
            frame[name] = pd.Categorical(frame[name], ordered=ordered)
        elif (
            pyarrow.types.is_integer(field.type)
            and column.null_count
            and frame[name].abs().max(skipna=True) >= LONGEST_EXACT
        ):
            frame[name] = pd.arrays.IntegerArray(compute.fill_null(column, 0).to_numpy(), column.is_null().to_numpy())
    return frame


def without_arrow_dictionary(column: pd.Series) -> pd.Series:
    """A pandas column that is backed by an Arrow dictionary, as a categorical. Any other is itself."""
    if not hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column
    import pyarrow

    return from_arrow(pyarrow.table({"_": column.array.__arrow_array__()}))["_"].set_axis(column.index)


def _from_folder_names(names: pd.Series, schema: Any) -> pd.Series:
    """A partition column, from text. It gets the type that pandas recorded, or else the one that it spells."""
    recorded = _pandas_columns(schema).get(str(names.name), {})
    if recorded.get("pandas_type") in ("unicode", "object", "categorical"):
        return names
    column = TextColumn.of(names.astype(object).fillna("").astype(str).tolist(), ())
    as_numbers = [lambda: column.numbers(".")] if "." in column.decimals else []
    readers: list[Callable[[], Any]] = [*as_numbers, column.booleans, lambda: column.times(False)]
    values = next((values for read in readers if (values := read()) is not None), names.array)
    typed = pd.Series(values, index=names.index, name=names.name)
    zone = recorded.get("pandas_type") == "datetimetz" and typed.dtype.kind == "M" and recorded["metadata"]["timezone"]
    return typed.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else typed


def read_parquet(file: Path | Any, source: str) -> pd.DataFrame:
    """A file, a stream, or a folder of files that may be partitioned by the names of its own folders."""
    pyarrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    from pyarrow import dataset, parquet

    try:
        if not (isinstance(file, Path) and file.is_dir()):
            return _with_index_as_columns(from_arrow(parquet.ParquetFile(file).read()))
        stored = dataset.dataset(file)
        if not stored.files:
            raise InputError(f"The folder {source} holds no Parquet files.")
        folders = [
            part for path in stored.files for part in Path(path).resolve().relative_to(file.resolve()).parent.parts
        ]
        partition_keys = dict.fromkeys(part.partition("=")[0] for part in folders if "=" in part)
        keys = [key for key in partition_keys if key not in stored.schema.names]
        hive = dataset.partitioning(pyarrow.schema([(key, pyarrow.string()) for key in keys]), flavor="hive")
        table = dataset.dataset(file, partitioning=hive).to_table()
        frame = from_arrow(table.drop_columns(keys))
        typed = {key: _from_folder_names(table[key].to_pandas().rename(key), table.schema).array for key in keys}
        return _with_index_as_columns(frame.assign(**typed))
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source} cannot be read as Parquet: {error}") from None


def read_feather(content: bytes, source: str) -> pd.DataFrame:
    pyarrow = import_extra("pyarrow", "parquet", "Reading Feather")
    try:
        return _with_index_as_columns(from_arrow(pyarrow.ipc.open_file(content).read_all()))
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source} cannot be read as Feather: {error}") from None


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index([name for name in table.index.names if name is not None and name not in table.columns])


def without_storage_artefacts(table: Any) -> Any:
    """A Dask table in which no column is categorical merely because of how Parquet stored it."""
    meta = table._meta
    categorical = [name for name, dtype in meta.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    changed = {}
    for reader in table.expr.walk() if categorical else ():
        # Dask has no public record of where a column came from.
        if not (stored := getattr(reader, "_dataset_info", None)):
            continue
        schema = stored["schema"]
        for name in set(categorical) & set(reader._meta.columns):
            retyped = meta[name].dtype != reader._meta[name].dtype
            if retyped or not meta[name].cat.categories.equals(reader._meta[name].cat.categories):
                continue
            if name in stored.get("partition_names", ()):
                names = meta[name].cat.categories
                values = _from_folder_names(pd.Series(names.astype(str), name=name), schema).array
                empty = pd.Series(values[:0], name=name)
                changed[name] = table[name].map_partitions(_decoded, names, values, meta=empty)
            elif name in schema.names and _is_enum(schema.field(name)):
                changed[name] = table[name].cat.as_unordered()
            elif not (meta[name].cat.ordered or _was_categorical(schema, name)):
                changed[name] = table[name].astype(object)
    return table.assign(**changed) if changed else table


def _decoded(column: pd.Series, names: pd.Index, values: Any) -> pd.Series:
    return pd.Series(values.take(names.get_indexer(column), allow_fill=True), index=column.index, name=column.name)
