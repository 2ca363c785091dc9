"""Normalised quantile residuals (Dunn & Smyth 1996), and Rosenblatt's (1952) for the dependence."""

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from copulakit._arguments import Seed, seed_from
from copulakit._types import Array, Index
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.errors import InputError, unknown
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import Observation, truncation_intervals
from copulakit.likelihood.rows import by_kind
from copulakit.numerics.jets import Jet
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.special import ndtri_logit

# Narrower than this in log-odds, an observation is a point.
_POINT = 1e-7


def residuals(estimate: Estimate, data: TableLike, kind: str, rng: Seed) -> Any:
    """One column for each response. With `kind="rosenblatt"`, each is conditional on those before it."""
    if kind not in ("quantile", "rosenblatt"):
        raise unknown("kind of residual", kind, ["quantile", "rosenblatt"])
    if kind == "rosenblatt" and len(estimate.responses) == 1:
        raise InputError("Rosenblatt residuals need a model of two responses, or more.")
    function = functools.partial(normalised, conditional=kind == "rosenblatt", seed=seed_from(rng, "residuals"))
    table = FittedTable.of(estimate, data, "residuals", responses=True)
    return table.by_row(function, [response.name for response in estimate.responses])


def normalised(rows: FittedRows, conditional: bool, seed: int) -> dict[str, Array]:
    """Each response's residual given those that come before it: by precedence, or if `conditional` all of them."""
    estimate, result = rows.estimate, np.full((len(rows.estimate.responses), len(rows)), np.nan)
    dependence, precedence = estimate.family.dependence, estimate.precedence
    for some in kinds_of_row(rows, seed):
        order = dependence.order([k for k in precedence.order if k in some.observed])
        for place, position in enumerate(order):
            earlier, needed = order[:place], precedence.before(position) & set(order)
            exact = not conditional and dependence.can_condition(position, needed)
            if exact or needed <= set(earlier):
                result[position, some.rows] = some.residual(position, needed if exact else earlier)
    return {response.name: own for response, own in zip(estimate.responses, result)}


@attrs.frozen(eq=False)
class SeenRows:
    """Rows on which each response is always a point, always a span, or not seen."""

    rows: Index | slice
    distribution: JointDistribution
    observed: Mapping[int, Coordinate]
    truncation_intervals: Mapping[int, Interval]
    uniforms: Array

    def residual(self, position: int, given: Collection[int]) -> Array:
        """One response's normalised residual, given some others."""
        conditional = self.distribution.conditional(
            position, {**self.truncation_intervals, **{k: self.observed[k] for k in given}}
        )
        odds = _randomised(conditional, self.observed[position], self.uniforms[:, position])
        # A log-odds overflows only hundreds of scales out, where the residual should still be a number.
        return ndtri_logit(np.clip(odds, -1e300, 1e300))


def kinds_of_row(rows: FittedRows, seed: int) -> Iterator[SeenRows]:
    uniforms, margins = rows.uniforms(seed, max(2, len(rows.estimate.responses))), rows.estimate.family.margins
    limits = truncation_intervals(rows.distribution, observed := rows.columns.responses)
    # Rounding can close a very narrow span, and nothing can be conditional on that.
    for k, own in enumerate(observed) if len(observed) > 1 else ():
        if own.upper is not None and not margins[k].discrete:
            span = Observation(margins[k], own).interval(rows.distribution.margins[k])
            upper = np.where(span.upper.value - span.lower.value <= _POINT, own.lower, own.upper)
            observed = (*observed[:k], attrs.evolve(own, upper=upper), *observed[k + 1 :])
    for some, distribution, seen in by_kind(rows.distribution, observed):
        coordinates = {k: Observation(margins[k], own).coordinate(distribution.margins[k]) for k, own in seen.items()}
        yield SeenRows(
            some, distribution, coordinates, {k: own.take(some) for k, own in limits.items()}, uniforms[some]
        )


def _randomised(conditional: Conditional, own: Coordinate, uniform: Array) -> Array:
    """The log-odds of a uniform point in the stretch of the cdf that each observation covers."""
    if isinstance(own, Jet) and not (conditional.given or conditional.truncation):
        return own.value.copy()
    own = own if isinstance(own, Interval) else Interval(own, own)
    below, within, above = map(conditional.log_mass, (Interval.below(own.lower), own, -Interval.below(-own.upper)))
    return np.logaddexp(below, within + np.log(uniform)) - np.logaddexp(above, within + np.log1p(-uniform))
