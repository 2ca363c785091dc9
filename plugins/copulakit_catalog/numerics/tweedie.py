"""Series for Tweedie's distribution, as a sum of a Poisson number j of gamma variables (Dunn & Smyth 2005).

All functions broadcast.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from copulakit.special import Derivatives, Values, gammainc_logit, gammainc_logit_derivatives, softplus, trigamma
from copulakit_catalog.aliases import Array

# A sum covers this many standard deviations of j on each side of the mode, with extra terms to allow for skewness.
_WIDTH_IN_SDS, _EXTRA_TERMS = 9.0, 12
# A long sum is evaluated on a coarser grid. This many terms per standard deviation make it exact to rounding error.
_TERMS_PER_SD = 1.5
_MAX_TERMS, _BLOCK_ROWS = 1500, 512

#: The logs of the terms, then any gradient, then the upper triangle of their Hessian.
Terms = Callable[..., Sequence[Values]]


def _log_sum(terms: Terms, arguments: Sequence[Values], t: Values, alpha: Values, *, wide: bool) -> list[Array]:
    """The log of a sum over j with its derivatives, around the mode of exp(j t) / (j! Gamma(j alpha))."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    t, alpha, *flat = (np.broadcast_to(np.asarray(x, dtype=float), shape).ravel() for x in (t, alpha, *arguments))
    mode = np.exp((t - alpha * np.log(alpha)) / (1 + alpha))
    sd = np.sqrt(mode / (1 + alpha))
    half_width = _WIDTH_IN_SDS * (np.sqrt(mode) if wide else sd)
    first = np.maximum(np.floor(mode - half_width - 1), 1)
    stride = np.where(first > 1, np.maximum(np.floor(sd / _TERMS_PER_SD), 1), 1)
    counts = np.nan_to_num(np.ceil((mode + half_width - first) / stride), posinf=0).clip(0, _MAX_TERMS) + _EXTRA_TERMS
    # Rows that need a similar number of terms are evaluated together.
    order = np.argsort(counts, kind="stable")
    parts = []
    for rows in np.array_split(order, 1 + len(order) // _BLOCK_ROWS):
        j = first[rows, None] + stride[rows, None] * np.arange(counts[rows].max(initial=1))
        logs, *derivatives = terms(j, *[x[rows, None] for x in flat])
        value = special.logsumexp(logs, axis=1)
        weights, size = np.exp(logs - value[:, None]), len(flat) if derivatives else 0
        gradient = [np.sum(weights * d1, axis=1) for d1 in derivatives[:size]]
        centred = [d1 - mean[:, None] for d1, mean in zip(derivatives, gradient)]
        pairs = itertools.combinations_with_replacement(centred, 2)
        hessian = [np.sum(weights * (d2 + a * b), axis=1) for d2, (a, b) in zip(derivatives[size:], pairs)]
        parts.append([value + np.log(stride[rows]), *gradient, *hessian])
    return [row.reshape(shape) for row in np.hstack(parts)[:, np.argsort(order)]]


def _density_terms(j: Array, t: Array, alpha: Array) -> Sequence[Values]:
    return [j * t - special.gammaln(j + 1) - special.gammaln(j * alpha)]


def _density_derivatives(j: Array, t: Array, alpha: Array) -> Sequence[Values]:
    return [*_density_terms(j, t, alpha), j, -j * special.digamma(j * alpha), 0, 0, -j * j * trigamma(j * alpha)]


def log_wright(t: Values, alpha: Values) -> Values:
    """Return the log of the sum over j >= 1 of exp(j t) / (j! Gamma(j alpha))."""
    return _log_sum(_density_terms, (t, alpha), t, alpha, wide=False)[0]


def log_wright_derivatives(t: Values, alpha: Values) -> Derivatives:
    """Return `log_wright` with its gradient and Hessian."""
    value, *derivatives = _log_sum(_density_derivatives, (t, alpha), t, alpha, wide=False)
    return value, tuple(derivatives[:2]), tuple(derivatives[2:])


def _tail_terms(j: Array, log_rate: Array, alpha: Array, log_x: Array, side: Array) -> Sequence[Values]:
    return [j * log_rate - special.gammaln(j + 1) - softplus(-side * gammainc_logit(j * alpha, log_x))]


def _tail_derivatives(j: Array, log_rate: Array, alpha: Array, log_x: Array, side: Array) -> Sequence[Values]:
    z, (z_a, z_x), (z_aa, z_ax, z_xx) = gammainc_logit_derivatives(j * alpha, log_x)
    d1, d2 = side * special.expit(-side * z), -special.expit(z) * special.expit(-z)
    in_shape = [j * j * (d1 * z_aa + d2 * z_a * z_a), j * (d1 * z_ax + d2 * z_a * z_x), 0]
    value = j * log_rate - special.gammaln(j + 1) - softplus(-side * z)
    return [value, j, j * d1 * z_a, d1 * z_x, 0, 0, 0, 0, 0, *in_shape, d1 * z_xx + d2 * z_x * z_x, 0, 0]


def log_compound_tail(log_rate: Values, alpha: Values, log_x: Values, side: Values) -> Values:
    """Return the log of the sum over j >= 1 of rate^j / j! times a tail at x of the gamma(j alpha) distribution.

    That is the lower tail if `side` is 1, and the upper if -1. It must be the side of x that is away from the mean.
    """
    return _log_sum(_tail_terms, (log_rate, alpha, log_x, side), log_rate + alpha * log_x, alpha, wide=True)[0]


def log_compound_tail_derivatives(log_rate: Values, alpha: Values, log_x: Values, side: Values) -> Derivatives:
    """Return `log_compound_tail` with its gradient and Hessian, which are zero in `side`."""
    t = log_rate + alpha * log_x
    value, *derivatives = _log_sum(_tail_derivatives, (log_rate, alpha, log_x, side), t, alpha, wide=True)
    return value, tuple(derivatives[:4]), tuple(derivatives[4:])
