"""Cubic regression, cyclic and P-splines, with mgcv's knots and penalties (Wood 2017, section 5.3)."""

import numpy as np

from copulakit._types import Array
from copulakit.bases.basis import Spline
from copulakit.bases.penalised import Construction


def cubic(key: str, knots: Array, periodic: bool) -> Construction:
    """The cubic splines that are 1 at one knot and 0 at the others, penalised by their integrated curvature."""
    from scipy.interpolate import CubicSpline

    size = len(knots) - periodic
    values = np.eye(size)[np.arange(len(knots)) % size]
    pieces = CubicSpline(knots, values, bc_type="periodic" if periodic else "natural").c[::-1]
    # The second derivative is linear on each piece: a level part and a tilt, which are orthogonal.
    width = np.diff(knots)[:, None]
    level, tilt = 2 * pieces[2] + 3 * pieces[3] * width, np.sqrt(3) * pieces[3] * width
    penalty = (level * width).T @ level + (tilt * width).T @ tilt
    null_space = np.ones((size, 1)) if periodic else np.column_stack([np.ones(size), knots - knots.mean()])
    return _extended(key, knots, pieces, periodic), penalty, null_space


def p_spline(key: str, bounds: tuple[float, float], size: int, degree: int, differences: int) -> Construction:
    """B-splines on even knots, penalised by differences of their coefficients (Eilers & Marx 1996)."""
    from scipy.interpolate import BSpline

    lowest, highest = bounds
    margin = (highest - lowest) / 1000
    breaks, step = np.linspace(lowest - margin, highest + margin, size - degree + 1, retstep=True)
    functions = BSpline(np.arange(-degree, size + 1.0), np.eye(size), degree)
    scales = np.cumprod([1.0, *(step * np.arange(1, degree + 1))])
    pieces = np.array([functions(np.arange(size - degree), nu=power) / scales[power] for power in range(degree + 1)])
    contrasts = np.diff(np.eye(size), differences, axis=0)
    null_space = np.vander(np.linspace(-1, 1, size), differences, increasing=True)
    return _extended(key, breaks, pieces, False), contrasts.T @ contrasts, null_space


def _extended(key: str, breaks: Array, pieces: Array, periodic: bool) -> Spline:
    """Add a straight line at each end to pieces given by power, piece and function."""
    powers = np.arange(len(pieces))[:, None]
    reach = (breaks[-1] - breaks[-2]) ** powers
    below, above = np.zeros_like(pieces[:, :1]), np.zeros_like(pieces[:, :1])
    below[:2] = pieces[:2, :1]
    above[0, 0] = (pieces[:, -1] * reach).sum(axis=0)
    above[1, 0] = (pieces[1:, -1] * powers[1:] * reach[:-1]).sum(axis=0)
    table = np.concatenate([below, pieces, above], axis=1).transpose(0, 2, 1)
    return Spline(key, breaks, np.ascontiguousarray(table), periodic)
