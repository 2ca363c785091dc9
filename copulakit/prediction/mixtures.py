"""A row's distribution when its predictors are themselves normal: those of a new group, or of an uncertain estimate."""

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
# sharp step among the nodes. An estimate's own error is small beside that, as is the change from one draw to the next.
_FINE, _COARSE = (4096, 321), (128, 15)
# From this many nodes on an axis, even steps over this many standard deviations do better than Gauss and Hermite's
# rule.
_EVEN, _REACH = 25, 8.0
# Far nodes may give no valid parameters. Up to this weight, they are left out.
_NEGLIGIBLE = 1e-4
_ENTRIES_AT_ONCE = 2**16
_TOLERANCE = 1e-10


@functools.cache
def _nodes(dimension: int, most: tuple[int, int]) -> tuple[Array, Array]:
    """Points by axis, and their weights, for the mean of a function of independent standard normals."""
    count = min(int(most[0] ** (1 / max(dimension, 1)) + 1e-9), most[1])
    if count < 3:
        from scipy.stats import qmc

        half = ndtri(qmc.Sobol(dimension, rng=np.random.default_rng(0)).random(most[0]))
        return np.vstack([half, -half]).T / np.sqrt(np.mean(half**2)), np.full(2 * most[0], 0.5 / most[0])
    even = np.linspace(-_REACH, _REACH, count)
    axis, weights = (even, np.exp(-(even**2) / 2)) if count >= _EVEN else np.polynomial.hermite_e.hermegauss(count)
    cells = np.array(list(itertools.product(range(count), repeat=dimension)), dtype=np.intp)
    cells = cells[np.linalg.norm(axis[cells], axis=1) <= _REACH]
    return axis[cells].T, softmax(np.log(weights[cells]).sum(axis=1))


def mixtures(
    law: ConditionalDistribution, equations: Sequence[int], careful: bool
) -> Iterator[tuple[Index, "Mixture"]]:
    """The rows in sets that are computed alike, each with its mixture over the predictors of these equations.

    The extras hold the variance of new groups under ("new", k), and that of the estimate under (j, k).
    """
    extras, size = law.entries.extras, len(law.entries)
    new = [k for k in equations if ("new", k) in extras]
    flags = [extras["new", k] > 0 for k in new]
    # A given value is a point or an interval to the copula, as it is a point mass or not.
    flags += [law.family.margins[c.response].is_atom(np.full(size, c.lower)) for c in law.given if c.upper is None]
    kinds = sum((flag * 2**k for k, flag in enumerate(flags)), np.zeros(size, dtype=int))
    for kind in np.flatnonzero(np.bincount(kinds)):
        rows, unseen = np.flatnonzero(kinds == kind), [k for bit, k in enumerate(new) if kind >> bit & 1]
        varying = [k for k in equations if k in unseen or (k, k) in extras]
        points, weights = _nodes(len(varying), _FINE if unseen and careful else _COARSE)
        for some in np.array_split(rows, -(-len(rows) * len(weights) // _ENTRIES_AT_ONCE)):
            each = law if len(some) == size and not varying else law.take(np.repeat(some, len(weights)))
            if varying:
                shifts = dict(zip(varying, (_roots(law, some, varying) @ points).transpose(1, 0, 2)))
                etas = [eta + shifts[k].ravel() if k in shifts else eta for k, eta in enumerate(each.entries.etas)]
                each = attrs.evolve(each, entries=attrs.evolve(each.entries, etas=etas))
            yield some, Mixture(each, weights)


def _roots(law: ConditionalDistribution, rows: Index, equations: Sequence[int]) -> Array:
    """For each row, a square root of the covariance of some predictors."""
    extras, covariance = law.entries.extras, np.zeros((len(rows), len(equations), len(equations)))
    for (a, j), (b, k) in itertools.product(enumerate(equations), repeat=2):
        for key in {(min(j, k), max(j, k)), ("new", j if j == k else None)} & extras.keys():
            covariance[:, a, b] += extras[key][rows]
    scale = np.sqrt(np.maximum(np.einsum("rjj->rj", covariance), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covariance / scale / scale.transpose(0, 2, 1))
    return scale * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.transpose(0, 2, 1)


@attrs.frozen(eq=False)
class Mixture:
    """A law with an entry for each row at each node. Its methods give a figure for each row, and then its error."""

    law: ConditionalDistribution
    prior: Array

    @functools.cached_property
    def _log_joint(self) -> Array:
        evidence = self.law.log_evidence() if self.law.given else np.zeros(len(self.law.entries))
        return np.log(self.prior) + evidence.reshape(-1, len(self.prior))

    def evidence(self) -> Array:
        """The probability or density of what is given."""
        return np.nansum(np.exp(self._log_joint), axis=1)

    def _average(self, figures: Array, rows: Index | slice = slice(None)) -> Array:
        """Over the nodes, by their weights given the conditions."""
        if len(self.prior) == 1:
            return figures
        logs = self._log_joint[rows]
        weights = softmax(np.where(np.isnan(logs), -np.inf, logs), axis=1)
        figures = figures.reshape(len(figures), *weights.shape)
        valid = np.where(np.isnan(figures[0]), 0, weights)
        totals = np.where(valid > 0, valid * figures, 0).sum(axis=2) / valid.sum(axis=1)
        return np.where(valid.sum(axis=1) > 1 - _NEGLIGIBLE, totals, np.nan)

    def extra(self, key: object) -> Array:
        return self.law.entries.extras[key][:: len(self.prior)]

    def probability(self) -> Array:
        return self._average(self.law.probability())

    def cdf(self, position: int, y: Array, rows: Index) -> Array:
        count = len(self.prior)
        law = self.law.take((rows[:, None] * count + np.arange(count)).ravel())
        below = Condition(position, np.array(-np.inf), np.repeat(y, count))
        return self._average(attrs.evolve(law, event=[below]).probability(), rows)[0]

    def statistic(self, position: int, what: str | float) -> Array:
        """The "mean", the "variance" or a quantile of one response."""
        own = self.law.statistic(position, what)
        if len(self.prior) == 1 or what == "mean":
            return self._average(own)
        centres = self.law.statistic(position, "mean")[:1] if what == "variance" else own[:1]
        gaps = centres - np.repeat(centre := self._average(centres)[0], len(self.prior))
        if isinstance(what, str):
            return self._average(np.array([own[0] + np.where(np.isinf(centres), 0, gaps)[0] ** 2, own[1]]))
        cdf, scale = functools.partial(self.cdf, position), self._average(np.abs(gaps))[0]
        found = mixture_quantile(cdf, logit(what) + 0 * centre, centre, scale, self.law.family.margins[position])
        return np.array([found, self._average(own)[1]])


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
