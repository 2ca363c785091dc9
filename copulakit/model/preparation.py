"""Read the data and build the design once, for every distribution that will be fitted to them."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.frames import Faults, Frame
from copulakit.data.partitions import Partitions
from copulakit.data.regions import RegionsLike
from copulakit.data.tables import TableLike, aligned, as_table, is_distributed, snapshot
from copulakit.design.building import Built, build_design
from copulakit.design.formulas import Predictor
from copulakit.design.inputs import WEIGHTS, Needs, Schema, learn_schema
from copulakit.design.responses import Response
from copulakit.design.survey import Numbers, Survey
from copulakit.design.syntax import Node, source
from copulakit.errors import InputError, count, listing
from copulakit.estimation.stages import Task
from copulakit.families.distributions import numbers
from copulakit.families.margins import CompiledMargin
from copulakit.likelihood.joint import Joint
from copulakit.likelihood.observations import support_faults, typical_key, with_observations

_SAMPLE_SIZE = 500


@attrs.frozen(eq=False)
class TrainingRows:
    """The training rows, evaluated and surveyed."""

    table: Any
    weights: str | None
    responses: tuple[Response, ...]
    schema: Schema
    survey: Survey
    dropped: int

    def check_support(self, owner: int, margin: CompiledMargin) -> None:
        """Refuse a margin that cannot have produced a response."""
        response = self.responses[owner]
        if response.levels and not margin.binary:
            raise InputError(
                f"The response {response.name!r} holds labels ({listing(response.levels)}), and the {margin.name} "
                "margin needs numbers. Choose a binary margin."
            )
        self.survey.values.sum(support_faults, owner, response, margin).check()


def read_rows(
    data: TableLike, weights: Any, responses: Sequence[Response], predictors: Sequence[Predictor]
) -> TrainingRows:
    """Evaluate a model's expressions, drop incomplete rows once for all equations, and check the rest."""
    table, weights = with_weights(snapshot(as_table(data)), weights)
    variables = tuple(dict.fromkeys(node for predictor in predictors for node in predictor.variables))
    needs = Needs(variables, tuple(responses), weights)
    schema, columns = learn_schema(table, needs, _labelled(predictors))
    survey = Survey.of(columns.map(needs.evaluate, schema.moments), needs)
    total = columns.sum(len)
    if not survey.rows:
        raise InputError(_why_empty(columns, total))
    survey.faults.check()

    finished = tuple(_with_levels(response, survey) for response in responses)
    survey.values.sum(_observation_faults, finished).check()
    survey.add_variables(survey.values.map(with_observations, finished), [typical_key(k) for k in range(len(finished))])
    for owner, response in enumerate(finished):
        if (summary := survey.numbers(typical_key(owner))).lowest == summary.highest:
            raise InputError(
                f"The response {response.name!r} is constant: it is {summary.lowest:g} in all "
                f"{count(survey.rows, 'usable row')}. A distribution needs values that vary."
            )
    return TrainingRows(table, weights, finished, schema, survey, total - survey.rows)


def with_weights(table: Any, weights: Any) -> tuple[Any, str | None]:
    """A table that holds the weights, and the name of their column."""
    if weights is None or isinstance(weights, str):
        return table, weights
    if is_distributed(table):
        raise InputError("With a Dask DataFrame, weights must be the name of one of its columns.")
    values = numbers("weights", aligned(weights, table))
    if values.shape != (len(table),):
        raise InputError(f"weights must be a column's name, or one number for each of the {len(table):,} rows.")
    return table.assign(**{WEIGHTS: values.copy()}), WEIGHTS


def _labelled(predictors: Sequence[Predictor]) -> list[Node]:
    pieces = [piece for predictor in predictors for call in predictor.smooths for piece in call.pieces]
    return [node for piece in pieces if piece.basis in ("re", "mrf") for node in piece.variables]


def _why_empty(columns: Partitions[Frame], total: int) -> str:
    if not total:
        return "The table has no rows."
    missing = columns.sum(Frame.missing_counts)
    missing.pop(WEIGHTS, None)
    worst = max(missing, key=missing.__getitem__, default=None)
    cause = f"{worst!r} is missing in {missing[worst]:,}" if worst else "their weights are zero or missing"
    return f"None of the {count(total, 'row')} is usable: {cause}. Leave that out of the model, or fill it in."


def _with_levels(response: Response, survey: Survey) -> Response:
    if not survey.is_factor(key := source(response.value)):
        return response
    levels = survey.labels(key).levels
    if len(levels) != 2:
        problem = "is constant" if len(levels) == 1 else f"holds {len(levels):,} labels"
        raise InputError(
            f"The response {response.name!r} {problem} ({listing(levels, 4)}). It needs numbers, or two labels."
        )
    return attrs.evolve(response, levels=levels)


def _observation_faults(values: Frame, responses: Sequence[Response]) -> Faults:
    return sum((response.observe(values)[2] for response in responses), Faults())


@attrs.frozen(eq=False)
class Prepared:
    """A design that holds the equations of several distributions."""

    rows: TrainingRows
    regions: Mapping[str, RegionsLike]
    built: Built
    #: The place of each (parameter, predictor) among the design's equations.
    places: Mapping[tuple[str, Predictor], int]
    samples: Sequence[Array]

    def task(self, joint: Joint, predictors: Sequence[Predictor]) -> Task:
        """What fits one of those distributions."""
        equations = [self.places[key] for key in zip(joint.names, predictors)]
        return Task(self.built, joint, equations, range(len(joint.margins)), self.samples)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value of each numeric variable of the design."""
        summaries = {key: self.rows.survey.summaries[key] for key in self.built.design.keys}
        return {key: (float(s.lowest), float(s.highest)) for key, s in summaries.items() if isinstance(s, Numbers)}


def prepare(
    rows: TrainingRows, equations: Sequence[tuple[str, Predictor]], regions: Mapping[str, RegionsLike]
) -> Prepared:
    """Build each distinct equation once."""
    distinct = list(dict.fromkeys(equations))
    keys = [(typical_key(owner),) for owner in range(len(rows.responses))]
    # Workers have memory of their own, in proportion to their data.
    built = build_design(distinct, rows.survey, regions, keys, everything_fits=is_distributed(rows.table))
    sketches = map(rows.survey.sketch, keys)
    samples = [np.concatenate([s.lowest, s.quantiles(_SAMPLE_SIZE), s.highest]) for s in sketches]
    return Prepared(rows, regions, built, {key: k for k, key in enumerate(distinct)}, samples)
