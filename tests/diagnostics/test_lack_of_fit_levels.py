"""check() reports no p-values, so each of its tests is pinned by samples on either side of its critical value."""

import numpy as np
import pytest
from scipy import optimize, stats

import copulakit as ck

#: How far to either side of a critical value the samples are, as a share of it.
MARGIN = 0.002


def critical_z(tests):
    """Two-sided tests that share a level of 5% by Bonferroni's rule: three for a margin, and four for a copula."""
    return stats.norm.isf(0.025 / tests)


def normal_scores(n):
    return stats.zscore(stats.norm.ppf((np.arange(n) + 0.5) / n))


def assert_found_only_beyond(critical, misfit_at, words):
    found = [words in " ".join(misfit_at(critical * (1 + side * MARGIN))) for side in (-1, 1)]
    assert found == [False, True]


def solve(sample, statistic, value):
    """The sample of a family, nearest to its parameter's zero, that has this value of a rising statistic."""

    def excess(t):
        return statistic(sample(t)) - value

    step = -0.1 * np.sign(excess(0))
    end = next(k * step for k in range(1, 20) if excess(k * step) * step > 0)
    return sample(optimize.brentq(excess, end - step, end))


def misfit_of_normal(y):
    return ck.fit("y ~ 1", {"y": y}, "normal").check().misfit


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("n", [40, 1000])
def test_the_log_standard_deviation_has_a_z_test_and_must_exceed_7_percent(n, side):
    # Fitting the mean shrinks the residuals' variance by 1 / n, which is no sign of underdispersion.
    shrinkage = 1 if side > 0 else np.sqrt(1 - 1 / n)

    def misfit_at(log_spread):
        data = {"y": normal_scores(n) * shrinkage * np.exp(side * log_spread), "zero": np.zeros(n)}
        return ck.fit(["y ~ 1", "sigma ~ 0 + offset(zero)"], data, "normal").check().misfit

    words = "overdispersed" if side > 0 else "underdispersed"
    assert_found_only_beyond(max(critical_z(3) / np.sqrt(2 * n), 0.07), misfit_at, words)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("n", [25, 1000])
def test_skewness_has_dagostinos_test_and_must_exceed_three_tenths(n, side):
    def sample(t):
        return normal_scores(n) + t * normal_scores(n) ** 2

    at_limit = solve(sample, lambda y: stats.skewtest(y).statistic, critical_z(3))
    # The location's share of the degrees of freedom is allowed for.
    critical = max(stats.skew(at_limit) + 1 / n, 0.3)
    words = "skewed to the right" if side > 0 else "skewed to the left"
    assert_found_only_beyond(critical, lambda x: misfit_of_normal(solve(sample, stats.skew, side * x)), words)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("n", [40, 1000])
def test_kurtosis_has_anscombe_and_glynns_test_and_must_exceed_eight_tenths(n, side):
    def sample(t):
        return np.sign(normal_scores(n)) * np.abs(normal_scores(n)) ** (1 + t)

    at_limit = solve(sample, lambda y: stats.kurtosistest(y).statistic, side * critical_z(3))
    critical = max(abs(stats.kurtosis(at_limit)) + 2 / n, 0.8)
    words = "heavy tails" if side > 0 else "light tails"
    assert_found_only_beyond(critical, lambda x: misfit_of_normal(solve(sample, stats.kurtosis, side * x)), words)


def test_weighted_rows_count_by_kishs_effective_sample_size():
    weights = np.repeat([1, 3], 30)

    def misfit_at(log_spread):
        data = {"y": np.tile(normal_scores(30), 2) * np.exp(log_spread), "zero": np.zeros(60)}
        return ck.fit(["y ~ 1", "sigma ~ 0 + offset(zero)"], data, "normal", weights=weights).check().misfit

    rows = weights.sum() ** 2 / (weights @ weights)
    assert_found_only_beyond(critical_z(3) / np.sqrt(2 * rows), misfit_at, "overdispersed")


@pytest.mark.parametrize(
    ("n", "power", "words"), [(100, 1, "correlated"), (1500, 1, "correlated"), (200, 2, "non-linearly")]
)
def test_a_correlation_of_the_residuals_powers_has_a_z_test_and_must_exceed_a_tenth(n, power, words):
    first = normal_scores(n)
    noise = np.random.default_rng(0).permutation(first)

    def sample(t):
        return stats.zscore(noise + t * first**power)

    def correlation(second):
        # Residuals are clipped, so that one outlier does not decide the test.
        return np.corrcoef(np.clip(first, -3, 3) ** power, np.clip(second, -3, 3))[0, 1]

    def misfit_at(value):
        data = {"a": first, "b": solve(sample, correlation, value)}
        return ck.fit(["a ~ 1", "b ~ 1"], data, ("normal", "normal"), "independence").check().misfit

    assert_found_only_beyond(max(critical_z(10) / np.sqrt(n - 1), 0.1), misfit_at, words)
