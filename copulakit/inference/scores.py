"""Proper scoring rules (Gneiting & Raftery 2007), and tests between two models."""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from copulakit._arguments import Seed
from copulakit._types import Array
from copulakit.calculus.jets import take_each
from copulakit.data.containers import TableLike, is_distributed
from copulakit.errors import InputError, unknown
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.inference.residuals import seed_from
from copulakit.likelihood.observation import has_density, windows
from copulakit.likelihood.rows import log_likelihood

_ENERGY_DRAWS = 500
_ROWS_AT_ONCE = 128

MIXED_KINDS = (
    "A discrete margin's probability cannot be compared with a continuous one's density. "
    "Write the response as rounded(y, 1), so that both give probabilities."
)
MIXED_MASSES = (
    "One margin gives a probability to a value where another gives a density, and the two cannot be compared. "
    "Give all of them that point mass, as zero_inflate does, or write the response as rounded(y, width)."
)


def _log_density(rows: FittedRows) -> dict[str, Array]:
    return {"logpdf": log_likelihood(rows.distribution, rows.columns.responses).value}


def logpdf(estimate: Estimate, data: TableLike) -> Any:
    return FittedTable.of(estimate, data, "logpdf", responses=True).by_row(_log_density, ["logpdf"])["logpdf"]


def score(estimate: Estimate, data: TableLike, rng: Seed, lenient: bool = False) -> Any:
    """Each row's log score, CRPS for each response, and energy score. Lower is better in all."""
    names = ["log_score", *[f"crps_{response.name}" for response in estimate.responses]]
    names += ["energy_score"] * (len(estimate.responses) > 1)
    return FittedTable.of(estimate, data, "score", responses=True, lenient=lenient).by_row(
        functools.partial(_scores, seed=seed_from(rng, "scores")), names
    )


def _scores(rows: FittedRows, seed: int) -> dict[str, Array]:
    distribution, family = rows.distribution, rows.estimate.family
    # A rounded value is scored at its midpoint. A censored one has no distance from a forecast.
    middles = np.array([np.mean(intervals.ends, axis=0) for intervals in rows.columns.responses])
    targets = np.where(np.isfinite(middles), middles, np.nan)
    result = {"log_score": -_log_density(rows)["logpdf"]}
    runs = np.array_split(np.arange(len(rows)), -(-len(rows) // _ROWS_AT_ONCE))
    limits = windows(distribution, rows.columns.responses)
    for k, (response, margin, own, y) in enumerate(
        zip(rows.estimate.responses, family.margins, distribution.margins, targets)
    ):
        given = distribution.conditional(k, limits)
        result[f"crps_{response.name}"] = np.concatenate(
            [margin.crps(y[run], given.take(run), take_each(own, run)) for run in runs]
        )
    if len(targets) > 1:
        result["energy_score"] = np.concatenate([_energy(rows.take(run), targets[:, run], seed) for run in runs])
    return result


def _energy(rows: FittedRows, targets: Array, seed: int) -> Array:
    uniforms = rows.uniforms(seed, len(targets) * _ENERGY_DRAWS).reshape(-1, len(targets))
    each = np.repeat(np.arange(len(rows)), _ENERGY_DRAWS)
    limits = {k: window.take(each) for k, window in windows(rows.distribution, rows.columns.responses).items()}
    drawn = np.reshape(rows.distribution.take(each).sample(uniforms, limits), (*targets.shape, -1))
    miss = np.hypot.reduce(drawn - targets[..., None]).mean(axis=1)
    return miss - np.hypot.reduce(drawn - np.roll(drawn, 1, axis=2)).mean(axis=1) / 2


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
        {r.node: has_density(r, m) for r, m in zip(each.responses, each.family.margins)} for each in (first, second)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(MIXED_KINDS)
    columns = []
    for estimate in (first, second):
        table = FittedTable.of(estimate, data, "a comparison", responses=True, weighted=True).by_row(
            _weighted_density, ["logpdf", "weight", "response", "atoms"]
        )
        columns.append((table.compute() if is_distributed(table) else table).to_numpy().T)
    if columns[0].shape == columns[1].shape and np.nansum(np.abs(columns[0][3] - columns[1][3])):
        raise InputError(MIXED_MASSES)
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


def _weighted_density(rows: FittedRows) -> dict[str, Array]:
    # The sum of the responses shows whether two models saw the same rows.
    trace = sum(np.arctan(np.nan_to_num(entry.lower)) for entry in rows.columns.responses)
    pairs = enumerate(zip(rows.estimate.family.margins, rows.columns.responses))
    atoms = sum(2**k * (margin.is_atom(own.lower) & np.equal(*own.ends)) for k, (margin, own) in pairs)
    return _log_density(rows) | {"weight": rows.weights, "response": np.asarray(trace), "atoms": np.asarray(atoms)}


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
