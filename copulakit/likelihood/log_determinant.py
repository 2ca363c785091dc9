"""How the log-determinant of the locations' penalised information, H + S, changes with the coefficients.

The gradient of -log |H + S| / 2 is a sum over rows of the covariance of each row's predictors times a third derivative
of its log-likelihood (Wood, Pya & Säfken 2016, section 3.1). Those are finite differences of the exact Hessians, so no
family needs to supply them. For a normal margin, a row adds its leverage to the score of log sigma.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.design.chunks import Chunk
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums, Likelihood
from copulakit.linalg.operations import Matrix, mapped, product_diagonal, zeros
from copulakit.numerics.jets import Jet

# The differences step by this share of a predictor's standard error, which is about their relative error.
_STEP = 1e-4
# The approximate Hessian is taken at no higher leverage. It would vanish at 1, and let a stale gradient lead on.
_MOST_LEVERAGE = 0.5
# With this many rows for each coefficient, the determinant has little influence, and the first step can do without it.
_MANY_ROWS = 500
# In standard errors: an influence on the estimate so slight that its Hessian is not needed, and a negligible error.
_SLIGHT, _NEGLIGIBLE = 0.1, 1e-3

#: Something for each pair of parameters, in order.
Pairs: TypeAlias = Mapping[tuple[int, int], Array]


def determinant_derivatives(
    likelihood: Likelihood, coefficients: Array, covariance: Matrix, with_hessian: bool, approximate: bool = False
) -> tuple[Array, Matrix]:
    """That gradient, given the locations' covariance, and on request an approximation of its negative Hessian."""
    design, locations = likelihood.design, likelihood.location_design
    basis_beta, slices = mapped(covariance, locations.unconstrain), enumerate(locations.basis_slices)
    covariances = {(j, k): basis_beta[a, b] for (j, a), (k, b) in itertools.combinations_with_replacement(slices, 2)}
    sums = likelihood.training.chunks.sum(
        _chunk_sums, likelihood.on_chunks, design.unconstrain(coefficients), covariances, with_hessian, approximate
    )
    return design.constrain(sums.gradient), -design.constrain_hessian(sums.half_hessian)


class CachedDeterminant:
    """`determinant_derivatives` along a search. With many rows, it is recomputed only if that could matter."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._has_many_rows = likelihood.training.rows > _MANY_ROWS * likelihood.design.size
        self._cached: tuple[Array, Matrix] | None = None
        #: The information's diagonal and the locations' edf when it was cached, and its influence in standard errors.
        self._state: tuple[Array, Array, float] | None = None

    def at(self, coefficients: Array, diagonal: Array, penalty: Matrix, covariance: Matrix) -> tuple[Array, Matrix]:
        """At some coefficients, given the information's diagonal, the penalty and the locations' covariance."""
        if self._has_many_rows and (found := self._approximately(coefficients, diagonal, penalty, covariance)):
            return found
        self._has_many_rows = False
        return determinant_derivatives(self._likelihood, coefficients, covariance, with_hessian=True)

    def _approximately(
        self, coefficients: Array, diagonal: Array, penalty: Matrix, covariance: Matrix
    ) -> tuple[Array, Matrix] | None:
        """None if its influence is not slight after all, as when some coefficient has few of the rows."""
        size, curvatures = covariance.shape[0], np.abs(diagonal) + penalty.diagonal() + 1e-300
        edf = 1 - product_diagonal(covariance, penalty[0:size, 0:size])
        if self._cached is None:
            self._cached = np.zeros(len(diagonal)), zeros(self._likelihood.design.grouping)
            return self._cached
        if self._state:
            earlier, earlier_edf, influence = self._state
            in_edf = np.abs(edf - earlier_edf).sum() / max(edf.sum(), 1)
            if influence * (np.max(np.abs(diagonal - earlier) / curvatures) + in_edf) < _NEGLIGIBLE:
                return self._cached
        gradient, _ = self._cached = determinant_derivatives(
            self._likelihood, coefficients, covariance, False, approximate=True
        )
        in_locations = abs(gradient[:size] @ covariance @ gradient[:size])
        influence = np.sqrt(in_locations + np.sum(gradient[size:] ** 2 / curvatures[size:]))
        self._state = diagonal, edf, influence
        return self._cached if influence < _SLIGHT else None


def _chunk_sums(
    chunks: list[Chunk],
    likelihood: ChunkLikelihood,
    basis_beta: Array,
    covariances: Pairs,
    with_hessian: bool,
    approximate: bool,
) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.grouping)
    for chunk in chunks:
        matrix = chunk.approximate_matrix if approximate else chunk.matrix
        equations = [equation for equation, _ in likelihood.equation_slices]
        rows = {(j, k): matrix.covariance(equations[j], equations[k], block) for (j, k), block in covariances.items()}
        differences = _Differences(likelihood, chunk, likelihood.predictors(matrix, basis_beta), rows)
        likelihood.add(sums, matrix, _row_derivatives(differences, with_hessian))
    return sums


@attrs.define(eq=False)
class _Differences:
    """The derivatives of the rows' Hessians in their predictors, by forward differences."""

    likelihood: ChunkLikelihood
    chunk: Chunk
    etas: Sequence[Array]
    covariances: Pairs
    _hessians: dict[tuple[int, ...], Mapping[tuple[int, int], Values]] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def _steps(self) -> list[Values]:
        caps = [1.0 if parameter.linked.is_unitless else np.inf for parameter in self.likelihood.family.parameters]
        errors = [np.minimum(np.sqrt(self.covariances.get((j, j), 1.0)), cap) for j, cap in enumerate(caps)]
        # Away from zero, so as not to cross a non-differentiable point.
        return [np.copysign(_STEP * error, eta) for error, eta in zip(errors, self.etas)]

    def __call__(self, pair: tuple[int, ...], along: tuple[int, ...] = (), after: tuple[int, ...] = ()) -> Values:
        """One entry of the Hessian, differentiated `along` some predictors, `after` a step in some."""
        if along:
            change = self(pair, along[1:], tuple(sorted((*after, along[0])))) - self(pair, along[1:], after)
            gradient = change / self._steps[along[0]]
            # A row that the step takes out of its support, or that it does not move, counts for nothing.
            return np.where(np.isfinite(gradient), gradient, 0.0)
        if after not in self._hessians:
            moved = [eta + after.count(j) * self._steps[j] if j in after else eta for j, eta in enumerate(self.etas)]
            self._hessians[after] = self.likelihood.rows(self.chunk, moved).hessian
        return self._hessians[after].get((min(pair), max(pair)), 0.0)


def _row_derivatives(differences: _Differences, with_hessian: bool) -> Jet:
    """Each row's part of the gradient, and perhaps of the approximate Hessian, in its predictors."""
    family, covariances, counts = differences.likelihood.family, differences.covariances, differences.chunk.counts
    locations, every = range(len(family.margins)), range(len(family.parameters))

    def traced(*along: int) -> Values:
        # True derivatives are symmetric, so steps in the locations give them all. Those of squared scores are not.
        orders = {pair: (*pair, *along)[:: 1 if differences.likelihood.outer_product else -1] for pair in covariances}
        return sum(covariances[i, j] * differences(x[:2], x[2:]) / (1 + (i == j)) for (i, j), x in orders.items())

    # The Hessian also has a sum over all pairs of rows. Here a lower bound on each row's term with itself stands for
    # it, so that a step errs short. For a log-linear weight, a row of leverage h then has curvature h (1 - h) / 2.
    gradients = {k: traced(k) for k in every}
    leverage = sum(np.abs(covariances[j, j] * differences((j, j))) for j in locations) / counts / len(locations)
    shared = 2 / len(locations) / counts / np.maximum(leverage / _MOST_LEVERAGE, 1)
    pairs = itertools.combinations_with_replacement(every, 2) if with_hessian else ()
    return Jet(0.0, gradients, {(j, k): traced(j, k) + shared * gradients[j] * gradients[k] for j, k in pairs})
