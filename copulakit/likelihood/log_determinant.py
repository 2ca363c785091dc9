"""How the log-determinant of the locations' penalised information, H + S, changes with the coefficients.

The gradient of -log |H + S| / 2 is a sum over rows of the covariance of each row's predictors times a third derivative
of its log-likelihood (Wood, Pya & Säfken 2016, section 3.1). Those are finite differences of the exact Hessians, so no
family needs to supply them. For a normal margin, a row adds its leverage to the score of log sigma.
"""

import functools
import itertools
import math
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
# It is computed again when the log of some coefficient's curvature has changed by this.
_STALE_HESSIAN = 0.5
# It is left out below this mean leverage, which is about its size beside the information.
_LEAST_LEVERAGE = 0.005
# With this many rows for each coefficient, the determinant has little influence, and the first step can do without it.
_MANY_ROWS = 500
# In standard errors: an influence on the estimate so slight that binned splines can give it, and a negligible error.
_SLIGHT, _NEGLIGIBLE = 0.1, 1e-3

#: Something for each pair of parameters, in order.
Pairs: TypeAlias = Mapping[tuple[int, int], Array]


def determinant_derivatives(
    likelihood: Likelihood, beta: Array, covariances: Sequence[Matrix], with_hessian: bool, approximate: bool = False
) -> tuple[Array, Matrix]:
    """That gradient, and on request an approximation of its negative Hessian.

    `covariances` starts with that of the locations. It ends with the log-determinant's gradient in H, which is the same
    matrix unless H had to be made semi-definite.
    """
    design, locations = likelihood.design, likelihood.location_design
    pairs = list(itertools.combinations_with_replacement(enumerate(locations.basis_slices), 2))
    matrices = [mapped(covariance, locations.unconstrain) for covariance in covariances]
    blocks = [{(j, k): matrix[a, b] for (j, a), (k, b) in pairs} for matrix in matrices]
    arguments = likelihood.on_chunks, design.unconstrain(beta), blocks, with_hessian, approximate
    sums = likelihood.training.chunks.sum(_chunk_sums, *arguments)
    return design.constrain(sums.gradient), -design.constrain_hessian(sums.half_hessian)


class CachedDeterminant:
    """`determinant_derivatives` along a search. Each part is computed again only if that could matter."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, size = likelihood, likelihood.design.size
        self._has_many_rows = likelihood.training.rows > _MANY_ROWS * size
        self._gradient, self._hessian = np.zeros(size), zeros(likelihood.design.grouping)
        #: The log of the penalised information's diagonal where each was computed.
        self._at_gradient = self._at_hessian = np.full(size, np.inf)
        #: The locations' edf there, and how many standard errors the gradient moves the estimate by.
        self._edf, self._influence = np.zeros(likelihood.location_design.size), math.nan

    def at(self, beta: Array, diagonal: Array, penalty: Matrix, covariances: Sequence[Matrix]) -> tuple[Array, Matrix]:
        """At some coefficients, given the information's diagonal, the penalty and the locations' covariance."""
        V, size, curvatures = covariances[0], len(self._edf), np.abs(diagonal) + penalty.diagonal() + 1e-300
        edf, logs = 1 - product_diagonal(V, penalty[0:size, 0:size]), np.log(curvatures)
        if self._has_many_rows and math.isnan(self._influence):
            self._influence = math.inf
            return self._gradient, self._hessian
        change = np.abs(logs - self._at_gradient).max() + np.abs(edf - self._edf).sum() / max(edf.sum(), 1)
        if self._influence * change < (_NEGLIGIBLE if self._has_many_rows else _NEGLIGIBLE / 10):
            return self._gradient, self._hessian
        is_curved = edf.sum() > _LEAST_LEVERAGE * self._likelihood.training.rows
        with_hessian = is_curved and np.abs(logs - self._at_hessian).max() > _STALE_HESSIAN
        gradient, hessian = determinant_derivatives(
            self._likelihood, beta, covariances, with_hessian, self._has_many_rows
        )
        if with_hessian or not is_curved:
            self._hessian, self._at_hessian = hessian, logs if is_curved else np.full(len(logs), np.inf)
        in_locations = abs(gradient[:size] @ V @ gradient[:size])
        self._influence = math.sqrt(in_locations + np.sum(gradient[size:] ** 2 / curvatures[size:]))
        self._gradient, self._at_gradient, self._edf = gradient, logs, edf
        if self._has_many_rows and self._influence > _SLIGHT:
            # Some coefficient has few of the rows, so binned splines are not exact enough after all.
            self._has_many_rows, self._influence = False, math.inf
            return self.at(beta, diagonal, penalty, covariances)
        return gradient, self._hessian


def _chunk_sums(
    chunks: list[Chunk],
    likelihood: ChunkLikelihood,
    basis_beta: Array,
    covariances: Sequence[Pairs],
    with_hessian: bool,
    approximate: bool,
) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.grouping)
    for chunk in chunks:
        matrix = chunk.approximate_matrix if approximate else chunk.matrix
        equations = [equation for equation, _ in likelihood.equation_slices]
        rows = [
            {
                (j, k): matrix.covariance(equations[j], equations[k], x, each is covariances[0])
                for (j, k), x in each.items()
            }
            for each in covariances
        ]
        differences = _Differences(likelihood, chunk, likelihood.predictors(matrix, basis_beta), rows[0])
        likelihood.add(sums, matrix, _row_derivatives(differences, rows[-1], with_hessian))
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
        unit = 1.0 if (weights := self.chunk.columns.weights) is None else min(weights.mean(), 1.0)
        variances = {j: unit * variance for (j, k), variance in self.covariances.items() if j == k}
        errors = [np.minimum(np.sqrt(variances.get(j, 1.0)), cap) for j, cap in enumerate(caps)]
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


def _row_derivatives(differences: _Differences, weights: Pairs, with_hessian: bool) -> Jet:
    """Each row's part of the gradient, and perhaps of the approximate Hessian, in its predictors."""
    family, covariances, counts = differences.likelihood.family, differences.covariances, differences.chunk.counts
    locations, every = range(len(family.margins)), range(len(family.parameters))

    def traced(matrix: Pairs, *along: int) -> Values:
        # True derivatives are symmetric, so steps in the locations give them all. Those of squared scores are not.
        orders = {pair: (*pair, *along)[:: 1 if differences.likelihood.outer_product else -1] for pair in covariances}
        return sum(matrix[i, j] * differences(x[:2], x[2:]) / (1 + (i == j)) for (i, j), x in orders.items())

    # The Hessian also has a sum over all pairs of rows. Here a lower bound on each row's term with itself stands for
    # it, so that a step errs short. For a log-linear weight, a row of leverage h then has curvature h (1 - h) / 2.
    gradients = {k: traced(weights, k) for k in every}
    leverage = sum(np.abs(covariances[j, j] * differences((j, j))) for j in locations) / counts / len(locations)
    shared = 2 / len(locations) / counts / np.maximum(leverage / _MOST_LEVERAGE, 1)
    pairs = itertools.combinations_with_replacement(every, 2) if with_hessian else ()
    return Jet(
        0.0, gradients, {(j, k): traced(covariances, j, k) + shared * gradients[j] * gradients[k] for j, k in pairs}
    )
