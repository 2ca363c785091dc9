"""Judge models: a response before fitting, two fits against each other, and cross-validation."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit import plots
from copulakit._arguments import Seed, generator
from copulakit._progress import progress_bar
from copulakit._types import Mask
from copulakit.data.containers import TableLike, aligned, as_table, is_distributed
from copulakit.design.model_frame import ModelFrame, with_weights
from copulakit.distributions.public import CopulaLike, MarginLike
from copulakit.errors import InputError, warn
from copulakit.formula.syntax import Name, source
from copulakit.inference import comparisons, scores
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedTable
from copulakit.model.fitted import FittedModel
from copulakit.model.fitting import Request, fit, warn_if_failed
from copulakit.model.specification import as_list

Correction = Literal["aic", "bic"] | None


def check_response(
    y: str | ArrayLike, margins: MarginLike | Sequence[MarginLike], data: TableLike = None, *, ax: Any = None
) -> Any:
    """Plot a response against margins fitted without covariates.

    This is a rough guide before fitting (the paper's ``resp.check``).

    Parameters
    ----------
    y
        The values. With `data`, a column's name or a formula's left side such as ``"rounded(y, 1)"``.
    margins
        One margin or several, by name or declaration.
    data
        The table, if `y` is text.
    ax
        Two matplotlib axes, or a figure. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram under the densities, and Q-Q plots.

    Examples
    --------
    >>> figure = ck.check_response("weight", ["normal", "logistic"], ck.load_births())
    """
    if isinstance(y, str) == (data is None) or not as_list(margins):
        raise InputError("Give the response's values, or its name and data=, and at least one margin.")
    name = y if isinstance(y, str) else str(getattr(y, "name", None) or "y").replace("`", "'")
    table = as_table({name: y} if data is None else data)
    left = name if "(" in name and name not in table.columns else source(Name(name))
    requests = [_request(f"{left} ~ 1", margin, None, {}) for margin in as_list(margins)]
    # No warning is given for a fit that did not converge: the legend says so.
    estimates = [request.estimate(request.frame(table), False) for request in requests]
    values = FittedTable.of(estimates[0], None, "this", responses=True).by_row(
        lambda rows: {"y": rows.columns.responses[0].typical}, ["y"]
    )
    return plots.responses.plot_response(
        plots.canvas.some_rows(values, 1_000_000)["y"].dropna().to_numpy(), estimates, ax
    )


def _estimate_of(model: object) -> Estimate:
    if not isinstance(model, FittedModel):
        raise InputError(f"Only fitted models can be compared, not {model!r:.60}.")
    return model._estimate


def vuong(
    first: FittedModel, second: FittedModel, data: TableLike = None, *, correction: Correction = "bic"
) -> comparisons.Comparison:
    """Vuong's test that two non-nested models of the same rows are equally close to the truth.

    Parameters
    ----------
    first, second
        Models of the same responses, with the same rows and weights.
    data
        Held-out rows. The default is the training rows.
    correction
        On the training rows, charge for degrees of freedom as AIC or BIC does, or not at all. Held-out `data` get none.

    Returns
    -------
    Comparison
        Its statistic is a z that is positive where the rows favour `first`. Its p-value is two-sided.

    Warns
    -----
    DataWarning
        If the models are nested and there is no `data`. Use `likelihood_ratio` then.

    Examples
    --------
    >>> normal, logistic = (ck.fit("weight ~ habit", ck.load_births(), name) for name in ("normal", "logistic"))
    >>> print(ck.vuong(normal, logistic))
    Vuong test: statistic -3.604, two-sided p-value 0.000313. The rows favour the second model.
    """
    return comparisons.vuong(_estimate_of(first), _estimate_of(second), data, correction)


def clarke(
    first: FittedModel, second: FittedModel, data: TableLike = None, *, correction: Correction = "bic"
) -> comparisons.Comparison:
    """Clarke's distribution-free test between two non-nested models.

    Parameters
    ----------
    first, second, data, correction
        As for `vuong`.

    Returns
    -------
    Comparison
        Its statistic is the number of rows that favour `first`. Its p-value is two-sided.

    Warns
    -----
    DataWarning
        If the models are nested and there is no `data`. Use `likelihood_ratio` then.

    Examples
    --------
    >>> normal, logistic = (ck.fit("weight ~ habit", ck.load_births(), name) for name in ("normal", "logistic"))
    >>> result = ck.clarke(normal, logistic)
    >>> result.statistic, result.favours
    (368.0, 'second')
    """
    return comparisons.clarke(_estimate_of(first), _estimate_of(second), data, correction)


def likelihood_ratio(first: FittedModel, second: FittedModel) -> comparisons.Comparison:
    """The likelihood-ratio test of the smaller of two nested models of the same rows.

    Smooths count by the degrees of freedom of Wood (2017, section 6.12.4). Where the smaller model lies on the larger's
    boundary, as when it lacks a random effect, the test is conservative and its name says so.

    Parameters
    ----------
    first, second
        The models, in either order. Both must have converged and hold their training rows. Neither may have a robust
        covariance.

    Returns
    -------
    Comparison
        It favours the smaller model unless it rejects that at 5%.

    Warns
    -----
    DataWarning
        If the smaller model's terms and families are not all in the larger.

    Examples
    --------
    >>> small, large = (ck.fit(formula, ck.load_births(), "logistic") for formula in ("weight ~ 1", "weight ~ sex"))
    >>> result = ck.likelihood_ratio(small, large)
    >>> round(result.statistic, 1), round(result.df), result.favours
    (21.3, 1, 'second')
    """
    return comparisons.likelihood_ratio(_estimate_of(first), _estimate_of(second))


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
    table, rng, which = as_table(data), generator(rng), scores.read_scores(which)
    if is_distributed(table):
        raise InputError("cross_validate needs a table in memory. With Dask, fit one part and score() another.")
    if isinstance(folds, numbers.Integral):
        labels = rng.permutation(len(table)) % max(int(folds), 1)
    else:
        labels = np.asarray(aligned(folds, table))
    if labels.shape != (len(table),) or pd.isna(labels).any() or len(pd.unique(labels)) < 2:
        raise InputError(
            f"folds must be a number from 2, or one of at least two labels for each of the {len(table):,} rows."
        )
    table, options["weights"] = with_weights(table, options.get("weights"))

    request = _request(formulas, margins, copula, options)
    whole, parts, order, failures = request.frame(table), [], [], []
    with progress_bar(progress, "Cross-validating", "folds", len(pd.unique(labels))) as advance:
        for label in pd.unique(labels):
            order.append(held := np.flatnonzero(labels == label))
            try:
                estimate = _without_fold(request, whole, labels != label)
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


def _request(formulas: Any, margins: Any, copula: Any, options: Mapping[str, Any]) -> Request:
    bound = inspect.signature(fit).bind(formulas, None, margins, copula, **options)
    bound.apply_defaults()
    return Request.of(formulas, margins, copula, bound.arguments)


def _without_fold(request: Request, whole: ModelFrame, kept: Mask) -> Estimate:
    try:
        estimate = request.estimate(request.frame(whole.table.iloc[kept]), False)
    except InputError:
        # The fold may hold a rare value that a basis needs, or the only rows of a level that the formula names.
        estimate = request.estimate(whole.fold(kept), False)
    warn_if_failed(estimate)
    return estimate


def _fold_scores(estimate: Estimate, held: pd.DataFrame, label: object, rng: Seed, which: Any) -> pd.DataFrame:
    try:
        return scores.score(estimate, held, rng, which)
    except InputError as error:
        cause = ". ".join(str(error).split(". ")[:2])
        warn(f"Some rows of fold {label} have no score: {cause}.")
        return scores.score(estimate, held, rng, which, lenient=True)
