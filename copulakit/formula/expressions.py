"""Evaluate a formula's expressions on columns, through a fixed list of functions."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from copulakit._types import Array
from copulakit.data.columns import FACTOR, Column, Columns, Factor
from copulakit.data.conversion import convert
from copulakit.data.labels import label_of, loose_label, match_labels
from copulakit.data.spelling import LONGEST_EXACT
from copulakit.errors import InputError, listing, unknown
from copulakit.formula.syntax import Call, Constant, Name, Node, source, walk

#: For each expression that is centred, scaled or expanded in polynomials: the number of rows it was
#: fitted to, its mean, its standard deviation, then the moments of its standardised values.
Moments: TypeAlias = Mapping[str, Sequence[float]]

MAX_DEGREE = 8
STATEFUL = ("scale", "center", "poly")
FACTOR_MAKERS = ("factor", "C", "as.factor")

_PLAIN = ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "square"]
_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {
    **{name: (getattr(np, name), range(1, 2)) for name in _PLAIN + _CIRCULAR},
    **{f"a{name}": (getattr(np, f"arc{name}"), range(1, 2)) for name in _CIRCULAR},
    **dict.fromkeys(("ceil", "ceiling"), (np.ceil, range(1, 2))),
    **dict.fromkeys(("pmin", "minimum"), (np.minimum, range(2, 3))),
    **dict.fromkeys(("pmax", "maximum"), (np.maximum, range(2, 3))),
    **dict.fromkeys(("logit", "qlogis"), (special.logit, range(1, 2))),
    **dict.fromkeys(("expit", "plogis"), (special.expit, range(1, 2))),
    **dict.fromkeys(("ifelse", "where"), (lambda test, a, b: np.where(test != 0, a, b), range(3, 4))),
    **dict.fromkeys(("^", "power"), (np.power, range(2, 3))),
    "log": (lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base), range(1, 3)),
    "round": (lambda x, digits=0.0: np.round(x * 10**digits) / 10**digits, range(1, 3)),
    "clip": (np.clip, range(3, 4)),
    "as.numeric": (lambda x: x, range(1, 2)),
    "+": (lambda *x: functools.reduce(np.add, x), range(1, 3)),
    "-": (lambda *x: np.subtract(*x) if len(x) == 2 else -x[0], range(1, 3)),
    "*": (np.multiply, range(2, 3)),
    "/": (np.divide, range(2, 3)),
    "%%": (np.mod, range(2, 3)),
    "%/%": (np.floor_divide, range(2, 3)),
    "<": (np.less, range(2, 3)),
    "<=": (np.less_equal, range(2, 3)),
    ">": (np.greater, range(2, 3)),
    ">=": (np.greater_equal, range(2, 3)),
    "!": (np.logical_not, range(1, 2)),
    "&": (lambda *x: functools.reduce(np.logical_and, x), range(2, 1000)),
    "|": (lambda *x: functools.reduce(np.logical_or, x), range(2, 1000)),
}
# Functions that do not take plain numbers, with how many arguments they do take.
_OTHERS = {
    **dict.fromkeys(("I", "scale", "center", *FACTOR_MAKERS), range(1, 2)),
    **dict.fromkeys(("==", "!=", "%in%", "relevel"), range(2, 3)),
    "poly": range(3, 4),
}
_TERMS = ("s", "te", "ti", "offset", "censored", "rounded", "interval", "truncated", "known", "cbind", "c")


def _function(call: Call) -> str:
    bare = call.function.removeprefix("np.").removeprefix("numpy.")
    return bare if bare in _FUNCTIONS else call.function


def stateful_calls(node: Node) -> list[Call]:
    """The calls in an expression whose value on one row depends on the training rows."""
    return [part for part in walk(node) if isinstance(part, Call) and part.function in STATEFUL]


def validate(node: Node) -> None:
    """Refuse a call that is not on the list, before any data is read."""
    if not isinstance(node, Call):
        return
    name = _function(node)
    if name in _TERMS:
        is_smooth = name in ("s", "te", "ti")
        advice = f" For a smooth that varies with something, write {name}(..., by=...)." if is_smooth else ""
        message = f"{source(node)} cannot stand here: {name}() is not part of an expression or interaction.{advice}"
        raise InputError(message)
    if name not in _FUNCTIONS and name not in _OTHERS:
        named = [known for known in (*_TERMS, *_OTHERS, *_FUNCTIONS) if known[0].isalpha()]
        raise unknown("function", node.function, named, "in a formula")
    arity = _FUNCTIONS[name][1] if name in _FUNCTIONS else _OTHERS[name]
    if node.keywords or len(node.arguments) not in arity:
        wanted = f"{arity[0]}" + (f" or {arity[-1]}" if len(arity) == 2 else "")
        raise InputError(f"In {source(node)}, {name} takes {wanted} argument(s), given by position.")
    first, last = node.arguments[0], node.arguments[-1]
    if name in STATEFUL and stateful_calls(first):
        raise InputError(f"In {source(node)}, {listing(STATEFUL)} cannot be nested.")
    if name == "poly" and not all(x in [Constant(float(k + 1)) for k in range(MAX_DEGREE)] for x in node.arguments[1:]):
        raise InputError(f"In {source(node)}, the degree must be a whole number from 1 to {MAX_DEGREE}.")
    if name == "relevel" and not isinstance(last, Constant):
        raise InputError(f"In {source(node)}, the second argument is the reference level, in quotes.")
    listed = name == "%in%" and isinstance(last, Call) and last.function == "c"
    for argument in (first, *last.arguments) if listed and isinstance(last, Call) else node.arguments:
        validate(argument)


def evaluate(node: Node, data: Columns, moments: Moments) -> Column:
    with np.errstate(all="ignore"):
        value = _evaluate(node, data, moments)
    if isinstance(value, Factor):
        return value
    if isinstance(value, str):
        raise InputError(f"{source(node)} is a text, not a column. Write a column's name bare, or in `backticks`.")
    value = np.broadcast_to(value, len(data)) if np.ndim(value) == 0 else value
    return Factor(value.astype(np.int8), ("False", "True")) if value.dtype == bool else value


def _is_boolean(column: Factor) -> bool:
    """Whether its labels are true and false, which some files spell 1 and 0."""
    return len(column.levels) <= 4 and set(map(loose_label, column.levels)) <= {"0", "1"}


def as_numbers(value: Any, node: Node) -> Any:
    if isinstance(value, Factor):
        if not _is_boolean(value):
            raise InputError(
                f"{source(node)} holds labels ({listing(value.levels, 4)}) where numbers are needed. Convert the "
                'column to numbers, or use it as a plain term or in s(..., bs="re").'
            )
        return np.array([loose_label(level) == "1" for level in value.levels] + [np.nan])[value.codes]
    if isinstance(value, str):
        raise InputError(f"{source(node)} is a text where a number is needed.")
    return np.asarray(value, dtype=float)


def _evaluate(node: Node, data: Columns, moments: Moments) -> Any:
    if isinstance(node, Constant):
        return node.value if isinstance(node.value, str) else np.asarray(node.value)
    if isinstance(node, Name):
        return data[node.name]
    name, (first, *rest) = _function(node), node.arguments
    if name in _FUNCTIONS:
        operands = [as_numbers(_beside(x, node.arguments, data, moments), x) for x in node.arguments]
        result = _FUNCTIONS[name][0](*operands)
        if name in ("&", "|"):
            # One operand that is defined can settle it.
            settled = _FUNCTIONS[name][0](*[np.where(np.isnan(x), name == "&", x) for x in operands]) == (name == "|")
            operands = [np.where(settled, 0.0, x) for x in operands]
            result = settled == (name == "|")
        return _if_defined(result, operands if result.dtype == bool else operands[: name in ("ifelse", "where")])
    if name == "I":
        return _evaluate(first, data, moments)
    if name in STATEFUL:
        degree = int(rest[1].value) if name == "poly" and isinstance(rest[1], Constant) else 0
        return _standardised(name, as_numbers(evaluate(first, data, moments), first), moments[source(first)], degree)
    if name in FACTOR_MAKERS or name == "relevel":
        return data.factor(first.name) if isinstance(first, Name) else Factor.of(evaluate(first, data, moments))
    if isinstance(first, Constant) and not isinstance(rest[0], Constant) and name != "%in%":
        first, rest = rest[0], [first]
    value = evaluate(first, data, moments)
    choices = rest[0].arguments if isinstance(rest[0], Call) and rest[0].function == "c" else rest
    equal = np.zeros(len(data), dtype=bool)
    for choice in choices:
        equal |= _equal(value, _beside(choice, [first], data, moments), choice)
    return _if_defined(
        ~equal if name == "!=" else equal, [] if isinstance(value, Factor) or name == "%in%" else [value]
    )


def _beside(node: Node, others: Sequence[Node], data: Columns, moments: Moments) -> Any:
    """An operand's value. A quoted one is read as a value of the column that it stands beside: a date, say."""
    kinds = [data.kinds[other.name] for other in others if isinstance(other, Name)]
    if isinstance(node, Constant) and isinstance(node.value, str) and kinds and kinds[0] != FACTOR:
        values = convert(pd.Series([node.value]), kinds[0], f"The quoted value {source(node)}")
        return node.value if isinstance(values, Factor) or np.isnan(values[0]) else values[0]
    return _evaluate(node, data, moments)


def _if_defined(result: Any, tested: Sequence[Array]) -> Any:
    """The result of a test, which is undefined, and not false, where what it tests is."""
    undefined = np.isnan(np.broadcast_arrays(*tested)).any(axis=0)
    return np.where(undefined, np.nan, result) if undefined.any() else result


def _equal(left: Column, right: Any, node: Node) -> Any:
    numeric = isinstance(right, np.ndarray | np.generic)
    if not isinstance(left, Factor) or (numeric and np.ndim(right) and _is_boolean(left)):
        return as_numbers(left, node) == as_numbers(right, node)
    if isinstance(right, str) or (not isinstance(right, Factor) and np.ndim(right) == 0):
        if numeric and abs(float(right)) >= LONGEST_EXACT:
            raise InputError("A code of 16 digits or more loses some as a number in a formula. Put it in quotes.")
        text = right if isinstance(right, str) else label_of(right.item())
        # Where "1" and "01" are both levels, each names only itself.
        levels = np.array(left.levels, dtype=object)
        alike = levels == text if text in left.levels else match_labels(left.levels, [text]) == 0
        return np.append(alike, False)[left.codes]
    return left.codes == Factor.of(right).positions_in(left.levels)


def _standardised(name: str, x: Array, moments: Sequence[float], degree: int) -> Array:
    rows, mean, deviation, *powers = moments
    if name == "center":
        return x - mean
    z = (x - mean) / deviation
    if name == "scale":
        return z
    # The Cholesky factor of the moment matrix orthonormalises the powers over the rows, as R's poly does.
    hankel = np.array(powers)[np.add.outer(range(degree + 1), range(degree + 1))] * rows
    try:
        weights = np.linalg.inv(np.linalg.cholesky(hankel))[-1]
    except np.linalg.LinAlgError:
        raise InputError(f"poly() of degree {degree} needs more than {degree} distinct values.") from None
    return np.polynomial.polynomial.polyval(z, weights)


def reference_level(node: Node, levels: Sequence[str]) -> int:
    """The position of a factor's first level, or of the one that relevel() names."""
    while isinstance(node, Call) and node.function in ("I", *FACTOR_MAKERS):
        node = node.arguments[0]
    if not (isinstance(node, Call) and node.function == "relevel" and isinstance(node.arguments[1], Constant)):
        return 0
    wanted = label_of(node.arguments[1].value)
    if (position := int(match_labels([wanted], levels)[0])) < 0:
        raise unknown("level", wanted, levels, f"in {source(node)}")
    return position
