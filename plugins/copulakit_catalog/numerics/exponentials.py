"""Compositions of exp and log that the copulae share, each with its first two derivatives.

Returning the three together costs one exponential or logarithm where separate rules would cost three.
All functions broadcast.
"""

import math

import numpy as np
from scipy import special

from copulakit.special import Derivatives, Values, horner, log1prel
from copulakit_catalog.aliases import Array

# Within this distance of zero the closed forms cancel, and a series for the second derivative takes over.
# Recurrences give the lower orders from it, in their stable direction.
_RADIUS = 0.1
_EXPREL_SECOND = [1 / (math.factorial(k) * (k + 3)) for k in range(9)]
_LOG1PREL_SECOND = [(-1) ** k * (k + 1) * (k + 2) / (k + 3) for k in range(16)]


def _arrays(*arguments: Values) -> tuple[Array, ...]:
    return np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))


def coarse_softplus(x: Values) -> Values:
    """Return log(1 + exp(x)) to an absolute error of 2e-16, which costs a third less than a relative one."""
    return np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x)))


def coarse_softplus_derivatives(x: Values) -> Derivatives:
    """Return `coarse_softplus` with its two derivatives."""
    decay = np.exp(-np.abs(x))
    total = 1 + decay
    larger = 1 / total
    return np.maximum(x, 0) + np.log(total), (np.maximum(decay, x > 0) * larger,), (decay * larger * larger,)


def expm1_ratio(rate: Values, x: Values) -> Values:
    """Return (exp(rate x) - 1) / rate, which is x at a rate of zero."""
    return x * special.exprel(rate * x)


def expm1_ratio_derivatives(rate: Values, x: Values) -> Derivatives:
    """Return `expm1_ratio` with its gradient and Hessian."""
    rate, x = _arrays(rate, x)
    exponent = rate * x
    growth = np.exp(exponent)
    mixed = x * growth
    value = np.asarray((growth - 1) / rate)
    slope = np.asarray((mixed - value) / rate)
    bend = np.asarray((x * mixed - 2 * slope) / rate)
    if (near := np.flatnonzero(np.abs(exponent) < _RADIUS)).size:
        t, x, rise = exponent.take(near), x.take(near), growth.take(near)
        second = horner(_EXPREL_SECOND, t)
        first = (rise - t * second) / 2
        value.put(near, x * (rise - t * first))
        slope.put(near, x * x * first)
        bend.put(near, x * x * x * second)
    return value, (slope, growth), (bend, mixed, rate * growth)


def log1p_ratio(rate: Values, x: Values) -> Values:
    """Return log(1 + rate x) / rate, the inverse of `expm1_ratio` in x."""
    return x * log1prel(rate * x)


def log1p_ratio_derivatives(rate: Values, x: Values) -> Derivatives:
    """Return `log1p_ratio` with its gradient and Hessian."""
    rate, x = _arrays(rate, x)
    change = rate * x
    total = 1 + change
    shrink = 1 / total
    fall = -shrink
    of_log = x * shrink
    value = np.asarray(np.log(total) / rate)
    slope = np.asarray((of_log - value) / rate)
    bend = np.asarray((-2 * slope - of_log * of_log) / rate)
    if (near := np.flatnonzero(np.abs(change) < _RADIUS)).size:
        t, x, inverse = change.take(near), x.take(near), shrink.take(near)
        second = horner(_LOG1PREL_SECOND, t)
        first = (inverse * inverse + t * second) / -2
        value.put(near, x * (inverse - t * first))
        slope.put(near, x * x * first)
        bend.put(near, x * x * x * second)
    return value, (slope, shrink), (bend, of_log * fall, rate * shrink * fall)


def weighted_logaddexp(weight: Values, x: Values, y: Values) -> Values:
    """Return log(weight exp(x) + exp(y)), for a weight that may be zero."""
    return np.logaddexp(np.log(weight) + x, y)


def weighted_logaddexp_derivatives(weight: Values, x: Values, y: Values) -> Derivatives:
    """Return `weighted_logaddexp` with its gradient and Hessian."""
    weighted = np.log(weight) + x
    gap = weighted - y
    decay = np.exp(-np.abs(gap))
    total = 1 + decay
    of_x, of_y = np.maximum(decay, gap > 0) / total, np.maximum(decay, gap < 0) / total
    of_weight = 1 / (weight + np.exp(y - x))
    mixed, bend = of_weight * of_y, of_x * of_y
    value = np.maximum(weighted, y) + np.log1p(decay)
    return value, (of_weight, of_x, of_y), (-of_weight * of_weight, mixed, -mixed, bend, -bend, bend)
