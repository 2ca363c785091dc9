"""The average over the training rows of each parameter but the locations, with its interval."""

import functools

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.partitions import Tally
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.inference.posterior import DRAWS, Quantity, group_sums, holding, quantiles
from copulakit.inference.predictions import by_steadiness, parameters

#: The intervals come from about this many rows, which are enough for how far each draw moves a mean.
SAMPLED_ROWS = 2000


def averages(estimate: Estimate, rng: np.random.Generator) -> dict[str, list[float]]:
    """The mean over rows of every parameter but the locations, and of tau, with 95% intervals."""
    result: dict[str, list[float]] = {}
    share = min(1.0, SAMPLED_ROWS / estimate.record.n_obs)
    for quantity in by_steadiness(estimate, parameters(estimate.family).names[len(estimate.family.margins) :]):
        function = functools.partial(
            _sums, quantity=quantity, draws=estimate.raw_draws(DRAWS, rng, quantity.steady), share=share
        )
        tally = FittedTable.of(estimate, None, "the summary", responses=True, weighted=True).total(function)
        means, sampled = tally["all"][:, 1] / tally["all"][:, 0], tally["sampled"]
        moves = (sampled[:, 2:] - sampled[:, 1:2]) / sampled[:, :1]
        result |= dict(
            zip(quantity.names, np.vstack([means, holding(means, means + quantiles(moves, (0.025, 0.975)))]).T.tolist())
        )
    return result


def _sums(rows: FittedRows, quantity: Quantity, draws: Array, share: float) -> Tally:
    """Weighted sums of the parameters, and over a `share` of the rows, of their values at each draw too."""
    tally = Tally(
        all=group_sums(rows, attrs.evolve(quantity, shared=False), None, np.zeros(len(rows), dtype=np.intp))[0]
    )
    if (sampled := np.flatnonzero(rows.uniforms(0, 1)[:, 0] < share)).size:
        tally["sampled"] = group_sums(rows.take(sampled), quantity, draws, np.zeros(len(sampled), dtype=np.intp))[0]
    return tally
