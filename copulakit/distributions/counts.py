"""A margin on whole numbers. What it does not declare comes by summation and bisection."""

from collections.abc import Iterator, Sequence

import numpy as np

from copulakit._types import Array, Index, Mask, Values
from copulakit.calculus.jets import Jet, assemble, log_total, take_each
from copulakit.calculus.roots import first_integer
from copulakit.distributions.dependence import Conditional, Independence
from copulakit.distributions.margins import FAR_TAIL, CompiledMargin, weighted_moments
from copulakit.distributions.measure import Span

_TAIL_TERMS = 4096
_TERMS_AT_ONCE = 2**16
_MOST_TERMS = 1e7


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
        for row in table:
            fixed = list(map(Jet, row))
            first, last = self.quantile(np.array([-40.0, 40.0]), fixed)
            y = np.arange(first, last + 1) if last - first < _MOST_TERMS else np.array([np.nan])
            mean, variance = weighted_moments(y[None], np.exp(self.logpdf(y, fixed).value)[None], check_ends=False)
            yield mean + 0 * y[0], variance + 0 * y[0]

    def _cdfs(self, given: Conditional, parameters: Sequence[Jet], size: int) -> Iterator[tuple[Index, Array, Array]]:
        """A few at a time: rows, every value that matters to them, and its conditional cdf."""
        first, last = (self.quantile(given.quantile(np.full(size, level)), parameters) for level in (-23.0, 23.0))
        ends = np.cumsum(np.where(last - first < _MOST_TERMS, last - first + 1, 0).astype(int))
        for start in range(0, ends[-1], _TERMS_AT_ONCE):
            terms = np.arange(start, min(start + _TERMS_AT_ONCE, ends[-1]))
            rows = np.searchsorted(ends, terms, side="right")
            y = last[rows] - (ends[rows] - 1 - terms)
            yield rows, y, np.exp(given.take(rows).log_mass(Span.below(self.logit_cdf(y, take_each(parameters, rows)))))

    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        # Sums of tail probabilities about the median need no differences.
        median, (first, second) = self.quantile(given.quantile(np.zeros(size)), parameters), np.zeros((2, size))
        for rows, y, cdf in self._cdfs(given, parameters, size):
            tail = np.where(y < median[rows], -cdf, 1 - cdf)
            first += np.bincount(rows, tail, size)
            second += np.bincount(rows, tail * (2 * (y - median[rows]) + 1), size)
        return median + first, second - first**2 + 0 * median

    def crps(self, y: Array, parameters: Sequence[Jet]) -> Array:
        total, (first, last) = np.zeros(len(y)), np.full((2, len(y)), np.nan)
        for rows, values, cdf in self._cdfs(Conditional(Independence(), [], 0, {}), parameters, len(y)):
            total += np.bincount(rows, (cdf - (values >= y[rows])) ** 2, len(y))
            np.fmin.at(first, rows, values)
            np.fmax.at(last, rows, values)
        return total + np.maximum(first - y, 0) + np.maximum(y - last - 1, 0)
