"""Check what a user asked for: families, formulas and options."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit import limits
from copulakit.design.model_frame import Weighting
from copulakit.distributions.resolve import resolve_margin
from copulakit.errors import InputError, count, listing, unknown, warn
from copulakit.estimation.objective import Settings
from copulakit.formula.parsing import Formula, Predictor, names_parameter, read_formula
from copulakit.formula.precedence import Precedence
from copulakit.formula.responses import Response, read_response
from copulakit.formula.syntax import brief, label
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.vine_specification import read_dependence
from copulakit.plugin.declarations import Link


def as_list(value: Any) -> list[Any]:
    """A list of the entries of a list or tuple, or of one lone value."""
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


def read_mapping(name: str, value: Any) -> dict[str, Any]:
    if not (value is None or isinstance(value, Mapping)):
        raise InputError(f"{name} must be a mapping by name, such as {{'name': ...}}, not a {type(value).__name__}.")
    return dict(value or {})


@attrs.frozen(eq=False, kw_only=True)
class Method:
    """The options of estimation and inference."""

    settings: Settings
    #: Whether to turn to REML if the paper's criterion proves unsound.
    automatic: bool
    unconditional: bool
    weighting: Weighting


def read_method(smoothing: Any, gamma: Any, max_iter: Any, *, unconditional: Any, weighting: Weighting) -> Method:
    if not isinstance(smoothing, str) or smoothing.lower() not in ("auto", "aic", "reml"):
        raise unknown("smoothing", smoothing, ["auto", "aic", "reml"])
    if not (isinstance(gamma, numbers.Real) and 0 < float(gamma) < math.inf):
        raise InputError(f"gamma must be a positive number, such as 1.4, not {gamma!r}.")
    if not (isinstance(max_iter, numbers.Integral) and int(max_iter) >= 0):
        raise InputError(f"max_iter must be a whole number, zero or more, not {max_iter!r}.")
    if not isinstance(unconditional, bool | np.bool_ | None):
        raise InputError(f"unconditional must be True, False or None, not {unconditional!r}.")
    settings = Settings(
        smoothing="reml" if smoothing.lower() == "reml" else "aic", gamma=float(gamma), max_iter=int(max_iter)
    )
    automatic = smoothing.lower() == "auto"
    allowed = automatic if unconditional is None else bool(unconditional)
    return Method(settings=settings, automatic=automatic, unconditional=allowed, weighting=weighting)


def read_weighting(weights: Any, cov_type: Any, cluster: Any) -> Weighting:
    if not isinstance(cov_type, str | None) or cov_type not in (None, "model", "robust"):
        raise unknown("cov_type", cov_type, ["model", "robust"], "(for clusters, give cluster=)")
    if not isinstance(cluster, str | None):
        raise InputError(f"cluster must be the name of one column, not {cluster!r:.60}.")
    if cluster is not None and cov_type == "model":
        raise InputError('cluster= gives a sandwich covariance, so it cannot go with cov_type="model".')
    return Weighting(weights, cov_type == "robust" or cluster is not None, cluster)


@attrs.frozen
class Formulas:
    """A list of formulas, sorted out."""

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
        others = [
            self.others[x].predictor if x in self.others else Predictor() for x in family.names[len(self.leading) :]
        ]
        scopes = family.scopes(self.responses).values()
        leading = [attrs.evolve(predictor, is_location=True) for predictor in self.leading]
        return [attrs.evolve(predictor, scope=scope) for predictor, scope in zip([*leading, *others], scopes)]

    def shrinking(self, select: Any) -> "Formulas":
        """If `select`, the same with every smooth free to vanish."""
        if not isinstance(select, bool | np.bool_):
            raise InputError(f"select must be True or False, not {select!r:.60}.")

        def shrunk(own: Predictor) -> Predictor:
            return attrs.evolve(own, smooths=tuple(attrs.evolve(call, shrunk=bool(select)) for call in own.smooths))

        others = {name: attrs.evolve(own, predictor=shrunk(own.predictor)) for name, own in self.others.items()}
        return attrs.evolve(self, leading=tuple(map(shrunk, self.leading)), others=others)

    def stated(self, families: Sequence[JointFamily]) -> list[Predictor]:
        """Those of any of these families, whatever their numbers of levels. A cycle among the responses is refused."""
        predictors = []
        for family in map(_with_all_levels, families):
            predictors += (own := self.predictors(family))
            Precedence.of(self.responses, [(p.responses, each.variables) for p, each in zip(family.parameters, own)])
        return predictors


def _with_all_levels(family: JointFamily) -> JointFamily:
    """The data will say how many gaps an ordinal margin has. Their formulas go by name."""
    return attrs.evolve(family, margins=tuple(margin.with_levels(range(limits.LEVELS)) for margin in family.margins))


def parse_all(formulas: Any) -> list[Formula]:
    texts = as_list(formulas)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("formulas must be a string such as 'y ~ s(x)', or a list of them.")
    return [read_formula(text) for text in texts]


def _check_responses(responses: Sequence[Response]) -> None:
    for first, second in itertools.combinations(responses, 2):
        if first.name == second.name:
            advice = 'Give each its own name="...".' if second.when else "A copula joins two different responses."
            raise InputError(f"{'Both' if len(responses) == 2 else 'Two'} formulas model {first.name!r}. {advice}")
    if any(any(own.truncation) for own in responses) and (len(responses) > 2 or any(own.optional for own in responses)):
        raise InputError(
            "truncated() needs a model of one or two responses that are always seen. Otherwise use a truncated margin."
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
            raise InputError(
                f"{name} has two formulas. The first {count(size, 'formula')} model {listing(names[:size])}."
            )
        named[name] = formula
    unnamed = [formula for formula in parsed[size:] if formula.left is None]
    free = [name for name in names[size:] if name not in named]
    if len(unnamed) > len(free):
        raise InputError(f"There are too many one-sided formulas for {listing(free)}. Name each one's parameter.")
    copulas = [family.names[k] for k in family.dependence_positions]
    taken, left = free[: len(unnamed)], free[len(unnamed) :]
    if (
        taken
        and left
        and taken[-1] in copulas
        and not named.keys() & set(copulas)
        and any(m.discrete for m in family.margins)
    ):
        warn(
            f"The last formula went to {taken[-1]}, and {left[0]} is constant. With a discrete margin, GJRM may have "
            f"no formula for {taken[-1]}, so that a list of its formulas is one short. Name it, as in '{left[0]} ~ x'."
        )
    leading = tuple(formula.predictor for formula in parsed[:size])
    return Formulas(tuple(formula.text for formula in parsed), responses, leading, named | dict(zip(free, unnamed)))
