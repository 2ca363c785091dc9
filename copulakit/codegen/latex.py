"""Formulas with their first and second derivatives, as LaTeX."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen.primitive import primitive_of

# On paper, the plain forms read better than the stable ones.
_PLAIN = {
    fn.log1p: lambda x: sp.log(1 + x),
    fn.expm1: lambda x: sp.exp(x) - 1,
    fn.expit: lambda x: 1 / (1 + sp.exp(-x)),
    fn.softplus: lambda x: sp.log(1 + sp.exp(x)),
    fn.log_softplus: lambda x: sp.log(sp.log(1 + sp.exp(x))),
    fn.logaddexp: lambda a, b: sp.log(sp.exp(a) + sp.exp(b)),
    fn.log1mexp: lambda x: sp.log(1 - sp.exp(x)),
    fn.log1mexpexp: lambda x: sp.log(1 - sp.exp(-sp.exp(x))),
    fn.exprel_n: lambda x, order: (sp.exp(x) - 1) / x,
    fn.log1prel_n: lambda x, order: sp.log(1 + x) / x,
    fn.gammaln: sp.loggamma,
}


@functools.cache
def _named(name: str, differentiated: tuple[int, ...] = ()) -> Expr:
    """A function whose partial derivatives are written as indices, as in f^(1,2)."""

    def fdiff(call: Expr, argindex: int = 1) -> Expr:
        return _named(name, tuple(sorted((*differentiated, argindex))))(*call.args)

    def latex(call: Expr, printer: Expr, exp: str | None = None) -> str:
        marks = f"^{{({','.join(map(str, differentiated))})}}" if differentiated else ""
        title = name.replace("_", r"\_")
        text = rf"\operatorname{{{title}}}{marks}\left({', '.join(map(printer._print, call.args))}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    label = "_".join([name, *map(str, differentiated)])
    return type(sp.Function)(label, (sp.Function,), {"fdiff": fdiff, "_latex": latex, "is_real": True})


def _readable(expression: Expr) -> Expr:
    def rewrite(call: Expr) -> Expr:
        primitive = primitive_of(call)
        assert primitive is not None
        return _PLAIN.get(primitive, _named(primitive.name))(*call.args)

    return expression.replace(lambda node: primitive_of(node) is not None, rewrite)


def write_latex(title: str, formulas: Mapping[str, Expr], variables: Sequence[Expr]) -> str:
    """An align* environment for each formula, with its gradient, its Hessian and their shared parts."""
    blocks = [f"% {title}\n% Needs amsmath. A superscript such as (1,2) marks derivatives in those arguments."]
    for symbol, formula in formulas.items():
        plain = _readable(formula)
        lines = {symbol: plain}
        for x in variables:
            lines[rf"\frac{{\partial {symbol}}}{{\partial {sp.latex(x)}}}"] = plain.diff(x)
        for x, y in itertools.combinations_with_replacement(variables, 2):
            below = rf"\partial {sp.latex(x)}^2" if x == y else rf"\partial {sp.latex(x)}\,\partial {sp.latex(y)}"
            lines[rf"\frac{{\partial^2 {symbol}}}{{{below}}}"] = plain.diff(x).diff(y)
        shared, reduced = [], list(lines.values())
        if max(map(sp.count_ops, reduced)) > 40:
            shared, reduced = sp.cse(reduced, sp.numbered_symbols("w_", start=1))
        rows = [(sp.latex(name), value) for name, value in shared] + list(zip(lines, reduced))
        body = " \\\\\n".join(f"{left} &= {sp.latex(value)}" for left, value in rows)
        blocks.append(f"\\begin{{align*}}\n{body}\n\\end{{align*}}")
    return "\n".join(blocks) + "\n"
