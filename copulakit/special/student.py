"""Student's t distribution between log-odds z and the coordinate s = asinh(t / sqrt(df)).

The density of s is cosh(s)^-df / B(df / 2, 1 / 2). It falls exponentially, so s stays moderate where t
would overflow. All functions broadcast.
"""

import math

import numpy as np
from scipy import special

from copulakit._types import Derivatives, Values
from copulakit.special.elementary import horner, softplus
from copulakit.special.incomplete import trigamma
from copulakit.special.incomplete_beta import betainc_logit, betainc_logit_derivatives, betainc_logit_inverse

_LOG_2 = math.log(2)

# The terms of `log_gamma_ratio` in odd powers of 1 / a (DLMF 5.11.8), and the a from which they suffice.
_RATIO_TERMS = {k: (2.0**-k - 2) * float(special.bernoulli(k + 1)[-1]) / (k * (k + 1)) for k in range(1, 14, 2)}
_RATIO_FROM = 12.0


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


def student_log_density(df: Values, s: Values) -> tuple[Values, Values]:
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
    curvature = z_b * ((b_ww - rest * b_w * b_w) * w_s * w_s + 2 * b_w / np.sinh(s) ** 2)
    in_tails = (z_b * b_w * w_s, z_b * (b_aw - rest * b_a * b_w) * w_s / 2, curvature)
    # Those are singular at s = 0. The density's are not, but they cancel in the tails.
    log_density, score = student_log_density(df, s)
    lean = np.tanh(z / 2)
    slope = 4 * np.exp(log_density) / (1 - lean * lean)
    in_centre = (slope, slope * (score + lean * z_df), slope * (lean * slope - df * np.tanh(s)))
    z_s, z_df_s, z_s_s = (np.where(np.abs(z) < 1, *pair) for pair in zip(in_centre, in_tails))
    return z, (z_df, z_s), (z_df_df, z_df_s, z_s_s)


def student_logit_inverse(df: Values, z: Values) -> Values:
    """Return the s at which `student_logit` is z."""
    size = np.abs(z)
    half = -betainc_logit_inverse(df / 2, 0.5, _LOG_2 - size - np.log(-np.expm1(-size))) / 2  # log sinh |s|
    return np.copysign(np.arcsinh(np.exp(np.minimum(half, 20))) + np.maximum(half - 20, 0), z)
