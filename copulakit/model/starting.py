"""Starting values that the user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulakit.errors import InputError, unknown
from copulakit.estimation.stages import Fitter, Guess, Task
from copulakit.families.distributions import numbers
from copulakit.inference.estimate import Estimate
from copulakit.inference.significance import coefficient_index


def read_start(start: Any, task: Task, fitter: Fitter) -> Guess:
    """A guess from an earlier fit, from coefficients, or from constant parameters. The rest start as usual."""
    design, names = task.design, task.joint.names
    if isinstance(start, Mapping) and all(isinstance(key, str) for key in start):
        return _from_constants(start, task, fitter)
    index = [(name, label) for name, eq in zip(names, design.equations) for term in eq.terms for label in term.names]
    earlier: Estimate | None = getattr(start, "_estimate", None)
    if earlier is not None:
        given, known_rho = _from_fit(earlier, task, index)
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
    usual = fitter.guess(task) if covered != set(names) else task.constant(range(len(names)), np.zeros(len(names)))
    for k, (name, equation, run) in enumerate(zip(names, design.equations, design.runs)):
        if name in covered:
            usual.coefficients[k] = coefficients[run]
            free = [(name, term.label, j) for term in equation.terms for j, sp in enumerate(term.fixed) if sp is None]
            usual.rho[k] = np.array([known_rho.get(key, np.nan) for key in free])
    return usual


def _from_fit(earlier: Estimate, task: Task, index: list[tuple[str, str]]) -> tuple[dict[Any, float], dict[Any, float]]:
    """The coefficients and smoothing parameters of those parameters that mean the same in both models."""

    def meanings(joint: Any) -> set[tuple[str, str, str]]:
        families = [joint.copula if slot.owner is None else joint.margins[slot.owner] for slot in joint.slots]
        return {(slot.name, family.name, slot.linked.link.name) for slot, family in zip(joint.slots, families)}

    shared = {name for name, _, _ in meanings(earlier.joint) & meanings(task.joint)}
    values = zip(coefficient_index(earlier), earlier.design.uncentred(earlier.coefficients))
    wanted = set(index)
    free = [
        (eq.name, term.label, j)
        for eq, term, _ in earlier.design.placed()
        for j, sp in enumerate(term.fixed)
        if sp is None
    ]
    return {key: value for key, value in values if key[0] in shared and key in wanted}, dict(zip(free, earlier.rho))


def _from_constants(start: Mapping[str, Any], task: Task, fitter: Fitter) -> Guess:
    names, etas = task.joint.names, {}
    for name, value in start.items():
        if name not in names:
            raise unknown("parameter", name, names, "in start")
        linked = task.joint.slots[names.index(name)].linked
        eta = linked.predictor(numbers(f"start[{name!r}]", value))
        if eta.ndim or not np.isfinite(eta):
            raise InputError(f"start[{name!r}] must be one number inside {linked.parameter.interval}, not {value!r}.")
        etas[names.index(name)] = float(eta)
    constants = task.constant(list(etas), np.array(list(etas.values())))
    guess = fitter.guess(task) if len(etas) < len(names) else task.constant(range(len(names)), np.zeros(len(names)))
    for k, coefficients in zip(etas, constants.coefficients):
        guess.coefficients[k] = coefficients
    return guess
