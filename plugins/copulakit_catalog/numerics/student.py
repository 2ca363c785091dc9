"""Student's t distribution between log-odds z and the coordinate s = asinh(t / sqrt(df)).

The density of s is cosh(s)^-df / B(df / 2, 1 / 2). It falls exponentially, so s stays moderate where t
would overflow. All functions broadcast.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial.polynomial import polyder, polyval
from scipy import special

from copulakit._types import Array, Derivatives, Values
from copulakit.special import (
    betainc_logit,
    betainc_logit_derivatives,
    betainc_logit_inverse,
    softplus,
    trigamma,
)
from copulakit_catalog.numerics.exponentials import normal_score

_LOG_2 = math.log(2)

# The expansion of `log_gamma_ratio` in 1 / a (DLMF 5.11.8), and the a from which it is exact.
_RATIO_SERIES = [0.0] + [(2.0**-k - 2) * special.bernoulli(k + 1)[-1] / (k * (k + 1)) for k in range(1, 14)]
_RATIO_FROM = 12.0

# The quantile is interpolated for df >= 2 and normal scores up to _REACH, which hold all but 6e-7 of the
# mass. That is ten times as fast as solving for it. Rows go in blocks whose bases stay in cache.
_REACH = 5.0
_TERMS = 32
_BLOCK = 2048


def log_cosh(s: Values) -> Values:
    """Return log(cosh(s)), with relative accuracy near zero."""
    size = np.abs(s)
    rise = np.expm1(np.minimum(size, 20))
    return np.log1p(rise * rise / (2 + 2 * rise)) + np.maximum(size - 20, 0)


def log_gamma_ratio(a: Values, order: int = 0) -> Values:
    """Return log(Gamma(a + 1/2) / (Gamma(a) sqrt(a))), or its first or second derivative."""
    a = np.asarray(a, dtype=float)
    if a.size > 1 and a.min() == a.max():
        return np.full(a.shape, log_gamma_ratio(a.flat[0], order))
    series = _RATIO_SERIES
    for _ in range(order):
        series = [0.0, 0.0, *-polyder(series)]
    result = np.asarray(polyval(1 / a, series))
    small = a[a < _RATIO_FROM]
    function = (special.gammaln, special.digamma, trigamma)[order]
    of_log = np.log(small) if order == 0 else 1 / small if order == 1 else -1 / small**2
    result[a < _RATIO_FROM] = function(small + 0.5) - function(small) - of_log / 2
    return result


def _log_density(df: Values, s: Values) -> tuple[Values, Values]:
    """Return the log-density of s, and its derivative in df."""
    fall = log_cosh(s)
    value = np.log(df / (2 * np.pi)) / 2 + log_gamma_ratio(df / 2) - df * fall
    return value, (1 / df + log_gamma_ratio(df / 2, 1)) / 2 - fall


def _beta_argument(s: Values) -> Values:
    """Return the log-odds of cosh(s)^-2, which follows the beta distribution with shapes df / 2 and 1/2."""
    size = np.abs(s)
    return 2 * (_LOG_2 - size - np.log(-np.expm1(-2 * size)))


def student_logit(df: Values, s: Values) -> Values:
    """Return the log-odds of the distribution function at s."""
    return np.copysign(softplus(_LOG_2 - betainc_logit(df / 2, 0.5, _beta_argument(s))), s)


def student_logit_derivatives(df: Values, s: Values) -> Derivatives:
    """Return `student_logit` with its gradient and Hessian.

    Those in s come from the density, since the beta function's own are singular at s = 0.
    """
    both_tails, (slope, *_), (bend, *_) = betainc_logit_derivatives(df / 2, 0.5, _beta_argument(s))
    sign, share = np.sign(s), special.expit(_LOG_2 - both_tails)
    z = sign * softplus(_LOG_2 - both_tails)
    z_df = -sign * share * slope / 2
    z_df_df = sign * share * (special.expit(both_tails - _LOG_2) * slope * slope - bend) / 4
    log_density, score = _log_density(df, s)
    z_s, lean = np.exp(log_density + 2 * (log_cosh(z / 2) + _LOG_2)), np.tanh(z / 2)
    return z, (z_df, z_s), (z_df_df, z_s * (score + lean * z_df), z_s * (lean * z_s - df * np.tanh(s)))


def _solve(df: Array, z: Array, derivatives: bool) -> Array:
    """Return rows of s, df s' and df^2 s'', where the derivatives in df are those of an implicit function."""
    size = np.abs(z)
    half = -betainc_logit_inverse(df / 2, 0.5, _LOG_2 - size - np.log(-np.expm1(-size))) / 2  # log sinh |s|
    s = np.copysign(np.arcsinh(np.exp(np.minimum(half, 20))) + np.maximum(half - 20, 0), z)
    if not derivatives:
        return s[None]
    _, (z_df, z_s), (z_df_df, z_df_s, z_s_s) = student_logit_derivatives(df, s)
    slope = -z_df / z_s
    return np.array([s, df * slope, -df * df * (z_df_df + slope * (2 * z_df_s + slope * z_s_s)) / z_s])


@functools.cache
def _coefficients() -> Array:
    """Expand the rows of `_solve`, times sqrt(df) / x, in Chebyshev polynomials of 1 / df and x^2.

    Here x is the normal score. The three tend to 1, -1/2 and 3/4 as df grows, so each is smooth there.
    """
    nodes = chebyshev.chebpts1(_TERMS)
    df, x = np.meshgrid(4 / (nodes + 1), _REACH * np.sqrt((nodes + 1) / 2), indexing="ij")
    with np.errstate(all="ignore"):
        values = _solve(df, special.log_ndtr(x) - special.log_ndtr(-x), True) * np.sqrt(df) / x
    fit = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1))
    return fit @ values @ fit.T


def _interpolate(df: Array, x: Array, count: int) -> Array:
    """Return the first `count` rows of `_solve` from the expansion."""
    coefficients, result = _coefficients()[:count], np.empty((count, len(x)))
    for start in range(0, len(x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        in_x = chebyshev.chebvander(2 * (x[rows] / _REACH) ** 2 - 1, _TERMS - 1).T
        if df[rows].min() == df[rows].max():
            result[:, rows] = chebyshev.chebvander(4 / df[start] - 1, _TERMS - 1)[0] @ coefficients @ in_x
        else:
            in_df = chebyshev.chebvander(4 / df[rows] - 1, _TERMS - 1).T
            result[:, rows] = np.einsum("kir,ir->kr", coefficients @ in_x, in_df)
    return result * (x / np.sqrt(df))


def _quantile(df: Values, z: Values, derivatives: bool) -> Array:
    df, z = np.broadcast_arrays(df, z)
    shape, df, z = z.shape, df.ravel(), z.ravel()
    x = normal_score(z)
    result = _interpolate(df, x, 3 if derivatives else 1)
    if (outside := np.flatnonzero((np.abs(x) > _REACH) | (df < 2))).size:
        result[:, outside] = _solve(df[outside], z[outside], derivatives)
    return result.reshape(len(result), *shape)


def student_score(df: Values, z: Values) -> Values:
    """Return the s at which `student_logit` is z."""
    return _quantile(df, z, False)[0]


def student_score_derivatives(df: Values, z: Values) -> Derivatives:
    """Return `student_score` with its gradient and Hessian."""
    s, slope, bend = _quantile(df, z, True)
    s_df, pull = slope / df, df * np.tanh(s)
    log_density, score = _log_density(df, s)
    size = np.abs(z)
    odds = np.exp(-size)
    s_z, lean = np.exp(-size - log_density) / (1 + odds) ** 2, np.copysign((1 - odds) / (1 + odds), z)
    return s, (s_df, s_z), (bend / (df * df), s_z * (pull * s_df - score), s_z * (pull * s_z - lean))
