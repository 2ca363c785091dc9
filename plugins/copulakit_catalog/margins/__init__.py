"""The built-in margins."""

from copulakit import Margin
from copulakit_catalog.margins import location_scale

MARGINS: list[Margin] = [location_scale.normal, location_scale.logistic, location_scale.gumbel_min]
