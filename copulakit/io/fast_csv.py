"""Read a large, regular file of text with pandas' parser. It gives what the careful path would, or else declines.

The first and last lines settle the layout. Plain numbers are taken as parsed, and other columns are judged as text.
"""

import functools
import io
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from copulakit._types import Array
from copulakit.data.dates import is_date, plain_times
from copulakit.data.spelling import LONGEST_EXACT, MISSING, as_number, clean, readings
from copulakit.errors import InputError
from copulakit.io.cell_grids import Spelling, evidence_of, table_of
from copulakit.io.cell_values import TextColumn
from copulakit.io.line_blocks import LineBlocks, Opener
from copulakit.io.spreadsheets import is_json
from copulakit.io.text_layout import Grid, find_table, split_rows, with_absences

#: Below this many bytes, the careful path is quick enough.
LEAST_SIZE = 300_000
_SAMPLE_LINES, _LONGEST_LINE, _BYTES_AT_ONCE = 300, 2**20, 2**17
# Text is judged as a whole column, and not one distinct cell at a time, if most of this many rows differ.
_MANY_LABELS = 20_000
# Printable ASCII without a separator, that is not padded and is no remark.
_PLAIN_WORDS = r"[!\"$-+\--:<-{}~](?:[ -+\--:<-{}~]*[!-+\--:<-{}~])?"
# Any other spelling of missing leaves its column to be judged as text.
_USUAL_MISSING = ["", "NA", "NaN", "nan", "NULL", "null", "N/A", "#N/A", "."]
# Earlier versions round a long number wrongly unless they are asked not to.
_EXACTLY = {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}


class _Irregular(Exception):
    """The file needs the careful path."""


@attrs.frozen
class _Layout:
    separator: str
    #: The header's cells, and the number of the first row's line.
    header: list[str]
    line: int
    #: Whether the file begins with a quotation mark, as R's do.
    quoted: bool
    #: The named columns on the first and last lines, and the blocks of every row.
    sample: Grid
    blocks: LineBlocks


def read_regular(
    opened: Opener, source: str, spelling: Spelling, *, separator: str | None, header_line: int | None
) -> pd.DataFrame | None:
    try:
        layout = _layout(opened, separator, header_line, source)
        columns, evidence = _columns(layout, spelling)
    except (_Irregular, InputError, ValueError, OSError):
        return None
    size = len(columns[0].codes if isinstance(columns[0], TextColumn) else columns[0])
    lines = range(layout.line, layout.line + size)
    return table_of(Grid(layout.sample.names, lines, columns), evidence, source, spelling, layout.separator)


def _require(condition: object) -> None:
    if not condition:
        raise _Irregular


def _checked(content: bytes) -> bytes:
    _require(b"\0" not in content and b"\x1a" not in content and (content.isascii() or content.decode()))
    return content


def _layout(opened: Opener, separator: str | None, header_line: int | None, source: str) -> _Layout:
    with opened() as stream:
        head = [stream.readline(_LONGEST_LINE) for _ in range(_SAMPLE_LINES)]
        _require((longest := max(map(len, head))) < _LONGEST_LINE)
        stream.seek(max(stream.tell(), stream.seek(0, io.SEEK_END) - 40 * longest))
        text = _checked(b"".join(head) + stream.read().partition(b"\n")[2]).decode().lstrip("\ufeff")
    _require(b"\r" not in b"".join(head).replace(b"\r\n", b"") and not is_json(text))
    rows, separator = split_rows(text, separator, source)
    sample = find_table(rows, header_line, source, remark=lambda _: _require(False))
    _require(separator != " " and separator.isascii() and len(sample.names) > 1 and len(sample.lines) > 1)
    body, (_, header) = rows[-len(sample.lines) :], rows[-len(sample.lines) - 1]
    _require(list(filter(None, map(clean, header))) == sample.names and body[0][0] == sample.lines[0] < _SAMPLE_LINES)
    _require(all(len(cells) == len(header) for _, cells in body))
    # Only the whole table could show whether a last line of that name is its total.
    _require(not any("total" in cell.lower() or "sum" in cell.lower() for cell in body[-1][1]))
    blocks = LineBlocks.of(opened, body[0][0])
    return _Layout(separator, header, body[0][0], text.lstrip().startswith('"'), sample, blocks)


def _columns(layout: _Layout, spelling: Spelling) -> tuple[list[Any], set[str]]:
    """An array or a `TextColumn` for each named column, and the decimal marks that they show."""
    places, names = [k for k, cell in enumerate(layout.header) if clean(cell)], layout.sample.names
    samples = [TextColumn.of(cells, spelling.missing) for cells in layout.sample.columns]
    evidence = evidence_of(names, samples, spelling)
    mark = next(iter(evidence), ".")
    _require(spelling.decimal in (None, mark) and mark != layout.separator and not (spelling.missing and mark == ","))
    numeric = [k for k, name, each in zip(places, names, samples) if each.decimals and name not in spelling.as_text]

    def parse(block: bytes, texts: Sequence[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(_checked(block)),
            sep=layout.separator,
            decimal=mark,
            header=None,
            names=range(len(layout.header)),
            low_memory=False,
            usecols=texts or None,
            skipinitialspace=b" " in block,
            skip_blank_lines=False,
            dtype=dict.fromkeys(texts, str) or None,
            keep_default_na=False,
            na_values={k: [*_USUAL_MISSING, *spelling.missing] for k in numeric if not texts},
            **_EXACTLY,
        )

    def parsed(texts: Sequence[int] = (), blocks: LineBlocks = layout.blocks) -> dict[int, pd.Series]:
        """Every column, or only some as text."""
        first, *rest = blocks.map(functools.partial(parse, texts=texts))
        return {k: pd.concat([first[k], *[part[k].iloc[1:] for part in rest]], ignore_index=True) for k in first}

    # It is quickest at text that it finds for itself. A column in which it found anything else is read again.
    table = parsed()
    settled = _numbers({k: table[k].to_numpy() for k in numeric}, layout, spelling)
    # Nothing is asked of a column of row numbers, which has no name.
    settled |= {k: table[k].to_numpy() for k in table if k not in places and table[k].dtype.kind == "i"}
    typed = [k for k, name in zip(places, names) if name not in spelling.as_text and not spelling.missing]
    settled |= {k: table[k].to_numpy() for k in typed if table[k].dtype.kind == "b"}
    if rest := [k for k in table if k not in settled and (k in numeric or infer_dtype(table[k]) != "string")]:
        table |= parsed(rest)
    for k in [k for k in places if k not in settled and k not in numeric and _are_varied(table[k])]:
        if _are_plain_words(table[k], spelling):
            settled[k] = table[k]
        elif k in typed and (times := plain_times(table[k])) is not None:
            settled[k] = times
    texts = {k: TextColumn.of(table[k].fillna(""), spelling.missing) for k in table if k not in settled}
    if any("NA" in each.cells for each in texts.values()) and layout.quoted:
        with layout.blocks.opened() as stream:
            content = with_absences(stream.read().decode("utf-8-sig"), layout.separator).encode()
        marked = parsed(list(texts), LineBlocks.of(functools.partial(io.BytesIO, content), layout.line))
        texts = {k: TextColumn.of(each.fillna(""), spelling.missing) for k, each in marked.items()}
    _check_rows(table, texts, layout)

    columns = [settled[k] if k in settled else texts[k] for k in places]
    evidence |= evidence_of(names, columns, spelling)
    unsure = any(each.decimals and each.marked is not None for each in texts.values()) or layout.separator == ";"
    _require(evidence == {mark} or not (evidence or unsure))
    return columns, evidence


def _numbers(parsed: dict[int, Array], layout: _Layout, spelling: Spelling) -> dict[int, Any]:
    """Those columns whose text has no more to say: no words, no long identifiers, and no codes such as 007 beside 7."""
    numbers, whole = {}, []
    absent = [as_number(text, mark) for text in map(clean, spelling.missing) for mark in readings(text)[:1]]
    for k, values in parsed.items():
        is_numeric = values.dtype.kind in "if"
        if is_numeric and -LONGEST_EXACT < np.fmin.reduce(values) <= np.fmax.reduce(values) < LONGEST_EXACT:
            numbers[k] = (
                np.where(gone, np.nan, values) if absent and (gone := np.isin(values, absent)).any() else values
            )
            whole += [k] if values.dtype.kind == "i" or not (values[:1000] % 1 > 0).any() else []
    if whole and any(layout.blocks.map(functools.partial(_has_padded_number, separator=layout.separator))):
        return {k: values for k, values in numbers.items() if k not in whole or pd.Index(values).is_unique}
    return numbers


def _are_varied(cells: pd.Series) -> bool:
    some = cells.iloc[:_MANY_LABELS]
    return some.nunique() > len(some) / 2 and not cells.hasnans


def _are_plain_words(cells: pd.Series, spelling: Spelling) -> bool:
    """Whether labels need no cleaning, have none missing, and are far from being numbers or times."""
    some = cells.iloc[:: max(1, len(cells) // _SAMPLE_LINES)]
    if any(readings(cell) or is_date(cell) or ":" in cell or "DT" in cell for cell in some):
        return False
    short = cells[cells.str.len() <= max(map(len, MISSING))]
    absent = short.str.lower().isin(MISSING).any() or (spelling.missing and cells.isin(spelling.missing).any())
    return not absent and cells.str.fullmatch(_PLAIN_WORDS).all()


def _has_padded_number(block: bytes, separator: str) -> bool:
    every = np.frombuffer(b"\n" + block, np.uint8)
    for start in range(0, len(every), _BYTES_AT_ONCE):
        some = every[start : start + _BYTES_AT_ONCE + 2]
        starts = (some[:-2] == ord(separator)) | (some[:-2] <= ord('"'))
        if (starts & (some[1:-1] == ord("0")) & (some[2:] - np.uint8(ord("0")) < 10)).any():
            return True
    return False


def _check_rows(table: dict[int, pd.Series], texts: dict[int, TextColumn], layout: _Layout) -> None:
    """Decline a file with a remark, a second header, a cell of several lines, or a row that is empty or short."""
    last = len(layout.header) - 1
    joined = {k: "\0" + "\0".join(each.cells) + "\0" for k, each in texts.items()}
    _require("\0#" not in joined.get(0, "") and not any("\n" in each for each in joined.values()))
    all_text = all(table[k].dtype.kind == "O" for k in table)
    _require(not all_text or clean(layout.header[last]) not in table[last].str.strip().array)

    def is_empty(k: int) -> Any:
        if k not in texts:
            return table[k].isna().to_numpy()
        return np.array([not cell for cell in texts[k].cells])[texts[k].codes]

    if is_empty(last).any():
        _require(not np.all([is_empty(k) for k in table], axis=0).any())
        _require(layout.blocks.count_unquoted(layout.separator) == last * len(table[last]))
