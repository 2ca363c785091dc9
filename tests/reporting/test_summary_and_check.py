"""The output of summary() and check()."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck

NORMALS = ("normal", "normal")


def words(document):
    return " ".join(str(document).split())


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    x, g, h = rng.random(n), rng.integers(12, size=n), rng.integers(12, size=n)
    values = {"mu1": np.sin(6 * x) + rng.normal(size=12)[g], "sigma1": np.exp(x - 1), "mu2": 2, "sigma2": 4, "nu2": 1}
    table = ck.simulate(values | {"theta": 2}, ("normal", "dagum"), "gumbel", rng=rng)
    return table.assign(x=x, g=g, h=h, noise=np.r_[np.nan, rng.random(n - 1)])


@pytest.fixture(scope="module")
def fit(data):
    formulas = ['y1 ~ s(x) + s(noise) + s(g, bs="re") + s(h, bs="re")', "y2 ~ 1", "sigma1 ~ x", "theta ~ x"]
    return ck.fit(formulas, data, ("normal", "dagum"), "gumbel")


def test_the_summary_shows_each_parameter_and_the_totals(fit):
    text = words(fit.summary())
    for parameter, link in fit.links.items():
        assert f"{link} link" in text.split(f" {parameter} (")[1][:40]
    expected = [
        "n = 599",
        "1 row dropped",
        f"total edf = {fit.edf:.2f}",
        f"AIC = {fit.aic:.2f}",
        f"BIC = {fit.bic:.2f}",
    ]
    for phrase in [*expected, "s(x)", "ref_df", "p_value", "Kendall's tau", "dagum", "gumbel", "Converged"]:
        assert phrase in text
    assert max(map(len, str(fit.summary()).splitlines())) <= 100


def test_the_totals_follow_from_the_rows_and_the_terms(fit):
    assert fit.loglik == pytest.approx(fit.logpdf().sum())
    assert fit.edf == pytest.approx(fit.smooths.edf.sum() + len(fit.coefficients))
    assert_allclose([fit.aic, fit.bic], -2 * fit.loglik + np.array([2, np.log(599)]) * fit.edf)
    table = fit.coefficients
    assert_allclose(table.p_value, 2 * stats.norm.sf(np.abs(table.estimate / table.std_error)))


def test_smooth_tests_tell_real_effects_from_noise(fit):
    table = fit.smooths.loc["mu1"]
    assert (table.p_value[["s(x)", "s(g)"]] < 1e-10).all()
    assert (table.p_value[["s(noise)", "s(h)"]] > 0.01).all()
    assert table.ref_df["s(noise)"] < 2 < table.edf["s(x)"] <= table.ref_df["s(x)"]


def test_the_averages_are_means_over_the_rows_with_intervals(fit):
    averages = fit.summary().averages
    assert list(averages.index) == ["sigma1", "sigma2", "nu2", "theta", "tau"]
    assert_allclose(averages.estimate, fit.predict()[averages.index].mean())
    constant = fit.predict(interval=0.95).iloc[1]
    assert_allclose(averages.loc["sigma2", ["lower", "upper"]], constant[["sigma2_lower", "sigma2_upper"]], rtol=0.02)
    assert averages.lower["tau"] < 0.5 < averages.upper["tau"] < 0.6


def test_the_summary_is_the_same_each_time_unless_it_is_seeded_otherwise(fit):
    assert str(fit.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(fit.summary(rng=1).averages, fit.summary(rng=1).averages)
    assert not fit.summary(rng=1).averages.equals(fit.summary(rng=2).averages)


def test_the_summary_is_json_and_escaped_html(normal_data):
    summary = ck.fit("a ~ g", normal_data.replace({"g": {"q": "q<b>"}}), "normal").summary()
    assert json.loads(json.dumps(summary.to_dict(), allow_nan=False))["n_obs"] == 500
    assert "q&lt;b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()


def test_a_margins_tau_is_not_called_kendalls():
    values = {"mu1": 0, "sigma1": 1, "nu1": 0, "tau1": 1.5, "mu2": 1, "theta": 3}
    data = ck.simulate(values, ("JSU", "EXP"), "frank", size=500, rng=0)
    assert "Kendall" not in str(ck.fit("y1 ~ 1", data, "JSU").summary())
    averages = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, ("JSU", "EXP"), "frank").summary().averages.estimate
    assert averages["tau1"] > 1 > 0.4 > averages["tau"]


def test_the_check_of_a_good_fit_has_no_advice(normal_fit):
    check = normal_fit.check()
    assert (check.converged, check.definite, check.boundary, check.near_k, check.advice) == (True, True, (), (), ())
    assert check.iterations > 0
    assert check.max_gradient < 1e-2
    for phrase in ("Converged in", "gradient", "is positive definite", "No problems were found"):
        assert phrase in words(check)


def test_the_check_suggests_a_larger_k_only_where_the_basis_is_too_small(data):
    short, ample = (ck.fit(f'y1 ~ s(x, k={k}) + s(g, bs="re")', data, "normal").check() for k in (4, 20))
    assert short.near_k == (("mu", "s(x)"),)
    assert "larger k" in words(short)
    assert ample.near_k == ()


@pytest.mark.parametrize(
    ("copula", "advice"),
    [("clayton_90", "'clayton' (C0)"), ("joe_270", "'joe_180' (J180)"), ("FGM", "wider range of tau")],
)
def test_a_copula_at_its_boundary_converges_and_says_what_to_try(normal_data, copula, advice):
    fit = ck.fit(["a ~ x", "b ~ x"], normal_data, NORMALS, copula)
    assert fit.converged
    assert fit.check().boundary == ("theta",)
    assert advice in words(fit.check())
    assert advice in words(fit.summary())
    assert fit.summary().averages.loc["tau"].notna().all()


def test_a_fit_that_was_stopped_says_so_everywhere(data):
    with pytest.warns(ck.ConvergenceWarning):
        fit = ck.fit(["y1 ~ s(x)", "y2 ~ 1", "theta ~ s(x)"], data, ("normal", "dagum"), "gumbel", max_iter=1)
    assert not fit.check().converged
    assert "max_iter" in words(fit.check())
    assert "NOT CONVERGED" in str(fit.summary())
    assert "NOT CONVERGED" in repr(fit)
