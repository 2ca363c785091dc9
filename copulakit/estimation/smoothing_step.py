"""Minimise a working criterion in rho, by Newton's method (Wood 2004).

As a smoothing parameter goes to zero or to infinity, its term's edf and the criterion level off. Those are *plateaus*.
"""

import numpy as np

from copulakit._types import Array, Values
from copulakit.estimation.working_criteria import CriterionValue
from copulakit.estimation.working_model import WorkingFit

# Newton's method has all but converged after a step this short. It takes at most this many.
_LAST_STEP, _MOST_STEPS = 0.03, 8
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
# A longer step in rho than this is no mere polishing.
_SHORT_STEP = 0.5
# Other local minima are sought on this grid. A term with more coefficients than this has only one.
_SHIFTS, _LARGEST_PROFILED = np.arange(-16, 14.1, 0.5), 80
# Another minimum is at least this much lower, and this much below the plateau of no penalty.
_OTHER_DEPTH, _BELOW_PLATEAU = 0.5, 0.1


def minimise(current: CriterionValue, bounds: tuple[Values, Values]) -> CriterionValue:
    """The minimum within some bounds that Newton steps with backtracking reach."""
    for _ in range(_MOST_STEPS if current.fit.rho.size else 0):
        rho = current.fit.rho
        if not (step := np.clip(rho + _newton_step(current, bounds), *bounds) - rho).any():
            break
        is_last = np.abs(step).max() < _LAST_STEP
        trials = (current.criterion(rho + step / 3**cut) for cut in range(1 if is_last else _BACKTRACKS))
        better = next((trial for trial in trials if trial is not None and trial.value <= current.value), None)
        if better is None or is_last:
            return better or current
        current = better
    return current


def is_negligible(current: CriterionValue, proposed: CriterionValue, tolerance: float) -> bool:
    """Whether a step gains less than the tolerance. A long one may gain little at first, as a term leaves a plateau."""
    if current.value - proposed.value >= tolerance or proposed is current:
        return proposed is current
    step, (sensitivity, growth) = proposed.fit.rho - current.fit.rho, _edf_sensitivity(current.fit)
    return not ((np.abs(step) > _SHORT_STEP) & (step * growth > 0) & (sensitivity > 100 * _ROUNDING)).any()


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


def other_minimum(current: CriterionValue, bounds: tuple[Values, Values]) -> CriterionValue | None:
    """A clearly lower local minimum that a change in one rho reaches, if there is one."""
    fit, jump, best = current.fit, None, -_OTHER_DEPTH
    for k, derivative in enumerate(fit.penalty.dS_drho):
        if fit.model.prior.is_log_lambda[k] and np.count_nonzero(derivative.diagonal()) <= _LARGEST_PROFILED:
            change = current.criterion.changes(fit, fit.profile(k, _SHIFTS))
            lowest = int(np.argmin(change))
            # The plateau of no penalty does not count: it is where a working model is least to be trusted.
            if change[lowest] < min(best, change[0] - _BELOW_PLATEAU):
                best, jump = change[lowest], _SHIFTS[lowest] * np.eye(len(fit.rho))[k]
    other = None if jump is None else current.criterion(np.clip(fit.rho + jump, *bounds))
    return other if other and other.value < current.value else None
