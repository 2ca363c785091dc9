"""Contrasts and average slopes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.prediction import averages


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(2), 2000
    x, z, d = rng.normal(size=n), rng.uniform(1, 3, n), rng.integers(2, size=n).astype(float)
    eta = -0.5 + 0.6 * x + 0.3 * z - 0.7 * d
    responses = {"logit": (rng.logistic(size=n) < eta).astype(int), "poisson": rng.poisson(np.exp(eta))}
    return pd.DataFrame({"x": x, "z": z, "d": d, "g": rng.choice(list("pq"), n), **responses})


@pytest.mark.parametrize("family", ["logit", "poisson"])
def test_slopes_and_contrasts_match_the_marginal_effects_of_statsmodels(table, family):
    formula = f"{family} ~ x + z + d"
    fit, peer = ck.fit(formula, table, family), getattr(smf, family)(formula, table).fit(disp=0)
    found = pd.concat([fit.slope("x", rng=1), fit.slope("z", rng=1), fit.contrast({"d": (0, 1)}, rng=1)])
    expected = peer.get_margeff(at="overall", dummy=True)
    assert_allclose(found["estimate"], expected.margeff, rtol=1e-5)
    # A thousand draws place each end to within 0.09 standard errors.
    bound_errors = (found[["lower", "upper"]].to_numpy() - expected.conf_int()) / expected.margeff_se[:, None]
    assert_allclose(bound_errors, 0, atol=0.3)
    assert_allclose(fit.conf_int(0.1), peer.conf_int(0.1), atol=1e-5)


def test_a_slope_goes_through_every_term_that_holds_its_column(table):
    fit = ck.fit("poisson ~ x * g + I(x^2) + log(z)", table, "poisson")
    b, mean = fit.params["mu"], fit.mean()["poisson"]
    slopes = mean * (b["x"] + b["x:g[T.q]"] * (table.g == "q") + 2 * b["I(x^2)"] * table.x)
    assert_allclose(fit.slope("x", by="g", interval=None)["estimate"], slopes.groupby(table.g).mean(), rtol=1e-6)
    assert_allclose(fit.slope("z", interval=None)["estimate"], (mean * b["log(z)"] / table.z).mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("of", "given", "method"),
    [
        ("mean", {"b": (0, None)}, lambda fit, rows, given: fit.mean(rows, given=given)),
        ("variance", {"b": 0.2}, lambda fit, rows, given: fit.var(rows, given=given)),
        ([0.1, 0.9], None, lambda fit, rows, _: fit.quantile([0.1, 0.9], rows)),
        (
            {"a": (None, 1), "b": (0, 1)},
            None,
            lambda fit, rows, _: fit.probability({"a": (None, 1), "b": (0, 1)}, rows),
        ),
        (["theta", "tau"], None, lambda fit, rows, _: fit.predict(rows)[["theta", "tau"]]),
    ],
)
def test_a_contrast_of_any_quantity_is_the_change_in_its_average(normal_fit, normal_data, of, given, method):
    rows = normal_data[:20]
    found = normal_fit.contrast({"x": (-0.5, 0.5)}, rows, of=of, given=given, by="g", rng=1)
    before, after = (method(normal_fit, rows.assign(x=x), given) for x in (-0.5, 0.5))
    assert_allclose(found["estimate"], (after - before).groupby(rows.g).mean().to_numpy().ravel())
    assert (found["lower"] < found["estimate"]).all() and (found["estimate"] < found["upper"]).all()


def test_the_slope_of_a_normal_quantile_has_the_interval_of_its_coefficient(normal_fit):
    found, row = normal_fit.slope("x", of=0.9, rng=3).loc["a"], normal_fit.coefficients.loc["mu1", "x"]
    assert_allclose((found - row.estimate) / row.std_error, stats.norm.ppf([0.5, 0.025, 0.975]), atol=0.25)


def test_linearised_intervals_are_those_of_drawing_for_every_row(table, monkeypatch):
    fit = ck.fit("poisson ~ s(x) + z", table[:1000], "NBI")
    quick = fit.probability({"poisson": (3, None)}, by="g", interval=0.95, rng=1)
    monkeypatch.setattr(averages, "_SAMPLED", 10**9)
    full = fit.probability({"poisson": (3, None)}, by="g", interval=0.95, rng=1)
    assert not quick.equals(full)
    assert_allclose((quick - full).div(full.upper - full.lower, axis=0), 0, atol=0.02)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.slope("g"), "holds levels"),
        (lambda fit: fit.slope("y"), "Unknown covariate"),
        (lambda fit: fit.slope("x", of=0.5), "moves in steps"),
        (lambda fit: fit.slope("d"), "jumps"),
        (lambda fit: fit.slope("x", of="sigma"), "Unknown quantity"),
        (lambda fit: fit.contrast({"g": ("p", "z")}), "not seen"),
        (lambda fit: fit.contrast({"x": 1}), "two values"),
    ],
)
def test_an_invalid_contrast_or_slope_is_refused(table, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(ck.fit("poisson ~ x + g + I(d > 0)", table[:200], "poisson"))
