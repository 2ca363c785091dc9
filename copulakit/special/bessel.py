"""Logarithms of the modified Bessel functions, which neither overflow nor underflow. All functions broadcast."""

import math

import numpy as np
from scipy import special

from copulakit._types import Array, Derivatives, Values

# The trapezoid rule ends where its integrand has fallen by this much. Its steps are no longer than this share of the
# peak's width, nor than the last figure, which both leave an error below 1e-12.
_DROP, _STEP_IN_WIDTHS, _LONGEST_STEP = 34.0, 0.7, 0.25
_ROWS_AT_ONCE = 2048


def _debye(v: Array, x: Array, sign: int) -> Array:
    """log(I_v(x)) if `sign` is 1, or log(K_v(x)) if -1, for a large order (DLMF 10.41.3 and 10.41.4)."""
    root = np.hypot(v, x)
    p2 = (v / root) ** 2
    terms = [(3 - 5 * p2) / 24, (81 - 462 * p2 + 385 * p2**2) / 1152]
    terms.append((30375 - 369603 * p2 + 765765 * p2**2 - 425425 * p2**3) / 414720)
    series = 1 + sum(term * (sign / root) ** order for order, term in enumerate(terms, 1))
    return sign * (root - v * np.arcsinh(v / x)) + np.log(series) + np.log(np.pi**-sign / (2 * root)) / 2


def log_besseli(v: Values, x: Values) -> Values:
    """log(I_v(x)), for x >= 0 and v > -1, or for any whole v."""
    v, x = np.broadcast_arrays(np.where(v == np.floor(v), np.abs(v), v), np.asarray(x, dtype=float))
    result = np.asarray(np.log(special.ive(v, x)) + x)
    if (lost := ~(result - x > -600) & (x > 0)).any():
        v, x = v[lost], x[lost]
        series = v * np.log(x / 2) - special.gammaln(v + 1) + np.log1p(x * x / (4 * v + 4))
        result[lost] = np.where(x * x < 1e-8 * (v + 1), series, _debye(v, x, 1))
    return result


def log_kve(v: Values, x: Values) -> Values:
    """log(K_v(x)) + x, for x > 0."""
    v, x = np.broadcast_arrays(np.abs(v), np.asarray(x, dtype=float))
    result = np.asarray(np.log(special.kve(v, x)))
    if (lost := ~np.isfinite(result) & (x > 0)).any():
        result[lost] = _by_quadrature(v[lost], x[lost])[0]
    return result


def log_kve_derivatives(v: Values, x: Values) -> Derivatives:
    """`log_kve` with its gradient and Hessian, as cumulants, in which nothing cancels however large x is."""
    v, x = np.broadcast_arrays(np.asarray(v, dtype=float), np.asarray(x, dtype=float))
    value, d_v, d_x, *hessian = (row.reshape(v.shape) for row in _by_quadrature(np.abs(v).ravel(), x.ravel()))
    return value, (np.sign(v) * d_v, d_x), (hessian[0], np.sign(v) * hessian[1], hessian[2])


def _by_quadrature(v: Array, x: Array) -> Array:
    """Rows of the value and its derivatives, from half the integral of exp(v t - x (cosh t - 1)) (DLMF 10.32.9)."""
    result = np.empty((6, len(x)))
    for start in range(0, len(x), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        order, size = v[rows, None], x[rows, None]
        peak, curvature = np.arcsinh(order / size), np.hypot(order, size)
        # Above the peak the exponent falls at least as fast as a cosh. Below it, at least as fast as the lesser of two.
        above = 2 * np.arcsinh(np.sqrt(_DROP / (2 * curvature)))
        angle = np.arcsinh(np.sqrt(_DROP * (curvature + order) / 2) / size)
        below = np.minimum(_DROP / order + np.sqrt(2 * _DROP / order), 2 * angle)
        steps = (above + below) / np.minimum(_STEP_IN_WIDTHS / np.sqrt(curvature), _LONGEST_STEP)
        count = math.ceil(steps[np.isfinite(steps)].max(initial=1))
        offset = (above + below) * np.linspace(0, 1, count + 1) - below
        rise = 2 * np.sinh(peak + offset / 2) * np.sinh(offset / 2)
        weights = np.exp(order * offset - size * rise)
        total = weights.sum(axis=1, keepdims=True)
        mean_offset, mean_rise = (np.sum(weights * each, axis=1, keepdims=True) / total for each in (offset, rise))
        offset, rise, at_peak = offset - mean_offset, mean_rise - rise, 2 * np.sinh(peak / 2) ** 2
        value = order * peak - size * at_peak + np.log(total * (above + below) / (2 * count))
        pairs = [(offset, offset), (offset, rise), (rise, rise)]
        products = [np.sum(weights * a * b, axis=1, keepdims=True) / total for a, b in pairs]
        result[:, rows] = np.hstack([value, peak + mean_offset, -at_peak - mean_rise, *products]).T
    return result
