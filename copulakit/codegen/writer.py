"""Print programs as a module of plain NumPy functions."""

import itertools
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import program as op
from copulakit.codegen.printing import Imports, Printer
from copulakit.codegen.statements import WIDTH, Body, derivative_name, wrapped

LEGEND = """A value is named for the operation that gives it, as log_2 is. Its derivatives in
a and b are d_log_2_a and d2_log_2_a_b, and those of the result are d_a and d2_a_b. f_1_by_2 is the derivative of
the call f_1 in its second argument. A Hessian is returned as its upper triangle, row by row."""


@attrs.frozen
class Kernel:
    """One function to generate: with `variables`, each output comes with its derivatives in them."""

    name: str
    summary: str
    arguments: Sequence[Expr]
    outputs: Sequence[Expr]
    variables: Sequence[Expr] | None = None
    #: What to call each of several outputs.
    labels: Sequence[str] = attrs.field(default=(), kw_only=True)


class Module(NamedTuple):
    """Generated source, and the functions that it calls but cannot import."""

    source: str
    bindings: dict[str, Callable[..., Any]]
    #: The functions that branch, or that difference code which may.
    piecewise: list[str]

    @property
    def annotated(self) -> str:
        piecewise = "\n".join(["", "", *wrapped("PIECEWISE = ", str(self.piecewise)), ""]) if self.piecewise else ""
        return self.source + (piecewise)


def write_module(docstring: str, kernels: Sequence[Kernel]) -> Module:
    names = Imports({str(argument) for kernel in kernels for argument in kernel.arguments})
    names.taken.update(kernel.name for kernel in kernels)
    printers = {kernel.name: Printer(names) for kernel in kernels}
    body = "\n\n\n".join(_function(kernel, printers[kernel.name], names.taken) for kernel in kernels)
    by_prefix = {"np.": "import numpy as np", "special.": "from scipy import special"}
    libraries = [line for prefix, line in by_prefix.items() if prefix in body]
    types = ", ".join(name for name in ("Derivatives", "Values") if name in body)
    imports = [f"from copulakit.special import {types}", *sorted(names.imports)]
    legend = f"\n\n{LEGEND}\n" if any(kernel.variables for kernel in kernels) else ""
    header = [f'"""{docstring}{legend}"""', "\n".join(libraries), "\n".join(imports)]
    piecewise = [name for name, printer in printers.items() if printer.piecewise]
    return Module("\n\n".join(filter(None, header)) + f"\n\n\n{body}\n", names.bindings, piecewise)


def _function(kernel: Kernel, printer: Printer, taken: set[str]) -> str:
    variables = list(map(str, kernel.variables or []))
    program, zero = op.Program(kernel.variables or []), sp.Integer(0)
    pairs = list(itertools.combinations_with_replacement(range(len(variables)), 2))
    numbered = [f"value_{k + 1}" for k in range(len(kernel.outputs))]
    labels = kernel.labels or (numbered if len(numbered) > 1 else [""])
    results: dict[str, Expr] = {}
    shapes = []
    for label, output in zip(labels, kernel.outputs):
        expansion = program.expand(output) if variables else op.Expansion(program.value(output), {}, {})
        gradient = {derivative_name(label, [x]): expansion.gradient.get(i, zero) for i, x in enumerate(variables)}
        hessian = {
            derivative_name(label, [variables[i], variables[j]]): expansion.hessian.get((i, j), zero) for i, j in pairs
        }
        results |= {label or "value": expansion.value} | gradient | hessian
        shapes.append([[label or "value"], *([list(gradient), list(hessian)] if kernel.variables is not None else [])])

    # Names that are also an argument's, or a function's, take an underscore.
    free = {name: name + ("_" if name in taken else "") for name in results}
    lines = Body(program, printer, variables, taken).lines({free[name]: value for name, value in results.items()})
    returned = []
    for (value,), *groups in shapes:
        tuples = [f"({', '.join(map(free.__getitem__, group))}{',' if len(group) == 1 else ''})" for group in groups]
        returned.append(", ".join([free[value], *tuples]))
    kind = "Values" if kernel.variables is None else "Derivatives"
    if len(returned) > 1:
        bracketed = [f"({each})" if variables else each for each in returned]
        returned, kind = (bracketed, f"tuple[{', '.join([kind] * len(returned))}]")
    signature = ", ".join(f"{argument}: Values" for argument in kernel.arguments)
    head = f"def {kernel.name}({signature}) -> {kind}:"
    if len(head) > WIDTH:
        head = f"def {kernel.name}(\n    {signature}\n) -> {kind}:"
    body = [*textwrap.wrap(f'"""{kernel.summary}"""', WIDTH - 4), *lines, *wrapped("return ", ", ".join(returned))]
    return "\n".join([head, *[f"    {line}".rstrip() for line in body]])
