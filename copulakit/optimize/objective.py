"""The function to maximise, and its value and derivatives at a point."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.linalg.operations import Matrix


@attrs.frozen(eq=False)
class Evaluation:
    """A function's value and gradient at one point, and its negative Hessian: a log-likelihood's information."""

    value: float
    gradient: Array
    information: Matrix
    #: Whether the information is only approximate. The value and the gradient are always exact.
    approximate: bool = False

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


@attrs.frozen(eq=False)
class Point:
    """Coefficients, and the function there."""

    coefficients: Array
    evaluation: Evaluation


@attrs.frozen(eq=False, kw_only=True)
class Objective:
    """A weighted sum over rows that depends on the coefficients through some linear predictors X beta."""

    function: Callable[[Array], Evaluation]
    #: For each predictor: its X'WX, and the least curvature that a row is assumed to have in it.
    grams: Sequence[Matrix]
    min_curvatures: Sequence[float]
    total_weight: float
    #: The mean weight of a row if that is below 1. Changes in the function are smaller by this factor.
    weight_unit: float = 1.0
    #: Whether the gradient can jump.
    nondifferentiable: bool = False
