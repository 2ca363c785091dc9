"""The priors of all a model's terms as one, and its penalty matrix S at given smoothing parameters."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from copulakit._types import Array, Index, Mask
from copulakit.design.priors import DiagonalPrior, Prior
from copulakit.design.terms import Design
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.grouped import GroupIndex
from copulakit.linalg.operations import Matrix, embedded, product_diagonal, product_sums, traces


class PriorBlock(NamedTuple):
    """A prior, with the positions of its coefficients and of its rho among the model's."""

    prior: Prior
    coefficients: Index | slice
    parameters: Index


@attrs.frozen(eq=False)
class JointPrior:
    """Independent priors on blocks of the coefficients. A block may span terms and equations."""

    blocks: Sequence[PriorBlock]
    grouping: GroupIndex

    @staticmethod
    def of(design: Design, ridge: Array | float = 0.0) -> "JointPrior":
        """The prior of a design, plus a fixed diagonal. Its diagonal priors are merged into one, which is quicker."""
        penalties, blocks = [np.zeros(design.size) + ridge], []
        fixed: list[float | None] = [1.0]
        merged = np.zeros(design.n_rho, dtype=bool)
        for (_, term, index), parameters in zip(design.term_slices(), design.rho_slices):
            if isinstance(term.prior, DiagonalPrior):
                penalties += list(rows := np.zeros((len(term.prior.fixed), design.size)))
                rows[:, index], merged[parameters] = term.prior.penalties, True
                fixed += term.prior.fixed
            else:
                blocks.append(PriorBlock(term.prior, index, np.r_[parameters]))
        diagonal = PriorBlock(DiagonalPrior(np.array(penalties), tuple(fixed)), slice(None), np.flatnonzero(merged))
        return JointPrior([diagonal, *blocks], design.grouping)

    @staticmethod
    def flat(size: int) -> "JointPrior":
        """No penalty on this many coefficients."""
        block = PriorBlock(DiagonalPrior(np.empty((0, size))), slice(None), np.empty(0, dtype=np.intp))
        return JointPrior([block], GroupIndex(size))

    @functools.cached_property
    def is_log_lambda(self) -> Mask:
        """For each rho, whether it is the log of the smoothing parameter of a diagonal penalty."""
        result = np.zeros(sum(len(block.parameters) for block in self.blocks), dtype=bool)
        for prior, _, parameters in self.blocks:
            result[parameters] = isinstance(prior, DiagonalPrior)
        return result

    def initial(self, information: Array) -> Array:
        """A starting value of rho, given the diagonal of the information matrix."""
        rho = np.empty(len(self.is_log_lambda))
        for prior, coefficients, parameters in self.blocks:
            rho[parameters] = prior.initial(information[coefficients])
        return rho

    def precision(self, rho: Array) -> Matrix:
        """S: a `Diagonal` if every prior's is, and otherwise in the form of the information matrix."""
        parts = [embedded(prior.precision(rho[k]), index, self.grouping) for prior, index, k in self.blocks]
        return sum(parts[1:], parts[0])


@attrs.frozen(eq=False)
class Penalty:
    """S at one rho, with the sums over its derivatives that the criteria need. S_k is dS / d rho_k."""

    prior: JointPrior
    rho: Array

    @functools.cached_property
    def matrix(self) -> Matrix:
        return self.prior.precision(self.rho)

    @functools.cached_property
    def dS_drho(self) -> list[Matrix]:
        found = {
            k: embedded(derivative, index, self.prior.grouping)
            for prior, index, parameters in self.prior.blocks
            for k, derivative in zip(parameters, prior.derivatives(self.rho[parameters]))
        }
        return [found[k] for k in range(len(self.rho))]

    @functools.cached_property
    def _d2S_drho2(self) -> dict[tuple[int, int], Matrix]:
        return {
            (parameters[j], parameters[k]): embedded(derivative, index, self.prior.grouping)
            for prior, index, parameters in self.prior.blocks
            for (j, k), derivative in prior.second_derivatives(self.rho[parameters]).items()
        }

    @functools.cached_property
    def log_pdet(self) -> tuple[float, Array, Array]:
        """The log pseudo-determinant of S, with its gradient and Hessian in rho."""
        total, gradient, hessian = 0.0, np.zeros(len(self.rho)), np.zeros((len(self.rho), len(self.rho)))
        for prior, _, k in self.prior.blocks:
            value, gradient[k], hessian[np.ix_(k, k)] = prior.log_pdet(self.rho[k])
            total += value
        return total, gradient, hessian

    def derivatives_times(self, x: Array) -> Array:
        """S_k x, one to a row."""
        return np.reshape([derivative @ x for derivative in self.dS_drho], (len(self.rho), len(x)))

    def trace_products(self, first: Matrix, second: Matrix) -> Array:
        """tr(A S_j B S_k) for every j and k, for symmetric A and B."""
        dS, diagonal = self.dS_drho, [isinstance(derivative, Diagonal) for derivative in self.dS_drho]
        result = product_sums(first, second, np.reshape([S.diagonal() for S in dS], (len(dS), first.shape[0])))
        for j, k in () if all(diagonal) else itertools.combinations_with_replacement(range(len(dS)), 2):
            if not (diagonal[j] and diagonal[k]):
                result[j, k] = result[k, j] = product_diagonal(first @ dS[j], second @ dS[k]).sum()
        return result

    def form_hessian(self, a: Array, b: Array) -> Array:
        """The Hessian in rho of a' S b."""
        return self._hessian(lambda matrices: [a @ (matrix @ b) for matrix in matrices])

    def trace_hessian(self, matrix: Matrix) -> Array:
        """The Hessian in rho of tr(A S)."""
        return self._hessian(functools.partial(traces, matrix))

    def _hessian(self, linear: Callable[[list[Matrix]], Sequence[float] | Array]) -> Array:
        result = np.zeros((len(self.rho), len(self.rho)))
        for (j, k), value in zip(self._d2S_drho2, linear(list(self._d2S_drho2.values()))):
            result[j, k] = result[k, j] = value
        return result
