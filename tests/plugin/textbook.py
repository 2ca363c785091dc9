"""Families as a statistician would type them: plain SymPy, the least that is required, and no care for rounding."""

from math import inf

from sympy import Eq, Piecewise, atan, erf, exp, factorial, gamma, log, lowergamma, pi, sech, sqrt, tanh, uppergamma

from copulakit import Copula, Margin, Parameter


def positive(name):
    return Parameter(name, (0, inf), "log", typical=(0.5, 3))


def real(name):
    return Parameter(name, (-inf, inf), "identity", typical=(-2, 3))


def share(name):
    return Parameter(name, (0, 1), "logit", typical=(0.2, 0.8))


def above_one(name):
    return Parameter(name, (1, inf), "shifted_log", typical=(1.2, 4))


def rayleigh(name="rayleigh", **changes):
    """A new declaration each time, with any fields changed."""
    fields = {
        "support": (0, inf),
        "parameters": [positive("mu")],
        "pdf": lambda y, mu: y / mu**2 * exp(-(y**2) / (2 * mu**2)),
        "cdf": lambda y, mu: 1 - exp(-(y**2) / (2 * mu**2)),
    }
    return Margin(name, **(fields | changes))


lomax = Margin(
    "lomax",
    support=(0, inf),
    parameters=[positive("mu"), positive("sigma")],
    pdf=lambda y, mu, sigma: sigma / mu * (1 + y / mu) ** (-sigma - 1),
    cdf=lambda y, mu, sigma: 1 - (1 + y / mu) ** -sigma,
)
kumaraswamy = Margin(
    "kumaraswamy",
    support=(0, 1),
    parameters=[positive("a"), positive("b")],
    pdf=lambda y, a, b: a * b * y ** (a - 1) * (1 - y**a) ** (b - 1),
    cdf=lambda y, a, b: 1 - (1 - y**a) ** b,
)
cauchy = Margin(
    "cauchy",
    parameters=[real("mu"), positive("sigma")],
    pdf=lambda y, mu, sigma: 1 / (pi * sigma * (1 + ((y - mu) / sigma) ** 2)),
    cdf=lambda y, mu, sigma: 0.5 + atan((y - mu) / sigma) / pi,
)
normal = Margin(
    "normal_by_erf",
    parameters=[real("mu"), positive("sigma")],
    pdf=lambda y, mu, sigma: exp(-((y - mu) ** 2) / (2 * sigma**2)) / (sigma * sqrt(2 * pi)),
    cdf=lambda y, mu, sigma: 0.5 * (1 + erf((y - mu) / (sigma * sqrt(2)))),
)
logistic = Margin(
    "logistic_by_sech",
    parameters=[real("mu"), positive("sigma")],
    pdf=lambda y, mu, sigma: sech((y - mu) / (2 * sigma)) ** 2 / (4 * sigma),
    cdf=lambda y, mu, sigma: (1 + tanh((y - mu) / (2 * sigma))) / 2,
)
laplace = Margin(
    "laplace",
    parameters=[real("mu"), positive("sigma")],
    pdf=lambda y, mu, sigma: exp(-abs(y - mu) / sigma) / (2 * sigma),
    cdf=lambda y, mu, sigma: Piecewise((exp((y - mu) / sigma) / 2, y < mu), (1 - exp((mu - y) / sigma) / 2, True)),
)
nakagami = Margin(
    "nakagami",
    support=(0, inf),
    parameters=[positive("omega"), positive("m")],
    pdf=lambda y, omega, m: 2 * m**m / (gamma(m) * omega**m) * y ** (2 * m - 1) * exp(-m * y**2 / omega),
    cdf=lambda y, omega, m: lowergamma(m, m * y**2 / omega) / gamma(m),
)
geometric = Margin(
    "geometric",
    support=(0, inf),
    discrete=True,
    parameters=[share("mu")],
    pdf=lambda y, mu: mu * (1 - mu) ** y,
    cdf=lambda y, mu: 1 - (1 - mu) ** (y + 1),
)
zero_inflated_poisson = Margin(
    "zero_inflated_poisson",
    support=(0, inf),
    discrete=True,
    parameters=[positive("mu"), share("sigma")],
    pdf=lambda y, mu, sigma: Piecewise((sigma, Eq(y, 0)), (0, True)) + (1 - sigma) * exp(-mu) * mu**y / factorial(y),
    cdf=lambda y, mu, sigma: sigma + (1 - sigma) * uppergamma(y + 1, mu) / factorial(y),
)
discrete_weibull = Margin(
    "discrete_weibull",
    support=(0, inf),
    discrete=True,
    parameters=[share("q"), positive("b")],
    pdf=lambda y, q, b: q ** (y**b) - q ** ((y + 1) ** b),
    cdf=lambda y, q, b: 1 - q ** ((y + 1) ** b),
)

clayton_by_cdf = Copula(
    "clayton_by_cdf",
    parameters=[positive("theta")],
    cdf=lambda u, v, theta: (u**-theta + v**-theta - 1) ** (-1 / theta),
)
gumbel_by_generator = Copula(
    "gumbel_by_generator", parameters=[above_one("theta")], generator=lambda t, theta: (-log(t)) ** theta
)
fgm_by_density = Copula(
    "fgm_by_density",
    parameters=[Parameter("theta", (-1, 1), "atanh")],
    logpdf=lambda u, v, theta: log(1 + theta * (1 - 2 * u) * (1 - 2 * v)),
)
frank = Copula(
    "frank_by_cdf",
    parameters=[real("theta")],
    cdf=lambda u, v, theta: -log(1 + (exp(-theta * u) - 1) * (exp(-theta * v) - 1) / (exp(-theta) - 1)) / theta,
)
joe = Copula(
    "joe_by_cdf",
    parameters=[above_one("theta")],
    cdf=lambda u, v, theta: (
        1 - ((1 - u) ** theta + (1 - v) ** theta - (1 - u) ** theta * (1 - v) ** theta) ** (1 / theta)
    ),
)
