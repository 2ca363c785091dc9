"""Averages of a quantity within groups of rows, at the estimate and at every draw.

An average is nearly linear in the coefficients. Its linear part is found from every row, and only the remainder is
found draw by draw, on a sample of each group: the difference estimator of survey sampling. A small group is all taken.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._arguments import Seed, generator
from copulakit._types import Array, Index, Values
from copulakit.data.columns import Factor
from copulakit.data.partitions import Accumulator
from copulakit.design.parts import Bins
from copulakit.errors import InputError
from copulakit.inference.estimate import DRAWS, Draws, Estimate
from copulakit.io.containers import TableLike
from copulakit.io.tables import By
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.quantity import (
    EvaluationPoints,
    Quantity,
    at_draws,
    distinct_cases,
    row_values,
    summarised,
    tail_levels,
    with_bounds,
)

# The sample's size in all, and at least in each group. Its error is then below that of taking only `DRAWS` draws.
_SAMPLED, _SAMPLED_IN_EACH = 300, 12
#: Gives the versions of some rows whose values are added, each with its multiplier.
Versions: TypeAlias = Callable[[FittedRows], Iterable[tuple[FittedRows, Values]]]


def _as_they_are(rows: FittedRows) -> list[tuple[FittedRows, Values]]:
    return [(rows, 1.0)]


def read_by(by: Any) -> By:
    names = [by] if isinstance(by, str) else by
    if not (by is None or (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names))):
        raise InputError(f"by must be the name of a column, or a list of names, not {by!r:.60}.")
    return None if by is None else tuple(dict.fromkeys(names))


def _groups(rows: FittedRows) -> tuple[list[str], Index]:
    groups = Factor.of(rows.columns.groups)
    present, codes = np.unique(groups.codes, return_inverse=True)
    return [groups.levels[code] for code in present], codes


def by_group(values: Mapping[str, Any], rows: FittedRows) -> Array:
    labels, codes = _groups(rows)
    return np.array([values[label] for label in labels])[codes]


def counts(rows: FittedRows) -> Accumulator:
    labels, codes = _groups(rows)
    return Accumulator(zip(labels, np.bincount(codes)))


def group_means(
    table: FittedTable, quantity: Quantity, draws: Draws | None, versions: Versions = _as_they_are
) -> tuple[pd.Series, Array]:
    """The groups' labels, and by group and name the weighted mean at the estimate and then at each draw."""
    sizes = {} if draws is None else table.total(counts)
    shares = {label: max(_SAMPLED / len(sizes), _SAMPLED_IN_EACH) / rows for label, rows in sizes.items()}
    totals = table.total(functools.partial(_sums, quantity=quantity, draws=draws, shares=shares, versions=versions))
    groups = table.groups(list(totals))
    shape = (len(groups), len(quantity.names), 2, 2 + (0 if draws is None else DRAWS))
    whole, sampled = np.reshape([totals[label] for label in groups], shape).transpose(2, 0, 1, 3)
    with np.errstate(invalid="ignore"):
        means = whole[..., 1:] / whole[..., :1]
        means[..., 1:] += np.where(sampled[..., :1] > 0, sampled[..., 2:] / sampled[..., :1], 0)
    return groups, means


def _sums(
    rows: FittedRows, quantity: Quantity, draws: Draws | None, shares: Mapping[str, float], versions: Versions
) -> Accumulator:
    """By group and name, for all rows and then the sample: the weight, the sum at the estimate, and those at draws.

    A row does not count for a name that it lacks because an equation does not apply to it.
    """
    labels, codes = _groups(rows)
    groups, names = Bins(codes, len(labels)), quantity.names
    sums = np.zeros((len(labels), len(names), 2, 2 + (0 if draws is None else DRAWS)))
    for version, multiplier in versions(rows):
        examples, like = distinct_cases(version, quantity)
        points = quantity.points(version).take(examples)
        values = _stacked(quantity.function(points), quantity)
        nowhere = np.zeros(len(rows), dtype=bool)
        inapplicable = np.any([nowhere, *version.inapplicable.values(), *map(np.isnan, version.known)], axis=0)
        counted = ~(inapplicable[examples] & np.isnan(values))
        weights = rows.weights * counted[:, like]
        for k, row in enumerate(np.where(counted, values, 0)):
            sums[:, k, 0, 0] = groups.totals(weights[k])
            sums[:, k, 0, 1] += groups.totals(weights[k] * multiplier * row[like])
        if draws is not None:
            share = by_group(shares, rows)
            sampled = rows.uniforms(0, 1)[:, 0] < share
            sums[:, :, 1, 0] = np.transpose([groups.totals(row * sampled) for row in weights])
            expansion = _Expansion(version, quantity, (examples, like), groups, weights * multiplier)
            linear, remainder = expansion.changes(points, values, draws, share < 1, sampled)
            sums[:, :, 0, 2:] += linear
            sums[:, :, 1, 2:] += remainder
    sums[:, :, 0, 2:] += sums[:, :, 0, 1:2]
    return Accumulator(zip(labels, sums))


def _stacked(values: Mapping[str, Array], quantity: Quantity) -> Array:
    return np.array([values[name] for name in quantity.names])


def _weighted(weights: Any, values: Array) -> Array:
    """Their matrix product, in which a value that is not finite counts only where it has a weight."""
    from scipy.sparse import csc_array

    weights = csc_array(weights, copy=True)
    weights.eliminate_zeros()
    return weights @ values


@attrs.frozen(eq=False)
class _Expansion:
    """How the draws move the groups' sums over some rows."""

    rows: FittedRows
    quantity: Quantity
    examples: tuple[Index, Index]
    groups: Bins
    #: By name and row.
    weights: Array

    def changes(
        self, points: EvaluationPoints, values: Array, draws: Draws, large: Any, sampled: Any
    ) -> tuple[Array, Array]:
        """By group, name and draw: the linear part on rows of `large` groups, and the remainder on `sampled` ones."""
        from scipy.sparse import csc_array

        examples, like = self.examples
        linear, remainder = np.zeros((2, self.groups.count, len(values), DRAWS))
        gradients = self._gradients(points, draws) if large.any() else {}
        for (equation, k), secant in gradients.items():
            changes, weights = draws[equation], self.weights[k] * large * secant[like]
            for columns, gradient in self.rows.matrix.grouped_totals(equation, weights, self.groups):
                linear[:, k] += gradient.astype(changes.dtype) @ changes[columns]

        chosen, places = np.unique(like[sampled], return_inverse=True)
        cells, shape = (self.groups.index[sampled], places), (self.groups.count, len(chosen))
        every, expanded = ([csc_array((w[sampled], cells), shape) for w in self.weights * mask] for mask in (1, large))
        centres = np.where(np.isfinite(values), values, 0)[:, chosen]
        for batch, etas, drawn in at_draws(self.rows, self.quantity, examples[chosen], draws):
            for k, name in enumerate(self.quantity.names):
                remainder[:, k] += _weighted(every[k][:, batch], drawn[name] - centres[k, batch, None])
            for (equation, k), secant in gradients.items():
                shifts = np.nan_to_num(etas[equation] - points.etas[equation][chosen[batch], None])
                remainder[:, k] -= expanded[k][:, batch] @ (secant[chosen[batch], None] * shifts)
        return linear, remainder

    def _gradients(self, points: EvaluationPoints, equations: Iterable[int]) -> dict[tuple[int, int], Array]:
        """By equation and name: the secant over a standard error each way, which a step function has too."""
        gradients: dict[tuple[int, int], Array] = {}
        for equation in equations:
            eta, step = points.etas[equation], self.rows.standard_error(equation)[self.examples[0]]
            moved = [[*points.etas[:equation], eta + s * step, *points.etas[equation + 1 :]] for s in (1, -1)]
            above, below = (
                _stacked(self.quantity.approximately(attrs.evolve(points, etas=x)), self.quantity) for x in moved
            )
            secants = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
            gradients |= {(equation, k): secant for k, secant in enumerate(secants) if secant.any()}
        return gradients


def posterior_draws(estimate: Estimate, interval: float | None, rng: Seed, regularised: bool) -> tuple[Any, Any]:
    if interval is None:
        return None, (0.0, 1.0)
    return estimate.draws(generator(rng), regularised), tail_levels(interval)


def group_table(groups: pd.Series, values: Array, names: Sequence[str]) -> pd.DataFrame:
    """A row for each group, from its values by name: the estimate, and any bounds of an interval."""
    columns = with_bounds(names) if values.shape[-1] > 1 else names
    return pd.DataFrame(values.reshape(len(groups), len(columns)), index=groups.index, columns=columns)


def tabulate(
    estimate: Estimate, data: TableLike, quantity: Quantity, by: Any, interval: float | None, rng: Seed
) -> Any:
    """A quantity for each row of a table, or averaged within the groups of the columns `by`, draw by draw."""
    by = read_by(by)
    table = FittedTable.of(estimate, data, "this", known=quantity.of_responses, weighted=by is not None, by=by)
    draws, levels = posterior_draws(estimate, interval, rng, quantity.regularised)
    names = list(quantity.names) if draws is None else with_bounds(quantity.names)
    names = [name for name in names if name in quantity.names or name.rpartition("_")[0] not in quantity.errors]
    if by is None:
        return table.by_row(functools.partial(row_values, quantity=quantity, draws=draws, levels=levels), names)
    groups, means = group_means(table, quantity, draws)
    return group_table(groups, summarised(means, levels), quantity.names)[names]
