"""Print programs as a module of plain NumPy functions."""

import heapq
import itertools
import math
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy.special
import sympy as sp

from copulakit import special
from copulakit._types import Expr
from copulakit.codegen import program as op
from copulakit.codegen.primitive import primitive_of
from copulakit.errors import PluginError

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_INLINE_WIDTH = 60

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


@attrs.frozen
class Kernel:
    """One function to generate: with `variables`, each output comes with its derivatives in them."""

    name: str
    summary: str
    arguments: Sequence[Expr]
    outputs: Sequence[Expr]
    variables: Sequence[Expr] | None = None


class Module(NamedTuple):
    """Generated source, and the functions that it calls but cannot import."""

    source: str
    bindings: dict[str, Callable[..., Any]]
    #: The functions that branch, or that difference code which may.
    piecewise: list[str]

    @property
    def annotated(self) -> str:
        """The source, with what copulakit needs to know of it."""
        return self.source + f"\n\nPIECEWISE = {self.piecewise}\n" * bool(self.piecewise)


def write_module(docstring: str, kernels: Sequence[Kernel]) -> Module:
    names = _Names({str(argument) for kernel in kernels for argument in kernel.arguments})
    names.taken.update(kernel.name for kernel in kernels)
    writers = {kernel.name: _FunctionWriter(names) for kernel in kernels}
    body = "\n\n\n".join(writers[kernel.name].write(kernel) for kernel in kernels)
    libraries = [
        line
        for prefix, line in [("np.", "import numpy as np"), ("special.", "from scipy import special")]
        if prefix in body
    ]
    types = ", ".join(name for name in ("Derivatives", "Values") if name in body)
    own = [f"from copulakit.special import {types}", *sorted(names.imports)]
    header = [f'"""{docstring}"""', "\n".join(libraries), "\n".join(own)]
    piecewise = [name for name, writer in writers.items() if writer.piecewise]
    return Module("\n\n".join(filter(None, header)) + f"\n\n\n{body}\n", names.bindings, piecewise)


@attrs.define
class _Names:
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
                self.imports.add(f"from {home} import {own_name}" + f" as {name}" * (name != own_name))
            else:
                self.bindings[name] = function
            self.taken.add(name)
            self._chosen[id(function)] = name
        return self._chosen[id(function)]


class _FunctionWriter:
    def __init__(self, names: _Names) -> None:
        self._names, self.piecewise = names, False
        self._texts: dict[Expr, tuple[str, int]] = {}

    def write(self, kernel: Kernel) -> str:
        program = op.Program(kernel.variables or [])
        if kernel.variables is None:
            results = [[[program.value(output)]] for output in kernel.outputs]
        else:
            size = range(len(kernel.variables))
            pairs = list(itertools.combinations_with_replacement(size, 2))
            zero = sp.Integer(0)
            results = [
                [[e.value], [e.gradient.get(i, zero) for i in size], [e.hessian.get(p, zero) for p in pairs]]
                for e in map(program.expand, kernel.outputs)
            ]
        returned = [entry for result in results for group in result for entry in group]
        lines = self._assignments(program.assignments, returned)
        kind = "Values" if kernel.variables is None else "Derivatives"
        values = [self._result(result) for result in results]
        if len(values) == 1:
            lines.append(f"return {values[0]}")
        else:
            lines += ["return (", *[f"    ({value})," for value in values], ")"]
            kind = f"tuple[{', '.join([kind] * len(values))}]"
        signature = ", ".join(f"{argument}: Values" for argument in kernel.arguments)
        return "\n    ".join([f"def {kernel.name}({signature}) -> {kind}:", f'"""{kernel.summary}"""', *lines])

    def _result(self, groups: list[list[Expr]]) -> str:
        value, *derivatives = [[self._print(entry)[0] for entry in group] for group in groups]
        return ", ".join([value[0], *[f"({', '.join(g)}{',' * (len(g) == 1)})" for g in derivatives]])

    def _assignments(self, assignments: dict[Expr, Expr], returned: list[Expr]) -> list[str]:
        """Drop what is unused, inline what is used once, and reuse names so that arrays are freed early."""
        uses: Counter[Expr] = Counter()
        for entry in returned:
            uses.update(entry.free_symbols)
        for symbol in reversed(assignments):
            if uses[symbol]:
                uses.update(node for node in sp.preorder_traversal(assignments[symbol]) if node.is_Symbol)

        # The named temporaries that each expression reads, through whatever was inlined into it.
        reads: dict[Expr, set[Expr]] = {}
        statements = []
        for symbol, expression in assignments.items():
            if uses[symbol]:
                needed = set().union(*[reads.get(other, set()) for other in expression.free_symbols])
                text = self._print(expression)
                if uses[symbol] == 1 and len(text[0]) <= _INLINE_WIDTH:
                    self._texts[symbol], reads[symbol] = text, needed
                else:
                    self._texts[symbol], reads[symbol] = (f"{{{symbol}}}", _ATOM), {symbol}
                    statements.append((symbol, text[0], needed))

        last_read = {other: line for line, (_, _, needed) in enumerate(statements) for other in needed}
        for entry in returned:
            for symbol in entry.free_symbols:
                last_read.update(dict.fromkeys(reads.get(symbol, ()), len(statements)))
        free = [k for k in range(len(statements) + len(self._names.taken)) if f"t{k}" not in self._names.taken]
        slots: dict[Expr, int] = {}
        names: dict[str, str] = {}
        lines = []
        for line, (symbol, source, needed) in enumerate(statements):
            for other in needed:
                if last_read[other] == line:
                    heapq.heappush(free, slots[other])
            slots[symbol] = heapq.heappop(free)
            names[str(symbol)] = f"t{slots[symbol]}"
            lines.append(f"{names[str(symbol)]} = {source.format_map(names)}")
        self._texts = {symbol: (text.format_map(names), level) for symbol, (text, level) in self._texts.items()}
        return lines

    def _operand(self, expression: Expr, level: int) -> str:
        text, own = self._print(expression)
        return text if own >= level else f"({text})"

    def _print(self, node: Expr) -> tuple[str, int]:
        if node.is_Symbol:
            return self._texts.get(node, (str(node), _ATOM))
        if node.is_Number:
            number = int(node) if node.is_Integer and abs(node) < 2**31 else float(node)
            text = repr(number) if math.isfinite(number) else repr(number).replace("inf", "np.inf")
            return text.replace("nan", "np.nan"), _SUM if number < 0 else _ATOM
        if node.is_Add:
            terms = sorted(node.args, key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))
            text = self._print(terms[0])[0]
            for term in terms[1:]:
                sign = -1 if term.as_coeff_Mul()[0].is_negative else 1
                text += f" {'-' if sign < 0 else '+'} {self._operand(sign * term, _PRODUCT)}"
            return text, _SUM
        if node.is_Mul or (node.is_Pow and node.exp.is_negative):
            return self._product(node)
        if node.is_Pow and node.exp == sp.Rational(1, 2):
            return f"np.sqrt({self._print(node.base)[0]})", _ATOM
        if node.is_Pow:
            return f"{self._operand(node.base, _ATOM)}**{self._operand(node.exp, _ATOM)}", _POWER
        return self._call(node), _ATOM

    def _product(self, node: Expr) -> tuple[str, int]:
        weight, rest = node.as_coeff_Mul()
        factors = sp.Mul.make_args(rest)
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
        above = [abs(weight)] * (abs(weight) != 1) + [factor for factor in factors if factor not in below]
        text = " * ".join(self._operand(factor, _POWER) for factor in above) or "1"
        text += "".join(f" / {self._operand(1 / factor, _POWER)}" for factor in below)
        return (f"-{text}", _SUM) if weight.is_negative else (text, _PRODUCT)

    def _call(self, node: Expr) -> str:
        self.piecewise |= node.func in (op.Where, op.Differenced, sp.sign)
        if node.func in (op.Supplied, op.Differenced):
            call, *varied = node.args
            listed = ", ".join(self._print(argument)[0] for argument in call.args)
            inner = call.func.stands_for
            if node.func == op.Supplied:
                return f"{self._names.refer(inner.with_derivatives, inner.name + '_derivatives')}({listed})"
            function = self._names.refer(inner.function, inner.name)
            return f"{self._names.refer(special.finite_differences, '')}({function}, [{listed}], {varied})"
        arguments = [self._print(argument)[0] for argument in node.args]
        if node.func == op.Item:
            return arguments[0] + "".join(f"[{position}]" for position in arguments[1:])
        if node.func == op.Compare:
            return f"({arguments[1]} {op.COMPARISONS[node.args[0]]} {arguments[2]})"
        if node.func is sp.LambertW:
            return f"special.lambertw({', '.join(arguments)}).real"
        if primitive := primitive_of(node):
            return f"{self._names.refer(primitive.function, primitive.name)}({', '.join(arguments)})"
        if node.func not in _CALLS:
            raise PluginError(f"Cannot write NumPy code for {node.func.__name__}. {op.WRAP_ADVICE}")
        return f"{_CALLS[node.func]}({', '.join(arguments)})"
