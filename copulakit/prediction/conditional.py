"""The responses' distribution on some entries, given conditions: exact, or else by quasi-Monte Carlo."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index
from copulakit.distributions.dependence import Dependence
from copulakit.distributions.measure import Interval
from copulakit.likelihood.joint import Fixed, JointDistribution, JointFamily
from copulakit.prediction import quasi_monte_carlo
from copulakit.prediction.events import Condition
from copulakit.prediction.quantity import EvaluationPoints


def is_exact(dependence: Dependence, conditions: Sequence[Condition], also: Sequence[int] = ()) -> bool:
    """Whether the dependence's own cell is their probability: no edge is conditional on a range or a free response."""
    positions = {*also, *[condition.response for condition in conditions]}
    settled = {condition.response for condition in conditions if condition.upper is None}
    return dependence.closure(positions) == positions and dependence.conditions(positions) <= settled


def has_closed_form(dependence: Dependence, position: int, given: Sequence[Condition]) -> bool:
    others = [condition.response for condition in given]
    return is_exact(dependence, given, [position]) and dependence.can_condition(position, others)


@attrs.frozen(eq=False)
class ConditionalDistribution:
    """Its conditions have values for the entries themselves. Its methods give a figure, and then its standard error."""

    family: JointFamily
    entries: EvaluationPoints
    event: Sequence[Condition]
    given: Sequence[Condition]
    #: The number of points in each scrambling.
    points: int

    def take(self, some: Index) -> "ConditionalDistribution":
        event, given = ([condition.take(some) for condition in own] for own in (self.event, self.given))
        return ConditionalDistribution(self.family, self.entries.take(some), event, given, self.points)

    @functools.cached_property
    def _distribution(self) -> JointDistribution:
        return self.family.at([*self.entries.etas, *self.entries.known])

    def _fixed(self, conditions: Sequence[Condition]) -> dict[int, Fixed]:
        """What some conditions say of each response. A later one narrows an earlier one."""
        found: dict[int, Fixed] = {}
        for condition in conditions:
            own = condition.coordinate(self._distribution, len(self.entries))
            earlier, settled = found.get(condition.response, (None, False))
            own = own.within(earlier) if isinstance(earlier, Interval) and isinstance(own, Interval) else own
            found[condition.response] = Fixed(own, settled or condition.upper is None)
        return found

    def _log_probability(self, conditions: Sequence[Condition]) -> Array:
        fixed = self._fixed(conditions)
        if is_exact(self.family.dependence, conditions):
            return self._distribution.log_cell({position: own.coordinate for position, own in fixed.items()}).value
        return quasi_monte_carlo.log_probability(self._distribution, fixed, len(self.entries), self.points)

    def log_evidence(self) -> Array:
        """The log-probability of what is given, with a density for each value that is a point."""
        total = np.log(quasi_monte_carlo.pooled(np.exp(self._log_probability(self.given)))[0]) + np.zeros(
            len(self.entries)
        )
        for condition, (own, _) in zip(self.given, self._fixed(self.given).values()):
            if not isinstance(own, Interval):
                y, k = np.full(len(total), condition.lower), condition.response
                total += self.family.margins[k].logpdf(y, self._distribution.margins[k]).value
        return total

    def probability(self) -> Array:
        logs = self._log_probability([*self.given, *self.event]) - self._log_probability(self.given)
        return np.array(quasi_monte_carlo.pooled(np.minimum(np.exp(logs), 1)))

    def statistic(self, position: int, what: str | float) -> Array:
        """The "mean", the "variance" or a quantile of one response."""
        distribution, size, fixed = self._distribution, len(self.entries), self._fixed(self.given)
        if not has_closed_form(self.family.dependence, position, self.given):
            return quasi_monte_carlo.statistic(distribution, fixed, position, what, (size, self.points))
        margin, parameters = self.family.margins[position], distribution.margins[position]
        conditional = distribution.conditional(position, {k: own.coordinate for k, own in fixed.items()})
        if not isinstance(what, str):
            value = margin.quantile(conditional.quantile(np.full(size, logit(what))), parameters)
        elif fixed:
            value = margin.moments_given(conditional, parameters, size)[what == "variance"]
        else:
            value = margin.moment(what, parameters, size)
        return np.array([value, np.zeros(size)])
