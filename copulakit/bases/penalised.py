"""A basis with its penalty, reparameterised so that the penalty is diagonal.

This is the natural parameterisation of Wood (2017, section 5.4.2). Products with the penalty are then elementwise.
"""

from typing import TypeAlias

import attrs
import numpy as np
import scipy.linalg

from copulakit._types import Array
from copulakit.bases.basis import Basis, as_spline

#: Values on a grid do not serve as a basis's coefficients if they determine it with a condition number above this.
WORST_GRID = 1e10

#: A basis, its penalty, and the null space of that penalty, whose first column is the constant.
Construction: TypeAlias = tuple[Basis, Array, Array]


@attrs.frozen(eq=False)
class PenalisedBasis:
    basis: Basis
    #: Columns that combine the basis's functions into the diagonal ones. None if they are so already.
    rotation: Array | None
    penalty: Array
    #: The 1-norm of the penalty before rotation, which mgcv scales smoothing parameters by.
    norm: float
    #: Whether the first rotated function is constant, and unpenalised.
    has_constant: bool
    #: The combinations that mgcv takes for the basis when it scales the penalty, if not the functions themselves.
    reference: Array | None = None
    #: For a margin whose coefficients are its values on an even grid: its functions on a grid of one point fewer.
    coarser: Array | None = None

    @staticmethod
    def of(basis: Basis, penalty: Array, null_space: Array) -> "PenalisedBasis":
        """Diagonalise a penalty whose null space is known, and starts with the constant if it has one."""
        nullity = null_space.shape[1]
        Q = np.linalg.qr(null_space, mode="complete").Q if nullity else np.eye(len(penalty))
        values, vectors = scipy.linalg.eigh(Q[:, nullity:].T @ penalty @ Q[:, nullity:], driver="evd")
        rotation = signed(np.hstack([Q[:, :nullity], Q[:, nullity:] @ vectors]))
        # Rounding must not leave a wiggly function unpenalised.
        diagonal = np.append(np.zeros(nullity), np.maximum(values, 1e-15 * values.max(initial=0)))
        return PenalisedBasis(basis, rotation, diagonal, float(np.abs(penalty).sum(axis=0).max()), nullity > 0)

    def separated(self, points: Array) -> "PenalisedBasis":
        """A spline whose unpenalised functions are orthogonal over some points, to one another and to the rest.

        A random intercept or slope is then not confounded with the penalised part. Any other basis is unchanged.
        """
        if (spline := as_spline(self.basis)) is None:
            return self
        values, mixing = spline.at(points[:, 0]).T @ self.columns, np.eye(spline.size)
        nullity = np.sum(self.penalty == 0)
        Q, triangle = np.linalg.qr(values[:, :nullity])
        projected = np.hstack([np.diag(np.diag(triangle)), -Q.T @ values[:, nullity:]])
        mixing[:nullity] = np.linalg.solve(triangle, projected)
        return PenalisedBasis(spline.combined(self.columns @ mixing), None, self.penalty, self.norm, has_constant=False)

    @property
    def columns(self) -> Array:
        return np.eye(self.basis.size) if self.rotation is None else self.rotation

    def constrained(self, means: Array) -> "PenalisedBasis":
        """The functions that average zero, in orthonormal coordinates (Wood 2017, section 5.4.1)."""
        # Apart from a truncated basis, whose own columns are the reference, the rotation is orthogonal.
        start = np.eye(self.basis.size) if self.reference is None else self.reference
        penalty = (self.columns * self.penalty) @ self.columns.T if self.reference is None else np.diag(self.penalty)
        allowed = np.linalg.qr((means @ start)[:, None], mode="complete").Q[:, 1:]
        if self.coarser is not None and np.linalg.cond(on_grid := self.coarser @ allowed) < WORST_GRID:
            # The coordinates are then again values on a grid, which is what a tensor product's other penalties sum
            # over.
            allowed = allowed @ np.linalg.inv(on_grid)
        penalty = allowed.T @ penalty @ allowed
        values, vectors = np.linalg.eigh(penalty)
        values[: max(0, int(np.sum(self.penalty == 0)) - 1)] = 0
        norm = float(np.abs(penalty).sum(axis=0).max())
        rotation, reference = signed(start @ allowed @ vectors), start @ allowed
        return PenalisedBasis(self.basis, rotation, np.abs(values), norm, has_constant=False, reference=reference)


def signed(vectors: Array) -> Array:
    """Columns with a sign that does not depend on how an eigensolver rounded."""
    # Any fixed direction serves, if no symmetric or smooth vector is orthogonal to it.
    direction = np.exp(np.linspace(0, 3, len(vectors))) + np.cos(np.arange(len(vectors)) ** 1.5)
    return vectors * np.where(direction @ vectors < 0, -1.0, 1.0)
