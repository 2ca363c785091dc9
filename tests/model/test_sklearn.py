"""The estimator in scikit-learn's own checks and tools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import copulakit as ck
from copulakit.sklearn import CopulaRegressor

FORMULAS, MARGINS = ["weight ~ habit + s(gained)", "weeks ~ mage"], ("logistic", "gumbel_min")


@pytest.fixture(scope="module")
def births():
    return ck.load_births().dropna(subset=["habit", "gained"])


# Some of the checks give a response that is an exact function of X, which no density fits.
@pytest.mark.filterwarnings("ignore::copulakit.ConvergenceWarning", "ignore::copulakit.DataWarning")
@parametrize_with_checks([CopulaRegressor(None, "normal", "gaussian")])
def test_the_estimator_passes_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_estimator_requires_the_columns_that_it_was_fitted_with():
    check_dataframe_column_names_consistency("CopulaRegressor", CopulaRegressor(None, "normal"))


def test_the_estimator_predicts_means_and_scores_by_log_likelihood(births):
    fit, covariates = ck.fit(FORMULAS, births, MARGINS, "clayton"), births[["habit", "gained", "mage"]]
    swapped = births[["weeks", "weight"]].reset_index(drop=True)
    for y, names in [(swapped, ["weeks", "weight"]), (births[["weight", "weeks"]].to_numpy(), ["weight", "weeks"])]:
        model = CopulaRegressor(FORMULAS, MARGINS, "clayton").fit(covariates, y)
        assert_allclose(model.predict(covariates), fit.mean()[names])
        assert model.score(covariates, y) == pytest.approx(fit.loglik / fit.n_obs)


def test_cross_validation_in_a_pipeline_matches_cross_validate(births):
    folds = np.arange(len(births)) * 3 // len(births)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(3)]
    pipeline = make_pipeline(StandardScaler(), CopulaRegressor(None, "logistic"))
    found = cross_val_score(pipeline, births[["gained", "mage"]], births["weight"], cv=splits)
    expected = ck.cross_validate("weight ~ gained + mage", births, "logistic", folds=folds, which="log")
    assert_allclose(found, -expected.groupby("fold")["log_score"].mean(), rtol=1e-5)


def test_a_search_finds_the_copula_that_made_the_data():
    y = ck.simulate({"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": 3}, ("N", "N"), "clayton", size=400, rng=1)
    model = CopulaRegressor(["y1 ~ x", "y2 ~ 1", "theta ~ x"], "normal")
    search = GridSearchCV(model, {"copula": ["frank", "clayton", "gumbel"]}, cv=KFold(2))
    assert search.fit(pd.DataFrame({"x": np.arange(400) % 7}), y).best_params_ == {"copula": "clayton"}
