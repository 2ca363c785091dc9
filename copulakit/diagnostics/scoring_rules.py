"""Proper scoring rules (Gneiting & Raftery 2007)."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copulakit._arguments import Seed, seed_from
from copulakit._types import Array, Index
from copulakit.distributions.measure import Interval
from copulakit.errors import InputError, unknown
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import truncation_intervals
from copulakit.likelihood.rows import log_likelihood
from copulakit.numerics.jets import take_each
from copulakit.prediction.fitted_rows import FittedRows, FittedTable

SCORES = ("log", "crps", "energy")
# For two responses and for more: primes at which the energy score's error is below that of 500 independent draws.
_LATTICE_POINTS = (37, 127)
# Each multiplier pairs the points of two lattices in another way.
_PAIRINGS = (7, 11, 20)
_ROWS_AT_ONCE = 512

MIXED_KINDS = (
    "A discrete margin's probability cannot be compared with a continuous one's density. "
    "Write the response as rounded(y, 1), so that both give probabilities."
)
MIXED_MASSES = (
    "One margin gives a probability to a value where another gives a density, and the two cannot be compared. "
    "Give all of them that point mass, as zero_inflate does, or write the response as rounded(y, width)."
)


def log_density(rows: FittedRows) -> dict[str, Array]:
    return {"logpdf": log_likelihood(rows.distribution, rows.columns.responses).value}


def logpdf(estimate: Estimate, data: TableLike) -> Any:
    return FittedTable.of(estimate, data, "logpdf", responses=True).by_row(log_density, ["logpdf"])["logpdf"]


def read_scores(which: Any) -> tuple[str, ...]:
    listed = SCORES if which is None else tuple(which) if isinstance(which, list | tuple) else (which,)
    for name in listed or [which]:
        if name not in SCORES:
            raise unknown("score", name, SCORES)
    return listed


def score(estimate: Estimate, data: TableLike, rng: Seed, which: Any = None, lenient: bool = False) -> Any:
    """Each row's log score, CRPS for each response, and energy score, or some of those. Lower is better in all."""
    wanted, several = read_scores(which), len(estimate.responses) > 1
    crps = [f"crps_{each.name}" for each in estimate.responses if "crps" in wanted]
    names = (["log_score"] if "log" in wanted else []) + crps
    if not (names := names + (["energy_score"] if several and "energy" in wanted else [])):
        raise InputError("The energy score needs several responses. For one, it is the CRPS.")
    table = FittedTable.of(estimate, data, "score", responses=True, lenient=lenient)
    return table.by_row(functools.partial(_scores, names=names, seed=seed_from(rng, "scores")), names)


def _scores(rows: FittedRows, names: Sequence[str], seed: int) -> dict[str, Array]:
    distribution, family = rows.distribution, rows.estimate.family
    # A rounded value is scored at its midpoint. A censored one has no distance from a forecast.
    middles = np.array([np.mean(intervals.bounds, axis=0) for intervals in rows.columns.responses])
    targets = np.where(np.isfinite(middles), middles, np.nan)
    result = {"log_score": -log_density(rows)["logpdf"]}
    batches = np.array_split(np.arange(len(rows)), -(-len(rows) // _ROWS_AT_ONCE))
    limits = truncation_intervals(distribution, rows.columns.responses)
    per_response = zip(rows.estimate.responses, family.margins, distribution.margins, targets)
    for k, (response, margin, parameters, y) in enumerate(per_response):
        if f"crps_{response.name}" not in names:
            continue
        given = distribution.conditional(k, limits)
        crps = [margin.crps(y[batch], given.take(batch), take_each(parameters, batch)) for batch in batches]
        result[f"crps_{response.name}"] = np.concatenate(crps)
    if "energy_score" in names:
        shifts = rows.uniforms(seed, 2 * len(targets))
        energies = [_energy(distribution, limits, batch, targets[:, batch], shifts[batch]) for batch in batches]
        result["energy_score"] = np.concatenate(energies)
    return result


@functools.cache
def _lattice(dimension: int) -> Array:
    """Korobov's lattice whose multiplier has the least error of order two (Sloan & Joe 1994, section 4.4)."""
    size = _LATTICE_POINTS[dimension > 2]
    steps = np.array([[pow(a, k, size) for k in range(dimension)] for a in range(2, size)])
    points = np.arange(size)[:, None] * steps[:, None] % size / size
    return points[np.argmin(np.prod(1 + points**2 - points + 1 / 6, axis=2).sum(axis=1))]


def _length(differences: Array) -> Array:
    lengths = np.sqrt(np.einsum("k...,k...->...", differences, differences))
    return lengths if np.isfinite(lengths).all() and lengths.max() > 1e-100 else np.hypot.reduce(differences)


def _energy(
    distribution: JointDistribution, limits: Mapping[int, Interval], rows: Index, targets: Array, shifts: Array
) -> Array:
    """From two copies of a lattice, each shifted at random for each row and then folded, so that it has no bias."""
    lattice = _lattice(len(targets))
    shifted = lattice.T[:, None] + shifts.reshape(-1, len(targets)).T[..., None]
    uniforms = np.clip(2 * np.abs(shifted - np.rint(shifted)), 2.0**-53, 1 - 2.0**-53).reshape(len(targets), -1).T
    each = np.repeat(rows, 2 * len(lattice))
    within = {k: interval.take(each) for k, interval in limits.items()}
    drawn = np.reshape(distribution.take(each).sample(uniforms, within), (*targets.shape, 2, -1))
    first, second = drawn[:, :, 0], drawn[:, :, 1]
    orders = [np.arange(len(lattice)) * factor % len(lattice) for factor in _PAIRINGS]
    between = np.mean([_length(first - second[..., order]).mean(axis=1) for order in orders], axis=0)
    return _length(drawn - targets[..., None, None]).mean(axis=(1, 2)) - between / 2
