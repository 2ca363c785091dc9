"""Horner's rule, Stirling's series and the tanh-sinh rule, as a plugin calls them."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose, assert_array_equal

from copulakit.special import horner, softplus, stirling_series, tanh_sinh


@pytest.mark.parametrize("coefficients", [[2], [1, 2], [0.5, -3, 4]])
@pytest.mark.parametrize("x", [0.3, np.array(0.3), np.arange(3), np.linspace(-1, 1, 6).reshape(2, 3)])
def test_horner_is_polyval_and_leaves_its_argument_alone(coefficients, x):
    before = np.copy(x)
    assert_array_equal(horner(coefficients, x), polyval(x, coefficients))
    assert_array_equal(x, before)


@pytest.mark.parametrize(("order", "tolerance"), [(0, 1e-15), (1, 1e-14), (2, 1e-10)])
@pytest.mark.parametrize("s", [1e-6, 0.01, 0.1])
def test_stirlings_series_is_what_is_left_of_log_gamma(s, order, tolerance):
    def remainder(s):
        return mpmath.loggamma(1 / s) + (1 / s - 0.5) * mpmath.log(s) + 1 / s - mpmath.log(2 * mpmath.pi) / 2

    with mpmath.workdps(60):
        exact = float(mpmath.diff(remainder, s, order))
    assert_allclose(stirling_series(s, order), exact, rtol=tolerance)


def test_stirlings_series_reaches_zero():
    assert [stirling_series(0.0, order) for order in range(3)] == [0, 1 / 12, 0]


def test_tanh_sinh_integrates_endpoint_singularities():
    odds, log_weights = tanh_sinh(3, reach=4.0)
    # The integrand is 1 / sqrt(u (1 - u)).
    assert_allclose(np.exp(log_weights + (softplus(odds) + softplus(-odds)) / 2).sum(), np.pi, rtol=1e-14)


def test_tanh_sinh_returns_fresh_arrays():
    tanh_sinh(2)[0][:] = 0
    assert tanh_sinh(2)[0].any()
