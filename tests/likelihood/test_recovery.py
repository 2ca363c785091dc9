"""Every registered family recovers its own parameters from simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulakit as ck
from likelihood.registered import BASES, MARGINS, ROTATIONS, SWITCHES, joint_of, known, margin_of, predictors, typical

pytestmark = pytest.mark.slow

PAIR = ("normal", "exponential")


def left_side(name, joint):
    constants = [f"{key}={value}" for key, value in known(joint.margins[0]).items()]
    return f"known({name}, {', '.join(constants)})" if constants else name


def assert_recovers(fit, truth):
    """Each estimate is near the truth in standard errors, which are small enough for that to mean something."""
    table = fit.coefficients
    assert fit.converged
    assert (table["std_error"] < 0.6).all()
    assert np.abs((table["estimate"] - truth) / table["std_error"]).max() < 4


@pytest.mark.parametrize("margin", MARGINS)
def test_a_margin_recovers_its_parameters(margin):
    joint = joint_of(margin)
    values = typical(joint, 0.7)
    data = ck.simulate(values | known(joint.margins[0]), margin_of(margin), size=3000, rng=1)
    assert_recovers(ck.fit(f"{left_side('y', joint)} ~ 1", data, margin), predictors(joint, values))


@pytest.mark.parametrize("margin", MARGINS)
def test_a_margin_recovers_a_slope_inside_a_copula(margin):
    joint, x = joint_of((margin, "normal"), "frank"), np.linspace(-1, 1, 1000)
    values = typical(joint, 0.35) | {"theta": 4.0}
    etas = predictors(joint, values)
    values["mu1"] = joint.parameters[0].linked.value(etas[0] + 0.4 * x)
    data = ck.simulate(values | known(joint.margins[0], "1"), (margin_of(margin), "normal"), "frank", rng=2)
    fit = ck.fit([f"{left_side('y1', joint)} ~ x", "y2 ~ 1"], data.assign(x=x), (margin, "normal"), "frank")
    assert_recovers(fit, np.insert(etas, 1, 0.4))


@pytest.mark.parametrize("rotation", ROTATIONS)
@pytest.mark.parametrize("base", BASES)
def test_a_copula_recovers_its_parameters_under_each_rotation(base, rotation):
    joint, copula = joint_of(PAIR, base, rotation), ck.copula(base, rotation=rotation)
    # Only strong dependence tells BB8's two parameters apart.
    values = typical(joint, 0.75 if base == "bb8" else 0.3)
    data = ck.simulate(values, PAIR, copula, size=2000, rng=3)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, PAIR, copula)
    assert_recovers(fit, predictors(joint, values))
    assert fit.predict(data[:1])["tau"].item() == pytest.approx(stats.kendalltau(data.y1, data.y2).statistic, abs=0.03)


@pytest.mark.parametrize("copula", SWITCHES)
def test_a_sign_switching_pair_recovers_a_sign_that_depends_on_a_covariate(copula):
    x = np.linspace(-1, 1, 1000)
    data = ck.simulate({"mu1": 0, "mu2": 1, "sigma1": 1, "theta": 0.3 + 1.5 * x}, PAIR, copula, rng=4).assign(x=x)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1", "theta ~ x"], data, PAIR, copula)
    assert_recovers(fit, [0, 0, 0, 0.3, 1.5])
    assert list(np.sign(fit.predict(pd.DataFrame({"x": [-1, 1]}))["tau"])) == [-1, 1]


@pytest.mark.parametrize("copula", SWITCHES)
@pytest.mark.parametrize("theta", ["theta ~ 1", "theta ~ x"])
def test_a_sign_switching_pair_converges_at_independence(copula, theta):
    data = ck.simulate({"mu1": 0, "mu2": 1, "sigma1": 1, "theta": 0}, PAIR, copula, size=600, rng=len(copula))
    data["x"] = np.linspace(-1, 1, 600)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1", theta], data, PAIR, copula, smoothing="aic")
    independent = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, PAIR, "independence", smoothing="aic")
    assert fit.converged
    assert -1e-4 < fit.loglik - independent.loglik < 7
    tau = fit.predict(pd.DataFrame({"x": [0.0]}), interval=0.999).iloc[0]
    assert abs(tau["tau"]) < 0.08
    assert round(tau["tau_lower"], 9) <= 0 <= round(tau["tau_upper"], 9)
