"""One expression of a program as NumPy source."""

import math
import sys
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.special
import sympy as sp

from copulakit import special
from copulakit._types import Expr
from copulakit.codegen import program as op
from copulakit.codegen.primitive import primitive_of
from copulakit.errors import PluginError

_SUM, _PRODUCT, _POWER, ATOM = range(4)

_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_CALLS = {
    **{getattr(sp, name): f"np.{name}" for name in ["exp", "log", "sign", "floor", *_CIRCULAR]},
    **{getattr(sp, f"a{name}"): f"np.arc{name}" for name in [*_CIRCULAR, "tan2"]},
    **{f: f"np.{f.__name__}" for f in (op.Where, op.Maximum, op.AllOf, op.AnyOf, op.Negation)},
    sp.Abs: "np.abs",
    sp.ceiling: "np.ceil",
    sp.gamma: "special.gamma",
    sp.polygamma: "special.polygamma",
    sp.besseli: "special.iv",
    sp.besselj: "special.jv",
    sp.besselk: "special.kv",
    sp.Ei: "special.expi",
    sp.zeta: "special.zeta",
}


@attrs.define
class Imports:
    """How one module refers to the Python functions behind its primitives."""

    taken: set[str]
    imports: set[str] = attrs.Factory(set)
    bindings: dict[str, Callable[..., Any]] = attrs.Factory(dict)
    _chosen: dict[int, str] = attrs.Factory(dict)

    def refer(self, function: Callable[..., Any], preferred: str) -> str:
        own_name = getattr(function, "__name__", preferred)
        for prefix, library in (("np", np), ("special", scipy.special)):
            for candidate in (preferred, own_name):
                if vars(library).get(candidate) is function:
                    return f"{prefix}.{candidate}"
        if id(function) not in self._chosen:
            home = getattr(function, "__module__", None) or "__main__"
            home = special.__name__ if getattr(special, own_name, None) is function else home
            importable = home != "__main__" and getattr(sys.modules.get(home), own_name, None) is function
            name = own_name if importable else preferred
            while name in self.taken:
                name += "_"
            if importable:
                self.imports.add(f"from {home} import {own_name}" + (f" as {name}" if name != own_name else ""))
            else:
                self.bindings[name] = function
            self.taken.add(name)
            self._chosen[id(function)] = name
        return self._chosen[id(function)]


class Printer:
    """Prints expressions, and notes whether any of them branches."""

    def __init__(self, imports: Imports) -> None:
        self._names, self.piecewise = imports, False
        #: The source that stands for a symbol, with how tightly it binds.
        self.texts: dict[Expr, tuple[str, int]] = {}

    def _operand(self, expression: Expr, level: int) -> str:
        text, precedence = self.print(expression)
        return text if precedence >= level else f"({text})"

    def print(self, node: Expr) -> tuple[str, int]:
        if node.is_Symbol:
            return self.texts.get(node, (str(node), ATOM))
        if node.is_Number:
            number = int(node) if node.is_Integer and abs(node) < 2**31 else float(node)
            text = repr(number) if math.isfinite(number) else repr(number).replace("inf", "np.inf")
            return text.replace("nan", "np.nan"), _SUM if number < 0 else ATOM
        if node.is_Add:
            terms = sorted(node.args, key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))
            text = self.print(terms[0])[0]
            for term in terms[1:]:
                sign = -1 if term.as_coeff_Mul()[0].is_negative else 1
                text += f" {'-' if sign < 0 else '+'} {self._operand(sign * term, _PRODUCT)}"
            return text, _SUM
        if node.is_Mul or (node.is_Pow and node.exp.is_negative):
            return self._product(node)
        if node.is_Pow and node.exp == sp.Rational(1, 2):
            return f"np.sqrt({self.print(node.base)[0]})", ATOM
        if node.is_Pow:
            return f"{self._operand(node.base, ATOM)}**{self._operand(node.exp, ATOM)}", _POWER
        return self._call(node), ATOM

    def _product(self, node: Expr) -> tuple[str, int]:
        weight, rest = node.as_coeff_Mul()
        factors = sp.Mul.make_args(rest)
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
        above = ([abs(weight)] if abs(weight) != 1 else []) + [factor for factor in factors if factor not in below]
        text = " * ".join(self._operand(factor, _POWER) for factor in above) or "1"
        text += "".join(f" / {self._operand(1 / factor, _POWER)}" for factor in below)
        return (f"-{text}", _SUM) if weight.is_negative else (text, _PRODUCT)

    def _call(self, node: Expr) -> str:
        self.piecewise |= node.func in (op.Where, op.Differenced, sp.sign)
        if node.func in (op.Supplied, op.Differenced):
            call, *varied = node.args
            listed = ", ".join(self.print(argument)[0] for argument in call.args)
            inner = call.func.stands_for
            if node.func == op.Supplied:
                return f"{self._names.refer(inner.with_derivatives, inner.name + '_derivatives')}({listed})"
            function = self._names.refer(inner.function, inner.name)
            return f"{self._names.refer(special.finite_differences, '')}({function}, [{listed}], {varied})"
        arguments = [self.print(argument)[0] for argument in node.args]
        if node.func == op.Compare:
            return f"({arguments[1]} {op.COMPARISONS[node.args[0]]} {arguments[2]})"
        if node.func is sp.LambertW:
            return f"special.lambertw({', '.join(arguments)}).real"
        if primitive := primitive_of(node):
            return f"{self._names.refer(primitive.function, primitive.name)}({', '.join(arguments)})"
        if node.func not in _CALLS:
            raise PluginError(f"Cannot write NumPy code for {node.func.__name__}. {op.WRAP_ADVICE}")
        return f"{_CALLS[node.func]}({', '.join(arguments)})"
