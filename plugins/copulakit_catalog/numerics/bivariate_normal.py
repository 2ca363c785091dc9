"""The bivariate normal distribution function, with relative accuracy in every tail.

The derivative of the distribution function in the correlation r is the density (Plackett 1954), so
the function is an integral over r from a point where it is known (Drezner and Wesolowsky 1990).
In Fisher's z = atanh(r), with a = |x + y| / sqrt(8) and b = |x - y| / sqrt(8), the integrand is

    exp(-max(x^2, y^2) / 2 - g(z)^2) / (2 pi cosh z),    g(z) = a exp(-z) - b exp(z),

which is log-concave and has no singularity at r = +-1. From r = 0 one short Gauss-Legendre rule
suffices for most arguments, but the sum cancels for negative r. From r = -1 every term is positive.
"""

import numpy as np
from scipy import special

from copulakit.special import Values
from copulakit_catalog.aliases import Array, Mask

# Rows taken at a time, so that the arrays of nodes by rows stay in cache.
_BLOCK_ROWS = 512

# Rules for the integral from r = 0, cheapest first, each with the largest |z| and the largest
# steepness of the exponent at which it agrees with a much finer rule to 3e-14.
_RULES = ((special.roots_sh_legendre(12), 1.25, 4.0), (special.roots_sh_legendre(24), 3.0, 22.0))
_MAX_CANCELLATION = 8.0

# The integral from r = -1 is cut where exp(-g^2) or 1 / cosh z has fallen by exp(-_DECAY) = 3e-17,
# and is split into panels no longer than _PANEL in z.
_DECAY = 38.0
_PANEL = 1.25
_MIN_PANELS = 2
_NODES, _WEIGHTS = special.roots_sh_legendre(20)


def log_bivariate_ndtr(x: Values, y: Values, rho: Values) -> Array:
    """Return log P(X <= x, Y <= y) for standard normal X and Y with correlation `rho`.

    The arguments broadcast. `x` and `y` may be infinite and `rho` may be +-1. The result is NaN
    where an argument is NaN or ``|rho| > 1``.

    The error is below ``1e-13 * max(1, |log p|)``. As p nears 1, ``1 - p`` keeps its relative
    accuracy too.
    """
    x, y, rho = np.broadcast_arrays(*(np.asarray(v, dtype=np.float64) for v in (x, y, rho)))
    low, high, rho = np.minimum(x, y).ravel(), np.maximum(x, y).ravel(), rho.ravel()
    out = np.full(low.shape, np.nan)
    with np.errstate(all="ignore"):
        valid = (np.abs(rho) <= 1) & ~np.isnan(low)
        # A bound that is 40 standard deviations beyond the other has no effect in double precision.
        marginal = valid & ((rho == 1) | (high - np.abs(low) > 40) | np.isinf(low * low))
        out[marginal] = special.log_ndtr(low[marginal])
        joint = valid & ~marginal
        out[joint] = _log_joint(low[joint], high[joint], rho[joint])
    return out.reshape(x.shape)[()]


def _log_joint(low: Array, high: Array, rho: Array) -> Array:
    """Return the log-probability for finite ``low <= high`` and ``-1 <= rho < 1``."""
    # Near p = 1 it is more accurate to compute 1 - p, from the opposite quadrant.
    flip = low > 1
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    p_low, p_high = special.ndtr(low), special.ndtr(high)
    independent = p_low * p_high

    change, accurate = _integral_from_independence(low, high, rho)
    p = independent + change
    # The complement adds both margins to p, and they are far larger than its cancellation error.
    accurate &= flip | (p * _MAX_CANCELLATION > independent)
    accurate &= p > 1e-290
    out = np.log(p)

    if not accurate.all():
        remaining = ~accurate
        low, high = low[remaining], high[remaining]
        out[remaining] = np.logaddexp(_log_countermonotone(low, high), _log_excess(low, high, rho[remaining]))
    out[flip] = np.log1p(np.exp(out[flip]) - p_low[flip] - p_high[flip])
    return out


def _integral_from_independence(low: Array, high: Array, rho: Array) -> tuple[Array, Mask]:
    """Return P(rho) - P(0) by a single rule, and the rows in which that rule is accurate."""
    z = np.arctanh(rho)
    a2, b2 = (low + high) ** 2 / 8, (low - high) ** 2 / 8
    odds = (1 + rho) / (1 - rho)
    steepness = np.abs(z) * np.maximum(a2 + b2, a2 / odds + b2 * odds)

    # In v = exp(z / 4) the rules converge almost as fast as in z, and need one exponential per node, not two.
    length = np.expm1(z / 4)
    total = np.zeros_like(z)
    accurate = np.zeros(z.shape, dtype=np.bool_)
    for (nodes, weights), max_z, max_steepness in _RULES:
        rows = np.flatnonzero(~accurate & (np.abs(z) <= max_z) & (steepness <= max_steepness))
        accurate[rows] = True
        for start in range(0, rows.size, _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            v = 1 + nodes[:, None] * length[block]
            v2 = v * v
            v8 = np.square(v2 * v2)
            total[block] = weights @ (np.exp(-a2[block] / v8 - b2[block] * v8) * v * v2 / (1 + v8))
    return total * np.exp(-a2 - b2) * length * (4 / np.pi), accurate


def _log_countermonotone(low: Array, high: Array) -> Array:
    """Return log P(-high < X <= low), the value at rho = -1, for ``low <= min(high, 1)``."""
    out = np.full(low.shape, -np.inf)
    width = low + high
    # Over a narrow interval the two distribution functions cancel, so integrate the density.
    narrow = (width > 0) & (width * high < 1)
    end, step = low[narrow], _NODES[:, None] * width[narrow]
    mean = _WEIGHTS @ np.exp(step * (end - step / 2))
    out[narrow] = np.log(width[narrow] * mean / np.sqrt(2 * np.pi)) - end * end / 2

    wide = (width > 0) & ~narrow
    low, high = low[wide], high[wide]
    mills = special.erfcx(high / np.sqrt(2)) / special.erfcx(-low / np.sqrt(2))
    out[wide] = special.log_ndtr(low) + np.log1p(-mills * np.exp(width[wide] * (low - high) / 2))
    return out


def _log_excess(low: Array, high: Array, rho: Array) -> Array:
    """Return log(P(rho) - P(-1)) by a composite rule over the range of z that carries the mass."""
    a, b = np.abs(low + high) / np.sqrt(8), (high - low) / np.sqrt(8)
    root = 2 * np.sqrt(a) * np.sqrt(b)  # hypot(g, root) = a exp(-z) + b exp(z)
    cutoff = np.sqrt(_DECAY)

    # g falls as z rises, so the range ends at z = atanh(rho) or at g = -cutoff. There w = exp(z).
    w = np.sqrt((1 + rho) / (1 - rho))
    g = np.maximum(a / w - b * w, -cutoff)
    w = np.minimum(w, (np.hypot(cutoff, root) + cutoff) / (2 * b))
    a, b = a / w, b * w

    # It starts where g^2 is _DECAY above its minimum. Far in the tails the range is shorter than the
    # spacing of doubles near z, so its length and the nodes are found as offsets from the end.
    g_min = np.maximum(g, 0)
    g_start = np.hypot(g_min, cutoff)
    g_range = np.where(g > 0, _DECAY / (g_start + g), g_start - g)
    w_change = g_range * (1 + (g_start + g) / (np.hypot(g_start, root) + a + b)) / (2 * a)
    length = np.fmin(np.log1p(w_change), np.maximum(np.log(w), 0) + _DECAY)

    panels = np.maximum(np.ceil(length / _PANEL), _MIN_PANELS).astype(np.intp)
    panels += g < 0  # the range contains the mode, so it needs another panel
    step = length / panels
    row_of_panel = np.repeat(np.arange(panels.size), panels)
    position = np.arange(row_of_panel.size) - (np.cumsum(panels) - panels)[row_of_panel]
    areas = np.empty(row_of_panel.size)
    for start in range(0, row_of_panel.size, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        row = row_of_panel[block]
        offset = np.expm1((_NODES[:, None] + position[block]) * step[row])
        ratio = 1 / (1 + offset)
        above = offset * (a[row] + b[row] * ratio) + (g[row] - g_min[row])  # g at the nodes, minus g_min
        node = w[row] * ratio
        areas[block] = _WEIGHTS @ (np.exp(above * (-2 * g_min[row] - above)) * node / (1 + node * node))

    exponent = np.maximum(-low, high) ** 2 / 2 + g_min**2
    out = np.log(np.bincount(row_of_panel, areas) * step / np.pi) - exponent
    return np.where((rho == -1) | np.isinf(exponent), -np.inf, out)
