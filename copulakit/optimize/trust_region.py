"""A trust-region Newton method for f(beta) - beta' S beta / 2 (Nocedal & Wright 2006, chapter 4).

The caller runs the loop, so that it can change S between steps. A *gain* is an increase in that penalised function.
"""

import copy
import math
from collections.abc import Callable

import attrs
import numpy as np

from copulakit.linalg.factorisation import cholesky, make_semidefinite
from copulakit.linalg.operations import Matrix
from copulakit.optimize.cutting_planes import NEARBY, CuttingPlanes
from copulakit.optimize.objective import Evaluation, Objective, Point
from copulakit.optimize.quadratic import Metric, Quadratic, Step

# The region shrinks after a step that makes less than the first share of its predicted gain, and grows after one that
# makes more than the second, by these factors (their algorithm 4.1).
POOR, GOOD, _SHRINK, GROW = 0.25, 0.7, 4.0, 3.0
# A region this small, in standard errors, holds nothing but rounding error.
_LEAST_RADIUS = 1e-9
# Where a step predicts a gain below this, the gradient has vanished, and only negative curvature can lead on.
_NO_GRADIENT = 1e-7
# Rounding error in the function: relative to its value, and for each row.
_RELATIVE_NOISE, _ROW_NOISE = 1e-14, 1e-13
# On the way to a boundary a likelihood flattens exponentially: each Newton step covers the same short distance,
# and gains 1.26 times its prediction, which is 0.37 times the one before. These bracket the two figures.
_EXCESS_RATIO, _DECAY = 1.15, (0.01, 0.7)
# Steps are then extrapolated, by up to this factor, once gains below the second show that the rest is converging.
_MOST_EXTRAPOLATION, _EXTRAPOLATION_GAIN = 9.0, 30.0


class TrustRegion:
    """Holds the current point, and the region in which its quadratic model is trusted."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self.objective, self.point, self.planes = objective, point, CuttingPlanes()
        self.metric = Metric(objective.grams, objective.min_curvatures)
        self.metric.update(point.evaluation.information)
        #: At first, a step may move each row's predictors by about one standard deviation of that row.
        self.radius = math.sqrt(objective.total_weight)
        #: The predicted gain of the last step that was accepted.
        self.last_gain = math.inf
        #: If set, it gives the function to maximise from a point's own evaluation.
        self.adjustment: Callable[[Point], Evaluation] | None = None
        self._damping, self._extrapolation = 1e-3, 1.0

    def copy(self) -> "TrustRegion":
        """One that can take steps without changing this one."""
        other = copy.copy(self)
        other.metric, other.planes = copy.copy(self.metric), copy.copy(self.planes)
        return other

    @property
    def subgradient_point(self) -> Point:
        """The current point. If it is non-differentiable, its gradient is the subgradient between its two sides."""
        evaluation = self.point.evaluation
        gradient = evaluation.gradient + self.planes.subgradient_shift
        return Point(self.point.coefficients, attrs.evolve(evaluation, gradient=gradient))

    def move_to(self, point: Point) -> None:
        self.point = point
        self.metric.update(point.evaluation.information)

    def _evaluation(self, point: Point) -> Evaluation:
        return point.evaluation if self.adjustment is None else self.adjustment(point)

    def model(self, penalty: Matrix) -> Quadratic:
        """The quadratic model of the penalised function at the current point."""
        current = self._evaluation(self.point)
        information = current.information
        if self.objective.nondifferentiable and cholesky(information, penalty) is None:
            # At a non-differentiable point, the curvature to either side does not say whether this is a maximum.
            information = make_semidefinite(information, self.metric.diagonal())
        return Quadratic(current.gradient - penalty @ self.point.coefficients, information, penalty, self.metric)

    def propose(self, model: Quadratic) -> Step | None:
        """The model's best step within the region, or None if none can be computed."""
        if (step := model.step(self.radius, self._damping)) is None:
            return None
        step = self.planes.constrain(model, step)
        at_saddle = not (step.is_newton or self.planes.active)
        if at_saddle and step.gain < _NO_GRADIENT * self.objective.weight_unit and self.is_inside(step):
            return model.leave_saddle(step, min(self.radius, 1.0))
        return step

    def is_inside(self, step: Step) -> bool:
        """Whether the region did not limit a step."""
        return step.length < self.radius / 2

    @property
    def radius_is_negligible(self) -> bool:
        return self.radius**2 < _LEAST_RADIUS**2 * self.objective.weight_unit

    def attempt(self, model: Quadratic, step: Step) -> float:
        """Accept the step if it gains, and resize the region. Returns the ratio of actual to predicted gain."""
        objective, start, move = self.objective, self.point.coefficients, step.move
        if extrapolated := step.is_newton and self._extrapolation > 1:
            # A penalty is quadratic, so where it outweighs the function a longer step would only overshoot.
            unpenalised = model.penalty.diagonal() <= self.metric.diagonal()
            moving = self.metric.far_moving(move, objective.total_weight)
            move = move * np.where(moving & unpenalised, self._extrapolation, 1.0)
        trial, ratio = Point(start + move, objective.function(start + move)), -1.0
        if trial.evaluation.finite:
            before, after = self._evaluation(self.point), self._evaluation(trial)
            gain = after.value - before.value - float(move @ (model.penalty @ (start + move / 2)))
            noise = _RELATIVE_NOISE * abs(before.value) + _ROW_NOISE * objective.total_weight
            ratio = 1.0 if abs(gain - step.gain) < noise else gain / step.gain
            if objective.nondifferentiable:
                self.planes.update(model, move, after.gradient - before.gradient, gain, accepted=ratio > 0)
        self._resize(step, ratio, extrapolated, has_plane=objective.nondifferentiable and trial.evaluation.finite)

        decays = _DECAY[0] * self.last_gain < step.gain < min(_DECAY[1] * self.last_gain, _EXTRAPOLATION_GAIN)
        flattening = step.is_newton and ratio > _EXCESS_RATIO and decays and not objective.nondifferentiable
        self._extrapolation = min(GROW * self._extrapolation, _MOST_EXTRAPOLATION) if flattening else 1.0
        if ratio > 0:
            self.last_gain = step.gain
            self.move_to(trial)
        return ratio

    def _resize(self, step: Step, ratio: float, extrapolated: bool, has_plane: bool) -> None:
        if not step.is_newton:
            self._damping = step.damping
        if ratio < POOR and has_plane and step.length < NEARBY:
            # The new cutting plane shows where the gradient jumps, so the region need not shrink.
            self.radius = max(self.radius, 10 * NEARBY)
        elif ratio < POOR and not extrapolated:
            self.radius = min(self.radius, step.length) / _SHRINK
        elif ratio > GOOD:
            self.radius = max(self.radius, GROW * step.length)
