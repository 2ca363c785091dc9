"""`predict`: the distribution's parameters, or their linear predictors, on each row."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulakit._arguments import Seed, generator
from copulakit._types import Array
from copulakit.distributions.links import LinkedParameter
from copulakit.errors import unknown
from copulakit.inference.estimate import Draws, Estimate
from copulakit.io.containers import TableLike
from copulakit.likelihood.joint import JointFamily
from copulakit.prediction.averages import group_means, tabulate
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.quantity import EvaluationPoints, Quantity, row_values, summarised, tail_levels, with_bounds


def _values(family: JointFamily, link_scale: bool, names: Sequence[str], points: EvaluationPoints) -> dict[str, Array]:
    pairs = zip(family.parameters, points.etas)
    values = {p.name: eta if link_scale else p.linked.value(eta) for p, eta in pairs if p.name in names}
    return values | {edge.tau_name: family.tau(edge, points.etas) for edge in family.edges if edge.tau_name in names}


def parameters(family: JointFamily, link_scale: bool = False, names: Sequence[str] | None = None) -> Quantity:
    """The named parameters. The default is all of them, and Kendall's tau unless on the link scale."""
    names = names or family.names + [edge.tau_name for edge in family.edges if not link_scale]
    return Quantity(names, functools.partial(_values, family, link_scale, names), of_responses=False)


def by_covariance(estimate: Estimate, names: Sequence[str], link_scale: bool = False) -> list[Quantity]:
    """The named parameters, and apart from them any tau of several, which uses the regularised covariance."""
    flat = estimate.regularised_covariance is not None
    taus = [edge.tau_name for edge in estimate.family.edges if flat and len(edge.copula.parameters) > 1]
    groups = {regularised: [name for name in names if (name in taus) == regularised] for regularised in (False, True)}
    quantities = {flag: parameters(estimate.family, link_scale, group) for flag, group in groups.items() if group}
    return [attrs.evolve(quantity, regularised=flag) for flag, quantity in quantities.items()]


def predict(estimate: Estimate, data: TableLike, scale: str, *, by: Any, interval: float | None, rng: Seed) -> Any:
    if scale not in ("response", "link"):
        raise unknown("scale", scale, ["response", "link"])
    quantity = parameters(estimate.family, scale == "link")
    if by is not None:
        parts = [quantity] if interval is None else by_covariance(estimate, quantity.names, scale == "link")
        return pd.concat([tabulate(estimate, data, part, by, interval, rng) for part in parts], axis=1)
    table = FittedTable.of(estimate, data, "predict")
    if interval is None:
        return table.by_row(quantity.at, quantity.names)
    simulated = scale == "response" and any(len(edge.copula.parameters) > 1 for edge in estimate.family.edges)
    draws = estimate.draws(generator(rng)) if simulated else None
    function = functools.partial(_with_intervals, link_scale=scale == "link", levels=tail_levels(interval), draws=draws)
    return table.by_row(function, with_bounds(quantity.names))


def averages(estimate: Estimate, rng: np.random.Generator) -> dict[str, list[float]]:
    """The mean over the training rows of every parameter but the locations, and of tau, with 95% intervals."""
    table = FittedTable.of(estimate, None, "the summary", responses=True, weighted=True, by=())
    result: dict[str, list[float]] = {}
    locations = len(estimate.family.margins)
    for quantity in by_covariance(estimate, parameters(estimate.family).names[locations:]):
        _, (means,) = group_means(table, quantity, estimate.draws(rng, quantity.regularised, locations))
        result |= dict(zip(quantity.names, summarised(means, (0.025, 0.975)).tolist()))
    return result


def _with_intervals(
    rows: FittedRows, link_scale: bool, levels: tuple[float, float], draws: Draws | None
) -> dict[str, Array]:
    """A monotone function of one predictor needs no draws: they would give that function of its interval."""
    family = rows.estimate.family
    result = dict(parameters(family, link_scale).at(rows))
    limits = [eta + ndtri(levels)[:, None] * rows.standard_error(k) for k, eta in enumerate(rows.etas)]
    if not link_scale:
        limits = [_within_range(p.linked, limit, result[p.name]) for p, limit in zip(family.parameters, limits)]
    bounds = dict(zip(family.names, limits))
    for edge in () if link_scale else family.edges:
        if len(positions := family.positions(*edge.responses)) > 1:
            result |= row_values(rows, parameters(family, names=[edge.tau_name]), draws, levels)
        else:
            taus = edge.copula.tau([limits[k].ravel() for k in positions], 2 * len(rows))
            bounds[edge.tau_name] = taus.reshape(2, -1)
    for name, (first, second) in bounds.items():
        result[f"{name}_lower"], result[f"{name}_upper"] = (np.minimum(first, second), np.maximum(first, second))
    return result


def _within_range(linked: LinkedParameter, etas: Array, estimate: Array) -> Array:
    """The parameter at the bounds of an interval, cut at its range where the link goes beyond that."""
    values = np.clip(linked.kernels["inverse"](np.clip(etas, *linked.domain), *linked.parameter.bounds), *linked.guards)
    return np.where(np.isnan(estimate), np.nan, np.clip(values, -1e300, 1e300))
