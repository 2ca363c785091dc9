"""The built-in margins, in gamlss's parametrisation where it has one (Rigby & Stasinopoulos 2005)."""

from copulakit import Margin
from copulakit_catalog.margins import burr, discrete, extremes, location_scale, positive, power, shaped

MARGINS: list[Margin] = [
    margin
    for module in (location_scale, shaped, positive, burr, power, extremes, discrete)
    for margin in module.MARGINS
]
