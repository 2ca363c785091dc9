"""Events and conditions as users write them."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.data.columns import FACTOR, NUMBER, Factor, ResponseColumn
from copulakit.data.conversion import convert, kind_of
from copulakit.data.labels import match_labels
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.errors import InputError, unknown, warn
from copulakit.formula.syntax import Name
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import values_by_row
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import Observation
from copulakit.numerics.jets import Jet


@attrs.frozen(eq=False)
class Condition:
    """lower < y <= upper for one response, or y = lower if `upper` is None. Each is a number, or one for every row."""

    response: int
    lower: Array
    upper: Array | None

    @property
    def constant(self) -> bool:
        return np.ndim(self.lower) + np.ndim(self.upper) == 0  # type: ignore[arg-type]

    def take(self, rows: Index) -> "Condition":
        bounds = [bound if bound is None or not bound.ndim else bound[rows] for bound in (self.lower, self.upper)]
        return Condition(self.response, *bounds)  # type: ignore[arg-type]

    def coordinate(self, distribution: JointDistribution, size: int) -> Coordinate:
        """What it is to the copula, on `size` rows at which its values are all points, or none is."""
        margin, parameters = distribution.family.margins[self.response], distribution.margins[self.response]
        if self.upper is not None:
            return Interval(*[margin.logit_cdf(np.full(size, bound), parameters) for bound in (self.lower, self.upper)])
        found = Observation(margin, ResponseColumn(np.full(size, self.lower))).coordinate(parameters)
        return found.fill(np.isinf(found.value), np.nan) if isinstance(found, Jet) else found


def _read_values(estimate: Estimate, position: int, given: Any, what: str, table: Any) -> Array:
    """One value of a response, or one for each row, converted as the response's own column was."""
    response, values = estimate.responses[position], values_by_row(given, table)
    if values is None or (np.ndim(given) and len(values) != len(table)) or (not np.ndim(given) and values.hasnans):
        raise InputError(f"{what} needs a number, or an array with one for each of the {len(table):,} rows.")
    if response.levels and kind_of(values) != NUMBER:
        labels = Factor.of(values)
        for label, place in zip(labels.levels, match_labels(labels.levels, response.levels)):
            if place < 0:
                raise unknown("level", label, response.levels, f"of {response.name}")
        numbers = np.where(labels.codes < 0, np.nan, labels.positions_in(response.levels))
    else:
        kind = estimate.schema.kinds[response.value.name] if isinstance(response.value, Name) else NUMBER
        # A date's number of days is what `quantile` returns, so it may come back as a bound.
        plain = kind == FACTOR or kind_of(values) == NUMBER
        numbers = np.asarray(convert(values, NUMBER if plain else kind, what))
    return numbers if np.ndim(given) else numbers.reshape(())


def _is_range(wanted: Any, may_be_values: bool, what: str, table: Any) -> bool:
    if not (isinstance(wanted, tuple | list) and len(wanted) == 2):
        return False
    plain = isinstance(wanted, list) and not any(bound is None or np.ndim(bound) for bound in wanted)
    if plain and may_be_values and len(table) == 2:
        warn(
            f"{what} was read as the range {tuple(wanted)}, though it could be a value for each of the two rows. "
            "Write a tuple for a range, and an array for values."
        )
    return True


def read_conditions(estimate: Estimate, asked: Any, argument: str, table: Any) -> list[Condition]:
    """Check a mapping from responses to ranges or values. An array has a value for each row of the table."""
    table = estimate.require_training(argument).table if table is None else table
    if not isinstance(asked, Mapping) or not asked:
        example = {estimate.responses[0].name: (None, 1.5)}
        raise InputError(f"{argument} must map responses to (lower, upper) or to a value, as in {example}.")
    conditions = []
    for name, wanted in asked.items():
        position, what = estimate.response_position(name), f"{argument}[{name!r}]"
        margin = estimate.family.margins[position]
        if _is_range(wanted, argument == "given" or margin.discrete, what, table):
            lower = np.array(-np.inf) if wanted[0] is None else _read_values(estimate, position, wanted[0], what, table)
            upper = np.array(np.inf) if wanted[1] is None else _read_values(estimate, position, wanted[1], what, table)
            if (lower > upper).any():
                raise InputError(f"In {argument}, the range of {name!r} must be (lower, upper), in that order.")
            conditions.append(Condition(position, lower, upper))
            continue
        value = _read_values(estimate, position, wanted, what, table)
        if argument == "event" and not (margin.discrete or np.all(margin.is_atom(value) | np.isnan(value))):
            message = f"{name!r} is continuous, so one value has probability zero. Give a range: (lower, upper)."
            raise InputError(message)
        if (outside := ~(margin.supports(value) | np.isnan(value))).any():
            raise InputError(f"In {argument}, {value[outside].flat[0]:g} is outside the support of {name!r}.")
        conditions.append(Condition(position, value, None))
    return conditions
