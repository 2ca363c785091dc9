"""Margins with light tails for positive responses and proportions (Marra & Radice 2016, Table 2)."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.terms import log_cdf, log_moment_ratio, log_phi, log_sf
from copulakit_catalog.primitives import exp_remainder, log_mills_fall, ndtr_logit, stirling_remainder

#: A mean, median or scale, in the units of a positive response.
SIZE = Parameter("mu", (0, inf), "log", typical=(0.3, 5))

exponential = Margin(
    "exponential",
    aliases=["EXP"],
    description="A waiting time with mean mu and a constant hazard.",
    equivalents={"SciPy": "expon(scale=mu)", "gamlss": "EXP"},
    textbook="F = 1 - exp(-y / mu); f = exp(-y / mu) / mu",
    parameters=[SIZE],
    support=(0, inf),
    logpdf=lambda y, mu: -y / mu - sym.log(mu),
    logcdf=lambda y, mu: sym.log1mexpexp(sym.log(y / mu)),
    logsf=lambda y, mu: -y / mu,
    quantile=lambda p, mu: -mu * sym.log(1 - p),
    mean=lambda mu: mu,
    variance=lambda mu: mu**2,
    start=starts.exponential,
)

weibull = Margin(
    "weibull",
    aliases=["WEI"],
    description="A lifetime with scale mu, whose hazard rises with age if the shape sigma exceeds 1.",
    equivalents={"SciPy": "weibull_min(sigma, scale=mu)", "gamlss": "WEI", "GJRM": "WEI"},
    textbook="F = 1 - exp(-(y / mu)**sigma); f = sigma * (y / mu)**sigma * exp(-x) / y; x = (y / mu)**sigma",
    parameters=[SIZE, Parameter("sigma", (0, inf), "log", typical=(0.6, 6))],
    support=(0, inf),
    logpdf=lambda y, mu, sigma: sym.log(sigma / y) + sigma * sym.log(y / mu) - (y / mu) ** sigma,
    logcdf=lambda y, mu, sigma: sym.log1mexpexp(sigma * sym.log(y / mu)),
    logsf=lambda y, mu, sigma: -((y / mu) ** sigma),
    quantile=lambda p, mu, sigma: mu * (-sym.log(1 - p)) ** (1 / sigma),
    mean=lambda mu, sigma: mu * sym.gamma(1 + 1 / sigma),
    variance=lambda mu, sigma: (
        (mu * sym.gamma(1 + 1 / sigma)) ** 2 * sym.expm1(log_moment_ratio(-1 / sigma) / sigma**2)
    ),
    start=starts.weibull,
)

lognormal = Margin(
    "lognormal",
    aliases=["LN", "LOGNO"],
    synonyms=["lnorm"],
    description="The logarithm of the response is normal with mean mu and standard deviation sigma.",
    equivalents={"SciPy": "lognorm(sigma, scale=exp(mu))", "gamlss": "LOGNO", "GJRM": "LN"},
    textbook="F = Phi((log(y) - mu) / sigma); f = phi(z) / (sigma * y); z = (log(y) - mu) / sigma",
    parameters=[
        Parameter("mu", (-inf, inf), "identity", typical=(-2, 2)),
        Parameter("sigma", (0, inf), "log", typical=(0.2, 1.5)),
    ],
    support=(0, inf),
    logpdf=lambda y, mu, sigma: log_phi((sym.log(y) - mu) / sigma) - sym.log(sigma * y),
    logcdf=lambda y, mu, sigma: log_cdf(ndtr_logit((sym.log(y) - mu) / sigma)),
    logsf=lambda y, mu, sigma: log_sf(ndtr_logit((sym.log(y) - mu) / sigma)),
    quantile=lambda p, mu, sigma: sym.exp(mu + sigma * sym.ndtri(p)),
    mean=lambda mu, sigma: sym.exp(mu + sigma**2 / 2),
    variance=lambda mu, sigma: sym.exp(2 * mu + sigma**2) * sym.expm1(sigma**2),
    start=starts.lognormal,
)


def _deviance(ratio: Expr) -> Expr:
    """ratio - 1 - log(ratio), written so that the logarithm's rounding error cancels near ratio = 1."""
    return exp_remainder(sym.log(ratio))


def _gamma_logpdf(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    """The saddle-point form (Loader 2000), whose terms stay small as the shape 1 / sigma^2 grows."""
    normaliser = sym.log(sym.sqrt(2 * sym.pi) * sigma * y) + stirling_remainder(sigma**2)
    return -_deviance(y / mu) / sigma**2 - normaliser


def _gamma_log_odds(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    return sym.gammainc_logit(1 / sigma**2, sym.log(y / (mu * sigma**2)))


gamma = Margin(
    "gamma",
    aliases=["GA"],
    description="The gamma distribution with mean mu and coefficient of variation sigma.",
    equivalents={"SciPy": "gamma(1 / sigma**2, scale=mu * sigma**2)", "gamlss": "GA", "GJRM": "GA"},
    textbook="f = y**(a - 1) * exp(-y / b) / (b**a * gamma(a)); a = 1 / sigma**2; b = mu * sigma**2",
    parameters=[SIZE, Parameter("sigma", (0, inf), "log", typical=(0.1, 1.5))],
    support=(0, inf),
    logpdf=_gamma_logpdf,
    logcdf=lambda y, mu, sigma: log_cdf(_gamma_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_sf(_gamma_log_odds(y, mu, sigma)),
    quantile=lambda p, mu, sigma: mu * sigma**2 * sym.gammaincinv(1 / sigma**2, p),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: (mu * sigma) ** 2,
    start=starts.gamma,
)


def _inverse_gaussian_score(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    return (y / mu - 1) / (sigma * sym.sqrt(y))


def _inverse_gaussian_log_odds(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    """The cdf is Phi(x) + r Phi(-x), where r < 1 is a quotient of Mills's ratios that cannot overflow."""
    x = _inverse_gaussian_score(y, mu, sigma)
    log_r = -log_mills_fall(x, 2 / (sigma * sym.sqrt(y)))
    return sym.logaddexp(ndtr_logit(x), log_r) - sym.log1mexp(log_r)


inverse_gaussian = Margin(
    "inverse_gaussian",
    aliases=["iG", "IG"],
    synonyms=["wald"],
    description="A first passage time with mean mu and variance mu^3 sigma^2.",
    equivalents={"SciPy": "invgauss(mu * sigma**2, scale=1 / sigma**2)", "gamlss": "IG", "GJRM": "IG"},
    textbook="f = exp(-z**2 / (2 * mu**2 * y)) / sqrt(2 * pi * sigma**2 * y**3); z = (y - mu) / sigma",
    parameters=[SIZE, Parameter("sigma", (0, inf), "log", typical=(0.1, 1.5))],
    support=(0, inf),
    logpdf=lambda y, mu, sigma: log_phi(_inverse_gaussian_score(y, mu, sigma)) - sym.log(sigma) - 3 * sym.log(y) / 2,
    logcdf=lambda y, mu, sigma: log_cdf(_inverse_gaussian_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_sf(_inverse_gaussian_log_odds(y, mu, sigma)),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu**3 * sigma**2,
    start=starts.inverse_gaussian,
)


def _beta_shapes(mu: Expr, sigma: Expr) -> tuple[Expr, Expr, Expr]:
    """The two shapes, and their sum."""
    total = (1 - sigma) * (1 + sigma) / sigma**2
    return mu * total, (1 - mu) * total, total


def _beta_logpdf(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    """The saddle-point form, as for the gamma."""
    a, b, total = _beta_shapes(mu, sigma)
    deviance = a * _deviance(y / mu) + b * _deviance((1 - y) / (1 - mu))
    remainder = stirling_remainder(1 / total) - stirling_remainder(1 / a) - stirling_remainder(1 / b)
    return sym.log(a * (1 - mu) / (2 * sym.pi)) / 2 - sym.log(y * (1 - y)) - deviance + remainder


def _beta_log_odds(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    return sym.betainc_logit(*_beta_shapes(mu, sigma)[:2], sym.logit(y))


beta = Margin(
    "beta",
    aliases=["BE"],
    synonyms=["betar"],
    description="A proportion with mean mu and variance sigma^2 mu (1 - mu).",
    equivalents={"SciPy": "beta(mu * (1 / sigma**2 - 1), (1 - mu) * (1 / sigma**2 - 1))", "gamlss": "BE", "GJRM": "BE"},
    textbook="f = y**(a - 1) * (1 - y)**(b - 1) / beta(a, b); a = mu * s; b = (1 - mu) * s; s = sigma**-2 - 1",
    parameters=[
        Parameter("mu", (0, 1), "logit", typical=(0.2, 0.8)),
        # Beyond these, ordinary quantiles round to 1.
        Parameter("sigma", (0, 1), "logit", typical=(0.05, 0.45)),
    ],
    support=(0, 1),
    logpdf=_beta_logpdf,
    logcdf=lambda y, mu, sigma: log_cdf(_beta_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_sf(_beta_log_odds(y, mu, sigma)),
    quantile=lambda p, mu, sigma: sym.betaincinv(*_beta_shapes(mu, sigma)[:2], p),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: sigma**2 * mu * (1 - mu),
    start=starts.beta,
)

MARGINS = [exponential, weibull, lognormal, gamma, inverse_gaussian, beta]
