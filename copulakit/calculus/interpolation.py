"""Evaluate a costly smooth function on many rows through a table of few."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from copulakit._types import Array

_TOLERANCE = 1e-8


def tabulated(function: Callable[..., Array], arguments: Sequence[Array]) -> Array:
    """``function(*arguments)``, by Chebyshev interpolation over the arguments' box where that is cheaper.

    The degree doubles until the last coefficients are negligible. If that would cost as much as
    half of the rows themselves, the rows are split at the middle of the widest argument.
    """
    size = len(arguments[0])
    lows, highs = [x.min(initial=np.inf) for x in arguments], [x.max(initial=-np.inf) for x in arguments]
    varied = [k for k in range(len(arguments)) if highs[k] > lows[k]]
    if not varied:
        return np.repeat(function(*[x[:1] for x in arguments]), size)
    if size < 2 * 16 ** len(varied) or not np.isfinite([*lows, *highs]).all():
        distinct, index = np.unique(np.column_stack(arguments), axis=0, return_inverse=True)
        return function(*distinct.T)[index.ravel()]

    for points in (16, 32):
        if size < 2 * points ** len(varied):
            break
        nodes = chebyshev.chebpts1(points)
        axes = [
            lows[k] + (highs[k] - lows[k]) * ((nodes + 1) / 2 if k in varied else np.zeros(1))
            for k in range(len(arguments))
        ]
        table = function(*[grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])
        table = table.reshape([points] * len(varied))
        solve = np.linalg.inv(chebyshev.chebvander(nodes, points - 1))
        for _ in varied:
            table = np.tensordot(table, solve, axes=(0, 1))
        if all(np.abs(np.take(table, [-2, -1], axis)).max() < _TOLERANCE for axis in range(len(varied))):
            scaled = [2 * (arguments[k] - lows[k]) / (highs[k] - lows[k]) - 1 for k in varied]
            return _series(table, scaled)

    widest = max(varied, key=lambda k: highs[k] - lows[k])
    left = arguments[widest] < max((lows[widest] + highs[widest]) / 2, np.nextafter(lows[widest], np.inf))
    result = np.empty(size)
    for side in (left, ~left):
        result[side] = tabulated(function, [x[side] for x in arguments])
    return result


def _series(coefficients: Array, scaled: Sequence[Array]) -> Array:
    result = np.empty(len(scaled[0]))
    step = max(256, 2**20 // coefficients.size * len(coefficients) // 32)
    for start in range(0, len(result), step):
        rows = slice(start, start + step)
        bases = [chebyshev.chebvander(x[rows], len(coefficients) - 1) for x in scaled]
        partial = np.tensordot(bases[0], coefficients, axes=1)
        for basis in bases[1:]:
            partial = np.einsum("ij,ij...->i...", basis, partial)
        result[rows] = partial
    return result
