"""The tail probability of a weighted sum of chi-squared variables."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from copulakit.numerics.chi_square import chi_square_tail


@pytest.mark.parametrize("df", [1, 2, 3, 10, 100, 1000])
@pytest.mark.parametrize("weight", [1e-8, 1.0, 1e8])
def test_equal_weights_give_the_chi_squared_tail(df, weight):
    tails = [1 - 1e-6, 0.99, 0.6, 0.5, 0.3, 0.05, 1e-5, 1e-30, 1e-250]
    found = [chi_square_tail(np.full(df, weight), weight * x) for x in stats.chi2.isf(tails, df)]
    assert_allclose(found, tails, rtol=1e-7)


@pytest.mark.parametrize("weights", [(1, 0.5), (1, 0.999, 0.3), (1, 1e-3, 1e-9), tuple(0.7 ** np.arange(30))])
@pytest.mark.parametrize("x", [1e-4, 0.5, 3, 10, 80, 1000])
def test_weights_in_pairs_give_the_tail_of_a_sum_of_exponentials(weights, x):
    with mpmath.workdps(80):
        exact = [mpmath.mpf(float(weight)) for weight in weights]
        tail = sum(mpmath.exp(-x / (2 * a)) * mpmath.fprod(a / (a - b) for b in exact if b != a) for a in exact)
    assert chi_square_tail(np.repeat(weights, 2), x) == pytest.approx(float(tail), rel=1e-7, abs=0)


def test_the_tail_is_one_at_zero_and_zero_at_infinity():
    weights = np.array([1.0, 0.3])
    assert [chi_square_tail(weights, x) for x in (-1.0, 0.0, 1e300, np.inf)] == [1, 1, 0, 0]
    assert np.isnan(chi_square_tail(weights, np.nan))
