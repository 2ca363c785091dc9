"""Parse the expressions inside a formula into a small tree. Nothing here, or anywhere, evaluates Python."""

import ast
import re
from collections.abc import Iterator
from typing import Any

import attrs

from copulakit import limits
from copulakit.errors import InputError

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
TOKEN = re.compile(
    rf"""(?P<space>\s+)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)|(?P<name>{NAME}|`[^`]+`)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<operator>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%<>=!&|(),:~\[\]])"""
)

# R's operators in Python's spelling, which also gives them R's precedence.
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_SPELLINGS |= {"%%": "%", "%/%": "//", "%in%": " in "}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "Inf": float("inf")}
_OPERATORS: dict[type, str] = {
    ast.Or: "|", ast.And: "&", ast.Not: "!", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==",
    ast.NotEq: "!=", ast.In: "%in%", ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%%",
    ast.FloorDiv: "%/%", ast.USub: "-", ast.UAdd: "+", ast.Pow: "^",
}  # fmt: skip
_SECOND_ARGUMENTS = {"relevel": "ref", "log": "base", "round": "digits", "poly": "degree"}
_BINDING = {"|": 1, "&": 2, "!": 3, "+": 5, "-": 5, "*": 6, "/": 6, "%%": 6, "%/%": 6, "^": 8}


@attrs.frozen
class Name:
    """A column."""

    name: str


@attrs.frozen
class Constant:
    """A number, a boolean or a text."""

    value: float | bool | str


@attrs.frozen
class Call:
    """A function or an operator, with its arguments."""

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
    """Quoted text, cut to fit in a message."""
    return repr(text if len(text) <= 120 else f"{text[:117]}...")


def parse(text: str) -> Node:
    leaves: list[Node] = []
    python = []
    for kind, token in tokens(text):
        if kind == "operator":
            python.append(_SPELLINGS.get(token, token))
            continue
        # Python's parser sees only placeholders, so no name or number can mean anything to it.
        python.append(f"_{len(leaves)}")
        if kind == "name":
            leaves.append(Constant(_CONSTANTS[token]) if token in _CONSTANTS else Name(token.strip("`")))
        else:
            leaves.append(Constant(token[1:-1] if kind == "text" else float(token.rstrip("L"))))
    try:
        tree = ast.parse(" ".join(python).strip(), mode="eval").body
        return _convert(tree, leaves, 0)
    except (SyntaxError, KeyError):
        advice = "Put a column name with spaces in `backticks`, and check the commas and operators."
        raise InputError(f"Cannot read {brief(text)}. {advice}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{brief(text)} nests too deep: the limit is {5 * limits.FORMULA_DEPTH} operations.") from None


def _convert(node: Any, leaves: list[Node], depth: int) -> Node:
    if depth > 5 * limits.FORMULA_DEPTH:
        raise RecursionError

    def each(*children: Any) -> tuple[Node, ...]:
        return tuple([_convert(child, leaves, depth + 1) for child in children])

    def word(placeholder: str | None) -> str:
        leaf = leaves[int(placeholder[1:])] if placeholder else None
        if not isinstance(leaf, Name):
            raise SyntaxError
        return leaf.name

    match node:
        case ast.Name(id=placeholder):
            return leaves[int(placeholder[1:])]
        case ast.Call(func=ast.Name(id=function)):
            keywords = tuple((word(keyword.arg), *each(keyword.value)) for keyword in node.keywords)
            return _call(word(function), each(*node.args), keywords)  # type: ignore[arg-type]
        case ast.List() | ast.Tuple():
            return Call("c", each(*node.elts))
        case ast.BinOp():
            return Call(_OPERATORS[type(node.op)], each(node.left, node.right))
        case ast.UnaryOp():
            return Call(_OPERATORS[type(node.op)], each(node.operand))
        case ast.BoolOp():
            return Call(_OPERATORS[type(node.op)], each(*node.values))
        case ast.Compare(ops=[operator], comparators=[right]):
            return Call(_OPERATORS[type(operator)], each(node.left, right))
    raise SyntaxError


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
    if node.function not in _OPERATORS.values() or node.keywords or not node.arguments:
        listed = [*map(source, node.arguments), *[f"{_quoted(key)}={source(x)}" for key, x in node.keywords]]
        return f"{_quoted(node.function)}({', '.join(listed)})"
    operator, first = node.function, node.arguments[0]
    if len(node.arguments) == 1:
        binding = 3 if operator == "!" else 7
        text = operator + source(first, binding)
    else:
        binding = _BINDING.get(operator, 4)
        operands = [source(first, binding + (binding in (1, 2, 4, 8)))]
        operands += [source(other, binding + 1) for other in node.arguments[1:]]
        text = (operator if operator == "^" else f" {operator} ").join(operands)
    return f"({text})" if binding < within else text


def _quoted(name: str) -> str:
    return name if re.fullmatch(NAME, name) and name not in _CONSTANTS else f"`{name}`"


def label(node: Node) -> str:
    """What results call an expression: a lone column goes without its backticks."""
    return node.name if isinstance(node, Name) else source(node)


def walk(node: Node) -> Iterator[Node]:
    """`node` and everything within it."""
    yield node
    if isinstance(node, Call):
        for child in (*node.arguments, *[value for _, value in node.keywords]):
            yield from walk(child)


def columns_in(*nodes: Node) -> list[str]:
    return list(dict.fromkeys(part.name for node in nodes for part in walk(node) if isinstance(part, Name)))
