"""Run a computation over the rows of any table, in batches of bounded size."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._progress import progress_bar
from copulakit._types import Array
from copulakit.data.frames import Factor, Faults, Frame, is_missing
from copulakit.data.partitions import LocalPartitions, Tally, lazy_table
from copulakit.data.tables import (
    Kind,
    TableLike,
    as_table,
    is_distributed,
    partition,
    read_frame,
    select_columns,
)
from copulakit.design.chunks import chunk_rows
from copulakit.design.inputs import WEIGHTS, Needs
from copulakit.design.matrices import ModelMatrix
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.observations import observed_in, support_faults, with_observations
from copulakit.likelihood.rows import Observed

#: Where a frame keeps the group of each row.
GROUP = "<group>"


@attrs.frozen(eq=False)
class Batch:
    """Some complete rows of a table, under a fitted model."""

    estimate: Estimate
    frame: Frame

    def __len__(self) -> int:
        return len(self.frame)

    @functools.cached_property
    def matrix(self) -> ModelMatrix:
        """The raw model matrix."""
        return ModelMatrix(self.estimate.design.layouts, self.frame)

    def predictors(self, raw: Array) -> list[Array]:
        """Each additive predictor, for raw coefficients along the first axis."""
        return [self.matrix.predictor(k, raw[run]) for k, run in enumerate(self.estimate.design.raw_runs)]

    @functools.cached_property
    def etas(self) -> list[Array]:
        """Each additive predictor at the estimate."""
        return self.predictors(self.estimate.raw)

    def standard_error(self, equation: int) -> Array:
        """The standard error of one additive predictor."""
        return np.sqrt(self.matrix.variance(equation, self.estimate.raw_covariances[equation]))

    @property
    def observed(self) -> list[Observed]:
        """The responses, if they were asked for."""
        return [observed_in(self.frame, owner) for owner in range(len(self.estimate.responses))]

    @property
    def weights(self) -> Array:
        """The prior weights of training rows, and otherwise ones."""
        return self.frame.columns.get(WEIGHTS, np.ones(len(self)))

    def take(self, rows: Any) -> "Batch":
        """The given rows."""
        return Batch(self.estimate, self.frame.take(rows))

    def uniforms(self, seed: int, per_row: int) -> Array:
        """Uniform numbers that depend on a row's position alone, however the table is split."""
        first, last = int(self.frame.positions[0]), int(self.frame.positions[-1])
        stream = np.random.Generator(np.random.PCG64(seed).advance(first * per_row))
        numbers = stream.random((last - first + 1, per_row))[np.asarray(self.frame.positions) - first]
        return np.maximum(numbers, 2.0**-54)


RowFunction: TypeAlias = Callable[[Batch], Mapping[str, Array]]


@attrs.frozen(eq=False)
class Reader:
    """Reads the rows of a table for one model."""

    estimate: Estimate
    needs: Needs
    #: On the training data, rows that the fit left out may hold anything, so they are skipped and not refused.
    lenient: bool
    group: str | None = None

    @property
    def kinds(self) -> dict[str, Kind]:
        """The kind of each column that is read."""
        known = self.estimate.schema.kinds
        return {name: known[name] for name in self.needs.columns}

    def batches(self, columns: Frame, faults: list[Faults]) -> Iterator[Batch]:
        """The usable rows. What is wrong with others is added to `faults`."""
        estimate = self.estimate
        for part in columns.split(chunk_rows(estimate.design.layouts)):
            values = self.needs.evaluate(part, estimate.schema.moments)
            if self.group is not None:
                groups = part[GROUP][np.asarray(values.positions) - part.positions[0]]
                values = attrs.evolve(values, columns={**values.columns, GROUP: groups})
                values = values.take(np.flatnonzero(~is_missing(groups)))
            values = with_observations(values, self.needs.responses)
            found = self.needs.faults(values) + estimate.design.unseen_levels(values)
            for owner, response in enumerate(self.needs.responses):
                found += support_faults(values, owner, response, estimate.joint.margins[owner])
            if found.found and self.lenient:
                values = values.take(np.flatnonzero(~values.positions.isin(found.positions)))
            elif found.found:
                faults.append(found)
            if len(values) and not faults:
                yield Batch(estimate, values)


@attrs.frozen(eq=False)
class Sheet:
    """A table, ready for computations under one model."""

    table: Any
    reader: Reader

    @staticmethod
    def of(
        estimate: Estimate,
        data: TableLike,
        purpose: str,
        *,
        responses: bool = False,
        weighted: bool = False,
        lenient: bool = False,
        group: str | None = None,
    ) -> "Sheet":
        """`data`, or the training table if that is None. Only the training table has weights."""
        training = estimate.rows(purpose) if data is None else None
        table = as_table(data) if training is None else training.table
        weights = training.weights if training and weighted else None
        needs = Needs(estimate.design.variables, estimate.responses if responses else (), weights)
        return Sheet(table, Reader(estimate.without_rows(), needs, lenient or data is None, group))

    def _columns(self) -> tuple[Any, dict[str, Kind]]:
        kinds, group = self.reader.kinds, self.reader.group
        table = select_columns(self.table, list(dict.fromkeys([*kinds, *([] if group is None else [group])])))
        if group is None:
            return table, kinds
        return table.assign(**{GROUP: table[group]}), kinds | {GROUP: "factor"}

    def by_row(self, function: RowFunction, names: Sequence[str]) -> Any:
        """A DataFrame with one row for each row of the table, missing where its input is. Lazy for Dask."""
        table, kinds = self._columns()
        if is_distributed(table):
            return lazy_table(table, names, _partition_rows, kinds, self.reader, function, names)
        parts = partition(table, kinds)
        assert isinstance(parts, LocalPartitions)
        values, faults, start = np.empty((len(names), len(table))), Faults(), 0
        with progress_bar(None, "Computing", "parts", len(parts)) as advance:
            for part, found in parts.results(_fill_rows, self.reader, function, names):
                values[:, start : start + part.shape[1]], faults = part, faults + found
                start += part.shape[1]
                advance(f"{start:,} rows")
        faults.check()
        return pd.DataFrame(values.T, index=table.index, columns=list(names), copy=False)

    def total(self, function: Callable[[Batch], Tally]) -> Tally:
        """The sum of `function` over all the batches."""
        tally = partition(*self._columns()).sum(_add_batches, self.reader, function)
        tally.pop("<faults>").check()
        return tally

    def group_labels(self, labels: Sequence[str]) -> pd.Index:
        """The groups in their own type and order, from their labels."""
        column = select_columns(self.table, [str(self.reader.group)]).iloc[:, 0].dropna().drop_duplicates()
        distinct = pd.Index(column.compute() if is_distributed(self.table) else column, name=self.reader.group)
        try:
            distinct = distinct.sort_values()
        except TypeError:
            distinct = distinct[np.argsort(distinct.astype(str))]
        own = Factor.of(distinct)
        return distinct[
            np.isin(np.array(own.levels, dtype=object)[own.codes], labels) & ~pd.Index(own.codes).duplicated()
        ]


def _fill_rows(columns: Frame, reader: Reader, function: RowFunction, names: Sequence[str]) -> tuple[Array, Faults]:
    values = np.full((len(names), len(columns)), np.nan)
    faults: list[Faults] = []
    for batch in reader.batches(columns, faults):
        rows, result = np.asarray(batch.frame.positions) - columns.positions[0], function(batch)
        for target, name in zip(values, names):
            target[rows] = result[name]
    return values, sum(faults, Faults())


def _add_batches(columns: Frame, reader: Reader, function: Callable[[Batch], Tally]) -> Tally:
    faults: list[Faults] = []
    tally = sum(map(function, reader.batches(columns, faults)), Tally())
    return tally + Tally({"<faults>": sum(faults, Faults())})


def _partition_rows(
    table: pd.DataFrame, start: int, kinds: Any, reader: Reader, function: RowFunction, names: Sequence[str]
) -> pd.DataFrame:
    values, faults = _fill_rows(read_frame(table, start, kinds), reader, function, names)
    faults.check()
    return pd.DataFrame(values.T, index=table.index, columns=list(names))
