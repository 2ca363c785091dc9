"""Integrals of positive functions, row by row and in logs, with their derivatives."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index, Mask
from copulakit.numerics.jets import Jet, assemble, log_between, log_expit, log_sum, log_total
from copulakit.special import softplus
from copulakit.special.elementary import tanh_sinh as _tanh_sinh

#: Takes a row number for each node, the nodes, and whether derivatives are wanted. Returns a logarithm.
Integrand = Callable[[Index, Jet, bool], Jet]

_NODES_AT_ONCE = 32_768
_FINEST_LEVEL = 9
# The rule about doubles its correct digits with each level, so agreement between two levels to this
# tolerance leaves the finer one much closer still.
_AGREEMENT = 1e-8
# A panel is halved until that changes its row's integral by less than this share, or this many times.
_PANEL_TOLERANCE, _MOST_HALVINGS = 1e-9, 40

tanh_sinh = functools.cache(_tanh_sinh)


@functools.cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """The log-odds of nodes in (0, 1), and their log-weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return logit((nodes + 1) / 2), np.log(weights / 2)


def log_integral_unit(
    integrand: Callable[[Index, Array, bool], Jet], size: int, smooth: Mask, coarsest: int = 2
) -> Jet:
    """Integrate over (0, 1) for each of `size` rows, with as many nodes as that row needs.

    `integrand` takes row numbers, the log-odds of nodes, and whether derivatives are wanted. Rows
    marked `smooth` try a short Gauss rule first. The others start at the `coarsest` level of the tanh-sinh rule.
    """

    def apply(rows: Index, rule: tuple[Array, Array], derivatives: bool) -> Jet:
        nodes, log_weights = rule
        parts: list[tuple[Index | slice, Jet]] = []
        step = max(1, _NODES_AT_ONCE // len(nodes))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            terms = integrand(np.repeat(batch, len(nodes)), np.tile(nodes, len(batch)), derivatives)
            weighted = terms + Jet(np.tile(log_weights, len(batch)))
            parts.append((slice(start, start + step), log_total(weighted, len(nodes) * np.arange(len(batch)))))
        return assemble(len(rows), parts)

    done: list[tuple[Index | slice, Jet]] = []
    pending = np.ones(size, dtype=bool)
    short = np.flatnonzero(smooth)
    if short.size:
        result = apply(short, gauss_legendre(4), True)
        agreed = np.abs(result.value - apply(short, gauss_legendre(3), False).value) < 1e-10
        done.append((short, result))
        pending[short[agreed]] = False

    rows = np.flatnonzero(pending)
    previous = apply(rows, tanh_sinh(coarsest), False).value
    for level in range(coarsest + 1, _FINEST_LEVEL + 1):
        if not rows.size:
            break
        result = apply(rows, tanh_sinh(level), True)
        done.append((rows, result))
        unsettled = np.abs(result.value - previous) > _AGREEMENT * np.maximum(1, np.abs(previous) / 100)
        rows, previous = rows[unsettled], result.value[unsettled]
    return assemble(size, done)


def log_integral_probability(integrand: Integrand, lower: Jet, upper: Jet) -> Jet:
    """Integrate over a probability, between limits that are given, like the nodes, as log-odds."""
    bounds = [log_expit(end) for end in (lower, upper, -lower, -upper)]

    def at_nodes(rows: Index, odds: Array, derivatives: bool) -> Jet:
        low, high, low_rest, high_rest = [end.take(rows, derivatives) for end in bounds]
        near, far = Jet(-softplus(odds)), Jet(-softplus(-odds))
        node = log_sum([low + near, high + far], [1, 1]) - log_sum([low_rest + near, high_rest + far], [1, 1])
        return integrand(rows, node, derivatives)

    narrow = upper.value - lower.value < 0.05
    return log_integral_unit(at_nodes, len(lower.value), narrow) + log_between(lower, upper)


def integrate_panels(function: Callable[[Index, Array], Array], edges: Array) -> Array:
    """Integrate several functions between each row's first and last edge, halving the panels that need it.

    `function` takes row numbers and points, and returns an array row for each integrand. So does this, for each row.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def apply(rows: Index, low: Array, high: Array) -> Array:
        points = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * nodes
        values = function(np.repeat(rows, len(nodes)), points.ravel())
        return values.reshape(len(values), *points.shape) @ weights * (high - low) / 2

    def by_row(values: Array, rows: Index) -> Array:
        return np.array([np.bincount(rows, each, len(edges)) for each in values], dtype=float)

    rows, panel = np.nonzero(np.diff(edges, axis=1) > 0)
    low, high = edges[rows, panel], edges[rows, panel + 1]
    whole = apply(rows, low, high)
    size, total = by_row(np.abs(whole), rows), np.zeros((len(whole), len(edges)))
    for halving in range(_MOST_HALVINGS):
        if not rows.size:
            break
        middle = (low + high) / 2
        rows, low, high = np.tile(rows, 2), np.append(low, middle), np.append(middle, high)
        halves = apply(rows, low, high)
        change = np.abs(halves.reshape(len(halves), 2, -1).sum(axis=1) - whole)
        again = (np.tile(change, 2) > _PANEL_TOLERANCE * size[:, rows]).any(axis=0) & (halving < _MOST_HALVINGS - 1)
        # Noise in the function would double the panels for ever.
        again &= np.bincount(rows, minlength=len(edges))[rows] < 2**9
        total += by_row(halves[:, ~again], rows[~again])
        rows, low, high, whole = rows[again], low[again], high[again], halves[:, again]
    return total
