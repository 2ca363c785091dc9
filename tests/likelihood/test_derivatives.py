"""The composed likelihood's gradient and Hessian, against central differences."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.data.columns import ResponseColumn
from copulakit.design.building import build_design
from copulakit.design.model_frame import Weighting, read_model_frame
from copulakit.likelihood.rows import log_likelihood
from copulakit.likelihood.sums import Likelihood
from copulakit.model.specification import read_family, read_formulas
from copulakit.numerics.jets import Jet
from likelihood.registered import (
    BASES,
    COPULAS,
    DISCRETE,
    MARGINS,
    ROTATIONS,
    joint_of,
    known,
    margin_of,
    own,
    predictors,
    typical,
    vines,
)

STEP = 2e-5

# Each example checks every kind of row in every parameter, so a few go far.
few = settings(max_examples=2, phases=[Phase.generate])
shares = st.lists(st.floats(0.05, 0.95), min_size=11, max_size=11)
# Differences do not serve at the median, where a power of |y - mu| is not smooth.
level = st.floats(0.02, 0.8).filter(lambda level: abs(level - 0.5) > 0.005)
levels = st.tuples(level, level)


def bounds(margin, parameters, level):
    """The bounds of an observation of each kind, at about one quantile."""
    y, further = margin.ppf([level, level + 0.15], **parameters)
    if margin.discrete:
        return {"exact": (y, y), "left": (-np.inf, y), "right": (y, np.inf), "interval": (y, y + 2)}
    widths = {"exact": 0, "interval": 1, "rounded": 0.05, "narrow": 1e-4, "very narrow": 1e-8}
    kinds = {k: (y, y + w * (further - y)) for k, w in widths.items()} | {f"at {x}": (x, x) for x in margin.masses}
    return {"left": (-np.inf, y), "right": (y, np.inf)} | kinds


def assert_derivatives(joint, fractions, at):
    """Check each mix of the kinds of row, or a sample of very many, with all the perturbed copies in one call."""
    values = typical(joint, fractions[: len(joint.parameters)])
    ends = [bounds(margin_of(m.name), own(joint, (k,), values) | known(m), at[k]) for k, m in enumerate(joint.margins)]
    kinds, centre = list(itertools.product(*ends)), predictors(joint, values)
    kinds, size = random.Random(0).sample(kinds, min(len(kinds), 100 if len(ends) < 3 else 12)), len(centre)
    moves = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    observed = [
        ResponseColumn(*np.tile(np.transpose([e[kind[k]] for kind in kinds]), len(moves))) for k, e in enumerate(ends)
    ]
    etas = np.repeat(centre + moves, len(kinds), axis=0).T.copy()
    constants = [np.full(etas.shape[1], value) for value in joint.typical_known()]
    with np.errstate(all="ignore"):
        rows = log_likelihood(joint.at([Jet.variable(eta, k) for k, eta in enumerate(etas)] + constants), observed)
        first = [entry[: len(kinds)] for entry in observed]
        plain = log_likelihood(joint.at([Jet(eta[: len(kinds)]) for eta in (*etas, *constants)]), first)

    def by_move(entry):
        return np.broadcast_to(entry, etas.shape[1]).reshape(len(moves), -1)

    def compare(what, analytic, function):
        numerical = (by_move(function)[1 : 1 + size] - by_move(function)[1 + size :]) / (2 * STEP)
        analytic = np.array([by_move(entry)[0] for entry in analytic])
        error = np.abs(analytic - numerical).max(axis=0) / (1 + np.abs(numerical).max(axis=0))
        assert not {kind: e for kind, e in zip(kinds, error) if not e < 2e-5}, f"{what} at {values}"

    assert np.isfinite(plain.value).all()
    assert_allclose(by_move(rows.value)[0], plain.value, rtol=1e-9, atol=1e-9)
    compare("gradient", [rows.gradient.get(k, 0.0) for k in range(size)], rows.value)
    for j, name in enumerate(joint.names):
        hessian_row = [rows.hessian.get((min(j, k), max(j, k)), 0.0) for k in range(size)]
        compare(f"Hessian in {name}", hessian_row, rows.gradient.get(j, 0.0))


def is_differentiable(joint, fractions):
    """A sign-switching pair has no derivative at zero."""
    values = typical(joint, fractions[: len(joint.parameters)])
    return not joint.nondifferentiable or abs(values["theta"]) > 0.01


@pytest.mark.parametrize("copula", COPULAS)
@few
@given(data=st.data(), rotation=st.sampled_from(ROTATIONS), at=levels)
def test_every_copula_has_the_derivatives_of_every_kind_of_row(copula, data, rotation, at):
    joint = joint_of(("exponential", "logistic"), copula, rotation)
    assert_derivatives(joint, data.draw(shares.filter(lambda s: is_differentiable(joint, s))), at)


@pytest.mark.parametrize("copula", COPULAS)
@few
@given(
    data=st.data(),
    other=st.sampled_from(["poisson", "probit", "exponential"]),
    order=st.sampled_from([1, -1]),
    at=levels,
)
def test_every_copula_has_the_derivatives_of_discrete_rows(copula, data, other, order, at):
    joint = joint_of(("poisson", other)[::order], copula)
    assert_derivatives(joint, data.draw(shares.filter(lambda s: is_differentiable(joint, s))), at)


@pytest.mark.parametrize("rotation", ROTATIONS)
@pytest.mark.parametrize("margins", [("normal", "exponential"), ("NBI", "normal"), ("normal", "cloglog")], ids=str)
@few
@given(fractions=shares, at=levels)
def test_every_rotation_of_an_asymmetric_copula_has_its_derivatives(rotation, margins, fractions, at):
    assert_derivatives(joint_of(margins, "tawn", rotation), fractions, at)


@pytest.mark.parametrize("margin", MARGINS)
@few
@given(other=st.sampled_from(["exponential", *DISCRETE]), order=st.sampled_from([1, -1]), fractions=shares, at=levels)
def test_every_margin_has_the_derivatives_of_every_kind_of_row(margin, other, order, fractions, at):
    if margin == "truncated_normal":
        # At the lowest typical mu it keeps 1e-10 of the normal, and differences of its gradient are mostly rounding.
        fractions = np.maximum(fractions, 0.3)
    assert_derivatives(joint_of((margin, other)[::order], "frank"), fractions, at)
    assert_derivatives(joint_of(margin), fractions, at)


@pytest.mark.parametrize(
    ("margins", "copula", "links"),
    [
        (("gamma", "normal"), "clayton", {"mu1": "identity", "sigma2": "identity", "theta": "identity"}),
        (("beta", "poisson"), "gumbel_90", {"mu1": "probit", "sigma1": "cloglog", "mu2": "identity", "theta": "log"}),
        (("bernoulli", "weibull"), "gaussian", {"mu1": "cloglog", "sigma2": "shifted_log", "theta": "identity"}),
        (("probit", "logit"), "hougaard", {"theta": "probit"}),
    ],
    ids=str,
)
@few
@given(fractions=shares, at=levels)
def test_other_links_have_their_derivatives(margins, copula, links, fractions, at):
    assert_derivatives(joint_of(margins, copula, links=links), fractions, at)


@settings(max_examples=12, phases=[Phase.generate])
@given(data=st.data(), size=st.integers(3, 5))
def test_any_vine_has_the_derivatives_of_every_kind_of_row(data, size):
    families = st.builds(ck.copula, st.sampled_from(BASES), rotation=st.sampled_from(ROTATIONS))
    kinds = st.sampled_from(["normal", "weibull", "poisson", "probit", "ordinal_logit", "ZAGA"])
    margins = [margin_of(data.draw(kinds)) for _ in range(size)]
    joint = read_family(margins, data.draw(vines(size, families)))
    # Strong dependence in every tree makes most rows so unlikely that differences lose their digits.
    fractions = [data.draw(st.floats(0.3, 0.6)) for _ in joint.parameters]
    assert_derivatives(joint, fractions, [data.draw(level) for _ in margins])


def likelihood_of(formulas, data, joint):
    specified = read_formulas(formulas, joint)
    terms = specified.predictors(joint)
    frame = read_model_frame(data, specified.responses, terms, Weighting("w"))
    return Likelihood.of(build_design(frame, list(zip(joint.names, terms)), {}), joint, terms)


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 120
    columns = {"x": rng.random(n), "z": rng.integers(6, size=n) / 5, "g": rng.choice(list("abc"), n)}
    columns |= {"y": rng.normal(size=n), "t": rng.gamma(2, size=n), "count": rng.poisson(2, n)}
    return columns | {"flag": rng.random(n) < 0.3, "w": rng.uniform(0.5, 2, n)}


@pytest.mark.parametrize(
    ("first", "second", "margins", "copula"),
    [
        ("y", "t", ("normal", "gamma"), "joe_180"),
        ("count", "censored(t, right=flag)", ("NBI", "weibull"), "clayton_90"),
        ("rounded(y, 0.5 * flag)", "flag", ("logistic", "probit"), "gaussian"),
        ("censored(y, left=flag)", 'interval(t, t + z, name="t")', ("student_t", "lognormal"), "frank"),
    ],
)
def test_sums_have_their_derivatives_in_the_coefficients(table, first, second, margins, copula):
    formulas = [
        f"{first} ~ s(x, k=5) + g + offset(z)",
        f'{second} ~ z + s(g, bs="re")',
        "sigma1 ~ x:g",
        "theta ~ x + g",
    ]
    likelihood = likelihood_of(formulas, table, joint_of(margins, copula))

    @few
    @given(seed=st.integers(0, 2**32))
    def holds(seed):
        centre, direction = np.random.default_rng(seed).normal(0, 0.2, (2, likelihood.design.size))
        with np.errstate(all="ignore"):
            here, ahead, behind = (likelihood(centre + sign * STEP * direction) for sign in (0, 1, -1))
        assert_allclose(here.gradient @ direction, (ahead.value - behind.value) / (2 * STEP), rtol=1e-6, atol=1e-4)
        slopes = (ahead.gradient - behind.gradient) / (2 * STEP)
        assert_allclose(-here.information @ direction, slopes, rtol=1e-6, atol=1e-4)
        assert_allclose(here.information, here.information.T)

    holds()
