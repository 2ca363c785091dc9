"""Run a computation over the rows of any table under a fitted model, a bounded number of rows at a time."""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._progress import progress_bar
from copulakit._types import Array, Mask
from copulakit.data.columns import Column, Columns, Factor, InvalidRows, Kind, is_missing
from copulakit.data.partitions import Accumulator, LocalPartitions, lazy_table
from copulakit.data.threads import blas_for
from copulakit.design.chunks import chunk_rows
from copulakit.design.matrices import ModelMatrix
from copulakit.design.variables import Sampling, Variables
from copulakit.formula.syntax import Name, Node, source
from copulakit.inference.estimate import DRAWS, Draws, Estimate
from copulakit.io.containers import TableLike, as_table, is_distributed
from copulakit.io.tables import By, partition, read_columns, select_columns
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import invalid_constants, outside_support


@attrs.frozen(eq=False)
class FittedRows:
    """Some complete rows of a table, under a fitted model."""

    estimate: Estimate
    columns: Columns
    #: The table's columns, on these rows and perhaps on more.
    table: Columns | None = None

    def __len__(self) -> int:
        return len(self.columns)

    @functools.cached_property
    def matrix(self) -> ModelMatrix:
        return ModelMatrix(self.estimate.design.layouts, self.columns)

    def predictors(self, draws: Draws) -> list[Array]:
        """Each additive predictor by row and draw."""
        etas = [np.broadcast_to(eta[:, None], (len(self), DRAWS)) for eta in self.etas]
        return [eta + self.matrix.times(k, draws[k]) if k in draws else eta for k, eta in enumerate(etas)]

    @functools.cached_property
    def inapplicable(self) -> dict[int, Mask]:
        """For each equation with a scope: the rows that are known to be outside it, or that lack what it needs."""
        design, scopes = self.estimate.design, self.estimate.scopes
        scoped = [(k, scope) for k, scope in enumerate(scopes) if scope]
        return {k: design.subset([k]).undefined(self.columns) | ~self.columns.observes(scope) for k, scope in scoped}

    @functools.cached_property
    def source_columns(self) -> Columns:
        assert self.table is not None
        return self.table.take(self.table.positions.get_indexer(self.columns.positions))

    def changed(self, values: Mapping[Node, Column]) -> tuple["FittedRows", InvalidRows]:
        """The same rows without their responses, and with other values for some columns or expressions."""
        table = self.source_columns
        names = {node: node if isinstance(node, Name) else Name(f"<{source(node)}>") for node in values}
        variables, moments = covariates_of(self.estimate, known=bool(self.known)), self.estimate.schema.moments
        replaced = {names[node].name: column for node, column in values.items()}
        table = attrs.evolve(table, named={**table.named, **replaced})
        columns = attrs.evolve(variables.evaluate(table, moments, names), weights=self.columns.weights)
        unknown = unknown_levels(self.estimate, columns)
        return FittedRows(self.estimate, columns), variables.invalid_rows(columns) + unknown

    @functools.cached_property
    def etas(self) -> list[Array]:
        beta = self.estimate.basis_beta
        etas = [self.matrix.predictor(k, beta[index]) for k, index in enumerate(self.estimate.design.basis_slices)]
        return [
            np.where(self.inapplicable[k], np.nan, eta) if k in self.inapplicable else eta for k, eta in enumerate(etas)
        ]

    @functools.cached_property
    def known(self) -> list[Array]:
        pairs = list(zip(self.estimate.responses, self.estimate.family.margins))
        if not all(source(node) in self.columns.named for response, _ in pairs for node in response.constants):
            return []
        return [response.known_values(self.columns)[c.name] for response, margin in pairs for c in margin.known]

    def standard_error(self, equation: int) -> Array:
        return np.sqrt(self.matrix.covariance(equation, equation, self.estimate.basis_covariances[equation]))

    @functools.cached_property
    def distribution(self) -> JointDistribution:
        return self.estimate.family.at([*self.etas, *self.known])

    @property
    def weights(self) -> Array:
        return np.ones(len(self)) if self.columns.weights is None else self.columns.weights

    def take(self, rows: Any) -> "FittedRows":
        return FittedRows(self.estimate, self.columns.take(rows), self.table)

    def uniforms(self, seed: int, per_row: int) -> Array:
        """Uniform numbers that depend on a row's position alone, however the table is split."""
        first, last = int(self.columns.positions[0]), int(self.columns.positions[-1])
        stream = np.random.Generator(np.random.PCG64(seed).advance(first * per_row))
        numbers = stream.random((last - first + 1, per_row))[np.asarray(self.columns.positions) - first]
        return np.maximum(numbers, 2.0**-54)


def covariates_of(
    estimate: Estimate, known: bool, responses: bool = False, sampling: Sampling | None = None
) -> Variables:
    """What a model reads from a table: its covariates, and perhaps its `known` constants and its `responses`."""
    design = estimate.design
    uses = [(node, scope) for k, scope in enumerate(estimate.scopes) for node in design.subset([k]).variables]
    for position, response in enumerate(estimate.responses) if known else ():
        uses += [(node, frozenset([position] if response.optional else [])) for node in response.constants]
    return Variables.of(uses, estimate.responses if responses else (), sampling or Sampling())


def unknown_levels(estimate: Estimate, values: Columns) -> InvalidRows:
    invalid = InvalidRows()
    for scope in dict.fromkeys(estimate.scopes):
        if not scope or values.observed:
            design = estimate.design.subset([k for k, each in enumerate(estimate.scopes) if each == scope])
            invalid += design.unknown_levels(values.within(scope))
    return invalid


RowFunction: TypeAlias = Callable[[FittedRows], Mapping[str, Array]]


@attrs.frozen(eq=False)
class _Reader:
    """The part of a `FittedTable` that is sent to workers."""

    estimate: Estimate
    variables: Variables
    #: On the training data, rows that the fit left out may hold anything, so they are skipped and not refused.
    lenient: bool
    by: By
    #: Whether known constants are read without their responses.
    with_known: bool

    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: self.estimate.schema.kinds[name] for name in self.variables.columns}

    def usable(self, columns: Columns, invalid: list[InvalidRows]) -> Iterator[FittedRows]:
        """The usable rows. What is wrong with others is added to `invalid`."""
        estimate = self.estimate
        for part in columns.split(chunk_rows(estimate.design.layouts)):
            part = part if part.groups is None else part.take(np.flatnonzero(~is_missing(part.groups)))
            values, misdescribed = self.variables.observe(self.variables.evaluate(part, estimate.schema.moments))
            found = self.variables.invalid_rows(values) + unknown_levels(estimate, values) + misdescribed
            for position, response in enumerate(self.variables.responses):
                found += outside_support(values, position, response, estimate.family.margins[position])
            for response, margin in zip(estimate.responses, estimate.family.margins) if self.with_known else ():
                found += invalid_constants(values, response, margin)
            if found.found and self.lenient:
                values = values.take(np.flatnonzero(~values.positions.isin(found.positions)))
            elif found.found:
                invalid.append(found)
            if len(values) and not invalid:
                yield FittedRows(estimate, values, part)

    def fill(self, columns: Columns, function: RowFunction, names: Sequence[str]) -> tuple[Array, InvalidRows]:
        """The named results for each row, which are NaN where it is not usable."""
        values = np.full((len(names), len(columns)), np.nan)
        invalid: list[InvalidRows] = []
        for rows in self.usable(columns, invalid):
            places, result = np.asarray(rows.columns.positions) - columns.positions[0], function(rows)
            for target, name in zip(values, names):
                target[places] = result[name]
        return values, sum(invalid, InvalidRows())

    def fill_partition(
        self, table: pd.DataFrame, start: int, function: RowFunction, names: Sequence[str]
    ) -> pd.DataFrame:
        values, invalid = self.fill(read_columns(table, start, self.kinds), function, names)
        invalid.check()
        return pd.DataFrame(values.T, index=table.index, columns=list(names))

    def add(self, columns: Columns, function: Callable[[FittedRows], Accumulator]) -> Accumulator:
        """The sum of `function` over the usable rows, and under the key `InvalidRows` what is wrong with others."""
        invalid: list[InvalidRows] = []
        totals = sum(map(function, self.usable(columns, invalid)), Accumulator())
        return totals + Accumulator({InvalidRows: sum(invalid, InvalidRows())})


@attrs.frozen(eq=False)
class FittedTable:
    """A whole table under a fitted model, which hands its `FittedRows` to a function."""

    table: Any
    reader: _Reader

    @staticmethod
    def of(
        estimate: Estimate,
        data: TableLike,
        purpose: str,
        *,
        responses: bool = False,
        known: bool = False,
        weighted: bool = False,
        lenient: bool = False,
        by: By = None,
    ) -> "FittedTable":
        """`data`, or the training table if that is None. Only the training table has weights."""
        training = estimate.require_training(purpose) if data is None else None
        table = as_table(data) if training is None else training.table
        sampling = training.sampling if training and weighted else Sampling()
        variables = covariates_of(estimate, known, responses, sampling)
        without_rows = attrs.evolve(estimate, training=None)
        return FittedTable(table, _Reader(without_rows, variables, lenient or data is None, by, with_known=known))

    def by_row(self, function: RowFunction, names: Sequence[str]) -> Any:
        """A DataFrame with one row for each row of the table, missing where its input is. Lazy for Dask."""
        table = select_columns(self.table, list(self.reader.kinds))
        if is_distributed(table):
            return lazy_table(table, names, self.reader.fill_partition, function, names)
        parts = partition(table, self.reader.kinds)
        assert isinstance(parts, LocalPartitions)
        values, invalid, start = np.empty((len(names), len(table))), InvalidRows(), 0
        bar = progress_bar(None, "Computing", "parts", len(parts))
        with blas_for(self.reader.estimate.design.size), bar as advance:
            for part, found in parts.results(self.reader.fill, function, names):
                values[:, start : start + part.shape[1]], invalid = part, invalid + found
                start += part.shape[1]
                advance(f"{start:,} rows")
        invalid.check()
        return pd.DataFrame(values.T, index=table.index, columns=list(names), copy=False)

    def total(self, function: Callable[[FittedRows], Accumulator]) -> Accumulator:
        with blas_for(self.reader.estimate.design.size):
            totals = partition(self.table, self.reader.kinds, by=self.reader.by).sum(self.reader.add, function)
        totals.pop(InvalidRows).check()
        return totals

    def groups(self, labels: Collection[str]) -> pd.Series:
        """The labels of some groups, in order, on an index of their columns' values."""
        if not self.reader.by:
            return pd.Series(list(labels), index=["all"] * len(labels))
        distinct = select_columns(self.table, self.reader.by).dropna().drop_duplicates()
        distinct = distinct.compute() if is_distributed(self.table) else distinct
        try:
            distinct = distinct.sort_values(list(self.reader.by))
        except TypeError:
            distinct = distinct.sort_values(list(self.reader.by), key=lambda column: column.astype(str))
        crossed = Factor.crossed([Factor.of(column) for _, column in distinct.items()], len(distinct))
        index = pd.MultiIndex.from_frame(distinct) if distinct.shape[1] > 1 else pd.Index(distinct.iloc[:, 0])
        found = pd.Series(np.array(crossed.levels, dtype=object)[crossed.codes], index=index)
        return found[found.isin(labels) & ~found.duplicated()]
