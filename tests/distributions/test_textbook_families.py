"""Textbook formulas are accurate in the tails, and all that they leave out has a correct fallback."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sympy import exp, log

import copulakit as ck
from plugin import textbook

LEVELS = np.array([1e-40, 1e-12, 1e-4, 0.3])
PEERS = [
    (textbook.rayleigh(), {"mu": 2}, stats.rayleigh(scale=2)),
    (textbook.lomax, {"mu": 2, "sigma": 5}, stats.lomax(5, scale=2)),
    (textbook.cauchy, {"mu": 1, "sigma": 2}, stats.cauchy(1, 2)),
    (textbook.normal, {"mu": 1, "sigma": 2}, stats.norm(1, 2)),
    (textbook.logistic, {"mu": 1, "sigma": 2}, stats.logistic(1, 2)),
    (textbook.nakagami, {"omega": 4, "m": 1.7}, stats.nakagami(1.7, scale=2)),
]
continuous = pytest.mark.parametrize(("declared", "at", "peer"), PEERS, ids=[case[0].name for case in PEERS])


@continuous
def test_densities_tails_and_quantiles_match_scipy(declared, at, peer):
    margin, low, high = ck.margin(declared), peer.ppf(LEVELS), peer.isf(LEVELS)
    assert_allclose(margin.logpdf([low, high], **at), peer.logpdf([low, high]), rtol=1e-10)
    assert_allclose(margin.cdf(low, **at), LEVELS, rtol=1e-8)
    assert_allclose(margin.sf(high, **at), LEVELS, rtol=1e-8)
    assert_allclose(margin.ppf(LEVELS, **at), low, rtol=1e-8)
    assert_allclose(margin.isf(LEVELS, **at), high, rtol=1e-8)


@pytest.mark.parametrize(("declared", "at", "peer"), PEERS[:2], ids=["rayleigh", "lomax"])
def test_moments_come_from_quadrature(declared, at, peer):
    margin = ck.margin(declared)
    assert_allclose([margin.mean(**at), margin.var(**at)], peer.stats(), rtol=1e-7)


def test_a_moment_that_does_not_exist_is_not_finite():
    assert not np.isfinite(ck.margin(textbook.cauchy).mean(mu=0, sigma=1))
    assert ck.margin(textbook.lomax).var(mu=1, sigma=1.5) == np.inf


def test_a_nondifferentiable_density_fits_with_its_asymptotic_standard_error():
    y = stats.laplace.rvs(size=601, random_state=1)
    estimate, error = ck.fit("y ~ 1", {"y": y}, textbook.laplace).coefficients[["estimate", "std_error"]].iloc[0]
    assert abs(estimate - np.median(y)) < 0.1 * error
    assert_allclose(error, np.mean(np.abs(y - np.median(y))) / np.sqrt(601), rtol=0.05)


def test_a_discrete_margin_matches_scipy():
    margin, peer, y = ck.margin(textbook.geometric), stats.geom(0.3, loc=-1), np.array([-1, 0, 0.5, 3, 400])
    assert_allclose(margin.pdf(y, mu=0.3), peer.pmf(y), rtol=1e-11)
    assert_allclose(margin.sf(y, mu=0.3), peer.sf(y), rtol=1e-11)
    assert_array_equal(margin.ppf([0.1, 0.31, 0.999], mu=0.3), peer.ppf([0.1, 0.31, 0.999]))
    assert_allclose([margin.mean(mu=0.3), margin.var(mu=0.3)], peer.stats(), rtol=1e-10)


@pytest.mark.parametrize(
    ("declared", "truth"),
    [
        (textbook.kumaraswamy, {"a": 2, "b": 5}),
        (textbook.nakagami, {"omega": 4, "m": 1.7}),
        (textbook.zero_inflated_poisson, {"mu": 3, "sigma": 0.3}),
        (textbook.discrete_weibull, {"q": 0.8, "b": 1.4}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_margin_recovers_its_parameters(declared, truth):
    data = ck.simulate(truth, declared, size=1000, rng=1)
    row = ck.fit("y ~ 1", data, declared).predict(data.head(1), interval=0.999, rng=1).iloc[0]
    for name, value in truth.items():
        assert 0.6 * value < row[f"{name}_lower"] < value < row[f"{name}_upper"] < 1.4 * value


COPULAS = [
    (textbook.clayton_by_cdf, "clayton", 2.5),
    (textbook.gumbel_by_generator, "gumbel", 2.5),
    (textbook.fgm_by_density, "FGM", -0.7),
    (textbook.frank, "frank", -6),
    (textbook.joe, "joe", 3),
]
copulas = pytest.mark.parametrize(("declared", "peer", "theta"), COPULAS, ids=[case[0].name for case in COPULAS])


@copulas
@pytest.mark.parametrize("method", ["pdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2"])
def test_a_minimal_copula_matches_the_catalogs_into_the_corners(declared, peer, theta, method):
    u, v = np.meshgrid([1e-12, 0.3, 0.8, 1 - 1e-9], [1e-11, 0.45, 1 - 1e-8])
    found, wanted = (getattr(ck.copula(family), method)(u, v, theta=theta) for family in (declared, peer))
    assert_allclose(found, wanted, rtol=1e-6)


@copulas
def test_tau_comes_from_quadrature(declared, peer, theta):
    assert_allclose(ck.copula(declared).tau(theta=theta), ck.copula(peer).tau(theta=theta), atol=1e-5)


def test_tau_is_inverted_by_search():
    assert_allclose(ck.copula(textbook.clayton_by_cdf).tau_inverse(0.5), 2, rtol=1e-5)


def test_a_formula_that_is_singular_at_independence_fits_independent_data():
    data = dict(zip("ab", np.random.default_rng(3).normal(size=(2, 300))))
    found, wanted = (ck.fit(["a ~ 1", "b ~ 1"], data, ("N", "N"), copula) for copula in (textbook.frank, "frank"))
    assert_allclose(
        found.coefficients[["estimate", "std_error"]], wanted.coefficients[["estimate", "std_error"]], atol=1e-4
    )


@pytest.mark.parametrize(
    ("formula", "y", "wanted"),
    [
        (lambda y, mu: log(1 + exp(mu * y)), [-800, -50, 800], [0, np.exp(-50), 800]),
        (lambda y, mu: log(1 - exp(-mu * y**2)), [1e-20, 10], [np.log(1e-40), -np.exp(-100)]),
        (lambda y, mu: log(exp(y) + exp(mu * y)), [-900, 900], np.log(2) + np.array([-900, 900])),
        (lambda y, mu: log((1 + y**2) ** (-500 * mu) * exp(-y)), [1000], [-500 * np.log1p(1e6) - 1000]),
        (lambda y, mu: log(1 + ck.sym.erf(mu * y)), [-50], np.log(2) + special.log_ndtr([-50 * 2**0.5])),
        (lambda y, mu: log(ck.sym.erfc(mu * y)), [50], np.log(2) + special.log_ndtr([-50 * 2**0.5])),
        (lambda y, mu: log(ck.sym.gamma(mu * y)), [1000], special.gammaln([1000])),
        (lambda y, mu: log(ck.sym.cosh(mu * y)), [-1000], [1000 - np.log(2)]),
    ],
    ids=["1+exp", "1-exp", "exp+exp", "power*exp", "1+erf", "erfc", "gamma", "cosh"],
)
def test_the_log_of_an_unstable_form_is_rewritten(formula, y, wanted):
    # No distribution: its log-density only carries the formula through the generator.
    carrier = ck.Margin("carrier", parameters=[textbook.positive("mu")], logpdf=formula, cdf=lambda y: ck.sym.expit(y))
    assert_allclose(ck.margin(carrier).logpdf(y, mu=1), wanted, rtol=1e-12)
