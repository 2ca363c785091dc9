"""Extreme-value copulas: C = exp(-l(a, b)), where a = -log(u), b = -log(v) and l is homogeneous.

Then h1 = l_a C / u and c = (l_a l_b - l_ab) C / (u v) (Gudendorf & Segers 2010). Most l here are built from a
norm N of (a, b). Logarithms are used throughout, because a and b underflow as (u, v) nears (1, 1).
"""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.copulas._scales import log_minus_log, log_norm, log_norm_ratio, minus_log
from copulakit_catalog.primitives import (
    as_written,
    galambos_tau,
    gumbel_log_ratio,
    husler_reiss_tau,
    tawn_tau,
    weighted_logaddexp,
)


def _gumbel_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """l = N = (a^theta + b^theta)^(1 / theta)."""
    return sym.exp(-sym.exp(log_norm(log_minus_log(u), log_minus_log(v), theta)))


def _gumbel_logpdf(u: Expr, v: Expr, theta: Expr, excess: Expr) -> Expr:
    """c = exp(a + b - N) (a b / N^2)^excess (1 + excess / N), where `excess` is theta - 1."""
    (a, log_a), (b, log_b), excess = minus_log(u), minus_log(v), as_written(excess)
    log_n = log_norm(log_a, log_b, theta)
    n = sym.exp(log_n)
    return a + b - n + excess * (log_a + log_b - 2 * log_n) + sym.log(as_written(n + excess)) - log_n


def _gumbel_h1(u: Expr, v: Expr, theta: Expr, excess: Expr) -> Expr:
    """h1 = exp(a - N) (a / N)^excess."""
    log_a, log_b = log_minus_log(u), log_minus_log(v)
    ratio = log_norm_ratio(log_a, log_b, theta)
    return sym.exp(sym.exp(log_norm(log_a, log_b, theta)) * sym.expm1(-ratio) - excess * ratio)


def _gumbel_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    log_a = log_minus_log(u)
    return sym.exp(-sym.exp(as_written(log_a + gumbel_log_ratio(log_minus_log(p), log_a, theta))))


gumbel = Copula(
    "gumbel",
    aliases=["G0"],
    synonyms=["gumbel hougaard", "logistic"],
    description="Positive dependence that is strongest in the upper tail.",
    equivalents={"pyvinecopulib": "gumbel", "GJRM": "G0", "R copula": "gumbelCopula(theta)", "VineCopula": "family 4"},
    textbook="C = exp(-(x**theta + y**theta)**(1 / theta)); "
    "c = exp(x + y - n) * (x * y)**(theta - 1) * n**(1 - 2 * theta) * (n + theta - 1); n = m**(1 / theta); "
    "m = x**theta + y**theta; x = -log(u); y = -log(v)",
    parameters=[Parameter("theta", (1, inf), "shifted_log", typical=(1.1, 4), closed="left")],
    exchangeable=True,
    cdf=_gumbel_cdf,
    logpdf=lambda u, v, theta: _gumbel_logpdf(u, v, theta, theta - 1),
    h1=lambda u, v, theta: _gumbel_h1(u, v, theta, theta - 1),
    h1_inverse=_gumbel_h1_inverse,
    tau=lambda theta: (theta - 1) / theta,
    tau_inverse=lambda tau: 1 / (1 - tau),
    tail_dependence=lambda theta: (0, 2 - 2 ** (1 / theta)),
)

hougaard = Copula(
    "hougaard",
    aliases=["HO"],
    description="Gumbel's copula with the reciprocal parameter, so that Kendall's tau is 1 - theta.",
    equivalents={
        "pyvinecopulib": "gumbel, with 1 / theta",
        "GJRM": "HO",
        "R copula": "gumbelCopula(1 / theta)",
        "VineCopula": "family 4, with 1 / theta",
    },
    textbook="C = exp(-(x**(1 / theta) + y**(1 / theta))**theta); "
    "c = exp(x + y - n) * (x * y)**(a - 1) * n**(1 - 2 * a) * (n + a - 1); n = m**theta; m = x**a + y**a; "
    "a = 1 / theta; x = -log(u); y = -log(v)",
    parameters=[Parameter("theta", (0, 1), "logit", typical=(0.25, 0.9), closed="right")],
    exchangeable=True,
    cdf=lambda u, v, theta: _gumbel_cdf(u, v, 1 / theta),
    logpdf=lambda u, v, theta: _gumbel_logpdf(u, v, 1 / theta, (1 - theta) / theta),
    h1=lambda u, v, theta: _gumbel_h1(u, v, 1 / theta, (1 - theta) / theta),
    tau=lambda theta: 1 - theta,
    tau_inverse=lambda tau: 1 - tau,
    tail_dependence=lambda theta: (0, 2 - 2**theta),
)


def _galambos_terms(u: Expr, v: Expr, theta: Expr) -> tuple[Expr, Expr]:
    """log(N / a) and log(l_a), for l = a + b - N and N = (a^-theta + b^-theta)^(-1 / theta)."""
    log_ratio = theta * (log_minus_log(u) - log_minus_log(v))
    return -sym.softplus(log_ratio) / theta, sym.log1mexpexp(sym.log1p(1 / theta) + sym.log_softplus(log_ratio))


def _galambos_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    return u * sym.exp(-sym.log(v) * sym.expm1(_galambos_terms(v, u, theta)[0]))


def _galambos_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """-l_ab = (1 + theta) (N^2 / (a b))^(1 + theta) / N."""
    (ratio_a, log_l_a), (ratio_b, log_l_b) = _galambos_terms(u, v, theta), _galambos_terms(v, u, theta)
    log_n = log_minus_log(u) + ratio_a
    log_mixed = sym.log1p(theta) + (1 + theta) * (ratio_a + ratio_b) - log_n
    return sym.exp(log_n) + sym.logaddexp(log_l_a + log_l_b, log_mixed)


galambos = Copula(
    "galambos",
    aliases=["GAL0"],
    description="The negative logistic extreme-value copula, close to Gumbel's at the same Kendall's tau.",
    equivalents={"GJRM": "GAL0", "R copula": "galambosCopula(theta)"},
    textbook="C = u * v * exp((x**-theta + y**-theta)**(-1 / theta)); c = exp(n) * k; "
    "k = (1 - a) * (1 - b) + (1 + theta) * a * b / n; a = (n / x)**(1 + theta); b = (n / y)**(1 + theta); "
    "n = m**(-1 / theta); m = x**-theta + y**-theta; x = -log(u); y = -log(v)",
    parameters=[Parameter("theta", (0, inf), "log", typical=(0.3, 3))],
    exchangeable=True,
    cdf=_galambos_cdf,
    logpdf=_galambos_logpdf,
    h1=lambda u, v, theta: _galambos_cdf(u, v, theta) / u * sym.exp(_galambos_terms(u, v, theta)[1]),
    tau=lambda theta: galambos_tau(theta),
    tail_dependence=lambda theta: (0, 2 ** (-1 / theta)),
)


def _husler_reiss_terms(u: Expr, v: Expr, theta: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """log(a), log(b), and the scores s and t in l = a Phi(s) + b Phi(t)."""
    log_a, log_b = log_minus_log(u), log_minus_log(v)
    offset = theta * as_written(log_a - log_b) / 2
    return log_a, log_b, 1 / theta + offset, 1 / theta - offset


def _husler_reiss_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    log_a, log_b, s, t = _husler_reiss_terms(u, v, theta)
    return sym.exp(-sym.exp(log_a + sym.log_ndtr(s)) - sym.exp(log_b + sym.log_ndtr(t)))


def _husler_reiss_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """-l_ab = theta phi(s) / (2 b)."""
    log_a, log_b, s, t = _husler_reiss_terms(u, v, theta)
    log_mixed = sym.log(theta / sym.sqrt(8 * sym.pi)) - s**2 / 2 - log_b
    return (
        sym.exp(log_a + sym.log_ndtr(-s))
        + sym.exp(log_b + sym.log_ndtr(-t))
        + sym.logaddexp(sym.log_ndtr(s) + sym.log_ndtr(t), log_mixed)
    )


def _husler_reiss_h1(u: Expr, v: Expr, theta: Expr) -> Expr:
    log_a, log_b, s, t = _husler_reiss_terms(u, v, theta)
    return sym.exp(sym.exp(log_a + sym.log_ndtr(-s)) - sym.exp(log_b + sym.log_ndtr(t)) + sym.log_ndtr(s))


husler_reiss = Copula(
    "husler_reiss",
    aliases=["HR0"],
    description="The limit of the maxima of normal pairs, close to Gumbel's copula at the same Kendall's tau.",
    equivalents={"R copula": "huslerReissCopula(theta)"},
    textbook="C = exp(-x * Phi(a) - y * Phi(b)); c = exp(-x * Phi(a) - y * Phi(b)) * k / (u * v); "
    "k = Phi(a) * Phi(b) + theta * phi(a) / (2 * y); a = 1 / theta + theta * log(x / y) / 2; b = 2 / theta - a; "
    "x = -log(u); y = -log(v)",
    reserve=True,
    yields=True,
    parameters=[Parameter("theta", (0, inf), "log", typical=(0.5, 4))],
    exchangeable=True,
    cdf=_husler_reiss_cdf,
    logpdf=_husler_reiss_logpdf,
    h1=_husler_reiss_h1,
    tau=lambda theta: husler_reiss_tau(theta),
    tail_dependence=lambda theta: (0, 2 * sym.ndtr(-1 / theta)),
)


def _tawn_terms(u: Expr, v: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
    """log(N), log(N / (psi1 a)) and log(l_a).

    Here l = (1 - psi1) a + (1 - psi2) b + N, and N = ((psi1 a)^theta + (psi2 b)^theta)^(1 / theta).
    """
    log_x, log_y = sym.log(psi1) + log_minus_log(u), sym.log(psi2) + log_minus_log(v)
    ratio = log_norm_ratio(log_x, log_y, theta)
    log_l_a = weighted_logaddexp(1 - psi1, 0, sym.log(psi1) - (theta - 1) * ratio)
    return log_norm(log_x, log_y, theta), ratio, log_l_a


def _tawn_cdf(u: Expr, v: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
    return u ** (1 - psi1) * v ** (1 - psi2) * sym.exp(-sym.exp(_tawn_terms(u, v, psi1, psi2, theta)[0]))


def _tawn_logpdf(u: Expr, v: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
    """-l_ab = (theta - 1) psi1 psi2 (psi1 a psi2 b / N^2)^(theta - 1) / N."""
    log_n, ratio_a, log_l_a = _tawn_terms(u, v, psi1, psi2, theta)
    _, ratio_b, log_l_b = _tawn_terms(v, u, psi2, psi1, theta)
    log_mixed = sym.log(psi1 * psi2) - (theta - 1) * (ratio_a + ratio_b) - log_n
    bracket = weighted_logaddexp(theta - 1, log_mixed, log_l_a + log_l_b)
    return bracket - sym.exp(log_n) - psi1 * sym.log(u) - psi2 * sym.log(v)


def _tawn_h1(u: Expr, v: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
    log_n, ratio, log_l_a = _tawn_terms(u, v, psi1, psi2, theta)
    return v ** (1 - psi2) * sym.exp(sym.exp(log_n) * sym.expm1(-ratio) + log_l_a)


tawn = Copula(
    "tawn",
    description="Tawn's asymmetric logistic copula: Gumbel's, with a share psi of each response taking part.",
    equivalents={
        "pyvinecopulib": "tawn",
        "R copula": "khoudrajiCopula(indepCopula(), gumbelCopula(theta), shapes = c(psi1, psi2))",
    },
    textbook="C = u**(1 - psi1) * v**(1 - psi2) * exp(-((psi1 * x)**theta + (psi2 * y)**theta)**(1 / theta)); "
    "c = exp(psi1 * x + psi2 * y - n) * k; k = (1 - psi1 + a) * (1 - psi2 + b) + (theta - 1) * a * b / n; "
    "a = psi1 * (psi1 * x / n)**(theta - 1); b = psi2 * (psi2 * y / n)**(theta - 1); n = m**(1 / theta); "
    "m = (psi1 * x)**theta + (psi2 * y)**theta; x = -log(u); y = -log(v)",
    parameters=[
        Parameter("psi1", (0, 1), "logit", typical=(0.4, 0.95), closed="right", limits=("independence", None)),
        Parameter("psi2", (0, 1), "logit", typical=(0.4, 0.95), closed="right", limits=("independence", None)),
        Parameter("theta", (1, inf), "shifted_log", typical=(1.2, 5), closed="left"),
    ],
    cdf=_tawn_cdf,
    logpdf=_tawn_logpdf,
    h1=_tawn_h1,
    h2=lambda u, v, psi1, psi2, theta: _tawn_h1(v, u, psi2, psi1, theta),
    tau=lambda psi1, psi2, theta: tawn_tau(psi1, psi2, theta),
    tail_dependence=lambda psi1, psi2, theta: (0, psi1 + psi2 - sym.exp(log_norm(sym.log(psi1), sym.log(psi2), theta))),
)
