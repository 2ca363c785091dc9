"""Roots of increasing functions, for all rows at once."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from copulakit._types import Array, Index, Values

#: Takes trial values, and the number of the row that each one is for.
RowFunction = Callable[[Array, Index], Values]


def from_real(x: Values, lower: Values, upper: Values) -> Values:
    """Map the real line onto an interval, increasingly. Either end may be infinite."""
    bounded_below, bounded_above = np.isfinite(lower), np.isfinite(upper)
    one_sided = np.where(bounded_below, lower + np.exp(x), upper - np.exp(-x))
    with np.errstate(invalid="ignore"):
        two_sided = np.where(x < 0, lower + (upper - lower) * expit(x), upper - (upper - lower) * expit(-x))
    bounded = np.where(bounded_below & bounded_above, two_sided, one_sided)
    return np.where(bounded_below | bounded_above, bounded, np.sinh(x))


def solve_increasing(function: RowFunction, size: int, reach: float = 700.0, tolerance: float = 1e-15) -> Array:
    """The root of each row's function in [-reach, reach], or the end that is nearest to one.

    Where a function overflows to NaN, it is taken to have the sign of its argument.
    """
    from scipy.optimize.elementwise import find_root

    def compressed(t: Array, rows: Array) -> Array:
        value = np.arcsinh(function(np.sinh(t), rows.astype(np.intp)))
        return np.clip(np.where(np.isnan(value), np.copysign(1e3, t), value), -1e3, 1e3)

    if not size:
        return np.empty(0)
    end = np.full(size, np.arcsinh(reach))
    tolerances = {"xatol": tolerance / 10, "xrtol": tolerance / 2, "fatol": tolerance}
    result = find_root(compressed, (-end, end), args=(np.arange(size, dtype=float),), tolerances=tolerances)
    outside = np.where(result.f_bracket[0] > 0, -reach, reach)
    return np.where(result.status == -1, outside, np.sinh(result.x))


def first_integer(reached: RowFunction, size: int, lower: float, upper: float) -> Array:
    """The least integer in [lower, upper] at which each row's test holds, as it does at all later ones."""
    low, high = np.full(size, max(lower, -(2.0**53)) - 1), np.full(size, min(upper, 2.0**53))
    while (rows := np.flatnonzero(high - low > 1)).size:
        # Halving on the asinh scale finds small counts in few steps.
        middle = np.floor(np.sinh((np.arcsinh(low[rows]) + np.arcsinh(high[rows])) / 2))
        close = high[rows] - low[rows] < 0.5 * np.abs(high[rows])
        middle = np.where(close, np.floor(low[rows] / 2 + high[rows] / 2), middle)
        if np.isfinite(lower):
            # No probe is beyond the square of one that fell short, since a far one can cost a long sum.
            middle = np.minimum(middle, lower + 7 + (low[rows] - lower + 1) ** 2)
        middle = np.clip(middle, low[rows] + 1, high[rows] - 1)
        holds = reached(middle, rows)
        high[rows[holds]], low[rows[~holds]] = middle[holds], middle[~holds]
    return high
