"""A log-density with its score and Hessian, as a paper's appendix would set them out.

A few subexpressions have names, and the chain rule runs through those, so that the formulas stay short.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen import textbook as paper
from copulakit.codegen.primitive import Primitive, primitive_of

# A sum is broken into lines of about this many printed characters.
_LINE = 62
# In a formula that names nothing itself, a part with this many operations gets a name, or a repeated one with the
# second.
_LARGE, _REPEATED = 7, 2

_X = sp.Dummy()
# On paper, the plain forms read better than the stable ones.
_PLAIN: dict[Primitive, Any] = {
    fn.log1p: lambda x: sp.log(1 + x),
    fn.expm1: lambda x: sp.exp(x) - 1,
    fn.expit: lambda x: 1 / (1 + sp.exp(-x)),
    fn.softplus: lambda x: sp.log(1 + sp.exp(x)),
    fn.log_softplus: lambda x: sp.log(sp.log(1 + sp.exp(x))),
    fn.logaddexp: lambda a, b: sp.log(sp.exp(a) + sp.exp(b)),
    fn.log1mexp: lambda x: sp.log(1 - sp.exp(x)),
    fn.log1mexpexp: lambda x: sp.log(1 - sp.exp(-sp.exp(x))),
    fn.exprel_n: lambda x, order: sp.diff((sp.exp(_X) - 1) / _X, _X, order).subs(_X, x),
    fn.log1prel_n: lambda x, order: sp.diff(sp.log(1 + _X) / _X, _X, order).subs(_X, x),
    fn.gammaln: paper.log_gamma,
    fn.digamma: paper.digamma,
    fn.trigamma: paper.trigamma,
    fn.ndtr: paper.Phi,
    fn.log_ndtr: lambda x: sp.log(paper.Phi(x)),
    fn.inverse_mills: lambda x: paper.phi(x) / paper.Phi(x),
    fn.ndtri_logit: lambda z: paper.Q(_from_odds(z)),
    fn.gammainc_logit: lambda a, log_x: fn.logit(paper.P(a, sp.exp(log_x))),
    fn.student_logit: lambda df, s: fn.logit(paper.T(sp.sqrt(df) * sp.sinh(s), df)),
}


def _from_odds(z: Expr) -> Expr:
    """The probability whose log-odds is z, which is p itself where z is written log(p) - log(1 - p)."""
    logs = [term.args[0] for term in sp.Add.make_args(z) if term.func is sp.log]
    return logs[0] if logs and z == fn.logit(logs[0]) else 1 / (1 + sp.exp(-z))


def on_paper(expression: Expr) -> Expr:
    """A formula without copulakit's primitives. An author's own keeps its name."""

    def rewrite(call: Expr) -> Expr:
        primitive = primitive_of(call)
        assert primitive is not None
        if primitive is fn.expit:
            return _from_odds(call.args[0])
        title = primitive.name.replace("_", r"\_")
        plain = _PLAIN.get(primitive) or paper.paper_function(primitive.name, rf"\operatorname{{{title}}}")
        return plain(*call.args)

    return expression.replace(lambda node: primitive_of(node) is not None, rewrite)


def log_of(density: Expr) -> Expr:
    """The logarithm of a product, as a sum. A factor that may be negative stays with the others of its kind."""
    if isinstance(density, sp.Piecewise):
        return sp.Piecewise(*[(log_of(value), test) for value, test in density.args])
    density = density.replace(sp.binomial, lambda n, k: sp.gamma(n + 1) / (sp.gamma(k + 1) * sp.gamma(n - k + 1)))
    density = density.replace(sp.beta, lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b))
    terms = []
    for factor in sp.Mul.make_args(density.replace(sp.factorial, lambda n: sp.gamma(n + 1))):
        base, exponent = (factor.base, factor.exp) if factor.is_Pow else (factor, 1)
        if base.func is sp.exp or base.func == paper.phi:
            inner = base.args[0] if base.func is sp.exp else -(base.args[0] ** 2) / 2 - sp.log(2 * sp.pi) / 2
        else:
            inner = paper.log_gamma(*base.args) if base.func is sp.gamma else sp.log(base)
        terms.append(exponent * inner)
    is_negative = density.could_extract_minus_sign()
    return sp.log(density) if is_negative and density.is_Mul and density.args[0].is_negative else sp.Add(*terms)


def with_names(expression: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """A formula with names for its repeated and its large parts, and those parts, the innermost first."""
    named: dict[Expr, Expr] = {}
    seen = list(sp.preorder_traversal(expression))

    def visit(node: Expr, is_argument: bool) -> Expr:
        if not (node.args and node.free_symbols):
            return node
        if node not in named:
            reduced = node.func(*[visit(part, not (node.is_Add or node.is_Mul)) for part in node.args])
            size = sp.count_ops(reduced) if isinstance(node, sp.Expr) else 0
            if not ((size >= _LARGE and is_argument) or (size >= _REPEATED and seen.count(node) > 1)):
                return reduced
            named[node] = sp.Symbol(f"w_{len(named) + 1}", real=True)
            parts[named[node]] = reduced
        return named[node]

    parts: dict[Expr, Expr] = {}
    return visit(expression, False), parts


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if "{" in symbol.name:
            return symbol.name
        text = super()._print_Symbol(symbol)
        return re.sub(r"^[A-Za-z]{2,}", lambda word: rf"\mathrm{{{word[0]}}}", text)

    def _print_ExpBase(self, call: Any, exp: str | None = None) -> str:
        text = rf"\exp\left({self._print(call.args[0])}\right)"
        if sp.count_ops(call.args[0]) < 3:
            return super()._print_ExpBase(call, exp)
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


def latex(expression: Expr) -> str:
    return _Printer().doprint(expression)


def _printed_width(term: Expr) -> int:
    """About how many characters wide a term is when it is set."""

    def width(part: Expr) -> int:
        letters = re.sub(r"\\(?:[a-df-km-oqs-z]|eta|lambda|p[hs]?i|rho)[a-z]*", "x", latex(part))
        return len(re.sub(r"\\(?:left|right|frac|mathrm|partial)|[_^]\{[^{}]*\}|[{} ]", "", letters))

    return 2 + max(map(width, sp.fraction(term) if term.is_Mul else [term]))


def _terms(expression: Expr) -> Iterator[Expr]:
    for term in expression.as_ordered_terms():
        sums = [factor for factor in sp.Mul.make_args(term) if factor.is_Add]
        if sums and _printed_width(term) > _LINE:
            longest = max(sums, key=_printed_width)
            for part in longest.as_ordered_terms():
                yield from _terms(term / longest * part)
        else:
            yield term


def _rows(left: str, right: Expr) -> str:
    """One equation, broken between the terms of a long sum."""
    lines, width = [""], 0
    for term in _terms(right):
        text = latex(term)
        if width and width + _printed_width(term) > _LINE:
            lines, width = [*lines, ""], 0
        sign = "" if text.startswith("-") or (len(lines) == 1 and not width) else "+ "
        lines[-1], width = f"{lines[-1]} {sign}{text}", width + _printed_width(term)
    return f"{left} &=" + " \\\\\n&\\quad".join(lines)


class _ChainRule:
    """Differentiates through named parts, whose own derivatives become names too."""

    def __init__(self, parts: Mapping[Expr, Expr], variables: Sequence[Expr]) -> None:
        self._variables = variables
        #: For each name: the part that it is, or is a derivative of, and in what.
        self._meaning: dict[Expr, tuple[Expr, tuple[Expr, ...]]] = {name: (name, ()) for name in parts}
        self.definitions = dict(parts)

    def derivative(self, expression: Expr, variable: Expr) -> Expr:
        if isinstance(expression, sp.Piecewise):
            return sp.Piecewise(*[(self.derivative(value, variable), test) for value, test in expression.args])
        through = [name for name in self._meaning if expression.has(name)]
        indirect = [expression.diff(name) * self._of_name(name, variable) for name in through]
        terms = [expression.diff(variable), *indirect]
        return sp.Add(*terms).replace(sp.DiracDelta, lambda *_: 0)

    def _of_name(self, name: Expr, variable: Expr) -> Expr:
        part, earlier = self._meaning[name]
        ordered = tuple(sorted((*earlier, variable), key=self._variables.index))
        symbol = sp.Symbol(subscripted(latex(part), ordered), real=True)
        if symbol not in self.definitions:
            found = self.derivative(self.definitions[name], variable)
            if sp.count_ops(found) <= 1:
                return found
            self._meaning[symbol], self.definitions[symbol] = (part, ordered), found
        return symbol


def subscripted(name: str, variables: Sequence[Expr]) -> str:
    return f"{{{name}}}_{{{',' if '_' in name else ''}{' '.join(map(latex, variables))}}}"


def _block(rows: Mapping[str, Expr]) -> str:
    return "\\begin{align*}\n" + " \\\\\n".join(itertools.starmap(_rows, rows.items())) + "\n\\end{align*}"


def _paragraphs(
    symbol: str, formula: Expr, parts: Mapping[Expr, Expr], variables: Sequence[Expr]
) -> Iterator[str | dict[str, Expr]]:
    """Sentences and blocks of equations: a formula, its gradient and its Hessian, each with the names that it uses."""
    used = set(formula.free_symbols)
    for _ in parts:
        used = used.union(*[part.free_symbols for name, part in parts.items() if name in used])
    rule, shown = _ChainRule({name: part for name, part in parts.items() if name in used}, variables), 0

    def block(rows: dict[str, Expr]) -> Iterator[str | dict[str, Expr]]:
        nonlocal shown
        yield rows
        if fresh := list(rule.definitions.items())[shown:]:
            yield "where"
            yield {latex(name): part for name, part in fresh}
        shown = len(rule.definitions)

    yield from block({symbol: formula})
    first = {x: rule.derivative(formula, x) for x in variables}
    ending = " as follows, with a subscript for a derivative:" if len(rule.definitions) > shown else ""
    yield "The first derivatives are" + (ending)
    yield from block({rf"\frac{{\partial {symbol}}}{{\partial {latex(x)}}}": first[x] for x in variables})
    hessian = {}
    for x, y in itertools.combinations_with_replacement(variables, 2):
        below = rf"\partial {latex(x**2)}" if x == y else rf"\partial {latex(x)}\,\partial {latex(y)}"
        hessian[rf"\frac{{\partial^2 {symbol}}}{{{below}}}"] = rule.derivative(first[x], y)
    yield "The second derivatives are"
    yield from block(hessian)


def write_latex(title: str, symbol: str, formula: Expr, parts: Mapping[Expr, Expr], variables: Sequence[Expr]) -> str:
    """Paragraphs and align* environments for a formula, its named `parts`, its gradient and its Hessian."""
    paragraphs: list[str | dict[str, Expr]] = [f"% {title}\n% Needs amsmath.\n\\allowdisplaybreaks"]
    if isinstance(formula, sp.Piecewise):
        for value, test in formula.args:
            paragraphs.append("\nOtherwise," if test == sp.true else f"\nFor ${latex(test)}$,")
            paragraphs += _paragraphs(symbol, value, parts, variables)
    else:
        paragraphs += _paragraphs(symbol, formula, parts, variables)
    formulas = [x for rows in paragraphs if isinstance(rows, dict) for x in rows.values()]
    calls = {call.func for formula in formulas for call in formula.atoms(sp.Function)}
    notes = [text for stem, text in paper.MEANINGS.items() if stem in {getattr(call, "stem", "") for call in calls}]
    if any(getattr(call, "marks", ()) for call in calls):
        notes.append("a superscript such as $(1,2)$ marks derivatives in those arguments")
    paragraphs += [f"Here {'; '.join(notes)}."] if notes else []
    return "\n".join(each if isinstance(each, str) else _block(each) for each in paragraphs if each) + "\n"
