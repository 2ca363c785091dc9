"""From a table to the values of a model's expressions, on the rows that have them all."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.data.columns import FACTOR, NUMBER, Columns, Factor, Faults, Kind, is_missing
from copulakit.data.labels import match_labels
from copulakit.data.partitions import Partitions, Tally
from copulakit.data.tables import column_kinds, holds_long_integers, partition, select_columns
from copulakit.errors import InputError, unknown
from copulakit.formula.expressions import FACTOR_MAKERS, MAX_DEGREE, STATEFUL, Moments, as_numbers, evaluate
from copulakit.formula.responses import Response
from copulakit.formula.syntax import Call, Constant, Name, Node, columns_in, label, source, walk


@attrs.frozen
class Schema:
    """What a model learned about its columns, so that it reads new data as it read its own."""

    kinds: Mapping[str, Kind]
    moments: Moments = attrs.Factory(dict)


@attrs.frozen
class Sampling:
    """How the training rows count: the columns of any prior weights and clusters."""

    weights: str | None = None
    cluster: str | None = None
    #: What each weight is divided by.
    unit: float = 1.0

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.weights, self.cluster) if name is not None]


@attrs.frozen
class Variables:
    """What a model takes from each row: the expressions of its formulas, and how it counts."""

    covariates: tuple[Node, ...]
    responses: tuple[Response, ...] = ()
    sampling: Sampling = Sampling()

    @property
    def nodes(self) -> list[Node]:
        observed = [node for response in self.responses for node in response.variables]
        return list(dict.fromkeys([*observed, *self.covariates]))

    @property
    def columns(self) -> list[str]:
        """The columns that those read."""
        return columns_in(*self.nodes, *map(Name, self.sampling.columns))

    def complete(self, data: Columns) -> Mask:
        """The rows with no missing value, apart from one end of an interval."""
        open_ends = [node for response in self.responses for node in response.open_ends]
        needed = [node for node in self.nodes if node in self.covariates or node not in open_ends]
        groups = [[name] for name in [*columns_in(*needed), *self.sampling.columns]]
        groups += [columns_in(*response.open_ends) for response in self.responses]
        missing = np.zeros(len(data), dtype=bool)
        for names in filter(None, groups):
            missing |= np.all([is_missing(data[str(name)]) for name in names], axis=0)
        return ~missing

    def usable(self, data: Columns) -> Columns:
        """The complete rows, without any of weight zero."""
        keep = self.complete(data)
        if (weights := self._weights(data)) is not None:
            keep &= weights != 0
        return data if keep.all() else data.take(np.flatnonzero(keep))

    def evaluate(self, data: Columns, moments: Moments) -> Columns:
        """The expressions on the usable rows, keyed by their source."""
        rows = self.usable(data)
        values = {source(node): evaluate(node, rows, moments) for node in self.nodes}
        kinds = {source(node): rows.kinds[node.name] for node in self.nodes if isinstance(node, Name)}
        return attrs.evolve(rows, named=values, kinds=kinds, weights=self._weights(rows))

    def _weights(self, data: Columns) -> Array | None:
        name = self.sampling.weights
        return None if name is None else as_numbers(data[name], Name(name)) / self.sampling.unit

    def observe(self, values: Columns) -> tuple[Columns, Faults]:
        """The evaluated rows with their responses as intervals, and those rows that describe one wrongly."""
        observed = [response.observe(values) for response in self.responses]
        return attrs.evolve(values, responses=tuple(own for own, _ in observed)), sum(
            (f for _, f in observed), Faults()
        )

    def faults(self, values: Columns) -> Faults:
        """Values that are infinite or undefined, and weights that are negative."""
        found = Faults()
        open_ends = [node for response in self.responses for node in (*response.open_ends, *response.window)]
        for node in self.nodes:
            column = values[source(node)]
            if isinstance(column, Factor):
                undefined = np.where(column.codes < 0, np.nan, 0.0)
                complaint = f"{label(node)!r} is undefined"
                found += Faults.where(column.codes < 0, values, undefined, complaint, "Correct or drop those rows.")
            elif node in self.covariates or node not in open_ends:
                advice = "Correct or drop those rows" + ", or change the transform" * isinstance(node, Call)
                complaint = f"{label(node)!r} is infinite" + " or undefined" * isinstance(node, Call)
                found += Faults.where(~np.isfinite(column), values, column, complaint, f"{advice}.")
        if (weights := values.weights) is not None:
            bad = ~np.isfinite(weights) | (weights < 0)
            found += Faults.where(bad, values, weights, "The weights are negative or infinite", "")
        return found


def learn_schema(table: Any, variables: Variables, labelled: Sequence[Node]) -> tuple[Schema, Partitions[Columns]]:
    """The schema of a training table, and its columns. The `labelled` expressions are meant as factors."""
    kinds = column_kinds(select_columns(table, variables.columns))
    # A bare column of text becomes a factor unasked, so it must not be numbers in disguise.
    bare = {node for node in variables.nodes if node not in labelled}
    bare |= {x for node in bare for call in walk(node) if _is_arithmetic(call) for x in call.arguments}  # type: ignore[union-attr]
    suspect = [node.name for node in bare if isinstance(node, Name)] + [variables.sampling.weights or ""]
    # Floats cannot tell long identifiers apart.
    for name in set(kinds) - set(suspect):
        if kinds[name] == NUMBER and holds_long_integers(table, name):
            kinds[name] = FACTOR
    columns = partition(table, kinds, suspect, variables.sampling.cluster)
    _check_quoted_levels(variables, kinds, columns)
    stateful = [x for node in variables.nodes for x in walk(node) if isinstance(x, Call) and x.function in STATEFUL]
    moments = {source(node): _moments(columns, variables, node) for node in {call.arguments[0] for call in stateful}}
    return Schema(kinds, moments), columns


def _check_quoted_levels(variables: Variables, kinds: Mapping[str, Kind], columns: Partitions[Columns]) -> None:
    """Refuse a comparison with a level that never occurs: a slip would make it false on every row."""
    tests = [
        x for node in variables.nodes for x in walk(node) if isinstance(x, Call) and x.function in ("==", "!=", "%in%")
    ]
    for test in tests:
        texts = [x.value for x in walk(test) if isinstance(x, Constant) and isinstance(x.value, str)]
        names = [x.name for x in test.arguments if isinstance(x, Name) and kinds[x.name] == FACTOR]
        if texts and len(names) == 1:
            levels = columns.sum(_levels, names[0])
            if levels and (match_labels(texts, levels) < 0).all():
                raise unknown("level", texts[0], levels, f"in {source(test)}")


def _levels(data: Columns, name: str) -> Counter[str]:
    return Counter(data[name].levels)


def _is_arithmetic(node: Node) -> bool:
    return isinstance(node, Call) and node.function not in (*FACTOR_MAKERS, "relevel", "==", "!=", "%in%")


def _moments(columns: Partitions[Columns], variables: Variables, node: Node) -> list[float]:
    first = columns.sum(_power_sums, variables, node, 0.0, 1)
    first["faults"].check()
    rows, total = first["sums"]
    mean = total / max(rows, 1)
    sums = columns.sum(_power_sums, variables, node, mean, 2 * MAX_DEGREE)["sums"]
    if not (rows > 1 and 0 < sums[2] < np.inf):
        raise InputError(f"{label(node)!r} is constant or too large, so it cannot be scaled or expanded.")
    deviation = np.sqrt(sums[2] / (rows - 1))
    with np.errstate(all="ignore"):
        standard = np.nan_to_num(sums / rows / deviation ** np.arange(len(sums)))
    return [float(x) for x in (rows, mean, deviation, *standard)]


def _power_sums(data: Columns, variables: Variables, node: Node, centre: float, highest: int) -> Tally:
    rows = variables.usable(data)
    x = as_numbers(evaluate(node, rows, {}), node)
    faults = Variables((node,)).faults(attrs.evolve(rows, named={source(node): x}))
    return Tally(faults=faults, sums=np.array([np.sum((x - centre) ** power) for power in range(highest + 1)]))
