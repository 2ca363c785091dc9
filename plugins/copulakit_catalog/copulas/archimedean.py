from math import inf

from copulakit import Copula, Parameter, sym

clayton = Copula(
    "clayton",
    aliases=["C0"],
    parameters=[Parameter("theta", (0, inf), "log", typical=(0.2, 6))],
    cdf=lambda u, v, theta: (u**-theta + v**-theta - 1) ** (-1 / theta),
)
gumbel = Copula(
    "gumbel",
    aliases=["G0"],
    parameters=[Parameter("theta", (1, inf), "shifted_log", typical=(1.1, 4), closed="left")],
    generator=lambda t, theta: (-sym.log(t)) ** theta,
)
