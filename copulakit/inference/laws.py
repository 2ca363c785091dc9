"""The fitted joint distribution on some rows: its probabilities, and conditional quantiles and moments."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Index, Values
from copulakit.calculus.jets import Jet, log_between
from copulakit.calculus.roots import solve_increasing
from copulakit.families.cells import Coordinate, Span
from copulakit.families.margins import weighted_moments
from copulakit.likelihood.joint import Joint
from copulakit.special import softplus

_NODES_AT_ONCE = 2**16


def _log_mass(coordinate: Coordinate) -> Values:
    """A span's log-probability. A point has density 1."""
    if isinstance(coordinate, Jet):
        return 0 * coordinate.value
    empty = coordinate.lower.value >= coordinate.upper.value
    return np.where(empty, -np.inf, log_between(coordinate.lower, coordinate.upper).value)


@attrs.frozen(eq=False)
class Law:
    """The joint distribution on some rows."""

    joint: Joint
    margins: Sequence[Sequence[Jet]]
    #: The copula's parameters, or None to treat the responses as independent.
    dependence: Sequence[Jet] | None

    @staticmethod
    def of(joint: Joint, etas: Sequence[Array], independent: bool = False) -> "Law":
        """The distribution that these predictors give."""
        jets = list(map(Jet, etas))
        margins = [joint.margin_parameters(owner, jets) for owner in range(len(joint.margins))]
        return Law(joint, margins, None if independent or joint.copula is None else joint.copula_parameters(jets))

    def take(self, rows: Index) -> "Law":
        """The given rows."""
        dependence = None if self.dependence is None else [p.take(rows) for p in self.dependence]
        return Law(self.joint, [[p.take(rows) for p in margin] for margin in self.margins], dependence)

    def log_cell(self, coordinates: Mapping[int, Coordinate]) -> Array:
        """The log-probability of the spans, times the copula's density in the points."""
        if len(coordinates) < 2 or self.dependence is None or self.joint.copula is None:
            return sum(map(_log_mass, coordinates.values()))
        return self.joint.copula.log_cell(coordinates[0], coordinates[1], self.dependence).value

    def log_given(self, owner: int, own: Coordinate, other: Coordinate | None) -> Array:
        """The log-probability, or log-density, of one coordinate given the other."""
        if other is None:
            return self.log_cell({owner: own})
        return self.log_cell({owner: own, 1 - owner: other}) - _log_mass(other)

    def odds_at(self, owner: int, level: Array, other: Coordinate | None) -> Array:
        """The log-odds of the marginal cdf at the conditional quantile whose log-odds is `level`."""
        if other is None or self.dependence is None or self.joint.copula is None:
            return level
        if isinstance(other, Jet):
            return self.joint.copula.conditional_quantile(
                1 - owner, other.value, level, [p.value for p in self.dependence]
            )

        def excess(z: Array, rows: Index) -> Array:
            # Each half is matched by its own tail, which is the one that is known precisely.
            upper = level[rows] > 0
            tail = Span(Jet(np.where(upper, z, -np.inf)), Jet(np.where(upper, np.inf, z)))
            gap = self.take(rows).log_given(owner, tail, other.take(rows)) + softplus(np.abs(level[rows]))
            return np.where(upper, -gap, gap)

        known = ~np.isnan(self.log_given(owner, Span.below(Jet(level)), other))
        return np.where(known, solve_increasing(excess, len(level), reach=200.0), np.nan)

    def quantile(self, owner: int, level: Array, other: Coordinate | None = None) -> Array:
        """A response's quantile at log-odds `level`, given the other coordinate."""
        return self.joint.margins[owner].quantile(self.odds_at(owner, level, other), self.margins[owner])

    def counts(self, owner: int, size: int, other: Coordinate | None) -> Iterator[tuple[Index, Array, Array]]:
        """For a discrete response, in pieces: rows, every value that matters to them, and its conditional cdf."""
        first, last = (self.quantile(owner, np.full(size, level), other) for level in (-23.0, 23.0))
        widths = np.where(last - first < 1e7, last - first + 1, 0).astype(int)
        ends = np.cumsum(widths)
        for start in range(0, int(widths.sum()), _NODES_AT_ONCE):
            nodes = np.arange(start, min(start + _NODES_AT_ONCE, ends[-1]))
            rows = np.searchsorted(ends, nodes, side="right")
            y, law = last[rows] - (ends[rows] - 1 - nodes), self.take(rows)
            below = Span.below(self.joint.margins[owner].logit_cdf(y, law.margins[owner]))
            yield rows, y, np.exp(law.log_given(owner, below, other and other.take(rows)))

    def conditional_moments(self, owner: int, size: int, other: Coordinate) -> tuple[Array, Array]:
        """The mean and variance of a response, given the other coordinate."""
        margin = self.joint.margins[owner]
        if margin.discrete:
            # Sums of tail probabilities about the median need no differences.
            median, first, second = (
                self.quantile(owner, np.zeros(size), other),
                np.zeros(size),
                np.zeros(size),
            )
            for rows, y, cdf in self.counts(owner, size, other):
                tail = np.where(y < median[rows], -cdf, 1 - cdf)
                first += np.bincount(rows, tail, size)
                second += np.bincount(rows, tail * (2 * (y - median[rows]) + 1), size)
            return median + first, second - first**2 + 0 * median

        # The trapezoid rule in log-odds, with nodes that crowd where the conditional density does.
        low, high = (self.odds_at(owner, np.full(size, level), other) for level in (-1.0, 1.0))
        centre, width = (low + high) / 2, np.maximum((high - low) / 2, 1e-6)
        moments = np.empty((2, size))
        for rows in np.array_split(np.arange(size), -(-size // 256)):
            t = np.arcsinh(230 / width[rows, None]) * np.linspace(-1, 1, 241)
            z = (centre[rows, None] + width[rows, None] * np.sinh(t)).ravel()
            each = np.repeat(rows, t.shape[1])
            law = self.take(each)
            log_density = law.log_given(owner, Jet(z), other.take(each)) - softplus(z) - softplus(-z)
            weights = np.nan_to_num(np.exp(log_density)).reshape(t.shape) * np.cosh(t)
            y = margin.quantile(z, law.margins[owner]).reshape(t.shape)
            moments[:, rows] = weighted_moments(y, weights / weights.sum(axis=1, keepdims=True))
        return moments[0] + 0 * centre, moments[1] + 0 * centre
