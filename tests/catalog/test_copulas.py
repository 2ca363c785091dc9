"""The built-in copulas, against pyvinecopulib, mpmath and recorded reference values."""

import importlib
import itertools
import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import special, stats

import copulakit as ck
from catalog import exact_copulas as exact
from copulakit_catalog.copulas import COPULAS

DECLARED = {copula.name: copula for copula in COPULAS if isinstance(copula, ck.Copula)}
U, V = np.random.default_rng(0).uniform(0.02, 0.98, (2, 40))
TINY = 1e-14

# An ordinary value of the parameters first, then the boundaries that a fit can approach.
PARAMETERS = {
    "ali_mikhail_haq": [(0.5,), (0,), (1 - TINY,), (TINY - 1,)],
    "bb1": [(1, 2), (1e-12, 1 + TINY), (1e-12, 3), (30, 20)],
    "bb7": [(2.5, 1.5), (1 + TINY, 1e-12), (3, 1e-12), (30, 20)],
    "clayton": [(2,), (1e-60,), (1e-8,), (0.06,), (200,)],
    "farlie_gumbel_morgenstern": [(0.5,), (1 - TINY,), (TINY - 1,)],
    "frank": [(3,), (0,), (1e-9,), (-0.11,), (500,), (-500,)],
    "galambos": [(1.5,), (1e-60,), (0.05,), (60,)],
    "gaussian": [(0.6,), (0,), (1 - 1e-10,), (1e-10 - 1,)],
    "gumbel": [(2,), (1 + TINY,), (60,)],
    "hougaard": [(0.4,), (1 - TINY,), (0.02,)],
    "joe": [(2.5,), (1 + TINY,), (60,)],
    "plackett": [(3,), (1,), (1e-6,), (1e6,)],
    "student_t": [(4.5, -0.7), (2 + 1e-12, 0.5), (1e9, 0.4)],
    "tawn": [(0.4, 0.8, 2), (1 - TINY, 1e-6, 1 + TINY), (1 - TINY, 0.5, 50)],
}
CASES = [(name, point) for name, points in PARAMETERS.items() for point in points]
LOG_ODDS = [(0, 0), (-1, 0.7), (2.5, 2.5), (-12, -13), (25, 31), (-35, 20), (1e-7, -60), (-400, -420), (300, -3)]
FAR_LOG_ODDS = [(-1e4, -9e3), (1e4, 9e3), (1e4, -1e4), (-1e4, 1), (-2, 1e4)]


def named(name, point=None):
    return dict(zip([p.name for p in DECLARED[name].parameters], point or PARAMETERS[name][0]))


def generated(name, kernel, *arguments):
    module = importlib.import_module(f"copulakit_catalog._generated.copula_{name}")
    with np.errstate(all="ignore"):
        return getattr(module, kernel)(*np.broadcast_arrays(*[np.asarray(a, float) for a in arguments]))


@pytest.mark.parametrize(
    ("name", "rotation"),
    [
        *itertools.product(["frank", "gaussian", "student_t"], [0]),
        *itertools.product(["bb1", "bb7", "clayton", "gumbel", "joe", "tawn"], [0, 90, 180, 270]),
    ],
)
def test_agrees_with_pyvinecopulib(name, rotation):
    parameters, values = named(name), np.array(PARAMETERS[name][0], dtype=float)
    if name == "student_t":
        # Its cdf is exact only at whole degrees of freedom.
        parameters["df"], values = 4, np.array([values[1], 4])
    if name == "tawn" and rotation in (90, 270):
        # It turns the square where we reflect it, which also exchanges the arguments.
        values = values[[1, 0, 2]]
    family = getattr(pv.BicopFamily, name.removesuffix("_t"))
    theirs, ours = pv.Bicop(family, rotation, values[:, None]), ck.copula(name, rotation=rotation)
    for method in ("pdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        expected = getattr(theirs, method)(np.column_stack([U, V]))
        assert_allclose(getattr(ours, method)(U, V, **parameters), expected, atol=1e-9, rtol=0, err_msg=method)
    assert ours.tau(**parameters) == pytest.approx(theirs.tau, abs=1e-7)
    if len(values) == 1:
        assert ours.tau_inverse(theirs.tau) == pytest.approx(theirs.tau_to_parameters(theirs.tau).item())


def test_a_rotation_by_90_degrees_reflects_the_first_argument():
    assert ck.copula("C90").cdf(0.3, 0.8, theta=2) == pytest.approx(0.180221, abs=5e-7)


def test_recorded_reference_points():
    lines = (Path(__file__).parents[1] / "reference" / "points.jsonl").read_text().splitlines()
    points = [point for point in map(json.loads, lines) if point["kind"] == "copula"]
    assert points
    for point in points:
        for method, expected in point["values"].items():
            got = getattr(ck.copula(point["name"]), method)(*point["at"], **point["parameters"])
            assert abs(got - expected) <= 1e-8 * abs(expected) + (1e-9 if method == "logpdf" else 1e-13), point


@pytest.mark.parametrize("name", sorted(PARAMETERS.keys() - {"gaussian", "student_t"}))
def test_the_exact_forms_are_derivatives_of_the_cdf(name):
    def at(u, v):
        return getattr(exact, name)(mp.log(u / (1 - u)), mp.log(v / (1 - v)), *map(mp.mpf, PARAMETERS[name][0]))

    with mp.workdps(30):
        point = mp.mpf(0.3), mp.mpf(0.6)
        for output, orders in enumerate([(1, 1), (1, 0)]):
            assert mp.almosteq(mp.diff(lambda u, v: at(u, v)[2], point, orders), at(*point)[output], 1e-20)


@pytest.mark.parametrize(("name", "point"), CASES)
def test_values_and_derivatives_agree_with_mpmath(name, point):
    # A derivative counts as a fit sees it: times the distance to the nearest bound, as on the link scale.
    distances = [min(abs(x - end) for end in p.bounds) for x, p in zip(point, DECLARED[name].parameters)]
    scale = [1, 1, *[1 if np.isinf(distance) else distance for distance in distances]]
    weights = np.array([1, *scale, *map(np.prod, itertools.combinations_with_replacement(scale, 2))])
    # mpmath's t distribution is too slow for the far points.
    for z in LOG_ODDS if name == "student_t" else LOG_ODDS + FAR_LOG_ODDS:
        with mp.workdps(55 - int(np.log10(min(scale)))):
            steps = [mp.mpf(1e-14) * size for size in scale]
            results = exact.log_derivatives(getattr(exact, name), [*z, *point], steps)
        for kernel, expected in zip(["logpdf", "log_h1", "logcdf"], results):
            value, gradient, hessian = generated(name, f"{kernel}_derivatives", *z, *point)
            got, expected = np.array([value, *gradient, *hessian]) * weights, expected * weights
            assert_allclose(got, expected, rtol=1e-8, atol=1e-9, err_msg=f"{kernel} at {z}")
            assert generated(name, kernel, *z, *point) == pytest.approx(expected[0], rel=1e-11, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "theta"),
    [("clayton", 1e-60), ("clayton", 1e-8), ("galambos", 1e-60), ("gumbel", 1 + TINY), ("joe", 1 + TINY)],
)
def test_derivatives_in_theta_itself_are_right_at_independence(name, theta):
    for z in LOG_ODDS:
        with mp.workdps(170):
            step = mp.mpf(1e-30) * (theta if name == "galambos" else 1)
            results = exact.log_derivatives(getattr(exact, name), [*z, theta], [mp.mpf(1e-30)] * 2 + [step])
        for kernel, expected in zip(["logpdf", "log_h1", "logcdf"], results):
            value, gradient, hessian = generated(name, f"{kernel}_derivatives", *z, theta)
            assert_allclose([value, *gradient, *hessian], expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("u", "v", "theta"), [(0.3, 0.6, 0.6), (1e-6, 1e-4, -0.7)])
def test_the_gaussian_cdf_and_its_derivatives(u, v, theta):
    def cdf(z1, z2, rho):
        x, y, sd = exact.normal_quantile(z1), exact.normal_quantile(z2), mp.sqrt(1 - rho**2)

        def integrand(t):
            return mp.npdf(x - t) * mp.ncdf(y, rho * (x - t), sd)

        top = integrand(0)
        return [top * mp.quad(lambda t: integrand(t) / top, [0, 2, 12], method="gauss-legendre")]

    point = [*special.logit([u, v]), theta]
    with mp.workdps(28):
        (expected,) = exact.log_derivatives(cdf, point, [mp.mpf(1e-7)] * 3)
    value, gradient, hessian = generated("gaussian", "logcdf_derivatives", *point)
    assert_allclose([value, *gradient, *hessian], expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("name", [name for name in PARAMETERS if DECLARED[name].h1_inverse])
def test_closed_conditional_quantiles_hold_in_the_tails(name):
    given, level = np.array(list(itertools.product([-200, -20, -1, 0, 3, 30], [-200, -30, -2, 0, 1, 25]))).T
    for point in PARAMETERS[name][:3]:
        other = generated(name, "h1_inverse", level, given, *point)
        assert_allclose(
            generated(name, "log_h1", given, other, *point), special.log_expit(level), rtol=1e-8, atol=1e-12
        )


def test_students_quantile_is_the_same_with_a_df_for_each_row():
    copula, df = ck.copula("t"), np.geomspace(2.01, 1e6, len(U))
    alone = [copula.logpdf([u, u], v, df=one, theta=0.5)[0] for u, v, one in zip(U, V, df)]
    assert_allclose(copula.logpdf(U, V, df=df, theta=0.5), alone, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "point", "same", "its_point"),
    [
        ("ali_mikhail_haq", (1,), "clayton", (1,)),
        ("bb1", (2, 1), "clayton", (2,)),
        ("bb7", (1, 2), "clayton", (2,)),
        ("tawn", (1, 1, 60), "gumbel", (60,)),
        ("tawn", (0.3, 1, 1), "frank", (0,)),
        ("gumbel", (1,), "frank", (0,)),
        ("hougaard", (1,), "frank", (0,)),
        ("joe", (1,), "frank", (0,)),
    ],
)
def test_a_closed_parameter_bound_gives_the_simpler_family(name, point, same, its_point):
    u, v = np.array(list(itertools.product([1e-100, 1e-9, 0.3, 1 - 1e-12], repeat=2))).T
    for method in ("logpdf", "cdf", "hfunc1"):
        expected = getattr(ck.copula(same), method)(u, v, **named(same, its_point))
        got = getattr(ck.copula(name), method)(u, v, **named(name, point))
        assert_allclose(got, expected, rtol=1e-9, atol=1e-10 * (method == "logpdf"), err_msg=method)
    tau = ck.copula(same).tau(**named(same, its_point))
    assert ck.copula(name).tau(**named(name, point)) == pytest.approx(tau, abs=1e-12)


def test_independence():
    copula = ck.copula("I")
    assert_allclose([copula.cdf(U, V), copula.hfunc1(U, V), copula.hinv2(U, V)], [U * V, V, U])
    assert copula.tau() == 0
    assert not copula.logpdf(U, V).any()


@pytest.mark.parametrize("name", PARAMETERS)
def test_tau_is_one_less_four_times_the_integral_of_the_h_functions(name):
    z = np.arange(-30, 30.1, 0.2)
    u, weights = special.expit(z), 0.2 * special.expit(z) * special.expit(-z)
    first, second = special.expit(z[:, None]), u[None, :]
    copula, parameters = ck.copula(name), named(name)
    product = copula.hfunc1(first, second, **parameters) * copula.hfunc2(first, second, **parameters)
    tau = 1 - 4 * weights @ product @ weights
    assert copula.tau(**parameters) == pytest.approx(tau, abs=1e-9)
    theta = parameters.pop("theta")
    assert copula.tau_inverse(tau, **parameters) == pytest.approx(theta, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("ali_mikhail_haq", [(-1,), (-1e-9,), (1e-3,), (0.199,), (0.201,), (1 - TINY,)]),
        ("frank", [(-500,), (-1e-9,), (1e-3,), (1.99,), (2.01,), (40,)]),
        ("joe", [(1.001,), (1.95,), (2,), (2.07,), (1e4,)]),
        ("bb7", [(2, 1), (2.05, 1e-9), (1.5, 0.04), (50, 0.02), (3, 300), (20, 20)]),
        ("galambos", [(0.05,), (0.3,), (20,), (1e4,)]),
        ("plackett", [(1e-6,), (1 + 1e-8,), (50,), (1e10,)]),
    ],
)
def test_tau_where_its_formula_cancels(name, points):
    for point in points:
        with mp.workdps(40):
            expected = float(exact.TAU[name](*map(mp.mpf, point)))
        assert ck.copula(name).tau(**named(name, point)) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", PARAMETERS)
def test_tail_dependence_is_the_limit_on_the_diagonal(name):
    copula, parameters = ck.copula(name), named(name)
    # By l'Hôpital's rule, C(u, u) / u tends to the sum of the h-functions.
    lower = copula.hfunc1(1e-300, 1e-300, **parameters) + copula.hfunc2(1e-300, 1e-300, **parameters)
    copula = ck.copula(name, rotation=180)
    upper = copula.hfunc1(1e-300, 1e-300, **parameters) + copula.hfunc2(1e-300, 1e-300, **parameters)
    assert_allclose(generated(name, "tail_dependence", *parameters.values()), [lower, upper], atol=1e-9)


@pytest.mark.parametrize("name", [*PARAMETERS, "clayton_90", "tawn_270", "C0C90", "G180G270"])
def test_sampling_with_a_parameter_for_each_row(name):
    copula, rng = ck.copula(name), np.random.default_rng(1)
    parameters = {p.name: rng.uniform(*p.typical, 2000) for p in copula.parameters}
    u, v = copula.rvs(rng=rng, **parameters).T
    # The sampler conditions on u, so conditioning on v is a check of it (Rosenblatt 1952).
    level = copula.hfunc2(u, v, **parameters)
    assert min(stats.kstest(values, "uniform").pvalue for values in (u, v, level)) > 1e-3
    assert stats.pearsonr((level - 0.5) * (v - 0.5), parameters["theta"]).pvalue > 1e-3


@pytest.mark.parametrize(("code", "start"), [("C", 0), ("GAL", 0), ("G", 1), ("J", 1)])
@pytest.mark.parametrize(("positive", "negative"), list(itertools.product([0, 180], [90, 270])))
def test_a_sign_switching_pair_is_one_rotation_on_each_side_of_zero(code, start, positive, negative):
    pair, theta = ck.copula(f"{code}{positive}{code}{negative}"), np.linspace(-3, 3, len(U))
    sides = [ck.copula(f"{code}{rotation}") for rotation in (positive, negative)]
    for method in ("logpdf", "cdf", "hfunc1", "hinv2"):
        above, below = (getattr(side, method)(U, V, theta=start + np.abs(theta)) for side in sides)
        assert_allclose(getattr(pair, method)(U, V, theta=theta), np.where(theta > 0, above, below), 1e-10)
    tau = pair.tau(theta=theta)
    assert_allclose(tau, np.sign(theta) * sides[0].tau(theta=start + np.abs(theta)))
    assert_allclose(pair.tau_inverse(tau), theta, rtol=1e-7)
    assert_allclose(pair.logpdf(U, V, theta=0), 0, atol=1e-11)
    assert_allclose(pair.cdf(U, V, theta=0), U * V)
    assert pair.tau(theta=0) == 0


def test_a_numpy_integer_serves_as_a_rotation():
    assert ck.copula("clayton", rotation=np.int64(90)).name == "clayton_90"
