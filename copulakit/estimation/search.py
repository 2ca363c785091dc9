"""The search for the smoothing parameters and the coefficients, like mgcv's outer iteration (Wood 2011).

An outer step minimises the criterion on the working model in a trust region, solves for the coefficients by Newton's
method, and is accepted only if the criterion has fallen. Under REML it also moves the scale, shape and dependence.
A *fall* is in the criterion, which is on the scale of -2 loglik, and a *gain* is in the penalised log-likelihood.
"""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Mask, Values
from copulakit.estimation.criteria import Approximation, Criterion
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.inner_solve import RECENT, InnerSolver
from copulakit.estimation.settings import Iteration, Settings
from copulakit.estimation.smoothing_step import is_negligible, minimise, other_minimum
from copulakit.estimation.working_criteria import CriterionValue
from copulakit.estimation.working_model import WorkingFit
from copulakit.optimize.convergence import is_diverging, is_stationary
from copulakit.optimize.objective import Objective, Point
from copulakit.optimize.quadratic import Quadratic, Step
from copulakit.optimize.trust_region import GOOD, GROW, POOR, TrustRegion

# A Newton step that would gain this much is a move of one standard error.
_NEAR = 0.5
# An inner solve ends when its error is this share of the fall that the outer step predicts, or after this many steps.
_INNER_SHARE, _INNER_STEPS = 0.2, 3
# A term's edf covers most of its range as rho moves by the first. The second reaches the limits of double precision.
_RADIUS, _RHO_RANGE = 4.0, 30.0
# Convergence is slow if a step predicts this share of the last one's fall, as it does on a flat ridge. The tolerance
# is then the second, a move of 0.03 standard errors.
_SLOW, _SLOW_TOLERANCE = 0.3, 1e-3
# REML's gradient comes from finite differences, which resolve no smaller gain in a coefficient.
_RESOLUTION = 1e-7
# A criterion that falls by this multiple of the prediction is flattening out, as towards a boundary.
_FLATTENING = 1.2
# The search moves to another local minimum of the working criterion at most this often.
_MOST_JUMPS = 4
_STALLED = Failure(Cause.STALLED, "no step improves the fit, though this is not a maximum")
_SINGULAR = Failure(Cause.STALLED, "the information could not be factorised")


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
    #: Whether it ended where no step lowers the criterion, although that has a small gradient, as at a kink.
    at_kink: bool

    def criterion_value(self) -> float:
        """The smoothing criterion, by which two solutions of one model can be compared."""
        return self.criterion.value(self.point, self.rho, self.scale)


def maximise(
    objective: Objective,
    criterion: Criterion,
    start: Array,
    rho: Array,
    settings: Settings,
    singularity: Callable[[Array], Failure | None] = lambda coefficients: None,
) -> Solution | None:
    """Search from `start`, and from `rho` where that is not NaN. None if the likelihood is not finite at the start."""
    with np.errstate(all="ignore"):
        point = Point(start, objective.function(start))
        if not point.evaluation.finite:
            return None
        search = _Search(TrustRegion(objective, point), criterion, rho, settings)
        return search.solution(search.run(singularity))


@attrs.frozen(eq=False)
class _OuterStep:
    """An accepted step: where it began, and its predicted and actual fall."""

    start: Point
    rho: Array
    predicted: float
    fall: float


class _Search:
    def __init__(self, region: TrustRegion, criterion: Criterion, rho: Array, settings: Settings) -> None:
        self._region, self._criterion, self._settings = region, criterion, settings
        if (unset := np.isnan(rho)).any():
            rho = np.where(unset, criterion.prior.initial(region.metric.diagonal()), rho)
        self._rho, self._bounds = rho, (rho - _RHO_RANGE, rho + _RHO_RANGE)
        self._inner = InnerSolver(criterion.prior, settings, region.point.coefficients, rho)
        # The outer trust region: how far rho may move, and the share of a Newton step that other parameters may take.
        self._radii, self._share = np.full(len(rho), _RADIUS), 1.0
        self._last: _OuterStep | None = None
        self._gradient, self._predicted = region.point.evaluation.gradient, math.inf
        self._has_outer_step = bool(rho.size) or criterion.adjusts_likelihood
        self._jumps_left, self._is_jump, self._at_kink = 0 if settings.is_preliminary else _MOST_JUMPS, False, False
        # With weights below 1, every change in the likelihood is smaller.
        unit = region.objective.weight_unit
        self._near, self._negligible = _NEAR * unit, 2 * _SLOW_TOLERANCE * unit

    def run(self, singularity: Callable[[Array], Failure | None]) -> Failure | None:
        """Search until convergence, or else say why not."""
        criterion, inner, local, is_near, checked = self._criterion, self._inner, None, False, 0
        for _ in range(self._settings.max_iter + 1):
            region, is_outer = self._region, is_near and self._has_outer_step
            if criterion.adjusts_likelihood or is_outer:
                local = criterion.approximation(region.subgradient_point, self._rho, region.metric.diagonal(), local)
                region.adjustment = local.adjustment
            if (step := region.propose(model := region.model(criterion.prior.precision(self._rho)))) is None:
                return _SINGULAR
            self._gradient, is_outer = model.gradient, self._has_outer_step and (is_near or step.gain < self._near)
            if local and is_outer:
                if (found := local.working(self._rho)) is None:
                    return _SINGULAR
                current = found
                best, stationary = self._proposal(current, step)
                if stationary and best is current:
                    if not (failure := self._unbounded(model)):
                        self._polish(local, current.fit, step)
                    return failure
            elif (stationary := is_stationary(step, region, self._settings.tolerance)) and not self._has_outer_step:
                return self._unbounded(model)
            if inner.is_spent:
                break
            if len(inner.history) >= checked + RECENT:
                checked = len(inner.history)
                if failure := singularity(region.point.coefficients):
                    return failure
            if not (local and is_outer):
                # The coefficients are not solved for in full, since they could reach a boundary that rho would avert.
                steps, tolerance = _INNER_STEPS if local else RECENT, self._near if self._has_outer_step else 0.0
                if math.isnan(gain := inner.solve(region, self._rho, tolerance, steps, self._has_outer_step)):
                    return _STALLED
                is_near = gain < self._near
            elif self._outer_step(local, current, best, step.gain):
                is_near = True
            else:
                # No step lowers the criterion. That is its minimum, at a kink, if the gradient leads nowhere far.
                self._at_kink, self._has_outer_step = self._predicted > self._negligible or not step.is_newton, False
                # The inner trust region may have shrunk, which would make any gradient look small.
                longer = step if region.planes.active else model.step(max(region.radius, 1.0), step.damping) or step
                if max(self._predicted / 2, longer.gain) > self._near:
                    return _STALLED
                if local.adjustment:
                    is_solved = local.error(self._region.subgradient_point, current.fit) < self._negligible
                    return self._unbounded(model, 2 * self._near) if is_solved else _STALLED
        what = "smoothing parameters" if stationary else "coefficients"
        return Failure(Cause.ITERATIONS, f"the {what} were still changing after max_iter={self._settings.max_iter}")

    def _proposal(self, current: CriterionValue, step: Step) -> tuple[CriterionValue, bool]:
        """The test of convergence: the best rho, or `current` if that is as good, and whether `step` is negligible."""
        settings, best = self._settings, self._minimum_within(current, _RADIUS)
        self._is_jump = False
        if self._jumps_left and current.value - best.value < _NEAR:
            self._is_jump = (other := other_minimum(best, self._bounds)) is not None
            best, self._jumps_left = other or best, self._jumps_left - 1 if other else 0
        earlier, self._predicted = self._predicted, 2 * step.gain + current.value - best.value
        is_falling = self._last is not None and self._last.fall > self._negligible
        least = _SLOW_TOLERANCE if self._predicted > _SLOW * earlier and not is_falling else 0.0
        in_rho = settings.smoothing_tolerance * (1 if settings.is_preliminary else len(self._rho))
        in_beta = max(least / 2, _RESOLUTION * len(step.move)) if self._region.adjustment else 0.0
        best = current if is_negligible(current, best, max(in_rho, least)) else best
        return best, is_stationary(step, self._region, max(settings.tolerance, in_beta))

    def _minimum_within(self, current: CriterionValue, radii: Values) -> CriterionValue:
        lower, upper = np.maximum(self._bounds[0], self._rho - radii), np.minimum(self._bounds[1], self._rho + radii)
        return minimise(current, (lower, upper))

    def _unbounded(self, model: Quadratic, allowance: float = 0.0) -> Failure | None:
        diverging = is_diverging(model, self._region, max(100 * self._settings.tolerance, allowance))
        return Failure(Cause.UNBOUNDED, "the likelihood has no maximum") if diverging else None

    def _polish(self, local: Approximation, fit: WorkingFit, step: Step) -> None:
        """Take REML's last step. It gains a digit or two, or after slow convergence may lead on to a boundary."""
        if local.adjustment and not self._settings.is_preliminary:
            if step.gain < _RESOLUTION * len(step.move) * self._region.objective.weight_unit:
                self._inner.solve(self._region, self._rho, 0.0, 1)
            else:
                _extrapolate(local, self._region, fit, step.move)

    def _outer_step(self, local: Approximation, current: CriterionValue, best: CriterionValue, gain: float) -> bool:
        """Move towards `best` as far as lowers the criterion. False if no step does."""
        start, last, self._last, has_failed = self._region.subgradient_point, self._last, None, False
        before, noise = local.value(start, current.fit), _RESOLUTION + 2 * local.error(start, current.fit)
        if last and (earlier := current if last.rho is self._rho else local.working(last.rho)):
            # The criterion holds some curvature fixed during a step, so the step is judged with that of both its ends.
            fall, moved = min(last.fall, local.value(last.start, earlier.fit) - before + noise), self._rho - last.rho
            self._resize((last.fall + fall) / 2 / last.predicted, moved, moved * (best.fit.rho - self._rho) > 0)
        at_this_rho = max(before - local.working.value(current.fit, -2 * start.evaluation.value), 0.0)
        floor = _RESOLUTION * self._region.objective.weight_unit
        while not self._inner.is_spent:
            share, is_inside = self._share, np.abs(best.fit.rho - self._rho) <= self._radii + _RESOLUTION
            proposed = best if self._is_jump or is_inside.all() else self._minimum_within(current, self._radii)
            predicted = max(at_this_rho * share * (2 - share) + current.value - proposed.value, floor)
            is_stuck = (has_failed or share < POOR) and not max(predicted, share * gain) >= self._negligible
            if is_stuck or (has_failed and noise > predicted):
                # Steps may have failed only because the criterion was not known well enough where they began.
                self._refine(local, self._region, current.fit, _RESOLUTION)
                self._radii, self._share = np.full(len(self._rho), POOR * _RADIUS), POOR
                change = abs(local.value(self._region.subgradient_point, current.fit) - before)
                return not is_stuck or change > self._negligible
            region, fit = self._trial(local, current.fit, proposed.fit, _INNER_SHARE * predicted), proposed.fit
            fall, error = (
                before - local.value(region.subgradient_point, fit),
                local.error(region.subgradient_point, fit),
            )
            # Rounding error in the likelihood can leave the inner solve with no step to take.
            is_idle = region.point is self._region.point and fit is current.fit and predicted < self._negligible
            if not is_idle and fall > -noise and error < 2 * self._near + POOR * max(fall, 0):
                if share == 1 and predicted < _FLATTENING * at_this_rho and fall > _FLATTENING * predicted:
                    _extrapolate(local, region, fit, region.point.coefficients - start.coefficients)
                self._last = _OuterStep(start, self._rho, predicted, fall + noise)
                self._region, self._rho = region, fit.rho
                break
            if self._is_jump:
                self._jumps_left = 0
                break
            self._resize(-1.0, fit.rho - self._rho)
            has_failed = True
        return True

    def _trial(self, local: Approximation, current: WorkingFit, proposed: WorkingFit, tolerance: float) -> TrustRegion:
        """Solve for the coefficients at a proposed rho, without leaving the current point."""
        region = self._region.copy()
        region.adjustment = local.shortened(self._share, current, proposed)
        if region.objective.nondifferentiable:
            # Its cutting planes take more steps, and would be lost by holding any coefficients.
            self._inner.solve(region, proposed.rho, tolerance / 4, 2 * _INNER_STEPS)
        else:
            self._inner.solve(region, proposed.rho, tolerance / 4, _INNER_STEPS)
            self._refine(local, region, proposed, tolerance)
        return region

    def _refine(self, local: Approximation, region: TrustRegion, fit: WorkingFit, tolerance: float) -> None:
        """Solve for the coefficients, with those that the outer step moves held, until the criterion is this exact."""
        radius, region.adjustment = region.radius, local.holding(region.point, fit)
        for _ in range(2 * _INNER_STEPS):
            is_exact = local.error(region.subgradient_point, fit) < tolerance
            if is_exact or not self._inner.solve(region, fit.rho, 0.0, 1) > 0:
                break
        region.radius = max(radius, region.radius) if region.adjustment else region.radius

    def _resize(self, ratio: float, moved: Array, continuing: Mask | bool = False) -> None:
        """After a step that made this share of its predicted fall. A rho that keeps its direction may go further."""
        factor = 2.0 if ratio > GOOD else 1.0 if ratio > POOR else 0.5 if ratio > 0 else 1 / GROW
        radii = np.minimum(self._radii, np.abs(moved) + self._share) if factor < 1 else self._radii
        self._radii = np.minimum(np.where(continuing, 2 * self._radii, factor * radii), _RADIUS)
        self._share = min(factor * self._share, 1.0)

    def solution(self, failure: Failure | None) -> Solution:
        point, metric = self._region.point, self._region.metric
        return Solution(
            point=point,
            rho=self._rho,
            criterion=self._criterion,
            gradient=self._gradient,
            scale=metric.diagonal(),
            history=self._inner.history,
            failure=failure,
            least_stable=metric.most_moved(point.coefficients - self._inner.path[0]),
            at_kink=bool(self._at_kink),
        )


def _extrapolate(local: Approximation, region: TrustRegion, fit: WorkingFit, move: Array) -> None:
    """Lengthen a step while the criterion falls. Newton's method would creep towards a boundary in equal steps."""
    if region.objective.nondifferentiable:
        return
    # Along a ridge every predictor moves. Towards a boundary only some do, and the rest would overshoot.
    value, far = local.value(region.point, fit), region.metric.far_moving(move, region.objective.total_weight)
    for direction in (move * far, move) if far.any() else (move,):
        length = GROW - 1
        while True:
            further = Point(beta := region.point.coefficients + length * direction, region.objective.function(beta))
            fall = value - local.value(further, fit) if further.evaluation.finite else -math.inf
            if not (fall > 0 and fall > _RESOLUTION + 2 * local.error(further, fit)):
                break
            region.move_to(further)
            value, length = value - fall, GROW * length
        if length > GROW:
            return
