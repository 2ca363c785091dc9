"""A family's form on paper: lines such as ``f = phi(z) / sigma; z = (y - mu) / sigma``, read into SymPy."""

import graphlib
import re
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from copulakit._types import Expr
from copulakit.errors import PluginError


def paper_function(
    name: str, symbol: str, rule: Callable[..., Sequence[Expr | None]] | None = None, marks: tuple[int, ...] = ()
) -> Expr:
    """A function that prints as `symbol`. A derivative that its `rule` lacks has positions as a superscript."""

    def fdiff(call: Expr, argindex: int = 1) -> Expr:
        known = rule(*call.args)[argindex - 1] if rule and not marks else None
        if known is not None:
            return known
        return paper_function(name, symbol, None, tuple(sorted((*marks, argindex))))(*call.args)

    def latex(call: Expr, printer: Any, exp: str | None = None) -> str:
        above = f"^{{({','.join(map(str, marks))})}}" if marks else ""
        text = rf"{symbol}{above}\left({', '.join(map(printer._print, call.args))}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    methods = {"fdiff": fdiff, "_latex": latex, "_eval_evalf": lambda *_: None}
    namespace = methods | {"is_real": True, "stem": name, "marks": marks}
    label = "_".join([name, *map(str, marks)])
    return _MADE.setdefault((label, symbol), type(sp.Function)(label, (sp.Function,), namespace))


_MADE: dict[tuple[str, str], Expr] = {}

phi: Expr = paper_function("phi", r"\phi", lambda x: [-x * phi(x)])
Phi = paper_function("Phi", r"\Phi", lambda x: [phi(x)])
Q: Expr = paper_function("Q", "Q", lambda p: [1 / phi(Q(p))])
t: Expr = paper_function("t", "t", lambda x, n: [-(n + 1) * x / (n + x**2) * t(x, n), None])
T = paper_function("T", "T", lambda x, n: [t(x, n), None])
Q_T: Expr = paper_function("Q_T", "Q_T", lambda p, n: [1 / t(Q_T(p, n), n), None])
P = paper_function("P", "P")
K = paper_function("K", "K")
W = paper_function("W", "W")
trigamma = paper_function("trigamma", r"\psi'")
digamma = paper_function("digamma", r"\psi", lambda x: [trigamma(x)])
log_gamma = paper_function("log_gamma", r"\log\Gamma", lambda x: [digamma(x)])

#: What each function is, in the words of a paper's notation.
MEANINGS = {
    "phi": r"$\phi$ is the standard normal density",
    "Phi": r"$\Phi$ is the standard normal distribution function",
    "Q": r"$Q$ is the standard normal quantile function",
    "t": r"$t(x, n)$ is the density of Student's t on $n$ degrees of freedom",
    "T": r"$T(x, n)$ is the distribution function of Student's t",
    "Q_T": r"$Q_T(p, n)$ is the quantile function of Student's t",
    "P": r"$P(a, x)$ is the regularised lower incomplete gamma function",
    "K": r"$K(a, x)$ is the modified Bessel function of the second kind, of order $a$",
    "W": r"$W(x, a) = \sum_{j \ge 1} x^j / (j!\,\Gamma(a j))$",
    "digamma": r"$\psi$ is the digamma function",
    "trigamma": r"$\psi'$ is the trigamma function",
}
_FUNCTIONS = {function.stem: function for function in (phi, Phi, Q, t, T, Q_T, P, K, W)}


def parse(formula: str, evaluate: bool = True) -> Expr:
    """One right side. A name is a function only where it is called, so that gamma and S can also be symbols."""
    called = set(re.findall(r"([^\W\d]\w*)\(", formula))
    words = set(re.findall(r"\b[^\W\d]\w*", formula))
    names = {name: sp.Symbol(name, real=True) for name in words - called - {"pi", "True"}}
    try:
        functions = {name: _FUNCTIONS[name] for name in called & _FUNCTIONS.keys()}
        return sp.parse_expr(formula, names | functions, evaluate=evaluate)
    except Exception as error:  # SymPy passes on whatever Python's parser and its own functions raise
        raise PluginError(f"Cannot read {formula!r} in a textbook form: {error}") from None


def read_lines(textbook: str) -> dict[str, str]:
    """The right side of each line, by its left."""
    pairs = [re.split(r"\s*(?<![<>=!])=(?!=)\s*", line.strip(), maxsplit=1) for line in textbook.split(";")]
    if not all(len(pair) == 2 and pair[0].isidentifier() for pair in pairs):
        message = f'A textbook form is lines such as "f = phi(z) / sigma; z = (y - mu) / sigma", not {textbook!r}.'
        raise PluginError(message)
    return dict(pairs)


def needed(lines: dict[str, str], name: str) -> list[str]:
    """A line, then those that it uses, directly or not, each before any that it uses itself."""
    symbols = {left: parse(right).free_symbols for left, right in lines.items()}
    uses = {left: [x for x in lines if sp.Symbol(x, real=True) in symbols[left]] for left in lines}
    try:
        order = list(graphlib.TopologicalSorter({left: uses[left] for left in reversed(lines)}).static_order())[::-1]
    except graphlib.CycleError as error:
        raise PluginError(f"A textbook form defines {error.args[1][0]} by itself.") from None
    used = {name}
    for left in order:
        used.update(uses[left] if left in used else ())
    return [left for left in order if left in used]
