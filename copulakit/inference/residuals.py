"""Normalised quantile residuals (Dunn & Smyth 1996), and Rosenblatt's (1952) for the dependence."""

import functools
import zlib
from typing import Any

import numpy as np

from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.tables import TableLike
from copulakit.errors import InputError, unknown
from copulakit.families.cells import Coordinate, Span
from copulakit.families.distributions import Seed, generator
from copulakit.inference.batches import Batch, Sheet
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.likelihood.rows import span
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
    if kind == "rosenblatt" and estimate.joint.copula is None:
        raise InputError("Rosenblatt residuals need a model of two responses.")
    function = functools.partial(_residuals, conditional=kind == "rosenblatt", seed=seed_from(rng, "residuals"))
    sheet = Sheet.of(estimate, data, "residuals", responses=True)
    return sheet.by_row(function, [response.name for response in estimate.responses])


def _residuals(batch: Batch, conditional: bool, seed: int) -> dict[str, Array]:
    joint, uniforms = batch.estimate.joint, batch.uniforms(seed, 2)
    law = Law.of(joint, batch.etas)
    covered = []
    for margin, observed, parameters in zip(joint.margins, batch.observed, law.margins):
        if observed.upper is None and not margin.discrete:
            point = margin.logit_cdf(observed.lower, parameters)
            covered.append(Span(point, point))
        else:
            covered.append(span(margin, observed, parameters))
    odds = [_randomised(law, owner, own, None, uniforms[:, owner]) for owner, own in enumerate(covered)]
    if conditional:
        wide = covered[0].upper.value - covered[0].lower.value > _POINT
        givens: list[Coordinate] = [covered[0], covered[0].upper]
        for rows, other in zip(map(np.flatnonzero, (wide, ~wide)), givens):
            if rows.size:
                odds[1][rows] = _randomised(
                    law.take(rows), 1, covered[1].take(rows), other.take(rows), uniforms[rows, 1]
                )
    # A log-odds overflows only hundreds of scales out, where the residual should still be a number.
    return {
        response.name: ndtri_logit(np.clip(z, -1e300, 1e300)) for response, z in zip(batch.estimate.responses, odds)
    }


def _randomised(law: Law, owner: int, own: Span, other: Coordinate | None, uniform: Array) -> Array:
    """The log-odds of a uniform point in the stretch of the cdf that each observation covers."""
    if other is None and own.lower is own.upper:
        return own.lower.value.copy()
    below = law.log_given(owner, Span.below(own.lower), other)
    above = law.log_given(owner, Span(own.upper, Jet(np.full(len(uniform), np.inf))), other)
    within = law.log_given(owner, own, other)
    return np.logaddexp(below, within + np.log(uniform)) - np.logaddexp(above, within + np.log1p(-uniform))
