"""Alternate the coefficient step and the smoothing step until both have converged (the supplement's section 1)."""

import collections
import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Criterion
from copulakit.estimation.estimators import Adjustment, Estimator
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.objective import Iteration, Objective, Settings
from copulakit.estimation.smoothing_step import SmoothingStep, initial_rho
from copulakit.optimize.convergence import is_running_away, is_stationary
from copulakit.optimize.objective import Point
from copulakit.optimize.quadratic import Quadratic
from copulakit.optimize.trust_region import CoefficientStep

# The quadratic model is good enough to choose rho on after a step that promised less than this gain, or a Newton step
# that made its promise to within this share.
_SMALL_GAIN, _KEPT_PROMISE = 0.5, 0.6
# The smoothing step must be taken again once the coefficients have gained this share of its tolerance.
_STALE = 0.05
# It is late in the search when a step changes the rows' predictors by this mean square, in their own standard
# deviations, and there are this many rows for each coefficient. With many rows that is long before the optimum.
_LATE_CHANGE, _LATE_ROWS = 0.03, 200
# A search that fails names the predictor that moved most in this many steps.
_RECENT = 20


@attrs.frozen(eq=False, kw_only=True)
class Solution:
    """Where a search ended."""

    point: Point
    rho: Array
    #: The gradient of the penalised and adjusted log-likelihood, and a typical diagonal of the information.
    gradient: Array
    scale: Array
    history: Sequence[Iteration]
    failure: Failure | None
    #: The position of the predictor that the last steps moved most.
    restless: int
    damped_to_rest: bool
    estimator: Estimator
    settings: Settings

    def criterion(self) -> float:
        """The smoothing criterion on the whole likelihood, by which two solutions can be compared."""
        final, settings = self.estimator.criterion(self.point, self.rho, self.scale)[0](self.rho), self.settings
        deviance = -2 * self.point.evaluation.value / (settings.gamma if settings.smoothing == "reml" else 1)
        return math.inf if final is None else deviance + final.value


def maximise(
    objective: Objective, estimator: Estimator, start: Array, rho: Array, settings: Settings
) -> Solution | None:
    """Search from `start`, and from `rho` where that is not NaN. None if the likelihood is not finite there."""
    with np.errstate(all="ignore"):
        point = Point(start, objective.loglik(start))
        if not point.evaluation.finite:
            return None
        search = _Alternation(objective, estimator, point, rho, settings)
        return search.solution(search.run())


class _Alternation:
    def __init__(
        self, objective: Objective, estimator: Estimator, start: Point, rho: Array, settings: Settings
    ) -> None:
        self._objective, self._estimator, self._settings = objective, estimator, settings
        self._coefficients = CoefficientStep(objective, start)
        rho, wanted = rho.copy(), np.isnan(rho)
        unset = attrs.evolve(objective.penalties, free=objective.penalties.free[wanted])
        rho[wanted] = initial_rho(unset, self._coefficients.metric.diagonal())
        self._smoothing = SmoothingStep(rho, settings)
        # The adjustment in force, and the one that led to this point.
        self._adjustment: Adjustment | None = None
        self._earlier: Adjustment | None = None
        self._history: list[Iteration] = []
        self._path = collections.deque([start.coefficients], _RECENT)
        # Whether step 2 has anything to do, and what step 1 has gained since it was last taken.
        self._alternates = bool(rho.size) or settings.smoothing == "reml"
        self._gained = math.inf if self._alternates else 0.0

    def run(self) -> Failure | None:
        coefficients, objective, settings = self._coefficients, self._objective, self._settings
        trusted, late, moved, earlier = settings.warm, settings.warm, True, self._smoothing.rho
        while True:
            if trusted and not self._smoothing_converged:
                self._smoothing_step(late)
            elif moved and settings.smoothing == "reml":
                # Without a fresh adjustment the next step would head for the joint mode, which may be singular.
                self._criterion()
            model = self._model()
            step = coefficients.propose(model)
            if step is None:
                return Failure(Cause.STALLED, "the information could not be factorised")
            stationary = is_stationary(step, coefficients, objective, settings)
            if stationary and self._smoothing_converged:
                running = is_running_away(model, coefficients, objective, settings)
                return Failure(Cause.UNBOUNDED, "the likelihood has no maximum") if running else None
            if max(len(self._history), self._smoothing.updates / 2) >= settings.max_iter:
                changing = "smoothing parameters" if stationary else "coefficients"
                return Failure(
                    Cause.ITERATIONS, f"the {changing} were still changing after max_iter={settings.max_iter}"
                )
            if stationary:
                trusted = True
                continue
            if not step.gain > 0 or coefficients.vanished:
                return Failure(Cause.STALLED, "no step improves the penalised likelihood, though this is not a maximum")

            ratio = coefficients.attempt(model, step, self._adjustment)
            trusted = ratio > 0 and (step.gain < _SMALL_GAIN or (step.is_newton and abs(ratio - 1) < _KEPT_PROMISE))
            if moved := ratio > 0:
                self._path.append(coefficients.point.coefficients)
                self._earlier = self._adjustment
                self._gained += step.gain * self._alternates
                late = (
                    _LATE_ROWS * len(step.move) < objective.weight and step.length**2 < _LATE_CHANGE * objective.weight
                )
            change, earlier = np.abs(self._smoothing.rho - earlier).max(initial=0), self._smoothing.rho
            self._history.append(Iteration(coefficients.point.evaluation.value, step.gain, ratio, float(change)))
            settings.report(coefficients.point.evaluation.value)

    @property
    def _smoothing_converged(self) -> bool:
        return (
            self._smoothing.settled
            and self._gained < _STALE * self._settings.smoothing_tolerance * self._objective.unit
        )

    def _model(self) -> Quadratic:
        return self._coefficients.model(self._objective.penalties.total(self._smoothing.rho), self._adjustment)

    def _criterion(self) -> Criterion:
        """The criterion at the point, whose adjustment then comes into force."""
        search = self._coefficients
        # On a crease, the gradient that counts is the one between its two sides.
        evaluation = attrs.evolve(
            search.point.evaluation, gradient=search.point.evaluation.gradient + search.planes.pull
        )
        criterion, fresh = self._estimator.criterion(
            Point(search.point.coefficients, evaluation), self._smoothing.rho, search.metric.diagonal()
        )
        self._adjustment = fresh.softened(self._earlier) if fresh and self._earlier else fresh
        return criterion

    def _smoothing_step(self, late: bool) -> None:
        criterion, self._gained = self._criterion(), 0.0
        if self._smoothing.rho.size:
            self._smoothing.update(criterion, late)

    def solution(self, failure: Failure | None) -> Solution:
        """Where the search now is."""
        point, rho, model, settings = self._coefficients.point, self._smoothing.rho, self._model(), self._settings
        return Solution(
            point=point,
            rho=rho,
            gradient=model.gradient,
            scale=self._coefficients.metric.diagonal(),
            restless=self._coefficients.metric.largest_part(point.coefficients - self._path[0]),
            estimator=self._estimator,
            history=self._history,
            failure=failure,
            damped_to_rest=self._smoothing.damped_to_rest,
            settings=settings,
        )
