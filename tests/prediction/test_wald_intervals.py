"""Intervals that come from a standard error: predictors, parameters, tau, effects and predictive quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck
from inference.oracles import TABLE, columns_of, fit_with_unit_variance, model_matrix, normal_interval, one_way_layout

NEW = pd.DataFrame({"x": [0.1, 0.5, 1.4]})
MATRIX = np.column_stack([np.ones(3), NEW["x"]])


@pytest.fixture(scope="module")
def fit():
    formulas = ["y ~ x", "spread ~ x", "sigma1 ~ x", "sigma2 ~ x", "theta ~ x"]
    return ck.fit(formulas, TABLE, ("normal", "normal"), "gaussian")


def linear_interval(matrix, beta, covariance, level):
    """The standard errors of some linear combinations, and their intervals."""
    errors = np.sqrt(np.diag(matrix @ np.asarray(covariance) @ matrix.T))
    return errors, normal_interval(matrix @ beta, errors, level)


@pytest.mark.parametrize("level", [0.95, 0.5])
def test_a_parameter_has_its_predictors_interval_through_the_inverse_link(fit, level):
    link, response = (fit.predict(NEW, scale=scale, interval=level) for scale in ("link", "response"))
    inverses = {"mu1": np.array, "mu2": np.array, "sigma1": np.exp, "sigma2": np.exp, "theta": np.tanh}
    for name, inverse in inverses.items():
        _, ends = linear_interval(MATRIX, fit.params[name], fit.cov_params().loc[name, name], level)
        assert_allclose(link[[f"{name}_lower", f"{name}_upper"]], ends, rtol=1e-8)
        assert_allclose(response[[f"{name}_lower", f"{name}_upper"]], inverse(ends), rtol=1e-8)
    taus = 2 / np.pi * np.arcsin(response[["theta_lower", "theta_upper"]])
    assert_allclose(response[["tau_lower", "tau_upper"]], taus, rtol=1e-8)


def test_a_decreasing_link_swaps_the_ends():
    fit = ck.fit("count ~ 1", TABLE, "poisson", links={"mu": "inverse"})
    mean = TABLE["count"].mean()
    ends = normal_interval(1 / mean, np.sqrt(mean / len(TABLE)) / mean**2)
    assert_allclose(fit.predict(NEW[:1], interval=0.95)[["mu_upper", "mu_lower"]], 1 / ends, rtol=1e-6)


def test_a_linear_effect_is_its_coefficient_times_the_variable(fit):
    slope, std_error = fit.coefficients.loc[("sigma2", "x"), ["estimate", "std_error"]]
    found = fit.effect("sigma2", "x", NEW)
    assert_allclose(found["std_error"], std_error * NEW["x"], rtol=1e-8)
    assert_allclose(found[["lower", "upper"]], normal_interval(slope * NEW["x"], std_error * NEW["x"]), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"unconditional": True}, {"cluster": "id"}])
def test_a_smooth_effect_and_its_predictor_use_the_reported_covariance(options):
    fit = fit_with_unit_variance("w + s(x, k=6)", **options)
    grid = fit.effect("mu", "s(x)", interval=0.8)
    rows = grid[["x"]].assign(w=2.5, zero=0.0)
    matrix = model_matrix(fit, rows)

    errors, ends = linear_interval(matrix * columns_of(fit, "s(x"), fit.params, fit.cov_params(), 0.8)
    for found in grid, fit.effect("mu", "s(x)", rows, interval=0.8):
        assert_allclose(found[["std_error", "lower", "upper"]], np.column_stack([errors, ends]), atol=1e-8)
    _, ends = linear_interval(matrix, fit.params, fit.cov_params(), 0.8)
    assert_allclose(fit.predict(rows, interval=0.8)[["mu_lower", "mu_upper"]], ends, atol=1e-8)


def test_a_prediction_interval_adds_the_variance_of_the_estimate():
    fit, matrix = fit_with_unit_variance("x", TABLE[:15]), np.column_stack([np.ones(15), TABLE["x"][:15]])
    leverage = np.diag(MATRIX @ np.linalg.solve(matrix.T @ matrix, MATRIX.T))
    found = fit.quantile([0.05, 0.95], NEW.assign(zero=0.0), predictive=True)
    assert_allclose(found, normal_interval(MATRIX @ fit.params, np.sqrt(1 + leverage), 0.9), atol=2e-3)


def test_a_predictive_quantile_has_the_covariance_of_location_and_scale():
    fit = ck.fit("y ~ 1", TABLE[:15], "gumbel_max")
    mu, log_sigma = stats.qmc.MultivariateNormalQMC(fit.params, fit.cov_params(), rng=0).random(2**13).T
    expected = optimize.brentq(lambda y: stats.gumbel_r.cdf(y, mu, np.exp(log_sigma)).mean() - 0.9, 0, 20)
    assert fit.quantile(0.9, NEW[:1], predictive=True)["y"].item() == pytest.approx(expected, rel=1e-3)


def test_a_new_groups_interval_adds_the_variance_of_the_random_effect():
    fit = fit_with_unit_variance('s(group, bs="re", sp=2)', one_way_layout([4] * 10, 0.7))
    found = fit.quantile([0.05, 0.95], {"group": [99], "zero": [0.0]})
    assert_allclose(found, normal_interval(fit.params.iloc[0], np.sqrt(1 + 1 / 2), 0.9), atol=1e-4)
