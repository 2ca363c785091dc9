"""Estimation and inference work with any prior, and not only with diagonal penalties."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from copulakit.design.priors import DiagonalPrior
from copulakit.estimation.penalty import JointPrior, PriorBlock
from copulakit.estimation.working_criteria import WorkingAic, WorkingReml
from copulakit.estimation.working_model import WorkingModel
from copulakit.linalg.grouped import GroupIndex
from general_priors import autoregressive, correlated_pairs, fit_with_prior

LEVELS = 14


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(3)
    effects = np.zeros(LEVELS)
    for k in range(LEVELS):
        effects[k] = 0.6 * effects[k - 1] + rng.normal()
    level, x = np.arange(84) % LEVELS, rng.normal(size=84)
    return pd.DataFrame({"y": x + effects[level] + rng.normal(size=84), "x": x, "t": [f"t{k:02}" for k in level]})


def exact_reml(y, X, Z, prior):
    """The textbook REML fit of a linear mixed model: rho, sigma, and the fixed effects with their covariance."""

    def at(parameters):
        V = np.exp(2 * parameters[-1]) * np.eye(len(y)) + Z @ np.linalg.solve(prior.precision(parameters[:-1]), Z.T)
        information = X.T @ np.linalg.solve(V, X)
        beta = np.linalg.solve(information, X.T @ np.linalg.solve(V, y))
        residuals = y - X @ beta
        value = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1] + residuals @ np.linalg.solve(V, residuals)
        return value, beta, np.linalg.inv(information)

    best = optimize.minimize(lambda parameters: at(parameters)[0], np.zeros(prior.n_parameters + 1), tol=1e-7).x
    return best[:-1], np.exp(best[-1]), *at(best)[1:]


def test_an_autoregressive_random_effect_matches_the_textbook_reml_fit(series):
    prior = autoregressive(LEVELS)
    X, Z = np.column_stack([np.ones(len(series)), series.x]), pd.get_dummies(series.t).to_numpy(float)
    rho, sigma, beta, covariance = exact_reml(series.y.to_numpy(), X, Z, prior)
    fit = fit_with_prior("y ~ x + s(t, bs='re')", series, prior, smoothing="reml")
    assert fit.converged and abs(np.tanh(rho[1])) > 0.2
    assert fit._estimate.rho == pytest.approx(rho, abs=0.01)
    assert fit.predict()["sigma"].iloc[0] == pytest.approx(sigma, rel=1e-3)
    assert fit.coefficients.estimate.to_numpy()[:2] == pytest.approx(beta, abs=2e-3)
    assert fit.coefficients.std_error.to_numpy()[:2] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)


@pytest.mark.parametrize("options", [{}, {"smoothing": "aic"}, {"smoothing": "reml", "cov_type": "robust"}])
def test_a_fit_with_a_general_prior_has_a_summary_and_intervals(series, options):
    fit = fit_with_prior("y ~ x + s(t, bs='re')", series, autoregressive(LEVELS), **options)
    (row,) = fit.smooths.itertuples()
    assert fit.converged and 8 < row.edf < LEVELS and row.p_value < 1e-4
    assert "s(t)" in str(fit.summary())
    lower, upper = fit.predict(interval=0.95, rng=0)[["mu_lower", "mu_upper"]].T.to_numpy()
    assert ((lower < fit.predict()["mu"]) & (fit.predict()["mu"] < upper)).all()


@pytest.fixture(scope="module")
def working_model():
    """Three priors, of which one has coefficients that are far apart, as when it spans two equations."""
    rng, size = np.random.default_rng(0), 16
    smooth = DiagonalPrior(np.array([[0, 1, 2, 5.0], [0, 3, 0, 1]]), (None, None))
    blocks = [
        PriorBlock(smooth, slice(3, 7), np.array([0, 1])),
        PriorBlock(correlated_pairs(2), np.array([0, 14, 1, 15]), np.array([2, 3, 4])),
        PriorBlock(autoregressive(5), slice(8, 13), np.array([5, 6])),
    ]
    root = rng.normal(size=(30, size))
    beta, gradient = rng.normal(size=(2, size))
    return WorkingModel(JointPrior(blocks, GroupIndex(size)), beta, gradient, root.T @ root, np.ones(size))


@pytest.mark.parametrize("name", ["aic", "reml"])
def test_the_criteria_have_exact_derivatives_in_the_parameters_of_any_prior(working_model, name):
    rng = np.random.default_rng(1)
    criterion = (
        WorkingAic(working_model, 1.4) if name == "aic" else WorkingReml(working_model, 1.4, rng.normal(size=16))
    )
    rho, step = rng.normal(size=7) / 2, 1e-5
    pairs = [(criterion(rho + step * unit), criterion(rho - step * unit)) for unit in np.eye(7)]
    gradient = [(up.value - down.value) / (2 * step) for up, down in pairs]
    hessian = np.array([(up.gradient - down.gradient) / (2 * step) for up, down in pairs])
    assert criterion(rho).gradient == pytest.approx(gradient, abs=1e-6)
    assert criterion(rho).hessian == pytest.approx(hessian, abs=1e-6)
