"""The derivatives of the log-likelihood in the coefficients that users see, without any penalty."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from copulakit._types import Array
from copulakit.data.partitions import Accumulator
from copulakit.inference.coefficients import check_square, coefficient_index
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, is_distributed
from copulakit.likelihood.rows import log_likelihood
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums
from copulakit.linalg.grouped import GroupIndex
from copulakit.numerics.jets import Jet
from copulakit.prediction.fitted_rows import FittedRows, FittedTable


def _in_predictors(rows: FittedRows) -> Jet:
    etas = [Jet.variable(eta, k) for k, eta in enumerate(rows.etas)]
    loglik = log_likelihood(rows.estimate.family.at([*etas, *rows.known]), rows.columns.responses)
    return loglik.map(rows.weights.__mul__)


def _transform(estimate: Estimate) -> Array:
    """The matrix that takes the reported coefficients to those of the unconstrained bases."""
    check_square(estimate, "A table of derivatives")
    return estimate.design.unconstrain(estimate.design.centred(np.eye(estimate.design.size)))


def _row_scores(rows: FittedRows, transform: Array, names: list[str]) -> dict[str, Array]:
    design, gradients, scores = rows.estimate.design, _in_predictors(rows).gradient, []
    for k, (basis_beta, index) in enumerate(zip(design.basis_slices, design.slices)):
        scores += list(rows.matrix.times(k, transform[basis_beta, index]).T * gradients.get(k, 0.0))
    return dict(zip(names, scores))


def row_scores(estimate: Estimate, data: TableLike) -> Any:
    index = coefficient_index(estimate)
    names = [f"{parameter}: {term}" for parameter, term in index]
    function = functools.partial(_row_scores, transform=_transform(estimate), names=names)
    table = FittedTable.of(estimate, data, "score_obs", responses=True, weighted=True).by_row(function, names)
    return table if is_distributed(table) else table.set_axis(index, axis=1)


def _sums(rows: FittedRows) -> Accumulator:
    slices = rows.estimate.design.basis_slices
    likelihood = ChunkLikelihood(rows.estimate.family, list(enumerate(slices)), (), False, GroupIndex(slices[-1].stop))
    likelihood.add(sums := DerivativeSums.zeros(likelihood.grouping), rows.matrix, _in_predictors(rows))
    return Accumulator(half=sums.half_hessian)


def hessian(estimate: Estimate, data: TableLike) -> pd.DataFrame:
    transform, index = _transform(estimate), coefficient_index(estimate)
    totals = FittedTable.of(estimate, data, "hessian", responses=True, weighted=True).total(_sums)
    half = transform.T @ totals.get("half", np.zeros((len(transform), len(transform)))) @ transform
    return pd.DataFrame(half + half.T, index=index, columns=index)
