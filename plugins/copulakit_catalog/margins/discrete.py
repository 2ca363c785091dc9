"""Margins for counts, and for binary and ordered responses."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.terms import log_cdf, log_phi, log_rising, log_sf
from copulakit_catalog.primitives import log_kve, ndtr_logit

MEAN = Parameter("mu", (0, inf), "log", typical=(0.3, 20))

poisson = Margin(
    "poisson",
    aliases=["P", "PO"],
    synonyms=["pois", "count"],
    description="A count whose mean and variance are both mu.",
    equivalents={"SciPy": "poisson(mu)", "gamlss": "PO", "GJRM": "P"},
    textbook="f = mu**y * exp(-mu) / factorial(y)",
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
    """For the variance mu + dispersion mu^2. Each term is smooth in the Poisson limit, dispersion = 0."""
    excess = dispersion * mu
    kernel = y * (sym.log(mu) - sym.log1p(excess)) - mu * sym.log1prel(excess)
    return kernel + log_rising(y, dispersion) - sym.gammaln(y + 1)


def _negative_binomial_log_odds(y: Expr, mu: Expr, dispersion: Expr) -> Expr:
    return sym.betainc_logit(1 / dispersion, y + 1, -sym.log(dispersion * mu))


negative_binomial_1 = Margin(
    "negative_binomial_1",
    aliases=["NBI"],
    synonyms=["negbin", "nb", "nb2", "negative binomial"],
    description="A count with mean mu and variance mu + sigma mu^2, which econometricians call NB2.",
    equivalents={"SciPy": "nbinom(1 / sigma, 1 / (1 + sigma * mu))", "gamlss": "NBI", "GJRM": "NBI"},
    textbook="f = binomial(y + r - 1, y) * p**r * (1 - p)**y; p = r / (r + mu); r = 1 / sigma",
    parameters=[MEAN, Parameter("sigma", (0, inf), "log", typical=(0.05, 2), limits=("poisson", None))],
    support=(0, inf),
    discrete=True,
    logpdf=lambda y, mu, sigma: _negative_binomial_logpdf(y, mu, sigma),
    logcdf=lambda y, mu, sigma: log_cdf(_negative_binomial_log_odds(y, mu, sigma)),
    logsf=lambda y, mu, sigma: log_sf(_negative_binomial_log_odds(y, mu, sigma)),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu + sigma * mu**2,
    start=starts.negative_binomial_1,
)

negative_binomial_2 = Margin(
    "negative_binomial_2",
    aliases=["NBII"],
    synonyms=["negbin", "nb1", "negative binomial", "quasipoisson"],
    description="A count with mean mu and variance mu (1 + sigma), which econometricians call NB1.",
    equivalents={"SciPy": "nbinom(mu / sigma, 1 / (1 + sigma))", "gamlss": "NBII", "GJRM": "NBII"},
    textbook="f = binomial(y + r - 1, y) * p**r * (1 - p)**y; p = r / (r + mu); r = mu / sigma",
    parameters=[MEAN, Parameter("sigma", (0, inf), "log", typical=(0.2, 5), limits=("poisson", None))],
    support=(0, inf),
    discrete=True,
    logpdf=lambda y, mu, sigma: _negative_binomial_logpdf(y, mu, sigma / mu),
    logcdf=lambda y, mu, sigma: log_cdf(_negative_binomial_log_odds(y, mu, sigma / mu)),
    logsf=lambda y, mu, sigma: log_sf(_negative_binomial_log_odds(y, mu, sigma / mu)),
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu * (1 + sigma),
    start=starts.negative_binomial_2,
)


def _bernoulli_log_odds(y: Expr, mu: Expr) -> Expr:
    return sym.where(y < 0, -inf, sym.where(y < 1, -sym.logit(mu), inf))


bernoulli = Margin(
    "bernoulli",
    synonyms=["binary", "logistic regression"],
    link_aliases={link: {"mu": link} for link in ("probit", "logit", "cloglog")},
    description="A binary response that is 1 with probability mu.",
    equivalents={"SciPy": "bernoulli(mu)", "gamlss": "BI with one trial", "GJRM": "probit, logit, cloglog"},
    textbook="f = mu**y * (1 - mu)**(1 - y)",
    parameters=[Parameter("mu", (0, 1), "logit", typical=(0.05, 0.95), closed="both")],
    support=(0, 1),
    discrete=True,
    logpdf=lambda y, mu: sym.log(sym.where(y > 0, mu, 1 - mu)),
    logcdf=lambda y, mu: log_cdf(_bernoulli_log_odds(y, mu)),
    logsf=lambda y, mu: log_sf(_bernoulli_log_odds(y, mu)),
    mean=lambda mu: mu,
    variance=lambda mu: mu * (1 - mu),
    start=starts.bernoulli,
)


def _poisson_inverse_gaussian_logpdf(y: Expr, mu: Expr, sigma: Expr) -> Expr:
    """The Bessel function is exponentially scaled, so that each term is smooth in the Poisson limit, sigma = 0."""
    root = sym.sqrt(1 + 2 * mu * sigma)
    bessel = log_kve(y - sym.S.Half, root / sigma) + sym.log(2 * root / (sym.pi * sigma)) / 2
    return y * sym.log(mu / root) - sym.gammaln(y + 1) - 2 * mu / (1 + root) + bessel


poisson_inverse_gaussian = Margin(
    "poisson_inverse_gaussian",
    aliases=["PIG"],
    description="A count with mean mu and variance mu + sigma mu^2, and a longer tail than the negative binomial's.",
    equivalents={"gamlss": "PIG", "GJRM": "PIG"},
    textbook="f = sqrt(2 * a / pi) * mu**y * exp(1 / sigma) * K(y - 1 / 2, a) / ((a * sigma)**y * factorial(y)); "
    "a = sqrt(1 / sigma**2 + 2 * mu / sigma)",
    reserve=True,
    yields=True,
    parameters=negative_binomial_1.parameters,
    support=(0, inf),
    discrete=True,
    logpdf=_poisson_inverse_gaussian_logpdf,
    mean=lambda mu: mu,
    variance=lambda mu, sigma: mu + sigma * mu**2,
    start=starts.negative_binomial_1,
)

_SUCCESS = Parameter("mu", (0, 1), "logit", typical=(0.1, 0.9))
_TRIALS = Parameter("trials", (0, inf), typical=(2, 40), closed="left", whole=True)


def _binomial_logpdf(y: Expr, mu: Expr, trials: Expr) -> Expr:
    log_choose = sym.gammaln(trials + 1) - sym.gammaln(y + 1) - sym.gammaln(trials - y + 1)
    return log_choose + y * sym.log(mu) + (trials - y) * sym.log(1 - mu)


binomial = Margin(
    "binomial",
    aliases=["BI"],
    description="The successes in a known number of trials, each with probability mu.",
    equivalents={"SciPy": "binom(trials, mu)", "gamlss": "BI"},
    textbook="f = binomial(trials, y) * mu**y * (1 - mu)**(trials - y)",
    yields=True,
    parameters=[_SUCCESS],
    known=[_TRIALS],
    support=(0, inf),
    discrete=True,
    endpoints=lambda trials: (0, trials),
    logpdf=_binomial_logpdf,
    logcdf=lambda y, mu, trials: log_sf(sym.betainc_logit(y + 1, trials - y, sym.logit(mu))),
    logsf=lambda y, mu, trials: log_cdf(sym.betainc_logit(y + 1, trials - y, sym.logit(mu))),
    mean=lambda mu, trials: trials * mu,
    variance=lambda mu, trials: trials * mu * (1 - mu),
)

beta_binomial = Margin(
    "beta_binomial",
    aliases=["BB"],
    description="The successes in a known number of trials, whose probability varies about mu, more so as sigma grows.",
    equivalents={"SciPy": "betabinom(trials, mu / sigma, (1 - mu) / sigma)", "gamlss": "BB"},
    textbook="f = binomial(trials, y) * beta(y + a, trials - y + b) / beta(a, b); a = mu / sigma; b = (1 - mu) / sigma",
    yields=True,
    parameters=[_SUCCESS, Parameter("sigma", (0, inf), "log", typical=(0.02, 1), limits=("binomial", None))],
    known=[_TRIALS],
    support=(0, inf),
    discrete=True,
    endpoints=lambda trials: (0, trials),
    logpdf=lambda y, mu, sigma, trials: (
        _binomial_logpdf(y, mu, trials)
        + log_rising(y, sigma / mu)
        + log_rising(trials - y, sigma / (1 - mu))
        - log_rising(trials, sigma)
    ),
    mean=lambda mu, trials: trials * mu,
    variance=lambda mu, sigma, trials: trials * mu * (1 - mu) * (1 + trials * sigma) / (1 + sigma),
)

_LATENT = Parameter("mu", (-inf, inf), "identity", typical=(-1, 3))

ordinal_probit = Margin(
    "ordinal_probit",
    synonyms=["ordinal", "ordered probit", "oprobit"],
    description="Ordered levels, of which the k-th or a lower one has the probability Phi(cut k - mu).",
    equivalents={"R's MASS": 'polr(method = "probit")', "GJRM": "ord.probit"},
    textbook="F = Phi(y - mu); f = phi(y - mu)",
    yields=True,
    parameters=[_LATENT],
    ordinal=True,
    logpdf=lambda y, mu: log_phi(y - mu),
    logcdf=lambda y, mu: log_cdf(ndtr_logit(y - mu)),
    logsf=lambda y, mu: log_sf(ndtr_logit(y - mu)),
    quantile=lambda p, mu: mu + sym.ndtri(p),
)

ordinal_logit = Margin(
    "ordinal_logit",
    synonyms=["ordinal", "ordered logit", "ologit", "ocat", "polr"],
    description="Ordered levels with proportional odds: the k-th or a lower one has the log-odds cut k - mu.",
    equivalents={"R's MASS": 'polr(method = "logistic")', "GJRM": "ord.logit"},
    textbook="F = 1 / (1 + exp(mu - y)); f = exp(mu - y) / (1 + exp(mu - y))**2",
    yields=True,
    parameters=[_LATENT],
    ordinal=True,
    logpdf=lambda y, mu: log_cdf(y - mu) + log_sf(y - mu),
    logcdf=lambda y, mu: log_cdf(y - mu),
    logsf=lambda y, mu: log_sf(y - mu),
    quantile=lambda p, mu: mu + sym.logit(p),
)

MARGINS = [
    poisson,
    negative_binomial_1,
    negative_binomial_2,
    bernoulli,
    poisson_inverse_gaussian,
    binomial,
    beta_binomial,
    ordinal_probit,
    ordinal_logit,
]
