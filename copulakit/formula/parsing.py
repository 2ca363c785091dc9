"""Read a model formula into its response, linear terms, smooths and offsets."""

import ast
import functools
import itertools
from collections.abc import Sequence

import attrs

from copulakit import limits
from copulakit.errors import InputError
from copulakit.formula.expressions import validate
from copulakit.formula.smooth_calls import BasisSpec, SmoothCall, read_smooth
from copulakit.formula.syntax import Call, Constant, Name, Node, brief, label, parse, source, tokens


@attrs.frozen
class Predictor:
    """The right-hand side of a formula."""

    intercept: bool = True
    #: Each linear term is the variables that it multiplies.
    linear: tuple[tuple[Node, ...], ...] = ()
    smooths: tuple[SmoothCall, ...] = ()
    offsets: tuple[Node, ...] = ()

    @property
    def specs(self) -> list[BasisSpec]:
        return [spec for smooth in self.smooths for spec in smooth.specs]

    @property
    def variables(self) -> list[Node]:
        smoothed = [node for smooth in self.smooths for node in smooth.variables]
        return [*itertools.chain(*self.linear), *smoothed, *self.offsets]


@attrs.frozen
class Formula:
    """A formula, whose left side is a response, a parameter's name, or absent."""

    text: str
    left: Node | None
    predictor: Predictor


@functools.lru_cache(maxsize=256)
def read_formula(text: str) -> Formula:
    listed = list(tokens(text))
    if listed.count(("operator", "~")) != 1:
        raise InputError(f"The formula {brief(text)} needs one '~', as in 'y ~ x + s(z)' or '~ s(z)'.")
    tilde = listed.index(("operator", "~"))
    left = parse(" ".join(token for _, token in listed[:tilde])) if tilde else None
    masked, variables = _mask(listed[tilde + 1 :], text)

    intercept, linear, smooths, offsets = False, [], [], []
    for names in _terms(masked, text):
        factors = [variables[int(name[1:])] for name in names if name != "1"]
        lone = factors[0] if len(factors) == 1 and isinstance(factors[0], Call) else None
        if not factors:
            intercept = True
        elif lone and lone.function in ("s", "te", "ti"):
            smooths.append(read_smooth(lone))
        elif lone and lone.function == "offset" and len(lone.arguments) == 1 and not lone.keywords:
            offsets.append(lone.arguments[0])
        else:
            linear += _expand(factors)
        if len(linear) > limits.FORMULA_TERMS:
            raise _too_many_terms(text)
    predictor = Predictor(intercept, tuple(linear), tuple(smooths), tuple(offsets))
    for node in predictor.variables:
        validate(node)
    if not (intercept or linear or smooths or offsets):
        raise InputError(f"The formula {brief(text)} has no terms. Write '~ 1' for a constant.")
    return Formula(text, left, predictor)


def _mask(listed: Sequence[tuple[str, str]], text: str) -> tuple[list[str], list[Node]]:
    """Hide each variable and call behind a placeholder, so that formulaic does the algebra of terms alone."""
    masked: list[str] = []
    variables: dict[Node, int] = {}
    position = 0
    while position < len(listed):
        kind, token = listed[position]
        end = position + 1
        if kind == "name" and listed[end : end + 1] == [("operator", "(")]:
            depths = itertools.accumulate((word == "(") - (word == ")") for _, word in listed[end:])
            end += next((k for k, depth in enumerate(depths) if not depth), len(listed)) + 1
        power = masked[-1:] == ["**"]
        if kind == "name" and token != ".":
            node = parse(" ".join(word for _, word in listed[position:end]))
            masked.append(f"v{variables.setdefault(node, len(variables))}")
        elif token in ("+", "-", "*", "/", ":", "(", ")", "^", "**", "%in%", "0", "1") or (power and token.isdecimal()):
            masked.append("**" if token == "^" else token)
        else:
            advice = {"|": 'Write a random effect as s(group, bs="re").', ".": "Name each column."}.get(
                token, "Put arithmetic and comparisons inside I(), and a column's name bare or in `backticks`."
            )
            raise InputError(f"Cannot use {token!r} as a term or between terms, in {brief(text)}. {advice}")
        position = end
    return masked, list(variables)


def _too_many_terms(text: str) -> InputError:
    return InputError(
        f"The formula {brief(text)} expands to more than {limits.FORMULA_TERMS:,} terms, which is the limit."
    )


def _terms(masked: list[str], text: str) -> list[list[str]]:
    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    try:
        _count_terms(ast.parse(" ".join({":": "@", "%in%": "@"}.get(t, t) for t in masked), mode="eval").body)
        return [[factor.expr for factor in term.factors] for term in Algebra(" ".join(masked))]
    except (OverflowError, RecursionError, MemoryError):
        raise _too_many_terms(text) from None
    except (SyntaxError, FormulaicError, TypeError, ValueError, StopIteration):
        raise InputError(
            f"Cannot read the terms of {brief(text)}. Join them with +, and put a column name with spaces in "
            "`backticks`. Write '~ 1' for a constant."
        ) from None


def _count_terms(node: ast.expr) -> int:
    """An upper bound on the work of expanding the terms. Raises OverflowError past the limit."""
    total = 0
    # A long sum leans left, so that side is followed by a loop.
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        total, node = total + _count_terms(node.right), node.left
    if isinstance(node, ast.UnaryOp):
        total += _count_terms(node.operand)
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        if not (isinstance(node.right, ast.Constant) and isinstance(node.right.value, int)):
            raise OverflowError if isinstance(node.right, ast.BinOp) else SyntaxError
        total += max(2, _count_terms(node.left)) ** min(node.right.value, 64)
    elif isinstance(node, ast.BinOp):
        left, right = _count_terms(node.left), _count_terms(node.right)
        total += left * right + (0 if isinstance(node.op, ast.MatMult) else left + right)
    elif isinstance(node, ast.Name | ast.Constant):
        total += 1
    else:
        raise SyntaxError
    if total > limits.FORMULA_TERMS:
        raise OverflowError
    return total


def _expand(factors: Sequence[Node]) -> list[tuple[Node, ...]]:
    """One term for each column of any poly(x, degree) among the factors."""
    choices: list[list[Node]] = []
    for node in factors:
        if isinstance(node, Call) and node.function == "poly":
            arguments = node.arguments
            if len(arguments) != 2 or node.keywords:
                raise InputError(f"Write {source(node)} as poly(x, degree). For raw powers use x + I(x^2).")
            validate(Call("poly", (*arguments, arguments[1])))
            degree = int(arguments[1].value) if isinstance(arguments[1], Constant) else 0
            choices.append([Call("poly", (*arguments, Constant(k + 1.0))) for k in range(degree)])
        else:
            choices.append([node])
    return [term[::-1] for term in itertools.islice(itertools.product(*choices[::-1]), limits.FORMULA_TERMS + 1)]


def variable_label(node: Node) -> str:
    """What a linear term calls one of its variables."""
    if isinstance(node, Call) and node.function == "poly":
        return f"{source(Call('poly', node.arguments[:2]))}[{source(node.arguments[2])}]"
    return label(node)


def names_parameter(formula: Formula, parameters: Sequence[str]) -> str | None:
    """The parameter that a formula's left side names, if it names one."""
    left = formula.left
    return left.name if isinstance(left, Name) and left.name in parameters else None
