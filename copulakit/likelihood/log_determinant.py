"""How the log-determinant of the locations' penalised information changes with the coefficients.

With V the inverse of that matrix, the gradient of -log |I + S| / 2 is a sum over rows of the covariance of each row's
predictors times a third derivative of its log-likelihood (Wood, Pya & Säfken 2016, section 3.1). Those are differences
of the exact Hessians, so no family needs to supply them. For a normal margin, a row adds its leverage to the score
of log sigma.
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
from copulakit.linalg.operations import Matrix, mapped, zeros
from copulakit.numerics.jets import Jet

# The differences step by this share of a predictor's standard error, which is about their relative error.
_STEP = 1e-4
# The stand-in for the curvature is taken at no higher leverage. It would vanish at 1, and let a stale slope lead on.
_MOST_LEVERAGE = 0.5
# With this many rows for each coefficient, the determinant has little say, and the first step can do without it.
_PLENTY = 500
# In standard errors: a move of the estimate by which its curvature does not matter, and an error that nothing does.
_SLIGHT, _NEGLIGIBLE = 0.1, 1e-3

#: Something for each pair of parameters, in order.
Pairs: TypeAlias = Mapping[tuple[int, int], Array]


def determinant_slope(
    likelihood: Likelihood, coefficients: Array, covariance: Matrix, curving: bool, quickly: bool = False
) -> tuple[Array, Matrix]:
    """That gradient, given the locations' covariance, and if `curving` a stand-in for minus its Hessian."""
    design, own = likelihood.design, likelihood.design.subset(range(len(likelihood.responses)))
    raw, runs = mapped(covariance, own.unconstrain), enumerate(own.unconstrained_slices)
    covariances = {(j, k): raw[a, b] for (j, a), (k, b) in itertools.combinations_with_replacement(runs, 2)}
    sums = likelihood.training.chunks.sum(
        _slope_sums, likelihood.on_chunks, design.unconstrain(coefficients), covariances, curving, quickly
    )
    return design.constrain(sums.gradient), -design.constrain_hessian(sums.half_hessian)


class RecentSlope:
    """`determinant_slope` along a search. With plenty of rows, it takes a pass only if that could move the estimate."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._plenty = likelihood, likelihood.training.rows > _PLENTY * likelihood.design.size
        self._found: tuple[Array, Matrix] | None = None
        #: Where it was found: the information's diagonal, and the locations' edf. Then its pull, in standard errors.
        self._state: tuple[Array, Array, float] | None = None

    def near(self, coefficients: Array, diagonal: Array, penalty: Array, covariance: Matrix) -> tuple[Array, Matrix]:
        """At some coefficients, with the diagonals of the information and the penalty there."""
        if self._plenty and (found := self._quickly(coefficients, diagonal, penalty, covariance)):
            return found
        self._plenty = False
        return determinant_slope(self._likelihood, coefficients, covariance, curving=True)

    def _quickly(
        self, coefficients: Array, diagonal: Array, penalty: Array, covariance: Matrix
    ) -> tuple[Array, Matrix] | None:
        """None if its pull is not slight after all, as when some coefficient has few of the rows."""
        size, curvatures = covariance.shape[0], np.abs(diagonal) + penalty + 1e-300
        edf = 1 - penalty[:size] * covariance.diagonal()
        if self._found is None:
            self._found = np.zeros(len(diagonal)), zeros(self._likelihood.design.group_index)
            return self._found
        if self._state:
            earlier, earlier_edf, pull = self._state
            in_edf = np.abs(edf - earlier_edf).sum() / max(edf.sum(), 1)
            if pull * (np.max(np.abs(diagonal - earlier) / curvatures) + in_edf) < _NEGLIGIBLE:
                return self._found
        slope, _ = self._found = determinant_slope(self._likelihood, coefficients, covariance, False, quickly=True)
        pull = np.sqrt(abs(slope[:size] @ covariance @ slope[:size]) + np.sum(slope[size:] ** 2 / curvatures[size:]))
        self._state = diagonal, edf, pull
        return self._found if pull < _SLIGHT else None


def _slope_sums(
    chunks: list[Chunk], likelihood: ChunkLikelihood, raw: Array, covariances: Pairs, curving: bool, quickly: bool
) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.group_index)
    for chunk in chunks:
        matrix = chunk.approximate_matrix if quickly else chunk.matrix
        equations = [equation for equation, _ in likelihood.placed]
        rows = {(j, k): matrix.covariance(equations[j], equations[k], own) for (j, k), own in covariances.items()}
        change = _Differences(likelihood, chunk, likelihood.predictors(matrix, raw), rows)
        likelihood.add(sums, matrix, _row_slopes(change, curving))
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
        spreads = [
            np.minimum(np.sqrt(self.covariances.get((j, j), 1.0)), 1.0 if parameter.linked.is_unitless else np.inf)
            for j, parameter in enumerate(self.likelihood.family.parameters)
        ]
        # Away from zero, so as not to cross a crease.
        return [np.copysign(_STEP * spread, eta) for spread, eta in zip(spreads, self.etas)]

    def __call__(self, pair: tuple[int, ...], along: tuple[int, ...] = (), after: tuple[int, ...] = ()) -> Values:
        """One entry of the Hessian, differentiated `along` some predictors, `after` a step in some."""
        if along:
            change = self(pair, along[1:], tuple(sorted((*after, along[0])))) - self(pair, along[1:], after)
            slope = change / self._steps[along[0]]
            # A row that the step takes out of its support, or that it does not move, has no say.
            return np.where(np.isfinite(slope), slope, 0.0)
        if after not in self._hessians:
            moved = [eta + after.count(j) * self._steps[j] if j in after else eta for j, eta in enumerate(self.etas)]
            self._hessians[after] = self.likelihood.rows(self.chunk, moved).hessian
        return self._hessians[after].get((min(pair), max(pair)), 0.0)


def _row_slopes(change: _Differences, curving: bool) -> Jet:
    """Each row's part of the gradient, and perhaps of the Hessian's stand-in, in its predictors."""
    family, covariances, counts = change.likelihood.family, change.covariances, change.chunk.counts
    locations, every = range(len(family.margins)), range(len(family.parameters))

    def traced(*along: int) -> Values:
        # True derivatives are symmetric, so steps in the locations give them all. Those of squared scores are not.
        orders = {pair: (*pair, *along)[:: 1 if change.likelihood.outer else -1] for pair in covariances}
        return sum(covariances[i, j] * change(x[:2], x[2:]) / (1 + (i == j)) for (i, j), x in orders.items())

    # The Hessian also has a sum over all pairs of rows. Here a lower bound on each row's term with itself stands for
    # it, so that a step errs short. For a log-linear weight, a row of leverage h then curves by h (1 - h) / 2.
    slopes = {k: traced(k) for k in every}
    leverage = sum(np.abs(covariances[j, j] * change((j, j))) for j in locations) / counts / len(locations)
    shared = 2 / len(locations) / counts / np.maximum(leverage / _MOST_LEVERAGE, 1)
    pairs = itertools.combinations_with_replacement(every, 2) if curving else ()
    return Jet(0.0, slopes, {(j, k): traced(j, k) + shared * slopes[j] * slopes[k] for j, k in pairs})
