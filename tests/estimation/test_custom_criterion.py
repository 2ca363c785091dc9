"""The search serves any criterion that has the interface of `Criterion`."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import copulakit as ck
from copulakit.estimation.criteria import Aic, Approximation
from copulakit.estimation.working_criteria import WorkingCriterion
from copulakit.model.options import CRITERIA

TARGET = 6.5


class WorkingEdfMatch(WorkingCriterion):
    """The squared distance of the total edf from a target, as in a smoother with fixed degrees of freedom."""

    def value(self, fit, deviance=0.0):
        return 100 * (fit.total_edf - TARGET) ** 2

    def derivatives(self, fit):
        excess, slope = fit.total_edf - TARGET, fit.dedf_drho
        return 200 * excess * slope, 200 * (np.outer(slope, slope) + excess * fit.edf_hessian)

    def changes(self, fit, profile):
        shift = np.eye(len(fit.rho))[profile.k]
        return np.array([self(fit.rho + each * shift).value for each in profile.shifts]) - self.value(fit)


@attrs.frozen(eq=False)
class EdfMatch(Aic):
    name = "edf"

    def approximation(self, point, rho, scale, earlier=None):
        return Approximation(WorkingEdfMatch(super().approximation(point, rho, scale).working.model, self.gamma))


def test_a_new_criterion_selects_the_smoothing_parameter(monkeypatch):
    monkeypatch.setitem(CRITERIA, EdfMatch.name, EdfMatch)
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(1 + np.sin(3 * x)))})
    fit = ck.fit("y ~ s(x)", data, "poisson", smoothing="edf")
    assert fit.converged and fit.smoothing == "edf"
    assert fit.edf == pytest.approx(TARGET, abs=0.01)

    def fixed(log_sp):
        return ck.fit(f"y ~ s(x, sp={np.exp(log_sp):.12f})", data, "poisson", smoothing="aic")

    log_sp = optimize.brentq(lambda each: fixed(each).edf - TARGET, -10, 10, xtol=1e-4)
    assert fit.predict()["mu"].to_numpy() == pytest.approx(fixed(log_sp).predict()["mu"], rel=1e-3)
