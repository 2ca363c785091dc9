"""The LaTeX of one family: from its textbook form if it has one, and otherwise from its formulas."""

from collections.abc import Sequence

import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import textbook
from copulakit.codegen.latex import latex, log_of, on_paper, with_names, write_latex
from copulakit.derivation import derive
from copulakit.errors import InputError, PluginError
from copulakit.plugin.declarations import Copula, Declaration, Link, Margin, Rotation, mass_field

# For each kind: the line of a textbook form that is differentiated, and what that is called.
_SUBJECTS = {"margin": ("f", r"\log f"), "copula": ("c", r"\log c"), "link": ("x", "g^{-1}")}


def appendix(declaration: Declaration, title: str, variables: Sequence[str], rotations: Sequence[Rotation]) -> str:
    line, symbol = _SUBJECTS[declaration.kind]
    if declaration.textbook:
        lines = textbook.read_lines(declaration.textbook)
        if line not in lines:
            raise PluginError(f"The textbook form of {declaration.name!r} has no line for {line}.")
        parts = {sp.Symbol(name, real=True): textbook.parse(lines[name]) for name in textbook.needed(lines, line)}
        formula = parts.pop(sp.Symbol(line, real=True))
        formula = formula if isinstance(declaration, Link) else log_of(formula)
    else:
        formula, parts = with_names(_declared(declaration))
    u, v = sp.symbols("u v", real=True)
    for rotation in rotations:
        first, second = 1 - u if rotation.flip_first else u, 1 - v if rotation.flip_second else v
        turned = dict(zip((v, u) if rotation.swap else (u, v), (first, second)))
        formula, parts = formula.xreplace(turned), {name: part.xreplace(turned) for name, part in parts.items()}
    text = write_latex(title, symbol, formula, parts, sp.symbols(list(variables), real=True))
    return text + _remark(declaration)


def _declared(declaration: Declaration) -> Expr:
    """The formula as its author wrote it, in symbols that are merely real."""
    if isinstance(declaration, Margin):
        declared = derive.margin_formulas(declaration)
        formula = declared.logpdf
        if declaration.masses:
            shares = [
                derive.evaluate(declaration, mass_field(value), [], declared.symbols) for value in declaration.masses
            ]
            rest = sp.log(1 - sp.Add(*shares)) + formula
            added = [
                sp.exp(rest).subs(declared.y, value) if declaration.discrete else 0 for value in declaration.masses
            ]
            # The response is not known to be positive at a mass.
            y = sp.Symbol("y", real=True)
            cases = [(sp.log(a + b), sp.Eq(y, value)) for a, b, value in zip(shares, added, declaration.masses)]
            formula = sp.Piecewise(*cases, (rest, True))
    elif isinstance(declaration, Copula):
        formula = derive.copula_formulas(declaration).logpdf
    elif isinstance(declaration, Link):
        formula = derive.evaluate(declaration, "inverse", [derive.ETA], {"lower": derive.LOWER, "upper": derive.UPPER})
    else:
        raise InputError(
            f"{declaration.name!r} has no formulas of its own. Export the families that it is made from, or give "
            "it textbook=."
        )
    formula = on_paper(formula).replace(
        sp.log, lambda x: log_of(x) if x.is_Mul or x.is_Pow or x.func is sp.exp else sp.log(x)
    )
    return formula.xreplace({symbol: sp.Symbol(symbol.name, real=True) for symbol in formula.free_symbols})


def _remark(declaration: Declaration) -> str:
    if not getattr(declaration, "ordinal", False):
        return ""
    location = latex(sp.Symbol(declaration.parameters[0].name))  # type: ignore[attr-defined]
    return (
        f"This is the density of the latent variable, with location ${location}$. A level's probability is its "
        "integral between two cuts.\n"
    )
