"""Integrals of positive functions, row by row and in logs, with their derivatives."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index, Mask
from copulakit.calculus.jets import Jet, assemble, log_between, log_expit, log_sum, log_total
from copulakit.special import elementary, softplus

#: Takes a row number for each node, the nodes, and whether derivatives are wanted. Returns a logarithm.
Integrand = Callable[[Index, Jet, bool], Jet]

_NODES_AT_ONCE = 32_768
_FINEST_LEVEL = 9
# The rule about doubles its correct digits with each level, so agreement between two levels to this
# tolerance leaves the finer one much closer still.
_AGREEMENT = 1e-8

tanh_sinh = functools.cache(elementary.tanh_sinh)


@functools.cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """The log-odds of nodes in (0, 1), and their log-weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return logit((nodes + 1) / 2), np.log(weights / 2)


def log_integral_unit(integrand: Callable[[Index, Array, bool], Jet], size: int, smooth: Mask) -> Jet:
    """Integrate over (0, 1) for each of `size` rows, with as many nodes as that row needs.

    `integrand` takes row numbers, the log-odds of nodes, and whether derivatives are wanted. Rows
    marked `smooth` try a short Gauss rule first.
    """

    def apply(rows: Index, rule: tuple[Array, Array], derivatives: bool) -> Jet:
        nodes, log_weights = rule
        parts: list[tuple[Index | slice, Jet]] = []
        step = max(1, _NODES_AT_ONCE // len(nodes))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            terms = integrand(np.repeat(batch, len(nodes)), np.tile(nodes, len(batch)), derivatives)
            weighted = terms + Jet(np.tile(log_weights, len(batch)))
            parts.append((slice(start, start + step), log_total(weighted, len(nodes))))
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
    previous = apply(rows, tanh_sinh(2), False).value
    for level in range(3, _FINEST_LEVEL + 1):
        if not rows.size:
            break
        result = apply(rows, tanh_sinh(level), True)
        done.append((rows, result))
        unsettled = np.abs(result.value - previous) > _AGREEMENT * np.maximum(1, np.abs(previous) / 100)
        rows, previous = rows[unsettled], result.value[unsettled]
    return assemble(size, done)


def log_integral_probability(integrand: Integrand, lower: Jet, upper: Jet) -> Jet:
    """Integrate over a probability, between limits that are given, like the nodes, as log-odds."""
    ends = [log_expit(end) for end in (lower, upper, -lower, -upper)]

    def at_nodes(rows: Index, odds: Array, derivatives: bool) -> Jet:
        low, high, low_rest, high_rest = [end.take(rows, derivatives) for end in ends]
        near, far = Jet(-softplus(odds)), Jet(-softplus(-odds))
        node = log_sum([low + near, high + far], [1, 1]) - log_sum([low_rest + near, high_rest + far], [1, 1])
        return integrand(rows, node, derivatives)

    narrow = upper.value - lower.value < 0.05
    return log_integral_unit(at_nodes, len(lower.value), narrow) + log_between(lower, upper)
