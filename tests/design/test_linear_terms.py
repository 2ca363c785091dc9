"""Linear terms are coded as R's lm codes them, and named as the documentation says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from design.peers import NEW, TRAIN, recorded, unit_fit


@pytest.mark.parametrize("case", recorded("lm"), ids=lambda case: case["terms"])
def test_coefficients_and_predictions_are_those_of_lm(case):
    fit = unit_fit(case["terms"])
    assert_allclose(fit.coefficients["estimate"], case["estimate"], rtol=1e-6, atol=1e-8)
    assert_allclose(fit.coefficients["std_error"], case["unit_error"], rtol=1e-6)
    assert_allclose(fit.predict(NEW)["mu"], case["predicted"], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x * h", ["Intercept", "x", "h[T.yes]", "x:h[T.yes]"]),
        ("0 + g", ["g[a]", "g[b]", "g[c]"]),
        ("h / x", ["Intercept", "h[T.yes]", "h[no]:x", "h[yes]:x"]),
        ("relevel(g, 'b')", ["Intercept", 'relevel(g, "b")[T.a]', 'relevel(g, "b")[T.c]']),
        ("stage", ["Intercept", "stage[T.mid]", "stage[T.high]"]),
        ("log( w ) + I(x ** 2)", ["Intercept", "log(w)", "I(x^2)"]),
        ("x + x + z - z", ["Intercept", "x"]),
    ],
)
def test_coefficients_are_named_after_their_terms(terms, names):
    assert list(unit_fit(terms).params["mu"].index) == names


def test_a_normal_model_is_least_squares():
    fit = ck.fit("y ~ x + z", TRAIN, "normal", smoothing="aic")
    matrix, n = np.column_stack([np.ones(len(TRAIN)), TRAIN[["x", "z"]]]), len(TRAIN)
    estimate, (squares,), *_ = np.linalg.lstsq(matrix, TRAIN["y"])
    assert_allclose(fit.params, [*estimate, np.log(squares / n) / 2], rtol=1e-7)
    assert_allclose(fit.cov_params().iloc[:3, :3], squares / n * np.linalg.inv(matrix.T @ matrix), rtol=1e-6)
    assert fit.loglik == pytest.approx(-n / 2 * (np.log(2 * np.pi * squares / n) + 1))
    assert (fit.n_obs, fit.edf) == (n, pytest.approx(4))
    assert (fit.aic, fit.bic) == pytest.approx((8 - 2 * fit.loglik, 4 * np.log(n) - 2 * fit.loglik))


@pytest.mark.parametrize(
    ("column", "written"),
    [
        ("Sepal.Length", "Sepal.Length"),
        (".x", ".x"),
        ("größe", "größe"),
        ("lambda", "lambda"),
        ("in", "in"),
        ("log", "log"),
        ("s", "s"),
        ("T", "T"),
        ("v0", "v0"),
        ("sigma", "sigma"),
        ("TRUE", "`TRUE`"),
        ("2020", "`2020`"),
        ("weight (kg)", "`weight (kg)`"),
        ("a ~ b + c", "`a ~ b + c`"),
        ("it's", "`it's`"),
        ("log(w)", "`log(w)`"),
    ],
)
def test_any_column_name_can_be_written(column, written):
    template, renamed = "I({0}^2):h + log(w) + s({0}, k=5, sp=1)", TRAIN.rename(columns={"x": column})
    fit = unit_fit(template.format(written), renamed)
    assert_allclose(fit.predict(renamed), unit_fit(template.format("x")).predict(), atol=1e-9)


def test_a_response_can_be_an_expression_or_in_backticks():
    expected = ck.fit("y ~ x", TRAIN, "normal").params
    assert_allclose(ck.fit("log(`e y`) ~ x", TRAIN.assign(**{"e y": np.exp(TRAIN["y"])}), "normal").params, expected)


def test_booleans_are_factors():
    fit = unit_fit("flag", TRAIN.assign(flag=TRAIN["h"] == "yes"))
    assert list(fit.params["mu"].index) == ["Intercept", "flag[T.True]"]
    assert_allclose(fit.params, unit_fit("h").params)


def test_declared_categories_give_the_reference_and_unused_ones_are_left_out():
    fit = unit_fit("g", TRAIN.assign(g=pd.Categorical(TRAIN["g"], ["unused", "c", "a", "b"])))
    assert list(fit.params["mu"].index) == ["Intercept", "g[T.a]", "g[T.b]"]
    assert_allclose(fit.params, unit_fit("relevel(g, 'c')").params)


def test_numeric_levels_are_in_numeric_order():
    fit = unit_fit("factor(dose)", TRAIN.assign(dose=TRAIN["g"].map({"a": 10.0, "b": 2.0, "c": 0.5})))
    assert list(fit.params["mu"].index) == ["Intercept", "factor(dose)[T.2]", "factor(dose)[T.10]"]


@pytest.mark.parametrize(
    "terms", ["x", "x * g", "x * z", "g / x", "0 + g + x", "poly(x, 3)", "s(x)", "s(x, bs='ps')", "te(x, z)"]
)
def test_a_covariate_far_from_zero_gives_the_same_fit(terms):
    # Seconds since 1970, over a quarter of an hour.
    fit, expected = unit_fit(terms, TRAIN.assign(x=1.7e9 + 1000 * TRAIN["x"])), unit_fit(terms)
    assert fit.converged
    assert len(fit.params) == len(expected.params)
    assert_allclose(fit.predict(), expected.predict(), atol=1e-3)


def test_the_intercept_belongs_to_the_covariate_as_given():
    near, far = unit_fit("x").params["mu"], unit_fit("x", TRAIN.assign(x=TRAIN["x"] + 1e6)).params["mu"]
    assert_allclose(far, [near["Intercept"] - 1e6 * near["x"], near["x"]], rtol=1e-7)


@pytest.mark.parametrize(
    ("terms", "without", "dropped"),
    [
        ("x + z + I(x - 3 * z)", "x + z", "I(x - 3 * z)"),
        ("x + seven", "x", "seven"),
        ("x + tenth", "x", "tenth"),
        ("x + zero", "x", "zero"),
        ("x + part", "x", "part"),
        ("g + copy", "g", "copy[T.b]"),
        ("x + s(x, sp=1)", "s(x, sp=1)", "s(x)"),
        ("w + s(x, by=w, sp=1)", "s(x, by=w, sp=1)", "s(x):w"),
    ],
)
def test_aliased_columns_are_dropped_and_named(terms, without, dropped):
    data = TRAIN.assign(seven=7.0, tenth=0.1, copy=TRAIN["g"])
    fit, expected = unit_fit(terms, data), unit_fit(without, data)
    assert len(fit.params) == len(expected.params)
    assert_allclose(fit.predict(), expected.predict(), atol=1e-7)
    assert dropped in str(fit.summary()).partition("aliased")[2].splitlines()[0]
    assert any(dropped in sentence and "aliased" in sentence for sentence in fit.check().advice)


def test_an_empty_cell_of_an_interaction_is_dropped_and_named():
    fit = unit_fit("g * h", TRAIN[(TRAIN["g"] != "c") | (TRAIN["h"] != "yes")])
    assert fit.summary().to_dict()["aliased"] == [["mu", "g[T.c]:h[T.yes]"]]


def test_nearly_collinear_columns_are_both_kept():
    fit = unit_fit("x + I(x + z / 10000)")
    assert_allclose(fit.predict(), unit_fit("x + z").predict(), atol=1e-5)


def test_a_raw_cubic_in_calendar_years_keeps_its_terms():
    years = TRAIN.assign(x=1980 + 40 * TRAIN["x"])
    assert_allclose(unit_fit("x + I(x^2) + I(x^3)", years).predict(), unit_fit("poly(x, 3)").predict(), atol=1e-3)
