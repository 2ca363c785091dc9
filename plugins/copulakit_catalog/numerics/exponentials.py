"""Compositions of exp and log that the copulas share, each with its first two derivatives.

Returning the three together costs one exponential or logarithm where separate rules would cost three.
All functions broadcast.
"""

import math

import numpy as np
from scipy import special

from copulakit.special import Derivatives, Values, horner, log1prel
from copulakit_catalog.aliases import Array

# Within this distance of zero the closed forms cancel, and the second derivative comes from its Taylor series.
# Recurrences give the lower orders from it, in their stable direction.
_SERIES_RADIUS = 0.1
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
    d_x = np.exp(exponent)
    d2_rate_x = x * d_x
    value = np.asarray((d_x - 1) / rate)
    d_rate = np.asarray((d2_rate_x - value) / rate)
    d2_rate = np.asarray((x * d2_rate_x - 2 * d_rate) / rate)
    if (near := np.flatnonzero(np.abs(exponent) < _SERIES_RADIUS)).size:
        t, x, exp_t = exponent.take(near), x.take(near), d_x.take(near)
        second = horner(_EXPREL_SECOND, t)
        first = (exp_t - t * second) / 2
        value.put(near, x * (exp_t - t * first))
        d_rate.put(near, x * x * first)
        d2_rate.put(near, x * x * x * second)
    return value, (d_rate, d_x), (d2_rate, d2_rate_x, rate * d_x)


def log1p_ratio(rate: Values, x: Values) -> Values:
    """Return log(1 + rate x) / rate, the inverse of `expm1_ratio` in x."""
    return x * log1prel(rate * x)


def log1p_ratio_derivatives(rate: Values, x: Values) -> Derivatives:
    """Return `log1p_ratio` with its gradient and Hessian."""
    rate, x = _arrays(rate, x)
    product = rate * x
    total = 1 + product
    d_x = 1 / total
    minus_d_x = -d_x
    dlog_drate = x * d_x
    value = np.asarray(np.log(total) / rate)
    d_rate = np.asarray((dlog_drate - value) / rate)
    d2_rate = np.asarray((-2 * d_rate - dlog_drate * dlog_drate) / rate)
    if (near := np.flatnonzero(np.abs(product) < _SERIES_RADIUS)).size:
        t, x, inverse = product.take(near), x.take(near), d_x.take(near)
        second = horner(_LOG1PREL_SECOND, t)
        first = (inverse * inverse + t * second) / -2
        value.put(near, x * (inverse - t * first))
        d_rate.put(near, x * x * first)
        d2_rate.put(near, x * x * x * second)
    return value, (d_rate, d_x), (d2_rate, dlog_drate * minus_d_x, rate * d_x * minus_d_x)


def weighted_logaddexp(weight: Values, x: Values, y: Values) -> Values:
    """Return log(weight exp(x) + exp(y)), for a weight that may be zero."""
    return np.logaddexp(np.log(weight) + x, y)


def weighted_logaddexp_derivatives(weight: Values, x: Values, y: Values) -> Derivatives:
    """Return `weighted_logaddexp` with its gradient and Hessian."""
    weighted = np.log(weight) + x
    difference = weighted - y
    decay = np.exp(-np.abs(difference))
    total = 1 + decay
    d_x, d_y = np.maximum(decay, difference > 0) / total, np.maximum(decay, difference < 0) / total
    d_weight = 1 / (weight + np.exp(y - x))
    d2_weight_x, d2_x = d_weight * d_y, d_x * d_y
    value = np.maximum(weighted, y) + np.log1p(decay)
    return value, (d_weight, d_x, d_y), (-d_weight * d_weight, d2_weight_x, -d2_weight_x, d2_x, -d2_x, d2_x)
