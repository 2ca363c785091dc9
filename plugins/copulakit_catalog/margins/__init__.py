"""The built-in margins, in gamlss's parametrisation where it has one (Rigby & Stasinopoulos 2005)."""

from copulakit import Margin
from copulakit_catalog.margins import burr, discrete, location_scale, positive

MARGINS: list[Margin] = [*location_scale.MARGINS, *positive.MARGINS, *burr.MARGINS, *discrete.MARGINS]
