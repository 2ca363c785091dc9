"""The standard deviations of random effects and their profile intervals, against lme4 and the analysis of variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck
from inference.oracles import RECORDED, TABLE, fit_with_unit_variance, one_way_layout

TERM = 's(group, bs="re")'


def mean_squares(data, size):
    """Between and within the groups of a balanced layout."""
    groups = data.groupby("group")["y"]
    return size * groups.mean().var(), groups.var().mean()


def restricted_deviance(mean_square, expected, df):
    """-2 log-likelihood of a mean square, which is its expectation times a chi-squared variable over its df."""
    return df * (np.log(expected) + mean_square / expected)


def profile_interval(deviance, estimate):
    def excess(std_dev):
        return deviance(std_dev) - deviance(estimate) - stats.chi2.ppf(0.95, 1)

    return optimize.brentq(excess, 0, estimate) if excess(0) > 0 else 0, optimize.brentq(excess, estimate, 100)


def test_crossed_random_intercepts_have_the_estimates_and_standard_errors_of_lmer():
    fit = ck.fit('y ~ x + z + s(id, bs="re") + s(place, bs="re")', TABLE, "normal", smoothing="reml")
    peer = RECORDED["mixed_model"]
    assert_allclose(fit.variance_components["std_dev"], peer["std_dev"], rtol=1e-3)
    assert_allclose(fit.predict()["sigma"], peer["sigma"], rtol=1e-4)
    # lmer takes sigma as known, and the joint information does not.
    assert_allclose(fit.coefficients.loc["mu", ["estimate", "std_error"]], peer["table"], rtol=2e-3)


# The second interval reaches zero. Above 300 groups the library finds the profile in another way.
@pytest.mark.parametrize(("groups", "std_dev", "reaches_zero"), [(10, 1.0, False), (10, 0.5, True), (320, 0.5, False)])
def test_with_a_known_error_variance_the_interval_is_the_exact_profile(groups, std_dev, reaches_zero):
    data = one_way_layout([4] * groups, std_dev)
    between, _ = mean_squares(data, 4)
    estimate = np.sqrt((between - 1) / 4)
    ends = profile_interval(lambda x: restricted_deviance(between, 1 + 4 * x**2, groups - 1), estimate)
    assert (ends[0] == 0) == reaches_zero
    fit = fit_with_unit_variance(TERM, data, "reml")
    for table in fit.variance_components, fit.summary().variance_components:
        assert_allclose(table.iloc[0][["std_dev", "lower", "upper"]], [estimate, *ends], rtol=2e-3)


def test_in_pairs_the_intervals_allow_for_estimating_the_other_variance():
    data = one_way_layout([2] * 150, 1.0)
    between, within = mean_squares(data, 2)
    estimate = np.sqrt((between - within) / 2)

    # The deviance with sigma held, made as flat as the profile over sigma is at the estimate.
    flattening = 1 + (149 / between**2) / (150 / within**2)
    ends = profile_interval(lambda x: restricted_deviance(between, within + 2 * x**2, 149) / flattening, estimate)

    fit = ck.fit(f"y ~ {TERM}", data, "normal", smoothing="reml")
    assert_allclose(fit.variance_components.iloc[0], [estimate, *ends], rtol=2e-3)
    assert_allclose(fit.coefficients["std_error"], [np.sqrt(between / 300), 1 / np.sqrt(2 * 150)], rtol=5e-3)
