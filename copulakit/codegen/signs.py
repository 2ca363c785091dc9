"""The sign of an expression, by interval arithmetic over the ranges of its symbols."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen.primitive import primitive_of

#: An open interval. A range that includes zero starts just below it, so it does not count as positive.
Bounds: TypeAlias = tuple[float, float]

_ANY: Bounds = (-math.inf, math.inf)
_JUST_BELOW_ZERO = -1e-300

_INCREASING: dict[Any, Callable[[float], Any]] = {
    sp.exp: np.exp,
    sp.log: lambda x: np.log(max(x, 0.0)),
    sp.tanh: np.tanh,
    sp.sinh: np.sinh,
    sp.asinh: np.arcsinh,
    sp.atan: np.arctan,
    fn.log1p: lambda x: np.log1p(max(x, -1.0)),
    fn.expm1: np.expm1,
    fn.expit: fn.expit.function,
    fn.softplus: fn.softplus.function,
    fn.ndtr: fn.ndtr.function,
}


class Signs:
    """Knows the range of each symbol, and so which expressions keep one sign."""

    def __init__(self, ranges: Mapping[Expr, Bounds]) -> None:
        self._known = dict(ranges)

    def sign(self, expression: Expr) -> int:
        """1 or -1 if the expression always has that sign, and 0 if that cannot be shown."""
        lower, upper = self._bounds(expression)
        return 1 if lower >= 0 else -1 if upper <= 0 else 0

    def _bounds(self, expression: Expr) -> Bounds:
        if expression not in self._known:
            with np.errstate(all="ignore"):
                lower, upper = self._derive(expression)
            self._known[expression] = (float(lower), float(upper)) if lower <= upper else _ANY
        return self._known[expression]

    def _derive(self, expression: Expr) -> Bounds:
        if expression.is_Number or expression.is_NumberSymbol:
            return float(expression), float(expression)
        if not isinstance(expression, sp.Expr) or isinstance(expression, sp.Piecewise):
            return _ANY
        parts = [self._bounds(argument) for argument in expression.args]
        primitive = primitive_of(expression)
        if expression.is_Add:
            return sum(part[0] for part in parts), sum(part[1] for part in parts)
        if expression.is_Mul:
            product = (1.0, 1.0)
            for part in parts:
                corners = [a * b if a and b else 0.0 for a in product for b in part]
                product = min(corners), max(corners)
            return product
        if expression.is_Pow:
            return _power(parts[0], parts[1])
        if (increasing := _INCREASING.get(primitive or expression.func)) is not None:
            return increasing(parts[0][0]), increasing(parts[0][1])
        if primitive is fn.logaddexp:
            return np.logaddexp(parts[0][0], parts[1][0]), np.logaddexp(parts[0][1], parts[1][1])
        if primitive is fn.log1prel_n:
            return (-math.inf, 0.0) if expression.args[1] % 2 else (0.0, math.inf)
        if primitive is not None:
            return primitive.bounds
        if expression.func is sp.cosh:
            return 1.0, math.inf
        if expression.func is sp.Abs:
            return _JUST_BELOW_ZERO, math.inf
        if expression.func in (sp.gamma, sp.besselk, sp.besseli) and parts[-1][0] >= 0:
            return 0.0, math.inf
        return _ANY


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    constant = exponent[0] == exponent[1]
    if base[0] >= 0 or (base[1] <= 0 and constant and exponent[0].is_integer()):
        bounds = (abs(base[0]), abs(base[1]))
        flip = -1 if base[0] < 0 and exponent[0] % 2 else 1
        corners = [flip * np.power(b, e) for b in bounds for e in exponent]
        return min(corners), max(corners)
    odd = constant and exponent[0] % 2 == 1
    return _ANY if odd else (_JUST_BELOW_ZERO, math.inf)
