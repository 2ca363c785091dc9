"""Find the table in a file of text or a sheet: its encoding, its separator, its header and its rows."""

import codecs
import csv
import io
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import attrs

from copulakit._progress import progress_bar
from copulakit.data.dates import is_date
from copulakit.data.spelling import ABSENT, MISSING, as_number, clean, readings
from copulakit.errors import InputError, count, warn

#: A line number, and the cells on that line.
Row: TypeAlias = tuple[int, list[str]]

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_ROWS, _ROWS_AT_ONCE = 200, 20_000
_QUOTED = r'"[^"]*"'


def decode(content: bytes, encoding: str | None, source: str) -> str:
    """The text of a file, by its byte-order mark, as UTF-8, or else as Windows-1252 with a warning."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    odd, even = content[1:400:2].count(0), content[0:400:2].count(0)
    if marked is None and max(odd, even) > min(len(content), 400) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8', 'cp1252' or 'utf-16'.") from None
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        advice = "give its encoding with encoding= (--encoding)"
        text = _as_windows(content)
        if encoding or marked or "\ufffd" in text:
            raise InputError(
                f"Line {line} of {source} is not {encoding or marked or 'utf-8'} text: {advice}."
            ) from None
        sample = text.split("\n")[line - 1].strip()[:60]
        message = f"{source} is not UTF-8, and was read as Windows-1252. If line {line} is not {sample!r}, {advice}."
        warn(message)
    text = text.rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file. Tables can be CSV, JSON, xlsx, Parquet, or from Stata, SPSS, SAS or R."
        )
    return text


def _as_windows(content: bytes) -> str:
    """Windows-1252, apart from a file that is UTF-8 but for a few bytes, in which only those are."""
    mixed = content.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 2 * len(stray.findall(mixed)) >= len(mixed) - len(mixed.encode("ascii", errors="ignore")):
        return content.decode("cp1252", errors="replace")
    return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), mixed)


def split_rows(text: str, separator: str | None, source: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator that they were split at."""
    if hint := re.match(r'"?sep=(.)"?[^\S\n]*(?=\r|\n)', text):
        separator, text = separator or hint[1], text[hint.end() :]
    separator = "\t" if separator in ("\\t", "tab") else separator or _find_separator(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"The separator must be one character, such as ';', not {separator!r}.")
    rows: list[Row] = []
    try:
        found = _rows(with_absences(text, separator), separator)
        with progress_bar(None, "Reading", "blocks", 1 + text.count("\n") // _ROWS_AT_ONCE) as advance:
            for first in found:
                rows.append(first)
                rows.extend(itertools.islice(found, _ROWS_AT_ONCE - 1))
                advance(f"{len(rows):,} lines")
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise InputError(f"Cannot read {source} from line {line}: {error}. Is a quotation mark unclosed?") from None
    return rows, separator


def with_absences(text: str, separator: str) -> str:
    """Mark each bare NA as missing, if every other word is quoted, as R writes them. A quoted "NA" is then text."""
    if "NA" not in text or not text.lstrip().startswith('"'):
        return text
    bare = re.sub(_QUOTED, "", text)
    if set(re.findall(r"[^\W\d_]{2,}", bare)) - {"NA", "TRUE", "FALSE", "Inf", "NaN"}:
        return text
    edge = rf"[^{re.escape(separator)}\r\n]"
    return re.sub(rf"({_QUOTED})|(?<!{edge})NA(?!{edge})", lambda found: found[1] or ABSENT, text)


def _rows(text: str, separator: str) -> Iterator[Row]:
    # The sentinel line survives on its own only if every quotation was closed.
    lines = itertools.chain(io.StringIO(text, newline=""), ["\x1a"])
    cleaned = (line.strip(" \r\n") for line in lines) if separator == " " else lines
    reader = csv.reader(cleaned, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if cells == ["\x1a"]:
            return
        if cells and cells[-1].endswith("\x1a"):
            raise csv.Error("the file ends inside a quoted cell")
        if cells and (cells[0].isalnum() or any(map(clean, cells))):
            yield line, cells
        line = reader.line_num + 1


def _find_separator(text: str) -> str:
    """The separator that gives most lines the same number of cells."""

    def merit(separator: str) -> float:
        try:
            rows = [cells for _, cells in itertools.islice(_rows(text[:1_000_000], separator), _SAMPLE_ROWS)]
        except csv.Error:
            rows = [line.split(separator) for line in text[:1_000_000].splitlines()[:_SAMPLE_ROWS]]
        width, lines = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        # Decimal commas and spaces in words split the rows, but not a header above them.
        full = [cells for cells in rows[:30] if len(cells) >= max(2, width - 1)]
        named = [cells for cells in full if not any(readings(c.strip()) for c in cells[1:])]
        if width < 2 or not (named or separator in "\t;"):
            return 0.0
        # A space also occurs inside cells, so it has to earn its place.
        if separator == " " and not any(
            readings(cell.strip()) for cells in rows if len(cells) == width for cell in cells
        ):
            return 0.0
        return round(lines / len(rows), 1) / (1 + (separator == " "))

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=merits.__getitem__)
    if merits[best]:
        return best
    # One column, whose commas can only be decimal, or a table with no header.
    first = text.lstrip().split("\n", 1)[0]
    if len(words := first.split()) > 1 and all(map(readings, words)):
        return " "
    return "," if "," in first else "\t"


@attrs.frozen
class Grid:
    names: list[str]
    lines: Sequence[int]
    columns: Sequence[Any]


def find_table(rows: list[Row], header_line: int | None, source: str, remark: Callable[[str], None] = warn) -> Grid:
    """Separate the header and the data from titles, comments, repeated headers and row names."""
    if not rows:
        raise InputError(f"{source} is empty.")
    start = _find_header(rows) if header_line is None else _header_at(rows, header_line, source)
    line, names = rows[start][0], [clean(cell) for cell in rows[start][1]]
    if header_line is None and all(readings(name) for name in names if name):
        raise InputError(
            f"{source} seems to have no header: line {line} holds only numbers. Add a line of column names, or "
            "say which line holds them with header_line= (--header-line)."
        )
    # Dashes under the header are a rule, or stand for units that the columns lack.
    ruled = len(names) > 1 and rows[start + 1 :] and re.fullmatch(r"[-=\s]*", "".join(rows[start + 1][1]))
    body = _without_asides(rows[start + 1 + bool(ruled) :], names)
    while body and len(names) > 1 and _is_footer(body[-1][1], body[:-1], len(names)):
        note = body.pop()
        remark(f"Line {note[0]} of {source} was skipped as a footer: {_show(note[1])}.")
    # R's write.table gives its row names no header cell.
    one_more = all(len(cells) == len(names) + 1 for _, cells in body) and any(clean(cells[-1]) for _, cells in body)
    if one_more and len(labels := list(dict.fromkeys(clean(cells[0]) for _, cells in body))) == len(body):
        names = ["", *names]
        if any(map(readings, labels)) and labels != [str(k + 1) for k in range(len(body))]:
            remark(f"Every row of {source} has a cell more than its header, and the first was taken for a row name.")
    if header_line is None and (second := _second_header(body)):
        raise InputError(
            f"Line {second[0]} of {source} holds words where the lines below hold numbers: {_show(second[1])}. If it "
            f"names the columns, give header_line={second[0]} (--header-line). If it holds units, remove it."
        )
    while len(names) > 1 and not names[-1] and not any(clean("".join(cells[len(names) - 1 :])) for _, cells in body):
        names.pop()
    width = len(names)
    for number, cells in body:
        if len(cells) < width or (len(cells) > width and any(map(clean, cells[width:]))):
            raise InputError(
                f"Line {number} of {source} has {count(len(cells), 'cell')}, but the header on line {line} has "
                f"{width}: {_show(cells)}. Correct the line, or give separator= (--separator) or header_line= "
                "(--header-line)."
            )
    columns = list(zip(*[cells for _, cells in body]))[:width] or [()] * width
    # A column with no name holds row names or margin notes, and no formula could refer to it.
    named = [position for position, name in enumerate(names) if name]
    return Grid([names[k] for k in named], [number for number, _ in body], [columns[k] for k in named])


def _show(cells: list[str]) -> str:
    return repr(" | ".join(filter(None, cells)).replace(ABSENT, "NA")[:70])


def _filled(cells: list[str]) -> int:
    return sum(bool(clean(cell)) for cell in cells)


def _header_at(rows: list[Row], line: int, source: str) -> int:
    for position, (number, _) in enumerate(rows):
        if number == line:
            return position
    raise InputError(f"header_line is {line!r}, but that line of {source} is empty or absent.")


def _find_header(rows: list[Row]) -> int:
    """The fullest row of words above the data."""
    sample = [cells for _, cells in rows[:_SAMPLE_ROWS]]
    width = Counter(map(_filled, sample[len(sample) // 2 :])).most_common(1)[0][0]
    length = Counter(map(len, sample[len(sample) // 2 :])).most_common(1)[0][0]
    best = 0
    for position, cells in enumerate(sample[:30]):
        filled, best_filled = _filled(cells), _filled(sample[best])
        numeric = sum(bool(readings(clean(cell))) for cell in cells)
        settled = best_filled >= width - (not clean(sample[best][0])) and not sample[best][0].startswith("#")
        settled &= len(sample[best]) >= min(length - 1, 2)
        if position and (settled or (numeric and filled >= width and best_filled >= width - 1 and best_filled > 1)):
            break
        if (filled >= best_filled and numeric < filled) or sample[best][0].startswith("#"):
            best = position
    return best


def _without_asides(body: list[Row], names: list[str]) -> list[Row]:
    """The rows without comments, and without the header again where two files were joined."""
    if len(names) < 2:
        return body
    marked = [(line, cells) for line, cells in body if cells[0].lstrip().startswith("#")]
    remarks = {line for line, cells in marked if len(cells) != len(names) and _filled(cells) <= len(names) / 2}
    padded = {line for line, cells in marked if _filled(cells) == 1 and cells[0].strip().lower() not in MISSING}
    # Where full rows start with # too, it is part of a label.
    remarks |= padded if len(remarks | padded) == len(marked) else set()
    remarks |= {line for line, cells in body if names[-1] in cells[-1] and list(map(clean, cells)) == names}
    return [row for row in body if row[0] not in remarks] if remarks else body


def _is_footer(cells: list[str], above: list[Row], width: int) -> bool:
    """A total, or a lone remark where no row of data could hold it."""
    place, first = next((k, clean(cell)) for k, cell in enumerate(cells) if clean(cell))
    column = [clean(other[place]) for _, other in above[-20:] if len(other) > place]
    out_of_place = bool(column) and all(readings(cell) or is_date(cell) for cell in column if cell)
    if re.fullmatch(r"(?i)(grand )?totals?:?|sum:?", first):
        return out_of_place or any(_is_sum(cells[k], above, k) for k in range(len(cells)))
    remark = place == 0 and _filled(cells) == 1 and not (readings(first) or is_date(first) or first.lower() in MISSING)
    return bool(above) and remark and " " in first and (len(cells) < width or out_of_place or ": " in first)


def _is_sum(cell: str, above: list[Row], place: int) -> bool:
    def value(text: str) -> float:
        marks = readings(text := clean(text))
        return as_number(text, marks[0]) if marks else 0.0

    total = sum(value(cells[place]) for _, cells in above if len(cells) > place)
    return len(above) > 1 and total != 0 and math.isclose(value(cell), total, rel_tol=1e-3)


def _second_header(body: list[Row]) -> Row | None:
    """The last of any rows without numbers that stand between the header and several columns of numbers."""
    sample = [list(map(clean, cells)) for _, cells in body[:40]]
    start = next((k for k, cells in enumerate(sample) if any(map(readings, cells))), 0)
    numeric = [k for k, cells in enumerate(zip(*sample[start:])) if any(cells) and all(readings(c) for c in cells if c)]
    above = sample[start - 1] if start else ()
    words = [cell for k, cell in enumerate(above) if k in numeric and cell.lower() not in MISSING]
    return body[start - 1] if len(words) > 1 and len(sample) > start + 1 else None
