"""A program as statements that a person can follow: each name stands for one thing, and says what."""

import itertools
import re
import textwrap
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from copulakit._types import Expr
from copulakit.codegen import program as op
from copulakit.codegen.primitive import primitive_of
from copulakit.codegen.printing import ATOM, Printer

WIDTH = 120
_INDENT = 4
# A value that is used once is written where it is used, if it is no longer than this.
_INLINE_WIDTH = 50
# Arrays are deleted when this many have served, so that their memory is used again while it is in the cache.
_DELETED_TOGETHER = 4


def derivative_name(of: str, variables: Sequence[str]) -> str:
    return "_".join(filter(None, ["d" if len(variables) == 1 else "d2", of, *variables]))


def _groups(text: str) -> list[str]:
    """A list of tuples, with a line for each. Anything else stays whole."""
    depths = list(itertools.accumulate((letter == "(") - (letter == ")") for letter in text))
    starts = [found.end() for found in re.finditer(r", (?=\()", text) if not depths[found.start()]]
    return [text[first:last] for first, last in itertools.pairwise([0, *starts, len(text)])]


def wrapped(left: str, right: str, spare: int = 0) -> list[str]:
    if _INDENT + len(left + right) + spare <= WIDTH:
        return [left + right]
    width = WIDTH - 2 * _INDENT
    lines = [line for part in _groups(right) for line in textwrap.wrap(part, width, break_long_words=False)]
    return [f"{left}(", *[" " * _INDENT + line for line in lines], ")"]


def _operation(expression: Expr) -> str:
    """A word for what an expression does."""
    if expression.is_Pow:
        return {-1: "reciprocal", 2: "square", sp.S.Half: "root"}.get(expression.exp, "power")
    if expression.is_Mul:
        return "ratio" if any(factor.is_Pow and factor.exp.is_negative for factor in expression.args) else "product"
    if expression.func in (op.Supplied, op.Differenced):
        return _operation(expression.args[0])
    primitive = primitive_of(expression)
    words = {sp.Add: "sum", op.Where: "branch"} | dict.fromkeys((op.Compare, op.AllOf, op.AnyOf, op.Negation), "test")
    return primitive.name if primitive else words.get(expression.func, expression.func.__name__.lower())


class _Statement(NamedTuple):
    reads: set[Expr]
    left: str
    right: str
    starts_paragraph: bool


class Body:
    """Drops what is unused, writes in place what is used once, and names the rest."""

    def __init__(self, program: op.Program, printer: Printer, variables: Sequence[str], taken: Collection[str]) -> None:
        self._program, self._printer, self._variables, self._taken = program, printer, variables, taken
        self._numbers: Counter[str] = Counter()
        self._stems: dict[Expr, str] = {}
        self._reads: dict[Expr, set[Expr]] = {}

    def lines(self, results: Mapping[str, Expr]) -> list[str]:
        """The statements that end by assigning each of the results to its name."""
        statements = list(self._statements(results))
        last_read = {symbol: line for line, statement in enumerate(statements) for symbol in statement.reads}
        kept = {value for value in results.values() if self._printer.texts.get(value, ("",))[0] in results}
        lines: list[str] = []
        spent: list[str] = []
        for line, statement in enumerate(statements):
            if len(spent) >= _DELETED_TOGETHER and line < len(statements) - 2:
                lines, spent = lines + wrapped("del ", ", ".join(spent)), []
            lines += [""] if statement.starts_paragraph and bool(lines) and bool(self._variables) else []
            left = wrapped("", statement.left, len(" = ("))
            lines += left[:-1] + wrapped(f"{left[-1]} = ", statement.right)
            ended = sorted((x for x in statement.reads if last_read[x] == line and x not in kept), key=str)
            spent += [self._printer.texts[symbol][0] for symbol in ended]
        return lines

    def _uses(self, results: Mapping[str, Expr]) -> Counter[Expr]:
        uses = Counter(symbol for value in results.values() for symbol in value.free_symbols)
        for symbol, expression in reversed(self._program.assignments.items()):
            if uses[symbol]:
                uses.update(node for node in sp.preorder_traversal(expression) if node.is_Symbol)
        return uses

    def _statements(self, results: Mapping[str, Expr]) -> Iterator[_Statement]:
        assignments, uses, printer = self._program.assignments, self._uses(results), self._printer
        final = {value: name for name, value in reversed(list(results.items())) if value in assignments}
        differentiated = {value for symbol, (_, value, _) in self._program.derivatives.items() if uses[symbol]}
        # What the value itself needs is named for what it is, though it may happen to be a derivative too.
        plain = self._uses({name: value for name, value in results.items() if not re.match("d2?_", name)})
        after_derivative = False
        for symbol, expression in assignments.items():
            if not uses[symbol] or expression.func == op.Item:
                continue
            text, reads = printer.print(expression), self._read_by(expression)
            if expression.func in (op.Supplied, op.Differenced):
                yield self._unpacking(symbol, uses, reads, text[0])
                after_derivative = True
            elif uses[symbol] == 1 and symbol not in final and len(text[0]) <= _INLINE_WIDTH:
                printer.texts[symbol], self._reads[symbol] = text, reads
            else:
                is_derivative = symbol in self._program.derivatives and not plain[symbol]
                stem = final.get(symbol) or (self._derivative(symbol) if is_derivative else self._stem(symbol))
                name = self._bind(symbol, stem)
                yield _Statement(reads, name, text[0], after_derivative and symbol in differentiated)
                after_derivative = is_derivative or (after_derivative and symbol not in differentiated)
        rest = [(name, value) for name, value in results.items() if printer.texts.get(value, ("",))[0] != name]
        for k, (name, value) in enumerate(rest):
            yield _Statement(self._read_by(value), name, printer.print(value)[0], k == 0)

    def _read_by(self, expression: Expr) -> set[Expr]:
        """The named values that an expression reads, through whatever is written in place within it."""
        return set().union(*[self._reads.get(symbol, set()) for symbol in expression.free_symbols])

    def _bind(self, symbol: Expr, name: str) -> str:
        self._printer.texts[symbol], self._reads[symbol] = (name, ATOM), {symbol}
        return name

    def _stem(self, symbol: Expr) -> str:
        """The name of a value, which its derivatives have too, even if it is itself written in place."""
        expression = self._program.assignments[symbol]
        if expression.func == op.Item and symbol not in self._stems:
            subscripts = "".join(f"_{position}" for position in expression.args[1:] if expression.args[1])
            return self._stem(expression.args[0]) + subscripts
        while symbol not in self._stems or self._stems[symbol] in self._taken:
            self._numbers[word := _operation(expression)] += 1
            self._stems[symbol] = f"{word}_{self._numbers[word]}"
        return self._stems[symbol]

    def _derivative(self, symbol: Expr) -> str:
        sign, value, variables = self._program.derivatives[symbol]
        derivative = derivative_name(self._stem(value), [self._variables[k] for k in variables])
        return ("minus_" if sign < 0 else "") + derivative

    def _unpacking(self, call: Expr, uses: Counter[Expr], reads: set[Expr], source: str) -> _Statement:
        """Names for all that a primitive returns. Its own derivatives are in its arguments, counting from 1."""
        expression, stem = self._program.assignments[call], self._stem(call)
        varied = expression.args[1:] or range(len(expression.args[0].args))
        places = [str(k + 1) for k in varied]
        pairs = ["".join(pair) for pair in itertools.combinations_with_replacement(places, 2)]
        names = {(0,): stem} | {(1, k): f"{stem}_by_{place}" for k, place in enumerate(places)}
        names |= {(2, k): f"{stem}_by_{pair}" for k, pair in enumerate(pairs)}
        used = [(symbol, item) for symbol, item in self._program.assignments.items() if uses[symbol]]
        items = {item.args[1:]: symbol for symbol, item in used if item.func == op.Item and item.args[0] == call}
        shown = {key: self._bind(items[key], name) if key in items else "_" for key, name in names.items()}
        groups = [[name for key, name in shown.items() if key[0] == order] for order in (1, 2)]
        left = ", ".join([shown[0,], *[f"({', '.join(group)}{',' if len(group) == 1 else ''})" for group in groups]])
        return _Statement(reads, left, source, True)
