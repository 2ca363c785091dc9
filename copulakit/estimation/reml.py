"""Restricted maximum likelihood (REML).

At the penalised maximum likelihood estimate, a scale is too small by the share of the degrees of freedom that its
location uses. REML first integrates out the locations' coefficients, by Laplace's method. That subtracts half the
log-determinant of their penalised information from the log-likelihood: the *adjustment* (after Smyth & Verbyla 1999).
The locations stay at their mode. "The others" are the coefficients of the scale, shape and dependence parameters.
"""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.criteria import Adjustment, Approximation, Criterion, Curvature
from copulakit.estimation.penalty import JointPrior, Penalty
from copulakit.estimation.working_criteria import CriterionValue, WorkingReml
from copulakit.estimation.working_model import WorkingFit, WorkingModel
from copulakit.likelihood.log_determinant import CachedDeterminant, determinant_derivatives
from copulakit.likelihood.sums import Likelihood
from copulakit.likelihood.weak_prior import WeakPrior
from copulakit.linalg.factorisation import cholesky, make_semidefinite, regularised_inverse, semidefinite_adjoint
from copulakit.linalg.operations import Matrix, block_diagonal, traces
from copulakit.optimize.objective import Evaluation, Point

# Beside the likelihood's, the adjustment's curvature is at most about the locations' edf per observation. Standard
# errors allow for it above this share, which costs a few evaluations for each of the other coefficients.
_EXACT_FROM = 0.1
# Its finite differences step by this share of a standard error.
_STEP = 1e-2
# This multiple of their information holds coefficients still.
_HOLDING = 1e4


@attrs.frozen(eq=False)
class _ProfileLikelihood:
    """The likelihood near a point, as a function of the others, with the locations at their conditional mode."""

    #: The locations' information, made positive semi-definite.
    location_information: Matrix
    #: The derivatives of all the coefficients in the others.
    jacobian: Array
    #: The adjustment's gradient in all the coefficients, and its approximate negative Hessian in the others.
    adjustment_gradient: Array
    adjustment_information: Array


@attrs.frozen(eq=False, kw_only=True)
class _RemlApproximation(Approximation):
    """It holds the information of the others at that of its centre, since a gradient through that costs far more."""

    working: WorkingReml
    adjustment: Adjustment
    centre: Point
    #: The adjustment's gradient in all the coefficients, and the weight that it gives to the log-determinant.
    gradient: Array
    weight: float

    def _solved(self, point: Point, fit: WorkingFit) -> WorkingFit:
        """Only the locations are solved for."""
        gradient, others = point.evaluation.gradient.copy(), self.adjustment.index
        gradient[others] = (fit.penalty.matrix @ point.coefficients)[others]
        return attrs.evolve(fit, model=attrs.evolve(fit.model, coefficients=point.coefficients, gradient=gradient))

    def value(self, point: Point, fit: WorkingFit) -> float:
        new, old, others = point.evaluation, self.centre.evaluation, self.adjustment.index
        if new.approximate or old.approximate or new.information is old.information:
            change = -2 * self.gradient @ (point.coefficients - self.centre.coefficients)
        else:
            locations = slice(0, others.start)
            H = make_semidefinite(new.information[locations, locations], fit.model.scale[locations])
            factor = cholesky(block_diagonal([H, fit.model.information[others, others]]), fit.regularised_penalty)
            change = self.weight * (factor.log_determinant() - fit.factor.log_determinant()) if factor else math.inf
        return super().value(point, fit) + change / self.working.gamma

    def error(self, point: Point, fit: WorkingFit) -> float:
        in_determinant = self.working.determinant_gradient @ (self._solved(point, fit).beta - point.coefficients)
        return super().error(point, fit) + abs(in_determinant)

    def _precision(self, fit: WorkingFit) -> Array:
        others = self.adjustment.index
        return fit.model.information[others, others] + fit.regularised_penalty[others, others]

    def shortened(self, share: float, current: WorkingFit, proposed: WorkingFit) -> Adjustment:
        """Levenberg and Marquardt's damping, centred where the change in rho alone would take the others."""
        if share == 1:
            return self.adjustment
        adjustment, damping = self.adjustment, (1 / share - 1) * self._precision(proposed)
        gradient = adjustment.gradient + damping @ (proposed.beta - current.beta)[adjustment.index]
        return attrs.evolve(adjustment, gradient=gradient, information=adjustment.information + damping)

    def holding(self, point: Point, fit: WorkingFit) -> Adjustment:
        others = self.adjustment.index
        information = _HOLDING * (self._precision(fit) + np.diag(fit.model.scale[others]))
        return attrs.evolve(self.adjustment, centre=point.coefficients[others], information=information)


@attrs.frozen(eq=False)
class Reml(Criterion):
    """Its working model has a block for the locations, and one for the others with the locations profiled out."""

    name: ClassVar[str] = "reml"
    adjusts_likelihood: ClassVar[bool] = True

    likelihood: Likelihood
    determinant: CachedDeterminant
    weak_prior: WeakPrior

    @classmethod
    def of(cls, likelihood: Likelihood, prior: JointPrior, gamma: float) -> "Reml":
        return cls(prior, gamma, likelihood, CachedDeterminant(likelihood), WeakPrior(likelihood))

    @functools.cached_property
    def _blocks(self) -> tuple[slice, slice]:
        """The coefficients of the locations, and the others."""
        size = self.likelihood.location_design.size
        return slice(0, size), slice(size, self.likelihood.design.size)

    def _profile(self, point: Point, S: Matrix, scale: Array, exact: bool = False) -> _ProfileLikelihood:
        (locations, others), information = self._blocks, point.evaluation.information
        H = make_semidefinite(observed := information[locations, locations], scale[locations])
        V = regularised_inverse(H, S[locations, locations], scale[locations])
        jacobian = np.vstack([-(V @ information[locations, others]), np.eye(others.stop - others.start)])
        is_repaired = H is not observed and isinstance(H, np.ndarray)
        covariances = [V, semidefinite_adjoint(observed, scale[locations], V)] if is_repaired else [V]
        if exact:
            gradient, curvature = determinant_derivatives(self.likelihood, point.coefficients, covariances, False)
        else:
            gradient, curvature = self.determinant.at(point.coefficients, information.diagonal(), S, covariances)
        if H is not observed and (factor := cholesky(observed, S[locations, locations])):
            # The locations move by the inverse of the observed information, and the working model has the repaired one.
            move = factor.solve(gradient[locations])
            gradient = np.append(H @ move + S[locations, locations] @ move, gradient[others])
        # With weights below 1, a row must not count for less than the degrees of freedom that it uses.
        unit = self.likelihood.training.weight_unit
        curvature = make_semidefinite(unit * jacobian.T @ curvature @ jacobian, scale[others])
        return _ProfileLikelihood(H, jacobian, unit * gradient, curvature)

    def with_prior(self, evaluation: Evaluation, coefficients: Array) -> Evaluation:
        return self.weak_prior.added_to(evaluation, coefficients)

    def approximation(
        self, point: Point, rho: Array, scale: Array, earlier: Approximation | None = None
    ) -> Approximation:
        profile = self._profile(point, S := self.prior.precision(rho), scale)
        working, adjustment = self._approximation(point, S, scale, profile)
        adjustment = adjustment.secant_updated(earlier.adjustment) if earlier and earlier.adjustment else adjustment
        gradient, unit = profile.adjustment_gradient, self.likelihood.training.weight_unit
        return _RemlApproximation(working=working, adjustment=adjustment, centre=point, gradient=gradient, weight=unit)

    def _approximation(
        self, point: Point, S: Matrix, scale: Array, profile: _ProfileLikelihood
    ) -> tuple[WorkingReml, Adjustment]:
        (locations, others), jacobian, beta = self._blocks, profile.jacobian, point.coefficients
        loglik = point.evaluation
        adjustment = Adjustment(
            others, beta[others], profile.adjustment_gradient @ jacobian, profile.adjustment_information
        )
        schur = make_semidefinite(loglik.information[:, others].T @ jacobian + adjustment.information, scale[others])
        gradient = loglik.gradient.copy()
        gradient[others] += adjustment.gradient + (loglik.gradient - S @ beta)[locations] @ jacobian[locations]
        model = WorkingModel(self.prior, beta, gradient, block_diagonal([profile.location_information, schur]), scale)
        in_locations = np.concatenate([profile.adjustment_gradient[locations], np.zeros(len(schur))])
        return WorkingReml(model, self.gamma, in_locations / self.gamma), adjustment

    def curvature(self, point: Point, rho: Array, scale: Array) -> Curvature:
        S, training = self.prior.precision(rho), self.likelihood.training
        profile, nuisance_hessian = self._profile(point, S, scale), np.zeros((len(rho), len(rho)))
        current = (marginal := self._approximation(point, S, scale, profile)[0])(rho)
        observations = len(self.likelihood.responses) * training.total_weight / training.weight_unit
        if current and current.fit.edf[self._blocks[0]].sum() > _EXACT_FROM * observations:
            profile, nuisance_hessian = self._exact_curvature(point, profile, current)
        elif current and cholesky(point.evaluation.information, S):
            return Curvature(point.evaluation.information, marginal)
        marginal, adjustment = self._approximation(point, S, scale, profile)
        return Curvature(adjustment(point).information, marginal, nuisance_hessian)

    def _exact_curvature(
        self, point: Point, profile: _ProfileLikelihood, current: CriterionValue
    ) -> tuple[_ProfileLikelihood, Array]:
        """The adjustment's curvature by finite differences, net of the estimation of the locations' rho."""
        (locations, others), fit, design = self._blocks, current.fit, self.likelihood.location_design
        S, scale, in_locations = fit.penalty.matrix, fit.model.scale, slice(design.n_rho)
        penalty = Penalty(JointPrior.of(design), fit.rho[in_locations])

        def rho_gradient(beta: Array, V: Matrix) -> Array:
            """Half the criterion's gradient in the locations' rho, apart from the part that is constant."""
            return (penalty.derivatives_times(beta) @ beta / self.gamma + traces(V, penalty.dS_drho)) / 2

        centre = rho_gradient(point.coefficients[locations], fit.covariance[locations, locations])
        information, cross = profile.adjustment_information.copy(), np.zeros((len(centre), others.stop - others.start))
        # The conditional standard errors stay small even where some combination of the coefficients is flat.
        precisions = fit.model.information.diagonal() + S.diagonal() + scale / self.likelihood.training.total_weight
        for k, step in enumerate(_STEP / np.sqrt(precisions[others])):
            beta = point.coefficients + step * profile.jacobian[:, k]
            if (moved := Point(beta, self.with_prior(self.likelihood(beta), beta))).evaluation.finite:
                near = self._profile(moved, S, scale, exact=True)
                before, after = (each.adjustment_gradient @ each.jacobian for each in (profile, near))
                V = regularised_inverse(near.location_information, S[locations, locations], scale[locations])
                information[k] = (before - after) / step
                cross[:, k] = (rho_gradient(beta[locations], V) - centre) / step
        information, nuisance_hessian = (information + information.T) / 2, np.zeros_like(current.hessian)
        rho_covariance = np.linalg.pinv(current.hessian[in_locations, in_locations] / 2, hermitian=True)
        net = information - cross.T @ rho_covariance @ cross
        schur = point.evaluation.information[:, others].T @ profile.jacobian + S[others, others]
        if cholesky(schur + net) is None or (factor := cholesky(schur + information)) is None:
            return profile, nuisance_hessian
        nuisance_hessian[in_locations, in_locations] = 2 * cross @ factor.solve(cross.T)
        return attrs.evolve(profile, adjustment_information=net), nuisance_hessian
