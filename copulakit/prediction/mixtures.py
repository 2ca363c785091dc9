"""Integrate over normal predictors by quadrature: those of a new group, or of an uncertain estimate.

A row's distribution is then a finite mixture, with a component at each quadrature node.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
from scipy.special import logit, ndtri, softmax

from copulakit._types import Array, Index
from copulakit.distributions.margins import CompiledMargin
from copulakit.numerics.roots import solve_increasing
from copulakit.prediction.conditional import ConditionalDistribution
from copulakit.prediction.events import Condition

# The most nodes in all, and along one axis. Groups can differ by far more than the rows within one, which makes a cdf a
# sharp step among the nodes. An estimate's error is small beside that, as is the change from one draw to the next.
_FINE, _COARSE = (4096, 321), (128, 15)
# From this many nodes on an axis, even steps over this many standard deviations do better than Gauss and Hermite's
# rule.
_EVEN, _RADIUS = 25, 8.0
# Far nodes may give no valid parameters. Up to this weight, they are left out.
_NEGLIGIBLE = 1e-4
_POINTS_AT_ONCE = 2**16
_TOLERANCE = 1e-10


@functools.cache
def _nodes(dimension: int, most: tuple[int, int]) -> tuple[Array, Array]:
    """Points by axis, and their weights, for the mean of a function of independent standard normals."""
    count = min(int(most[0] ** (1 / max(dimension, 1)) + 1e-9), most[1])
    if count < 3:
        from scipy.stats import qmc

        half = ndtri(qmc.Sobol(dimension, rng=np.random.default_rng(0)).random(most[0]))
        return np.vstack([half, -half]).T / np.sqrt(np.mean(half**2)), np.full(2 * most[0], 0.5 / most[0])
    even = np.linspace(-_RADIUS, _RADIUS, count)
    axis, weights = (even, np.exp(-(even**2) / 2)) if count >= _EVEN else np.polynomial.hermite_e.hermegauss(count)
    cells = np.array(list(itertools.product(range(count), repeat=dimension)), dtype=np.intp)
    cells = cells[np.linalg.norm(axis[cells], axis=1) <= _RADIUS]
    return axis[cells].T, softmax(np.log(weights[cells]).sum(axis=1))


def mixtures(distribution: ConditionalDistribution, equations: Sequence[int]) -> Iterator[tuple[Index, "Mixture"]]:
    """The rows in sets that are computed alike, each with its mixture over the predictors of these equations.

    The extras hold the variance of new groups under ("new", k), and that of the estimate under (j, k).
    """
    extras, size = distribution.points.extras, len(distribution.points)
    new = [k for k in equations if ("new", k) in extras]
    flags = [extras["new", k] > 0 for k in new]
    # A given value is a point or an interval to the copula, as it is a point mass or not.
    values = [condition for condition in distribution.given if condition.upper is None]
    flags += [distribution.family.margins[c.response].is_atom(np.full(size, c.lower)) for c in values]
    kinds = sum((flag * 2**k for k, flag in enumerate(flags)), np.zeros(size, dtype=int))
    for kind in np.flatnonzero(np.bincount(kinds)):
        rows, of_new_groups = np.flatnonzero(kinds == kind), [k for bit, k in enumerate(new) if kind >> bit & 1]
        varying = [k for k in equations if k in of_new_groups or (k, k) in extras]
        points, weights = _nodes(len(varying), _FINE if of_new_groups and distribution.precise else _COARSE)
        for some in np.array_split(rows, -(-len(rows) * len(weights) // _POINTS_AT_ONCE)):
            unchanged = len(some) == size and not varying
            each = distribution if unchanged else distribution.take(np.repeat(some, len(weights)))
            if varying:
                shifts = dict(zip(varying, (_roots(distribution, some, varying) @ points).transpose(1, 0, 2)))
                etas = [eta + shifts[k].ravel() if k in shifts else eta for k, eta in enumerate(each.points.etas)]
                each = attrs.evolve(each, points=attrs.evolve(each.points, etas=etas))
            yield some, Mixture(each, weights)


def _roots(distribution: ConditionalDistribution, rows: Index, equations: Sequence[int]) -> Array:
    """For each row, a square root of the covariance of some predictors."""
    extras, covariance = distribution.points.extras, np.zeros((len(rows), len(equations), len(equations)))
    for (a, j), (b, k) in itertools.product(enumerate(equations), repeat=2):
        for key in {(min(j, k), max(j, k)), ("new", j if j == k else None)} & extras.keys():
            covariance[:, a, b] += extras[key][rows]
    scale = np.sqrt(np.maximum(np.einsum("rjj->rj", covariance), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covariance / scale / scale.transpose(0, 2, 1))
    return scale * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.transpose(0, 2, 1)


@attrs.frozen(eq=False)
class Mixture:
    """The distribution of some rows at each quadrature node, with the weights of the nodes."""

    components: ConditionalDistribution
    weights: Array

    @functools.cached_property
    def _log_joint(self) -> Array:
        evidence = self.components.log_evidence() if self.components.given else np.zeros(len(self.components.points))
        return np.log(self.weights) + evidence.reshape(-1, len(self.weights))

    @property
    def is_degenerate(self) -> bool:
        """Whether each row has one component, as when no predictor is uncertain."""
        return len(self.weights) == 1

    def evidence(self) -> Array:
        return np.nansum(np.exp(self._log_joint), axis=1)

    def average(self, values: Array, rows: Index | slice = slice(None)) -> Array:
        """The mean over the nodes, by their weights given the conditions, of each row of `values`."""
        if self.is_degenerate:
            return values
        logs = self._log_joint[rows]
        weights = softmax(np.where(np.isnan(logs), -np.inf, logs), axis=1)
        values = values.reshape(len(values), *weights.shape)
        valid = np.where(np.isnan(values[0]), 0, weights)
        totals = np.where(valid > 0, valid * values, 0).sum(axis=2) / valid.sum(axis=1)
        return np.where(valid.sum(axis=1) > 1 - _NEGLIGIBLE, totals, np.nan)

    def cdf(self, position: int, y: Array, rows: Index) -> Array:
        count = len(self.weights)
        distribution = self.components.take((rows[:, None] * count + np.arange(count)).ravel())
        below = Condition(position, np.array(-np.inf), np.repeat(y, count))
        return self.average(distribution.probability([below]), rows)[0]

    def deviations(self, values: Array) -> Array:
        """Each component's value, less the average for its row."""
        return values - np.repeat(self.average(values[None])[0], len(self.weights))


def mixture_quantile(
    cdf: Callable[[Array, Index], Array], levels: Array, centre: Array, scale: Array, margin: CompiledMargin
) -> Array:
    """Where each of several cdfs reaches its log-odds. Their components' quantiles have this centre and scale."""
    rows = np.flatnonzero(np.isfinite(centre + scale + levels))

    def excess(x: Array, some: Index) -> Array:
        return logit(np.clip(cdf(centre[rows[some]] + scale[rows[some]] * x, rows[some]), 0, 1)) - levels[rows[some]]

    y = np.full(len(centre), np.nan)
    y[rows] = centre[rows] + scale[rows] * solve_increasing(excess, len(rows), 1 / _TOLERANCE, _TOLERANCE)
    for atom in margin.atoms:
        y[np.abs(y - atom) <= 100 * _TOLERANCE * (scale + np.abs(y - centre))] = atom
    return np.where(np.isnan(y), y, margin.nearest(y))
