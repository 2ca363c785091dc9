"""Margins that are truncated, or that have point masses at zero or at one."""

from math import inf

import attrs

from copulakit import Margin, Parameter, hurdle, sym, truncate, zero_inflate
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.discrete import negative_binomial_1, poisson
from copulakit_catalog.margins.location_scale import normal
from copulakit_catalog.margins.positive import SIZE, beta, gamma
from copulakit_catalog.margins.terms import log_cdf, log_sf
from copulakit_catalog.primitives import log_compound_tail, log_wright

truncated_normal = truncate(
    normal,
    0,
    aliases=["tN"],
    description="The normal distribution with mean mu and standard deviation sigma, given that y > 0.",
    equivalents={"SciPy": "truncnorm(-mu / sigma, inf, mu, sigma)", "GJRM": "tN"},
    textbook="f = phi(z) / (sigma * Phi(mu / sigma)); z = (y - mu) / sigma",
    reserve=True,
)

truncated_poisson = truncate(
    poisson,
    0,
    aliases=["tP"],
    description="A Poisson count with mean mu, given that it is not zero.",
    equivalents={"GJRM": "tP"},
    textbook="f = mu**y / ((exp(mu) - 1) * factorial(y))",
)

truncated_negative_binomial = truncate(
    negative_binomial_1,
    0,
    name="truncated_negative_binomial",
    aliases=["tNBI"],
    description="A count from negative_binomial_1, given that it is not zero.",
    equivalents={"GJRM": "tNBI"},
    textbook="f = binomial(y + r - 1, y) * p**r * (1 - p)**y / (1 - p**r); p = r / (r + mu); r = 1 / sigma",
)

zero_inflated_poisson = zero_inflate(
    poisson,
    aliases=["ZIP"],
    description="Zero with probability sigma, and otherwise a Poisson count with mean mu, which may be zero too.",
    equivalents={"gamlss": "ZIP"},
    textbook=(
        "f = Piecewise((sigma + (1 - sigma) * exp(-mu), Eq(y, 0)), ((1 - sigma) * mu**y * exp(-mu) / "
        "factorial(y), True))"
    ),
)

zero_inflated_negative_binomial = zero_inflate(
    negative_binomial_1,
    name="zero_inflated_negative_binomial",
    aliases=["ZINBI"],
    description="Zero with probability nu, and otherwise a count from negative_binomial_1, which may be zero too.",
    equivalents={"gamlss": "ZINBI"},
    textbook="f = Piecewise((nu + (1 - nu) * p**r, Eq(y, 0)), ("
    "(1 - nu) * binomial(y + r - 1, y) * p**r * (1 - p)**y, True)); p = r / (r + mu); r = 1 / sigma",
)

hurdle_poisson = hurdle(
    poisson,
    aliases=["ZAP"],
    description="Zero with probability sigma, and otherwise a count from truncated_poisson.",
    equivalents={"gamlss": "ZAP"},
    textbook="f = Piecewise((sigma, Eq(y, 0)), ((1 - sigma) * mu**y / ((exp(mu) - 1) * factorial(y)), True))",
)

hurdle_negative_binomial = hurdle(
    negative_binomial_1,
    name="hurdle_negative_binomial",
    aliases=["ZANBI"],
    description="Zero with probability nu, and otherwise a count from truncated_negative_binomial.",
    equivalents={"gamlss": "ZANBI"},
    textbook="f = Piecewise((nu, Eq(y, 0)), ("
    "(1 - nu) * binomial(y + r - 1, y) * p**r * (1 - p)**y / (1 - p**r), True)); p = r / (r + mu); r = 1 / sigma",
)

hurdle_gamma = hurdle(
    gamma,
    aliases=["ZAGA"],
    description="Zero with probability nu, and otherwise gamma with mean mu and coefficient of variation sigma.",
    equivalents={"gamlss": "ZAGA"},
    textbook="f = Piecewise((nu, Eq(y, 0)), ((1 - nu) * y**(a - 1) * exp(-y / b) / (b**a * gamma(a)), True)); "
    "a = 1 / sigma**2; b = mu * sigma**2",
)

inflated_beta = attrs.evolve(
    beta,
    name="inflated_beta",
    aliases=["BEINF"],
    description="A proportion that is 0, 1 or a beta variable, with odds of nu to tau to 1.",
    equivalents={"gamlss": "BEINF"},
    textbook="f = Piecewise((nu / k, Eq(y, 0)), (tau / k, Eq(y, 1)), (y**(a - 1) * (1 - y)**(b - 1) / (k * "
    "beta(a, b)), "
    "True)); "
    "k = 1 + nu + tau; a = mu * s; b = (1 - mu) * s; s = sigma**-2 - 1",
    parameters=[*beta.parameters, *[Parameter(name, (0, inf), "log", typical=(0.05, 1)) for name in ("nu", "tau")]],
    masses={0: lambda nu, tau: nu / (1 + nu + tau), 1: lambda nu, tau: tau / (1 + nu + tau)},
)


def _poisson_gamma(mu: Expr, sigma: Expr, nu: Expr) -> tuple[Expr, Expr, Expr]:
    """Tweedie's distribution as a compound Poisson-gamma: the Poisson log-rate, and the gamma shape and log-scale."""
    log_rate = (2 - nu) * sym.log(mu) - sym.log(sigma * (2 - nu))
    return log_rate, (2 - nu) / (nu - 1), (nu - 1) * sym.log(mu) + sym.log(sigma * (nu - 1))


def _log_positive(mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """log P(y > 0)."""
    return sym.log1mexpexp(_poisson_gamma(mu, sigma, nu)[0])


def _tweedie_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    log_rate, shape, log_scale = _poisson_gamma(mu, sigma, nu)
    log_x = sym.log(y) - log_scale
    series = log_wright(log_rate + shape * log_x, shape)
    return series - sym.exp(log_rate) - sym.exp(log_x) - sym.log(y) - _log_positive(mu, sigma, nu)


def _tweedie_log_odds(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    log_rate, shape, log_scale = _poisson_gamma(mu, sigma, nu)
    side = sym.where(sym.log(y / mu) + _log_positive(mu, sigma, nu) < 0, 1, -1)
    log_tail = (
        log_compound_tail(log_rate, shape, sym.log(y) - log_scale, side)
        - sym.exp(log_rate)
        - _log_positive(mu, sigma, nu)
    )
    return side * (log_tail - sym.log1mexp(log_tail))


def _tweedie_variance(mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    """The variance given that y > 0."""
    p_zero = sym.exp(-sym.exp(_poisson_gamma(mu, sigma, nu)[0]))
    return (sigma * mu**nu - mu**2 * p_zero / (1 - p_zero)) / (1 - p_zero)


tweedie = Margin(
    "tweedie",
    aliases=["TW"],
    description="An amount that can be zero, with mean mu and variance sigma mu^nu: a Poisson sum of gamma variables.",
    equivalents={"mgcv": "tw(), with scale sigma and power nu", "GJRM": "TW"},
    textbook="f = Piecewise((exp(-r), Eq(y, 0)), (exp(-r - x) * W(r * x**a, a) / y, True)); "
    "r = mu**(2 - nu) / (sigma * (2 - nu)); x = y * mu**(1 - nu) / (sigma * (nu - 1)); a = (2 - nu) / (nu - 1)",
    parameters=[
        SIZE,
        Parameter("sigma", (0, inf), "log", typical=(0.4, 3)),
        Parameter("nu", (1, 2), "scaled_logit", typical=(1.2, 1.8), limits=("scaled Poisson", "gamma")),
    ],
    support=(0, inf),
    masses={0: lambda mu, sigma, nu: sym.exp(-sym.exp(_poisson_gamma(mu, sigma, nu)[0]))},
    logpdf=_tweedie_logpdf,
    logcdf=lambda y, **parameters: log_cdf(_tweedie_log_odds(y, **parameters)),
    logsf=lambda y, **parameters: log_sf(_tweedie_log_odds(y, **parameters)),
    mean=lambda mu, sigma, nu: mu * sym.exp(-_log_positive(mu, sigma, nu)),
    variance=_tweedie_variance,
    start=starts.tweedie,
)

MARGINS = [
    attrs.evolve(margin, yields=True)
    for margin in (
        truncated_normal,
        truncated_poisson,
        truncated_negative_binomial,
        zero_inflated_poisson,
        zero_inflated_negative_binomial,
        hurdle_poisson,
        hurdle_negative_binomial,
        hurdle_gamma,
        inflated_beta,
        tweedie,
    )
]
