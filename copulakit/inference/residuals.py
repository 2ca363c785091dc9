"""Normalised quantile residuals (Dunn & Smyth 1996), and Rosenblatt's (1952) for the dependence."""

import functools
import zlib
from typing import Any

import numpy as np

from copulakit._arguments import Seed, generator
from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.containers import TableLike
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.measure import Coordinate, Span
from copulakit.errors import InputError, unknown
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.likelihood.observation import Observation, windows
from copulakit.special import ndtri_logit

# Narrower than this in log-odds, an observation is a point.
_POINT = 1e-7


def seed_from(rng: Seed, purpose: str) -> int:
    """A seed from a generator. One `rng` must not give the residuals the numbers that it gave a simulation."""
    return int(generator(rng).integers(2**63)) << 32 | zlib.crc32(purpose.encode())


def residuals(estimate: Estimate, data: TableLike, kind: str, rng: Seed) -> Any:
    """One column for each response. With `kind="rosenblatt"`, the second is conditional on the first."""
    if kind not in ("quantile", "rosenblatt"):
        raise unknown("kind of residual", kind, ["quantile", "rosenblatt"])
    if kind == "rosenblatt" and not estimate.family.edges:
        raise InputError("Rosenblatt residuals need a model of two responses.")
    function = functools.partial(normalised, conditional=kind == "rosenblatt", seed=seed_from(rng, "residuals"))
    table = FittedTable.of(estimate, data, "residuals", responses=True)
    return table.by_row(function, [response.name for response in estimate.responses])


def normalised(rows: FittedRows, conditional: bool, seed: int) -> dict[str, Array]:
    distribution, uniforms = rows.distribution, rows.uniforms(seed, 2)
    observations = map(Observation, distribution.family.margins, rows.columns.responses)
    seen = [observation.coordinate(own) for observation, own in zip(observations, distribution.margins)]
    limits = windows(distribution, rows.columns.responses)
    odds = [_randomised(distribution.conditional(k, limits), own, uniforms[:, k]) for k, own in enumerate(seen)]
    if conditional:
        first = seen[0] if isinstance(seen[0], Span) else Span(seen[0], seen[0])
        wide = first.upper.value - first.lower.value > _POINT
        givens: list[Coordinate] = [first, first.upper]
        for some, given in zip(map(np.flatnonzero, (wide, ~wide)), givens):
            if some.size:
                odds[1][some] = _randomised(
                    distribution.conditional(1, {**limits, 0: given}).take(some), seen[1].take(some), uniforms[some, 1]
                )
    # A log-odds overflows only hundreds of scales out, where the residual should still be a number.
    return {r.name: ndtri_logit(np.clip(z, -1e300, 1e300)) for r, z in zip(rows.estimate.responses, odds)}


def _randomised(conditional: Conditional, own: Coordinate, uniform: Array) -> Array:
    """The log-odds of a uniform point in the stretch of the cdf that each observation covers."""
    if isinstance(own, Jet) and not (conditional.given or conditional.window):
        return own.value.copy()
    own = own if isinstance(own, Span) else Span(own, own)
    below, within, above = map(conditional.log_mass, (Span.below(own.lower), own, -Span.below(-own.upper)))
    return np.logaddexp(below, within + np.log(uniform)) - np.logaddexp(above, within + np.log1p(-uniform))
