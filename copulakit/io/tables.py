"""From a table to the columns that a model uses."""

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd
from pandas.api import types

from copulakit.data.columns import FACTOR, Columns, Factor, Kind
from copulakit.data.conversion import convert, has_long_integers, kind_of
from copulakit.data.dates import IN_UTC
from copulakit.data.partitions import DaskPartitions, LocalPartitions, Partitions
from copulakit.data.spelling import clean, readings
from copulakit.data.threads import thread_count
from copulakit.errors import InputError, count, unknown
from copulakit.io.arrow import without_arrow_dictionary
from copulakit.io.cell_values import stray_levels
from copulakit.io.containers import is_distributed

_PARTITION_ROWS = 131_072
#: The columns that divide rows into groups. With none, all are in one group, and with None they are not grouped.
By: TypeAlias = tuple[str, ...] | None


def select_columns(table: Any, names: Collection[str]) -> Any:
    present, chosen = [str(name) for name in table.columns], []
    for name in names:
        places = [k for k, each in enumerate(present) if each == name]
        if not (places := places or [k for k, each in enumerate(present) if clean(each) == clean(name)]):
            raise unknown("column", name, present)
        if len(places) > 1:
            raise InputError(f"The table has {len(places)} columns named {name!r}. Rename all but one.")
        chosen.append(table.columns[places[0]])
    if is_distributed(table):
        return table[chosen].rename(columns=dict(zip(chosen, names)))
    # Indexing by a list would copy every column that is out of order.
    columns = {name: without_arrow_dictionary(table[label]) for name, label in zip(names, chosen)}
    for name, label in zip(names, chosen):
        if label in table.attrs.get(IN_UTC, ()) and types.is_datetime64_dtype(columns[name].dtype):
            columns[name] = columns[name].dt.tz_localize("UTC")
    return pd.DataFrame(columns, index=table.index, copy=False)


def column_kinds(table: Any) -> dict[str, Kind]:
    sample = table._meta if is_distributed(table) else table
    return {name: kind_of(sample[name]) for name in sample.columns}


def holds_long_integers(table: Any, name: str) -> bool:
    found = has_long_integers(select_columns(table, [name])[name])
    return bool(found.compute() if is_distributed(table) else found)


def read_columns(table: pd.DataFrame, start: int, kinds: Mapping[str, Kind], by: By = None) -> Columns:
    """Convert a table whose first row is number `start`. The columns `by` give the rows' groups."""
    rows = Columns({}, pd.RangeIndex(start, start + len(table)), table.index, kinds=kinds)

    def read(name: str, kind: Kind) -> Any:
        return convert(without_arrow_dictionary(table[name]), kind, f"The column {name!r}", rows.describe)

    named = {name: read(name, kind) for name, kind in kinds.items()}
    groups = None if by is None else Factor.crossed([read(name, FACTOR) for name in by], len(table))
    return attrs.evolve(rows, named=named, groups=groups)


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
    table: Any, kinds: Mapping[str, Kind], suspect: Collection[str] = (), by: By = None
) -> Partitions[Columns]:
    """The columns named in `kinds`, in parts to work on in parallel. Text in a `suspect` one must not be numbers."""
    table = select_columns(table, list({**kinds, **dict.fromkeys(by or ())}))
    if is_distributed(table):
        # A warning that a worker gave would not reach the user, so those that the types call for are given here.
        read_columns(table._meta, 0, kinds)
        remote = DaskPartitions.of(table).numbered(read_columns, dict(kinds), by)
        for words_only in (True, False) if any(kinds.get(name) == FACTOR for name in suspect) else ():
            remote.sum(_check_text, suspect, words_only)
        return remote
    columns = read_columns(table, 0, kinds, by)
    _check_text(columns, suspect, False)
    return local_parts(columns)


def local_parts(columns: Columns) -> Partitions[Columns]:
    threads = min(thread_count(), max(1, len(columns) // 800))
    parts = threads * -(-len(columns) // (threads * _PARTITION_ROWS))
    return LocalPartitions(columns.split(-(-len(columns) // parts)) if parts else [columns])


def thinned(parts: Partitions[Columns], stride: int) -> Partitions[Columns]:
    """Every `stride`-th row. In memory they are gathered, since a small part costs nearly as much as a large one."""
    parts = parts.map(_every, stride)
    return local_parts(gathered(parts)) if isinstance(parts, LocalPartitions) else parts


def gathered(parts: Partitions[Columns]) -> Columns:
    return Columns.joined(parts.sum(lambda part: [part]))


def _every(part: Columns, stride: int) -> Columns:
    return part.take(np.flatnonzero(part.positions % stride == 0))
