"""Location-scale margins on the real line with parameters for skewness and the weight of the tails."""

from math import inf, nan

from copulakit import Margin, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.margins import starts
from copulakit_catalog.margins.location_scale import LOCATION, SCALE
from copulakit_catalog.margins.terms import log_above, log_below, log_phi, log_rising
from copulakit_catalog.primitives import log_bivariate_ndtr, ndtr_logit


def _t_log_mode(nu: Expr) -> Expr:
    """The standard log-density at zero."""
    return log_phi(0) + log_rising(sym.S.Half, 2 / nu)


def _t_beta_odds(x: Expr, nu: Expr) -> Expr:
    """The log-odds of nu / (nu + x^2), which has a beta distribution. The square itself may overflow."""
    return sym.log(nu) - 2 * sym.log(sym.Abs(x))


def _t_logpdf(x: Expr, nu: Expr) -> Expr:
    # Both are nu log(1 + x^2 / nu). The first keeps its derivatives accurate as nu grows.
    fall = sym.where(x**2 < nu, x**2 * sym.log1prel(x**2 / nu), -nu * log_below(_t_beta_odds(x, nu)))
    return _t_log_mode(nu) - (1 + 1 / nu) * fall / 2


def _t_odds(x: Expr, nu: Expr) -> Expr:
    """Each tail is half an incomplete beta function. That is singular at zero, where a series takes over."""
    both_tails = sym.betainc_logit(nu / 2, sym.S.Half, _t_beta_odds(x, nu))
    bend = (1 + 1 / nu) * x**2
    from_median = sym.exp(_t_log_mode(nu)) * x * (1 - bend / 6 + bend * (1 + 3 / nu) * x**2 / 40)
    return sym.where(bend < 1e-4, 2 * sym.atanh(2 * from_median), sym.sign(x) * sym.softplus(sym.log(2) - both_tails))


def _t_quantile(z: Expr, nu: Expr) -> Expr:
    both_tails = sym.log(2 / sym.expm1(sym.Abs(z)))
    return sym.sign(z) * sym.exp((sym.log(nu) - sym.betainc_logit_inverse(nu / 2, sym.S.Half, both_tails)) / 2)


student_t = Margin(
    "student_t",
    aliases=["TF"],
    description="Student's t with location mu, scale sigma and nu degrees of freedom.",
    equivalents={"SciPy": "t(nu, mu, sigma)", "gamlss": "TF"},
    parameters=[LOCATION, SCALE, Parameter("nu", (0, inf), "log", typical=(1.5, 10), limits=(None, "normal"))],
    logpdf=lambda y, mu, sigma, nu: _t_logpdf((y - mu) / sigma, nu) - sym.log(sigma),
    logcdf=lambda y, mu, sigma, nu: log_below(_t_odds((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_above(_t_odds((y - mu) / sigma, nu)),
    quantile=lambda p, mu, sigma, nu: mu + sigma * _t_quantile(sym.logit(p), nu),
    mean=lambda mu, nu: sym.where(nu > 1, mu, nan),
    variance=lambda sigma, nu: sym.where(nu > 2, sigma**2 * nu / (nu - 2), sym.where(nu > 1, inf, nan)),
    start=starts.student_t,
)


def _delta(nu: Expr) -> Expr:
    return nu / sym.sqrt(1 + nu**2)


def _skew_normal_odds(x: Expr, nu: Expr) -> Expr:
    """The cdf is 2 Phi2(x, 0; -delta) (Azzalini 1985). The smaller tail comes from that, by reflection."""
    rough_median = 2 * _delta(nu) / 3
    side = sym.where(x < rough_median, 1, -1)
    log_tail = sym.log(2) + log_bivariate_ndtr(side * x, 0, -side * _delta(nu))
    return side * (log_tail - sym.log1mexp(log_tail))


skew_normal = Margin(
    "skew_normal",
    aliases=["SN1"],
    description="Azzalini's skew normal with location mu and scale sigma, skewed to the right if nu > 0.",
    equivalents={"SciPy": "skewnorm(nu, mu, sigma)", "gamlss": "SN1"},
    # The range is not centred on nu = 0, where the information is singular.
    parameters=[
        LOCATION,
        SCALE,
        Parameter("nu", (-inf, inf), "identity", typical=(-3, 9), limits=("reflected half-normal", "half-normal")),
    ],
    logpdf=lambda y, mu, sigma, nu: (
        sym.log(2 / sigma) + log_phi((y - mu) / sigma) + sym.log_ndtr(nu * (y - mu) / sigma)
    ),
    logcdf=lambda y, mu, sigma, nu: log_below(_skew_normal_odds((y - mu) / sigma, nu)),
    logsf=lambda y, mu, sigma, nu: log_above(_skew_normal_odds((y - mu) / sigma, nu)),
    mean=lambda mu, sigma, nu: mu + sigma * sym.sqrt(2 / sym.pi) * _delta(nu),
    variance=lambda sigma, nu: sigma**2 * (1 - 2 / sym.pi * _delta(nu) ** 2),
    start=starts.skew_normal,
)


def _sinh_arcsinh_angle(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    """The function of the response whose sinh is standard normal."""
    return tau * sym.asinh((y - mu) / sigma) - nu


def _sinh_arcsinh_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    angle = _sinh_arcsinh_angle(y, mu, sigma, nu, tau)
    slope = tau * sym.cosh(angle) / (sigma * sym.cosh(sym.asinh((y - mu) / sigma)))
    return log_phi(sym.sinh(angle)) + sym.log(slope)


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
    parameters=[
        LOCATION,
        SCALE,
        Parameter("nu", (-inf, inf), "identity", typical=(-1, 1), limits=(f"reflected {_ONE_SIDED}", _ONE_SIDED)),
        Parameter("tau", (0, inf), "log", typical=(0.4, 1.5)),
    ],
    logpdf=_sinh_arcsinh_logpdf,
    logcdf=lambda y, **parameters: log_below(ndtr_logit(sym.sinh(_sinh_arcsinh_angle(y, **parameters)))),
    logsf=lambda y, **parameters: log_above(ndtr_logit(sym.sinh(_sinh_arcsinh_angle(y, **parameters)))),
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
    mean, deviation = _johnson_moments(nu, tau)
    return sym.asinh(mean + deviation * (y - mu) / sigma)


def _johnson_score(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    return tau * _johnson_angle(y, mu, sigma, nu, tau) - nu


def _johnson_logpdf(y: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    slope = tau * _johnson_moments(nu, tau)[1] / (sigma * sym.cosh(_johnson_angle(y, mu, sigma, nu, tau)))
    return log_phi(_johnson_score(y, mu, sigma, nu, tau)) + sym.log(slope)


def _johnson_quantile(p: Expr, mu: Expr, sigma: Expr, nu: Expr, tau: Expr) -> Expr:
    mean, deviation = _johnson_moments(nu, tau)
    return mu + sigma * (sym.sinh((sym.ndtri(p) + nu) / tau) - mean) / deviation


johnson_su = Margin(
    "johnson_su",
    aliases=["JSU"],
    description="Mean mu and standard deviation sigma, right-skewed if nu > 0, and normal as tau grows.",
    equivalents={
        "SciPy": "johnsonsu(-nu, tau), shifted and scaled to mean mu and standard deviation sigma",
        "gamlss": "JSU",
    },
    parameters=[
        LOCATION,
        SCALE,
        Parameter(
            "nu", (-inf, inf), "identity", typical=(-1.5, 1.5), limits=("reflected lognormal", "shifted lognormal")
        ),
        Parameter("tau", (0, inf), "log", typical=(0.8, 2.5), limits=(None, "normal")),
    ],
    logpdf=_johnson_logpdf,
    logcdf=lambda y, **parameters: log_below(ndtr_logit(_johnson_score(y, **parameters))),
    logsf=lambda y, **parameters: log_above(ndtr_logit(_johnson_score(y, **parameters))),
    quantile=_johnson_quantile,
    mean=lambda mu: mu,
    variance=lambda sigma: sigma**2,
    start=lambda y: starts.normal(y) | {"nu": 0.0, "tau": 2.0},
)

MARGINS = [student_t, skew_normal, sinh_arcsinh, johnson_su]
