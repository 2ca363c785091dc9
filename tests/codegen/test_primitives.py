"""Functions that SymPy lacks, and distributions that exist only as numerical code."""

import pickle
from math import inf

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from plugin import textbook


def square(x):
    return x * x


FORMS = {
    "rule": ck.Primitive(square, lambda x: [2 * x]),
    "numerical": ck.Primitive(square, "numerical"),
    "with_derivatives": ck.Primitive(square, with_derivatives=lambda x: (x * x, (2 * x,), (2 + 0 * x,))),
}


def rayleigh_through(function):
    return textbook.rayleigh(
        pdf=lambda y, mu: y / mu**2 * sympy.exp(-function(y / mu) / 2),
        cdf=lambda y, mu: 1 - sympy.exp(-function(y / mu) / 2),
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_primitive_gives_the_exact_estimate_and_standard_error(form):
    y = stats.rayleigh(scale=2).rvs(400, random_state=1)
    fit = ck.fit("y ~ 1", {"y": y}, rayleigh_through(FORMS[form]))
    wanted = [np.log(np.mean(y**2) / 2) / 2, 1 / np.sqrt(4 * 400)]
    assert_allclose(fit.coefficients[["estimate", "std_error"]].iloc[0], wanted, rtol=1e-5)


def test_a_primitive_without_derivatives_serves_where_none_is_taken():
    margin = ck.margin(textbook.rayleigh(variance=lambda mu: (2 - sympy.pi / 2) * ck.Primitive(square)(mu)))
    assert_allclose(margin.var(mu=3), stats.rayleigh(scale=3).var())


def test_a_redefined_primitive_is_not_taken_from_the_cache():
    for factor in (1.0, 2.0):
        scaled = ck.Primitive(lambda x, factor=factor: factor * x)
        assert ck.margin(textbook.rayleigh(mean=lambda mu, scaled=scaled: scaled(mu))).mean(mu=3) == 3 * factor


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (ck.Primitive(square), "differentiate square.*derivatives="),
        (lambda x: sympy.besselk(x, 2), "differentiate besselk.*Primitive"),
        (sympy.Function("mystery"), "mystery.*Primitive"),
        (sympy.airyai, "airyai.*Primitive"),
        (lambda x: sympy.Integral(sympy.exp(sympy.Symbol("s") ** 3), (sympy.Symbol("s"), 0, x)), "Integral.*Primitive"),
    ],
    ids=["no rule", "order of a Bessel function", "undefined", "not printable", "integral"],
)
def test_a_function_that_cannot_be_generated_is_named_with_the_remedy(function, message):
    with pytest.raises(ck.CopulakitError, match=f"'rayleigh'.*{message}"):
        ck.margin(rayleigh_through(function))


def test_a_generator_that_cannot_be_inverted_asks_for_its_inverse():
    declared = ck.Copula(
        "knotted",
        parameters=[textbook.positive("theta")],
        generator=lambda t, theta: sympy.cos(sympy.pi * t / 2) - theta * sympy.log(t),
    )
    with pytest.raises(ck.CopulakitError, match="inverse_generator"):
        ck.copula(declared)


def test_a_generator_that_is_not_strict_is_refused():
    declared = ck.Copula("open", parameters=[textbook.above_one("theta")], generator=lambda t, theta: (1 - t) ** theta)
    with pytest.raises(ck.CopulakitError, match="strict"):
        ck.copula(declared)


def poisson(mu):
    return stats.poisson(mu)


def weibull(mu, sigma):
    return stats.weibull_min(sigma, scale=mu)


@pytest.fixture(scope="module")
def wrapped():
    return ck.wrap_margin("wrapped", weibull, [textbook.positive("mu"), textbook.positive("sigma")])


def test_a_wrapped_margin_takes_its_support_quantiles_and_moments_from_scipy(wrapped):
    margin, peer = ck.margin(wrapped), weibull(2, 3)
    assert (margin.support, margin.discrete) == ((0, inf), False)
    assert_allclose(margin.isf([1e-30, 0.9], mu=2, sigma=3), peer.isf([1e-30, 0.9]))
    assert_allclose([margin.mean(mu=2, sigma=3), margin.var(mu=2, sigma=3)], peer.stats())


def test_a_wrapped_margin_fits_in_a_copula_as_the_catalogs_does(wrapped):
    truth = {"mu1": 2000, "mu2": 0, "sigma1": 3, "sigma2": 1, "theta": 2}
    data = ck.simulate(truth, ("WEI", "N"), "G0", size=300, rng=1)
    custom, built_in = (ck.fit(["y1 ~ 1", "y2 ~ 1"], data, (margin, "N"), "G0") for margin in (wrapped, "WEI"))
    assert_allclose(custom.params, built_in.params, atol=1e-5)
    assert_allclose(custom.coefficients["std_error"], built_in.coefficients["std_error"], rtol=1e-4)


def test_a_wrapped_count_is_detected_as_discrete_and_its_fit_pickles():
    counts = ck.wrap_margin("counts", poisson, [textbook.positive("mu")])
    y = np.random.default_rng(1).poisson(4, 200)
    fit = ck.fit("y ~ 1", {"y": y}, counts)
    assert ck.margin(counts).discrete
    assert_allclose(fit.params, np.log(y.mean()), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(fit)).logpdf({"y": y}), fit.logpdf({"y": y}))


def test_wrapping_names_a_method_that_is_missing():
    with pytest.raises(ck.CopulakitError, match="no method logpdf"):
        ck.wrap_margin("bare", lambda mu: object(), [textbook.positive("mu")])
