"""The variance of the score as the rows or their clusters show it (White 1982; Liang & Zeger 1986)."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import pandas as pd

from copulakit._types import Array, Mask
from copulakit.calculus.jets import Jet
from copulakit.data.columns import Columns, Factor
from copulakit.data.partitions import Tally
from copulakit.design.chunks import Chunk, chunk_rows
from copulakit.design.matrices import Bins, ModelMatrix
from copulakit.design.terms import Layout
from copulakit.errors import InputError
from copulakit.estimation.linalg import safe_inverse
from copulakit.likelihood.sums import ChunkLikelihood, Likelihood, RawSums


@attrs.frozen(eq=False)
class Meat:
    """The sum of the squared scores of independent units."""

    products: Array
    clusters: int
    #: The penalised coefficients that lie within one cluster each, as a random effect of the clusters does.
    nested: Mask

    def sandwich(self, inverse: Array, information: Array, penalty: Array) -> Array:
        """V (M + S) V, which is V itself if the model is right: S is the variance of the penalised terms' bias.

        A nested coefficient's variation is already in its cluster's score, so it adds only its own uncertainty.
        """
        covariance, own = (
            inverse @ (self.products + np.diag(penalty * ~self.nested)) @ inverse,
            np.ix_(self.nested, self.nested),
        )
        covariance[own] += safe_inverse(information[own], penalty[self.nested], penalty[self.nested])
        return (covariance + covariance.T) / 2


@attrs.frozen(eq=False)
class _ClusterScores:
    """A row of summed scores for each label. A cluster may lie in several parts of the table."""

    sums: pd.DataFrame

    def __add__(self, other: "_ClusterScores") -> "_ClusterScores":
        return _ClusterScores(pd.concat([self.sums, other.sums]).groupby(level=0, sort=False).sum())


def meat_of(likelihood: Likelihood, coefficients: Array, penalty: Array) -> Meat:
    """The meat at an estimate."""
    design, frame = likelihood.design, likelihood.training.frame
    arguments = likelihood.on_chunks, likelihood.training.design.layouts, design.to_raw(coefficients)
    if frame.sampling.cluster is None:
        half = frame.parts.sum(_row_products, *arguments).half_hessian
        return Meat(-design.from_raw_products(half), 0, np.zeros(design.size, dtype=bool))
    scores = design.from_raw(frame.parts.sum(_cluster_scores, *arguments)["scores"].sums.to_numpy().T)
    if (count := scores.shape[1]) < 2:
        raise InputError(f"cluster={frame.sampling.cluster!r} has one value, and a sandwich needs many clusters.")
    nested = (np.count_nonzero(scores, axis=1) == 1) & (penalty > 0)
    scores[nested] = 0
    return Meat(scores @ scores.T * count / (count - 1), count, nested)


def _scores(
    part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array
) -> Iterator[tuple[Chunk, Jet]]:
    """Each row's weighted score in its predictors. The fit's own chunks will not do: they merge equal rows."""
    for run in part.split(chunk_rows(layouts)):
        chunk = Chunk(run, 1.0, layouts, ModelMatrix(layouts, run))
        yield chunk, likelihood.rows(chunk, likelihood.predictors(chunk.matrix, raw))


def _row_products(part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array) -> RawSums:
    sums = RawSums.zeros(len(raw))
    for chunk, rows in _scores(part, likelihood, layouts, raw):
        likelihood.add(sums, chunk.matrix, rows.with_outer_hessian())
    return sums


def _cluster_scores(part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array) -> Tally:
    tally = Tally()
    for chunk, rows in _scores(part, likelihood, layouts, raw):
        groups = Factor.of(chunk.columns.groups)
        present, codes = np.unique(groups.codes, return_inverse=True)
        slopes = [np.broadcast_to(rows.gradient.get(k, 0.0), len(codes)) for k in range(len(likelihood.placed))]
        sums = [
            chunk.matrix.grouped_totals(eq, x, Bins(codes, len(present)))
            for (eq, _), x in zip(likelihood.placed, slopes)
        ]
        tally += Tally(scores=_ClusterScores(pd.DataFrame(np.hstack(sums), index=[groups.levels[k] for k in present])))
    return tally
