"""Plots that check the margins (the paper's section 5) and the copula."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from copulakit._arguments import Seed
from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.containers import TableLike, is_distributed
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedTable
from copulakit.inference.residuals import residuals
from copulakit.inference.summaries import information_criteria
from copulakit.plots.canvas import ACCENT, COLOURS, GREY, INK, figure_of, panels, plain, some_rows

# A residual beyond this is drawn at the edge, so that one wild row does not flatten the rest.
_EDGE = 12.0


def residual_table(estimate: Estimate, data: TableLike, kind: str, rng: Seed) -> pd.DataFrame:
    """The residuals in memory. A response that is not seen on a row is missing there."""
    table = residuals(estimate, data, kind, rng)
    table = some_rows(table, 200_000) if is_distributed(table) else table
    if table.isna().all().any():
        raise InputError("No row of the table is complete, so there are no residuals to plot.")
    return table.dropna(how="all").clip(-_EDGE, _EDGE)


def scatter(axes: Axes, pair: pd.DataFrame, circles: bool) -> None:
    """Two columns of residuals, perhaps with the circles that hold 50% and 95% of independent ones."""
    shown = some_rows(pair, 4000).to_numpy().T
    alpha = min(0.7, 20 / np.sqrt(max(shown.shape[1], 1)))
    axes.plot(*shown, ".", color=INK, alpha=alpha, markersize=4, markeredgewidth=0)
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in np.sqrt(-2 * np.log1p(-np.array([0.5, 0.95]))) if circles else ():
        axes.plot(radius * np.cos(angle), radius * np.sin(angle), color=ACCENT, linewidth=0.8)


def _quantile_plot(axes: Axes, values: Array, expected: Any = ndtri, colour: str = INK) -> None:
    """Sorted values against their expected quantiles: all in the tails, and a thinned middle."""
    size = len(values)
    ranks = np.unique(np.r_[: min(size, 300), : size : max(1, size // 1500), max(0, size - 300) : size])
    axes.plot(expected((ranks + 0.5) / size), np.sort(values)[ranks], ".", color=colour, markersize=3)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)


def plot_residuals(estimate: Estimate, data: TableLike, rng: Seed, ax: Any) -> Any:
    """For each response, a histogram and a normal Q-Q plot of its quantile residuals."""
    table = residual_table(estimate, data, "quantile", rng)
    grid = panels(ax, 2 * table.shape[1], columns=2)
    for left, right, name in zip(grid[::2], grid[1::2], table.columns):
        values = table[name].dropna().to_numpy()
        left.hist(values, bins=int(np.clip(np.sqrt(len(values)), 10, 60)), density=True, color=INK, alpha=0.35)
        x = np.linspace(min(values.min(), -3.5), max(values.max(), 3.5), 200)
        left.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)
        left.set(xlabel=plain(f"quantile residual of {name}"), ylabel="density")
        _quantile_plot(right, values)
        right.set(xlabel="normal quantile", ylabel=plain(f"quantile residual of {name}"))
    return figure_of(grid[0])


def plot_dependence(estimate: Estimate, data: TableLike, rng: Seed, ax: Any) -> Any:
    """The dependence in the residuals, what is left of it after the copula, and a Q-Q plot of that."""
    conditional, marginal = (residual_table(estimate, data, kind, rng).dropna() for kind in ("rosenblatt", "quantile"))
    conditional, marginal = (table.iloc[:, estimate.precedence.order] for table in (conditional, marginal))
    first, second = map(plain, marginal.columns)
    grid = panels(ax, 3, size=(3.8, 3.6))
    for axes, table, title in [
        (grid[0], marginal, "Quantile residuals"),
        (grid[1], conditional, "After the copula, with 50% and 95% circles"),
    ]:
        scatter(axes, table, circles=table is conditional)
        axes.set(xlabel=first, ylabel=second if table is marginal else f"{second} given {first}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(title, fontsize="medium")
    # The squared length of two independent standard normals is chi-squared on 2 degrees of freedom.
    _quantile_plot(grid[2], (conditional.to_numpy() ** 2).sum(axis=1), lambda p: -2 * np.log1p(-p))
    grid[2].set(xlabel="chi-squared quantile", ylabel="squared length")
    grid[2].set_title("After the copula: straight if it fits", fontsize="medium")
    return figure_of(grid[0])


def plot_response(y: Array, estimates: Sequence[Estimate], ax: Any) -> Any:
    """A response's histogram under the densities of margins without covariates, and their Q-Q plots."""
    left, right = panels(ax, 2, size=(5.0, 3.8))
    discrete = all(estimate.family.margins[0].discrete for estimate in estimates)
    # A long tail would leave the body a sliver, so the histogram stops short of the extremes.
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    y = y[np.abs(y - (low + high) / 2) <= 0.75 * (high - low)] if high > low else y
    whole = bool((y == np.round(y)).all()) and np.ptp(y) < 80
    bins: Any = np.arange(y.min() - 0.5, y.max() + 1) if whole else int(np.clip(np.sqrt(len(y)), 10, 60))
    height = left.hist(y, bins=bins, density=True, color=GREY, alpha=0.3)[0].max()  # type: ignore[union-attr]
    for k, estimate in enumerate(sorted(estimates, key=information_criteria)):
        margin, colour = estimate.family.margins[0], COLOURS[k % len(COLOURS)]
        x = np.unique(margin.nearest(np.linspace(y.min(), y.max(), 300)))
        x = x[~margin.is_atom(x)]
        with np.errstate(all="ignore"):
            # The histogram mixes the rows' known constants, so the density does too.
            each = [[*estimate.coefficients, *row] for row in _some_known(estimate)]
            density = np.mean(
                [np.exp(margin.logpdf(x, margin.from_predictors(list(map(Jet, row)))).value) for row in each], axis=0
            )
        label = f"{margin.title}, AIC {information_criteria(estimate)[0]:.1f}" + ", not converged" * bool(
            estimate.record.failure
        )
        left.plot(x, density, ".-" if margin.discrete and whole else "-", color=colour, label=label)
        _quantile_plot(right, residual_table(estimate, None, "quantile", 0).iloc[:, 0].to_numpy(), colour=colour)
    name = plain(estimates[0].responses[0].name)
    left.set(xlabel=name, ylabel="probability" if discrete else "density", ylim=(0, 1.35 * height))
    left.legend(frameon=False, fontsize="small")
    right.set(xlabel="normal quantile", ylabel=f"quantile residual of {name}")
    return figure_of(left)


def _some_known(estimate: Estimate) -> Array:
    """The known constants of some training rows of one response. Without any, one empty row."""
    if not (names := [constant.name for constant in estimate.family.margins[0].known]):
        return np.empty((1, 0))
    table = FittedTable.of(estimate, None, "this", known=True).by_row(lambda rows: dict(zip(names, rows.known)), names)
    return some_rows(table, 100).dropna().to_numpy()
