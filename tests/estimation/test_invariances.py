"""Changes that must leave a fit as it is: of order, of units, of threads, and of where the search starts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.design.chunks import THREADED_ROWS
from samples import fitted, sample

DATA = sample()
EVERY_KIND = [
    "y1 ~ s(x) + g + s(id, bs='re')",
    "y2 ~ te(x, z, k=4)",
    "~ x",
    "~ s(z, bs='ps', k=6)",
    "~ s(x, bs='cc', k=5)",
]


@pytest.fixture(scope="module")
def usual():
    return fitted(EVERY_KIND, DATA)


@pytest.fixture(scope="module")
def large():
    return sample(82_000)


def assert_same(fit, expected, tolerance=1e-4):
    assert fit.converged
    assert fit.edf == pytest.approx(expected.edf, abs=10 * tolerance)
    assert_allclose(fit.predict().sort_index(), expected.predict().sort_index(), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("margin", "copula", "mirrored", "theta"),
    [("gamma", "clayton", "clayton", 2), ("dagum", "gumbel90", "gumbel270", 2), ("singh_maddala", "frank", "frank", 4)],
)
def test_swapping_the_responses_swaps_the_parameters(margin, copula, mirrored, theta):
    data, formulas = sample(copula=copula, theta=theta), ["y1 ~ s(x) + g", "y2 ~ s(z)"]
    fit = ck.fit([*formulas, "sigma1 ~ x", "theta ~ z"], data, ("normal", margin), copula)
    swapped = ck.fit([*formulas[::-1], "sigma2 ~ x", "theta ~ z"], data, (margin, "normal"), mirrored)
    table = swapped.predict().rename(columns=lambda name: name.translate(str.maketrans("12", "21")))
    assert swapped.aic == pytest.approx(fit.aic, abs=1e-3)
    pd.testing.assert_frame_equal(table, fit.predict(), check_like=True, rtol=1e-3, atol=1e-4)


def test_shuffling_the_rows_changes_nothing(usual):
    fit = fitted(EVERY_KIND, DATA.sample(frac=1, random_state=0))
    assert_same(fit, usual)
    assert_allclose(fit.params, usual.params, atol=1e-4)


def test_the_order_of_terms_changes_nothing(usual):
    assert_same(fitted(["y1 ~ s(id, bs='re') + g + s(x)", *EVERY_KIND[1:]], DATA), usual)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("column", ["x", "z"])
def test_the_units_of_a_covariate_change_nothing(usual, column, unit):
    fit = fitted(EVERY_KIND, DATA.assign(**{column: DATA[column] * unit}))
    assert_same(fit, usual)
    assert_allclose(fit.smooths, usual.smooths, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("column", "scaled"), [("y1", ["mu1", "sigma1"]), ("y2", ["mu2"])])
def test_the_units_of_a_response_scale_its_parameters(usual, column, scaled, unit):
    fit = fitted(EVERY_KIND, DATA.assign(**{column: DATA[column] * unit}))
    table = fit.predict()
    table[scaled] /= unit
    assert_allclose(table, usual.predict(), rtol=1e-3, atol=1e-3)
    assert fit.aic - 2 * len(DATA) * np.log(unit) == pytest.approx(usual.aic, abs=0.01)
    assert_allclose(fit.smooths, usual.smooths, rtol=1e-2, atol=1e-2)
    assert fit.check().boundary == ()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("margin", ["GU", "rGU", "LO", "LN", "WEI", "iG", "DAGUM", "SM"])
def test_every_margin_is_equivariant_to_the_units_of_its_response(margin, unit):
    fit, expected = (ck.fit(["y2 ~ s(z)", "~ 1"], DATA.assign(y2=DATA["y2"] * u), margin) for u in (unit, 1))
    assert fit.aic - 2 * len(DATA) * np.log(unit) == pytest.approx(expected.aic, abs=0.01)
    assert fit.check().boundary == expected.check().boundary


def test_a_response_far_from_zero_moves_only_the_intercept(usual):
    fit = fitted(EVERY_KIND, DATA.assign(y1=DATA["y1"] + 1e6))
    assert_allclose(fit.predict() - [1e6, 0, 0, 0, 0, 0], usual.predict(), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("term", "rows"), [("s(x)", 2500), ("s(x, z, k=12)", 2500), ("s(x)", 51_000), ("s(x, bs='cr')", 51_000)]
)
def test_knots_for_many_distinct_values_depend_on_neither_order_nor_units(large, term, rows):
    data = large.iloc[:rows]
    fit, shuffled = (ck.fit(f"y1 ~ {term}", table, "normal") for table in (data, data.sample(frac=1, random_state=0)))
    assert_allclose(shuffled.params, fit.params, rtol=1e-5, atol=1e-7)
    if "z" not in term:
        assert_same(ck.fit(f"y1 ~ {term}", data.assign(x=data["x"] * 1e6), "normal"), fit)
    assert np.std(fit.predict()["mu"] - np.sin(5 * data["x"])) < 0.25


def test_the_number_of_threads_changes_only_rounding(large, monkeypatch):
    fits = []
    for threads in "12":
        monkeypatch.setenv("COPULAKIT_THREADS", threads)
        fits.append(fitted(["y1 ~ s(x) + g", "y2 ~ z"], large.iloc[:THREADED_ROWS], margins=("normal", "LN")))
    assert_allclose(fits[0].params, fits[1].params, rtol=0, atol=1e-11)


def test_a_start_from_a_subsample_reaches_the_same_optimum(large):
    # Tables this long start from every fourth row, and none of those has the level "rare".
    data = large.assign(g=large["g"].mask(large.index % 2000 == 1, "rare"))
    formulas = ["y1 ~ s(x) + g", "sigma ~ x + g"]
    fit = ck.fit(formulas, data, "normal")
    assert_same(fit, ck.fit(formulas, data, "normal", start={"mu": 0, "sigma": 1}), 5e-3)


def test_an_outlier_that_the_subsample_misses_does_not_stop_the_fit(large):
    data = large.assign(y1=large["y1"].mask(large.index == 1, 1000.0))
    location, scale = stats.gumbel_l.fit(data["y1"])
    assert_allclose(ck.fit("y1 ~ 1", data, "gumbel_min").params, [location, np.log(scale)], rtol=1e-4)
