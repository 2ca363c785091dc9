"""The bivariate normal distribution function, against mpmath and exact identities."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from copulakit_catalog.numerics.bivariate_normal import log_bivariate_ndtr

NEARLY_ONE = 1 - 1e-10


def reference(x, y, rho):
    """Integrate phi(t) P(Y <= y | X = t) over t <= x, which is not the integral under test."""
    with mp.workdps(40):
        x, y, rho = mp.mpf(min(x, y)), mp.mpf(max(x, y)), mp.mpf(rho)
        sd = mp.sqrt(1 - rho**2)

        def integrand(t):
            return mp.npdf(t) * mp.ncdf((y - rho * t) / sd)

        # Break where the mass may lie: at the limit, the mode of phi, and the conditional's step.
        peak = integrand(x)
        slope = -x - rho / sd * mp.npdf(x) * mp.npdf((y - rho * x) / sd) / peak
        points = {x - k / max(slope, 1) for k in (0, 4, 16, 64)} | {-4, 0, 4}
        points |= {(y + k * sd) / rho for k in (-12, -4, 0, 4, 12)}
        points = sorted(t for t in points if x - 64 <= t <= x)
        # mpmath's tolerance is absolute, so the integrand is scaled to be of order one.
        peak = max(map(integrand, points))

        def scaled(t):
            with mp.workdps(40):
                return integrand(t) / peak

        points = [t for t in points if t >= x - 64 / max(slope, 1)]
        width = 1 / max(slope, 1)
        with mp.workdps(22):
            edges = [mp.fsub(t, x, exact=True) / width for t in points]
            area = mp.quad(lambda u: scaled(mp.fadd(x, u * width, exact=True)), edges, method="gauss-legendre")
        return float(mp.log(area * width * peak))


def assert_log_close(actual, expected):
    error = np.abs(actual - expected) / np.maximum(1, np.abs(expected))
    assert np.max(error) < 1e-13


@pytest.mark.parametrize(
    ("x", "y", "rho"),
    [
        # The body, through each rule.
        (0.3, -0.7, 0.4),
        (-1.2, 0.8, -0.6),
        (-1.0, -1.3, 0.84),
        (0.5, 0.4, 0.994),
        (0.9, -0.6, -0.99),
        (-4.0, -5.0, 0.5),
        # The integral from independence cancels.
        (-1.0, -1.0, -0.7),
        (-3.0, -2.0, -0.9),
        (-6.0, 2.0, -0.5),
        (-8.0, -8.0, -0.05),
        # The probability underflows.
        (-38.0, -38.0, 0.5),
        (-38.0, -38.0, -0.7),
        (-38.0, 1.0, 0.3),
        (-38.0, 37.0, -0.98),
        (-100.0, -60.0, 0.6),
        (-30.0, -30.0, 1e-9),
        # The distribution is almost singular.
        (0.3, 0.30001, NEARLY_ONE),
        (-2.0, 1.0, NEARLY_ONE),
        (-38.0, -38.0, NEARLY_ONE),
        (-1.0, 1.0, -NEARLY_ONE),
        (-1.0, 1.00001, -NEARLY_ONE),
        (-1.0, 0.9999, -NEARLY_ONE),
        (-0.5, 2.0, -NEARLY_ONE),
        (-20.0, 20.1, -NEARLY_ONE),
        (-1.0, -2.0, -NEARLY_ONE),
    ],
)
def test_matches_mpmath(x, y, rho):
    assert_log_close(log_bivariate_ndtr(x, y, rho), reference(x, y, rho))


@pytest.mark.parametrize(("x", "y", "rho"), [(1.5, 2.0, -0.8), (6.0, 6.5, 0.9), (20.0, 20.0, 0.999)])
def test_the_complement_is_accurate(x, y, rho):
    complement = mp.ncdf(-x) + mp.ncdf(-y) - mp.exp(reference(-x, -y, rho))
    assert_allclose(log_bivariate_ndtr(x, y, rho), float(mp.log1p(-complement)), rtol=1e-13)


def test_orthant_probability():
    rho = np.tanh(np.linspace(-18, 18, 721))
    assert_log_close(log_bivariate_ndtr(0, 0, rho), np.log(np.arccos(-rho) / (2 * np.pi)))


def test_two_quadrants_add_up_to_a_margin():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 20_000)) * 10 ** rng.uniform(-2, 2, (2, 20_000))
    rho = np.tanh(rng.normal(size=x.size) * rng.choice([1, 4], x.size))
    total = np.logaddexp(log_bivariate_ndtr(x, y, rho), log_bivariate_ndtr(x, -y, -rho))
    assert_log_close(total, special.log_ndtr(x))


def test_independence_and_the_frechet_bounds():
    x = np.array([-200, -38, -3, -0.2, 0, 0.9, 1.1, 7])
    y = x[:, None]
    assert_log_close(log_bivariate_ndtr(x, y, 0), special.log_ndtr(x) + special.log_ndtr(y))
    assert_array_equal(log_bivariate_ndtr(x, y, 1), special.log_ndtr(np.minimum(x, y)))
    assert_array_equal(np.isneginf(log_bivariate_ndtr(x, y, -1)), x + y <= 0)


@pytest.mark.parametrize(("x", "y"), [(-1, 1 + 1e-12), (1e-9, 1e-9), (-0.5, 2), (-38, 38.1), (2, 3)])
def test_countermonotone(x, y):
    with mp.workdps(40):
        expected = float(mp.log(mp.ncdf(x) - mp.ncdf(-y)))
    assert_log_close(log_bivariate_ndtr(x, y, -1), expected)


@pytest.mark.parametrize("rho", [-1, -0.5, 0, 0.5, 1])
def test_infinite_limits(rho):
    x = np.array([-np.inf, -50, 0.3, 9, np.inf])
    assert_array_equal(log_bivariate_ndtr(x, np.inf, rho), special.log_ndtr(x))
    assert_array_equal(log_bivariate_ndtr(-np.inf, x, rho), -np.inf)


def test_extreme_arguments_stay_below_the_margins():
    sizes = [0, 5e-324, 1e-300, 1e-20, 1, 40, 1e8, 1e20, 1e100, 1e150, 1.3e154, 1e200, 1.7e308]
    limits = sizes + [-size for size in sizes]
    rhos = [-1, -1 + 2**-53, -0.5, 0, 1e-300, 0.5, 1 - 2**-53, 1]
    x, y, rho = np.array(list(itertools.product(limits, limits, rhos))).T
    assert np.all(log_bivariate_ndtr(x, y, rho) <= special.log_ndtr(np.minimum(x, y)) * (1 - 1e-13))


def test_invalid_arguments_give_nan():
    x = [np.nan, -np.inf, np.inf, 0, 0]
    y = [np.inf, np.nan, np.inf, 0, 0]
    assert_array_equal(np.isnan(log_bivariate_ndtr(x, y, [1, 0, np.nan, 1.01, 0])), [1, 1, 1, 1, 0])


def test_broadcasting():
    x, y, rho = np.array([-40, 0, 2]), np.array([-1.0, 3.0]), np.array([-0.999, -0.2, 0.6, 1])
    table = log_bivariate_ndtr(x[:, None, None], y[:, None], rho)
    assert table.shape == (3, 2, 4)
    assert_log_close(table.ravel(), [log_bivariate_ndtr(*row) for row in itertools.product(x, y, rho)])
    assert isinstance(log_bivariate_ndtr(0, 1, 0.5), np.float64)
    assert log_bivariate_ndtr(np.empty((0, 2)), 0, 0.5).shape == (0, 2)
