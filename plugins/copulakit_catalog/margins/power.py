"""Positive responses whose power nu has a standard law. Both pass through the log-normal at nu = 0."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.positive import SIZE
from copulakit_catalog.margins.terms import exprel2, log_above, log_below, log_phi
from copulakit_catalog.primitives import (
    box_cox_log_moment,
    log_gamma_logit,
    log_ndtr_rise,
    ndtr_logit,
    stirling_remainder,
)


def _generalised_gamma_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """The saddle-point form of the gamma density of (y / mu)^nu, whose shape is 1 / (sigma nu)^2."""
    log_ratio = sym.log(y / mu)
    normaliser = sym.log(sym.sqrt(2 * sym.pi) * sigma * y) + stirling_remainder((sigma * nu) ** 2)
    return -((log_ratio / sigma) ** 2) * exprel2(nu * log_ratio) - normaliser


def _generalised_gamma_quantile(p: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    q, x = sigma * nu, sym.ndtri(p)
    exact = (sym.gammainc_logit_inverse(1 / q**2, sym.sign(q) * sym.logit(p)) + sym.log(q**2)) / q
    cornish_fisher = x - q * (x**2 + 2) / 6 + q**2 * x * (x**2 + 5) / 36
    return mu * sym.exp(sigma * sym.where(sym.Abs(q) < 1e-4, cornish_fisher, exact))


def _log_moment(order: int, sigma: Expr, nu: Expr) -> Expr:
    """log E[(Y / mu)^order]: `terms.log_rising` of order / nu and (sigma nu)^2, with nu cancelled."""
    growth, step = order * sigma**2 * nu, (sigma * nu) ** 2
    leading = (order * sigma * sym.log1prel(growth)) ** 2 * (1 + growth) * exprel2(-sym.log1p(growth))
    remainder = stirling_remainder(step / (1 + growth)) - stirling_remainder(step)
    return leading - sym.log1p(growth) / 2 + remainder


def _generalised_gamma_variance(mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    first, second = _log_moment(1, sigma, nu), _log_moment(2, sigma, nu)
    return sym.where(2 * sigma**2 * nu > -1, mu**2 * sym.exp(2 * first) * sym.expm1(second - 2 * first), inf)


generalised_gamma = Margin(
    "generalised_gamma",
    aliases=["generalized_gamma", "GG"],
    description="A positive response for which (y / mu)^nu is gamma with mean 1 and variance (sigma nu)^2.",
    equivalents={"SciPy": "gengamma(1 / (sigma * nu)**2, nu, scale=mu * abs(sigma * nu)**(2 / nu))", "gamlss": "GG"},
    parameters=[
        SIZE,
        Parameter("sigma", (0, inf), "log", typical=(0.2, 0.9)),
        Parameter("nu", (-inf, inf), "identity", typical=(-1, 2.5), limits=("Pareto", "power function")),
    ],
    support=(0, inf),
    logpdf=_generalised_gamma_logpdf,
    logcdf=lambda y, mu, sigma, nu: log_below(log_gamma_logit(sym.log(y / mu) / sigma, sigma * nu)),
    logsf=lambda y, mu, sigma, nu: log_above(log_gamma_logit(sym.log(y / mu) / sigma, sigma * nu)),
    quantile=_generalised_gamma_quantile,
    mean=lambda mu, sigma, nu: sym.where(sigma**2 * nu > -1, mu * sym.exp(_log_moment(1, sigma, nu)), inf),
    variance=_generalised_gamma_variance,
    start=starts.power_family,
)


def _box_cox_score(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """((y / mu)^nu - 1) / (sigma nu)."""
    return sym.log(y / mu) * sym.exprel(nu * sym.log(y / mu)) / sigma


def _box_cox_limit(sigma: Expr, nu: Expr) -> Expr:
    """How far the score can go: downwards if nu > 0, and upwards if nu < 0. Kept finite at nu = 0."""
    return 1 / (sigma * (sym.Abs(nu) + 1e-30))


def _box_cox_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    log_slope = nu * sym.log(y / mu) - sym.log(sigma * y)
    return log_phi(_box_cox_score(y, mu, sigma, nu)) + log_slope - sym.log_ndtr(_box_cox_limit(sigma, nu))


def _box_cox_odds(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """The normal log-odds, but one tail loses the share of it that lies beyond the limit."""
    limit = _box_cox_limit(sigma, nu)
    log_lost = -log_ndtr_rise(-limit, limit * (y / mu) ** nu)
    return ndtr_logit(_box_cox_score(y, mu, sigma, nu)) + sym.sign(nu) * sym.log1mexp(log_lost)


def _box_cox_log_quantile(z: Expr, sigma: Expr, power: Expr) -> Expr:
    """log(y / mu) at the log-odds z, for a power that is not negative."""
    limit = _box_cox_limit(sigma, power)
    score = sym.ndtri_logit(sym.logaddexp(log_below(z), -ndtr_logit(limit)) - log_above(z))
    # Next to the limit the score has lost its distance from it, but the density is nearly exponential.
    log_excess = log_below(z) + sym.log(limit) + sym.log_ndtr(limit) - log_phi(limit)
    near = (sym.log_softplus(log_excess) - 2 * sym.log(limit)) / power
    return sym.where(score + limit < 1e-5, near, sigma * score * sym.log1prel(sigma * power * score))


def _box_cox_quantile(p: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """The reciprocal of the response has the opposite power."""
    side = sym.sign(nu + 1e-300)
    return mu * sym.exp(side * _box_cox_log_quantile(side * sym.logit(p), sigma, sym.Abs(nu)))


def _box_cox_variance(mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    first, second = box_cox_log_moment(1, sigma, nu), box_cox_log_moment(2, sigma, nu)
    return sym.where((nu < 0) & (nu >= -2), inf, mu**2 * sym.exp(2 * first) * sym.expm1(second - 2 * first))


box_cox_cole_green = Margin(
    "box_cox_cole_green",
    aliases=["BCCG", "BCCGo"],
    description="The LMS model of growth curves: (y / mu)^nu is a truncated normal, with median near 1.",
    equivalents={"gamlss": "BCCGo, which is BCCG with mu on a log link, where it cannot turn negative"},
    parameters=[
        SIZE,
        Parameter("sigma", (0, inf), "log", typical=(0.08, 0.4)),
        Parameter("nu", (-inf, inf), "identity", typical=(-0.5, 2)),
    ],
    support=(0, inf),
    logpdf=_box_cox_logpdf,
    logcdf=lambda y, mu, sigma, nu: log_below(_box_cox_odds(y, mu, sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_above(_box_cox_odds(y, mu, sigma, nu)),
    quantile=_box_cox_quantile,
    mean=lambda mu, sigma, nu: mu * sym.exp(box_cox_log_moment(1, sigma, nu)),
    variance=_box_cox_variance,
    start=starts.power_family,
)

MARGINS = [generalised_gamma, box_cox_cole_green]
