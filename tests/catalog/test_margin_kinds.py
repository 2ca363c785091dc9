"""Built-in margins with known constants, point masses, truncation or levels, against sums and integrals of SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import copulakit as ck

COUNTS = np.arange(400.0)
POISSON, NEGATIVE = stats.poisson(3).pmf(COUNTS), stats.nbinom(2, 0.4).pmf(COUNTS)
ZERO = COUNTS == 0


def positive(masses):
    return masses * ~ZERO / (1 - masses[0])


def poisson_inverse_gaussian():
    rate = stats.invgauss(0.5, scale=6)
    return integrate.quad_vec(lambda x: stats.poisson.pmf(COUNTS, x) * rate.pdf(x), 0, 600, epsabs=1e-16)[0]


def ordered(latent):
    return np.diff(np.append(latent.cdf([0, 0.7, 2.2]), [1] * (len(COUNTS) - 3)), prepend=0)


DISCRETE = {
    "BI": ({"mu": 0.3, "trials": 12}, lambda: stats.binom(12, 0.3).pmf(COUNTS)),
    "BB": ({"mu": 0.3, "sigma": 0.2, "trials": 12}, lambda: stats.betabinom(12, 1.5, 3.5).pmf(COUNTS)),
    "PIG": ({"mu": 3, "sigma": 0.5}, poisson_inverse_gaussian),
    "tP": ({"mu": 3}, lambda: positive(POISSON)),
    "tNBI": ({"mu": 3, "sigma": 0.5}, lambda: positive(NEGATIVE)),
    "ZIP": ({"mu": 3, "sigma": 0.2}, lambda: 0.2 * ZERO + 0.8 * POISSON),
    "ZINBI": ({"mu": 3, "sigma": 0.5, "nu": 0.2}, lambda: 0.2 * ZERO + 0.8 * NEGATIVE),
    "ZAP": ({"mu": 3, "sigma": 0.2}, lambda: 0.2 * ZERO + 0.8 * positive(POISSON)),
    "ZANBI": ({"mu": 3, "sigma": 0.5, "nu": 0.2}, lambda: 0.2 * ZERO + 0.8 * positive(NEGATIVE)),
    "ordinal_probit": ({"mu": 0.5, "gap2": 0.7, "gap3": 1.5}, lambda: ordered(stats.norm(0.5))),
    "ordinal_logit": ({"mu": 0.5, "gap2": 0.7, "gap3": 1.5}, lambda: ordered(stats.logistic(0.5))),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_margin_has_the_reference_masses(name):
    at, masses = DISCRETE[name][0], DISCRETE[name][1]()
    margin, y = ck.margin(name, levels=4 if "gap2" in at else None), COUNTS[:25]
    assert_allclose(margin.pdf(y, **at), masses[:25], rtol=1e-8)
    assert_allclose(margin.cdf(y + 0.5, **at), masses.cumsum()[:25], rtol=1e-8)
    assert_allclose(margin.sf(y, **at), masses[::-1].cumsum()[::-1][1:26], rtol=1e-8)
    levels = np.array([0.01, 0.19, 0.21, 0.5, 0.97])
    assert_array_equal(margin.ppf(levels, **at), np.searchsorted(masses.cumsum(), levels))
    mean = masses @ COUNTS
    assert_allclose([margin.mean(**at), margin.var(**at)], [mean, masses @ (COUNTS - mean) ** 2], rtol=1e-8)


def tweedie(mu, sigma, nu):
    """A Poisson number of gamma variables."""
    counts, shape = np.arange(1, 90), (2 - nu) / (nu - 1)
    number = stats.poisson(mu ** (2 - nu) / (sigma * (2 - nu)))
    return {0: number.pmf(0)}, number.pmf(counts), stats.gamma(counts * shape, scale=sigma * (nu - 1) * mu ** (nu - 1))


#: Each is its point masses, then the weights of some densities.
MIXED = {
    "tN": ({"mu": -1, "sigma": 2}, ({}, [1], stats.truncnorm([0.5], np.inf, -1, 2))),
    "ZAGA": ({"mu": 2, "sigma": 0.5, "nu": 0.2}, ({0: 0.2}, [0.8], stats.gamma([4], scale=0.5))),
    "BEINF": ({"mu": 0.4, "sigma": 0.5, "nu": 0.5, "tau": 1}, ({0: 0.2, 1: 0.4}, [0.4], stats.beta([1.2], 1.8))),
    "TW": ({"mu": 2, "sigma": 1.3, "nu": 1.4}, tweedie(2, 1.3, 1.4)),
}


@pytest.mark.parametrize("name", MIXED)
def test_a_mixed_margin_has_the_reference_masses_and_density(name):
    at, (masses, weights, parts) = MIXED[name]
    margin, y = ck.margin(name), np.array([1e-3, 0.2, 0.9, 4, 15])
    assert margin.masses == tuple(masses)
    assert_allclose(margin.pdf(list(masses), **at), list(masses.values()))
    assert_allclose(margin.pdf(y, **at), parts.pdf(y[:, None]) @ weights, rtol=1e-9)
    y = np.append(y, list(masses))
    above = parts.sf(y[:, None]) @ weights + sum(mass * (point > y) for point, mass in masses.items())
    assert_allclose(margin.sf(y, **at), above, rtol=1e-9)
    assert_allclose(margin.ppf(margin.cdf(y[1:3], **at), **at), y[1:3], rtol=1e-7)
    for point, mass in masses.items():
        assert margin.ppf(margin.cdf(point, **at) - mass / 2, **at) == point
    moments = [parts.moment(k) @ weights + sum(mass * point**k for point, mass in masses.items()) for k in (1, 2)]
    assert_allclose([margin.mean(**at), margin.var(**at)], [moments[0], moments[1] - moments[0] ** 2], rtol=1e-7)


def test_the_number_of_trials_bounds_the_support_and_must_be_an_integer():
    margin = ck.margin("BB")
    assert_array_equal(margin.pdf(4, mu=0.5, sigma=1, trials=[0, 3]), 0)
    assert margin.pdf(0, mu=0.5, sigma=1, trials=0) == 1
    with pytest.raises(ck.CopulakitError, match="trials"):
        margin.pdf(1, mu=0.5, sigma=1, trials=2.5)


def test_a_numpy_integer_serves_as_the_number_of_levels():
    assert repr(ck.margin("ordinal_probit", levels=np.int64(4))) == repr(ck.margin("ordinal_probit", levels=4))
