"""Maximise a penalised log-likelihood while choosing its smoothing parameters (the supplement's section 1)."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Criterion, Method, Penalties
from copulakit.estimation.cutting_planes import NEARBY, CuttingPlanes
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.linalg import cholesky, repaired
from copulakit.estimation.smoothing import Smoother, initial_rho
from copulakit.estimation.trust_region import Metric, Quadratic, Step
from copulakit.likelihood.sums import Evaluation

# With no more damping than this, the penalised information counts as definite.
_DEFINITE = 1e-6
_PATIENCE = 60


@attrs.frozen(eq=False)
class Objective:
    """What to maximise."""

    loglik: Callable[[Array], Evaluation]
    penalties: Penalties
    #: For each predictor: its X'X, and the least curvature that a row is taken to have in it.
    grams: Sequence[Array]
    floors: Sequence[float]
    #: The total weight of the rows.
    weight: float
    #: Whether the gradient can jump.
    creased: bool = False
    #: The mean weight of a row if that is below 1, for gains are then smaller in proportion.
    unit: float = 1.0


@attrs.frozen
class Settings:
    """How to maximise."""

    method: Method = "aic"
    gamma: float = 1.0
    max_iter: int = 300
    #: The gains in log-likelihood, and in the smoothing criterion, that are too small to go on for.
    tolerance: float = 1e-10
    smoothing_tolerance: float = 2e-5
    #: Whether the start is a fit to a subsample, and so is good enough to choose smoothing parameters at.
    warm: bool = False
    #: Called with the log-likelihood after each pass over the rows.
    report: Callable[[float], None] = lambda value: None


@attrs.frozen(eq=False, kw_only=True)
class Solution:
    """Where the search ended."""

    coefficients: Array
    rho: Array
    sums: Evaluation
    metric: Metric
    iterations: int
    failure: Failure | None
    damped_to_rest: bool = False


def maximise(objective: Objective, start: Array, rho: Array | None, settings: Settings) -> Solution | None:
    """Search from `start`, and from `rho` where that is not NaN. None if the likelihood is not finite there."""
    with np.errstate(all="ignore"):
        sums = objective.loglik(start)
        return _Maximiser(objective, settings, start, sums, rho).run() if sums.finite else None


class _Maximiser:
    def __init__(
        self, objective: Objective, settings: Settings, start: Array, sums: Evaluation, rho: Array | None
    ) -> None:
        self._objective, self._settings = objective, settings
        self._coefficients, self._sums = start, sums
        self._metric = Metric(objective.grams, objective.floors)
        self._metric.observe(sums.information)
        guess = initial_rho(objective.penalties, self._metric.diagonal())
        rho = guess if rho is None else np.where(np.isnan(rho), guess, rho)
        self._smoother = Smoother(rho, settings.smoothing_tolerance)
        self._correction = np.zeros(len(rho))
        self._corrected_at: Array | None = None
        self._radius, self._damping = float(np.sqrt(objective.weight)), 1e-3
        self._planes = CuttingPlanes()
        self._iterations = 0
        # Whether the predictors have all but stopped moving, which with many rows is long before the optimum.
        self._near = settings.warm
        # The smoothing criterion on the whole likelihood: its last value, and the best state by it.
        self._merit = np.inf
        self._best: tuple[float, Array, Array, Evaluation] | None = None

    def run(self) -> Solution:
        smoother, limit = self._smoother, self._settings.max_iter
        # Whether the quadratic model has just proved good enough to choose smoothing parameters on, and
        # whether their last update was made at the optimum for them.
        trusted, checked = self._settings.warm, not smoother.rho.size
        last_gain, stretch = np.inf, 1.0
        while True:
            if trusted and smoother.rho.size and not (smoother.settled and checked):
                self._update_smoothing()
                checked = last_gain < 0.1
            if self._iterations >= _PATIENCE and self._return_to_best():
                last_gain, stretch = np.inf, 1.0
            model = self._model()
            if (step := model.step(self._radius, self._damping)) is None:
                return self._solution("the information could not be factorised")
            step = self._planes.bend(model, step)
            stationary = self._is_stationary(step, last_gain)
            if stationary and smoother.settled and checked:
                if self._is_running_away(model):
                    return self._solution(
                        "the likelihood has no maximum, as when a scale can shrink around equal values"
                    )
                if not self._refresh_correction():
                    return self._solution("")
                checked = False
            if self._iterations >= limit or smoother.updates > 2 * limit:
                changing = "smoothing parameters" if stationary else "coefficients"
                return self._solution(f"the {changing} were still changing after max_iter={limit}")
            if stationary:
                trusted, last_gain = True, 0.0
                continue
            if step.damping > _DEFINITE and step.gain < 1e-7 * self._objective.unit and step.length < self._radius / 2:
                step = model.off_saddle(step, min(self._radius, 1.0))
            if not step.gain > 0 or self._radius**2 < 1e-18 * self._objective.unit:
                return self._solution("no step improves the penalised likelihood, though this is not a maximum")

            newton = step.damping <= _DEFINITE
            ratio = self._try(model, step, stretch if newton else 1.0)
            # On the way to a boundary the likelihood flattens exponentially: each Newton step gains 1.26
            # times its prediction, and covers the same short distance. Longer strides get there sooner.
            flattening = newton and ratio > 1.15 and 0.01 * last_gain < step.gain < min(0.7 * last_gain, 30)
            stretch = min(3 * stretch, 9.0) if flattening and not self._objective.creased else 1.0
            if ratio > 0:
                last_gain, checked = step.gain, not smoother.rho.size or (checked and step.gain < 0.1)
            trusted = ratio > 0 and (step.gain < 0.5 or (newton and 0.4 < ratio < 1.6))

    def _update_smoothing(self) -> None:
        rho, settings = self._smoother.rho, self._settings
        deviance = -2 * self._sums.value / (settings.gamma if settings.method == "reml" else 1)
        self._merit = deviance + self._smoother.update(self._criterion(), self._near)
        if self._iterations < _PATIENCE and self._merit < (self._best[0] if self._best else np.inf):
            self._best = (self._merit, rho, self._coefficients, self._sums)

    def _return_to_best(self) -> bool:
        """Once, give up a long search whose smoothing parameters have led it somewhere worse than it has been.

        That happens when rows reach a boundary and stop informing a smooth, which then looks needless.
        """
        best, self._best = self._best, None
        if best is None or self._merit < best[0] + 2:
            return False
        _, rho, self._coefficients, self._sums = best
        self._smoother.hold(rho)
        self._radius, self._planes = float(np.sqrt(self._objective.weight)), CuttingPlanes()
        return True

    def _is_stationary(self, step: Step, last_gain: float) -> bool:
        # Where convergence is only linear (at a boundary, on a crease, in rounding noise), less is asked.
        floor = 1e-5 if self._planes.active else 1e-7 if step.gain > 0.02 * last_gain else 0.0
        # A gain is the number of rows times a squared error, so this asks the same digits of any number of them.
        tolerance = max(self._settings.tolerance, floor) * self._objective.unit
        small = step.gain < max(tolerance, 1e-13 * min(self._objective.weight, 1e7))
        return small and step.damping <= _DEFINITE and step.length < 0.5 * self._radius

    def _is_running_away(self, model: Quadratic) -> bool:
        """Whether a gradient remains that the step ignores, because some rows' curvature dwarfs all else."""
        least = np.concatenate(
            [floor * np.diag(gram) for floor, gram in zip(self._objective.floors, self._objective.grams)]
        )
        gradient = model.gradient + self._planes.pull
        curvature = np.abs(np.diag(model.information)) + model.penalty + 1e-6 * least
        return bool((gradient**2 > max(1e-2, 100 * self._settings.tolerance) * curvature)[least > 0].any())

    def _model(self) -> Quadratic:
        penalty = self._objective.penalties.total(self._smoother.rho)
        gradient = self._sums.gradient - penalty * self._coefficients
        information = self._sums.information
        if self._objective.creased and cholesky(information, penalty) is None:
            # On a crease, the curvature to either side says nothing of whether this is a maximum.
            information = repaired(information, self._metric.diagonal())
        return Quadratic(gradient, information, penalty, self._metric)

    def _criterion(self, information: Array | None = None) -> Criterion:
        scale = self._metric.diagonal()
        return Criterion(
            self._settings.method,
            self._settings.gamma,
            self._objective.penalties,
            coefficients=self._coefficients,
            gradient=self._sums.gradient + self._planes.pull,
            information=repaired(self._sums.information, scale) if information is None else information,
            ridge=1e-13 * scale,
            correction=self._correction,
        )

    def _try(self, model: Quadratic, step: Step, stretch: float) -> float:
        """Take the step if it helps, and resize the region. Returns the gain as a share of its prediction."""
        move = step.move * np.where(self._metric.strides(step.move, self._objective.weight), stretch, 1.0)
        trial = self._objective.loglik(self._coefficients + move)
        self._iterations += 1
        gain = trial.value - self._sums.value - float(move @ (model.penalty * (self._coefficients + move / 2)))
        noise = 1e-14 * abs(self._sums.value) + 1e-13 * self._objective.weight
        ratio = -1.0 if not trial.finite else 1.0 if abs(gain - step.gain) < noise else gain / step.gain
        if step.damping > _DEFINITE:
            self._damping = step.damping
        # Near a crease, a step that fails teaches where the crease is, and the region need not shrink.
        creased = self._objective.creased and trial.finite
        if creased:
            self._planes.learn(model, move, trial.gradient - self._sums.gradient, gain, taken=ratio > 0)
        if ratio < 0.25 and creased and step.length < NEARBY:
            self._radius = max(self._radius, 10 * NEARBY)
        elif ratio < 0.25 and stretch == 1:
            self._radius = min(self._radius, step.length) / 4
        elif ratio > 0.7:
            self._radius = max(self._radius, 3 * step.length)
        if ratio > 0:
            self._near = step.length**2 < 1e-3 * self._objective.weight and self._objective.weight > 200 * len(move)
            self._coefficients, self._sums = self._coefficients + move, trial
            self._metric.observe(trial.information)
        self._settings.report(self._sums.value)
        return float(ratio)

    def _refresh_correction(self) -> bool:
        """For REML, add how the information changes with rho, by differences. True if the search must go on."""
        rho = self._smoother.rho
        if self._settings.method != "reml" or not rho.size or self._settings.tolerance > 1e-6:
            return False
        if self._corrected_at is not None and np.array_equal(rho, self._corrected_at):
            return False
        approximate = self._criterion()(rho)
        exact = self._criterion(self._sums.information)(rho)
        if approximate is None or exact is None:
            return False
        correction = exact.gradient - approximate.gradient
        for k, drift in enumerate(exact.drift):
            # A thousandth of a standard error.
            size = np.sqrt(abs(drift @ (self._sums.information @ drift + self._model().penalty * drift)))
            if size > 1e-9 and (moved := self._objective.loglik(self._coefficients + 1e-3 * drift / size)).finite:
                correction[k] += np.sum(exact.covariance * (moved.information - self._sums.information)) * size / 1e-3
        self._correction, self._corrected_at = correction, rho
        return True

    def _solution(self, failure: str) -> Solution:
        smoother = self._smoother
        return Solution(
            coefficients=self._coefficients,
            rho=smoother.rho,
            sums=self._sums,
            metric=self._metric,
            iterations=self._iterations,
            failure=Failure(Cause.UNFINISHED, failure) if failure else None,
            damped_to_rest=smoother.damped_to_rest,
        )
