"""A functional that defines only its value gets groups, pooling, conditions, contrasts, slopes and intervals."""

import numpy as np
import pandas as pd
import pytest

from copulakit.prediction.contrasts import Effect
from copulakit.prediction.functionals import Functional
from copulakit.prediction.target import Target


class MeanSquare(Functional):
    def conditional(self, distribution):
        mean, variance = (distribution.moment(0, name) for name in ("mean", "variance"))
        return np.array([mean[0] ** 2 + variance[0], variance[1]])


SQUARE = [MeanSquare("square", frozenset([0]))]


def expected(fit, data, **options):
    return fit.mean(data, **options)["a"] ** 2 + fit.var(data, **options)["a"]


def answer(fit, data, by=None, pooled=False, interval=None, given=None):
    return Target.of(fit._estimate, data, given).answer(SQUARE, by, pooled, interval, 0)


@pytest.mark.parametrize("given", [None, {"b": 0.3}])
def test_it_has_a_value_on_each_row(normal_fit, normal_data, given):
    found = answer(normal_fit, normal_data, given=given)["square"]
    assert found.to_numpy() == pytest.approx(expected(normal_fit, normal_data, given=given))


@pytest.mark.parametrize("pooled", [False, True])
def test_it_is_averaged_within_groups_with_an_interval(normal_fit, normal_data, pooled):
    found = answer(normal_fit, normal_data, "g", pooled, 0.95)
    assert found["square"].to_numpy() == pytest.approx(expected(normal_fit, normal_data).groupby(normal_data.g).mean())
    # The delta method, for a linear model with a constant variance.
    X, mu, variance = (
        np.column_stack([np.ones(500), normal_data.x]),
        normal_fit.mean()["a"],
        normal_fit.var()["a"].mean(),
    )
    slopes = pd.DataFrame(2 * mu.to_numpy()[:, None] * X).groupby(normal_data.g.to_numpy()).mean().to_numpy()
    error = np.sqrt(variance * np.diag(slopes @ np.linalg.solve(X.T @ X, slopes.T)) + 2 * variance**2 / 500)
    assert (found["square_upper"] - found["square_lower"]).to_numpy() == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_it_has_contrasts_and_slopes(normal_fit, normal_data):
    effect = Effect.on(Target.of(normal_fit._estimate, normal_data), SQUARE, "response", None)
    low, high = (expected(normal_fit, normal_data.assign(x=x)).mean() for x in (0.0, 1.0))
    assert effect.contrast({"x": (0.0, 1.0)}, None, 0).iloc[0, 0] == pytest.approx(high - low)
    mean = normal_fit.mean(normal_data)["a"]
    slope = 2 * mean.mean() * np.polyfit(normal_data.x, mean, 1)[0]
    assert effect.slope("x", None, 0).iloc[0, 0] == pytest.approx(slope, rel=1e-6)
