"""Functionals: the numbers that summarise the responses' distribution, such as a mean or a probability.

A new one that is an expectation needs only `conditional`. It then has conditions, group averages, pooling, new groups,
contrasts, slopes and confidence intervals, none of which knows what it is.
"""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index
from copulakit.distributions.dependence import Dependence
from copulakit.errors import InputError
from copulakit.likelihood.joint import JointFamily
from copulakit.prediction.conditional import ConditionalDistribution, has_closed_form, is_exact
from copulakit.prediction.events import Condition
from copulakit.prediction.mixtures import Mixture, mixture_quantile
from copulakit.prediction.pooling import Pool
from copulakit.prediction.quantity import containing, draw_quantiles, summarised


@attrs.frozen(eq=False)
class Functional(abc.ABC):
    """One column of an answer. `conditional` and `of_mixture` give two rows: its values and their numerical errors."""

    #: Whether the draws behind its intervals may skip the copula's slow recomputation of tiny probabilities.
    allows_approximate_copula: ClassVar[bool] = False

    name: str
    #: The positions of the responses that it depends on.
    responses: frozenset[int]

    @abc.abstractmethod
    def conditional(self, distribution: ConditionalDistribution) -> Array:
        """Its value at given parameters."""

    def of_mixture(self, mixture: Mixture) -> Array:
        """Its value with uncertain predictors integrated out."""
        return mixture.average(self.conditional(mixture.components))

    def pooled(self, pool: Pool) -> Array:
        """For the mixture of each group's rows: its value, and the bounds of any confidence interval."""
        return summarised(pool.mean(self._value, at_draws=True), pool.levels)

    def _value(self, mixture: Mixture, _: Array) -> Array:
        return self.of_mixture(mixture)[0]

    def is_exact(self, dependence: Dependence, given: Sequence[Condition]) -> bool:
        """Whether it needs no quasi-Monte Carlo integration, and so has no column of errors."""
        return True

    def is_continuous(self, family: JointFamily) -> bool:
        """Whether it changes smoothly with the parameters, and so has a slope."""
        return True

    @property
    def varies_by_row(self) -> bool:
        """Whether it has an argument with a value for each row of the table."""
        return False

    @property
    def error_name(self) -> str:
        return f"{self.name}_error"


@attrs.frozen(eq=False)
class Probability(Functional):
    allows_approximate_copula: ClassVar[bool] = True

    event: Sequence[Condition]

    def conditional(self, distribution: ConditionalDistribution) -> Array:
        return distribution.probability([condition.take(distribution.points.positions) for condition in self.event])

    def is_exact(self, dependence: Dependence, given: Sequence[Condition]) -> bool:
        return is_exact(dependence, given) and is_exact(dependence, [*given, *self.event])

    @property
    def varies_by_row(self) -> bool:
        return not all(condition.constant for condition in self.event)

    @property
    def error_name(self) -> str:
        return "error"


class _OfOneResponse(Functional):
    @property
    def position(self) -> int:
        return min(self.responses)

    def is_exact(self, dependence: Dependence, given: Sequence[Condition]) -> bool:
        return has_closed_form(dependence, self.position, given)


class Mean(_OfOneResponse):
    def conditional(self, distribution: ConditionalDistribution) -> Array:
        return distribution.moment(self.position, "mean")


class Variance(_OfOneResponse):
    """Over a mixture, it follows the law of total variance."""

    def conditional(self, distribution: ConditionalDistribution) -> Array:
        return distribution.moment(self.position, "variance")

    def of_mixture(self, mixture: Mixture) -> Array:
        variances = self.conditional(mixture.components)
        if not mixture.is_degenerate:
            means = mixture.components.moment(self.position, "mean")[0]
            variances[0] += np.where(np.isinf(means), 0, mixture.deviations(means)) ** 2
        return mixture.average(variances)

    def pooled(self, pool: Pool) -> Array:
        mean = Mean(self.name, self.responses)._value

        def mean_square(mixture: Mixture, centre: Array) -> Array:
            return self._value(mixture, centre) + (mean(mixture, centre) - centre) ** 2

        means = pool.mean(mean, at_draws=True)
        squares = pool.mean(mean_square, np.nan_to_num(means[:, 0]), at_draws=True)
        return summarised(squares - np.nan_to_num(means - means[:, :1]) ** 2, pool.levels)


@attrs.frozen(eq=False)
class Quantile(_OfOneResponse):
    """Over a mixture, it is the root of the mean cdf."""

    level: float

    def conditional(self, distribution: ConditionalDistribution) -> Array:
        return distribution.quantile(self.position, self.level)

    def is_continuous(self, family: JointFamily) -> bool:
        return not family.margins[self.position].discrete

    def of_mixture(self, mixture: Mixture) -> Array:
        quantiles = self.conditional(mixture.components)
        if mixture.is_degenerate:
            return quantiles
        (centre, error) = mixture.average(quantiles)
        (scale,) = mixture.average(np.abs([mixture.deviations(quantiles[0])]))
        cdf, margin = functools.partial(mixture.cdf, self.position), mixture.components.family.margins[self.position]
        return np.array([mixture_quantile(cdf, logit(self.level) + 0 * centre, centre, scale, margin), error])

    def pooled(self, pool: Pool) -> Array:
        """Its interval is Woodruff's (1952): the quantiles at the bounds of an interval for the cdf."""
        centre = pool.mean(self._value)[:, 0]
        scale = pool.mean(lambda mixture, centre: np.abs(self._value(mixture, centre) - centre), centre)[:, 0]
        # Rows that are all alike give no scale, but an interval needs one.
        scale = np.where(scale > 1e-6 * np.abs(centre), scale, np.abs(centre) + (centre == 0))

        def row_cdf(mixture: Mixture, y: Array) -> Array:
            return mixture.cdf(self.position, y, np.arange(len(y)))

        def cdf(y: Array, groups: Index) -> Array:
            everywhere = np.zeros(len(centre))
            everywhere[groups] = y
            return pool.mean(row_cdf, everywhere)[groups, 0]

        margin = pool.family.margins[self.position]
        estimate = mixture_quantile(cdf, logit(self.level) + 0 * centre, centre, scale, margin)
        if pool.draws is None:
            return estimate[:, None]
        bounds = []
        # Where the cdf jumps, it is the level just beneath that decides whether the quantile could be lower.
        for side, y in enumerate([np.nextafter(estimate, -np.inf), estimate]):
            odds = logit(np.clip(pool.mean(row_cdf, y, at_draws=True), 0, 1))
            shifts = draw_quantiles(odds[:, 1:] - odds[:, :1], pool.levels)
            shift = np.nan_to_num(shifts[1 - side], posinf=30, neginf=-30)
            bounds.append(mixture_quantile(cdf, logit(self.level) - shift, centre, scale, margin))
        return np.column_stack([estimate, *containing(estimate, np.array(bounds))])


def read_levels(p: Any) -> dict[str, float]:
    """The levels of quantiles, by what follows a response's name in their columns."""
    levels = list(p) if np.ndim(p) == 1 else [p]
    if not (levels and all(isinstance(level, float | np.floating) and 0 < level < 1 for level in levels)):
        raise InputError(f"A quantile needs a probability between 0 and 1, or a list of them, not {p!r:.60}.")
    return {f"_{level:.10g}" if np.ndim(p) else "": float(level) for level in levels}
