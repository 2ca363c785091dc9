"""The default is one estimator, REML, whichever way a model is fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from samples import SMOOTH, fitted, sample

THREE = "y ~ s(x) + s(z) + s(w)"


def wave(rows, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((rows, 3)), columns=["x", "z", "w"])
    return table.assign(y=np.sin(3 * table["x"]) + 0.3 * rng.normal(size=rows))


def test_it_has_the_estimates_of_reml_and_wider_intervals():
    data = sample()
    default, named = fitted(SMOOTH, data), fitted(SMOOTH, data, smoothing="reml")
    assert default.smoothing == "reml" and default.params.equals(named.params)
    assert fitted(SMOOTH, data, unconditional=False).cov_params().equals(named.cov_params())
    widened = np.diag(default.cov_params()) / np.diag(named.cov_params())
    assert widened.min() >= 1 and np.median(widened) > 1.1


@pytest.mark.parametrize("rows", [25, 100])
def test_a_linear_model_has_the_unbiased_variance_with_its_standard_error(rows):
    data = wave(rows, 0)
    X = np.column_stack([np.ones(rows), data[["x", "z", "w"]]])
    (squares,) = np.linalg.lstsq(X, data.y)[1]
    estimate, error = ck.fit("y ~ x + z + w", data, "normal").coefficients.loc["sigma"].iloc[0, :2]
    assert np.exp(2 * estimate) == pytest.approx(squares / (rows - 4), rel=1e-5)
    assert error == pytest.approx(np.sqrt(0.5 / (rows - 4)), rel=1e-3)


def test_a_useless_term_has_a_likelihood_ratio_of_zero():
    data = wave(25, 0)
    X = np.column_stack([np.ones(25), data.x, data.y])
    data["z"] -= X @ np.linalg.lstsq(X, data.z)[0]
    small, large = (ck.fit(formula, data, "normal") for formula in ("y ~ x", "y ~ x + z"))
    assert large.loglik < small.loglik and ck.likelihood_ratio(small, large).p_value == 1


def test_thirty_rows_are_not_interpolated():
    fits = [ck.fit(THREE, wave(30, seed), "normal") for seed in range(7)]
    assert np.median([fit.predict()["sigma"][0] for fit in fits]) == pytest.approx(0.3, rel=0.15)


def test_select_fits_each_candidate_as_fit_does():
    data = wave(40, 0)
    for row in ck.select(THREE, data, ["normal", "logistic", "gumbel_min"]).itertuples():
        assert_allclose(row.fit.params, ck.fit(THREE, data, row.margins).params, atol=1e-10)


def test_a_restart_and_a_swap_of_the_responses_reach_the_same_optimum():
    data, margins = sample(300), ("normal", "gamma")
    fit = ck.fit(["y1 ~ s(x)", "y2 ~ s(z)", "sigma1 ~ s(z)", "theta ~ s(x)"], data, margins, "clayton")
    swapped = ck.fit(["y2 ~ s(z)", "y1 ~ s(x)", "sigma2 ~ s(z)", "theta ~ s(x)"], data, margins[::-1], "clayton")
    restarted = ck.fit(fit.formulas, data, margins, "clayton", start=fit)
    assert (swapped.aic, restarted.aic) == pytest.approx((fit.aic, fit.aic), abs=0.05)


def test_it_finds_the_standard_deviation_of_a_random_effect_that_aic_doubles():
    rng, ids = np.random.default_rng(3), np.arange(480) // 12
    table = {"id": ids, "x": rng.random(480)}
    table["y"] = rng.poisson(np.exp(0.5 * table["x"] + (effects := rng.normal(size=40))[ids]))
    formula = 'y ~ x + s(id, bs="re")'
    for fit in (ck.fit(formula, table, "poisson"), ck.select(formula, table, ["poisson"])["fit"][0]):
        assert fit.variance_components.std_dev.item() == pytest.approx(effects.std(), rel=0.05)
    assert ck.fit(formula, table, "poisson", smoothing="aic").variance_components.std_dev.item() > 2


def test_the_papers_criterion_advises_reml_and_not_a_larger_k_where_it_overfits():
    data = wave(60, 0).assign(y=lambda d: np.sin(12 * d.x) + d.y)
    advice = " ".join(ck.fit(THREE, data, "normal", smoothing="aic").check().advice)
    assert "of only 60 rows" in advice and 'smoothing="reml"' in advice and "larger k" not in advice


def test_counts_from_one_are_not_ranked_by_a_density():
    best = ck.select("y ~ 1", {"y": 1 + np.random.default_rng(0).poisson(0.8, 300)})["fit"].iloc[0]
    assert best.probability({"y": 1}, {"y": 1}).iloc[0, 0] > 0.2
