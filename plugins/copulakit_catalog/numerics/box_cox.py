"""Moments of the Box-Cox Cole-Green distribution.

(Y / mu)^nu is normal with mean 1 and standard deviation sigma |nu|, truncated at zero. Its density there is
positive, so for a negative nu the moment of order k exists only if nu < -k.
"""

import math

import numpy as np
from scipy import special

from copulakit.special import Values, log1prel
from copulakit_catalog.aliases import Array

# When zero is this many standard deviations away, the truncation is negligible and no node reaches it.
_NEGLIGIBLE_TRUNCATION = 12.0
_NODES, _WEIGHTS = special.roots_hermitenorm(40)


def box_cox_log_moment(order: int, sigma: Values, nu: Values) -> Array:
    """log E[(Y / mu)^order], which is infinite where the moment does not exist."""
    sigma, nu = np.broadcast_arrays(sigma, nu)
    exists, negligible = (nu >= 0) | (nu < -order), sigma * np.abs(nu) * _NEGLIGIBLE_TRUNCATION < 1
    result = np.where(np.isnan(sigma + nu), np.nan, np.inf)
    for rows, method in [(exists & negligible, _untruncated), (exists & ~negligible, _truncated)]:
        result[rows] = method(order, sigma[rows], nu[rows])
    return result


def _untruncated(order: int, sigma: Array, nu: Array) -> Array:
    """Gauss-Hermite quadrature in the normal score, centred on the mode of the integrand."""
    mode = 2 * order * sigma / (1 + np.sqrt(1 + 4 * order * sigma**2 * nu))

    def log_power(score: Array) -> Array:
        return order * sigma * score * log1prel(sigma * nu * score)

    peak = log_power(mode)
    excess = sum(w * np.expm1(log_power(mode + x) - peak - mode * x) for x, w in zip(_NODES, _WEIGHTS))
    return peak - mode**2 / 2 + np.log1p(excess / math.sqrt(2 * math.pi))


def _truncated(order: int, sigma: Array, nu: Array) -> Array:
    """The even and the odd terms of the density's power series each sum to a Kummer function."""
    power, limit = order / nu, 1 / (sigma * np.abs(nu))
    a, x = (power + 1) / 2, limit**2 / 2
    even, odd = special.hyp1f1(a, 0.5, x), 2 * np.sqrt(x) * special.poch(a, 0.5) * special.hyp1f1(a + 0.5, 1.5, x)
    scale = special.gammaln(a) - power * np.log(x) / 2 - x - math.log(4 * math.pi) / 2
    return scale + np.log(even + odd) - special.log_ndtr(limit)
