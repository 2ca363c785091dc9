"""Write a table in the format that its file's name says."""

import bz2
import contextlib
import functools
import gzip
import io
import itertools
import lzma
import sys
import types
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

import pandas as pd

from copulakit._files import atomic_write
from copulakit.data.partitions import unmerged_partitions
from copulakit.errors import InputError, import_extra
from copulakit.io.containers import is_distributed

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")
_SHEET_ROWS = 2**20 - 1
_PACKERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zip": zipfile.ZipFile}
_NOT_WRITTEN = ".xls .xlsm .xlsb .ods .dta .sav .zsav .sas7bdat .xpt .rds .rda .rdata .pkl .h5 .html .zst .tar".split()  # noqa: SIM905


def _suffixes(path: str | None) -> tuple[str, str]:
    name = PurePath((path or "").lower())
    return (PurePath(name.stem).suffix, name.suffix) if name.suffix in _PACKERS else (name.suffix, "")


def check_format(path: str | None) -> None:
    """Refuse, before any long work, a format that cannot be written."""
    if (suffix := _suffixes(path)[0]) in _NOT_WRITTEN:
        raise InputError(f"A {suffix} file cannot be written. Use .csv, {', '.join(_WRITERS)}.")
    if suffix == ".xlsx":
        import_extra("openpyxl", "excel", "An xlsx file")
    if _WRITERS.get(suffix) in (_parquet, _feather):
        import_extra("pyarrow", "parquet", f"A {suffix} file")


def write_table(sources: list[Any], path: str | None) -> None:
    """Write tables of the same rows side by side. Text is written a partition at a time, if they are Dask's."""
    suffix, packing = _suffixes(path)
    parts = (
        pd.concat([(x if isinstance(x, pd.DataFrame) else x.compute()).reset_index(drop=True) for x in pieces], axis=1)
        for pieces in zip(*[unmerged_partitions(each) if is_distributed(each) else [each] for each in sources])
    )
    with contextlib.ExitStack() as stack:
        if path is None:
            # A notebook's output has no bytes beneath it.
            text = types.SimpleNamespace(write=lambda content: sys.stdout.write(content.decode()))
            stream: Any = getattr(sys.stdout, "buffer", text)
        else:
            stream = stack.enter_context(atomic_write(path))
        if packing:
            stream = stack.enter_context(packed := _PACKERS[packing](stream, "w"))
        if packing == ".zip":
            stream = stack.enter_context(packed.open(PurePath(str(path)).stem, "w", force_zip64=True))
        _WRITERS.get(suffix, _delimited)(parts, stream)


def _delimited(parts: Iterator[pd.DataFrame], stream: Any, separator: str = ",") -> None:
    for number, rows in enumerate(parts):
        for position, dtype in enumerate(rows.dtypes):
            if dtype.kind not in "biufM":
                rows.isetitem(position, rows.iloc[:, position].astype(object).map(_inert))
        header = number == 0 and [_inert(str(name)) for name in rows.columns]
        stream.write(rows.to_csv(sep=separator, index=False, header=header, lineterminator="\n").encode())


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or cell.removeprefix("-").isdecimal():
        return cell
    # The writer quotes a cell that holds a newline, but not one with a bare carriage return.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    if table.columns.has_duplicates:
        raise InputError(f"Two columns would be named {table.columns[table.columns.duplicated()][0]!r}. Write a CSV.")
    return table


def _json(parts: Iterator[pd.DataFrame], stream: Any) -> None:
    stream.write(_whole(parts).to_json(orient="records", date_format="iso", double_precision=15).encode() + b"\n")


def _parquet(parts: Iterator[pd.DataFrame], stream: Any) -> None:
    stream.write(_whole(parts).to_parquet(index=False))


def _feather(parts: Iterator[pd.DataFrame], stream: Any) -> None:
    _whole(parts).to_feather(buffer := io.BytesIO())
    stream.write(buffer.getvalue())


def _workbook(parts: Iterator[pd.DataFrame], stream: Any) -> None:
    from openpyxl.utils.exceptions import IllegalCharacterError

    if len(table := _whole(parts)) > _SHEET_ROWS:
        raise InputError(f"A sheet holds {_SHEET_ROWS:,} rows, and there are {len(table):,}. Use .csv or .parquet.")
    # A sheet has no time zones.
    table = table.astype(dict.fromkeys(table.select_dtypes("datetimetz"), "string"))
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        try:
            table.to_excel(writer, index=False)
        except IllegalCharacterError:
            raise InputError("A cell holds a control character, which a sheet cannot. Use .csv or .parquet.") from None
        for cell in itertools.chain.from_iterable(writer.book.active.iter_rows()):
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    stream.write(buffer.getvalue())


_WRITERS: dict[str, Callable[[Iterator[pd.DataFrame], Any], None]] = {".json": _json, ".xlsx": _workbook}
_WRITERS[".tsv"] = functools.partial(_delimited, separator="\t")
_WRITERS |= dict.fromkeys([".parquet", ".pq"], _parquet) | dict.fromkeys([".feather", ".arrow"], _feather)
