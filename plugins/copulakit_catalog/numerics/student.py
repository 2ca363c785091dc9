"""A fast inverse of `copulakit.special.student_logit`, with its derivatives. All functions broadcast."""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from copulakit.special import Derivatives, Values, student_log_density, student_logit_derivatives, student_logit_inverse
from copulakit_catalog.aliases import Array, Index
from copulakit_catalog.numerics.normal_tails import normal_score

# The quantile is interpolated for df >= 2 and normal scores up to _MAX_SCORE, which cover all but 6e-7 of the
# probability. That is ten times as fast as root-finding. Rows are taken in blocks whose bases fit in the cache.
_MAX_SCORE = 5.0
_TERMS = 32
_BLOCK_ROWS = 2048


def _solve_derivatives(df: Array, z: Array) -> Array:
    """Return rows of s, its gradient and its Hessian, by the implicit function theorem."""
    s = student_logit_inverse(df, z)
    _, (z_df, z_s), (z_df_df, z_df_s, z_s_s) = student_logit_derivatives(df, s)
    s_df, s_z = -z_df / z_s, 1 / z_s
    dz_s_ddf = z_df_s + s_df * z_s_s
    return np.array([s, s_df, s_z, -(z_df_df + s_df * (z_df_s + dz_s_ddf)) * s_z, -dz_s_ddf * s_z**2, -z_s_s * s_z**3])


@functools.cache
def _coefficients() -> Array:
    """Expand s, df s_df and df^2 s_df_df, times sqrt(df) / x, in Chebyshev polynomials of 1 / df and x^2.

    Here x is the normal score. The three tend to 1, -1/2 and 3/4 as df grows, so each is smooth there.
    """
    nodes = chebyshev.chebpts1(_TERMS)
    df, x = np.meshgrid(4 / (nodes + 1), _MAX_SCORE * np.sqrt((nodes + 1) / 2), indexing="ij")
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
    for start in range(0, len(x), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        in_x = _basis(2 * (x[rows] / _MAX_SCORE) ** 2 - 1)
        partial = coefficients @ in_x
        result[:, rows] = partial if shared else np.einsum("kir,ir->kr", partial, _basis(4 / df[rows] - 1))
    return result * (x / np.sqrt(df))


def _outside(df: Array, x: Array) -> Index:
    """Return the rows that the expansion does not cover."""
    return np.flatnonzero((np.abs(x) > _MAX_SCORE) | (df < 2))


def student_score(df: Values, z: Values) -> Values:
    """Return the s at which `student_logit` is z."""
    df, z = np.broadcast_arrays(df, z)
    shape, df, z = z.shape, df.ravel(), z.ravel()
    x = normal_score(z)
    (s,) = _interpolate(df, x, 1)
    if (rows := _outside(df, x)).size:
        s[rows] = student_logit_inverse(df[rows], z[rows])
    return s.reshape(shape)


def student_score_derivatives(df: Values, z: Values) -> Derivatives:
    """Return `student_score` with its gradient and Hessian."""
    df, z = np.broadcast_arrays(df, z)
    shape, df, z = z.shape, df.ravel(), z.ravel()
    x = normal_score(z)
    s, scaled_s_df, scaled_s_df_df = _interpolate(df, x, 3)
    # ds/dz is the logistic density of z divided by the density of s, whose logarithm is l.
    log_density, l_df = student_log_density(df, s)
    s_df, minus_l_s, u = scaled_s_df / df, df * np.tanh(s), 1 / (1 + np.exp(-z))
    s_z = np.exp(-z - log_density) * u * u
    hessian = scaled_s_df_df / df**2, s_z * (minus_l_s * s_df - l_df), s_z * (minus_l_s * s_z + 1 - 2 * u)
    result = np.array([s, s_df, s_z, *hessian])
    if (rows := _outside(df, x)).size:
        result[:, rows] = _solve_derivatives(df[rows], z[rows])
    value, *derivatives = result.reshape(6, *shape)
    return value, tuple(derivatives[:2]), tuple(derivatives[2:])
