"""Read a table from a file, as people save them."""

import datetime
import gzip
import io
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from copulakit._files import PathLike, as_path
from copulakit.data.layout import Grid, Row, decode, find_table, split_rows
from copulakit.data.values import Ambiguous, TextColumn, stray_levels
from copulakit.errors import DataWarning, InputError, count, file_error, import_extra, unknown


def read_table(
    path: PathLike,
    *,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    missing: Iterable[str] = (),
    text: Iterable[str] = (),
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV (either may be gzipped), Parquet or xlsx file.

    The form of the file is detected. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    separator, decimal, encoding
        The character between cells, the decimal mark, and the text encoding.
    header_line
        The line that holds the column names, counting from 1.
    missing
        Further spellings of a missing value, for all columns. The usual ones (``NA``, ``NULL``, ``.``
        and so on) are known in columns of numbers, dates and booleans. In a column of text they are
        kept as levels, with a warning, unless they are listed here.
    text
        Columns to keep as text, such as codes with leading zeros.
    dayfirst
        Whether 01/02/2024 is the first of February.
    sheet
        The sheet of a workbook that has several.
    """
    source, file = repr(str(path)), as_path(path)
    for name, option in {"separator": separator, "encoding": encoding, "sheet": sheet}.items():
        if not (option is None or (isinstance(option, str) and "\0" not in option)):
            raise InputError(f"{name} must be text, not {option!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    listed = set(map(str, missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]))
    listed = set() if missing is None else listed
    try:
        if file.is_dir() or (file.is_file() and _starts_with(file, b"PAR1")):
            if listed:
                raise InputError(
                    "missing= (--missing) is for text files and workbooks. Parquet marks its missing values itself."
                )
            return _read_parquet(file, source)
        content = file.read_bytes()
    except (InputError, ImportError):
        raise
    except OSError as error:
        raise file_error("read", path, error) from error
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source} is a damaged gzip file: {error}.") from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        rows, separator = _sheet_rows(content, sheet, source), None
    else:
        rows, separator = split_rows(decode(content, encoding, source), separator, source)
    grid = find_table(rows, header_line, source)
    as_text = {text} if isinstance(text, str) else set(text or ())
    for name in as_text - set(grid.names):
        raise unknown("column", name, grid.names, f"in {source}")
    return _convert(
        grid, source, missing=listed, as_text=as_text, separator=separator, decimal=decimal, dayfirst=dayfirst
    )


def _starts_with(file: Path, magic: bytes) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(magic)) == magic


def _read_parquet(file: Path, source: str) -> pd.DataFrame:
    pyarrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        table = pd.read_parquet(file)
        # A named index was a column before it was saved.
        return table.reset_index([name for name in table.index.names if name is not None and name not in table.columns])
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source} cannot be read as Parquet: {error}") from None


def _sheet_rows(content: bytes, sheet: str | None, source: str) -> list[Row]:
    openpyxl = import_extra("openpyxl", "excel", "Reading xlsx")
    sheets: dict[str, list[Row]] = {}
    try:
        with warnings.catch_warnings():
            # Its remarks are about styles and extensions, not about values.
            warnings.simplefilter("ignore")
            for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                page.reset_dimensions()
                if sheet is not None or page.sheet_state == "visible":
                    cells = [list(map(_cell_text, row)) for row in page.iter_rows(min_row=1, values_only=True)]
                    width = max(map(len, cells), default=0)
                    padded = enumerate((row + [""] * (width - len(row)) for row in cells), 1)
                    sheets[page.title] = [(line, row) for line, row in padded if "".join(row).strip()]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{source} is a zip archive, but not a readable xlsx workbook ({error}).") from None
    if sheet is not None:
        if sheet not in sheets:
            raise unknown("sheet", sheet, sheets, f"in {source}")
        return sheets[sheet]
    tables = [name for name, rows in sheets.items() if sum(sum(map(bool, row)) > 1 for _, row in rows) > 1]
    if len(tables) > 1:
        raise InputError(f"{source} has tables on the sheets {tables}. Choose one with sheet= (--sheet).")
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return value.isoformat() if isinstance(value, datetime.date) else "" if value is None else str(value)


def _convert(
    grid: Grid,
    source: str,
    *,
    missing: set[str],
    as_text: set[str],
    separator: str | None,
    decimal: str | None,
    dayfirst: bool | None,
) -> pd.DataFrame:
    columns = [TextColumn.of(cells, missing) for cells in grid.columns]
    # What the columns that can be read only one way say about the others.
    marks = [column.decimals for name, column in zip(grid.names, columns) if name not in as_text]
    evidence = {mark for decimals in marks if len(decimals) == 1 for mark in decimals}
    converted = []
    for name, column in zip(grid.names, columns):
        if name in as_text:
            converted.append(pd.Series(column.labels(), name=name))
            continue
        try:
            values = column.numbers(_decimal_mark(column, decimal, evidence, separator)) if column.decimals else None
            if values is None and (values := column.booleans()) is None and (values := column.dates(dayfirst)) is None:
                values = column.labels()
                _warn_about_text(name, column, grid.lines, source)
        except Ambiguous as error:
            cell, words = error.args
            line = grid.lines[column.row_of(cell)]
            raise InputError(f"{column.cells[cell]!r} in column {name!r}, line {line} of {source}, {words}.") from None
        converted.append(pd.Series(values, name=name))
    return pd.concat(converted, axis=1) if converted else pd.DataFrame()


def _decimal_mark(column: TextColumn, decimal: str | None, evidence: set[str], separator: str | None) -> Any:
    if column.marked is None:
        return "."
    if len(column.decimals) == 1:
        return next(iter(column.decimals))
    commas = any("," in cell for cell in column.cells)
    if separator is None:
        # A workbook's true numbers always have points, so they say nothing of its text.
        evidence = evidence - {"."}
        if not commas:
            return "."
    if decimal is not None or len(evidence) == 1:
        return decimal or next(iter(evidence))
    if not evidence and separator != ";" and not commas:
        return "."
    raise Ambiguous(
        column.marked,
        "may have a decimal mark or a thousands mark. Say which is decimal with decimal='.' or ',' (--decimal)",
    )


def _warn_about_text(name: str, column: TextColumn, lines: list[int], source: str) -> None:
    counts = np.bincount(column.codes, minlength=len(column.cells))
    given = [position for position, blank in enumerate(column.blank) if not blank]
    kept = [position for position, blank in enumerate(column.blank) if blank and column.cells[position]]
    if column.decimals:
        message = f"The column {name!r} of {source} was read as text, since some of its codes would be one number."
        warnings.warn(message, DataWarning, stacklevel=4)
        return
    if strays := [given[k] for k in stray_levels([column.cells[k] for k in given], counts[given])]:
        cell, remark = strays[0], "was read as text, though it looks numeric, because of"
    elif kept:
        cell, remark = kept[0], "is text, so it keeps as a level"
    else:
        return
    warnings.warn(
        f"The column {name!r} of {source} {remark} {column.cells[cell]!r} on line {lines[column.row_of(cell)]} "
        f"({count(counts[cell], 'such row')}). If that means missing, list it in missing= (--missing).",
        DataWarning,
        stacklevel=4,
    )
