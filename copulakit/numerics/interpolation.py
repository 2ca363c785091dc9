"""Evaluate a costly smooth function on many rows through tables of few."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from copulakit._types import Array

_CELL_WIDTH = 2.0


class Table:
    """Chebyshev interpolants on a fixed grid of cells, each made when a row first falls in it.

    A value therefore does not depend on which other rows were asked for.
    """

    def __init__(self) -> None:
        self._cells: dict[tuple[float, ...], Array] = {}

    def evaluate(self, function: Callable[..., Array], arguments: Sequence[Array]) -> Array:
        """``function(*arguments)``, to about 1e-9 in one argument and 1e-5 in three. It must be the same each time."""
        points = np.column_stack(arguments) / _CELL_WIDTH
        corners = np.floor(points)
        distinct, like = np.unique(corners @ 64.0 ** np.arange(len(arguments)), return_inverse=True)
        result = np.empty(len(points))
        for cell in range(len(distinct)):
            rows = np.flatnonzero(like == cell)
            corner = tuple(corners[rows[0]].tolist())
            if corner not in self._cells:
                self._cells[corner] = _coefficients(function, corner)
            result[rows] = _series(self._cells[corner], 2 * (points[rows] - corner) - 1)
        return result


def _coefficients(function: Callable[..., Array], corner: tuple[float, ...]) -> Array:
    count = {1: 12, 2: 8}.get(len(corner), 6)
    nodes = chebyshev.chebpts1(count)
    grids = np.meshgrid(*[_CELL_WIDTH * (start + (nodes + 1) / 2) for start in corner], indexing="ij")
    table = function(*[grid.ravel() for grid in grids]).reshape(grids[0].shape)
    solve = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    for _ in corner:
        table = np.tensordot(table, solve, axes=(0, 1))
    return table


def _series(coefficients: Array, scaled: Array) -> Array:
    values = chebyshev.chebval(scaled[:, 0], coefficients)
    for x in scaled.T[1:]:
        values = chebyshev.chebval(x, values, tensor=False)
    return values
