"""The gamma function and distribution, in forms that stay smooth where they approach a limit."""

import math

import numpy as np
from scipy import special

from copulakit.special import (
    Derivatives,
    Values,
    exprel,
    gammainc_logit,
    gammainc_logit_derivatives,
    horner,
    stirling_series,
    trigamma,
)

# Up to this s = 1 / a, Stirling's series is accurate, and the closed form cancels.
_STIRLING_RADIUS = 0.1

# The Taylor series of log Gamma(1 - x) (DLMF 5.7.3), from its quadratic term on.
_TAYLOR = [float(special.zeta(k)) / k for k in range(2, 28)]
_TAYLOR_RADIUS = 0.25

# Below this |q|, derivatives in q through the incomplete gamma function lose over five digits.
_NEARLY_NORMAL = 0.05
_NODES, _WEIGHTS = (column[:, None] for column in special.roots_sh_legendre(28))
# The integral is truncated where a quadratic approximation to the log-density has fallen by this much.
_LOG_DENSITY_RANGE = 44.0
_BLOCK_ROWS = 512


def _stirling(s: Values, derivatives: bool) -> list[Values]:
    shape, s = np.shape(s), np.asarray(s, dtype=float).ravel()
    results = np.empty((3 if derivatives else 1, s.size))
    within = s <= _STIRLING_RADIUS
    if (rows := np.flatnonzero(within)).size:
        small = s[rows]
        for order, result in enumerate(results):
            result[rows] = stirling_series(small, order)
    if (rows := np.flatnonzero(~within)).size:
        a = 1 / s[rows]
        log_a = np.log(a)
        results[0, rows] = special.gammaln(a) - (a - 0.5) * log_a + a - math.log(2 * math.pi) / 2
        if derivatives:
            # The derivatives in a, times a and a^2.
            a_d1 = a * (special.digamma(a) - log_a) + 0.5
            a2_d2 = a * (a * trigamma(a) - 1) - 0.5
            results[1:, rows] = -a * a_d1, a * a * (a2_d2 + 2 * a_d1)
    return [result.reshape(shape) for result in results]


def stirling_remainder(s: Values) -> Values:
    """log Gamma(a) - (a - 1/2) log(a) + a - log(2 pi) / 2 at a = 1 / s. It is s / 12 near s = 0."""
    return _stirling(s, False)[0]


def stirling_remainder_derivatives(s: Values) -> Derivatives:
    """`stirling_remainder` with its first two derivatives in s."""
    value, d1, d2 = _stirling(s, True)
    return value, (d1,), (d2,)


def gammaln_curvature(x: Values) -> Values:
    """(log Gamma(1 - x) - euler_gamma x) / x^2, smooth through zero."""
    closed_form = (special.gammaln(1 - x) - np.euler_gamma * x) / np.square(x)
    return np.where(np.abs(x) < _TAYLOR_RADIUS, horner(_TAYLOR, x), closed_form)


def exp_remainder(x: Values) -> Values:
    """exp(x) - 1 - x, with an error that shrinks in proportion to x."""
    return np.expm1(x) - x


def exprel2(x: Values, order: int = 0) -> Values:
    """(exp(x) - 1 - x) / x^2, or its derivative of the given order."""
    # It is the integral of (1 - t) exp(x t) over (0, 1), as exprel is that of exp(x t).
    return np.where(x > 700, np.inf, exprel(x, order) - exprel(x, order + 1))


def log_gamma_logit(w: Values, q: Values) -> Values:
    """The log-odds of P(W <= w), where exp(q W) is gamma with mean 1 and variance q^2 (Prentice 1974).

    The density of W is proportional to exp(-w^2 exprel2(q w)), so W is standard normal at q = 0.
    """
    return _log_gamma_logit(w, q, False)[0]


def log_gamma_logit_derivatives(w: Values, q: Values) -> Derivatives:
    """`log_gamma_logit` with its gradient and Hessian."""
    z, z_w, z_q, *hessian = _log_gamma_logit(w, q, True)
    return z, (z_w, z_q), tuple(hessian)


def _log_gamma_logit(w: Values, q: Values, derivatives: bool) -> list[Values]:
    shape = np.broadcast_shapes(np.shape(w), np.shape(q))
    w, q = (np.broadcast_to(argument, shape).astype(float).ravel() for argument in (w, q))
    results = np.empty((6 if derivatives else 1, w.size))
    near = (np.abs(q) < _NEARLY_NORMAL) & (np.abs(q * w) < 1)
    if (rows := np.flatnonzero(~near)).size:
        results[:, rows] = _by_incomplete_gamma(w[rows], q[rows], derivatives)
    near_rows = np.flatnonzero(near)
    for start in range(0, near_rows.size, _BLOCK_ROWS):
        rows = near_rows[start : start + _BLOCK_ROWS]
        results[:, rows] = _by_quadrature(w[rows], q[rows], derivatives)
    return [result.reshape(shape) for result in results]


def _by_incomplete_gamma(w: Values, q: Values, derivatives: bool) -> list[Values]:
    a, side = 1 / (q * q), np.sign(q)
    log_x = q * w + np.log(a)
    if not derivatives:
        return [side * gammainc_logit(a, log_x)]
    z, (z_a, z_l), (z_aa, z_al, z_ll) = gammainc_logit_derivatives(a, log_x)
    a_q, l_q = -2 * a / q, w - 2 / q
    z_aq, z_lq = z_aa * a_q + z_al * l_q, z_al * a_q + z_ll * l_q
    z_qq = z_aq * a_q + z_lq * l_q + 2 * a * (3 * a * z_a + z_l)
    return [side * entry for entry in (z, q * z_l, z_a * a_q + z_l * l_q, q * q * z_ll, z_l + q * z_lq, z_qq)]


def _by_quadrature(w: Values, q: Values, derivatives: bool) -> list[Values]:
    """Integrate the density exp(-h) from w away from its mode. The derivatives are cumulants of h's derivatives."""
    sign = np.where(w < 0, -1.0, 1.0)
    abs_dh = np.abs(w) * exprel(q * w)
    length = 2 * _LOG_DENSITY_RANGE / (abs_dh + np.hypot(abs_dh, np.sqrt(2 * _LOG_DENSITY_RANGE * np.exp(q * w))))
    step = sign * length * _NODES
    density = _WEIGHTS * np.exp(-abs_dh * np.abs(step) - np.exp(q * w) * step * step * exprel2(q * step))
    mass = density.sum(axis=0)
    remainder = _stirling(q * q, derivatives)
    log_tail = np.log(length * mass / math.sqrt(2 * math.pi)) - w * w * exprel2(q * w) - remainder[0]
    complement = -np.expm1(log_tail)
    z = sign * (np.log(complement) - log_tail)
    if not derivatives:
        return [z]

    def mean(terms: Values) -> Values:
        return (density * terms).sum(axis=0) / mass

    t = w + step
    square = t * t
    e0, e1, e2, e3 = (exprel(q * t, order) for order in range(4))
    dh = [t * e0, square * t * (e1 - e2) + 2 * q * remainder[1]]
    d2h = [np.exp(q * t), square * e1, square * square * (e2 - e3) + 2 * remainder[1] + 4 * q * q * remainder[2]]
    gradient = [mean(terms) for terms in dh]
    odds = np.exp(log_tail) / complement
    hessian = [
        mean(terms - (dh[i] - gradient[i]) * (dh[j] - gradient[j])) - odds * gradient[i] * gradient[j]
        for terms, (i, j) in zip(d2h, [(0, 0), (0, 1), (1, 1)])
    ]
    return [z, *[sign * entry / complement for entry in (*gradient, *hessian)]]
