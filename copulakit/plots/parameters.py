"""Plots of the fitted distribution at chosen covariates."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.special import expit, logit

from copulakit._arguments import Seed
from copulakit._types import Array
from copulakit.bases.basis import Indicator, Tensor
from copulakit.data.columns import FACTOR, Intervals
from copulakit.data.containers import TableLike, as_table
from copulakit.data.conversion import convert
from copulakit.data.labels import label_of
from copulakit.data.tables import select_columns
from copulakit.distributions.margins import CompiledMargin
from copulakit.errors import InputError, listing, unknown
from copulakit.formula.syntax import Node, columns_in, parse
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedTable
from copulakit.inference.predictions import parameters, predict
from copulakit.likelihood.rows import log_likelihood
from copulakit.plots.canvas import GREY, band, plain, rug, short, single, some_rows, whiskers

_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)
_FIBONACCI, _DRAWS = 4181, 6765


def _column(estimate: Estimate, data: TableLike, name: str) -> pd.Series:
    table = estimate.require_training(f"finding the values of {name!r}").table if data is None else data
    column = some_rows(select_columns(table, [name]), 200_000)[name].dropna()
    if column.empty:
        raise InputError(f"The column {name!r} has no values.")
    return column


def _typical(
    estimate: Estimate, data: TableLike, at: Mapping[str, Any], also: Sequence[Node] = (), skip: str | None = None
) -> dict[str, Any]:
    """A value for each covariate: the one given, or else the median or the most common."""
    for name in at.keys() - estimate.schema.kinds.keys():
        raise unknown("column", name, estimate.schema.kinds, "in at")
    if any(map(np.ndim, at.values())):
        raise InputError("at takes one value for each column. For several, call the plot again with the same ax.")
    values = {}
    for name in [name for name in columns_in(*estimate.design.variables, *also) if name != skip]:
        if name in at:
            values[name] = at[name]
        elif _is_label(estimate, name):
            values[name] = _column(estimate, data, name).mode().iloc[0]
        else:
            column = _column(estimate, data, name)
            values[name] = column.sort_values().iloc[len(column) // 2]
    return values


def _say_where(axes: Axes, held: Mapping[str, Any]) -> None:
    listed = ", ".join(f"{name} = {short(held[name])}".replace(" ", "\xa0") for name in sorted(held))
    axes.set_title(plain(textwrap.fill(listed, 55, max_lines=2, placeholder=" ..."), 55), fontsize="small", color=GREY)


def _is_label(estimate: Estimate, name: str) -> bool:
    bases = [term.block.basis for term in estimate.design.terms]
    margins = [margin for basis in bases for margin in (basis.margins if isinstance(basis, Tensor) else (basis,))]
    factors = [parse(key) for margin in margins if isinstance(margin, Indicator) for key in margin.factors]
    direct = [
        node for node in factors if getattr(node, "function", "factor") in ("factor", "C", "as.factor", "relevel")
    ]
    return estimate.schema.kinds[name] == FACTOR or name in columns_in(*direct)


def plot_parameter(
    estimate: Estimate,
    parameter: str,
    along: str,
    data: TableLike,
    *,
    at: Mapping[str, Any] | None = None,
    interval: float = 0.95,
    rng: Seed = 0,
    ax: Axes | None,
) -> Axes:
    """One parameter, or Kendall's tau, along a column."""
    family, data = estimate.family, None if data is None else as_table(data)
    if parameter not in (known := parameters(family).names):
        raise unknown("parameter", parameter, known)
    kendall = next((edge for edge in family.edges if edge.tau_name == parameter), None)
    needed = {family.names[k] for k in family.positions(*kendall.responses)} if kendall else {parameter}
    if along not in (covariates := columns_in(*estimate.design.variables)):
        raise unknown("covariate", along, covariates)
    labelled, kind = _is_label(estimate, along), estimate.schema.kinds[along]
    unused = [(eq.name, label) for eq in estimate.design.equations if eq.name not in needed for label in eq.labels]
    reduced = estimate.excluding(unused)

    has_rows = data is not None or estimate.training is not None or labelled or along not in estimate.ranges
    column = _column(estimate, data, along) if has_rows else None
    if labelled and column is not None:
        grid: Any = column.drop_duplicates().sort_values().array
    else:
        seen = None if column is None else np.asarray(convert(column, kind, f"The column {along!r}"))
        low, high = estimate.ranges[along] if seen is None else (np.nanmin(seen), np.nanmax(seen))
        grid = np.linspace(low, high, 400)
        grid = kind.dates(grid) if kind.is_date else grid
    held = _typical(reduced, data, at or {}, skip=along)
    rows = pd.DataFrame({**held, along: grid})
    table = predict(reduced, rows, "response", by=None, interval=interval, rng=rng)
    values = [table[parameter + suffix].to_numpy() for suffix in ("", "_lower", "_upper")]

    axes = single(ax)
    if labelled:
        whiskers(axes, list(map(label_of, grid)), *values)
    else:
        band(axes, grid, *values)
        if seen is not None:
            ticks = some_rows(pd.Series(seen).dropna(), 5000).to_numpy()
            rug(axes, kind.dates(ticks) if kind.is_date else ticks)
    if np.nanmin(values[1]) < 0 < np.nanmax(values[2]):
        axes.axhline(0, color=GREY, linewidth=0.6)
    _say_where(axes, held)
    axes.set(
        xlabel=plain(along + " (days)" * (kind.name == "duration" and not labelled)),
        ylabel=f"Kendall's {parameter}" if kendall else plain(parameter),
    )
    return axes


def _pair(estimate: Estimate, responses: Sequence[str] | None) -> list[int]:
    """The positions of two responses whose joint density is exact. By default they are those of the first edge."""
    family, names = estimate.family, [response.name for response in estimate.responses]
    if len(names) == 1:
        raise InputError("A joint density needs a model of two responses.")
    if responses is None:
        return list(family.edges[0].responses if family.edges and not family.edges[0].given else (0, 1))
    pair = list(map(estimate.response_position, [responses] if isinstance(responses, str) else responses))
    if len(pair) != 2 or len(family.dependence.closure(pair)) != 2:
        first = [edge.place.label(names) for edge in family.edges if not edge.given]
        raise InputError(f"responses must be two that the vine's first tree joins: {listing(first)}.")
    return pair


def plot_density(
    estimate: Estimate, data: TableLike, at: Mapping[str, Any], ax: Axes | None, responses: Sequence[str] | None = None
) -> Axes:
    """Contours that enclose given shares of the joint distribution of a pair. A discrete response gets cells."""
    family, pair = estimate.family, _pair(estimate, responses)
    margins, shown = [family.margins[k] for k in pair], [estimate.responses[k] for k in pair]
    held = _typical(
        estimate,
        None if data is None else as_table(data),
        at,
        [node for r in estimate.responses for node in r.constants],
    )
    table = FittedTable.of(estimate, pd.DataFrame(held, index=[0]), "a density", known=True)
    names = list(map(str, range(len(family.parameters) + len(family.typical_known()))))
    etas = table.by_row(lambda rows: dict(zip(names, [*rows.etas, *rows.known])), names).to_numpy()[0]

    def density_at(values: Sequence[Array]) -> Array:
        distribution = family.at([np.full(len(values[0]), eta) for eta in etas])
        observed = [Intervals(np.nan * values[0], partial=True)] * len(family.margins)
        observed[pair[0]], observed[pair[1]] = map(Intervals, values)
        return np.exp(log_likelihood(distribution, observed).value)

    with np.errstate(all="ignore"):
        # The contour that holds a share is a quantile of the density over draws, here a Fibonacci lattice.
        lattice = (np.arange(_DRAWS)[:, None] * [1, _FIBONACCI] % _DRAWS + 0.5) / _DRAWS
        distribution, levels = (
            family.at([np.full(_DRAWS, eta) for eta in etas]),
            np.zeros((len(family.margins), _DRAWS)),
        )
        levels[pair] = logit(lattice).T
        drawn = distribution.draw(levels, pair, {}, {})
        draws = [distribution.quantile(k, drawn[1 + k]) for k in pair]
        smooth = ~np.any([margin.is_atom(y) for margin, y in zip(margins, draws)], axis=0)
        heights = density_at(draws := [y[smooth] for y in draws])
        shares = dict(zip(np.nanquantile(heights, 1 - np.array(_SHARES)), _SHARES))
        grids = [_grid(y[heights >= min(shares)], margin) for y, margin in zip(draws, margins)]
        density = density_at([grid.ravel() for grid in np.meshgrid(*grids)]).reshape(len(grids[1]), -1)

    axes = single(ax)
    if any(discrete := [margin.discrete for margin in margins]):
        cells = axes.pcolormesh(*grids, density, cmap="Blues", shading="nearest")
        axes.figure.colorbar(cells, ax=axes).set_label("probability" if all(discrete) else "density")
        for axis, margin, response in zip((axes.xaxis, axes.yaxis), margins, shown):
            if margin.binary or response.levels:
                labels = list(map(plain, response.levels or "01"))
                axis.set_ticks(range(len(labels)), labels)
    else:
        heights = np.array(sorted(shares))
        lines = axes.contour(
            *grids, density, levels=heights, colors=colormaps["Blues"](np.linspace(0.35, 1, len(heights)))
        )
        labels = [f"{shares[level]:.0%}" for level in heights]
        handles, size = lines.legend_elements()[0], "x-small"
        axes.legend(handles, labels, title="within", fontsize=size, title_fontsize=size, handlelength=1)
    _say_where(axes, held)
    axes.set(xlabel=plain(shown[0].name), ylabel=plain(shown[1].name))
    return axes


def _grid(inside: Array, margin: CompiledMargin) -> Array:
    """Steps over the draws within the outer contour and a little beyond: even ones, and more where they crowd."""
    reach = np.ptp(inside) / 10
    even = np.linspace(inside.min() - reach, inside.max() + reach, 150)
    crowded = np.quantile(inside, expit(np.linspace(-9, 9, 100)))
    grid = np.unique(margin.nearest(np.concatenate([even, crowded, margin.support if margin.binary else []])))
    # A point mass is a probability, and has no place among densities.
    return grid[margin.supports(grid) & ~margin.is_atom(grid)]
