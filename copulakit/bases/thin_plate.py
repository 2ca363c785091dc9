"""Thin plate regression splines (Wood 2003)."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy.linalg import eigh_tridiagonal

from copulakit import limits
from copulakit._types import Array
from copulakit.bases.basis import ThinPlate, polynomials, radial, radial_constant, signed_power_sums
from copulakit.bases.penalised import signed
from copulakit.data.description import Sketch

# An eigenvector is found when its residual is the first share of its value, or the second of the largest value.
_RESIDUAL, _ROUNDING = 1e-12, 1e-16
# Testing that costs about as much as this many steps.
_STEPS_BETWEEN_TESTS = 6


def default_order(dimension: int) -> int:
    """The least order of derivative that gives a visually smooth surface: 2 m > d + 1."""
    return (dimension + 1) // 2 + 1


def thin_plate(keys: tuple[str, ...], sketch: Sketch, size: int, order: int) -> tuple[ThinPlate, Array, Array]:
    """The basis of rank `size`, its penalty, and the null space of that penalty."""
    points = _knots(sketch)
    centre = sketch.counts @ sketch.points / sketch.counts.sum()
    # In even dimensions the kernel holds a logarithm, so other units would give another basis than mgcv's.
    unit = float((sketch.highest - sketch.lowest).max()) if len(keys) % 2 else 1.0
    knots = (points - centre) / unit
    values, vectors = _leading_eigenpairs(knots, order, size)

    # The weights of the kernels must be orthogonal to the polynomials. Reflections that work from the last
    # coordinate give mgcv's basis for that space, so that a fixed sp means the same.
    conditions = polynomials(knots, order)
    allowed = np.linalg.qr((conditions @ vectors)[:, ::-1].T, mode="complete").Q[::-1, len(conditions) :][:, ::-1]
    basis = ThinPlate(keys, order, centre, unit, knots=knots, weights=vectors @ allowed, norms=np.ones(len(conditions)))

    # Each function is scaled to a mean square of 1 over the data.
    sample = sketch.sample(limits.KNOTS * (25 if len(keys) == 1 else 1))
    norms = np.sqrt(basis.at(sample.points) ** 2 @ sample.counts / sample.counts.sum())
    wiggly = allowed.shape[1]
    penalty = np.zeros((size, size))
    penalty[:wiggly, :wiggly] = (allowed.T * values) @ allowed / np.outer(norms[:wiggly], norms[:wiggly])
    basis = attrs.evolve(basis, weights=basis.weights / norms[:wiggly], norms=np.maximum(norms[wiggly:], 1e-150))
    return basis, penalty, np.eye(size)[:, wiggly:]


def _knots(sketch: Sketch) -> Array:
    """Every distinct point, or a fixed subset: evenly spaced in rank for one variable, and by hash for several."""
    if sketch.points.shape[1] > 1:
        return sketch.sample(limits.KNOTS).points
    values = sketch.values()
    return values[np.linspace(0, len(values) - 1, min(len(values), limits.KNOTS)).round().astype(int), None]


def _leading_eigenpairs(knots: Array, order: int, count: int) -> tuple[Array, Array]:
    """The eigenvalues of the kernel matrix that are greatest in size, in falling order, and their vectors."""
    if len(knots) < 3 * count + 100:
        values, vectors = np.linalg.eigh(radial(knots, knots, order))
    elif knots.shape[1] == 1:
        values, vectors = _lanczos(lambda v: signed_power_sums(knots[:, 0], v, 2 * order - 1)[-1], len(knots), count)
        values *= radial_constant(1, order)
    else:
        values, vectors = _lanczos(radial(knots, knots, order).dot, len(knots), count)
    largest = np.argsort(-np.abs(values))[:count]
    kept = largest[np.argsort(-values[largest])]
    return values[kept], signed(vectors[:, kept])


def _lanczos(multiply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """Lanczos's method with full reorthogonalisation (Wood 2003). It often takes less time than loading ARPACK."""
    basis, (diagonal, beside) = np.empty((size + 1, size)), np.zeros((2, size))
    start = np.random.default_rng(0).normal(size=size)
    basis[0] = start / np.linalg.norm(start)
    for step in range(size):
        known, vector = basis[: step + 1], multiply(basis[step])
        diagonal[step] = vector @ basis[step]
        vector -= (known[-2:] @ vector) @ known[-2:]
        # It is orthogonal to the rest once clearing it of them leaves most of it (Daniel et al. 1976).
        while True:
            vector -= (overlap := known @ vector) @ known
            beside[step] = np.linalg.norm(vector)
            if not beside[step] < np.linalg.norm(overlap):
                break
        if step >= count and (size - 1 - step) % _STEPS_BETWEEN_TESTS == 0:
            values, vectors = eigh_tridiagonal(diagonal[: step + 1], beside[:step])
            largest, rounding = np.argsort(-np.abs(values))[:count], _ROUNDING * np.abs(values).max()
            if (np.abs(beside[step] * vectors[-1, largest]) <= _RESIDUAL * np.abs(values[largest]) + rounding).all():
                break
        basis[step + 1] = vector / beside[step]
    return values[largest], known.T @ vectors[:, largest]
