"""Pairs of rotations that let a copula of positive dependence change sign with the covariates."""

from math import inf

from copulakit import Copula, Parameter, SignSwitch
from copulakit_catalog.copulas.archimedean import clayton, joe
from copulakit_catalog.copulas.extreme_value import galambos, gumbel


def _pair(family: Copula, code: str, positive: int, negative: int) -> SignSwitch:
    (theta,) = family.parameters
    assert theta.typical is not None
    lower = theta.bounds[0]
    # The typical range is asymmetric, so that its midpoint avoids theta = 0, where the copula is not differentiable.
    width = theta.typical[1] - lower
    alias = f"{code}{positive}{code}{negative}"
    return SignSwitch(
        f"{family.name}_{positive}_{negative}",
        aliases=[alias],
        description=(
            f"The {family.name.title()} copula with parameter {f'{lower:g} + ' if lower else ''}|theta|, "
            f"rotated by {positive} degrees where theta is positive and by {negative} where it is negative."
        ),
        equivalents={"GJRM": alias},
        positive=f"{family.name}_{positive}",
        negative=f"{family.name}_{negative}",
        parameter=Parameter("theta", (-inf, inf), "identity", typical=(-width / 2, width)),
    )


PAIRS = [
    _pair(family, code, positive, negative)
    for family, code in [(clayton, "C"), (galambos, "GAL"), (gumbel, "G"), (joe, "J")]
    for positive in (0, 180)
    for negative in (90, 270)
]
