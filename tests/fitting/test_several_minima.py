"""The smoothing criterion can have several minima in one smoothing parameter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.estimation.linalg import cholesky


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_fine_ripple_on_a_trend_is_found_past_the_minimum_that_smooths_it_away(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(1500)
    data = {"x": x, "y": np.sin(3 * x) + 0.3 * np.sin(70 * x) + rng.normal(size=1500), "zero": 0 * x}

    def aic(options):
        return ck.fit([f"y ~ s(x, bs='cr', k=40{options})", "~ 0 + offset(zero)"], data, "normal", smoothing="aic").aic

    assert aic("") < min(aic(f", sp={sp:f}") for sp in np.logspace(-1, 8, 10)) + 0.5


def test_eliminating_a_diagonal_block_gives_the_dense_results():
    rng = np.random.default_rng(0)
    columns = np.hstack([rng.normal(size=(2000, 5)), np.eye(400)[rng.integers(400, size=2000)], np.ones((2000, 1))])
    matrix, penalty = columns.T @ columns, rng.random(406)
    factor, inverse = cholesky(matrix, penalty), np.linalg.inv(matrix + np.diag(penalty))
    assert type(factor) is not type(cholesky(matrix[:20, :20], 1.0))
    assert_allclose(factor.inverse(), inverse, atol=1e-10)
    assert_allclose(factor.solve(columns[:3].T), inverse @ columns[:3].T, atol=1e-10)
    assert_allclose(factor.sandwich(inverse, penalty), inverse * penalty @ inverse, atol=1e-10)
    assert factor.log_determinant() == pytest.approx(-np.linalg.slogdet(inverse).logabsdet)
    assert cholesky(matrix, -1.0) is None
