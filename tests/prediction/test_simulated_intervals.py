"""Intervals by posterior simulation, against the quantiles of closed forms under N(params, cov_params).

One interval's end has a Monte Carlo error of about 2.2% of its width. So the ends are averaged over seeds, and must
lie within four of that average's standard errors.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulakit as ck
from inference.oracles import TABLE, fit_with_unit_variance, normal_interval, one_way_layout

MONTE_CARLO_ERROR = 0.022
LEVEL = 0.8
TRAIN, NEW = TABLE[:40], pd.DataFrame({"x": [0.1, 0.3, 0.9]})
X = NEW[["x"]].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return ck.fit(
        ["y ~ x", "spread ~ x", "sigma1 ~ x", "theta ~ x"], TRAIN, ("normal", "normal"), "gaussian", smoothing="aic"
    )


def posterior(fit):
    """Quasi-random draws of each parameter's coefficients, one to a column."""
    draws = stats.qmc.MultivariateNormalQMC(fit.params, fit.cov_params(), rng=0).random(2**15)
    table = pd.DataFrame(draws.T, fit.params.index)
    return {name: table.loc[name].to_numpy() for name in fit.links}


@pytest.fixture(scope="module")
def beta(fit):
    return posterior(fit)


def predictor(coefficients, x=X):
    """By row and draw."""
    return coefficients[0] + x * coefficients[1]


def central(values, level=LEVEL):
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1).T


def assert_ends(interval_of_seed, expected, seeds=20):
    found = np.mean([np.asarray(interval_of_seed(seed)) for seed in range(seeds)], axis=0).reshape(-1, 2)
    expected = np.reshape(expected, (-1, 2))
    errors = (found - expected) / np.diff(expected)
    assert_allclose(errors, 0, atol=4 * MONTE_CARLO_ERROR / np.sqrt(seeds))
    # The errors of the two ends are nearly independent.
    assert_allclose(np.diff(errors), 0, atol=4 * MONTE_CARLO_ERROR * np.sqrt(2 / seeds))


def ends(table, name):
    return table[[f"{name}_lower", f"{name}_upper"]]


def test_the_draws_have_the_reported_covariance_to_one_percent(fit):
    wald = ends(fit.predict(NEW[:1], interval=LEVEL), "mu1")
    assert_ends(lambda seed: ends(fit.mean(NEW[:1], interval=LEVEL, rng=seed), "y"), wald, seeds=160)


def test_a_variance(fit, beta):
    expected = central(np.exp(2 * predictor(beta["sigma1"])))
    assert_ends(lambda seed: ends(fit.var(NEW, interval=LEVEL, rng=seed), "y"), expected)


def test_a_quantile(fit, beta):
    expected = central(predictor(beta["mu1"]) + special.ndtri(0.9) * np.exp(predictor(beta["sigma1"])))
    assert_ends(lambda seed: ends(fit.quantile(0.9, NEW, interval=LEVEL, rng=seed), "y"), expected)


def test_a_conditional_probability_has_the_covariance_between_equations(fit, beta):
    rho, sigma = np.tanh(predictor(beta["theta"])), np.exp(predictor(beta["sigma1"]))
    mean = predictor(beta["mu1"]) + rho * sigma * (3 - predictor(beta["mu2"])) / np.exp(beta["sigma2"])
    expected = central(stats.norm.cdf(2, mean, sigma * np.sqrt(1 - rho**2)))

    def interval(seed):
        return fit.probability({"y": (None, 2)}, NEW, given={"spread": 3}, interval=LEVEL, rng=seed)[["lower", "upper"]]

    assert_ends(interval, expected)


def test_a_weak_prior_holds_the_draws_of_a_flat_shape_to_its_ordinary_range():
    fit = ck.fit("y ~ 1", {"y": np.random.default_rng(3).normal(size=200)}, "student_t")
    precision = -fit.hessian().to_numpy()
    # Four standard deviations span the degrees of freedom that the family declares typical, 1.5 to 10.
    precision[2, 2] += (np.log(10 / 1.5) / 4) ** -2 - 1 / np.linalg.inv(precision)[2, 2]
    mu, *logs = stats.qmc.MultivariateNormalQMC(fit.params, np.linalg.inv(precision), rng=0).random(2**14).T
    sigma, nu = np.exp(logs)
    expected = central(stats.t.cdf(-4, nu, mu, sigma) ** 0.25)

    def interval(seed):
        # The root makes the draws nearly normal, as the Monte Carlo error supposes.
        return fit.probability({"y": (None, -4)}, NEW[:1], interval=LEVEL, rng=seed)[["lower", "upper"]] ** 0.25

    assert_ends(interval, expected)


def test_an_average_is_taken_draw_by_draw(fit, beta):
    expected = central(np.exp(predictor(beta["sigma1"])).mean(axis=0))
    assert_ends(lambda seed: ends(fit.predict(NEW, by=[], interval=LEVEL, rng=seed), "sigma1"), expected)


def test_a_sampled_group_has_the_interval_of_one_that_is_taken_whole(fit):
    whole, sampled = (fit.var(rows, by=[], interval=LEVEL, rng=0) for rows in (NEW, pd.concat([NEW] * 400)))
    assert_allclose(ends(sampled, "y"), ends(whole, "y"), rtol=3e-3)


def test_a_contrast_and_a_slope_of_a_linear_mean_have_the_coefficients_interval_at_95_percent(fit):
    expected = fit.conf_int().loc[[("mu1", "x"), ("mu2", "x")]].to_numpy()
    assert_ends(lambda seed: fit.contrast({"x": (1, 3)}, NEW, rng=seed)[["lower", "upper"]], 2 * expected)
    assert_allclose(2 * fit.slope("x", NEW, rng=0), fit.contrast({"x": (1, 3)}, NEW, rng=0), rtol=1e-6)


def test_a_slope_of_a_parameter(fit, beta):
    expected = central((beta["sigma1"][1] * np.exp(predictor(beta["sigma1"]))).mean(axis=0))
    assert_ends(lambda seed: fit.slope("x", NEW, of="sigma1", interval=LEVEL, rng=seed)[["lower", "upper"]], expected)


def test_the_summarys_averages_have_95_percent_intervals(fit, beta):
    x = TRAIN[["x"]].to_numpy()
    rho = np.tanh(predictor(beta["theta"], x))
    values = [np.exp(predictor(beta["sigma1"], x)), np.exp(beta["sigma2"]), rho, 2 / np.pi * np.arcsin(rho)]
    expected = [central(each.mean(axis=0), 0.95) for each in values]
    assert_ends(lambda seed: fit.summary(rng=seed).averages[["lower", "upper"]], expected)


def test_tau_of_a_copula_with_two_parameters():
    values = {"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": 0.5, "df": 3}
    data = ck.simulate(values, ("normal", "normal"), "student_t", size=300, rng=0)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, ("normal", "normal"), "student_t")
    fisher_z = normal_interval(*fit.coefficients.loc["theta"].iloc[0][["estimate", "std_error"]], LEVEL)
    expected = 2 / np.pi * np.arcsin(np.tanh(fisher_z))
    assert_ends(lambda seed: ends(fit.predict(NEW[:1], interval=LEVEL, rng=seed), "tau"), expected)


def test_a_pooled_variance_adds_the_spread_of_the_means_at_each_draw(fit, beta):
    expected = central(np.exp(2 * predictor(beta["sigma1"])).mean(axis=0) + predictor(beta["mu1"]).var(axis=0))
    assert_ends(lambda seed: ends(fit.var(NEW, pooled=True, interval=LEVEL, rng=seed), "y"), expected, seeds=10)


def test_the_uncertainty_of_a_common_mean_adds_nothing_to_a_pooled_variance(fit):
    alone, pooled = fit.var(NEW[:1], interval=LEVEL, rng=0), fit.var(NEW[:1], pooled=True, interval=LEVEL, rng=0)
    assert_allclose(pooled, alone, rtol=1e-8)


def test_a_pooled_quantile_has_woodruffs_interval():
    fit = ck.fit("y ~ x", TRAIN[:15], "normal")
    beta, fitted = posterior(fit), fit.predict(NEW)

    def quantile(log_odds):
        level = special.expit(log_odds)
        return optimize.brentq(lambda y: stats.norm.cdf(y, fitted["mu"], fitted["sigma"]).mean() - level, -20, 20)

    odds = special.logit(0.9)
    drawn = stats.norm.cdf(quantile(odds), predictor(beta["mu"]), np.exp(beta["sigma"])).mean(axis=0)
    expected = [quantile(2 * odds - end) for end in central(special.logit(drawn))[::-1]]
    assert_ends(
        lambda seed: ends(fit.quantile(0.9, NEW, pooled=True, interval=LEVEL, rng=seed), "y"), expected, seeds=8
    )


def test_draws_for_many_groups_have_the_reported_covariance():
    fit = fit_with_unit_variance('s(group, bs="re", sp=0.02)', one_way_layout([2] * 200, 1.0))
    rows = {"group": range(200), "zero": np.zeros(200)}
    found = [np.diff(ends(fit.mean(rows, interval=LEVEL, rng=seed), "y")) for seed in range(2)]
    ratios = found / np.diff(ends(fit.predict(rows, interval=LEVEL), "mu"))
    # The groups' errors are nearly independent too.
    assert ratios.mean() == pytest.approx(1, abs=4 * MONTE_CARLO_ERROR * np.sqrt(2 / ratios.size))
