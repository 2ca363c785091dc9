"""Model-based covariances, Wald tests and intervals, degrees of freedom and information criteria."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import copulakit as ck
from inference.oracles import RECORDED, TABLE, columns_of, fit_with_unit_variance, normal_interval

LINEAR = np.column_stack([np.ones(len(TABLE)), TABLE[["x", "w"]]])


@pytest.mark.parametrize(("smoothing", "divisor"), [("aic", 25), ("reml", 22)])
def test_linear_regression_has_the_covariance_of_least_squares(smoothing, divisor):
    fit, matrix = ck.fit("y ~ x + w", TABLE[:25], "normal", smoothing=smoothing), LINEAR[:25]
    variance = np.linalg.lstsq(matrix, TABLE["y"][:25])[1].item() / divisor
    expected = linalg.block_diag(variance * np.linalg.inv(matrix.T @ matrix), 1 / (2 * divisor))
    assert_allclose(fit.cov_params(), expected, rtol=1e-4, atol=1e-7)


def test_on_many_rows_reml_approximates_the_variance_of_log_sigma_to_the_locations_share_of_them():
    fit, n = ck.fit("y ~ x + w", TABLE, "normal", smoothing="reml"), len(TABLE)
    assert fit.cov_params().iloc[-1, -1] == pytest.approx(1 / (2 * (n - 3)), rel=3 / (n - 3))


def test_poisson_regression_has_the_table_and_criteria_of_glm():
    fit, peer = ck.fit("count ~ x + z", TABLE, "poisson"), RECORDED["poisson_regression"]
    for table in fit.coefficients, fit.summary().coefficients:
        assert_allclose(table[["estimate", "std_error", "z", "p_value"]], peer["table"], rtol=1e-4)
    assert_allclose([fit.aic, fit.bic, fit.edf], [peer["aic"], peer["bic"], 3], rtol=1e-8)


@pytest.mark.parametrize(("arguments", "level"), [((), 0.95), ((0.2,), 0.8)])
def test_conf_int_is_the_wald_interval(arguments, level):
    estimate, std_error, *_ = np.transpose(RECORDED["poisson_regression"]["table"])
    found = ck.fit("count ~ x + z", TABLE, "poisson").conf_int(*arguments)
    assert_allclose(found[["lower", "upper"]], normal_interval(estimate, std_error, level), rtol=1e-5)


def test_frequency_weights_multiply_the_information():
    weights = 1 + np.arange(len(TABLE)) % 3
    fit = ck.fit("count ~ x + w", TABLE, "poisson", weights=weights)
    means = np.exp(LINEAR @ fit.params)
    assert_allclose(fit.cov_params(), np.linalg.inv(LINEAR.T * (weights * means) @ LINEAR), rtol=1e-6)


def test_a_gaussian_copula_of_normals_has_the_covariance_of_the_bivariate_normal():
    fit = ck.fit(["y ~ 1", "spread ~ 1"], TABLE, ("normal", "normal"), "gaussian", smoothing="aic")
    sample = np.cov(TABLE[["y", "spread"]].T, ddof=0)
    r = sample[0, 1] / np.sqrt(sample[0, 0] * sample[1, 1])
    # That of the two log standard deviations and Fisher's z.
    others = np.array([[1, r**2, r], [r**2, 1, r], [r, r, 2]]) / 2
    assert_allclose(fit.cov_params() * len(TABLE), linalg.block_diag(sample, others), rtol=1e-5, atol=1e-6)


def test_a_ridge_penalty_has_its_covariance_degrees_of_freedom_and_criteria():
    fit = fit_with_unit_variance('x + w + s(id, bs="re", sp=15)')
    matrix = np.column_stack([LINEAR, TABLE["id"].to_numpy()[:, None] == np.unique(TABLE["id"])])
    random = columns_of(fit, "s(id")
    covariance = np.linalg.inv(matrix.T @ matrix + np.diag(15.0 * random))
    edf = np.diag(covariance @ matrix.T @ matrix)
    deviance = -2 * stats.norm.logpdf(TABLE["y"] - matrix @ covariance @ matrix.T @ TABLE["y"]).sum()

    assert_allclose(fit.cov_params(), covariance, rtol=1e-6, atol=1e-10)
    assert_allclose(fit.smooths["edf"], edf[random].sum(), rtol=1e-7)
    expected = [edf.sum(), deviance + 2 * edf.sum(), deviance + np.log(len(TABLE)) * edf.sum()]
    assert_allclose([fit.edf, fit.aic, fit.bic], expected, rtol=1e-8)
    assert_allclose([fit.summary().to_dict()[name] for name in ("edf", "aic", "bic")], expected, rtol=1e-8)


def test_cut_points_without_covariates_are_the_log_odds_of_binomial_shares():
    shares = np.cumsum(np.bincount(TABLE["grade"]))[:-1] / len(TABLE)
    cuts = ck.fit("grade ~ 1", TABLE, "ordinal_logit", smoothing="aic").summary().cuts
    assert_allclose(cuts["estimate"], special.logit(shares), rtol=1e-5)
    assert_allclose(cuts["std_error"], (len(TABLE) * shares * (1 - shares)) ** -0.5, rtol=1e-5)


def test_ordered_logit_has_the_slopes_and_cut_points_of_polr():
    summary = ck.fit("grade ~ x + w", TABLE, "ordinal_logit", smoothing="aic").summary()
    slopes = summary.coefficients.loc["mu"].loc[["x", "w"], ["estimate", "std_error"]]
    assert_allclose(np.vstack([slopes, summary.cuts]), RECORDED["ordered_logit"]["table"], rtol=1e-4)


def test_a_shape_that_runs_off_keeps_its_standard_error_and_the_others_have_those_of_the_limiting_family():
    def sample(df):
        return stats.t.ppf((np.arange(200) + 0.5) / 200, df)

    # With so little excess kurtosis the degrees of freedom are in the thousands, and still correlated with sigma.
    y = sample(optimize.brentq(lambda df: stats.kurtosis(sample(df)) - 0.003, 5, 500))
    fit = ck.fit("y ~ 1", {"y": y}, "student_t", smoothing="aic")
    unheld = np.sqrt(np.diag(np.linalg.inv(-fit.hessian())))
    assert unheld[1] > 1.5 / np.sqrt(400)
    assert_allclose(fit.coefficients["std_error"], [y.std() / np.sqrt(200), 1 / np.sqrt(400), unheld[2]], rtol=2e-3)
