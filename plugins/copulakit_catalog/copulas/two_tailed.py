"""The Archimedean copulas BB1 and BB7, which have a parameter for each tail (Joe 1997, section 5.2)."""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.copulas._scales import log_minus_log, log_norm, log_norm_ratio, softplus_ratio
from copulakit_catalog.copulas.archimedean import clayton_log_ratio, inverse_joe_transform, log_joe_transform
from copulakit_catalog.primitives import bb7_tau, weighted_logaddexp


def _log_clayton_generator(a: Expr, log_a: Expr, theta: Expr) -> Expr:
    """log((exp(theta a) - 1) / theta), from a = -log(u) and its logarithm."""
    return log_a + sym.log(sym.exprel(theta * a))


def _bb1_terms(u: Expr, v: Expr, theta: Expr, delta: Expr) -> tuple[Expr, Expr, Expr]:
    """log(r / x), log(r) and log(C), where C = (1 + theta r)^(-1 / theta).

    Here r = (x^delta + y^delta)^(1 / delta), and x and y are Clayton's generator at u and v.
    """
    log_x, log_y = (_log_clayton_generator(-sym.log(t), log_minus_log(t), theta) for t in (u, v))
    log_r = log_norm(log_x, log_y, delta)
    return log_norm_ratio(log_x, log_y, delta), log_r, -softplus_ratio(theta, log_r)


def _bb1_logpdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    """c = (u v)^(-1 - theta) C^(1 + 2 theta) (x y / r^2)^(delta - 1) (1 + theta delta + (delta - 1) / r)."""
    ratio_x, log_r, log_cdf = _bb1_terms(u, v, theta, delta)
    ratio_y = _bb1_terms(v, u, theta, delta)[0]
    return (
        (1 + 2 * theta) * log_cdf
        - (1 + theta) * sym.log(u * v)
        - (delta - 1) * (ratio_x + ratio_y)
        + weighted_logaddexp(delta - 1, -log_r, sym.log1p(theta * delta))
    )


def _bb1_h1(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    """h1 = (C / u)^(1 + theta) (x / r)^(delta - 1)."""
    ratio, _, log_cdf = _bb1_terms(u, v, theta, delta)
    return sym.exp((1 + theta) * (log_cdf - sym.log(u)) - (delta - 1) * ratio)


bb1 = Copula(
    "bb1",
    aliases=["BB1"],
    description="Dependence in both tails: Clayton's copula at delta = 1, and Gumbel's as theta falls to 0.",
    equivalents={"pyvinecopulib": "bb1", "VineCopula": "family 7, with par = theta and par2 = delta"},
    textbook="C = (1 + ((u**-theta - 1)**delta + (v**-theta - 1)**delta)**(1 / delta))**(-1 / theta); "
    "c = (u * v)**(-theta - 1) * (x * y)**(delta - 1) * (1 + r)**(-1 / theta - 2) * r**(1 - 2 * delta) * b; "
    "b = theta * (delta - 1) + (theta * delta + 1) * r; r = m**(1 / delta); m = x**delta + y**delta; "
    "x = u**-theta - 1; y = v**-theta - 1",
    parameters=[
        Parameter("theta", (0, inf), "log", typical=(0.2, 2.5), limits=("gumbel", None)),
        Parameter("delta", (1, inf), "shifted_log", typical=(1.05, 2), closed="left", limits=("clayton", None)),
    ],
    exchangeable=True,
    cdf=lambda u, v, theta, delta: sym.exp(_bb1_terms(u, v, theta, delta)[2]),
    logpdf=_bb1_logpdf,
    h1=_bb1_h1,
    tau=lambda theta, delta: 1 - 2 / (delta * (theta + 2)),
    tau_inverse=lambda tau, delta: 2 / (delta * (1 - tau)) - 2,
    tail_dependence=lambda theta, delta: (2 ** (-1 / (theta * delta)), 2 - 2 ** (1 / delta)),
)


def _bb7_terms(u: Expr, v: Expr, theta: Expr, delta: Expr) -> tuple[Expr, Expr, Expr]:
    """The logs of w, of 1 - w, and of Clayton's h1 at the same point as w, where C = 1 - (1 - w)^(1 / theta).

    Here w is Clayton's copula with parameter delta, at 1 - (1 - u)^theta and 1 - (1 - v)^theta.
    """
    a, b = (-log_joe_transform(t, theta) for t in (u, v))
    log_ratio = clayton_log_ratio(a, b, delta)
    log_w = -a - log_ratio
    # Near u = v = 1, a, b and log(w) underflow, so 1 - w comes from the logs of Clayton's generator.
    log_x, log_y = (
        _log_clayton_generator(x, sym.log_softplus(theta * sym.log(1 - t) + x), delta) for t, x in ((u, a), (v, b))
    )
    log_wbar = sym.log1mexpexp(sym.logaddexp(log_x, log_y) - sym.log(sym.exprel(-delta * log_w)))
    return log_w, log_wbar, -(1 + delta) * log_ratio


def _bb7_cdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    log_w, log_wbar, _ = _bb7_terms(u, v, theta, delta)
    return inverse_joe_transform(log_w - log_wbar, theta)


def _bb7_logpdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    """In terms of Clayton's h-functions k1 and k2, the density is

    ((1 - u) (1 - v))^(theta - 1) (1 - w)^(1 / theta - 2) k1 k2 (theta - 1 + theta (1 + delta) (1 - w) / w).
    """
    log_w, log_wbar, _ = _bb7_terms(u, v, theta, delta)
    return (
        (theta - 1) * sym.log((1 - u) * (1 - v))
        + (1 / theta - 2) * log_wbar
        + (1 + delta) * (2 * log_w - log_joe_transform(u, theta) - log_joe_transform(v, theta))
        + weighted_logaddexp(theta - 1, 0, sym.log(theta * (1 + delta)) + log_wbar - log_w)
    )


def _bb7_h1(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    _, log_wbar, log_clayton = _bb7_terms(u, v, theta, delta)
    return sym.exp((theta - 1) * (sym.log(1 - u) - log_wbar / theta) + log_clayton)


bb7 = Copula(
    "bb7",
    aliases=["BB7"],
    description="The Joe-Clayton copula: theta sets the upper tail's dependence, and delta the lower's.",
    equivalents={"pyvinecopulib": "bb7", "VineCopula": "family 9, with par = theta and par2 = delta"},
    textbook="C = 1 - (1 - (x**-delta + y**-delta - 1)**(-1 / delta))**(1 / theta); "
    "c = ((1 - u) * (1 - v))**(theta - 1) * (x * y)**(-delta - 1) * (1 - w)**(1 / theta - 2) * w**(1 + 2 * delta) * b; "
    "b = theta * (1 + delta) - (theta * delta + 1) * w; w = m**(-1 / delta); "
    "m = x**-delta + y**-delta - 1; x = 1 - (1 - u)**theta; y = 1 - (1 - v)**theta",
    parameters=[
        Parameter("theta", (1, inf), "shifted_log", typical=(1.1, 4), closed="left", limits=("clayton", None)),
        Parameter("delta", (0, inf), "log", typical=(0.2, 2.5), limits=("joe", None)),
    ],
    exchangeable=True,
    cdf=_bb7_cdf,
    logpdf=_bb7_logpdf,
    h1=_bb7_h1,
    tau=lambda theta, delta: bb7_tau(theta, delta),
    tail_dependence=lambda theta, delta: (2 ** (-1 / delta), 2 - 2 ** (1 / theta)),
)
