"""The built-in margins against SciPy and tabulated values, and their starting values."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import copulakit as ck
from copulakit_catalog.margins import MARGINS

# Margins that their formulas define completely. The others are in test_margin_kinds.py.
BY_NAME = {
    margin.name: margin
    for margin in MARGINS
    if isinstance(margin, ck.Margin) and margin.logcdf and not (margin.known or margin.masses or margin.ordinal)
}
BOX_COX = ["box_cox_t", "box_cox_power_exponential"]
LEVELS = np.array([1e-4, 0.02, 0.3, 0.5, 0.71, 0.97, 0.9999])


def johnson_su(mu, sigma, nu, tau):
    standard = stats.johnsonsu(-nu, tau)
    scale = sigma / standard.std()
    return stats.johnsonsu(-nu, tau, mu - scale * standard.mean(), scale)


SCIPY = {
    "normal": lambda mu, sigma: stats.norm(mu, sigma),
    "logistic": lambda mu, sigma: stats.logistic(mu, sigma),
    "gumbel_min": lambda mu, sigma: stats.gumbel_l(mu, sigma),
    "gumbel_max": lambda mu, sigma: stats.gumbel_r(mu, sigma),
    "student_t": lambda mu, sigma, nu: stats.t(nu, mu, sigma),
    "skew_normal": lambda mu, sigma, nu: stats.skewnorm(nu, mu, sigma),
    "johnson_su": johnson_su,
    "power_exponential": lambda mu, sigma, nu: stats.gennorm(nu, mu, sigma / stats.gennorm(nu).std()),
    "exponential": lambda mu: stats.expon(scale=mu),
    "weibull": lambda mu, sigma: stats.weibull_min(sigma, scale=mu),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gamma": lambda mu, sigma: stats.gamma(1 / sigma**2, scale=mu * sigma**2),
    "inverse_gaussian": lambda mu, sigma: stats.invgauss(mu * sigma**2, scale=1 / sigma**2),
    "beta": lambda mu, sigma: stats.beta(mu * (1 / sigma**2 - 1), (1 - mu) * (1 / sigma**2 - 1)),
    "fisk": lambda mu, sigma: stats.fisk(sigma, scale=mu),
    "dagum": lambda mu, sigma, nu: stats.burr(sigma, nu, scale=mu),
    "singh_maddala": lambda mu, sigma, nu: stats.burr12(sigma, nu, scale=mu),
    "generalised_gamma": lambda mu, sigma, nu: stats.gengamma(
        1 / (sigma * nu) ** 2, nu, scale=mu * abs(sigma * nu) ** (2 / nu)
    ),
    "generalised_pareto": lambda mu, nu: stats.genpareto(nu, scale=mu),
    "generalised_extreme_value": lambda mu, sigma, nu: stats.genextreme(-nu, mu, sigma),
    "poisson": lambda mu: stats.poisson(mu),
    "negative_binomial_1": lambda mu, sigma: stats.nbinom(1 / sigma, 1 / (1 + sigma * mu)),
    "negative_binomial_2": lambda mu, sigma: stats.nbinom(mu / sigma, 1 / (1 + sigma)),
    "bernoulli": lambda mu: stats.bernoulli(mu),
}


def typical(name, fractions=(0.23, 0.88)):
    """Every combination of the values at these fractions of each typical range."""
    parameters = BY_NAME[name].parameters
    axes = [np.interp(fractions, [0, 1], parameter.typical) for parameter in parameters]
    return [dict(zip([p.name for p in parameters], values)) for values in itertools.product(*axes)]


def test_every_margin_is_documented_and_has_stable_tails():
    assert set(BY_NAME) == {*SCIPY, "sinh_arcsinh", "skew_t", "box_cox_cole_green", *BOX_COX}
    for margin in MARGINS:
        assert margin.description and margin.equivalents
        assert bool(getattr(margin, "logcdf", None)) == bool(getattr(margin, "logsf", None))
        assert all(parameter.typical for parameter in ck.margin(margin).parameters)


@pytest.mark.parametrize("name", SCIPY)
def test_matches_scipy(name):
    ours = ck.margin(name)
    for at in typical(name):
        theirs = SCIPY[name](**at)
        y = theirs.ppf(LEVELS)
        density = theirs.logpmf(y) if ours.discrete else theirs.logpdf(y)
        assert_allclose(ours.logpdf(y, **at), density, rtol=1e-11, atol=1e-12)
        assert_allclose(ours.cdf(y, **at), theirs.cdf(y), rtol=1e-10)
        assert_allclose(ours.sf(y, **at), theirs.sf(y), rtol=1e-10)
        assert_allclose(ours.ppf(LEVELS, **at), y, rtol=1e-9, atol=1e-12)
        assert_allclose([ours.mean(**at), ours.var(**at)], theirs.stats(), rtol=1e-9)
        assert_allclose(ours.ppf([0, 1], **at), theirs.support())


def tabulated():
    lines = (Path(__file__).parents[1] / "reference" / "points.jsonl").read_text().splitlines()
    return [row for row in map(json.loads, lines) if row["kind"] == "margin"]


@pytest.mark.parametrize("row", tabulated(), ids=lambda row: row["name"])
def test_matches_tabulated_tails(row):
    for method, expected in row["values"].items():
        found = getattr(ck.margin(row["name"]), method)(*row["at"], **row["parameters"])
        assert_allclose(found, expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize(
    ("name", "at"),
    [
        *[(name, at) for name in BY_NAME if not BY_NAME[name].discrete for at in typical(name, [0.6])],
        *[("generalised_gamma", {"mu": 2, "sigma": 0.5, "nu": nu}) for nu in (-0.7, -1e-3, -1e-5, 0, 1e-9)],
        *[("box_cox_cole_green", {"mu": 2, "sigma": 0.3, "nu": nu}) for nu in (-2, -0.5, 0, 1e-9, 0.4)],
        *[(name, {"mu": 2, "sigma": 0.3, "nu": nu, "tau": 3}) for name in BOX_COX for nu in (-2, 0.5, 1.5)],
        ("generalised_extreme_value", {"mu": 1, "sigma": 2, "nu": 0}),
        ("generalised_pareto", {"mu": 2, "nu": 0}),
        ("student_t", {"mu": 0, "sigma": 1, "nu": 0.5}),
        ("student_t", {"mu": 0, "sigma": 1, "nu": 1e9}),
        ("dagum", {"mu": 2, "sigma": 3, "nu": 1e9}),
        ("singh_maddala", {"mu": 2, "sigma": 3, "nu": 1e9}),
    ],
)
def test_quantiles_invert_far_into_the_tails(name, at):
    margin = ck.margin(name)
    p = np.array([1e-100, 1e-30, 1e-12, 1e-6, 1e-3, 0.2, 0.499, 0.5])
    assert_allclose(margin.cdf(margin.ppf(p, **at), **at), p, rtol=1e-8)
    # Doubles are too sparse below 1 to hold the beta's far quantiles.
    p = p[2:] if name == "beta" else p
    assert_allclose(margin.sf(margin.isf(p, **at), **at), p, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("sinh_arcsinh", {"mu": 1, "sigma": 2, "nu": 0.7, "tau": 0.6}),
        ("sinh_arcsinh", {"mu": 1, "sigma": 2, "nu": -0.4, "tau": 1.8}),
        *[("box_cox_cole_green", {"mu": 2, "sigma": 0.3, "nu": nu}) for nu in (0, 0.27, 0.28, 2)],
        ("box_cox_cole_green", {"mu": 2, "sigma": 1.5, "nu": 0.05}),
        ("box_cox_cole_green", {"mu": 2, "sigma": 1.5, "nu": 0.06}),
        ("box_cox_cole_green", {"mu": 2, "sigma": 0.01, "nu": -3}),
        ("box_cox_cole_green", {"mu": 2, "sigma": 0.3, "nu": -5}),
        *[("generalised_gamma", {"mu": 2, "sigma": 0.4, "nu": nu}) for nu in (-1e-7, 0, 0.02)],
        *[("generalised_extreme_value", {"mu": 1, "sigma": 2, "nu": nu}) for nu in (-1e-7, 0, 1e-4)],
        ("skew_t", {"mu": 1, "sigma": 2, "nu": 1.7, "tau": 9}),
        *[(name, {"mu": 2, "sigma": 0.3, "nu": 0.8, "tau": 6}) for name in BOX_COX],
        ("dagum", {"mu": 1e-2, "sigma": 5, "nu": 1e10}),
        ("singh_maddala", {"mu": 1e2, "sigma": 5, "nu": 1e10}),
    ],
)
def test_moments_are_integrals_of_the_density(name, at):
    margin = ck.margin(name)
    edges = np.concatenate([margin.ppf([1e-30, 1e-3, 0.5], **at), margin.isf([1e-3, 1e-10, 1e-30], **at)])

    def expect(function):
        pieces = integrate.tanhsinh(lambda y: function(y) * margin.pdf(y, **at), edges[:-1], edges[1:], minlevel=5)
        return pieces.integral.sum()

    mean = expect(lambda y: y)
    assert_allclose(margin.mean(**at), mean, rtol=1e-9)
    assert_allclose(margin.var(**at), expect(lambda y: (y - mean) ** 2), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "fixed", "parameter", "neither", "mean_only"),
    [
        ("fisk", {}, "sigma", [0.4, 1], [1.1, 2]),
        ("dagum", {"nu": 3}, "sigma", [0.4, 1], [1.1, 2]),
        ("singh_maddala", {"sigma": 2}, "nu", [0.2, 0.5], [0.6, 1]),
        ("student_t", {"sigma": 2}, "nu", [0.4, 1], [1.1, 2]),
        ("generalised_gamma", {"sigma": 0.5}, "nu", [-9, -4], [-3.9, -2]),
        ("box_cox_cole_green", {"sigma": 0.1}, "nu", [-1e-3, -1], [-1.1, -2]),
        ("generalised_pareto", {}, "nu", [1, 2.5], [0.5, 0.9]),
        ("generalised_extreme_value", {"sigma": 2}, "nu", [1, 2.5], [0.5, 0.9]),
    ],
)
def test_moments_that_do_not_exist_are_not_finite(name, fixed, parameter, neither, mean_only):
    margin, at = ck.margin(name), {"mu": 1.5, **fixed, parameter: neither + mean_only}
    assert_array_equal(np.isfinite(margin.mean(**at)), [False, False, True, True])
    assert not np.isfinite(margin.var(**at)).any()


@pytest.mark.parametrize(
    ("name", "at", "end", "beyond"),
    [
        ("generalised_pareto", {"mu": 3, "nu": -0.7}, 1, np.inf),
        ("generalised_extreme_value", {"mu": 1, "sigma": 3, "nu": -0.7}, 1, np.inf),
        ("generalised_extreme_value", {"mu": 1, "sigma": 3, "nu": 0.7}, 0, -np.inf),
    ],
)
def test_values_at_and_beyond_a_parameter_dependent_support_bound(name, at, end, beyond):
    margin = ck.margin(name)
    edge = margin.ppf(end, **at)
    outside = [edge, edge + np.sign(beyond), beyond]
    assert_array_equal(margin.cdf(outside, **at), end)
    assert_array_equal(margin.pdf(outside, **at), 0)
    assert np.isfinite(margin.logpdf(np.nextafter(edge, -beyond), **at))


def test_bernoulli_may_be_certain():
    margin, mu = ck.margin("bernoulli"), [0, 1]
    assert_array_equal(margin.pdf([[0], [1]], mu=mu), [[1, 0], [0, 1]])
    assert_array_equal(margin.cdf([[-1], [0], [1]], mu=mu), [[0, 0], [1, 0], [1, 1]])
    assert_array_equal(margin.rvs((50, 2), mu=mu, rng=0), np.tile(mu, (50, 1)))
    assert_array_equal([margin.mean(mu=mu), margin.var(mu=mu)], [mu, [0, 0]])


def awkward_samples(margin):
    if margin.support == (0, 1):
        if margin.discrete:
            return [[0, 0], [1, 1], [0, 1]]
        return [[0.1] * 7, [1e-300, 1 - 1e-16], [1e-200, 3e-200], [1 - 1e-16] * 3 + [1 - 3e-16]]
    if margin.discrete:
        return [[0, 0], [4] * 7, [3, 4], [0] * 499 + [1e9]]
    positive = [[0.1] * 7, [1e-200, 3e-200], [1e200, 3e200], [1e-30, 1e30], [1] * 499 + [1e9], [1e-9] + [1] * 499]
    return positive if margin.support[0] == 0 else [*positive, [0, 0], [-1e9] + [0] * 499]


@pytest.mark.parametrize("name", BY_NAME)
def test_starts_are_valid_for_awkward_samples(name):
    margin = BY_NAME[name]
    for sample in awkward_samples(margin):
        y = np.array(sample, dtype=float)
        start = margin.start(y)
        assert all(parameter.contains(np.array(start[parameter.name])) for parameter in margin.parameters)
        if 1e-100 < np.abs(y).max() < 1e100:
            assert np.isfinite(ck.margin(name).logpdf(y, **start)).all()


@pytest.mark.parametrize("name", BY_NAME)
def test_starts_are_near_the_truth_in_any_units(name):
    declared, margin, (at,) = BY_NAME[name], ck.margin(name), typical(name, [0.5])
    y = margin.ppf((np.arange(500) + 0.5) / 500, **at)
    start = declared.start(y)
    assert np.mean(margin.logpdf(y, **at) - margin.logpdf(y, **start)) < 0.15
    if not declared.discrete and declared.support[1] == np.inf:
        for unit in (1e-9, 1e9):
            rescaled = declared.start(unit * y)
            assert_allclose(margin.cdf(unit * y, **rescaled), margin.cdf(y, **start), rtol=1e-9)
