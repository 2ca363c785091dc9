"""Intervals stay usable when the likelihood is flat in a shape parameter, or its estimate diverges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulakit as ck


def normal_rows(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(500)
    return {"x": x, "y": x + rng.normal(size=500)}


@pytest.mark.parametrize("seed", range(8))
def test_a_t_margin_on_normal_data_has_about_the_normal_intervals(seed):
    fits, row = [ck.fit("y ~ x", normal_rows(seed), margin) for margin in ("student_t", "normal")], {"x": [0.5]}
    assert_allclose(*(fit.quantile(0.9, row, interval=0.95, rng=1) for fit in fits), atol=0.06)
    assert_allclose(*(fit.probability({"y": (None, 0)}, row, interval=0.95, rng=1) for fit in fits), atol=0.02)


def test_diverging_degrees_of_freedom_are_reported_with_the_normal_limit():
    check = ck.fit("y ~ 1", {"y": np.random.default_rng(0).triangular(0, 1, 2, 100)}, "student_t").check()
    assert check.boundary == ("nu",) and "has become the normal" in check.advice[0]


@pytest.mark.filterwarnings("ignore::copulakit.ConvergenceWarning")
def test_diverging_skewness_is_reported_with_the_half_normal_limit():
    check = ck.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=60)}, "skew_normal").check()
    assert "nu" in check.boundary and "half" in " ".join(check.advice)


def test_a_loaded_model_keeps_the_intervals_of_a_weakly_identified_parameter(tmp_path):
    fit = ck.fit("y ~ x", normal_rows(0), "student_t")
    fit.save(tmp_path / "t.model")
    first, second = (m.quantile(0.9, {"x": [0.5]}, interval=0.95, rng=1) for m in (fit, ck.load(tmp_path / "t.model")))
    assert first.equals(second)
