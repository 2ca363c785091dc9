"""Under REML, scales and dependence pay for the degrees of freedom that the locations use."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck
from copulakit.likelihood import log_determinant

RANDOM = 's(id, bs="re")'


def groups(count, size, seed=0, theta=0.5):
    """Two normal responses whose errors are correlated, each with its own random intercept."""
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    first, second = 1.5 * rng.normal(size=(2, count))[:, ids]
    truth = {"mu1": first, "mu2": second, "sigma1": 1.0, "sigma2": 1.0, "theta": theta}
    table = ck.simulate(truth, ("normal", "normal"), "gaussian", rng=rng)
    return table.assign(id=ids, after=np.arange(len(ids)) % 2, x=rng.random(len(ids)))


def within(table, column):
    return table[column] - table.groupby("id")[column].transform("mean")


def test_a_linear_model_has_the_unbiased_variance_and_the_classical_standard_errors():
    table = groups(10, 2)
    fit, line = ck.fit("y1 ~ x", table, "normal", smoothing="reml"), stats.linregress(table["x"], table["y1"])
    residuals = table["y1"] - line.intercept - line.slope * table["x"]
    assert fit.predict()["sigma"][0] ** 2 == pytest.approx(residuals @ residuals / 18, rel=1e-4)
    assert fit.coefficients.loc[("mu", "x"), "std_error"] == pytest.approx(line.stderr, rel=1e-4)


def test_paired_rows_have_the_standard_error_of_the_paired_t_test_by_default():
    table = groups(30, 2)
    fit = ck.fit(f"y1 ~ after + {RANDOM}", table, "normal")
    paired = stats.sem(np.diff(table["y1"])[::2])
    assert fit.smoothing == "reml"
    assert fit.coefficients.loc[("mu", "after"), "std_error"] == pytest.approx(paired, rel=2e-3)


def test_balanced_groups_have_the_variance_components_of_the_analysis_of_variance():
    table = groups(25, 4)
    fit = ck.fit(f"y1 ~ {RANDOM}", table, "normal", smoothing="reml")
    error, between = (within(table, "y1") ** 2).sum() / 75, 4 * table.groupby("id")["y1"].mean().var()
    found = fit.variance_components.loc[("mu", "s(id)")]
    assert_allclose([fit.predict()["sigma"][0] ** 2, found["std_dev"] ** 2], [error, (between - error) / 4], rtol=2e-3)

    def deviance(spread):
        def at(variance):
            total = variance + 4 * spread**2
            return 75 * (np.log(variance) + error / variance) + 24 * (np.log(total) + between / total)

        return optimize.minimize_scalar(at, bounds=(error / 3, 3 * error)).fun

    least = deviance(found["std_dev"]) + stats.chi2.ppf(0.95, 1)
    profile = [optimize.brentq(lambda s: deviance(s) - least, found["std_dev"], end) for end in (0.01, 20)]
    assert_allclose(found[["lower", "upper"]], profile, rtol=0.02)


def test_a_variance_that_may_be_zero_has_an_interval_from_zero():
    table = groups(25, 4).assign(id=np.arange(100) % 5)
    assert ck.fit(f"y1 ~ {RANDOM}", table, "normal", smoothing="reml").variance_components["lower"].iloc[0] == 0


def test_theta_is_the_correlation_within_the_groups_when_both_means_have_a_level_for_each():
    table = groups(20, 3)
    fit = ck.fit(["y1 ~ factor(id)", "y2 ~ factor(id)"], table, ("normal", "normal"), "gaussian", smoothing="reml")
    errors = pd.DataFrame({y: within(table, y) for y in ("y1", "y2")})
    expected = [*np.sqrt((errors**2).sum() / 40), errors.corr().iloc[0, 1]]
    assert_allclose(fit.predict().iloc[0][["sigma1", "sigma2", "theta"]], expected, rtol=1e-3)


@pytest.mark.parametrize("others", [[], ["theta ~ after"], ["sigma1 ~ s(x) + after"]])
def test_pairs_with_random_intercepts_in_both_means_converge_briskly(others):
    """The joint mode is singular here, and the determinant curves in theta far more than its slopes suggest."""
    table = groups(60, 2)
    fit = ck.fit([f"y1 ~ {RANDOM}", f"y2 ~ {RANDOM}", *others], table, ("normal", "normal"), "gaussian", max_iter=25)
    assert fit.converged
    assert fit.predict()["theta"].mean() == pytest.approx(within(table, "y1").corr(within(table, "y2")), abs=0.06)


@pytest.mark.parametrize(("margin", "mu", "sigma"), [("gamma", 2, 0.4), ("NBI", 30, 0.2), ("beta", 0.3, 0.2)])
def test_other_margins_lose_most_of_the_bias_in_their_scale(margin, mu, sigma):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(200), 3)
    means = mu * np.exp(0.35 * rng.normal(size=200))[ids]
    table = ck.simulate({"mu": means, "sigma": sigma}, margin, rng=rng).assign(id=ids)
    joint, restricted = (
        ck.fit(f"y ~ {RANDOM}", table, margin, smoothing=by).predict()["sigma"][0] / sigma for by in ("aic", "reml")
    )
    assert joint < 0.9
    assert abs(restricted - 1) < (1 - joint) / 2


def test_a_margin_with_numerical_derivatives_is_adjusted_like_its_exact_twin():
    table = groups(20, 3)
    parameters = [ck.Parameter("mu", (-np.inf, np.inf), "identity"), ck.Parameter("sigma", (0, np.inf), "log")]
    wrapped = ck.wrap_margin("wrapped", lambda mu, sigma: stats.logistic(mu, sigma), parameters)
    fits = [ck.fit(f"y1 ~ {RANDOM}", table, margin, smoothing="reml", max_iter=30) for margin in ("logistic", wrapped)]
    assert fits[1].converged
    assert_allclose(*(fit.predict().to_numpy() for fit in fits), atol=2e-3)


def test_with_many_rows_the_determinant_takes_few_passes_and_still_corrects_a_rare_level(monkeypatch):
    rng, rare = np.random.default_rng(0), np.arange(6000) < 8
    data = {"y": rng.normal(size=6000), "rare": np.where(rare, "yes", "no")}
    passes = mock.Mock(wraps=log_determinant.determinant_derivatives)
    monkeypatch.setattr(log_determinant, "determinant_derivatives", passes)
    plain = ck.fit("y ~ rare", data, "normal", smoothing="reml")
    assert passes.call_count <= 2
    squares = sum(np.var(data["y"][own]) * own.sum() for own in (rare, ~rare))
    assert plain.predict().sigma[0] == pytest.approx(np.sqrt(squares / 5998), rel=2e-5)
    sigma = ck.fit(["y ~ rare", "sigma ~ rare"], data, "normal", smoothing="reml").predict().sigma
    assert_allclose(sigma[[0, 8]], [data["y"][own].std(ddof=1) for own in (rare, ~rare)], rtol=1e-4)
