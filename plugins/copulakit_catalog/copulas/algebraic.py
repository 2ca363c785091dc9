"""Copulas whose distribution functions are algebraic in u and v (Nelsen 2006, sections 3.2.5 and 3.3).

Each polynomial is written as a sum of terms that cannot be negative, so that none cancels in a corner of
the square or at a bound of the parameter.
"""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.primitives import amh_tau, as_written, plackett_tau

independence = Copula(
    "independence",
    aliases=["I", "independent"],
    synonyms=["indep", "product", "none"],
    description="No dependence: the two margins are fitted side by side.",
    equivalents={"pyvinecopulib": "indep", "R copula": "indepCopula()", "VineCopula": "family 0"},
    textbook="C = u * v; c = 1",
    parameters=[],
    exchangeable=True,
    cdf=lambda u, v: u * v,
    h1_inverse=lambda p, u: p,
    tau=lambda: 0,
    tail_dependence=lambda: (0, 0),
)


def _mix(u: Expr, first: Expr, second: Expr) -> Expr:
    """The convex combination u first + (1 - u) second."""
    return as_written(u * first + (1 - u) * second)


def _from_quadratic(p: Expr, scale: Expr, b: Expr) -> Expr:
    """The v for which r = (1 - v) / v solves p (scale r)^2 + b r = 1 - p."""
    root = sym.sqrt(b**2 + 4 * p * (1 - p) * scale**2)
    log_sum = sym.log(as_written((sym.Abs(b) + root) / 2))
    return sym.expit(sym.where(b > 0, log_sum - sym.log(1 - p), sym.log(p) + 2 * sym.log(scale) - log_sum))


def _amh_denominator(u: Expr, v: Expr, theta: Expr) -> Expr:
    """1 - theta (1 - u) (1 - v)."""
    return _mix(u, 1, _mix(v, 1, 1 - theta))


def _amh_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    numerator = _mix(u, _mix(v, 1 + theta, 1 - theta), (1 - theta) * _mix(v, 1, 1 - theta))
    return sym.log(numerator) - 3 * sym.log(_amh_denominator(u, v, theta))


def _amh_h1(u: Expr, v: Expr, theta: Expr) -> Expr:
    return v * sym.exp(sym.log(_mix(v, 1, 1 - theta)) - 2 * sym.log(_amh_denominator(u, v, theta)))


def _amh_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    b = _mix(p, _mix(u, 1 + theta, 1 - theta), theta - 1)
    return _from_quadratic(p, _mix(u, 1, 1 - theta), b)


ali_mikhail_haq = Copula(
    "ali_mikhail_haq",
    aliases=["AMH", "amh"],
    description="Weak dependence of either sign, with Kendall's tau between -0.18 and 1/3.",
    equivalents={"GJRM": "AMH", "R copula": "amhCopula(theta)"},
    textbook="C = u * v / (1 - theta * (1 - u) * (1 - v)); c = n / d**3; "
    "n = 1 + theta * ((1 + u) * (1 + v) - 3) + theta**2 * (1 - u) * (1 - v); "
    "d = 1 - theta * (1 - u) * (1 - v)",
    parameters=[Parameter("theta", (-1, 1), "atanh", typical=(-0.8, 0.95), closed="both")],
    exchangeable=True,
    cdf=lambda u, v, theta: u * v / _amh_denominator(u, v, theta),
    logpdf=_amh_logpdf,
    h1=_amh_h1,
    h1_inverse=_amh_h1_inverse,
    tau=lambda theta: amh_tau(theta),
    tail_dependence=lambda theta: (sym.where(theta < 1, 0, sym.Rational(1, 2)), 0),
)


def _fgm_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """c = 1 + theta (1 - 2u) (1 - 2v)."""
    return sym.log(_mix(u, _mix(v, 1 + theta, 1 - theta), _mix(v, 1 - theta, 1 + theta)))


def _fgm_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    b = _mix(p, _mix(u, 1 + theta, 1 - theta), -_mix(u, 1 - theta, 1 + theta))
    return _from_quadratic(p, sym.Integer(1), b)


farlie_gumbel_morgenstern = Copula(
    "farlie_gumbel_morgenstern",
    aliases=["FGM", "fgm"],
    description="A small perturbation of independence, with Kendall's tau between -2/9 and 2/9.",
    equivalents={"GJRM": "FGM", "R copula": "fgmCopula(theta)"},
    textbook="C = u * v * (1 + theta * (1 - u) * (1 - v)); c = d; d = 1 + theta * (1 - 2 * u) * (1 - 2 * v)",
    parameters=[Parameter("theta", (-1, 1), "atanh", typical=(-0.8, 0.95), closed="both")],
    exchangeable=True,
    cdf=lambda u, v, theta: u * v * _mix(u, 1, _mix(v, 1, 1 + theta)),
    logpdf=_fgm_logpdf,
    h1=lambda u, v, theta: v * _mix(v, 1, _mix(u, 1 - theta, 1 + theta)),
    h1_inverse=_fgm_h1_inverse,
    tau=lambda theta: 2 * theta / 9,
    tau_inverse=lambda tau: 9 * tau / 2,
    tail_dependence=lambda: (0, 0),
)


def _plackett_terms(u: Expr, v: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
    """1 - u - v, u - v, and the discriminant (1 + (theta - 1) (u + v))^2 - 4 theta (theta - 1) u v."""
    antidiagonal, difference = _mix(u, -v, 1 - v), _mix(u, 1 - v, -v)
    variances = u * (1 - u) + v * (1 - v)
    return antidiagonal, difference, as_written(antidiagonal**2 + theta * (2 * variances + theta * difference**2))


def _plackett_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    numerator = theta * _mix(u, _mix(v, 1, theta), _mix(v, theta, 1))
    return sym.log(as_written(numerator)) - 3 * sym.log(_plackett_terms(u, v, theta)[2]) / 2


def _plackett_cdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """The root in [0, 1] of (theta - 1) C^2 - s C + theta u v, in whichever form does not cancel."""
    antidiagonal, _, discriminant = _plackett_terms(u, v, theta)
    s, root = antidiagonal + theta * (u + v), sym.sqrt(discriminant)
    return sym.where(s > 0, 2 * theta * u * v / as_written(root + s), as_written((root - s) / (2 - 2 * theta)))


def _plackett_h1(u: Expr, v: Expr, theta: Expr) -> Expr:
    """(1 - t / root) / 2, where root^2 - t^2 = 4 theta v (1 - v)."""
    antidiagonal, difference, discriminant = _plackett_terms(u, v, theta)
    t, root = antidiagonal + theta * difference, sym.sqrt(discriminant)
    small = 2 * theta * v * (1 - v) / as_written(root * (root + t))
    return sym.where(t > 0, small, as_written((1 - t / root) / 2))


def _plackett_h1_inverse(p: Expr, u: Expr, theta: Expr) -> Expr:
    first, second = _mix(u, theta, 1), _mix(u, 1, theta)
    w = sym.sqrt(theta / first / second) * sym.sinh(sym.logit(p) / 2)
    return sym.expit(sym.log(first / second) + 2 * sym.asinh(w))


plackett = Copula(
    "plackett",
    aliases=["PL"],
    description="Dependence of either sign, with one odds ratio wherever the square is cut in four.",
    equivalents={"GJRM": "PL", "R copula": "plackettCopula(theta)"},
    textbook="C = (s - sqrt(s**2 - 4 * theta * (theta - 1) * u * v)) / (2 * (theta - 1)); "
    "c = theta * n / d**(3 / 2); n = 1 + (theta - 1) * (u + v - 2 * u * v); "
    "d = s**2 - 4 * theta * (theta - 1) * u * v; s = 1 + (theta - 1) * (u + v)",
    parameters=[Parameter("theta", (0, inf), "log", typical=(0.05, 20))],
    exchangeable=True,
    cdf=_plackett_cdf,
    logpdf=_plackett_logpdf,
    h1=_plackett_h1,
    h1_inverse=_plackett_h1_inverse,
    tau=lambda theta: plackett_tau(theta),
    tail_dependence=lambda: (0, 0),
)
