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
    return {response.name: values for response, values in zip(estimate.responses, result)}


@attrs.frozen(eq=False)
class ObservedRows:
    """Rows on which each response is always a point, always an interval, or not observed."""

    rows: Index | slice
    distribution: JointDistribution
    observed: Mapping[int, Coordinate]
    truncation_intervals: Mapping[int, Interval]
    uniforms: Array

    def residual(self, position: int, given: Collection[int]) -> Array:
        conditions = {k: self.observed[k] for k in given}
        conditional = self.distribution.conditional(position, {**self.truncation_intervals, **conditions})
        odds = _randomised(conditional, self.observed[position], self.uniforms[:, position])
        # A log-odds overflows only hundreds of scales out, where the residual should still be a number.
        return ndtri_logit(np.clip(odds, -1e300, 1e300))


def kinds_of_row(rows: FittedRows, seed: int) -> Iterator[ObservedRows]:
    uniforms, margins = rows.uniforms(seed, max(2, len(rows.estimate.responses))), rows.estimate.family.margins
    limits = truncation_intervals(rows.distribution, observed := rows.columns.responses)
    # Rounding can close a very narrow interval, and nothing can be conditional on that.
    for k, each in enumerate(observed) if len(observed) > 1 else ():
        if each.upper is not None and not margins[k].discrete:
            interval = Observation(margins[k], each).interval(rows.distribution.margins[k])
            upper = np.where(interval.upper.value - interval.lower.value <= _POINT, each.lower, each.upper)
            observed = (*observed[:k], attrs.evolve(each, upper=upper), *observed[k + 1 :])
    for some, distribution, present in by_kind(rows.distribution, observed):
        coordinates = {
            k: Observation(margins[k], each).coordinate(distribution.margins[k]) for k, each in present.items()
        }
        truncation = {k: each.take(some) for k, each in limits.items()}
        yield ObservedRows(some, distribution, coordinates, truncation, uniforms[some])


def _randomised(conditional: Conditional, interval: Coordinate, uniform: Array) -> Array:
    """The log-odds of a uniform point in the interval of the cdf that each observation covers."""
    if isinstance(interval, Jet) and not (conditional.given or conditional.truncation):
        return interval.value.copy()
    interval = interval if isinstance(interval, Interval) else Interval(interval, interval)
    upper_tail = Interval.below(-interval.upper)
    below, within, above = map(conditional.log_mass, (Interval.below(interval.lower), interval, -upper_tail))
    return np.logaddexp(below, within + np.log(uniform)) - np.logaddexp(above, within + np.log1p(-uniform))
