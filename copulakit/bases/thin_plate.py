"""Thin plate regression splines (Wood 2003)."""

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.bases.basis import ThinPlate, polynomials, radial, radial_constant, signed_power_sums
from copulakit.bases.penalised import signed
from copulakit.data.description import Sketch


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
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh

        def times(vector: Array) -> Array:
            return radial_constant(1, order) * signed_power_sums(knots[:, 0], vector.ravel(), 2 * order - 1)[-1]

        # With one variable, a product with the kernel matrix takes O(n). A fixed start makes the result repeatable.
        kernel = (
            radial(knots, knots, order) if knots.shape[1] > 1 else LinearOperator((len(knots),) * 2, times, dtype=float)
        )
        values, vectors = eigsh(kernel, count, v0=np.random.default_rng(0).normal(size=len(knots)))
    largest = np.argsort(-np.abs(values))[:count]
    kept = largest[np.argsort(-values[largest])]
    return values[kept], signed(vectors[:, kept])
