"""Edge cases in which a fit could silently give a wrong number."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import copulakit as ck


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = ck.simulate(
        {"mu1": 5, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": -4}, ("N", "LO"), "F", size=400, rng=rng
    )
    table = table.assign(x=rng.normal(3, size=400), g=rng.choice(list("abc"), 400), flag=rng.random(400) < 0.6)
    return table.assign(w=table["g"].map({"a": 10, "b": 20, "c": 50}), k=rng.poisson(0.5, 400))


@pytest.mark.parametrize("test", ["flag == 0", "flag != 1", "flag %in% c(0)", "flag == FALSE"])
def test_a_boolean_compares_with_numbers(data, test):
    expected = ck.fit("censored(y1, right=!flag) ~ 1", data, "N").loglik
    assert ck.fit(f"censored(y1, right={test}) ~ 1", data, "N").loglik == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ('censored(y1, right=g == "A") ~ 1', "Unknown level 'A'"),
        ("y1 ~ I(log(y2) > 0)", "undefined"),
        ("y1 ~ ifelse(log(y2), 1, 2)", "undefined"),
        ("censored(y1, left=flag, right=flag) ~ 1", "open at both ends"),
        ("y1 ~ s(x, bs='cr', m=1)", "always cubic"),
    ],
)
def test_what_would_be_silently_false_or_ignored_is_refused(data, formula, message):
    with pytest.raises(ck.CopulakitError, match=message):
        ck.fit(formula, data, "N")


def test_coefficients_are_right_when_a_column_under_a_centred_term_is_aliased(data):
    fit, b, c = ck.fit("y1 ~ w + g * x", data, "N"), data["g"] == "b", data["g"] == "c"
    columns = {
        "Intercept": 1.0,
        "w": data["w"],
        "g[T.b]": b,
        "x": data["x"],
        "g[T.b]:x": b * data["x"],
        "g[T.c]:x": c * data["x"],
    }
    expected = np.linalg.lstsq(pd.DataFrame(columns).astype(float), data["y1"])[0]
    assert_allclose(fit.params["mu"][list(columns)], expected, atol=1e-6)
    assert_allclose(fit.predict()["mu"] - fit.predict(exclude=("mu", "Intercept"))["mu"], expected[0], atol=1e-6)


def test_residuals_and_simulation_are_independent_under_the_same_seed(data):
    fit = ck.fit("k ~ 1", data, "poisson")
    drawn = fit.simulate(pd.DataFrame(index=range(20_000)), rng=0)
    assert fit.residuals(drawn, rng=0)["k"].std() == pytest.approx(1, abs=0.02)


def test_a_link_that_bounds_a_parameter_is_named(data):
    check = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, ("N", "LO"), "F", links={"theta": "log"}).check()
    assert check.boundary == ("theta",)
    assert "log link" in check.advice[0]


@pytest.mark.parametrize("margin", ["normal", "lognormal", "weibull"])
def test_a_group_that_is_all_censored_has_no_finite_estimate(data, margin):
    check = ck.fit('censored(y1, right=g == "c") ~ g', data, margin).check()
    assert check.boundary == ("mu",)
    assert "no finite estimate" in check.advice[0]
    assert not ck.fit("censored(y1, right=flag) ~ g", data, margin).check().boundary


def test_an_empty_cell_sends_an_unbounded_dependence_to_its_boundary(data):
    pair = {"a": data["flag"], "b": data["flag"] & (data["x"] > 3)}
    assert ck.fit(["a ~ 1", "b ~ 1"], pair, ("probit", "probit"), "F").check().boundary == ("theta",)


def test_tiny_weights_give_the_same_estimates(data):
    plain, tiny = (ck.fit(["y1 ~ x", "y2 ~ 1"], data, ("N", "LO"), "F", weights=np.full(400, w)) for w in (1, 1e-9))
    assert tiny.converged
    assert not tiny.check().boundary
    assert_allclose(tiny.params, plain.params, atol=1e-5)


@pytest.mark.parametrize("term", ["factor(id)", "s(id, bs='re')"])
def test_long_integer_identifiers_stay_distinct(data, term):
    fit = ck.fit(f"y1 ~ 0 + {term}", data.assign(id=10**17 + np.arange(400) % 20), "N")
    assert len(fit.params["mu"]) == 20


def test_a_probability_is_not_ranked_against_a_density(data):
    with pytest.raises(ck.CopulakitError, match=r"rounded\(y, 1\)"):
        ck.select("k ~ 1", data, ["poisson", "normal"])
    with pytest.raises(ck.CopulakitError, match=r"rounded\(y, 1\)"):
        ck.vuong(ck.fit("k ~ 1", data, "poisson"), ck.fit("k ~ 1", data, "normal"))
    assert ck.select("rounded(k, 1) ~ 1", data, ["poisson", "normal"])["margins"].iloc[0] == "poisson"


def test_a_count_between_two_rounding_steps_belongs_to_one(data):
    fit = ck.fit("rounded(k, 2) ~ 1", data.assign(k=2 * data["k"]), "poisson")
    assert np.exp(fit.logpdf({"k": np.arange(0, 30, 2)})).sum() == pytest.approx(1)


def test_select_refuses_a_formula_that_no_candidate_would_use(data):
    with pytest.raises(ck.CopulakitError, match="No candidate has the parameter 'sigma1'"):
        ck.select(["flag ~ 1", "y1 ~ 1", "~ x"], data, (None, "normal"))


def test_a_polars_enum_keeps_the_smooth_of_its_first_level(data):
    table = pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Enum(["c", "a", "b"])))
    assert list(ck.fit("y1 ~ g + s(x, by=g)", table, "N").smooths.loc["mu"].index) == ["s(x):gc", "s(x):ga", "s(x):gb"]


def test_folds_in_a_series_are_matched_by_index(data):
    scores = ck.cross_validate("y1 ~ 1", data.sort_values("x"), "N", folds=data["g"])
    assert scores["fold"].sort_index().tolist() == data["g"].tolist()


def test_a_model_with_nothing_to_estimate_is_refused(data):
    with pytest.raises(ck.CopulakitError, match="no coefficients"):
        ck.fit("k ~ 0 + offset(x)", data, "poisson")
