"""The likelihood ratio, Vuong's and Clarke's tests, and the criteria that select ranks by."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from inference.oracles import RECORDED, TABLE, fit_with_unit_variance, information, penalty

TRAIN, HELD_OUT = TABLE[:120], TABLE[120:]
COUNTS = 1 + np.arange(len(TRAIN)) % 3
#: What each correction charges for a degree of freedom, in log-likelihood.
PRICES = {None: 0, "aic": 1, "bic": np.log(len(TRAIN)) / 2}


@pytest.fixture(scope="module", params=[None, COUNTS], ids=["plain", "weighted"])
def rivals(request):
    """Two models that are not nested, of which the first has one coefficient more, and the rows' frequencies."""
    fits = [ck.fit(formula, TRAIN, "normal", weights=request.param) for formula in ("y ~ z + I(z^2)", "y ~ w")]
    return *fits, 1 if request.param is None else request.param


def differences(first, second, data):
    densities = [stats.norm.logpdf(data["y"], *fit.predict(data)[["mu", "sigma"]].T.values) for fit in (first, second)]
    return densities[0] - densities[1]


def assert_vuong(result, values):
    z = values.sum() / (np.sqrt(len(values)) * values.std())
    assert_allclose([result.statistic, result.p_value], [z, 2 * stats.norm.sf(abs(z))], rtol=1e-8)
    assert result.favours == ("first" if z > 0 else "second")


def assert_clarke(result, values):
    wins = int(np.sum(values > 0))
    assert_allclose([result.statistic, result.p_value], [wins, stats.binomtest(wins, len(values)).pvalue], rtol=1e-8)
    assert result.favours == ("first" if 2 * wins > len(values) else "second")


@pytest.mark.parametrize("correction", PRICES)
def test_vuong_is_a_z_test_and_clarke_a_sign_test_of_the_corrected_differences(rivals, correction):
    first, second, counts = rivals
    values = np.repeat(differences(first, second, TRAIN), counts)
    values -= PRICES[correction] / len(values)
    options = {} if correction == "bic" else {"correction": correction}
    assert_vuong(ck.vuong(first, second, **options), values)
    assert_vuong(ck.vuong(second, first, **options), -values)
    assert_clarke(ck.clarke(first, second, **options), values)
    assert_clarke(ck.clarke(second, first, **options), -values)


def test_held_out_rows_get_no_correction(rivals):
    first, second, _ = rivals
    assert_vuong(ck.vuong(first, second, HELD_OUT), differences(first, second, HELD_OUT))
    assert_clarke(ck.clarke(first, second, HELD_OUT), differences(first, second, HELD_OUT))


def test_nested_poisson_regressions_have_the_analysis_of_deviance_of_glm():
    small, large = (ck.fit(formula, TABLE, "poisson") for formula in ("count ~ x", "count ~ x + z"))
    for result in ck.likelihood_ratio(small, large), ck.likelihood_ratio(large, small):
        found = [result.df, result.statistic, result.p_value]
        assert_allclose(found, RECORDED["poisson_regression"]["likelihood_ratio"], rtol=1e-6)


@pytest.mark.parametrize(("term", "floored"), [("s(w, k=6, sp=0.5)", False), ('s(id, bs="re", sp=2000)', True)])
def test_a_penalised_term_counts_by_the_trace_of_2f_less_ff_and_at_least_1(term, floored):
    small, large = fit_with_unit_variance("x"), fit_with_unit_variance(f"x + {term}")
    influence = np.linalg.solve(information(large) + penalty(large), information(large))
    df = np.trace(2 * influence - influence @ influence) - 2
    assert (df < 1) == floored
    squares = [np.sum((TABLE["y"] - fit.predict()["mu"]) ** 2) for fit in (small, large)]
    statistic, df, result = squares[0] - squares[1], max(df, 1), ck.likelihood_ratio(small, large)
    expected = [statistic, df, stats.chi2.sf(statistic, df)]
    assert_allclose([result.statistic, result.df, result.p_value], expected, rtol=1e-5)


@pytest.mark.parametrize(("p_value", "favours"), [(0.049, "second"), (0.051, "first")])
def test_a_likelihood_ratio_favours_the_larger_model_below_5_percent(p_value, favours):
    data = TABLE.assign(y=stats.zscore(TABLE["x"]) * np.sqrt(stats.chi2.isf(p_value, 1) / len(TABLE)))
    result = ck.likelihood_ratio(fit_with_unit_variance("1", data), fit_with_unit_variance("x", data))
    assert (result.p_value, result.favours) == (pytest.approx(p_value), favours)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_select_reports_each_candidates_criteria_and_its_distance_from_the_best(criterion):
    w = TABLE["w"]
    deviances = {
        "normal": -2 * stats.norm.logpdf(w, w.mean(), w.std(ddof=0)).sum(),
        "exponential": -2 * stats.expon.logpdf(w, scale=w.mean()).sum(),
    }
    table = ck.select("w ~ 1", TABLE, list(deviances), criterion=criterion, smoothing="aic")
    deviance, sizes = np.array(list(deviances.values())), np.array([2, 1])
    expected = {"aic": deviance + 2 * sizes, "bic": deviance + np.log(len(w)) * sizes}
    expected["delta"] = expected[criterion] - expected[criterion].min()
    assert_allclose(table[list(expected)].T, list(expected.values()), rtol=1e-8)
