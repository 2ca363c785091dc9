"""Checks of the arguments that many functions share."""

import contextlib
import zlib
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulakit._types import Array
from copulakit.errors import InputError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# Those that a double holds exactly, so that one division gives the double nearest to a decimal.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


def generator(rng: Seed) -> np.random.Generator:
    """A random generator from a seed, or the generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer or a NumPy Generator, not {rng!r}.") from None


def numbers(name: str, values: ArrayLike) -> Array:
    """`values` as floats, with NaN where they are masked, or an error that names the argument."""
    with contextlib.suppress(TypeError, ValueError):
        if (array := np.asarray(values)).dtype.kind not in "mMc":
            floats = as_written(array)
            return np.where(values.mask, np.nan, floats) if isinstance(values, np.ma.MaskedArray) else floats
    raise InputError(f"{name} must be a number or an array of numbers, not {values!r:.60}.")


def as_written(values: np.ndarray) -> Array:
    """An array as doubles. A narrower float becomes the shortest decimal that it stands for, so 0.7 stays 0.7."""
    wide = np.asarray(values, dtype=float)
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return wide
    narrow, wide = values.ravel(), wide.ravel()
    usual = (np.abs(wide) > 1e-12) & (np.abs(wide) < 1e22)
    left, extreme = np.flatnonzero(usual), np.flatnonzero(~usual & np.isfinite(wide) & (wide != 0))
    sure = np.finfo(values.dtype).precision
    for digits in range(sure, sure + 4):
        places = digits - 1 - np.floor(np.log10(np.abs(wide[left]))).astype(int)
        up, down = (_POWERS_OF_TEN.take(power, mode="clip") for power in (places, -places))
        decimal = np.rint(wide[left] * up / down) / up * down
        with np.errstate(over="ignore"):
            found = decimal.astype(values.dtype) == narrow[left]
        wide[left[found]], left = decimal[found], left[~found]
    # Beyond those powers, printing does the same more slowly.
    wide[extreme] = narrow[extreme].astype(str).astype(float)
    return wide.reshape(values.shape)


def seed_from(rng: Seed, purpose: str) -> int:
    """A seed from a generator. One `rng` must not give the residuals the numbers that it gave a simulation."""
    return int(generator(rng).integers(2**63)) << 32 | zlib.crc32(purpose.encode())
