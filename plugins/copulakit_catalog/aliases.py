"""The catalog's type aliases, beyond `Values` and `Derivatives`, which `copulakit.special` provides."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of floats. NumPy types many of its results loosely, so the element type is left open.
Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: A SymPy expression. Naming its class would import SymPy in every fit.
Expr: TypeAlias = Any
