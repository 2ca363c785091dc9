"""Point masses, known constants and ordered levels in a joint model, against the copula's own functions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import copulakit as ck
from likelihood.registered import margin_of

TRUTHS = {
    "BEINF": {"mu": 0.4, "sigma": 0.4, "nu": 0.4, "tau": 0.3},
    "TW": {"mu": 1, "sigma": 1.5, "nu": 1.4},
    "ZIP": {"mu": 3, "sigma": 0.3},
    "BB": {"mu": 0.4, "sigma": 0.2, "trials": 8},
    "ordinal_logit": {"mu": 1, "gap2": 1, "gap3": 1.5},
}


def numbered(key):
    return f"{key}_1" if key.startswith("gap") else f"{key}1"


@pytest.fixture(scope="module", params=TRUTHS)
def case(request):
    """A fit with a normal second response, its table, and its first margin's methods at the estimates."""
    name, truth = request.param, TRUTHS[request.param]
    values = {numbered(key): value for key, value in truth.items()} | {"mu2": 0, "sigma2": 1, "theta": 2}
    table = ck.simulate(values, (margin_of(name), "normal"), "gumbel_270", size=500, rng=1)
    left = "known(y1, trials=8)" if "trials" in truth else "y1"
    fit = ck.fit([f"{left} ~ 1", "y2 ~ 1"], table, (name, "normal"), "gumbel_270")
    at = fit.predict(table[:1]).iloc[0]
    parameters = {key: at.get(numbered(key), value) for key, value in truth.items()}
    return fit, table, at, lambda method, *y: getattr(margin_of(name), method)(*y, **parameters)


def given_second(at, u, y2):
    return ck.copula("G270").hfunc2(u, stats.norm.cdf(y2, at.mu2, at.sigma2), theta=at.theta)


def test_a_point_mass_is_a_step_of_the_h_function(case):
    fit, table, at, margin = case
    steps = given_second(at, margin("cdf", table.y1), table.y2) - given_second(
        at, margin("cdf", table.y1 - 1e-13), table.y2
    )
    v = stats.norm.cdf(table.y2, at.mu2, at.sigma2)
    densities = margin("pdf", table.y1) * ck.copula("G270").pdf(margin("cdf", table.y1), v, theta=at.theta)
    rows = np.log(np.where(table.y1 % 1 == 0, steps, densities)) + stats.norm.logpdf(table.y2, at.mu2, at.sigma2)
    assert fit.converged
    assert at.theta == pytest.approx(2, abs=0.25)
    assert_allclose(fit.logpdf(), rows, rtol=1e-7)


def test_means_and_scores_are_integrals_of_the_cdf(case):
    fit, table, at, margin = case
    row = table.nlargest(100, "y1").tail(1)
    edges = np.unique([*range(41), row.y1.item()])

    def total(function):
        return integrate.tanhsinh(function, edges[:-1], edges[1:] - 1e-12, atol=1e-9).integral.sum()

    mean = total(lambda y: 1 - given_second(at, margin("cdf", y), 0.8))
    assert fit.mean(row, given={"y2": 0.8})["y1"].item() == pytest.approx(mean, rel=1e-5)
    crps = total(lambda y: (margin("cdf", y) - (y >= row.y1.item())) ** 2)
    assert fit.score(row).iloc[0, 1] == pytest.approx(crps, rel=1e-5)


def test_a_point_mass_is_an_event_and_a_condition(case):
    fit, table, at, margin = case
    assert fit.probability({"y1": 0}, table[:1])["probability"].item() == pytest.approx(margin("pdf", 0))
    both = ck.copula("G270").cdf(margin("cdf", 0), 0.5, theta=at.theta)
    found = fit.probability({"y2": (None, at.mu2)}, table[:1], given={"y1": 0})
    assert found["probability"].item() == pytest.approx(both / margin("pdf", 0))


def test_residuals_are_normal_and_draws_are_like_the_data(case):
    fit, table, *_ = case
    residuals = fit.residuals(kind="rosenblatt")
    assert all(stats.kstest(residuals[name], "norm").pvalue > 0.01 for name in residuals)
    assert abs(residuals.corr().iloc[0, 1]) < 0.1
    assert not fit.check().advice
    assert (fit.simulate(rng=2).y1 == 0).mean() == pytest.approx((table.y1 == 0).mean(), abs=0.06)


def test_default_selection_offers_the_kind_of_margin_that_made_the_data(case):
    fit, table, *_ = case
    name = fit.margins[0]
    left = {"beta_binomial": "cbind(y1, 8 - y1)", "ordinal_logit": "I(y1 + 1)"}.get(name, "y1")
    assert name in list(ck.select(f"{left} ~ 1", table)["margins"][:3])


@pytest.fixture(scope="module")
def ratings():
    rng = np.random.default_rng(2)
    x = rng.normal(size=2000)
    labels = pd.cut(
        0.8 * x + rng.normal(size=2000), [-np.inf, -1, 0.2, 1, np.inf], labels=["low", "fair", "good", "top"]
    )
    return pd.DataFrame({"x": x, "label": labels, "code": np.array([1, 2, 5, 10])[labels.codes]})


def test_ordered_labels_and_codes_give_one_fit_with_its_cuts(ratings):
    labelled, coded = (ck.fit(f"{name} ~ x", ratings, "ordinal_probit") for name in ("label", "code"))
    assert_allclose(labelled.params, coded.params)
    cuts = labelled.summary().cuts
    assert list(cuts.index.get_level_values("levels")) == ["low|fair", "fair|good", "good|top"]
    assert (np.abs(cuts["estimate"] - [-1, 0.2, 1]) < 3 * cuts["std_error"]).all()
    assert labelled.params["mu", "x"] == pytest.approx(0.8, abs=0.08)
    assert "fair|good" in str(labelled.summary())
    assert_allclose(labelled.probability({"label": ("low", "good")}), coded.probability({"code": (1, 5)}))
    assert list(labelled.simulate(rng=1)["label"].cat.categories) == ["low", "fair", "good", "top"]
    assert set(coded.simulate(rng=1)["code"]) == {1, 2, 5, 10}


def test_labels_without_an_order_are_warned_of(ratings):
    with pytest.warns(ck.DataWarning, match="alphabetical"):
        ck.fit("label ~ x", ratings.astype({"label": str}), "ordinal_logit")


def test_two_levels_are_the_binary_model(ratings):
    ordinal, binary = (ck.fit("I(code > 2) ~ x", ratings, margin) for margin in ("ordinal_probit", "probit"))
    assert_allclose(ordinal.params, binary.params, rtol=1e-6)


def test_trials_are_the_rows_of_a_binary_model():
    grouped = pd.DataFrame({"x": [0, 1, 2, 3], "hits": [1, 3, 0, 7], "n": [6, 7, 0, 8]})
    single = pd.DataFrame([(x, k < hits) for x, hits, n in grouped.to_numpy() for k in range(n)], columns=["x", "hit"])
    wanted = ck.fit("hit ~ x", single, "logit")
    for left in ("known(hits, trials=n)", "cbind(hits, n - hits)"):
        fit = ck.fit(f"{left} ~ x", grouped, "BI")
        assert_allclose(fit.coefficients, wanted.coefficients, rtol=1e-5)
    assert_allclose(fit.mean(grouped)["hits"], grouped.n * fit.predict()["mu"])


@pytest.mark.parametrize(
    ("left", "margin", "message"),
    [
        ("y", "BI", r"Write known\(y, trials="),
        ("known(y, trials=n)", "poisson", "has no constant 'trials'"),
        ("known(y, trials=2)", "BI", "outside the support"),
        ("known(y, trials=n + 0.5)", "BI", "not a whole number"),
    ],
)
def test_known_constants_that_do_not_suit_are_refused(left, margin, message):
    with pytest.raises(ck.CopulakitError, match=message):
        ck.fit(f"{left} ~ 1", {"y": [0, 3, 1], "n": [3, 4, 5]}, margin)
