"""Intervals for any function of the predictors, by simulation from the posterior (the paper's section 4)."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._arguments import Seed, generator
from copulakit._types import Array, Index
from copulakit.data.columns import Factor, distinct_rows
from copulakit.data.containers import TableLike
from copulakit.data.partitions import Tally
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable

DRAWS = 1000
_VALUES_AT_ONCE = 2**16

#: Takes flat predictors, after them any known constants, and the position in the table of the row that each entry
#: belongs to.
QuantityFunction: TypeAlias = Callable[[Sequence[Array], Index], Mapping[str, Array]]


@attrs.frozen
class Quantity:
    """Named functions of a row's predictors."""

    names: Sequence[str]
    function: QuantityFunction
    #: Whether it depends on nothing else, so that rows with the same covariates share their result.
    shared: bool = True
    #: A cheaper function that is accurate enough for the ends of an interval.
    for_draws: QuantityFunction | None = None
    #: Whether it is drawn with any flat parameter held steady. The parameters themselves show all their uncertainty.
    steady: bool = True
    #: Whether it is of the responses' distribution, which may need known constants, and not of the parameters alone.
    of_responses: bool = True
    #: Those of the names that are the numerical errors of others, and so have no interval.
    errors: Sequence[str] = ()

    def at(self, rows: FittedRows, some: Index | slice = slice(None)) -> Mapping[str, Array]:
        """Its value at the estimate."""
        return self.function(
            [values[some] for values in (*rows.etas, *rows.known)], np.asarray(rows.columns.positions)[some]
        )


def tail_levels(interval: float) -> tuple[float, float]:
    """The two quantiles of a central interval."""
    if isinstance(interval, bool) or not isinstance(interval, float | np.floating) or not 0 < interval < 1:
        raise InputError(f"interval must be a level between 0 and 1, such as 0.95, not {interval!r}.")
    return (1 - interval) / 2, (1 + interval) / 2


def examples_of(rows: FittedRows, quantity: Quantity) -> tuple[Index, Index]:
    """One row for each set that shares its result, and which of those each row is like."""
    if not quantity.shared:
        return np.arange(len(rows)), np.arange(len(rows))
    return distinct_rows(
        [*[rows.columns[key] for key in rows.estimate.design.keys], *rows.known, *rows.void.values()], len(rows)
    )


def at_draws(
    rows: FittedRows, quantity: Quantity, examples: Index, draws: Array
) -> Iterator[tuple[slice, dict[str, Array]]]:
    """The quantity by row and draw, for a few of the `examples` at a time."""
    count, function = draws.shape[1], quantity.for_draws or quantity.function
    step = max(1, _VALUES_AT_ONCE // count)
    for outer in range(0, len(examples), 16 * step):
        some = rows.take(examples[outer : outer + 16 * step])
        etas, positions = some.predictors(draws), np.asarray(some.columns.positions)
        for inner in range(0, len(some), step):
            run = slice(inner, inner + step)
            known = [np.repeat(values[run], count) for values in some.known]
            values = function([*[eta[run].ravel() for eta in etas], *known], np.repeat(positions[run], count))
            yield (
                slice(outer + inner, outer + inner + step),
                {name: x.reshape(-1, count) for name, x in values.items()},
            )


def quantiles(values: Array, levels: tuple[float, float]) -> Array:
    """Quantiles along the last axis, over the draws that give valid parameters. Infinite values stay so."""
    ordered = np.sort(values, axis=-1)
    valid = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
    ranks = [np.floor(levels[0] * (valid - 1) + 0.5), np.ceil(levels[1] * (valid - 1) - 0.5)]
    return np.stack([np.take_along_axis(ordered, rank.astype(int), axis=-1)[..., 0] for rank in ranks])


def holding(estimate: Array, bounds: Array) -> Array:
    """Intervals widened to hold their estimates. Draws can all fall to one side of a value that is at its extreme."""
    return np.stack([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])


def row_values(
    rows: FittedRows, quantity: Quantity, draws: Array | None, levels: tuple[float, float]
) -> dict[str, Array]:
    """The quantity on each row, with `NAME_lower` and `NAME_upper` if there are draws."""
    examples, like = examples_of(rows, quantity)
    result = dict(quantity.at(rows, examples))
    if draws is not None:
        bounds = {name: np.empty((2, len(examples))) for name in quantity.names}
        for run, values in at_draws(rows, quantity, examples, draws):
            for name in quantity.names:
                bounds[name][:, run] = quantiles(values[name], levels)
        for name in quantity.names:
            result[f"{name}_lower"], result[f"{name}_upper"] = holding(result[name], bounds[name])
    return {name: values[like] for name, values in result.items()}


def group_sums(rows: FittedRows, quantity: Quantity, draws: Array | None, codes: Index) -> Array:
    """By group and name: the weight, then the weighted sum at the estimate and at every draw.

    A row does not count for a name that it lacks because an equation does not apply to it.
    """
    from scipy.sparse import csc_array

    examples, like = examples_of(rows, quantity)
    shares = csc_array((rows.weights, (codes, like)), shape=(codes.max() + 1, len(examples)))
    sums = np.zeros((shares.shape[0], len(quantity.names), 2 + (0 if draws is None else draws.shape[1])))
    values = quantity.at(rows, examples)
    void = np.any([np.zeros(len(rows), dtype=bool), *rows.void.values(), *map(np.isnan, rows.known)], axis=0)[examples]
    counted = np.column_stack([~(void & np.isnan(values[name])) for name in quantity.names])
    sums[:, :, 0] = shares @ counted
    sums[:, :, 1] = shares @ np.where(counted, np.column_stack([values[name] for name in quantity.names]), 0)
    for run, drawn in at_draws(rows, quantity, examples, draws) if draws is not None else ():
        for k, name in enumerate(quantity.names):
            sums[:, k, 2:] += shares[:, run] @ np.where(counted[run, k, None], drawn[name], 0)
    return sums


def _sums_by_group(rows: FittedRows, quantity: Quantity, draws: Array | None) -> Tally:
    groups = Factor.of(rows.columns.groups)
    present, codes = np.unique(groups.codes, return_inverse=True)
    return Tally({groups.levels[code]: own for code, own in zip(present, group_sums(rows, quantity, draws, codes))})


def summarised(means: Array, levels: tuple[float, float]) -> Array:
    """For each row of values at the estimate and then at any draws: the first, and then the ends of an interval."""
    if means.shape[1] == 1:
        return means
    return np.column_stack([means[:, 0], *holding(means[:, 0], quantiles(means[:, 1:], levels))])


def with_bounds(names: Sequence[str]) -> list[str]:
    """Each name, followed by those of the ends of its interval."""
    return [name + suffix for name in names for suffix in ("", "_lower", "_upper")]


def tabulate(
    estimate: Estimate,
    data: TableLike,
    quantity: Quantity,
    purpose: str,
    *,
    by: str | None,
    interval: float | None,
    rng: Seed,
) -> Any:
    """A quantity for each row of a table, or averaged within the groups of column `by`, draw by draw."""
    levels = (0.0, 1.0) if interval is None else tail_levels(interval)
    if not (by is None or isinstance(by, str)):
        raise InputError(f"by must be the name of one column, not {by!r:.60}.")
    table = FittedTable.of(estimate, data, purpose, known=quantity.of_responses, weighted=by is not None, by=by)
    draws = None if interval is None else estimate.raw_draws(DRAWS, generator(rng), quantity.steady)
    names = list(quantity.names) if draws is None else with_bounds(quantity.names)
    shown = [name for name in names if name in quantity.names or name.rpartition("_")[0] not in quantity.errors]
    if by is None:
        return table.by_row(functools.partial(row_values, quantity=quantity, draws=draws, levels=levels), shown)

    tally = table.total(functools.partial(_sums_by_group, quantity=quantity, draws=draws))
    index = table.group_labels(list(tally))
    with np.errstate(invalid="ignore"):
        rows = [summarised(tally[label][:, 1:] / tally[label][:, :1], levels) for label in Factor.of(index).levels]
    return pd.DataFrame(np.reshape(rows, (len(index), len(names))), index=index, columns=names)[shown]
