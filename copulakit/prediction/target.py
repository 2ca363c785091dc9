"""The distribution that an answer is about, and the `Quantity` that some functionals of it make."""

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._arguments import Seed
from copulakit._types import Array
from copulakit.distributions.dependence import Independence
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.likelihood.joint import JointFamily
from copulakit.prediction import new_groups
from copulakit.prediction.averages import counts, group_table, posterior_draws, read_by, tabulate
from copulakit.prediction.conditional import ConditionalDistribution
from copulakit.prediction.events import Condition, read_conditions
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.functionals import Functional, Probability, Quantile, read_levels
from copulakit.prediction.mixtures import Mixture, mixtures
from copulakit.prediction.pooling import Pool, Reading
from copulakit.prediction.quantity import EvaluationPoints, Quantity


@attrs.frozen(eq=False)
class _Evaluator:
    """The part of a `Target` that is sent to workers, which must not get the training rows."""

    family: JointFamily
    given: Sequence[Condition]
    #: The random effects that are integrated out on every row, and whether the estimate's uncertainty is too.
    population: Sequence[new_groups.GroupEffect]
    predictive: bool

    def quantity(self, functionals: Sequence[Functional], names: Sequence[str], reading: Reading) -> Quantity:
        precise, approximate = (functools.partial(self._evaluate, functionals, reading, flag) for flag in (True, False))
        by_row = any(each.varies_by_row for each in functionals) or not all(each.constant for each in self.given)
        return Quantity(names, precise, not by_row, approximate, extras=self._predictor_covariances)

    def _predictor_covariances(self, rows: FittedRows) -> dict[Hashable, Array]:
        found: dict[Hashable, Array] = {("new", k): x for k, x in new_groups.variances(rows, self.population).items()}
        pairs = itertools.combinations_with_replacement(range(len(self.family.parameters)), 2)
        for j, k in pairs if self.predictive else ():
            found[j, k] = rows.matrix.covariance(j, k, rows.estimate.regularised_block(j, k))
        return found

    def _evaluate(
        self, functionals: Sequence[Functional], reading: Reading, precise: bool, points: EvaluationPoints
    ) -> dict[str, Array]:
        family, result = self.family, dict[str, Array]()
        if not precise and all(functional.allows_approximate_copula for functional in functionals):
            family = JointFamily(family.margins, family.dependence.with_copulas(lambda edge: edge.copula.approximate()))
        distribution = ConditionalDistribution(family, points, [c.take(points.positions) for c in self.given], precise)
        for responses, (*alike,) in itertools.groupby(functionals, lambda functional: functional.responses):
            involved = family.dependence.closure(responses | {condition.response for condition in self.given})
            equations = [k for k, parameter in enumerate(family.parameters) if parameter.involved <= involved]
            for rows, mixture in mixtures(distribution, equations):
                for name, values in itertools.chain(*[reading(functional, mixture).items() for functional in alike]):
                    result.setdefault(name, np.empty(len(points)))[rows] = values
        return result


def _value_and_error(functional: Functional, mixture: Mixture) -> Mapping[str, Array]:
    return dict(zip((functional.name, functional.error_name), functional.of_mixture(mixture)))


@attrs.frozen(eq=False)
class Target:
    """The responses' distribution on the rows of a table: perhaps given some of them, or for a new group."""

    #: For the population, its random effects are zero. The table is None for the training rows.
    estimate: Estimate
    table: Any
    _evaluator: _Evaluator

    @staticmethod
    def of(
        estimate: Estimate,
        data: TableLike,
        given: Any = None,
        population: bool = False,
        *,
        independent: bool = False,
        predictive: bool = False,
    ) -> "Target":
        table = new_groups.read_rows(estimate, data, population)
        conditions = [] if given is None else read_conditions(estimate, given, "given", table)
        family = JointFamily(estimate.family.margins, Independence()) if independent else estimate.family
        effects = list(new_groups.group_effects(estimate)) if population else []
        evaluator = _Evaluator(family, conditions, effects, predictive)
        return Target(estimate.zeroing([term for _, term, _ in effects]), table, evaluator)

    def each(self, make: Callable[[str, frozenset[int]], Functional]) -> list[Functional]:
        """A functional of each response that is not given."""
        given = {condition.response for condition in self._evaluator.given}
        if len(given) == len(responses := self.estimate.responses):
            raise InputError("given must leave one response free.")
        return [make(response.name, frozenset([k])) for k, response in enumerate(responses) if k not in given]

    def quantiles(self, p: Any) -> list[Functional]:
        levels = read_levels(p).items()
        medians = self.each(functools.partial(Quantile, level=0.5))
        return [Quantile(each.name + suffix, each.responses, level) for each in medians for suffix, level in levels]

    def probability(self, event: Any) -> list[Functional]:
        conditions = read_conditions(self.estimate, event, "event", self.table)
        responses, margins = frozenset(condition.response for condition in conditions), self.estimate.family.margins
        values = [condition.response for condition in self._evaluator.given if condition.upper is None]
        if any(k in responses and not margins[k].discrete for k in values):
            raise InputError("A response cannot be in the event when its exact value is given.")
        return [Probability("probability", responses, conditions)]

    def quantity(self, functionals: Sequence[Functional]) -> Quantity:
        """A column for each functional, and one for the numerical error of each that is not exact."""
        evaluator, names = self._evaluator, [functional.name for functional in functionals]
        errors = [
            each.error_name for each in functionals if not each.is_exact(evaluator.family.dependence, evaluator.given)
        ]
        return attrs.evolve(evaluator.quantity(functionals, names + errors, _value_and_error), errors=errors)

    def answer(
        self, functionals: Sequence[Functional], by: Any, pooled: bool, interval: float | None, rng: Seed
    ) -> Any:
        """A table of the functionals: by row, averaged within groups, or of each group's pooled distribution."""
        if not pooled:
            return tabulate(self.estimate, self.table, self.quantity(functionals), by, interval, rng)
        table = FittedTable.of(self.estimate, self.table, "this", known=True, weighted=True, by=read_by(by) or ())
        draws, levels = posterior_draws(self.estimate, interval, rng, True)
        groups, values = table.groups(list(table.total(counts))), []
        with np.errstate(all="ignore"):
            for functional in functionals:
                quantity_of = functools.partial(self._evaluator.quantity, [functional])
                pool = Pool(self._evaluator.family, quantity_of, table, groups, draws, levels)
                values.append(functional.pooled(pool))
        return group_table(groups, np.stack(values, axis=1), [functional.name for functional in functionals])
