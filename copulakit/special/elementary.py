"""Compositions of exp and log that keep their precision where the plain formula loses it, and Horner's rule."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from copulakit._types import Array, Values


def softplus(x: Values) -> Values:
    """log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_softplus(x: Values) -> Values:
    """log(log(1 + exp(x))), which is x to working precision below -40."""
    return np.log(softplus(np.maximum(x, -40))) + np.minimum(x + 40, 0)


def log1mexp(x: Values) -> Values:
    """log(1 - exp(x)) for x <= 0 (Mächler 2012)."""
    x = np.asarray(x, dtype=float)
    result = np.asarray(np.log(-np.expm1(x)))
    far = np.flatnonzero(x < -3)
    result.flat[far] = np.log1p(-np.exp(x.flat[far]))
    return result


def log1mexpexp(x: Values) -> Values:
    """log(1 - exp(-exp(x))), which is x to working precision below -40."""
    return log1mexp(-np.exp(np.maximum(x, -40))) + np.minimum(x + 40, 0)


def inverse_mills(x: Values) -> Values:
    """The normal density over the normal cdf."""
    return math.sqrt(2 / math.pi) / special.erfcx(-math.sqrt(0.5) * x)


def mills_excess(x: Values, mills: Values) -> Values:
    """x + inverse_mills(x), given the latter. Where that sum cancels, by Laplace's continued fraction."""
    result = np.asarray(x + mills, dtype=float)
    far = np.flatnonzero(np.broadcast_to(x < -20, result.shape))
    if far.size:
        t, tail = -np.broadcast_to(x, result.shape).flat[far], 0.0
        for k in range(12, 0, -1):
            tail = k / (t + tail)
        result.flat[far] = tail
    return result


def ndtri_logit(z: Values) -> Values:
    """The normal quantile of the probability whose log-odds is z."""
    return np.copysign(special.ndtri_exp(-softplus(np.abs(z))), z)


def tanh_sinh(level: int, reach: float = 3.25) -> tuple[Array, Array]:
    """The log-odds of the nodes, and the log-weights, of a rule for integrals over (0, 1) (Takahasi & Mori 1974).

    The log-odds are pi sinh(t), for t from -reach to reach in steps of 2^-level. The ends may be singular.
    """
    step = 0.5**level
    t = step * np.arange(-int(reach / step), int(reach / step) + 1)
    nodes = np.pi * np.sinh(t)
    return nodes, np.log(step * np.pi * np.cosh(t)) - softplus(nodes) - softplus(-nodes)


def exprel(x: Values, order: int = 0) -> Values:
    """(exp(x) - 1) / x, or its derivative of the given order."""
    x = np.asarray(x, dtype=float)
    change = np.expm1(x)
    result = change / x
    for n in range(1, order + 1):
        result = (change + 1 - n * result) / x
    series = [1 / (math.factorial(k) * (k + order + 1)) for k in range(13)]
    return _with_series(result, x, 0.25 if order else 1e-300, series)


def log_exprel(x: Values, order: int = 0) -> Values:
    """log((exp(x) - 1) / x), or its derivative of the given order."""
    x = np.asarray(x, dtype=float)
    if order == 0:
        result = np.maximum(x, 0) + np.log(-np.expm1(-np.abs(x)) / np.abs(x))
    else:
        # s = 1 / (1 - exp(-x)) obeys s' = s (1 - s), so each derivative is a polynomial in s.
        in_s = Polynomial([0, 1])
        for _ in range(order - 1):
            in_s = in_s.deriv() * Polynomial([0, 1, -1])
        pole = (-1) ** order * math.factorial(order - 1) / math.prod([x] * order)
        result = horner(list(in_s.coef), -1 / np.expm1(-x)) + pole
    series = [_LOG_EXPREL_SERIES[k] * math.perm(k, order) for k in range(order, len(_LOG_EXPREL_SERIES))]
    return _with_series(result, x, 0.25, series)


def log1prel(x: Values, order: int = 0) -> Values:
    """log(1 + x) / x, or its derivative of the given order."""
    x = np.asarray(x, dtype=float)
    result = np.log1p(x) / x
    of_log = 1 / (1 + x)
    for n in range(1, order + 1):
        result = (of_log - n * result) / x
        of_log = -n * of_log / (1 + x)
    series = [(-1) ** k * math.perm(k, order) / (k + 1) for k in range(order, order + 14)]
    return _with_series(result, x, 0.05 if order else 1e-300, series)


# x / 2 plus the sum of B_k x^k / (k k!) over even k, where B_k are the Bernoulli numbers.
_LOG_EXPREL_SERIES = [0.0, 0.5] + [
    float(bernoulli) / (k * math.factorial(k)) for k, bernoulli in enumerate(special.bernoulli(14)) if k > 1
]


def horner(coefficients: Sequence[float], x: Values) -> Values:
    """The polynomial with these coefficients, the constant first. It makes one array, so is faster than `polyval`."""
    total = float(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total


def _with_series(result: Values, x: Values, radius: float, series: list[float]) -> Values:
    """Replace the entries near zero, where the closed form cancels, by a power series."""
    result = np.asarray(result)
    near = np.flatnonzero(np.abs(x) < radius)
    if near.size:
        result.flat[near] = horner(series, x.flat[near])
    return result
