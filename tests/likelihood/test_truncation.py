"""Rows that are in the table only because their values fell within limits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck


@pytest.fixture(scope="module")
def cohort():
    """Lifetimes that enter late and are followed for a while, beside a count that is observed only from 1 to 6."""
    rng, truth = np.random.default_rng(1), {"mu1": 5, "sigma1": 2, "mu2": 3, "theta": 2}
    table = ck.simulate(truth, ("weibull", "poisson"), "clayton_90", size=3000, rng=rng)
    table["entry"] = rng.uniform(0, 5, len(table))
    table = table.query("y1 > entry and 0 < y2 <= 6")
    return table.assign(alive=table.y1 > table.entry + 4, age=np.minimum(table.y1, table.entry + 4))


@pytest.fixture(scope="module")
def fit(cohort):
    formulas = ["truncated(censored(age, right=alive), lower=entry) ~ 1", "truncated(y2, lower=0, upper=6) ~ 1"]
    return ck.fit(formulas, cohort, ("weibull", "poisson"), "clayton_90")


def test_the_joint_distribution_is_conditioned_on_both_truncation_intervals(fit, cohort):
    at = fit.predict(cohort[:1]).iloc[0]
    life, count, copula = stats.weibull_min(at.sigma1, scale=at.mu1), stats.poisson(at.mu2), ck.copula("C90")

    def beyond(age, below, up_to):
        cells = [count.cdf(k) - copula.cdf(life.cdf(age), count.cdf(k), theta=at.theta) for k in (below, up_to)]
        return cells[1] - cells[0]

    steps = [copula.hfunc1(life.cdf(cohort.age), count.cdf(cohort.y2 - k), theta=at.theta) for k in (0, 1)]
    joint_density = np.where(
        cohort.alive, beyond(cohort.age, cohort.y2 - 1, cohort.y2), life.pdf(cohort.age) * (steps[0] - steps[1])
    )
    assert_allclose(fit.logpdf(cohort), np.log(joint_density / beyond(cohort.entry, 0, 6)), rtol=1e-7)


def test_the_parameters_are_those_of_the_whole_population(fit):
    table = fit.coefficients
    assert fit.converged
    assert (np.abs(table["estimate"] - np.log([5, 3, 2, 2])) < 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.15


def test_residuals_allow_for_truncation(fit):
    residuals = fit.residuals(kind="rosenblatt")
    assert all(stats.kstest(residuals[name], "norm").pvalue > 0.01 for name in residuals)
    assert abs(residuals.corr().iloc[0, 1]) < 0.06
    assert not fit.check().advice


def test_censoring_and_truncation_nest_either_way(cohort):
    lefts = ["truncated(censored(age, right=alive), lower=entry)", "censored(truncated(age, lower=entry), right=alive)"]
    first, second = (ck.fit(f"{left} ~ 1", cohort, "weibull") for left in lefts)
    assert first.loglik == second.loglik


def test_truncating_one_response_equals_the_truncated_margin(cohort):
    rows, margin = ck.fit("truncated(y2, lower=0) ~ entry", cohort, "NBI"), ck.fit("y2 ~ entry", cohort, "tNBI")
    assert rows.loglik == pytest.approx(margin.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(rows.score(cohort[:9]), margin.score(cohort[:9]), rtol=1e-5)


def test_a_row_outside_its_truncation_interval_is_refused():
    with pytest.raises(ck.CopulakitError, match="outside its limits of truncation"):
        ck.fit("truncated(y, lower=1) ~ 1", {"y": [1.0, 2, 3]}, "gamma")
