"""The weak prior against extreme scale, shape and dependence on a few rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.likelihood.weak_prior import WeakPrior
from copulakit.model.fitting import build_likelihood, build_model_frame
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification


@pytest.fixture(scope="module")
def outlying():
    """The last row has a covariate far from the rest."""
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": np.append(rng.normal(size=59), 400), "g": list("abc") * 20, "y": rng.normal(size=60)})


def test_it_is_the_documented_function_with_exact_derivatives(outlying):
    model = Specification.of(["y ~ 1", "sigma ~ g + x"], "normal", None, FitOptions())
    likelihood = build_likelihood(model, build_model_frame(model, outlying))
    prior, gamma = WeakPrior(likelihood), np.array([1.0, 7.0, -0.5, -0.012])
    beta = likelihood.design.centred(np.append(0.0, gamma))
    X = np.column_stack([np.ones(60), outlying.g == "b", outlying.g == "c", outlying.x])
    excess, leverage = np.maximum(np.abs((X - X.mean(axis=0)) @ gamma) - 4, 0), np.diag(X @ np.linalg.pinv(X))
    assert np.count_nonzero(excess) == 21
    assert prior(beta).value == pytest.approx(-3 * leverage**2 @ (excess - np.tanh(excess)))
    pairs = [(prior(beta + step), prior(beta - step)) for step in 1e-7 * np.eye(5)[1:]]
    assert_allclose(prior(beta).gradient, [(a.value - b.value) / 2e-7 for a, b in pairs], rtol=1e-5, atol=1e-6)
    differences = [(b.gradient - a.gradient) / 2e-7 for a, b in pairs]
    assert_allclose(prior(beta).information, differences, rtol=1e-5, atol=1e-5)
    assert prior(beta / 3) is None


def test_it_keeps_the_scale_from_collapsing_on_an_outlying_row_and_says_so(outlying):
    data = outlying.assign(y=outlying.y * np.exp(-0.1 * outlying.x.clip(upper=3)))
    formulas = ["y ~ x", "sigma ~ x"]
    fit = ck.fit(formulas, data, "normal")
    assert fit.converged and fit.predict()["sigma"].min() > 1e-3
    assert fit.check().boundary == ("sigma",) and "weak prior" in " ".join(fit.check().advice)
    assert fit.loglik == pytest.approx(fit.logpdf().sum())
    with pytest.warns(ck.ConvergenceWarning, match="collapsed"):
        ck.fit(formulas, data, "normal", smoothing="aic")


@pytest.mark.parametrize(("ratio", "bias"), [(2000, 1e-5), (1e5, 1e-3)])
def test_a_real_difference_between_groups_is_estimated_with_almost_no_bias(ratio, bias):
    g = np.arange(100) % 2
    data = pd.DataFrame({"g": g, "y": np.random.default_rng(0).normal(size=100) * ratio**g})
    fit = ck.fit(["y ~ g", "sigma ~ g"], data, "normal")
    assert fit.converged and not fit.check().boundary
    assert_allclose(fit.predict({"g": [0, 1]})["sigma"], data.groupby("g").y.std(), rtol=bias)
