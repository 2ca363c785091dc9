"""Each part of the search, on a problem that it cannot solve without that part."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.design.priors import DiagonalPrior
from copulakit.estimation import fitter
from copulakit.estimation.alternation import maximise
from copulakit.estimation.criteria import Adjustment, Aic
from copulakit.estimation.penalty import JointPrior, PriorBlock
from copulakit.estimation.settings import Settings
from copulakit.estimation.smoothing_step import SmoothingStep
from copulakit.estimation.working_criteria import WorkingAic, WorkingReml
from copulakit.estimation.working_model import WorkingModel
from copulakit.linalg.factorisation import make_semidefinite
from copulakit.linalg.grouped import GroupIndex
from copulakit.optimize.objective import Evaluation, Objective, Point
from samples import fitted, sample


def diagonal_prior(penalties):
    block = PriorBlock(DiagonalPrior(penalties, (None,) * len(penalties)), slice(None), np.arange(len(penalties)))
    return JointPrior([block], GroupIndex(penalties.shape[1]))


def working_model():
    rng = np.random.default_rng(0)
    columns, free = rng.normal(size=(40, 12)), rng.random((2, 12)) * (np.arange(12) % 3 != [[0], [1]])
    return WorkingModel(diagonal_prior(free), *rng.normal(size=(2, 12)), columns.T @ columns, np.zeros(12))


CRITERIA = [WorkingAic(working_model(), 1.4), WorkingReml(working_model(), 1.4, np.linspace(-1, 1, 12))]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_criterion_has_exact_derivatives(criterion):
    rho = np.array([3.0, 4.5])
    pairs = [(criterion(rho + step), criterion(rho - step)) for step in 1e-5 * np.eye(2)]
    assert_allclose(criterion(rho).gradient, [(a.value - b.value) / 2e-5 for a, b in pairs], rtol=1e-6)
    assert_allclose(criterion(rho).hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in pairs], rtol=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_profile_of_one_smoothing_parameter_is_the_criterion_itself(criterion):
    rho, shifts = np.array([1.0, 3.0]), np.array([-6.0, -1.0, 2.0, 9.0])
    direct = [criterion(rho + np.array([0, shift])).value - criterion(rho).value for shift in shifts]
    fit = criterion(rho).fit
    assert_allclose(criterion.changes(fit, fit.profile(1, shifts)), direct, rtol=1e-9)


def test_a_search_that_starts_on_a_saddle_leaves_it():
    def loglik(b):
        value, gradient = -(b[0] ** 2) - (b[1] ** 2 - 1) ** 2, np.array([-2 * b[0], -4 * b[1] * (b[1] ** 2 - 1)])
        return Evaluation(value, gradient, np.diag([2, 12 * b[1] ** 2 - 4]))

    objective = Objective(function=loglik, grams=[np.eye(2)], min_curvatures=[0.1], total_weight=1.0)
    solution = maximise(objective, Aic(JointPrior.flat(2), 1.0), np.zeros(2), np.empty(0), Settings())
    assert solution.failure is None
    assert_allclose(np.abs(solution.point.coefficients), [0, 1], atol=1e-4)


def test_smoothing_parameters_that_oscillate_are_damped_to_their_fixed_point():
    """For one coefficient with the estimate z, AIC is least at 1 / (z^2 - 1). Here that is at -1.5 times rho."""

    def criterion(rho):
        estimate = np.sqrt(1 + np.exp(1.5 * rho))
        return WorkingAic(WorkingModel(diagonal_prior(np.eye(1)), estimate, np.zeros(1), np.eye(1), np.ones(1)), 1.0)

    step = SmoothingStep(np.array([0.5]), Settings())
    for _ in range(30):
        step.update(criterion(step.rho), near_end=True)
    assert step.converged and abs(step.rho[0]) < 0.02


def test_an_indefinite_information_leaves_each_edf_between_zero_and_one():
    model = working_model()
    information = model.information - 25 * np.eye(12)
    point = Point(model.coefficients, Evaluation(0.0, model.gradient, information))
    rho = np.zeros(2)
    edf = Aic(model.prior, 1.0).approximation(point, rho, np.ones(12))[0](rho).fit.edf
    assert edf.min() >= 0 and edf.max() <= 1
    expected = np.sort(np.abs(np.linalg.eigvalsh(information)))
    assert_allclose(np.linalg.eigvalsh(make_semidefinite(information, np.ones(12))), expected)


def test_an_adjustment_gives_up_the_curvature_that_its_gradients_do_not_show():
    earlier = Adjustment(slice(2), np.zeros(2), np.array([1.0, 1.0]), 10 * np.eye(2))
    later = attrs.evolve(earlier, centre=np.array([1.0, 0.0]), gradient=np.array([-1.0, 1.0]))
    assert_allclose(later.secant_updated(earlier).information, np.diag([2, 10]))


def test_subsamples_of_any_kind_of_row_lead_to_the_same_fit(monkeypatch):
    rng, rows = np.random.default_rng(0), 4000
    x, noise = rng.normal(size=rows), rng.normal(size=(2, rows))
    data = {"x": x, "code": np.arange(rows) // 1500, "s": x + noise[0] > 0, "y": x + noise.sum(axis=0)}
    model = (
        ["s ~ x + factor(code)", "observed(censored(y, right=code == 2 & x > 1), when=s) ~ x"],
        data,
        ("probit", "N"),
        "N",
    )
    whole = ck.fit(*model)
    monkeypatch.setattr(fitter, "_SUBSAMPLE_ROWS", 100)
    assert_allclose(ck.fit(*model).params, whole.params, atol=1e-4)


def test_fitting_the_copula_alone_first_leads_to_the_same_fit(monkeypatch):
    data, formulas = sample(1500), ["y1 ~ s(x) + g", "y2 ~ s(z)", "sigma1 ~ s(z)", "theta ~ s(x)"]
    direct = fitted(formulas, data)
    monkeypatch.setattr(fitter, "_TWO_STAGE_FROM", 0)
    staged = fitted(formulas, data)
    assert staged.aic == pytest.approx(direct.aic, abs=0.01)
    assert_allclose(staged.predict(), direct.predict(), rtol=0.01, atol=0.01)
