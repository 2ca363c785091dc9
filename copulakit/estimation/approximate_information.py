"""Spend an exact information only where a search is about to end. With many rows or terms it is most of a pass."""

import attrs

from copulakit._types import Array
from copulakit.likelihood.sums import Likelihood
from copulakit.optimize.objective import Evaluation, Point

# Squared lengths of a move, in standard errors. The search goes on after one longer than the first. One shorter than
# the second leaves the information as it was.
_FAR, _NEAR = 4.0, 1e-4
# If rough steps have not arrived by now, their roughness may be what holds them back.
_MOST_ROUGH = 8
# Far from its optimum, the blocks between a margin's parameters make its information indefinite. From this many
# coefficients they are also most of a pass, and a start does without them.
_UNCOUPLED_FROM = 100
# That is while its steps move the rows' predictors by this mean square, in their own standard deviations, and for at
# most this many passes.
_WIDE_STEP, _MOST_UNCOUPLED = 0.005, 12


class Passes:
    """A likelihood along one search. Its value and gradient are always exact."""

    def __init__(self, likelihood: Likelihood, only_a_start: bool) -> None:
        self._likelihood, self._only_a_start, self._rough = likelihood, only_a_start, 0
        self._last: Point | None = None
        wide_margin = len(likelihood.responses) == 1 and likelihood.design.size >= _UNCOUPLED_FROM
        self._uncoupled = _MOST_UNCOUPLED * (only_a_start and wide_margin)

    def __call__(self, coefficients: Array) -> Evaluation:
        last, length = self._last, _FAR
        if last is not None:
            move = coefficients - last.coefficients
            length = abs(move @ (last.evaluation.information @ move))
            self._uncoupled *= length > _WIDE_STEP * self._likelihood.training.weight
        unchanged = last is not None and not last.evaluation.rough and length < _NEAR
        far = length >= _FAR and self._rough < _MOST_ROUGH
        found = self._likelihood(coefficients, self._only_a_start or far or unchanged, self._uncoupled > 0)
        self._uncoupled -= 1
        if last and unchanged and found.rough:
            return attrs.evolve(found, information=last.evaluation.information, rough=False)
        if found.finite:
            self._last, self._rough = Point(coefficients, found), self._rough + found.rough
        return found
