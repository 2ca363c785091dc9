"""Location-scale margins on the real line (Marra & Radice 2016, Table 2)."""

from math import inf

from copulakit import Margin, Parameter, sym
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.terms import log_cdf, log_phi, log_sf
from copulakit_catalog.primitives import ndtr_logit

LOCATION = Parameter("mu", (-inf, inf), "identity", typical=(-3, 3))
SCALE = Parameter("sigma", (0, inf), "log", typical=(0.3, 3))

normal = Margin(
    "normal",
    aliases=["N", "NO"],
    synonyms=["gaussian", "gauss", "gaulss"],
    description="The normal distribution with mean mu and standard deviation sigma.",
    equivalents={"SciPy": "norm(mu, sigma)", "gamlss": "NO", "GJRM": "N"},
    textbook="F = Phi(z); f = phi(z) / sigma; z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE],
    logpdf=lambda y, mu, sigma: log_phi((y - mu) / sigma) - sym.log(sigma),
    logcdf=lambda y, mu, sigma: log_cdf(ndtr_logit((y - mu) / sigma)),
    logsf=lambda y, mu, sigma: log_sf(ndtr_logit((y - mu) / sigma)),
    quantile=lambda p, mu, sigma: mu + sigma * sym.ndtri(p),
    mean=lambda mu: mu,
    variance=lambda sigma: sigma**2,
    start=starts.normal,
)

logistic = Margin(
    "logistic",
    aliases=["LO"],
    description="Symmetric about mu with scale sigma, and with heavier tails than the normal.",
    equivalents={"SciPy": "logistic(mu, sigma)", "gamlss": "LO", "GJRM": "LO"},
    textbook="F = 1 / (1 + exp(-z)); f = exp(-z) / (sigma * (1 + exp(-z))**2); z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE],
    logpdf=lambda y, mu, sigma: (y - mu) / sigma - 2 * sym.softplus((y - mu) / sigma) - sym.log(sigma),
    logcdf=lambda y, mu, sigma: log_cdf((y - mu) / sigma),
    logsf=lambda y, mu, sigma: log_sf((y - mu) / sigma),
    quantile=lambda p, mu, sigma: mu + sigma * sym.logit(p),
    mean=lambda mu: mu,
    variance=lambda sigma: (sym.pi * sigma) ** 2 / 3,
    start=starts.logistic,
)

gumbel_min = Margin(
    "gumbel_min",
    aliases=["GU"],
    description="For minima, with a long left tail: the paper's Gumbel (GU) and SciPy's gumbel_l.",
    equivalents={"SciPy": "gumbel_l(mu, sigma)", "gamlss": "GU", "GJRM": "GU"},
    textbook="F = 1 - exp(-exp(z)); f = exp(z - exp(z)) / sigma; z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE],
    logpdf=lambda y, mu, sigma: (y - mu) / sigma - sym.exp((y - mu) / sigma) - sym.log(sigma),
    logcdf=lambda y, mu, sigma: sym.log1mexpexp((y - mu) / sigma),
    logsf=lambda y, mu, sigma: -sym.exp((y - mu) / sigma),
    quantile=lambda p, mu, sigma: mu + sigma * sym.log(-sym.log(1 - p)),
    mean=lambda mu, sigma: mu - sym.EulerGamma * sigma,
    variance=lambda sigma: (sym.pi * sigma) ** 2 / 6,
    start=starts.gumbel_min,
)

gumbel_max = Margin(
    "gumbel_max",
    aliases=["rGU", "RG"],
    description="For maxima, with a long right tail: the paper's reverse Gumbel (rGU) and SciPy's gumbel_r.",
    equivalents={"SciPy": "gumbel_r(mu, sigma)", "gamlss": "RG", "GJRM": "rGU"},
    textbook="F = exp(-exp(-z)); f = exp(-z - exp(-z)) / sigma; z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE],
    logpdf=lambda y, mu, sigma: (mu - y) / sigma - sym.exp((mu - y) / sigma) - sym.log(sigma),
    logcdf=lambda y, mu, sigma: -sym.exp((mu - y) / sigma),
    logsf=lambda y, mu, sigma: sym.log1mexpexp((mu - y) / sigma),
    quantile=lambda p, mu, sigma: mu - sigma * sym.log(-sym.log(p)),
    mean=lambda mu, sigma: mu + sym.EulerGamma * sigma,
    variance=lambda sigma: (sym.pi * sigma) ** 2 / 6,
    start=starts.gumbel_max,
)

MARGINS = [normal, logistic, gumbel_min, gumbel_max]
