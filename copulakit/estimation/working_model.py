"""The quadratic model of the log-likelihood on which smoothing parameters are chosen (the supplement's step 2).

With I the information, g the gradient and S the (diagonal) penalty, the model's optimum is b = (I + S)^-1 (I beta + g).
That is the supplement's fit to its working response z. Derivatives are in rho, the logs of the smoothing parameters.
"""

import functools

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.estimation.objective import Penalties
from copulakit.linalg.factorisation import Factorisation, cholesky
from copulakit.linalg.operations import Matrix, mapped, product_diagonal, product_sums, scaled

# This share of a typical diagonal is added to it, so that a direction that nothing determines does no harm.
_RIDGE = 1e-13
# Above this many coefficients a penalty's profile is approximated, for its eigenproblem would rival the fit in cost.
_LARGEST_EXACT_PROFILE = 300


@attrs.frozen(eq=False)
class WorkingModel:
    """A quadratic log-likelihood with a positive semi-definite information, and its penalties."""

    penalties: Penalties
    coefficients: Array
    gradient: Array
    information: Matrix
    #: A typical diagonal of the information.
    scale: Array

    def fit(self, rho: Array) -> "WorkingFit | None":
        """Its optimum for these smoothing parameters, unless they leave it without one."""
        penalty = self.penalties.total(rho)
        factor = cholesky(self.information, penalty + _RIDGE * self.scale)
        return None if factor is None else WorkingFit(self, rho, penalty, factor)


@attrs.frozen(eq=False)
class WorkingFit:
    """The optimum of a working model, and how it changes with rho."""

    model: WorkingModel
    rho: Array
    penalty: Array
    factor: Factorisation

    @functools.cached_property
    def each(self) -> Array:
        """The derivative of S in each rho, one diagonal to a row."""
        return np.exp(self.rho)[:, None] * self.model.penalties.free

    @functools.cached_property
    def covariance(self) -> Matrix:
        """V = (I + S)^-1."""
        return self.factor.inverse()

    @functools.cached_property
    def optimum(self) -> Array:
        return self.model.coefficients + self.covariance @ (
            self.model.gradient - self.penalty * self.model.coefficients
        )

    @property
    def misfit(self) -> float:
        """How much -2 loglik is greater there than at the model's centre."""
        move = self.optimum - self.model.coefficients
        return float(move @ (self.model.information @ move - 2 * self.model.gradient))

    @functools.cached_property
    def drift(self) -> Array:
        """The derivative of the optimum in each rho, one to a row."""
        return -(self.each * self.optimum) @ self.covariance

    def bend(self, direction: Array) -> Array:
        """The Hessian in rho of `direction @ optimum`, for a fixed direction."""
        crossed = (self.each * (self.covariance @ direction)) @ self.drift.T
        return np.diag(self.drift @ direction) - crossed - crossed.T

    @functools.cached_property
    def sampling(self) -> Matrix:
        """V I V, which is V - V S V."""
        return self.factor.sampling(self.covariance, self.ridged)

    @property
    def ridged(self) -> Array:
        return self.penalty + _RIDGE * self.model.scale

    @property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom: the diagonal of V I."""
        return 1 - self.covariance.diagonal() * self.penalty

    @property
    def total_edf(self) -> float:
        """Their sum, in which a direction that only the ridge determines counts for nothing."""
        return float(self.edf.sum() - _RIDGE * self.covariance.diagonal() @ self.model.scale)

    @functools.cached_property
    def edf_fall(self) -> Array:
        """How fast the total edf falls with each rho. It vanishes where a term is fully smoothed, or not at all."""
        return self.each @ self.sampling.diagonal()

    @functools.cached_property
    def edf_hessian(self) -> Array:
        return 2 * product_sums(self.covariance, self.sampling, self.each) - np.diag(self.edf_fall)

    def profile(self, k: int, shifts: Array) -> "Profile":
        """What moving one rho alone by each of `shifts` does.

        That changes few entries of S, so Woodbury's identity gives them all from one small eigenproblem.
        """
        own = np.flatnonzero(self.each[k])
        root = np.sqrt(self.each[k, own])
        shrunk, growth = scaled(mapped(self.covariance, lambda x: x[own]), root), np.expm1(shifts)[:, None]
        if len(own) <= _LARGEST_EXACT_PROFILE:
            values, vectors = np.linalg.eigh(np.asarray(shrunk))
            determinant = np.log1p(growth * np.clip(values, 0, 1)).sum(axis=1)
        else:
            # One eigenvalue stands for each sum, and matches its first two derivatives. A balanced design has only one.
            vectors = (root * self.optimum[own])[:, None] / (np.linalg.norm(root * self.optimum[own]) or 1.0)
            values, rest = np.diag(vectors.T @ shrunk @ vectors), 1 - shrunk.diagonal()
            # The trace of I - shrunk, and that of its square.
            free, apart = rest.sum(), product_diagonal(shrunk, shrunk).sum() - np.sum((1 - rest) ** 2)
            share = np.clip((rest @ rest + apart) / max(free, 1e-300), _RIDGE, 1)
            determinant = len(own) * shifts + free / share * np.log1p(share * np.expm1(-shifts))
        basis, shrinkage = root[:, None] * vectors, growth / (1 + growth * np.clip(values, 0, 1))
        placed = np.zeros((len(self.penalty), basis.shape[1]))
        placed[own] = basis
        return Profile(own, basis, self.covariance @ placed, self.optimum[own] @ basis, shrinkage, determinant)


@attrs.frozen(eq=False)
class Profile:
    """A working fit along one rho. For each shift, V loses U diag(shrinkage) U'."""

    own: Index
    basis: Array
    #: U, which is V[:, own] @ basis.
    spread: Array
    #: The optimum in that basis.
    components: Array
    #: By shift: the shrinkage of each component, and the change in log |I + S|.
    shrinkage: Array
    determinant: Array

    @property
    def moves(self) -> Array:
        """By shift, the optimum falls by U times this."""
        return self.shrinkage * self.components
