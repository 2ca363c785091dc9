"""The interface of a smoothing selection criterion, and the paper's criterion, AIC. `reml` has the other.

The search knows a criterion only through `Criterion`, so a new one is a new subclass.
"""

import abc
import math
from typing import ClassVar

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.working_criteria import WorkingAic, WorkingCriterion, WorkingReml
from copulakit.estimation.working_model import WorkingFit, WorkingModel
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import make_semidefinite
from copulakit.linalg.operations import Matrix, plus_square
from copulakit.optimize.objective import Evaluation, Point


@attrs.frozen(eq=False)
class Adjustment:
    """A quadratic in some of the coefficients, which a criterion adds to the log-likelihood near one point."""

    index: slice
    #: The point, and the gradient and negative Hessian there.
    centre: Array
    gradient: Array
    information: Array

    def secant_updated(self, earlier: "Adjustment") -> "Adjustment":
        """With no more curvature along the last step than the change in its gradient shows, as in a secant method.

        Along a flat ridge of the likelihood, any excess curvature would otherwise be all that sets a step's length.
        """
        step = self.centre - earlier.centre
        predicted = self.information @ step
        if not (curvature := step @ predicted) > 0:
            return self
        excess = np.clip(1 - (earlier.gradient - self.gradient) @ step / curvature, 0, 1)
        return attrs.evolve(self, information=self.information - excess * np.outer(predicted, predicted) / curvature)

    def __call__(self, point: Point) -> Evaluation:
        """The adjusted log-likelihood at a point."""
        step, loglik = point.coefficients[self.index] - self.centre, point.evaluation
        added, gradient = self.gradient - self.information @ step, loglik.gradient.copy()
        gradient[self.index] += added
        information = plus_square(loglik.information, self.index, self.information)
        return Evaluation(loglik.value + step @ (self.gradient + added) / 2, gradient, information)


@attrs.frozen(eq=False)
class Approximation:
    """A criterion near one point: on the working model there, and at the points that an outer step tries."""

    working: WorkingCriterion
    adjustment: Adjustment | None = None

    def _solved(self, point: Point, fit: WorkingFit) -> WorkingFit:
        """The working fit one Newton step from a point, with the information held."""
        model = attrs.evolve(fit.model, coefficients=point.coefficients, gradient=point.evaluation.gradient)
        return attrs.evolve(fit, model=model)

    def value(self, point: Point, fit: WorkingFit) -> float:
        """The criterion at the rho of a working fit, from a point where the coefficients are nearly solved for that."""
        return self.working.value(self._solved(point, fit), -2 * point.evaluation.value)

    def error(self, point: Point, fit: WorkingFit) -> float:
        """How much of that value rests on the last Newton step, which is predicted and not taken."""
        solved = self._solved(point, fit)
        gradient = solved.model.gradient - fit.penalty.matrix @ point.coefficients
        return float(gradient @ (solved.beta - point.coefficients) / 2)

    def shortened(self, share: float, current: WorkingFit, proposed: WorkingFit) -> Adjustment | None:
        """The adjustment under which the coefficients that the criterion selects take this share of their step."""
        return None

    def holding(self, point: Point, fit: WorkingFit) -> Adjustment | None:
        """The adjustment under which they stay at a point."""
        return None


@attrs.frozen(eq=False)
class Curvature:
    """What inference needs to know of the likelihood at the estimate."""

    #: The information, with that of any adjustment.
    information: Matrix
    #: The marginal likelihood as a function of rho, whichever criterion selected rho.
    marginal: WorkingReml
    #: What profiling out the scale, shape and dependence parameters subtracts from its Hessian in rho.
    nuisance_hessian: Array | float = 0.0


@attrs.frozen(eq=False)
class Criterion(abc.ABC):
    """A criterion for the smoothing parameters of one model. `scale` is a typical diagonal of the information."""

    #: Its name in ``smoothing=`` and in model files.
    name: ClassVar[str]
    #: Whether it changes the function that the coefficients maximise, as REML does even without smooths.
    adjusts_likelihood: ClassVar[bool] = False

    prior: JointPrior
    gamma: float

    @classmethod
    def of(cls, likelihood: Likelihood, prior: JointPrior, gamma: float) -> "Criterion":
        return cls(prior, gamma)

    def with_prior(self, evaluation: Evaluation, coefficients: Array) -> Evaluation:
        """A log-likelihood plus the log of any prior that is not a penalty."""
        return evaluation

    @abc.abstractmethod
    def approximation(
        self, point: Point, rho: Array, scale: Array, earlier: Approximation | None = None
    ) -> Approximation:
        """The criterion near a point. `earlier` is the approximation at the last one."""

    @abc.abstractmethod
    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        """The curvature at the end of a search."""

    def value(self, point: Point, rho: Array, scale: Array) -> float:
        """The criterion itself, at the coefficients that are best for this rho. Lower is better."""
        working = self.approximation(point, rho, scale).working
        fit = working.model.fit(rho)
        return math.inf if fit is None else working.value(fit, -2 * point.evaluation.value)


@attrs.frozen(eq=False)
class Aic(Criterion):
    """The paper's estimator: the coefficients maximise the penalised likelihood, and rho minimises AIC."""

    name: ClassVar[str] = "aic"

    #: The last information that it saw, and that matrix made positive semi-definite.
    _cache: list[Matrix] = attrs.field(factory=lambda: [None, None], init=False)

    def approximation(
        self, point: Point, rho: Array, scale: Array, earlier: Approximation | None = None
    ) -> Approximation:
        # The information may be indefinite, even at the optimum, and the supplement takes its square root.
        if self._cache[0] is not (information := point.evaluation.information):
            self._cache[:] = information, make_semidefinite(information, scale)
        model = WorkingModel(self.prior, point.coefficients, point.evaluation.gradient, self._cache[1], scale)
        return Approximation(WorkingAic(model, self.gamma))

    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        model = self.approximation(point, rho, scale).working.model
        return Curvature(point.evaluation.information, WorkingReml(model, self.gamma, np.zeros(len(scale))))
