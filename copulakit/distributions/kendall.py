"""Kendall's tau of a table of masses, and by quadrature for a copula that declares no formula for it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from copulakit._types import Array
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.measure import CopulaMeasure
from copulakit.numerics.jets import Jet
from copulakit.numerics.quadrature import tanh_sinh


def table_tau(mass: Array) -> float:
    """Kendall's tau of a table of masses on ordered cells, with pairs in one row or column tied."""
    mass = mass / mass.sum()
    earlier_rows = np.cumsum(mass, axis=0) - mass
    left = np.cumsum(earlier_rows, axis=1) - earlier_rows
    right = earlier_rows.sum(axis=1, keepdims=True) - left - earlier_rows
    return float(2 * np.sum(mass * (left - right)))


def grid_tau(kernels: Kernels, parameters: Sequence[float], count: int) -> float:
    """Tau from the density on a grid of `count` by `count` points. Its error falls as the square of that."""
    t = 2.5 * ((np.arange(count) + 0.5) / count * 2 - 1)
    z = 3 * np.sinh(t)
    width = np.cosh(t) * expit(z) * expit(-z)
    first, second = (grid.ravel() for grid in np.meshgrid(z, z, indexing="ij"))
    density = np.exp(kernels["logpdf"](first, second, *map(np.float64, parameters)) + 0 * first)
    return table_tau(np.nan_to_num(density.reshape(count, count) * np.outer(width, width)))


def expected_cdf_tau(
    measure: CopulaMeasure, quantile: Callable[..., Array], parameters: Sequence[Array], size: int, level: int
) -> Array:
    """4 E[C(U, V)] - 1 (Nelsen 2006, theorem 5.1.3), for `size` sets of parameters, by the rule of one `level`.

    Over the conditional `quantile` of V the integrand stays smooth, however strong the dependence.
    """
    nodes, log_weights = tanh_sinh(level, reach=2.25)
    first, odds = (np.tile(grid.ravel(), size) for grid in np.meshgrid(nodes, nodes))
    repeated = [np.repeat(values, len(nodes) ** 2) for values in parameters]
    log_cdf = measure.log_cdf(Jet(first), Jet(quantile(0, first, odds, repeated)), list(map(Jet, repeated)))
    cdf = np.exp(log_cdf.value).reshape(size, -1)
    weights = np.exp(np.add.outer(log_weights, log_weights)).ravel()
    return 4 * np.nan_to_num(cdf) @ weights / weights.sum() - 1
