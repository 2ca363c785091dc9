"""What all the plots share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copulakit.data.containers import is_distributed
from copulakit.errors import InputError

# From Okabe and Ito's palette, which is distinct under colour blindness.
INK, ACCENT, GREY = "#0072B2", "#D55E00", "#666666"
COLOURS = (INK, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black")
PANEL = (4.2, 3.2)


def plain(text: object, width: int = 44) -> str:
    """A user's text, cut to fit a panel, in which a dollar sign does not start mathematics."""
    lines = [line if len(line) <= width else f"{line[: width - 16]}...{line[-13:]}" for line in str(text).split("\n")]
    return "\n".join(lines).replace("$", r"\$")


def short(value: Any) -> str:
    """A number to four digits, a date to the minute, or a label."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return f"{pd.Timestamp(value):%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def panels(ax: Any, count: int, columns: int = 3, size: tuple[float, float] = PANEL) -> list[Axes]:
    """The user's axes, or `count` new ones in a new figure. A figure may stand for its axes."""
    if ax is not None and not isinstance(ax, Figure):
        given = list(np.ravel(ax))
        if len(given) < count or not all(isinstance(axes, Axes) for axes in given):
            raise InputError(f"ax must hold {count} matplotlib axes for this plot.")
        return given[:count]
    columns = min(count, columns)
    rows = -(-count // columns)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained")
    ax.set_size_inches(size[0] * columns, size[1] * rows)
    created = [ax.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in created:
        axes.spines[["top", "right"]].set_visible(False)
    return created


def single(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    return panels(ax, 1, size=(6.0, 4.0))[0]


def figure_of(axes: Axes) -> Any:
    return axes.figure.figure


def band(axes: Axes, x: Any, middle: Any, lower: Any, upper: Any, colour: str = INK, label: str | None = None) -> None:
    """A curve with its interval."""
    axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, middle, color=colour, label=label)
    axes.margins(x=0.01)
    date_ticks(axes.xaxis, x)


def date_ticks(axis: Any, values: Any) -> None:
    """If the values are dates, have an axis name them briefly, and by their own zone's clock."""
    if isinstance(index := pd.Index(values), pd.DatetimeIndex):
        from matplotlib import dates

        axis.set_major_locator(dates.AutoDateLocator(index.tz, minticks=3, maxticks=5))  # type: ignore[no-untyped-call]
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator(), index.tz))  # type: ignore[no-untyped-call]


def whiskers(axes: Axes, labels: Any, middle: Any, lower: Any, upper: Any) -> None:
    """An estimate with its interval for each level. Many levels are sorted and go unnamed."""
    many = len(labels) > 25
    order = np.argsort(np.asarray(middle)) if many else np.arange(len(labels))
    places = np.arange(len(labels))
    axes.vlines(places, np.asarray(lower)[order], np.asarray(upper)[order], color=INK, alpha=0.3 if many else 0.8)
    axes.plot(places, np.asarray(middle)[order], "o", color=INK, markersize=2 if many else 5)
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(len(str(label)) + 2 for label in labels) > 40 else {}
    axes.set_xticks([] if many else places, [] if many else list(map(plain, labels)), **tilt)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def rug(axes: Axes, x: Any) -> None:
    """A tick on the lower edge for each distinct value."""
    x = np.unique(x)
    transform = axes.get_xaxis_transform()
    axes.plot(x, np.full(len(x), 0.015), "|", color=GREY, alpha=0.5, markeredgewidth=0.6, transform=transform)


def some_rows(table: Any, most: int) -> pd.DataFrame:
    """A table in memory, thinned evenly to about `most` rows."""
    if is_distributed(table):
        return table.sample(frac=min(1.0, most / max(len(table), 1)), random_state=0).compute()
    return table.iloc[:: -(-max(len(table), 1) // most)]
