"""Student's t distribution between log-odds z and the coordinate s = asinh(t / sqrt(df)).

The density of s is cosh(s)^-df / B(df / 2, 1 / 2). It falls exponentially, so s stays moderate where t
would overflow. All functions broadcast.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from copulakit.special import (
    Derivatives,
    Values,
    betainc_logit,
    betainc_logit_derivatives,
    betainc_logit_inverse,
    horner,
    softplus,
    trigamma,
)
from copulakit_catalog.aliases import Array, Index
from copulakit_catalog.numerics.normal_tails import normal_score

_LOG_2 = math.log(2)

# The terms of `log_gamma_ratio` in odd powers of 1 / a (DLMF 5.11.8), and the a from which they suffice.
_RATIO_TERMS = {k: (2.0**-k - 2) * float(special.bernoulli(k + 1)[-1]) / (k * (k + 1)) for k in range(1, 14, 2)}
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
    series = [(-1) ** order * math.perm(k + order - 1, order) * term for k, term in _RATIO_TERMS.items()]
    result = np.asarray(horner(series, 1 / (a * a)) / (a * a**order))
    rows = np.flatnonzero(a < _RATIO_FROM)
    small = a.take(rows)
    function = (special.gammaln, special.digamma, trigamma)[order]
    of_log = np.log(small) if order == 0 else 1 / small if order == 1 else -1 / small**2
    result.put(rows, function(small + 0.5) - function(small) - of_log / 2)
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
    """Return `student_logit` with its gradient and Hessian."""
    b, (b_a, _, b_w), (b_aa, _, b_aw, _, _, b_ww) = betainc_logit_derivatives(df / 2, 0.5, _beta_argument(s))
    sign, w_s = np.sign(s), -2 / np.tanh(s)
    z, z_b = sign * softplus(_LOG_2 - b), -sign * special.expit(_LOG_2 - b)
    rest = special.expit(b - _LOG_2)
    z_df, z_df_df = z_b * b_a / 2, z_b * (b_aa - rest * b_a * b_a) / 4
    in_tails = (
        z_b * b_w * w_s,
        z_b * (b_aw - rest * b_a * b_w) * w_s / 2,
        z_b * ((b_ww - rest * b_w * b_w) * w_s * w_s + 2 * b_w / np.sinh(s) ** 2),
    )
    # Those are singular at s = 0. The density's are not, but they cancel in the tails.
    log_density, score = _log_density(df, s)
    lean = np.tanh(z / 2)
    slope = 4 * np.exp(log_density) / (1 - lean * lean)
    in_centre = (slope, slope * (score + lean * z_df), slope * (lean * slope - df * np.tanh(s)))
    z_s, z_df_s, z_s_s = (np.where(np.abs(z) < 1, *pair) for pair in zip(in_centre, in_tails))
    return z, (z_df, z_s), (z_df_df, z_df_s, z_s_s)


def _solve(df: Array, z: Array) -> Array:
    """Return the s at which `student_logit` is z, for z other than zero."""
    size = np.abs(z)
    half = -betainc_logit_inverse(df / 2, 0.5, _LOG_2 - size - np.log(-np.expm1(-size))) / 2  # log sinh |s|
    return np.copysign(np.arcsinh(np.exp(np.minimum(half, 20))) + np.maximum(half - 20, 0), z)


def _solve_derivatives(df: Array, z: Array) -> Array:
    """Return rows of s, its gradient and its Hessian, by the implicit function theorem."""
    s = _solve(df, z)
    _, (z_df, z_s), (z_df_df, z_df_s, z_s_s) = student_logit_derivatives(df, s)
    s_df, s_z = -z_df / z_s, 1 / z_s
    moved = z_df_s + s_df * z_s_s
    return np.array([s, s_df, s_z, -(z_df_df + s_df * (z_df_s + moved)) * s_z, -moved * s_z**2, -z_s_s * s_z**3])


@functools.cache
def _coefficients() -> Array:
    """Expand s, df s_df and df^2 s_df_df, times sqrt(df) / x, in Chebyshev polynomials of 1 / df and x^2.

    Here x is the normal score. The three tend to 1, -1/2 and 3/4 as df grows, so each is smooth there.
    """
    nodes = chebyshev.chebpts1(_TERMS)
    df, x = np.meshgrid(4 / (nodes + 1), _REACH * np.sqrt((nodes + 1) / 2), indexing="ij")
    with np.errstate(all="ignore"):
        s, s_df, _, s_df_df, _, _ = _solve_derivatives(df, special.log_ndtr(x) - special.log_ndtr(-x))
    values = np.array([s, df * s_df, df * df * s_df_df]) * np.sqrt(df) / x
    fit = np.linalg.inv(_basis(nodes).T)
    return fit @ values @ fit.T


def _basis(t: Array) -> Array:
    """Return a row for each Chebyshev polynomial, at t in [-1, 1]."""
    rows, twice = np.empty((_TERMS, len(t))), 2 * t
    rows[0], rows[1] = 1, t
    for k in range(2, _TERMS):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows


def _interpolate(df: Array, x: Array, count: int) -> Array:
    """Return the first `count` of the three functions in `_coefficients`, unscaled."""
    coefficients, result = _coefficients()[:count], np.empty((count, len(x)))
    shared = len(df) > 0 and df.min() == df.max()
    if shared:
        coefficients = _basis(4 / df[:1] - 1)[:, 0] @ coefficients
    for start in range(0, len(x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        in_x = _basis(2 * (x[rows] / _REACH) ** 2 - 1)
        partial = coefficients @ in_x
        result[:, rows] = partial if shared else np.einsum("kir,ir->kr", partial, _basis(4 / df[rows] - 1))
    return result * (x / np.sqrt(df))


def _outside(df: Array, x: Array) -> Index:
    """Return the rows that the expansion does not cover."""
    return np.flatnonzero((np.abs(x) > _REACH) | (df < 2))


def student_score(df: Values, z: Values) -> Values:
    """Return the s at which `student_logit` is z."""
    df, z = np.broadcast_arrays(df, z)
    shape, df, z = z.shape, df.ravel(), z.ravel()
    x = normal_score(z)
    (s,) = _interpolate(df, x, 1)
    if (rows := _outside(df, x)).size:
        s[rows] = _solve(df[rows], z[rows])
    return s.reshape(shape)


def student_score_derivatives(df: Values, z: Values) -> Derivatives:
    """Return `student_score` with its gradient and Hessian."""
    df, z = np.broadcast_arrays(df, z)
    shape, df, z = z.shape, df.ravel(), z.ravel()
    x = normal_score(z)
    s, slope, bend = _interpolate(df, x, 3)
    # The derivative in z is the logistic density over that of s.
    log_density, score = _log_density(df, s)
    s_df, pull, u = slope / df, df * np.tanh(s), 1 / (1 + np.exp(-z))
    s_z = np.exp(-z - log_density) * u * u
    result = np.array([s, s_df, s_z, bend / df**2, s_z * (pull * s_df - score), s_z * (pull * s_z + 1 - 2 * u)])
    if (rows := _outside(df, x)).size:
        result[:, rows] = _solve_derivatives(df[rows], z[rows])
    value, *rest = result.reshape(6, *shape)
    return value, tuple(rest[:2]), tuple(rest[2:])
