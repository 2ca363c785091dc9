"""What a vine has no closed form for, by sequential importance sampling on scrambled Sobol points (Genz 1992).

Independent scramblings give independent estimates, whose spread is the error. Their seed is fixed, so a result is
the same on every call, and changes smoothly from one row or draw to the next.
"""

import functools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import logit, logsumexp

from copulakit._types import Array, Index
from copulakit.distributions.measure import Interval
from copulakit.likelihood.joint import Fixed, JointDistribution

#: The points of each scrambling: for an estimate, and for the posterior draws around it.
POINTS, FEW_POINTS = 512, 16
_SCRAMBLINGS = 8
_POINTS_AT_ONCE = 2**15


@functools.cache
def _levels(dimension: int, points: int) -> Array:
    from scipy.stats import qmc

    sets = [qmc.Sobol(dimension, rng=np.random.default_rng(seed)).random(points) for seed in range(_SCRAMBLINGS)]
    return logit(np.maximum(np.concatenate(sets), 2.0**-40)).T


def _draws(
    distribution: JointDistribution, fixed: Mapping[int, Fixed], wanted: list[int], size: int, points: int
) -> Iterator[tuple[Index, JointDistribution, Array]]:
    """A few rows at a time: their numbers, their distribution at each point, and what `draw` gives there."""
    dependence, each = distribution.family.dependence, _SCRAMBLINGS * points
    # What is known comes as early as the vine allows, so that it guides the draws and does not merely weigh them.
    known = sorted(fixed, key=lambda position: not fixed[position].settled)
    order = dependence.order([*known, *sorted(dependence.closure([*known, *wanted]) - {*known, *wanted}), *wanted])
    levels = np.zeros((len(distribution.margins), each))
    levels[order] = _levels(len(order), points)
    for rows in np.array_split(np.arange(size), -(-size * each // _POINTS_AT_ONCE)):
        some, repeated = distribution.take(np.repeat(rows, each)), np.repeat(rows, each)
        own = {position: Fixed(known.take(repeated), settled) for position, (known, settled) in fixed.items()}
        yield rows, some, some.draw(np.tile(levels, len(rows)), order, {}, own)


def log_probability(distribution: JointDistribution, fixed: Mapping[int, Fixed], size: int, points: int) -> Array:
    """Each scrambling's estimate, on each row, of the probability of the spans times the density in the points."""
    result = np.empty((size, _SCRAMBLINGS))
    for rows, _, (weights, *_) in _draws(distribution, fixed, [], size, points):
        weights = weights.reshape(len(rows), _SCRAMBLINGS, points)
        # After a step of no probability, the later ones are undefined.
        empty = np.any([_is_empty(own, rows) for own in fixed.values()], axis=0)
        result[rows] = np.where(empty[:, None], -np.inf, logsumexp(_settled(weights), axis=2) - np.log(points))
    return result.T


def _is_empty(fixed: Fixed, rows: Index) -> Array:
    own = fixed.coordinate.take(rows)
    return own.lower.value >= own.upper.value if isinstance(own, Interval) else np.zeros(len(rows), dtype=bool)


def _settled(weights: Array) -> Array:
    """Log-weights in which a lone point that underflowed counts for nothing. A row that is all NaN stays so."""
    lost = np.isnan(weights)
    return np.where(lost & ~lost.all(axis=(1, 2), keepdims=True), -np.inf, weights)


def pooled(estimates: Array) -> tuple[Array, Array]:
    """The mean of the scramblings' estimates, and its standard error. A single estimate is exact."""
    if estimates.ndim < 2:
        return estimates, 0 * estimates
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(_SCRAMBLINGS)


def statistic(
    distribution: JointDistribution,
    fixed: Mapping[int, Fixed],
    position: int,
    what: str | float,
    shape: tuple[int, int],
) -> Array:
    """The mean, the variance or a quantile of one response, and its error, for a `shape` of rows by points."""
    result = np.empty((2, shape[0]))
    for rows, some, drawn in _draws(distribution, fixed, [position], *shape):
        logs = _settled(drawn[0].reshape(len(rows), _SCRAMBLINGS, -1))
        weights = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        y = np.where(weights == 0, 0.0, some.quantile(position, drawn[1 + position]).reshape(weights.shape))
        together = _weighted(y.reshape(len(rows), -1), weights.reshape(len(rows), -1), what)
        result[:, rows] = together, pooled(_weighted(y, weights, what).T)[1]
    if isinstance(what, str):
        # No number of points shows that a moment is infinite, but the margin knows.
        whole = distribution.family.margins[position].moment(what, distribution.margins[position], shape[0])
        result = np.where(np.isfinite(whole), result, np.nan)
    return result


def _weighted(y: Array, weights: Array, what: str | float) -> Array:
    """A statistic of weighted values along the last axis."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    mean = np.sum(weights * y, axis=-1)
    if isinstance(what, str):
        return mean if what == "mean" else np.sum(weights * (y - mean[..., None]) ** 2, axis=-1)
    order = np.argsort(y, axis=-1)
    below = np.sum(np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1) < what, axis=-1, keepdims=True)
    chosen = np.take_along_axis(order, np.minimum(below, y.shape[-1] - 1), axis=-1)
    return np.take_along_axis(y, chosen, axis=-1)[..., 0] + 0 * weights[..., 0]
