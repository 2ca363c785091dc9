"""Parse the expressions inside a formula into a small tree. Nothing here, or anywhere, evaluates Python."""

import abc
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, TypeVar

import attrs

from copulakit import limits
from copulakit.errors import InputError

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
TOKEN = re.compile(
    rf"""(?P<space>\s+)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)|(?P<name>{NAME}|`[^`]+`)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<operator>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%<>=!&|(),:~\[\]])"""
)

_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "Inf": float("inf")}
_SECOND_ARGUMENTS = {"relevel": "ref", "log": "base", "round": "digits", "poly": "degree"}
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
#: How tightly each operator binds, as in R's ?Syntax. Python's % and // bind as they do there.
BINDING = {"|": 1, "&": 2, **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 4), "+": 5, "-": 5}
BINDING |= dict.fromkeys(("*", "/", "%", "//"), 6) | dict.fromkeys(("%%", "%/%", "%in%"), 7) | {":": 8, "^": 10}
_PREFIXES, _COMPARISON = {"!": 3, "+": 9, "-": 9}, 4
_MOST_OPERATIONS = 5 * limits.FORMULA_DEPTH

T = TypeVar("T")


@attrs.frozen
class Name:
    name: str


@attrs.frozen
class Constant:
    value: float | bool | str


@attrs.frozen
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


Node = Name | Constant | Call


def tokens(text: str) -> Iterator[tuple[str, str]]:
    """The kind and text of each token, within the limits on length and nesting."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"A formula has {len(text):,} characters, and the limit is {limits.FORMULA_LENGTH:,}.")
    position = depth = 0
    while position < len(text):
        match = TOKEN.match(text, position)
        if match is None:
            raise InputError(
                f"Cannot read {text[position : position + 15]!r} in {brief(text)}. "
                "Close every quote, and put a column name with unusual characters in `backticks`."
            )
        position, depth = match.end(), depth + (match[0] in "([") - (match[0] in ")]")
        if depth > limits.FORMULA_DEPTH:
            raise InputError(f"{brief(text)} nests more than {limits.FORMULA_DEPTH} deep, which is the limit.")
        if depth < 0:
            break
        if match.lastgroup != "space":
            yield str(match.lastgroup), match[0]
    if depth:
        raise InputError(f"The brackets in {brief(text)} do not match.")


def brief(text: str) -> str:
    return repr(text if len(text) <= 120 else f"{text[:117]}...")


class Reader(abc.ABC, Generic[T]):
    """Reads tokens by the precedence of their operators (Pratt 1973). It raises SyntaxError or RecursionError."""

    def __init__(self, listed: Sequence[tuple[str, str]], binding: Mapping[str, int] = BINDING) -> None:
        self._waiting, self._binding = [("end", ""), *reversed(listed)], binding

    @abc.abstractmethod
    def operand(self, kind: str, token: str, depth: int) -> T:
        """What begins with a token that is not a prefix operator."""

    @abc.abstractmethod
    def combined(self, operator: str, *operands: T) -> T:
        """What an operator makes of one operand, or of two."""

    def take(self, token: str) -> bool:
        return self._waiting[-1][1] == token and bool(self._waiting.pop())

    def close(self, token: str, inside: T) -> T:
        if not self.take(token):
            raise SyntaxError
        return inside

    def whole(self) -> T:
        return self.close("", self.read(0, 0))

    def read(self, above: int, depth: int) -> T:
        """The longest run whose operators bind more tightly than `above`."""
        if depth > _MOST_OPERATIONS:
            raise RecursionError
        kind, token = self._waiting.pop()
        if kind == "end":
            raise SyntaxError
        if token in _PREFIXES:
            left = self.combined(token, self.read(_PREFIXES[token], depth + 1))
        else:
            left = self.operand(kind, token, depth + 1)
        last = 0
        while (binding := self._binding.get(operator := _SYNONYMS.get(x := self._waiting[-1][1], x), 0)) > above:
            if binding == last == _COMPARISON:
                raise SyntaxError
            self._waiting.pop()
            left, last = self.combined(operator, left, self.read(binding - (operator == "^"), depth + 1)), binding
        return left


class _Expression(Reader[Node]):
    def operand(self, kind: str, token: str, depth: int) -> Node:
        if kind == "text":
            return Constant(token[1:-1])
        if kind == "number":
            return Constant(float(token.rstrip("L")))
        if token in _CONSTANTS:
            return Constant(_CONSTANTS[token])
        if kind == "name":
            name = token.strip("`")
            return _call(name, *self._arguments(")", depth)) if self.take("(") else Name(name)
        if token not in ("(", "["):
            raise SyntaxError
        arguments, keywords = self._arguments(")" if token == "(" else "]", depth)
        return arguments[0] if token == "(" and len(arguments) == 1 and not keywords else Call("c", arguments, keywords)

    def _arguments(self, end: str, depth: int) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        arguments, keywords = [], []
        while not self.take(end):
            node = self.read(0, depth)
            if isinstance(node, Name) and self.take("="):
                keywords.append((node.name, self.read(0, depth)))
            else:
                arguments.append(node)
            if not self.take(","):
                self.close(end, node)
                break
        return tuple(arguments), tuple(keywords)

    def combined(self, operator: str, *operands: Node) -> Node:
        first = operands[0]
        if operator == ":":
            raise SyntaxError
        if operator in ("&", "|") and isinstance(first, Call) and first.function == operator:
            return Call(operator, (*first.arguments, *operands[1:]))
        return Call({"%": "%%", "//": "%/%"}.get(operator, operator), operands)


def parse(text: str, binding: Mapping[str, int] = BINDING) -> Node:
    try:
        node = _Expression(list(tokens(text)), binding).whole()
        _check_depth(node, _MOST_OPERATIONS)
    except SyntaxError:
        advice = "Put a column name with spaces in `backticks`, and check the commas and operators."
        raise InputError(f"Cannot read {brief(text)}. {advice}") from None
    except RecursionError:
        raise InputError(f"{brief(text)} nests too deep: the limit is {_MOST_OPERATIONS} operations.") from None
    return node


def _check_depth(node: Node, allowed: int) -> None:
    if allowed < 0:
        raise RecursionError
    for child in _children(node):
        _check_depth(child, allowed - 1)


def _children(node: Node) -> list[Node]:
    return [*node.arguments, *[value for _, value in node.keywords]] if isinstance(node, Call) else []


def _call(function: str, arguments: tuple[Node, ...], keywords: tuple[tuple[str, Node], ...]) -> Call:
    """A call, with R's usual names for a second argument read as that position."""
    if len(arguments) == 1 and [key for key, _ in keywords] == [_SECOND_ARGUMENTS.get(function)]:
        return Call(function, (*arguments, keywords[0][1]))
    return Call(function, arguments, keywords)


def source(node: Node, within: int = 0) -> str:
    """Text that parses back to `node`, the same however the user spaced it."""
    if isinstance(node, Name):
        return _quoted(node.name)
    if isinstance(node, Constant):
        value = node.value
        if isinstance(value, str):
            return f"'{value}'" if '"' in value else f'"{value}"'
        if isinstance(value, bool):
            return str(value).upper()
        return repr(value).removesuffix(".0").replace("inf", "Inf")
    if node.function not in (_PREFIXES if len(node.arguments) == 1 else BINDING) or node.keywords or not node.arguments:
        listed = [*map(source, node.arguments), *[f"{_quoted(key)}={source(x)}" for key, x in node.keywords]]
        return f"{_quoted(node.function)}({', '.join(listed)})"
    operator, first = node.function, node.arguments[0]
    if len(node.arguments) == 1:
        binding = _PREFIXES[operator]
        text = operator + source(first, binding)
    else:
        binding = BINDING[operator]
        operands = [source(first, binding + (binding == _COMPARISON or operator == "^"))]
        operands += [source(other, binding + 1) for other in node.arguments[1:]]
        text = (operator if operator == "^" else f" {operator} ").join(operands)
    return f"({text})" if binding < within else text


def _quoted(name: str) -> str:
    return name if re.fullmatch(NAME, name) and name not in _CONSTANTS else f"`{name}`"


def label(node: Node) -> str:
    """What results call an expression: a lone column goes without its backticks."""
    return node.name if isinstance(node, Name) else source(node)


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in _children(node):
        yield from walk(child)


def substituted(node: Node, new: Mapping[Node, Node]) -> Node:
    if node in new or not isinstance(node, Call):
        return new.get(node, node)
    keywords = tuple((key, substituted(value, new)) for key, value in node.keywords)
    return Call(node.function, tuple(substituted(argument, new) for argument in node.arguments), keywords)


def columns_in(*nodes: Node) -> list[str]:
    return list(dict.fromkeys(part.name for node in nodes for part in walk(node) if isinstance(part, Name)))
