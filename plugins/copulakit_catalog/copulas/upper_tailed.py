"""The Archimedean copulas BB6 and BB8, which extend Joe's by a second parameter (Joe 1997, section 5.2)."""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.copulas._scales import log_norm, log_norm_ratio
from copulakit_catalog.copulas.archimedean import inverse_joe_transform, log_joe_transform
from copulakit_catalog.primitives import as_written, bb8_tau, joe_tau, weighted_logaddexp


def _bb6_terms(u: Expr, v: Expr, theta: Expr, delta: Expr) -> tuple[Expr, Expr, Expr]:
    """log(s / x), log(s) and log(1 - exp(-s)), where s is the delta-norm of x and y, Joe's generator at u and v."""
    log_x, log_y = (sym.log_softplus(theta * sym.log(1 - t) - log_joe_transform(t, theta)) for t in (u, v))
    log_s = log_norm(log_x, log_y, delta)
    return log_norm_ratio(log_x, log_y, delta), log_s, sym.log1mexpexp(log_s)


def _bb6_cdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    _, log_s, log_r = _bb6_terms(u, v, theta, delta)
    return inverse_joe_transform(-sym.exp(log_s) - log_r, theta)


def _bb6_log_h1(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    ratio, log_s, log_r = _bb6_terms(u, v, theta, delta)
    return (theta - 1) * (sym.log(1 - u) - log_r / theta) + sym.exp(log_s) * sym.expm1(-ratio) - (delta - 1) * ratio


def _bb6_logpdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    """With w = exp(-s), c = h1 h2 (theta - w + theta (delta - 1) (1 - w) / s) / (w (1 - w)^(1 / theta))."""
    _, log_s, log_r = _bb6_terms(u, v, theta, delta)
    bracket = weighted_logaddexp(theta - 1, 0, log_r + weighted_logaddexp(theta * (delta - 1), -log_s, 0))
    return _bb6_log_h1(u, v, theta, delta) + _bb6_log_h1(v, u, theta, delta) + sym.exp(log_s) - log_r / theta + bracket


bb6 = Copula(
    "bb6",
    aliases=["BB6"],
    description="Dependence in the upper tail: Gumbel's copula at theta = 1, and Joe's at delta = 1.",
    equivalents={"pyvinecopulib": "bb6", "VineCopula": "family 8, with par = theta and par2 = delta"},
    textbook="C = 1 - (1 - exp(-s))**(1 / theta); "
    "c = ((1 - u) * (1 - v))**(theta - 1) * exp(x + y - s) * (x * y)**(delta - 1) * s**(2 - 2 * delta) * r**(1 / "
    "theta - 2) * b; "
    "b = theta - 1 + r + theta * (delta - 1) * r / s; r = 1 - exp(-s); s = m**(1 / delta); m = x**delta + y**delta; "
    "x = -log(1 - (1 - u)**theta); y = -log(1 - (1 - v)**theta)",
    yields=True,
    parameters=[
        Parameter("theta", (1, inf), "shifted_log", typical=(1.1, 3), closed="left", limits=("gumbel", None)),
        Parameter("delta", (1, inf), "shifted_log", typical=(1.05, 2), closed="left", limits=("joe", None)),
    ],
    exchangeable=True,
    cdf=_bb6_cdf,
    logpdf=_bb6_logpdf,
    h1=lambda u, v, theta, delta: sym.exp(_bb6_log_h1(u, v, theta, delta)),
    tau=lambda theta, delta: 1 - (1 - joe_tau(theta)) / delta,
    tail_dependence=lambda theta, delta: (0, 2 - 2 ** (1 / (theta * delta))),
)


def _scaled(u: Expr, delta: Expr) -> Expr:
    """delta u, computed from its log-odds so that 1 - delta u stays accurate."""
    return sym.expit(sym.log(delta) + sym.log(u) - sym.log(as_written(as_written(1 - delta) + delta * (1 - u))))


def _bb8_terms(u: Expr, v: Expr, theta: Expr, delta: Expr) -> tuple[Expr, Expr, Expr]:
    """The logs of x y / k, y / k and r = 1 - x y / k. x, y and k are 1 - (1 - t)^theta at delta u, delta v, delta."""
    log_x, log_y, log_k = (
        log_joe_transform(t, theta) for t in (_scaled(u, delta), _scaled(v, delta), sym.expit(sym.logit(delta)))
    )
    # k - x y = (k - x) + x (1 - y), and both parts are positive.
    log_k_minus_x = theta * sym.log(1 - _scaled(u, delta)) + log_joe_transform(
        sym.expit(sym.logit(delta) + sym.log(1 - u)), theta
    )
    return (
        log_x + log_y - log_k,
        log_y - log_k,
        sym.logaddexp(log_k_minus_x, log_x + theta * sym.log(1 - _scaled(v, delta))) - log_k,
    )


def _bb8_cdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    log_q, _, log_r = _bb8_terms(u, v, theta, delta)
    return inverse_joe_transform(log_q - log_r, theta) / delta


def _bb8_h1(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    _, log_y_over_k, log_r = _bb8_terms(u, v, theta, delta)
    return sym.exp(log_y_over_k + (theta - 1) * (sym.log(1 - _scaled(u, delta)) - log_r / theta))


def _bb8_logpdf(u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
    log_r, log_k = _bb8_terms(u, v, theta, delta)[2], log_joe_transform(sym.expit(sym.logit(delta)), theta)
    log_product = sym.log(1 - _scaled(u, delta)) + sym.log(1 - _scaled(v, delta))
    powers = (theta - 1) * log_product + (1 / theta - 2) * log_r
    return sym.log(delta) - log_k + powers + weighted_logaddexp(theta - 1, 0, log_r)


bb8 = Copula(
    "bb8",
    aliases=["BB8"],
    description="Dependence that grows towards the upper corner but fades within it: Joe's copula at delta = 1.",
    equivalents={"pyvinecopulib": "bb8", "VineCopula": "family 10, with par = theta and par2 = delta"},
    textbook="C = (1 - r**(1 / theta)) / delta; "
    "c = delta * ((1 - delta * u) * (1 - delta * v))**(theta - 1) * r**(1 / theta - 2) * (theta - 1 + r) / k; "
    "r = 1 - x * y / k; x = 1 - (1 - delta * u)**theta; y = 1 - (1 - delta * v)**theta; k = 1 - (1 - delta)**theta",
    yields=True,
    parameters=[
        Parameter("theta", (1, inf), "shifted_log", typical=(1.5, 7), closed="left"),
        Parameter("delta", (0, 1), "logit", typical=(0.4, 0.95), closed="right", limits=("frank", "joe")),
    ],
    exchangeable=True,
    cdf=_bb8_cdf,
    logpdf=_bb8_logpdf,
    h1=_bb8_h1,
    tau=lambda theta, delta: bb8_tau(theta, delta),
    tail_dependence=lambda theta, delta: (0, sym.where(delta < 1, 0, 2 - 2 ** (1 / theta))),
)
