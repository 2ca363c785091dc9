"""The smoothing step (the supplement's step 2): move rho towards the minimum of a criterion."""

import math

import numpy as np

from copulakit._types import Array, Values
from copulakit.estimation.criteria import Criterion, CriterionValue
from copulakit.estimation.objective import Penalties, Settings
from copulakit.estimation.working_model import WorkingFit

# Minimising fully on an early, poor quadratic model runs every rho onto a flat from which it does not return.
# A fit that only gives a start goes one step further, since it has few passes in which to arrive.
_EARLY_STEPS, _ROUGH_STEPS, _LATE_STEPS = 2, 3, 8
# Newton's method has all but arrived after a step this short, early and late in the search.
_EARLY_ARRIVAL, _LATE_ARRIVAL = 0.4, 0.03
# A term's edf goes most of its way as rho moves by about 4, so a longer step than half of that is a guess.
_LONGEST_STEP = 2.0
# A step that fails is cut to a third, this many times.
_BACKTRACKS = 5
# The least eigenvalue of the scaled Hessian, which bounds the step where two terms can stand in for each other.
_LEAST_EIGENVALUE = 0.02
# A term whose edf moves less than this with its rho is on a flat, and is pushed no further out.
_FLAT = 4e-4
# Below this, that movement is rounding error, and cannot even say which way is back.
_LOST = 1e-9
# On its way to a flat, a term's edf moves less than this, and both that and Newton's step have nearly the rate of 1.
_NEAR_FLAT, _NEARLY_ONE = 0.2, 0.8
# How far rho may go from its start: to the limits of double precision.
_REACH = 30.0

# A rho swings when it wants to go back by this share of its last step. Its steps are then halved.
_SWING = 0.3
# Otherwise they recover by a factor that falls with the number of updates, so that a cycle must come to rest.
_RECOVERY = {25: 1.3, 40: 1.0, math.inf: 0.85}
# If this share of the undamped step would still matter, it was only the damping that brought rho to rest.
_UNDAMPED_SHARE = 1 / 30

# Other minima are sought this many times, on this grid, once no rho wants to move this far.
_LOOKS, _SHIFTS, _ARRIVING = 4, np.arange(-16, 14.1, 0.5), 0.5
# A larger term averages over so many components that it has one minimum.
_LARGEST_PROFILED = 80
# Another minimum is at least this far away, this much lower, and this much below the flat of no penalty.
_OTHER_DISTANCE, _OTHER_DEPTH, _OTHER_RIM = 1.5, 0.5, 0.1


def initial_rho(penalties: Penalties, scale: Array) -> Array:
    """Values at which each penalty takes about 60% of its term's freedom, judged by diagonals alone."""
    ratios = [np.log(scale[penalty > 0] / penalty[penalty > 0]) for penalty in penalties.free]
    return np.array([np.quantile(own, 0.6) if own.size else 0.0 for own in ratios])


class SmoothingStep:
    """Holds rho, and damps any of its entries that swing back and forth, so that the alternation settles."""

    def __init__(self, rho: Array, settings: Settings) -> None:
        self.rho, self.settled = rho, not rho.size
        #: Whether it came to rest only through damping, and not at a stationary point.
        self.damped_to_rest = False
        self.updates = 0
        self._tolerance, self._bounds = settings.smoothing_tolerance, (rho - _REACH, rho + _REACH)
        self._last, self._shares = np.zeros(len(rho)), np.ones(len(rho))
        self._looks, self._early_steps = (0, _ROUGH_STEPS) if settings.is_rough else (_LOOKS, _EARLY_STEPS)

    def update(self, criterion: Criterion, late: bool) -> None:
        """Move rho, or find that it has settled. A `late` update goes all the way, which saves passes over the rows."""
        start = criterion(self.rho)
        if start is None:
            self.rho, self.settled, self.updates = self.rho + _LONGEST_STEP, False, self.updates + 1
            return
        wanted = descend(criterion, start, self._bounds, None if late else self._early_steps) - self.rho
        if self._looks and np.abs(wanted).max() < _ARRIVING:
            leap = np.clip(self.rho + _other_minimum(criterion, start.fit), *self._bounds) - self.rho
            self._looks = self._looks - 1 if leap.any() else 0
            if leap.any():
                self.rho, self._last, self.settled = self.rho + leap, np.zeros(len(leap)), False
                return
        step = self._damped(wanted)
        self.settled = self._negligible(start, step)
        self.damped_to_rest = self.settled and not self._negligible(start, wanted * _UNDAMPED_SHARE)
        if not self.settled:
            self.rho, self.updates = self.rho + step, self.updates + 1

    def _damped(self, wanted: Array) -> Array:
        recovery = next(factor for until, factor in _RECOVERY.items() if self.updates < until)
        swings = wanted * self._last < -_SWING * self._last**2
        self._shares = np.minimum(1, self._shares * np.where(swings, 0.5, recovery))
        self._last = np.where(wanted != 0, wanted, self._last)
        return self._shares * wanted

    def _negligible(self, current: CriterionValue, step: Array) -> bool:
        # A long step with a small gain is a term that is leaving a flat.
        leaving = (np.abs(step) > _ARRIVING) & (step * _trend(current.fit) > 0) & (current.fit.edf_fall > 100 * _LOST)
        return bool(np.abs(current.gradient * step).sum() / 2 < self._tolerance and not leaving.any())


def descend(
    criterion: Criterion, current: CriterionValue, bounds: tuple[Values, Values], early_steps: int | None = None
) -> Array:
    """The rho that Newton steps with backtracking reach (Wood 2004): the minimum, or so many steps towards it."""
    for _ in range(early_steps or _LATE_STEPS):
        rho, step = current.fit.rho, _newton(current, bounds)
        if np.abs(step).max() < (_EARLY_ARRIVAL if early_steps else _LATE_ARRIVAL):
            return rho + step
        trials = (criterion(rho + step / 3**cut) for cut in range(_BACKTRACKS))
        better = next((trial for trial in trials if trial is not None and trial.value <= current.value), None)
        if better is None:
            break
        current = better
    return current.fit.rho


def _trend(fit: WorkingFit) -> Array:
    """How fast the log of `edf_fall` changes with each rho. It nears 1 in size towards either flat, and points away."""
    return -np.diag(fit.edf_hessian) / np.maximum(fit.edf_fall, 1e-300)


def _newton(current: CriterionValue, bounds: tuple[Values, Values]) -> Array:
    rho, fall, trend = current.fit.rho, current.fit.edf_fall, _trend(current.fit)
    outward, stuck = current.gradient * trend > 0, np.where(current.gradient < 0, rho >= bounds[1], rho <= bounds[0])
    free, step = ~(stuck | (outward & (fall < _FLAT)) | (fall < _LOST)), np.zeros(len(rho))
    if not free.any():
        return step
    # On a scaled copy, terms near a flat, whose entries are all tiny, keep their say.
    hessian, gradient = current.hessian[np.ix_(free, free)], current.gradient[free]
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / _LONGEST_STEP) + 1e-300)
    scaled = hessian / scale / scale[:, None]
    np.fill_diagonal(scaled, 1.0)
    values, vectors = np.linalg.eigh(scaled)
    step[free] = -(vectors @ (vectors.T @ (gradient / scale) / np.maximum(np.abs(values), _LEAST_EIGENVALUE))) / scale
    step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    if step @ current.gradient >= 0:
        step[free] = -gradient / scale**2

    # Towards a flat the criterion decays exponentially, and Newton's method would creep there in steps of 1.
    decaying = outward & (fall < _NEAR_FLAT) & (np.minimum(np.abs(trend), np.abs(step)) > _NEARLY_ONE)
    to_flat = np.log(np.maximum(fall, _FLAT) / _FLAT) + _ARRIVING
    return np.where(decaying, np.sign(step) * np.minimum(to_flat, 2 * _LONGEST_STEP), step)


def _other_minimum(criterion: Criterion, fit: WorkingFit) -> Array:
    """The move of one rho to a clearly lower minimum of its own, if there is one. Otherwise zeros."""
    leap, best = np.zeros(len(fit.rho)), -_OTHER_DEPTH
    for k in np.flatnonzero(np.count_nonzero(fit.each, axis=1) <= _LARGEST_PROFILED):
        change = criterion.profile(fit, int(k), _SHIFTS)
        lowest = int(np.argmin(change))
        # The flat of no penalty is no minimum: it is where a quadratic model is least to be trusted.
        if change[lowest] < min(best, change[0] - _OTHER_RIM) and abs(_SHIFTS[lowest]) > _OTHER_DISTANCE:
            best, leap = change[lowest], _SHIFTS[lowest] * (np.arange(len(leap)) == k)
    return leap
