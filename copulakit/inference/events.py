"""Events and conditions as users write them, and the quantities that they ask for."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index
from copulakit.calculus.jets import Jet
from copulakit.data.frames import Factor, match_labels
from copulakit.data.tables import aligned
from copulakit.errors import InputError, unknown
from copulakit.families.cells import Coordinate, Span
from copulakit.families.distributions import numbers
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.inference.posterior import Quantity
from copulakit.likelihood.joint import Joint


@attrs.frozen(eq=False)
class Condition:
    """lower < y <= upper for one response, or y = lower if `upper` is None. Each is a number, or one for every row."""

    owner: int
    lower: Array
    upper: Array | None

    @property
    def constant(self) -> bool:
        """Whether it is the same on every row."""
        return np.ndim(self.lower) + np.ndim(self.upper) == 0  # type: ignore[arg-type]

    def coordinate(self, law: Law, positions: Index) -> Coordinate:
        """What it is to the copula."""
        margin, parameters = law.joint.margins[self.owner], law.margins[self.owner]

        def odds(y: Array) -> Jet:
            return margin.logit_cdf(y[positions] if y.ndim else np.full(len(positions), y), parameters)

        if self.upper is None:
            point = odds(self.lower)
            return point.fill(np.isinf(point.value), np.nan)
        return Span(odds(self.lower), odds(self.upper))


def read_conditions(estimate: Estimate, asked: Any, argument: str, table: Any) -> list[Condition]:
    """Check a mapping from responses to ranges or values. An array holds a value for each row of `table`."""
    if not isinstance(asked, Mapping) or not asked:
        example = {estimate.responses[0].name: (None, 1.5)}
        raise InputError(f"{argument} must map responses to (lower, upper) or to a value, as in {example}.")
    conditions = []
    for name, wanted in asked.items():
        owner = estimate.response_position(name)
        margin, levels = estimate.joint.margins[owner], estimate.responses[owner].levels

        def read(value: Any, default: float = np.nan, name: str = name, levels: Sequence[str] = levels) -> Array:
            value = aligned(value, table)
            if levels and value is not None and np.asarray(value).dtype.kind not in "iuf":
                labels = Factor.of(np.asarray(value, dtype=object).ravel())
                for label, position in zip(labels.levels, match_labels(labels.levels, levels)):
                    if position < 0:
                        raise unknown("level", label, levels, f"of {name}")
                value = np.where(labels.codes < 0, np.nan, labels.positions_in(levels)).reshape(np.shape(value))
            array = numbers(f"{argument}[{name!r}]", default if value is None else value)
            if array.shape not in [(), (len(table),) if array.ndim else ()] or (not array.ndim and np.isnan(array)):
                raise InputError(
                    f"{argument}[{name!r}] needs a number, or an array with one for each of the {len(table):,} rows."
                )
            return array

        if isinstance(wanted, tuple | list) and len(wanted) == 2:
            lower, upper = read(wanted[0], -np.inf), read(wanted[1], np.inf)
            if (lower > upper).any():
                raise InputError(f"In {argument}, the range of {name!r} must be (lower, upper), in that order.")
            conditions.append(Condition(owner, lower, upper))
            continue
        value = read(wanted)
        if not margin.discrete and argument == "event":
            raise InputError(
                f"{name!r} is continuous, so one value has probability zero. Give a range: (lower, upper)."
            )
        if (outside := ~(margin.supports(value) | np.isnan(value))).any():
            raise InputError(f"In {argument}, {value[outside].flat[0]:g} is outside the support of {name!r}.")
        conditions.append(Condition(owner, value - 1, value) if margin.discrete else Condition(owner, value, None))
    return conditions


def _probability(
    joint: Joint,
    event: list[Condition],
    given: list[Condition],
    independent: bool,
    etas: Sequence[Array],
    positions: Index,
) -> dict[str, Array]:
    law = Law.of(joint, etas, independent)
    known = {condition.owner: condition.coordinate(law, positions) for condition in given}
    both = dict(known)
    for condition in event:
        asked = condition.coordinate(law, positions)
        if isinstance(also := known.get(condition.owner), Span) and isinstance(asked, Span):
            lower, upper = (
                np.maximum(asked.lower.value, also.lower.value),
                np.minimum(asked.upper.value, also.upper.value),
            )
            asked = Span(Jet(lower), Jet(upper))
        both[condition.owner] = asked
    return {"probability": np.minimum(np.exp(law.log_cell(both) - law.log_cell(known)), 1)}


def probability(joint: Joint, event: list[Condition], given: list[Condition], independent: bool) -> Quantity:
    """The probability that every condition of `event` holds, given that those of `given` do."""
    if any(known.upper is None and known.owner == asked.owner for known in given for asked in event):
        raise InputError("A response cannot be in the event when its exact value is given.")
    exact, quick = (
        functools.partial(_probability, each, event, given, independent)
        for each in (joint, Joint(joint.margins, joint.copula and joint.copula.quick()))
    )
    return Quantity(["probability"], exact, all(condition.constant for condition in event + given), quick)


def _statistic(
    joint: Joint,
    names: Mapping[int, str],
    what: str | float,
    given: list[Condition],
    etas: Sequence[Array],
    positions: Index,
) -> dict[str, Array]:
    law, size = Law.of(joint, etas), len(positions)
    other = given[0].coordinate(law, positions) if given else None
    result = {}
    for owner, name in names.items():
        if not isinstance(what, str):
            result[name] = law.quantile(owner, np.full(size, logit(what)), other)
        elif other is None:
            result[name] = joint.margins[owner].moment(what, law.margins[owner], size)
        else:
            result[name] = law.conditional_moments(owner, size, other)[what == "variance"]
    return result


def read_level(p: object) -> float:
    """The probability of a quantile."""
    if not (isinstance(p, float | np.floating) and 0 < p < 1):
        raise InputError(f"A quantile needs one probability between 0 and 1, not {p!r:.60}.")
    return float(p)


def statistic(estimate: Estimate, what: str | float, given: list[Condition]) -> Quantity:
    """The "mean", the "variance" or a quantile of each response that is not `given`."""
    names = {k: response.name for k, response in enumerate(estimate.responses) if all(c.owner != k for c in given)}
    if not names:
        raise InputError("given must leave one response free.")
    function = functools.partial(_statistic, estimate.joint, names, what, given)
    return Quantity(list(names.values()), function, all(condition.constant for condition in given))
