"""Spend an exact information only where a search is about to end. On a large table it is most of a pass."""

import attrs

from copulakit._types import Array
from copulakit.estimation.objective import Point
from copulakit.likelihood.sums import Evaluation, Likelihood

# Squared lengths of a move, in standard errors. The search goes on after one longer than the first. One shorter than
# the second leaves the information as it was.
_FAR, _NEAR = 4.0, 1e-4
# If rough steps have not arrived by now, their roughness may be what holds them back.
_MOST_ROUGH = 8


class Passes:
    """A likelihood along one search. Its value and gradient are always exact."""

    def __init__(self, likelihood: Likelihood, only_a_start: bool) -> None:
        self._likelihood, self._only_a_start, self._rough = likelihood, only_a_start, 0
        self._last: Point | None = None

    def __call__(self, coefficients: Array) -> Evaluation:
        last, length = self._last, _FAR
        if last is not None:
            move = coefficients - last.coefficients
            length = abs(move @ (last.evaluation.information @ move))
        unchanged = last is not None and not last.evaluation.rough and length < _NEAR
        far = length >= _FAR and self._rough < _MOST_ROUGH
        found = self._likelihood(coefficients, quickly=self._only_a_start or far or unchanged)
        if last and unchanged and found.rough:
            return attrs.evolve(found, information=last.evaluation.information, rough=False)
        if found.finite:
            self._last, self._rough = Point(coefficients, found), self._rough + found.rough
        return found
