"""The Gaussian and Student's t copulas (Demarta & McNeil 2005), in which theta is the correlation."""

from math import inf

from copulakit import Copula, Parameter, sym
from copulakit_catalog.aliases import Expr
from copulakit_catalog.copulas._scales import SATURATION, overflow_shift
from copulakit_catalog.primitives import (
    as_written,
    copysign,
    log_bivariate_ndtr,
    log_cosh,
    log_gamma_ratio,
    ndtr_logit,
    normal_score,
    student_logit,
    student_score,
)

_CORRELATION = Parameter("theta", (-1, 1), "atanh", typical=(-0.8, 0.9))


def _residual_variance(theta: Expr) -> Expr:
    """1 - theta^2, to full precision near theta = -1 and 1."""
    return as_written((1 - theta) * (1 + theta))


def _tau(theta: Expr) -> Expr:
    return 2 * sym.asin(theta) / sym.pi


def _tau_inverse(tau: Expr) -> Expr:
    return sym.sin(sym.pi * tau / 2)


def _score(u: Expr) -> Expr:
    return normal_score(sym.logit(u))


def _gaussian_logpdf(u: Expr, v: Expr, theta: Expr) -> Expr:
    """On the principal axes x + y and x - y, nothing cancels as |theta| nears 1."""
    x, y = _score(u), _score(v)
    a, b = as_written(theta / (1 + theta)), as_written(theta / (1 - theta))
    return (a * (x + y) ** 2 - b * (x - y) ** 2) / 4 - sym.log(_residual_variance(theta)) / 2


def _gaussian_h1(u: Expr, v: Expr, theta: Expr) -> Expr:
    x, y, sign = _score(u), _score(v), copysign(1, theta)
    residual = as_written(y - sign * x) + (sign - theta) * x  # y - theta x, without cancellation as |theta| nears 1
    return sym.expit(ndtr_logit(residual / sym.sqrt(_residual_variance(theta))))


gaussian = Copula(
    "gaussian",
    aliases=["N", "normal"],
    synonyms=["gauss"],
    description="The dependence of a bivariate normal distribution, which fades in both tails.",
    equivalents={"pyvinecopulib": "gaussian", "GJRM": "N", "R copula": "normalCopula(theta)", "VineCopula": "family 1"},
    textbook="h = Phi((y - theta * x) / sqrt(1 - theta**2)); c = exp(-q / (2 * r)) / sqrt(r); "
    "q = theta**2 * (x**2 + y**2) - 2 * theta * x * y; r = 1 - theta**2; x = Q(u); y = Q(v)",
    parameters=[_CORRELATION],
    exchangeable=True,
    cdf=lambda u, v, theta: sym.exp(log_bivariate_ndtr(_score(u), _score(v), theta)),
    logpdf=_gaussian_logpdf,
    h1=_gaussian_h1,
    h1_inverse=lambda p, u, theta: sym.ndtr(theta * _score(u) + sym.sqrt(_residual_variance(theta)) * _score(p)),
    tau=_tau,
    tau_inverse=_tau_inverse,
    tail_dependence=lambda: (0, 0),
)


def _student_residual(s: Expr, t: Expr, theta: Expr) -> tuple[Expr, Expr]:
    """w exp(-shift) and shift, for w = (sinh t - theta sinh s) / (cosh s sqrt(1 - theta^2)).

    A t variate is sqrt(df) sinh(s) here. Given the first, sqrt(df + 1) w is a t variate on df + 1 degrees of
    freedom. The shift is zero unless w is so large that only its logarithm matters.
    """
    log_ratio = log_cosh(t) - log_cosh(s)
    shift = overflow_shift(log_ratio, SATURATION)
    residual = sym.tanh(t) * sym.exp(log_ratio - shift) - theta * sym.tanh(s)
    return residual / sym.sqrt(_residual_variance(theta)), shift


def _student_logpdf(u: Expr, v: Expr, df: Expr, theta: Expr) -> Expr:
    """The conditional density of the second variate given the first, divided by its marginal density."""
    s, t = student_score(df, sym.logit(u)), student_score(df, sym.logit(v))
    w, shift = _student_residual(s, t, theta)
    constant = -2 * log_gamma_ratio(df / 2, 0) - sym.log(_residual_variance(theta)) / 2
    return constant - (df + 2) * (sym.log1p(as_written(w) ** 2) / 2 + shift) + (df + 1) * log_cosh(t) - log_cosh(s)


def _student_h1(u: Expr, v: Expr, df: Expr, theta: Expr) -> Expr:
    s, t = student_score(df, sym.logit(u)), student_score(df, sym.logit(v))
    w, shift = _student_residual(s, t, theta)
    return sym.expit(student_logit(df + 1, sym.asinh(w) + shift * sym.tanh(t)))


def _student_h1_inverse(p: Expr, u: Expr, df: Expr, theta: Expr) -> Expr:
    s, w = student_score(df, sym.logit(u)), sym.sinh(student_score(df + 1, sym.logit(p)))
    t = sym.asinh(theta * sym.sinh(s) + sym.sqrt(_residual_variance(theta)) * w * sym.cosh(s))
    return sym.expit(student_logit(df, t))


def _student_tails(df: Expr, theta: Expr) -> tuple[Expr, Expr]:
    coefficient = 2 * sym.expit(student_logit(df + 1, -sym.asinh(sym.sqrt((1 - theta) / (1 + theta)))))
    return coefficient, coefficient


student_t = Copula(
    "student_t",
    aliases=["T", "t"],
    synonyms=["student"],
    description="The dependence of a bivariate t distribution, which persists in the tails as df falls.",
    equivalents={
        "pyvinecopulib": "student, with the parameters (theta, df)",
        "GJRM": "T",
        "R copula": "tCopula(theta, df = df)",
        "VineCopula": "family 2, with par = theta and par2 = df",
    },
    textbook="h = T((y - theta * x) / s, df + 1); "
    "c = (1 + q / df)**(-df / 2 - 1) / (2 * pi * sqrt(1 - theta**2) * t(x, df) * t(y, df)); "
    "q = (x**2 - 2 * theta * x * y + y**2) / (1 - theta**2); "
    "s = sqrt((df + x**2) * (1 - theta**2) / (df + 1)); x = Q_T(u, df); y = Q_T(v, df)",
    parameters=[Parameter("df", (2, inf), "shifted_log", typical=(2.5, 10), limits=(None, "gaussian")), _CORRELATION],
    exchangeable=True,
    logpdf=_student_logpdf,
    h1=_student_h1,
    h1_inverse=_student_h1_inverse,
    tau=_tau,
    tau_inverse=_tau_inverse,
    tail_dependence=_student_tails,
)
