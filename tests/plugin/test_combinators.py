"""Families that are made from others, built in or not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from plugin import textbook

COMBINED = [
    ck.truncate("student_t", -1, 2),
    ck.truncate("NBII", 1, 30),
    ck.truncate("ZAGA", upper=3),
    ck.zero_inflate("normal"),
    ck.zero_inflate("BB"),
    ck.hurdle(textbook.lomax),
    ck.hurdle("logistic", "share"),
    ck.mix("clayton_90", "gumbel"),
    ck.mix("gaussian", textbook.frank),
    ck.khoudraji("clayton_180"),
    ck.khoudraji("gaussian"),
]


@pytest.mark.parametrize("family", COMBINED, ids=lambda family: family.name)
def test_a_combination_passes_the_checker(family):
    ck.testing.check(family, examples=3)


def test_a_truncated_margin_is_accurate_in_the_tail():
    margin, y = ck.margin(ck.truncate("normal", 30, 31)), np.array([30 + 1e-9, 30.01, 30.5, 31 - 1e-9])
    theirs = stats.truncnorm(30, 31)
    assert_allclose(margin.logpdf(y, mu=0, sigma=1), theirs.logpdf(y))
    assert_allclose(margin.cdf(y[0], mu=0, sigma=1), (y[0] - 30) * theirs.pdf(30), rtol=1e-7)
    assert_allclose(margin.sf(y[-1], mu=0, sigma=1), (31 - y[-1]) * theirs.pdf(31), rtol=1e-7)
    assert_allclose([margin.mean(mu=0, sigma=1), margin.ppf(0.3, mu=0, sigma=1)], [theirs.mean(), theirs.ppf(0.3)])


def test_masses_at_neighbouring_large_values_keep_their_own_probabilities():
    coded = textbook.rayleigh(masses={9_999_998: lambda: 0.1, 9_999_999: lambda: 0.3})
    assert_allclose(ck.margin(coded).pdf([9_999_998, 9_999_999], mu=1), [0.1, 0.3])


def test_a_sign_switch_is_independence_at_zero_when_its_sides_start_below_zero(temporary_registry):
    shifted = ck.Copula(
        "shifted_clayton",
        parameters=[ck.Parameter("theta", (-1, np.inf), "shifted_log")],
        cdf=lambda u, v, theta: (u ** -(theta + 1) + v ** -(theta + 1) - 1) ** (-1 / (theta + 1)),
        exchangeable=True,
    )
    ck.register(shifted)
    signed = ck.Parameter("theta", (-np.inf, np.inf), "identity")
    either = ck.SignSwitch("either", positive="shifted_clayton", negative="shifted_clayton_90", parameter=signed)
    assert ck.copula(either).pdf(0.3, 0.6, theta=0) == pytest.approx(1)


def test_a_mass_within_the_support_is_a_step_of_the_cdf():
    margin, at = ck.margin(ck.zero_inflate("normal")), {"mu": 1, "sigma": 1, "nu": 0.3}
    below = 0.7 * stats.norm.cdf(-1)
    assert_allclose(margin.cdf([-1e-12, 0], **at), [below, below + 0.3])
    assert_allclose(margin.ppf([below / 2, below + 0.1, 0.65], **at), [stats.norm.ppf(below / 1.4, 1), 0, 1])


U, V = np.array([0.1, 0.6, 0.97]), np.array([0.4, 0.3, 0.99])


def test_a_mixture_is_the_weighted_sum():
    mixed, first, second = ck.copula(ck.mix("clayton_90", "gumbel")), ck.copula("C90"), ck.copula("G0")
    for method in ("pdf", "cdf", "hfunc1", "hfunc2"):
        parts = 0.3 * getattr(first, method)(U, V, theta=2) + 0.7 * getattr(second, method)(U, V, theta=3)
        assert_allclose(getattr(mixed, method)(U, V, weight=0.3, theta_a=2, theta_b=3), parts)


def test_khoudrajis_gumbel_is_tawns_copula():
    ours, theirs = ck.copula(ck.khoudraji("gumbel")), ck.copula("tawn")
    at, same = {"share1": 0.5, "share2": 0.9, "theta": 3}, {"psi1": 0.5, "psi2": 0.9, "theta": 3}
    for method in ("pdf", "cdf", "hfunc1", "hfunc2", "hinv1"):
        assert_allclose(getattr(ours, method)(U, V, **at), getattr(theirs, method)(U, V, **same), rtol=1e-8)
    assert ours.tau(**at) == pytest.approx(theirs.tau(**same), abs=1e-3)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (ck.mix("clayton", "gumbel_90"), {"weight": 0.6, "theta_a": 4, "theta_b": 3}),
        (ck.khoudraji("clayton"), {"share1": 0.6, "share2": 0.9, "theta": 8}),
    ],
    ids=["mix", "khoudraji"],
)
def test_a_combined_copula_is_fitted_under_a_rotation_and_saved(family, truth, temporary_registry, tmp_path):
    ck.register(family)
    margins, name = ("normal", "poisson"), f"{family.name}_270"
    data = ck.simulate({"mu1": 0, "sigma1": 1, "mu2": 9, **truth}, margins, name, size=1500, rng=1)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, margins, name)
    found = fit.predict(data[:1], interval=0.999, rng=1).iloc[0]
    assert fit.converged
    assert all(found[f"{key}_lower"] < value < found[f"{key}_upper"] < 2 * value for key, value in truth.items())
    assert found["tau"] == pytest.approx(ck.copula(name).tau(**truth), abs=0.04)
    fit.save(tmp_path / "model")
    assert_allclose(ck.load(tmp_path / "model").logpdf(data).sum(), fit.loglik)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ck.truncate("normal", 2, 1), "lower < upper"),
        (lambda: ck.margin(ck.truncate("gamma", upper=0)), "keeps too little"),
        (lambda: ck.margin(ck.hurdle("ordinal_logit")), "cannot be altered"),
        (lambda: ck.margin(ck.zero_inflate("gamma", "sigma")), "parameter= other than"),
        (lambda: ck.copula(ck.mix("clayton", "nothing")), "Unknown copula 'nothing'"),
        (lambda: ck.khoudraji(3), "by its name or its declaration"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(ck.CopulakitError, match=message):
        make()


@pytest.mark.parametrize("number", [np.int64, np.uint8, np.float32])
def test_numpy_numbers_serve_as_limits_and_as_masses(number):
    ours, plain = (ck.margin(ck.truncate("poisson", kind(0), kind(9))) for kind in (number, int))
    assert_allclose(ours.pdf([0, 1, 9, 10], mu=2), plain.pdf([0, 1, 9, 10], mu=2))
    assert list(textbook.rayleigh(masses={number(0): lambda mu: mu / (1 + mu)}).masses) == [0]
