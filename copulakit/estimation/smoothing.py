"""Update the smoothing parameters (the supplement's step 2), so that the alternation with step 1 settles."""

import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Criterion, CriterionValue, Penalties

# Minimising fully on an early, poor quadratic model runs every rho onto a flat from which it does not return.
_NEWTON_STEPS = 2
_LONGEST_STEP = 2.0
# A term whose edf moves less than this with its rho has reached a limit, and is not pushed further.
_FLAT = 4e-4
_REACH = 30.0
_LARGEST_PROFILED = 80


def initial_rho(penalties: Penalties, scale: Array) -> Array:
    """Values at which each penalty takes about 60% of its term's freedom, judged by diagonals alone."""
    rho = []
    for penalty in penalties.free:
        ratios = np.log(scale[penalty > 0] / penalty[penalty > 0])
        rho.append(np.quantile(ratios, 0.6) if ratios.size else 0.0)
    return np.array(rho)


class Smoother:
    """Holds rho, and damps any of its entries that swing back and forth."""

    def __init__(self, rho: Array, tolerance: float) -> None:
        self.rho = rho
        self.settled = not rho.size
        #: Whether it came to rest only through damping, and not at a stationary point.
        self.damped_to_rest = False
        self.updates = 0
        self._tolerance = tolerance
        self._bounds = (rho - _REACH, rho + _REACH)
        self._last = np.zeros(len(rho))
        self._shares = np.ones(len(rho))
        # The criterion can have several minima. A rough fit does not look for others.
        self._looks = 4 if tolerance < 0.01 else 0

    def hold(self, rho: Array) -> None:
        """Stay at `rho` from now on."""
        self.rho, self._shares = rho, np.zeros(len(rho))
        self.settled = self.damped_to_rest = True

    def update(self, criterion: Criterion, thorough: bool) -> float:
        """Move rho towards the minimum of `criterion`, or find that it is there. Returns its value before.

        A `thorough` update goes all the way, which saves passes over the rows once the model is good.
        """
        if not self._shares.any():
            return np.inf
        start = criterion(self.rho)
        if start is None:
            self.rho = self.rho + _LONGEST_STEP
            return np.inf
        wanted = self._descend(criterion, start, thorough) - self.rho
        value = start.value - float(criterion.correction @ self.rho)
        self.updates += 1
        if self._looks and criterion.method == "aic" and np.abs(wanted).max() < 0.5:
            leap = self._better_valley(criterion, start)
            self._looks = self._looks - 1 if leap.any() else 0
            if leap.any():
                self.rho, self._last, self.settled = self.rho + leap, np.zeros(len(leap)), False
                return value

        swings = wanted * self._last < -0.3 * self._last**2
        recovery = 1.3 if self.updates < 25 else 1.0 if self.updates < 40 else 0.85
        self._shares = np.minimum(1, self._shares * np.where(swings, 0.5, recovery))
        # One that creeps on in shrinking steps is sent towards their sum (Aitken's extrapolation).
        rate = wanted / np.where(self._last == 0, np.inf, self._last)
        creeping = thorough & (self._shares == 1) & (rate > 0.3) & (rate < 1) & (np.abs(wanted) < 0.7)
        self._last = np.where(creeping, 0, np.where(wanted != 0, wanted, self._last))
        step = self._shares * wanted * np.where(creeping, 1 / (1 - np.clip(rate, 0, 0.7)), 1)

        self.settled = self._negligible(start, step)
        self.damped_to_rest = self.settled and not self._negligible(start, wanted / 30)
        if not self.settled:
            self.rho = self.rho + step
        return value

    def _better_valley(self, criterion: Criterion, current: CriterionValue) -> Array:
        """The move of one rho to a clearly lower minimum of its own, if there is one. Otherwise zeros."""
        shifts, leap, best = np.arange(-16, 14.1, 0.5), np.zeros(len(self.rho)), -0.5
        for k in np.flatnonzero(np.count_nonzero(criterion.penalties.free, axis=1) <= _LARGEST_PROFILED):
            change = criterion.profile(current, self.rho, int(k), shifts)
            lowest = int(np.argmin(change))
            # The flat of no penalty is no valley: it is where a quadratic model is least to be trusted.
            if change[lowest] < best and abs(shifts[lowest]) > 1.5 and change[0] > change[lowest] + 0.1:
                best, leap = change[lowest], shifts[lowest] * (np.arange(len(leap)) == k)
        return np.clip(self.rho + leap, *self._bounds) - self.rho

    def _negligible(self, current: CriterionValue, step: Array) -> bool:
        # A long step with a small gain is a term that is leaving a flat.
        leaving = (np.abs(step) > 0.5) & (step * current.leverage_trend > 0) & (current.leverage > 1e-7)
        return bool(np.abs(current.gradient * step).sum() / 2 < self._tolerance and not leaving.any())

    def _descend(self, criterion: Criterion, current: CriterionValue, thorough: bool) -> Array:
        rho = self.rho
        for _ in range(4 * _NEWTON_STEPS if thorough else _NEWTON_STEPS):
            step = self._newton(current, rho)
            if np.abs(step).max() < (0.03 if thorough else 0.4):
                return rho + step
            for _ in range(5):
                trial = criterion(rho + step)
                if trial is not None and trial.value <= current.value:
                    break
                step = step / 3
            else:
                return rho
            rho, current = rho + step, trial
        return rho

    def _newton(self, current: CriterionValue, rho: Array) -> Array:
        outward = current.gradient * current.leverage_trend > 0
        stuck = np.where(current.gradient < 0, rho >= self._bounds[1], rho <= self._bounds[0])
        free = ~(stuck | (outward & (current.leverage < _FLAT)) | (current.leverage < 1e-9))
        step = np.zeros(len(rho))
        if not free.any():
            return step
        # On a scaled copy, terms near a flat, whose entries are all tiny, keep their say.
        hessian, gradient = current.hessian[np.ix_(free, free)], current.gradient[free]
        scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / _LONGEST_STEP) + 1e-300)
        scaled = hessian / scale / scale[:, None]
        np.fill_diagonal(scaled, 1.0)
        values, vectors = np.linalg.eigh(scaled)
        step[free] = -(vectors @ (vectors.T @ (gradient / scale) / np.maximum(np.abs(values), 0.02))) / scale
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if step @ current.gradient >= 0:
            step[free] = -gradient / scale**2

        # Towards a flat the criterion decays exponentially, and Newton's method would creep there in steps of 1.
        decaying = (np.abs(current.leverage_trend) > 0.8) & outward & (np.abs(step) > 0.8) & (current.leverage < 0.2)
        to_flat = np.log(np.maximum(current.leverage, _FLAT) / _FLAT) + 0.5
        return np.where(decaying, np.sign(step) * np.minimum(to_flat, 4.0), step)
