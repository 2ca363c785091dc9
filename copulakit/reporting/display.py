"""Results that print well in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Sequence

import attrs
import pandas as pd

_WIDTH = 100


@attrs.frozen(eq=False)
class Section:
    heading: str
    parts: Sequence[str | pd.DataFrame]


class Printable:
    """Sections, as text or as HTML."""

    def sections(self) -> list[Section]:
        raise NotImplementedError

    def __str__(self) -> str:
        blocks = []
        for section in self.sections():
            parts = [_text_table(p) if isinstance(p, pd.DataFrame) else _wrap(p) for p in section.parts]
            blocks.append("\n".join([section.heading, *[textwrap.indent(part, "  ") for part in parts]]))
        # A control character in a label must not reach the terminal.
        return "".join(c if c.isprintable() or c == "\n" else " " for c in "\n\n".join(blocks))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "\n".join(map(section_html, self.sections()))


@attrs.frozen
class Sections(Printable):
    _listed: list[Section]

    def sections(self) -> list[Section]:
        return self._listed


def section_html(section: Section) -> str:
    parts = [_html_table(p) if isinstance(p, pd.DataFrame) else f"<p>{html.escape(p)}</p>" for p in section.parts]
    return "\n".join([f"<h3>{html.escape(section.heading)}</h3>", *parts])


def _wrap(sentence: str) -> str:
    return textwrap.fill(sentence, _WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False)


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if column == "p_value":
        return "<1e-16" if value < 1e-16 else f"{value:.3g}"
    if column in ("edf", "ref_df", "z", "statistic", "AIC", "BIC", "delta") and abs(value) < 1e9:
        return f"{value:.2f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".")


def _cells(table: pd.DataFrame) -> list[list[str]]:
    names = list(map(str, table.columns))
    rows = [[str(key), *map(_cell, names, row)] for key, row in zip(table.index, table.to_numpy().tolist())]
    return [[str(table.index.name or ""), *names], *rows]


def _text_table(table: pd.DataFrame) -> str:
    rows = _cells(table)
    widths = [max(map(len, column)) for column in zip(*rows)]
    aligned = [[cell.rjust(max(width, 9)) for cell, width in zip(row[1:], widths[1:])] for row in rows]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *cells]) for row, cells in zip(rows, aligned))


def _html_table(table: pd.DataFrame) -> str:
    head, *rows = [list(map(html.escape, row)) for row in _cells(table)]
    lines = ["<tr>" + "".join(f"<th>{cell}</th>" for cell in head) + "</tr>"]
    lines += [f"<tr><th>{row[0]}</th>" + "".join(f"<td>{cell}</td>" for cell in row[1:]) + "</tr>" for row in rows]
    return f"<table><thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
