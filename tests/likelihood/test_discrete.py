"""Fits of counts and binary responses, against independent computations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulakit as ck

N = 400
X = np.linspace(-1, 1, N)


def maximum(log_likelihood, start):
    found = optimize.minimize(lambda b: -log_likelihood(b).mean(), start, method="BFGS", jac="3-point", tol=1e-9)
    return found.x, log_likelihood(found.x).sum()


def assert_is_maximum(fit, log_likelihood):
    coefficients, value = maximum(log_likelihood, np.full(len(fit.params), 0.1))
    assert fit.converged
    assert fit.loglik == pytest.approx(value, abs=1e-6)
    assert_allclose(fit.params, coefficients, atol=2e-4)


@pytest.fixture(scope="module")
def pair():
    values = {"mu1": special.ndtr(0.3 + 0.8 * X), "mu2": 1 + X, "sigma2": 2, "theta": 0.6}
    return ck.simulate(values, ("probit", "normal"), "gaussian", rng=0).assign(x=X)


def test_poisson_regression_with_an_offset_has_the_textbook_score_and_covariance():
    exposure = np.linspace(1, 3, N)[::-1] ** 2
    y = np.random.default_rng(0).poisson(exposure * np.exp(0.5 + X))
    fit = ck.fit("y ~ x + offset(log(e))", {"y": y, "x": X, "e": exposure}, "P")
    design = np.column_stack([np.ones(N), X])
    mu = exposure * np.exp(design @ fit.params.to_numpy())
    assert_allclose(design.T @ (y - mu), 0, atol=1e-3)
    assert_allclose(fit.cov_params(), np.linalg.inv(design.T * mu @ design), rtol=1e-6)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(y, mu).sum())


@pytest.mark.parametrize(("margin", "size"), [("NBI", lambda mu, s: 1 / s), ("NBII", lambda mu, s: mu / s)])
def test_negative_binomial_regression_is_the_maximum_of_scipys_likelihood(margin, size):
    y = np.random.default_rng(1).negative_binomial(2, 2 / (2 + np.exp(1 + X)))

    def log_likelihood(b):
        mu = np.exp(b[0] + b[1] * X)
        n = size(mu, np.exp(b[2]))
        return stats.nbinom.logpmf(y, n, n / (n + mu))

    assert_is_maximum(ck.fit("y ~ x", {"y": y, "x": X}, margin, smoothing="aic"), log_likelihood)


@pytest.mark.parametrize("margin", ["NBI", "NBII"])
def test_a_negative_binomial_without_overdispersion_converges_to_the_poisson_and_says_so(margin):
    data = {"y": np.random.default_rng(2).binomial(40, np.exp(1 + X) / 40), "x": X}
    fit, poisson = ck.fit("y ~ x", data, margin), ck.fit("y ~ x", data, "poisson")
    assert fit.converged
    assert fit.loglik == pytest.approx(poisson.loglik, abs=1e-3)
    assert_allclose(fit.coefficients.loc["mu", ["estimate", "std_error"]], poisson.coefficients.iloc[:, :2], rtol=1e-3)
    assert fit.check().boundary == ("sigma",)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("margin", ["NBI", "NBII"])
def test_a_negative_binomial_pair_on_poisson_data_is_no_worse_than_the_poisson(margin, seed):
    data = ck.simulate({"mu1": np.exp(1 + X), "mu2": 2, "theta": 3}, ("P", "P"), "frank", rng=seed).assign(x=X)
    fit, poisson = (ck.fit(["y1 ~ x", "y2 ~ 1"], data, (name, "P"), "frank") for name in (margin, "P"))
    assert fit.converged
    assert -1e-3 < fit.loglik - poisson.loglik < 5


@pytest.mark.parametrize(
    ("link", "latent"), [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)]
)
def test_binary_regression_is_the_maximum_of_scipys_likelihood(pair, link, latent):
    fit = ck.fit("y1 ~ x", pair, link)
    assert fit.links == {"mu": link}
    assert_is_maximum(fit, lambda b: np.where(pair.y1, latent.logcdf(b[0] + b[1] * X), latent.logsf(b[0] + b[1] * X)))


def test_a_probit_and_a_normal_are_a_latent_bivariate_normal(pair):
    def log_likelihood(b):
        mu, sigma, rho = b[2] + b[3] * X, np.exp(b[4]), np.tanh(b[5])
        latent = (b[0] + b[1] * X + rho * (pair.y2 - mu) / sigma) / np.sqrt(1 - rho**2)
        return stats.norm.logpdf(pair.y2, mu, sigma) + special.log_ndtr((2 * pair.y1 - 1) * latent)

    assert_is_maximum(
        ck.fit(["y1 ~ x", "y2 ~ x"], pair, ("probit", "normal"), "gaussian", smoothing="aic"), log_likelihood
    )


def test_two_binary_responses_under_placketts_copula_give_the_odds_ratio():
    data = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [50, 20, 10, 40]}
    fit = ck.fit(["a ~ 1", "b ~ 1"], data, ("logit", "logit"), "plackett", weights="n", smoothing="aic")
    estimate, error = fit.coefficients.loc[("theta", "Intercept"), ["estimate", "std_error"]]
    assert estimate == pytest.approx(np.log(50 * 40 / (20 * 10)), abs=1e-4)
    assert error == pytest.approx(np.sqrt(1 / 50 + 1 / 20 + 1 / 10 + 1 / 40), rel=1e-4)


def test_two_counts_are_rectangles_of_the_cdf():
    data = ck.simulate({"mu1": 2, "mu2": 4, "theta": 1.5}, ("P", "P"), "clayton", size=300, rng=3)

    def log_likelihood(b):
        def corner(i, j):
            u, v = stats.poisson.cdf(data.y1 - i, np.exp(b[0])), stats.poisson.cdf(data.y2 - j, np.exp(b[1]))
            theta = np.exp(b[2])
            with np.errstate(divide="ignore"):
                return (u**-theta + v**-theta - 1) ** (-1 / theta)

        return np.log(corner(0, 0) - corner(1, 0) - corner(0, 1) + corner(1, 1))

    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, ("P", "P"), "clayton", smoothing="aic")
    coefficients, value = maximum(log_likelihood, np.log([2, 4, 1.5]))
    assert_allclose([*fit.params, fit.loglik], [*coefficients, value], atol=1e-4)


def test_the_event_is_the_upper_interval(pair):
    assert pair.y2[pair.y1 == 1].sub(X[pair.y1 == 1]).mean() > 1.3
    fit = ck.fit(["y1 ~ x", "y2 ~ x"], pair, ("probit", "normal"), "gaussian")
    mirrored = ck.fit(["y1 ~ x", "y2 ~ x"], pair.assign(y1=1 - pair.y1), ("probit", "normal"), "gaussian")
    assert fit.params["theta", "Intercept"] > 0.5
    assert mirrored.params["theta", "Intercept"] == pytest.approx(-fit.params["theta", "Intercept"], abs=1e-4)
    low, high = (fit.probability({"y1": 1}, pair[:1], given={"y2": y})["probability"].item() for y in (-2, 2))
    assert low < fit.predict(pair[:1])["mu1"].item() < high


@pytest.mark.parametrize(("copula", "swapped"), [("gumbel", "gumbel"), ("clayton_180", "clayton_180"), ("C90", "C270")])
def test_the_order_of_the_responses_does_not_matter(pair, copula, swapped):
    data = pair.assign(y2=-pair.y2) if copula == "C90" else pair
    first = ck.fit(["y1 ~ x", "y2 ~ x"], data, ("logit", "normal"), copula)
    second = ck.fit(["y2 ~ x", "y1 ~ x"], data, ("normal", "logit"), swapped)
    assert_allclose(first.logpdf(), second.logpdf(), atol=1e-4)


@pytest.mark.parametrize(
    ("recode", "event"),
    [
        (lambda y: y == 1, True),
        (lambda y: (y == 1).astype("boolean"), True),
        (lambda y: y.map({0: "no", 1: "yes"}), "yes"),
        (lambda y: pd.Categorical(y.map({0: "well", 1: "ill"}), ["well", "ill"]), "ill"),
    ],
    ids=["bool", "nullable", "text", "categorical"],
)
def test_a_response_with_two_labels_is_binary_and_the_summary_names_the_event(pair, recode, event):
    data = pair.assign(y1=recode(pair.y1))
    fit, coded = (ck.fit(["y1 ~ x", "y2 ~ x"], table, ("probit", "normal"), "frank") for table in (data, pair))
    assert_allclose(fit.params, coded.params)
    assert f"the event is '{event}'" in str(fit.summary())
    assert_allclose(fit.probability({"y1": event})["probability"], fit.predict()["mu1"])
    assert set(fit.simulate(rng=0)["y1"]) == set(data.y1)
    others = data[data.y1 != event]
    assert_allclose(fit.logpdf(others), coded.logpdf()[others.index])


def test_a_numpy_boolean_and_a_column_of_labels_can_be_given(pair):
    data = pair.assign(y1=pair.y1.map({0: "no", 1: "yes"}))
    fit, coded = (ck.fit(["y1 ~ x", "y2 ~ x"], table, ("probit", "normal"), "frank") for table in (data, pair))
    assert_allclose(fit.mean(given={"y1": data.y1}), coded.mean(given={"y1": pair.y1}))
    assert_allclose(coded.mean(given={"y1": np.True_}), coded.mean(given={"y1": 1}))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("kind", ["complete", "one level"])
@pytest.mark.parametrize("paired", [False, True])
def test_separation_is_reported_as_such(pair, link, kind, paired):
    data = pair.assign(g=np.where((pair.y1 == 1) & (X > 0.7), "b", "a"))
    data, formula = (data.assign(y1=X > 0.1), "y1 ~ x") if kind == "complete" else (data, "y1 ~ g")
    model = ([formula, "y2 ~ x"], data, (link, "normal"), "frank") if paired else (formula, data, link)
    with pytest.warns(ck.ConvergenceWarning, match="separation"):
        fit = ck.fit(*model)
    assert not fit.converged
    assert "separation" in str(fit.check())
    assert "separation" in str(fit.summary())


def test_a_steep_effect_with_overlap_is_not_separation():
    y = np.random.default_rng(5).random(N) < special.expit(25 * X)
    fit = ck.fit("y ~ x", {"y": y, "x": X}, "logit")
    assert fit.converged
    assert fit.check().boundary == ()


@pytest.mark.parametrize(
    ("y", "margin", "message"),
    [
        ([0, 1, 2.5, 3], "poisson", "whole numbers"),
        ([0, 1, -1, 3], "NBI", "whole numbers"),
        ([0, 1, 2, 1], "logit", "0 or 1"),
        (list("abca"), "logit", "two labels"),
        (list("abba"), "poisson", "binary margin"),
    ],
)
def test_values_that_a_discrete_margin_cannot_produce_are_refused(y, margin, message):
    with pytest.raises(ValueError, match=message):
        ck.fit("y ~ 1", {"y": y}, margin)


def test_a_third_party_discrete_margin_joins_a_third_party_copula():
    import sympy

    geometric = ck.Margin(
        "custom_geometric",
        parameters=[ck.Parameter("mu", (0, np.inf), "log")],
        support=(0, np.inf),
        discrete=True,
        logpdf=lambda y, mu: y * sympy.log(mu) - (y + 1) * sympy.log(1 + mu),
        cdf=lambda y, mu: 1 - (mu / (1 + mu)) ** (y + 1),
    )
    fgm = ck.Copula(
        "custom_fgm",
        parameters=[ck.Parameter("theta", (-1, 1), "atanh")],
        cdf=lambda u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v)),
    )
    data = ck.simulate({"mu1": 2, "mu2": 3, "theta": 0.5}, (geometric, "P"), fgm, size=400, rng=6)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, (geometric, "P"), fgm)
    # A geometric is a negative binomial whose dispersion is one.
    builtin = ck.fit(["y1 ~ 1", "y2 ~ 1", "sigma1 ~ 0 + offset(o)"], data.assign(o=0.0), ("NBI", "P"), "FGM")
    assert_allclose([*fit.params, fit.loglik], [*builtin.params, builtin.loglik], atol=1e-4)


def test_an_interval_with_fractional_bounds_holds_the_counts_between_them():
    counts = np.random.default_rng(0).poisson(4, 200)
    fit = ck.fit("interval(y - 0.5, y + 1.5, name='band') ~ 1", {"y": counts}, "poisson")
    expected = stats.poisson.pmf([counts, counts + 1], fit.predict()["mu"][0]).sum(axis=0)
    assert fit.loglik == pytest.approx(np.log(expected).sum())
