"""Responses that are not always observed: sample selection, switching regression, and missing values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck

HECKMAN = ["works ~ x + z", "observed(wage, when=works == 1) ~ x"]
FAMILIES = {"margins": ("probit", "normal"), "copula": "gaussian"}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 800
    x, z, w = rng.normal(size=(3, n))
    errors = rng.multivariate_normal(np.zeros(3), [[1, 0.7, -0.5], [0.7, 1, -0.35], [-0.5, -0.35, 1]], n).T
    works, wage, home = 0.3 + 0.5 * x + z + errors[0] > 0, 1 + x + 2 * errors[1], -x + errors[2]
    columns = {"works": works.astype(int), "wage": np.where(works, wage, np.nan), "either": np.where(works, wage, home)}
    return pd.DataFrame(columns | {"x": x, "z": z, "w": w, "trade": rng.choice(list("pqr"), n)})


@pytest.fixture(scope="module")
def heckman(data):
    return ck.fit(HECKMAN, data, **FAMILIES, smoothing="aic")


def test_selection_is_heckmans_model(data, heckman):
    def loss(p):
        index, e, rho = (
            p[0] + p[1] * data.x + p[2] * data.z,
            (data.wage - p[3] - p[4] * data.x) / np.exp(p[5]),
            np.tanh(p[6]),
        )
        selected = stats.norm.logpdf(e) - p[5] + stats.norm.logcdf((index + rho * e) / np.sqrt(1 - rho**2))
        return -np.where(data.works, selected, stats.norm.logcdf(-index)).sum()

    best = optimize.minimize(loss, np.full(7, 0.5))
    assert heckman.n_obs == len(data)
    assert heckman.loglik == pytest.approx(-best.fun)
    assert_allclose(heckman.params, best.x, atol=1e-4)
    assert heckman.check().advice == ()


def test_the_mean_given_selection_has_the_inverse_mills_ratio(heckman):
    predicted = heckman.predict()
    index = stats.norm.ppf(predicted["mu1"])
    expected = predicted["mu2"] + predicted["theta"] * predicted["sigma2"] * stats.norm.pdf(index) / predicted["mu1"]
    assert_allclose(heckman.mean(given={"works": 1})["wage"], expected, atol=1e-6)


def test_residuals_allow_for_the_selection(data, heckman):
    residuals = heckman.residuals()["wage"]
    assert residuals.isna().equals(data["works"] == 0)
    assert abs(residuals.mean()) < 0.05
    assert residuals.std() == pytest.approx(1, abs=0.05)
    assert heckman.score()["log_score"].sum() == pytest.approx(-heckman.loglik)


@pytest.mark.parametrize("junk", [0.0, -np.inf, 1e12, np.nan])
def test_an_unobserved_value_and_the_covariates_of_its_equations_are_ignored(data, junk):
    formulas = [
        HECKMAN[0],
        "observed(log(pay), when=works == 1) ~ s(w, k=5) + trade + scale(size)",
        "sigma2 ~ log(size)",
    ]
    clean = data.assign(pay=np.exp(data["wage"]), size=np.exp(data["w"]))
    spoiled = clean.copy()
    spoiled.loc[data["works"] == 0, ["pay", "w", "size", "trade"]] = [junk, junk, junk, "none"]
    expected, found = (ck.fit(formulas, table, **FAMILIES) for table in (clean, spoiled))
    assert found.n_obs == len(data)
    pd.testing.assert_series_equal(found.params, expected.params)
    assert_allclose(found.logpdf(spoiled), expected.logpdf())
    assert found.predict(spoiled)["mu2"].isna().equals(data["works"] == 0)


def test_bases_and_centring_come_from_the_rows_where_the_response_is_observed(data):
    joint = ck.fit([HECKMAN[0], "observed(wage, when=works == 1) ~ s(z, k=6, sp=1)"], data, ("probit", "N"), {})
    alone = ck.fit("wage ~ s(z, k=6, sp=1)", data.dropna(), "N")
    assert_allclose(joint.params["mu2"], alone.params["mu"], atol=1e-6)


def test_the_search_starts_from_both_signs():
    """Without an exclusion restriction, the likelihood has a maximum on each side of independence."""
    rng = np.random.default_rng(6)
    x, errors = rng.normal(size=600), rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 600).T
    data = pd.DataFrame({"x": x, "works": (x + errors[0] > 0).astype(int), "wage": x + errors[1]})
    formulas = ["works ~ x", HECKMAN[1]]
    for sign in (1, -1):
        fit = ck.fit(formulas, data.assign(wage=sign * data["wage"]), **FAMILIES)
        assert sign * fit.predict()["theta"].iloc[0] == pytest.approx(0.9, abs=0.07)
    assert any("variable of its own" in line for line in fit.check().advice)


def test_selection_on_the_response_itself_gets_advice(data):
    fit = ck.fit(["x ~ 1", "observed(either, when=either > 0) ~ 1"], data, ("N", "N"), "N")
    assert any("depends on its own value" in line for line in fit.check().advice)


def test_switching_regression_is_a_vine_with_no_edge_between_the_outcomes(data):
    lefts = ['observed(either, when=works == 1, name="wage")', 'observed(either, when=works == 0, name="home")']
    formulas, margins = [HECKMAN[0], *[f"{left} ~ x" for left in lefts]], ("probit", "normal", "normal")
    fit = ck.fit(formulas, data, margins, {"works,wage": "N", "works,home": "N"})
    assert_allclose(fit.predict()[["theta1_2", "theta1_3", "sigma2", "sigma3"]].iloc[0], [0.7, -0.5, 2, 1], atol=0.12)
    assert_allclose(fit.params[[("mu2", "x"), ("mu3", "x")]], [1, -1], atol=0.15)
    with pytest.raises(ck.CopulakitError, match=r"cannot drop 'wage' exactly.*order 'wage', 'works', 'home' can"):
        ck.fit(formulas, data, margins, "N")
    with pytest.raises(ck.CopulakitError, match=r"nothing estimates the edge 'wage,home\|works'"):
        ck.fit(formulas, data, margins, {"1,2": "N", "1,3": "N", "2,3|1": "N"})


def test_plain_observed_keeps_the_rows_where_the_response_is_missing(data):
    """Anderson's (1957) estimate of a mean, from a regression on a variable that is always observed."""
    fit = ck.fit(["z ~ 1", "observed(wage) ~ 1"], data, ("N", "N"), "N", smoothing="aic")
    line = stats.linregress(*data[["z", "wage"]].dropna().to_numpy().T)
    assert fit.n_obs == len(data)
    assert fit.params["mu2", "Intercept"] == pytest.approx(line.intercept + line.slope * data["z"].mean(), abs=1e-6)


def test_select_and_cross_validate_take_a_selected_response(data, heckman):
    table = ck.select(HECKMAN, data, ("probit", ["normal", "gumbel_max"]), ["N", "C90"], smoothing="aic")
    assert table["fit"][0].aic == pytest.approx(heckman.aic)
    scores = ck.cross_validate(HECKMAN, data, **FAMILIES, folds=3, rng=0)
    assert scores["log_score"].mean() == pytest.approx(-heckman.loglik / len(data), abs=0.02)


@pytest.mark.parametrize(
    ("left", "words"),
    [
        ("observed(wage, when=works == 2)", "wage"),
        ("observed(wage, when=x)", "when"),
        ("observed(truncated(wage, lower=-99), when=works == 1)", "truncated"),
    ],
)
def test_a_description_that_cannot_be_fitted_is_refused(data, left, words):
    with pytest.raises(ck.CopulakitError, match=words):
        ck.fit([HECKMAN[0], f"{left} ~ x"], data, **FAMILIES)
