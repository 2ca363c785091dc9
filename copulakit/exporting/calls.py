"""What the functions of an exported module call. It is copied into that module, with all that it reaches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copulakit._types import Array
from copulakit.data.columns import ResponseColumn
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Interval
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.rows import log_likelihood
from copulakit.numerics.jets import Jet, log, log_expit
from copulakit.plugin.declarations import is_probability

#: A value, its gradient and its Hessian.
Results = tuple[Array, Array, Array]


def _flat(arguments: Sequence[Any]) -> tuple[list[Array], tuple[int, ...]]:
    arrays = np.broadcast_arrays(*[np.asarray(argument, dtype=float) for argument in arguments])
    return [array.ravel() for array in arrays], arrays[0].shape


def _results(jet: Jet, size: int, shape: tuple[int, ...]) -> Results:
    zero = np.zeros(int(np.prod(shape)))
    gradient = [jet.gradient.get(i, 0) + zero for i in range(size)]
    hessian = [jet.hessian.get((min(i, j), max(i, j)), 0) + zero for i in range(size) for j in range(size)]
    matrix = np.reshape(hessian, (size, size, *shape))
    return ((jet.value + zero).reshape(shape)[()], np.reshape(gradient, (size, *shape)), matrix)


def _logit(p: Jet) -> Jet:
    return log(p) - Jet(np.log1p(-p.value), {0: -1 / (1 - p.value)}, {(0, 0): -1 / (1 - p.value) ** 2}).through([p])


def margin_results(margin: CompiledMargin, tail: int, *arguments: Any) -> Results:
    """The log-density if `tail` is 0, the log of the cdf if 1, and the log of its complement if -1."""
    (y, *values), shape = _flat(arguments)
    size = len(margin.parameters)
    with np.errstate(all="ignore"):
        jets = [Jet.variable(value, k) for k, value in enumerate(values[:size])]
        jets = [_logit(x) if is_probability(linked.parameter) else x for x, linked in zip(jets, margin.parameters)]
        jets += [Jet(value) for value in values[size:]]
        if not tail:
            return _results(margin.logpdf(y, jets), size, shape)
        z = margin.logit_cdf(y, jets)
        return _results(log_expit(z if tail > 0 else -z), size, shape)


def copula_results(copula: CompiledCopula, integrated: str, *arguments: Any) -> Results:
    """The log of the density, integrated from zero in those of "u" and "v" that are named."""
    values, shape = _flat(arguments)
    with np.errstate(all="ignore"):
        u, v, *parameters = [Jet.variable(value, k) for k, value in enumerate(values)]
        first, second = (
            Interval.below(_logit(x)) if name in integrated else _logit(x) for name, x in [("u", u), ("v", v)]
        )
        return _results(copula.log_cell(first, second, parameters), len(values), shape)


def link_results(kernels: Kernels, *arguments: Any) -> Results:
    values, shape = _flat(arguments)
    with np.errstate(all="ignore"):
        return _results(Jet.of(kernels["inverse_derivatives"](*values)), 1, shape)


def model_results(family: JointFamily, eta: Any, responses: Sequence[Any], known: Sequence[Any]) -> Results:
    """Each row's log-likelihood, score and Hessian in the predictors, with the rows first."""
    eta, size = np.asarray(eta, dtype=float), len(family.parameters)
    if eta.ndim != 2 or eta.shape[1] != size:
        raise ValueError(f"eta must have a row for each observation and {size} columns, but its shape is {eta.shape}.")

    def column(values: Any) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), len(eta))

    bounds = [(column(y[0]), column(y[1])) if isinstance(y, tuple) else (column(y), None) for y in responses]
    observed = [ResponseColumn(lower, upper) for lower, upper in bounds]
    constants = list(map(column, known))
    with np.errstate(all="ignore"):
        distribution = family.at([*[Jet.variable(eta[:, k], k) for k in range(size)], *constants])
        value, gradient, hessian = _results(log_likelihood(distribution, observed), size, (len(eta),))
    return value, gradient.T, hessian.transpose(2, 0, 1)
