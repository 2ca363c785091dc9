"""Starting values that the user gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulakit._arguments import numbers
from copulakit.design.terms import Equation
from copulakit.errors import InputError, unknown
from copulakit.estimation.stages import Fitter, Guess, constant_guess
from copulakit.inference.estimate import Estimate
from copulakit.inference.significance import coefficient_index
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.sums import Likelihood


def read_start(start: Any, likelihood: Likelihood, fitter: Fitter) -> Guess:
    """A guess from an earlier fit, from coefficients, or from constant parameters. The rest start as usual."""
    design, names = likelihood.design, likelihood.family.names
    if isinstance(start, Mapping) and all(isinstance(key, str) for key in start):
        return _from_constants(start, likelihood, fitter)
    index = [(name, label) for name, eq in zip(names, design.equations) for term in eq.terms for label in term.names]
    earlier: Estimate | None = getattr(start, "_estimate", None)
    if earlier is not None:
        given, known_rho = _from_fit(earlier, likelihood, index)
    elif isinstance(start, Mapping) or (isinstance(start, pd.Series) and start.index.nlevels == 2):
        given, known_rho = dict(start.items()), {}
        for key in given.keys() - set(index):
            raise unknown("coefficient", key, index, "in start")
    else:
        if isinstance(start, pd.Series) and not pd.api.types.is_integer_dtype(start.index):
            raise InputError("A Series in start must be indexed by (parameter, term), as a fit's params is.")
        values = numbers("start", start)
        if values.shape != (design.size,):
            raise InputError(f"start has {values.size:,} values, and the model has {design.size:,} coefficients.")
        given, known_rho = dict(zip(index, values)), {}

    coefficients = design.centred(numbers("start", [given.get(key, 0.0) for key in index]))
    if not np.isfinite(coefficients).all():
        raise InputError("start must hold finite numbers.")
    covered = {name for name, _ in given}
    usual = (
        fitter.guess(likelihood)
        if covered != set(names)
        else constant_guess(likelihood, range(len(names)), np.zeros(len(names)))
    )
    for k, (name, equation, run) in enumerate(zip(names, design.equations, design.runs)):
        if name in covered:
            usual.coefficients[k] = coefficients[run]
            usual.rho[k] = np.array([known_rho.get((name, *key[1:]), np.nan) for key in _smoothing_keys([equation])])
    return usual


def _from_fit(
    earlier: Estimate, likelihood: Likelihood, index: list[tuple[str, str]]
) -> tuple[dict[Any, float], dict[Any, float]]:
    """The coefficients and smoothing parameters of those parameters that mean the same in both models."""

    def meanings(family: JointFamily) -> set[tuple[str, str, str]]:
        return {(p.name, p.family.name, p.linked.link.name) for p in family.parameters}

    shared = {name for name, _, _ in meanings(earlier.family) & meanings(likelihood.family)}
    values = zip(coefficient_index(earlier), earlier.design.uncentred(earlier.coefficients))
    wanted = set(index)
    free = _smoothing_keys(earlier.design.equations)
    return {key: value for key, value in values if key[0] in shared and key in wanted}, dict(zip(free, earlier.rho))


def _from_constants(start: Mapping[str, Any], likelihood: Likelihood, fitter: Fitter) -> Guess:
    names, etas = likelihood.family.names, {}
    for name, value in start.items():
        if name not in names:
            raise unknown("parameter", name, names, "in start")
        linked = likelihood.family.parameters[names.index(name)].linked
        eta = linked.predictor(numbers(f"start[{name!r}]", value))
        if eta.ndim or not np.isfinite(eta):
            raise InputError(f"start[{name!r}] must be one number inside {linked.parameter.interval}, not {value!r}.")
        etas[names.index(name)] = float(eta)
    constants = constant_guess(likelihood, list(etas), np.array(list(etas.values())))
    guess = (
        fitter.guess(likelihood)
        if len(etas) < len(names)
        else constant_guess(likelihood, range(len(names)), np.zeros(len(names)))
    )
    for k, coefficients in zip(etas, constants.coefficients):
        guess.coefficients[k] = coefficients
    return guess


def _smoothing_keys(equations: Sequence[Equation]) -> list[tuple[str, str, int]]:
    return [(eq.name, t.label, j) for eq in equations for t in eq.terms for j, sp in enumerate(t.fixed) if sp is None]
