"""The built-in copulae."""

from copulakit import Copula, SignSwitch
from copulakit_catalog.copulas import algebraic, archimedean, elliptical, extreme_value

COPULAS: list[Copula | SignSwitch] = [
    algebraic.ali_mikhail_haq,
    archimedean.clayton,
    algebraic.farlie_gumbel_morgenstern,
    archimedean.frank,
    extreme_value.galambos,
    elliptical.gaussian,
    extreme_value.gumbel,
    extreme_value.hougaard,
    algebraic.independence,
    archimedean.joe,
    algebraic.plackett,
    extreme_value.tawn,
]
