"""Steps for a likelihood that has creases, as that of a sign-switching copula does where its parameter is zero.

A maximum can lie on a crease, where the gradient vanishes on neither side. Each step that falls short
of its prediction shows the slope beyond a crease, and is kept as a cutting plane. The next step
maximises the quadratic model under those planes (a bundle method: Lukšan & Vlček 1998).
"""

import contextlib

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.optimize.quadratic import Quadratic, Step

#: Within this many standard errors, a step that fails is put down to a crease.
NEARBY = 2.0
_MOST_PLANES = 25
# A plane from this squared distance (in standard errors) is trusted to this share of it.
_LOCALITY = 1e-3
# Planes can be parallel, which this share of their size makes up for.
_RIDGE = 1e-11
# Each round of the method of multipliers at least halves how far the weights are from summing to one.
_ROUNDS = 30


@attrs.frozen(eq=False)
class _Plane:
    """A bound on how far the likelihood falls below the quadratic model: height + slope @ move."""

    slope: Array
    height: float
    distance: float


class CuttingPlanes:
    """The cutting planes around the current point."""

    def __init__(self) -> None:
        self._planes: list[_Plane] = []
        #: What the planes add to the gradient, at the last step's optimum.
        self.pull: Array | float = 0.0

    @property
    def active(self) -> bool:
        """Whether the last step ran along a crease."""
        return bool(np.any(self.pull))

    def bend(self, model: Quadratic, step: Step) -> Step:
        """The step that respects the planes, by the dual of that problem."""
        self.pull = 0.0
        if not self._planes:
            return step
        slopes = np.array([np.zeros(len(step.move)), *[plane.slope for plane in self._planes]])
        heights = np.array([0.0, *[max(abs(p.height), _LOCALITY * p.distance**2) for p in self._planes]])
        if (heights + slopes @ step.move).min() >= 0:
            return step
        from scipy.optimize import nnls

        moves = step.factor.solve((model.gradient + slopes).T)
        gram = (model.gradient + slopes) @ moves
        # Minimise w'Gw / 2 + h'w over weights that sum to one, as non-negative least squares.
        if not 0 < (size := np.abs(gram).max()) < np.inf:
            return step
        values, vectors = np.linalg.eigh(gram + size)
        root = (vectors * np.sqrt(np.maximum(values, 0) + _RIDGE * size)).T
        level, weights = size, np.eye(len(gram))[0]
        for _ in range(_ROUNDS):
            with contextlib.suppress(RuntimeError, ValueError):
                weights = nnls(root, np.linalg.solve(root.T, level - heights), maxiter=50 * len(gram))[0]
            level += size * (1 - weights.sum())
        weights = weights / weights.sum() if weights.any() else np.eye(len(gram))[0]
        self.pull = weights @ slopes
        bent = model.along(moves @ weights, step.damping, step.factor)
        return attrs.evolve(bent, gain=float(weights @ gram @ weights / 2 + heights @ weights))

    def learn(self, model: Quadratic, move: Array, change: Array, gain: float, taken: bool) -> None:
        """Record a trial `move`, its `change` of the gradient and its `gain`, and whether it was taken."""
        slope = change + model.information @ move
        curvature = move @ (model.information @ move + model.penalty * move)
        shortfall, distance = gain - move @ model.gradient + curvature / 2, float(np.sqrt(abs(curvature)))
        if taken:
            # The new point's own piece becomes the model, and the old one a plane.
            self._planes = [
                _Plane(p.slope - slope, float(p.height + p.slope @ move - shortfall), p.distance + distance)
                for p in [*self._planes, _Plane(np.zeros(len(move)), 0.0, 0.0)]
            ]
        else:
            self._planes.append(_Plane(slope, float(shortfall - slope @ move), distance))
        self._planes = [plane for plane in self._planes if plane.distance < 2 * NEARBY][-_MOST_PLANES:]
