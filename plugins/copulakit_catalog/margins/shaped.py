"""Location-scale margins on the real line with parameters for skewness and the weight of the tails."""

from math import inf, nan

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.location_scale import LOCATION, SCALE
from copulakit_catalog.margins.standard import (
    power_log_odds,
    power_logpdf,
    power_quantile,
    t_log_odds,
    t_logpdf,
    t_logpdf_at_zero,
    t_quantile,
)
from copulakit_catalog.margins.terms import log_cdf, log_phi, log_sf
from copulakit_catalog.primitives import log_bivariate_ndtr, ndtr_logit

student_t = Margin(
    "student_t",
    aliases=["TF"],
    synonyms=["student", "scat"],
    description="Student's t with location mu, scale sigma and nu degrees of freedom.",
    equivalents={"SciPy": "t(nu, mu, sigma)", "gamlss": "TF"},
    textbook="F = T(z, nu); f = gamma((nu + 1) / 2) * r**(-(nu + 1) / 2) / (sigma * sqrt(pi * nu) * gamma(nu / 2)); "
    "r = 1 + z**2 / nu; z = (y - mu) / sigma",
    parameters=[LOCATION, SCALE, Parameter("nu", (0, inf), "log", typical=(1.5, 10), limits=(None, "normal"))],
    logpdf=lambda y, mu, sigma, nu: t_logpdf((y - mu) / sigma, nu) - sym.log(sigma),
    logcdf=lambda y, mu, sigma, nu: log_cdf(t_log_odds((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_sf(t_log_odds((y - mu) / sigma, nu)),
    quantile=lambda p, mu, sigma, nu: mu + sigma * t_quantile(sym.logit(p), nu),
    mean=lambda mu, nu: sym.where(nu > 1, mu, nan),
    variance=lambda sigma, nu: sym.where(nu > 2, sigma**2 * nu / (nu - 2), sym.where(nu > 1, inf, nan)),
    start=starts.student_t,
)


def _delta(nu: Expr) -> Expr:
    return nu / sym.sqrt(1 + nu**2)


def _skew_normal_log_odds(x: Expr, nu: Expr) -> Expr:
    """The cdf is 2 Phi2(x, 0; -delta) (Azzalini 1985). Reflection gives the smaller of the two tails directly."""
    approximate_median = 2 * _delta(nu) / 3
    side = sym.where(x < approximate_median, 1, -1)
    log_tail = sym.log(2) + log_bivariate_ndtr(side * x, 0, -side * _delta(nu))
    return side * (log_tail - sym.log1mexp(log_tail))


skew_normal = Margin(
    "skew_normal",
    aliases=["SN1"],
    description="Azzalini's skew normal with location mu and scale sigma, skewed to the right if nu > 0.",
    equivalents={"SciPy": "skewnorm(nu, mu, sigma)", "gamlss": "SN1"},
    textbook="f = 2 * phi(z) * Phi(nu * z) / sigma; z = (y - mu) / sigma",
    # The range is not centred on nu = 0, where the information is singular.
    parameters=[
        LOCATION,
        SCALE,
        Parameter("nu", (-inf, inf), "identity", typical=(-3, 9), limits=("reflected half-normal", "half-normal")),
    ],
    logpdf=lambda y, mu, sigma, nu: (
        sym.log(2 / sigma) + log_phi((y - mu) / sigma) + sym.log_ndtr(nu * (y - mu) / sigma)
    ),
    logcdf=lambda y, mu, sigma, nu: log_cdf(_skew_normal_log_odds((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_sf(_skew_normal_log_odds((y - mu) / sigma, nu)),
    mean=lambda mu, sigma, nu: mu + sigma * sym.sqrt(2 / sym.pi) * _delta(nu),
    variance=lambda sigma, nu: sigma**2 * (1 - 2 / sym.pi * _delta(nu) ** 2),
    start=starts.skew_normal,
)


def _sinh_arcsinh_angle(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    """The function of the response whose sinh is standard normal."""
    return tau * sym.asinh((y - mu) / sigma) - nu


def _sinh_arcsinh_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    angle = _sinh_arcsinh_angle(y, mu, sigma, nu, tau)
    jacobian = tau * sym.cosh(angle) / (sigma * sym.cosh(sym.asinh((y - mu) / sigma)))
    return log_phi(sym.sinh(angle)) + sym.log(jacobian)


def _mean_cosh(q: Expr) -> Expr:
    """E[cosh(q asinh(Z))] for a standard normal Z (Jones & Pewsey 2009)."""
    quarter = sym.Rational(1, 4)
    bessel = sym.besselk((q + 1) / 2, quarter) + sym.besselk((q - 1) / 2, quarter)
    return sym.exp(quarter) / sym.sqrt(8 * sym.pi) * bessel


def _sinh_arcsinh_mean(nu: Expr, tau: Expr) -> Expr:
    return sym.sinh(nu / tau) * _mean_cosh(1 / tau)


_ONE_SIDED = "generalised Birnbaum-Saunders"

sinh_arcsinh = Margin(
    "sinh_arcsinh",
    aliases=["SHASHo"],
    description="Normal at nu = 0 and tau = 1, skewed to the right if nu > 0, and heavy-tailed if tau < 1.",
    equivalents={"SciPy": "mu + sigma * sinh((arcsinh(norm) + nu) / tau)", "gamlss": "SHASHo"},
    textbook="F = Phi(sinh(tau * asinh(z) - nu)); f = tau * cosh(a) * phi(sinh(a)) / (sigma * sqrt(1 + z**2)); "
    "a = tau * asinh(z) - nu; z = (y - mu) / sigma",
    parameters=[
        LOCATION,
        SCALE,
        Parameter("nu", (-inf, inf), "identity", typical=(-1, 1), limits=(f"reflected {_ONE_SIDED}", _ONE_SIDED)),
        Parameter("tau", (0, inf), "log", typical=(0.4, 1.5)),
    ],
    logpdf=_sinh_arcsinh_logpdf,
    logcdf=lambda y, **parameters: log_cdf(ndtr_logit(sym.sinh(_sinh_arcsinh_angle(y, **parameters)))),
    logsf=lambda y, **parameters: log_sf(ndtr_logit(sym.sinh(_sinh_arcsinh_angle(y, **parameters)))),
    quantile=lambda p, mu, sigma, nu, tau: mu + sigma * sym.sinh((sym.asinh(sym.ndtri(p)) + nu) / tau),
    mean=lambda mu, sigma, nu, tau: mu + sigma * _sinh_arcsinh_mean(nu, tau),
    variance=lambda sigma, nu, tau: (
        sigma**2 * ((sym.cosh(2 * nu / tau) * _mean_cosh(2 / tau) - 1) / 2 - _sinh_arcsinh_mean(nu, tau) ** 2)
    ),
    start=lambda y: starts.normal(y) | {"nu": 0.0, "tau": 1.0},
)


def _johnson_moments(nu: Expr, tau: Expr) -> tuple[Expr, Expr]:
    """The mean and standard deviation of sinh((Z + nu) / tau) for a standard normal Z (Johnson 1949)."""
    variance = sym.expm1(1 / tau**2) * (sym.exp(1 / tau**2) * sym.cosh(2 * nu / tau) + 1) / 2
    return sym.exp(1 / (2 * tau**2)) * sym.sinh(nu / tau), sym.sqrt(variance)


def _johnson_angle(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    mean, sd = _johnson_moments(nu, tau)
    return sym.asinh(mean + sd * (y - mu) / sigma)


def _johnson_score(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    return tau * _johnson_angle(y, mu, sigma, nu, tau) - nu


def _johnson_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    jacobian = tau * _johnson_moments(nu, tau)[1] / (sigma * sym.cosh(_johnson_angle(y, mu, sigma, nu, tau)))
    return log_phi(_johnson_score(y, mu, sigma, nu, tau)) + sym.log(jacobian)


def _johnson_quantile(p: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    mean, sd = _johnson_moments(nu, tau)
    return mu + sigma * (sym.sinh((sym.ndtri(p) + nu) / tau) - mean) / sd


johnson_su = Margin(
    "johnson_su",
    aliases=["JSU"],
    description="Mean mu and standard deviation sigma, right-skewed if nu > 0, and normal as tau grows.",
    equivalents={
        "SciPy": "johnsonsu(-nu, tau), shifted and scaled to mean mu and standard deviation sigma",
        "gamlss": "JSU",
    },
    textbook="F = Phi(tau * asinh(m + s * z) - nu); f = tau * s * phi(r) / (sigma * sqrt(1 + x**2)); "
    "r = tau * asinh(x) - nu; x = m + s * z; z = (y - mu) / sigma; m = sqrt(w) * sinh(nu / tau); "
    "s = sqrt((w - 1) * (w * cosh(2 * nu / tau) + 1) / 2); w = exp(1 / tau**2)",
    parameters=[
        LOCATION,
        SCALE,
        Parameter(
            "nu", (-inf, inf), "identity", typical=(-1.5, 1.5), limits=("reflected lognormal", "shifted lognormal")
        ),
        Parameter("tau", (0, inf), "log", typical=(0.8, 2.5), limits=(None, "normal")),
    ],
    logpdf=_johnson_logpdf,
    logcdf=lambda y, **parameters: log_cdf(ndtr_logit(_johnson_score(y, **parameters))),
    logsf=lambda y, **parameters: log_sf(ndtr_logit(_johnson_score(y, **parameters))),
    quantile=_johnson_quantile,
    mean=lambda mu: mu,
    variance=lambda sigma: sigma**2,
    start=lambda y: starts.normal(y) | {"nu": 0.0, "tau": 2.0},
)

power_exponential = Margin(
    "power_exponential",
    aliases=["PE"],
    description="Mean mu and standard deviation sigma: Laplace at nu = 1, normal at 2, and flatter beyond.",
    equivalents={"SciPy": "gennorm(nu, mu, sigma * sqrt(gamma(1 / nu) / gamma(3 / nu)))", "gamlss": "PE"},
    textbook="f = nu * exp(-Abs(z)**nu) / (2 * sigma * b * gamma(1 / nu)); z = (y - mu) / (sigma * b); "
    "b = sqrt(gamma(1 / nu) / gamma(3 / nu))",
    reserve=True,
    yields=True,
    parameters=[LOCATION, SCALE, Parameter("nu", (0, inf), "log", typical=(1.2, 4), limits=(None, "uniform"))],
    logpdf=lambda y, mu, sigma, nu: power_logpdf((y - mu) / sigma, nu) - sym.log(sigma),
    logcdf=lambda y, mu, sigma, nu: log_cdf(power_log_odds((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_sf(power_log_odds((y - mu) / sigma, nu)),
    quantile=lambda p, mu, sigma, nu: mu + sigma * power_quantile(sym.logit(p), nu),
    mean=lambda mu: mu,
    variance=lambda sigma: sigma**2,
    start=lambda y: starts.normal(y) | {"nu": 2.0},
)


def _two_piece(x: Expr, nu: Expr) -> Expr:
    """The t variate, from halves that are stretched by 1 / nu on the left and by nu on the right."""
    return x * sym.where(x < 0, nu, 1 / nu)


def _skew_t_log_odds(x: Expr, nu: Expr, tau: Expr) -> Expr:
    """The right half holds nu^2 times the probability of the left."""
    side = sym.where(x < 0, 1, -1)
    log_tail = sym.log(2) + log_cdf(side * t_log_odds(_two_piece(x, nu), tau)) + log_cdf(-2 * side * sym.log(nu))
    return side * (log_tail - sym.log1mexp(log_tail))


def _skew_t_quantile(z: Expr, nu: Expr, tau: Expr) -> Expr:
    side = sym.where(z < -2 * sym.log(nu), 1, -1)
    log_tail = log_cdf(side * z) - sym.log(2) - log_cdf(-2 * side * sym.log(nu))
    return side * nu**-side * t_quantile(log_tail - sym.log1mexp(log_tail), tau)


def _skew_t_mean(nu: Expr, tau: Expr) -> Expr:
    """The mean in standard units (Fernández & Steel 1998), for tau > 1."""
    return 2 * tau / (tau - 1) * sym.exp(t_logpdf_at_zero(tau)) * (nu - 1 / nu)


skew_t = Margin(
    "skew_t",
    aliases=["ST3"],
    description=(
        "Student's t with mode mu and tau degrees of freedom, whose right half is nu^2 times as wide as its left."
    ),
    equivalents={"gamlss": "ST3"},
    textbook=(
        "f = 2 * nu * t(x, tau) / (sigma * (1 + nu**2)); x = Piecewise((nu * z, z < 0), (z / nu, True)); z = (y - "
        "mu) / sigma"
    ),
    reserve=True,
    yields=True,
    parameters=[
        LOCATION,
        SCALE,
        Parameter("nu", (0, inf), "log", typical=(0.5, 2), limits=("reflected half-t", "half-t")),
        Parameter("tau", (0, inf), "log", typical=(2.5, 10), limits=(None, "two-piece normal")),
    ],
    logpdf=lambda y, mu, sigma, nu, tau: (
        t_logpdf(_two_piece((y - mu) / sigma, nu), tau) + sym.log(2 * nu / (sigma * (1 + nu**2)))
    ),
    logcdf=lambda y, mu, sigma, nu, tau: log_cdf(_skew_t_log_odds((y - mu) / sigma, nu, tau)),
    logsf=lambda y, mu, sigma, nu, tau: log_sf(_skew_t_log_odds((y - mu) / sigma, nu, tau)),
    quantile=lambda p, mu, sigma, nu, tau: mu + sigma * _skew_t_quantile(sym.logit(p), nu, tau),
    mean=lambda mu, sigma, nu, tau: sym.where(tau > 1, mu + sigma * _skew_t_mean(nu, tau), nan),
    variance=lambda sigma, nu, tau: sym.where(
        tau > 2,
        sigma**2 * (tau / (tau - 2) * (nu**2 - 1 + nu**-2) - _skew_t_mean(nu, tau) ** 2),
        sym.where(tau > 1, inf, nan),
    ),
    start=lambda y: starts.student_t(y) | {"nu": 1.0, "tau": 6.0},
)

MARGINS = [student_t, skew_normal, sinh_arcsinh, johnson_su, power_exponential, skew_t]
