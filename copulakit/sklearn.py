"""An estimator for scikit-learn's pipelines and searches. It needs the extra ``sklearn``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import narwhals
import numpy as np
import pandas as pd

from copulakit.errors import InputError, import_extra, listing, warn
from copulakit.formula.syntax import Name, columns_in, source
from copulakit.io.containers import as_table
from copulakit.model.fitted import FittedModel
from copulakit.model.fitting import fit
from copulakit.model.specification import as_list, parse_all

import_extra("sklearn", "sklearn", "copulakit.sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.utils import check_array, check_consistent_length  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["CopulaRegressor"]


def _is_labelled(values: Any) -> bool:
    """Whether it is a table whose columns are named by text."""
    is_table = isinstance(narwhals.from_native(values, pass_through=True), narwhals.DataFrame)
    return is_table and all(isinstance(name, str) for name in getattr(values, "column_names", values.columns))


def _shape(y: Any) -> tuple[int, ...]:
    return y.shape if hasattr(y, "shape") else np.asarray(y).shape


class CopulaRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A copula additive model that predicts means, and is scored by its log-likelihood.

    Parameters
    ----------
    formulas : str, list of str or None
        As for `copulakit.fit`. A table's columns keep their names, and an array's are ``x0``, ``x1`` and so on. An
        array `y` has the columns that the left sides name, in their order. With None, each response is linear in
        every column.
    margins : str or list
        One for each response, or one for them all.
    copula : str or dict, optional
        Several responses need it, and one ignores it.
    links, regions, smoothing, gamma, select, max_iter
        As for `copulakit.fit`.

    Attributes
    ----------
    model_ : FittedModel
        For quantiles, probabilities, intervals and plots.
    n_iter_ : int
        The number of iterations of the last search.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from copulakit.sklearn import CopulaRegressor
    >>> births = ck.load_births().dropna(subset="habit")
    >>> model = CopulaRegressor(["weight ~ habit", "weeks ~ mage"], margins=("logistic", "gumbel_min"))
    >>> search = GridSearchCV(model, {"copula": ["frank", "clayton"]}, cv=3)
    >>> search.fit(births[["habit", "mage"]], births[["weight", "weeks"]]).best_params_
    {'copula': 'clayton'}
    """

    def __init__(
        self,
        formulas: str | Sequence[str] | None,
        margins: Any,
        copula: Any = None,
        *,
        links: Mapping[str, Any] | None = None,
        regions: Mapping[str, Any] | None = None,
        smoothing: Literal["auto", "aic", "reml"] = "auto",
        gamma: float = 1.0,
        select: bool = False,
        max_iter: int = 300,
    ) -> None:
        self.formulas = formulas
        self.margins = margins
        self.copula = copula
        self.links = links
        self.regions = regions
        self.smoothing = smoothing
        self.gamma = gamma
        self.select = select
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Its checks would take the score for an R squared.
        tags.regressor_tags.poor_score = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : table or array of shape (n_samples, n_features)
            The covariates.
        y : table or array of shape (n_samples,) or (n_samples, n_responses)
            The responses. Rows are paired with those of `X` by position.

        Returns
        -------
        CopulaRegressor
            The estimator itself.
        """
        covariates = self._covariates(X, reset=True)
        if y is None:
            raise InputError("CopulaRegressor requires y to be passed, but the target y is None.")
        self._outputs, self._flat = self._output_names(y, covariates), len(_shape(y)) == 1
        table = self._joined(covariates, y)
        if len(table) == 1:
            raise InputError("One sample is too few to fit: n_samples = 1.")
        right = " + ".join(source(Name(name)) for name in covariates.columns)
        if not self.formulas and len(table) <= covariates.shape[1] + 1:
            warn(f"{len(table)} rows are too few for a slope in each column of X, so the model has no slopes.")
            right = "1"
        formulas = self.formulas or [f"{source(Name(name))} ~ {right}" for name in self._outputs]
        margins = as_list(self.margins)
        if margins == [self.margins]:
            lefts = [columns_in(formula.left) for formula in parse_all(formulas) if formula.left]
            margins *= max(1, sum(bool(set(left) & set(self._outputs)) for left in lefts))
        options = {name: getattr(self, name) for name in ("links", "regions", "smoothing", "gamma", "select")}
        copula = self.copula if len(margins) > 1 else None
        self.model_: FittedModel = fit(formulas, table, margins, copula, max_iter=self.max_iter, **options)
        self.n_iter_ = max(1, self.model_._estimate.record.iterations)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The mean of each response.

        Parameters
        ----------
        X : table or array of shape (n_samples, n_features)
            The covariates.

        Returns
        -------
        numpy.ndarray
            A vector if `y` was one, and otherwise a column for each response.
        """
        check_is_fitted(self)
        means = self.model_.mean(self._covariates(X, reset=False))
        # Other scorers compare it with y, column by column.
        means = means[self._outputs] if set(means.columns) == set(self._outputs) else means
        return means.to_numpy()[:, 0] if self._flat else means.to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log-likelihood of the complete rows. Higher is better.

        Parameters
        ----------
        X, y
            As for `fit`.
        sample_weight : array of shape (n_samples,), optional
            The weight of each row in the mean.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        values = self.model_.logpdf(self._joined(self._covariates(X, reset=False), y)).to_numpy()
        check_consistent_length(values, sample_weight)
        if not (complete := ~np.isnan(values)).any():
            raise InputError("No row is complete, so there is nothing to score.")
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)[complete]
        return float(np.average(values[complete], weights=weights))

    def _covariates(self, X: Any, reset: bool) -> pd.DataFrame:
        labelled = _is_labelled(X)
        checked = validate_data(self, X, reset=reset, skip_check_array=labelled)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        table = as_table(X) if labelled else pd.DataFrame(checked)
        return table.set_axis(list(names), axis=1).reset_index(drop=True)

    def _output_names(self, y: Any, covariates: pd.DataFrame) -> list[str]:
        width = (*_shape(y), 1)[1]
        if _is_labelled(y):
            names = list(as_table(y).columns)
        elif self.formulas:
            lefts = columns_in(*[formula.left for formula in parse_all(self.formulas) if formula.left])
            names = [name for name in lefts if name not in covariates.columns][:width]
        else:
            names = [f"y{k + 1}" for k in range(width)] if width > 1 else [str(getattr(y, "name", None) or "y")]
        if len(names) < width or set(names) & set(covariates.columns):
            message = f"Each column of y needs a name on the left of a formula, and none of X's: {listing(names)}."
            raise InputError(message)
        return names

    def _joined(self, covariates: pd.DataFrame, y: Any) -> pd.DataFrame:
        """One table. Rows are paired by position, as everywhere in scikit-learn."""
        check_consistent_length(covariates, y)
        if _is_labelled(y) and set(self._outputs) == set(as_table(y).columns):
            responses = as_table(y)[self._outputs]
        elif isinstance(y, pd.Series):
            responses = y.to_frame()
        else:
            responses = pd.DataFrame(check_array(y, ensure_2d=False, dtype=None, input_name="y")).infer_objects()
        if responses.shape[1] != len(self._outputs):
            raise InputError(f"y has {responses.shape[1]} columns, and the model has {listing(self._outputs)}.")
        return pd.concat([covariates, responses.set_axis(self._outputs, axis=1).reset_index(drop=True)], axis=1)
