"""Kendall's tau for the copulas in which it is not elementary. All functions broadcast."""

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from copulakit.special import Values, horner, log1prel, tanh_sinh, trigamma
from copulakit_catalog.aliases import Array

_AMH_SERIES = [4 / (3 * k * (k + 1) * (k + 2)) for k in range(1, 20)]
# 4 B_2k / (2k + 1)!, with the Bernoulli numbers written through the zeta function.
_FRANK_SERIES = [
    (-1) ** (k + 1) * 8 * special.zeta(2 * k) / ((2 * k + 1) * (2 * math.pi) ** (2 * k)) for k in range(1, 17)
]

# Gauss-Legendre rules for the mean of a derivative over a step, where a difference would cancel.
_DIFFERENCE_RULE = special.roots_sh_legendre(4)
_MIXED_RULE = special.roots_sh_legendre(9)


@functools.cache
def _log_nodes_and_weights(level: int, t_max: float) -> tuple[Array, Array]:
    """Return `tanh_sinh` as the logs of its nodes, which are symmetric about 1/2, and weights that sum to one."""
    odds, log_weights = tanh_sinh(level, t_max)
    return special.log_expit(odds), special.softmax(log_weights)


def amh_tau(theta: Values) -> Values:
    """Return 1 - 2 (theta + (1 - theta)^2 log(1 - theta)) / (3 theta^2), by its series near zero."""
    closed = 1 - 2 * (theta + special.xlog1py((1 - theta) ** 2, -theta)) / (3 * theta * theta)
    return np.where(np.abs(theta) < 0.2, theta * horner(_AMH_SERIES, theta), closed)


def frank_tau(theta: Values) -> Values:
    """Return 1 - 4 (1 - D(theta)) / theta, where D is Debye's first function (Genest 1987)."""
    abs_theta = np.abs(theta)
    x = -np.expm1(-abs_theta)
    debye = (np.pi**2 / 6 - special.spence(x)) / abs_theta + np.log(x)
    closed = np.copysign(1 - 4 * (1 - debye) / abs_theta, theta)
    return np.where(abs_theta < 2, theta * horner(_FRANK_SERIES, theta * theta), closed)


def _digamma_divided_difference(x: Values, step: Values) -> Array:
    """Return (digamma(x + step) - digamma(x)) / step for x >= 1: over a short step, the mean trigamma."""
    quotient = np.asarray((special.digamma(x + step) - special.digamma(x)) / step)
    x, step = np.broadcast_arrays(x, step)
    short = np.abs(step) < 0.03
    nodes, weights = _DIFFERENCE_RULE
    quotient[short] = weights @ trigamma(x[short] + nodes[:, None] * step[short])
    return quotient


def joe_tau(theta: Values) -> Values:
    """Return 1 + 2 (digamma(2) - digamma(1 + 2 / theta)) / (2 - theta), which is smooth at 2."""
    return 1 - 2 / theta * _digamma_divided_difference(2.0, 2 / theta - 1)


def bb7_tau(theta: Values, delta: Values) -> Values:
    """Return 1 - 2 / (delta (2 - theta)) + 4 B(e, delta + 2) / (delta theta^2), where e = 2 / theta - 1.

    The poles at e = 0 and delta = 0 cancel. In terms of the mixed second difference of log Gamma at 2,
    over the steps e and delta, the formula has no poles.
    """
    theta, delta = np.broadcast_arrays(theta, delta)
    e = 2 / theta - 1
    log_ratio = special.gammaln(2 + e + delta) - special.gammaln(2 + delta) - special.gammaln(2 + e)
    difference = np.asarray(log_ratio / (e * delta))
    near = (np.abs(e) < 0.03) | (delta < 0.03) | (delta > 100)
    nodes, weights = _MIXED_RULE
    difference[near] = weights @ _digamma_divided_difference(2 + nodes[:, None] * e[near], delta[near])
    return 1 - 2 / theta * difference * special.exprel(-e * delta * difference)


def tawn_tau(psi1: Values, psi2: Values, theta: Values) -> Values:
    """Return the integral of t (1 - t) A''(t) / A(t), for Pickands' function A (Ghoudi et al. 1998).

    With q the first argument's fraction of the logistic term, and r = 1 / psi - 1, it is 1 - 1 / theta
    times the integral of 1 / (1 + r1 q^(1 / theta) + r2 (1 - q)^(1 / theta)) over (0, 1).
    """
    logs, weights = _log_nodes_and_weights(3, 2.75)
    first, second, power = 1 / psi1 - 1, 1 / psi2 - 1, 1 / theta
    middle = len(logs) // 2
    total = weights[middle] / (1 + (first + second) * 0.5**power)
    for k in range(middle):
        low, high = np.exp(logs[k] * power), np.exp(logs[-1 - k] * power)
        total += weights[k] / (1 + first * low + second * high) + weights[k] / (1 + first * high + second * low)
    return (1 - power) * total


@functools.cache
def _galambos_series() -> Chebyshev:
    """Interpolate 2^(1 / theta) tau in theta / (1 + theta).

    Substituting as in `tawn_tau` gives tau as 1 + 1 / theta times the integral of
    1 / (q^(-1 / theta) + (1 - q)^(-1 / theta) - 1), which is symmetric about a peak at q = 1/2.
    """
    logs, weights = _log_nodes_and_weights(6, 3.25)

    def scaled_tau(x: Array) -> Array:
        power = 1 / x[:, None] - 1
        # The nodes are 2q, and the fraction is reduced so that no term can overflow.
        low, ratio = np.exp(power * logs), np.exp(power * (logs - np.log(2 - np.exp(logs))))
        return low / (1 + ratio - low * 0.5**power) @ weights / x

    return Chebyshev.interpolate(scaled_tau, 80, domain=[0, 1])


def galambos_tau(theta: Values) -> Values:
    """Return the tau of the Galambos copula, from a series that is built on first use."""
    return np.minimum(np.exp2(-1 / theta) * _galambos_series()(theta / (1 + theta)), 1)


# On the scale y = tanh(log(theta) / _PLACKETT_SCALE), tau is smooth enough at both ends to interpolate.
_PLACKETT_SCALE = 16.0


@functools.cache
def _plackett_series() -> Chebyshev:
    """Interpolate tau / y in y^2.

    In 1 - 4 times the integral of h1 h2 (Nelsen 2006, section 5.1.1), the radial integral about the centre
    of the square is elementary. That leaves (theta w^2 - (1 - w)^2 / theta) (x - log(1 + x)) / x^2 over
    (0, 1), where x = (theta - 1) (w^2 - (1 - w)^2 / theta).
    """
    logs, weights = _log_nodes_and_weights(6, 3.25)
    w2, wbar2 = np.exp(2 * logs), np.exp(2 * logs[::-1])

    def scaled_tau(square: Array) -> Array:
        y = np.sqrt(square)
        # From exp(80) on, tau is 1 to working precision.
        theta = np.exp(np.minimum(_PLACKETT_SCALE * np.arctanh(y), 80))[:, None]
        x = (theta - 1) * (w2 - wbar2 / theta)
        total = (theta - 1) * w2 + (wbar2 + theta * (1 - wbar2)) / theta
        with np.errstate(all="ignore"):
            remainder = np.where(np.abs(x) < 0.05, 1 / total + log1prel(x, 1), (x - np.log(total)) / (x * x))
        return (theta * w2 - wbar2 / theta) * remainder @ weights / y

    return Chebyshev.interpolate(scaled_tau, 80, domain=[0, 1])


def plackett_tau(theta: Values) -> Values:
    """Return the tau of the Plackett copula, from a series that is built on first use."""
    y = np.tanh(np.log(theta) / _PLACKETT_SCALE)
    return np.clip(y * _plackett_series()(y * y), -1, 1)


def bb8_tau(theta: Values, delta: Values) -> Values:
    """Return 1 + 4 times the integral of phi / phi', for the generator phi (Nelsen 2006, corollary 5.1.4)."""
    logs, weights = _log_nodes_and_weights(4, 3.0)
    theta, delta = (x[..., None] for x in np.broadcast_arrays(theta, delta))
    t, tbar = np.exp(logs), np.exp(logs[::-1])
    base = 1 - delta + delta * tbar
    log_base = np.where(delta * t < 0.5, np.log1p(-delta * t), np.log(base))
    x, k = -np.expm1(theta * log_base), -np.expm1(theta * np.log1p(-delta))
    # The generator is -log(x / k) = -log(1 - q). The factor base^theta in q cancels that in its derivative.
    y = -np.expm1(theta * np.log1p(-delta * tbar / base))
    q = np.exp(theta * log_base) * y / k
    ratio = np.where(q < 0.5, log1prel(-q), np.log(k / x) / q)
    return 1 - 4 * (ratio * x * base * y / (k * theta * delta)) @ weights


def husler_reiss_tau(theta: Values) -> Values:
    """Return the integral of t (1 - t) A''(t) / A(t), which is a mean over a standard normal a."""
    a, theta = np.linspace(-9, 9, 361), np.asarray(theta)[..., None]
    other = special.log_ndtr(2 / theta - a) - 2 * (a - 1 / theta) / theta
    return np.exp(-np.logaddexp(special.log_ndtr(a), other)) @ special.softmax(-(a**2) / 2)
