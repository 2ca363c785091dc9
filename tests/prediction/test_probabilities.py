"""Probabilities, moments and quantiles, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import copulakit as ck

NEW = pd.DataFrame({"x": [-0.8, 0.1, 0.9]}, index=list("uvw"))
EVENT = {"a": (None, 1.0), "b": (-0.5, 0.4)}


@pytest.fixture(scope="module")
def p(normal_fit):
    return normal_fit.predict(NEW)


def b_given(p, a):
    return stats.norm(p.mu2 + p.theta * p.sigma2 * (a - p.mu1) / p.sigma1, p.sigma2 * np.sqrt(1 - p.theta**2))


def rectangles(p, a, b):
    def one(row):
        def strip(y):
            sd = row.sigma2 * np.sqrt(1 - row.theta**2)
            cdfs = stats.norm.cdf(b, row.mu2 + row.theta * row.sigma2 * (y - row.mu1) / row.sigma1, sd)
            return stats.norm.pdf(y, row.mu1, row.sigma1) * (cdfs[1] - cdfs[0])

        return integrate.fixed_quad(np.vectorize(strip), *np.clip(a, -15, 15), n=60)[0]

    return np.array([one(row) for row in p.itertuples()])


def test_joint_marginal_and_independent_probabilities(normal_fit, p):
    def chance(*args, **options):
        return normal_fit.probability(*args, NEW, **options)["probability"]

    a, b = stats.norm.cdf(1, p.mu1, p.sigma1), np.diff(stats.norm.cdf([[-0.5], [0.4]], p.mu2, p.sigma2), axis=0)[0]
    joint = rectangles(p, (-np.inf, 1), (-0.5, 0.4))
    assert list(chance(EVENT).index) == list("uvw")
    assert_allclose(chance(EVENT), joint, rtol=1e-7)
    assert_allclose(chance({"a": EVENT["a"]}), a)
    assert_allclose(chance({"a": (None, None), "b": EVENT["b"]}), b)
    assert_allclose(chance(EVENT, independent=True), a * b)
    assert_allclose(chance({"b": EVENT["b"]}, given={"a": EVENT["a"]}), joint / a, rtol=1e-7)
    assert_allclose(chance({"a": EVENT["a"]}, given={"b": EVENT["b"]}), joint / b, rtol=1e-7)
    assert_allclose(chance({"b": EVENT["b"]}, given={"a": 3}, independent=True), b)
    assert_allclose(chance({"a": (None, 0)}, given={"a": (None, 1)}), stats.norm.cdf(0, p.mu1, p.sigma1) / a)
    assert_allclose(chance({"a": (2, 3)}, given={"a": (None, 1)}), 0)
    assert_allclose(chance({"a": (1, 1), "b": (0, 1)}), 0)


@pytest.mark.parametrize("a", [0.3, -25.0, np.array([-2.0, 0.0, 5.0])])
def test_everything_given_an_exact_value_is_the_conditional_normal(normal_fit, p, a):
    conditional, given = b_given(p, a), {"a": a}
    assert_allclose(
        normal_fit.probability({"b": (0.2, None)}, NEW, given=given)["probability"], conditional.sf(0.2), rtol=1e-7
    )
    assert_allclose(normal_fit.mean(NEW, given=given)["b"], conditional.mean(), atol=1e-6)
    assert_allclose(normal_fit.var(NEW, given=given)["b"], conditional.var(), rtol=1e-5)
    for level in (1e-9, 0.3, 0.999):
        assert_allclose(normal_fit.quantile(level, NEW, given=given)["b"], conditional.ppf(level), atol=1e-7)


def test_marginal_moments_and_quantiles(normal_fit, p):
    assert_allclose(normal_fit.mean(NEW), p[["mu1", "mu2"]])
    assert_allclose(normal_fit.var(NEW), p[["sigma1", "sigma2"]] ** 2)
    assert_allclose(normal_fit.quantile(0.9, NEW), stats.norm.ppf(0.9, p[["mu1", "mu2"]], p[["sigma1", "sigma2"]]))


@pytest.mark.parametrize("bounds", [(0.0, 1.0), (None, -2.0), (4.0, None)])
def test_moments_given_a_range_follow_from_the_truncated_normal(normal_fit, p, bounds):
    limits = [default if end is None else end for end, default in zip(bounds, (-np.inf, np.inf))]
    cut = stats.truncnorm(*[(end - p.mu2) / p.sigma2 for end in limits])
    given = {"b": bounds}
    assert_allclose(normal_fit.mean(NEW, given=given)["a"], p.mu1 + p.sigma1 * p.theta * cut.mean(), atol=1e-5)
    assert_allclose(normal_fit.var(NEW, given=given)["a"], p.sigma1**2 * (1 + p.theta**2 * (cut.var() - 1)), rtol=1e-5)
    quantile = normal_fit.quantile(0.8, NEW, given=given)["a"]
    assert_allclose(normal_fit.probability({"a": (None, quantile)}, NEW, given=given), 0.8, rtol=1e-7)


def test_a_missing_input_or_bound_gives_a_missing_row(normal_fit):
    rows, bound = {"x": [0.0, np.nan, 0.5]}, np.array([1.0, 1.0, np.nan])
    for table in (
        normal_fit.probability({"a": (None, bound), "b": (0, 1)}, rows, interval=0.9, rng=0),
        normal_fit.mean(rows, given={"a": bound}),
        normal_fit.quantile(0.5, rows, given={"a": (bound, None)}),
    ):
        assert list(table.isna().all(axis=1)) == [False, True, True]


def test_a_series_of_bounds_is_matched_by_its_index(normal_fit, normal_data):
    expected = normal_fit.probability({"a": (None, normal_data.a)})
    pd.testing.assert_frame_equal(normal_fit.probability({"a": (None, normal_data.a.sort_values())}), expected)


def test_by_averages_within_groups(normal_fit, normal_data):
    for method, args in [("probability", [EVENT]), ("mean", []), ("quantile", [0.2]), ("predict", [])]:
        rows, groups = (getattr(normal_fit, method)(*args, normal_data, by=by) for by in (None, "g"))
        pd.testing.assert_frame_equal(groups, rows.groupby(normal_data.g).mean(), check_index_type=False)


def test_a_weight_counts_as_repeated_rows_in_a_group_average(normal_data):
    data = normal_data.assign(w=1 + (normal_data.x > 0))
    weighted = ck.fit("a ~ x", data, "normal", weights="w")
    repeated = ck.fit("a ~ x", data.loc[data.index.repeat(data.w)], "normal")
    assert_allclose(weighted.mean(by="g"), repeated.mean(by="g"), atol=1e-5)


@pytest.fixture(scope="module")
def draws(mixed_fit):
    return mixed_fit.simulate({"x": np.zeros(60_000)}, rng=0)


@pytest.mark.parametrize(
    ("free", "given", "query"),
    [
        ("n", None, "t > 0"),
        ("t", None, "t > 0"),
        ("t", {"n": 0}, "n == 0"),
        ("t", {"n": (1, 4)}, "1 < n <= 4"),
        ("t", {"n": (1.5, 4.5)}, "1 < n <= 4"),
        ("n", {"t": (None, 1)}, "t <= 1"),
        ("n", {"t": 1.0}, "0.97 < t < 1.03"),
    ],
)
def test_a_count_and_an_amount_agree_with_simulation(mixed_fit, draws, free, given, query):
    y, row = draws.query(query)[free], {"x": [0.0]}

    def assert_mean(value, sample):
        assert abs(value - sample.mean()) < 4 * sample.sem()

    assert_mean(mixed_fit.mean(row, given=given)[free].item(), y)
    assert_mean(mixed_fit.var(row, given=given)[free].item(), (y - y.mean()) ** 2)
    assert_mean(mixed_fit.probability({free: (0, 2)}, row, given=given)["probability"].item(), (y > 0) & (y <= 2))
    quantile, slack = mixed_fit.quantile(0.7, row, given=given)[free].item(), 2 / np.sqrt(len(y))
    assert (y < quantile).mean() - slack < 0.7 < (y <= quantile).mean() + slack


def test_one_value_of_a_count_is_an_event(mixed_fit):
    p = mixed_fit.predict(NEW)
    expected = stats.nbinom.pmf(2, 1 / p.sigma1, 1 / (1 + p.sigma1 * p.mu1))
    assert_allclose(mixed_fit.probability({"n": 2}, NEW)["probability"], expected)
    assert_allclose(mixed_fit.probability({"n": (None, -1)}, NEW), 0)
    assert_allclose(mixed_fit.probability({"n": (-5, None), "t": (-1, None)}, NEW), 1)


@pytest.mark.parametrize("copula", ["tawn", "tawn_90", "joe_270", "C0C90", "student_t"])
def test_either_response_can_be_conditioned_on_under_any_copula(copula):
    values = {"mu1": 0, "mu2": 2, "sigma1": 1, "theta": 3}
    values |= {"psi1": 0.4, "psi2": 0.9} if "tawn" in copula else {"df": 4, "theta": 0.7} if "_t" in copula else {}
    margins = ("normal", "exponential")
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], ck.simulate(values, margins, copula, size=500, rng=0), margins, copula)
    row, grid = pd.DataFrame(index=[0]), np.linspace(-8, 8, 2001)
    for free, given, y in [("y1", {"y2": 1.5}, grid), ("y2", {"y1": 0.5}, 4 * (grid + 8) + 1e-9)]:
        density = np.exp(fit.logpdf(pd.DataFrame({free: y} | given)))
        expected = integrate.simpson(y * density, x=y) / integrate.simpson(density, x=y)
        assert fit.mean(row, given=given)[free].item() == pytest.approx(expected, abs=2e-3)
        quantile = fit.quantile(0.25, row, given=given)[free].item()
        assert_allclose(fit.probability({free: (None, quantile)}, row, given=given), 0.25)


@pytest.mark.parametrize(
    ("event", "given", "message"),
    [
        ({"c": (0, 1)}, None, "response"),
        ({}, None, "must map responses"),
        ({"t": 1.0}, None, "Give a range"),
        ({"t": (2, 1)}, None, "in that order"),
        ({"n": 1.5}, None, "outside the support"),
        ({"n": 1}, {"t": -1}, "outside the support"),
        ({"t": (0, 1)}, {"t": 0.5}, "exact value is given"),
        ({"t": (0, np.ones(2))}, None, "each of the 3 rows"),
    ],
)
def test_an_invalid_event_or_condition_is_refused(mixed_fit, event, given, message):
    with pytest.raises(ValueError, match=message):
        mixed_fit.probability(event, NEW, given=given)
