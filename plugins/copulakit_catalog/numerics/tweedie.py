"""Tweedie's distribution as a Poisson number of gamma variables: sums over that number (Dunn & Smyth 2005).

All functions broadcast.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from copulakit.special import Derivatives, Values, gammainc_logit, gammainc_logit_derivatives, softplus, trigamma
from copulakit_catalog.aliases import Array

# A sum covers this many spreads of its terms on each side of the largest, and some more terms for a skewed one.
_SPREADS, _MORE_TERMS = 9.0, 12
# Where terms are many, one stands for a stride of them. With this many in a spread the sum is exact to rounding.
_TERMS_IN_A_SPREAD = 1.5
_MOST_TERMS, _ROWS_AT_ONCE = 1500, 512

#: The logs of the terms, then any gradient, then the upper triangle of their Hessian.
Terms = Callable[..., Sequence[Values]]


def _total(terms: Terms, arguments: Sequence[Values], t: Values, alpha: Values, wide: bool) -> list[Array]:
    """The log of a sum over j with its derivatives, around the peak of exp(j t) / (j! Gamma(j alpha))."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    t, alpha, *flat = (np.broadcast_to(np.asarray(x, dtype=float), shape).ravel() for x in (t, alpha, *arguments))
    peak = np.exp((t - alpha * np.log(alpha)) / (1 + alpha))
    spread = np.sqrt(peak / (1 + alpha))
    reach = _SPREADS * (np.sqrt(peak) if wide else spread)
    first = np.maximum(np.floor(peak - reach - 1), 1)
    stride = np.where(first > 1, np.maximum(np.floor(spread / _TERMS_IN_A_SPREAD), 1), 1)
    counts = np.nan_to_num(np.ceil((peak + reach - first) / stride), posinf=0).clip(0, _MOST_TERMS) + _MORE_TERMS
    # Rows that need about as many terms are taken together.
    order = np.argsort(counts, kind="stable")
    parts = []
    for rows in np.array_split(order, 1 + len(order) // _ROWS_AT_ONCE):
        j = first[rows, None] + stride[rows, None] * np.arange(counts[rows].max(initial=1))
        logs, *derivatives = terms(j, *[x[rows, None] for x in flat])
        value = special.logsumexp(logs, axis=1)
        shares, size = np.exp(logs - value[:, None]), len(flat) * bool(derivatives)
        slopes = [np.sum(shares * slope, axis=1) for slope in derivatives[:size]]
        moves = [slope - mean[:, None] for slope, mean in zip(derivatives, slopes)]
        pairs = itertools.combinations_with_replacement(moves, 2)
        bends = [np.sum(shares * (bend + a * b), axis=1) for bend, (a, b) in zip(derivatives[size:], pairs)]
        parts.append([value + np.log(stride[rows]), *slopes, *bends])
    return [row.reshape(shape) for row in np.hstack(parts)[:, np.argsort(order)]]


def _density_terms(j: Array, t: Array, alpha: Array) -> Sequence[Values]:
    return [j * t - special.gammaln(j + 1) - special.gammaln(j * alpha)]


def _density_derivatives(j: Array, t: Array, alpha: Array) -> Sequence[Values]:
    return [*_density_terms(j, t, alpha), j, -j * special.digamma(j * alpha), 0, 0, -j * j * trigamma(j * alpha)]


def log_wright(t: Values, alpha: Values) -> Values:
    """Return the log of the sum over j >= 1 of exp(j t) / (j! Gamma(j alpha))."""
    return _total(_density_terms, (t, alpha), t, alpha, False)[0]


def log_wright_derivatives(t: Values, alpha: Values) -> Derivatives:
    """Return `log_wright` with its gradient and Hessian."""
    value, *rest = _total(_density_derivatives, (t, alpha), t, alpha, False)
    return value, tuple(rest[:2]), tuple(rest[2:])


def _tail_terms(j: Array, log_rate: Array, alpha: Array, log_x: Array, side: Array) -> Sequence[Values]:
    return [j * log_rate - special.gammaln(j + 1) - softplus(-side * gammainc_logit(j * alpha, log_x))]


def _tail_derivatives(j: Array, log_rate: Array, alpha: Array, log_x: Array, side: Array) -> Sequence[Values]:
    z, (z_a, z_x), (z_aa, z_ax, z_xx) = gammainc_logit_derivatives(j * alpha, log_x)
    slope, bend = side * special.expit(-side * z), -special.expit(z) * special.expit(-z)
    in_shape = [j * j * (slope * z_aa + bend * z_a * z_a), j * (slope * z_ax + bend * z_a * z_x), 0]
    value = j * log_rate - special.gammaln(j + 1) - softplus(-side * z)
    return [value, j, j * slope * z_a, slope * z_x, 0, 0, 0, 0, 0, *in_shape, slope * z_xx + bend * z_x * z_x, 0, 0]


def log_compound_tail(log_rate: Values, alpha: Values, log_x: Values, side: Values) -> Values:
    """Return the log of the sum over j >= 1 of rate^j / j! times a tail at x of the gamma law of shape j alpha.

    That is the lower tail if `side` is 1, and the upper if -1. It must be the side of x that is away from the mean.
    """
    return _total(_tail_terms, (log_rate, alpha, log_x, side), log_rate + alpha * log_x, alpha, True)[0]


def log_compound_tail_derivatives(log_rate: Values, alpha: Values, log_x: Values, side: Values) -> Derivatives:
    """Return `log_compound_tail` with its gradient and Hessian, which are zero in `side`."""
    value, *rest = _total(_tail_derivatives, (log_rate, alpha, log_x, side), log_rate + alpha * log_x, alpha, True)
    return value, tuple(rest[:4]), tuple(rest[4:])
