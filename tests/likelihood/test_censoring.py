"""Censored and rounded responses."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.cli import main

MARGINS = ("normal", "weibull")
TRUTH = [1, 0.8, np.log(2), np.log(1.5), np.log(1.8), np.log(1.0)]


def sample(size, copula="gumbel", seed=0):
    x = np.linspace(-1, 1, size)
    values = {"mu1": 1 + 0.8 * x, "mu2": 2, "sigma1": 1.5, "sigma2": 1.8, "theta": 2 if "gumbel" in copula else 1}
    return ck.simulate(values, MARGINS, copula, rng=seed).assign(x=x)


def fit_to(first, second, data, copula="gumbel"):
    return ck.fit([f"{first} ~ x", f"{second} ~ 1"], data, MARGINS, copula)


def errors(fit):
    return np.abs((fit.params - TRUTH) / fit.coefficients["std_error"])


@pytest.mark.parametrize("copula", ["gumbel", "clayton_90"])
@pytest.mark.parametrize("side", ["left", "right"])
def test_thirty_percent_censoring_recovers_the_truth_which_ignoring_it_does_not(copula, side):
    data = sample(3000, copula)
    limit1, limit2 = data.y1.quantile(0.3 if side == "left" else 0.7), data.y2.quantile(0.7)
    data["c1"], data["c2"] = data.y1 < limit1 if side == "left" else data.y1 > limit1, data.y2 > limit2
    data["y1"], data["y2"] = data.y1.mask(data.c1, limit1), data.y2.mask(data.c2, limit2)
    assert_allclose(data[["c1", "c2"]].mean(), 0.3)
    fit = fit_to(f"censored(y1, {side}=c1)", "censored(y2, right=c2)", data, copula)
    assert errors(fit).max() < 3.5
    assert fit.coefficients["std_error"].max() < 0.1
    assert errors(fit_to("y1", "y2", data, copula)).max() > 10


def test_coarse_rounding_recovers_the_truth_which_ignoring_it_does_not():
    data = sample(3000)
    data = data.assign(y1=3 * (data.y1 / 3).round(), y2=np.floor(data.y2) + 0.5)
    assert errors(fit_to("rounded(y1, 3)", "rounded(y2, width=1)", data)).max() < 3.5
    assert errors(fit_to("y1", "y2", data)).max() > 8


@pytest.mark.parametrize("copula", ["gumbel", "gaussian"])
@pytest.mark.parametrize("both", [False, True])
def test_a_shrinking_rounding_width_converges_to_the_exact_fit(copula, both):
    data = sample(200)
    exact = fit_to("y1", "y2", data, copula)
    for width in (1e-1, 1e-2, 1e-3, 1e-5, 1e-8):
        fit = fit_to(f"rounded(y1, {width})", f"rounded(y2, {width})" if both else "y2", data, copula)
        # The midpoint rule's error is of second order.
        assert_allclose(fit.params, exact.params, atol=width**2 + 2e-5)
        assert_allclose(fit.cov_params(), exact.cov_params(), atol=width**2 / 10 + 1e-6)
        assert fit.loglik - (1 + both) * 200 * np.log(width) == pytest.approx(exact.loglik, abs=100 * width**2 + 1e-4)


def test_one_response_of_mixed_kinds_matches_scipy():
    y = sample(300).y1.to_numpy()
    left, right, binned = y < -0.5, y > 3, (y > 1) & (y < 2)
    lower = np.select([left, right, binned], [np.nan, 3, 1], y)
    upper = np.select([left, right, binned], [-0.5, np.inf, 2], y)
    fit = ck.fit('interval(lower, upper, name="y") ~ 1', {"lower": lower, "upper": upper}, "normal", smoothing="aic")
    censored = stats.CensoredData.interval_censored(np.nan_to_num(lower, nan=-np.inf), upper)
    assert fit.responses == ("y",)
    assert fit.n_obs == 300
    assert_allclose(fit.predict().iloc[0], stats.norm.fit(censored), atol=1e-3)


def test_the_spellings_agree():
    data = sample(200).assign(low=lambda d: d.y1 < 0, high=lambda d: d.y1 > 2.5, never=0)
    data["lower"], data["upper"] = (data.y1 - 0.25).mask(data.low), (data.y1 + 0.25).mask(data.high)
    expected = fit_to("interval(lower, upper)", "y2", data)
    for spelling in (
        "censored(rounded(y1, 0.5), left=low, right=high)",
        "rounded(censored(y1, left=y1 < 0, right=high), 0.5)",
    ):
        assert_allclose(fit_to(spelling, "y2", data).logpdf(), expected.logpdf(), atol=1e-5)
    for spelling in ("censored(y1, right=never)", "rounded(y1, 0)", "interval(y1, y1)"):
        assert_allclose(fit_to(spelling, "y2", data).logpdf(), fit_to("y1", "y2", data).logpdf(), atol=1e-5)


def test_the_command_line_takes_the_same_spellings(tmp_path, capsys):
    data, responses = sample(200), ["rounded(y1, 0.5)", "censored(y2, right=y2 > 2)"]
    data.to_csv(tmp_path / "data.csv", index=False)
    formulas = ["-f", f"{responses[0]} ~ x", "-f", f"{responses[1]} ~ 1"]
    main(["fit", str(tmp_path / "data.csv"), *formulas, "--margins", *MARGINS, "--copula", "gumbel", "--json"])
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit_to(*responses, data).loglik)


def test_a_censored_count_includes_its_own_value():
    y = np.minimum(np.random.default_rng(0).poisson(3, 300), 4)
    fit = ck.fit("censored(y, right=y == 4) ~ 1", {"y": y}, "poisson")
    distribution = stats.poisson(fit.predict()["mu"].iloc[0])
    assert_allclose(fit.logpdf(), np.where(y == 4, distribution.logsf(3), distribution.logpmf(y)))


def test_a_rounded_value_may_lie_on_the_edge_of_the_support():
    y = np.random.default_rng(0).exponential(2, 500).round()
    fit = ck.fit("rounded(y, 1) ~ 1", {"y": y}, "exponential")
    distribution = stats.expon(scale=fit.predict()["mu"].iloc[0])
    assert_allclose(fit.logpdf(), np.log(distribution.cdf(y + 0.5) - distribution.cdf(y - 0.5)))


def test_a_model_file_keeps_how_the_responses_were_observed(tmp_path):
    data = sample(200).assign(flag=lambda d: d.y1 > 2, sick=lambda d: np.where(d.y2 > 2, "yes", "no"))
    fit = ck.fit(["censored(rounded(y1, 0.5), right=flag) ~ x", "sick ~ 1"], data, ("normal", "logit"), "frank")
    fit.save(tmp_path / "model")
    loaded = ck.load(tmp_path / "model")
    pd.testing.assert_series_equal(loaded.logpdf(data), fit.logpdf())
    pd.testing.assert_frame_equal(loaded.residuals(data), fit.residuals())
    pd.testing.assert_frame_equal(loaded.predict(data[["x"]]), fit.predict())
    assert "observed as censored(rounded(y1, 0.5), right=flag)" in " ".join(str(loaded.summary()).split())


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("censored(y1)", "right=flag"),
        ("censored(y1, right=x)", "not 0 or 1"),
        ("rounded(y1)", r"rounded\(y, width\)"),
        ("rounded(y1, -1)", "negative"),
        ("interval(y1, y1 - 1)", "lower end comes first"),
    ],
)
def test_a_wrong_description_of_a_response_is_refused(response, message):
    with pytest.raises(ValueError, match=message):
        fit_to(response, "y2", sample(50))
