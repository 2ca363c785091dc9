"""Starting values that the user gives."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit._arguments import numbers
from copulakit._types import Array
from copulakit.data.partitions import Accumulator
from copulakit.design.terms import Design, Equation
from copulakit.design.variables import Schema
from copulakit.errors import InputError, unknown
from copulakit.estimation.fitter import Fitter
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.search import Solution
from copulakit.estimation.solve import StartingValues, solve
from copulakit.formula.syntax import columns_in, parse
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import regularised_inverse
from copulakit.linalg.operations import zeros
from copulakit.prediction.fitted_rows import FittedRows, FittedTable

# The weight of the penalties, beside X'X, when an earlier predictor is regressed on the new terms.
_TIE_BREAK = 1e-8


def solve_from(start: Any, likelihood: Likelihood, fitter: Fitter) -> Solution:
    """Search from an earlier fit, from coefficients, or from constant parameters. The rest start as usual."""
    if isinstance(earlier := getattr(start, "_estimate", None), Estimate):
        # Other families or other rows can make an earlier fit impossible, and then it is no help.
        return solve(likelihood, _from_fit(earlier, likelihood, fitter), fitter.settings) or fitter.fit(likelihood)
    constants = isinstance(start, Mapping) and all(isinstance(key, str) for key in start)
    values = (_from_constants if constants else _from_coefficients)(start, likelihood, fitter)
    if (solution := solve(likelihood, values, fitter.settings)) is None:
        raise InputError("The likelihood is not finite at start=. Give other values, or none.")
    return solution


def _completed(known: Mapping[int, Array], likelihood: Likelihood, fitter: Fitter) -> StartingValues:
    count = len(likelihood.equations)
    blank = StartingValues.constant(likelihood, range(count), np.zeros(count))
    values = fitter.starting_values(likelihood) if len(known) < count else blank
    for k, coefficients in known.items():
        values.coefficients[k], values.rho[k] = coefficients, blank.rho[k]
    return values


def _from_coefficients(start: Any, likelihood: Likelihood, fitter: Fitter) -> StartingValues:
    design, names = likelihood.design, likelihood.family.names
    index = [(name, label) for name, eq in zip(names, design.equations) for term in eq.terms for label in term.names]
    if isinstance(start, Mapping) or (isinstance(start, pd.Series) and start.index.nlevels == 2):
        given = dict(start.items())
        for key in given.keys() - set(index):
            raise unknown("coefficient", key, index, "in start")
    elif isinstance(start, pd.Series) and not pd.api.types.is_integer_dtype(start.index):
        raise InputError("A Series in start must be indexed by (parameter, term), as a fit's params is.")
    else:
        values = numbers("start", start)
        if values.shape != (design.size,):
            raise InputError(f"start has {values.size:,} values, and the model has {design.size:,} coefficients.")
        given = dict(zip(index, values))
    coefficients = design.centred(numbers("start", [given.get(key, 0.0) for key in index]))
    if not np.isfinite(coefficients).all():
        raise InputError("start must hold finite numbers.")
    covered = {name for name, _ in given}
    known = {k: coefficients[part] for k, part in enumerate(design.slices) if names[k] in covered}
    return _completed(known, likelihood, fitter)


def _from_fit(earlier: Estimate, likelihood: Likelihood, fitter: Fitter) -> StartingValues:
    """The fitted predictors and smoothing parameters of those parameters that mean the same in both models."""
    meanings = {(p.name, p.family.name, p.linked.link.name) for p in earlier.family.parameters}
    shared = [
        k for k, p in enumerate(likelihood.family.parameters) if (p.name, p.family.name, p.linked.link.name) in meanings
    ]
    names, design = likelihood.family.names, likelihood.design
    known_rho = dict(zip(_smoothing_keys(earlier.design.equations), earlier.rho))
    keys = {k: _smoothing_keys([design.equations[k]]) for k in shared}
    rho = {k: np.array([known_rho.get((names[k], *key[1:]), np.nan) for key in keys[k]]) for k in shared}
    products, known = _cross_products(earlier, likelihood, shared), {}
    for k in [k for k in shared if ("gram", k) in products and design.equations[k].size]:
        single = design.subset([k])
        gram, prior = single.constrain_hessian(products["gram", k]), JointPrior.of(single)
        scale = gram.diagonal() + _TIE_BREAK * gram.diagonal().mean()
        # Of the coefficients that give the same predictor, the earlier fit's are those of least penalty.
        penalty = prior.precision(np.where(np.isnan(rho[k]), prior.initial(scale), rho[k]))
        ratios = penalty.diagonal() / scale
        weight = _TIE_BREAK / max(np.median(ratios[ratios > 0]), _TIE_BREAK) if ratios.any() else 0.0
        known[k] = regularised_inverse(gram, penalty * weight, scale) @ single.constrain(products["sums", k])
    values = _completed(known, likelihood, fitter)
    for k in known:
        values.rho[k] = rho[k]
    return values


def _cross_products(earlier: Estimate, likelihood: Likelihood, shared: Sequence[int]) -> Accumulator:
    """On the training rows, for each shared equation: X'X, and X' times the earlier predictor less the offset."""
    frame, table = likelihood.training.frame, likelihood.training.frame.table
    kinds = dict(earlier.schema.kinds) | dict(frame.schema.kinds)
    usable = {name for name, kind in earlier.schema.kinds.items() if kinds[name] == kind and name in table.columns}
    lost = []
    for equation in earlier.design.equations:
        inputs = [*[term.block.inputs for term in equation.terms], *zip(equation.offsets)]
        columns = [set(columns_in(*map(parse, keys))) for keys in inputs]
        lost += [(equation.name, label) for label, needed in zip(equation.labels, columns) if not usable >= needed]
    old = earlier.excluding(lost)
    # One model with the equations of both reads the table once for them all.
    design = Design(old.design.equations + likelihood.design.equations)
    beta = np.concatenate([old.coefficients, np.zeros(likelihood.design.size)])
    schema = Schema(kinds, dict(old.schema.moments) | dict(frame.schema.moments))
    both = attrs.evolve(old, design=design, coefficients=beta, schema=schema)
    pairs = {k: (old.parameter_position(likelihood.family.names[k]), len(old.design.equations) + k) for k in shared}
    return FittedTable.of(both, table, "start", lenient=True).total(functools.partial(_products, pairs=pairs))


def _products(rows: FittedRows, pairs: Mapping[int, tuple[int, int]]) -> Accumulator:
    totals = Accumulator()
    for k, (old, new) in pairs.items():
        size = rows.estimate.design.layouts[new].size
        totals["gram", k], totals["sums", k] = zeros(rows.estimate.design.layouts[new].grouping), np.zeros(size)
        rows.matrix.add_products(totals["gram", k], (new, 0), (new, 0), 1.0)
        rows.matrix.add_totals(totals["sums", k], new, rows.etas[old] - rows.etas[new])
    return totals


def _from_constants(start: Mapping[str, Any], likelihood: Likelihood, fitter: Fitter) -> StartingValues:
    names, etas = likelihood.family.names, {}
    for name, value in start.items():
        if name not in names:
            raise unknown("parameter", name, names, "in start")
        linked = likelihood.family.parameters[names.index(name)].linked
        eta = linked.predictor(numbers(f"start[{name!r}]", value))
        if eta.ndim or not np.isfinite(eta):
            raise InputError(f"start[{name!r}] must be one number inside {linked.parameter.interval}, not {value!r}.")
        etas[names.index(name)] = float(eta)
    constants = StartingValues.constant(likelihood, list(etas), np.array(list(etas.values())))
    return _completed(dict(zip(etas, constants.coefficients)), likelihood, fitter)


def _smoothing_keys(equations: Sequence[Equation]) -> list[tuple[str, str, int]]:
    return [(eq.name, t.label, j) for eq in equations for t in eq.terms for j in range(t.prior.n_parameters)]
