"""Residuals, their Q-Q band, and cross-validated scores, where normal margins give them closed forms."""

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from inference.oracles import TABLE


def test_residuals_of_a_bivariate_normal_are_its_standardised_and_its_whitened_responses():
    fit = ck.fit(["y ~ 1", "spread ~ 1"], TABLE, ("normal", "normal"), "gaussian", smoothing="aic")
    standardised = stats.zscore(TABLE[["y", "spread"]].to_numpy())
    whitened = np.linalg.solve(np.linalg.cholesky(np.corrcoef(standardised.T)), standardised.T).T
    assert_allclose(fit.residuals(), standardised, atol=1e-5)
    assert_allclose(fit.residuals(kind="rosenblatt"), whitened, atol=1e-5)


def test_the_q_q_band_has_the_95_percent_limits_of_normal_order_statistics():
    n, ranks = 20, np.arange(1, 21)
    figure = ck.fit("y ~ 1", TABLE[:n], "normal").plot_residuals(ax=Figure())
    band = next(axes.collections[0] for axes in figure.axes if axes.collections).get_paths()[0].vertices
    limits = stats.norm.ppf(stats.beta.interval(0.95, ranks, n + 1 - ranks))
    assert_allclose(np.unique(band[:, 0]), stats.norm.ppf((ranks - 0.5) / n), atol=1e-10)
    assert_allclose(np.unique(band[:, 1]), np.sort(limits.ravel()), atol=1e-10)


def test_each_fold_has_the_log_score_and_crps_of_the_normal_fitted_to_the_others():
    folds, y = np.arange(len(TABLE)) % 3, TABLE["y"].to_numpy()
    mean, std_dev = np.array([stats.norm.fit(y[folds != fold]) for fold in range(3)])[folds].T
    z = (y - mean) / std_dev
    # Gneiting & Raftery (2007), section 4.2.
    crps = std_dev * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    found = ck.cross_validate("y ~ 1", TABLE, "normal", folds=folds, smoothing="aic")
    assert_allclose(found["log_score"], -stats.norm.logpdf(y, mean, std_dev), rtol=1e-5)
    assert_allclose(found["crps_y"], crps, rtol=1e-4)


def test_the_energy_score_of_a_circular_normal_is_a_difference_of_rice_means():
    data = TABLE.assign(zero=0.0)
    formulas = ["y ~ 1", "spread ~ 1", "sigma1 ~ 0 + offset(zero)", "sigma2 ~ 0 + offset(zero)"]
    fit = ck.fit(formulas, data, ("normal", "normal"), "independence")
    distances = np.hypot(data["y"] - data["y"].mean(), data["spread"] - data["spread"].mean())
    expected = stats.rice.mean(distances) - np.sqrt(np.pi) / 2
    assert_allclose(fit.score(which="energy")["energy_score"].mean(), expected.mean(), rtol=4e-3)
