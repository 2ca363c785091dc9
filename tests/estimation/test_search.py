"""Each part of the search, on a problem that it cannot solve without that part."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import copulakit as ck
from copulakit.design.priors import DiagonalPrior
from copulakit.estimation import fitter
from copulakit.estimation.criteria import Adjustment, Aic, Approximation
from copulakit.estimation.penalty import JointPrior, PriorBlock
from copulakit.estimation.reml import Reml
from copulakit.estimation.search import maximise
from copulakit.estimation.settings import Settings
from copulakit.estimation.working_criteria import WorkingAic, WorkingReml
from copulakit.estimation.working_model import WorkingModel
from copulakit.linalg.factorisation import make_semidefinite
from copulakit.linalg.grouped import GroupIndex
from copulakit.model.fitting import build_likelihood, build_model_frame
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification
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


def test_an_indefinite_information_leaves_each_edf_between_zero_and_one():
    model = working_model()
    information = model.information - 25 * np.eye(12)
    point = Point(model.coefficients, Evaluation(0.0, model.gradient, information))
    rho = np.zeros(2)
    edf = Aic(model.prior, 1.0).approximation(point, rho, np.ones(12)).working(rho).fit.edf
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
    direct = fitted(formulas, data, smoothing="aic")
    monkeypatch.setattr(fitter, "_TWO_STAGE_FROM", 0)
    staged = fitted(formulas, data, smoothing="aic")
    assert staged.aic == pytest.approx(direct.aic, abs=0.01)
    assert_allclose(staged.predict(), direct.predict(), rtol=0.01, atol=0.01)


def test_a_step_that_does_not_lower_the_criterion_is_refused():
    """The working model's minimum is far away, at a rho where the real criterion is higher."""

    class Misleading(Approximation):
        def value(self, point, fit):
            return super().value(point, fit) + 1e3 * max(fit.rho[0] - 1, 0)

    class Walled(Aic):
        def approximation(self, point, rho, scale, earlier=None):
            return Misleading(super().approximation(point, rho, scale).working)

    def loglik(b):
        return Evaluation(-((b[0] - 0.5) ** 2) / 2, 0.5 - b, np.eye(1))

    objective = Objective(function=loglik, grams=[np.eye(1)], min_curvatures=[0.0], total_weight=1.0)
    free, walled = (
        maximise(objective, criterion(diagonal_prior(np.eye(1)), 1.0), np.zeros(1), np.zeros(1), Settings())
        for criterion in (Aic, Walled)
    )
    assert free.rho[0] > 5 and not free.at_kink
    assert walled.failure is None and walled.at_kink and walled.rho[0] == pytest.approx(1, abs=0.03)


def test_reml_has_the_gradient_of_its_value_when_the_information_is_indefinite():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(40), "y": rng.standard_t(1, 40)}
    model = Specification.of(["y ~ s(x, k=12)", "sigma ~ x"], "student_t", None, FitOptions())
    likelihood = build_likelihood(model, build_model_frame(model, data))
    criterion, rho = Reml.of(likelihood, JointPrior.of(likelihood.design), 1.0), np.array([4.0])
    S = criterion.prior.precision(rho).values

    def at_mode(others):
        def loss(locations):
            evaluation = likelihood(beta := np.append(locations, others))
            return S @ beta**2 / 2 - evaluation.value, (S * beta - evaluation.gradient)[:12]

        beta = np.append(optimize.minimize(loss, np.zeros(12), jac=True, tol=1e-10).x, others)
        return Point(beta, likelihood(beta))

    centre = at_mode(others := np.array([-1.5, 0.2, -1.0]))
    assert np.linalg.eigvalsh(centre.evaluation.information[:12, :12])[0] < -0.1
    local = criterion.approximation(centre, rho, np.full(15, 40.0))
    values = [
        [local.value(at_mode(others + sign * x), local.working(rho).fit) for sign in (1, -1)] for x in 1e-4 * np.eye(3)
    ]
    expected = -2 * (centre.evaluation.gradient[12:] + local.adjustment.gradient)
    assert_allclose(-np.diff(values).ravel() / 2e-4, expected, atol=5e-3)


@pytest.mark.parametrize(("margin", "name"), [("NBI", "sigma"), ("student_t", "nu")])
def test_a_boundary_is_reached_in_a_few_steps(margin, name):
    rng = np.random.default_rng(0)
    x = rng.random(500)
    fit = ck.fit(
        "y ~ s(x)", {"x": x, "y": rng.binomial(30, 0.4 + 0.1 * x) + (name == "nu") * 20 * rng.random(500)}, margin
    )
    assert fit.converged and fit.check().boundary == (name,) and fit.check().iterations <= 12
    assert fit.smooths["edf"].item() < 3


def test_a_likelihood_without_a_maximum_is_given_up_early():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    with pytest.warns(ck.ConvergenceWarning, match="sigma has collapsed"):
        fit = ck.fit(["y ~ s(x)", "sigma ~ s(x)"], {"x": x, "y": rng.normal(size=200) * (x > 0.3)}, "normal")
    assert fit.check().iterations < 60


def test_a_copula_fitted_alone_has_no_scale_to_collapse(monkeypatch):
    monkeypatch.setattr(fitter, "_TWO_STAGE_FROM", 0)
    monkeypatch.setattr("copulakit.estimation.search.RECENT", 1)
    assert fitted(["y1 ~ x", "y2 ~ 1", "theta ~ s(x)"], sample(), smoothing="aic").converged


def test_rounding_error_in_the_likelihood_of_huge_counts_does_not_stop_convergence():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=300)
    fit = ck.fit("y ~ x", {"x": x, "y": rng.negative_binomial(3, 3 / (3 + 1e7 * np.exp(x)))}, "NBII")
    assert fit.converged and fit.params["mu", "x"] == pytest.approx(1, abs=0.2)
