"""A margin on whole numbers. What it does not declare comes by summation and bisection."""

from collections.abc import Iterator, Sequence

import numpy as np

from copulakit._types import Array, Index, Mask, Values
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.margins import FAR_TAIL, CompiledMargin, with_slack
from copulakit.distributions.measure import Interval
from copulakit.numerics.jets import Jet, assemble, log_total, take_each
from copulakit.numerics.roots import first_integer
from copulakit.numerics.summation import summation_rule

# A cdf is a plain sum from the first count over this many terms with derivatives, or this many without.
_SHORT_SUM, _TABLE_TERMS = 256, 4096
# A tail with these log-odds is so near 1 that its complement is summed too.
_NEARLY_ALL = 9.0
_LONGEST_SUM = 2.0**52
_TERMS_AT_ONCE = 2**16
_ROWS_AT_ONCE = 128
# The log-odds at which sums end: of masses, and of a conditional cdf, whose complement rounding limits.
_FAR, _NEGLIGIBLE = 40.0, 23.0
# The share of a moment that may lie beyond those ends.
_LOST = 1e-4


class CountMargin(CompiledMargin):
    discrete = True

    def describe_support(self) -> str:
        lower, upper = self.support
        return (
            "0 or 1" if self.binary else f"whole numbers from {lower:g}" + (f" to {upper:g}" if upper < np.inf else "")
        )

    def supports(self, y: Array) -> Mask:
        return (y >= self.support[0]) & (y <= self.support[1]) & (y == np.floor(y)) & np.isfinite(y)

    def nearest(self, y: Array) -> Array:
        return np.round(y)

    def just_above(self, y: Array) -> Array:
        return np.floor(y) + 1

    def outside(self, y: Array, bounds: tuple[Values, Values]) -> tuple[Mask, Mask]:
        return y < bounds[0], y >= bounds[1]

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        lower, upper = self.bounds(parameters)
        log_mass = self._call("logpdf", y, parameters)
        return log_mass.fill((y < lower) | (y > upper) | ~self.supports(y) & ~np.isnan(y), -np.inf)

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True, strict: bool = False) -> Jet:
        return super().logit_cdf(np.ceil(y) - 1 if strict else np.floor(y), parameters, mend)

    def narrow_mass(self, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Jet:
        first, last = np.ceil(lower), np.floor(upper)
        below, above = (self.logpdf(whole((first + last) / 2), parameters) for whole in (np.floor, np.ceil))
        return (below + above).map(lambda entry: entry / 2) + Jet(np.log(last - first + 1))

    def _odds_from_density(self, y: Array, parameters: Sequence[Jet], mend: Mask) -> Jet:
        # A short sum from the first count is exact. A long one is best over the side on which the masses fall away.
        long = y - self.support[0] > (_SHORT_SUM if any(p.gradient for p in parameters) else _TABLE_TERMS)
        upper = long & self._is_falling(y, parameters) if long.any() else long
        z = self._odds_by_side(y, parameters, upper)
        whole = ~(np.where(upper, -z.value, z.value) < _NEARLY_ALL)
        z = z.fill(np.isnan(z.value) & ~mend, np.where(upper, -np.inf, np.inf))
        rows = np.flatnonzero(whole & mend)
        return (
            z.replace(rows, self._odds_by_side(y[rows], take_each(parameters, rows), ~upper[rows])) if rows.size else z
        )

    def log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        near = y + (direction > 0)
        if direction < 0 and not any(p.gradient for p in parameters) and (y - self.support[0]).max() <= _TABLE_TERMS:
            return Jet(self._running_totals(y, parameters))
        cuts = np.sort([near, near + direction * self._reach(near, parameters, direction)], axis=0).T + np.array([0, 1])
        parts: list[tuple[Index | slice, Jet]] = []
        terms_needed = int(np.minimum(np.diff(cuts), _TABLE_TERMS).sum())
        for some in np.array_split(np.arange(len(y)), 1 + terms_needed // _TERMS_AT_ONCE):
            rows, counts, weights = summation_rule(cuts[some])
            if len(rows):
                terms = self.logpdf(counts, take_each(parameters, some[rows])) + Jet(np.log(weights))
                starts = np.flatnonzero(np.diff(rows, prepend=-1))
                parts.append((some[rows[starts]], log_total(terms, starts)))
        return assemble(len(y), parts, np.nan)

    def _reach(self, near: Array, parameters: Sequence[Jet], direction: int) -> Array:
        """How many counts beyond `near` matter to its tail: all up to the end, unless the masses fade before."""
        plain = [Jet(p.value) for p in parameters]
        room = np.broadcast_to(direction * (self.bounds(plain)[direction > 0] - near), near.shape)
        reach, greatest = np.minimum(room, _SHORT_SUM if direction < 0 else 16.0), self.logpdf(near, plain).value
        rows = np.flatnonzero(reach < room)
        while rows.size:
            mass = self.logpdf(near[rows] + direction * reach[rows], take_each(plain, rows)).value
            greatest[rows] = np.maximum(greatest[rows], mass)
            rows = rows[(mass + np.log(reach[rows]) > greatest[rows] - _FAR) & (reach[rows] < _LONGEST_SUM)]
            reach[rows] = np.minimum(2 * reach[rows], room[rows])
            rows = rows[reach[rows] < room[rows]]
        return reach

    def _running_totals(self, y: Array, parameters: Sequence[Jet]) -> Array:
        """The log of the cdf, from one table for each run of rows with the same parameters."""
        values = np.array(np.broadcast_arrays(y, *[p.value for p in parameters])[1:])
        places = (y - self.support[0]).astype(int)
        fresh = np.append(True, (values[:, 1:] != values[:, :-1]).any(axis=0))
        starts, run = np.flatnonzero(fresh), np.cumsum(fresh) - 1
        # Runs of a like length share one rectangular table.
        widths, result = 2 ** np.ceil(np.log2(np.maximum.reduceat(places, starts) + 1)).astype(int), np.empty(len(y))
        batches = np.zeros(len(starts), dtype=int)
        for width in np.unique(widths):
            batches[widths == width] = batches.max() + 1 + np.arange(np.sum(widths == width)) * width // _TERMS_AT_ONCE
        for batch in np.unique(batches):
            runs, rows = np.flatnonzero(batches == batch), np.flatnonzero(batches[run] == batch)
            counts = self.support[0] + np.arange(widths[runs[0]])
            each = [Jet(np.repeat(x, len(counts))) for x in values[:, starts[runs]]]
            log_masses = self.logpdf(np.tile(counts, len(runs)), each).value.reshape(len(runs), -1)
            table = np.logaddexp.accumulate(log_masses, axis=1)
            result[rows] = table[np.searchsorted(runs, run[rows]), places[rows]]
        return result

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        target = with_slack(z)

        def reached(k: Array, rows: Index) -> Mask:
            # A search probes far out, where summing a tail pays only if its target is far out too.
            return ~(self.logit_cdf(k, take_each(parameters, rows), np.abs(z[rows]) > FAR_TAIL).value < target[rows])

        return first_integer(reached, len(z), *self.support)

    def numerical_moments(self, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        first, median, last = (self.quantile(np.full(size, z), parameters) for z in (-_FAR, 0.0, _FAR))
        sums = np.zeros((3, size))
        for rows, y, weights in _rules(np.column_stack([first, median, last + 1])):
            mass = weights * np.exp(self.logpdf(y, take_each(parameters, rows)).value)
            sums += [np.bincount(rows, mass * (y - median[rows]) ** power, size) for power in range(3)]
        return _about(median, sums[1] / sums[0], sums[2] / sums[0], last, _FAR)

    def _cdfs(
        self, given: Conditional, parameters: Sequence[Jet], cuts: Array
    ) -> Iterator[tuple[Index, Array, Array, Array]]:
        """A few at a time: the rows, nodes and weights of a `summation_rule`, and the conditional cdf at the nodes."""
        for rows, y, weights in _rules(cuts):
            odds = self.logit_cdf(y, take_each(parameters, rows), mend=bool(given.given or given.truncation))
            yield rows, y, weights, np.exp(given.take(rows).log_mass(Interval.below(odds)))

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

    def crps(self, y: Array, given: Conditional, parameters: Sequence[Jet]) -> Array:
        total = np.zeros(len(y))
        first, median, last = self._extent(given, parameters, len(y))
        cuts = np.column_stack([first, median, np.clip(np.ceil(y), first, last + 1), last + 1])
        for rows, values, weights, cdf in self._cdfs(given, parameters, cuts):
            total += np.bincount(rows, weights * (cdf - (values >= y[rows])) ** 2, len(y))
        return total + np.maximum(first - y, 0) + np.maximum(y - last - 1, 0) + 0 * last


def _rules(cuts: Array) -> Iterator[tuple[Index, Array, Array]]:
    for start in range(0, len(cuts), _ROWS_AT_ONCE):
        rows, nodes, weights = summation_rule(cuts[start : start + _ROWS_AT_ONCE])
        yield rows + start, nodes, weights


def _about(median: Array, first: Array, second: Array, last: Array, reach: float) -> tuple[Array, Array]:
    """The mean and variance, from moments about the median that end at `last`, where the log-odds are `reach`.

    Each is NaN if the tail beyond could matter to it, as a tail that falls like a power can.
    """
    extent, variance = last - median, second - first**2
    beyond = np.exp(-reach) * np.where(extent <= _TABLE_TERMS, 0, extent)
    mean_holds, variance_holds = beyond <= _LOST * np.abs(median + first), beyond * extent <= _LOST * np.abs(variance)
    return np.where(mean_holds, median + first, np.nan), np.where(variance_holds, variance + 0 * median, np.nan)
