"""The working model: a quadratic approximation of the log-likelihood, on which smoothing parameters are selected.

The paper's supplement uses it in its step 2. With H the information (the negative
Hessian) and g the gradient at the current coefficients, and S the penalty matrix, the penalised maximum is
beta = V (H current + g), where V = (H + S)^-1. Derivatives are in rho, the log smoothing parameters.
"""

import functools

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.estimation.penalty import JointPrior, Penalty
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.factorisation import Factorisation, cholesky
from copulakit.linalg.operations import Matrix, mapped, product_diagonal, scaled, traces

# This share of a typical diagonal of H is added to S, so that a direction that nothing determines does no harm.
_RIDGE = 1e-13
# Above this many coefficients a penalty's profile is approximated, for its eigenproblem would rival the fit in cost.
_LARGEST_EXACT_PROFILE = 300


@attrs.frozen(eq=False)
class WorkingModel:
    """A quadratic log-likelihood with a positive semi-definite information, and the prior of its coefficients."""

    prior: JointPrior
    coefficients: Array
    gradient: Array
    information: Matrix
    #: A typical diagonal of the information.
    scale: Array

    def fit(self, rho: Array) -> "WorkingFit | None":
        """Its penalised maximum for these smoothing parameters, or None if it has none."""
        penalty = Penalty(self.prior, rho)
        regularised = penalty.matrix + Diagonal(_RIDGE * self.scale)
        factor = cholesky(self.information, regularised)
        return None if factor is None else WorkingFit(self, rho, penalty, regularised, factor)


@attrs.frozen(eq=False)
class WorkingFit:
    """The penalised maximum of a working model, and how it changes with rho."""

    model: WorkingModel
    rho: Array
    penalty: Penalty
    #: S with the ridge, and the factorisation of H plus that.
    regularised_penalty: Matrix
    factor: Factorisation

    @functools.cached_property
    def covariance(self) -> Matrix:
        """The Bayesian covariance V, which is mgcv's Vp."""
        return self.factor.inverse()

    @functools.cached_property
    def frequentist_covariance(self) -> Matrix:
        """V H V, which is mgcv's Ve."""
        return self.factor.frequentist_covariance(self.covariance, self.regularised_penalty)

    @functools.cached_property
    def beta(self) -> Array:
        current = self.model.coefficients
        return current + self.factor.solve(self.model.gradient - self.penalty.matrix @ current)

    @property
    def deviance_increase(self) -> float:
        """How much greater -2 loglik is at beta than at the current coefficients."""
        step = self.beta - self.model.coefficients
        return float(step @ (self.model.information @ step - 2 * self.model.gradient))

    @functools.cached_property
    def dS_beta(self) -> Array:
        """(dS / d rho_k) beta, one to a row."""
        return self.penalty.derivatives_times(self.beta)

    @functools.cached_property
    def dbeta_drho(self) -> Array:
        """d beta / d rho_k, one to a row (Wood 2011, section 3.4)."""
        return -self.dS_beta @ self.covariance

    def beta_hessian(self, a: Array) -> Array:
        """The Hessian in rho of a' beta, for a fixed vector a."""
        Va = self.covariance @ a
        cross = self.penalty.derivatives_times(Va) @ self.dbeta_drho.T
        return -self.penalty.form_hessian(Va, self.beta) - cross - cross.T

    @property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom: the diagonal of V H, which is I - V S."""
        return 1 - product_diagonal(self.covariance, self.penalty.matrix)

    @property
    def total_edf(self) -> float:
        """Their sum, in which a direction that only the ridge determines counts for nothing."""
        return float(self.edf.sum() - _RIDGE * self.covariance.diagonal() @ self.model.scale)

    @functools.cached_property
    def dedf_drho(self) -> Array:
        """The gradient of the total edf. It vanishes where a term is fully smoothed, or not smoothed at all."""
        return -traces(self.frequentist_covariance, self.penalty.dS_drho)

    @functools.cached_property
    def edf_hessian(self) -> Array:
        products = self.penalty.trace_products(self.covariance, self.frequentist_covariance)
        return 2 * products - self.penalty.trace_hessian(self.frequentist_covariance)

    def profile(self, k: int, shifts: Array) -> "Profile":
        """The fits with one log smoothing parameter changed by each of `shifts`, and the others held.

        That changes few entries of S, so Woodbury's identity gives them all from one small eigenproblem.
        """
        assert self.model.prior.is_log_lambda[k]
        index = np.flatnonzero(diagonal := self.penalty.dS_drho[k].diagonal())
        root, growth = np.sqrt(diagonal[index]), np.expm1(shifts)[:, None]
        # The eigenvalues of this matrix are the shares by which the penalty shrinks the term's components.
        shrinking = scaled(mapped(self.covariance, lambda x: x[index]), root)
        if len(index) <= _LARGEST_EXACT_PROFILE:
            values, vectors = np.linalg.eigh(np.asarray(shrinking))
            determinant = np.log1p(growth * np.clip(values, 0, 1)).sum(axis=1)
        else:
            # One eigenvalue stands for each sum, and matches its first two derivatives. A balanced design has only one.
            vectors = (root * self.beta[index])[:, None] / (np.linalg.norm(root * self.beta[index]) or 1.0)
            values, edf = np.diag(vectors.T @ shrinking @ vectors), 1 - shrinking.diagonal()
            off_diagonal = product_diagonal(shrinking, shrinking).sum() - np.sum((1 - edf) ** 2)
            share = np.clip((edf @ edf + off_diagonal) / max(edf.sum(), 1e-300), _RIDGE, 1)
            determinant = len(index) * shifts + edf.sum() / share * np.log1p(share * np.expm1(-shifts))
        basis, shrinkage = root[:, None] * vectors, growth / (1 + growth * np.clip(values, 0, 1))
        padded = np.zeros((len(diagonal), basis.shape[1]))
        padded[index] = basis
        return Profile(
            k, shifts, index, basis, self.covariance @ padded, self.beta[index] @ basis, shrinkage, determinant
        )


@attrs.frozen(eq=False)
class Profile:
    """A working fit along rho_k. At each shift, V becomes V - U diag(shrinkage) U'."""

    k: int
    shifts: Array
    #: The coefficients that its penalty applies to, and a basis B for them in which S_k is B B'.
    index: Index
    basis: Array
    #: V[:, index] B, and B' beta[index].
    U: Array
    components: Array
    #: By shift: the shrinkage of each component, and the change in log |H + S|.
    shrinkage: Array
    log_determinant: Array

    @property
    def decrements(self) -> Array:
        """At each shift, beta falls by U times a row of this."""
        return self.shrinkage * self.components
