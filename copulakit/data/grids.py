"""From a grid of cells to a table: settle each column's type, with what the other columns show."""

import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit.data.dates import Ambiguous, has_open_order, has_zone
from copulakit.data.layout import Grid
from copulakit.data.values import TextColumn, stray_levels
from copulakit.errors import InputError, count, unknown, warn

#: The key in a table's `attrs` that lists the columns whose times had zones, and are now in UTC.
IN_UTC = "copulakit_in_utc"


@attrs.frozen(kw_only=True)
class Spelling:
    """What a user says of how a file writes its values."""

    missing: frozenset[str]
    as_text: frozenset[str]
    decimal: str | None
    dayfirst: bool | None


def to_table(grid: Grid, source: str, spelling: Spelling, separator: str | None) -> pd.DataFrame:
    """The table of a grid. One with no separator is from a file that has types of its own."""
    for name in spelling.as_text - set(grid.names):
        raise unknown("column", name, grid.names, f"in {source}")
    columns = [TextColumn.of(cells, spelling.missing, separator is None) for cells in grid.columns]
    # What the columns that can be read only one way say about the others.
    marks = [column.decimals for name, column in zip(grid.names, columns) if name not in spelling.as_text]
    evidence = {mark for decimals in marks if len(decimals) == 1 for mark in decimals}
    converted, zoned = [], []
    for name, column in zip(grid.names, columns):
        if name in spelling.as_text or (separator is None and _holds_padded_codes(column)):
            converted.append(pd.Series(column.labels(), name=name))
            continue
        try:
            values = (
                column.numbers(_decimal_mark(column, spelling.decimal, evidence, separator))
                if column.decimals
                else None
            )
            values = column.booleans() if values is None else values
            values = column.times(spelling.dayfirst) if values is None else values
        except Ambiguous as error:
            cell, words = error.args
            line = grid.lines[column.row_of(cell)]
            raise InputError(f"{column.cells[cell]!r} in column {name!r}, line {line} of {source}, {words}.") from None
        if values is None:
            values = column.labels()
            _warn_about_text(name, column, grid.lines, source)
        elif values.dtype.kind == "M":
            zoned += [name] * _check_dates(f"The column {name!r} of {source}", column)
        converted.append(pd.Series(values, name=name))
    table = pd.concat(converted, axis=1) if converted else pd.DataFrame()
    table.attrs = {IN_UTC: zoned} if zoned else {}
    return table


def _holds_padded_codes(column: TextColumn) -> bool:
    """Whether digits were typed as text to keep their leading zeros."""
    cells = [column.cells[k] for k in column.given]
    return not column.typed and all(map(str.isdecimal, cells)) and any(re.match(r"0\d", cell) for cell in cells)


def _decimal_mark(column: TextColumn, decimal: str | None, evidence: set[str], separator: str | None) -> Any:
    if (marked := column.marked) is None:
        return "."
    if len(column.decimals) == 1:
        return next(iter(column.decimals))
    if decimal is not None or len(evidence) == 1:
        return decimal or next(iter(evidence))
    if not evidence and separator != ";" and not any("," in cell for cell in column.cells):
        return "."
    advice = "Say which is decimal with decimal='.' or ',' (--decimal)"
    raise Ambiguous(marked, f"may have a decimal mark or a thousands mark. {advice}")


def _check_dates(what: str, column: TextColumn) -> bool:
    """Warn of dates that were not all written alike, and say whether any had a zone."""
    cells = [column.cells[k] for k in column.given]
    if len(zones := set(map(has_zone, cells))) > 1:
        warn(f"{what} has times with a zone and without one. Those without were taken for UTC.")
    days = [int(column.cells[k][8:10]) for k in column.typed]
    if days and max(days) <= 12 and any(map(has_open_order, cells)):
        warn(
            f"{what} has dates as text, and true dates only where the day is 12 or less. The spreadsheet may have "
            "swapped day and month in those. They were read as they stand."
        )
    return True in zones


def _warn_about_text(name: str, column: TextColumn, lines: list[int], source: str) -> None:
    counts, given = np.bincount(column.codes, minlength=len(column.cells)), column.given
    kept = sorted({k for k, cell in enumerate(column.cells) if cell} - set(given))
    if column.decimals:
        warn(f"The column {name!r} of {source} was read as text, since some of its codes would be one number.")
        return
    if strays := [given[k] for k in stray_levels([column.cells[k] for k in given], counts[given])]:
        cell, remark = strays[0], "was read as text, though it looks numeric, because of"
    elif kept:
        cell, remark = kept[0], "is text, so it keeps as a level"
    else:
        return
    warn(
        f"The column {name!r} of {source} {remark} {column.cells[cell]!r} on line {lines[column.row_of(cell)]} "
        f"({count(counts[cell], 'such row')}). If that means missing, list it in missing= (--missing)."
    )
