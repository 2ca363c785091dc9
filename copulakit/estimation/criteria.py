"""The criteria that smoothing parameters minimise, on a quadratic model of the log-likelihood.

With I the information, g the gradient and S the (diagonal) penalty, the model's optimum is
b = (I + S)^-1 (I beta + g). Derivatives are in rho, the logs of the smoothing parameters.
"""

from typing import Literal

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.estimation.linalg import cholesky

Method = Literal["aic", "reml"]


@attrs.frozen(eq=False)
class Penalties:
    """A model's penalties, each a diagonal."""

    #: One row for each smoothing parameter that is estimated.
    free: Array
    #: The sum of the others, with their smoothing parameters.
    fixed: Array

    def total(self, rho: Array) -> Array:
        return np.exp(rho) @ self.free + self.fixed


@attrs.frozen(eq=False)
class CriterionValue:
    """A criterion at one rho."""

    value: float
    gradient: Array
    hessian: Array
    #: How fast the edf falls with each rho. It vanishes where a term is fully smoothed, or not at all.
    leverage: Array
    #: How fast the log of that changes with the same rho.
    leverage_trend: Array
    #: (I + S)^-1, and the derivative of b in each rho, one to a row.
    covariance: Array
    drift: Array
    #: b, and (I + S)^-1 I (I + S)^-1.
    optimum: Array
    sampling: Array


@attrs.frozen(eq=False)
class Criterion:
    """The supplement's equation 1 ("aic"), or the Laplace approximation to the marginal likelihood ("reml")."""

    method: Method
    gamma: float
    penalties: Penalties
    coefficients: Array
    gradient: Array
    information: Array
    #: Added to the diagonal, so that a direction that nothing determines does no harm.
    ridge: Array
    #: What the quadratic model misses of the gradient in rho.
    correction: Array

    def __call__(self, rho: Array) -> CriterionValue | None:
        each, total = np.exp(rho)[:, None] * self.penalties.free, self.penalties.total(rho)
        factor = cholesky(self.information, total + self.ridge)
        if factor is None:
            return None
        covariance = factor.inverse()
        move = covariance @ (self.gradient - total * self.coefficients)
        optimum = self.coefficients + move
        pull = total * optimum
        misfit = move @ (self.information @ move - 2 * self.gradient)
        drift = -(each * optimum) @ covariance
        variances = np.diag(covariance)

        # B I B = B - B S B, for B the covariance.
        sampling = covariance - factor.sandwich(covariance, total + self.ridge)
        edf = len(total) - variances @ (total + self.ridge)
        leverage = each @ np.diag(sampling)
        edf_hessian = 2 * each @ (covariance * sampling) @ each.T - np.diag(leverage)
        trend = -np.diag(edf_hessian) / np.maximum(leverage, 1e-300)

        if self.method == "aic":
            slope = -2 * drift @ pull
            crossed = (each * (covariance @ pull)) @ drift.T
            bend = 2 * (crossed + crossed.T) - 2 * drift @ (each * optimum + total * drift).T + np.diag(slope)
            value, gradient = misfit + 2 * self.gamma * edf, slope - 2 * self.gamma * leverage
            hessian = bend + 2 * self.gamma * edf_hessian
        else:
            penalised = total > 0
            shares = each / np.where(penalised, total, 1)
            determinants = factor.log_determinant() - np.log(total[penalised]).sum()
            value = (misfit + optimum @ pull) / self.gamma + determinants
            gradient = each @ (optimum**2 / self.gamma + variances) - shares.sum(axis=1)
            hessian = np.diag(gradient) + 2 * (each * optimum) @ drift.T / self.gamma
            hessian += shares @ shares.T - each @ covariance**2 @ each.T
        value, gradient = value + self.correction @ rho, gradient + self.correction
        model = {"covariance": covariance, "drift": drift, "optimum": optimum, "sampling": sampling}
        return CriterionValue(float(value), gradient, (hessian + hessian.T) / 2, leverage, trend, **model)

    def profile(self, current: CriterionValue, rho: Array, k: int, shifts: Array) -> Array:
        """How "aic" changes as one rho alone moves by each of `shifts`.

        That changes few entries of S, so Woodbury's identity gives them all from one small eigenproblem.
        """
        own = np.flatnonzero(self.penalties.free[k])
        root = np.sqrt(np.exp(rho[k]) * self.penalties.free[k, own])
        values, vectors = np.linalg.eigh(current.covariance[np.ix_(own, own)] * root * root[:, None])
        basis = root[:, None] * vectors
        shrinkage = np.expm1(shifts)[:, None] / (1 + np.expm1(shifts)[:, None] * np.clip(values, 0, 1))
        moves = shrinkage * (current.optimum[own] @ basis)
        sampling = basis.T @ current.sampling[np.ix_(own, own)] @ basis
        pull = current.covariance[own] @ (self.penalties.total(rho) * current.optimum) @ basis
        return (
            2 * moves @ pull + np.sum(moves @ sampling * moves, axis=1) - 2 * self.gamma * shrinkage @ np.diag(sampling)
        )
