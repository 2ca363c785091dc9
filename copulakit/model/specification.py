"""Check what a user asked for: families, formulas and options."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit import limits
from copulakit.design.model_frame import Weighting
from copulakit.distributions.dependence import Independence, Pair
from copulakit.distributions.resolve import resolve_copula, resolve_margin
from copulakit.errors import InputError, count, listing, unknown, warn
from copulakit.estimation.objective import Settings
from copulakit.formula.parsing import Formula, Predictor, names_parameter, read_formula
from copulakit.formula.responses import Response, read_response
from copulakit.formula.syntax import brief, label
from copulakit.likelihood.joint import JointFamily
from copulakit.plugin.declarations import Link


def as_list(value: Any) -> list[Any]:
    """A list of the entries of a list or tuple, or of one lone value."""
    return list(value) if isinstance(value, list | tuple) else [value]


def read_family(margins: Any, copula: Any, links: Mapping[str, str | Link] | None = None) -> JointFamily:
    """One margin alone, or two with a copula."""
    listed = as_list(margins)
    if len(listed) not in (1, 2):
        raise InputError(f"margins must be one margin or a pair, not {len(listed)}.")
    if (copula is None) != (len(listed) == 1):
        raise InputError(
            "Two margins need a copula= to join them." if copula is None else "A copula needs two margins."
        )
    family = JointFamily(
        tuple(map(resolve_margin, listed)), Independence() if copula is None else Pair.of(resolve_copula(copula))
    )
    return family.with_links(read_mapping("links", links))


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
    def named(self) -> dict[str, Predictor]:
        """The predictor of each other parameter that has a formula."""
        return {name: formula.predictor for name, formula in self.others.items()}

    @property
    def stated(self) -> list[Predictor]:
        return [*self.leading, *self.named.values()]

    @property
    def right_sides(self) -> dict[str, str]:
        return {name: formula.text.partition("~")[2].strip() for name, formula in self.others.items()}

    def predictors(self, family: JointFamily) -> list[Predictor]:
        """The predictor of each of a distribution's parameters. One with no formula is constant."""
        return [*self.leading, *[self.named.get(name, Predictor()) for name in family.names[len(self.leading) :]]]


def parse_all(formulas: Any) -> list[Formula]:
    texts = as_list(formulas)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("formulas must be a string such as 'y ~ s(x)', or a list of them.")
    return [read_formula(text) for text in texts]


def read_formulas(formulas: Any, family: JointFamily, also_known: Sequence[str] = ()) -> Formulas:
    """Give each formula its parameter: by position for the responses, then by name or else in order."""
    parsed, size, names = parse_all(formulas), len(family.margins), family.names
    # The data will say how many gaps an ordinal margin has. Their formulas go by name.
    gaps = [
        name
        for k, margin in enumerate(family.margins)
        if margin.ordinal
        for name in family.with_margin(k, margin.with_levels(range(limits.LEVELS))).names
    ]
    known = list(dict.fromkeys([*names, *also_known, *gaps]))
    if len(parsed) > len(known):
        raise InputError(
            f"There are {len(parsed)} formulas, but this model has only {count(len(names), 'parameter')}: "
            f"{listing(names)}. Remove the extra formulas, or choose families with more parameters."
        )
    lefts = [formula.left for formula in parsed[:size] if formula.left is not None]
    if len(lefts) < size:
        raise InputError(f"The first {'formula' if size == 1 else 'two formulas'} must name a response, as in 'y ~ x'.")
    responses = tuple(map(read_response, lefts))
    if len({response.name for response in responses}) < size:
        raise InputError(f"Both formulas model {responses[0].name!r}. A copula joins two different responses.")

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
