"""The incomplete gamma and beta functions against mpmath."""

import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from copulakit.special.incomplete import trigamma
from copulakit.special.incomplete_beta import betainc_logit, betainc_logit_derivatives, betainc_logit_inverse
from copulakit.special.incomplete_gamma import gammainc_logit, gammainc_logit_derivatives, gammainc_logit_inverse

GAMMA = (gammainc_logit, gammainc_logit_derivatives, gammainc_logit_inverse)
BETA = (betainc_logit, betainc_logit_derivatives, betainc_logit_inverse)
LOGITS = (-5000.0, -30.0, -2.0, 0.1, 2.5, 5.0, 9.0, 40.0, 5000.0)
DIGITS = 70


def continued_fraction(start, term):
    """Sum start + a(1) / (b(1) + a(2) / (b(2) + ...)) by Lentz's method."""
    value, upper, lower = start, start, 0
    for n in itertools.count(1):
        numerator, denominator = term(n)
        upper, lower = denominator + numerator / upper, 1 / (denominator + numerator * lower)
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-55:
            return value


def exact_gamma(a, log_x):
    x = mpmath.exp(log_x)
    log_density = a * log_x - x - mpmath.loggamma(a)
    if x < a + 10 * mpmath.sqrt(a) + 30:
        side, hazard = 1, a / mpmath.hyp1f1(1, a + 1, x, maxterms=10**6)
    else:
        side, hazard = -1, continued_fraction(x - a + 1, lambda n: (n * (a - n), x - a + 2 * n + 1))
    log_tail = log_density - mpmath.log(hazard)
    return side * (log_tail - mpmath.log1p(-mpmath.exp(log_tail)))


def exact_beta(a, b, w):
    x, y = 1 / (1 + mpmath.exp(-w)), 1 / (1 + mpmath.exp(w))
    if x * (b + 10) > y * (a + 10):
        return -exact_beta(b, a, -w)

    def term(n):
        m = n // 2
        factor = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        return factor * x / ((a + n - 1) * (a + n)), 1

    log_beta = mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b)
    log_density = a * mpmath.log(x) + b * mpmath.log(y) - log_beta
    log_tail = log_density - mpmath.log(a * continued_fraction(mpmath.mpf(1), term))
    return log_tail - mpmath.log1p(-mpmath.exp(log_tail))


def exact_derivatives(function, shapes, point):
    """Differentiate at high precision, with each derivative in a shape multiplied by that shape."""
    with mpmath.workdps(DIGITS):
        step = mpmath.mpf(10) ** -18
        axes = range(len(shapes) + 1)

        def at(*moved):
            stretched = [mpmath.mpf(shape) * (1 + step * moved.count(i)) for i, shape in enumerate(shapes)]
            return function(*stretched, mpmath.mpf(point) + step * moved.count(len(shapes)))

        value, ahead = at(), [at(i) for i in axes]
        gradient = [float((ahead[i] - value) / step) for i in axes]
        pairs = itertools.combinations_with_replacement(axes, 2)
        hessian = [float((at(i, j) - ahead[i] - ahead[j] + value) / step**2) for i, j in pairs]
        return float(value), gradient, hessian


def scaled_derivatives(function, shapes, point):
    z, gradient, hessian = function(*shapes, point)
    scales = (*shapes, 1.0)
    pairs = itertools.combinations_with_replacement(scales, 2)
    return z, [g * s for g, s in zip(gradient, scales)], [h * s * t for h, (s, t) in zip(hessian, pairs)]


def check_against_mpmath(functions, exact, shapes, logits):
    value, derivatives, inverse = functions
    for target in logits:
        point = inverse(*shapes, target)
        z, gradient, hessian = scaled_derivatives(derivatives, shapes, point)
        exact_z, exact_gradient, exact_hessian = exact_derivatives(exact, shapes, point)
        # No method can do better than the rounding of its argument allows.
        rounding = np.spacing(abs(point)) * exact_gradient[-1]
        assert_allclose([z, value(*shapes, point), target], exact_z, rtol=1e-12, atol=1e-12 + rounding)
        assert_allclose(gradient, exact_gradient, rtol=1e-9, atol=1e-9)
        assert_allclose(hessian, exact_hessian, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("a", [1e-3, 0.04, 0.5, 1.0, 2.0, 4.3, 9.99, 10.0, 37.0, 1e3])
def test_gamma_matches_mpmath(a):
    check_against_mpmath(GAMMA, exact_gamma, (a,), LOGITS)


@pytest.mark.parametrize(
    "shapes",
    [
        (1e-3, 1e-3),
        (1e-3, 3.0),
        (1e6, 1e-3),
        (0.25, 0.5),
        (1.0, 1.0),
        (2.0, 5.0),
        (9.99, 60.0),
        (10.0, 10.0),
        (80.0, 23.5),
        (10.0, 1e6),
        (5e8, 0.5),
        (1e12, 3.0),
        (1e12, 40.0),
    ],
)
def test_beta_matches_mpmath(shapes):
    check_against_mpmath(BETA, exact_beta, shapes, LOGITS)


def test_large_shapes_match_mpmath():
    check_against_mpmath(GAMMA, exact_gamma, (1e6,), (-5000.0, -1.0, 3.0, 500.0))
    check_against_mpmath(BETA, exact_beta, (1e6, 4e5), (-5000.0, -3.0, 500.0))


@pytest.mark.parametrize("size", [1e4, 1e6, 1e8])
@pytest.mark.parametrize("count", [0, 3, 25])
def test_negative_binomial_score_survives_the_poisson_limit(size, count):
    # At a fixed mean, the derivative in log(size) is a difference of order 1 / size.
    shapes, w = (size, count + 1.0), np.log(size / (0.8 * count + 2))
    _, gradient, _ = scaled_derivatives(betainc_logit_derivatives, shapes, w)
    _, exact, _ = exact_derivatives(exact_beta, shapes, w)
    assert_allclose(gradient[0] + gradient[2], exact[0] + exact[2], rtol=1e-4)


def test_random_rows_match_scipy():
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-1, 3, (2, 20_000))
    z = rng.uniform(-8, 8, a.size)
    x = np.exp(gammainc_logit_inverse(a, z))
    assert_allclose(np.log(special.gammainc(a, x) / special.gammaincc(a, x)), z, rtol=0, atol=1e-11)
    w = betainc_logit_inverse(a, b, z)
    lower, upper = special.betainc(a, b, special.expit(w)), special.betainc(b, a, special.expit(-w))
    assert_allclose(np.where(w < 0, special.logit(lower), -special.logit(upper)), z, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("functions", "count"), [(GAMMA, 1), (BETA, 2)])
class TestBothFunctions:
    def test_whole_range_is_finite_and_inverts(self, functions, count):
        _, derivatives, inverse = functions
        rng = np.random.default_rng(1)
        shapes = 10 ** rng.uniform(-3, 12, (count, 20_000))
        target = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-2, 3.7, 20_000)
        z, gradient, hessian = derivatives(*shapes, inverse(*shapes, target))
        assert_allclose(z, target, rtol=1e-8, atol=1e-8)
        assert np.isfinite([*gradient, *hessian]).all()

    @pytest.mark.parametrize("shape", [0.3, 50.0])
    def test_infinite_points(self, functions, count, shape):
        value, derivatives, inverse = functions
        arguments = (*[shape] * count, [-np.inf, np.inf])
        z, gradient, hessian = derivatives(*arguments)
        assert_array_equal([z, value(*arguments), inverse(*arguments)], [[-np.inf, np.inf]] * 3)
        assert_array_equal([*gradient, *hessian], 0)

    def test_invalid_arguments_give_nan(self, functions, count):
        value, derivatives, inverse = functions
        shape = [np.nan, 0.0, -1.0, np.inf, 2.0, 50.0, np.nan]
        point = [1.0, 1.0, 1.0, 1.0, np.nan, np.nan, np.inf]
        arguments = (*[20.0] * (count - 1), shape, point)
        z, gradient, hessian = derivatives(*arguments)
        assert np.isnan([z, *gradient, *hessian, value(*arguments), inverse(*arguments)]).all()

    def test_broadcasting(self, functions, count):
        shapes, points = np.array([[1], [4], [30]]), np.array([-1.0, 0.5, 2.0, 4.0])
        value, derivatives, inverse = functions
        for function in (value, inverse, lambda *arguments: derivatives(*arguments)[2][0]):
            one_by_one = [[function(*[int(s)] * count, float(p)) for p in points] for s in shapes[:, 0]]
            assert isinstance(one_by_one[0][0], float)
            assert_allclose(function(*[shapes] * count, points), one_by_one, rtol=1e-12)
            assert function(*[2.0] * count, np.empty((0, 3))).shape == (0, 3)


def test_trigamma():
    x = np.geomspace(1e-6, 1e12, 73)
    assert_allclose(trigamma(x), [float(mpmath.psi(1, value)) for value in x], rtol=1e-14)
    assert_array_equal(trigamma([0.0, np.inf, np.nan, -1.5]), [np.inf, 0.0, np.nan, np.nan])
    assert isinstance(trigamma(2), float)
