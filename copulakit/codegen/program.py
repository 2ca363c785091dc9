"""Turn expressions into a straight-line program for their values and first two derivatives.

SymPy differentiates one operation at a time, and the chain rule joins the results (forward mode:
Griewank & Walther 2008, chapter 13). The program therefore grows in proportion to the formula, and a
subexpression that value, gradient and Hessian share is computed once.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen.primitive import Primitive, primitive_of
from copulakit.errors import PluginError

# Operations that SymPy must carry without interpreting them.
Where = fn.Where
Maximum, Compare, Item = map(sp.Function, ["maximum", "compare", "item"])
AllOf, AnyOf, Negation = map(sp.Function, ["logical_and", "logical_or", "logical_not"])
#: Calls whose first argument is a `Primitive` call, and that return its derivatives too.
Supplied, Differenced = map(sp.Function, ["supplied", "differenced"])

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGIC = {sp.And: AllOf, sp.Or: AnyOf, sp.Not: Negation}
_ZERO = sp.Integer(0)

WRAP_ADVICE = (
    "Wrap a vectorised function for it in copulakit.Primitive(function, derivatives=...), with a rule "
    'for its derivatives or "numerical", and call that in the formula.'
)


class Expansion(NamedTuple):
    """An expression to second order, each entry a number or a multiple of one symbol."""

    value: Expr
    gradient: dict[int, Expr]
    hessian: dict[tuple[int, int], Expr]


class Program:
    """Collects the assignments that evaluate expressions, and their derivatives in `variables`."""

    def __init__(self, variables: Sequence[Expr]) -> None:
        self.assignments: dict[Expr, Expr] = {}
        #: For a symbol that holds a derivative: its sign, the value that it is of, and the variables that it is in.
        self.derivatives: dict[Expr, tuple[int, Expr, tuple[int, ...]]] = {}
        self._variables = list(variables)
        self._symbols: dict[Expr, Expr] = {}
        self._values: dict[Expr, Expr] = {}
        self._expansions: dict[Expr, Expansion] = {}

    def value(self, expression: Expr) -> Expr:
        if expression not in self._values:
            self._values[expression] = self._evaluate(expression)
        return self._values[expression]

    def expand(self, expression: Expr) -> Expansion:
        if expression not in self._expansions:
            self._expansions[expression] = self._differentiate(expression)
        return self._expansions[expression]

    def _bind(self, expression: Expr) -> Expr:
        if expression.is_Number:
            return expression
        if not expression.free_symbols and (number := expression.evalf(20)).is_Number:
            return sp.Float(float(number))
        weight, rest = expression.as_coeff_Mul()
        if rest.is_Add and rest.could_extract_minus_sign():
            weight, rest = -weight, -rest
        if not rest.is_Symbol and rest not in self._symbols:
            # The padding makes SymPy's alphabetical order the order of evaluation.
            self._symbols[rest] = sp.Symbol(f"~{len(self._symbols):06}", real=True)
            self.assignments[self._symbols[rest]] = rest
        return weight * self._symbols.get(rest, rest)

    def _evaluate(self, node: Expr) -> Expr:
        if node in (sp.true, sp.false):
            return sp.Integer(bool(node))
        if not node.args:
            return self._bind(node)
        if isinstance(node, sp.Piecewise):
            return self._choose([(self.value(value), test) for value, test in node.args])
        if isinstance(node, sp.ITE):
            return self.value(node.to_nnf())
        known = node.is_Add or node.is_Mul or node.is_Pow or node.is_Function or node.is_Relational
        if not known or isinstance(node, sp.hyper | sp.meijerg):
            raise PluginError(f"Cannot write NumPy code for {node.func.__name__}. {WRAP_ADVICE}")
        arguments = [self.value(argument) for argument in node.args]
        if node.is_Relational:
            return self._bind(Compare(COMPARISONS.index(node.rel_op), *arguments))
        if node.func in _LOGIC:
            if node.func is sp.Not:
                return self._bind(Negation(*arguments))
            return functools.reduce(lambda a, b: self._bind(_LOGIC[node.func](a, b)), arguments)
        if primitive_of(node) in (fn.softplus, fn.expit, fn.logaddexp, fn.log_softplus):
            return self._logistic(primitive_of(node), arguments)
        if node.is_Pow and node.exp.is_Integer and node.exp not in (-1, 2):
            return self._whole_power(arguments[0], int(node.exp))
        return self._bind(node.func(*arguments))

    def _whole_power(self, base: Expr, exponent: int) -> Expr:
        """Products of squares, which cost a thirtieth of NumPy's general power."""
        if exponent < 0:
            base, exponent = self._bind(1 / base), -exponent
        if exponent == 1:
            return base
        square = self._bind(self._whole_power(base, exponent // 2) ** 2)
        return self._bind(square * base) if exponent % 2 else square

    def _logistic(self, primitive: Primitive | None, arguments: list[Expr]) -> Expr:
        """softplus and expit of both x and -x, all from one exponential and one logarithm."""
        x = arguments[0]
        if primitive is fn.log_softplus:
            plain = self._bind(sp.log(self._logistic(fn.softplus, arguments)))
            return self._bind(Where(self._bind(Compare(COMPARISONS.index("<"), x, -40)), x, plain))
        floor = arguments[1] if primitive is fn.logaddexp else _ZERO
        gap = self._bind(x - floor)
        decay = self._bind(sp.exp(-self._bind(sp.Abs(gap))))
        if primitive is fn.expit:
            positive = self._bind(Compare(COMPARISONS.index(">"), gap, 0))
            return self._bind(self._bind(Maximum(decay, positive)) / self._bind(1 + decay))
        return self._bind(self._bind(Maximum(x, floor)) + self._bind(fn.log1p(decay)))

    def _choose(self, branches: list[tuple[Expr, Expr]]) -> Expr:
        result = sp.nan
        for value, test in reversed(branches):
            same = test == sp.true or value == result
            result = value if same else self._bind(Where(self.value(test), value, result))
        return result

    def _differentiate(self, node: Expr) -> Expansion:
        if node in self._variables:
            return Expansion(node, {self._variables.index(node): sp.Integer(1)}, {})
        if node.free_symbols.isdisjoint(self._variables):
            return Expansion(self.value(node), {}, {})
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node)
        if not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
            raise PluginError(f"Cannot differentiate {node.func.__name__}. {WRAP_ADVICE}")
        parts = [self.expand(argument) for argument in node.args]
        if node.is_Add:
            total = self._bind(sp.Add(*[part.value for part in parts]))
            return self._chain(total, parts, dict.fromkeys(range(len(parts)), sp.Integer(1)), {})
        if node.is_Mul:
            return functools.reduce(self._product, sorted(parts, key=lambda part: len(part.gradient)))
        value = self.value(node.func(*[part.value for part in parts]))
        if node.func is sp.log or primitive_of(node) is fn.log1p:
            return self._logarithm(value, parts[0], 0 if node.func is sp.log else 1)
        varied = [position for position, part in enumerate(parts) if part.gradient]
        primitive = primitive_of(node)
        if primitive and (primitive.with_derivatives or primitive.derivatives == "numerical"):
            return self._numerical(primitive, parts, varied)
        return self._chain(value, parts, *self._partials(node, parts, varied))

    def _partials(
        self, node: Expr, parts: list[Expansion], varied: list[int]
    ) -> tuple[dict[int, Expr], dict[tuple[int, int], Expr]]:
        slots = [p.value if p.value.is_Number else sp.Symbol(f"~slot{k}", real=True) for k, p in enumerate(parts)]
        filled = {slot: part.value for slot, part in zip(slots, parts)}

        def evaluate(partial: Expr) -> Expr:
            if partial.has(sp.Derivative, sp.Subs, sp.meijerg):
                raise PluginError(f"SymPy cannot differentiate {node.func.__name__}. {WRAP_ADVICE}")
            return self.value(partial.replace(sp.DiracDelta, lambda *_: _ZERO).xreplace(filled))

        first = {a: node.func(*slots).diff(slots[a]) for a in varied}
        pairs = itertools.combinations_with_replacement(varied, 2)
        second = {(a, b): evaluate(first[a].diff(slots[b])) for a, b in pairs}
        return {a: evaluate(first[a]) for a in varied}, second

    def _numerical(self, primitive: Primitive, parts: list[Expansion], varied: list[int]) -> Expansion:
        call = primitive(*[part.value for part in parts])
        given = list(range(len(parts))) if primitive.with_derivatives else varied
        result = self._bind(Supplied(call) if primitive.with_derivatives else Differenced(call, *varied))
        first = {a: self._bind(Item(result, 1, given.index(a))) for a in varied}
        pairs = enumerate(itertools.combinations_with_replacement(given, 2))
        second = {pair: self._bind(Item(result, 2, k)) for k, pair in pairs if set(pair) <= set(varied)}
        return self._chain(self._bind(Item(result, 0)), parts, first, second)

    def _product(self, left: Expansion, right: Expansion) -> Expansion:
        value = self._bind(left.value * right.value)
        return self._chain(value, [left, right], {0: right.value, 1: left.value}, {(0, 1): sp.Integer(1)})

    def _logarithm(self, value: Expr, inner: Expansion, offset: int) -> Expansion:
        """Divides before it squares, so that a tiny argument does not overflow."""
        reciprocal = self._bind(1 / self._bind(offset + inner.value))
        gradient = {i: self._bind(first * reciprocal) for i, first in inner.gradient.items()}
        hessian = {
            (i, j): self._bind(inner.hessian.get((i, j), _ZERO) * reciprocal - gradient[i] * gradient[j])
            for i, j in itertools.combinations_with_replacement(sorted(gradient), 2)
        }
        return self._noted(Expansion(value, gradient, hessian))

    def _piecewise(self, node: Expr) -> Expansion:
        branches = [(self.expand(value), test) for value, test in node.args]
        keys = sorted({i for part, _ in branches for i in part.gradient})
        pairs = sorted({pair for part, _ in branches for pair in part.hessian})
        value = self._choose([(part.value, test) for part, test in branches])
        gradient = {i: self._choose([(p.gradient.get(i, _ZERO), test) for p, test in branches]) for i in keys}
        hessian = {ij: self._choose([(p.hessian.get(ij, _ZERO), test) for p, test in branches]) for ij in pairs}
        return self._noted(Expansion(value, gradient, hessian))

    def _chain(
        self, value: Expr, parts: list[Expansion], first: dict[int, Expr], second: dict[tuple[int, int], Expr]
    ) -> Expansion:
        gradient: dict[int, list[Expr]] = defaultdict(list)
        hessian: dict[tuple[int, int], list[Expr]] = defaultdict(list)
        for a, partial in first.items():
            for i, derivative in parts[a].gradient.items():
                gradient[i].append(partial * derivative)
            for pair, entry in parts[a].hessian.items():
                hessian[pair].append(partial * entry)
            # The gradient of this partial derivative.
            moving: dict[int, list[Expr]] = defaultdict(list)
            for b in first:
                for j, derivative in parts[b].gradient.items():
                    moving[j].append(second.get((min(a, b), max(a, b)), _ZERO) * derivative)
            for j, change in self._totals(moving.items()).items():
                for i, derivative in parts[a].gradient.items():
                    if i <= j:
                        hessian[i, j].append(derivative * change)
        return self._noted(Expansion(value, self._totals(gradient.items()), self._totals(hessian.items())))

    def _noted(self, expansion: Expansion) -> Expansion:
        """Record which symbols are its derivatives, up to their sign, so that they can be named for that."""
        scale, value = expansion.value.as_coeff_Mul()
        for variables, entry in [*[((i,), x) for i, x in expansion.gradient.items()], *expansion.hessian.items()]:
            weight, symbol = entry.as_coeff_Mul()
            if value in self.assignments and symbol in self.assignments and abs(weight) == abs(scale):
                self.derivatives.setdefault(symbol, (1 if weight == scale else -1, value, variables))
        return expansion

    def _totals(self, terms: Iterable[tuple[Expr, list[Expr]]]) -> dict[Expr, Expr]:
        totals = {key: sp.Add(*summands) for key, summands in terms}
        return {key: self._bind(totals[key]) for key in sorted(totals) if totals[key] != 0}
