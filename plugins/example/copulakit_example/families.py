"""The mathematics, as a textbook writes it. copulakit derives the rest."""

from math import inf
from typing import Any

from copulakit import Copula, Link, Margin, Parameter, Rotation, sym


def _score(y: Any, mu: Any, sigma: Any) -> Any:
    """The function of a fatigue life that is standard normal."""
    return (sym.sqrt(y / mu) - sym.sqrt(mu / y)) / sigma


def _density(y: Any, mu: Any, sigma: Any) -> Any:
    jacobian = (sym.sqrt(y / mu) + sym.sqrt(mu / y)) / (2 * sigma * y)
    return jacobian * sym.exp(-(_score(y, mu, sigma) ** 2) / 2) / sym.sqrt(2 * sym.pi)


birnbaum_saunders = Margin(
    "birnbaum_saunders",
    aliases=["BS"],
    description="A fatigue life with median mu and shape sigma.",
    equivalents={"SciPy": "fatiguelife(sigma, scale=mu)"},
    support=(0, inf),
    parameters=[
        Parameter("mu", (0, inf), "log", typical=(0.5, 5)),
        Parameter("sigma", (0, inf), "log", typical=(0.2, 1.5)),
    ],
    pdf=_density,
    cdf=lambda y, mu, sigma: (1 + sym.erf(_score(y, mu, sigma) / sym.sqrt(2))) / 2,
    mean=lambda mu, sigma: mu * (1 + sigma**2 / 2),
)

khoudraji_clayton = Copula(
    "khoudraji_clayton",
    description="Clayton's copula, with only a share psi of the first response taking part.",
    parameters=[
        Parameter("psi", (0, 1), "logit", typical=(0.3, 0.9)),
        Parameter("theta", (0, inf), "log", typical=(0.5, 6)),
    ],
    cdf=lambda u, v, psi, theta: u ** (1 - psi) * (u ** (-psi * theta) + v**-theta - 1) ** (-1 / theta),
)

transposed = Rotation("transposed", swap=True, description="C(v, u): the responses exchange their roles.")

softplus = Link(
    "softplus",
    description="For a positive parameter. It is close to the identity for large values.",
    inverse=lambda eta: sym.log(1 + sym.exp(eta)),
)
