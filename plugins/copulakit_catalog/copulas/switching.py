"""Pairs of rotations that let a copula of positive dependence change sign with the covariates."""

from math import inf

from copulakit import Copula, Parameter, SignSwitch
from copulakit_catalog.copulas.archimedean import clayton, joe
from copulakit_catalog.copulas.extreme_value import galambos, gumbel


def _pair(family: Copula, code: str, positive: int, negative: int) -> SignSwitch:
    (own,) = family.parameters
    assert own.typical is not None
    start = own.bounds[0]
    # Lopsided, so that the middle of the range is clear of the kink at independence.
    reach = own.typical[1] - start
    alias = f"{code}{positive}{code}{negative}"
    return SignSwitch(
        f"{family.name}_{positive}_{negative}",
        aliases=[alias],
        description=(
            f"The {family.name.title()} copula with parameter {f'{start:g} + ' if start else ''}|theta|, "
            f"rotated by {positive} degrees where theta is positive and by {negative} where it is negative."
        ),
        equivalents={"GJRM": alias},
        positive=f"{family.name}_{positive}",
        negative=f"{family.name}_{negative}",
        parameter=Parameter("theta", (-inf, inf), "identity", typical=(-reach / 2, reach)),
    )


PAIRS = [
    _pair(family, code, positive, negative)
    for family, code in [(clayton, "C"), (galambos, "GAL"), (gumbel, "G"), (joe, "J")]
    for positive in (0, 180)
    for negative in (90, 270)
]
