"""Type aliases shared by every layer, and by generated code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of floats. NumPy types many of its results loosely, so the element type is left open.
Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: An array, or a number that stands for a constant array.
Values: TypeAlias = Any

#: A value, its gradient, and the upper triangle of its Hessian row by row.
Derivatives: TypeAlias = tuple[Values, tuple[Values, ...], tuple[Values, ...]]

#: A SymPy expression. SymPy ships no types, and is imported only to generate code.
Expr: TypeAlias = Any
