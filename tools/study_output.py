"""How the study scripts print their tables and write their figures."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def print_table(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table as Markdown under a heading, without its index."""
    print(f"## {title}\n")
    rule = ["---:" if table[column].dtype.kind in "if" else "---" for column in table]
    for row in [table.columns, rule, *table.itertuples(index=False)]:
        print("|", " | ".join(f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row), "|")
    print()


def new_figure(width: float, height: float) -> Figure:
    """A figure of that size in inches, which needs no display."""
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write a figure as NAME.png."""
    folder.mkdir(parents=True, exist_ok=True)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / f"{name}.png", dpi=100)
