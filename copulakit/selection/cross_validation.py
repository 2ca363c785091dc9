"""K-fold cross-validation with proper scoring rules."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._arguments import Seed, generator
from copulakit._progress import progress_bar
from copulakit._types import Mask
from copulakit.design.model_frame import ModelFrame, with_weights
from copulakit.diagnostics import scoring_rules
from copulakit.distributions.public import CopulaLike, MarginLike
from copulakit.errors import InputError, InvalidRowsError, warn
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, aligned, as_table, is_distributed
from copulakit.model.fitting import build_likelihood, build_model_frame, estimate_model, warn_if_failed
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification


def cross_validate(
    formulas: str | Sequence[str],
    data: TableLike,
    margins: MarginLike | Sequence[MarginLike],
    copula: CopulaLike | Mapping[str, CopulaLike] | None = None,
    *,
    folds: int | ArrayLike = 5,
    which: str | Sequence[str] | None = None,
    rng: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score each row by a model that was fitted without its fold. Compare models by the means.

    Parameters
    ----------
    formulas, data, margins, copula
        As for `fit`, but the table must be in memory.
    folds
        Their number, or a label for each row.
    which
        One or several of ``"log"``, ``"crps"`` and ``"energy"``. The default is all. The first is far the quickest.
    rng
        A seed or a NumPy generator, for the folds and the energy score.
    progress
        Whether to show progress, as for `fit`.
    **options
        Other keywords of `fit`.

    Returns
    -------
    pandas.DataFrame
        The columns of `FittedModel.score` and ``fold``, on the table's index.

    Warns
    -----
    DataWarning
        If the other folds cannot predict a row, such as the only one of its level. That row has no scores.

    Examples
    --------
    >>> scores = ck.cross_validate("weight ~ habit", ck.load_births(), "logistic", folds=3, which="log")
    >>> print(scores["log_score"].mean().round(2))
    1.63
    """
    table, rng, which = as_table(data), generator(rng), scoring_rules.read_scores(which)
    if is_distributed(table):
        raise InputError("cross_validate needs a table in memory. With Dask, fit one part and score() another.")
    if isinstance(folds, numbers.Integral):
        labels = rng.permutation(len(table)) % max(int(folds), 1)
    else:
        labels = np.asarray(aligned(folds, table))
    if labels.shape != (len(table),) or pd.isna(labels).any() or len(pd.unique(labels)) < 2:
        message = f"folds must be a number from 2, or one of at least two labels for each of the {len(table):,} rows."
        raise InputError(message)
    table, options["weights"] = with_weights(table, options.get("weights"))

    model = Specification.of(formulas, margins, copula, FitOptions(**options))
    whole, parts, order, failures = build_model_frame(model, table), [], [], []
    with progress_bar(progress, "Cross-validating", "folds", len(pd.unique(labels))) as advance:
        for label in pd.unique(labels):
            order.append(held := np.flatnonzero(labels == label))
            try:
                estimate = _without_fold(model, whole, labels != label)
            except InputError as error:
                failures.append((label, error))
                parts.append(pd.DataFrame(index=table.index[held]))
            else:
                parts.append(_fold_scores(estimate, table.iloc[held], label, rng, which))
            advance(f"fold {label}")
    if len(failures) == len(parts):
        raise failures[0][1]
    for label, failure in failures:
        warn(f"Fold {label} has no scores, since the other rows cannot be fitted alone. {failure}")
    return pd.concat(parts).iloc[np.argsort(np.concatenate(order))].assign(fold=labels)


def _without_fold(model: Specification, whole: ModelFrame, kept: Mask) -> Estimate:
    try:
        estimate = estimate_model(model, build_likelihood(model, build_model_frame(model, whole.table.iloc[kept])))
    except InputError:
        # The fold may hold a rare value that a basis needs, or the only rows of a level that the formula names.
        estimate = estimate_model(model, build_likelihood(model, whole.fold(kept)))
    warn_if_failed(estimate)
    return estimate


def _fold_scores(estimate: Estimate, held: pd.DataFrame, label: object, rng: Seed, which: Any) -> pd.DataFrame:
    try:
        return scoring_rules.score(estimate, held, rng, which)
    except InvalidRowsError as error:
        warn(f"Some rows of fold {label} have no score: {error.cause}")
        return scoring_rules.score(estimate, held, rng, which, lenient=True)
