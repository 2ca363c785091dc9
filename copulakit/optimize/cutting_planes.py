"""Steps for a function with non-differentiable points, as a sign-switching copula has where its parameter is zero.

A maximum can lie at such a point, where the gradient vanishes on neither side. Each step that falls short of its
prediction shows the gradient beyond that point, and is kept as a cutting plane. The next step maximises the quadratic
model under those planes. The idea is that of bundle methods (Lukšan & Vlček 1998).
"""

import contextlib

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.optimize.quadratic import Quadratic, Step

#: Within this many standard errors, a step that fails is put down to a jump in the gradient.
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
    """A bound on how far the function falls below the quadratic model: height + gradient @ move."""

    gradient: Array
    height: float
    distance: float


class CuttingPlanes:
    """The cutting planes around the current point."""

    def __init__(self) -> None:
        self._planes: list[_Plane] = []
        #: What the planes add to the gradient, at the last step's optimum.
        self.subgradient_shift: Array | float = 0.0

    @property
    def active(self) -> bool:
        """Whether the planes constrained the last step."""
        return bool(np.any(self.subgradient_shift))

    def constrain(self, model: Quadratic, step: Step) -> Step:
        """The step that respects the planes, by the dual of that problem."""
        self.subgradient_shift = 0.0
        if not self._planes:
            return step
        gradients = np.array([np.zeros(len(step.move)), *[plane.gradient for plane in self._planes]])
        heights = np.array([0.0, *[max(abs(p.height), _LOCALITY * p.distance**2) for p in self._planes]])
        if (heights + gradients @ step.move).min() >= 0:
            return step
        from scipy.optimize import nnls

        moves = step.factor.solve((model.gradient + gradients).T)
        gram = (model.gradient + gradients) @ moves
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
        self.subgradient_shift = weights @ gradients
        constrained = model.step_of(moves @ weights, step.damping, step.factor)
        return attrs.evolve(constrained, gain=float(weights @ gram @ weights / 2 + heights @ weights))

    def update(self, model: Quadratic, move: Array, change: Array, gain: float, accepted: bool) -> None:
        """Record a trial `move`, its `change` of the gradient and its `gain`, and whether it was accepted."""
        gradient = change + model.information @ move
        curvature = move @ (model.information @ move + model.penalty @ move)
        shortfall, distance = gain - move @ model.gradient + curvature / 2, float(np.sqrt(abs(curvature)))
        if accepted:
            # The piece at the new point becomes the model, and the old one a plane.
            self._planes = [
                _Plane(p.gradient - gradient, float(p.height + p.gradient @ move - shortfall), p.distance + distance)
                for p in [*self._planes, _Plane(np.zeros(len(move)), 0.0, 0.0)]
            ]
        else:
            self._planes = [*self._planes, _Plane(gradient, float(shortfall - gradient @ move), distance)]
        self._planes = [plane for plane in self._planes if plane.distance < 2 * NEARBY][-_MOST_PLANES:]
