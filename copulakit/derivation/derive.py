"""From a declaration's formulas to the functions that are generated for it. Imports SymPy.

Every probability enters and leaves generated code as log-odds, z = log(p) - log(1 - p), so that both
p and 1 - p keep full precision and a rotation is a change of sign.
"""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen.signs import Bounds
from copulakit.codegen.stabilise import Stabiliser, translate
from copulakit.codegen.writer import Kernel
from copulakit.errors import PluginError, listing
from copulakit.plugin import declarations
from copulakit.plugin.declarations import Copula, Declaration, Link, Margin, Parameter, formulas_of

U, V, P = sp.symbols("u v p", positive=True)
Z, Z1, Z2, ETA, TAU = sp.symbols("z z1 z2 eta tau", real=True)
LOWER, UPPER = sp.symbols("lower upper", real=True)
# Minus the log of a number so small that a generator has reached its limit at 0, or overflowed.
_NEXT_TO_ZERO = sp.Integer(10**6)


def parameter_symbols(parameters: Sequence[Parameter]) -> dict[str, Expr]:
    return {parameter.name: _symbol(parameter.name, parameter.bounds) for parameter in parameters}


def _symbol(name: str, bounds: Bounds) -> Expr:
    return sp.Symbol(name, positive=True) if bounds[0] >= 0 else sp.Symbol(name, real=True)


def evaluate(declaration: Declaration, field: str, points: Sequence[Expr], named: Mapping[str, Expr]) -> Expr:
    """Call one of a declaration's formulas on symbols. None if it was not given."""
    formula = formulas_of(declaration).get(field)
    if formula is None:
        return None
    where = f"its {field}"
    accepted = inspect.signature(formula).parameters
    if not any(argument.kind is argument.VAR_KEYWORD for argument in accepted.values()):
        if any(name in named for name in list(accepted)[: len(points)]):
            message = f"{where} must take {', '.join(str(x).strip('<>') for x in points)} first, then the parameters."
            raise PluginError(message)
        named = {name: symbol for name, symbol in named.items() if name in accepted}
    try:
        inspect.signature(formula).bind(*points, **named)
    except TypeError as error:
        declared = [p.name for kind in ("parameters", "known") for p in getattr(declaration, kind, ())]
        offered = declared or ["lower", "upper"]
        raise PluginError(
            f"{where} cannot be called: {error}. It takes {len(points)} leading argument(s), then any of "
            f"{listing(offered)} by name."
        ) from None
    try:
        result = sp.sympify(formula(*points, **named), strict=False)
    except (TypeError, AttributeError, ValueError) as error:
        raise PluginError(
            f"{where} failed on symbolic arguments ({type(error).__name__}: {error}). Write it with "
            "copulakit.sym or SymPy, with sym.where for branches, or wrap NumPy code in copulakit.Primitive."
        ) from error
    if isinstance(result, list | tuple):
        result = sp.Tuple(*result)
    if not isinstance(result, sp.Basic):
        raise PluginError(f"{where} returned {result!r}, which is not a formula.")
    if unknown := result.free_symbols - {*points, *named.values()}:
        raise PluginError(f"{where} uses {listing(sorted(map(str, unknown)))}, which it did not get as arguments.")
    return translate(result)


def kernels_of(declaration: Declaration) -> list[Kernel]:
    if isinstance(declaration, Margin):
        return list(_margin_kernels(declaration))
    if isinstance(declaration, Copula):
        return list(_copula_kernels(declaration))
    assert isinstance(declaration, Link)
    return list(_link_kernels(declaration))


def _with_derivatives(kernel: Kernel, variables: Sequence[Expr]) -> Iterator[Kernel]:
    yield kernel
    yield differentiated(kernel, variables)


def differentiated(kernel: Kernel, variables: Sequence[Expr]) -> Kernel:
    summary = f"{kernel.summary} With gradient and Hessian in ({', '.join(map(str, variables))})."
    return attrs.evolve(kernel, name=f"{kernel.name}_derivatives", summary=summary, variables=variables)


@attrs.frozen
class MarginFormulas:
    """A margin's density and log-tails, as the author wrote them. Without a cdf, the tails are None."""

    y: Expr
    symbols: dict[str, Expr]
    ranges: dict[Expr, Bounds]
    logpdf: Expr
    logcdf: Expr
    logsf: Expr


def margin_formulas(margin: Margin) -> MarginFormulas:
    """Complete a margin's density and both tails from those that were declared."""
    # A count can equal the end of its support, so the open range is wider.
    span = (margin.support[0] - 0.5, margin.support[1] + 0.5) if margin.discrete else margin.support
    y, symbols = _symbol("y", span), parameter_symbols(margin.parameters)
    # So can a known constant.
    spans = {c.name: (c.bounds[0] - 0.5 * (c.closed in ("left", "both")), c.bounds[1] + 0.5) for c in margin.known}
    symbols |= {name: _symbol(name, bounds) for name, bounds in spans.items()}
    logpdf, pdf, cdf, logcdf, logsf = (
        evaluate(margin, field, [y], symbols) for field in ("logpdf", "pdf", "cdf", "logcdf", "logsf")
    )
    if logcdf is None and (cdf is not None or logsf is not None):
        logcdf = fn.log1mexp(logsf) if cdf is None else _log(cdf)
    if logsf is None and logcdf is not None:
        logsf = fn.log1mexp(logcdf) if cdf is None else _log(1 - cdf)
    ranges = {y: span} | {symbols[parameter.name]: parameter.bounds for parameter in margin.parameters}
    ranges |= {symbols[name]: bounds for name, bounds in spans.items()}
    log_density = _log(pdf) if logpdf is None else logpdf
    return MarginFormulas(y, symbols, ranges, logpdf=log_density, logcdf=logcdf, logsf=logsf)


def _log(expression: Expr) -> Expr:
    return sp.log(expression, evaluate=False)


def _margin_kernels(margin: Margin) -> Iterator[Kernel]:
    formulas = margin_formulas(margin)
    y, symbols, stabilise = formulas.y, formulas.symbols, Stabiliser(formulas.ranges)
    odds = {
        p.name: sp.Symbol(f"logit_{p.name}", real=True) for p in margin.parameters if declarations.is_probability(p)
    }
    working = list((symbols | odds).values())
    varied = working[: len(margin.parameters)]
    from_odds = {symbols[name]: fn.expit(z) for name, z in odds.items()} | {P: fn.expit(Z)}

    def finish(expression: Expr) -> Expr:
        return stabilise(expression.xreplace(from_odds))

    density, at = Stabiliser(formulas.ranges, flat_at_zero=True)(formulas.logpdf.xreplace(from_odds)), [y, *working]
    yield from _with_derivatives(Kernel("logpdf", "The log-density.", at, [density]), varied)
    if formulas.logcdf is not None:
        z = stabilise(finish(formulas.logcdf) - finish(formulas.logsf))
        yield from _with_derivatives(Kernel("logit_cdf", "The log-odds of the cdf.", at, [z]), varied)
        if not margin.discrete:
            both = Kernel("point", "logpdf and logit_cdf together.", at, [density, z], labels=["logpdf", "odds"])
            yield differentiated(both, varied)
    if masses := [evaluate(margin, declarations.mass_field(value), [], symbols) for value in margin.masses]:
        logs = [finish(_log(share)) for share in (*masses, _rest(masses))]
        summary = "The log-probability of each point mass, and of the rest."
        labels = [f"mass{k + 1}" for k in range(len(masses))]
        yield from _with_derivatives(Kernel("log_shares", summary, working, logs, labels=[*labels, "rest"]), varied)
    if (bounds := evaluate(margin, "endpoints", [], symbols)) is not None:
        yield Kernel("endpoints", "The ends of the support.", working, [finish(end) for end in _pair(bounds)])
    if (quantile := evaluate(margin, "quantile", [P], symbols)) is not None:
        yield Kernel("quantile", "The quantile at log-odds z.", [Z, *working], [finish(quantile)])
    for moment in ("mean", "variance"):
        if (formula := evaluate(margin, moment, [], symbols)) is not None:
            yield Kernel(moment, f"The {moment}.", working, [finish(formula)])


def _rest(shares: Sequence[Expr]) -> Expr:
    """1 less some shares. Over their common denominator, as odds have one, it need not subtract."""
    return 1 - shares[0] if len(shares) == 1 else sp.together(1 - sp.Add(*shares))


def _pair(result: Expr) -> Expr:
    if not (isinstance(result, sp.Tuple) and len(result) == 2):
        raise PluginError(f"endpoints and tail_dependence return a pair (lower, upper), not {result}.")
    return result


@attrs.frozen
class CopulaFormulas:
    """A copula's functions of u and v. Those that are None need quadrature."""

    symbols: dict[str, Expr]
    ranges: dict[Expr, Bounds]
    logpdf: Expr
    cdf: Expr
    h1: Expr
    h2: Expr


def copula_formulas(copula: Copula) -> CopulaFormulas:
    """Complete a copula's density and h-functions by differentiating what was declared."""
    symbols = parameter_symbols(copula.parameters)
    logpdf, cdf, h1, h2 = (evaluate(copula, field, [U, V], symbols) for field in ("logpdf", "cdf", "h1", "h2"))
    if copula.generator is not None:
        derived = _archimedean(copula, symbols)
        logpdf, cdf, h1 = (mine if mine is not None else its for mine, its in zip((logpdf, cdf, h1), derived))
    if h1 is None and cdf is not None:
        h1 = _derivative(cdf, U)
    if h2 is None and h1 is not None and declarations.is_exchangeable(copula):
        h2 = h1.xreplace({U: V, V: U})
    if h2 is None and cdf is not None:
        h2 = _derivative(cdf, V)
    ranges = {symbols[parameter.name]: parameter.bounds for parameter in copula.parameters}
    log_density = _log(_derivative(h1, V)) if logpdf is None else logpdf
    return CopulaFormulas(symbols, ranges, log_density, cdf=cdf, h1=h1, h2=h2)


def _derivative(expression: Expr, variable: Expr) -> Expr:
    """A derivative with its common factors drawn out, so that its logarithm splits into stable terms."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*[(_derivative(value, variable), test) for value, test in expression.args])
    derivative = expression.diff(variable).replace(sp.DiracDelta, lambda *_: 0)
    for unresolved in derivative.atoms(sp.Derivative):
        raise PluginError(
            f"SymPy cannot differentiate {unresolved.expr.func.__name__}. Wrap it in copulakit.Primitive "
            "with a rule for its derivatives, or declare the copula's logpdf and h-functions."
        )
    return _common_factors(derivative)


def _common_factors(expression: Expr) -> Expr:
    """Factor the outer sums and products only: SymPy would also rearrange inside powers and functions."""
    hidden: dict[Expr, Expr] = {}

    def hide(node: Expr, outermost: bool) -> Expr:
        if node.is_Atom:
            return node
        if node.is_Mul or (node.is_Add and outermost):
            return node.func(*[hide(argument, outermost and node.is_Mul) for argument in node.args])
        if node.is_Pow and node.exp.is_Integer:
            return hide(node.base, False) ** node.exp
        return hidden.setdefault(node, sp.Symbol(f"~{len(hidden):04}"))

    factored = sp.factor_terms(hide(expression, True), clear=False)
    return factored.xreplace({symbol: node for node, symbol in hidden.items()})


def _archimedean(copula: Copula, symbols: dict[str, Expr]) -> tuple[Expr, ...]:
    """Log-density, cdf and h-function from the generator's derivatives (Nelsen 2006, chapter 4)."""
    # No parameter can have these names.
    t, s = sp.symbols("<t> <s>", positive=True)
    generator = evaluate(copula, "generator", [t], symbols)
    # Only a plain value is judged: a limit that SymPy leaves open, or puts inside a function, may be infinite.
    at_zero = generator.xreplace({t: sp.Integer(0)})
    if at_zero.is_finite and not at_zero.atoms(sp.Function):
        raise PluginError("its generator is finite at 0, and only strict generators are supported.")
    inverse = evaluate(copula, "inverse_generator", [s], symbols)
    if inverse is None:
        inverse = _invert(generator, t, s)
    if inverse is None:
        raise PluginError("SymPy cannot invert its generator: declare inverse_generator.")
    total = {s: generator.xreplace({t: U}) + generator.xreplace({t: V})}
    slope_u, slope_v = (_derivative(generator, t).xreplace({t: point}) for point in (U, V))
    first = _derivative(inverse, s)
    second = _derivative(first, s).xreplace(total)
    logpdf = _log(second) + _log(-slope_u) + _log(-slope_v)
    formulas = logpdf, inverse.xreplace(total), first.xreplace(total) * slope_u
    if at_zero in (sp.oo, sp.zoo):
        return formulas
    # Under some parameters it may be finite at 0, and the copula is then zero where the sum exceeds that.
    beyond = total[s] > generator.xreplace({t: sp.exp(-_NEXT_TO_ZERO)})
    return tuple(sp.Piecewise((zero, beyond), (formula, True)) for zero, formula in zip((-sp.oo, 0, 0), formulas))


def _invert(expression: Expr, unknown: Expr, target: Expr) -> Expr:
    """Solve ``expression = target`` by undoing one operation at a time, while the unknown occurs once."""
    while expression != unknown:
        inner = [argument for argument in expression.args if argument.has(unknown)]
        rest = [argument for argument in expression.args if not argument.has(unknown)]
        undo = {sp.exp: sp.log, sp.log: sp.exp, fn.expm1(unknown).func: fn.log1p, fn.log1p(unknown).func: fn.expm1}
        if len(inner) != 1:
            try:
                solutions = sp.solve(expression - target, unknown, simplify=False)
            except NotImplementedError:
                return None
            return solutions[0] if len(solutions) == 1 else None
        if expression.is_Add:
            target = target - sp.Add(*rest)
        elif expression.is_Mul:
            target = target / sp.Mul(*rest)
        elif expression.is_Pow:
            target = target ** (1 / rest[0]) if inner[0] == expression.base else sp.log(target) / sp.log(rest[0])
        elif expression.func in undo:
            target = undo[expression.func](target)
        else:
            return None
        expression = inner[0]
    return target


def _copula_kernels(copula: Copula) -> Iterator[Kernel]:
    formulas = copula_formulas(copula)
    symbols, stabilise = formulas.symbols, Stabiliser(formulas.ranges | {TAU: (-1.0, 1.0)})
    parameters = list(symbols.values())

    def finish(expression: Expr) -> Expr:
        return stabilise(expression.xreplace({U: fn.expit(Z1), V: fn.expit(Z2), P: fn.expit(Z)}))

    at = [Z1, Z2, *parameters]
    yield from _with_derivatives(Kernel("logpdf", "The log-density.", at, [finish(formulas.logpdf)]), at)
    # An exchangeable copula's second h-function is its first, called the other way round.
    symmetric = declarations.is_exchangeable(copula)
    for name, summary, formula in [
        ("logcdf", "The log of the cdf.", formulas.cdf),
        ("log_h1", "The log of P(V <= v | U = u).", formulas.h1),
        ("log_h2", "The log of P(U <= u | V = v).", None if symmetric else formulas.h2),
    ]:
        if formula is not None:
            yield from _with_derivatives(Kernel(name, summary, at, [finish(_log(formula))]), at)
    for name, given, odds in [("h1_inverse", U, Z1), ("h2_inverse", V, Z2)]:
        if (other := evaluate(copula, name, [P, given], symbols)) is not None:
            summary = "The log-odds of the conditional quantile at log-odds z."
            yield Kernel(name, summary, [Z, odds, *parameters], [finish(_log(other) - _log(1 - other))])
    if (tau := evaluate(copula, "tau", [], symbols)) is not None:
        yield Kernel("tau", "Kendall's tau.", parameters, [finish(tau)])
    if parameters:
        solved = parameters[declarations.dependence_position(copula.parameters)]
        others = {name: symbol for name, symbol in symbols.items() if symbol != solved}
        if (inverse := evaluate(copula, "tau_inverse", [TAU], others)) is not None:
            yield Kernel("tau_inverse", f"{solved} from Kendall's tau.", [TAU, *others.values()], [finish(inverse)])
    if (tails := evaluate(copula, "tail_dependence", [], symbols)) is not None:
        summary = "The coefficients of lower and upper tail dependence."
        yield Kernel("tail_dependence", summary, parameters, [finish(tail) for tail in _pair(tails)])


def _link_kernels(link: Link) -> Iterator[Kernel]:
    stabilise, bounds = Stabiliser({ETA: (-math.inf, math.inf)}), {"lower": LOWER, "upper": UPPER}
    inverse = evaluate(link, "inverse", [ETA], bounds)
    kernel = Kernel("inverse", "The parameter.", [ETA, LOWER, UPPER], [stabilise(inverse)])
    yield from _with_derivatives(kernel, [ETA])
    probability = inverse.xreplace({LOWER: 0, UPPER: 1})
    if not probability.has(sp.zoo, sp.nan):
        odds = stabilise(_log(probability) - _log(1 - probability))
        kernel = Kernel("log_odds", "The log-odds of a parameter that is a probability.", [ETA], [odds])
        yield from _with_derivatives(kernel, [ETA])
    value = sp.Symbol("value", real=True)
    if (forward := evaluate(link, "forward", [value], bounds)) is not None:
        yield Kernel("forward", "The predictor.", [value, LOWER, UPPER], [stabilise(forward)])
