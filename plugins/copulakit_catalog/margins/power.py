"""The generalised gamma and Box-Cox margins, in which y^nu has a standard distribution, or log(y) at nu = 0."""

from collections.abc import Callable
from math import inf, log
from typing import Any

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.positive import SIZE
from copulakit_catalog.margins.standard import (
    power_log_odds,
    power_logpdf,
    power_quantile,
    t_log_odds,
    t_logpdf,
    t_quantile,
)
from copulakit_catalog.margins.terms import exprel2, log_cdf, log_phi, log_sf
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
    x, step = order * sigma**2 * nu, (sigma * nu) ** 2
    leading = (order * sigma * sym.log1prel(x)) ** 2 * (1 + x) * exprel2(-sym.log1p(x))
    remainder = stirling_remainder(step / (1 + x)) - stirling_remainder(step)
    return leading - sym.log1p(x) / 2 + remainder


def _generalised_gamma_variance(mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    first, second = _log_moment(1, sigma, nu), _log_moment(2, sigma, nu)
    return sym.where(2 * sigma**2 * nu > -1, mu**2 * sym.exp(2 * first) * sym.expm1(second - 2 * first), inf)


generalised_gamma = Margin(
    "generalised_gamma",
    aliases=["generalized_gamma", "GG"],
    description="A positive response for which (y / mu)^nu is gamma with mean 1 and variance (sigma nu)^2.",
    equivalents={"SciPy": "gengamma(1 / (sigma * nu)**2, nu, scale=mu * abs(sigma * nu)**(2 / nu))", "gamlss": "GG"},
    textbook="f = Abs(nu) * x**a * exp(-x) / (y * gamma(a)); x = a * (y / mu)**nu; a = 1 / (sigma**2 * nu**2)",
    parameters=[
        SIZE,
        Parameter("sigma", (0, inf), "log", typical=(0.2, 0.9)),
        Parameter("nu", (-inf, inf), "identity", typical=(-1, 2.5), limits=("Pareto", "power function")),
    ],
    support=(0, inf),
    logpdf=_generalised_gamma_logpdf,
    logcdf=lambda y, mu, sigma, nu: log_cdf(log_gamma_logit(sym.log(y / mu) / sigma, sigma * nu)),
    logsf=lambda y, mu, sigma, nu: log_sf(log_gamma_logit(sym.log(y / mu) / sigma, sigma * nu)),
    quantile=_generalised_gamma_quantile,
    mean=lambda mu, sigma, nu: sym.where(sigma**2 * nu > -1, mu * sym.exp(_log_moment(1, sigma, nu)), inf),
    variance=_generalised_gamma_variance,
    start=starts.power_family,
)


def _box_cox_score(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """((y / mu)^nu - 1) / (sigma nu)."""
    return sym.log(y / mu) * sym.exprel(nu * sym.log(y / mu)) / sigma


def _box_cox_limit(sigma: Expr, nu: Expr) -> Expr:
    """The truncation point: the score is above -limit if nu > 0, and below limit if nu < 0. It is finite at nu = 0."""
    return 1 / (sigma * (sym.Abs(nu) + 1e-30))


def _box_cox_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    log_jacobian = nu * sym.log(y / mu) - sym.log(sigma * y)
    return log_phi(_box_cox_score(y, mu, sigma, nu)) + log_jacobian - sym.log_ndtr(_box_cox_limit(sigma, nu))


def _box_cox_log_odds(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """The normal log-odds, corrected for the probability beyond the truncation point."""
    limit = _box_cox_limit(sigma, nu)
    log_truncated = -log_ndtr_rise(-limit, limit * (y / mu) ** nu)
    return ndtr_logit(_box_cox_score(y, mu, sigma, nu)) + sym.sign(nu) * sym.log1mexp(log_truncated)


def _box_cox_log_quantile(z: Expr, sigma: Expr, power: Expr) -> Expr:
    """log(y / mu) at the log-odds z, for a power that is not negative."""
    limit = _box_cox_limit(sigma, power)
    score = sym.ndtri_logit(sym.logaddexp(log_cdf(z), -ndtr_logit(limit)) - log_sf(z))
    # Near the truncation point score + limit cancels, so the density is approximated by an exponential there.
    log_excess = log_cdf(z) + sym.log(limit) + sym.log_ndtr(limit) - log_phi(limit)
    near = (sym.log_softplus(log_excess) - 2 * sym.log(limit)) / power
    return sym.where(score + limit < 1e-5, near, sigma * score * sym.log1prel(sigma * power * score))


def _box_cox_quantile(p: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """A negative nu is handled through 1 / y, which has the power -nu."""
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
    textbook="f = x * phi(z) / (sigma * y * Phi(1 / (sigma * Abs(nu)))); z = (x - 1) / (sigma * nu); x = (y / mu)**nu",
    parameters=[
        SIZE,
        Parameter("sigma", (0, inf), "log", typical=(0.08, 0.4)),
        Parameter("nu", (-inf, inf), "identity", typical=(-0.5, 2)),
    ],
    support=(0, inf),
    logpdf=_box_cox_logpdf,
    logcdf=lambda y, mu, sigma, nu: log_cdf(_box_cox_log_odds(y, mu, sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_sf(_box_cox_log_odds(y, mu, sigma, nu)),
    quantile=_box_cox_quantile,
    mean=lambda mu, sigma, nu: mu * sym.exp(box_cox_log_moment(1, sigma, nu)),
    variance=_box_cox_variance,
    start=starts.power_family,
)


# When an interval holds less than this fraction of the truncated tail's probability, the midpoint rule is at least
# as accurate as a difference of distribution functions.
_MIDPOINT_RULE_BELOW = 1e-4


def _box_cox_formulas(
    logpdf: Callable[..., Expr], base_log_odds: Callable[..., Expr], quantile: Callable[..., Expr]
) -> dict[str, Any]:
    """The formulas of a margin whose Box-Cox score has a truncated symmetric distribution with shape tau."""

    def log_odds_at_limit(sigma: Expr, nu: Expr, tau: Expr) -> Expr:
        """The log-odds at the truncation point, capped to avoid overflow where the truncation is negligible."""
        z = base_log_odds(_box_cox_limit(sigma, nu), tau)
        return sym.where(z < 1e6, z, 1e6)

    def density(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
        log_jacobian = nu * sym.log(y / mu) - sym.log(sigma * y)
        return logpdf(_box_cox_score(y, mu, sigma, nu), tau) + log_jacobian - log_cdf(log_odds_at_limit(sigma, nu, tau))

    def log_odds(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
        side, limit = sym.where(nu < 0, -1, 1), _box_cox_limit(sigma, nu)
        z, width = side * base_log_odds(_box_cox_score(y, mu, sigma, nu), tau), limit * (y / mu) ** nu
        log_truncated = log_sf(log_odds_at_limit(sigma, nu, tau)) - log_cdf(z)
        # Near the truncation point that difference cancels, so the midpoint rule is used.
        near = sym.log(limit) + nu * sym.log(y / mu) + logpdf(limit - width / 2, tau)
        log_mass = sym.where(log_truncated > -_MIDPOINT_RULE_BELOW, near, log_cdf(z) + sym.log1mexp(log_truncated))
        return side * (log_mass - log_sf(z))

    def inverse(p: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
        side, limit, power = sym.where(nu < 0, -1, 1), _box_cox_limit(sigma, nu), sym.Abs(nu)
        z, z_limit = side * sym.logit(p), base_log_odds(limit, tau)
        score = quantile(sym.logaddexp(log_cdf(z), -z_limit) - log_sf(z), tau)
        # Near the truncation point score + limit cancels, so it is found by inverting the midpoint rule.
        log_mass = log_cdf(z) + log_cdf(z_limit)
        midpoint = limit - sym.exp(log_mass - logpdf(limit, tau)) / 2
        near = (log_mass - logpdf(midpoint, tau) - sym.log(limit)) / power
        far = sigma * score * sym.log1prel(sigma * power * score)
        return mu * sym.exp(side * sym.where(log_cdf(z) + z_limit < log(_MIDPOINT_RULE_BELOW), near, far))

    return {
        "logpdf": density,
        "logcdf": lambda y, **parameters: log_cdf(log_odds(y, **parameters)),
        "logsf": lambda y, **parameters: log_sf(log_odds(y, **parameters)),
        "quantile": inverse,
    }


_BOX_COX = "z = (x - 1) / (sigma * nu); x = (y / mu)**nu"

box_cox_t = Margin(
    "box_cox_t",
    aliases=["BCT", "BCTo"],
    description="The LMS model with heavy tails: (y / mu)^nu is a truncated t on tau degrees of freedom.",
    equivalents={"gamlss": "BCTo, which is BCT with mu on a log link"},
    textbook=f"f = x * t(z, tau) / (sigma * y * T(L, tau)); L = 1 / (sigma * Abs(nu)); {_BOX_COX}",
    reserve=True,
    yields=True,
    parameters=[
        *box_cox_cole_green.parameters,
        Parameter("tau", (0, inf), "log", typical=(4, 15), limits=(None, "box_cox_cole_green")),
    ],
    support=(0, inf),
    start=lambda y: starts.power_family(y) | {"tau": 10.0},
    **_box_cox_formulas(t_logpdf, t_log_odds, t_quantile),
)

box_cox_power_exponential = Margin(
    "box_cox_power_exponential",
    aliases=["BCPE", "BCPEo"],
    description="The LMS model with any kurtosis: (y / mu)^nu is a truncated power exponential, normal at tau = 2.",
    equivalents={"gamlss": "BCPEo, which is BCPE with mu on a log link"},
    textbook="f = x * tau * exp(-Abs(z / b)**tau) / (sigma * y * b * gamma(1 / tau) * (1 + P(1 / tau, L))); "
    f"L = (sigma * Abs(nu) * b)**-tau; b = sqrt(gamma(1 / tau) / gamma(3 / tau)); {_BOX_COX}",
    reserve=True,
    yields=True,
    parameters=[*box_cox_cole_green.parameters, Parameter("tau", (0, inf), "log", typical=(1.2, 4))],
    support=(0, inf),
    start=lambda y: starts.power_family(y) | {"tau": 2.0},
    **_box_cox_formulas(power_logpdf, power_log_odds, power_quantile),
)

MARGINS = [generalised_gamma, box_cox_cole_green, box_cox_t, box_cox_power_exponential]
