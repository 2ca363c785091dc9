"""Intervals, and the effects of single terms."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.prediction.averages import _weighted

NEW = pd.DataFrame({"x": [-0.8, 0.9], "g": "p"})
EVENT = {"a": (None, 1.0), "b": (None, 0.0)}


def standard_errors(fit, parameter, design):
    return np.sqrt(np.diag(design @ fit.cov_params().loc[parameter, parameter].to_numpy() @ design.T))


def test_an_interval_of_a_parameter_is_that_of_its_predictor_transformed(normal_fit):
    link, response = (normal_fit.predict(NEW, scale=scale, interval=0.9) for scale in ("link", "response"))
    reach = stats.norm.ppf(0.95) * standard_errors(normal_fit, "theta", np.column_stack([[1, 1], NEW.x]))
    assert_allclose(link.theta_upper - link.theta, reach)
    assert_allclose(link.theta - link.theta_lower, reach)
    for end in ("", "_lower", "_upper"):
        assert_allclose(response[f"sigma1{end}"], np.exp(link[f"sigma1{end}"]))
        assert_allclose(response[f"tau{end}"], 2 / np.pi * np.arcsin(np.tanh(link[f"theta{end}"])))


@pytest.mark.parametrize("copula", ["clayton_90", "student_t", "bb1_270"])
def test_an_interval_of_tau_is_in_order_under_negative_dependence(normal_data, copula):
    fit = ck.fit(["a ~ x", "I(-b) ~ x"], normal_data, ("normal", "normal"), copula)
    table = fit.predict(NEW, interval=0.95, rng=0)
    assert ((table.tau_lower < table.tau) & (table.tau < table.tau_upper) & (table.tau_upper < 0)).all()
    assert (table.tau_upper - table.tau_lower < 0.2).all()
    pd.testing.assert_frame_equal(table, fit.predict(NEW, interval=0.95, rng=0))


@pytest.mark.parametrize(
    ("method", "args"), [("probability", [EVENT]), ("mean", []), ("var", []), ("quantile", [0.9])], ids=str
)
@pytest.mark.parametrize("by", [None, "g"])
def test_simulated_intervals_are_reproducible_through_rng(normal_fit, method, args, by):
    def ask(rng):
        return getattr(normal_fit, method)(*args, NEW, by=by, interval=0.95, rng=rng)

    pd.testing.assert_frame_equal(ask(1), ask(np.random.default_rng(1)))
    assert not ask(1).equals(ask(2))
    estimate, lower, upper = ask(1).to_numpy().T[:3]
    assert ((lower < estimate) & (estimate < upper)).all()


def test_a_simulated_interval_of_a_linear_quantity_is_the_normal_one(normal_fit, normal_data):
    rows = normal_fit.mean(NEW, interval=0.95, rng=0)
    assert_allclose(
        rows.a_upper - rows.a_lower, 3.92 * standard_errors(normal_fit, "mu1", np.c_[[1, 1], NEW.x]), rtol=0.1
    )
    # The errors at opposite ends of x partly cancel, which only averaging draw by draw shows.
    group = normal_fit.mean(NEW, by="g", interval=0.95, rng=0)
    expected = 3.92 * standard_errors(normal_fit, "mu1", np.array([[1, NEW.x.mean()]]))
    assert_allclose(group.a_upper - group.a_lower, expected, rtol=0.1)


def test_a_row_has_the_same_interval_in_any_table(normal_fit, normal_data):
    whole, part = (normal_fit.probability(EVENT, normal_data[rows], interval=0.9, rng=0) for rows in np.s_[:20, 5:8])
    pd.testing.assert_frame_equal(whole[5:8], part)


def test_a_draw_that_is_not_finite_spoils_only_the_groups_that_it_is_in():
    weights, values = np.array([[1.0, 2, 0], [0, 1, 3]]), np.array([[1.0, 2], [3, 4], [np.inf, 5]])
    assert_allclose(_weighted(weights, values), [[7, 10], [np.inf, 19]])


def test_intervals_have_about_their_nominal_coverage():
    margins, x, row, hits = ("normal", "exponential"), np.linspace(-1, 1, 250), {"x": [0.0]}, []
    truth = {"mu1": x, "mu2": 1, "sigma1": 1, "theta": 2}
    chance = ck.copula("clayton").cdf(0.5, 1 - np.exp(-1), theta=2)
    for seed in range(60):
        fit = ck.fit(["y1 ~ x", "y2 ~ 1"], ck.simulate(truth, margins, "C0", rng=seed).assign(x=x), margins, "C0")
        tau = fit.predict(row, interval=0.8).iloc[0]
        both = fit.probability({"y1": (None, 0), "y2": (None, 1)}, row, interval=0.8, rng=seed).iloc[0]
        hits.append([tau.tau_lower < 0.5 < tau.tau_upper, both.lower < chance < both.upper])
    assert_allclose(np.mean(hits, axis=0), 0.8, atol=0.11)


def test_intervals_do_not_hold_every_draw_for_every_row(normal_data):
    fit, rows = ck.fit("a ~ x", normal_data, "normal"), 20_000
    tracemalloc.start()
    try:
        fit.mean({"x": np.linspace(-1, 1, rows)}, interval=0.95, rng=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows * 1000 * 8 / 2


@pytest.mark.parametrize("level", [95, 0.0, 1.0, True, "0.95"])
def test_an_interval_needs_a_level(normal_fit, level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        normal_fit.predict(NEW, interval=level)


@pytest.fixture(scope="module")
def additive():
    rng, n = np.random.default_rng(1), 600
    data = pd.DataFrame({"x": rng.random(n), "z": rng.normal(5, 1, n), "g": rng.choice(list("abc"), n)})
    data["y"] = np.sin(6 * data.x) + 0.5 * data.z + (data.g == "b") + rng.normal(0, 0.3, n)
    return ck.fit("y ~ s(x) + z + g", data, "normal"), data


def test_effects_add_up_to_the_predictor(additive):
    fit, data = additive
    total = fit.params["mu", "Intercept"] + sum(fit.effect("mu", term, data)["effect"] for term in ("s(x)", "z", "g"))
    assert_allclose(total, fit.predict(scale="link")["mu"])


def test_a_smooth_effect_is_centred_and_its_band_holds_the_truth(additive):
    fit, data = additive
    table = fit.effect("mu", "s(x)")
    assert list(table.columns) == ["x", "effect", "std_error", "lower", "upper"]
    assert_allclose(table.x.iloc[[0, -1]], [data.x.min(), data.x.max()])
    assert fit.effect("mu", "s(x)", data[["x"]])["effect"].mean() == pytest.approx(0, abs=1e-8)
    truth = np.sin(6 * table.x) - np.sin(6 * data.x).mean()
    assert truth.between(table.lower, table.upper).mean() > 0.85
    assert table.std_error.max() < 0.15
    assert_allclose(table.upper - table.effect, 1.959964 * table.std_error, rtol=1e-6)


def test_linear_effects_have_the_standard_errors_of_their_coefficients(additive):
    fit, _ = additive
    table, slope, levels = fit.coefficients.loc["mu"], fit.effect("mu", "z"), fit.effect("mu", "g")
    assert_allclose(slope[["effect", "std_error"]], np.outer(slope.z, table.loc["z", ["estimate", "std_error"]]))
    assert list(levels.g) == list("abc")
    assert_allclose(levels[["effect", "std_error"]], np.vstack([[0, 0], table.loc[["g[T.b]", "g[T.c]"]].iloc[:, :2]]))


def test_an_unknown_term_is_refused_with_the_known_ones(additive):
    with pytest.raises(ValueError, match=r"s\(x\)"):
        additive[0].effect("mu", "s(w)")
