"""Every kind of smooth against mgcv. Equal fits at a fixed sp mean equal spans, constraints and penalties."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.bases.basis import radial
from copulakit.bases.thin_plate import _leading_eigenpairs
from copulakit.design import aliasing
from copulakit.model.fitting import build_likelihood, build_model_frame
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification
from copulakit.prediction.fitted_rows import FittedTable
from design.peers import NEW, TRAIN, link_and_error, recorded, unit_fit

INSIDE = (NEW["part"] == "inside").to_numpy()


def cases(*groups):
    chosen = [case for case in recorded("mgcv") if case["group"] in groups]
    return pytest.mark.parametrize("case", chosen, ids=[f"{case['group']} {case['terms']}" for case in chosen])


def assert_agrees(fit, case, tolerance):
    """Predictors within `tolerance` standard errors, and the rest in proportion."""
    # Past the range mgcv continues this basis as a parabola, and copulakit as a line.
    rows = INSIDE | (not case["terms"].startswith("s(x, m=3"))
    link, error = link_and_error(fit, NEW)
    smooths = fit.smooths
    assert fit.converged
    assert len(fit.params) == case["size"]
    assert_allclose(((link - case["link"]) / case["std_error"])[rows], 0, atol=tolerance)
    assert_allclose((error / case["std_error"])[rows], 1, atol=tolerance)
    assert fit.edf == pytest.approx(case["edf"], abs=3 * tolerance)
    assert_allclose(smooths["edf"], case["smooth_edf"], atol=3 * tolerance)
    assert_allclose(smooths["ref_df"], case["ref_df"], atol=4 * tolerance)
    # mgcv's tail probabilities have an absolute error of about 2e-5.
    assert_allclose(smooths["p_value"], case["p_value"], rtol=0.002 + 3 * tolerance, atol=2e-5)


@cases("fixed")
def test_a_fixed_sp_gives_mgcvs_fit(case):
    fit = unit_fit(case["terms"])
    assert_agrees(fit, case, 1e-5)
    assert list(fit.smooths.loc["mu"].index) == case["labels"]


@cases("reml")
def test_reml_chooses_mgcvs_smoothness(case):
    assert_agrees(unit_fit(case["terms"], smoothing="reml"), case, 0.02)


@cases("aic")
def test_aic_chooses_the_smoothness_of_mgcvs_ubre(case):
    assert_agrees(unit_fit(case["terms"], gamma=case["gamma"]), case, 0.01)


@cases("select")
def test_select_shrinks_smooths_as_mgcvs_does(case):
    assert_same_curves(unit_fit(case["terms"], smoothing="reml", select=True), case, 0.03)


@cases("fs")
def test_a_factor_smooth_is_mgcvs(case):
    assert_same_curves(unit_fit(case["terms"], smoothing="reml"), case, 0.03)


def assert_same_curves(fit, case, tolerance):
    link, error = link_and_error(fit, NEW)
    assert (fit.converged, len(fit.params)) == (True, case["size"])
    assert_allclose((link - case["link"]) / case["std_error"], 0, atol=tolerance)
    assert_allclose(error / case["std_error"], 1, atol=tolerance)
    assert_allclose(fit.smooths["edf"], case["smooth_edf"], atol=3 * tolerance)


def test_select_removes_a_smooth_that_has_no_effect_and_keeps_a_line():
    rng = np.random.default_rng(1)
    data = {name: rng.random(500) for name in ("line", "noise")}
    data["y"] = 3 * data["line"] + rng.normal(size=500)
    plain, shrunk = (ck.fit("y ~ s(line) + s(noise)", data, "N", smoothing="reml", select=on) for on in (False, True))
    assert plain.smooths.edf.iloc[1] >= 0.999
    assert shrunk.smooths.edf.iloc[0] == pytest.approx(1, abs=0.05) and shrunk.smooths.edf.iloc[1] < 0.5


@cases("gaulss")
def test_reml_for_location_and_scale_is_gaulss_with_each_rows_leverage_added_to_the_score_of_sigma(case):
    formulas = [f"spread ~ {case['terms']}", f"~ {case['scale_terms']}"]
    fit = ck.fit(formulas, TRAIN, "normal", smoothing="reml")
    estimate, model = fit._estimate, Specification.of(formulas, "normal", None, FitOptions())
    likelihood, S = (
        build_likelihood(model, build_model_frame(model, TRAIN)),
        np.diag(estimate.training.posterior.penalty.values),
    )

    def predictors(coefficients, data):
        return ck.FittedModel(attrs.evolve(estimate, coefficients=coefficients)).predict(data, scale="link")

    leverages = (link_and_error(fit)[1] / fit.predict()["sigma"]) ** 2
    score = [predictors(unit, TRAIN)["sigma"] @ leverages for unit in np.eye(case["size"])]
    beta = estimate.coefficients
    residual = likelihood(beta).gradient - S @ beta + score
    assert residual @ estimate.covariance @ residual < 1e-2 * (score @ estimate.covariance @ score)
    for _ in range(5):
        beta = beta + np.linalg.solve(likelihood(beta).information + S, likelihood(beta).gradient - S @ beta)
    joint_mode = predictors(beta, NEW).to_numpy().T.ravel()
    link, error = np.hstack([link_and_error(fit, NEW, name) for name in ("mu", "sigma")])
    moved, left = (np.abs((each - case["link"]) / case["std_error"]).max() for each in (link, joint_mode))
    assert left < moved / 10
    assert_allclose(error / case["std_error"], 1, atol=1.5 * leverages.mean())
    assert_allclose(fit.smooths["edf"], case["smooth_edf"], atol=leverages.mean())


@pytest.mark.parametrize("term", ["s(x)", "s(x, bs='ps')", "te(x, z)", "s(id, bs='re')"])
def test_reported_smoothing_parameters_give_the_same_fit_when_fixed(term):
    chosen = unit_fit(term)
    values = ", ".join(map(repr, chosen.smoothing_parameters.iloc[0]))
    fixed = unit_fit(f"{term[:-1]}, sp=c({values}))")
    assert_allclose(fixed.predict()["mu"], chosen.predict()["mu"], atol=1e-6)


@pytest.mark.parametrize("term", ["s(x)", "s(x, bs='cr')", "s(x, bs='ps')", "s(x, bs='cc')", "s(x,z)", "te(x,z)"])
def test_a_smooth_sums_to_zero_over_the_rows(term):
    fit = unit_fit(term)
    assert fit.effect("mu", fit.smooths.index[0][1], TRAIN)["effect"].mean() == pytest.approx(0, abs=1e-10)
    assert fit.params["mu", "Intercept"] == pytest.approx(TRAIN["y"].mean())


@pytest.mark.parametrize(
    ("smooth", "limit"),
    [
        ("s(x, sp=1e12)", "x"),
        ("s(x, m=3, sp=1e12)", "poly(x, 2)"),
        ("s(x, bs='cr', sp=1e14)", "x"),
        ("s(x, bs='cc', sp=1e14)", "1"),
        ("s(x, z, sp=1e12)", "x + z"),
        ("te(x, z, sp=1e12)", "x * z"),
        ("s(id, bs='re', sp=1e12)", "1"),
        ("s(id, bs='re', sp=1e-8)", "id"),
        ("s(x, k=6, sp=0)", "s(x, k=6, fx=TRUE)"),
        ("s(x, sp=-1, k=-1)", "s(x)"),
    ],
)
def test_an_extreme_sp_gives_the_limiting_model(smooth, limit):
    fit, expected = unit_fit(smooth), unit_fit(limit)
    assert_allclose(fit.predict()["mu"], expected.predict()["mu"], atol=1e-5)
    assert fit.edf == pytest.approx(expected.edf, abs=1e-4)


def test_one_margin_of_a_tensor_product_can_be_fixed():
    fit = unit_fit("te(x, z, sp=c(-1, 8))")
    first, second = fit.smoothing_parameters.iloc[0]
    assert second == 8
    assert fit.aic <= min(unit_fit(f"te(x, z, sp=c({first * step}, 8))").aic for step in (0.5, 2))


def test_a_cyclic_smooth_is_periodic():
    fit, x = unit_fit("s(x, bs='cc', knots=c(0, 1))"), np.linspace(0, 1, 11)
    for shift in (-2, 1):
        assert_allclose(fit.predict({"x": x + shift, "zero": 0 * x}), fit.predict({"x": x, "zero": 0 * x}), atol=1e-9)


def test_a_two_dimensional_thin_plate_is_invariant_to_rotation():
    turned = TRAIN.assign(x=0.6 * TRAIN["x"] + 0.8 * TRAIN["z"] + 5, z=0.8 * TRAIN["x"] - 0.6 * TRAIN["z"])
    assert_allclose(unit_fit("s(x, z)", turned).predict(), unit_fit("s(x, z)").predict(), atol=2e-3)


@pytest.mark.parametrize(
    ("knots", "count"),
    [
        # Symmetry gives a square grid pairs of equal eigenvalues, of which Lanczos's method sees one at first.
        (np.indices((16, 16)).reshape(2, -1).T / 15, 30),
        (np.linspace(0, 1, 500)[:, None], 40),
        # One stray point leaves a single eigenvalue that dwarfs the rest.
        (np.append(np.linspace(0, 1e-6, 400), 1)[:, None], 10),
        (np.sort(np.random.default_rng(0).lognormal(0, 2, 600))[:, None], 20),
    ],
)
def test_a_thin_plate_keeps_the_leading_eigenvectors_of_its_kernel(knots, count):
    kernel = radial(knots, knots, 2)
    values, vectors = _leading_eigenpairs(knots, 2, count)
    every = np.linalg.eigvalsh(kernel)
    rounding = 1e-12 * np.abs(every).max()
    assert_allclose(values, np.sort(every[np.argsort(-np.abs(every))[:count]])[::-1], rtol=1e-9, atol=rounding)
    assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-10)
    assert_allclose(kernel @ vectors, vectors * values, atol=rounding)


def test_whole_numbers_serve_as_the_groups_of_a_random_effect():
    coded = TRAIN.assign(id=pd.factorize(TRAIN["id"])[0] * 10)
    assert_allclose(unit_fit("s(id, bs='re')", coded).predict(), unit_fit("s(id, bs='re')").predict(), atol=1e-8)


def test_main_effects_and_their_interaction_can_be_fitted_together():
    for terms in ("s(x) + s(z) + ti(x, z)", "s(x) + s(z) + te(x, z)", "s(x) + s(x, z)"):
        fit = unit_fit(terms)
        assert fit.converged
        assert fit.check().definite
        assert fit.aic < unit_fit("s(x) + s(z)").aic + 1


@cases("nested")
def test_a_nested_smooth_loses_as_many_functions_as_in_mgcv_and_none_of_their_span(case, monkeypatch):
    def columns():
        with pytest.warns(ck.ConvergenceWarning):
            estimate = unit_fit(case["terms"], max_iter=0)._estimate
        raw = estimate.design.unconstrain(np.eye(estimate.design.size))
        names = list(map(str, range(raw.shape[1])))
        table = FittedTable.of(estimate, TRAIN, "").by_row(
            lambda rows: dict(zip(names, rows.matrix.times(0, raw).T)), names
        )
        return table.to_numpy()

    kept = columns()
    monkeypatch.setattr(aliasing, "_constrain_sides", lambda *_: None)
    every = columns()
    assert kept.shape[1] == case["size"]
    assert_allclose(kept @ np.linalg.lstsq(kept, every)[0], every, atol=1e-6)
