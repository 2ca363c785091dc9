"""Alternate a step in the coefficients with a step in the smoothing parameters (the supplement's section 1).

Like mgcv's performance iteration, this selects smoothing parameters on each quadratic approximation of the likelihood.
"""

import collections
import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Adjustment, Criterion
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.settings import Iteration, Settings
from copulakit.estimation.smoothing_step import SmoothingStep
from copulakit.estimation.working_criteria import WorkingCriterion
from copulakit.optimize.convergence import is_diverging, is_stationary
from copulakit.optimize.objective import Objective, Point
from copulakit.optimize.quadratic import Quadratic
from copulakit.optimize.trust_region import TrustRegion

# The quadratic approximation is good enough to select rho on after a step that predicted less than this gain, or a
# Newton step whose actual gain was within this share of its prediction.
_SMALL_GAIN, _RATIO_TOLERANCE = 0.5, 0.6
# The smoothing step must be taken again once the coefficients have gained this share of its tolerance.
_STALE = 0.05
# The search is near its end when a step changes the rows' predictors by this mean square, in their standard
# deviations, and there are this many rows for each coefficient. With many rows that is long before convergence.
_NEAR_END_CHANGE, _NEAR_END_ROWS = 0.03, 200
# A search that fails names the predictor that moved most in this many steps.
_RECENT = 20


@attrs.frozen(eq=False, kw_only=True)
class Solution:
    """Where a search ended."""

    point: Point
    #: The log smoothing parameters, and the criterion that selected them.
    rho: Array
    criterion: Criterion
    #: The gradient of the penalised and adjusted log-likelihood, and a typical diagonal of the information.
    gradient: Array
    scale: Array
    history: Sequence[Iteration]
    #: Why it did not converge, if it did not, and the position of the predictor that its last steps moved most.
    failure: Failure | None
    least_stable: int
    #: Whether rho stopped only because its oscillation was damped, and not at a stationary point.
    damped_to_rest: bool

    def criterion_value(self) -> float:
        """The smoothing criterion, by which two solutions of one model can be compared."""
        return self.criterion.value(self.point, self.rho, self.scale)


def maximise(
    objective: Objective, criterion: Criterion, start: Array, rho: Array, settings: Settings
) -> Solution | None:
    """Search from `start`, and from `rho` where that is not NaN. None if the likelihood is not finite at the start."""
    with np.errstate(all="ignore"):
        point = Point(start, objective.function(start))
        if not point.evaluation.finite:
            return None
        search = _Alternation(TrustRegion(objective, point), criterion, rho, settings)
        return search.solution(search.run())


class _Alternation:
    def __init__(self, region: TrustRegion, criterion: Criterion, rho: Array, settings: Settings) -> None:
        self._region, self._criterion, self._settings = region, criterion, settings
        if (unset := np.isnan(rho)).any():
            rho = np.where(unset, criterion.prior.initial(region.metric.diagonal()), rho)
        self._smoothing = SmoothingStep(rho, settings)
        # The current adjustment of the log-likelihood, and the one under which the last step was accepted.
        self._adjustment: Adjustment | None = None
        self._earlier_adjustment: Adjustment | None = None
        self._history: list[Iteration] = []
        self._path = collections.deque([region.point.coefficients], _RECENT)
        # Whether the smoothing step has anything to do, and what the coefficients have gained since it was last taken.
        self._alternates = bool(rho.size) or criterion.adjusts_likelihood
        self._gained = math.inf if self._alternates else 0.0

    def run(self) -> Failure | None:
        region, settings, total_weight = self._region, self._settings, self._region.objective.total_weight
        trusted = near_end = settings.warm_start
        accepted, earlier_rho = True, self._smoothing.rho
        while True:
            # Step 2: the smoothing parameters, if the quadratic approximation can be trusted.
            if trusted and not self._smoothing_converged:
                self._smoothing_step(near_end)
            elif accepted and self._criterion.adjusts_likelihood:
                # Without a fresh adjustment the next step would head for the unadjusted maximum, which may be singular.
                self._approximate()

            model = self._quadratic()
            if (step := region.propose(model)) is None:
                return Failure(Cause.STALLED, "the information could not be factorised")
            stationary = is_stationary(step, region, settings.tolerance)
            if stationary and self._smoothing_converged:
                diverging = is_diverging(model, region, settings.tolerance)
                return Failure(Cause.UNBOUNDED, "the likelihood has no maximum") if diverging else None
            if max(len(self._history), self._smoothing.updates / 2) >= settings.max_iter:
                what = "smoothing parameters" if stationary else "coefficients"
                return Failure(Cause.ITERATIONS, f"the {what} were still changing after max_iter={settings.max_iter}")
            if stationary:
                trusted = True
                continue
            if not step.gain > 0 or region.radius_is_negligible:
                return Failure(Cause.STALLED, "no step improves the penalised likelihood, though this is not a maximum")

            # Step 1: the coefficients.
            accepted = (ratio := region.attempt(model, step)) > 0
            trusted = accepted and (step.gain < _SMALL_GAIN or (step.is_newton and abs(ratio - 1) < _RATIO_TOLERANCE))
            if accepted:
                self._path.append(region.point.coefficients)
                self._earlier_adjustment = self._adjustment
                self._gained += step.gain if self._alternates else 0.0
                many_rows = _NEAR_END_ROWS * len(step.move) < total_weight
                near_end = many_rows and step.length**2 < _NEAR_END_CHANGE * total_weight
            change, earlier_rho = np.abs(self._smoothing.rho - earlier_rho).max(initial=0), self._smoothing.rho
            self._history.append(Iteration(region.point.evaluation.value, step.gain, ratio, float(change)))
            settings.callback(region.point.evaluation.value)

    @property
    def _smoothing_converged(self) -> bool:
        stale = _STALE * self._settings.smoothing_tolerance * self._region.objective.weight_unit
        return self._smoothing.converged and self._gained < stale

    def _quadratic(self) -> Quadratic:
        return self._region.model(self._criterion.prior.precision(self._smoothing.rho))

    def _approximate(self) -> WorkingCriterion:
        """The criterion on the working model at the current point. Its adjustment applies from now on."""
        region, point, earlier = self._region, self._region.point, self._earlier_adjustment
        # At a non-differentiable point, the gradient that counts is the subgradient between its two sides.
        evaluation = attrs.evolve(
            point.evaluation, gradient=point.evaluation.gradient + region.planes.subgradient_shift
        )
        working, fresh = self._criterion.approximation(
            Point(point.coefficients, evaluation), self._smoothing.rho, region.metric.diagonal()
        )
        region.adjustment = self._adjustment = fresh.secant_updated(earlier) if fresh and earlier else fresh
        return working

    def _smoothing_step(self, near_end: bool) -> None:
        working, self._gained = self._approximate(), 0.0
        if self._smoothing.rho.size:
            self._smoothing.update(working, near_end)

    def solution(self, failure: Failure | None) -> Solution:
        point, metric = self._region.point, self._region.metric
        return Solution(
            point=point,
            rho=self._smoothing.rho,
            criterion=self._criterion,
            gradient=self._quadratic().gradient,
            scale=metric.diagonal(),
            history=self._history,
            failure=failure,
            least_stable=metric.most_moved(point.coefficients - self._path[0]),
            damped_to_rest=self._smoothing.damped_to_rest,
        )
