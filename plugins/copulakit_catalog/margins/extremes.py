"""Margins for threshold excesses and block maxima (Coles 2001), smooth in their shape through zero."""

from math import inf, nextafter

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.location_scale import LOCATION, SCALE
from copulakit_catalog.margins.positive import SIZE
from copulakit_catalog.margins.terms import log_moment_ratio
from copulakit_catalog.primitives import gammaln_curvature

#: Coles's xi. Maximum likelihood is regular above -1/2 (Smith 1985).
SHAPE = Parameter("nu", (-inf, inf), "identity", typical=(-0.3, 0.5))


def _reduced_variate(x: Expr, nu: Expr) -> Expr:
    """log(1 + nu x) / nu, which has the distribution with nu = 0: exponential or Gumbel."""
    # Near an endpoint of the support, rounding error can take nu x below -1.
    return x * sym.log1prel(sym.Max(nu * x, nextafter(-1, 0)))


def _from_reduced(t: Expr, nu: Expr) -> Expr:
    """(exp(nu t) - 1) / nu, the inverse of `_reduced_variate`."""
    return t * sym.exprel(nu * t)


generalised_pareto = Margin(
    "generalised_pareto",
    aliases=["generalized_pareto", "GP"],
    synonyms=["gpd"],
    description="An excess with scale mu, shape nu and survival function (1 + nu y / mu)^(-1 / nu).",
    equivalents={
        "SciPy": "genpareto(nu, scale=mu)",
        "gamlss": "none: its GP has only positive shapes, and other parameters",
        "GJRM": "GP, which puts the shape first: its mu is nu here, and its sigma is mu here",
    },
    textbook="F = 1 - (1 + nu * y / mu)**(-1 / nu); f = x**(-1 / nu - 1) / mu; x = 1 + nu * y / mu",
    parameters=[SIZE, SHAPE],
    support=(0, inf),
    endpoints=lambda mu, nu: (0, sym.where(nu < 0, -mu / nu, inf)),
    logpdf=lambda y, mu, nu: -(1 + nu) * _reduced_variate(y / mu, nu) - sym.log(mu),
    logcdf=lambda y, mu, nu: sym.log1mexpexp(sym.log(_reduced_variate(y / mu, nu))),
    logsf=lambda y, mu, nu: -_reduced_variate(y / mu, nu),
    quantile=lambda p, mu, nu: mu * _from_reduced(-sym.log(1 - p), nu),
    mean=lambda mu, nu: sym.where(nu < 1, mu / (1 - nu), inf),
    variance=lambda mu, nu: sym.where(2 * nu < 1, (mu / (1 - nu)) ** 2 / (1 - 2 * nu), inf),
    start=starts.generalised_pareto,
)


def _extreme_value_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr) -> Expr:
    t = _reduced_variate((y - mu) / sigma, nu)
    return -(1 + nu) * t - sym.exp(-t) - sym.log(sigma)


generalised_extreme_value = Margin(
    "generalised_extreme_value",
    aliases=["generalized_extreme_value", "GEV"],
    description="Maxima with location mu and scale sigma: heavy-tailed if nu > 0, bounded above if nu < 0.",
    equivalents={"SciPy": "genextreme(-nu, mu, sigma)"},
    textbook="F = exp(-(1 + nu * z)**(-1 / nu)); f = exp(-(1 + nu) * x - exp(-x)) / sigma; "
    "x = log(1 + nu * z) / nu; z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE, SHAPE],
    endpoints=lambda mu, sigma, nu: (sym.where(nu > 0, mu - sigma / nu, -inf), sym.where(nu < 0, mu - sigma / nu, inf)),
    logpdf=_extreme_value_logpdf,
    logcdf=lambda y, mu, sigma, nu: -sym.exp(-_reduced_variate((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: sym.log1mexpexp(-_reduced_variate((y - mu) / sigma, nu)),
    quantile=lambda p, mu, sigma, nu: mu + sigma * _from_reduced(-sym.log(-sym.log(p)), nu),
    # (Gamma(1 - nu) - 1) / nu and (Gamma(1 - 2 nu) - Gamma(1 - nu)^2) / nu^2, in standard units.
    mean=lambda mu, sigma, nu: sym.where(
        nu < 1, mu + sigma * _from_reduced(sym.EulerGamma + nu * gammaln_curvature(nu), nu), inf
    ),
    variance=lambda sigma, nu: sym.where(
        2 * nu < 1, (sigma * sym.gamma(1 - nu)) ** 2 * _from_reduced(log_moment_ratio(nu), nu**2), inf
    ),
    # At shape zero no response, in the sample or not, is outside the support.
    start=lambda y: starts.gumbel_max(y) | {"nu": 0.0},
)

MARGINS = [generalised_pareto, generalised_extreme_value]
