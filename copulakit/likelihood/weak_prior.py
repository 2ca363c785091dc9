"""A weak prior against extreme scale, shape and dependence on a few rows, which is where likelihoods are unbounded.

It is flat while each such predictor stays within a limit of its mean on every row, so most fits do not feel it. A row
that goes further pays in proportion to its squared leverage. That outweighs what an isolated row gains from a
singularity, and is negligible beside the evidence of many rows. docs/method.md has the formula.
"""

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.design.chunks import Chunk
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums, Likelihood
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.factorisation import regularised_inverse
from copulakit.linalg.operations import Matrix, mapped, plus_square
from copulakit.numerics.jets import Jet
from copulakit.optimize.objective import Evaluation

# Under a log link, this is a factor of 55 above or below the geometric mean.
_LIMIT = 4.0
# The slope of the penalty far beyond the limit. One row's log-likelihood gains 1 or 2 for each unit near a singularity.
_SLOPE = 3.0
# This share of its diagonal is added to X'X, which a random effect makes singular.
_RIDGE = 1e-10


@attrs.define(eq=False)
class _Sums:
    """The derivatives of the log prior if it is not flat, and the greatest deviation of a predictor."""

    derivatives: DerivativeSums | None
    furthest: float

    def __add__(self, other: "_Sums") -> "_Sums":
        first, second = self.derivatives, other.derivatives
        return _Sums(first + second if first and second else first or second, max(self.furthest, other.furthest))


def _chunk_sums(
    chunks: list[Chunk], likelihood: ChunkLikelihood, basis_beta: Array, inverses: dict[int, Matrix]
) -> _Sums:
    sums = _Sums(None, 0.0)
    for chunk in chunks:
        matrix = chunk.approximate_matrix
        for k, inverse in inverses.items():
            equation, index = likelihood.equation_slices[k]
            deviations = matrix.times(equation, basis_beta[index])
            deviations = deviations * likelihood.observes(chunk, likelihood.family.parameters[k].involved)
            sums.furthest = max(sums.furthest, float(np.abs(deviations).max(initial=0)))
            if (excess := np.maximum(np.abs(deviations) - _LIMIT, 0)).any():
                weights = 1.0 if chunk.columns.weights is None else chunk.columns.weights
                size, t = _SLOPE * weights * matrix.covariance(equation, equation, inverse) ** 2, np.tanh(excess)
                gradient, hessian = -size * np.sign(deviations) * t**2, -2 * size * t * (1 - t**2)
                sums.derivatives = sums.derivatives or DerivativeSums.zeros(likelihood.grouping)
                likelihood.add(sums.derivatives, matrix, Jet(size * (t - excess), {k: gradient}, {(k, k): hessian}))
    return sums


class WeakPrior:
    """The log of that prior for one likelihood. It applies to predictors without units, apart from the locations."""

    def __init__(self, likelihood: Likelihood) -> None:
        design, training = likelihood.design, likelihood.training
        self._likelihood, self._others = likelihood, slice(likelihood.location_design.size, design.size)
        self._inverses: dict[int, Matrix] = {}
        self._centring, self._gram = np.zeros((2, *[design.size - self._others.start] * 2))
        for k, (parameter, products) in enumerate(zip(likelihood.family.parameters, likelihood.products)):
            if k >= len(likelihood.responses) and parameter.linked.is_unitless and len(products.constant) > 1:
                gram, constant = products.gram / training.weight_unit, products.constant
                block = slice(design.slices[k].start - self._others.start, design.slices[k].stop - self._others.start)
                means = gram @ constant / max(constant @ gram @ constant, 1e-300)
                self._centring[block, block] = np.eye(len(gram)) - np.outer(constant, means)
                self._gram[block, block] = gram
                scale = gram.diagonal() + 1e-300
                inverse = regularised_inverse(gram, Diagonal(_RIDGE * scale), scale)
                self._inverses[k] = mapped(inverse, design.subset([k]).unconstrain)
        #: The last centred coefficients at which the rows were visited, and the furthest deviation there.
        self._last = np.zeros(len(self._gram)), 0.0

    def __call__(self, coefficients: Array) -> Evaluation | None:
        """Its value, and its derivatives in the coefficients that follow the locations'. None where it is flat."""
        likelihood, design, others = self._likelihood, self._likelihood.design, self._others
        centred = self._centring @ coefficients[others]
        # No row's predictor can have moved further than the root of the rows' summed squares.
        step = centred - self._last[0]
        if self._last[1] + np.sqrt(abs(step @ self._gram @ step)) <= _LIMIT:
            return None
        basis_beta = design.unconstrain(np.append(np.zeros(others.start), centred))
        sums = likelihood.training.chunks.sum(_chunk_sums, likelihood.on_chunks, basis_beta, self._inverses)
        self._last = centred, sums.furthest
        if (found := sums.derivatives) is None:
            return None
        hessian = design.constrain_hessian(found.half_hessian)[others, others]
        gradient = design.constrain(found.gradient)[others] @ self._centring
        return Evaluation(found.value, gradient, -self._centring.T @ hessian @ self._centring)

    def added_to(self, loglik: Evaluation, coefficients: Array) -> Evaluation:
        if not loglik.finite or (prior := self(coefficients)) is None:
            return loglik
        gradient = loglik.gradient + np.append(np.zeros(self._others.start), prior.gradient)
        information = plus_square(loglik.information, self._others, prior.information)
        return Evaluation(loglik.value + prior.value, gradient, information, loglik.approximate)
