"""The built-in copulae."""

from copulakit import Copula, SignSwitch
from copulakit_catalog.copulas import archimedean

COPULAS: list[Copula | SignSwitch] = [archimedean.clayton, archimedean.gumbel]
