"""The forms in which a model matrix holds some of its columns."""

from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Index, Values
from copulakit.bases.basis import Spline

# A binned spline has twice this many bins, which leaves errors of about a thousandth in the information.
_STEPS = 64


@attrs.frozen(eq=False)
class Bins:
    """The bin of a table that each row falls in, and what the row multiplies that bin by."""

    index: Index
    count: int
    scale: Array | None = None

    def totals(self, weights: Array) -> Array:
        return np.bincount(self.index, weights, self.count) if self.count > 1 else weights.sum(keepdims=True)


@attrs.frozen(eq=False)
class Part:
    #: Their positions among the equation's unconstrained columns.
    columns: Any
    #: Their values by column and bin, or by column and row if there are no `bins`. None for the identity.
    table: Array | None
    bins: Bins | None

    @property
    def is_constant(self) -> bool:
        return self.bins is not None and self.bins.count == 1

    def shifted(self, start: int) -> Any:
        columns = self.columns
        return slice(columns.start + start, columns.stop + start) if isinstance(columns, slice) else columns + start

    def left(self, by_bin: Any) -> Any:
        """The table times something whose first axis is its bins."""
        return by_bin if self.table is None else self.table @ by_bin

    def right(self, by_column: Array) -> Array:
        """The transposed table times something whose first axis is its columns."""
        return by_column if self.table is None else self.table.T @ by_column

    def scaled(self, by_row: Values) -> Values:
        """Something whose first axis is the rows, times their multipliers."""
        return by_row if self.bins is None or self.bins.scale is None else (by_row.T * self.bins.scale).T

    def times(self, coefficients: Array) -> Array:
        values = self.right(coefficients)
        return values if self.bins is None else self.scaled(values.take(self.bins.index, axis=0))

    def totals(self, weights: Array) -> Array:
        return self.left(weights if self.bins is None else self.bins.totals(self.scaled(weights)))

    @property
    def by_row(self) -> Array:
        """A dense part with one array row for each row of data."""
        assert self.table is not None
        return self.table.T


@attrs.frozen(eq=False)
class SplineBins:
    """Each row's piece of a spline and its bin, in three bytes, and the spline's functions in each bin."""

    pieces: Array
    codes: Array
    table: Array

    @staticmethod
    def of(spline: Spline, x: Array) -> "SplineBins":
        x, (low, high) = spline.wrapped(x), spline.breaks[[0, -1]]
        pieces = spline.pieces(x)
        # Pieces are narrow where the rows are many, and even steps keep the bins narrow where they are few.
        codes = ((np.clip((x - low) / (high - low), 0, 1) + pieces / len(spline.breaks)) * _STEPS).astype(np.uint8)
        centres = np.bincount(codes, x, 2 * _STEPS + 1) / np.maximum(np.bincount(codes, None, 2 * _STEPS + 1), 1)
        # Two more bins, which no row is in, show how large the functions get.
        centres = np.append(np.clip(centres, x.min(), x.max()), [x.min(), x.max()])
        return SplineBins(pieces.astype(np.uint16), codes, spline.at(centres))


@attrs.frozen(eq=False)
class Binned(Part):
    """A spline whose matrix is never formed. Products with a vector are exact, and cross-products are binned."""

    spline: Spline
    pieces: Index
    offsets: Array

    @staticmethod
    def of(columns: slice, spline: Spline, x: Array, scale: Array | None, located: SplineBins) -> "Binned":
        pieces = located.pieces.astype(np.intp)
        bins = Bins(located.codes.astype(np.intp), located.table.shape[1], scale)
        return Binned(columns, located.table, bins, spline, pieces, spline.wrapped(x) - spline.starts.take(pieces))

    def times(self, coefficients: Array) -> Array:
        if coefficients.ndim > 1:
            return super().times(coefficients)
        *lower, highest = coefficients @ self.spline.coefficients
        result = highest.take(self.pieces)
        for table in reversed(lower):
            result *= self.offsets
            result += table.take(self.pieces)
        return self.scaled(result)

    def totals(self, weights: Array) -> Array:
        total, weights = 0.0, self.scaled(weights)
        for power, table in enumerate(self.spline.coefficients):
            weights = weights * self.offsets if power else weights
            total += table @ np.bincount(self.pieces, weights, table.shape[1])
        return np.asarray(total)
