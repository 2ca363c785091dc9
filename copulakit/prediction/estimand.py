"""What users ask of the responses: a probability, means, variances or quantiles, perhaps given some of them."""

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.distributions.dependence import Independence
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.joint import JointFamily
from copulakit.prediction import new_groups, quasi_monte_carlo
from copulakit.prediction.conditional import ConditionalDistribution, has_closed_form, is_exact
from copulakit.prediction.events import Condition, read_conditions
from copulakit.prediction.fitted_rows import FittedRows
from copulakit.prediction.mixtures import Mixture, mixtures
from copulakit.prediction.quantity import EvaluationPoints, Quantity


class Part(NamedTuple):
    """One column of an answer."""

    name: str
    #: The response, or None for the probability of the event.
    position: int | None
    #: "mean", "variance", or the level of a quantile.
    what: str | float = "mean"

    @property
    def error_name(self) -> str:
        return "error" if self.position is None else f"{self.name}_error"

    def of(self, mixture: Mixture) -> Array:
        return mixture.probability() if self.position is None else mixture.statistic(self.position, self.what)


#: Gives named figures about one part, for each row of a mixture.
Reading: TypeAlias = Callable[[Part, Mixture], Mapping[str, Array]]


def _figure_and_error(part: Part, mixture: Mixture) -> dict[str, Array]:
    return dict(zip((part.name, part.error_name), part.of(mixture)))


def read_levels(p: Any) -> dict[str, float]:
    """The levels of quantiles, by what follows a response's name in their columns."""
    levels = list(p) if np.ndim(p) == 1 else [p]
    if not (levels and all(isinstance(level, float | np.floating) and 0 < level < 1 for level in levels)):
        raise InputError(f"A quantile needs a probability between 0 and 1, or a list of them, not {p!r:.60}.")
    return {f"_{level:.10g}" * np.ndim(p): float(level) for level in levels}


@attrs.frozen(eq=False, kw_only=True)
class Estimand:
    """Some parts, with what is given and which predictors are uncertain."""

    #: That which rows are read with. In a question about the `population`, its group effects are zero.
    estimate: Estimate
    family: JointFamily
    parts: Sequence[Part]
    event: Sequence[Condition]
    given: Sequence[Condition]
    population: Sequence[new_groups.GroupEffect]
    #: Whether the distribution takes in the uncertainty of the estimate.
    predictive: bool

    @staticmethod
    def of(
        estimate: Estimate,
        what: Mapping[str, str | float] | None,
        data: Any,
        *,
        event: Any = None,
        given: Any = None,
        independent: bool = False,
        population: bool = False,
        predictive: bool = False,
    ) -> "Estimand":
        """For the probability of an `event`, or else `what` is wanted of each free response, by its column's suffix."""

        def conditions(asked: Any, argument: str) -> list[Condition]:
            table = estimate.require_training(argument).table if data is None else data
            return read_conditions(estimate, asked, argument, table)

        family, asked = estimate.family, [] if what else conditions(event, "event")
        known = [] if given is None else conditions(given, "given")
        exact = {own.response for own in known if own.upper is None and not family.margins[own.response].discrete}
        if any(own.response in exact for own in asked):
            raise InputError("A response cannot be in the event when its exact value is given.")
        free = [(k, own.name) for k, own in enumerate(estimate.responses) if all(c.response != k for c in known)]
        parts = [Part(name + suffix, k, own) for k, name in free for suffix, own in (what or {}).items()]
        if what and not parts:
            raise InputError("given must leave one response free.")
        effects = list(new_groups.group_effects(estimate)) if population else []
        return Estimand(
            estimate=estimate.zeroing([term for _, term, _ in effects]),
            family=JointFamily(family.margins, Independence()) if independent else family,
            parts=parts or [Part("probability", None)],
            event=asked,
            given=known,
            population=effects,
            predictive=predictive,
        )

    def _is_exact(self, part: Part) -> bool:
        dependence = self.family.dependence
        if part.position is None:
            return is_exact(dependence, self.given) and is_exact(dependence, [*self.given, *self.event])
        return has_closed_form(dependence, part.position, self.given)

    def answers(self) -> Quantity:
        """A column for each part, and one for the error of each that is not exact."""
        errors = [part.error_name for part in self.parts if not self._is_exact(part)]
        quantity = self.quantity([part.name for part in self.parts] + errors, _figure_and_error)
        return attrs.evolve(quantity, errors=errors)

    def quantity(self, names: Sequence[str], reading: Reading) -> Quantity:
        # It is sent to workers, which must not get the training rows.
        own = attrs.evolve(self, estimate=None)  # type: ignore[arg-type]
        careful, quick = (functools.partial(own._read, reading, flag) for flag in (True, False))
        shared = all(condition.constant for condition in (*self.event, *self.given))
        return Quantity(names, careful, shared, quick, extras=own._spreads)

    def _spreads(self, rows: FittedRows) -> dict[Hashable, Array]:
        found: dict[Hashable, Array] = {("new", k): x for k, x in new_groups.variances(rows, self.population).items()}
        pairs = itertools.combinations_with_replacement(range(len(self.family.parameters)), 2)
        for j, k in pairs if self.predictive else ():
            found[j, k] = rows.matrix.covariance(j, k, rows.estimate.steady_block(j, k))
        return found

    def _read(self, reading: Reading, careful: bool, entries: EvaluationPoints) -> dict[str, Array]:
        family, result = self.family, dict[str, Array]()
        if not careful and self.event:
            family = JointFamily(family.margins, family.dependence.with_copulas(lambda edge: edge.copula.approximate()))
        event, given = ([condition.take(entries.positions) for condition in own] for own in (self.event, self.given))
        law = ConditionalDistribution(
            family, entries, event, given, quasi_monte_carlo.POINTS if careful else quasi_monte_carlo.FEW_POINTS
        )
        for position, parts in itertools.groupby(self.parts, lambda part: part.position):
            involved = family.dependence.closure({c.response for c in event + given} | ({position} - {None}))
            equations, own = [k for k, p in enumerate(family.parameters) if p.involved <= involved], list(parts)
            for rows, mixture in mixtures(law, equations, careful):
                for name, values in itertools.chain(*[reading(part, mixture).items() for part in own]):
                    result.setdefault(name, np.empty(len(entries)))[rows] = values
        return result
