"""Basis functions, which turn the variables of some rows into columns of the model matrix, before any constraint.

A basis's `matrix` is transposed: it has a row for each function, and a column for each row of data.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.data.columns import Columns
from copulakit.errors import PluginError, listing


def level_positions(columns: Columns, key: str, levels: tuple[str, ...]) -> Index:
    """Each row's position among `levels`, or -1. Numbers are read as labels."""
    return columns.factor(key).positions_in(levels)


@attrs.frozen(eq=False)
class Indicator:
    """One function for each combination of levels, times a product of numbers.

    With neither it is the intercept. It also serves linear terms, random effects and regions.
    """

    factors: tuple[str, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    numbers: tuple[str, ...] = ()
    #: Taken from each number, if given, so that a variable far from zero is not confused with a constant.
    centres: tuple[float, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.factors + self.numbers

    @property
    def size(self) -> int:
        return math.prod(map(len, self.levels))

    def cells(self, columns: Columns) -> tuple[Index, Array | None]:
        """The one function that is not zero on each row, and its value if that is not always 1."""
        index, known = np.zeros(len(columns), dtype=np.intp), np.ones(len(columns), dtype=bool)
        for key, levels in zip(self.factors, self.levels):
            positions = level_positions(columns, key, levels)
            index, known = index * len(levels) + np.maximum(positions, 0), known & (positions >= 0)
        if self.numbers:
            centred = itertools.zip_longest(self.numbers, self.centres, fillvalue=0.0)
            return index, known * math.prod(columns[str(key)] - centre for key, centre in centred)
        return index, None if known.all() else known.astype(float)

    def matrix(self, columns: Columns) -> Array:
        index, scale = self.cells(columns)
        result = (index == np.arange(self.size)[:, None]).astype(float)
        return result if scale is None else result * scale


@attrs.frozen(eq=False)
class Spline:
    """Piecewise polynomials of one variable."""

    input: str
    breaks: Array
    #: By power, function and piece. Piece 0 lies below the first break, and is expanded about it. Each
    #: later piece is expanded about the break at which it starts.
    coefficients: Array
    periodic: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.input,)

    @property
    def size(self) -> int:
        return self.coefficients.shape[1]

    @functools.cached_property
    def _finder(self) -> "_PieceFinder":
        return _PieceFinder(self.breaks)

    @functools.cached_property
    def _by_piece(self) -> Array:
        return np.ascontiguousarray(self.coefficients.transpose(2, 0, 1)).reshape(-1, self.size)

    @functools.cached_property
    def starts(self) -> Array:
        return np.append(self.breaks[0], self.breaks)

    def wrapped(self, x: Array) -> Array:
        first, last = self.breaks[0], self.breaks[-1]
        return first + (x - first) % (last - first) if self.periodic else x

    def pieces(self, x: Array) -> Index:
        return self._finder.find(x)

    def at(self, x: Array) -> Array:
        """Each row's few powers of its offset in its piece, as a sparse matrix, times the table of polynomials."""
        from scipy.sparse import csr_array

        order, piece = len(self.coefficients), self.pieces(x := self.wrapped(x))
        offset, powers = x - self.starts.take(piece), np.empty((len(x), order))
        places = np.empty((len(x), order), np.int32)
        powers[:, 0], places[:, 0] = 1.0, piece * order
        for k in range(1, order):
            np.multiply(powers[:, k - 1], offset, out=powers[:, k])
            np.add(places[:, 0], k, out=places[:, k])
        starts = np.arange(0, powers.size + 1, order, dtype=np.int32)
        return (csr_array((powers.ravel(), places.ravel(), starts), (len(x), len(self._by_piece))) @ self._by_piece).T

    def matrix(self, columns: Columns) -> Array:
        return self.at(columns[self.input])

    def combined(self, weights: Array) -> "Spline":
        """The spline whose functions are the columns of `weights` applied to these."""
        return attrs.evolve(self, coefficients=np.ascontiguousarray(weights.T @ self.coefficients))


class _PieceFinder:
    """`searchsorted` through an even grid, which settles most values without a search."""

    def __init__(self, breaks: Array) -> None:
        self._breaks, self._cells = breaks, 16 * len(breaks)
        self._scale = self._cells / (breaks[-1] - breaks[0])
        crowd = np.bincount(self._cell(breaks), minlength=self._cells + 1)
        self._before, self._crowded = np.cumsum(crowd) - crowd, crowd > 1
        self._next = np.append(breaks, np.inf)[self._before]

    def _cell(self, x: Array) -> Index:
        places = (x - self._breaks[0]) * self._scale
        return np.fmin(np.fmax(places, 0, out=places), self._cells, out=places).astype(np.intp)

    def find(self, x: Array) -> Index:
        cell = self._cell(x)
        piece = self._before.take(cell) + (x >= self._next.take(cell))
        if self._crowded.any():
            unsure = np.flatnonzero(self._crowded.take(cell))
            piece[unsure] = np.searchsorted(self._breaks, x[unsure], side="right")
        return piece


def monomials(dimension: int, order: int) -> list[tuple[int, ...]]:
    """The variables in each product of degree below `order`: the null space of a thin plate penalty."""
    every = range(dimension)
    terms = [term for degree in range(order) for term in itertools.combinations_with_replacement(every, degree)]
    return sorted(terms, key=lambda term: [term.count(axis) for axis in reversed(every)])


def polynomials(points: Array, order: int) -> Array:
    return np.array([points[:, list(term)].prod(axis=1) for term in monomials(points.shape[1], order)])


def radial(points: Array, knots: Array, order: int) -> Array:
    """The thin plate kernel between knots (rows) and points (columns), as in Wood (2003), section 2."""
    dimension = knots.shape[1]
    squared = sum((knots[:, [axis]] - points[:, axis]) ** 2 for axis in range(dimension))
    shape = np.sqrt(squared) if dimension % 2 else np.log(np.maximum(squared, 1e-300)) / 2
    for _ in range((2 * order - dimension) // 2):
        shape *= squared
    return radial_constant(dimension, order) * shape


def radial_constant(dimension: int, order: int) -> float:
    """The factor that makes the kernel's quadratic form the thin plate penalty."""
    shared = math.pi ** (dimension / 2) * math.factorial(order - 1) * 4**order
    if dimension % 2:
        return math.gamma(dimension / 2 - order) / shared
    return 2 * (-1) ** (order + 1 + dimension // 2) / (shared * math.factorial(order - dimension // 2))


def signed_power_sums(x: Array, weights: Array, degree: int) -> Array:
    """For each p up to `degree`, the sum over j of ``weights[..., j] * (x[i] - x[j])**p``, negated where j > i.

    With x sorted, Pascal's rule turns these into running sums, so they cost O(n) and not O(n^2).
    """
    sums = np.empty((degree + 1, *weights.shape))
    sums[0] = 2 * weights
    for power in range(degree):
        np.multiply(sums[power], -x, out=sums[power + 1])
    np.cumsum(sums, axis=-1, out=sums)
    sums -= sums[..., -1:] / 2
    for power in range(degree):
        sums[power + 1 :] += x * sums[power:-1]
    return sums


@attrs.frozen(eq=False)
class ThinPlate:
    """A thin plate regression spline: combinations of kernels at the knots, then polynomials."""

    inputs: tuple[str, ...]
    order: int
    #: Knots are held as ``(x - centre) / unit``.
    centre: Array
    unit: float
    knots: Array
    #: The weight of each knot in each penalised function.
    weights: Array
    #: What each polynomial is divided by.
    norms: Array

    @property
    def size(self) -> int:
        return self.weights.shape[1] + len(self.norms)

    @functools.cached_property
    def spline(self) -> Spline:
        """In one dimension, the same functions as a natural spline, which is far quicker to evaluate."""
        x, degree, wiggly = self.knots[:, 0], 2 * self.order - 1, self.weights.shape[1]
        table = np.zeros((degree + 1, self.size, len(x) + 1))
        for power, sums in enumerate(signed_power_sums(x, self.weights.T, degree)[::-1]):
            table[power, :wiggly, 1:] = radial_constant(1, self.order) * math.comb(degree, power) * sums
            for monomial in range(power, self.order):
                binomial = math.comb(monomial, power)
                table[power, wiggly + monomial, 1:] = binomial * x ** (monomial - power) / self.norms[monomial]
            table[power] /= self.unit**power
        # Outside the knots the functions go on as straight lines, which for order 1 are level.
        table[: min(2, self.order), :, 0] = table[: min(2, self.order), :, 1]
        table[min(2, self.order) :, :, -1] = 0
        return Spline(self.inputs[0], self.centre[0] + self.unit * x, table)

    def at(self, points: Array) -> Array:
        if len(self.inputs) == 1:
            return self.spline.at(points[:, 0])
        points = (points - self.centre) / self.unit
        batches = [points[start : start + 64] for start in range(0, max(1, len(points)), 64)]
        wiggly = np.hstack([self.weights.T @ radial(batch, self.knots, self.order) for batch in batches])
        return np.vstack([wiggly, polynomials(points, self.order) / self.norms[:, None]])

    def matrix(self, columns: Columns) -> Array:
        return self.at(np.column_stack([columns[key] for key in self.inputs]))


@attrs.frozen(eq=False)
class Tensor:
    """Every product of one function from each margin, the last margin varying fastest."""

    margins: tuple["Basis", ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(key for margin in self.margins for key in margin.inputs)

    @property
    def size(self) -> int:
        return math.prod(margin.size for margin in self.margins)

    def matrix(self, columns: Columns) -> Array:
        parts = [np.ascontiguousarray(margin.matrix(columns)) for margin in self.margins]
        return functools.reduce(lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), -1), parts)


@attrs.frozen(eq=False)
class DeclaredBasis:
    """The functions of a `SmoothBasis`, with the state that its `construct` returned."""

    name: str
    inputs: tuple[str, ...]
    size: int
    state: Mapping[str, Array]
    #: Points at which a model file keeps the functions' values.
    probes: Array
    evaluate: Callable[..., Array]
    multivariate: bool

    def at(self, points: Array) -> Array:
        values = np.asarray(self.evaluate(points if self.multivariate else points[:, 0], **self.state), dtype=float)
        if values.shape != (len(points), self.size) or not np.isfinite(values).all():
            raise PluginError(
                f"The evaluate of the basis {self.name!r} must return finite values of shape {len(points), self.size} "
                f"for {listing(self.inputs)} from {points.min():g} to {points.max():g}."
            )
        return values.T

    def matrix(self, columns: Columns) -> Array:
        return self.at(np.column_stack([columns[key] for key in self.inputs]))


Basis: TypeAlias = Indicator | Spline | ThinPlate | DeclaredBasis | Tensor


def as_spline(basis: Basis) -> Spline | None:
    if isinstance(basis, ThinPlate) and len(basis.inputs) == 1:
        return basis.spline
    return basis if isinstance(basis, Spline) else None


@attrs.frozen
class Block:
    """A term's block of the model matrix: a basis, times any `by` variable or the indicator of one of its levels."""

    basis: Basis
    by: str | None = None
    by_levels: tuple[str, ...] = ()
    by_position: int = 0
    #: Whether it belongs to the model's largest grouping factor, and so is held sparsely: see `linalg.grouped`.
    grouped: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.basis.inputs + (() if self.by is None else (self.by,))

    @property
    def indicators(self) -> list[Indicator]:
        """Its basis, or those of its margins, that have a function for each level."""
        margins = self.basis.margins if isinstance(self.basis, Tensor) else (self.basis,)
        return [margin for margin in margins if isinstance(margin, Indicator)]

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        return {
            key: levels for indicator in self.indicators for key, levels in zip(indicator.factors, indicator.levels)
        }

    def multiplier(self, columns: Columns) -> Array | None:
        if self.by is None or not self.by_levels:
            return None if self.by is None else columns[self.by]
        return (level_positions(columns, self.by, self.by_levels) == self.by_position).astype(float)

    def matrix(self, columns: Columns) -> Array:
        plain, multiplier = self.basis.matrix(columns), self.multiplier(columns)
        return plain if multiplier is None else plain * multiplier
