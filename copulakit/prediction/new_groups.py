"""Random effects on rows whose group the model has not seen. They have their prior distribution there."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.bases.basis import Indicator, level_positions
from copulakit.data.columns import Factor
from copulakit.design.terms import Term
from copulakit.formula.syntax import columns_in, parse
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.linalg.factorisation import whitened
from copulakit.linalg.operations import Matrix
from copulakit.prediction.fitted_rows import FittedRows

#: A term that is drawn anew for every group: its equation, itself, and its coefficients' prior precision matrix.
GroupEffect: TypeAlias = tuple[int, Term, Matrix]


def group_effects(estimate: Estimate) -> Iterator[GroupEffect]:
    owners = [k for k, equation in enumerate(estimate.design.equations) for _ in equation.terms]
    for equation, term, rho in zip(owners, estimate.design.terms, estimate.term_rho):
        if term.is_group_effect:
            yield equation, term, term.prior.precision(rho)


def group_columns(estimate: Estimate) -> list[str]:
    return columns_in(*[parse(key) for _, term, _ in group_effects(estimate) for key in term.block.factors])


def read_rows(estimate: Estimate, data: TableLike, population: bool) -> Any:
    """A table, if one is given. For the whole population, it need not say which groups its rows are in."""
    table = None if data is None else as_table(data)
    if table is None or not population:
        return table
    others = [parse(key) for term in estimate.design.terms if not term.is_group_effect for key in term.block.inputs]
    return table.assign(**dict.fromkeys(set(group_columns(estimate)) - {*table.columns, *columns_in(*others)}, 0))


def _loadings(rows: FittedRows, term: Term, precision: Matrix, new: Index) -> Array:
    """By function and row: the multipliers of the independent standard normals that make up a new group's effect."""
    block, columns = term.block, rows.columns.take(new)
    first = {key: Factor(np.zeros(len(new), dtype=int), levels) for key, levels in block.factors.items()}
    columns = attrs.evolve(columns, named={**columns.named, **first})
    if isinstance(block.basis, Indicator):
        alone = attrs.evolve(block.basis, levels=tuple(levels[:1] for levels in block.basis.levels))
        return whitened(precision[0:1, 0:1], attrs.evolve(block, basis=alone).matrix(columns))
    return whitened(precision, term.constrain(block.matrix(columns)))


def _new_rows(rows: FittedRows, term: Term) -> Index:
    places = [level_positions(rows.columns, key, levels) for key, levels in term.block.factors.items()]
    return np.flatnonzero(np.min(places, axis=0) < 0)


def variances(rows: FittedRows, population: Sequence[GroupEffect]) -> dict[int, Array]:
    """The variance that new groups add to each row's predictors. In a `population`'s terms, every group is new."""
    found: dict[int, Array] = {}
    for equation, term, precision in population or group_effects(rows.estimate):
        if (new := np.arange(len(rows)) if population else _new_rows(rows, term)).size:
            loadings = _loadings(rows, term, precision, new)
            found.setdefault(equation, np.zeros(len(rows)))[new] += np.sum(loadings**2, axis=0)
    return found


def drawn_predictors(rows: FittedRows, seed: int) -> list[Array]:
    """The predictors, with a draw of each new group's effects that depends on its labels alone."""
    etas = [eta.copy() for eta in rows.etas]
    for number, (equation, term, precision) in enumerate(group_effects(rows.estimate)):
        if (new := _new_rows(rows, term)).size:
            loadings = _loadings(rows, term, precision, new)
            groups = Factor.crossed([rows.columns.factor(key)[new] for key in term.block.factors], len(new))
            present, codes = np.unique(groups.codes, return_inverse=True)
            streams = [np.random.default_rng([seed, number, zlib.crc32(groups.levels[k].encode())]) for k in present]
            normals = np.array([stream.standard_normal(len(loadings)) for stream in streams])
            etas[equation][new] += np.einsum("jr,rj->r", loadings, normals[codes])
    return etas
