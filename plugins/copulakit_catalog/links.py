"""Links between a parameter and its additive predictor."""

from copulakit import Link, sym

LINKS = [
    Link("identity", description="The parameter itself.", inverse=lambda eta: eta, forward=lambda x: x),
    Link(
        "log", description="For a positive parameter.", inverse=lambda eta: sym.exp(eta), forward=lambda x: sym.log(x)
    ),
    Link(
        "shifted_log",
        description="The log of the distance from the lower end of the parameter's range.",
        inverse=lambda eta, lower: lower + sym.exp(eta),
        forward=lambda x, lower: sym.log(x - lower),
    ),
    Link(
        "logit",
        description="The log-odds of a parameter in (0, 1).",
        inverse=lambda eta: sym.expit(eta),
        forward=lambda x: sym.logit(x),
    ),
    Link(
        "atanh",
        description="Fisher's z, for a parameter in (-1, 1).",
        inverse=lambda eta: sym.tanh(eta),
        forward=lambda x: sym.atanh(x),
    ),
    Link(
        "probit",
        description="The normal quantile of a parameter in (0, 1).",
        inverse=lambda eta: sym.ndtr(eta),
        forward=lambda x: sym.ndtri(x),
    ),
    Link(
        "cloglog",
        description="log(-log(1 - x)), for a parameter in (0, 1).",
        inverse=lambda eta: 1 - sym.exp(-sym.exp(eta)),
        forward=lambda x: sym.log(-sym.log(1 - x)),
    ),
]
