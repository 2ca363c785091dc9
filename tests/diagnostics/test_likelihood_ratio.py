"""The likelihood-ratio test, and the tests that must not stand in for it."""

import pytest
import statsmodels.formula.api as smf

import copulakit as ck


def test_the_likelihood_ratio_is_that_of_statsmodels_in_either_order(normal_data):
    small, large = (ck.fit(formula, normal_data, "normal", smoothing="aic") for formula in ("a ~ x", "a ~ x + g"))
    expected = smf.ols("a ~ x + g", normal_data).fit().compare_lr_test(smf.ols("a ~ x", normal_data).fit())
    for found, favours in [(ck.likelihood_ratio(small, large), "first"), (ck.likelihood_ratio(large, small), "second")]:
        assert (found.statistic, found.p_value, found.df) == pytest.approx(expected, rel=1e-5)
        assert found.favours == favours


@pytest.mark.parametrize("test", [ck.vuong, ck.clarke])
@pytest.mark.parametrize("formulas", [["a ~ x", "b ~ x"], ["a ~ s(x)", "b ~ x", "theta ~ x + g"]])
def test_the_non_nested_tests_warn_on_nested_models(normal_fit, normal_data, formulas, test):
    other = ck.fit(formulas, normal_data, ("normal", "normal"), "gaussian")
    with pytest.warns(ck.DataWarning, match="likelihood_ratio"):
        test(normal_fit, other)
    test(normal_fit, other, normal_data)


def test_a_special_case_at_a_boundary_makes_the_test_conservative(mixed_data):
    found = ck.likelihood_ratio(*[ck.fit("n ~ x", mixed_data, margin) for margin in ("poisson", "NBI")])
    assert (found.test, found.df, found.favours) == ("Conservative likelihood ratio", 1, "second")


def test_models_that_are_not_nested_have_no_likelihood_ratio(normal_data):
    models = [ck.fit("a ~ x", normal_data, margin) for margin in ("normal", "logistic")]
    with pytest.raises(ValueError, match="Neither model"), pytest.warns(ck.DataWarning, match="vuong"):
        ck.likelihood_ratio(*models)
    with pytest.raises(ValueError, match="clusters"):
        ck.likelihood_ratio(ck.fit("a ~ 1", normal_data, "normal", cluster="g"), models[0])


def test_a_loaded_model_has_no_likelihood_ratio(normal_data, tmp_path):
    small, large = (ck.fit(formula, normal_data, "normal") for formula in ("a ~ 1", "a ~ x"))
    small.save(tmp_path / "small")
    with pytest.raises(ValueError, match="Fit it again"):
        ck.likelihood_ratio(ck.load(tmp_path / "small"), large)
