"""Declarations that are easy to get wrong, or to treat wrongly: each gives the right number or an error."""

from math import inf

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulakit as ck
from copulakit import sym
from plugin import textbook
from plugin.textbook import positive, real, share

NON_STRICT = ck.Parameter("theta", (-1, inf), "shifted_log", (-0.4, 2))


def phi(z):
    return sym.exp(-(z**2) / 2) / sym.sqrt(2 * sym.pi)


def t_density(z, df):
    return sym.gamma((df + 1) / 2) / sym.sqrt(df * sym.pi) / sym.gamma(df / 2) * (1 + z**2 / df) ** (-(df + 1) / 2)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (textbook.rayleigh(mean=lambda mu: sym.where(mu == 1, 0, mu)), "write sym.Eq"),
        (textbook.rayleigh(pdf=lambda y, mu: y / mu * sym.exp(-(y**2) / (2 * mu**2))), "fails a check"),
        (textbook.rayleigh(pdf=lambda y, mu: sym.exp(-y / mu), cdf=None), "fails a check"),
        (textbook.rayleigh(cdf=lambda y, mu: 1 - sym.exp(-(y**2) / mu**2)), "integrates to the cdf"),
        (textbook.rayleigh(support=(-inf, inf)), "declare support="),
        (attrs.evolve(textbook.geometric, pdf=lambda y, mu: mu * (1 - mu) ** (y - 1)), "sums to the cdf"),
        (attrs.evolve(textbook.geometric, pdf=lambda y, mu: (1 - mu) ** y, cdf=None), "fails a check"),
        (ck.zero_inflate(textbook.rayleigh(cdf=lambda y, mu: 1 - sym.exp(-y / mu))), "'rayleigh' fails a check"),
    ],
)
def test_a_margin_that_contradicts_itself_is_refused_at_its_first_use(family, message):
    with pytest.raises(ck.CopulakitError, match=message):
        ck.fit("y ~ 1", {"y": [1, 2, 3, 2, 5]}, family)


def test_a_copula_with_mass_on_a_curve_is_refused():
    family = ck.Copula(
        "cuadras_auge",
        parameters=[share("theta")],
        cdf=lambda u, v, theta: sym.Min(u, v) ** theta * (u * v) ** (1 - theta),
    )
    with pytest.raises(ck.CopulakitError, match="mass on a curve"):
        ck.copula(family).rvs(5, theta=0.5)


def test_a_parameter_may_have_the_name_of_a_generators_argument():
    family = ck.Copula("clayton_s", parameters=[positive("s")], generator=lambda t, s: (t**-s - 1) / s)
    assert ck.copula(family).cdf(0.3, 0.6, s=2) == pytest.approx((0.3**-2 + 0.6**-2 - 1) ** -0.5)


@pytest.mark.parametrize(
    "formula",
    [
        {"generator": lambda t, theta: (t**-theta - 1) / theta},
        {"cdf": lambda u, v, theta: sym.Max(u**-theta + v**-theta - 1, 0) ** (-1 / theta)},
    ],
    ids=["generator", "cdf"],
)
def test_a_copula_may_be_zero_on_part_of_the_square(formula):
    copula = ck.copula(ck.Copula("clayton_any", parameters=[NON_STRICT], **formula))
    assert_allclose(copula.pdf([0.5, 0.01], [0.5, 0.01], theta=-0.3), [0.9861, 0], atol=1e-4)
    assert copula.tau(theta=-0.8) == pytest.approx(-2 / 3, abs=1e-3)
    assert stats.kendalltau(*copula.rvs(3000, rng=1, theta=-0.8).T)[0] == pytest.approx(-2 / 3, abs=0.04)


@pytest.mark.parametrize("cdf", [None, lambda y, mu, nu, w: w * sym.ndtr(y - mu) + (1 - w) * sym.ndtr(y - nu)])
def test_a_margin_with_two_modes_has_its_moments_and_its_cdf(cdf):
    family = ck.Margin(
        "two_normals",
        parameters=[real("mu"), real("nu"), share("w")],
        pdf=lambda y, mu, nu, w: w * phi(y - mu) + (1 - w) * phi(y - nu),
        cdf=cdf,
    )
    margin, at = ck.margin(family), {"mu": 0, "nu": 20, "w": 0.55}
    assert_allclose(margin.cdf([-1, 10, 21], **at), [0.55 * stats.norm.cdf(-1), 0.55, 0.55 + 0.45 * stats.norm.cdf(1)])
    assert_allclose([margin.mean(**at), margin.var(**at)], [9, 1 + 0.55 * 0.45 * 400], rtol=1e-6)


def test_the_log_of_a_bessel_function_does_not_overflow():
    def pdf(y, mu, sigma):
        a = sym.sqrt(1 / sigma**2 + 2 * mu / sigma)
        bessel = sym.besselk(y - 0.5, a)
        return sym.sqrt(2 * a / sym.pi) * mu**y * sym.exp(1 / sigma) * bessel / ((a * sigma) ** y * sym.factorial(y))

    family = ck.Margin("pig", support=(0, inf), discrete=True, parameters=[positive("mu"), positive("sigma")], pdf=pdf)
    # From gamlss's dPIG.
    assert_allclose(ck.margin(family).logpdf([300, 3], mu=4, sigma=[0.5, 0.001]), [-73.28188365, -1.633873898])


def test_a_power_of_a_distance_has_derivatives_at_zero():
    family = ck.Margin(
        "subbotin",
        parameters=[real("mu"), positive("sigma"), ck.Parameter("nu", (0, inf), "log", (1.2, 4))],
        pdf=lambda y, mu, sigma, nu: nu / (2 * sigma * sym.gamma(1 / nu)) * sym.exp(-(abs((y - mu) / sigma) ** nu)),
    )
    y = np.random.default_rng(0).normal(170, 8, 500).round()
    assert ck.fit("y ~ 1", {"y": y}, family).loglik == pytest.approx(
        stats.gennorm.logpdf(y, *stats.gennorm.fit(y)).sum()
    )


def test_a_branch_may_test_another_branch():
    mean = lambda mu: sym.where(sym.stdtr(3, sym.where(mu > 1, mu, -mu)) > 0.5, 1, 2)  # noqa: E731
    family = ck.Margin("nested", parameters=[real("mu")], pdf=lambda y, mu: phi(y - mu) * (mean(mu) / 2))
    assert_allclose(ck.margin(family).pdf([0.5, 2], mu=[0.5, 2]) / stats.norm.pdf(0), [1, 0.5])


def test_a_textbook_box_cox_t_finds_its_own_start_on_wages():
    def score(y, mu, sigma, nu):
        return ((y / mu) ** nu - 1) / (nu * sigma)

    def pdf(y, mu, sigma, nu, tau):
        return y ** (nu - 1) / (mu**nu * sigma) * t_density(score(y, mu, sigma, nu), tau) / kept(sigma, nu, tau)

    def kept(sigma, nu, tau):
        return sym.stdtr(tau, 1 / (sigma * abs(nu)))

    def cdf(y, mu, sigma, nu, tau):
        lost = sym.where(nu > 0, 1 - kept(sigma, nu, tau), 0)
        return (sym.stdtr(tau, score(y, mu, sigma, nu)) - lost) / kept(sigma, nu, tau)

    parameters = [positive("mu"), positive("sigma"), real("nu"), positive("tau")]
    family = ck.Margin("textbook_bct", parameters=parameters, support=(0, inf), pdf=pdf, cdf=cdf)
    wages = ck.simulate({"mu": 35_000, "sigma": 0.45, "nu": 0.2, "tau": 6}, "BCT", size=1000, rng=1)
    fit = ck.fit("y ~ 1", wages, family)
    assert fit.converged
    assert fit.loglik == pytest.approx(ck.fit("y ~ 1", wages, "BCT").loglik, abs=1e-5)


@pytest.mark.parametrize("whole", [textbook.lomax, textbook.logistic, textbook.geometric], ids=lambda x: x.name)
def test_a_density_alone_fits_as_it_does_with_its_cdf(whole):
    bare = attrs.evolve(whole, name="bare", cdf=None, logcdf=None, logsf=None, quantile=None)
    truth = {"mu1": 0.4, "mu2": 1, "theta": 2} | ({} if whole.discrete else {"sigma1": 3})
    data = ck.simulate(truth, (whole, "exponential"), "gumbel_90", size=150, rng=1)
    data["capped"] = data["y1"] > data["y1"].quantile(0.8)
    found, wanted = (
        ck.fit(["censored(y1, right=capped) ~ 1", "y2 ~ 1"], data, (margin, "exponential"), "gumbel_90")
        for margin in (bare, whole)
    )
    assert_allclose(found.params, wanted.params, rtol=1e-5)
    assert_allclose(found.cov_params(), wanted.cov_params(), rtol=1e-4, atol=1e-8)
    assert_allclose(found.quantile(0.9, data[:1]), wanted.quantile(0.9, data[:1]), rtol=1e-5)


@pytest.mark.parametrize(("link", "inverse"), [("sqrt", np.square), ("inverse", np.reciprocal)])
def test_a_link_with_a_domain_finds_the_optimum_within_it(link, inverse):
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(1).exponential(inverse(0.2 + 2 * x))
    fit = ck.fit("y ~ x", {"x": x, "y": y}, "exponential", links={"mu": link})
    best = optimize.minimize(
        lambda b: -stats.expon.logpdf(y, scale=inverse(b[0] + b[1] * x)).sum(), [0.2, 2], method="Nelder-Mead", tol=1e-9
    )
    assert_allclose(fit.params, best.x, rtol=1e-5)
    assert fit.predict({"x": [-1.0]})["mu"].isna().all()


@pytest.mark.parametrize("name", ["husler_reiss", "bb6"])
def test_a_family_of_the_users_shadows_a_built_in_that_release_1_lacked(temporary_registry, name):
    ck.register(attrs.evolve(textbook.frank, name=name))
    assert ck.copula(name).cdf(0.3, 0.4, theta=3) == pytest.approx(ck.copula("frank").cdf(0.3, 0.4, theta=3))
    with pytest.raises(ck.CopulakitError, match="clayton"):
        ck.register(attrs.evolve(textbook.frank, name="clayton"))


def test_a_ratio_of_gamma_functions_is_accurate_at_the_familys_limit():
    heavy = ck.Margin("heavy", parameters=[real("mu"), positive("nu")], pdf=lambda y, mu, nu: t_density(y - mu, nu))
    nu = np.array([3, 1999, 2001, 1e8, 1e20])
    assert_allclose(
        ck.margin(heavy).logpdf(1, mu=0, nu=nu), ck.margin("student_t").logpdf(1, mu=0, sigma=1, nu=nu), rtol=1e-11
    )
