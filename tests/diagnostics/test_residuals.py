"""Quantile residuals and Rosenblatt residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from samples import is_standard_normal

NORMALS = ("normal", "normal")


def test_normal_residuals_are_standardised_errors_however_far_out(normal_fit):
    data = pd.DataFrame({"x": 0.2, "a": [-1e4, -60, 0.5, 15, 300], "b": [3, -40, 0, 1e3, -9]})
    p = normal_fit.predict(data)
    first, second = (data.a - p.mu1) / p.sigma1, (data.b - p.mu2) / p.sigma2
    assert_allclose(normal_fit.residuals(data), np.c_[first, second], rtol=1e-8)
    conditional = (second - p.theta * first) / np.sqrt(1 - p.theta**2)
    assert_allclose(normal_fit.residuals(data, kind="rosenblatt"), np.c_[first, conditional], rtol=1e-6)


@pytest.mark.parametrize("kind", ["quantile", "rosenblatt"])
def test_residuals_of_a_count_and_an_amount_stay_finite_and_ordered_far_in_the_tails(mixed_fit, kind):
    counts = mixed_fit.residuals({"x": np.zeros(4), "n": [0, 50, 1000, 1e5], "t": np.ones(4)}, kind=kind)["n"]
    amounts = mixed_fit.residuals({"x": np.zeros(5), "n": np.ones(5), "t": [1e-200, 1e-9, 1, 100, 1e6]}, kind=kind)["t"]
    for values in (counts, amounts):
        assert np.isfinite(values).all()
        assert (np.diff(values) > 0).all()
        assert values.iloc[-1] > 40


def test_a_randomised_residual_is_seeded_and_lies_within_its_step_of_the_cdf(mixed_fit, mixed_data):
    first, other, p = mixed_fit.residuals(rng=1), mixed_fit.residuals(rng=2), mixed_fit.predict()
    pd.testing.assert_frame_equal(first, mixed_fit.residuals(rng=1))
    pd.testing.assert_frame_equal(mixed_fit.residuals(), mixed_fit.residuals())
    assert (first.n != other.n).all()
    assert first.t.equals(other.t)
    distribution = stats.nbinom(1 / p.sigma1, 1 / (1 + p.sigma1 * p.mu1))
    share = (stats.norm.cdf(first.n) - distribution.cdf(mixed_data.n - 1)) / distribution.pmf(mixed_data.n)
    assert ((share > 0) & (share < 1)).all()
    assert stats.kstest(share, "uniform").pvalue > 0.005


OBSERVED = {
    "exact": ("{}", "normal"),
    "rounded": ("rounded(2 * round({} / 2), 2)", "normal"),
    "censored": ("censored(c{0}, right={0} > 0.3)", "normal"),
    "binary": ("b{}", "probit"),
}


@pytest.mark.parametrize(
    ("first", "second"), [(a, b) for a in OBSERVED for b in OBSERVED if a == b or "exact" in (a, b)]
)
def test_rosenblatt_residuals_of_the_right_model_are_independent_normals(first, second):
    data = ck.simulate({"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": 3}, NORMALS, "C90", size=800, rng=1)
    for y in ("y1", "y2"):
        data[f"c{y}"], data[f"b{y}"] = data[y].clip(upper=0.3), data[y] > 0.3
    responses, margins = zip(OBSERVED[first], OBSERVED[second])
    fit = ck.fit([f"{text.format(y)} ~ 1" for text, y in zip(responses, ("y1", "y2"))], data, margins, "C90")
    marginal, conditional = fit.residuals(), fit.residuals(kind="rosenblatt")
    assert all(map(is_standard_normal, [*marginal.to_numpy().T, *conditional.to_numpy().T]))
    assert marginal.corr().iloc[0, 1] < -0.15
    assert abs(conditional.corr().iloc[0, 1]) < 0.1


def test_rosenblatt_residuals_detect_a_wrong_copula():
    data = ck.simulate({"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": 3}, NORMALS, "C0", size=1500, rng=2)

    def p_value(copula):
        first, second = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, NORMALS, copula).residuals(kind="rosenblatt").to_numpy().T
        return stats.spearmanr(first, second**2).pvalue

    assert p_value("clayton") > 0.01
    assert p_value("gaussian") < 1e-6


def test_a_row_without_its_response_has_no_residual(normal_fit):
    table = normal_fit.residuals({"x": [0, 0], "a": [1, np.nan], "b": [0, 0]})
    assert list(table.a.isna()) == [False, True]


def test_residuals_of_an_impossible_value_are_refused(mixed_fit):
    with pytest.raises(ValueError, match="support"):
        mixed_fit.residuals({"x": [0], "n": [1.5], "t": [1]})
