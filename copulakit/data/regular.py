"""Read a large, regular file of text with pandas' parser. It gives what the careful path would, or else declines.

The first and last lines settle the layout. Plain numbers are taken as parsed, and other columns are judged as text.
"""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from copulakit._types import Array
from copulakit.data.dates import is_date
from copulakit.data.grids import Spelling, evidence_of, table_of
from copulakit.data.layout import Grid, find_table, split_rows, with_absences
from copulakit.data.spelling import LONGEST_EXACT, MISSING, as_number, clean, readings
from copulakit.data.values import TextColumn
from copulakit.errors import InputError

#: Below this many bytes, the careful path is quick enough.
LEAST_SIZE = 300_000
_SAMPLE_LINES, _BYTES_AT_ONCE = 300, 2**17
# Any other spelling of missing leaves its column to be judged as text.
_USUAL_MISSING = ["", "NA", "NaN", "nan", "NULL", "null", "N/A", "#N/A", "."]
# Earlier versions round a long number wrongly unless they are asked not to.
_EXACTLY = {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}


class _Irregular(Exception):
    """The file needs the careful path."""


@attrs.frozen
class _Layout:
    separator: str
    #: The header's cells, and where in the file the first row is, as a line number and as a byte.
    header: list[str]
    line: int
    start: int
    #: The named columns on the first and last lines.
    sample: Grid


def read_regular(
    content: bytes,
    file: Path | None,
    source: str,
    spelling: Spelling,
    *,
    separator: str | None,
    header_line: int | None,
) -> pd.DataFrame | None:
    """The table in some UTF-8, or None. If a `file` holds just that, pandas can read it on several threads."""
    try:
        layout = _layout(content, separator, header_line, source)
        columns, evidence = _columns(content, file, layout, spelling)
    except (_Irregular, InputError, ValueError):
        return None
    lines = range(
        layout.line, layout.line + len(columns[0].codes if isinstance(columns[0], TextColumn) else columns[0])
    )
    return table_of(Grid(layout.sample.names, lines, columns), evidence, source, spelling, layout.separator)


def _require(condition: object) -> None:
    if not condition:
        raise _Irregular


def _layout(content: bytes, separator: str | None, header_line: int | None, source: str) -> _Layout:
    stream = io.BytesIO(content)
    head = [stream.readline() for _ in range(_SAMPLE_LINES)]
    tail = content[max(stream.tell(), len(content) - 40 * max(map(len, head))) :].partition(b"\n")[2]
    _require(
        not any(mark in content for mark in (b"\0", b"\x1a")) and b"\r" not in b"".join(head).replace(b"\r\n", b"")
    )
    rows, separator = split_rows(b"".join([*head, tail]).decode(), separator, source)
    sample = find_table(rows, header_line, source, remark=lambda _: _require(False))
    _require(separator != " " and separator.isascii() and len(sample.names) > 1 and len(sample.lines) > 1)
    body, (_, header) = rows[-len(sample.lines) :], rows[-len(sample.lines) - 1]
    _require(list(filter(None, map(clean, header))) == sample.names and body[0][0] == sample.lines[0] < _SAMPLE_LINES)
    _require(all(len(cells) == len(header) for _, cells in body))
    # Only the whole table could show whether a last line of that name is its total.
    _require(not any("total" in cell.lower() or "sum" in cell.lower() for cell in body[-1][1]))
    return _Layout(separator, header, body[0][0], sum(map(len, head[: body[0][0] - 1])), sample)


def _columns(content: bytes, file: Path | None, layout: _Layout, spelling: Spelling) -> tuple[list[Any], set[str]]:
    """An array or a `TextColumn` for each named column, and the decimal marks that they show."""
    places, names = [k for k, cell in enumerate(layout.header) if clean(cell)], layout.sample.names
    samples = [TextColumn.of(cells, spelling.missing) for cells in layout.sample.columns]
    evidence = evidence_of(names, samples, spelling)
    mark = next(iter(evidence), ".")
    _require(spelling.decimal in (None, mark) and mark != layout.separator and not (spelling.missing and mark == ","))
    numeric = [k for k, name, own in zip(places, names, samples) if own.decimals and name not in spelling.as_text]

    def parsed(texts: Sequence[int] = (), source: Any = file) -> pd.DataFrame:
        """Every column, or only some as text."""
        return pd.read_csv(
            source or io.BytesIO(content),
            sep=layout.separator,
            decimal=mark,
            header=None,
            names=range(len(layout.header)),
            low_memory=False,
            usecols=texts or None,
            skiprows=layout.line - 1,
            skipinitialspace=True,
            skip_blank_lines=False,
            dtype=dict.fromkeys(texts, str),
            keep_default_na=False,
            na_values={k: [*_USUAL_MISSING, *spelling.missing] for k in numeric if not texts},
            compression=None,
            **_EXACTLY,
        )

    # pandas would take a quotation mark in a title for the start of a cell.
    _require(content.count(b'"', 0, layout.start) % 2 == 0)
    # It is quickest at text that it finds for itself. A column in which it found anything else is read again.
    table = parsed()
    numbers = _numbers({k: table[k].to_numpy() for k in numeric}, content, layout.separator, spelling)
    # Nothing is asked of a column of row numbers, which has no name.
    numbers |= {k: table[k].to_numpy() for k in table if k not in places and table[k].dtype.kind == "i"}
    if rest := [k for k in table if k not in numbers and (k in numeric or infer_dtype(table[k]) != "string")]:
        table[rest] = parsed(rest)
    varied = [k for k, own in zip(places, samples) if k not in numeric and len(own.cells) > len(own.codes) / 2]
    settled = numbers | {k: table[k] for k in varied if content.isascii() and _are_plain_words(table[k], spelling)}
    texts = {k: TextColumn.of(table[k].fillna(""), spelling.missing) for k in table if k not in settled}
    if any("NA" in own.cells for own in texts.values()) and content[:99].lstrip().startswith(b'"'):
        marked = parsed(list(texts), io.BytesIO(with_absences(content.decode(), layout.separator).encode()))
        texts = {k: TextColumn.of(marked[k].fillna(""), spelling.missing) for k in texts}
    _check_rows(table, texts, content, layout)

    columns = [settled[k] if k in settled else texts[k] for k in places]
    evidence |= evidence_of(names, columns, spelling)
    unsure = any(own.decimals and own.marked is not None for own in texts.values()) or layout.separator == ";"
    _require(evidence == {mark} or not (evidence or unsure))
    return columns, evidence


def _numbers(parsed: dict[int, Array], content: bytes, separator: str, spelling: Spelling) -> dict[int, Array]:
    """Those columns whose text has no more to say: no words, no long identifiers, and no codes such as 007 beside 7."""
    numbers, whole = {}, []
    absent = [as_number(text, mark) for text in map(clean, spelling.missing) for mark in readings(text)[:1]]
    for k, values in parsed.items():
        if (
            values.dtype.kind in "if"
            and -LONGEST_EXACT < np.fmin.reduce(values) <= np.fmax.reduce(values) < LONGEST_EXACT
        ):
            numbers[k] = (
                np.where(gone, np.nan, values) if absent and (gone := np.isin(values, absent)).any() else values
            )
            whole += [k] * (values.dtype.kind == "i" or not (values[:1000] % 1 > 0).any())
    if whole and _has_padded_number(content, separator):
        return {k: values for k, values in numbers.items() if k not in whole or pd.Index(values).is_unique}
    return numbers


def _are_plain_words(cells: pd.Series, spelling: Spelling) -> bool:
    """Whether a column of many labels needs no cleaning, has none missing, and is far from being numbers or times."""
    some, lengths = cells.iloc[:: max(1, len(cells) // _SAMPLE_LINES)], cells.str.len()
    if cells.hasnans or any(readings(cell) or is_date(cell) or ":" in cell or "DT" in cell for cell in some):
        return False
    short = cells[lengths <= max(map(len, MISSING))]
    absent = short.str.lower().isin(MISSING).any() or cells.isin(spelling.missing).any()
    # Each of these needs a closer look at its row.
    return not (absent or (cells.str.strip().str.len() != lengths).any() or cells.str.contains(r"^#|[\n,;\t|]").any())


def _blocks(content: bytes, start: int = 0, overlap: int = 0) -> list[Array]:
    every = np.frombuffer(content, np.uint8)
    return [every[k : k + _BYTES_AT_ONCE + overlap] for k in range(start, len(every), _BYTES_AT_ONCE)]


def _has_padded_number(content: bytes, separator: str) -> bool:
    for block in _blocks(content, overlap=2):
        before = block[:-2]
        starts = (before == ord(separator)) | (before <= ord('"'))
        if (starts & (block[1:-1] == ord("0")) & (block[2:] - np.uint8(ord("0")) < 10)).any():
            return True
    return False


def _check_rows(table: pd.DataFrame, texts: dict[int, TextColumn], content: bytes, layout: _Layout) -> None:
    """Decline a file with a remark, a second header, a cell of several lines, or a row that is empty or short."""
    last = len(layout.header) - 1
    joined = {k: "\0" + "\0".join(own.cells) + "\0" for k, own in texts.items()}
    _require("\0#" not in joined.get(0, "") and not any("\n" in own for own in joined.values()))
    _require(
        not all(table[k].dtype.kind == "O" for k in table)
        or clean(layout.header[last]) not in table[last].str.strip().array
    )

    def is_empty(k: int) -> Any:
        return (
            np.array([not cell for cell in texts[k].cells])[texts[k].codes]
            if k in texts
            else table[k].isna().to_numpy()
        )

    if is_empty(last).any():
        _require(not np.all([is_empty(k) for k in table], axis=0).any())
        inside = sum(int(table[k].str.count(re.escape(layout.separator)).sum()) for k in texts if b'"' in content)
        separators = sum(np.count_nonzero(block == ord(layout.separator)) for block in _blocks(content, layout.start))
        _require(separators - inside == last * len(table))
