"""Plots of the fitted distribution at chosen covariates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.special import expit, logit

from copulakit._arguments import Seed
from copulakit._types import Array
from copulakit.data.columns import ResponseColumn
from copulakit.data.labels import label_of
from copulakit.distributions.margins import CompiledMargin
from copulakit.errors import InputError, listing, unknown
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.likelihood.rows import log_likelihood
from copulakit.plots.canvas import GREY, band, needs_log, plain, rug, side_legend, single, whiskers
from copulakit.plots.fonts import in_any_script
from copulakit.plots.settings import axis_label, say_where, sweep, typical
from copulakit.prediction.fitted_rows import FittedTable
from copulakit.prediction.parameters import parameters, predict
from copulakit.reporting.wording import meaning

_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)
_FIBONACCI, _DRAWS = 4181, 6765


@in_any_script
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
    family, data = estimate.family, None if data is None else as_table(data)
    if parameter not in (known := parameters(family).names):
        raise unknown("parameter", parameter, known)
    kendall = next((edge for edge in family.edges if edge.tau_name == parameter), None)
    needed = {family.names[k] for k in family.positions(*kendall.responses)} if kendall else {parameter}
    grid, observed = sweep(estimate, data, along)
    unused = [(eq.name, label) for eq in estimate.design.equations if eq.name not in needed for label in eq.labels]
    reduced = estimate.excluding(unused)

    held = typical(reduced, data, at or {}, skip=along)
    rows = pd.DataFrame({**held, along: grid})
    table = predict(reduced, rows, "response", by=None, interval=interval, rng=rng)
    values = [table[parameter + suffix].to_numpy() for suffix in ("", "_lower", "_upper")]

    axes = single(ax)
    if estimate.is_label(along):
        whiskers(axes, list(map(label_of, grid)), *values)
    else:
        band(axes, grid, *values)
        if observed is not None:
            rug(axes, observed)
    if np.nanmin(values[1]) < 0 < np.nanmax(values[2]):
        axes.axhline(0, color=GREY, linewidth=0.6)
    say_where(axes, held)
    axes.set(xlabel=axis_label(estimate, along), ylabel=plain(meaning(estimate, parameter), 36))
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


@in_any_script
def plot_density(
    estimate: Estimate, data: TableLike, at: Mapping[str, Any], ax: Axes | None, responses: Sequence[str] | None = None
) -> Axes:
    """Contours that enclose given shares of the joint distribution of a pair. A discrete response gets cells."""
    family, pair = estimate.family, _pair(estimate, responses)
    margins, shown = [family.margins[k] for k in pair], [estimate.responses[k] for k in pair]
    held = typical(estimate, None if data is None else as_table(data), at, estimate.constants)
    table = FittedTable.of(estimate, pd.DataFrame(held, index=[0]), "a density", known=True)
    names = list(map(str, range(len(family.parameters) + len(family.typical_known()))))
    etas = table.by_row(lambda rows: dict(zip(names, [*rows.etas, *rows.known])), names).to_numpy()[0]

    def density_at(values: Sequence[Array]) -> Array:
        distribution = family.at([np.full(len(values[0]), eta) for eta in etas])
        observed = [ResponseColumn(np.nan * values[0], optional=True)] * len(family.margins)
        observed[pair[0]], observed[pair[1]] = map(ResponseColumn, values)
        # On a logarithmic axis, it is the density of the logarithm.
        stretch = np.prod([y for y, log in zip(values, logs) if log], axis=0)
        return stretch * np.exp(log_likelihood(distribution, observed).value)

    with np.errstate(all="ignore"):
        # The contour that holds a share is a quantile of the density over draws, here a Fibonacci lattice.
        lattice = (np.arange(_DRAWS)[:, None] * [1, _FIBONACCI] % _DRAWS + 0.5) / _DRAWS
        distribution = family.at([np.full(_DRAWS, eta) for eta in etas])
        levels = np.zeros((len(family.margins), _DRAWS))
        levels[pair] = logit(lattice).T
        drawn = distribution.draw(levels, pair, {}, {})
        draws = [distribution.quantile(k, drawn[1 + k]) for k in pair]
        smooth = ~np.any([margin.is_atom(y) for margin, y in zip(margins, draws)], axis=0)
        draws = [y[smooth] for y in draws]
        logs = [needs_log(y) and not margin.discrete for y, margin in zip(draws, margins)]
        heights = density_at(draws)
        shares = dict(zip(np.nanquantile(heights, 1 - np.array(_SHARES)), _SHARES))
        grids = [_grid(y[heights >= min(shares)], margin, log) for y, margin, log in zip(draws, margins, logs)]
        density = density_at([grid.ravel() for grid in np.meshgrid(*grids)]).reshape(len(grids[1]), -1)

    axes = single(ax)
    axes.set(**{f"{axis}scale": "log" for axis, log in zip("xy", logs) if log})
    if any(discrete := [margin.discrete for margin in margins]):
        cells = axes.pcolormesh(*grids, density, cmap="Blues", shading="nearest", rasterized=True)
        axes.figure.colorbar(cells, ax=axes).set_label("probability" if all(discrete) else "density")
        for axis, margin, response in zip((axes.xaxis, axes.yaxis), margins, shown):
            if margin.binary or response.levels:
                labels = list(map(plain, response.levels or "01"))
                axis.set_ticks(range(len(labels)), labels)
    else:
        heights = np.array(sorted(shares))
        colours = colormaps["Blues"](np.linspace(0.35, 1, len(heights)))
        lines = axes.contour(*grids, density, levels=heights, colors=colours)
        labels = [f"{shares[level]:.0%}" for level in heights]
        side_legend(axes, lines.legend_elements()[0], labels, title="within", title_fontsize="small")
    say_where(axes, held)
    axes.set(xlabel=plain(shown[0].name), ylabel=plain(shown[1].name))
    return axes


def _grid(inside: Array, margin: CompiledMargin, log: bool) -> Array:
    """Steps over the draws within the outer contour and a little beyond: even ones, and more where they crowd."""
    placed = np.log(inside) if log else inside
    even = np.linspace(placed.min() - np.ptp(placed) / 10, placed.max() + np.ptp(placed) / 10, 150)
    even = np.exp(even) if log else even
    crowded = np.quantile(inside, expit(np.linspace(-9, 9, 100)))
    grid = np.unique(margin.nearest(np.concatenate([even, crowded, margin.support if margin.binary else []])))
    # A point mass is a probability, and has no place among densities.
    return grid[margin.supports(grid) & ~margin.is_atom(grid)]
