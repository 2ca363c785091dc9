"""Pieces of formulas that several margins share."""

from copulakit import sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.primitives import exprel2_n, gammaln_curvature, stirling_remainder


def exprel2(x: Expr) -> Expr:
    """(exp(x) - 1 - x) / x^2, smooth through zero."""
    return exprel2_n(x, 0)


def log_cdf(log_odds: Expr) -> Expr:
    """log F from the log-odds of F. When paired with `log_sf`, the generated code computes only the log-odds."""
    return -sym.softplus(-log_odds)


def log_sf(log_odds: Expr) -> Expr:
    """log(1 - F) from the log-odds of F."""
    return -sym.softplus(log_odds)


def log_phi(x: Expr) -> Expr:
    """The standard normal log-density."""
    return -(x**2) / 2 - sym.log(2 * sym.pi) / 2


def log_rising(count: Expr, step: Expr) -> Expr:
    """log(Gamma(a + count) / (Gamma(a) a^count)) at a = 1 / step, smooth as the step goes to zero.

    For a whole count it is the log of 1 (1 + step) (1 + 2 step) ..., with that many factors.
    """
    x = count * step
    leading = count * (sym.log1prel(x) - 1) + (count - sym.S.Half) * sym.log1p(x)
    return leading + stirling_remainder(step / (1 + x)) - stirling_remainder(step)


def log_moment_ratio(x: Expr) -> Expr:
    """log(Gamma(1 - 2 x) / Gamma(1 - x)^2) / x^2, which at zero is the Gumbel variance pi^2 / 6."""
    return 4 * gammaln_curvature(2 * x) - 2 * gammaln_curvature(x)
