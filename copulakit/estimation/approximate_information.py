"""Compute the exact information only near convergence. With many rows or terms, it is most of an iteration's cost."""

import attrs

from copulakit._types import Array
from copulakit.likelihood.sums import Likelihood
from copulakit.optimize.objective import Evaluation, Point

# Squared lengths of a step, in standard errors. The search is far from convergence after one longer than the first.
# One shorter than the second leaves the information as it was.
_FAR, _NEAR = 4.0, 1e-4
# If this many steps with an approximate information have not converged, the approximation may be the cause.
_MOST_APPROXIMATE = 8
# Far from its optimum, the blocks between a margin's parameters make its information indefinite. From this many
# coefficients they are also most of the cost, so a preliminary fit starts with a block-diagonal information.
_BLOCK_DIAGONAL_FROM = 100
# It goes on so while its steps move the rows' predictors by this mean square, in their standard deviations, and for
# at most this many steps.
_LONG_STEP, _MOST_BLOCK_DIAGONAL = 0.005, 12


class EconomicalLikelihood:
    """A likelihood along one search, with as cheap an information as each step allows. Its gradient is exact."""

    def __init__(self, likelihood: Likelihood, preliminary: bool) -> None:
        self._likelihood, self._preliminary, self._approximate_steps = likelihood, preliminary, 0
        self._last: Point | None = None
        large_margin = len(likelihood.responses) == 1 and likelihood.design.size >= _BLOCK_DIAGONAL_FROM
        self._block_diagonal_steps_left = _MOST_BLOCK_DIAGONAL if preliminary and large_margin else 0

    def __call__(self, coefficients: Array) -> Evaluation:
        last, length = self._last, _FAR
        if last is not None:
            step = coefficients - last.coefficients
            length = abs(step @ (last.evaluation.information @ step))
            if not length > _LONG_STEP * self._likelihood.training.total_weight:
                self._block_diagonal_steps_left = 0
        reusable = last is not None and not last.evaluation.approximate and length < _NEAR
        far = length >= _FAR and self._approximate_steps < _MOST_APPROXIMATE
        result = self._likelihood(
            coefficients, self._preliminary or far or reusable, self._block_diagonal_steps_left > 0
        )
        self._block_diagonal_steps_left -= 1
        if last and reusable and result.approximate:
            return attrs.evolve(result, information=last.evaluation.information, approximate=False)
        if result.finite:
            self._last = Point(coefficients, result)
            self._approximate_steps += result.approximate
        return result
