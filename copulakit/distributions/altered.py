"""Margins that are another one truncated, or with point masses added. They compose its jets, and generate nothing."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Mask, Values
from copulakit.distributions.continuous import ContinuousMargin
from copulakit.distributions.counts import CountMargin
from copulakit.distributions.dependence import log_mass
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Interval
from copulakit.numerics.jets import Jet, by_case, log_between, log_expit, log_of_sum, take_each
from copulakit.special import log1mexp, softplus

# Within this log-odds of a limit, a quantile is sought on the truncated cdf itself.
_BESIDE_LIMIT = 1e-6


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Altered(CompiledMargin):
    base: CompiledMargin

    @property
    def parts(self) -> tuple[CompiledMargin, ...]:
        return (self.base,)

    @property
    def nondifferentiable(self) -> bool:
        return self.base.nondifferentiable

    def starting_values(self, sample: Array) -> Mapping[str, float]:
        inside = sample[self.base.supports(sample) & ~self.is_atom(sample)]
        return self.base.starting_values(inside) if len(inside) and np.ptp(inside) else {}


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Truncated(Altered):
    """A margin given that lower < y <= upper."""

    lower: float
    upper: float

    def bounds(self, parameters: Sequence[Jet]) -> tuple[Values, Values]:
        lower, upper = self.base.bounds(parameters)
        return np.maximum(lower, self.support[0]), np.minimum(upper, self.support[1])

    def _window(self, size: int, parameters: Sequence[Jet]) -> Interval:
        lower, upper = (self.base.logit_cdf(np.full(size, end), parameters) for end in (self.lower, self.upper))
        return Interval(lower, upper)

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        window = self._window(len(y), parameters)
        density = self.base.logpdf(y, parameters) - log_between(window.lower, window.upper)
        return density.fill((y <= self.lower) | (y > self.upper), -np.inf)

    def _odds(self, y: Array, parameters: Sequence[Jet], mend: Mask, strict: bool) -> Jet:
        window, z = self._window(len(y), parameters), self.base.logit_cdf(y, parameters, strict=strict)
        first, last = self.base.just_above(np.full(len(y), self.lower)), np.full(len(y), self.upper)
        below = self._log_mass(Interval(window.lower, z), first, y, parameters)
        return below - self._log_mass(Interval(z, window.upper), self.base.just_above(y), last, parameters)

    def _log_mass(self, interval: Interval, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Jet:
        mass = log_mass(interval)
        rows = np.flatnonzero(
            self.base.is_narrow(interval, lower, upper, parameters) & (self.discrete | (lower < upper))
        )
        if not rows.size:
            return mass
        return mass.replace(rows, self.base.narrow_mass(lower[rows], upper[rows], take_each(parameters, rows)))


class TruncatedCount(Truncated, CountMargin):
    """One whose quantiles are sought on its own cdf, since a step of that must be met exactly."""


class TruncatedContinuous(Truncated, ContinuousMargin):
    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        window = self._window(len(z), parameters)
        whole = window.quantile(z)
        y = np.clip(self.base.quantile(whole, parameters), *self.bounds(parameters))
        # So near to a limit, the base's log-odds have lost the distance from it.
        rows = np.flatnonzero(np.minimum(whole - window.lower.value, window.upper.value - whole) < _BESIDE_LIMIT)
        rows = rows[~self.is_atom(y[rows])]
        y[rows] = super()._search_quantile(z[rows], take_each(parameters, rows))
        return y


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Inflated(Altered):
    """A margin that takes each of `points` with some probability, and otherwise follows its base."""

    points: tuple[float, ...]
    #: The position of an added parameter that is the one point's probability. Otherwise `kernels` give them all.
    added: int | None = None

    def _inner(self, parameters: Sequence[Jet]) -> list[Jet]:
        return [parameter for position, parameter in enumerate(parameters) if position != self.added]

    def without_masses(self, parameters: Sequence[Jet]) -> tuple[CompiledMargin, Sequence[Jet]]:
        return self.base.without_masses(self._inner(parameters))

    def _log_shares(self, parameters: Sequence[Jet], size: int) -> list[Jet]:
        """The log-probability of each point, and last that of the base."""
        if self.added is not None:
            shares = [log_expit(parameters[self.added]), log_expit(-parameters[self.added])]
        elif any(p.gradient for p in parameters):
            results = self.kernels["log_shares_derivatives"](*[p.value for p in parameters])
            shares = [Jet.of(result).through(parameters) for result in results]
        else:
            shares = list(map(Jet, self.kernels["log_shares"](*[p.value for p in parameters])))
        return [share + Jet(np.zeros(size)) for share in shares]

    def bounds(self, parameters: Sequence[Jet]) -> tuple[Values, Values]:
        lower, upper = self.base.bounds(self._inner(parameters))
        return np.minimum(lower, min(self.points)), np.maximum(upper, max(self.points))

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        *shares, rest = self._log_shares(parameters, len(y))
        # Beside a point's probability, a density counts for nothing.
        counted = self.discrete | self.base.is_atom(y) | ~np.isin(y, self.points)
        inner = self._inner(parameters)
        base = by_case(len(y), [(counted, lambda rows: self.base.logpdf(y[rows], take_each(inner, rows)))], -np.inf)
        density = rest + base
        return log_of_sum([density, *[share.fill(y != point, -np.inf) for share, point in zip(shares, self.points)]])

    def _odds(self, y: Array, parameters: Sequence[Jet], mend: Mask, strict: bool) -> Jet:
        *shares, rest = self._log_shares(parameters, len(y))
        z = self.base.logit_cdf(y, self._inner(parameters), mend, strict)
        passed = [(y > point) if strict else (y >= point) for point in self.points]
        below = log_of_sum([rest + log_expit(z), *[share.fill(~rows, -np.inf) for share, rows in zip(shares, passed)]])
        remaining = [share.fill(rows, -np.inf) for share, rows in zip(shares, passed)]
        return below - log_of_sum([rest + log_expit(-z), *remaining])

    def moment(self, name: str, parameters: Sequence[Jet], size: int) -> Array:
        *shares, rest = (np.exp(share.value) for share in self._log_shares(parameters, size))
        inner = self.base.moment("mean", self._inner(parameters), size)
        mean = rest * inner + sum(share * point for share, point in zip(shares, self.points))
        if name == "mean":
            return mean
        variance = self.base.moment("variance", self._inner(parameters), size)
        of_masses = sum(share * (point - mean) ** 2 for share, point in zip(shares, self.points))
        between = rest * (inner - mean) ** 2 + of_masses
        return np.where(np.isinf(variance), variance, rest * variance + between)


class InflatedCount(Inflated, CountMargin):
    def supports(self, y: Array) -> Mask:
        return self.base.supports(y) | np.isin(y, self.points)


class InflatedContinuous(Inflated, ContinuousMargin):
    def supports(self, y: Array) -> Mask:
        return self.base.supports(y) | self.is_atom(y)

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        *shares, _ = (share.value for share in self._log_shares(parameters, len(z)))
        # What is left of each tail, once the points in it are taken out, is the base's.
        tails, y = [-softplus(-z), -softplus(z)], np.full(len(z), np.nan)
        for share, point in zip(shares, self.points):
            step = self.interval(at := np.full(len(z), point), at, parameters)
            y[(z > step.lower.value) & (z <= step.upper.value)] = point
            for side, inside in enumerate((z > step.upper.value, z <= step.lower.value)):
                tails[side] = np.where(inside, tails[side] + log1mexp(np.minimum(share - tails[side], 0)), tails[side])
        rows = np.flatnonzero(np.isnan(y))
        y[rows] = self.base.quantile((tails[0] - tails[1])[rows], take_each(self._inner(parameters), rows))
        return y
