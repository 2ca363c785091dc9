"""The function to maximise, and its value and derivatives at a point."""

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.linalg.operations import Matrix


@attrs.frozen(eq=False)
class Evaluation:
    """A log-likelihood at one point, with its gradient and its information (minus its Hessian)."""

    value: float
    gradient: Array
    information: Matrix
    #: Whether the information is only near the true one. The rest is always exact.
    rough: bool = False

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


@attrs.frozen(eq=False)
class Point:
    """Coefficients, and the log-likelihood there."""

    coefficients: Array
    evaluation: Evaluation
