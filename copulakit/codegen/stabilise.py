"""Rewrite textbook formulas into forms that neither overflow nor cancel.

The central rule is that a logarithm is pushed inwards, through products, powers and sums of known
sign, until it meets a primitive that has a logarithm of its own.
"""

import functools
import itertools
from collections.abc import Callable, Mapping

import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import functions as fn
from copulakit.codegen.primitive import Primitive, primitive_of
from copulakit.codegen.signs import Bounds, Signs

# From here on two terms of Stirling's series are exact, and a difference of log-gammas has lost three digits.
_STIRLING_FROM = 1000


def _incomplete_beta(a: Expr, b: Expr, start: Expr, end: Expr) -> Expr:
    below_end = 1 if end == 1 else fn.betainc(a, b, end)
    return below_end - (0 if start == 0 else fn.betainc(a, b, start))


def _beta(a: Expr, b: Expr) -> Expr:
    return sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)


def _piecewise(*branches: Expr) -> Expr:
    return sp.Piecewise(*[(value, fn.sealed(test)) for value, test in branches], evaluate=False)


# SymPy's functions in terms of the primitives.
_TRANSLATIONS: dict[Expr, Callable[..., Expr]] = {
    sp.erf: lambda x: 2 * fn.ndtr(sp.sqrt(2) * x) - 1,
    sp.erfc: lambda x: 2 * fn.ndtr(-sp.sqrt(2) * x),
    sp.erfinv: lambda x: fn.ndtri((1 + x) / 2) / sp.sqrt(2),
    sp.erfcinv: lambda x: -fn.ndtri(x / 2) / sp.sqrt(2),
    sp.loggamma: fn.gammaln,
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.binomial: lambda n, k: sp.gamma(n + 1) / (sp.gamma(k + 1) * sp.gamma(n - k + 1)),
    sp.beta: _beta,
    sp.lowergamma: lambda a, x: sp.gamma(a) * fn.gammainc(a, x),
    sp.uppergamma: lambda a, x: sp.gamma(a) * (1 - fn.gammainc(a, x)),
    sp.betainc_regularized: _incomplete_beta,
    sp.betainc: lambda a, b, start, end: _beta(a, b) * _incomplete_beta(a, b, start, end),
    sp.Max: lambda *terms: functools.reduce(lambda a, b: fn.where(a > b, a, b), terms),
    sp.Min: lambda *terms: functools.reduce(lambda a, b: fn.where(a < b, a, b), terms),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.acot: lambda x: sp.atan(1 / x),
    sp.RisingFactorial: lambda x, k: sp.gamma(x + k) / sp.gamma(x),
    sp.KroneckerDelta: lambda a, b: fn.where(sp.Eq(a, b), 1, 0),
    sp.Heaviside: lambda x, *_: fn.where(x > 0, 1, 0),
}


def translate(expression: Expr) -> Expr:
    translated = expression.replace(
        lambda node: node.func in _TRANSLATIONS, lambda node: _TRANSLATIONS[node.func](*node.args)
    )
    # The textbook max(x, 0)^a means 0 there, whatever the sign of a. SymPy writes 0^-a as zoo^a.
    return translated.replace(
        lambda node: node.is_Pow and node.base in (0, sp.zoo), lambda node: fn.where(sp.Eq(node.exp, 0), 1, 0)
    )


def _is(expression: Expr, *primitives: Primitive) -> bool:
    return primitive_of(expression) in primitives


def _spans_magnitudes(expression: Expr) -> bool:
    """Whether a factor of `expression` can overflow or underflow for a moderate argument."""
    bases = [factor.base if factor.is_Pow else factor for factor in sp.Mul.make_args(expression)]
    return any(
        base.func in (sp.exp, sp.gamma, sp.cosh, sp.besselk, sp.besseli)
        or _is(base, fn.expit, fn.ndtr, fn.expm1, fn.exprel_n)
        or (base.is_Add and any(map(_spans_magnitudes, base.args)))
        for base in bases
        if not base.is_number
    )


def _rest_of_ratio(ratio: Expr) -> Expr:
    """b / (a + b), if the expression is a / (a + b). Otherwise None."""
    above, below = sp.fraction(ratio)
    return (below - above) / below if below.is_Add and above in below.args else None


def _pair_log_gammas(total: Expr) -> Expr:
    """A sum in which log Gamma(a + d) - log Gamma(a) keeps its digits as a parameter takes a to infinity."""
    weights = {factor: weight for factor, weight in total.as_coefficients_dict().items() if _is(factor, fn.gammaln)}
    for first, second in itertools.permutations(sorted(weights, key=sp.default_sort_key), 2):
        a, b = first.args[0], second.args[0]
        d = sp.expand_mul(b - a)
        if weights[first] == -weights[second] and not (a.free_symbols & d.free_symbols or (a - 1).is_Atom):
            # Stirling's series (DLMF 5.11.1).
            rest = sum(sign * (1 / (12 * x) - 1 / (360 * x**3)) for sign, x in [(1, b), (-1, a)])
            series = (a - sp.S.Half) * fn.log1p(d / a) + d * (sp.log(b) - 1) + rest
            paired = _piecewise((series, (a > _STIRLING_FROM) & (b > _STIRLING_FROM)), (second - first, True))
            return _pair_log_gammas(total - weights[second] * (second - first)) + weights[second] * paired
    return total


class Stabiliser:
    """Rewrites expressions whose symbols lie in the given open ranges."""

    def __init__(self, ranges: Mapping[Expr, Bounds], flat_at_zero: bool = False) -> None:
        """With `flat_at_zero`, a power of |x| has no derivatives at 0. That suits a density, but not its integral."""
        self._flat_at_zero = flat_at_zero
        self._sign = Signs(ranges).sign
        self._done: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> Expr:
        """An expression with the same value and better numerical behaviour."""
        return self._rewrite(translate(sp.sympify(expression))).replace(lambda node: node.is_Add, _pair_log_gammas)

    def _rewrite(self, expression: Expr) -> Expr:
        if not expression.args or not expression.free_symbols:
            return expression
        if expression not in self._done:
            self._done[expression] = self._rewrite_node(expression)
        return self._done[expression]

    def _rewrite_node(self, node: Expr) -> Expr:
        if isinstance(node, sp.Piecewise):
            return _piecewise(*[(self._rewrite(value), self._rewrite(test)) for value, test in node.args])
        arguments = [self._rewrite(argument) for argument in node.args]
        if node.func is sp.log:
            return self._log(arguments[0])
        if node.is_Pow and not arguments[1].is_Integer:
            return self._power(*arguments)
        if node.is_Add:
            return self._sum(sp.Add(*arguments))
        if _is(node, fn.log1mexp):
            return self._log1mexp(arguments[0])
        if _is(node, fn.log1p) and _spans_magnitudes(arguments[0]):
            return self._log(self._sum(1 + arguments[0]))
        return node.func(*arguments)

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        power = base**exponent if exponent.is_number else sp.exp(exponent * self._log(base))
        # A count or a distance can be zero, where the derivatives of a power would be 0 times infinity.
        zeros = [base] if base.is_Symbol and not exponent.is_number else []
        for factor in sp.Mul.make_args(base) if self._flat_at_zero else ():
            if factor.func is sp.Abs or (factor.is_Pow and factor.exp.is_even and factor.exp.is_positive):
                zeros.append(factor.args[0])
        tests = [sp.Eq(zero, 0) for zero in zeros if not self._sign(zero)] if self._sign(exponent) > 0 else []
        return _piecewise((0, sp.Or(*tests)), (power, True)) if tests else power

    def _sum(self, total: Expr) -> Expr:
        """Take complements such as 1 - exp(x) and 1 - ndtr(x) without subtracting."""
        for term in sp.Add.make_args(total):
            constant = total.as_coeff_Add()[0]
            weight, factor = term.as_coeff_Mul()
            if not factor.args or term not in sp.Add.make_args(total):
                continue
            x = factor.args[0]
            cancels = constant * weight < 0 and abs(constant) >= abs(weight)
            if cancels and _is(factor, fn.expit, fn.ndtr):
                total += weight * (1 - factor.func(-x)) - term
            elif cancels and factor.func is sp.exp:
                total += weight * (1 + fn.expm1(x)) - term
            elif cancels and (rest := _rest_of_ratio(factor)) is not None:
                total += weight * (1 - rest) - term
            elif _is(factor, fn.expm1) and constant == weight:
                total += weight * (sp.exp(x) - 1) - term
            elif _is(factor, fn.softplus) and -weight * fn.softplus(-x) in sp.Add.make_args(total):
                total += weight * (x + fn.softplus(-x)) - term
            elif _is(factor, fn.softplus) and total == term - weight * x:
                total = weight * fn.softplus(-x)
            elif isinstance(factor, sp.Piecewise) and total == constant + term:
                branches = [(self._sum(constant + weight * value), test) for value, test in factor.args]
                return _piecewise(*branches)
        return total

    def _log(self, positive: Expr) -> Expr:
        if positive.is_number:
            return -sp.oo if positive == 0 else sp.log(positive)
        x = positive.args[0] if positive.args else None
        if positive.func is sp.exp:
            return x
        if isinstance(positive, sp.Piecewise):
            return _piecewise(*[(self._log(value), test) for value, test in positive.args])
        if positive.is_Mul:
            return self._log_product(positive)
        if positive.is_Add:
            return self._log_sum(positive)
        if positive.is_Pow:
            # An even power hides the sign of its base.
            sign = self._sign(positive.base) if positive.exp.is_even else 1
            return positive.exp * (self._log(sign * positive.base) if sign else sp.log(sp.Abs(x)))
        if positive.func is sp.gamma:
            return fn.gammaln(x)
        if positive.func is sp.besselk:
            return fn.log_kve(*positive.args) - positive.args[1]
        if positive.func is sp.besseli:
            return fn.log_besseli(*positive.args)
        if positive.func is sp.cosh:
            return fn.logaddexp(x, -1 * positive.args[0]) - sp.log(2)
        if _is(positive, fn.expit):
            return -fn.softplus(-positive.args[0])
        if _is(positive, fn.expm1):
            return x + self._log1mexp(-positive.args[0])
        if _is(positive, fn.exprel_n) and positive.args[1] == 0:
            return fn.log_exprel_n(x, 0)
        if _is(positive, fn.ndtr):
            return fn.log_ndtr(x)
        return fn.log_softplus(x) if _is(positive, fn.softplus) else sp.log(positive)

    def _log_product(self, product: Expr) -> Expr:
        if product.args[0] == -1 and len(product.args) == 2:
            negative = product.args[1]
            if _is(negative, fn.expm1):
                return self._log1mexp(negative.args[0])
            if negative.is_Pow and negative.exp.is_odd:
                return negative.exp * self._log(-negative.base)
            return sp.log(product)
        signs = {factor: self._sign(factor) for factor in product.args}
        unsigned = [factor for factor, sign in signs.items() if not sign]
        logs = [self._log(sign * factor) for factor, sign in signs.items() if sign]
        rest = sp.Mul(*[sign for sign in signs.values() if sign], *unsigned)
        if unsigned:
            logs.append(self._log(rest) if len(unsigned) == 1 else sp.log(rest))
        return self._sum(sp.Add(*logs))

    def _log_sum(self, total: Expr) -> Expr:
        constant, rest = total.as_coeff_Add()
        if constant == 1 and isinstance(-rest, sp.Piecewise):
            return self._log(self._sum(total))
        signs = [self._sign(term) for term in total.args]
        if not (all(signs) and 1 in signs and _spans_magnitudes(total)):
            return fn.log1p(rest) if constant == 1 else sp.log(total)
        added = self._log_of_terms([term for term, sign in zip(total.args, signs) if sign > 0])
        if -1 not in signs:
            return added
        removed = self._log_of_terms([-term for term, sign in zip(total.args, signs) if sign < 0])
        return added + self._log1mexp(removed - added)

    def _log_of_terms(self, terms: list[Expr]) -> Expr:
        logs = [self._log(term) for term in terms if term != 1]
        if not logs:
            return sp.Integer(0)
        total = functools.reduce(fn.logaddexp, logs)
        return fn.softplus(total) if len(logs) < len(terms) else total

    def _log1mexp(self, x: Expr) -> Expr:
        if _is(-x, fn.softplus):
            return -fn.softplus(-(-x).args[0])
        if _is(x, fn.log_ndtr):
            return fn.log_ndtr(-x.args[0])
        if _is(x, fn.log1mexp):
            return x.args[0]
        if _is(x, fn.log1mexpexp):
            return -sp.exp(x.args[0])
        if any(factor.func is sp.exp or _is(factor, fn.softplus) for factor in sp.Mul.make_args(-x)):
            return fn.log1mexpexp(self._log(-x))
        return fn.log1mexp(x)
