"""A random effect that is held group by group gives all that the dense matrices give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.design import drafts
from copulakit.linalg import operations
from copulakit.linalg.diagonal import Diagonal
from copulakit.linalg.factorisation import cholesky, make_semidefinite
from copulakit.linalg.grouped import Arrowhead, BlockLowRank, GroupIndex

RE = "s(id, bs='re')"
MODELS = {
    "both means": ([f"a ~ s(x, k=5) + z + {RE}", f"b ~ {RE} + z", "sigma1 ~ z"], ("N", "N"), "gaussian", {}),
    "slopes, crossed": ([f"a ~ x + z + {RE} + s(id, z, bs='re') + s(year, bs='re')"], "N", None, {}),
    "curves": (["a ~ z + s(x, id, bs='fs', k=3)"], "N", None, {}),
    "counts by AIC": ([f"n ~ s(x, k=5) + {RE}"], "poisson", None, {"smoothing": "aic"}),
    "no dense part": ([f"a ~ 0 + {RE}", "sigma ~ 0 + offset(0 * x)"], "N", None, {}),
    "binary": ([f"I(a > 0) ~ z + {RE}"], "logit", None, {}),
    "a flat shape": ([f"b ~ z + {RE}"], "student_t", None, {}),
    "robust": ([f"a ~ s(x, k=5) + {RE}"], "N", None, {"cov_type": "robust", "weights": "w"}),
    "nested clusters": ([f"a ~ s(x, k=5) + {RE}"], "N", None, {"cluster": "school"}),
    "crossed clusters": ([f"a ~ s(x, k=5) + {RE}"], "N", None, {"cluster": "year"}),
}


@pytest.fixture(scope="module")
def table():
    rng, ids = np.random.default_rng(0), np.arange(600) // 10
    x, z, (first, second, third) = rng.random(600), rng.normal(size=600), rng.normal(size=(3, 60))[:, ids]
    noise, year = rng.normal(size=(2, 600)), rng.integers(12, size=600)
    columns = {"id": ids, "school": ids // 3, "year": year, "x": x, "z": z, "w": rng.uniform(0.5, 2, 600)}
    columns["a"] = np.sin(4 * x) + first + z * (1 + third / 2) + np.sin(year) / 3 + noise[0]
    return pd.DataFrame(columns | {"b": second + noise.sum(axis=0), "n": rng.poisson(np.exp(x + first / 2))})


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_and_all_that_follows_are_those_of_dense_matrices(table, name, monkeypatch, tmp_path):
    formulas, margins, copula, options = MODELS[name]
    options = {"smoothing": "reml", "unconditional": True} | options
    dense = ck.fit(formulas, table, margins, copula, **options)
    monkeypatch.setattr(drafts, "LEAST_GROUPS", 30)
    fit = ck.fit(formulas, table, margins, copula, **options)
    assert isinstance(fit._estimate.covariance, BlockLowRank) and fit.converged and dense.converged
    errors = np.sqrt(np.diag(dense.cov_params()))
    settled = errors < 30
    assert_allclose(((fit.params - dense.params) / errors)[settled], 0, atol=1e-3)
    gaps = (fit.cov_params() - dense.cov_params()).to_numpy() / errors / errors[:, None]
    assert_allclose(gaps[settled][:, settled], 0, atol=1e-3)
    assert_allclose(fit.smooths[["edf", "statistic"]], dense.smooths[["edf", "statistic"]], rtol=2e-3)
    assert_allclose(fit.variance_components, dense.variance_components, rtol=2e-3)

    fit.save(tmp_path / "model")
    loaded, new = ck.load(tmp_path / "model"), table[::150].assign(id=[0, 1, 2, 999])
    assert loaded.cov_params().equals(fit.cov_params())
    for exclude in [(), "s(id)"][: 1 + (RE in formulas[0])]:
        found, expected = (own.predict(new, scale="link", interval=0.9, exclude=exclude) for own in (loaded, dense))
        assert_allclose(found.filter(like="mu"), expected.filter(like="mu"), atol=1e-3)
    for population in (False, True):
        found, expected = (own.mean(new, by=[], interval=0.9, population=population, rng=1) for own in (loaded, dense))
        assert_allclose(found, expected, atol=0.1 * np.ptp(expected.iloc[0, :3]) + 1e-6)


def test_the_test_of_many_groups_has_the_p_value_of_the_exact_one(table, monkeypatch):
    data = table.assign(y=np.random.default_rng(2).normal(size=600) + 0.15 * table.b)
    dense = ck.fit(f"y ~ x + {RE}", data, "N", smoothing="reml")
    monkeypatch.setattr(drafts, "LEAST_GROUPS", 30)
    fit = ck.fit(f"y ~ x + {RE}", data, "N", smoothing="reml", start=dense)
    assert 1e-4 < dense.smooths.p_value.item() < 0.5
    assert fit.smooths.p_value.item() == pytest.approx(dense.smooths.p_value.item(), rel=0.02)


def test_a_balanced_design_of_more_groups_than_the_dense_limit_has_the_classical_estimates():
    rng, groups = np.random.default_rng(0), 12_000
    y = 0.7 * rng.normal(size=(groups, 1)) + rng.normal(size=(groups, 3))
    data = {"y": y.ravel(), "id": np.repeat(np.arange(groups), 3)}
    fit, within, between = ck.fit(f"y ~ {RE}", data, "N"), y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert np.exp(fit.params["sigma"].item()) == pytest.approx(np.sqrt(within), rel=1e-4)
    assert fit.variance_components.std_dev.item() == pytest.approx(np.sqrt(between - within / 3), rel=1e-3)
    assert fit.coefficients.std_error.iloc[0] == pytest.approx(np.sqrt(between / groups), rel=1e-2)
    with pytest.raises(ValueError, match="conf_int"):
        fit.cov_params()
    with pytest.raises(ValueError, match=r"12,000 coefficients beside the 12,000 .* s\(id\) in sigma"):
        ck.fit([f"y ~ {RE}", f"sigma ~ {RE}"], data, "N")


@pytest.fixture
def arrow():
    rng, lanes = np.random.default_rng(0), GroupIndex(44, (1, 23), 20)
    roots = rng.normal(size=(20, 2, 5))
    return Arrowhead(lanes, roots @ roots.transpose(0, 2, 1), rng.normal(size=(20, 2, 4)) / 3, 30 * np.eye(4))


def test_eliminating_the_groups_gives_the_dense_results(arrow):
    penalty = np.random.default_rng(1).random(44)
    factor, inverse = cholesky(arrow, Diagonal(penalty)), np.linalg.inv(np.asarray(arrow) + np.diag(penalty))
    assert_allclose(np.asarray(factor.inverse()), inverse, atol=1e-12)
    assert_allclose(factor.solve(penalty), inverse @ penalty)
    sampling, each = (
        factor.frequentist_covariance(factor.inverse(), Diagonal(penalty)),
        np.array([penalty, penalty > 0.5]),
    )
    assert_allclose(np.asarray(sampling), inverse @ np.asarray(arrow) @ inverse, atol=1e-12)
    assert_allclose(
        operations.product_sums(factor.inverse(), sampling, each), each @ (inverse * np.asarray(sampling)) @ each.T
    )
    assert factor.log_determinant() == pytest.approx(-np.linalg.slogdet(inverse).logabsdet)
    assert cholesky(arrow, Diagonal(-np.ones(arrow.shape[0]))) is None


def test_draws_have_the_covariance_that_they_were_asked_for(arrow):
    inverse = cholesky(arrow, Diagonal(np.ones(arrow.shape[0]))).inverse()
    covariance = operations.symmetrised(inverse @ arrow @ inverse)
    draws = operations.normal_draws(covariance, 40_000, np.random.default_rng(1), lambda x: x)
    errors = np.sqrt(covariance.diagonal())
    assert_allclose((np.cov(draws) - np.asarray(covariance)) / errors / errors[:, None], 0, atol=0.03)


def test_an_indefinite_arrow_is_repaired_without_swamping_its_corner(arrow):
    arrow.blocks[0], arrow.blocks[1] = -np.eye(2), 1e-8 * np.eye(2)
    assert cholesky(arrow) is None
    mended = make_semidefinite(arrow, arrow.grouping.joined(5.0, np.full(4, 30.0)))
    assert np.linalg.eigvalsh(np.asarray(mended)).min() > -1e-9
    assert_allclose(mended.corner, arrow.corner)
    assert_allclose(mended.blocks[0], np.eye(2), atol=1e-9)
