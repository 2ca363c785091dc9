"""A declaration made in a notebook does all that a built-in family does."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copulakit as ck
from plugin import textbook

LOG = ck.Link("my_log", inverse=lambda eta: sympy.exp(eta))
MIRROR = ck.Rotation("mirror", flip_first=True)
FORMULAS = ["y1 ~ x", "y2 ~ 1"]


@pytest.fixture(scope="module")
def data():
    x = np.linspace(0, 1, 300)
    truth = {"mu1": x, "mu2": 2, "sigma1": 1, "sigma2": 0.5, "theta": 2}
    return ck.simulate(truth, ("N", "N"), "C90", rng=1).assign(x=x, late=np.arange(300) % 5 == 0)


@pytest.fixture(scope="module")
def twins(data):
    """One model, from a declaration of each kind and from the catalog."""
    copula = ck.copula(textbook.clayton_by_cdf, rotation=MIRROR)
    custom = ck.fit(FORMULAS, data, (textbook.normal, "N"), copula, links={"sigma1": LOG})
    return custom, ck.fit(FORMULAS, data, ("N", "N"), "C90")


def assert_same_fit(custom, built_in):
    assert custom.converged
    assert_allclose(custom.loglik, built_in.loglik, rtol=1e-8)
    assert_allclose(custom.params, built_in.params, atol=1e-4)
    assert_allclose(custom.cov_params(), built_in.cov_params(), rtol=1e-3, atol=1e-7)


def test_declarations_passed_as_objects_fit_as_the_catalogs_do(twins):
    assert_same_fit(*twins)
    assert (twins[0].copula, twins[0].links["sigma1"]) == ("clayton_by_cdf_mirror", "my_log")


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, rows: fit.predict(rows, interval=0.9, rng=1),
        lambda fit, rows: fit.simulate(rows, rng=1),
        lambda fit, rows: fit.residuals(rows),
        lambda fit, rows: fit.probability({"y1": (None, 0), "y2": (2, None)}, rows),
    ],
    ids=["intervals", "simulation", "residuals", "probability"],
)
def test_declarations_passed_as_objects_predict_as_the_catalogs_do(twins, data, ask):
    assert_frame_equal(*[ask(fit, data.head(3)) for fit in twins], atol=1e-3)


@pytest.mark.parametrize(
    ("custom", "built_in"),
    [(textbook.clayton_by_cdf, "C0"), (textbook.gumbel_by_generator, "G0"), (textbook.fgm_by_density, "FGM")],
    ids=["cdf", "generator", "density"],
)
def test_a_minimal_copula_fits_rows_that_are_intervals(custom, built_in):
    truth = {"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": 1.3 if built_in == "G0" else 0.5}
    data = ck.simulate(truth, ("N", "N"), built_in, size=80, rng=2).round(1)
    data = data.assign(a=np.arange(80) % 4 == 0, b=np.arange(80) % 3 == 0)
    formulas = ["censored(y1, right=a) ~ 1", "censored(y2, left=b) ~ 1"]
    assert_same_fit(*[ck.fit(formulas, data, ("N", "N"), copula) for copula in (custom, built_in)])


def test_a_discrete_margin_joins_a_copula():
    truth = {"mu1": 0.3, "mu2": 0, "sigma2": 1, "theta": 0.6}
    data = ck.simulate(truth, (textbook.geometric, "N"), "N", size=1500, rng=1)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, (textbook.geometric, "N"), "N")
    assert_allclose(fit.predict(data.head(1)).iloc[0][list(truth)], list(truth.values()), atol=0.06)


@pytest.mark.parametrize("rotation", [90, 180, 270])
def test_the_catalogs_rotations_apply(rotation):
    custom, built_in = ck.copula(textbook.clayton_by_cdf, rotation=rotation), ck.copula(f"C{rotation}")
    for method in ("cdf", "pdf", "hfunc1", "hinv2"):
        assert_allclose(getattr(custom, method)(0.3, 0.8, theta=2), getattr(built_in, method)(0.3, 0.8, theta=2))


def test_selection_ranks_them_among_the_catalogs(data):
    copula = ck.copula(textbook.clayton_by_cdf, rotation=90)
    table = ck.select(FORMULAS, data, ([textbook.normal, textbook.cauchy], "N"), ["frank", copula])
    best = table["fit"].iloc[0]
    assert (best.margins, best.copula) == (("normal_by_erf", "normal"), "clayton_by_cdf_90")


def test_a_fit_pickles_though_its_formulas_are_lambdas(twins, data):
    copy = pickle.loads(pickle.dumps(twins[0]))
    assert_allclose(copy.logpdf(data), twins[0].logpdf(data), rtol=0)


def test_a_saved_fit_loads_once_its_families_are_registered(twins, data, tmp_path, temporary_registry):
    twins[0].save(tmp_path / "model")
    with pytest.raises(ck.CopulakitError, match=r"'normal_by_erf'.*register"):
        ck.load(tmp_path / "model")
    ck.register(textbook.normal, textbook.clayton_by_cdf, MIRROR, LOG)
    assert_allclose(ck.load(tmp_path / "model").logpdf(data), twins[0].logpdf(data), rtol=1e-12)


def test_registered_declarations_answer_to_their_names(twins, data, temporary_registry):
    ck.register(textbook.normal, textbook.clayton_by_cdf, MIRROR, LOG)
    fit = ck.fit(FORMULAS, data, ("normal_by_erf", "N"), "clayton_by_cdf_mirror", links={"sigma1": "my_log"})
    assert_same_fit(fit, twins[1])
    assert ck.copula("joe_mirror").cdf(0.3, 0.8, theta=2) == ck.copula("J90").cdf(0.3, 0.8, theta=2)


def test_running_a_cell_again_replaces_its_declaration(temporary_registry):
    for shift in (0, 1):
        ck.register(textbook.rayleigh(mean=lambda mu, shift=shift: mu + shift))
        assert ck.margin("rayleigh").mean(mu=2) == 2 + shift


def test_a_link_needs_only_its_inverse():
    y = np.random.default_rng(1).poisson(9, 200)
    root = ck.Link("softplus", inverse=lambda eta: sympy.log(1 + sympy.exp(eta)))
    fit = ck.fit("y ~ 1", {"y": y}, "poisson", links={"mu": root})
    assert_allclose(fit.params, np.log(np.expm1(y.mean())), rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cdf": None, "endpoints": lambda mu: (0, 9 * mu)}, "moves, so it needs its cdf"),
        ({"pdf": None}, "needs its density"),
        ({"cdf": sympy.Symbol("y")}, "must be a function"),
        ({"cdf": lambda y, scale: y / scale}, "margin 'rayleigh'.*its cdf cannot be called.*mu"),
        ({"cdf": lambda mu, y: y / mu}, "must take y first"),
        ({"cdf": lambda y, mu: 1 - np.exp(-y / mu)}, "margin 'rayleigh'.*its cdf.*copulakit.sym"),
        ({"cdf": lambda y, mu: y if y < mu else 1}, "sym.where"),
        ({"cdf": lambda y, mu: y / sympy.Symbol("k")}, "uses.*k"),
        ({"parameters": [ck.Parameter("mu", (0, 1), "logti")]}, "logit"),
    ],
)
def test_a_mistake_in_a_declaration_is_named(changes, message):
    with pytest.raises(ck.CopulakitError, match=message):
        ck.margin(textbook.rayleigh(**changes))
