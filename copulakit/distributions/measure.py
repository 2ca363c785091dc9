"""What a copula gives to a pair of points or intervals: a density, a conditional probability or a rectangle.

Each is a difference of generated functions, taken in logs. Where that difference cancels, or the
family has no such function, the next simpler kind is integrated instead. No probability is clipped.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index, Mask
from copulakit.derivation.kernels import Kernels
from copulakit.numerics.jets import Jet, assemble, by_case, log_between, log_complement, log_expit, log_sum, take_each
from copulakit.numerics.quadrature import log_integral_probability
from copulakit.special import softplus

# A difference is trusted while it is this share of the terms that it came from, and so has ten digits.
_LEAST_SHARE = 1e-5


@attrs.frozen(eq=False)
class Interval:
    """An interval of one coordinate, with bounds given as log-odds that may be infinite."""

    lower: Jet
    upper: Jet

    def __neg__(self) -> "Interval":
        return Interval(-self.upper, -self.lower)

    def take(self, rows: Index | slice, derivatives: bool = True) -> "Interval":
        return Interval(self.lower.take(rows, derivatives), self.upper.take(rows, derivatives))

    def middle(self) -> Jet:
        """The point that halves its probability, without derivatives."""
        return Jet(self.quantile(np.zeros(1)))

    def quantile(self, level: Array) -> Array:
        """The point that has these log-odds within the interval."""
        near, far = -softplus(level), -softplus(-level)
        lower, upper = self.lower.value, self.upper.value
        tails = [np.logaddexp(near - softplus(sign * lower), far - softplus(sign * upper)) for sign in (-1, 1)]
        return tails[0] - tails[1]

    def within(self, other: "Interval") -> "Interval":
        """The part that it shares with another, without derivatives."""
        lower = Jet(np.maximum(self.lower.value, other.lower.value))
        return Interval(lower, Jet(np.minimum(self.upper.value, other.upper.value)))

    @staticmethod
    def below(z: Jet) -> "Interval":
        return Interval(Jet(np.full(len(z.value), -np.inf)), z)


#: The log-odds of a point, or an interval.
Coordinate: TypeAlias = Jet | Interval


@attrs.frozen(eq=False)
class CopulaMeasure:
    kernels: Kernels
    exchangeable: bool
    #: The least log-probability that the cdf's formula is trusted for. A textbook formula may cancel within itself.
    floor: float = -np.inf
    #: Whether a probability that cancels is computed again. If not, it is right to about 1e-15, and may be 0.
    precise: bool = True

    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        """The log-density in the coordinates that are points, integrated over those that are intervals."""
        if isinstance(first, Jet) and isinstance(second, Jet):
            return self._call("logpdf", first, second, parameters)
        if isinstance(first, Jet):
            assert isinstance(second, Interval)
            return self._strip(0, first, second, parameters)
        if isinstance(second, Jet):
            return self._strip(1, second, first, parameters)
        return self._rectangle(first, second, parameters)

    def _call(self, name: str, first: Jet, second: Jet, parameters: Sequence[Jet]) -> Jet:
        inputs = [first, second, *parameters]
        values = [entry.value for entry in inputs]
        if any(entry.gradient for entry in inputs):
            result = Jet.of(self.kernels[f"{name}_derivatives"](*values)).through(inputs)
        else:
            result = Jet(self.kernels[name](*values))
        return result if np.ndim(result.value) else result + Jet(np.zeros(len(first.value)))

    @property
    def parts(self) -> tuple[Any, ...]:
        return ()

    def approximate(self) -> "CopulaMeasure":
        return attrs.evolve(self, precise=False)

    def has(self, name: str) -> bool:
        return name in self.kernels

    def has_h(self, given: int) -> bool:
        """Whether there is a formula for the h-function given coordinate 0 or 1."""
        return self.has("log_h2" if given and not self.exchangeable else "log_h1")

    def log_h(self, given: int, point: Jet, end: Jet, parameters: Sequence[Jet]) -> Jet:
        """The log-probability that the other coordinate is at most `end`, by that formula."""

        def inside(rows: Index | slice) -> Jet:
            here, there, rest = point.take(rows), end.take(rows), take_each(parameters, rows)
            if given and not self.exchangeable:
                return self._call("log_h2", there, here, rest)
            return self._call("log_h1", here, there, rest)

        certain = end.value == np.inf
        cases = [(~np.isinf(end.value), inside), (certain, lambda rows: Jet(np.zeros_like(end.value[rows])))]
        return by_case(len(end.value), cases, -np.inf)

    def _strip(self, given: int, point: Jet, interval: Interval, parameters: Sequence[Jet]) -> Jet:
        """A point and an interval: the difference of the h-function, dC/du, between the interval's bounds."""
        result, trusted = Jet(np.full(len(point.value), np.nan)), np.zeros(len(point.value), dtype=bool)
        if self.has_h(given):
            upper = self.log_h(given, point, interval.upper, parameters)
            gap = self.log_h(given, point, interval.lower, parameters) - upper
            result = upper + log_complement(gap)
            trusted = (-gap.value > _LEAST_SHARE * (1 + np.abs(upper.value) / 10)) & result.is_finite()
            if not self.precise:
                result, trusted = result.fill(np.isnan(result.value), -np.inf), np.ones_like(trusted)
        result, rows = _settle(result, trusted, [interval], [point, *parameters])
        if not rows.size:
            return result

        def density(some: Index, node: Jet, derivatives: bool) -> Jet:
            fixed = point.take(rows[some], derivatives)
            pair = (node, fixed) if given else (fixed, node)
            return self._call("logpdf", *pair, take_each(parameters, rows[some], derivatives))

        return result.replace(
            rows, log_integral_probability(density, interval.lower.take(rows), interval.upper.take(rows))
        )

    def log_cdf(self, first: Jet, second: Jet, parameters: Sequence[Jet]) -> Jet:
        a, b = first.value, second.value
        cases = [
            (
                np.isfinite(a) & np.isfinite(b),
                lambda rows: self._call("logcdf", first.take(rows), second.take(rows), take_each(parameters, rows)),
            ),
            ((a == np.inf) & (b > -np.inf), lambda rows: log_expit(second.take(rows))),
            (np.isfinite(a) & (b == np.inf), lambda rows: log_expit(first.take(rows))),
        ]
        return by_case(len(a), cases, -np.inf)

    def _rectangle(self, first: Interval, second: Interval, parameters: Sequence[Jet]) -> Jet:
        size = len(first.lower.value)
        result, trusted = Jet(np.full(size, np.nan)), np.zeros(size, dtype=bool)
        if self.has("logcdf"):
            corners = [
                self.log_cdf(a, b, parameters) for a in (first.upper, first.lower) for b in (second.upper, second.lower)
            ]
            result, largest = log_sum(corners, [1, -1, -1, 1]), corners[0].value
            trusted = (result.value - largest > np.log(_LEAST_SHARE * (1 + np.abs(largest) / 10))) & result.is_finite()
            trusted &= result.value > self.floor
            if not self.precise:
                result, trusted = result.fill(np.isnan(result.value), -np.inf), np.ones_like(trusted)
        result, rows = _settle(result, trusted, [first, second], parameters)

        if not rows.size:
            return result
        plain = take_each(parameters, rows, False)
        by_second = self._prefers_second(first.take(rows, False), second.take(rows, False), plain)
        parts: list[tuple[Index | slice, Jet]] = [(slice(None), result)]
        for given, chosen in enumerate((rows[~by_second], rows[by_second])):
            if chosen.size:
                intervals = (first.take(chosen), second.take(chosen))
                parts.append((chosen, self._integrate_strips(given, intervals, take_each(parameters, chosen))))
        return assemble(size, parts)

    def _prefers_second(self, first: Interval, second: Interval, parameters: Sequence[Jet]) -> Mask:
        """Where to integrate over the second coordinate: the one that leaves a reliable strip, or else the lighter."""
        lighter = log_between(second.lower, second.upper).value < log_between(first.lower, first.upper).value
        if not (self.has_h(0) and self.has_h(1)):
            return lighter
        # A strip in the upper tail of its conditional distribution is a difference of numbers near 1.
        reliable = [
            self.log_h(given, along.middle(), across.lower, parameters).value < -1e3 * _LEAST_SHARE
            for given, (along, across) in enumerate([(first, second), (second, first)])
        ]
        return np.where(reliable[0] == reliable[1], lighter, reliable[1])

    def _integrate_strips(self, given: int, intervals: tuple[Interval, Interval], parameters: Sequence[Jet]) -> Jet:
        def strip(rows: Index, node: Jet, derivatives: bool) -> Jet:
            across = intervals[1 - given].take(rows, derivatives)
            return self._strip(given, node, across, take_each(parameters, rows, derivatives))

        return log_integral_probability(strip, intervals[given].lower, intervals[given].upper)


def _settle(result: Jet, trusted: Mask, intervals: Sequence[Interval], others: Sequence[Jet]) -> tuple[Jet, Index]:
    """Give empty intervals no mass and invalid rows NaN. Returns the other untrusted rows too."""
    empty = np.any([interval.lower.value >= interval.upper.value for interval in intervals], axis=0)
    invalid = np.any(
        [np.isnan(interval.lower.value) | np.isnan(interval.upper.value) for interval in intervals], axis=0
    )
    invalid |= ~np.isfinite(sum(other.value for other in others))
    return result.fill(empty, -np.inf).fill(invalid, np.nan), np.flatnonzero(~(trusted | empty | invalid))
