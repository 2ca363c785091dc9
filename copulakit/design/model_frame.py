"""Read the training rows: evaluate the variables, drop incomplete rows once for all equations, and check the rest."""

import operator
from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.bases.builder import is_numeric
from copulakit.data.columns import NUMBER, Columns, Factor, Kind
from copulakit.data.conversion import convert
from copulakit.data.description import Description, LabelSummary, count_labels, describe_columns
from copulakit.data.partitions import Accumulator, Partitions
from copulakit.data.spelling import readings
from copulakit.design.variables import Sampling, Schema, Variables, learn_schema
from copulakit.errors import InputError, count, listing
from copulakit.formula.expressions import reference_level
from copulakit.formula.parsing import Predictor
from copulakit.formula.responses import Response
from copulakit.formula.syntax import source
from copulakit.io.containers import TableLike, as_table, is_distributed, snapshot, values_by_row

#: The column that an array of weights becomes, as in R's model frames.
WEIGHTS_COLUMN = "(weights)"
_SAMPLE_SIZE = 500


@attrs.frozen(eq=False)
class Weighting:
    """The weights and clusters that the user gave."""

    #: A column's name, or a number for each row.
    weights: Any = None
    #: Whether covariances are sandwiches, and the column whose groups are then independent, if the rows are not.
    robust: bool = False
    cluster: str | None = None


@attrs.frozen(eq=False)
class ModelFrame:
    parts: Partitions[Columns]
    responses: tuple[Response, ...]
    #: For each response, one typical value on each row that has it, described under the key "".
    outcomes: tuple[Description, ...]
    schema: Schema
    #: The table that it was read from, how its rows count, and how many of its rows were left out.
    table: Any
    sampling: Sampling
    dropped: int
    #: For a fold, the frame of its whole table.
    whole: "ModelFrame | None" = None

    def ties(self, position: int) -> tuple[float, float]:
        """A response's most common value, and the share of the rows that have it."""
        sketch = self.outcomes[position].sketches["",]
        share = float(sketch.counts.max() / self.outcomes[position].rows)
        return float(sketch.points[np.argmax(sketch.counts), 0]), share

    def fold(self, kept: Mask) -> "ModelFrame":
        """Some of the table's rows. Their terms will have the knots and levels that all the rows give."""
        parts, table = self.parts.map(_among, kept), self.table.iloc[kept]
        outcomes = _describe_responses(parts, self.responses)
        dropped = len(table) - parts.sum(len)
        return attrs.evolve(self, parts=parts, outcomes=outcomes, table=table, dropped=dropped, whole=self)

    def patterns(self) -> Counter[frozenset[int]]:
        return self.parts.sum(_patterns, len(self.responses))

    def distinct(self, position: int) -> Array:
        """A response's distinct values, or very many of them."""
        return self.outcomes[position].sketches["",].values()

    def sample(self, position: int) -> Array:
        """Some values that represent a response, with both of its extremes."""
        sketch = self.outcomes[position].sketches["",]
        return np.concatenate([sketch.lowest, sketch.quantiles(_SAMPLE_SIZE)[:, 0], sketch.highest])

    def sample_with(self, position: int, constants: Sequence[str]) -> list[Array]:
        """A `sample` of a response, then the known constants of those rows, in this order."""
        if not constants:
            return [self.sample(position)]
        keys = ("", *constants)
        sketch = describe_columns(self.parts.map(_with_constants, position), sketched=[keys]).sketches[keys]
        return list(sketch.quantiles(_SAMPLE_SIZE).T)


def read_model_frame(
    data: TableLike, responses: Sequence[Response], predictors: Sequence[Predictor], weighting: Weighting
) -> ModelFrame:
    """The model frame of a table. Any row or response that cannot be used is refused here, before anything is built."""
    table, weights = with_weights(snapshot(as_table(data)), weighting.weights)
    uses = [(node, predictor.scope) for predictor in predictors for node in predictor.variables]
    variables = Variables.of(uses, responses, Sampling(weights, weighting.cluster))
    specs = [spec for predictor in predictors for spec in predictor.specs if not is_numeric(spec)]
    schema, columns = learn_schema(table, variables, [node for spec in specs for node in spec.variables])
    values = columns.map(variables.evaluate, schema.moments)
    total, usable = columns.sum(len), values.sum(len)
    if not usable:
        raise InputError(_why_empty(columns, total))
    values.sum(variables.invalid_rows).check()
    if weighting.robust and weights is not None:
        # Sampling weights are scaled to add up to the effective number of rows (Kish 1965). The information then
        # matches the variance of the score, as the smoothing criteria assume.
        first, second = values.sum(_weight_powers)
        variables = attrs.evolve(variables, sampling=attrs.evolve(variables.sampling, unit=float(second / first)))
        values = columns.map(variables.evaluate, schema.moments)

    labels = values.sum(_response_labels, responses)
    variables = attrs.evolve(variables, responses=tuple(_with_levels(r, labels.get(r.name)) for r in responses))
    observed = values.map(variables.observe)
    observed.sum(operator.itemgetter(1)).check()
    parts = observed.map(operator.itemgetter(0))
    outcomes = _describe_responses(parts, responses)
    return ModelFrame(parts, variables.responses, outcomes, schema, table, variables.sampling, dropped=total - usable)


def _patterns(columns: Columns, size: int) -> Counter[frozenset[int]]:
    counts = np.bincount(sum(2**k * columns.observes([k]) for k in range(size)))
    by_pattern = {frozenset(k for k in range(size) if code >> k & 1): counts[code] for code in np.flatnonzero(counts)}
    return Counter(by_pattern)


def _among(columns: Columns, kept: Mask) -> Columns:
    return columns.take(np.flatnonzero(kept[columns.positions]))


def _describe_responses(parts: Partitions[Columns], responses: Sequence[Response]) -> tuple[Description, ...]:
    if not parts.sum(len):
        raise InputError("There are no usable rows.")
    outcomes = []
    for position, response in enumerate(responses):
        outcomes.append(summary := describe_columns(parts.map(_with_constants, position), sketched=[("",)]))
        if not summary.rows:
            raise InputError(
                f"The response {response.name!r} is observed on no usable row. Check {source(response.node)}."
            )
        if summary.numbers[""].lowest == summary.numbers[""].highest:
            raise InputError(
                f"The response {response.name!r} is constant: it is {summary.numbers[''].lowest:g} in all "
                f"{count(summary.rows, 'usable row')}. A distribution needs values that vary."
            )
    return tuple(outcomes)


def with_weights(table: Any, weights: Any) -> tuple[Any, str | None]:
    if weights is None or isinstance(weights, str):
        return table, weights
    if is_distributed(table):
        raise InputError("With a Dask DataFrame, weights must be the name of one of its columns.")
    values = values_by_row(weights, table)
    if values is None or len(values) != len(table):
        raise InputError(f"weights must be a column's name, or one number for each of the {len(table):,} rows.")
    column = convert(values, Kind("duration") if values.dtype.kind == "m" else NUMBER, "weights")
    return table.assign(**{WEIGHTS_COLUMN: np.array(column)}), WEIGHTS_COLUMN


def _weight_powers(values: Columns) -> Array:
    assert values.weights is not None
    return np.array([values.weights.sum(), values.weights @ values.weights])


def _why_empty(columns: Partitions[Columns], total: int) -> str:
    if not total:
        return "The table has no rows."
    missing = columns.sum(Columns.missing_counts)
    missing.pop(WEIGHTS_COLUMN, None)
    worst = max(missing, key=missing.__getitem__, default=None)
    cause = f"{worst!r} is missing in {missing[worst]:,}" if worst else "their weights are zero or missing"
    return f"None of the {count(total, 'row')} is usable: {cause}. Leave that out of the model, or fill it in."


def _response_labels(values: Columns, responses: Sequence[Response]) -> Accumulator:
    keys = {k: source(r.value) for k, r in enumerate(responses) if isinstance(values[source(r.value)], Factor)}
    return Accumulator({responses[k].name: count_labels(values.within([k]), [key])[key] for k, key in keys.items()})


def _with_levels(response: Response, labels: LabelSummary | None) -> Response:
    levels = () if labels is None else labels.levels
    if len(levels) == 1:
        message = f"The response {response.name!r} is constant ({listing(levels)}). It needs numbers, or two labels."
        raise InputError(message)
    first = reference_level(response.value, levels) if levels else 0
    has_order = not labels or any(part.declared for part in labels.parts) or all(map(readings, levels))
    if len(levels) > 2 and not has_order:
        response = attrs.evolve(response, sorted_levels=True)
    return attrs.evolve(response, levels=(*levels[first : first + 1], *levels[:first], *levels[first + 1 :]))


def _with_constants(values: Columns, position: int) -> Columns:
    values = values.within([position])
    response = values.responses[position]
    return Columns({"": response.typical, **response.known}, values.positions, values.index)
