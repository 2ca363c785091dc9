"""Judge models: a response before fitting, two fits against each other, and cross-validation."""

from __future__ import annotations

from typing import Literal

from copulakit.diagnostics import comparisons
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.model.fitted import FittedModel

Correction = Literal["aic", "bic"] | None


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
    Vuong test: statistic -3.616, two-sided p-value 0.0003. The data favour the second model.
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
