"""The settings of a search, and the record of its iterations."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from copulakit.estimation.criteria import Aic, Criterion

# A preliminary fit stops within about a standard error of its optimum, or after this many iterations.
_PRELIMINARY_ITERATIONS, _PRELIMINARY_TOLERANCE, _PRELIMINARY_SMOOTHING_TOLERANCE = 40, 0.3, 1.0


@attrs.frozen(kw_only=True)
class Settings:
    """How to maximise a penalised likelihood."""

    criterion: type[Criterion] = Aic
    gamma: float = 1.0
    max_iter: int = 300
    #: The improvements in the log-likelihood, and in the smoothing criterion, that count as convergence.
    tolerance: float = 1e-10
    smoothing_tolerance: float = 2e-5
    #: Whether the fit serves only to give starting values for another.
    is_preliminary: bool = False
    #: Called with the log-likelihood after each iteration.
    callback: Callable[[float], None] = lambda value: None

    def preliminary(self) -> "Settings":
        return attrs.evolve(
            self,
            max_iter=min(self.max_iter, _PRELIMINARY_ITERATIONS),
            tolerance=_PRELIMINARY_TOLERANCE,
            smoothing_tolerance=_PRELIMINARY_SMOOTHING_TOLERANCE,
            is_preliminary=True,
        )


class Iteration(NamedTuple):
    """One line of a search's history."""

    loglik: float
    #: The predicted increase in the penalised log-likelihood, and the actual increase as a share of that.
    predicted: float
    ratio: float
    #: The largest change in a log smoothing parameter since the line before.
    smoothing_change: float
