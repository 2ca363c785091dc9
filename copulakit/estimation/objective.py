"""What a search is given, and the values that its steps pass to one another."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.design.terms import Design
from copulakit.linalg.operations import Matrix
from copulakit.optimize.objective import Evaluation

#: The criteria for smoothing parameters.
Smoothing: TypeAlias = Literal["aic", "reml"]


@attrs.frozen(eq=False)
class Penalties:
    """A model's penalties, each a diagonal."""

    #: One row for each smoothing parameter that is estimated.
    free: Array
    #: The sum of the others, with their smoothing parameters.
    fixed: Array

    @staticmethod
    def of(design: Design) -> "Penalties":
        """A design's penalties, spread over all its coefficients."""
        free, fixed = [], np.zeros(design.size)
        for _, term, run in design.placed():
            for penalty, chosen in zip(term.penalties, term.fixed):
                if chosen is None:
                    free.append(np.zeros(design.size))
                    free[-1][run] = penalty
                else:
                    fixed[run] += chosen * penalty
        return Penalties(np.array(free).reshape(len(free), design.size), fixed)

    def total(self, rho: Array) -> Array:
        """The diagonal of S, for the logs of the smoothing parameters."""
        return np.exp(rho) @ self.free + self.fixed


@attrs.frozen(eq=False, kw_only=True)
class Objective:
    """A penalised log-likelihood (the paper's equation 5)."""

    loglik: Callable[[Array], Evaluation]
    penalties: Penalties
    #: For each predictor: its X'X, and the least curvature that a row is taken to have in it.
    grams: Sequence[Matrix]
    floors: Sequence[float]
    #: The total weight of the rows.
    weight: float
    #: Whether the gradient can jump.
    nondifferentiable: bool = False
    #: The mean weight of a row if that is below 1, for gains are then smaller in proportion.
    unit: float = 1.0


@attrs.frozen(kw_only=True)
class Settings:
    """How to maximise."""

    smoothing: Smoothing = "aic"
    gamma: float = 1.0
    max_iter: int = 300
    #: The gains in log-likelihood, and in the smoothing criterion, that are too small to go on for.
    tolerance: float = 1e-10
    smoothing_tolerance: float = 2e-5
    #: Whether the start is a fit to a subsample, and so is good enough to choose smoothing parameters at.
    warm: bool = False
    #: Called with the log-likelihood after each pass over the rows.
    report: Callable[[float], None] = lambda value: None

    @property
    def is_rough(self) -> bool:
        return self.smoothing_tolerance >= 1

    def rough(self) -> "Settings":
        """Those for a fit that only gives starting values: within a standard error, or whatever 40 passes reach."""
        return attrs.evolve(self, max_iter=min(self.max_iter, 40), tolerance=0.3, smoothing_tolerance=1.0)


class Iteration(NamedTuple):
    """One line of a search's history."""

    loglik: float
    #: The gain in penalised log-likelihood that the step was predicted to make, and the share of that which it made.
    predicted: float
    ratio: float
    #: The largest change in the log of a smoothing parameter since the line before.
    smoothing_change: float
