"""Checks of the arguments that many functions share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulakit._types import Array
from copulakit.errors import InputError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def generator(rng: Seed) -> np.random.Generator:
    """A random generator from a seed, or the generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer or a NumPy Generator, not {rng!r}.") from None


def numbers(name: str, values: ArrayLike) -> Array:
    """`values` as floats, or an error that names the argument."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r:.60}.") from None
