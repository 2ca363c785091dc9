"""The keyword arguments of `fit` and `select`, checked."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from copulakit.design.model_frame import Weighting
from copulakit.errors import InputError, unknown
from copulakit.estimation.criteria import Aic, Criterion
from copulakit.estimation.reml import Reml
from copulakit.estimation.settings import Settings

#: The criterion for each value of ``smoothing=``.
CRITERIA: dict[str, type[Criterion]] = {"auto": Reml, Aic.name: Aic, Reml.name: Reml}


def read_mapping(name: str, value: Any) -> dict[str, Any]:
    if not (value is None or isinstance(value, Mapping)):
        raise InputError(f"{name} must be a mapping by name, such as {{'name': ...}}, not a {type(value).__name__}.")
    return dict(value or {})


@attrs.frozen(eq=False)
class FitOptions:
    """The docstring of `fit` says what each means."""

    weights: Any = None
    links: Any = None
    regions: Any = None
    smoothing: str = "auto"
    gamma: float = 1.0
    select: bool = False
    unconditional: bool | None = None
    cov_type: str | None = None
    cluster: str | None = None
    start: Any = None
    max_iter: int = 300

    def __attrs_post_init__(self) -> None:
        for name in ("links", "regions"):
            object.__setattr__(self, name, read_mapping(name, getattr(self, name)))
        if not isinstance(self.cov_type, str | None) or self.cov_type not in (None, "model", "robust"):
            raise unknown("cov_type", self.cov_type, ["model", "robust"], "(for clusters, give cluster=)")
        if not isinstance(self.cluster, str | None):
            raise InputError(f"cluster must be the name of one column, not {self.cluster!r:.60}.")
        if self.cluster is not None and self.cov_type == "model":
            raise InputError('cluster= gives a sandwich covariance, so it cannot go with cov_type="model".')
        if not isinstance(self.smoothing, str) or self.smoothing.lower() not in CRITERIA:
            raise unknown("smoothing", self.smoothing, CRITERIA)
        if not (isinstance(self.gamma, numbers.Real) and 0 < float(self.gamma) < math.inf):
            raise InputError(f"gamma must be a positive number, such as 1.4, not {self.gamma!r}.")
        if not (isinstance(self.max_iter, numbers.Integral) and int(self.max_iter) >= 0):
            raise InputError(f"max_iter must be a whole number, zero or more, not {self.max_iter!r}.")
        if not isinstance(self.unconditional, bool | np.bool_ | None):
            raise InputError(f"unconditional must be True, False or None, not {self.unconditional!r}.")
        if not isinstance(self.select, bool | np.bool_):
            raise InputError(f"select must be True or False, not {self.select!r:.60}.")

    @property
    def automatic(self) -> bool:
        return self.smoothing.lower() == "auto"

    @property
    def is_unconditional(self) -> bool:
        return self.automatic if self.unconditional is None else bool(self.unconditional)

    @property
    def settings(self) -> Settings:
        name = self.smoothing.lower()
        return Settings(criterion=CRITERIA[name], gamma=float(self.gamma), max_iter=int(self.max_iter))

    @property
    def weighting(self) -> Weighting:
        return Weighting(self.weights, self.cov_type == "robust" or self.cluster is not None, self.cluster)
