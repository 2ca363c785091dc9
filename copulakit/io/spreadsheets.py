"""Workbooks and JSON records: grids in which some cells have a type of their own."""

import datetime
import io
import json
import re
import zipfile
from typing import Any

import pandas as pd

from copulakit import limits
from copulakit.data.spelling import LONGEST_EXACT, clean
from copulakit.errors import InputError, count, import_extra, listing, unknown, warn
from copulakit.io.cell_values import Typed
from copulakit.io.text_layout import Grid, Row

# The parts of a workbook that hold no values, but that openpyxl would warn of.
_BESIDE_VALUES = re.compile(
    rb"<((?:\w+:)?(?:extLst|headerFooter|definedNames|conditionalFormatting|dataValidations))\b[^>]*(?<!/)>.*?</\1>",
    re.DOTALL,
)
_DEFAULT_STYLE = rb'<\1cellStyles><\1cellStyle name="Normal" xfId="0"/></\1cellStyles></\1styleSheet>'
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v\s*/>|<v></v>)?</c>')


def _cell_text(value: object) -> str:
    if isinstance(value, str | bool | datetime.time | None):
        return "" if value is None else str(value)
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, float) and value.is_integer() and abs(value) < LONGEST_EXACT:
        value = int(value)
    return Typed(value.isoformat() if isinstance(value, datetime.date) else value)


def _check_cells(cells: int, source: str) -> None:
    if cells > limits.DATA_FILE_CELLS:
        raise InputError(f"{source} spans more than the limit of {limits.DATA_FILE_CELLS:,} cells.")


def _values_only(content: bytes) -> tuple[io.BytesIO, dict[str, list[bytes]]]:
    """A workbook that openpyxl reads without remark, and the cells of each part whose formulas have no value."""
    bare, uncalculated = io.BytesIO(), {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(bare, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if name.endswith(".xml"):
                uncalculated[name], part = _UNCALCULATED.findall(part), _BESIDE_VALUES.sub(b"", part)
            if name.endswith("styles.xml") and not re.search(rb"cellStyle\b", part):
                missing = b"" if b"cellStyleXfs" in part else rb"<\1cellStyleXfs><\1xf/></\1cellStyleXfs>"
                part = re.sub(rb"</(\w+:|)styleSheet>", missing + _DEFAULT_STYLE, part)
            copy.writestr(name, part)
    return bare, uncalculated


def _page_rows(page: Any, source: str) -> list[Row]:
    page.reset_dimensions()
    rows, width = [], 0
    for line, values in enumerate(page.iter_rows(min_row=1, values_only=True), 1):
        cells = list(map(_cell_text, values))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            rows.append((line, cells))
            width = max(width, len(cells))
            _check_cells(width * len(rows), source)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def sheet_rows(content: bytes, sheet: str | None, source: str) -> list[Row]:
    """The rows of the named sheet, or of the one visible sheet that holds a table."""
    openpyxl = import_extra("openpyxl", "excel", "Reading xlsx")
    try:
        bare, uncalculated = _values_only(content)
        workbook = openpyxl.load_workbook(bare, read_only=True, data_only=True, keep_links=False)
        pages = {page.title: page for page in workbook.worksheets}
        if sheet is not None and sheet not in pages:
            raise unknown("sheet", sheet, pages, f"in {source}")
        wanted = [name for name, page in pages.items() if page.sheet_state == "visible"] if sheet is None else [sheet]
        sheets = {name: _page_rows(pages[name], source) for name in wanted}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{source} is a damaged zip archive, or not a readable xlsx workbook ({error}).") from None
    tables = [name for name, rows in sheets.items() if sum(sum(map(bool, row)) > 1 for _, row in rows) > 1]
    if len(tables) > 1:
        raise InputError(f"{source} has tables on the sheets {tables}. Choose one with sheet= (--sheet).")
    if not sheets:
        return []
    chosen = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    if cells := uncalculated.get(pages[chosen]._worksheet_path):
        warn(
            f"{source} has {count(len(cells), 'formula')} with no value, from {cells[0].decode()} on, read as "
            "missing. Open it in a spreadsheet and save it again."
        )
    return sheets[chosen]


def is_json(text: str) -> bool:
    return re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{\]"]|[-\d.eE]+\s*,[^\]]*\]\s*$))', text) is not None


def json_grid(text: str, source: str) -> Grid:
    """A list of records, records one to a line, or an object of columns."""
    try:
        try:
            records = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} starts like JSON, but is not valid JSON: {error}.") from None
    if isinstance(records, dict):
        columns = list(records.values())
        by_column = all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns)
        records = [dict(zip(records, row)) for row in zip(*columns)] if by_column else [records]
    shape = 'A table in JSON is a list of records, as in [{"x": 1, "y": 2}]'
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{source} is JSON, but holds no records. {shape}.")
    names = list(dict.fromkeys(name for record in records for name in record))
    _check_cells(len(names) * len(records), source)
    if nested := [name for name in names if any(isinstance(record.get(name), list | dict) for record in records)]:
        raise InputError(f"{source} is JSON with nested values under {listing(nested, 3)}. {shape}.")
    cells = [tuple(_cell_text(record.get(name)) for record in records) for name in names]
    return Grid(list(map(clean, names)), list(range(1, len(records) + 1)), cells)
