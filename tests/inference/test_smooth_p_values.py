"""The tests of smooths (Wood 2013a) and of random effects (Wood 2013b), against mgcv and the papers' formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from inference.oracles import (
    RECORDED,
    TABLE,
    columns_of,
    fit_with_unit_variance,
    information,
    model_matrix,
    one_way_layout,
    penalty,
    weighted_chi_squared_tail,
)

TEST = ["ref_df", "statistic", "p_value"]


def reference_df(fit, term):
    """The term's share of the trace of 2 F - F F."""
    influence = np.linalg.solve(information(fit) + penalty(fit), information(fit))
    return np.diag(2 * influence - influence @ influence)[columns_of(fit, term)].sum()


def fractional_rank_test(fit, term, rank, covariance):
    """Wood (2013a), section 2.2, on the term's fitted values. The p-value is averaged over an arbitrary sign."""
    columns = columns_of(fit, term)
    root = np.linalg.qr(model_matrix(fit)[:, columns]).R
    values, vectors = np.linalg.eigh(root @ covariance[np.ix_(columns, columns)] @ root.T)
    k, nu = int(rank), rank % 1
    scores = (vectors.T @ root @ fit.params[columns] / np.sqrt(values))[::-1][: k + 1]
    statistics = []
    for sign in 1, -1:
        form, rho = np.eye(k + 1), sign * np.sqrt(nu * (1 - nu) / 2)
        form[-2:, -2:] = [[1, rho], [rho, nu]]
        statistics.append(scores @ form @ scores)
    tails = [weighted_chi_squared_tail(np.linalg.eigvalsh(form), x) for x in statistics]
    return rank, np.mean(statistics), np.mean(tails)


def test_splines_have_the_degrees_of_freedom_and_p_values_of_mgcv():
    found = ck.fit("count ~ s(x, sp=0.1) + s(z, sp=0.5) + s(w, sp=3)", TABLE, "poisson").smooths
    expected = np.array(RECORDED["smooth_tests"]["splines"])
    assert_allclose(found[["edf", "ref_df"]], expected[:, :2], rtol=1e-5)
    # mgcv's tail is accurate to 2e-5, and the statistic that it prints has one of the two signs.
    assert_allclose(found["p_value"], expected[:, 3], rtol=1e-3, atol=2e-5)


def test_a_random_effect_beside_a_spline_has_the_test_of_mgcv():
    found = ck.fit('count ~ s(x, sp=0.1) + s(id, bs="re", sp=20)', TABLE, "poisson").smooths.iloc[1]
    assert_allclose(found[["edf", *TEST]], RECORDED["smooth_tests"]["random_effect"], rtol=1e-4, atol=2e-5)


def test_another_random_effect_is_part_of_the_errors_of_generalised_least_squares():
    fit = fit_with_unit_variance('x + s(id, bs="re", sp=20) + s(place, bs="re", sp=10)')
    matrix = model_matrix(fit)
    fixed, tested, other = matrix[:, :2], matrix[:, columns_of(fit, "s(id")], matrix[:, columns_of(fit, "s(place")]
    precision = np.linalg.inv(np.eye(len(TABLE)) + other @ other.T / 10)
    projection = precision - precision @ fixed @ np.linalg.solve(fixed.T @ precision @ fixed, fixed.T @ precision)
    score, values = tested.T @ projection @ TABLE["y"], np.linalg.eigvalsh(gram := tested.T @ projection @ tested)
    statistic = score @ np.linalg.solve(gram + 20 * np.eye(12), score)
    expected = [11, statistic, weighted_chi_squared_tail(values / (values + 20), statistic)]
    assert_allclose(fit.smooths.iloc[0][TEST], expected, rtol=1e-5)


def test_an_unpenalised_smooth_has_the_wald_test():
    fit = fit_with_unit_variance("x + s(w, k=5, fx=TRUE)")
    columns = columns_of(fit, "s(w")
    beta, covariance = fit.params[columns], np.linalg.inv(information(fit))[np.ix_(columns, columns)]
    statistic = beta @ np.linalg.solve(covariance, beta)
    assert_allclose(fit.smooths.iloc[0][TEST], [4, statistic, stats.chi2.sf(statistic, 4)], rtol=1e-6)


# A smoothing parameter that is given has no uncertainty to allow for.
@pytest.mark.parametrize("options", [{}, {"unconditional": True}, {"cov_type": "robust"}, {"cluster": "place"}])
@pytest.mark.parametrize("sp", [0.05, 5])
def test_a_penalised_smooth_has_the_test_of_fractional_rank(sp, options):
    fit = fit_with_unit_variance(f"x + s(w, k=6, sp={sp})", **options)
    expected = fractional_rank_test(fit, "s(w", reference_df(fit, "s(w"), fit.cov_params().to_numpy())
    assert_allclose(fit.smooths.iloc[0][TEST], expected, rtol=1e-4)


@pytest.mark.parametrize("smoothing", ["aic", "reml"])
def test_an_unconditional_test_is_at_the_reml_estimate_with_half_a_degree_of_freedom_more(smoothing):
    data = TABLE.assign(y=TABLE["y"] - 1.5 * np.sin(2 * np.pi * TABLE["x"]) - 0.4 * TABLE["z"] ** 2)
    fit = fit_with_unit_variance("s(z, k=6)", data, smoothing, unconditional=True)
    reml = fit_with_unit_variance("s(z, k=6)", data, "reml")
    factor = 1 + (fit.edf if smoothing == "aic" else 0) / (len(data) - fit.edf)
    rank = reference_df(reml, "s(z")
    assert rank > 2
    expected = fractional_rank_test(reml, "s(z", rank + 0.5, factor * reml.cov_params().to_numpy())
    assert_allclose(fit.smooths.iloc[0][TEST], expected, rtol=2e-3)


def test_a_smooth_that_comes_to_a_straight_line_has_the_test_of_that_line():
    data = TABLE.assign(y=0.2 * TABLE["z"])
    found = fit_with_unit_variance("s(z, k=6)", data, "reml", unconditional=True).smooths.iloc[0]
    statistic = 0.2**2 * len(data) * np.var(data["z"])
    assert_allclose(found[TEST], [1, statistic, stats.chi2.sf(statistic, 1)], rtol=2e-3)


@pytest.mark.parametrize("groups", [8, 210])
def test_a_balanced_random_intercept_has_the_test_of_the_analysis_of_variance(groups):
    data = one_way_layout([4] * groups, 0.2)
    between = 4 * groups * np.var(data.groupby("group")["y"].mean())
    expected = [groups - 1, between * 4 / (4 + 6), stats.chi2.sf(between, groups - 1)]
    assert_allclose(fit_with_unit_variance('s(group, bs="re", sp=6)', data).smooths.iloc[0][TEST], expected, rtol=1e-6)


def random_effect_statistic(fit, meat):
    """That of s(group), and the weights of the chi-squared variables that it is a sum of."""
    columns = columns_of(fit, "s(group")
    covariance = np.linalg.inv(information(fit) + penalty(fit))
    block, beta = covariance[np.ix_(columns, columns)], fit.params[columns]
    sampling = covariance[columns] @ meat @ covariance[:, columns]
    return beta @ np.linalg.solve(block, beta), np.linalg.eigvals(np.linalg.solve(block, sampling)).real


def test_many_unequal_groups_have_satterthwaites_approximation():
    fit = fit_with_unit_variance('s(group, bs="re", sp=6)', one_way_layout(1 + np.arange(210) % 6, 0.2))
    statistic, weights = random_effect_statistic(fit, information(fit))
    scale = weights @ weights / weights.sum()
    df = weights.sum() / scale
    assert_allclose(fit.smooths.iloc[0][TEST], [df, statistic, stats.chi2.sf(statistic / scale, df)], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cluster": "group"}])
def test_a_random_effect_is_tested_by_the_sandwich_unless_its_groups_are_the_clusters(options):
    fit = fit_with_unit_variance('s(group, bs="re", sp=6)', one_way_layout(3 + np.arange(9), 0.4), **options)
    scores = fit.score_obs().to_numpy()
    statistic, weights = random_effect_statistic(fit, scores.T @ scores if "cov_type" in options else information(fit))
    assert_allclose(fit.smooths.iloc[0][TEST], [8, statistic, weighted_chi_squared_tail(weights, statistic)], rtol=1e-5)


@pytest.mark.parametrize("basis", ["re", "mrf"])
def test_another_random_effect_adds_its_penalty_to_the_meat_and_a_markov_random_field_does_not(basis):
    data, places = TABLE.rename(columns={"id": "group"}), sorted(set(TABLE["place"]))
    chain = {place: places[max(k - 1, 0) : k] + places[k + 1 : k + 2] for k, place in enumerate(places)}
    terms = f's(group, bs="re", sp=6) + s(place, bs="{basis}", sp=10)'
    fit = fit_with_unit_variance(terms, data, cov_type="robust", regions={"place": chain} if basis == "mrf" else None)
    scores, other = fit.score_obs().to_numpy(), penalty(fit) * columns_of(fit, "s(place")
    statistic, weights = random_effect_statistic(fit, scores.T @ scores + (other if basis == "re" else 0))
    assert_allclose(
        fit.smooths.iloc[0][TEST], [11, statistic, weighted_chi_squared_tail(weights, statistic)], rtol=1e-5
    )
