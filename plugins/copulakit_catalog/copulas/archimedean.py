"""The one-parameter Archimedean copulas of Clayton, Frank and Joe (Nelsen 2006, table 4.1).

Gumbel's is with the extreme-value copulas, and Ali, Mikhail and Haq's with the algebraic ones.
"""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.copulas._scales import SATURATION, coarse_log, log_minus_log, overflow_shift, softplus_ratio
from copulakit_catalog.primitives import (
    as_written,
    copysign,
    expm1_ratio,
    frank_tau,
    held_maximum,
    joe_rise_odds,
    joe_tau,
    log1p_ratio,
)


def clayton_log_ratio(a: Expr, b: Expr, theta: Expr) -> Expr:
    """log(u / C) for Clayton's copula, where a = -log(u) and b = -log(v)."""
    return softplus_ratio(theta, theta * (b - a), expm1_ratio(-theta, b))


def _clayton_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """c = (1 + theta) (u v)^(-1 - theta) C^(1 + 2 theta)."""
    a, b = -coarse_log(u), -coarse_log(v)
    # When u^-theta + v^-theta is far above 1, C is homogeneous in (u, v), so both can be rescaled to avoid overflow.
    shift = overflow_shift(held_maximum(a, b), SATURATION / theta)
    log_cdf = -shift - log1p_ratio(theta, expm1_ratio(theta, a - shift) + expm1_ratio(theta, b - shift))
    return sym.log(as_written(1 + theta)) + (1 + theta) * (a + b) + (1 + 2 * theta) * log_cdf


def _clayton_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    """v = (1 + u^-theta (p^(-theta / (1 + theta)) - 1))^(-1 / theta)."""
    generator = expm1_ratio(theta, -sym.log(p) / (1 + theta))
    return sym.exp(-sym.softplus(sym.log(theta * generator) - theta * sym.log(u)) / theta)


clayton = Copula(
    "clayton",
    aliases=["C0"],
    description="Positive dependence that is strongest in the lower tail.",
    equivalents={
        "pyvinecopulib": "clayton",
        "GJRM": "C0",
        "R copula": "claytonCopula(theta)",
        "VineCopula": "family 3",
    },
    textbook="C = (u**-theta + v**-theta - 1)**(-1 / theta); "
    "c = (1 + theta) * (u * v)**(-1 - theta) * s**(-2 - 1 / theta); s = u**-theta + v**-theta - 1",
    parameters=[Parameter("theta", (0, inf), "log", typical=(0.2, 6))],
    exchangeable=True,
    cdf=lambda u, v, theta: u * sym.exp(-clayton_log_ratio(-sym.log(u), -sym.log(v), theta)),
    logpdf=_clayton_logpdf,
    h1=lambda u, v, theta: sym.exp(-(1 + theta) * clayton_log_ratio(-sym.log(u), -sym.log(v), theta)),
    h1_inverse=_clayton_h1_inverse,
    tau=lambda theta: theta / (theta + 2),
    tau_inverse=lambda tau: 2 * tau / (1 - tau),
    tail_dependence=lambda theta: (2 ** (-1 / theta), 0),
)


def _log_e(x: Expr, theta: Expr) -> Expr:
    """The logarithm of E(x) = (1 - exp(-theta x)) / theta, in which Frank's copula is smooth at theta = 0."""
    return sym.log(x) + sym.log(sym.exprel(-theta * x))


def _frank_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """E(C) = E(u) E(v) / E(1), and exp(-theta C) = (exp(-theta u) E(v) + exp(-theta v) E(1 - v)) / E(1)."""
    log_e_v, log_e_vbar, log_e_1 = _log_e(v, theta), _log_e(1 - v, theta), _log_e(1, theta)
    exponent = sym.logaddexp(log_e_v - theta * u, log_e_vbar - theta * v) - log_e_1
    return sym.exp(_log_e(u, theta) + log_e_v - log_e_1) / sym.exprel(exponent)


def _frank_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """c = E(1) exp(w) / (exp(w) E(v) + E(1 - v))^2, where w = theta (v - u)."""
    # A negative theta is a reflection in v, and with a positive one E stays below 1.
    sign = copysign(1, theta)
    rate, z = -sign * theta, sign * sym.logit(v)
    v, vbar = sym.expit(z), sym.expit(-z)
    w = rate * (u - v)
    shift = overflow_shift(w, SATURATION)
    total = sym.exp(w - shift) * expm1_ratio(rate, v) + expm1_ratio(rate, vbar)
    return sym.log(expm1_ratio(rate, 1)) + w - 2 * shift - 2 * sym.log(as_written(total))


def _frank_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    """E(v) = E(1) expit(w), where w = logit(p) + theta u, and E(1 - v) = E(1) expit(theta - w)."""
    w = sym.logit(p) + theta * u
    exponent = sym.softplus(w - theta) - sym.softplus(w)  # -theta v
    return sym.expit(
        sym.log(sym.expit(w) / sym.exprel(exponent)) - sym.log(sym.expit(theta - w) / sym.exprel(-theta - exponent))
    )


frank = Copula(
    "frank",
    aliases=["F"],
    description="Dependence of either sign, the same in both tails and weak in each.",
    equivalents={"pyvinecopulib": "frank", "GJRM": "F", "R copula": "frankCopula(theta)", "VineCopula": "family 5"},
    textbook="C = -log(1 + (exp(-theta * u) - 1) * (exp(-theta * v) - 1) / (exp(-theta) - 1)) / theta; "
    "c = n * exp(-theta * (u + v)) / d**2; n = theta * (1 - exp(-theta)); d = 1 - exp(-theta) - x * y; "
    "x = 1 - exp(-theta * u); y = 1 - exp(-theta * v)",
    parameters=[Parameter("theta", (-inf, inf), "identity", typical=(-10, 16))],
    exchangeable=True,
    cdf=_frank_cdf,
    logpdf=_frank_logpdf,
    h1=lambda u, v, theta: sym.expit(theta * (v - u) + _log_e(v, theta) - _log_e(1 - v, theta)),
    h1_inverse=_frank_h1_inverse,
    tau=lambda theta: frank_tau(theta),
    tail_dependence=lambda: (0, 0),
)


def log_joe_transform(u: Expr, theta: Expr) -> Expr:
    """The log of 1 - (1 - u)^theta, which is minus Joe's generator."""
    return sym.log1mexpexp(sym.log(theta) + log_minus_log(1 - u))


def inverse_joe_transform(z: Expr, theta: Expr) -> Expr:
    """The u at which 1 - (1 - u)^theta has the log-odds z."""
    return sym.exp(sym.log1mexpexp(sym.log_softplus(z) - sym.log(theta)))


def _joe_log_ratio(u: Expr, v: Expr, theta: Expr) -> Expr:
    """log(S / (1 - u)^theta), where S = (1 - u)^theta + (1 - v)^theta - (1 - u)^theta (1 - v)^theta."""
    return sym.softplus(theta * (sym.log(1 - v) - sym.log(1 - u)) + log_joe_transform(u, theta))


def _joe_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """C = 1 - S^(1 / theta), where 1 - S = (1 - (1 - u)^theta) (1 - (1 - v)^theta)."""
    first, second = log_joe_transform(u, theta), log_joe_transform(v, theta)
    log_s = sym.logaddexp(theta * sym.log(1 - u), theta * sym.log(1 - v) + first)
    return inverse_joe_transform(first + second - log_s, theta)


def _joe_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """c = ((1 - u) (1 - v))^(theta - 1) S^(1 / theta - 2) (theta - 1 + S)."""
    x, y, excess = coarse_log(1 - u), coarse_log(1 - v), as_written(theta - 1)
    # Where S would underflow, it is homogeneous in the two powers and negligible beside theta - 1, so it is rescaled.
    shift = overflow_shift(-theta * held_maximum(x, y), 700)
    first, second = sym.exp(theta * x + shift), sym.exp(theta * y + shift)
    s = as_written(first + second * as_written(1 - first))
    return excess * (x + y) + (1 / theta - 2) * (sym.log(s) - shift) + sym.log(as_written(excess + s))


joe = Copula(
    "joe",
    aliases=["J0"],
    description="Positive dependence that is concentrated in the upper tail, more so than Gumbel's.",
    equivalents={"pyvinecopulib": "joe", "GJRM": "J0", "R copula": "joeCopula(theta)", "VineCopula": "family 6"},
    textbook="C = 1 - (x + y - x * y)**(1 / theta); "
    "c = ((1 - u) * (1 - v))**(theta - 1) * s**(1 / theta - 2) * (theta - 1 + s); s = x + y - x * y; "
    "x = (1 - u)**theta; y = (1 - v)**theta",
    parameters=[Parameter("theta", (1, inf), "shifted_log", typical=(1.1, 6), closed="left")],
    exchangeable=True,
    cdf=_joe_cdf,
    logpdf=_joe_logpdf,
    h1=lambda u, v, theta: sym.exp(log_joe_transform(v, theta) - (theta - 1) / theta * _joe_log_ratio(u, v, theta)),
    h1_inverse=lambda p, u, theta: inverse_joe_transform(
        joe_rise_odds(log_minus_log(p), log_minus_log(1 - u), theta), theta
    ),
    tau=lambda theta: joe_tau(theta),
    tail_dependence=lambda theta: (0, 2 - 2 ** (1 / theta)),
)
