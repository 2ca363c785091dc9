"""Centile curves over the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.special import ndtri

from copulakit.data.conversion import convert
from copulakit.data.labels import label_of
from copulakit.errors import InputError
from copulakit.formula.syntax import columns_in
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.plots.canvas import GREY, date_ticks, dots, needs_log, plain, side_legend, single
from copulakit.plots.fonts import in_any_script
from copulakit.plots.settings import axis_label, sampled, say_where, sweep, typical
from copulakit.prediction.fitted_rows import FittedTable
from copulakit.prediction.functionals import read_levels
from copulakit.prediction.new_groups import group_columns
from copulakit.prediction.target import Target

_POINTS = 10_000


@in_any_script
def plot_centiles(
    estimate: Estimate, along: str, data: TableLike, *, response: str | None, p: Any, at: Mapping[str, Any], ax: Any
) -> Axes:
    data, position = None if data is None else as_table(data), estimate.response_position(response) if response else 0
    grid, observed = sweep(estimate, data, along)
    if estimate.is_label(along):
        raise InputError(f"{along!r} holds levels, and centile curves need a number or a date. Use quantile(by=).")
    shown, levels = estimate.responses[position], read_levels(sorted(p, reverse=True) if np.ndim(p) == 1 else [p])
    held = typical(estimate, data, at, estimate.constants, skip=along)
    groups = set(group_columns(estimate))
    pooled = set() if at.keys() & groups else groups
    rows = pd.DataFrame({**held, along: grid})
    target = Target.of(estimate, rows, population=bool(pooled))
    curves = target.answer(target.quantiles(list(levels.values())), None, False, None, None)

    axes = single(ax)
    if observed is not None:
        x, y = _points(estimate, data, along, position, at)
        dots(axes, x, y, GREY)
        if needs_log(y) and (curves[[shown.name + suffix for suffix in levels]] > 0).all(axis=None):
            axes.set_yscale("log")
    for suffix, level in levels.items():
        colour = "black" if level == 0.5 else colormaps["RdBu_r"](0.5 + np.sign(level - 0.5) * _depth(level))
        axes.plot(grid, curves[shown.name + suffix], color=colour, linewidth=1.4, label=f"{100 * level:g}%")
    side_legend(axes)
    axes.set(xlabel=axis_label(estimate, along), ylabel=plain(shown.name, 36), xmargin=0.01)
    date_ticks(axes.xaxis, grid)
    used = columns_in(*estimate.design.subset(estimate.family.positions(position)).variables, *shown.constants)
    say_where(axes, {name: value for name, value in held.items() if name in set(used) - pooled})
    return axes


def _depth(level: float) -> float:
    """How far from the pale middle of a colour scale: further for a centile that is further out."""
    return min(0.17 + 0.15 * abs(ndtri(level)), 0.5)


def _points(estimate: Estimate, data: TableLike, along: str, position: int, at: Mapping[str, Any]) -> tuple[Any, Any]:
    """The column and the response on some rows that have the levels in `at`."""
    estimate, data, table = sampled(estimate, data, _POINTS)
    fitted, kind = FittedTable.of(estimate, data, "this plot", responses=True), estimate.schema.kinds[along]
    y = fitted.by_row(lambda rows: {"y": rows.columns.responses[position].typical}, ["y"])["y"].to_numpy()
    kept = np.isfinite(y)
    for name in filter(estimate.is_label, at):
        kept &= table[name].map(label_of, na_action="ignore").to_numpy(object, na_value="") == label_of(at[name])
    x = np.asarray(convert(table[along], kind, f"The column {along!r}"))[kept]
    return kind.dates(x) if kind.is_date else x, y[kept]
