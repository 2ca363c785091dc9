"""Write docs/catalog.md and its gallery from the registry: ``python tools/catalog_page.py``."""

import inspect
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from matplotlib.figure import Figure
from scipy import stats
from sympy.printing.latex import LatexPrinter

import copulakit as ck
from copulakit.distributions.resolve import resolve_copula

DOCS = Path(__file__).parents[1] / "docs"
GALLERY = "figures/catalog-contours.png"

# The catalog declares its families in forms that are arranged against rounding, which nobody would want to read.
# These are the same families on paper, and the tests hold each line against the family. Later lines define
# the symbols of earlier ones.
_Z = "z = (y - mu) / sigma"
MARGINS = {
    "normal": ["F = Phi(z)", _Z],
    "logistic": ["F = 1 / (1 + exp(-z))", _Z],
    "gumbel_min": ["F = 1 - exp(-exp(z))", _Z],
    "gumbel_max": ["F = exp(-exp(-z))", _Z],
    "student_t": ["F = T(z, nu)", _Z],
    "skew_normal": ["f = 2 * phi(z) * Phi(nu * z) / sigma", _Z],
    "sinh_arcsinh": ["F = Phi(sinh(tau * asinh(z) - nu))", _Z],
    "johnson_su": [
        "F = Phi(tau * asinh(m + s * z) - nu)",
        _Z,
        "m = sqrt(w) * sinh(nu / tau)",
        "s = sqrt((w - 1) * (w * cosh(2 * nu / tau) + 1) / 2)",
        "w = exp(1 / tau**2)",
    ],
    "exponential": ["F = 1 - exp(-y / mu)"],
    "weibull": ["F = 1 - exp(-(y / mu)**sigma)"],
    "lognormal": ["F = Phi((log(y) - mu) / sigma)"],
    "gamma": ["f = y**(a - 1) * exp(-y / b) / (b**a * gamma(a))", "a = 1 / sigma**2", "b = mu * sigma**2"],
    "inverse_gaussian": ["f = exp(-z**2 / (2 * mu**2 * y)) / sqrt(2 * pi * sigma**2 * y**3)", _Z],
    "beta": ["f = y**(a - 1) * (1 - y)**(b - 1) / beta(a, b)", "a = mu * s", "b = (1 - mu) * s", "s = sigma**-2 - 1"],
    "fisk": ["F = 1 / (1 + (mu / y)**sigma)"],
    "dagum": ["F = (1 + (mu / y)**sigma)**-nu"],
    "singh_maddala": ["F = 1 - (1 + (y / mu)**sigma)**-nu"],
    "generalised_gamma": [
        "f = Abs(nu) * x**a * exp(-x) / (y * gamma(a))",
        "x = a * (y / mu)**nu",
        "a = 1 / (sigma**2 * nu**2)",
    ],
    "box_cox_cole_green": [
        "f = x * phi(z) / (sigma * y * Phi(1 / (sigma * Abs(nu))))",
        "z = (x - 1) / (sigma * nu)",
        "x = (y / mu)**nu",
    ],
    "generalised_pareto": ["F = 1 - (1 + nu * y / mu)**(-1 / nu)"],
    "generalised_extreme_value": ["F = exp(-(1 + nu * z)**(-1 / nu))", _Z],
    "poisson": ["f = mu**y * exp(-mu) / factorial(y)"],
    "negative_binomial_1": ["f = binomial(y + r - 1, y) * p**r * (1 - p)**y", "p = r / (r + mu)", "r = 1 / sigma"],
    "negative_binomial_2": ["f = binomial(y + r - 1, y) * p**r * (1 - p)**y", "p = r / (r + mu)", "r = mu / sigma"],
    "bernoulli": ["f = mu**y * (1 - mu)**(1 - y)"],
}
_LOGS = ["x = -log(u)", "y = -log(v)"]
COPULAS = {
    "ali_mikhail_haq": ["C = u * v / (1 - theta * (1 - u) * (1 - v))"],
    "bb1": ["C = (1 + ((u**-theta - 1)**delta + (v**-theta - 1)**delta)**(1 / delta))**(-1 / theta)"],
    "bb7": [
        "C = 1 - (1 - (x**-delta + y**-delta - 1)**(-1 / delta))**(1 / theta)",
        "x = 1 - (1 - u)**theta",
        "y = 1 - (1 - v)**theta",
    ],
    "clayton": ["C = (u**-theta + v**-theta - 1)**(-1 / theta)"],
    "farlie_gumbel_morgenstern": ["C = u * v * (1 + theta * (1 - u) * (1 - v))"],
    "frank": ["C = -log(1 + (exp(-theta * u) - 1) * (exp(-theta * v) - 1) / (exp(-theta) - 1)) / theta"],
    "galambos": ["C = u * v * exp((x**-theta + y**-theta)**(-1 / theta))", *_LOGS],
    "gaussian": ["h = Phi((y - theta * x) / sqrt(1 - theta**2))", "x = Q(u)", "y = Q(v)"],
    "gumbel": ["C = exp(-(x**theta + y**theta)**(1 / theta))", *_LOGS],
    "hougaard": ["C = exp(-(x**(1 / theta) + y**(1 / theta))**theta)", *_LOGS],
    "independence": ["C = u * v"],
    "joe": ["C = 1 - (x + y - x * y)**(1 / theta)", "x = (1 - u)**theta", "y = (1 - v)**theta"],
    "plackett": [
        "C = (s - sqrt(s**2 - 4 * theta * (theta - 1) * u * v)) / (2 * (theta - 1))",
        "s = 1 + (theta - 1) * (u + v)",
    ],
    "student_t": [
        "h = T((y - theta * x) / s, df + 1)",
        "s = sqrt((df + x**2) * (1 - theta**2) / (df + 1))",
        "x = Q_T(u, df)",
        "y = Q_T(v, df)",
    ],
    "tawn": ["C = u**(1 - psi1) * v**(1 - psi2) * exp(-((psi1 * x)**theta + (psi2 * y)**theta)**(1 / theta))", *_LOGS],
}
# The lower and upper coefficient, where the declared ones do not read well.
TAILS = {
    "student_t": ["2 * T(-sqrt((df + 1) * (1 - theta) / (1 + theta)), df + 1)"] * 2,
    "tawn": ["0", "psi1 + psi2 - (psi1**theta + psi2**theta)**(1 / theta)"],
}
LINKS = {
    "identity": "eta",
    "log": "exp(eta)",
    "shifted_log": "lower + exp(eta)",
    "logit": "1 / (1 + exp(-eta))",
    "atanh": "tanh(eta)",
    "probit": "Phi(eta)",
    "cloglog": "1 - exp(-exp(eta))",
}
#: The functions in those formulas that SymPy lacks.
FUNCTIONS = {"Phi": stats.norm.cdf, "phi": stats.norm.pdf, "Q": stats.norm.ppf, "T": stats.t.cdf, "Q_T": stats.t.ppf}
_LEFT_SIDES = {"F": "F(y)", "f": "f(y)", "C": "C(u, v)", "h": r"\partial C / \partial u"}

INTRODUCTION = r"""# The catalog

<!-- Generated by `python tools/catalog_page.py`. Do not edit. -->

Every built-in [margin](#margins), [copula](#copulae), [sign-switching pair](#sign-switching-pairs),
[rotation](#rotations) and [link](#links). An alias works wherever a name does. `copulakit list` also shows the
families of installed plugins, and [the tutorial](plugins.md) adds one.

$F$ is a distribution function, $f$ a density or a mass, and $C$ a copula. $\phi$, $\Phi$ and $Q$ are the standard
normal density, cdf and quantile. $T(x, n)$ and $Q_T(p, n)$ are the cdf and quantile of Student's t on $n$ degrees of
freedom. Where a formula is 0/0, as Frank's is at $\theta = 0$, the family takes its limit. A margin's `tau` is gamlss's
fourth parameter, `tau1` or `tau2` in a joint model, and has nothing to do with Kendall's.
"""
GALLERY_TEXT = f"""![Contours of each copula's density]({GALLERY})

Joint densities with standard normal margins, at a Kendall's tau of 0.5, or of 0.2 for a family that cannot reach that.
Any other parameter is as its panel says. The last four panels are the rotations of one family.
"""


def parse(formula: str) -> Any:
    """A formula as SymPy, in the order in which it is written."""
    return sympy.parse_expr(formula, {name: sympy.Function(name) for name in FUNCTIONS}, evaluate=False)


def _tidy(node: Any) -> Any:
    """Drop the factors of 1 that an unevaluated 1 / x keeps, and put a fraction in an exponent on one line."""
    if not node.args:
        return node
    arguments = [_tidy(argument) for argument in node.args]
    if node.is_Mul:
        factors = [factor for part in arguments for factor in sympy.Mul.make_args(part) if factor != 1]
        return sympy.Mul(*factors, evaluate=False)
    if node.is_Pow and arguments[1].free_symbols:
        above, below = sympy.fraction(arguments[1].doit())
        if below != 1:
            divisor = f"({sympy.latex(below)})" if below.is_Mul else sympy.latex(below)
            arguments[1] = sympy.Symbol(f"{sympy.latex(above)}/{divisor}")
    return node.func(*arguments, evaluate=False)


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_exp(self, call: Any, exp: str | None = None) -> str:
        return rf"\exp\left({self._print(call.args[0])}\right)"

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        words = {"df": r"\mathrm{df}", "lower": r"\mathrm{lower}"}
        return words.get(symbol.name) or (super()._print_Symbol(symbol) if symbol.name.isalnum() else symbol.name)


def latex(expression: Any) -> str:
    """LaTeX that GitHub renders, which rules out operatorname."""
    return _Printer({"order": "none"}).doprint(_tidy(expression)).replace(r"\operatorname", r"\mathrm")


def _display(lines: list[str]) -> str:
    first, *rest = [
        f"{_LEFT_SIDES.get(left, left)} = {latex(parse(right))}" for left, right in (x.split(" = ") for x in lines)
    ]
    rows = [first, r", \quad ".join(rest)] if len(rest) > 2 else [r", \quad ".join([first, *rest])]
    return "\n\n".join(f"```math\n{row}\n```" for row in rows)


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _codes(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _range(text: str) -> str:
    return text.replace("inf", "∞")


def _parameters(declared: Any) -> str:
    return "; ".join(f"`{p.name}` in {_range(p.interval)}, {p.link} link" for p in declared.parameters) or "none"


def _tau_range(name: str) -> str:
    lowest, highest = np.round(resolve_copula(name).tau_range, 2) + 0.0 if ck.copula(name).parameters else (0, 0)
    return f"{lowest:g} to {highest:g}" if lowest < highest else f"{lowest:g}"


def tails(declared: Any) -> list[Any]:
    """A copula's lower and upper coefficient of tail dependence."""
    if declared.name in TAILS:
        return [parse(formula) for formula in TAILS[declared.name]]
    symbols = {name: sympy.Symbol(name) for name in inspect.signature(declared.tail_dependence).parameters}
    return [sympy.sympify(formula) for formula in declared.tail_dependence(**symbols)]


def _tail(formula: Any) -> str:
    if isinstance(formula, sympy.Piecewise):
        (value, condition), (otherwise, _) = formula.args
        return f"{value} if `{condition}`, else {otherwise}"
    return "0" if formula == 0 else f"$`{latex(formula)}`$"


def _section(declared: Any, formulas: list[str], facts: dict[str, str]) -> Iterator[str]:
    yield f"### {declared.name}"
    yield declared.description
    yield _display(formulas)
    elsewhere = {f"In {where}": f"`{text}`" if _is_code(text) else text for where, text in declared.equivalents.items()}
    aliases = _codes([*declared.aliases, *getattr(declared, "link_aliases", ())])
    listed = {"Aliases": aliases, "Parameters": _parameters(declared), **facts, **elsewhere}
    yield "\n".join(f"- {label}: {text}" for label, text in listed.items() if text)


def _is_code(text: str) -> bool:
    return " " not in text or (text.endswith(")") and " with " not in text)


def built_in(kind: str) -> Any:
    """The registry's rows of one kind, without those of any other plugin that is installed."""
    return ck.list_families(kind).query("package == 'copulakit'")


def _blocks() -> Iterator[str]:
    def contents(declarations: Any) -> str:
        return " · ".join(f"[{declared.name}](#{anchor(declared)})" for declared in declarations)

    def anchor(declared: Any) -> str:
        return declared.name + "-1" * (declared.kind == "copula" and declared.name in MARGINS)

    yield INTRODUCTION.rstrip()
    yield "## Margins"
    yield contents(built_in("margin")["declaration"])
    for row in built_in("margin").itertuples():
        support = _range(row.support) + ", with an end that moves with the parameters" * bool(row.declaration.endpoints)
        yield from _section(row.declaration, MARGINS[row.name], {"Support": support})

    copulas = [declared for declared in built_in("copula")["declaration"] if isinstance(declared, ck.Copula)]
    yield "## Copulae"
    yield contents(copulas)
    yield GALLERY_TEXT.rstrip()
    for declared in copulas:
        lower, upper = map(_tail, tails(declared))
        facts = {"Kendall's tau": _tau_range(declared.name), "Tail dependence": f"lower {lower}; upper {upper}"}
        yield from _section(declared, COPULAS[declared.name], facts)

    yield "## Sign-switching pairs"
    yield (
        "Each has one parameter, `theta`, which is any real number and has an identity link. Zero is independence. The "
        "sign of `theta` picks a rotation, and its size is the distance of that copula's parameter from independence. "
        "Kendall's tau runs from -1 to 1. The aliases are GJRM's codes."
    )
    pairs = [declared for declared in built_in("copula")["declaration"] if isinstance(declared, ck.SignSwitch)]
    rows = [[_codes([x.name]), _codes(x.aliases), _codes([x.positive]), _codes([x.negative])] for x in pairs]
    yield _table(["name", "alias", "`theta` > 0", "`theta` < 0"], rows)

    yield "## Rotations"
    yield (
        "A rotation is a suffix of any copula's name: `clayton_90`, or `C90`. `theta` stays in the family's own range, "
        "and Kendall's tau changes sign at 90 and 270 degrees."
    )
    yield _table(["suffix", "copula"], [[_codes([x.name]), x.description] for x in built_in("rotation").itertuples()])

    yield "## Links"
    rows = [
        [_codes([x.name]), f"$`{latex(parse(LINKS[x.name]))}`$", x.description] for x in built_in("link").itertuples()
    ]
    yield _table(["name", r"parameter, from the predictor $\eta$", "what it is"], rows)


def page() -> str:
    """The text of docs/catalog.md."""
    return "\n\n".join(_blocks()) + "\n"


def gallery() -> Figure:
    """Contours of each copula's joint density, on normal margins."""
    others: dict[str, dict[str, float]] = {
        "bb1": {"delta": 1.4},
        "bb7": {"delta": 1},
        "student_t": {"df": 3},
        "tawn": {"psi1": 0.7, "psi2": 1},
    }
    names = [*COPULAS, *(f"clayton_{suffix}" for suffix in built_in("rotation")["name"])]
    x = np.linspace(-3, 3, 121)
    u, normal = stats.norm.cdf(x), stats.norm.pdf(x)
    figure = Figure(figsize=(10, 8.8), layout="constrained")
    panels = list(figure.subplots(math.ceil(len(names) / 5), 5, sharex=True, sharey=True).flat)
    for name, axes in zip(names, panels):
        copula, at = ck.copula(name), dict(others.get(name, {}))
        if copula.parameters:
            lowest, highest = resolve_copula(name).tau_range
            tau = 0.5 if highest > 0.5 else -0.5 if lowest < -0.5 else 0.2
            at["theta"] = float(copula.tau_inverse(tau, **at))
        density = copula.pdf(u, u[:, None], **at) * np.outer(normal, normal)
        axes.contour(x, x, density, [0.002, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2], colors="#1f5fa8", linewidths=0.8)
        axes.set_title(f"{name}\n" + ", ".join(f"{key} {value:.2g}" for key, value in at.items()), fontsize=9)
        axes.set(aspect="equal", xticks=[-2, 0, 2], yticks=[-2, 0, 2])
    for axes in panels[len(names) :]:
        axes.remove()
    return figure


def main() -> None:
    from PIL import Image

    (DOCS / "catalog.md").write_text(page(), encoding="utf-8")
    gallery().savefig(DOCS / GALLERY, dpi=90)
    # A palette of greys and blues makes the file much smaller.
    Image.open(DOCS / GALLERY).convert("RGB").quantize(16).save(DOCS / GALLERY, optimize=True)


if __name__ == "__main__":
    main()
