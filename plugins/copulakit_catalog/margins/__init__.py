"""The built-in margins, in gamlss's parametrisation where it has one (Rigby & Stasinopoulos 2005)."""

from typing import Any

from copulakit_catalog.margins import altered, burr, discrete, extremes, location_scale, positive, power, shaped

MARGINS: list[Any] = [
    margin
    for module in (location_scale, shaped, positive, burr, power, extremes, discrete, altered)
    for margin in module.MARGINS
]
