"""Transformations that several copulas share, written to avoid overflow and cancellation in the tails."""

from copulakit import sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.primitives import as_written, coarse_softplus, copysign, held_maximum, log1p_ratio

#: An exponent beyond which 1 + exp(x) rounds to exp(x), even if exp(x) is scaled by a parameter as small as 1e-25.
SATURATION = 100


def overflow_shift(x: Expr, limit: Expr) -> Expr:
    """How far x exceeds `limit`, or zero: a shift that is held constant under differentiation."""
    return held_maximum(x - limit, 0)


def coarse_log(u: Expr) -> Expr:
    """log(u), faster but without relative accuracy near u = 1, which a log-density seldom needs."""
    return -coarse_softplus(-sym.logit(u))


def minus_log(u: Expr) -> tuple[Expr, Expr]:
    """-log(u), but no less than exp(-SATURATION), and the exact logarithm of -log(u)."""
    z = sym.logit(u)
    shift = overflow_shift(z, SATURATION)
    floored = sym.softplus(shift - z)
    return floored, sym.log(as_written(floored)) - shift


def log_minus_log(u: Expr) -> Expr:
    """log(-log(u))."""
    return minus_log(u)[1]


def log_norm(log_x: Expr, log_y: Expr, power: Expr) -> Expr:
    """The logarithm of (x^power + y^power)^(1 / power)."""
    return sym.logaddexp(power * log_x, power * log_y) / power


def log_norm_ratio(log_x: Expr, log_y: Expr, power: Expr) -> Expr:
    """`log_norm` minus log(x), with relative accuracy."""
    # The term that does not depend on the power is kept separate, because it would cancel in the derivatives.
    log_ratio = as_written(log_y - log_x)
    sign = copysign(1, log_ratio)
    return (1 + sign) * log_ratio / 2 + sym.softplus(-power * sign * log_ratio) / power


def softplus_ratio(rate: Expr, x: Expr, weight: Expr = 1) -> Expr:
    """log(1 + rate weight exp(x)) / rate, smooth as the rate falls to zero."""
    saturated = (x + sym.log(as_written(rate * weight))) / rate
    return sym.where(x < SATURATION, log1p_ratio(rate, weight * sym.exp(x)), saturated)
