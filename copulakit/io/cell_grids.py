"""From a grid of cells to a table: settle each column's type, with what the other columns show."""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._progress import progress_bar
from copulakit.data.dates import IN_UTC, Ambiguous, are_plain_iso, has_open_order, has_zone
from copulakit.errors import InputError, count, unknown, warn
from copulakit.io.cell_values import TextColumn, stray_levels
from copulakit.io.text_layout import Grid


@attrs.frozen(kw_only=True)
class Spelling:
    """What a user says of how a file writes its values."""

    missing: frozenset[str]
    as_text: frozenset[str]
    decimal: str | None
    dayfirst: bool | None


def to_table(grid: Grid, source: str, spelling: Spelling, separator: str | None) -> pd.DataFrame:
    """The table of a grid. One with no separator is from a file that has types of its own."""
    columns = []
    with progress_bar(None, "Reading", "columns", len(grid.names)) as advance:
        for name, cells in zip(grid.names, grid.columns):
            columns.append(TextColumn.of(cells, spelling.missing, separator is None))
            advance(name)
    evidence = evidence_of(grid.names, columns, spelling)
    return table_of(attrs.evolve(grid, columns=columns), evidence, source, spelling, separator)


def evidence_of(names: Sequence[str], columns: Sequence[Any], spelling: Spelling) -> set[str]:
    """The decimal marks of the columns that can be read only one way."""
    texts = [x for name, x in zip(names, columns) if isinstance(x, TextColumn) and name not in spelling.as_text]
    return {mark for column in texts if len(column.decimals) == 1 for mark in column.decimals}


def table_of(grid: Grid, evidence: set[str], source: str, spelling: Spelling, separator: str | None) -> pd.DataFrame:
    for name in spelling.as_text - set(grid.names):
        raise unknown("column", name, grid.names, f"in {source}")
    converted, zoned = [], []
    with progress_bar(None, "Converting", "columns", len(grid.names)) as advance:
        for name, column in zip(grid.names, grid.columns):
            if not isinstance(column, TextColumn):
                values = column
            elif name in spelling.as_text or (separator is None and _holds_padded_codes(column)):
                values = column.labels()
            else:
                try:
                    values = _typed(column, spelling, evidence, separator)
                except Ambiguous as error:
                    cell, complaint, advice = error.args
                    where = f"in column {name!r}, line {grid.lines[column.row_of(cell)]} of {source}"
                    raise InputError(f"{column.cells[cell]!r} {where}, {complaint}. {advice}.") from None
                if values is None:
                    values = column.labels()
                    _warn_about_text(name, column, grid.lines, source)
                elif values.dtype.kind == "M":
                    zoned += [name] if _check_dates(f"The column {name!r} of {source}", column) else []
            converted.append(pd.Series(values, name=name, copy=False))
            advance(name)
    table = pd.concat(converted, axis=1) if converted else pd.DataFrame()
    table.attrs = {IN_UTC: zoned} if zoned else {}
    return table


def _typed(column: TextColumn, spelling: Spelling, evidence: set[str], separator: str | None) -> Any:
    """The column as numbers, booleans or times, or else None."""
    values = column.numbers(_decimal_mark(column, spelling.decimal, evidence, separator)) if column.decimals else None
    values = column.booleans() if values is None else values
    return column.times(spelling.dayfirst) if values is None else values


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
    raise Ambiguous(marked, "may have a decimal mark or a thousands mark", advice)


def _check_dates(what: str, column: TextColumn) -> bool:
    """Warn of dates that were not all written alike, and say whether any had a zone."""
    cells = [column.cells[k] for k in column.given]
    if not column.typed and are_plain_iso(cells):
        return False
    if len(zones := set(map(has_zone, cells))) > 1:
        warn(f"{what} has times with a zone and without one. Those without were taken for UTC.")
    days = [int(column.cells[k][8:10]) for k in column.typed]
    if days and max(days) <= 12 and any(map(has_open_order, cells)):
        warn(
            f"{what} has dates as text, and true dates only where the day is 12 or less. The spreadsheet may have "
            "swapped day and month in those. They were read as they stand."
        )
    return True in zones


def _warn_about_text(name: str, column: TextColumn, lines: Sequence[int], source: str) -> None:
    counts, given = np.bincount(column.codes, minlength=len(column.cells)), column.given
    kept = [k for k in np.delete(np.arange(len(column.cells)), given).tolist() if column.cells[k]]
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
