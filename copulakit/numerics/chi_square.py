"""The upper tail of a weighted sum of chi-squared variables."""

import numpy as np
from scipy import special

from copulakit._types import Array


def chi_square_tail(weights: Array, x: float) -> float:
    """P(sum of weights times independent chi-squared(1) variables > x), with relative accuracy far out.

    The moment generating function is inverted along a parabola through its saddlepoint (Rice 1980).
    """
    if not x > 1e-20 * weights.max():
        return 1.0 if x == x else np.nan
    weights, x = weights / weights.max(), min(x / weights.max(), 1e12)

    # Any path gives the integral, so a few grids find the saddlepoint nearly enough.
    upper, bracket = x > weights.sum(), (-60.0, 35.0)
    for _ in range(4):
        grid = np.linspace(*bracket, 17)
        points = special.expit(grid) / 2 if upper else -np.exp(-grid)
        derivatives = np.sum(weights / (1 - 2 * np.outer(points, weights)), axis=1) - x - 1 / points
        above = int(np.clip(np.sum(derivatives < 0), 1, len(grid) - 1))
        bracket, saddle = (grid[above - 1], grid[above]), points[above]
    ratios = weights / (1 - 2 * weights * saddle)
    second, third = (2 * np.sum(ratios**2) + saddle**-2, 8 * np.sum(ratios**3) + 2 * max(-saddle, 0) / saddle**4)
    t = np.arange(0, 6, 1 / 64)
    y, curvature = np.sinh(t) / np.sqrt(second), third / (6 * second)
    s = saddle + curvature * y**2 + 1j * y
    distinct, repeats = np.unique(weights, return_counts=True)
    with np.errstate(all="ignore"):
        factors = 1 - 2 * np.outer(s, distinct)
        # In two parts, since a complex logarithm near 1 takes several times as long.
        logs = np.log(np.abs(factors)) @ repeats + 1j * (np.angle(factors) @ repeats)
        terms = np.exp(-logs / 2 - s * x) / s * (1 - 2j * curvature * y)
    integral = np.trapezoid(terms.real * np.cosh(t), t) / np.sqrt(second) / np.pi
    return float(np.clip(integral + (not upper), 0, 1))
