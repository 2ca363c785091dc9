"""One response as a covariate of another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck

FORMULAS = ["treated ~ x + z", "y ~ treated * x"]


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 1500
    x, z = rng.normal(1, 1, n), rng.normal(size=n)
    errors = rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], n).T
    treated = (0.3 * x + z + errors[0] > 0.3).astype(int)
    return pd.DataFrame({"treated": treated, "y": x + treated * (1 + 0.5 * x) + errors[1], "x": x, "z": z})


@pytest.fixture(scope="module")
def fit(data):
    return ck.fit(FORMULAS, data, ("probit", "normal"), "gaussian")


def test_the_contrast_is_the_average_treatment_effect(data, fit):
    found = fit.contrast({"treated": (0, 1)}, rng=1)
    weights = pd.Series({("mu2", "treated"): 1, ("mu2", "treated:x"): data["x"].mean()})
    estimate = weights @ fit.params[weights.index]
    error = np.sqrt(weights @ fit.cov_params().loc[weights.index, weights.index] @ weights)
    assert found.loc["y", "estimate"] == pytest.approx(estimate)
    assert_allclose(found.loc["y", ["lower", "upper"]], estimate + np.array([-1.96, 1.96]) * error, atol=0.2 * error)
    assert found.loc["y", "lower"] < 1 + 0.5 * data["x"].mean() < found.loc["y", "upper"]
    assert (found.loc["treated"] == 0).all()
    assert ck.fit(FORMULAS[1], data, "normal").contrast({"treated": (0, 1)}).loc["y", "upper"] < 1.1


def test_a_contrast_of_a_binary_outcome_is_a_difference_of_probabilities(data):
    table = data.assign(ill=data["y"] > 1.5, arm=np.where(data["treated"], "drug", "control"))
    fit = ck.fit(["arm ~ x + z", "ill ~ arm + x"], table, ("probit", "probit"), "gaussian")
    base, shift, slope = fit.params["mu2"]
    expected = np.mean(stats.norm.cdf(base + shift + slope * data["x"]) - stats.norm.cdf(base + slope * data["x"]))
    found = fit.contrast({"arm": ("control", "drug")}, table[["x", "z"]], interval=None)
    assert found.loc["ill", "estimate"] == pytest.approx(expected)


def test_simulate_feeds_the_drawn_treatment_into_the_outcome(data, fit):
    drawn = data[["x", "z"]].join(fit.simulate(rng=3))
    assert (drawn["treated"] != data["treated"]).mean() > 0.2
    again = ck.fit(FORMULAS, drawn, ("probit", "normal"), "gaussian")
    assert (np.abs(again.params - fit.params) < 3.5 * fit.coefficients["std_error"]).all()
    pd.testing.assert_frame_equal(fit.simulate(data[["x", "z"]], rng=3), drawn[["treated", "y"]])


def test_the_treatment_may_come_second(data, fit):
    turned = ck.fit(FORMULAS[::-1], data, ("normal", "probit"), "gaussian")
    assert turned.loglik == pytest.approx(fit.loglik)
    assert turned.simulate(rng=1).groupby("treated")["y"].mean().diff().iloc[1] == pytest.approx(
        data.groupby("treated")["y"].mean().diff().iloc[1], abs=0.3
    )


def test_residuals_allow_for_the_treatment(fit):
    assert fit.residuals()["y"].std() == pytest.approx(1, abs=0.03)
    assert fit.check().advice == ()


@pytest.mark.parametrize("formulas", [["treated ~ y", "y ~ treated"], ["treated ~ z", "y ~ x", "sigma2 ~ y"]], ids=str)
def test_a_cycle_is_refused(data, formulas):
    with pytest.raises(ck.CopulakitError, match="'y'"):
        ck.fit(formulas, data, ("probit", "normal"), "gaussian")


@pytest.mark.parametrize(
    ("changes", "words"),
    [({}, "changes must map"), ({"dose": (0, 1)}, "'dose'"), ({"x": 1}, "two values"), ({"x": (0, None)}, "missing")],
)
def test_a_bad_change_is_named(fit, changes, words):
    with pytest.raises(ck.CopulakitError, match=words):
        fit.contrast(changes)
