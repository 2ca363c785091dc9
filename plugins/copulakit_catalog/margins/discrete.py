"""Margins for counts and binary responses."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.terms import log_above, log_below, log_rising

MEAN = Parameter("mu", (0, inf), "log", typical=(0.3, 20))

poisson = Margin(
    "poisson",
    aliases=["P", "PO"],
    description="A count whose mean and variance are both mu.",
    equivalents={"SciPy": "poisson(mu)", "gamlss": "PO", "GJRM": "P"},
    parameters=[MEAN],
    support=(0, inf),
    discrete=True,
    logpdf=lambda y, mu: y * sym.log(mu) - mu - sym.gammaln(y + 1),
    logcdf=lambda y, mu: sym.log(1 - sym.gammainc(y + 1, mu)),
    logsf=lambda y, mu: sym.log(sym.gammainc(y + 1, mu)),
    mean=lambda mu: mu,
    variance=lambda mu: mu,
    start=starts.poisson,
)


def _negative_binomial_logpdf(y: Expr, mu: Expr, dispersion: Expr) -> Expr:
    """For the variance mu + dispersion mu^2. Each term is smooth down to Poisson's zero dispersion."""
    excess = dispersion * mu
    kernel = y * (sym.log(mu) - sym.log1p(excess)) - mu * sym.log1prel(excess)
    return kernel + log_rising(y, dispersion) - sym.gammaln(y + 1)


def _negative_binomial_odds(y: Expr, mu: Expr, dispersion: Expr) -> Expr:
    return sym.betainc_logit(1 / dispersion, y + 1, -sym.log(dispersion * mu))


negative_binomial_1 = Margin(
    "negative_binomial_1",
    aliases=["NBI"],
    description="A count with mean mu and variance mu + sigma mu^2, which econometricians call NB2.",
    equivalents={"SciPy": "nbinom(1 / sigma, 1 / (1 + sigma * mu))", "gamlss": "NBI", "GJRM": "NBI"},
    parameters=[MEAN, Parameter("sigma", (0, inf), "log", typical=(0.05, 2), limits=("poisson", None))],
    support=(0, inf),
    discrete=True,
    logpdf=lambda y, mu, sigma: _negative_binomial_logpdf(y, mu, sigma),
    logcdf=lambda y, mu, sigma: log_below(_negative_binomial_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_above(_negative_binomial_odds(y, mu, sigma)),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu + sigma * mu**2,
    start=starts.negative_binomial_1,
)

negative_binomial_2 = Margin(
    "negative_binomial_2",
    aliases=["NBII"],
    description="A count with mean mu and variance mu (1 + sigma), which econometricians call NB1.",
    equivalents={"SciPy": "nbinom(mu / sigma, 1 / (1 + sigma))", "gamlss": "NBII", "GJRM": "NBII"},
    parameters=[MEAN, Parameter("sigma", (0, inf), "log", typical=(0.2, 5), limits=("poisson", None))],
    support=(0, inf),
    discrete=True,
    logpdf=lambda y, mu, sigma: _negative_binomial_logpdf(y, mu, sigma / mu),
    logcdf=lambda y, mu, sigma: log_below(_negative_binomial_odds(y, mu, sigma / mu)),
    logsf=lambda y, mu, sigma: log_above(_negative_binomial_odds(y, mu, sigma / mu)),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu * (1 + sigma),
    start=starts.negative_binomial_2,
)


def _bernoulli_odds(y: Expr, mu: Expr) -> Expr:
    return sym.where(y < 0, -inf, sym.where(y < 1, -sym.logit(mu), inf))


bernoulli = Margin(
    "bernoulli",
    link_aliases={link: {"mu": link} for link in ("probit", "logit", "cloglog")},
    description="A binary response that is 1 with probability mu.",
    equivalents={"SciPy": "bernoulli(mu)", "gamlss": "BI with one trial", "GJRM": "probit, logit, cloglog"},
    parameters=[Parameter("mu", (0, 1), "logit", typical=(0.05, 0.95), closed="both")],
    support=(0, 1),
    discrete=True,
    logpdf=lambda y, mu: sym.log(sym.where(y > 0, mu, 1 - mu)),
    logcdf=lambda y, mu: log_below(_bernoulli_odds(y, mu)),
    logsf=lambda y, mu: log_above(_bernoulli_odds(y, mu)),
    mean=lambda mu: mu,
    variance=lambda mu: mu * (1 - mu),
    start=starts.bernoulli,
)

MARGINS = [poisson, negative_binomial_1, negative_binomial_2, bernoulli]
