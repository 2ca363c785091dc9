"""The two criteria that smoothing parameters minimise, on the scale of -2 loglik, with their derivatives in rho."""

import abc
import functools

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.working_model import Profile, WorkingFit, WorkingModel
from copulakit.linalg.operations import product_sums


@attrs.frozen(eq=False)
class CriterionValue:
    """A criterion at one rho. Its derivatives cost more than its value, and the end of a step needs none."""

    criterion: "Criterion"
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
class Criterion(abc.ABC):
    """A criterion on a working model. With `gamma` above 1, each degree of freedom costs more."""

    model: WorkingModel
    gamma: float

    def __call__(self, rho: Array) -> CriterionValue | None:
        fit = self.model.fit(rho)
        return None if fit is None else CriterionValue(self, fit)

    @abc.abstractmethod
    def value(self, fit: WorkingFit) -> float:
        """Its value, less its share of the model's own -2 loglik."""

    @abc.abstractmethod
    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        """Its gradient and its Hessian."""

    @abc.abstractmethod
    def profile(self, fit: WorkingFit, k: int, shifts: Array) -> Array:
        """How it changes as one rho alone moves by each of `shifts`."""


class Aic(Criterion):
    """The supplement's equation 1: the misfit plus twice the edf."""

    def value(self, fit: WorkingFit) -> float:
        return fit.misfit + 2 * self.gamma * fit.total_edf

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        pull, drift = fit.penalty * fit.optimum, fit.drift
        bend = -2 * fit.bend(pull) - 2 * drift @ (fit.each * fit.optimum + fit.penalty * drift).T
        return -2 * drift @ pull - 2 * self.gamma * fit.edf_fall, (bend + bend.T) / 2 + 2 * self.gamma * fit.edf_hessian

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

    def value(self, fit: WorkingFit) -> float:
        value = (fit.misfit + fit.optimum @ (fit.penalty * fit.optimum)) / self.gamma
        value += fit.factor.log_determinant() - np.log(fit.penalty[fit.penalty > 0]).sum()
        return float(value - 2 * self.determinant_slope @ (fit.optimum - self.model.coefficients))

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        optimum, each = fit.optimum, fit.each
        shares = each / np.where(fit.penalty > 0, fit.penalty, 1)
        gradient = each @ (optimum**2 / self.gamma + fit.covariance.diagonal()) - shares.sum(axis=1)
        hessian = np.diag(gradient) + 2 * (each * optimum) @ fit.drift.T / self.gamma
        hessian += shares @ shares.T - product_sums(fit.covariance, fit.covariance, each)
        slope = -2 * self.determinant_slope
        return gradient + fit.drift @ slope, (hessian + hessian.T) / 2 + fit.bend(slope)

    def profile(self, fit: WorkingFit, k: int, shifts: Array) -> Array:
        return self.along(fit, k, fit.profile(k, shifts), shifts)

    def along(self, fit: WorkingFit, k: int, along: Profile, shifts: Array) -> Array:
        """`profile`, from that of the fit."""
        prior = np.log1p(np.expm1(shifts)[:, None] * fit.each[k, along.own] / fit.penalty[along.own]).sum(axis=1)
        slope = self.determinant_slope @ along.spread
        return along.moves @ (along.components / self.gamma + 2 * slope) + along.determinant - prior
