"""The derivatives of the log-likelihood in the coefficients that users see, without any penalty."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from copulakit._types import Array
from copulakit.calculus.grouped import Lanes
from copulakit.calculus.jets import Jet
from copulakit.data.containers import TableLike, is_distributed
from copulakit.data.partitions import Tally
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.inference.significance import check_square, coefficient_index
from copulakit.likelihood.rows import log_likelihood
from copulakit.likelihood.sums import ChunkLikelihood, RawSums


def _in_predictors(rows: FittedRows) -> Jet:
    etas = [Jet.variable(eta, k) for k, eta in enumerate(rows.etas)]
    return log_likelihood(rows.estimate.family.at([*etas, *rows.known]), rows.columns.responses).map(
        rows.weights.__mul__
    )


def _to_raw(estimate: Estimate) -> Array:
    """The matrix that takes the users' coefficients to the raw ones."""
    check_square(estimate, "A table of derivatives")
    return estimate.design.to_raw(estimate.design.centred(np.eye(estimate.design.size)))


def _row_scores(rows: FittedRows, to_raw: Array, names: list[str]) -> dict[str, Array]:
    design, slopes, scores = rows.estimate.design, _in_predictors(rows).gradient, []
    for k, (raw, run) in enumerate(zip(design.raw_runs, design.runs)):
        scores += list(rows.matrix.times(k, to_raw[raw, run]).T * slopes.get(k, 0.0))
    return dict(zip(names, scores))


def row_scores(estimate: Estimate, data: TableLike) -> Any:
    index = coefficient_index(estimate)
    names = [f"{parameter}: {term}" for parameter, term in index]
    function = functools.partial(_row_scores, to_raw=_to_raw(estimate), names=names)
    table = FittedTable.of(estimate, data, "score_obs", responses=True, weighted=True).by_row(function, names)
    return table if is_distributed(table) else table.set_axis(index, axis=1)


def _sums(rows: FittedRows) -> Tally:
    runs = rows.estimate.design.raw_runs
    likelihood = ChunkLikelihood(rows.estimate.family, list(enumerate(runs)), (), False, Lanes(runs[-1].stop))
    likelihood.add(sums := RawSums.zeros(likelihood.lanes), rows.matrix, _in_predictors(rows))
    return Tally(half=sums.half_hessian)


def hessian(estimate: Estimate, data: TableLike) -> pd.DataFrame:
    to_raw, index = _to_raw(estimate), coefficient_index(estimate)
    tally = FittedTable.of(estimate, data, "hessian", responses=True, weighted=True).total(_sums)
    half = to_raw.T @ tally.get("half", np.zeros((len(to_raw), len(to_raw)))) @ to_raw
    return pd.DataFrame(half + half.T, index=index, columns=index)
