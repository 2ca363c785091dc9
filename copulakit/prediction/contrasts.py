"""Average marginal effects on any quantity: the contrast between two values of some columns, and the slope in one."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._arguments import Seed
from copulakit._types import Array, Values
from copulakit.data.columns import Column, is_missing
from copulakit.data.conversion import convert
from copulakit.data.partitions import Accumulator
from copulakit.errors import InputError, count, unknown
from copulakit.formula.syntax import Name, columns_in, source
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.prediction.averages import Versions, group_means, posterior_draws, read_by
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.functionals import Functional, Mean, Variance
from copulakit.prediction.parameters import parameters
from copulakit.prediction.quantity import Quantity, summarised
from copulakit.prediction.target import Target

# A central difference takes this share of a value, but of no less than the next share of its column's size.
_STEP, _LEAST = 1e-4, 1e-3
_MOMENTS: dict[str, Callable[[str, frozenset[int]], Functional]] = {"mean": Mean, "variance": Variance}


@attrs.frozen(eq=False)
class Effect:
    """A quantity whose change is averaged over the rows of a table, or within the groups of `by`."""

    estimate: Estimate
    data: TableLike
    quantity: Quantity
    #: The name of the result's index.
    title: str
    by: Any = attrs.field(kw_only=True)
    is_continuous: bool = attrs.field(default=True, kw_only=True)

    @staticmethod
    def of(estimate: Estimate, what: Any, data: TableLike, by: Any, given: Any, population: bool) -> "Effect":
        """`what` is "mean", "variance", levels of quantiles, an event, or the names of parameters."""
        names = [what] if isinstance(what, str) else what
        is_moment = isinstance(what, str) and what in _MOMENTS
        if isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names) and not is_moment:
            for name in set(names) - set(known := parameters(estimate.family).names):
                if name in _MOMENTS:
                    raise InputError(f"A list in of holds parameters, or levels of quantiles. Ask for {name!r} alone.")
                raise unknown("quantity", name, [*_MOMENTS, *known], "in of")
            if given is not None or population:
                raise InputError("given and population describe the responses, and do not apply to parameters.")
            quantity = attrs.evolve(parameters(estimate.family, names=names), regularised=False)
            return Effect(estimate, None if data is None else as_table(data), quantity, "parameter", by=by)
        target = Target.of(estimate, data, given, population)
        if isinstance(what, Mapping):
            return Effect.on(target, target.probability(what), "event", by)
        return Effect.on(target, target.each(_MOMENTS[what]) if is_moment else target.quantiles(what), "response", by)

    @staticmethod
    def on(target: Target, functionals: Sequence[Functional], title: str, by: Any) -> "Effect":
        quantity = attrs.evolve(target.quantity(functionals), names=[functional.name for functional in functionals])
        continuous = all(functional.is_continuous(target.estimate.family) for functional in functionals)
        return Effect(target.estimate, target.table, quantity, title, by=by, is_continuous=continuous)

    def _check_covariate(self, name: Any) -> None:
        if name not in (covariates := columns_in(*self.estimate.design.variables, *self.estimate.constants)):
            raise unknown("covariate", name, covariates)

    def _table(self, data: TableLike) -> FittedTable:
        by = read_by(self.by) or ()
        return FittedTable.of(self.estimate, data, "this", responses=data is None, known=True, weighted=True, by=by)

    def _averaged(self, table: FittedTable, versions: Versions, interval: float | None, rng: Seed) -> pd.DataFrame:
        draws, levels = posterior_draws(self.estimate, interval, rng, self.quantity.regularised)
        groups, means = group_means(table, self.quantity, draws, versions)
        if groups.empty:
            raise InputError("No row of the table is complete, so there is nothing to average.")
        index, columns = pd.Index(self.quantity.names, name=self.title), ["estimate", "lower", "upper"]
        tables = [pd.DataFrame(values, index, columns[: values.shape[1]]) for values in summarised(means, levels)]
        return pd.concat(tables, keys=groups.index, names=[*groups.index.names, self.title]) if self.by else tables[0]

    def contrast(self, changes: Any, interval: float | None, rng: Seed) -> pd.DataFrame:
        """The mean over the rows with the columns at their second values, less that at their first."""
        if not (isinstance(changes, Mapping) and changes):
            raise InputError("changes must map a column to its values before and after, as in {'treated': (0, 1)}.")
        read = {}
        for name, pair in changes.items():
            self._check_covariate(name)
            if not (isinstance(pair, tuple | list) and len(pair) == 2 and not any(map(np.ndim, pair))):
                raise InputError(f"changes[{name!r}] must be two values, before and after, not {pair!r:.60}.")
            read[name] = convert(pd.Series(list(pair)), self.estimate.schema.kinds[name], f"changes[{name!r}]")
            if is_missing(read[name]).any():
                raise InputError(f"changes[{name!r}] has a missing value.")
        data: Any = self.data
        if data is not None:
            data = data.assign(**{name: changes[name][0] for name in changes.keys() - set(read_by(self.by) or ())})
        return self._averaged(self._table(data), functools.partial(_before_and_after, read), interval, rng)

    def slope(self, column: str, interval: float | None, rng: Seed) -> pd.DataFrame:
        """The mean over the rows of the derivative in one column, through every term that holds it."""
        self._check_covariate(column)
        if self.estimate.is_label(column):
            raise InputError(f"{column!r} holds levels, and so has no slope. Use contrast() between two of them.")
        if not self.is_continuous:
            raise InputError("A quantile of a discrete response moves in steps, and so has no slope. Use contrast().")
        table = self._table(self.data)
        if (bounds := self.estimate.ranges.get(source(Name(column)))) is None:
            total = table.total(functools.partial(_size, column))
            bounds = 0.0, total.get("size", 0.0) / total.get("rows", 1)
        versions = functools.partial(_either_side, column, bounds[1] - bounds[0] or 1.0)
        return self._averaged(table, versions, interval, rng)


def _changed(rows: FittedRows, values: Mapping[str, Column]) -> FittedRows:
    changed, invalid = rows.changed({Name(name): column for name, column in values.items()})
    invalid.check()
    return changed


def _before_and_after(changes: Mapping[str, Column], rows: FittedRows) -> Iterator[tuple[FittedRows, Values]]:
    for side, sign in enumerate((-1.0, 1.0)):
        yield _changed(rows, {name: pair[np.full(len(rows), side)] for name, pair in changes.items()}), sign


def _size(column: str, rows: FittedRows) -> Accumulator:
    return Accumulator(size=np.nansum(np.abs(rows.source_columns[column])), rows=len(rows))


def _either_side(column: str, size: float, rows: FittedRows) -> list[tuple[FittedRows, Values]]:
    x: Array = rows.source_columns[column]
    step = _STEP * np.clip(np.abs(np.nan_to_num(x)), _LEAST * size, size)
    below, above, near_below, near_above = (_changed(rows, {column: x + k * step}) for k in (-1, 1, -0.1, 0.1))
    # Across a tenth of the step, a smooth predictor changes a tenth as much, and one that jumps just as much.
    far, near = np.abs(np.subtract(above.etas, below.etas)), np.abs(np.subtract(near_above.etas, near_below.etas))
    if (jumps := ((near > far / 2) & (far > 1e-9 * (1 + np.abs(rows.etas)))).any(axis=0)).any():
        raise InputError(
            f"A term jumps at the value of {column!r} on {count(int(jumps.sum()), 'row')}, such as {x[jumps][0]:g}, "
            "so there is no slope. Use contrast()."
        )
    return [(below, -0.5 / step), (above, 0.5 / step)]
