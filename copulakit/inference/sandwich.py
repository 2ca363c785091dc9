"""The sandwich covariance, which is robust to misspecification or clustering (White 1982; Liang & Zeger 1986)."""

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
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.factorisation import regularised_inverse
from copulakit.linalg.grouped import BlockLowRank
from copulakit.linalg.operations import Matrix, scaled, symmetrised
from copulakit.numerics.jets import Jet


@attrs.frozen(eq=False)
class Meat:
    """The meat M of the sandwich: the sum of the outer products of the scores of independent units."""

    products: Matrix
    clusters: int
    #: The penalised coefficients that lie within one cluster each, as a random effect of the clusters does.
    nested: Mask

    def sandwich(self, bread: Matrix, information: Matrix, penalty: Matrix) -> Matrix:
        """V (M + S) V, which is V itself if the model is right: S is the variance of the penalised terms' bias.

        A nested coefficient's variation is already in its cluster's score, so it adds only its conditional variance.
        """
        covariance = symmetrised(self.between(bread, scaled(penalty, 1.0 - self.nested)))
        if not self.nested.any():
            return covariance
        nested = self.nested.astype(float)
        padded = scaled(penalty, nested) + Diagonal(1 - nested)
        return covariance + scaled(regularised_inverse(scaled(information, nested), padded, padded.diagonal()), nested)

    def between(self, bread: Matrix, penalty: Matrix) -> Matrix:
        """B (M + S) B', for some rows B of the bread."""
        return bread @ self.products @ bread.T + bread @ penalty @ bread.T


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


def meat_of(likelihood: Likelihood, coefficients: Array, penalty: Matrix) -> Meat:
    design, frame = likelihood.design, likelihood.training.frame
    arguments = likelihood.on_chunks, likelihood.training.design.layouts, design.unconstrain(coefficients)
    if frame.sampling.cluster is None:
        half = frame.parts.sum(_row_products, *arguments).half_hessian
        return Meat(-design.constrain_hessian(half), 0, np.zeros(design.size, dtype=bool))
    by_cluster, grouping = frame.parts.sum(_cluster_scores, *arguments)["scores"].sums.T.tocsr(), design.grouping
    if (count := by_cluster.shape[1]) < 2:
        raise InputError(f"cluster={frame.sampling.cluster!r} has one value, and a sandwich needs many clusters.")
    dense = design.dense.constrain(by_cluster[design.basis_grouping.dense].toarray())
    grouped = by_cluster[design.basis_grouping.grouped.ravel()]
    clusters_met = (grouped != 0).sum(axis=1).reshape(grouping.grouped.shape)
    within = grouping.joined(clusters_met <= 1, np.count_nonzero(dense, axis=1) == 1)
    nested = (within > 0) & (penalty.diagonal() > 0)
    if nested[grouping.grouped].all():
        scores = grouping.joined(0.0, np.linalg.qr(dense.T).R.T)
    elif grouping.size * count <= limits.BORDER // 4:
        scores = grouping.joined(grouped.toarray().reshape(*grouping.grouped.shape, count), dense)
    else:
        raise InputError(
            f"The {grouping.groups:,} groups of the random effect cross the {count:,} clusters: too many for a "
            "sandwich. Cluster by a column that holds each group whole."
        )
    scores *= (np.sqrt(count / (count - 1)) * ~nested)[:, None]
    blocks = np.zeros((grouping.groups, len(grouping.starts), len(grouping.starts)))
    products = BlockLowRank(grouping, grouping, blocks, scores, scores) if grouping else scores @ scores.T
    return Meat(products, count, nested)


def _scores(
    part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], basis_beta: Array
) -> Iterator[tuple[Chunk, Jet]]:
    """Each row's weighted score in its predictors. The chunks of the fit will not do, since they merge equal rows."""
    for columns in part.split(chunk_rows(layouts)):
        chunk = Chunk(columns, 1.0, layouts, CachePolicy(keeps=True, bins=False))
        yield chunk, likelihood.rows(chunk, likelihood.predictors(chunk.matrix, basis_beta))


def _row_products(
    part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], basis_beta: Array
) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.grouping)
    for chunk, rows in _scores(part, likelihood, layouts, basis_beta):
        likelihood.add(sums, chunk.matrix, rows.with_outer_hessian())
    return sums


def _cluster_scores(
    part: Columns, likelihood: ChunkLikelihood, layouts: Sequence[Layout], basis_beta: Array
) -> Accumulator:
    from scipy import sparse

    totals = Accumulator()
    for chunk, rows in _scores(part, likelihood, layouts, basis_beta):
        groups = Factor.of(chunk.columns.groups)
        present, codes = np.unique(groups.codes, return_inverse=True)
        gradients = [
            np.broadcast_to(rows.gradient.get(k, 0.0), len(codes)) for k in range(len(likelihood.equation_slices))
        ]
        places, sums = [], []
        for (equation, index), gradient in zip(likelihood.equation_slices, gradients):
            for columns, by_cluster in chunk.matrix.grouped_totals(equation, gradient, Bins(codes, len(present))):
                places.append(index.start + np.r_[columns])
                sums.append(sparse.csc_array(by_cluster))
        ordered = sparse.hstack(sums, format="csc")[:, np.argsort(np.concatenate(places))]
        totals += Accumulator(scores=_ClusterScores(pd.Index([groups.levels[k] for k in present]), ordered))
    return totals
