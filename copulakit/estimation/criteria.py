"""The two criteria that smoothing parameters minimise, on the scale of -2 loglik, with their derivatives in rho."""

import abc

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.calculus.symmetric import product_sums
from copulakit.estimation.working_model import Profile, WorkingFit, WorkingModel


@attrs.frozen(eq=False)
class CriterionValue:
    """A criterion at one rho."""

    fit: WorkingFit
    value: float
    gradient: Array
    hessian: Array


@attrs.frozen(eq=False)
class Criterion(abc.ABC):
    """A criterion on a working model. With `gamma` above 1, each degree of freedom costs more."""

    model: WorkingModel
    gamma: float

    def __call__(self, rho: Array) -> CriterionValue | None:
        fit = self.model.fit(rho)
        return None if fit is None else self.at(fit)

    @abc.abstractmethod
    def at(self, fit: WorkingFit) -> CriterionValue:
        """Its value, less its share of the model's own -2 loglik, and its derivatives."""

    @abc.abstractmethod
    def profile(self, fit: WorkingFit, k: int, shifts: Array) -> Array:
        """How it changes as one rho alone moves by each of `shifts`."""


class Aic(Criterion):
    """The supplement's equation 1: the misfit plus twice the edf."""

    def at(self, fit: WorkingFit) -> CriterionValue:
        pull, drift = fit.penalty * fit.optimum, fit.drift
        bend = -2 * fit.bend(pull) - 2 * drift @ (fit.each * fit.optimum + fit.penalty * drift).T
        return CriterionValue(
            fit,
            fit.misfit + 2 * self.gamma * fit.total_edf,
            -2 * drift @ pull - 2 * self.gamma * fit.edf_fall,
            (bend + bend.T) / 2 + 2 * self.gamma * fit.edf_hessian,
        )

    def profile(self, fit: WorkingFit, k: int, shifts: Array) -> Array:
        along = fit.profile(k, shifts)
        sampling = along.basis.T @ along.spread[along.own] - (along.spread.T * fit.ridged) @ along.spread
        pull = (fit.penalty * fit.optimum) @ along.spread
        misfit = 2 * along.moves @ pull + np.sum(along.moves @ sampling * along.moves, axis=1)
        return misfit - 2 * self.gamma * along.shrinkage @ np.diag(sampling)


@attrs.frozen(eq=False)
class Reml(Criterion):
    """The Laplace approximation to the marginal likelihood (Wood, Pya & Säfken 2016, section 3.1)."""

    #: The gradient in the coefficients of -log |I + S| / 2, which a quadratic model takes for zero.
    determinant_slope: Array

    def at(self, fit: WorkingFit) -> CriterionValue:
        penalised, optimum, each = fit.penalty > 0, fit.optimum, fit.each
        shares = each / np.where(penalised, fit.penalty, 1)
        value = (fit.misfit + optimum @ (fit.penalty * optimum)) / self.gamma
        value += fit.factor.log_determinant() - np.log(fit.penalty[penalised]).sum()
        gradient = each @ (optimum**2 / self.gamma + fit.covariance.diagonal()) - shares.sum(axis=1)
        hessian = np.diag(gradient) + 2 * (each * optimum) @ fit.drift.T / self.gamma
        hessian += shares @ shares.T - product_sums(fit.covariance, fit.covariance, each)
        slope = -2 * self.determinant_slope
        return CriterionValue(
            fit,
            float(value + slope @ (optimum - self.model.coefficients)),
            gradient + fit.drift @ slope,
            (hessian + hessian.T) / 2 + fit.bend(slope),
        )

    def profile(self, fit: WorkingFit, k: int, shifts: Array) -> Array:
        return self.along(fit, k, fit.profile(k, shifts), shifts)

    def along(self, fit: WorkingFit, k: int, along: Profile, shifts: Array) -> Array:
        """`profile`, from that of the fit."""
        prior = np.log1p(np.expm1(shifts)[:, None] * fit.each[k, along.own] / fit.penalty[along.own]).sum(axis=1)
        slope = self.determinant_slope @ along.spread
        return along.moves @ (along.components / self.gamma + 2 * slope) + along.determinant - prior
