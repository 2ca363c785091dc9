"""The inner solve: Newton's method for the coefficients at given smoothing parameters, and the record of its steps."""

import collections
import math

import numpy as np

from copulakit._types import Array
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.settings import Iteration, Settings
from copulakit.optimize.convergence import is_stationary
from copulakit.optimize.trust_region import TrustRegion

#: A search that fails names the predictor that moved most in this many steps.
RECENT = 20
# The working model can be trusted once a Newton step has made its predicted gain to within this share.
_TRUSTED = 0.6


class InnerSolver:
    def __init__(self, prior: JointPrior, settings: Settings, start: Array, rho: Array) -> None:
        self._prior, self._settings, self._rho = prior, settings, rho
        self.history: list[Iteration] = []
        self.path = collections.deque([start], RECENT)

    @property
    def is_spent(self) -> bool:
        return len(self.history) >= self._settings.max_iter

    def solve(
        self, region: TrustRegion, rho: Array, tolerance: float, steps: int, until_trusted: bool = False
    ) -> float:
        """Take some steps. Returns the gain that the next predicts, NaN if they stall, or zero once that is trusted."""
        S, taken = self._prior.precision(rho), 0
        while (step := region.propose(model := region.model(S))) is not None:
            is_solved = taken and (step.is_newton or region.planes.active) and step.gain < tolerance
            if is_solved or taken >= steps or self.is_spent or is_stationary(step, region, self._settings.tolerance):
                return step.gain
            if not step.gain > 0 or region.radius_is_negligible:
                break
            taken += (ratio := region.attempt(model, step)) > 0
            change, self._rho = np.abs(rho - self._rho).max(initial=0), rho
            self.history.append(Iteration(region.point.evaluation.value, step.gain, ratio, float(change)))
            self.path.append(region.point.coefficients)
            self._settings.callback(region.point.evaluation.value)
            if until_trusted and step.is_newton and abs(ratio - 1) < _TRUSTED:
                return 0.0
        return math.nan
