"""Tails of the standard normal distribution, and differences of them that would cancel.

Mills's ratio is the upper tail over the density. Its reciprocal is the hazard.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from copulakit.special import Derivatives, Values, inverse_mills, ndtri_logit
from copulakit_catalog.aliases import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# From here on, this many terms of Laplace's continued fraction reach double precision.
_FRACTION_START, _FRACTION_DEPTH = 6.0, 24
# From here on, two terms of the asymptotic series for the hazard's derivative are more accurate than its formula.
_ASYMPTOTIC = 500.0
# Beyond these log-odds a normal score comes from the logarithm of the tail.
_NORMAL_TAIL = 30.0
# Below this width, relative to 1 + |start|, a difference cancels, so Gauss-Legendre quadrature of f' replaces it.
_NARROW = 2e-3
_GAUSS_NODES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))


def _log_odds_and_tail(x: Values) -> tuple[Values, Values, Values]:
    """The log-odds, the smaller tail p, and p (1 - p) exp(x^2 / 2), all from one error function."""
    exponent = 0.5 * x * x
    scaled = 0.5 * special.erfcx(math.sqrt(0.5) * np.abs(x))
    tail = scaled * np.exp(-exponent)
    complement = 1 - tail
    return np.copysign(exponent - np.log(scaled / complement), x), tail, scaled * complement


def ndtr_logit(x: Values) -> Values:
    """The log-odds of the normal distribution function."""
    return _log_odds_and_tail(x)[0]


def ndtr_logit_derivatives(x: Values) -> Derivatives:
    """`ndtr_logit` with its first two derivatives."""
    z, tail, product = _log_odds_and_tail(x)
    d1 = math.sqrt(0.5 / math.pi) / product
    d2 = d1 * (np.copysign(d1 * (1 - 2 * tail), x) - x)
    if np.any(far := np.abs(x) > _ASYMPTOTIC):
        d2 = np.where(far, np.sign(x) * (1 - 1 / (x * x)), d2)
    return z, (d1,), (d2,)


def normal_score(z: Values) -> Values:
    """Return the normal quantile at log-odds z, as `ndtri_logit` does, in half the time."""
    z = np.asarray(z, dtype=float)
    return _normal_score(z, 1 / (1 + np.exp(np.abs(z))))


def _normal_score(z: Array, tail: Array) -> Array:
    score = np.asarray(np.copysign(special.ndtri(tail), z))
    if (far := np.flatnonzero(np.abs(z) > _NORMAL_TAIL)).size:
        log_tail = -np.abs(z.take(far))
        log_tail -= np.exp(log_tail)
        # SciPy's quantile is accurate to twelve digits here, and one Newton step gives full precision.
        initial = ndtri_logit(log_tail)
        step = (special.log_ndtr(initial) - log_tail) / inverse_mills(initial)
        score.put(far, np.copysign(np.where(np.isfinite(step), initial - step, initial), z.take(far)))
    return score


def normal_score_derivatives(z: Values) -> Derivatives:
    """Return `normal_score` with its two derivatives."""
    z = np.asarray(z, dtype=float)
    abs_z = np.abs(z)
    tail = 1 / (1 + np.exp(abs_z))
    score, complement = _normal_score(z, tail), 1 - tail
    d1 = np.asarray(math.sqrt(2 * math.pi) * tail * complement * np.exp(score * score / 2))
    if (far := np.flatnonzero(abs_z > _NORMAL_TAIL)).size:
        d1.put(far, complement.take(far) / inverse_mills(-np.abs(score.take(far))))
    return score, (d1,), (d1 * (score * d1 - np.copysign(complement - tail, z)),)


def _hazard(x: Values) -> tuple[Values, Values, Values, Values]:
    """The hazard h, the mean h - x and the variance of the excess over x, and the second derivative of h."""
    hazard = inverse_mills(-x)
    mean = hazard - x
    variance = 1 - hazard * mean
    d2_hazard = hazard * (mean * mean - variance)
    if (far := np.flatnonzero(x > _FRACTION_START)).size:
        # Those subtractions cancel. Moments n and n - 1 of the excess have the ratio n / (x + next ratio).
        x_far, first, second, third = x[far], 0.0, 0.0, 0.0
        for n in range(_FRACTION_DEPTH, 0, -1):
            first, second, third = n / (x_far + first), first, second
        mean[far], variance[far] = first, first * (second - first)
        d2_hazard[far] = hazard[far] * first * first * second * (third - second)
    return hazard, mean, variance, d2_hazard


def _minus_log_mills(x: Values) -> list[Values]:
    hazard, mean, variance, d2_hazard = _hazard(x)
    # The hazard underflows on the left, where the upper tail is 1.
    return [np.where(x > -30, np.log(hazard), -0.5 * x * x - _LOG_ROOT_TWO_PI), mean, -variance, d2_hazard]


def _log_ndtr(x: Values) -> list[Values]:
    hazard, mean, _, d2_hazard = _hazard(-x)
    return [special.log_ndtr(x), hazard, -hazard * mean, d2_hazard]


def _increment(function: Callable[[Values], list[Values]], start: Values, width: Values) -> Derivatives:
    """f(start + width) - f(start) to second order, from a `function` that gives f to third order."""
    shape = np.broadcast_shapes(np.shape(start), np.shape(width))
    start, width = (np.broadcast_to(argument, shape).astype(float).ravel() for argument in (start, width))
    before, after = function(start), function(start + width)
    changes = [after[order] - before[order] for order in range(3)]
    if (narrow := np.flatnonzero(width < _NARROW * (1 + np.abs(start)))).size:
        left, right = (function(start[narrow] + node * width[narrow]) for node in _GAUSS_NODES)
        for order, change in enumerate(changes):
            change[narrow] = width[narrow] / 2 * (left[order + 1] + right[order + 1])
    value, d1, d2, d1_end, d2_end = (entry.reshape(shape) for entry in (*changes, *after[1:3]))
    return value, (d1, d1_end), (d2, d2_end, d2_end)


def log_mills_fall(start: Values, width: Values) -> Values:
    """The decrease in the log of Mills's ratio from `start` to ``start + width``."""
    return _increment(_minus_log_mills, start, width)[0]


def log_mills_fall_derivatives(start: Values, width: Values) -> Derivatives:
    """`log_mills_fall` with its gradient and Hessian."""
    return _increment(_minus_log_mills, start, width)


def log_ndtr_rise(start: Values, width: Values) -> Values:
    """The increase in the log of the distribution function from ``start <= 0`` to ``start + width``."""
    return _increment(_log_ndtr, start, width)[0]


def log_ndtr_rise_derivatives(start: Values, width: Values) -> Derivatives:
    """`log_ndtr_rise` with its gradient and Hessian."""
    return _increment(_log_ndtr, start, width)
