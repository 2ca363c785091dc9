"""Read a table from a file, as people save them."""

from __future__ import annotations

import contextlib
import functools
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from copulakit import limits
from copulakit._files import PathLike, as_path
from copulakit.errors import InputError, file_error, within_memory
from copulakit.io import fast_csv
from copulakit.io.arrow import read_feather, read_parquet
from copulakit.io.cell_grids import Spelling, to_table
from copulakit.io.compression import check_size, format_of, is_unmarked, read_within_limit, unpack
from copulakit.io.spreadsheets import is_json, json_grid, sheet_rows
from copulakit.io.statistical_packages import read_package
from copulakit.io.text_layout import decode, find_table, split_rows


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
    """Read delimited text, JSON records, xlsx, Parquet, Feather, or a file of Stata, SPSS, SAS or R.

    The form of the file is detected, and so is gzip, zip, bz2 or xz compression. Where it is ambiguous,
    the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file, or a folder of Parquet files.
    separator, decimal, encoding : str, optional
        The character between cells, the decimal mark, and the text encoding.
    header_line : int, optional
        The line that holds the column names, counting from 1.
    missing : list of str
        Further spellings of a missing value, for all columns. The usual ones (``NA``, ``NULL``, ``.``
        and so on) are known in columns of numbers, dates and booleans. In a column of text they are
        kept as levels, with a warning, unless they are listed here.
    text : list of str
        Columns to keep as text, such as codes with leading zeros.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    sheet : str, optional
        The sheet of a workbook that has several.

    Returns
    -------
    DataFrame
        Its columns are numbers, dates, booleans or text.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("rents.csv").write_text("district;rent\\nnorth;1.250,50\\nsouth;980,00\\n")
    >>> ck.read_table("rents.csv")
      district    rent
    0    north  1250.5
    1    south   980.0
    """
    source, file = repr(str(path)), as_path(path)
    for name, option in {"separator": separator, "encoding": encoding, "sheet": sheet}.items():
        if not (option is None or (isinstance(option, str) and "\0" not in option)):
            raise InputError(f"{name} must be text, not {option!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    spelling = Spelling(missing=_texts(missing), as_text=_texts(text), decimal=decimal, dayfirst=dayfirst)
    read_regular = functools.partial(
        fast_csv.read_regular, source=source, spelling=spelling, separator=separator, header_line=header_line
    )
    with within_memory(f"read {source}", "Convert it to Parquet, which takes far less, or keep fewer columns."):
        if not encoding and _is_large_text(file) and (table := read_regular(lambda: file.open("rb"))) is not None:
            return table
        content, form = _open(file, path, source)
        if form in ("Parquet", "Feather"):
            if spelling.missing:
                raise InputError(f"missing= (--missing) is not for {form}, which marks its missing values itself.")
            if form == "Feather":
                return read_feather(content, source)
            return read_parquet(io.BytesIO(content) if content else file, source)
        if form == "xlsx":
            return to_table(find_table(sheet_rows(content, sheet, source), header_line, source), source, spelling, None)
        if form is not None:
            return read_package(content, form, source, encoding=encoding, spelling=spelling)
        text = decode(content, encoding, source)
        if len(content) >= fast_csv.LEAST_SIZE:
            opened = functools.partial(io.BytesIO, text.encode(errors="surrogatepass"))
            if (table := read_regular(opened)) is not None:
                return table
        return _read_text(text, source, spelling, separator, header_line)


def _is_large_text(file: Path) -> bool:
    """Whether a file may be read from the disk a block at a time."""
    with contextlib.suppress(OSError):
        if file.is_file() and fast_csv.LEAST_SIZE <= file.stat().st_size <= limits.DATA_FILE_BYTES:
            with file.open("rb") as stream:
                return is_unmarked(stream.peek())
    return False


def _read_text(
    text: str, source: str, spelling: Spelling, separator: str | None, header_line: int | None
) -> pd.DataFrame:
    if is_json(text):
        return to_table(json_grid(text, source), source, spelling, None)
    rows, separator = split_rows(text, separator, source)
    return to_table(find_table(rows, header_line, source), source, spelling, separator)


def _texts(option: Any) -> frozenset[str]:
    several = isinstance(option, Iterable) and not isinstance(option, str)
    return frozenset(map(str, option if several else () if option is None else [option]))


def _open(file: Path, path: PathLike, source: str) -> tuple[bytes, str | None]:
    try:
        if file.is_dir():
            return b"", "Parquet"
        with file.open("rb") as stream:
            if file.is_file() and format_of(stream.peek()) == "Parquet":
                return b"", "Parquet"
            check_size(file.stat().st_size, source)
            content = file.read_bytes() if file.is_file() else read_within_limit(stream, source)
    except OSError as error:
        raise file_error("read", path, error) from error
    return unpack(content, source)
