"""The rows that a plot shows, and the covariates that it holds fixed."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copulakit.data.conversion import convert
from copulakit.errors import InputError, unknown
from copulakit.formula.syntax import Node, columns_in
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.io.tables import select_columns
from copulakit.plots.canvas import GREY, plain, short, some_rows

#: More rows than this would change no picture.
MOST_ROWS = 200_000


def sampled(estimate: Estimate, data: TableLike, most: int = MOST_ROWS) -> tuple[Estimate, Any, pd.DataFrame]:
    """The estimate and `data` that stand for a sample of the rows, and that sample."""
    if data is not None:
        return estimate, (table := some_rows(as_table(data), most)), table
    training = estimate.require_training("this plot")
    table = some_rows(training.table, most)
    return attrs.evolve(estimate, training=attrs.evolve(training, table=table)), None, table


def column_of(estimate: Estimate, data: TableLike, name: str) -> pd.Series:
    table = estimate.require_training(f"finding the values of {name!r}").table if data is None else data
    column = some_rows(select_columns(table, [name]), MOST_ROWS)[name].dropna()
    if column.empty:
        raise InputError(f"The column {name!r} has no values.")
    return column


def typical(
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
        elif estimate.is_label(name):
            values[name] = column_of(estimate, data, name).mode().iloc[0]
        else:
            column = column_of(estimate, data, name)
            values[name] = column.sort_values().iloc[len(column) // 2]
    return values


def sweep(estimate: Estimate, data: TableLike, along: str) -> tuple[Any, Any]:
    """A covariate's levels, or even steps over its range. Then some of its values, if they are not levels."""
    if along not in (covariates := columns_in(*estimate.design.variables)):
        raise unknown("covariate", along, covariates)
    if estimate.is_label(along):
        return column_of(estimate, data, along).drop_duplicates().sort_values().array, None
    kind, observed = estimate.schema.kinds[along], None
    if data is not None or estimate.training is not None or along not in estimate.ranges:
        observed = pd.Series(convert(column_of(estimate, data, along), kind, f"The column {along!r}")).dropna()
    low, high = estimate.ranges[along] if observed is None else (observed.min(), observed.max())
    readable: Any = kind.dates if kind.is_date else np.asarray
    rug = None if observed is None else readable(some_rows(observed, 5000).to_numpy())
    return readable(np.linspace(low, high, 400)), rug


def axis_label(estimate: Estimate, column: str) -> str:
    in_days = estimate.schema.kinds[column].name == "duration" and not estimate.is_label(column)
    return plain(column + (" (days)" if in_days else ""))


def say_where(axes: Axes, held: Mapping[str, Any]) -> None:
    listed = ", ".join(f"{name} = {short(held[name])}".replace(" ", "\xa0") for name in sorted(held))
    axes.set_title(plain(textwrap.fill(listed, 48, max_lines=2, placeholder=" ..."), 48), fontsize="small", color=GREY)
