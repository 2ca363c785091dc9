"""The smoothing step (the supplement's step 2): move rho towards the minimum of a criterion on the working model.

As a smoothing parameter goes to zero or to infinity, its term's edf and the criterion level off. Those are *plateaus*.
"""

import math

import numpy as np

from copulakit._types import Array, Values
from copulakit.estimation.settings import Settings
from copulakit.estimation.working_criteria import CriterionValue, WorkingCriterion
from copulakit.estimation.working_model import WorkingFit

# Minimising fully on an early, poor working model sends every rho to a plateau, from which it does not return. So the
# Newton steps are limited: early in a search, in a preliminary fit (which has few iterations), and near the end.
_EARLY_STEPS, _PRELIMINARY_STEPS, _FINAL_STEPS = 2, 3, 8
# Newton's method has all but converged after a step this short, early in the search and near its end.
_EARLY_TOLERANCE, _FINAL_TOLERANCE = 0.4, 0.03
# A term's edf covers most of its range as rho moves by about 4, so a longer step than half of that is unreliable.
_LONGEST_STEP = 2.0
# A step that fails is cut to a third, this many times.
_BACKTRACKS = 5
# The least eigenvalue of the scaled Hessian, which bounds the step where two terms can substitute for each other.
_LEAST_EIGENVALUE = 0.02
# A term whose edf changes by less than this per unit of rho is on a plateau, and is pushed no further out.
_PLATEAU = 4e-4
# Below this, that derivative is rounding error, and cannot even say which way leads off the plateau.
_ROUNDING = 1e-9
# Towards a plateau that derivative is below the first, and its rate of decay and the Newton step exceed the second.
_NEAR_PLATEAU, _NEARLY_ONE = 0.2, 0.8
# How far rho may go from its start: to the limits of double precision.
_RHO_RANGE = 30.0

# A rho oscillates when its Newton step reverses this share of its last step. Its steps are then halved.
_OSCILLATION = 0.3
# Otherwise they recover by a factor that falls with the number of updates, so that a cycle must come to rest.
_RECOVERY = {25: 1.3, 40: 1.0, math.inf: 0.85}
# If this share of the undamped step would still matter, it was only the damping that brought rho to rest.
_UNDAMPED_SHARE = 1 / 30

# Other local minima are sought this many times, on this grid, once no Newton step in rho is longer than this.
_GRID_SEARCHES, _SHIFTS, _SHORT_STEP = 4, np.arange(-16, 14.1, 0.5), 0.5
# A term with more coefficients than this averages over so many components that it has one minimum.
_LARGEST_PROFILED = 80
# Another minimum is at least this far away, this much lower, and this much below the plateau of no penalty.
_OTHER_DISTANCE, _OTHER_DEPTH, _BELOW_PLATEAU = 1.5, 0.5, 0.1


class SmoothingStep:
    """Holds rho, and damps any of its entries that oscillate, so that the alternation converges."""

    def __init__(self, rho: Array, settings: Settings) -> None:
        self.rho, self.converged, self.updates = rho, not rho.size, 0
        #: Whether it came to rest only through damping, and not at a stationary point.
        self.damped_to_rest = False
        self._tolerance, self._bounds = settings.smoothing_tolerance, (rho - _RHO_RANGE, rho + _RHO_RANGE)
        self._last_step, self._damping = np.zeros(len(rho)), np.ones(len(rho))
        self._grid_searches = 0 if settings.is_preliminary else _GRID_SEARCHES
        self._early_steps = _PRELIMINARY_STEPS if settings.is_preliminary else _EARLY_STEPS

    def update(self, criterion: WorkingCriterion, near_end: bool) -> None:
        """Move rho, or find that it has converged. Near the end it minimises fully, which saves iterations."""
        start = criterion(self.rho)
        if start is None:
            self.rho, self.converged, self.updates = self.rho + _LONGEST_STEP, False, self.updates + 1
            return
        proposed = minimise(criterion, start, self._bounds, None if near_end else self._early_steps) - self.rho
        if self._grid_searches and np.abs(proposed).max() < _SHORT_STEP:
            jump = np.clip(self.rho + _other_minimum(criterion, start.fit), *self._bounds) - self.rho
            self._grid_searches = self._grid_searches - 1 if jump.any() else 0
            if jump.any():
                self.rho, self._last_step, self.converged = self.rho + jump, np.zeros(len(jump)), False
                return
        step = self._damped(proposed)
        self.converged = self._negligible(start, step)
        self.damped_to_rest = self.converged and not self._negligible(start, proposed * _UNDAMPED_SHARE)
        if not self.converged:
            self.rho, self.updates = self.rho + step, self.updates + 1

    def _damped(self, proposed: Array) -> Array:
        recovery = next(factor for until, factor in _RECOVERY.items() if self.updates < until)
        oscillates = proposed * self._last_step < -_OSCILLATION * self._last_step**2
        self._damping = np.minimum(1, self._damping * np.where(oscillates, 0.5, recovery))
        self._last_step = np.where(proposed != 0, proposed, self._last_step)
        return self._damping * proposed

    def _negligible(self, current: CriterionValue, step: Array) -> bool:
        sensitivity, growth = _edf_sensitivity(current.fit)
        # A long step with a small improvement is a term that is leaving a plateau.
        leaving = (np.abs(step) > _SHORT_STEP) & (step * growth > 0) & (sensitivity > 100 * _ROUNDING)
        return bool(np.abs(current.gradient * step).sum() / 2 < self._tolerance and not leaving.any())


def minimise(
    criterion: WorkingCriterion, current: CriterionValue, bounds: tuple[Values, Values], early_steps: int | None = None
) -> Array:
    """The rho that Newton steps with backtracking reach (Wood 2004): the minimum, or so many steps towards it."""
    for _ in range(early_steps or _FINAL_STEPS):
        rho, step = current.fit.rho, _newton_step(current, bounds)
        if np.abs(step).max() < (_EARLY_TOLERANCE if early_steps else _FINAL_TOLERANCE):
            return rho + step
        trials = (criterion(rho + step / 3**cut) for cut in range(_BACKTRACKS))
        better = next((trial for trial in trials if trial is not None and trial.value <= current.value), None)
        if better is None:
            break
        current = better
    return current.fit.rho


def _edf_sensitivity(fit: WorkingFit) -> tuple[Array, Array]:
    """-d edf / d rho, and the derivative of its log, which tends to 1 or -1 on a plateau and points away from it.

    Only a log smoothing parameter is known to have plateaus, so the edf counts as fully sensitive to any other rho.
    """
    sensitivity = np.where(fit.model.prior.is_log_lambda, -fit.dedf_drho, np.inf)
    return sensitivity, -np.diag(fit.edf_hessian) / np.maximum(sensitivity, 1e-300)


def _newton_step(current: CriterionValue, bounds: tuple[Values, Values]) -> Array:
    rho, (sensitivity, growth) = current.fit.rho, _edf_sensitivity(current.fit)
    outward, bounded = current.gradient * growth > 0, np.where(current.gradient < 0, rho >= bounds[1], rho <= bounds[0])
    free, step = ~(bounded | (outward & (sensitivity < _PLATEAU)) | (sensitivity < _ROUNDING)), np.zeros(len(rho))
    if not free.any():
        return step
    # The Hessian is scaled first, so that terms near a plateau, whose entries are all tiny, still count.
    hessian, gradient = current.hessian[np.ix_(free, free)], current.gradient[free]
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / _LONGEST_STEP) + 1e-300)
    scaled = hessian / scale / scale[:, None]
    np.fill_diagonal(scaled, 1.0)
    values, vectors = np.linalg.eigh(scaled)
    step[free] = -(vectors @ (vectors.T @ (gradient / scale) / np.maximum(np.abs(values), _LEAST_EIGENVALUE))) / scale
    step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    if step @ current.gradient >= 0:
        step[free] = -gradient / scale**2

    # Towards a plateau the criterion decays exponentially, and Newton's method would approach it in steps of 1.
    decaying = outward & (sensitivity < _NEAR_PLATEAU) & (np.minimum(np.abs(growth), np.abs(step)) > _NEARLY_ONE)
    to_plateau = np.log(np.maximum(sensitivity, _PLATEAU) / _PLATEAU) + _SHORT_STEP
    return np.where(decaying, np.sign(step) * np.minimum(to_plateau, 2 * _LONGEST_STEP), step)


def _other_minimum(criterion: WorkingCriterion, fit: WorkingFit) -> Array:
    """The change in one rho that leads to a clearly lower local minimum, if there is one. Otherwise zeros."""
    jump, best = np.zeros(len(fit.rho)), -_OTHER_DEPTH
    for k, derivative in enumerate(fit.penalty.dS_drho):
        if fit.model.prior.is_log_lambda[k] and np.count_nonzero(derivative.diagonal()) <= _LARGEST_PROFILED:
            change = criterion.changes(fit, fit.profile(k, _SHIFTS))
            lowest = int(np.argmin(change))
            # The plateau of no penalty does not count: it is where a working model is least to be trusted.
            if change[lowest] < min(best, change[0] - _BELOW_PLATEAU) and abs(_SHIFTS[lowest]) > _OTHER_DISTANCE:
                best, jump = change[lowest], _SHIFTS[lowest] * (np.arange(len(jump)) == k)
    return jump
