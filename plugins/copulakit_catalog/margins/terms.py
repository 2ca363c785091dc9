"""Primitives, and pieces of formulas, that several margins share."""

from math import inf
from typing import Any, TypeAlias

from scipy import special

from copulakit import Primitive, sym
from copulakit_catalog.numerics import gamma_limits, normal_tails

Expr: TypeAlias = Any

ndtr_logit = Primitive(normal_tails.ndtr_logit, with_derivatives=normal_tails.ndtr_logit_derivatives)
log_mills_fall = Primitive(
    normal_tails.log_mills_fall, with_derivatives=normal_tails.log_mills_fall_derivatives, bounds=(0, inf)
)
log_ndtr_rise = Primitive(
    normal_tails.log_ndtr_rise, with_derivatives=normal_tails.log_ndtr_rise_derivatives, bounds=(0, inf)
)
stirling_remainder = Primitive(
    gamma_limits.stirling_remainder, with_derivatives=gamma_limits.stirling_remainder_derivatives
)
log_gamma_logit = Primitive(gamma_limits.log_gamma_logit, with_derivatives=gamma_limits.log_gamma_logit_derivatives)
gammaln_curvature = Primitive(gamma_limits.gammaln_curvature)
exp_remainder = Primitive(gamma_limits.exp_remainder, lambda x: [sym.expm1(x)])
#: Gamma(a + m) / Gamma(a).
pochhammer = Primitive(special.poch)
_exprel2: Primitive = Primitive(gamma_limits.exprel2, lambda x, order: [_exprel2(x, order + 1), None])


def exprel2(x: Expr) -> Expr:
    """(exp(x) - 1 - x) / x^2, smooth through zero."""
    return _exprel2(x, 0)


def log_below(log_odds: Expr) -> Expr:
    """log F from the log-odds of F. Paired with `log_above`, it generates just those log-odds."""
    return -sym.softplus(-log_odds)


def log_above(log_odds: Expr) -> Expr:
    """log(1 - F) from the log-odds of F."""
    return -sym.softplus(log_odds)


def log_phi(x: Expr) -> Expr:
    """The standard normal log-density."""
    return -(x**2) / 2 - sym.log(2 * sym.pi) / 2


def log_rising(count: Expr, step: Expr) -> Expr:
    """log(Gamma(a + count) / (Gamma(a) a^count)) at a = 1 / step, smooth as the step goes to zero.

    For a whole count it is the log of 1 (1 + step) (1 + 2 step) ..., to that many factors.
    """
    growth = count * step
    leading = count * (sym.log1prel(growth) - 1) + (count - sym.S.Half) * sym.log1p(growth)
    return leading + stirling_remainder(step / (1 + growth)) - stirling_remainder(step)


def gumbel_spread(x: Expr) -> Expr:
    """log(Gamma(1 - 2 x) / Gamma(1 - x)^2) / x^2, which at zero is the Gumbel variance pi^2 / 6."""
    return 4 * gammaln_curvature(2 * x) - 2 * gammaln_curvature(x)
