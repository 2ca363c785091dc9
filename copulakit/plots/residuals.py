"""Plots that check the margins (the paper's section 5) and the copula."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from copulakit._arguments import Seed
from copulakit._types import Array, Index
from copulakit.data.conversion import convert
from copulakit.data.labels import label_of
from copulakit.diagnostics.residuals import residuals
from copulakit.errors import InputError, unknown
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, is_distributed
from copulakit.io.tables import select_columns
from copulakit.plots.canvas import (
    ACCENT,
    GREY,
    INK,
    date_ticks,
    dots,
    figure_of,
    name_levels,
    needs_log,
    panels,
    plain,
    short,
    some_rows,
)
from copulakit.plots.fonts import in_any_script
from copulakit.plots.settings import MOST_ROWS, sampled

# A residual beyond this is drawn at the edge, so that one wild row does not flatten the rest.
_EDGE = 12.0
_WORMS, _MOST_WORMS = 4, 12
# With this many rows, a stratum's tenth centile has a standard error of 0.17.
_ROWS_IN_STRATUM = 100


def residual_table(estimate: Estimate, data: TableLike, kind: str, rng: Seed) -> pd.DataFrame:
    table = residuals(estimate, data, kind, rng)
    table = some_rows(table, MOST_ROWS) if is_distributed(table) else table
    if table.isna().all().any():
        raise InputError("No row of the table is complete, so there are no residuals to plot.")
    return table.clip(-_EDGE, _EDGE)


def scatter(axes: Axes, pair: pd.DataFrame, circles: bool) -> None:
    """Two columns of residuals, perhaps with the circles that hold 50% and 95% of independent ones."""
    dots(axes, *some_rows(pair, 4000).to_numpy().T)
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in np.sqrt(-2 * np.log1p(-np.array([0.5, 0.95]))) if circles else ():
        axes.plot(radius * np.cos(angle), radius * np.sin(angle), color=ACCENT, linewidth=0.8)


def _order_statistics(values: Array, expected: Any) -> tuple[Array, Array, Array]:
    """Sorted values, all in the tails and a thinned middle: their expected quantiles, themselves, and a 95% band."""
    size = len(values)
    ranks = np.unique(np.r_[: min(size, 300), : size : max(1, size // 1500), max(0, size - 300) : size])
    bounds = betaincinv(ranks + 1, size - ranks, np.array([[0.025], [0.975]]))
    return expected((ranks + 0.5) / size), np.sort(values)[ranks], expected(bounds)


def quantile_plot(axes: Axes, values: Array, expected: Any = ndtri, colour: str = INK, worm: bool = False) -> None:
    """A Q-Q plot with its pointwise band. A worm plot is the same less its diagonal (van Buuren & Fredriks 2001)."""
    x, y, bounds = _order_statistics(values, expected)
    if not axes.collections:
        axes.fill_between(x, *(bounds - worm * x), color=GREY, alpha=0.2, linewidth=0, rasterized=True)
    axes.plot(x, y - worm * x, ".", color=colour, markersize=3, rasterized=True)
    axes.axline((0, 0), slope=0 if worm else 1, color=GREY, linewidth=0.8, zorder=0)


@in_any_script
def plot_residuals(estimate: Estimate, data: TableLike, *, kind: str, along: str | None, rng: Seed, ax: Any) -> Any:
    if kind not in ("qq", "worm"):
        raise unknown("kind of plot", kind, ["qq", "worm"])
    names, column = [response.name for response in estimate.responses], None
    if along is not None:
        estimate, data, rows = sampled(estimate, data)
        column = _covariate(estimate, rows, along)
    table = residual_table(estimate, data, "quantile", rng)
    if kind == "worm":
        strata = {"": np.arange(len(table))} if column is None else _strata(column, _WORMS)
        if len(strata) > _MOST_WORMS:
            raise InputError(f"{along!r} has {len(strata)} levels, too many for a worm plot each. Use kind='qq'.")
        grid = panels(ax, len(names) * len(strata), columns=2 if len(strata) == _WORMS else 3)
        for axes, (name, (title, places)) in zip(grid, itertools.product(names, strata.items())):
            quantile_plot(axes, table[name].iloc[places].dropna().to_numpy(), worm=True)
            axes.set(xlabel="normal quantile", ylabel=plain(f"deviation of {name}", 36))
            axes.set_title(plain(f"{along}: {title}" if title else ""), fontsize="medium")
    elif column is not None:
        for axes, name in zip(grid := panels(ax, len(names)), names):
            _against(axes, pd.DataFrame({"x": column.array, "y": table[name].to_numpy()}).dropna())
            axes.set(xlabel=plain(along), ylabel=plain(f"quantile residual of {name}", 36))
    else:
        grid = panels(ax, 2 * len(names), columns=2)
        for left, right, name in zip(grid[::2], grid[1::2], names):
            _histogram(left, values := table[name].dropna().to_numpy())
            left.set(xlabel=plain(f"quantile residual of {name}"), ylabel="density")
            quantile_plot(right, values)
            right.set(xlabel="normal quantile", ylabel=plain(f"quantile residual of {name}", 36))
    return figure_of(grid[0])


def _histogram(axes: Axes, values: Array) -> None:
    axes.hist(values, bins=int(np.clip(np.sqrt(len(values)), 10, 60)), density=True, color=INK, alpha=0.35)
    x = np.linspace(min(values.min(), -3.5), max(values.max(), 3.5), 200)
    axes.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)


def _covariate(estimate: Estimate, table: pd.DataFrame, name: str) -> pd.Series:
    """Any column of the table, as numbers, dates or categories."""
    column = select_columns(table, [name])[name]
    if column.isna().all():
        raise InputError(f"The column {name!r} has no values.")
    if name in estimate.schema.kinds and not estimate.is_label(name):
        values = np.asarray(convert(column, kind := estimate.schema.kinds[name], f"The column {name!r}"))
        return pd.Series(kind.dates(values) if kind.is_date else values.astype(float))
    if column.dtype.kind not in "iufM" or name in estimate.schema.kinds:
        return column.astype("category").cat.remove_unused_categories()
    return column if column.dtype.kind == "M" else column.astype(float).replace([np.inf, -np.inf], np.nan)


def _strata(column: pd.Series, count: int) -> dict[str, Index]:
    """The rows of each level, or of about `count` ranges that have equally many, in order and by name."""
    column = column.reset_index(drop=True).dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {label_of(level): rows.index.to_numpy() for level, rows in column.groupby(column, observed=True)}
    groups = column.groupby(np.floor((column.rank() - 0.5) / len(column) * count))
    return {" to ".join(dict.fromkeys(map(short, (x.min(), x.max())))): x.index.to_numpy() for _, x in groups}


def _against(axes: Axes, pair: pd.DataFrame) -> None:
    """Residuals along a column, with their 10%, 50% and 90% points in each stratum, and where those should be."""
    strata = _strata(pair["x"], int(np.clip(len(pair) // _ROWS_IN_STRATUM, 3, 20)))
    shown, style = some_rows(pair, 4000), "o-"
    if isinstance(pair["x"].dtype, pd.CategoricalDtype):
        places, style = list(range(len(strata))), "o"
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(pair))
        shown = some_rows(pair.assign(x=pair["x"].cat.remove_unused_categories().cat.codes + jitter), 4000)
        name_levels(axes, list(strata) if len(strata) <= 25 else [])
    else:
        places = [pair["x"].iloc[rows].median() for rows in strata.values()]
        date_ticks(axes.xaxis, pair["x"])
        if pair["x"].dtype.kind == "f" and needs_log(pair["x"]):
            axes.set_xscale("log")
    dots(axes, shown["x"], shown["y"], GREY)
    for level in (0.1, 0.5, 0.9):
        axes.axhline(ndtri(level), color="black", linewidth=0.6)
        found = [pair["y"].iloc[rows].quantile(level) for rows in strata.values()]
        axes.plot(places, found, style, color=ACCENT if level == 0.5 else INK, markersize=4)
    axes.set_title("10%, 50% and 90% points: level if it fits", fontsize="medium")


@in_any_script
def plot_dependence(estimate: Estimate, data: TableLike, rng: Seed, ax: Any) -> Any:
    """The dependence in the residuals, what is left of it after the copula, and a Q-Q plot of that."""
    conditional, marginal = (residual_table(estimate, data, kind, rng).dropna() for kind in ("rosenblatt", "quantile"))
    conditional, marginal = (table.iloc[:, estimate.precedence.order] for table in (conditional, marginal))
    first, second = map(plain, marginal.columns)
    grid = panels(ax, 3, size=(3.8, 3.6))
    titles = "Quantile residuals", "After the copula: 50% and 95% circles"
    for axes, table, title in zip(grid, (marginal, conditional), titles):
        scatter(axes, table, circles=table is conditional)
        axes.set(xlabel=first, ylabel=second if table is marginal else f"{second} given {first}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(title, fontsize="medium")
    # The squared length of two independent standard normals is chi-squared on 2 degrees of freedom.
    quantile_plot(grid[2], (conditional.to_numpy() ** 2).sum(axis=1), lambda p: -2 * np.log1p(-p))
    grid[2].set(xlabel="chi-squared quantile", ylabel="squared length")
    grid[2].set_title("After the copula: straight if it fits", fontsize="medium")
    return figure_of(grid[0])
