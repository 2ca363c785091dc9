"""The standard Student's t and power exponential distributions, on which several margins are built."""

from copulakit import sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins.terms import log_cdf, log_phi, log_rising


def t_logpdf_at_zero(nu: Expr) -> Expr:
    """The log-density of the standard t distribution at its mode."""
    return log_phi(0) + log_rising(sym.S.Half, 2 / nu)


def _t_beta_log_odds(x: Expr, nu: Expr) -> Expr:
    """The log-odds of nu / (nu + x^2), which has a beta distribution. The square itself may overflow."""
    return sym.log(nu) - 2 * sym.log(sym.Abs(x))


def t_logpdf(x: Expr, nu: Expr) -> Expr:
    # Both are nu log(1 + x^2 / nu). The first keeps its derivatives accurate as nu grows.
    log_kernel = sym.where(x**2 < nu, x**2 * sym.log1prel(x**2 / nu), -nu * log_cdf(_t_beta_log_odds(x, nu)))
    return t_logpdf_at_zero(nu) - (1 + 1 / nu) * log_kernel / 2


def t_log_odds(x: Expr, nu: Expr) -> Expr:
    """Each tail is half an incomplete beta function. That is singular at zero, so a series is used there."""
    both_tails = sym.betainc_logit(nu / 2, sym.S.Half, _t_beta_log_odds(x, nu))
    w = (1 + 1 / nu) * x**2
    from_median = sym.exp(t_logpdf_at_zero(nu)) * x * (1 - w / 6 + w * (1 + 3 / nu) * x**2 / 40)
    return sym.where(w < 1e-4, 2 * sym.atanh(2 * from_median), sym.sign(x) * sym.softplus(sym.log(2) - both_tails))


def t_quantile(z: Expr, nu: Expr) -> Expr:
    both_tails = sym.log(2 / sym.expm1(sym.Abs(z)))
    return sym.sign(z) * sym.exp((sym.log(nu) - sym.betainc_logit_inverse(nu / 2, sym.S.Half, both_tails)) / 2)


def _power_log_scale(nu: Expr) -> Expr:
    """The log of the b for which a density in proportion to exp(-|x / b|^nu) has variance 1."""
    return (sym.gammaln(1 / nu) - sym.gammaln(3 / nu)) / 2


def power_logpdf(x: Expr, nu: Expr) -> Expr:
    log_scale = _power_log_scale(nu)
    return -(sym.Abs(x) ** nu) * sym.exp(-nu * log_scale) - log_scale - sym.gammaln(1 + 1 / nu) - sym.log(2)


def power_log_odds(x: Expr, nu: Expr) -> Expr:
    """Each tail is half an incomplete gamma function. That is singular at zero, so a series is used there."""
    log_power = nu * (sym.log(sym.Abs(x)) - _power_log_scale(nu))
    linear = 2 * x * sym.exp(-_power_log_scale(nu) - sym.gammaln(1 + 1 / nu))
    near = sym.where(sym.Eq(x, 0), linear, linear * (1 - sym.exp(log_power) / (1 + nu)))
    far = sym.sign(x) * sym.softplus(sym.log(2) + sym.gammainc_logit(1 / nu, log_power))
    return sym.where((sym.Abs(x) < 1e-6) & (log_power < -12), near, far)


def power_quantile(z: Expr, nu: Expr) -> Expr:
    central_log_odds = sym.Abs(z) + sym.log1mexp(-sym.Abs(z)) - sym.log(2)
    return sym.sign(z) * sym.exp(_power_log_scale(nu) + sym.gammainc_logit_inverse(1 / nu, central_log_odds) / nu)
