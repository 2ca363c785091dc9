"""Robust and cluster-robust covariances, against R's sandwich package and the formulas in docs/method.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from inference.oracles import (
    RECORDED,
    TABLE,
    columns_of,
    fit_with_unit_variance,
    information,
    normal_interval,
    one_way_layout,
    penalty,
)


def cluster_meat(scores, clusters):
    sums = scores.groupby(clusters).sum().to_numpy()
    return sums.T @ sums * len(sums) / (len(sums) - 1)


@pytest.mark.parametrize(("options", "name"), [({"cov_type": "robust"}, "robust"), ({"cluster": "id"}, "clustered")])
def test_poisson_regression_has_the_sandwich_of_r_with_normal_intervals(options, name):
    fit, expected = ck.fit("count ~ x + z", TABLE, "poisson", **options), RECORDED["poisson_regression"][name]
    assert_allclose(fit.cov_params(), expected, rtol=1e-5)
    assert_allclose(fit.coefficients["std_error"], np.sqrt(np.diag(expected)), rtol=1e-5)
    assert_allclose(fit.conf_int(), normal_interval(fit.params, np.sqrt(np.diag(expected))), rtol=1e-5)


def test_sampling_weights_enter_the_meat_squared():
    fit = ck.fit("y ~ 1", TABLE, "normal", weights="w", cov_type="robust")
    y, w = TABLE["y"], TABLE["w"]
    expected = np.sum((w * (y - np.average(y, weights=w))) ** 2) / w.sum() ** 2
    assert fit.cov_params().iloc[0, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cluster": "place"}])
def test_a_penalty_is_added_to_the_meat(options):
    formulas = ["y ~ s(x, k=5, sp=2)", "spread ~ z", "sigma2 ~ z"]
    fit = ck.fit(formulas, TABLE, ("normal", "normal"), "gaussian", **options, smoothing="aic")
    scores, bread = fit.score_obs(), np.linalg.inv(information(fit) + penalty(fit))
    meat = cluster_meat(scores, TABLE["place"]) if "cluster" in options else (scores.T @ scores).to_numpy()
    assert_allclose(fit.cov_params(), bread @ (meat + penalty(fit)) @ bread, rtol=1e-4, atol=1e-8)


# From 200 groups the library holds the matrices in blocks.
@pytest.mark.parametrize("groups", [12, 210])
def test_a_random_effect_of_the_clusters_keeps_its_model_based_variance(groups):
    sizes = 2 + np.arange(groups) % 4
    data = one_way_layout(sizes, 0.7)
    fit = fit_with_unit_variance('s(group, bs="re", sp=3)', data, cluster="group")
    random = columns_of(fit, "s(group")
    bread = np.linalg.inv(information(fit) + np.diag(3.0 * random))
    meat = cluster_meat(fit.score_obs() * ~random, data["group"])
    expected = bread @ meat @ bread + np.diag(np.r_[0, 1 / (sizes + 3)])
    assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-12)
