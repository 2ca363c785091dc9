"""The responses' distribution at given parameters, under conditions: exact, or else by quasi-Monte Carlo."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index
from copulakit.distributions.dependence import Conditional, Dependence
from copulakit.distributions.measure import Interval
from copulakit.likelihood.joint import Evidence, JointDistribution, JointFamily
from copulakit.prediction import quasi_monte_carlo
from copulakit.prediction.events import Condition
from copulakit.prediction.quantity import EvaluationPoints


def is_exact(dependence: Dependence, conditions: Sequence[Condition], also: Sequence[int] = ()) -> bool:
    """Whether their probability has a closed form: no edge is conditional on a range or on a free response."""
    positions = {*also, *[condition.response for condition in conditions]}
    values = {condition.response for condition in conditions if condition.upper is None}
    return dependence.closure(positions) == positions and dependence.conditions(positions) <= values


def has_closed_form(dependence: Dependence, position: int, given: Sequence[Condition]) -> bool:
    others = [condition.response for condition in given]
    return is_exact(dependence, given, [position]) and dependence.can_condition(position, others)


@attrs.frozen(eq=False)
class ConditionalDistribution:
    """Conditions have a value for each evaluation point. Methods give two rows: values, and their numerical errors."""

    family: JointFamily
    points: EvaluationPoints
    given: Sequence[Condition]
    #: Whether it is for an estimate, and not for the posterior draws around one, which need less accuracy.
    precise: bool

    def take(self, some: Index) -> "ConditionalDistribution":
        given = [condition.take(some) for condition in self.given]
        return attrs.evolve(self, points=self.points.take(some), given=given)

    @functools.cached_property
    def _joint(self) -> JointDistribution:
        return self.family.at([*self.points.etas, *self.points.known])

    def _evidence(self, conditions: Sequence[Condition]) -> dict[int, Evidence]:
        """What some conditions say of each response. A later one narrows an earlier one."""
        found: dict[int, Evidence] = {}
        for condition in conditions:
            coordinate = condition.coordinate(self._joint, len(self.points))
            earlier, is_value = found.get(condition.response, (None, False))
            if isinstance(earlier, Interval) and isinstance(coordinate, Interval):
                coordinate = coordinate.within(earlier)
            found[condition.response] = Evidence(coordinate, is_value or condition.upper is None)
        return found

    def _log_probability(self, conditions: Sequence[Condition]) -> Array:
        evidence = self._evidence(conditions)
        if is_exact(self.family.dependence, conditions):
            return self._joint.log_cell({position: each.coordinate for position, each in evidence.items()}).value
        return quasi_monte_carlo.log_probability(self._joint, evidence, len(self.points), self.precise)

    def log_evidence(self) -> Array:
        log_mass = np.log(quasi_monte_carlo.mean_and_error(np.exp(self._log_probability(self.given)))[0])
        total = log_mass + np.zeros(len(self.points))
        for condition, (coordinate, _) in zip(self.given, self._evidence(self.given).values()):
            if not isinstance(coordinate, Interval):
                y, k = np.full(len(total), condition.lower), condition.response
                total += self.family.margins[k].logpdf(y, self._joint.margins[k]).value
        return total

    def probability(self, event: Sequence[Condition]) -> Array:
        logs = self._log_probability([*self.given, *event]) - self._log_probability(self.given)
        return np.array(quasi_monte_carlo.mean_and_error(np.minimum(np.exp(logs), 1)))

    def sampled(self, position: int, statistic: Callable[[Array, Array], Array]) -> Array:
        """Any statistic of one response, from weighted draws along the last axis."""
        evidence = self._evidence(self.given)
        return quasi_monte_carlo.statistic(self._joint, evidence, position, statistic, len(self.points), self.precise)

    def _of_response(self, position: int) -> Conditional:
        return self._joint.conditional(position, {k: each.coordinate for k, each in self._evidence(self.given).items()})

    def moment(self, position: int, which: Literal["mean", "variance"]) -> Array:
        margin, parameters, size = self.family.margins[position], self._joint.margins[position], len(self.points)
        if not has_closed_form(self.family.dependence, position, self.given):
            sampled = self.sampled(position, _weighted_mean if which == "mean" else _weighted_variance)
            # No number of draws shows that a moment is infinite, but the margin knows.
            return np.where(np.isfinite(margin.moment(which, parameters, size)), sampled, np.nan)
        if self.given:
            value = margin.moments_given(self._of_response(position), parameters, size)[which == "variance"]
        else:
            value = margin.moment(which, parameters, size)
        return np.array([value, np.zeros(size)])

    def quantile(self, position: int, level: float) -> Array:
        if not has_closed_form(self.family.dependence, position, self.given):
            return self.sampled(position, functools.partial(_weighted_quantile, level))
        z = self._of_response(position).quantile(np.full(len(self.points), logit(level)))
        return np.array([self._joint.quantile(position, z), np.zeros(len(z))])


def _weighted_mean(y: Array, weights: Array) -> Array:
    return np.sum(weights * y, axis=-1)


def _weighted_variance(y: Array, weights: Array) -> Array:
    return _weighted_mean((y - _weighted_mean(y, weights)[..., None]) ** 2, weights)


def _weighted_quantile(level: float, y: Array, weights: Array) -> Array:
    order = np.argsort(y, axis=-1)
    below = np.sum(np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1) < level, axis=-1, keepdims=True)
    chosen = np.take_along_axis(order, np.minimum(below, y.shape[-1] - 1), axis=-1)
    return np.take_along_axis(y, chosen, axis=-1)[..., 0] + 0 * weights[..., 0]
