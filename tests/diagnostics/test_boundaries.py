"""A dependence parameter that reaches its boundary gives a converged fit that reports it.

A NumPy warning on the way would fail these tests, as any warning does.
"""

import numpy as np
import pytest

import copulakit as ck
from samples import fitted, sample

MARGINS = ["y1 ~ s(x) + g", "y2 ~ s(z)"]


@pytest.fixture(scope="module")
def tables():
    return {sign: sample(300, copula="gaussian", theta=0.8 * sign) for sign in (-1, 1)}


@pytest.mark.parametrize("family", ["clayton", "gumbel", "joe"])
@pytest.mark.parametrize(
    ("rotation", "theta"), [("", "1"), ("90", "x + g"), ("180", "s(x)"), ("270", "s(id, bs='re')")]
)
def test_a_copula_of_the_wrong_sign_converges_to_independence_and_names_the_rotation(tables, family, rotation, theta):
    positive = rotation in ("", "180")
    data = tables[-1 if positive else 1]
    fit = fitted([*MARGINS, f"theta ~ {theta}"], data, copula=family + rotation)
    check = fit.check()
    assert fit.converged
    assert check.boundary == ("theta",)
    assert check.iterations < 100
    assert np.abs(fit.predict()["tau"]).max() < 1e-3
    for text in (str(check), str(fit.summary())):
        assert "boundary" in text
        assert ck.copula(family + ("90" if positive else "180")).name in text
    assert not fit.predict(interval=0.95, rng=0).isna().any(axis=None)


def test_at_the_boundary_the_fit_is_that_of_the_margins_alone(tables):
    fit = fitted(["y1 ~ x", "y2 ~ z"], tables[-1])
    alone = ck.fit("y1 ~ x", tables[-1], "normal").loglik + ck.fit("y2 ~ z", tables[-1], "gamma").loglik
    assert fit.loglik == pytest.approx(alone, abs=1e-3)


@pytest.mark.parametrize(("copula", "sign"), [("fgm", 1), ("fgm", -1), ("amh", -1)])
def test_a_copula_that_is_too_weak_says_so(tables, copula, sign):
    fit = fitted(MARGINS, tables[sign], copula=copula)
    assert fit.converged
    assert fit.predict()["theta"].iloc[0] == pytest.approx(sign, abs=1e-3)
    assert fit.check().boundary == ("theta",)
    assert "wider range" in str(fit.check())


def test_a_boundary_in_one_group_is_counted_by_rows():
    groups = sample(600)["g"]
    data = sample(600, copula="gaussian", theta=np.where(groups == "c", -0.7, 0.7))
    fit = fitted([*MARGINS, "theta ~ g"], data)
    assert fit.converged
    assert f"{(groups == 'c').sum()} of 600 rows" in str(fit.check())


@pytest.mark.parametrize(("copula", "sign"), [("clayton", 1), ("gumbel90", -1), ("gaussian", -1), ("frank", 1)])
def test_a_copula_of_the_right_sign_reports_no_boundary(tables, copula, sign):
    fit = fitted(MARGINS, tables[sign], copula=copula)
    assert fit.check().boundary == ()
    assert "boundary" not in str(fit.summary())


@pytest.mark.parametrize("terms", ["s(x)", "inside"])
@pytest.mark.parametrize("smoothing", ["auto", "aic"])
def test_a_region_of_the_right_sign_is_found_where_most_rows_have_the_wrong_one(terms, smoothing):
    x = np.linspace(0, 1, 3000)
    inside = np.abs(x - 0.5) < 0.1
    parameters = {"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1, "theta": np.where(inside, 0.8, -0.5)}
    data = ck.simulate(parameters, ("normal", "normal"), "gaussian", rng=0).assign(x=x, inside=inside)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1", f"theta ~ {terms}"], data, ("normal", "normal"), "clayton", smoothing=smoothing)
    tau = fit.predict()["tau"]
    assert tau[1500] > 0.4
    assert tau[100] < 0.01
