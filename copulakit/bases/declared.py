"""A smooth basis that a user or a plugin declares by two functions."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.bases.basis import DeclaredBasis
from copulakit.bases.basis_type import NumericBasisType, SmoothSetup
from copulakit.bases.builtin import copulakit_bases
from copulakit.bases.penalised import Construction
from copulakit.errors import InputError, PluginError
from copulakit.formula.smooth_calls import FACTOR_SMOOTH, BasisSpec

# Below this share of the largest, a penalty's eigenvalue is rounding error, and so is its asymmetry.
_ROUNDING = 1e-12
# The functions span the constant if regressing it on them leaves no residual above this.
_CONSTANT_RESIDUAL = 1e-6
# A model file keeps the functions' values at these shares of the variables' ranges, to notice a changed declaration.
_PROBES = np.array([[0.137], [0.618]])


@attrs.frozen(eq=False, kw_only=True, init=False, repr=False)
class SmoothBasis(NumericBasisType):
    """A basis for smooth terms, which ``bs=`` can name once it is registered. It is mgcv's ``smooth.construct``.

    Parameters
    ----------
    name
        Its name, of letters, digits and underscores.
    construct
        ``construct(x, k)`` gets the sorted distinct values of the variable, or a sample if there are very many, and
        the number of basis functions. It returns a k by k positive semi-definite penalty matrix, and a mapping from
        names to the numbers or arrays, such as knots, that `evaluate` needs. If it has an argument ``m`` or ``knots``,
        it gets the tuple that the formula gives for that, which may be empty.
    evaluate
        ``evaluate(x, **state)`` returns the basis functions, with a row for each value and k columns.
    min_k
        The least number of basis functions. The default k is 10, or this if it is larger.
    multivariate
        Whether it takes any number of variables. `x` then has a column for each.

    Examples
    --------
    >>> def construct(x, k):
    ...     return np.diag(np.arange(k) ** 4.0), {"start": x[0], "rates": np.pi * np.arange(k) / np.ptp(x)}
    >>> cosines = ck.SmoothBasis("cos", construct, lambda x, start, rates: np.cos(np.outer(x - start, rates)))
    >>> ck.register(cosines)
    >>> ck.fit("weight ~ s(weeks, bs='cos')", ck.load_births(), "normal").converged
    True
    """

    construct: Callable[..., tuple[Array, Mapping[str, Any]]]
    evaluate: Callable[..., Array]
    min_k: int
    multivariate: bool

    def __init__(
        self,
        name: str,
        construct: Callable[..., tuple[Array, Mapping[str, Any]]],
        evaluate: Callable[..., Array],
        *,
        min_k: int = 3,
        multivariate: bool = False,
    ) -> None:
        if name in (FACTOR_SMOOTH, *(basis.name for basis in copulakit_bases())):
            raise PluginError(f"{name!r} is the name of a built-in basis. Choose another.")
        if not (callable(construct) and callable(evaluate)):
            raise PluginError("A basis needs a name, then the functions construct and evaluate.")
        self.__attrs_init__(name, construct=construct, evaluate=evaluate, min_k=min_k, multivariate=multivariate)

    def __repr__(self) -> str:
        return f"SmoothBasis({self.name!r})"

    def _accepts(self, option: str) -> bool:
        if option == "several variables":
            return self.multivariate
        return option in ("m", "knots") and option in inspect.signature(self.construct).parameters

    def _completed(self, spec: BasisSpec, where: str, in_tensor: bool) -> BasisSpec:
        if spec.m and not self._accepts("m"):
            raise InputError(f"{where}, the basis {self.name!r} takes no m.")
        return super()._completed(spec, where, in_tensor)

    def _least_size(self, smooth: SmoothSetup) -> int:
        return self.min_k

    def _construct(self, smooth: SmoothSetup, size: int) -> Construction:
        spec, sketch = smooth.spec, smooth.sketch
        points = sketch.points if len(spec.keys) > 1 else sketch.values()[:, None]
        options = {name: getattr(spec, name) for name in ("m", "knots") if self._accepts(name)}
        result = self.construct(points.copy() if self.multivariate else points[:, 0].copy(), size, **options)
        try:
            penalty = np.array(result[0], dtype=float)
            state = {name: np.array(value) for name, value in result[1].items()}
            if penalty.shape != (size, size) or any(value.dtype.kind not in "iuf" for value in state.values()):
                raise ValueError
            values, vectors = np.linalg.eigh(penalty)
        except (ValueError, TypeError, AttributeError, LookupError):
            raise PluginError(
                f"The construct of the basis {self.name!r} must return a {size} by {size} penalty, and a mapping "
                "from names to numbers or arrays."
            ) from None
        rounding = _ROUNDING * values[-1]
        if not (values[0] >= -rounding and rounding > 0 and np.abs(penalty - penalty.T).max() <= rounding):
            message = f"The penalty of the basis {self.name!r} must be symmetric, positive semi-definite and not zero."
            raise PluginError(message)
        probes = sketch.lowest + _PROBES * (sketch.highest - sketch.lowest)
        basis = DeclaredBasis(self.name, spec.keys, size, state, probes, self.evaluate, self.multivariate)
        null_space = vectors[:, values <= rounding]
        if null_space.size:
            # Centring takes the first unpenalised function for the constant, so it is turned to be that.
            unpenalised = basis.at(points).T @ null_space
            constant = np.linalg.lstsq(unpenalised, np.ones(len(points)))[0]
            if np.abs(unpenalised @ constant - 1).max() > _CONSTANT_RESIDUAL:
                raise PluginError(
                    f"The basis {self.name!r} leaves some functions unpenalised, so the constant must be among them. "
                    "Add a constant function with no penalty."
                )
            null_space = null_space @ np.linalg.qr(constant[:, None], mode="complete").Q
        return basis, penalty, null_space
