"""The parameters and their predictors on each row."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from copulakit._types import Array, Index
from copulakit.data.tables import TableLike
from copulakit.errors import unknown
from copulakit.families.distributions import Seed, generator
from copulakit.families.links import LinkedParameter
from copulakit.inference.batches import Batch, Sheet
from copulakit.inference.estimate import Estimate
from copulakit.inference.posterior import DRAWS, Quantity, row_values, tabulate, tail_levels, with_bounds
from copulakit.likelihood.joint import Joint

#: Kendall's tau. Wherever there is a copula, a margin's own parameter of that name carries its response's number.
TAU = "tau"


def _values(joint: Joint, link_scale: bool, names: Sequence[str], etas: Sequence[Array], _: Index) -> dict[str, Array]:
    slots = [(slot, eta) for slot, eta in zip(joint.slots, etas) if slot.name in names]
    values = {slot.name: eta if link_scale else slot.linked.value(eta) for slot, eta in slots}
    return values | ({TAU: joint.tau(etas)} if joint.copula and TAU in names else {})


def parameters(joint: Joint, link_scale: bool = False, names: Sequence[str] | None = None) -> Quantity:
    """The named parameters. The default is all of them, and Kendall's tau unless on the link scale."""
    names = names or joint.names + [TAU] * (joint.copula is not None and not link_scale)
    return Quantity(names, functools.partial(_values, joint, link_scale, names))


def predict(estimate: Estimate, data: TableLike, scale: str, by: str | None, interval: float | None, rng: Seed) -> Any:
    """Every parameter, for each row or averaged by group."""
    if scale not in ("response", "link"):
        raise unknown("scale", scale, ["response", "link"])
    quantity = parameters(estimate.joint, scale == "link")
    if by is not None:
        return tabulate(estimate, data, quantity, "predict", by, interval, rng)
    sheet = Sheet.of(estimate, data, "predict")
    if interval is None:
        return sheet.by_row(functools.partial(_point_values, quantity=quantity), quantity.names)
    simulated = scale == "response" and len(estimate.joint.positions(None)) > 1
    draws = estimate.raw_draws(DRAWS, generator(rng)) if simulated else None
    function = functools.partial(_with_intervals, link_scale=scale == "link", levels=tail_levels(interval), draws=draws)
    return sheet.by_row(function, with_bounds(quantity.names))


def _point_values(batch: Batch, quantity: Quantity) -> Any:
    return quantity.function(batch.etas, np.empty(0, dtype=np.intp))


def _with_intervals(
    batch: Batch, link_scale: bool, levels: tuple[float, float], draws: Array | None
) -> dict[str, Array]:
    """A monotone function of one predictor needs no draws: they would give that function of its interval."""
    joint = batch.estimate.joint
    result = _point_values(batch, parameters(joint, link_scale))
    ends = [eta + ndtri(levels)[:, None] * batch.standard_error(k) for k, eta in enumerate(batch.etas)]
    if not link_scale:
        ends = [_within_range(slot.linked, end, result[slot.name]) for slot, end in zip(joint.slots, ends)]
    bounds = dict(zip(joint.names, ends))
    if draws is not None:
        result |= row_values(batch, parameters(joint, names=[TAU]), draws, levels)
    elif joint.copula is not None and not link_scale:
        own = [ends[k].ravel() for k in joint.positions(None)]
        bounds[TAU] = joint.copula.tau(own, 2 * len(batch)).reshape(2, -1)
    for name, (first, second) in bounds.items():
        result[f"{name}_lower"], result[f"{name}_upper"] = (
            np.minimum(first, second),
            np.maximum(first, second),
        )
    return result


def _within_range(linked: LinkedParameter, etas: Array, estimate: Array) -> Array:
    """The parameter at the ends of an interval, cut at its range where the link goes beyond that."""
    values = np.clip(linked.kernels["inverse"](etas, *linked.parameter.bounds), *linked.guards)
    return np.where(np.isnan(estimate), np.nan, np.clip(values, -1e300, 1e300))
