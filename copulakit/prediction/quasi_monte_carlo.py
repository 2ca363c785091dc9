"""What a vine has no closed form for, by sequential importance sampling on scrambled Sobol points (Genz 1992).

Independent scramblings give independent estimates, whose variation gives the error. Their seed is fixed, so a result is
the same on every call, and changes smoothly from one row or draw to the next.
"""

import functools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import logit, logsumexp

from copulakit._types import Array, Index
from copulakit.distributions.measure import Interval
from copulakit.likelihood.joint import Evidence, JointDistribution

# The points of each scrambling: for an estimate, and for the posterior draws around it.
_POINTS, _FEW_POINTS = 512, 16
_SCRAMBLINGS = 8
_POINTS_AT_ONCE = 2**15


@functools.cache
def _levels(dimension: int, points: int) -> Array:
    from scipy.stats import qmc

    sets = [qmc.Sobol(dimension, rng=np.random.default_rng(seed)).random(points) for seed in range(_SCRAMBLINGS)]
    return logit(np.maximum(np.concatenate(sets), 2.0**-40)).T


def _draws(
    distribution: JointDistribution, evidence: Mapping[int, Evidence], wanted: list[int], size: int, points: int
) -> Iterator[tuple[Index, JointDistribution, Array]]:
    """A few rows at a time: their numbers, their distribution at each point, and what `draw` gives there."""
    dependence, each = distribution.family.dependence, _SCRAMBLINGS * points
    # What is known comes as early as the vine allows, so that it guides the draws and does not merely weigh them.
    known = sorted(evidence, key=lambda position: not evidence[position].is_value)
    order = dependence.order([*known, *sorted(dependence.closure([*known, *wanted]) - {*known, *wanted}), *wanted])
    levels = np.zeros((len(distribution.margins), each))
    levels[order] = _levels(len(order), points)
    for rows in np.array_split(np.arange(size), -(-size * each // _POINTS_AT_ONCE)):
        some, repeated = distribution.take(np.repeat(rows, each)), np.repeat(rows, each)
        taken = {position: Evidence(known.take(repeated), is_value) for position, (known, is_value) in evidence.items()}
        yield rows, some, some.draw(np.tile(levels, len(rows)), order, {}, taken)


def log_probability(
    distribution: JointDistribution, evidence: Mapping[int, Evidence], size: int, precise: bool
) -> Array:
    """Each scrambling's estimate, on each row, of the probability of the intervals times the density in the points."""
    result, points = np.empty((size, _SCRAMBLINGS)), _POINTS if precise else _FEW_POINTS
    for rows, _, (weights, *_) in _draws(distribution, evidence, [], size, points):
        weights = weights.reshape(len(rows), _SCRAMBLINGS, points)
        # After a step of no probability, the later ones are undefined.
        empty = np.any([_is_empty(each, rows) for each in evidence.values()], axis=0)
        log_total = logsumexp(_without_underflow(weights), axis=2)
        result[rows] = np.where(empty[:, None], -np.inf, log_total - np.log(points))
    return result.T


def _is_empty(evidence: Evidence, rows: Index) -> Array:
    z = evidence.coordinate.take(rows)
    return z.lower.value >= z.upper.value if isinstance(z, Interval) else np.zeros(len(rows), dtype=bool)


def _without_underflow(weights: Array) -> Array:
    """Log-weights in which a lone point that underflowed counts for nothing. A row that is all NaN stays so."""
    lost = np.isnan(weights)
    return np.where(lost & ~lost.all(axis=(1, 2), keepdims=True), -np.inf, weights)


def mean_and_error(estimates: Array) -> tuple[Array, Array]:
    """The mean of the scramblings' estimates, and its standard error. A single estimate is exact."""
    if estimates.ndim < 2:
        return estimates, 0 * estimates
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(_SCRAMBLINGS)


def statistic(
    distribution: JointDistribution,
    evidence: Mapping[int, Evidence],
    position: int,
    function: Callable[[Array, Array], Array],
    size: int,
    precise: bool,
) -> Array:
    """A function of one response's draws and their normalised weights on each row, and its standard error."""
    result = np.empty((2, size))
    for rows, some, drawn in _draws(distribution, evidence, [position], size, _POINTS if precise else _FEW_POINTS):
        logs = _without_underflow(drawn[0].reshape(len(rows), _SCRAMBLINGS, -1))
        weights = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        y = np.where(weights == 0, 0.0, some.quantile(position, drawn[1 + position]).reshape(weights.shape))
        normalised = (weights / weights.sum((1, 2), keepdims=True)).reshape(len(rows), -1)
        overall = function(y.reshape(len(rows), -1), normalised)
        result[:, rows] = overall, mean_and_error(function(y, weights / weights.sum(axis=2, keepdims=True)).T)[1]
    return result
