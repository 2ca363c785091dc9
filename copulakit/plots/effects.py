"""Plots of single terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copulakit.bases.basis import Indicator
from copulakit.bases.builder import completed
from copulakit.design.terms import Term
from copulakit.errors import InputError
from copulakit.formula.parsing import read_formula
from copulakit.inference.estimate import Estimate, same_label
from copulakit.io.regions import Regions, RegionsLike, read_regions
from copulakit.plots import canvas
from copulakit.plots.canvas import COLOURS, GREY, INK, figure_of, plain, short
from copulakit.plots.fonts import in_any_script
from copulakit.plots.maps import draw_map
from copulakit.plots.settings import sampled
from copulakit.prediction import term_effects
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.reporting.wording import meaning, scale_of

_MOST_CURVES = 200


def panels_of(estimate: Estimate, parameter: str | None = None) -> list[tuple[str, str]]:
    """The parameter and label of each smooth. Those for the levels of one factor count as one."""
    smooths = [(eq.name, term) for eq, term, _ in estimate.design.term_slices() if term.smooth]
    return list(dict.fromkeys((name, _shared_label(term)) for name, term in smooths if parameter in (None, name)))


def plot_effects(estimate: Estimate, parameter: str | None, interval: float, ax: Any) -> Any:
    if parameter is not None:
        estimate.parameter_position(parameter)
    if not (smooths := panels_of(estimate, parameter)):
        raise InputError(f"{parameter or 'The model'} has no smooth terms. plot_effect() also draws a linear one.")
    grid = canvas.panels(ax, len(smooths), columns=2 if len(smooths) == 4 else 3)
    for axes, (name, label) in zip(grid, smooths):
        plot_effect(estimate, name, label, interval=interval, ax=axes)
    return figure_of(grid[0])


def _shared_label(term: Term) -> str:
    """A curve's label without its level of `by`. A surface or a map cannot share a panel."""
    block = term.block
    is_curve = block.by_levels and len(block.basis.inputs) == 1 and not block.factors
    return term.label.removesuffix(block.by_levels[block.by_position]) if is_curve else term.label


def _title(axes: Axes, estimate: Estimate, parameter: str, held: Sequence[str] = ()) -> None:
    scale = f"{scale_of(estimate, parameter) or 'natural'} scale"
    axes.set_title(plain(f"{meaning(estimate, parameter)}\n{', '.join([scale, *held])}", 40), fontsize="medium")


def _curves(axes: Axes, curves: Mapping[str, Sequence[Any]]) -> None:
    """For each level: x, the effect, and the ends of its interval. Many levels get bare lines."""
    if len(curves) > len(COLOURS):
        for x, middle, *_ in list(curves.values())[:: -(-len(curves) // _MOST_CURVES)]:
            axes.plot(x, middle, color=INK, alpha=0.5, linewidth=1)
        return
    for (name, curve), colour in zip(curves.items(), COLOURS):
        canvas.band(axes, *curve, colour=colour, label=name)  # type: ignore[misc]
    axes.legend(axes.lines[-len(curves) :], list(curves), frameon=False, fontsize="small")


def _plot_levels(estimate: Estimate, parameter: str, terms: Sequence[Term], interval: float, axes: Axes) -> Axes:
    """The curves of one smooth for the levels of a factor, each over the values that its level has."""
    curves = {}
    for term in terms:
        table = term_effects.effect(estimate, parameter, term.label, None, interval)
        x = table.iloc[:, 0]
        if observed := _training_values(estimate, parameter, term, list(term.block.basis.inputs)):
            table = table[(x.shift(-1).ffill() >= observed[0].min()) & (x.shift(1).bfill() <= observed[0].max())]
        edf = estimate.edf[estimate.term(parameter, term.label)[1]].sum()
        name = f"{plain(term.block.by_levels[term.block.by_position], 24)}, edf {edf:.1f}"
        curves[name] = [table.iloc[:, k].to_numpy() for k in (0, 1, 3, 4)]
    axes.axhline(0, color=GREY, linewidth=0.6)
    _curves(axes, curves)
    axes.set(xlabel=plain(table.columns[0]), ylabel=plain(_shared_label(terms[0]), 36))
    _title(axes, estimate, parameter)
    return axes


@in_any_script
def plot_effect(
    estimate: Estimate,
    parameter: str,
    wanted: str,
    *,
    interval: float = 0.95,
    regions: RegionsLike = None,
    ax: Axes | None,
) -> Axes:
    terms = estimate.design.equations[estimate.parameter_position(parameter)].terms
    if levels := [
        term for term in terms if term.label != _shared_label(term) and same_label(_shared_label(term), wanted)
    ]:
        return _plot_levels(estimate, parameter, levels, interval, canvas.single(ax))
    term, index = estimate.term(parameter, wanted)
    table = term_effects.effect(estimate, parameter, wanted, None, interval, centred=True)
    grid = term_effects.grid_axes(estimate, term)
    names = list(table.columns[: len(grid)])
    numeric = [k for k, axis in enumerate(grid.values()) if not isinstance(axis, tuple)]
    labelled = [k for k in range(len(grid)) if k not in numeric]
    caption = plain(
        f"{term.label}, edf {estimate.edf[index].sum():.2f}" if term.smooth else f"effect of {term.label}", 36
    )
    values = [table.iloc[:, len(grid) + k].to_numpy() for k in (0, 2, 3)]
    axes = canvas.single(ax)
    _title(axes, estimate, parameter)

    if len(grid) == 1 and labelled and (shapes := _shapes(estimate, term, regions)):
        by_region, title = pd.Series(values[0], index=table.iloc[:, 0]), caption.replace("\\$", "$")
        return draw_map(by_region, shapes, title, limits=_symmetric(values[0]), cmap="RdBu_r", ax=axes)
    observed = _training_values(estimate, parameter, term, [list(grid)[k] for k in numeric])
    if len(numeric) >= 2:
        surface = values[0].reshape([len(axis) for axis in grid.values()])
        # Any further variables are held at the middle of their grid.
        middle = tuple(slice(None) if k in numeric[:2] else len(axis) // 2 for k, axis in enumerate(grid.values()))
        x, y = (pd.unique(table.iloc[:, k]) for k in numeric[:2])
        _surface(axes, x, y, surface[middle].T, observed=observed, caption=caption)
        axes.set(xlabel=plain(names[numeric[0]]), ylabel=plain(names[numeric[1]]))
        others = [(k, at) for k, at in enumerate(middle) if k not in numeric[:2]]
        held = [f"{names[k]} = {short(pd.unique(table.iloc[:, k])[at])}" for k, at in others]
        _title(axes, estimate, parameter, held)
        return axes

    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel(caption)
    if not numeric:
        labels = [":".join(row) for row in table.iloc[:, : len(grid)].to_numpy()]
        canvas.whiskers(axes, labels, *values)
        axes.set_xlabel(plain(":".join(names)) + (", in order of effect" if len(labels) > 25 else ""))
        return axes
    x = table.iloc[:, numeric[0]].to_numpy()
    if labelled:
        groups = table.groupby(table.iloc[:, labelled].agg(":".join, axis=1), sort=False).indices
        _curves(axes, {plain(name, 24): [v[rows] for v in (x, *values)] for name, rows in groups.items()})
    else:
        canvas.band(axes, x, *values)
    if observed:
        canvas.rug(axes, observed[0])
    axes.set_xlabel(plain(names[numeric[0]]))
    return axes


def _symmetric(values: Any) -> tuple[float, float]:
    reach = float(np.nanmax(np.abs(values))) or 1.0
    return -reach, reach


def _surface(axes: Axes, x: Any, y: Any, z: Any, observed: list[Any], caption: str) -> None:
    if observed:
        from scipy.spatial import KDTree

        # Far from the data a surface is only extrapolation, and would set the colour scale.
        grid = [np.linspace(0, 1, len(g)) for g in (x, y)]
        points = np.column_stack([(v - g[0]) / (g[-1] - g[0]) for v, g in zip(observed, (x, y))])
        distance = KDTree(points).query(np.stack(np.meshgrid(*grid), axis=-1))[0]
        z = np.where(distance < 0.1, z, np.nan)
    low, high = _symmetric(z)
    filled = axes.contourf(np.asarray(x), np.asarray(y), z, levels=14, cmap="RdBu_r", vmin=low, vmax=high)
    canvas.date_ticks(axes.xaxis, x)
    canvas.date_ticks(axes.yaxis, y)
    if observed:
        axes.plot(observed[0], observed[1], ".", color="black", alpha=0.25, markersize=1, rasterized=True)
    figure_of(axes).colorbar(filled, ax=axes).set_label(caption, rotation=270, va="bottom")


def _training_values(estimate: Estimate, parameter: str, term: Term, keys: list[str]) -> list[Any]:
    """Some training rows' values of a term's numeric variables, or nothing for a loaded model."""
    if estimate.training is None or not keys:
        return []
    alone, _, _ = sampled(term_effects.single_term(estimate, parameter, term.label), None, 5000)

    def read(rows: FittedRows) -> dict[str, Any]:
        multiplier = term.block.multiplier(rows.columns)
        return {key: np.where(multiplier is None or multiplier != 0, rows.columns[key], np.nan) for key in keys}

    table = FittedTable.of(alone, None, "a rug").by_row(read, keys).dropna()
    return [term_effects.readable(estimate, key, table[key].to_numpy()) for key in keys] if len(table) else []


def _shapes(estimate: Estimate, term: Term, given: RegionsLike) -> Regions | None:
    """The polygons for a term's levels: those given, or those that its field was fitted with."""
    basis = term.block.basis
    if not isinstance(basis, Indicator):
        return None
    name = basis.factors[0]
    if given is None and estimate.training is not None:
        calls = [call for text in estimate.record.formulas for call in read_formula(text).predictor.smooths]
        specs = [spec for call in calls for spec in completed(call).specs]
        graphs = [spec.regions for spec in specs if spec.regions and spec.keys[0] == name]
        name, given = (graphs[0], estimate.training.regions[graphs[0]]) if graphs and term.smooth else (name, None)
    regions = None if given is None else read_regions(given, name, basis.levels[0])
    return regions if regions and regions.shapes else None
