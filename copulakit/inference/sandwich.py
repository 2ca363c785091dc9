"""The variance of the score as the rows or their clusters show it (White 1982; Liang & Zeger 1986)."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit import limits
from copulakit._types import Array, Mask
from copulakit.data.columns import Columns, Factor
from copulakit.data.partitions import Accumulator
from copulakit.design.chunks import CachePolicy, Chunk, chunk_rows
from copulakit.design.parts import Bins
from copulakit.design.terms import Layout
from copulakit.errors import InputError
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums, Likelihood
from copulakit.linalg.factorisation import safe_inverse
from copulakit.linalg.grouped import BlockLowRank
from copulakit.linalg.operations import Matrix, scaled, symmetrised
from copulakit.numerics.jets import Jet


@attrs.frozen(eq=False)
class Meat:
    """The sum of the squared scores of independent units."""

    products: Matrix
    clusters: int
    #: The penalised coefficients that lie within one cluster each, as a random effect of the clusters does.
    nested: Mask

    def sandwich(self, inverse: Matrix, information: Matrix, penalty: Array) -> Matrix:
        """V (M + S) V, which is V itself if the model is right: S is the variance of the penalised terms' bias.

        A nested coefficient's variation is already in its cluster's score, so it adds only its own uncertainty.
        """
        covariance = symmetrised(self.between(inverse, penalty * ~self.nested))
        if not self.nested.any():
            return covariance
        own, floor = self.nested.astype(float), np.where(self.nested, penalty, 1.0)
        return covariance + scaled(safe_inverse(scaled(information, own), floor, floor), own)

    def between(self, rows: Matrix, diagonal: Array) -> Matrix:
        """R (M + D) R'."""
        return rows @ self.products @ rows.T + (rows * diagonal) @ rows.T


@attrs.frozen(eq=False)
class _ClusterScores:
    """A sparse row of summed scores for each label. A cluster may lie in several parts of the table."""

    labels: pd.Index
    sums: Any

    def __add__(self, other: "_ClusterScores") -> "_ClusterScores":
        from scipy import sparse

        codes, labels = self.labels.append(other.labels).factorize()
        merging = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        return _ClusterScores(labels, merging @ sparse.vstack([self.sums, other.sums]))


def meat_of(likelihood: Likelihood, coefficients: Array, penalty: Array) -> Meat:
    """The meat at an estimate."""
    design, frame = likelihood.design, likelihood.training.frame
    arguments = likelihood.on_chunks, likelihood.training.design.layouts, design.unconstrain(coefficients)
    if frame.sampling.cluster is None:
        half = frame.parts.sum(_row_products, *arguments).half_hessian
        return Meat(-design.constrain_hessian(half), 0, np.zeros(design.size, dtype=bool))
    raw, lanes = frame.parts.sum(_cluster_scores, *arguments)["scores"].sums.T.tocsr(), design.group_index
    if (count := raw.shape[1]) < 2:
        raise InputError(f"cluster={frame.sampling.cluster!r} has one value, and a sandwich needs many clusters.")
    dense = design.dense.constrain(raw[design.unconstrained_groups.dense].toarray())
    grouped = raw[design.unconstrained_groups.grouped.ravel()]
    within = lanes.joined(
        (grouped != 0).sum(axis=1).reshape(lanes.grouped.shape) <= 1, np.count_nonzero(dense, axis=1) == 1
    )
    nested = (within > 0) & (penalty > 0)
    if nested[lanes.grouped].all():
        scores = lanes.joined(0.0, np.linalg.qr(dense.T).R.T)
    elif lanes.size * count <= limits.BORDER // 4:
        scores = lanes.joined(grouped.toarray().reshape(*lanes.grouped.shape, count), dense)
    else:
        raise InputError(
            f"The {lanes.groups:,} groups of the random effect cross the {count:,} clusters, which is too many for a "
            "sandwich. Cluster by a column that holds each group whole."
        )
    scores *= (np.sqrt(count / (count - 1)) * ~nested)[:, None]
    blocks = np.zeros((lanes.groups, len(lanes.starts), len(lanes.starts)))
    return Meat(BlockLowRank(lanes, lanes, blocks, scores, scores) if lanes else scores @ scores.T, count, nested)


def _scores(
    part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array
) -> Iterator[tuple[Chunk, Jet]]:
    """Each row's weighted score in its predictors. The fit's own chunks will not do: they merge equal rows."""
    for run in part.split(chunk_rows(layouts)):
        chunk = Chunk(run, 1.0, layouts, CachePolicy(keeps=True, bins=False))
        yield chunk, likelihood.rows(chunk, likelihood.predictors(chunk.matrix, raw))


def _row_products(part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.group_index)
    for chunk, rows in _scores(part, likelihood, layouts, raw):
        likelihood.add(sums, chunk.matrix, rows.with_outer_hessian())
    return sums


def _cluster_scores(part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], raw: Array) -> Accumulator:
    from scipy import sparse

    tally = Accumulator()
    for chunk, rows in _scores(part, likelihood, layouts, raw):
        groups = Factor.of(chunk.columns.groups)
        present, codes = np.unique(groups.codes, return_inverse=True)
        slopes = [np.broadcast_to(rows.gradient.get(k, 0.0), len(codes)) for k in range(len(likelihood.placed))]
        places, sums = [], []
        for (equation, run), slope in zip(likelihood.placed, slopes):
            for columns, totals in chunk.matrix.grouped_totals(equation, slope, Bins(codes, len(present))):
                places.append(run.start + np.r_[columns])
                sums.append(sparse.csc_array(totals))
        ordered = sparse.hstack(sums, format="csc")[:, np.argsort(np.concatenate(places))]
        tally += Accumulator(scores=_ClusterScores(pd.Index([groups.levels[k] for k in present]), ordered))
    return tally
