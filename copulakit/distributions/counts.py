"""A margin on whole numbers. What it does not declare comes by summation and bisection."""

from collections.abc import Iterator, Sequence

import numpy as np

from copulakit._types import Array, Index, Mask, Values
from copulakit.calculus.jets import Jet, assemble, log_total, take_each
from copulakit.calculus.roots import first_integer
from copulakit.calculus.summation import summation_rule
from copulakit.distributions.dependence import Conditional, Independence
from copulakit.distributions.margins import FAR_TAIL, CompiledMargin
from copulakit.distributions.measure import Span

_TAIL_TERMS = 4096
_TERMS_AT_ONCE = 2**16
_ROWS_AT_ONCE = 128
# The log-odds at which sums end: of masses, and of a conditional cdf, whose complement rounding limits.
_FAR, _NEGLIGIBLE = 40.0, 23.0
# The share of a moment that may lie beyond those ends.
_LOST = 1e-4


class CountMargin(CompiledMargin):
    """A margin on a closed range of integers."""

    discrete = True

    def describe_support(self) -> str:
        lower, upper = self.support
        return "0 or 1" if self.binary else f"whole numbers from {lower:g}" + f" to {upper:g}" * (upper < np.inf)

    def supports(self, y: Array) -> Mask:
        return (y >= self.support[0]) & (y <= self.support[1]) & (y == np.floor(y)) & np.isfinite(y)

    def nearest(self, y: Array) -> Array:
        return np.round(y)

    def just_below(self, y: Array) -> Array:
        return np.ceil(y) - 1

    def outside(self, y: Array, ends: tuple[Values, Values]) -> tuple[Mask, Mask]:
        return y < ends[0], y >= ends[1]

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        lower, upper = self.ends(parameters)
        return self._call("logpdf", y, parameters).fill(
            (y < lower) | (y > upper) | ~self.supports(y) & ~np.isnan(y), -np.inf
        )

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True) -> Jet:
        return super().logit_cdf(np.floor(y), parameters, mend)

    def _log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        parts: list[tuple[Index | slice, Jet]] = []
        for some in np.array_split(np.arange(len(y)), -(-len(y) * _TAIL_TERMS // _TERMS_AT_ONCE)):
            rows = np.repeat(some, _TAIL_TERMS)
            counts = y[rows] + direction * np.tile(np.arange(_TAIL_TERMS), len(some)) + (direction > 0)
            terms = self.logpdf(counts, take_each(parameters, rows))
            total = log_total(terms, _TAIL_TERMS)
            unfinished = terms.value[_TAIL_TERMS - 1 :: _TAIL_TERMS] > total.value - 35
            parts.append((some, total.fill(unfinished, np.nan)))
        return assemble(len(y), parts)

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        # The slack returns k for a probability that is the cdf at k up to rounding.
        target = z - 1e-12 * np.maximum(1, np.abs(z))

        def reached(k: Array, rows: Index) -> Mask:
            # A search probes far out, where summing a tail pays only if its target is far out too.
            return ~(self.logit_cdf(k, take_each(parameters, rows), np.abs(z[rows]) > FAR_TAIL).value < target[rows])

        return first_integer(reached, len(z), *self.support)

    def _moments(self, table: Array) -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(table), _ROWS_AT_ONCE):
            some = table[start : start + _ROWS_AT_ONCE]
            parameters = list(map(Jet, some.T))
            first, median, last = (self.quantile(np.full(len(some), z), parameters) for z in (-_FAR, 0.0, _FAR))
            rows, y, weights = summation_rule(np.column_stack([first, median, last + 1]))
            mass, gap = weights * np.exp(self.logpdf(y, take_each(parameters, rows)).value), y - median[rows]
            total, *sums = (np.bincount(rows, mass * gap**power, len(some)) for power in range(3))
            yield _about(median, sums[0] / total, sums[1] / total, last, _FAR)

    def _cdfs(
        self, given: Conditional, parameters: Sequence[Jet], cuts: Array
    ) -> Iterator[tuple[Index, Array, Array, Array]]:
        """A few at a time: the rows, nodes and weights of a `summation_rule`, and the conditional cdf at the nodes."""
        for start in range(0, len(cuts), _ROWS_AT_ONCE):
            rows, y, weights = summation_rule(cuts[start : start + _ROWS_AT_ONCE])
            rows = rows + start
            odds = self.logit_cdf(y, take_each(parameters, rows))
            yield rows, y, weights, np.exp(given.take(rows).log_mass(Span.below(odds)))

    def _extent(self, given: Conditional, parameters: Sequence[Jet], size: int) -> list[Array]:
        """The first value that matters, the median, and the last."""
        return [self.quantile(given.quantile(np.full(size, z)), parameters) for z in (-_NEGLIGIBLE, 0.0, _NEGLIGIBLE)]

    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        # Sums of tail probabilities about the median need no differences.
        (first, median, last), sums = self._extent(given, parameters, size), np.zeros((2, size))
        for rows, y, weights, cdf in self._cdfs(given, parameters, np.column_stack([first, median, last + 1])):
            tail = weights * np.where(y < median[rows], -cdf, 1 - cdf)
            sums += np.bincount(rows, tail, size), np.bincount(rows, tail * (2 * (y - median[rows]) + 1), size)
        return _about(median + 0 * first, sums[0], sums[1], last, _NEGLIGIBLE)

    def crps(self, y: Array, parameters: Sequence[Jet]) -> Array:
        alone, total = Conditional(Independence(), [], 0, {}), np.zeros(len(y))
        first, median, last = self._extent(alone, parameters, len(y))
        cuts = np.column_stack([first, median, np.clip(np.ceil(y), first, last + 1), last + 1])
        for rows, values, weights, cdf in self._cdfs(alone, parameters, cuts):
            total += np.bincount(rows, weights * (cdf - (values >= y[rows])) ** 2, len(y))
        return total + np.maximum(first - y, 0) + np.maximum(y - last - 1, 0) + 0 * last


def _about(median: Array, first: Array, second: Array, last: Array, reach: float) -> tuple[Array, Array]:
    """The mean and variance, from moments about the median that end at `last`, where the log-odds are `reach`.

    Each is NaN if the tail beyond could matter to it, as a tail that falls like a power can.
    """
    span, variance = last - median, second - first**2
    beyond = np.exp(-reach) * np.where(span <= _TAIL_TERMS, 0, span)
    mean_holds, variance_holds = beyond <= _LOST * np.abs(median + first), beyond * span <= _LOST * np.abs(variance)
    return np.where(mean_holds, median + first, np.nan), np.where(variance_holds, variance + 0 * median, np.nan)
