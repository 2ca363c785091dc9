"""What each kind of smoothing makes of the likelihood at a point: a criterion for rho, and an adjustment.

The paper's estimator takes the joint mode, where a scale is too small by the share of the degrees of freedom that its
location uses. REML integrates the locations out, by Laplace's method, before it estimates anything else: that subtracts
half the log-determinant of their penalised information (Smyth & Verbyla 1999). The locations stay at their mode.
"""

import abc
import functools

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Aic, Criterion, CriterionValue, Reml
from copulakit.estimation.objective import Penalties
from copulakit.estimation.working_model import WorkingModel
from copulakit.likelihood.log_determinant import RecentSlope, determinant_slope
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import cholesky, repaired, safe_inverse
from copulakit.linalg.operations import Matrix, block_diagonal, plus_square
from copulakit.optimize.objective import Evaluation, Point

# The stand-in for the determinant's curvature errs by about the locations' share of the rows' degrees of freedom. Above
# this share it is worth a few passes for each other coefficient to report the exact one.
_EXACT_FROM = 0.1
# Those differences step by this share of a standard error.
_STEP = 1e-2


@attrs.frozen(eq=False)
class Adjustment:
    """A quadratic that is added to the log-likelihood. It stands in for that log-determinant near one point."""

    #: The coefficients that it is a function of: all but the locations'.
    run: slice
    centre: Array
    slope: Array
    curvature: Array

    def softened(self, earlier: "Adjustment") -> "Adjustment":
        """With no more curvature along the last move than the slopes at its two ends show, as in a secant method.

        Along a flat ridge of the likelihood, the stand-in's excess would otherwise be all that sets a step's length.
        """
        move = self.centre - earlier.centre
        pull = self.curvature @ move
        if not (supposed := move @ pull) > 0:
            return self
        excess = np.clip(1 - (earlier.slope - self.slope) @ move / supposed, 0, 1)
        return attrs.evolve(self, curvature=self.curvature - excess * np.outer(pull, pull) / supposed)

    def added_to(self, point: Point) -> Evaluation:
        move, plain = point.coefficients[self.run] - self.centre, point.evaluation
        slope, gradient = self.slope - self.curvature @ move, plain.gradient.copy()
        gradient[self.run] += slope
        information = plus_square(plain.information, self.run, self.curvature)
        return Evaluation(plain.value + move @ (self.slope + slope) / 2, gradient, information)


@attrs.frozen(eq=False)
class Curvature:
    """What inference needs of the likelihood at the estimate."""

    #: The information, with that of any adjustment.
    information: Matrix
    #: The marginal likelihood as a function of rho, whichever criterion chose that.
    marginal: Reml
    #: What estimating the other parameters takes from its Hessian in rho.
    lost: Array | float = 0.0


class Estimator(abc.ABC):
    """Its methods take a point, rho, and a typical diagonal of the information."""

    @abc.abstractmethod
    def criterion(self, point: Point, rho: Array, scale: Array) -> tuple[Criterion, Adjustment | None]:
        """What the smoothing step minimises, and what the coefficient step adds to the log-likelihood."""

    @abc.abstractmethod
    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        """The curvature at the end of a search."""


@attrs.frozen(eq=False)
class JointMode(Estimator):
    """The paper's estimator."""

    penalties: Penalties
    gamma: float
    #: The last information that it saw, and its repair.
    _last: list[Matrix] = attrs.field(factory=lambda: [None, None], init=False)

    def criterion(self, point: Point, rho: Array, scale: Array) -> tuple[Aic, None]:
        # The information may be indefinite, even at the optimum, and the criterion takes its square root.
        if self._last[0] is not point.evaluation.information:
            self._last[:] = point.evaluation.information, repaired(point.evaluation.information, scale)
        information = self._last[1]
        return Aic(
            WorkingModel(self.penalties, point.coefficients, point.evaluation.gradient, information, scale), self.gamma
        ), None

    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        model = self.criterion(point, rho, scale)[0].model
        return Curvature(point.evaluation.information, Reml(model, self.gamma, np.zeros(len(scale))))


@attrs.frozen(eq=False)
class _Profiled:
    """The likelihood near a point, as the other parameters move and the locations follow them."""

    #: The locations' information, repaired.
    information: Matrix
    #: How all the coefficients move with each of the others.
    along: Array
    #: The gradient of the adjustment in all the coefficients, and a stand-in for its curvature `along`.
    slope: Array
    bend: Array


@attrs.frozen(eq=False)
class Restricted(Estimator):
    """REML. Its working model has a block for the locations, and one for the others with the locations profiled out."""

    likelihood: Likelihood
    penalties: Penalties
    gamma: float
    #: The mean weight of a row, if that is below 1. A row must not count for less than the freedom that it uses.
    unit: float
    slopes: RecentSlope

    @functools.cached_property
    def _blocks(self) -> tuple[slice, slice]:
        """The coefficients of the locations, and those of the other parameters."""
        edge = self.likelihood.design.slices[len(self.likelihood.responses) - 1].stop
        return slice(0, edge), slice(edge, self.likelihood.design.size)

    def _profiled(self, point: Point, penalty: Array, scale: Array, exactly: bool = False) -> _Profiled:
        (locations, others), information = self._blocks, point.evaluation.information
        own = repaired(information[locations, locations], scale[locations])
        covariance = safe_inverse(own, penalty[locations], scale[locations])
        along = np.vstack([-(covariance @ information[locations, others]), np.eye(others.stop - others.start)])
        if exactly:
            slope, curvature = determinant_slope(self.likelihood, point.coefficients, covariance, False)
        else:
            slope, curvature = self.slopes.near(point.coefficients, information.diagonal(), penalty, covariance)
        return _Profiled(
            own, along, self.unit * slope, repaired(self.unit * along.T @ curvature @ along, scale[others])
        )

    def criterion(self, point: Point, rho: Array, scale: Array) -> tuple[Reml, Adjustment]:
        return self._criterion(point, rho, scale, self._profiled(point, self.penalties.total(rho), scale))

    def _criterion(self, point: Point, rho: Array, scale: Array, profiled: _Profiled) -> tuple[Reml, Adjustment]:
        (locations, others), along, penalty = self._blocks, profiled.along, self.penalties.total(rho)
        adjustment = Adjustment(others, point.coefficients[others], profiled.slope @ along, profiled.bend)
        plain, gradient = point.evaluation, point.evaluation.gradient.copy()
        rest = repaired(plain.information[:, others].T @ along + profiled.bend, scale[others])
        gradient[others] += (
            adjustment.slope + (plain.gradient - penalty * point.coefficients)[locations] @ along[locations]
        )
        model = WorkingModel(
            self.penalties, point.coefficients, gradient, block_diagonal([profiled.information, rest]), scale
        )
        slope = np.concatenate([profiled.slope[locations], np.zeros(len(rest))])
        return Reml(model, self.gamma, slope), adjustment

    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        locations, penalty = self._blocks[0], self.penalties.total(rho)
        profiled, lost = self._profiled(point, penalty, scale), np.zeros((len(rho), len(rho)))
        here = self._criterion(point, rho, scale, profiled)[0](rho)
        if (
            here
            and here.fit.edf[locations].sum()
            > _EXACT_FROM * len(self.likelihood.responses) * self.likelihood.training.weight / self.unit
        ):
            profiled, lost = self._exact(point, profiled, here)
        criterion, adjustment = self._criterion(point, rho, scale, profiled)
        return Curvature(adjustment.added_to(point).information, criterion, lost)

    def _exact(self, point: Point, profiled: _Profiled, here: CriterionValue) -> tuple[_Profiled, Array]:
        """The adjustment's curvature by differences, net of what estimating the locations' smoothness takes from it."""
        (locations, others), fit, scale = self._blocks, here.fit, here.fit.model.scale
        chosen = self.penalties.free[:, locations].any(axis=1)
        bend, crossed = profiled.bend.copy(), np.zeros((len(fit.rho), len(profiled.bend)))
        # The conditional standard errors stay small even where some combination of the coefficients is flat.
        steps = (
            _STEP
            / np.sqrt(fit.model.information.diagonal() + fit.penalty + scale / self.likelihood.training.weight)[others]
        )
        for k, step in enumerate(steps):
            coefficients = point.coefficients + step * profiled.along[:, k]
            if (moved := Point(coefficients, self.likelihood(coefficients))).evaluation.finite:
                near = self._profiled(moved, fit.penalty, scale, exactly=True)
                bend[k] = (profiled.slope @ profiled.along - near.slope @ near.along) / step
                variances = safe_inverse(near.information, fit.penalty[locations], scale[locations]).diagonal()
                change = (
                    (coefficients**2 - point.coefficients**2)[locations] / self.gamma
                    + variances
                    - fit.covariance.diagonal()[locations]
                )
                crossed[:, k] = fit.each[:, locations] @ change / (2 * step)
        crossed, own = crossed[chosen], np.linalg.pinv(here.hessian[np.ix_(chosen, chosen)] / 2, hermitian=True)
        bend = (bend + bend.T) / 2
        schur = point.evaluation.information[:, others].T @ profiled.along + np.diag(fit.penalty[others])
        lost = np.zeros_like(here.hessian)
        if cholesky(schur + bend - crossed.T @ own @ crossed) is None or (whole := cholesky(schur + bend)) is None:
            return profiled, lost
        lost[np.ix_(chosen, chosen)] = 2 * crossed @ whole.solve(crossed.T)
        return attrs.evolve(profiled, bend=bend - crossed.T @ own @ crossed), lost
