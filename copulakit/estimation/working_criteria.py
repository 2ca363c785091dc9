"""AIC and REML on a working model, as functions of rho with exact derivatives. Both are on the scale of -2 loglik.

The symbols are those of `working_model`.
"""

import abc
import functools

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.working_model import Profile, WorkingFit, WorkingModel
from copulakit.linalg.operations import traces


@attrs.frozen(eq=False)
class CriterionValue:
    """A criterion at one rho. Its derivatives cost more than its value, so they are computed only on demand."""

    criterion: "WorkingCriterion"
    fit: WorkingFit

    @functools.cached_property
    def value(self) -> float:
        return self.criterion.value(self.fit)

    @functools.cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self.criterion.derivatives(self.fit)

    @property
    def gradient(self) -> Array:
        return self._derivatives[0]

    @property
    def hessian(self) -> Array:
        return self._derivatives[1]


@attrs.frozen(eq=False)
class WorkingCriterion(abc.ABC):
    """A smoothing criterion on a working model. As in mgcv, `gamma` above 1 gives smoother fits."""

    model: WorkingModel
    gamma: float

    def __call__(self, rho: Array) -> CriterionValue | None:
        fit = self.model.fit(rho)
        return None if fit is None else CriterionValue(self, fit)

    @abc.abstractmethod
    def value(self, fit: WorkingFit, deviance: float = 0.0) -> float:
        """Its value, if -2 loglik is `deviance` at the model's current coefficients."""

    @abc.abstractmethod
    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        """Its gradient and its Hessian in rho."""

    @abc.abstractmethod
    def changes(self, fit: WorkingFit, profile: Profile) -> Array:
        """How much it rises at each shift of a profile."""


class WorkingAic(WorkingCriterion):
    """The deviance plus twice the edf (the supplement's equation 1), which is mgcv's UBRE up to a constant."""

    def value(self, fit: WorkingFit, deviance: float = 0.0) -> float:
        return deviance + fit.deviance_increase + 2 * self.gamma * fit.total_edf

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        S, dbeta = fit.penalty.matrix, fit.dbeta_drho
        # At a penalised maximum, the gradient of the log-likelihood equals that of the penalty.
        score = S @ fit.beta
        hessian = -2 * fit.beta_hessian(score) - 2 * dbeta @ (fit.dS_beta + dbeta @ S).T
        gradient = -2 * dbeta @ score + 2 * self.gamma * fit.dedf_drho
        return gradient, (hessian + hessian.T) / 2 + 2 * self.gamma * fit.edf_hessian

    def changes(self, fit: WorkingFit, profile: Profile) -> Array:
        U, decrements = profile.U, profile.decrements
        UHU = profile.basis.T @ U[profile.index] - U.T @ fit.regularised_penalty @ U
        deviance = 2 * decrements @ (fit.penalty.matrix @ fit.beta @ U) + np.sum(decrements @ UHU * decrements, axis=1)
        return deviance - 2 * self.gamma * profile.shrinkage @ np.diag(UHU)


@attrs.frozen(eq=False)
class WorkingReml(WorkingCriterion):
    """The Laplace approximation to the marginal likelihood (Wood, Pya & Säfken 2016, section 3.1).

    It is (deviance + beta' S beta) / gamma + log |H + S| - log |S|+.
    """

    #: The gradient of -log |H + S| / 2 in the coefficients, which a quadratic model would take for zero.
    determinant_gradient: Array

    def value(self, fit: WorkingFit, deviance: float = 0.0) -> float:
        value = (deviance + fit.deviance_increase + fit.beta @ (fit.penalty.matrix @ fit.beta)) / self.gamma
        value += fit.factor.log_determinant() - fit.penalty.log_pdet[0]
        return float(value - 2 * self.determinant_gradient @ (fit.beta - fit.model.coefficients))

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        penalty, beta, V, through_beta = fit.penalty, fit.beta, fit.covariance, -2 * self.determinant_gradient
        _, prior_gradient, prior_hessian = penalty.log_pdet
        gradient = fit.dS_beta @ beta / self.gamma + traces(V, penalty.dS_drho) - prior_gradient
        hessian = (penalty.form_hessian(beta, beta) + 2 * fit.dS_beta @ fit.dbeta_drho.T) / self.gamma
        hessian += penalty.trace_hessian(V) - penalty.trace_products(V, V) - prior_hessian
        return gradient + fit.dbeta_drho @ through_beta, (hessian + hessian.T) / 2 + fit.beta_hessian(through_beta)

    def changes(self, fit: WorkingFit, profile: Profile) -> Array:
        shares = fit.penalty.dS_drho[profile.k].diagonal()[profile.index] / fit.penalty.matrix.diagonal()[profile.index]
        log_pdet = np.log1p(np.expm1(profile.shifts)[:, None] * shares).sum(axis=1)
        linear = profile.components / self.gamma + 2 * self.determinant_gradient @ profile.U
        return profile.decrements @ linear + profile.log_determinant - log_pdet
