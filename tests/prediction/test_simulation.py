"""Simulation from a fitted model and from given parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulakit as ck
from samples import is_standard_normal

NORMALS = ("normal", "normal")


def test_a_fitted_model_simulates_its_own_distribution(normal_fit):
    rows = pd.DataFrame({"x": np.repeat([-1.0, 1.0], 5000)})
    drawn = normal_fit.simulate(rows, rng=0)
    for x, part in drawn.groupby(rows.x):
        p = normal_fit.predict({"x": [x]}).iloc[0]
        assert is_standard_normal((part.a - p.mu1) / p.sigma1)
        assert is_standard_normal((part.b - p.mu2) / p.sigma2)
        assert np.arctanh(part.a.corr(part.b)) == pytest.approx(np.arctanh(p.theta), abs=0.05)


def test_simulation_is_seeded_and_keeps_the_index(normal_fit, normal_data):
    drawn = normal_fit.simulate(rng=1)
    assert drawn.index.equals(normal_data.index)
    assert drawn.equals(normal_fit.simulate(rng=1))
    assert not normal_fit.simulate().equals(normal_fit.simulate())
    assert list(normal_fit.simulate({"x": [0, np.nan]}, rng=0).isna().all(axis=1)) == [False, True]


@pytest.mark.parametrize("copula", ["clayton", "clayton_90", "clayton_180", "clayton_270"])
def test_simulation_from_parameters_follows_the_rotated_cdf(copula):
    values = {"mu1": 1, "sigma1": 2, "mu2": 3, "theta": 2}
    drawn = ck.simulate(values, ("normal", "poisson"), copula, size=20_000, rng=0)
    for a, b in [(-1.5, 1), (-1.5, 4), (3.5, 1), (3.5, 4)]:
        chance = ck.copula(copula).cdf(stats.norm.cdf(a, 1, 2), stats.poisson.cdf(b, 3), theta=2)
        assert stats.binomtest(((drawn.y1 <= a) & (drawn.y2 <= b)).sum(), 20_000, chance).pvalue > 0.001


def test_simulation_takes_the_table_that_predict_gives(normal_fit, normal_data):
    drawn = ck.simulate(normal_fit.predict(), NORMALS, "gaussian", rng=0)
    assert drawn.index.equals(normal_data.index)
    assert is_standard_normal(normal_fit.residuals(normal_data.assign(a=drawn.y1, b=drawn.y2), kind="rosenblatt").b)


@pytest.mark.parametrize(
    ("values", "size", "message"),
    [
        ({"mu": 0}, 3, "sigma"),
        ({"mu": 0, "sigma": -1}, 3, "must lie in"),
        ({"mu": 0, "sigma": 1, "nu": 1}, 3, "nu"),
        ({"mu": [0, 1], "sigma": 1}, 3, "one length"),
    ],
)
def test_simulation_refuses_wrong_parameters(values, size, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(values, "normal", size=size)
