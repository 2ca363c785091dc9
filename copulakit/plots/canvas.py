"""What all the plots share."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copulakit.errors import InputError
from copulakit.io.containers import is_distributed

# From Okabe and Ito's palette, which is distinct under colour blindness.
INK, ACCENT, GREY = "#0072B2", "#D55E00", "#666666"
COLOURS = (INK, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black")
PANEL = (4.2, 3.2)
# In inches: a letter's width, and the room that a tilted label needs along its axis.
_LETTER, _TILTED = 0.1, 0.22
# An axis is logarithmic if the middle half of the values would fill less than this share of a plain one.
_CROWDED = 0.15


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every figure that is still open."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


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

        ax = pyplot.figure(layout="constrained", FigureClass=_ShownOnce)
    ax.set_size_inches(size[0] * columns, size[1] * rows)
    created = [ax.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in created:
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(axis="x", nbins=5)
    return created


def single(ax: Axes | None) -> Axes:
    return panels(ax, 1, size=(6.0, 4.0))[0]


def figure_of(axes: Axes) -> Any:
    return axes.figure.figure


def band(axes: Axes, x: Any, middle: Any, lower: Any, upper: Any, colour: str = INK, label: str | None = None) -> None:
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
    name_levels(axes, [] if many else labels)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def name_levels(axes: Axes, labels: Any) -> None:
    texts = [plain(label, 24) for label in labels]
    room = axes.get_window_extent().width / figure_of(axes).dpi / (len(texts) + 0.2)
    letters = [sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text) for text in texts]
    turn: dict[str, Any] = {}
    if _LETTER * (max(letters, default=0) + 1) > room:
        tilted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        turn = tilted if room > _TILTED else {"rotation": 90, "fontsize": min(10, 66 * room)}
    axes.set_xticks(range(len(texts)), texts, **turn)


def side_legend(axes: Axes, *entries: Any, **options: Any) -> None:
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "borderaxespad": 0}
    axes.legend(*entries, frameon=False, fontsize="small", handlelength=1, **place, **options)


def dots(axes: Axes, x: Any, y: Any, colour: str = INK) -> None:
    """Rows as points, fainter the more there are."""
    alpha = min(0.7, 20 / np.sqrt(max(len(x), 1)))
    axes.plot(x, y, ".", color=colour, alpha=alpha, markersize=4, markeredgewidth=0, rasterized=True)


def needs_log(values: Any) -> bool:
    """Whether values are positive, and so skewed that they read better on a logarithmic axis."""
    if not len(values) or np.min(values) <= 0:
        return False
    quantiles = np.quantile(values, [0.005, 0.25, 0.75, 0.995])
    with np.errstate(invalid="ignore"):
        share, log_share = ((q[2] - q[1]) / (q[3] - q[0]) for q in (quantiles, np.log(quantiles)))
    return bool(share < _CROWDED and log_share > 1.5 * share)


def rug(axes: Axes, x: Any) -> None:
    x = np.unique(x)
    transform = axes.get_xaxis_transform()
    heights = np.full(len(x), 0.015)
    axes.plot(x, heights, "|", color=GREY, alpha=0.5, markeredgewidth=0.6, transform=transform, rasterized=True)


def some_rows(table: Any, most: int) -> pd.DataFrame:
    """At most about `most` rows, in memory. They are drawn at random, since tables often repeat a pattern."""
    if is_distributed(table):
        return table.sample(frac=min(1.0, most / max(len(table), 1)), random_state=0).compute()
    if len(table) <= most:
        return table
    return table.iloc[np.sort(np.random.default_rng(0).choice(len(table), most, replace=False))]
