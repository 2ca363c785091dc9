"""Read a model formula into its response, linear terms, smooths and offsets."""

import functools
import itertools
from collections.abc import Sequence

import attrs

from copulakit import limits
from copulakit.data.columns import Scope
from copulakit.errors import InputError
from copulakit.formula.algebra import Algebra, Terms
from copulakit.formula.expressions import validate
from copulakit.formula.smooth_calls import BasisSpec, SmoothCall, read_smooth
from copulakit.formula.syntax import Call, Constant, Name, Node, brief, label, parse, source, tokens


@attrs.frozen
class Predictor:
    intercept: bool = True
    #: Each linear term is the variables that it multiplies.
    linear: tuple[tuple[Node, ...], ...] = ()
    smooths: tuple[SmoothCall, ...] = ()
    offsets: tuple[Node, ...] = ()
    #: It applies to the rows on which these responses are observed.
    scope: Scope = frozenset()
    #: Whether it is that of a margin's first parameter.
    is_location: bool = False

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

    terms, linear, smooths, offsets = _terms(masked, text), [], [], []
    intercept = terms.intercept is not False
    for names in sorted(terms.products.values(), key=len):
        factors = [variables[int(name[1:])] for name in names]
        lone = factors[0] if len(factors) == 1 and isinstance(factors[0], Call) else None
        if lone and lone.function in ("s", "te", "ti"):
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


def _mask(listed: Sequence[tuple[str, str]], text: str) -> tuple[list[tuple[str, str]], list[Node]]:
    """Hide each variable and call behind a placeholder, so that only the algebra of terms is left."""
    masked: list[tuple[str, str]] = []
    variables: dict[Node, int] = {}
    position = 0
    while position < len(listed):
        kind, token = listed[position]
        end = position + 1
        if kind == "name" and listed[end : end + 1] == [("operator", "(")]:
            depths = itertools.accumulate((word == "(") - (word == ")") for _, word in listed[end:])
            end += next((k for k, depth in enumerate(depths) if not depth), len(listed)) + 1
        power = masked[-1:] == [("operator", "^")]
        if kind == "name" and token != ".":
            node = parse(" ".join(word for _, word in listed[position:end]))
            masked.append((kind, f"v{variables.setdefault(node, len(variables))}"))
        elif token in ("+", "-", "*", "/", ":", "(", ")", "^", "**", "%in%", "0", "1") or (power and token.isdecimal()):
            masked.append((kind, "^" if token == "**" else token))
        else:
            advice = {"|": 'Write a random effect as s(group, bs="re").', ".": "Name each column."}.get(
                token, "Put arithmetic and comparisons inside I(), and a column's name bare or in `backticks`."
            )
            raise InputError(f"Cannot use {token!r} as a term or between terms, in {brief(text)}. {advice}")
        position = end
    return masked, list(variables)


def _too_many_terms(text: str) -> InputError:
    message = f"The formula {brief(text)} expands to more than {limits.FORMULA_TERMS:,} terms, which is the limit."
    return InputError(message)


def _terms(masked: list[tuple[str, str]], text: str) -> Terms:
    try:
        return Algebra(masked).whole()
    except (OverflowError, RecursionError):
        raise _too_many_terms(text) from None
    except SyntaxError:
        raise InputError(
            f"Cannot read the terms of {brief(text)}. Join them with +, put arithmetic inside I(), and put a column "
            "name with spaces in `backticks`. Write '~ 1' for a constant."
        ) from None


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
    if isinstance(node, Call) and node.function == "poly":
        return f"{source(Call('poly', node.arguments[:2]))}[{source(node.arguments[2])}]"
    return label(node)


def names_parameter(formula: Formula, parameters: Sequence[str]) -> str | None:
    left = formula.left
    return left.name if isinstance(left, Name) and left.name in parameters else None
