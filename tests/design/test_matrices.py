"""Chunks and index tables give what plain dense algebra gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import copulakit as ck
from copulakit.data import description
from copulakit.data.columns import Columns
from copulakit.data.partitions import LocalPartitions
from copulakit.design import chunks
from design.peers import link_and_error, unit_fit

ROWS = 4000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    sizes = {"few": 3, "some": 12, "wide": 40, "wider": 260, "other": 150}
    data = pd.DataFrame({name: [f"n{k:03}" for k in rng.integers(size, size=ROWS)] for name, size in sizes.items()})
    data = data.assign(x=rng.uniform(size=ROWS), z=rng.normal(size=ROWS), zero=0.0, weight=rng.uniform(0.5, 2, ROWS))
    data = data.assign(age=rng.integers(60, size=ROWS) / 59, day=rng.integers(300, size=ROWS) / 299)
    return data.assign(y=np.sin(5 * data["age"]) + data["x"] + rng.normal(size=ROWS))


@pytest.fixture(params=["one chunk", "uneven chunks"])
def chunking(request, monkeypatch):
    if request.param == "uneven chunks":
        monkeypatch.setattr(chunks, "CHUNK_ROWS", 1700)
        # No matrix is then kept between passes, and most passes bin the splines.
        monkeypatch.setattr(chunks, "CACHE_BYTES", 1)
    with threadpool_limits(1):
        yield


def columns(data, term):
    """The dense columns of a product of factors, numbers and, marked by ~, natural splines."""
    result = np.ones((len(data), 1))
    for name in filter(None, term.split(":")):
        if name.startswith("~"):
            part = CubicSpline(np.linspace(0, 1, 8), np.eye(8), bc_type="natural")(data[name[1:]])
        else:
            part = data[[name]].to_numpy() if data[name].dtype == float else pd.get_dummies(data[name]).to_numpy()
        result = (result[:, :, None] * part[:, None]).reshape(len(data), -1)
    return result


SPLINE = f"bs='cr', fx=TRUE, knots=c({', '.join(map(str, np.linspace(0, 1, 8)))})"


@pytest.mark.usefixtures("chunking")
@pytest.mark.parametrize(
    ("terms", "free", "shrunk"),
    [
        ("few * some + age", ["few:some", "age"], []),
        ("wide + x + wide:z", ["wide", "x", "wide:z"], []),
        (f"s(age, {SPLINE}) + s(day, {SPLINE}) + few", ["~age", "~day", "few"], []),
        (f"few + s(age, by=few, {SPLINE}) + s(x, {SPLINE}) + wide", ["few:~age", "~x", "wide"], []),
        (f"s(day, by=z, {SPLINE}) + s(wide, bs='re', sp=3)", ["", "z:~day"], ["wide"]),
        ("s(wider, bs='re', sp=3) + s(other, bs='re', sp=3) + age", ["", "age"], ["wider", "other"]),
        ("s(wide, bs='re', by=few, sp=3) + s(some, bs='re', sp=3)", [""], ["few:wide", "some"]),
        ("s(wide, bs='re', by=z, sp=3) + s(wide, bs='re', sp=3) + x", ["", "x"], ["z:wide", "wide"]),
    ],
)
def test_fits_and_errors_are_those_of_dense_ridge_regression(table, terms, free, shrunk):
    vectors, values, _ = np.linalg.svd(np.hstack([columns(table, term) for term in free]), full_matrices=False)
    basis = vectors[:, values > 1e-9 * values[0]]
    matrix = np.hstack([basis, *[columns(table, term) for term in shrunk]])
    weighted = matrix.T * table["weight"].to_numpy()
    gram = weighted @ matrix
    covariance = np.linalg.inv(gram + np.diag(3.0 * (np.arange(len(gram)) >= basis.shape[1])))

    fit = unit_fit(terms, table, weights="weight")
    link, error = link_and_error(fit)
    assert_allclose(link, matrix @ (covariance @ (weighted @ table["y"].to_numpy())), atol=1e-6)
    assert_allclose(error, np.sqrt(np.sum(matrix @ covariance * matrix, axis=1)), rtol=1e-7)
    assert fit.edf == pytest.approx(np.sum(covariance * gram))


@pytest.mark.usefixtures("chunking")
def test_the_information_between_equations_is_the_dense_one(table):
    fit = ck.fit(["y ~ 0 + wide + age + x", "~ 0 + wide + some:day"], table, "normal", smoothing="aic")
    first, second = (
        np.hstack([columns(table, term) for term in terms]) for terms in (["wide", "age", "x"], ["wide", "some:day"])
    )
    sigma = np.exp(second @ fit.params["sigma"].to_numpy())
    residual = (table["y"].to_numpy() - first @ fit.params["mu"].to_numpy()) / sigma
    across = (first.T * 2 * residual / sigma) @ second
    information = np.block([[(first.T / sigma**2) @ first, across], [across.T, (second.T * 2 * residual**2) @ second]])
    assert_allclose(np.append(residual / sigma @ first, (residual**2 - 1) @ second), 0, atol=1e-3)
    assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-5, atol=1e-10)


def test_a_few_rows_predict_as_they_do_among_thousands(table):
    fit = unit_fit("few + te(age, day) + s(age, by=few, sp=1) + s(wide, bs='re') + s(x)", table)
    whole, some = link_and_error(fit, table), link_and_error(fit, table.iloc[::100])
    assert_allclose(np.array(whole)[:, ::100], some, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + s(skewed, bs='ps') + s(z, bs='cc', by=few) + few",
        "x + s(x) + s(z)",
        "s(x) + s(twin, bs='cr') + te(x, z, k=3)",
    ],
)
@pytest.mark.parametrize("smoothing", ["aic", "reml"])
def test_binned_covariates_converge_to_the_fit_of_the_exact_ones(table, terms, smoothing, monkeypatch):
    data = table.assign(skewed=np.exp(2 * table["z"][::-1].to_numpy()), twin=table["x"] + table["age"] / 200)
    exact = ck.fit([f"y ~ {terms}", "sigma ~ s(x, k=4)"], data, "logistic", smoothing=smoothing)
    monkeypatch.setattr(chunks, "CACHE_BYTES", 1)
    binned = ck.fit([f"y ~ {terms}", "sigma ~ s(x, k=4)"], data, "logistic", smoothing=smoothing)
    (found, errors), (expected, true_errors) = link_and_error(binned), link_and_error(exact)
    assert binned.converged and binned.params.index.equals(exact.params.index)
    assert_allclose((found - expected) / true_errors, 0, atol=0.02)
    assert_allclose(errors, true_errors, rtol=0.02)
    assert binned.loglik == pytest.approx(binned.logpdf().sum(), abs=1e-8)


def test_a_sketch_of_many_rows_is_that_of_sorting_them_all(monkeypatch):
    monkeypatch.setattr(description, "SKETCH_SIZE", 100)
    rng = np.random.default_rng(0)
    for x in (rng.random(3000), rng.integers(1500, size=3000) / 7, rng.integers(120, size=3000) / 7):
        columns = Columns({"x": x}, pd.RangeIndex(3000), pd.RangeIndex(3000))
        found = description.describe_columns(LocalPartitions(columns.split(700)), sketched=[("x",)]).sketches["x",]
        expected = description.Sketch.of(x[:, None], None, found.lowest, found.highest)
        assert np.array_equal(found.points, expected.points) and np.array_equal(found.counts, expected.counts)
