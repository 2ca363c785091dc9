"""A function that formulas may call, given by its NumPy form and a rule for its derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

import attrs

from copulakit._types import Derivatives, Expr, Values
from copulakit.errors import PluginError


@attrs.frozen(eq=False)
class Primitive:
    """Make a vectorised Python function usable in a family's formulas.

    Without `derivatives` or `with_derivatives` it serves where nothing is differentiated: in
    quantiles, moments and Kendall's tau.

    Parameters
    ----------
    function
        Takes arrays that broadcast, and returns an array.
    derivatives
        A function of symbolic arguments that returns the partial derivative in each of them (None
        for one that is never differentiated), or ``"numerical"`` for finite differences.
    with_derivatives
        For a function whose derivatives have no closed form: numerical code that returns the value,
        the gradient, and the upper triangle of the Hessian row by row.
    bounds
        The range of the function, which lets logarithms of formulas that use it be split safely.
    name
        Its name in generated code and LaTeX. The default is that of `function`.

    Examples
    --------
    >>> from scipy import special
    >>> dawson = ck.Primitive(special.dawsn, lambda x: [1 - 2 * x * dawson(x)])
    >>> x = ck.sym.Symbol("x")
    >>> dawson(x).diff(x)
    -2*x*dawsn(x) + 1
    """

    function: Callable[..., Values]
    derivatives: Callable[..., Sequence[Expr | None]] | Literal["numerical"] | None = None
    with_derivatives: Callable[..., Derivatives] | None = attrs.field(default=None, kw_only=True)
    bounds: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), kw_only=True)
    name: str = attrs.field(kw_only=True)

    @name.default
    def _name_of_function(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "primitive"

    def __call__(self, *arguments: Expr) -> Expr:
        return symbolic_function(self)(*arguments)


@functools.cache
def symbolic_function(primitive: Primitive) -> Expr:
    """The SymPy function class that stands for `primitive`."""
    import sympy

    def fdiff(call: Expr, argindex: int = 1) -> Expr:
        rule = primitive.derivatives
        partial = rule(*call.args)[argindex - 1] if callable(rule) else None
        if partial is None:
            advice = (
                "Its numerical derivatives stop at the second, so declare the copula's logpdf and h1 too."
                if rule == "numerical" or primitive.with_derivatives
                else 'Give its Primitive derivatives=, as a rule or as "numerical".'
            )
            raise PluginError(f"Cannot differentiate {primitive.name} in argument {argindex}. {advice}")
        return sympy.sympify(partial)

    namespace = {"stands_for": primitive, "fdiff": fdiff, "is_real": True, "_eval_evalf": lambda *_: None}
    return type(sympy.Function)(primitive.name, (sympy.Function,), namespace)


def primitive_of(expression: Expr) -> Primitive | None:
    return getattr(expression.func, "stands_for", None)
