"""The arguments of `fit`: the order of formulas, weights, links, start, gamma and max_iter; and missing rows."""

import inspect

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck
from copulakit.model.options import FitOptions
from samples import LINEAR, SMOOTH, fitted, sample

DATA = sample()
COUNTS = np.random.default_rng(1).integers(1, 4, len(DATA))


@pytest.fixture(scope="module")
def linear():
    return fitted(LINEAR, DATA)


@pytest.fixture(scope="module")
def smooth():
    return fitted(SMOOTH, DATA)


def test_the_estimate_maximises_the_likelihood_as_scipy_writes_it():
    def loglik(b):
        sigma1, sigma2, theta = np.exp(b[3:])
        first = stats.norm(b[0] + b[1] * DATA["x"].to_numpy(), sigma1)
        second = stats.gamma(sigma2**-2, scale=np.exp(b[2]) * sigma2**2)
        u, v = first.cdf(DATA["y1"]), second.cdf(DATA["y2"])
        copula = np.log1p(theta) - (1 + theta) * np.log(u * v) - (2 + 1 / theta) * np.log(u**-theta + v**-theta - 1)
        return np.sum(first.logpdf(DATA["y1"]) + second.logpdf(DATA["y2"]) + copula)

    fit = fitted(["y1 ~ x", "y2 ~ 1"], DATA, smoothing="aic")
    assert fit.loglik == pytest.approx(loglik(fit.params.to_numpy()), abs=1e-8)
    assert_allclose(optimize.approx_fprime(fit.params.to_numpy(), loglik, 1e-7), 0, atol=2e-3)


@pytest.mark.parametrize(
    "rest", [["~ x", "~ 1", "~ x"], ["theta ~ x", "sigma1 ~ x"], ["theta ~ x", "~ x"], ["~ 1", "~ x", "sigma1 ~ x"]]
)
def test_formulas_go_by_name_or_else_in_order(linear, rest):
    pd.testing.assert_series_equal(fitted([*LINEAR[:2], *rest], DATA).params, linear.params)


@pytest.mark.parametrize(
    ("formulas", "smoothing", "tolerance"), [(LINEAR, "aic", 1e-5), (SMOOTH, "aic", 5e-3), (SMOOTH, "reml", 5e-3)]
)
def test_integer_weights_equal_repeated_rows(formulas, smoothing, tolerance):
    weighted = fitted(formulas, DATA, weights=COUNTS, smoothing=smoothing)
    repeated = fitted(formulas, DATA.loc[DATA.index.repeat(COUNTS)], smoothing=smoothing)
    ours, theirs = (fit.predict(DATA, scale="link", interval=0.95) for fit in (weighted, repeated))
    assert_allclose(ours, theirs, atol=tolerance)
    assert weighted.aic == pytest.approx(repeated.aic, abs=10 * tolerance)


def test_weights_can_be_a_column_a_list_or_a_series_in_any_order():
    expected = fitted(LINEAR, DATA, weights=COUNTS).params
    for weights in ("n", COUNTS.tolist(), pd.Series(COUNTS)[::-1]):
        assert_allclose(fitted(LINEAR, DATA.assign(n=COUNTS), weights=weights).params, expected)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_scale_of_the_weights_changes_only_the_covariance_of_maximum_likelihood(factor):
    linear = fitted(LINEAR, DATA, smoothing="aic")
    fit = fitted(LINEAR, DATA, weights=np.full(len(DATA), factor), smoothing="aic")
    assert fit.converged
    assert_allclose(fit.params, linear.params, atol=1e-3)
    assert_allclose(np.diag(fit.cov_params()) * factor, np.diag(linear.cov_params()), rtol=1e-2)


def test_rows_of_weight_zero_count_for_nothing(smooth):
    junk = DATA.iloc[:5].assign(x=50.0, y2=-1.0, g="other")
    fit = fitted(SMOOTH, pd.concat([junk, DATA]), weights=np.arange(505) >= 5)
    assert fit.n_obs == len(DATA)
    assert_allclose(fit.params, smooth.params, atol=1e-7)


def test_incomplete_rows_are_dropped_once_for_all_equations_and_counted():
    data = DATA.assign(unused=np.nan, n=1.0)
    for column, rows in {"y1": [0, 1], "y2": [1, 2], "z": [3], "g": [4], "n": [5], "x": [6]}.items():
        data.loc[rows, column] = None
    # scale() and the spline's knots must not see the dropped rows either.
    formulas = ["y1 ~ g", "y2 ~ s(z, bs='cr')", "theta ~ scale(x)"]
    fit = fitted(formulas, data, weights="n")
    assert fit.n_obs == len(DATA) - 7
    assert "7 rows dropped" in str(fit.summary())
    assert_allclose(fit.params, fitted(formulas, DATA.iloc[7:]).params, atol=1e-7)


@pytest.mark.parametrize(
    "links",
    [{"mu2": "identity"}, {"sigma1": "identity", "sigma2": "logit"}, {"theta": "identity"}, {"sigma2": "probit"}],
)
def test_a_saturated_model_is_the_same_under_any_link(links):
    formulas = ["y1 ~ g", "y2 ~ g", "~ g", "~ g", "~ g"]
    fit, usual = fitted(formulas, DATA, links=links, smoothing="aic"), fitted(formulas, DATA, smoothing="aic")
    assert fit.links == usual.links | links
    assert_allclose(fit.predict(), usual.predict(), atol=1e-4)


def test_a_link_sets_the_scale_on_which_effects_are_linear():
    table = fitted(LINEAR, DATA, links={"mu2": "identity"}).predict(DATA.iloc[:3].assign(z=[0, 0.5, 1]))
    assert np.diff(table["mu2"], 2) == pytest.approx(0, abs=1e-12)


def test_a_log_link_serves_a_normal_mean_whose_responses_can_be_negative():
    data = DATA.assign(y1=DATA["y1"] + 0.5)
    fit = ck.fit("y1 ~ g", data, "normal", links={"mu": "log"})
    assert data["y1"].min() < 0
    assert_allclose(fit.predict()["mu"], data.groupby("g")["y1"].transform("mean"), atol=1e-5)


STARTS = {
    "constants": lambda fit: {"theta": 8, "sigma1": 3},
    "all constants": lambda fit: {"mu1": 30, "mu2": 0.1, "sigma1": 5, "sigma2": 2, "theta": 0.05},
    "series": lambda fit: fit.params[::-1] * 1.3,
    "some coefficients": lambda fit: {("theta", "x"): 1.0},
    "zeros": lambda fit: np.zeros(len(fit.params)),
    "a smaller fit": lambda fit: fitted(["y1 ~ x", "y2 ~ 1"], DATA),
    "another copula": lambda fit: fitted(LINEAR, DATA, copula="frank"),
}


@pytest.mark.parametrize("name", STARTS)
def test_every_form_of_start_reaches_the_optimum(linear, name):
    assert_allclose(fitted(LINEAR, DATA, start=STARTS[name](linear)).params, linear.params, atol=1e-4)


def test_the_search_begins_at_start(linear):
    with pytest.warns(ck.ConvergenceWarning):
        assert_allclose(fitted(LINEAR, DATA, start=linear.params + 0.1, max_iter=0).params, linear.params + 0.1)
    with pytest.warns(ck.ConvergenceWarning):
        assert_allclose(fitted(LINEAR, DATA, start={"theta": 7}, max_iter=0).predict()["theta"], 7)


def test_a_fit_restarted_from_itself_stays_there(smooth):
    again = fitted(SMOOTH, DATA, start=smooth)
    assert again.check().iterations <= 3
    assert again.aic == pytest.approx(smooth.aic, abs=0.01)


def test_a_start_from_a_fit_with_another_basis_does_no_harm(smooth):
    other = fitted([SMOOTH[0].replace("s(x)", "s(x, bs='ps', k=20)"), *SMOOTH[1:]], DATA)
    assert fitted(SMOOTH, DATA, start=other).aic == pytest.approx(smooth.aic, abs=0.05)


@pytest.mark.parametrize("smoothing", ["aic", "reml"])
def test_a_greater_gamma_gives_smoother_fits(smoothing):
    edf = [fitted(SMOOTH, DATA, gamma=gamma, smoothing=smoothing).edf for gamma in (1, 2, 8)]
    assert edf[0] > edf[1] + 0.5 > edf[2] + 1


@pytest.mark.parametrize("max_iter", [0, 1, 2])
def test_a_fit_that_runs_out_of_iterations_warns_and_never_claims_to_converge(max_iter):
    with pytest.warns(ck.ConvergenceWarning, match="did not converge") as caught:
        fit = fitted(SMOOTH, DATA, max_iter=max_iter)
    assert caught[0].filename.endswith("samples.py")
    assert not fit.converged
    assert not fit.check().converged
    assert fit.check().iterations <= max_iter
    assert "max_iter" in str(fit.check())
    assert "not converge" in str(fit.summary()).lower()
    assert "NOT CONVERGED" in repr(fit)


def test_a_likelihood_with_no_maximum_does_not_converge():
    # One group's responses are all equal, so its sigma can shrink without end.
    data = DATA.assign(y1=DATA["y1"].where(DATA["g"] != "c", 1.0))
    with pytest.warns(ck.ConvergenceWarning):
        assert not ck.fit(["y1 ~ g", "~ g"], data, "normal").converged


def test_the_options_have_the_order_and_the_defaults_of_the_signature():
    keywords = [p for p in inspect.signature(ck.fit).parameters.values() if p.kind is p.KEYWORD_ONLY]
    expected = [(p.name, p.default) for p in keywords if p.name != "progress"]
    assert [(field.name, field.default) for field in attrs.fields(FitOptions)] == expected
