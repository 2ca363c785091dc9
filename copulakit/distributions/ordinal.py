"""A margin of ordered levels, into which cuts divide a latent variable (McCullagh 1980)."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Mask, Values
from copulakit.distributions.dependence import ALONE, Conditional
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.margins import CompiledMargin, with_slack
from copulakit.distributions.measure import Interval
from copulakit.numerics.jets import Jet, log_between


def gap_names(levels: int) -> list[str]:
    """The parameters that are the widths of the inner levels, counting the levels from 1."""
    return [f"gap{level}" for level in range(2, levels)]


@attrs.frozen(eq=False, kw_only=True, slots=False)
class OrdinalMargin(CompiledMargin):
    """P(y <= level k) = F(cut k - mu). The first cut is zero, and each other is the one before it plus a gap.

    So the intercept of mu and the gaps determine the cuts, and keep them in order whatever their predictors.
    """

    discrete = True
    ordinal = True

    latent: CompiledMargin
    #: The pattern of every gap.
    gap: LinkedParameter
    values: tuple[float, ...] = (0.0, 1.0)

    @property
    def parts(self) -> tuple[CompiledMargin, ...]:
        return (self.latent,)

    @property
    def binary(self) -> bool:
        return False

    @property
    def gap_positions(self) -> range:
        return range(len(self.latent.parameters), len(self.parameters))

    def with_levels(self, values: Sequence[float]) -> "OrdinalMargin":
        names = gap_names(len(values))
        gaps = [attrs.evolve(self.gap, parameter=attrs.evolve(self.gap.parameter, name=name)) for name in names]
        parameters = (*self.parameters[: len(self.latent.parameters)], *gaps)
        return attrs.evolve(self, parameters=parameters, support=(values[0], values[-1]), values=tuple(values))

    def parameter_name(self, linked: LinkedParameter, suffix: str) -> str:
        return linked.name + ("_" if suffix and self.parameters.index(linked) in self.gap_positions else "") + suffix

    def starting_values(self, sample: Array) -> Mapping[str, float]:
        counts = 0.5 + np.bincount(np.searchsorted(self.values, sample), minlength=len(self.values))
        shapes = {linked.name: float(np.mean(linked.typical)) for linked in self.latent.parameters[1:]}
        latent = self.latent.working([0.0, *shapes.values(), *self.typical_known])
        cuts = self.latent.quantile(logit(np.cumsum(counts)[:-1] / counts.sum()), latent)
        return {self.parameters[0].name: -cuts[0], **shapes, **dict(zip(gap_names(len(self.values)), np.diff(cuts)))}

    def describe_support(self) -> str:
        return f"the levels {', '.join(f'{value:g}' for value in self.values)}"

    def supports(self, y: Array) -> Mask:
        return np.isin(y, self.values)

    def nearest(self, y: Array) -> Array:
        values = np.array(self.values)
        return values[np.searchsorted((values[1:] + values[:-1]) / 2, y)]

    def just_above(self, y: Array) -> Array:
        return np.append(self.values, np.inf)[np.searchsorted(self.values, y, "right")]

    def outside(self, y: Array, bounds: tuple[Values, Values]) -> tuple[Mask, Mask]:
        return y < bounds[0], y >= bounds[1]

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True, strict: bool = False) -> Jet:
        return super().logit_cdf(np.nextafter(y, -np.inf) if strict else y, parameters, mend)

    def _odds(self, y: Array, parameters: Sequence[Jet], mend: Mask, strict: bool) -> Jet:
        gaps, location = self.gap_positions, parameters[0]
        for position, value in zip(gaps, self.values[1:]):
            location = location - parameters[position].fill(y < value, 0.0)
        latent = [location, *parameters[1 : gaps.start], *parameters[gaps.stop :]]
        return self.latent.logit_cdf(np.zeros(len(y)), latent, mend)

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        interval = self.interval(y, y, parameters)
        return log_between(interval.lower, interval.upper).fill(~self.supports(y) & ~np.isnan(y), -np.inf)

    def is_narrow(self, interval: Interval, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Mask:
        return np.zeros(len(lower), dtype=bool)

    def _cdfs(self, given: Conditional, parameters: Sequence[Jet], size: int) -> Array:
        """The cdf at each level but the last, one level to an array row."""
        odds = (self.logit_cdf(np.full(size, value), parameters) for value in self.values[:-1])
        return np.exp([given.log_mass(Interval.below(z)) for z in odds])

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        target = with_slack(z)
        passed = [self.logit_cdf(np.full(len(z), value), parameters).value < target for value in self.values[:-1]]
        return np.array(self.values)[np.sum(passed, axis=0)]

    def numerical_moments(self, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        return self.moments_given(ALONE, parameters, size)

    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        masses = np.diff(self._cdfs(given, parameters, size), axis=0, prepend=0, append=1)
        values = np.array(self.values)
        mean = values @ masses
        return mean, np.sum(masses * (values[:, None] - mean) ** 2, axis=0)

    def crps(self, y: Array, given: Conditional, parameters: Sequence[Jet]) -> Array:
        misses = self._cdfs(given, parameters, len(y)) - (np.array(self.values[:-1])[:, None] >= y)
        return np.diff(self.values) @ misses**2 + 0 * y
