"""From a table to the values of a model's expressions, on the rows that have them all."""

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.data.columns import FACTOR, NUMBER, Column, Columns, Factor, InvalidRows, Kind, Scope, is_missing
from copulakit.data.labels import match_labels
from copulakit.data.partitions import Accumulator, Partitions
from copulakit.errors import InputError, unknown
from copulakit.formula.expressions import (
    FACTOR_MAKERS,
    MAX_DEGREE,
    STATEFUL,
    Moments,
    as_numbers,
    evaluate,
    stateful_calls,
)
from copulakit.formula.responses import Response
from copulakit.formula.syntax import Call, Constant, Name, Node, columns_in, label, source, substituted, walk
from copulakit.io.tables import column_kinds, holds_long_integers, partition, select_columns


@attrs.frozen
class Schema:
    """The types of a model's columns and the moments behind scale() and poly(), for reading new data alike."""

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
    #: The scopes of the equations that use each covariate. By default it is needed on every row.
    scopes: Mapping[Node, frozenset[Scope]] = attrs.Factory(dict)

    @staticmethod
    def of(uses: Iterable[tuple[Node, Scope]], responses: Sequence[Response], sampling: Sampling) -> "Variables":
        scopes: dict[Node, frozenset[Scope]] = {}
        for node, scope in uses:
            scopes[node] = scopes.get(node, frozenset()) | {scope}
        return Variables(tuple(scopes), tuple(responses), sampling, scopes)

    @property
    def nodes(self) -> list[Node]:
        observed = [node for response in self.responses for node in response.variables]
        return list(dict.fromkeys([*observed, *self.covariates]))

    @property
    def conditions(self) -> list[Node]:
        return [response.when for response in self.responses if response.when]

    @property
    def columns(self) -> list[str]:
        return columns_in(*self.nodes, *self.conditions, *map(Name, self.sampling.columns))

    def needed(self, node: Node, columns: Columns) -> Mask | None:
        """The rows that need an expression, or None if all do. Without the responses, none must have such a one."""
        scopes = set(self.scopes.get(node, [frozenset()] if node in self.covariates else []))
        scopes |= {
            frozenset([k] if each.optional else []) for k, each in enumerate(self.responses) if node in each.variables
        }
        if frozenset() in scopes:
            return None
        return np.any([columns.observes(scope) for scope in scopes], axis=0) & bool(self.responses)

    def usable(self, columns: Columns) -> Columns:
        """The rows that have a response and all that they need, apart from one end of an interval, and any weight."""
        observed = {k: each.is_observed(columns) for k, each in enumerate(self.responses) if each.optional}
        columns = attrs.evolve(columns, observed=observed)
        open_ends = [node for response in self.responses for node in response.open_bounds]
        missing = _any_missing(columns, self.sampling.columns)
        for node in [node for node in self.nodes if node in self.covariates or node not in open_ends]:
            absent, needed = _any_missing(columns, columns_in(node)), self.needed(node, columns)
            missing |= absent if needed is None else absent & needed
        for position, response in enumerate(self.responses):
            if names := columns_in(*response.open_bounds):
                missing |= np.all([is_missing(columns[name]) for name in names], axis=0) & columns.observes([position])
        if columns.observed and len(columns.observed) == len(self.responses):
            missing |= ~np.any(list(columns.observed.values()), axis=0)
        if (weights := self._weights(columns)) is not None:
            missing |= weights == 0
        return columns.take(np.flatnonzero(~missing)) if missing.any() else columns

    def evaluate(self, columns: Columns, moments: Moments, instead: Mapping[Node, Node] | None = None) -> Columns:
        """The expressions on the usable rows, keyed by their source. With parts read `instead`, on all the rows."""
        rows, values, lacking = self.usable(columns) if instead is None else columns, {}, {}
        for node in self.nodes:
            read = substituted(node, instead) if instead else node
            column = values[source(node)] = evaluate(read, rows, _aliased(moments, node, read) if instead else moments)
            if (needed := self.needed(node, rows)) is not None:
                undefined = column.codes < 0 if isinstance(column, Factor) else ~np.isfinite(column)
                ignored = ~needed if self.responses else undefined | _any_missing(rows, columns_in(read))
                values[source(node)], lacking[source(node)] = _filled(column, ignored), ignored
        kinds = {source(node): rows.kinds[node.name] for node in self.nodes if isinstance(node, Name)}
        return attrs.evolve(rows, named=values, kinds=kinds, weights=self._weights(rows), placeholders=lacking)

    def _weights(self, columns: Columns) -> Array | None:
        name = self.sampling.weights
        return None if name is None else as_numbers(columns[name], Name(name)) / self.sampling.unit

    def observe(self, values: Columns) -> tuple[Columns, InvalidRows]:
        """The evaluated rows with their responses as intervals, and those rows that describe one wrongly."""
        observed, invalid = [], InvalidRows()
        for position, response in enumerate(self.responses):
            column, found = response.observe(values.within([position]) if response.optional else values)
            observed.append(column.expanded(values.observed[position]) if response.optional else column)
            invalid += found
        return attrs.evolve(values, responses=tuple(observed)), invalid

    def invalid_rows(self, values: Columns) -> InvalidRows:
        """Values that are infinite or undefined, and weights that are negative."""
        found = InvalidRows()
        open_ends = [node for response in self.responses for node in (*response.open_bounds, *response.truncation)]
        for node in self.nodes:
            column = values[source(node)]
            if isinstance(column, Factor):
                undefined = np.where(column.codes < 0, np.nan, 0.0)
                complaint = f"{label(node)!r} is undefined"
                found += InvalidRows.where(
                    column.codes < 0, values, undefined, complaint, "Correct or drop those rows."
                )
            elif node in self.covariates or node not in open_ends:
                advice = "Correct or drop those rows" + (", or change the transform" if isinstance(node, Call) else "")
                complaint = f"{label(node)!r} is infinite" + (" or undefined" if isinstance(node, Call) else "")
                found += InvalidRows.where(~np.isfinite(column), values, column, complaint, f"{advice}.")
        if (weights := values.weights) is not None:
            bad = ~np.isfinite(weights) | (weights < 0)
            found += InvalidRows.where(bad, values, weights, "The weights are negative or infinite", "")
        return found


def _aliased(moments: Moments, node: Node, read: Node) -> Moments:
    """The moments of the parts of an expression, under the names that those have in the one that is `read` for it."""
    calls = [stateful_calls(each) for each in (node, read)]
    return {source(new.arguments[0]): moments[source(old.arguments[0])] for old, new in zip(*calls)}


def _any_missing(columns: Columns, names: Iterable[str]) -> Mask:
    masks = [is_missing(columns[name]) for name in names]
    return functools.reduce(operator.or_, masks, np.zeros(len(columns), dtype=bool))


def _filled(column: Column, rows: Mask) -> Column:
    if isinstance(column, Factor):
        return attrs.evolve(column, codes=np.where(rows, 0, column.codes), levels=column.levels or ("False",))
    return np.where(rows, 0.0, column)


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
    cluster = variables.sampling.cluster
    columns = partition(table, kinds, suspect, (cluster,) if cluster else None)
    _check_quoted_levels(variables, kinds, columns)
    stateful = [call for node in variables.nodes for call in stateful_calls(node)]
    moments = {source(node): _moments(columns, variables, node) for node in {call.arguments[0] for call in stateful}}
    return Schema(kinds, moments), columns


def _check_quoted_levels(variables: Variables, kinds: Mapping[str, Kind], columns: Partitions[Columns]) -> None:
    """Refuse a comparison with a level that never occurs: a slip would make it false on every row."""
    nodes = [x for node in (*variables.nodes, *variables.conditions) for x in walk(node)]
    tests = [x for x in nodes if isinstance(x, Call) and x.function in ("==", "!=", "%in%")]
    for test in tests:
        texts = [x.value for x in walk(test) if isinstance(x, Constant) and isinstance(x.value, str)]
        names = [x.name for x in test.arguments if isinstance(x, Name) and kinds[x.name] == FACTOR]
        if texts and len(names) == 1:
            levels = columns.sum(_levels, names[0])
            if levels and (match_labels(texts, levels) < 0).all():
                raise unknown("level", texts[0], levels, f"in {source(test)}")


def _levels(columns: Columns, name: str) -> Counter[str]:
    return Counter(columns[name].levels)


def _is_arithmetic(node: Node) -> bool:
    return isinstance(node, Call) and node.function not in (*FACTOR_MAKERS, "relevel", "==", "!=", "%in%")


def _standardises(argument: Node, node: Node) -> bool:
    return isinstance(node, Call) and node.function in STATEFUL and node.arguments[0] == argument


def _moments(columns: Partitions[Columns], variables: Variables, node: Node) -> list[float]:
    first = columns.sum(_power_sums, variables, node, 0.0, 1)
    first["invalid"].check()
    rows, total = first["sums"]
    mean = total / max(rows, 1)
    sums = columns.sum(_power_sums, variables, node, mean, 2 * MAX_DEGREE)["sums"]
    if not (rows > 1 and 0 < sums[2] < np.inf):
        raise InputError(f"{label(node)!r} is constant or too large, so it cannot be scaled or expanded.")
    deviation = np.sqrt(sums[2] / (rows - 1))
    with np.errstate(all="ignore"):
        standard = np.nan_to_num(sums / rows / deviation ** np.arange(len(sums)))
    return [float(x) for x in (rows, mean, deviation, *standard)]


def _power_sums(columns: Columns, variables: Variables, node: Node, centre: float, highest: int) -> Accumulator:
    rows = variables.usable(columns)
    users = [user for user in variables.nodes if any(map(functools.partial(_standardises, node), walk(user)))]
    needed = [variables.needed(user, rows) for user in users]
    if all(mask is not None for mask in needed):
        rows = rows.take(np.flatnonzero(np.any(np.array(needed), axis=0)))
    x = as_numbers(evaluate(node, rows, {}), node)
    invalid = Variables((node,)).invalid_rows(attrs.evolve(rows, named={source(node): x}))
    return Accumulator(invalid=invalid, sums=np.array([np.sum((x - centre) ** power) for power in range(highest + 1)]))
