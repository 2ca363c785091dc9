"""Proper scoring rules: the log score, the CRPS and the energy score."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.distributions.dependence import ALONE
from copulakit.distributions.resolve import resolve_margin
from copulakit.numerics.summation import summation_rule

NORMALS = ("normal", "normal")


def test_normal_scores_have_their_closed_forms(normal_fit):
    data = pd.DataFrame({"x": [0, 0.5, -1, 0], "a": [1, -3, 9, 200], "b": [0.3, 0, -4, -90]})
    p, scores = normal_fit.predict(data), normal_fit.score(data)
    assert list(scores.columns) == ["log_score", "crps_a", "crps_b", "energy_score"]
    for y, mu, sigma in [("a", p.mu1, p.sigma1), ("b", p.mu2, p.sigma2)]:
        z = (data[y] - mu) / sigma
        expected = sigma * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
        assert_allclose(scores[f"crps_{y}"], expected, rtol=1e-6)
    given = stats.norm(p.mu2 + p.theta * p.sigma2 * (data.a - p.mu1) / p.sigma1, p.sigma2 * np.sqrt(1 - p.theta**2))
    assert_allclose(-scores.log_score, stats.norm.logpdf(data.a, p.mu1, p.sigma1) + given.logpdf(data.b))


def test_the_crps_of_an_exponential_has_its_closed_form(mixed_data):
    fit, y = ck.fit("t ~ 1", mixed_data, "exponential"), np.array([1e-20, 0.1, 2, 300])
    mu = fit.predict()["mu"].iloc[0]
    assert_allclose(fit.score({"t": y})["crps_t"], y + 2 * mu * np.exp(-y / mu) - 1.5 * mu, rtol=1e-6)


@pytest.mark.parametrize("margin", ["student_t", ck.truncate("student_t", lower=-1)])
@pytest.mark.parametrize(("nu", "infinite"), [(0.3, True), (0.5, True), (0.6, False), (3.0, False)])
def test_the_crps_is_infinite_where_a_tail_falls_no_faster_than_a_square_root(margin, nu, infinite):
    compiled = resolve_margin(margin)
    with np.errstate(all="ignore"):
        parameters = compiled.working([np.full(2, value) for value in (0.0, 1.0, nu)])
        found, unseen = compiled.crps(np.array([5.0, np.nan]), ALONE, parameters)
    assert found == np.inf if infinite else 0 < found < 10
    assert np.isnan(unseen)


def test_the_crps_of_a_count_is_a_sum_over_its_values(mixed_fit):
    data = pd.DataFrame({"x": [0, 1, -1], "n": [0, 4, 400], "t": 1})
    p, values = mixed_fit.predict(data), np.arange(1000)[:, None]
    cdf = stats.nbinom.cdf(values, 1 / p.sigma1, 1 / (1 + p.sigma1 * p.mu1))
    assert_allclose(mixed_fit.score(data)["crps_n"], ((cdf - (values >= data.n.to_numpy())) ** 2).sum(axis=0))


@pytest.mark.parametrize(("mean", "size"), [(3e2, 2.0), (1e4, 0.2), (1e6, 1.0), (1e6, 1e3), (1e8, 3.0)])
def test_the_crps_and_conditional_moments_of_large_counts_are_integrals_of_their_quantiles(mean, size):
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 100)
    data = pd.DataFrame(
        {"y": stats.nbinom.ppf(stats.norm.cdf(scores[:, 0]), size, size / (size + mean)), "z": scores[:, 1]}
    )
    model = ck.fit(["y ~ 1", "z ~ 1"], data, ("NBI", "normal"), "gaussian")
    p, z = model.predict().iloc[0], np.linspace(-7, 7, 4001)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    alone, given = (
        stats.nbinom.ppf(stats.norm.cdf(x), 1 / p.sigma1, 1 / (1 + p.sigma1 * p.mu1))
        for x in (z, p.theta * (1 - p.mu2) / p.sigma2 + np.sqrt(1 - p.theta**2) * z)
    )
    assert_allclose(model.mean(data[:1], given={"z": 1}), weights @ given, rtol=1e-4)
    assert_allclose(model.var(data[:1], given={"z": 1}), weights @ (given - weights @ given) ** 2, rtol=1e-4)
    losses = [2 * weights @ ((y - alone) * (stats.norm.cdf(z) - (y < alone))) for y in data["y"][:3]]
    assert_allclose(model.score(data[:3])["crps_y"], losses, rtol=3e-4)


def test_a_long_sum_over_whole_numbers_needs_few_of_them():
    rows, nodes, weights = summation_rule(np.array([[0, 7, 3e6], [5, 5, 9], [0, 1, np.nan]]))
    every = np.arange(3e6)
    assert len(nodes) < 3000 and (nodes == nodes.round()).all()
    assert_allclose(
        np.bincount(rows, weights * (nodes >= 7) / (1 + nodes), 3),
        [np.sum(1 / (1 + every[7:])), 1 / 8 + 1 / 9, 0],
        rtol=1e-8,
    )


def test_the_crps_of_a_binary_response_is_the_brier_score(mixed_data):
    data = mixed_data.assign(some=mixed_data.n > 1)
    fit = ck.fit("some ~ x", data, "logit")
    assert_allclose(fit.score()["crps_some"], (fit.predict()["mu"] - data.some) ** 2)


def test_the_energy_score_agrees_with_brute_force_and_is_seeded(mixed_fit):
    first, second = mixed_fit.simulate({"x": np.zeros(40_000)}, rng=0).to_numpy().reshape(2, -1, 2)
    expected = np.linalg.norm(first - [1, 3], axis=1).mean() - np.linalg.norm(first - second, axis=1).mean() / 2
    rows = pd.DataFrame({"x": 0.0, "n": 1, "t": 3.0}, index=range(40))
    assert mixed_fit.score(rows)["energy_score"].mean() == pytest.approx(expected, rel=0.025)
    pd.testing.assert_frame_equal(mixed_fit.score(rows[:3], rng=1), mixed_fit.score(rows[:3], rng=1))


def test_a_censored_row_has_a_log_score_but_no_crps_or_energy_score(normal_data):
    fit = ck.fit(["censored(a, right=a > 3) ~ x", "b ~ x"], normal_data, NORMALS, "frank")
    data = normal_data[:30]
    scores = fit.score(data)
    assert np.isfinite(scores[["log_score", "crps_b"]]).all(axis=None)
    assert list(scores.crps_a.isna()) == list(scores.energy_score.isna()) == list(data.a > 3)


def test_the_caller_chooses_the_scores(mixed_fit, mixed_data):
    every = mixed_fit.score(mixed_data[:9])
    assert mixed_fit.score(mixed_data[:9], which="log").equals(every[["log_score"]])
    assert mixed_fit.score(mixed_data[:9], which=["energy", "crps"]).equals(every.drop(columns="log_score"))
    with pytest.raises(ValueError, match="Unknown score"):
        mixed_fit.score(which="brier")
