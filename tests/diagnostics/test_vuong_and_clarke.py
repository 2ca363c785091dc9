"""The Vuong and Clarke tests between non-nested models."""

import numpy as np
import pytest
from scipy import stats

import copulakit as ck

NORMALS = ("normal", "normal")
FORMULAS = ["a ~ x", "b ~ x"]


@pytest.fixture(scope="module")
def rival(normal_data):
    return ck.fit(FORMULAS, normal_data, NORMALS, "clayton")


@pytest.mark.parametrize(("correction", "price"), [(None, 0), ("aic", 1), ("bic", np.log(500) / 2)])
def test_vuong_and_clarke_follow_their_definitions(normal_fit, rival, correction, price):
    gaps = normal_fit.logpdf() - rival.logpdf() - price * (normal_fit.edf - rival.edf) / 500
    vuong, clarke = (test(normal_fit, rival, correction=correction) for test in (ck.vuong, ck.clarke))
    assert vuong.statistic == pytest.approx(np.sqrt(500) * gaps.mean() / gaps.std(ddof=0))
    assert vuong.p_value == pytest.approx(2 * stats.norm.sf(vuong.statistic), abs=0)
    assert clarke.statistic == (gaps > 0).sum()
    assert clarke.p_value == pytest.approx(stats.binomtest((gaps > 0).sum(), 500).pvalue, rel=1e-8, abs=0)


@pytest.mark.parametrize("test", [ck.vuong, ck.clarke])
def test_a_comparison_favours_the_right_model_in_either_order(normal_fit, rival, normal_data, test):
    forward, backward = test(normal_fit, rival), test(rival, normal_fit)
    assert (forward.favours, backward.favours) == ("first", "second")
    assert forward.p_value == pytest.approx(backward.p_value)
    assert forward.p_value < 0.001
    assert "favour the first" in str(forward)
    assert test(normal_fit, rival, normal_data) == test(normal_fit, rival, correction=None)


@pytest.mark.parametrize("test", [ck.vuong, ck.clarke])
def test_only_distinct_models_of_the_same_observations_can_be_compared(normal_fit, normal_data, test):
    with pytest.raises(ValueError, match="nothing to test"):
        test(normal_fit, normal_fit)
    with pytest.raises(ValueError, match="same responses"):
        test(normal_fit, ck.fit("a ~ x", normal_data, "normal"))
    with pytest.raises(ValueError, match="same rows"):
        test(normal_fit, ck.fit(FORMULAS, normal_data[::-1], NORMALS, "frank"))
