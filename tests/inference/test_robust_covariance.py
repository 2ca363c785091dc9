"""Sandwich covariances, and sampling weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from samples import SMOOTH, fitted, sample


@pytest.fixture(scope="module")
def table():
    rng, ids = np.random.default_rng(0), np.arange(400) // 8
    x = rng.normal(size=50)[ids] + rng.normal(size=400)
    y = x + rng.normal(size=50)[ids] + np.abs(x) * rng.normal(size=400)
    return pd.DataFrame({"x": x, "y": y, "id": ids, "w": rng.uniform(200, 2000, 400)})


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_least_squares_has_the_sandwich_of_white_or_of_liang_and_zeger(table, weighted, clustered):
    options = {"cluster": "id"} if clustered else {"cov_type": "robust"}
    fit = ck.fit("y ~ x", table, "normal", weights="w" if weighted else None, **options, smoothing="aic")
    columns, weights = np.column_stack([np.ones(400), table["x"]]), table["w"].to_numpy() ** weighted
    bread = np.linalg.inv(columns.T * weights @ columns)
    scores = columns * (weights * (table["y"] - fit.predict()["mu"])).to_numpy()[:, None]
    if clustered:
        scores = scores.reshape(50, 8, 2).sum(axis=1) * np.sqrt(50 / 49)
    assert_allclose(fit.cov_params().iloc[:2, :2], bread @ scores.T @ scores @ bread, rtol=1e-6)


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cluster": "household"}])
def test_the_scale_of_sampling_weights_changes_nothing(options):
    data = sample().assign(w=np.random.default_rng(1).uniform(1, 3, 500), household=np.arange(500) // 4)
    (small, large), rivals = (
        [fitted(SMOOTH, data.assign(w=data["w"] * by), copula=copula, weights="w", **options) for by in (1e-3, 1e4)]
        for copula in ("clayton", "frank")
    )
    assert small.aic == pytest.approx(large.aic)
    assert_allclose(small.coefficients, large.coefficients, rtol=1e-5, atol=1e-12)
    assert_allclose(small.smooths, large.smooths, rtol=1e-4, atol=1e-12)
    assert_allclose(*(fit.predict(data[:3], interval=0.95) for fit in (small, large)), rtol=1e-5)
    assert ck.vuong(small, rivals[0]).statistic == pytest.approx(ck.vuong(large, rivals[1]).statistic, rel=1e-5)


def test_repeating_each_row_within_its_cluster_does_not_strengthen_a_smooths_test(table):
    once, often = (
        ck.fit("y ~ s(x, k=5, fx=TRUE)", pd.concat([table] * times), "normal", cluster="id", smoothing="aic")
        for times in (1, 5)
    )
    assert_allclose(once.smooths, often.smooths, rtol=1e-5)


def test_sampling_weights_without_a_sandwich_get_advice_and_counts_do_not(table):
    def is_advised(weights, **options):
        advice = ck.fit("y ~ x", table, "normal", weights=weights, **options).check().advice
        return any("sampling weights" in line for line in advice)

    assert is_advised("w") and is_advised(table["w"].round())
    assert not is_advised("w", cov_type="robust") and not is_advised(1 + table["id"] % 3)


def test_a_model_file_keeps_the_sandwich_and_says_so(table, tmp_path):
    fit = ck.fit("y ~ s(x)", table, "normal", cluster="id")
    fit.save(tmp_path / "robust.model")
    loaded = ck.load(tmp_path / "robust.model")
    assert loaded.cov_params().equals(fit.cov_params())
    assert "50 clusters" in " ".join(str(loaded.summary()).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "ID"}, "'id'"),
        ({"cluster": "one"}, "needs many clusters"),
        ({"cov_type": "sandwich"}, "cov_type"),
        ({"cov_type": "model", "cluster": "id"}, "cluster"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(table, options, message):
    with pytest.raises(ck.CopulakitError, match=message):
        ck.fit("y ~ x", table.assign(one=1), "normal", **options)
