"""The average effect on each response's mean of changing some columns."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulakit._arguments import Seed, generator
from copulakit._types import Array
from copulakit.data.columns import Column, is_missing
from copulakit.data.containers import TableLike, as_table
from copulakit.data.conversion import convert
from copulakit.data.partitions import Tally
from copulakit.errors import InputError, unknown
from copulakit.formula.syntax import Name, columns_in
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.inference.posterior import DRAWS, Quantity, group_sums, summarised, tail_levels
from copulakit.inference.quantities import statistic


def _read_changes(estimate: Estimate, changes: Any) -> dict[str, Column]:
    """Each column's two values, as the model reads that column."""
    covariates = columns_in(*estimate.design.variables, *[x for own in estimate.responses for x in own.constants])
    if not (isinstance(changes, Mapping) and changes):
        raise InputError("changes must map a column to its values before and after, as in {'treated': (0, 1)}.")
    read = {}
    for name, pair in changes.items():
        if name not in covariates:
            raise unknown("covariate", name, covariates, "in changes")
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and not any(map(np.ndim, pair))):
            raise InputError(f"changes[{name!r}] must be two values, before and after, not {pair!r:.60}.")
        read[name] = convert(pd.Series(list(pair)), estimate.schema.kinds[name], f"changes[{name!r}]")
        if is_missing(read[name]).any():
            raise InputError(f"changes[{name!r}] has a missing value.")
    return read


def _sums(rows: FittedRows, changes: Mapping[str, Column], quantity: Quantity, draws: Array | None) -> Tally:
    tally, first = Tally(), np.zeros(len(rows), dtype=np.intp)
    for side in (0, 1):
        changed, faults = rows.changed({Name(name): pair[first + side] for name, pair in changes.items()})
        faults.check()
        tally[side] = group_sums(changed, quantity, draws, first)[0]
    return tally


def contrast(estimate: Estimate, changes: Any, data: TableLike, interval: float | None, rng: Seed) -> pd.DataFrame:
    """Each response's mean over the rows with the columns at their second values, less that at their first."""
    read, quantity = _read_changes(estimate, changes), statistic(estimate, "mean", [])
    levels = (0.0, 1.0) if interval is None else tail_levels(interval)
    draws = None if interval is None else estimate.raw_draws(DRAWS, generator(rng))
    if data is not None:
        data = as_table(data).assign(**{name: pair[0] for name, pair in changes.items()})
    table = FittedTable.of(estimate, data, "contrast", responses=data is None, known=True, weighted=True)
    tally = table.total(functools.partial(_sums, changes=read, quantity=quantity, draws=draws))
    if not tally:
        raise InputError("No row of the table is complete, so there is nothing to average.")
    with np.errstate(invalid="ignore"):
        before, after = (tally[side][:, 1:] / tally[side][:, :1] for side in (0, 1))
        figures = summarised(after - before, levels)
    index = pd.Index(quantity.names, name="response")
    return pd.DataFrame(figures, index=index, columns=["estimate", "lower", "upper"][: figures.shape[1]])
