"""Probabilities, moments and quantiles under a fitted model: exact, or else by quasi-Monte Carlo."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index
from copulakit.distributions.dependence import Dependence, Independence
from copulakit.distributions.measure import Span
from copulakit.errors import InputError
from copulakit.inference import integration
from copulakit.inference.estimate import Estimate
from copulakit.inference.events import Condition, by_atoms
from copulakit.inference.posterior import Quantity, QuantityFunction
from copulakit.likelihood.joint import Fixed, JointDistribution, JointFamily


def _fixed(distribution: JointDistribution, conditions: Sequence[Condition], positions: Index) -> dict[int, Fixed]:
    """What some conditions say of each response. A later one narrows an earlier one."""
    found: dict[int, Fixed] = {}
    for condition in conditions:
        own, (earlier, settled) = (
            condition.coordinate(distribution, positions),
            found.get(condition.response, (None, False)),
        )
        own = own.within(earlier) if isinstance(earlier, Span) and isinstance(own, Span) else own
        found[condition.response] = Fixed(own, settled or condition.upper is None)
    return found


def _is_exact(dependence: Dependence, conditions: Sequence[Condition], also: Sequence[int] = ()) -> bool:
    """Whether the dependence's own cell is their probability: no edge is conditional on a range or a free response."""
    positions = {*also, *[condition.response for condition in conditions]}
    settled = {condition.response for condition in conditions if condition.upper is None}
    return dependence.closure(positions) == positions and dependence.conditions(positions) <= settled


def _probability(
    family: JointFamily,
    event: list[Condition],
    given: list[Condition],
    points: int,
    etas: Sequence[Array],
    positions: Index,
) -> dict[str, Array]:
    distribution = family.at(etas)

    def log_probability(conditions: list[Condition]) -> Array:
        fixed = _fixed(distribution, conditions, positions)
        if _is_exact(family.dependence, conditions):
            return distribution.log_cell({position: own.coordinate for position, own in fixed.items()}).value
        return integration.log_probability(distribution, fixed, len(positions), points)

    estimates = np.minimum(np.exp(log_probability(given + event) - log_probability(given)), 1)
    return dict(zip(("probability", "error"), integration.pooled(estimates)))


def probability(family: JointFamily, event: list[Condition], given: list[Condition], independent: bool) -> Quantity:
    """The probability that every condition of `event` holds, given that those of `given` do."""
    exact = {known.response for known in given if known.upper is None and not family.margins[known.response].discrete}
    if any(asked.response in exact for asked in event):
        raise InputError("A response cannot be in the event when its exact value is given.")
    family = JointFamily(family.margins, Independence()) if independent else family
    quick = JointFamily(family.margins, family.dependence.with_copulas(lambda edge: edge.copula.quick()))
    errors = [] if all(_is_exact(family.dependence, each) for each in (given, given + event)) else ["error"]
    return _quantity(
        lambda own, points: functools.partial(_probability, own, event, given, points),
        (family, quick),
        given,
        ["probability"],
        errors,
        event,
    )


def _quantity(
    make: Callable[[JointFamily, int], QuantityFunction],
    families: tuple[JointFamily, JointFamily],
    given: list[Condition],
    names: list[str],
    errors: list[str],
    event: Sequence[Condition] = (),
) -> Quantity:
    """With the first family at the estimate, and the second and fewer points at the draws."""
    careful, quick = (
        functools.partial(by_atoms, make(family, points), family, given)
        for family, points in zip(families, (integration.POINTS, integration.FEW_POINTS))
    )
    shared = all(condition.constant for condition in (*event, *given))
    return Quantity(names + errors, careful, shared, quick, errors=errors)


def _has_closed_form(dependence: Dependence, position: int, given: list[Condition]) -> bool:
    others = [condition.response for condition in given]
    return _is_exact(dependence, given, [position]) and dependence.can_condition(position, others)


def _statistic(
    family: JointFamily,
    names: Mapping[int, str],
    what: str | float,
    given: list[Condition],
    points: int,
    etas: Sequence[Array],
    positions: Index,
) -> dict[str, Array]:
    distribution, size = family.at(etas), len(positions)
    fixed, result = _fixed(distribution, given, positions), {}
    for position, name in names.items():
        margin, parameters = family.margins[position], distribution.margins[position]
        conditional = distribution.conditional(position, {k: own.coordinate for k, own in fixed.items()})
        if not _has_closed_form(family.dependence, position, given):
            estimates = integration.statistic(distribution, fixed, position, what, (size, points))
            result[name], result[f"{name}_error"] = estimates
        elif not isinstance(what, str):
            result[name] = margin.quantile(conditional.quantile(np.full(size, logit(what))), parameters)
        elif fixed:
            result[name] = margin.moments_given(conditional, parameters, size)[what == "variance"]
        else:
            result[name] = margin.moment(what, parameters, size)
    return result


def read_level(p: object) -> float:
    if not (isinstance(p, float | np.floating) and 0 < p < 1):
        raise InputError(f"A quantile needs one probability between 0 and 1, not {p!r:.60}.")
    return float(p)


def statistic(estimate: Estimate, what: str | float, given: list[Condition]) -> Quantity:
    """The "mean", the "variance" or a quantile of each response that is not `given`."""
    family = estimate.family
    names = {k: response.name for k, response in enumerate(estimate.responses) if all(c.response != k for c in given)}
    if not names:
        raise InputError("given must leave one response free.")
    errors = [f"{name}_error" for k, name in names.items() if not _has_closed_form(family.dependence, k, given)]
    return _quantity(
        lambda own, points: functools.partial(_statistic, own, names, what, given, points),
        (family, family),
        given,
        list(names.values()),
        errors,
    )
