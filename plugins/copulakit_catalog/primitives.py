"""The catalog's own primitives, each with the rule for its derivatives."""

import math

from copulakit import Primitive, sym
from copulakit._types import Expr
from copulakit_catalog.numerics import bivariate_normal


def _log_bivariate_ndtr_partials(x: Expr, y: Expr, rho: Expr) -> list[Expr]:
    """In x or y, a density times a conditional probability. In rho, the joint density (Plackett 1954)."""
    spread = sym.sqrt((1 - rho) * (1 + rho))
    x_given_y, y_given_x = (x - rho * y) / spread, (y - rho * x) / spread
    value = log_bivariate_ndtr(x, y, rho)
    return [
        sym.exp(sym.log_ndtr(y_given_x) - x**2 / 2 - value) / sym.sqrt(2 * sym.pi),
        sym.exp(sym.log_ndtr(x_given_y) - y**2 / 2 - value) / sym.sqrt(2 * sym.pi),
        sym.exp(-(x**2) / 2 - y_given_x**2 / 2 - value) / (2 * sym.pi * spread),
    ]


#: log P(X <= x, Y <= y) for standard normal X and Y with correlation rho.
log_bivariate_ndtr: Primitive = Primitive(
    bivariate_normal.log_bivariate_ndtr, _log_bivariate_ndtr_partials, bounds=(-math.inf, 0.0)
)
