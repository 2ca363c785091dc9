"""Mixture distributions: a group's pooled rows, a new group, and a new observation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import copulakit as ck


def test_several_quantiles_and_several_by_columns(normal_fit, normal_data):
    data = normal_data.assign(side=np.sign(normal_data.x))
    found = normal_fit.quantile([0.1, 0.975], data, by=["g", "side"])
    assert list(found.columns) == ["a_0.1", "a_0.975", "b_0.1", "b_0.975"]
    expected = normal_fit.quantile(0.975).groupby([data.g, data.side]).mean()
    pd.testing.assert_frame_equal(found[["a_0.975", "b_0.975"]].set_axis(["a", "b"], axis=1), expected)
    assert_allclose(normal_fit.mean(by=[]), [normal_fit.mean().mean()])


def test_a_pooled_group_has_the_quantile_and_variance_of_its_mixture(normal_fit, normal_data):
    quantiles, variances = normal_fit.quantile(0.9, by="g", pooled=True), normal_fit.var(by="g", pooled=True)
    for level, p in normal_fit.predict().groupby(normal_data.g):
        assert stats.norm.cdf(quantiles.a[level], p.mu1, p.sigma1).mean() == pytest.approx(0.9, abs=1e-8)
        assert variances.a[level] == pytest.approx(p.mu1.var(ddof=0) + (p.sigma1**2).mean())


def test_pooled_rows_count_by_how_likely_they_are_to_meet_the_condition(normal_fit):
    both = normal_fit.probability({"a": (2, None), "b": (0.5, None)}).mean()
    found = normal_fit.probability({"a": (2, None)}, given={"b": (0.5, None)}, pooled=True)
    assert_allclose(found, [both / normal_fit.probability({"b": (0.5, None)}).mean()])


def test_a_pooled_quantile_of_a_count_is_the_first_value_that_reaches_its_level(mixed_fit):
    found = mixed_fit.quantile(0.9, pooled=True).n.item()
    below, at = (mixed_fit.probability({"n": (None, y)}, by=[]).probability.item() for y in (found - 1, found))
    assert found == round(found) and below < 0.9 <= at


def test_the_interval_of_a_pooled_quantile_is_that_of_drawing_it(normal_data):
    fit = ck.fit("a ~ x", normal_data, "normal")
    draws = np.random.default_rng(0).multivariate_normal(fit.params, fit.cov_params(), 600)
    x = normal_data.x.to_numpy()[:40]
    drawn = [
        optimize.brentq(lambda y, b=b: special.ndtr((y - b[0] - b[1] * x) / np.exp(b[2])).mean() - 0.9, -9, 9)
        for b in draws
    ]
    found = fit.quantile(0.9, {"x": x}, pooled=True, interval=0.9, rng=1)
    assert_allclose(found[["a_lower", "a_upper"]], [np.quantile(drawn, [0.05, 0.95])], atol=0.3 * np.std(drawn))


def test_predictive_quantiles_take_in_the_error_of_the_estimate():
    rng = np.random.default_rng(1)
    fit = ck.fit("y ~ x", {"x": rng.normal(size=30), "y": rng.normal(size=30)}, "normal", smoothing="reml")
    b, covariance, row = fit.params.to_numpy(), fit.cov_params().to_numpy(), np.array([1, 6, 0])
    top = fit.quantile(0.975, {"x": [6]}, predictive=True).y[0]
    predictive_sds = np.sqrt(
        row @ covariance @ row + np.exp(2 * stats.norm.ppf(np.arange(0.5, 4000) / 4000, b[2], covariance[2, 2] ** 0.5))
    )
    assert stats.norm.cdf(top, row @ b, predictive_sds).mean() == pytest.approx(0.975, abs=1e-4)
    assert top > fit.quantile(0.975, {"x": [6]}).y[0] + 0.5


@pytest.fixture(scope="module")
def grouped():
    rng = np.random.default_rng(3)
    group, x = np.repeat(np.arange(40), 12), rng.random(480)
    data = {"id": group, "x": x, "y": rng.poisson(np.exp(0.5 * x + rng.normal(size=40)[group]))}
    return ck.fit("y ~ x + s(id, bs='re')", data, "poisson")


def test_a_new_group_is_integrated_over_its_random_effect(grouped, tmp_path):
    new = pd.DataFrame({"id": [999, 0], "x": 0.5})
    centre, sd = grouped.predict(new).mu[0], grouped.variance_components.std_dev.item()
    mean = centre * np.exp(sd**2 / 2)
    grouped.save(tmp_path / "model")
    for model in (grouped, ck.load(tmp_path / "model")):
        assert_allclose(model.mean(new).y, [mean, grouped.predict(new).mu[1]], rtol=1e-6)
        assert_allclose(model.mean(new, population=True).y, mean, rtol=1e-6)
    assert grouped.mean({"x": [0.5]}, population=True).y[0] == pytest.approx(mean, rel=1e-6)
    assert grouped.var(new).y[0] == pytest.approx(mean + mean**2 * np.expm1(sd**2), rel=1e-6)
    zero = integrate.quad(lambda b: np.exp(-centre * np.exp(sd * b)) * stats.norm.pdf(b), -9, 9)[0]
    assert grouped.probability({"y": 0}, new).probability[0] == pytest.approx(zero, rel=1e-6)
    top = grouped.quantile(0.95, new).y[0]
    below, at = (grouped.probability({"y": (None, y)}, new).probability[0] for y in (top - 1, top))
    assert below < 0.95 <= at
    # Leaving the term out is still the typical group.
    assert grouped.mean(new, exclude="s(id)").y[0] == pytest.approx(centre)


def test_a_simulated_new_group_shares_one_effect(grouped):
    new = pd.DataFrame({"id": np.repeat(np.arange(100, 700), 30), "x": 0.5})
    means = grouped.simulate(new, rng=1).y.groupby(new.id).mean()
    assert means.mean() == pytest.approx(grouped.mean(new[:1]).y[0], rel=0.15)
    assert np.log(means + 0.03).std() == pytest.approx(grouped.variance_components.std_dev.item(), rel=0.12)


def test_a_new_group_of_a_factor_smooth_varies_as_the_old_ones_do(tmp_path):
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(40), 20), rng.random(800)
    level, slope = rng.normal(size=(2, 40))
    y = level[group] + 4 * slope[group] * (x - 0.5) + rng.normal(0, 0.3, 800)
    ck.fit("y ~ s(x) + s(x, id, bs='fs', k=4, xt='cr')", {"id": group, "x": x, "y": y}, "normal").save(
        tmp_path / "model"
    )
    found = ck.load(tmp_path / "model").var({"id": [-1, -1], "x": [0.5, 1]}).y
    assert_allclose(found, [np.var(level + 4 * slope * (at - 0.5)) + 0.09 for at in (0.5, 1)], rtol=0.2)
