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
# From here on, so many levels of Laplace's continued fraction reach double precision.
_FRACTION_START, _FRACTION_DEPTH = 6.0, 24
# From here on, two terms of the expansion of the hazard's slope beat a subtraction that cancels.
_ASYMPTOTIC = 500.0
# Beyond these log-odds a normal score comes from the logarithm of the tail.
_NORMAL_TAIL = 30.0
# A narrower step, relative to the scale on which the function bends, is integrated by Gauss's rule.
_NARROW = 2e-3
_GAUSS_NODES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))


def _log_odds_and_tail(x: Values) -> tuple[Values, Values, Values]:
    """The log-odds, the smaller tail p, and p (1 - p) exp(x^2 / 2), all from one error function."""
    exponent = 0.5 * x * x
    scaled = 0.5 * special.erfcx(math.sqrt(0.5) * np.abs(x))
    tail = scaled * np.exp(-exponent)
    rest = 1 - tail
    return np.copysign(exponent - np.log(scaled / rest), x), tail, scaled * rest


def ndtr_logit(x: Values) -> Values:
    """The log-odds of the normal distribution function."""
    return _log_odds_and_tail(x)[0]


def ndtr_logit_derivatives(x: Values) -> Derivatives:
    """`ndtr_logit` with its first two derivatives."""
    z, tail, product = _log_odds_and_tail(x)
    slope = math.sqrt(0.5 / math.pi) / product
    bend = slope * (np.copysign(slope * (1 - 2 * tail), x) - x)
    if np.any(far := np.abs(x) > _ASYMPTOTIC):
        bend = np.where(far, np.sign(x) * (1 - 1 / (x * x)), bend)
    return z, (slope,), (bend,)


def normal_score(z: Values) -> Values:
    """Return the normal quantile at log-odds z, as `ndtri_logit` does, in half the time."""
    z = np.asarray(z, dtype=float)
    return _normal_score(z, 1 / (1 + np.exp(np.abs(z))))


def _normal_score(z: Array, tail: Array) -> Array:
    score = np.asarray(np.copysign(special.ndtri(tail), z))
    if (far := np.flatnonzero(np.abs(z) > _NORMAL_TAIL)).size:
        log_tail = -np.abs(z.take(far))
        log_tail -= np.exp(log_tail)
        # SciPy's quantile has twelve digits out here, and a Newton step restores the rest.
        rough = ndtri_logit(log_tail)
        step = (special.log_ndtr(rough) - log_tail) / inverse_mills(rough)
        score.put(far, np.copysign(np.where(np.isfinite(step), rough - step, rough), z.take(far)))
    return score


def normal_score_derivatives(z: Values) -> Derivatives:
    """Return `normal_score` with its two derivatives."""
    z = np.asarray(z, dtype=float)
    size = np.abs(z)
    tail = 1 / (1 + np.exp(size))
    score, rest = _normal_score(z, tail), 1 - tail
    slope = np.asarray(math.sqrt(2 * math.pi) * tail * rest * np.exp(score * score / 2))
    if (far := np.flatnonzero(size > _NORMAL_TAIL)).size:
        slope.put(far, rest.take(far) / inverse_mills(-np.abs(score.take(far))))
    return score, (slope,), (slope * (score * slope - np.copysign(rest - tail, z)),)


def _hazard(x: Values) -> tuple[Values, Values, Values, Values]:
    """The hazard h, the mean h - x and the variance of the excess over x, and the second derivative of h."""
    hazard = inverse_mills(-x)
    mean = hazard - x
    variance = 1 - hazard * mean
    bend = hazard * (mean * mean - variance)
    if (far := np.flatnonzero(x > _FRACTION_START)).size:
        # Those subtractions cancel. Moments n and n - 1 of the excess have the ratio n / (x + next ratio).
        at, first, second, third = x[far], 0.0, 0.0, 0.0
        for n in range(_FRACTION_DEPTH, 0, -1):
            first, second, third = n / (at + first), first, second
        mean[far], variance[far] = first, first * (second - first)
        bend[far] = hazard[far] * first * first * second * (third - second)
    return hazard, mean, variance, bend


def _minus_log_mills(x: Values) -> list[Values]:
    hazard, mean, variance, bend = _hazard(x)
    # The hazard underflows on the left, where the upper tail is 1.
    return [np.where(x > -30, np.log(hazard), -0.5 * x * x - _LOG_ROOT_TWO_PI), mean, -variance, bend]


def _log_ndtr(x: Values) -> list[Values]:
    hazard, mean, _, bend = _hazard(-x)
    return [special.log_ndtr(x), hazard, -hazard * mean, bend]


def _rise(function: Callable[[Values], list[Values]], start: Values, width: Values) -> Derivatives:
    """f(start + width) - f(start) to second order, from a `function` that gives f to third order."""
    shape = np.broadcast_shapes(np.shape(start), np.shape(width))
    start, width = (np.broadcast_to(argument, shape).astype(float).ravel() for argument in (start, width))
    before, after = function(start), function(start + width)
    changes = [after[order] - before[order] for order in range(3)]
    if (narrow := np.flatnonzero(width < _NARROW * (1 + np.abs(start)))).size:
        left, right = (function(start[narrow] + node * width[narrow]) for node in _GAUSS_NODES)
        for order, change in enumerate(changes):
            change[narrow] = width[narrow] / 2 * (left[order + 1] + right[order + 1])
    value, slope, bend, end_slope, end_bend = (entry.reshape(shape) for entry in (*changes, *after[1:3]))
    return value, (slope, end_slope), (bend, end_bend, end_bend)


def log_mills_fall(start: Values, width: Values) -> Values:
    """How far the log of Mills's ratio falls from `start` to ``start + width``."""
    return _rise(_minus_log_mills, start, width)[0]


def log_mills_fall_derivatives(start: Values, width: Values) -> Derivatives:
    """`log_mills_fall` with its gradient and Hessian."""
    return _rise(_minus_log_mills, start, width)


def log_ndtr_rise(start: Values, width: Values) -> Values:
    """How far the log of the distribution function rises from ``start <= 0`` to ``start + width``."""
    return _rise(_log_ndtr, start, width)[0]


def log_ndtr_rise_derivatives(start: Values, width: Values) -> Derivatives:
    """`log_ndtr_rise` with its gradient and Hessian."""
    return _rise(_log_ndtr, start, width)
