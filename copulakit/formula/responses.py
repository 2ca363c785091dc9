"""The left side of a formula: a value that may be censored, rounded, truncated or unobserved, or an interval."""

from collections.abc import Callable

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.data.columns import Columns, Factor, InvalidRows, ResponseColumn, is_missing
from copulakit.errors import InputError, listing
from copulakit.formula.expressions import as_numbers, evaluate, stateful_calls, validate
from copulakit.formula.syntax import Call, Constant, Node, columns_in, label, source

_USAGE = {
    "censored": "censored(y, right=flag), with left=, right= or both",
    "rounded": "rounded(y, width)",
    "interval": 'interval(lower, upper), with name="y" if you like',
    "truncated": "truncated(y, lower=a, upper=b), with either limit or both",
    "known": "known(y, trials=n), with each of the margin's constants by name",
    "observed": 'observed(y, when=condition), with name="y_seen" if you like, or observed(y)',
    "cbind": "cbind(successes, failures)",
}


@attrs.frozen
class Response:
    #: The whole left side.
    node: Node
    name: str
    value: Node
    #: For interval(lower, upper), in which `value` is the lower end.
    upper: Node | None = None
    width: Node | None = None
    left: Node | None = None
    right: Node | None = None
    #: The limits of truncation, and the margin's known constants by name.
    truncation: tuple[Node | None, Node | None] = (None, None)
    known: tuple[tuple[str, Node], ...] = ()
    #: Whether a row is kept where it is not observed, and what says where it is: by default, where it is not missing.
    optional: bool = False
    when: Node | None = None
    #: The labels of a binary or an ordinal response, in order. The second of two is the event.
    levels: tuple[str, ...] = ()
    #: Whether that order is merely the alphabet's.
    sorted_levels: bool = False

    @property
    def variables(self) -> list[Node]:
        return list(
            filter(None, (self.value, self.upper, self.width, self.left, self.right, *self.truncation, *self.constants))
        )

    @property
    def constants(self) -> list[Node]:
        return [node for _, node in self.known]

    def known_values(self, columns: Columns) -> dict[str, Array]:
        """The known constants, which are NaN where a row lacks them."""
        values = {name: as_numbers(columns[source(node)], node) for name, node in self.known}
        lacking = {name: columns.placeholders.get(source(node), False) for name, node in self.known}
        return {name: np.where(lacking[name], np.nan, x) for name, x in values.items()}

    def is_observed(self, table: Columns) -> Mask:
        """The rows of a table on which it is observed. A condition with a missing value does not hold."""
        names = columns_in(*filter(None, [self.when] if self.when else [self.value, self.upper]))
        present = [~is_missing(table[name]) for name in names]
        if self.when is None:
            return (np.any if self.upper else np.all)([*present, np.full(len(table), not self.upper)], axis=0)
        holds = as_numbers(evaluate(self.when, table, {}), self.when)
        if ((holds != 0) & (holds != 1) & ~np.isnan(holds)).any():
            raise InputError(f"when={source(self.when)} must be true or false on each row, as s == 1 is.")
        return np.all([holds == 1, *present], axis=0)

    @property
    def exact(self) -> bool:
        """Whether every row gives one value, with no censoring or rounding."""
        return not (self.upper or self.width or self.left or self.right)

    @property
    def open_bounds(self) -> list[Node]:
        """The expressions that may be missing or infinite, to leave an interval open at that end."""
        return [] if self.upper is None else [self.value, self.upper]

    def observe(self, columns: Columns) -> tuple[ResponseColumn, InvalidRows]:
        """The values that each row may have, and the rows that are described wrongly."""
        invalid = InvalidRows()

        def read(node: Node, bad: Callable[[Array], Mask], complaint: str, advice: str) -> Array:
            nonlocal invalid
            values = as_numbers(columns[source(node)], node)
            invalid += InvalidRows.where(bad(values), columns, values, f"{label(node)!r} {complaint}", advice)
            return values

        column = columns[source(self.value)]
        if self.levels:
            column = Factor.of(column)
            lower = column.positions_in(self.levels).astype(float)
            negation = "neither" if len(self.levels) == 2 else "none"
            complaint = f"The response {self.name!r} is {negation} of {listing(self.levels)}"
            invalid += InvalidRows.where(lower < 0, columns, column, complaint, "")
        else:
            lower = as_numbers(column, self.value)
        upper = lower
        if self.upper is not None:
            lower = np.where(np.isnan(lower), -np.inf, lower)
            upper = read(
                self.upper, lambda x: x < lower, f"is below {label(self.value)!r}", "The lower end comes first."
            )
            upper = np.where(np.isnan(upper), np.inf, upper)
        if self.width is not None:
            half = read(self.width, lambda x: x < 0, "is negative", "A rounding width is zero or more.") / 2
            # Open above, so that a count on the edge between two steps belongs to one of them.
            widened = np.where((half > 0) & np.isfinite(upper), np.nextafter(upper + half, lower), upper)
            lower, upper = (lower - half, widened)
        for flag in filter(None, (self.left, self.right)):
            advice = "A censoring flag is true or 1 where the row is censored, and false or 0 elsewhere."
            censored = read(flag, lambda x: (x != 0) & (x != 1), "is not 0 or 1", advice) == 1
            lower = np.where(censored, -np.inf, lower) if flag is self.left else lower
            upper = np.where(censored, np.inf, upper) if flag is self.right else upper
        if upper is not lower:
            unknown = (lower == -np.inf) & (upper == np.inf)
            invalid += InvalidRows.where(
                unknown, columns, column, f"{self.name!r} is open at both ends", "Drop those rows."
            )
        window = None
        if any(self.truncation):
            first, last = (
                np.full(len(columns), end) if node is None else as_numbers(columns[source(node)], node)
                for node, end in zip(self.truncation, (-np.inf, np.inf))
            )
            window, outside = (first, last), ~((upper > first) & (lower <= last) & (first < last))
            advice = "A truncated row has lower < y <= upper. Correct or drop those rows."
            invalid += InvalidRows.where(
                outside, columns, column, f"{self.name!r} is outside its limits of truncation", advice
            )
        return ResponseColumn(lower, None if upper is lower else upper, self.known_values(columns), window), invalid


def read_response(node: Node) -> Response:
    response = attrs.evolve(_unwrap(node), node=node)
    for variable in filter(None, [*response.variables, response.when]):
        validate(variable)
    if response.when and stateful_calls(response.when):
        message = f"when={source(response.when)} cannot depend on the whole column. Make it a column of its own."
        raise InputError(message)
    return response


def _name(node: Node) -> str:
    return str(node.value) if isinstance(node, Constant) else label(node)


def _unwrap(node: Node) -> Response:
    if not (isinstance(node, Call) and node.function in _USAGE):
        return Response(node, label(node), node)
    arguments, keywords = node.arguments, dict(node.keywords)
    if node.function == "censored" and len(arguments) == 1 and keywords and keywords.keys() <= {"left", "right"}:
        inner = _unwrap(arguments[0])
        if inner.left is None and inner.right is None:
            return attrs.evolve(inner, left=keywords.get("left"), right=keywords.get("right"))
    if node.function == "rounded" and (len(arguments), list(keywords)) in [(2, []), (1, ["width"])]:
        inner = _unwrap(arguments[0])
        if inner.width is None:
            return attrs.evolve(inner, width=keywords.get("width") or arguments[1])
    if node.function == "truncated" and len(arguments) == 1 and keywords and keywords.keys() <= {"lower", "upper"}:
        inner = _unwrap(arguments[0])
        if not any(inner.truncation):
            return attrs.evolve(inner, truncation=(keywords.get("lower"), keywords.get("upper")))
    if node.function == "known" and len(arguments) == 1 and keywords and not (inner := _unwrap(arguments[0])).known:
        return attrs.evolve(inner, known=tuple(keywords.items()))
    if node.function == "observed" and len(arguments) == 1 and keywords.keys() <= {"when", "name"}:
        inner = _unwrap(arguments[0])
        if not inner.optional:
            name = _name(keywords["name"]) if "name" in keywords else inner.name
            return attrs.evolve(inner, optional=True, when=keywords.get("when"), name=name)
    if node.function == "cbind" and len(arguments) == 2 and not keywords:
        return Response(node, label(arguments[0]), arguments[0], known=(("trials", Call("+", arguments)),))
    if node.function == "interval" and len(arguments) == 2 and keywords.keys() <= {"name"}:
        return Response(node, _name(keywords.get("name", arguments[0])), *arguments)
    raise InputError(f"Cannot read the response {source(node)}. Write {_USAGE[node.function]}.")
