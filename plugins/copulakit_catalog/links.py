"""Links between a parameter and its additive predictor."""

from math import inf

from copulakit import Link, sym
from copulakit_catalog.aliases import Expr


def _cauchy_cdf(eta: Expr) -> Expr:
    """The Cauchy distribution function. The tails use atan(1 / eta), which avoids cancellation."""
    tail = sym.atan(1 / eta) / sym.pi
    return sym.where(eta < -1, -tail, sym.where(eta > 1, 1 - tail, sym.S.Half + sym.atan(eta) / sym.pi))


LINKS = [
    Link(
        "identity",
        description="The parameter itself.",
        textbook="x = eta",
        inverse=lambda eta: eta,
        forward=lambda x: x,
    ),
    Link(
        "log",
        description="For a positive parameter.",
        textbook="x = exp(eta)",
        inverse=lambda eta: sym.exp(eta),
        forward=lambda x: sym.log(x),
    ),
    Link(
        "shifted_log",
        description="The log of the distance from the lower end of the parameter's range.",
        textbook="x = lower + exp(eta)",
        inverse=lambda eta, lower: lower + sym.exp(eta),
        forward=lambda x, lower: sym.log(x - lower),
    ),
    Link(
        "logit",
        description="The log-odds of a parameter in (0, 1).",
        textbook="x = 1 / (1 + exp(-eta))",
        inverse=lambda eta: sym.expit(eta),
        forward=lambda x: sym.logit(x),
    ),
    Link(
        "atanh",
        description="Fisher's z, for a parameter in (-1, 1).",
        textbook="x = tanh(eta)",
        inverse=lambda eta: sym.tanh(eta),
        forward=lambda x: sym.atanh(x),
    ),
    Link(
        "probit",
        description="The normal quantile of a parameter in (0, 1).",
        textbook="x = Phi(eta)",
        inverse=lambda eta: sym.ndtr(eta),
        forward=lambda x: sym.ndtri(x),
    ),
    Link(
        "cloglog",
        description="log(-log(1 - x)), for a parameter in (0, 1).",
        textbook="x = 1 - exp(-exp(eta))",
        inverse=lambda eta: 1 - sym.exp(-sym.exp(eta)),
        forward=lambda x: sym.log(-sym.log(1 - x)),
    ),
    Link(
        "cauchit",
        description="The Cauchy quantile of a parameter in (0, 1).",
        textbook="x = 1 / 2 + atan(eta) / pi",
        yields=True,
        inverse=lambda eta: _cauchy_cdf(eta),
        forward=lambda x: sym.tan(sym.pi * (x - sym.S.Half)),
    ),
    Link(
        "sqrt",
        description="For a positive parameter, whose predictor is positive too.",
        textbook="x = eta**2",
        yields=True,
        inverse=lambda eta: eta**2,
        forward=lambda x: sym.sqrt(x),
        domain=(0, inf),
    ),
    Link(
        "inverse",
        description="The reciprocal of a positive parameter.",
        textbook="x = 1 / eta",
        yields=True,
        inverse=lambda eta: 1 / eta,
        forward=lambda x: 1 / x,
        domain=(0, inf),
    ),
    Link(
        "scaled_logit",
        description="The log-odds of how far a parameter is across its range.",
        yields=True,
        textbook="x = lower + (upper - lower) / (1 + exp(-eta))",
        inverse=lambda eta, lower, upper: lower + (upper - lower) * sym.expit(eta),
        forward=lambda x, lower, upper: sym.log(x - lower) - sym.log(upper - x),
    ),
]
