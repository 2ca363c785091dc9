"""The files of Stata, SPSS, SAS and R, with their value labels and their codes for missing values."""

import io
from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit.data.conversion import kind_of
from copulakit.data.labels import label_of, match_labels
from copulakit.data.spelling import clean
from copulakit.errors import InputError, import_extra, listing, unknown, warn
from copulakit.io.cell_grids import Spelling

#: The function of pyreadstat that reads each format.
READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_SECONDS_A_DAY = _SECONDS["days"]

ValueLabels = Mapping[Any, str]


def read_package(content: bytes, name: str, source: str, *, encoding: str | None, spelling: Spelling) -> pd.DataFrame:
    library = import_extra("rdata" if name == "R" else "pyreadstat", "packages", f"Reading {name} files")
    try:
        table, labels = (
            _read_r(library, content, encoding) if name == "R" else _read_other(library, content, name, encoding)
        )
    except MemoryError:
        raise
    except Exception as error:  # these libraries pass on whatever their parsers raise
        raise InputError(f"{source} is in the format of {name}, but cannot be read as a table: {error}.") from None
    for column in spelling.as_text - set(table.columns):
        raise unknown("column", column, table.columns, f"in {source}")
    for column in table.columns:
        what = f"The column {column!r} of {source}"
        table[column] = _labelled(table[column], labels.get(column, {}), spelling.missing, what)
        if column in spelling.as_text:
            table[column] = table[column].astype(object).map(label_of, na_action="ignore")
    return table


def _read_other(
    library: Any, content: bytes, name: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    table, meta = getattr(library, READERS[name])(io.BytesIO(content), encoding=encoding)
    for column, values in table.items():
        if meta.readstat_variable_types[column] == "string":
            # None of these formats has a missing text but the empty one.
            table[column] = values.where(values.str.strip() != "")
        elif meta.readstat_variable_types[column] == "float" and values.dtype == float:
            table[column] = values.astype(np.float32)
        elif values.dtype == object:
            table[column] = pd.to_datetime(values) if kind_of(values).is_date else values.infer_objects()
    return table, meta.variable_value_labels


def _labelled(values: pd.Series, labels: ValueLabels, missing: frozenset[str], what: str) -> Any:
    """A factor in the order of its codes, if each code that occurs has a label. Otherwise the values themselves."""
    if missing:
        distinct = values.dropna().unique()
        labelled = [clean(labels.get(x, label_of(x))) for x in distinct]
        by_code, by_label = (match_labels(texts, missing) >= 0 for texts in (map(label_of, distinct), labelled))
        values = values.where(~values.isin(distinct[by_code | by_label]))
    present = set(values.dropna().unique()) if labels else set()
    if not (named := sorted(present & labels.keys())):
        return values
    if len(named) < len(present):
        warn(
            f"{what} has labels for only some of its values, so all were kept as they are: "
            f"{listing([f'{label_of(code)} = {labels[code]}' for code in named], 4)}. If one means missing, list it in "
            "missing= (--missing)."
        )
        return values
    uses = Counter(labels[code] for code in named)
    texts = [labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({label_of(code)})" for code in named]
    return pd.Categorical.from_codes(pd.Index(named).get_indexer(values), texts)


@attrs.frozen
class _Classed:
    """An R object that has a class, with all its attributes."""

    value: Any
    attributes: Mapping[str, Any]

    @property
    def classes(self) -> set[str]:
        return set(self.attributes.get("class", ()))


class _EveryClass(dict[str, Any]):
    """Constructors for rdata, which would otherwise warn of each class that it lacks, and drop its attributes."""

    def get(self, *_: Any) -> Any:
        return _Classed


def _read_r(library: Any, content: bytes, encoding: str | None) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    parsed = library.parser.parse_data(content, extension=".rds")
    default = encoding or parsed.extra.encoding or "utf-8"
    frame = library.conversion.convert(parsed, _EveryClass(), default_encoding=default)
    if not (isinstance(frame, _Classed) and "data.frame" in frame.classes):
        raise ValueError("it holds no data frame")
    columns = {str(name): x if isinstance(x, _Classed) else _Classed(x, {}) for name, x in frame.value.items()}
    if len(columns) < len(frame.attributes["names"]):
        raise ValueError("two of its columns have one name")
    labelled = {name: x.attributes for name, x in columns.items() if "haven_labelled" in x.classes}
    coded = {name: attributes["labels"] for name, attributes in labelled.items() if "labels" in attributes}
    labels: dict[str, ValueLabels] = {
        name: dict(zip(codes.values.tolist(), map(str, codes[codes.dims[0]].values)))
        for name, codes in coded.items()
        if hasattr(codes, "dims")
    }
    return pd.DataFrame({name: _r_column(name, column) for name, column in columns.items()}), labels


def _r_column(name: str, column: _Classed) -> Any:
    values = getattr(column.value, "data", column.value) if hasattr(column.value, "dims") else column.value
    attributes = column.attributes
    if not isinstance(values, np.ndarray) or values.size != len(values):
        raise ValueError(f"its column {name!r} is a list or a matrix")
    values = values.ravel()
    if "factor" in column.classes:
        levels = np.array([*attributes["levels"], None], dtype=object)
        categories = pd.Index(levels).dropna()
        return pd.Categorical(levels[np.ma.filled(values, 0) - 1], categories, "ordered" in column.classes)
    if "integer64" in column.classes:
        codes = values.astype(float).view(np.int64)
        return pd.arrays.IntegerArray(codes, codes == np.iinfo(np.int64).min)
    series = pd.Series(values.astype(object) if values.dtype.kind == "U" else values)
    if "difftime" in column.classes:
        return pd.to_timedelta(series * float(_SECONDS[attributes["units"][0]]), unit="s")
    if "Date" in column.classes:
        return pd.to_datetime(series * float(_SECONDS_A_DAY), unit="s")
    if "POSIXct" in column.classes:
        # With no zone, R shows the instant by whichever clock its user has.
        instants = pd.to_datetime(series, unit="s", utc=True).dt.round("us")
        return instants.dt.tz_convert(str(attributes.get("tzone", [""])[0]) or "UTC")
    lowest, highest = attributes.get("na_range", (None, None))
    listed = series.isin(list(attributes.get("na_values", ())))
    declared = listed | (lowest is not None and series.between(lowest, highest))
    return series.where(~declared) if declared.any() else series
