"""The Gaussian and Student's t copulae (Demarta & McNeil 2005), in which theta is the correlation."""

from copulakit import Copula, Parameter, sym
from copulakit._types import Expr
from copulakit_catalog.primitives import as_written, log_bivariate_ndtr, normal_score

_CORRELATION = Parameter("theta", (-1, 1), "atanh", typical=(-0.8, 0.9))


def _residual_variance(theta: Expr) -> Expr:
    """1 - theta^2, to full precision near either end."""
    return as_written((1 - theta) * (1 + theta))


def _score(u: Expr) -> Expr:
    return normal_score(sym.logit(u))


def _gaussian_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """The density of y given x, over that of y."""
    x, y, variance = _score(u), _score(v), _residual_variance(theta)
    return (y**2 - (y - theta * x) ** 2 / variance - sym.log(variance)) / 2


def _gaussian_h1(u: Expr, v: Expr, theta: Expr) -> Expr:
    return sym.ndtr((_score(v) - theta * _score(u)) / sym.sqrt(_residual_variance(theta)))


gaussian = Copula(
    "gaussian",
    aliases=["N", "normal"],
    description="The dependence of a bivariate normal distribution, which fades in both tails.",
    equivalents={
        "pyvinecopulib": "gaussian",
        "GJRM": "N",
        "R copula": "normalCopula(theta)",
        "VineCopula": "family 1",
    },
    parameters=[_CORRELATION],
    exchangeable=True,
    cdf=lambda u, v, theta: sym.exp(log_bivariate_ndtr(_score(u), _score(v), theta)),
    logpdf=_gaussian_logpdf,
    h1=_gaussian_h1,
    h1_inverse=lambda p, u, theta: sym.ndtr(
        theta * _score(u) + sym.sqrt(_residual_variance(theta)) * _score(p)
    ),
    tau=lambda theta: 2 * sym.asin(theta) / sym.pi,
    tau_inverse=lambda tau: sym.sin(sym.pi * tau / 2),
    tail_dependence=lambda: (0, 0),
)
