"""The coefficient step (the supplement's step 1): a trust region method, with the smoothing parameters held."""

import math

import numpy as np

from copulakit._types import Array
from copulakit.estimation.estimators import Adjustment
from copulakit.estimation.objective import Objective
from copulakit.linalg.factorisation import cholesky, repaired
from copulakit.optimize.cutting_planes import NEARBY, CuttingPlanes
from copulakit.optimize.objective import Evaluation, Point
from copulakit.optimize.quadratic import Metric, Quadratic, Step

# The region shrinks after a step that makes less than the first share of its predicted gain, and grows after one that
# makes more than the second, by these factors (Nocedal & Wright 2006, algorithm 4.1).
_POOR, _GOOD, _SHRINK, _GROW = 0.25, 0.7, 4.0, 3.0
# A region this small, in standard errors, holds nothing but rounding error.
_VANISHED = 1e-9
# A gradient is lost where it promises less than this, so only negative curvature can lead on.
_NO_GRADIENT = 1e-7
# Rounding error in a log-likelihood: relative to its value, and for each row.
_RELATIVE_NOISE, _ROW_NOISE = 1e-14, 1e-13
# On the way to a boundary the likelihood flattens exponentially: each Newton step covers the same short distance,
# and gains 1.26 times its prediction, which is 0.37 times the one before. These bracket the two figures.
_OVERACHIEVING, _DECAY = 1.15, (0.01, 0.7)
# Longer strides then get there sooner, once the gains show that the rest has nearly converged.
_LONGEST_STRIDE, _STRIDING_GAIN = 9.0, 30.0


class CoefficientStep:
    """Holds the point, and the region in which its quadratic model is trusted."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self.point, self.metric = point, Metric(objective.grams, objective.floors)
        self.metric.observe(point.evaluation.information)
        self.planes = CuttingPlanes()
        #: At first, a step may move each row's predictors by about one of that row's own standard deviations.
        self.radius = math.sqrt(objective.weight)
        #: The predicted gain of the last step that was taken.
        self.last_gain = math.inf
        self._objective, self._damping, self._stride = objective, 1e-3, 1.0

    def model(self, penalty: Array, adjustment: Adjustment | None) -> Quadratic:
        """The quadratic model of the penalised log-likelihood at the point."""
        here = _adjusted(self.point, adjustment)
        information = here.information
        if self._objective.nondifferentiable and cholesky(information, penalty) is None:
            # On a crease, the curvature to either side says nothing of whether this is a maximum.
            information = repaired(information, self.metric.diagonal())
        return Quadratic(here.gradient - penalty * self.point.coefficients, information, penalty, self.metric)

    def propose(self, model: Quadratic) -> Step | None:
        """The model's best step within the region, unless none can be computed."""
        if (step := model.step(self.radius, self._damping)) is None:
            return None
        step = self.planes.bend(model, step)
        if not step.is_newton and step.gain < _NO_GRADIENT * self._objective.unit and self.is_inside(step):
            return model.off_saddle(step, min(self.radius, 1.0))
        return step

    def is_inside(self, step: Step) -> bool:
        """Whether the region did not hold a step back."""
        return step.length < self.radius / 2

    @property
    def vanished(self) -> bool:
        return self.radius**2 < _VANISHED**2 * self._objective.unit

    def attempt(self, model: Quadratic, step: Step, adjustment: Adjustment | None) -> float:
        """Take the step if it helps, and resize the region. Returns the gain as a share of its prediction."""
        objective, start = self._objective, self.point.coefficients
        stride = self._stride if step.is_newton else 1.0
        # A penalty is quadratic, so where it outweighs the likelihood a stride would only overshoot.
        striding = self.metric.strides(step.move, objective.weight) & (model.penalty <= self.metric.diagonal())
        move = step.move * np.where(striding, stride, 1.0)
        trial, ratio = Point(start + move, objective.loglik(start + move)), -1.0
        if trial.evaluation.finite:
            here, there = _adjusted(self.point, adjustment), _adjusted(trial, adjustment)
            gain = there.value - here.value - float(move @ (model.penalty * (start + move / 2)))
            noise = _RELATIVE_NOISE * abs(here.value) + _ROW_NOISE * objective.weight
            ratio = 1.0 if abs(gain - step.gain) < noise else gain / step.gain
            if objective.nondifferentiable:
                self.planes.learn(model, move, there.gradient - here.gradient, gain, taken=ratio > 0)
        self._resize(step, ratio, strode=stride > 1, on_crease=objective.nondifferentiable and trial.evaluation.finite)

        decays = _DECAY[0] * self.last_gain < step.gain < min(_DECAY[1] * self.last_gain, _STRIDING_GAIN)
        flattening = step.is_newton and ratio > _OVERACHIEVING and decays and not objective.nondifferentiable
        self._stride = min(_GROW * self._stride, _LONGEST_STRIDE) if flattening else 1.0
        if ratio > 0:
            self.point, self.last_gain = trial, step.gain
            self.metric.observe(trial.evaluation.information)
        return ratio

    def _resize(self, step: Step, ratio: float, strode: bool, on_crease: bool) -> None:
        if not step.is_newton:
            self._damping = step.damping
        if ratio < _POOR and on_crease and step.length < NEARBY:
            # The failure has shown where the crease is, so the region need not shrink.
            self.radius = max(self.radius, 10 * NEARBY)
        elif ratio < _POOR and not strode:
            self.radius = min(self.radius, step.length) / _SHRINK
        elif ratio > _GOOD:
            self.radius = max(self.radius, _GROW * step.length)


def _adjusted(point: Point, adjustment: Adjustment | None) -> Evaluation:
    return point.evaluation if adjustment is None else adjustment.added_to(point)
