"""The built-in copulas."""

from copulakit import Copula, SignSwitch
from copulakit_catalog.copulas import (
    algebraic,
    archimedean,
    elliptical,
    extreme_value,
    switching,
    two_tailed,
    upper_tailed,
)

COPULAS: list[Copula | SignSwitch] = [
    algebraic.ali_mikhail_haq,
    two_tailed.bb1,
    upper_tailed.bb6,
    two_tailed.bb7,
    upper_tailed.bb8,
    archimedean.clayton,
    algebraic.farlie_gumbel_morgenstern,
    archimedean.frank,
    extreme_value.galambos,
    elliptical.gaussian,
    extreme_value.gumbel,
    extreme_value.hougaard,
    extreme_value.husler_reiss,
    algebraic.independence,
    archimedean.joe,
    algebraic.plackett,
    elliptical.student_t,
    extreme_value.tawn,
    *switching.PAIRS,
]
