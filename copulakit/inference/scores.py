"""Proper scoring rules (Gneiting & Raftery 2007), and tests between two models."""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.calculus.quadrature import tanh_sinh
from copulakit.data.tables import TableLike, is_distributed
from copulakit.errors import InputError, unknown
from copulakit.families.distributions import Seed
from copulakit.inference.batches import Batch, Sheet
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.inference.residuals import seed_from
from copulakit.inference.simulation import draw
from copulakit.likelihood.rows import log_likelihood
from copulakit.special import softplus

_ENERGY_DRAWS = 500
_ROWS_AT_ONCE = 128

MIXED_KINDS = (
    "A discrete margin's probability cannot be compared with a continuous one's density. "
    "Write the response as rounded(y, 1), so that both give probabilities."
)


def _log_density(batch: Batch) -> dict[str, Array]:
    return {"logpdf": log_likelihood(batch.estimate.joint, batch.observed, list(map(Jet, batch.etas))).value}


def logpdf(estimate: Estimate, data: TableLike) -> Any:
    """Each row's log-likelihood."""
    return Sheet.of(estimate, data, "logpdf", responses=True).by_row(_log_density, ["logpdf"])["logpdf"]


def score(estimate: Estimate, data: TableLike, rng: Seed, lenient: bool = False) -> Any:
    """Each row's log score, CRPS for each response, and energy score. Lower is better in all."""
    names = ["log_score", *[f"crps_{response.name}" for response in estimate.responses]]
    names += ["energy_score"] * (estimate.joint.copula is not None)
    return Sheet.of(estimate, data, "score", responses=True, lenient=lenient).by_row(
        functools.partial(_scores, seed=seed_from(rng, "scores")), names
    )


def _scores(batch: Batch, seed: int) -> dict[str, Array]:
    law = Law.of(batch.estimate.joint, batch.etas)
    # A rounded value is scored at its midpoint. A censored one has no distance from a forecast.
    middles = [entry.lower if entry.upper is None else (entry.lower + entry.upper) / 2 for entry in batch.observed]
    targets = [np.where(np.isfinite(y), y, np.nan) for y in middles]
    result = {"log_score": -_log_density(batch)["logpdf"]}
    pieces = np.array_split(np.arange(len(batch)), -(-len(batch) // _ROWS_AT_ONCE))
    for owner, (response, y) in enumerate(zip(batch.estimate.responses, targets)):
        result[f"crps_{response.name}"] = np.concatenate([_crps(law.take(rows), owner, y[rows]) for rows in pieces])
    if law.dependence is not None:
        energies = []
        for rows in pieces:
            uniforms = batch.take(rows).uniforms(seed, 2 * _ENERGY_DRAWS).reshape(-1, 2)
            drawn = np.reshape(draw(law.take(np.repeat(rows, _ENERGY_DRAWS)), uniforms), (2, len(rows), -1))
            miss = np.hypot(*(drawn - np.array(targets)[:, rows, None])).mean(axis=1)
            energies.append(miss - np.hypot(*(drawn - np.roll(drawn, 1, axis=2))).mean(axis=1) / 2)
        result["energy_score"] = np.concatenate(energies)
    return result


def _crps(law: Law, owner: int, y: Array) -> Array:
    margin, size = law.joint.margins[owner], len(y)
    if margin.discrete:
        total, first, last = np.zeros(size), np.full(size, np.nan), np.full(size, np.nan)
        for rows, values, cdf in law.counts(owner, size, None):
            total += np.bincount(rows, (cdf - (values >= y[rows])) ** 2, size)
            np.fmin.at(first, rows, values)
            np.fmax.at(last, rows, values)
        return total + np.maximum(first - y, 0) + np.maximum(y - last - 1, 0)

    # Twice the integral of the pinball loss over quantiles, in two parts that meet at the observation.
    nodes, log_weights = tanh_sinh(3)
    z = np.clip(margin.logit_cdf(y, law.margins[owner]).value, -30, 30)[:, None]
    each, total = law.take(np.repeat(np.arange(size), len(nodes))), np.zeros(size)
    for side in (1, -1):
        log_share = -softplus(-side * z)
        log_tail = log_share - softplus(-nodes)
        level = side * (log_tail - np.log(-np.expm1(log_tail)))
        gap = y[:, None] - each.quantile(owner, level.ravel()).reshape(size, -1)
        loss = gap * np.where(gap > 0, special.expit(level), -special.expit(-level))
        total += 2 * (loss * np.exp(log_share + log_weights)).sum(axis=1)
    return total


@attrs.frozen
class Comparison:
    """The result of a test that two models are equally close to the truth."""

    test: str
    #: Vuong's z, or Clarke's number of rows that favour the first model.
    statistic: float
    p_value: float
    #: "first" or "second": the model that the rows favour, however slightly.
    favours: str

    def __str__(self) -> str:
        return (
            f"{self.test} test: statistic {self.statistic:.4g}, two-sided p-value {self.p_value:.3g}. "
            f"The rows favour the {self.favours} model."
        )


def _differences(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> tuple[Array, Array]:
    """Each row's corrected difference in log-likelihood, and its weight."""
    if correction not in ("aic", "bic", None):
        raise unknown("correction", correction, ["aic", "bic", "None"])
    if {response.node for response in first.responses} != {response.node for response in second.responses}:
        raise InputError("Only models of the same responses, observed in the same way, can be compared.")
    kinds = [
        {r.node: m.discrete for r, m in zip(each.responses, each.joint.margins) if r.width is None}
        for each in (first, second)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(MIXED_KINDS)
    columns = []
    for estimate in (first, second):
        sheet = Sheet.of(estimate, data, "a comparison", responses=True, weighted=True)
        table = sheet.by_row(_weighted_density, ["logpdf", "weight", "response"])
        columns.append((table.compute() if is_distributed(table) else table).to_numpy().T)
    if columns[0].shape != columns[1].shape or not np.array_equal(columns[0][1:], columns[1][1:], equal_nan=True):
        raise InputError("The two models must use the same rows and weights. Drop the rows that only one can use.")
    used = ~np.isnan(columns[0][1])
    differences, weights = (columns[0][0] - columns[1][0])[used], columns[0][1][used]
    if not np.isfinite(differences).all():
        raise InputError("One of the models gives some row no probability at all, so they cannot be compared.")
    if np.ptp(differences if used.any() else [0]) < 1e-9:
        raise InputError("The two models give every row the same likelihood, so there is nothing to test.")
    if data is None and correction is not None:
        price = 1.0 if correction == "aic" else np.log(used.sum()) / 2
        differences = differences - price * (first.edf.sum() - second.edf.sum()) / weights.sum()
    return differences, weights


def _weighted_density(batch: Batch) -> dict[str, Array]:
    # The sum of the responses shows whether two models saw the same rows.
    trace = sum(np.arctan(entry.lower) for entry in batch.observed)
    return _log_density(batch) | {"weight": batch.weights, "response": np.asarray(trace)}


def vuong(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> Comparison:
    """Vuong's (1989) test on the mean difference in log-likelihood."""
    differences, weights = _differences(first, second, data, correction)
    mean = np.average(differences, weights=weights)
    z = mean * np.sqrt(weights.sum() / np.average((differences - mean) ** 2, weights=weights))
    return Comparison("Vuong", float(z), float(2 * special.ndtr(-abs(z))), "first" if z > 0 else "second")


def clarke(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> Comparison:
    """Clarke's (2007) sign test on the median difference in log-likelihood."""
    differences, weights = _differences(first, second, data, correction)
    wins, losses = weights[differences > 0].sum(), weights[differences < 0].sum()
    p_value = min(1.0, 2 * special.betainc(max(wins, losses), min(wins, losses) + 1, 0.5))
    return Comparison("Clarke", float(wins), float(p_value), "first" if wins > losses else "second")
