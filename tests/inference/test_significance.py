"""The p-values of coefficients and smooth terms."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from design.peers import unit_fit


def test_an_unpenalised_smooth_has_the_likelihood_ratio_test():
    fit, null = unit_fit("x + s(w, k=5, fx=TRUE)"), unit_fit("x")
    ratio = 2 * (fit.loglik - null.loglik)
    assert_allclose(fit.smooths.iloc[0], [4, 4, ratio, stats.chi2.sf(ratio, 4)], rtol=1e-7)


def test_coefficients_have_two_sided_wald_tests():
    table = unit_fit("g + w").coefficients
    assert_allclose(table["z"], table["estimate"] / table["std_error"])
    assert_allclose(table["p_value"], 2 * stats.norm.sf(table["z"].abs()))


def test_a_random_effect_is_not_credited_with_the_variation_of_one_nested_in_it():
    def p_value(seed):
        rng, inner = np.random.default_rng(seed), np.arange(400) // 10
        data = {"inner": inner, "outer": inner // 5, "y": 2 * rng.normal(size=40)[inner] + rng.normal(size=400)}
        return ck.fit('y ~ s(outer, bs="re") + s(inner, bs="re")', data, "normal").smooths["p_value"].iloc[0]

    assert sum(p_value(seed) < 0.05 for seed in range(20)) <= 3
