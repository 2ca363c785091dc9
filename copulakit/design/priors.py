"""The prior of a term's coefficients. A penalty beta' S beta / 2 is a normal prior with precision matrix S.

The search, the covariance and the tests need only `Prior`, so a new kind of penalty or random effect is a subclass.
"""

import abc
import functools

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.operations import Matrix

# A search starts where each penalty outweighs the information on this share of the coefficients that it penalises.
_INITIAL_SHARE = 0.6


class Prior(abc.ABC):
    """A normal prior with mean zero, whose precision S depends on a few unconstrained parameters rho.

    S is positive semi-definite, with the same null space for every rho. It and its derivatives may be `Diagonal`
    matrices, arrays or SciPy sparse arrays.
    """

    @property
    @abc.abstractmethod
    def n_parameters(self) -> int:
        """The length of rho."""

    @property
    @abc.abstractmethod
    def unpenalised(self) -> Index:
        """The positions of the coefficients that span the null space of S."""

    @abc.abstractmethod
    def precision(self, rho: Array) -> Matrix:
        """S."""

    @abc.abstractmethod
    def derivatives(self, rho: Array) -> list[Matrix]:
        """dS / d rho_k, for each k."""

    @abc.abstractmethod
    def second_derivatives(self, rho: Array) -> dict[tuple[int, int], Matrix]:
        """d2S / d rho_j d rho_k, for those j <= k where it is not zero."""

    @abc.abstractmethod
    def log_pdet(self, rho: Array) -> tuple[float, Array, Array]:
        """The log of the product of the positive eigenvalues of S, with its gradient and Hessian in rho."""

    @abc.abstractmethod
    def initial(self, information: Array) -> Array:
        """A starting value of rho, given the diagonal of the coefficients' information matrix."""

    def smoothing_parameters(self, rho: Array) -> Array:
        """The values to report, one for each penalty."""
        return np.exp(rho)

    def restricted_to(self, positions: Index) -> "Prior":
        """The prior of some of the coefficients, with the others dropped as aliased."""
        raise NotImplementedError(f"The coefficients of a {type(self).__name__} cannot be dropped.")


@attrs.frozen(eq=False)
class DiagonalPrior(Prior):
    """S = sum of lambda_k S_k, for diagonal S_k. rho holds the logs of the lambda_k that are estimated.

    Smooths are reparameterised to have this form. A linear term has no S_k, and so a flat prior.
    """

    #: The diagonal of each S_k, one to a row.
    penalties: Array
    #: For each S_k, its smoothing parameter lambda_k, or None if that is estimated.
    fixed: tuple[float | None, ...] = ()

    @functools.cached_property
    def _estimated(self) -> Array:
        return self.penalties[[sp is None for sp in self.fixed]]

    @functools.cached_property
    def _constant(self) -> Array:
        return np.array([sp or 0.0 for sp in self.fixed]) @ self.penalties

    @property
    def n_parameters(self) -> int:
        return self.fixed.count(None)

    @property
    def unpenalised(self) -> Index:
        return np.flatnonzero(~self.penalties[[sp != 0 for sp in self.fixed]].any(axis=0))

    def precision(self, rho: Array) -> Diagonal:
        return Diagonal(np.exp(rho) @ self._estimated + self._constant)

    def derivatives(self, rho: Array) -> list[Diagonal]:
        return list(map(Diagonal, np.exp(rho)[:, None] * self._estimated))

    def second_derivatives(self, rho: Array) -> dict[tuple[int, int], Diagonal]:
        return {(k, k): derivative for k, derivative in enumerate(self.derivatives(rho))}

    def log_pdet(self, rho: Array) -> tuple[float, Array, Array]:
        total = self.precision(rho).values
        positive = np.where(total > 0, total, 1.0)
        shares = np.exp(rho)[:, None] * self._estimated / positive
        gradient = shares.sum(axis=1)
        return float(np.log(positive).sum()), gradient, np.diag(gradient) - shares @ shares.T

    def initial(self, information: Array) -> Array:
        ratios = [np.log(information[penalty > 0] / penalty[penalty > 0]) for penalty in self._estimated]
        return np.array([np.quantile(logs, _INITIAL_SHARE) if logs.size else 0.0 for logs in ratios])

    def smoothing_parameters(self, rho: Array) -> Array:
        estimated = iter(np.exp(rho))
        return np.array([next(estimated) if sp is None else sp for sp in self.fixed])

    def restricted_to(self, positions: Index) -> "DiagonalPrior":
        return DiagonalPrior(self.penalties[:, positions], self.fixed)
