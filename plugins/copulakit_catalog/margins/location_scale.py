"""Location-scale margins on the real line (the paper's Table 2)."""

from math import inf

from copulakit import Margin, Parameter, sym

MU = Parameter("mu", (-inf, inf), "identity", typical=(-3, 3))
SIGMA = Parameter("sigma", (0, inf), "log", typical=(0.3, 3))

normal = Margin(
    "normal",
    aliases=["N"],
    description="Mean mu and standard deviation sigma.",
    equivalents={"SciPy": "norm(mu, sigma)", "gamlss": "NO"},
    parameters=[MU, SIGMA],
    logpdf=lambda y, mu, sigma: -(((y - mu) / sigma) ** 2) / 2 - sym.log(sigma) - sym.log(2 * sym.pi) / 2,
    logcdf=lambda y, mu, sigma: sym.log_ndtr((y - mu) / sigma),
    logsf=lambda y, mu, sigma: sym.log_ndtr(-(y - mu) / sigma),
    quantile=lambda p, mu, sigma: mu + sigma * sym.ndtri(p),
    mean=lambda mu: mu,
    variance=lambda sigma: sigma**2,
    start=lambda y: {"mu": y.mean(), "sigma": y.std()},
)

logistic = Margin(
    "logistic",
    aliases=["LO"],
    parameters=[MU, SIGMA],
    pdf=lambda y, mu, sigma: sym.exp(-(y - mu) / sigma) / (1 + sym.exp(-(y - mu) / sigma)) ** 2 / sigma,
    cdf=lambda y, mu, sigma: 1 / (1 + sym.exp(-(y - mu) / sigma)),
)

gumbel_min = Margin(
    "gumbel_min",
    aliases=["GU"],
    parameters=[MU, SIGMA],
    logpdf=lambda y, mu, sigma: (y - mu) / sigma - sym.exp((y - mu) / sigma) - sym.log(sigma),
    cdf=lambda y, mu, sigma: 1 - sym.exp(-sym.exp((y - mu) / sigma)),
)
