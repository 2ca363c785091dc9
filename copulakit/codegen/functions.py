"""The built-in primitives, each with the rule for its derivatives."""

import functools
import math

import numpy as np
import scipy.special
import sympy as sp

from copulakit import special
from copulakit._types import Expr
from copulakit.codegen.primitive import Primitive
from copulakit.errors import PluginError

_POSITIVE = (0.0, math.inf)
_NEGATIVE = (-math.inf, 0.0)
_UNIT = (0.0, 1.0)

log1p: Primitive = Primitive(np.log1p, lambda x: [1 / (1 + x)])
expm1: Primitive = Primitive(np.expm1, lambda x: [sp.exp(x)])
expit: Primitive = Primitive(scipy.special.expit, lambda x: [expit(x) * expit(-x)], bounds=_UNIT)
softplus: Primitive = Primitive(special.softplus, lambda x: [expit(x)], bounds=_POSITIVE)
logaddexp: Primitive = Primitive(np.logaddexp, lambda a, b: [expit(a - b), expit(b - a)])
log_softplus: Primitive = Primitive(special.log_softplus, lambda x: [sp.exp(-softplus(-x) - log_softplus(x))])
log1mexp: Primitive = Primitive(special.log1mexp, lambda x: [-sp.exp(x - log1mexp(x))], bounds=_NEGATIVE)
log1mexpexp: Primitive = Primitive(
    special.log1mexpexp, lambda x: [sp.exp(x - sp.exp(x) - log1mexpexp(x))], bounds=_NEGATIVE
)

ndtr: Primitive = Primitive(scipy.special.ndtr, lambda x: [sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi)], bounds=_UNIT)
mills_excess: Primitive = Primitive(special.mills_excess, lambda x, m: [1 - m * mills_excess(x, m), 0])
inverse_mills: Primitive = Primitive(
    special.inverse_mills, lambda x: [-inverse_mills(x) * mills_excess(x, inverse_mills(x))], bounds=_POSITIVE
)
log_ndtr: Primitive = Primitive(scipy.special.log_ndtr, lambda x: [inverse_mills(x)], bounds=_NEGATIVE)
ndtri_logit: Primitive = Primitive(
    special.ndtri_logit, lambda z: [1 / (inverse_mills(ndtri_logit(z)) + inverse_mills(-ndtri_logit(z)))]
)

# The second argument of these three is the order of the derivative.
exprel_n: Primitive = Primitive(special.exprel, lambda x, n: [exprel_n(x, n + 1), None], bounds=_POSITIVE)
log_exprel_n: Primitive = Primitive(special.log_exprel, lambda x, n: [log_exprel_n(x, n + 1), None])
log1prel_n: Primitive = Primitive(special.log1prel, lambda x, n: [log1prel_n(x, n + 1), None])

trigamma: Primitive = Primitive(special.trigamma, lambda x: [sp.polygamma(2, x)], bounds=_POSITIVE)
digamma: Primitive = Primitive(scipy.special.digamma, lambda x: [trigamma(x)], name="digamma")
gammaln: Primitive = Primitive(scipy.special.gammaln, lambda x: [digamma(x)])

gammainc_logit = Primitive(special.gammainc_logit, with_derivatives=special.gammainc_logit_derivatives)
betainc_logit = Primitive(special.betainc_logit, with_derivatives=special.betainc_logit_derivatives)
gammainc_logit_inverse = Primitive(special.gammainc_logit_inverse)
betainc_logit_inverse = Primitive(special.betainc_logit_inverse)
student_logit = Primitive(special.student_logit, with_derivatives=special.student_logit_derivatives)
student_logit_inverse = Primitive(special.student_logit_inverse)

log_kve = Primitive(special.log_kve, with_derivatives=special.log_kve_derivatives)
log_besseli: Primitive = Primitive(
    special.log_besseli, lambda v, x: [None, sp.exp(log_besseli(v + 1, x) - log_besseli(v, x)) + v / x]
)


def logit(p: Expr) -> Expr:
    """log(p / (1 - p))."""
    return sp.log(p) - sp.log(1 - p)


def ndtri(p: Expr) -> Expr:
    """The standard normal quantile."""
    return ndtri_logit(logit(p))


def exprel(x: Expr) -> Expr:
    """(exp(x) - 1) / x, smooth through zero."""
    return exprel_n(x, 0)


def log1prel(x: Expr) -> Expr:
    """log(1 + x) / x, smooth through zero."""
    return log1prel_n(x, 0)


def betaln(a: Expr, b: Expr) -> Expr:
    """The logarithm of the beta function."""
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def gammainc(a: Expr, x: Expr) -> Expr:
    """The regularised lower incomplete gamma function."""
    return expit(gammainc_logit(a, sp.log(x)))


def betainc(a: Expr, b: Expr, x: Expr) -> Expr:
    """The regularised incomplete beta function."""
    return expit(betainc_logit(a, b, logit(x)))


def gammaincinv(a: Expr, p: Expr) -> Expr:
    """The inverse of `gammainc` in its last argument."""
    return sp.exp(gammainc_logit_inverse(a, logit(p)))


def betaincinv(a: Expr, b: Expr, p: Expr) -> Expr:
    """The inverse of `betainc` in its last argument."""
    return expit(betainc_logit_inverse(a, b, logit(p)))


def stdtr(df: Expr, t: Expr) -> Expr:
    """The distribution function of Student's t."""
    return expit(student_logit(df, sp.asinh(t / sp.sqrt(df))))


def stdtrit(df: Expr, p: Expr) -> Expr:
    """The inverse of `stdtr` in its last argument."""
    return sp.sqrt(df) * sp.sinh(student_logit_inverse(df, logit(p)))


#: A branch that SymPy carries without interpreting it.
Where = sp.Function("where", real=True)


def sealed(test: Expr) -> Expr:
    """A test with any branches within it hidden from SymPy, which would try to solve it for its symbols."""

    def hide(*branches: Expr) -> Expr:
        return functools.reduce(
            lambda rest, branch: Where(branch[1], branch[0], rest), branches[-2::-1], branches[-1][0]
        )

    return sp.sympify(test).replace(sp.Piecewise, hide)


def where(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """One formula or the other, row by row."""
    if isinstance(condition, bool):
        raise PluginError(
            f"sym.where was given Python's {condition}, which would drop a branch. == and != compare how two formulas "
            "are written: write sym.Eq(y, 0) or sym.Ne(y, 0)."
        )
    return sp.Piecewise((if_true, sealed(condition)), (if_false, True))
