"""Fits against those recorded from GJRM."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from design.peers import REFERENCE, recorded


def by_term(tables):
    rows = {(parameter, term): row for parameter, table in tables.items() for term, row in table.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


@pytest.mark.parametrize("case", recorded("gjrm_families"), ids=lambda case: case["name"])
def test_every_margin_and_copula_reaches_gjrms_estimates(case):
    fit = ck.fit(
        case["formulas"], REFERENCE / "simulated" / case["data"], case["margins"], case["copula"], smoothing="aic"
    )
    ours, theirs = fit.coefficients, by_term(case["linear"])
    assert fit.converged
    assert list(ours.index) == list(theirs.index)
    assert (fit.n_obs, fit.loglik, fit.aic, fit.bic) == pytest.approx(
        [case[key] for key in ("n_obs", "loglik", "aic", "bic")], abs=1e-3
    )
    assert_allclose((ours["estimate"].to_numpy() - theirs["estimate"]) / theirs["std_error"], 0, atol=2e-3)
    assert_allclose(ours["std_error"], theirs["std_error"], rtol=2e-3)


@pytest.mark.parametrize("case", recorded("gjrm_smooths"), ids=lambda case: case["name"])
def test_smooths_of_real_data_have_gjrms_degrees_of_freedom_and_tests(case, real_data):
    fit = ck.fit(
        case["formulas"],
        real_data / case["data"],
        case["margins"],
        case["copula"],
        unconditional=False,
        smoothing="aic",
    )
    ours, theirs = fit.smooths, by_term(case["smooths"])
    assert fit.converged
    assert fit.aic == pytest.approx(case["aic"], abs=0.1)
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours[["edf", "ref_df"]], theirs[["edf", "ref_df"]], atol=0.05)
    # GJRM's statistic includes a term of arbitrary sign, and it reports p-values below about 1e-6 as zero.
    assert_allclose(ours["statistic"], theirs["statistic"], rtol=0.025)
    assert_allclose(ours["p_value"], theirs["p_value"], rtol=0.05, atol=1e-6)
