"""K-fold cross-validation."""

import numpy as np
import pandas as pd
import pytest

import copulakit as ck

NORMALS = ("normal", "normal")
FORMULAS = ["a ~ x", "b ~ x"]


def test_cross_validation_scores_each_fold_by_a_fit_to_the_others(normal_data):
    data = normal_data[:90].assign(w=np.linspace(1, 2, 90))
    table = ck.cross_validate("a ~ x", data, "normal", folds=data.g, weights=data.w.to_numpy())
    assert table.index.equals(data.index)
    assert list(table.fold) == list(data.g)
    expected = ck.fit("a ~ x", data[data.g != "q"], "normal", weights="w").score(data[data.g == "q"])
    pd.testing.assert_frame_equal(table.loc[data.g == "q", expected.columns], expected)


def test_cross_validation_is_seeded_and_prefers_the_right_model(normal_data):
    right, wrong = (ck.cross_validate(FORMULAS, normal_data[:120], NORMALS, c, folds=3, rng=1) for c in ("N", "I"))
    assert right.fold.equals(wrong.fold)
    assert list(right.fold.value_counts()) == [40, 40, 40]
    assert right.log_score.mean() < wrong.log_score.mean() - 0.1


def test_cross_validation_survives_a_level_that_one_fold_holds_alone(normal_data):
    data = normal_data[:60].assign(g=["rare", *normal_data.g[1:60]])
    with pytest.warns(ck.DataWarning, match="rare"):
        table = ck.cross_validate("a ~ g", data, "normal", folds=3)
    assert list(table.log_score.isna()) == [True] + [False] * 59


@pytest.mark.parametrize(
    "terms", ["s(rare)", "poly(rare, 2) + s(rare, bs='cr')", "I(x * (g == 'lone'))", "x + s(rare, bs='re')"]
)
def test_cross_validation_scores_every_row_when_one_fold_holds_a_value_that_the_terms_need(terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"rare": np.r_[np.arange(90) % 9, 9], "g": [*"ab" * 45, "lone"], "x": rng.random(91), "y": rng.normal(size=91)}
    )
    assert ck.cross_validate(f"y ~ {terms}", data, "normal").notna().all(axis=None)


def test_cross_validation_names_the_rows_that_the_others_cannot_predict():
    data = pd.DataFrame({"g": [*"ab" * 20, "lone"], "y": np.random.default_rng(0).normal(size=41)})
    with pytest.warns(ck.DataWarning, match="'lone'"):
        scores = ck.cross_validate("y ~ relevel(g, 'lone')", data, "normal")
    assert scores["log_score"].isna().tolist() == [False] * 40 + [True]
    with pytest.warns(ck.DataWarning, match="cannot be fitted alone.*constant"):
        scores = ck.cross_validate("y ~ 1", {"y": [0] * 40 + [3]}, "poisson")
    assert scores["log_score"].isna().equals(scores["fold"] == scores["fold"][40])


@pytest.mark.parametrize("folds", [1, 0, [1, 2], np.zeros(500)], ids=["one", "none", "short", "constant"])
def test_cross_validation_needs_two_folds(normal_data, folds):
    with pytest.raises(ValueError, match="folds"):
        ck.cross_validate("a ~ x", normal_data, "normal", folds=folds)
