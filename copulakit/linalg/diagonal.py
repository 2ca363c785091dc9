"""A diagonal matrix, which is the form of most penalties. It has an array's operators, at the cost of a vector's."""

from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Values


@attrs.frozen(eq=False)
class Diagonal:
    # NumPy then leaves `array @ diagonal` and `array + diagonal` to this class.
    __array_ufunc__ = None

    values: Array

    @property
    def T(self) -> "Diagonal":
        return self

    def diagonal(self) -> Array:
        return self.values

    def __matmul__(self, right: Array) -> Array:
        return (right.T * self.values).T

    def __rmatmul__(self, left: Array) -> Array:
        return left * self.values

    def __mul__(self, factor: Values) -> "Diagonal":
        return Diagonal(self.values * factor)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Diagonal):
            return Diagonal(self.values + other.values)
        return other + (np.diag(self.values) if isinstance(other, np.ndarray) else self)

    __radd__ = __add__

    def __getitem__(self, square: tuple[slice, slice]) -> "Diagonal":
        assert square[0] == square[1]
        return Diagonal(self.values[square[0]])
