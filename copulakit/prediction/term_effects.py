"""One term's contribution to its predictor, with standard errors."""

import functools
import itertools
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulakit._types import Array
from copulakit.bases.basis import Block, Indicator
from copulakit.data.columns import Columns, Factor, Kind
from copulakit.design.terms import Design, Equation, Term
from copulakit.formula.syntax import Name, label, parse
from copulakit.inference.coefficients import user_covariance
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.quantity import tail_levels

COLUMNS = ["effect", "std_error", "lower", "upper"]
_GRID_POINTS = {1: 200, 2: 50, 3: 15}


def single_term(estimate: Estimate, parameter: str, wanted: str, centred: bool = False) -> Estimate:
    """An estimate whose only predictor is one term. A `centred` linear term is zero at its variable's mean."""
    term, index = estimate.term(parameter, wanted)
    coefficients, covariance, basis = estimate.coefficients, estimate.covariance, term.block.basis
    if isinstance(basis, Indicator) and not term.smooth:
        coefficients, covariance = estimate.design.uncentred(coefficients), user_covariance(estimate)
        term = term if centred else attrs.evolve(term, block=Block(attrs.evolve(basis, centres=())))
    design = Design((Equation(parameter, (term,)),))
    beta, V = coefficients[index], covariance[index, index]
    return attrs.evolve(estimate, design=design, coefficients=beta, covariance=V, regularised_covariance=None)


def _effect(rows: FittedRows, levels: tuple[float, float]) -> dict[str, Array]:
    value, error = rows.etas[0], rows.standard_error(0)
    return dict(zip(COLUMNS, [value, error, *(value + ndtri(levels)[:, None] * error)]))


def effect(
    estimate: Estimate, parameter: str, wanted: str, data: TableLike, interval: float, centred: bool = False
) -> Any:
    """A term on the rows of `data`, or on a grid over its variables."""
    single, levels = single_term(estimate, parameter, wanted, centred), tail_levels(interval)
    if data is not None:
        return FittedTable.of(single, data, "effect").by_row(functools.partial(_effect, levels=levels), COLUMNS)

    term = single.design.terms[0]
    axes = grid_axes(estimate, term)
    cells = np.array(list(itertools.product(*[range(len(axis)) for axis in axes.values()])), dtype=np.intp)
    columns: dict[str, Any] = {
        key: Factor(cells[:, k], axis) if isinstance(axis, tuple) else axis[cells[:, k]]
        for k, (key, axis) in enumerate(axes.items())
    }
    shown = {label(parse(key)): readable(estimate, key, column) for key, column in columns.items()}
    if (by := term.block.by) is not None and by not in columns:
        level = Factor(np.full(len(cells), term.block.by_position), term.block.by_levels)
        columns[by] = level if term.block.by_levels else np.ones(len(cells))
    rows = pd.RangeIndex(len(cells))
    parts = [_effect(FittedRows(single, part), levels) for part in Columns(columns, rows, rows).split(4096)]
    values = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in COLUMNS})
    return pd.concat([pd.DataFrame(shown, index=rows), values], axis=1)


def grid_axes(estimate: Estimate, term: Term) -> dict[str, Any]:
    """For each variable of a term apart from `by`: its levels as a tuple, or even steps over its range."""
    basis, levels = term.block.basis, term.block.factors
    points = _GRID_POINTS.get(len(set(basis.inputs) - levels.keys()), 4)
    return {key: levels[key] if key in levels else np.linspace(*estimate.ranges[key], points) for key in basis.inputs}


def readable(estimate: Estimate, key: str, column: Any) -> Any:
    if isinstance(column, Factor):
        return np.array(column.levels, dtype=object)[column.codes]
    node = parse(key)
    if not (isinstance(node, Name) and (kind := estimate.schema.kinds[node.name]).is_date):
        return column
    # Whole seconds, by UTC's clock: a local one is ambiguous on the night that it goes back.
    stamps = Kind("date").dates(column).round("s").as_unit("s")
    return stamps.tz_localize("UTC").tz_convert(kind.zone) if kind.zone else stamps
