"""The specification of a model: its families and formulas, checked before any data are read."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from copulakit import limits
from copulakit.bases.builder import completed
from copulakit.distributions.resolve import resolve_margin
from copulakit.errors import InputError, count, listing, unknown, warn
from copulakit.formula.parsing import Formula, Predictor, names_parameter, read_formula
from copulakit.formula.precedence import RecursiveOrder
from copulakit.formula.responses import Response, read_response
from copulakit.formula.smooth_calls import SmoothCall
from copulakit.formula.syntax import brief, label
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.vine_specification import read_dependence
from copulakit.model.options import FitOptions, read_mapping
from copulakit.plugin.declarations import Link


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def read_family(
    margins: Any, copula: Any, links: Mapping[str, str | Link] | None = None, names: Sequence[str] = ()
) -> JointFamily:
    """One margin alone, or several with their dependence. A vine may use the `names` of the responses."""
    listed = as_list(margins)
    if not 1 <= len(listed) <= limits.RESPONSES:
        raise InputError(f"margins must be from 1 to {limits.RESPONSES} margins, not {len(listed)}.")
    dependence = read_dependence(copula, len(listed), names)
    return JointFamily(tuple(map(resolve_margin, listed)), dependence).with_links(read_mapping("links", links))


def response_names(formulas: Any, margins: Any) -> list[str]:
    lefts = [formula.left for formula in parse_all(formulas)[: len(as_list(margins))]]
    return [read_response(left).name for left in itertools.takewhile(bool, lefts) if left]


@attrs.frozen
class Formulas:
    texts: tuple[str, ...]
    responses: tuple[Response, ...]
    #: The predictor of each response's first parameter.
    leading: tuple[Predictor, ...]
    others: Mapping[str, Formula]

    @property
    def right_sides(self) -> dict[str, str]:
        return {name: formula.text.partition("~")[2].strip() for name, formula in self.others.items()}

    def predictors(self, family: JointFamily) -> list[Predictor]:
        """The predictor of each of a family's parameters. One with no formula is constant."""
        names = family.names[len(self.leading) :]
        others = [self.others[x].predictor if x in self.others else Predictor() for x in names]
        scopes = family.scopes(self.responses).values()
        leading = [attrs.evolve(predictor, is_location=True) for predictor in self.leading]
        return [attrs.evolve(predictor, scope=scope) for predictor, scope in zip([*leading, *others], scopes)]

    def shrinking(self, select: bool) -> "Formulas":
        """If `select`, the same with a penalty on the null space of every smooth."""

        def shrunk(predictor: Predictor) -> Predictor:
            return _with_smooths(predictor, lambda call: attrs.evolve(call, shrunk=bool(select)))

        others = {name: attrs.evolve(each, predictor=shrunk(each.predictor)) for name, each in self.others.items()}
        return attrs.evolve(self, leading=tuple(map(shrunk, self.leading)), others=others)

    def all_predictors(self, families: Sequence[JointFamily]) -> list[Predictor]:
        """The predictors of all these families, whatever their numbers of levels. A cycle of responses is refused."""
        predictors = []
        for family in map(_with_all_levels, families):
            predictors += (found := self.predictors(family))
            RecursiveOrder.of(
                self.responses, [(p.responses, each.variables) for p, each in zip(family.parameters, found)]
            )
        return predictors


def _with_all_levels(family: JointFamily) -> JointFamily:
    """The data will say how many gaps between cut points an ordinal margin has. Their formulas go by name."""
    return attrs.evolve(family, margins=tuple(margin.with_levels(range(limits.LEVELS)) for margin in family.margins))


def parse_all(formulas: Any) -> list[Formula]:
    texts = as_list(formulas)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("formulas must be a string such as 'y ~ s(x)', or a list of them.")
    return [attrs.evolve(each, predictor=_with_smooths(each.predictor, completed)) for each in map(read_formula, texts)]


def _with_smooths(predictor: Predictor, change: Callable[[SmoothCall], SmoothCall]) -> Predictor:
    return attrs.evolve(predictor, smooths=tuple(map(change, predictor.smooths)))


def _check_responses(responses: Sequence[Response]) -> None:
    for first, second in itertools.combinations(responses, 2):
        if first.name == second.name:
            advice = 'Give each its own name="...".' if second.when else "A copula joins two different responses."
            raise InputError(f"{'Both' if len(responses) == 2 else 'Two'} formulas model {first.name!r}. {advice}")
    is_truncated = any(any(response.truncation) for response in responses)
    if is_truncated and (len(responses) > 2 or any(response.optional for response in responses)):
        raise InputError(
            "truncated() needs a model of one or two responses that are always observed. Or use a truncated margin."
        )


def read_formulas(formulas: Any, family: JointFamily, also_known: Sequence[str] = ()) -> Formulas:
    """Give each formula its parameter: by position for the responses, then by name or else in order."""
    parsed, size, names = parse_all(formulas), len(family.margins), family.names
    known = list(dict.fromkeys([*names, *also_known, *_with_all_levels(family).names]))
    if len(parsed) > len(known):
        raise InputError(
            f"There are {len(parsed)} formulas, but this model has only {count(len(names), 'parameter')}: "
            f"{listing(names)}. Remove the extra formulas, or choose families with more parameters."
        )
    lefts = [formula.left for formula in parsed[:size] if formula.left is not None]
    if len(lefts) < size:
        first = {1: "The first formula", 2: "The first two formulas"}.get(size, f"With {size} margins, {size} formulas")
        raise InputError(f"{first} must name a response, as in 'y ~ x'.")
    responses = tuple(map(read_response, lefts))
    _check_responses(responses)

    named: dict[str, Formula] = {}
    for formula in parsed[size:]:
        if formula.left is None:
            continue
        if (name := names_parameter(formula, known)) is None:
            raise unknown("parameter", label(formula.left), known[size:], f"on the left of {brief(formula.text)}")
        if name in named or name in names[:size]:
            message = f"{name} has two formulas. The first {count(size, 'formula')} model {listing(names[:size])}."
            raise InputError(message)
        named[name] = formula
    unnamed = [formula for formula in parsed[size:] if formula.left is None]
    free = [name for name in names[size:] if name not in named]
    if len(unnamed) > len(free):
        raise InputError(f"There are too many one-sided formulas for {listing(free)}. Name each one's parameter.")
    copulas = [family.names[k] for k in family.dependence_positions]
    taken, left = free[: len(unnamed)], free[len(unnamed) :]
    spills_into_copula = taken and left and taken[-1] in copulas and not named.keys() & set(copulas)
    if spills_into_copula and any(margin.discrete for margin in family.margins):
        warn(
            f"The last formula went to {taken[-1]}, and {left[0]} is constant. With a discrete margin, GJRM may have "
            f"no formula for {taken[-1]}, so that a list of its formulas is one short. Name it, as in '{left[0]} ~ x'."
        )
    leading = tuple(formula.predictor for formula in parsed[:size])
    return Formulas(tuple(formula.text for formula in parsed), responses, leading, named | dict(zip(free, unnamed)))


@attrs.frozen(eq=False)
class Specification:
    family: JointFamily
    formulas: Formulas
    options: FitOptions

    @staticmethod
    def of(formulas: Any, margins: Any, copula: Any, options: FitOptions) -> "Specification":
        family = read_family(margins, copula, options.links, response_names(formulas, margins))
        return Specification(family, read_formulas(formulas, family).shrinking(options.select), options)
