"""Margins with power-law tails, as for incomes and losses (Kleiber & Kotz 2003, chapter 6)."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.positive import SIZE
from copulakit_catalog.margins.terms import log_cdf, log_sf
from copulakit_catalog.primitives import pochhammer

POWER = Parameter("sigma", (0, inf), "log", typical=(1.5, 8))


def _shape(limit: str) -> Parameter:
    return Parameter("nu", (0, inf), "log", typical=(0.4, 2.5), limits=(None, limit))


def _fisk_log_odds(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    return sigma * sym.log(y / mu)


def _logpdf(y: Expr, sigma: Expr, nu: Expr, z: Expr) -> Expr:
    """The log-density when one tail is expit(z)^nu."""
    return sym.log(sigma * nu / y) + nu * log_cdf(z) + log_sf(z)


def _moment(power: Expr, nu: Expr) -> Expr:
    """E[X^power], where P(X <= x) = (x / (1 + x))^nu."""
    return sym.gamma(1 - power) * pochhammer(nu, power)


def _mean(mu: Expr, power: Expr, nu: Expr, tail_index: Expr) -> Expr:
    """The mean of mu X^power. Moments exist below the order `tail_index`."""
    return sym.where(tail_index > 1, mu * _moment(power, nu), inf)


def _variance(mu: Expr, power: Expr, nu: Expr, tail_index: Expr) -> Expr:
    return sym.where(tail_index > 2, mu**2 * (_moment(2 * power, nu) - _moment(power, nu) ** 2), inf)


fisk = Margin(
    "fisk",
    aliases=["FISK"],
    synonyms=["loglogistic", "llogis"],
    description="The log-logistic distribution with median mu, whose moments exist below the order sigma.",
    equivalents={"SciPy": "fisk(sigma, scale=mu)", "gamlss": "GB2(mu, sigma, 1, 1)", "GJRM": "FISK"},
    textbook="F = 1 / (1 + (mu / y)**sigma); f = sigma * exp(z) / (y * (1 + exp(z))**2); z = sigma * log(y / mu)",
    parameters=[SIZE, POWER],
    support=(0, inf),
    logpdf=lambda y, mu, sigma: _logpdf(y, sigma, 1, _fisk_log_odds(y, mu, sigma)),
    logcdf=lambda y, mu, sigma: log_cdf(_fisk_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_sf(_fisk_log_odds(y, mu, sigma)),
    quantile=lambda p, mu, sigma: mu * sym.exp(sym.logit(p) / sigma),
    mean=lambda mu, sigma: _mean(mu, 1 / sigma, 1, tail_index=sigma),
    variance=lambda mu, sigma: _variance(mu, 1 / sigma, 1, tail_index=sigma),
    start=starts.fisk,
)

dagum = Margin(
    "dagum",
    aliases=["DAGUM"],
    description="Burr's type III: the Fisk cdf with scale mu and shape sigma, to the power nu.",
    equivalents={"SciPy": "burr(sigma, nu, scale=mu)", "gamlss": "GB2(mu, sigma, nu, 1)", "GJRM": "DAGUM"},
    textbook="F = (1 + (mu / y)**sigma)**-nu; f = sigma * nu * exp(nu * z) / (y * (1 + exp(z))**(nu + 1)); "
    "z = sigma * log(y / mu)",
    parameters=[SIZE, POWER, _shape("Fréchet")],
    support=(0, inf),
    logpdf=lambda y, mu, sigma, nu: _logpdf(y, sigma, nu, _fisk_log_odds(y, mu, sigma)),
    logcdf=lambda y, mu, sigma, nu: nu * log_cdf(_fisk_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma, nu: sym.log1mexp(nu * log_cdf(_fisk_log_odds(y, mu, sigma))),
    quantile=lambda p, mu, sigma, nu: mu * (p ** (-1 / nu) - 1) ** (-1 / sigma),
    mean=lambda mu, sigma, nu: _mean(mu, 1 / sigma, nu, tail_index=sigma),
    variance=lambda mu, sigma, nu: _variance(mu, 1 / sigma, nu, tail_index=sigma),
    start=lambda y: starts.fisk(y) | {"nu": 1.0},
)

singh_maddala = Margin(
    "singh_maddala",
    aliases=["SM"],
    synonyms=["burr"],
    description="Burr's type XII: the Fisk survival function with scale mu and shape sigma, to the power nu.",
    equivalents={"SciPy": "burr12(sigma, nu, scale=mu)", "gamlss": "GB2(mu, sigma, 1, nu)", "GJRM": "SM"},
    textbook="F = 1 - (1 + (y / mu)**sigma)**-nu; f = sigma * nu * exp(z) / (y * (1 + exp(z))**(nu + 1)); "
    "z = sigma * log(y / mu)",
    parameters=[SIZE, POWER, _shape("weibull")],
    support=(0, inf),
    logpdf=lambda y, mu, sigma, nu: _logpdf(y, sigma, nu, -_fisk_log_odds(y, mu, sigma)),
    logcdf=lambda y, mu, sigma, nu: sym.log1mexp(nu * log_sf(_fisk_log_odds(y, mu, sigma))),
    logsf=lambda y, mu, sigma, nu: nu * log_sf(_fisk_log_odds(y, mu, sigma)),
    quantile=lambda p, mu, sigma, nu: mu * ((1 - p) ** (-1 / nu) - 1) ** (1 / sigma),
    mean=lambda mu, sigma, nu: _mean(mu, -1 / sigma, nu, tail_index=sigma * nu),
    variance=lambda mu, sigma, nu: _variance(mu, -1 / sigma, nu, tail_index=sigma * nu),
    start=lambda y: starts.fisk(y) | {"nu": 1.0},
)

MARGINS = [fisk, dagum, singh_maddala]
