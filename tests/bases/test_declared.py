"""Smooth bases that users and plugins declare."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import copulakit as ck
import copulakit.testing
from copulakit.errors import InputError, PluginError
from copulakit.plugin.registry import registry

pytestmark = pytest.mark.usefixtures("temporary_registry")


def cosines(x, k):
    rates = np.pi * np.arange(k) / np.ptp(x)
    return np.diag(rates**4), {"start": x[0], "rates": rates}


def cosines_at(x, start, rates):
    return np.cos(np.outer(x - start, rates))


def p_spline(x, k, m):
    """Eilers and Marx's, on the knots of the built-in one."""
    low, high = x[0] - np.ptp(x) / 1000, x[-1] + np.ptp(x) / 1000
    differences = np.diff(np.eye(k), int(m[0]) if m else 2, axis=0)
    return differences.T @ differences, {"knots": low + (high - low) / (k - 3) * np.arange(-3, k + 1)}


def p_spline_at(x, knots):
    return BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    (x, z), g = rng.uniform(size=(2, 400)), np.arange(400) % 5
    truth = np.sin(5 * x) * (1 + g / 4) + x * np.cos(4 * z)
    y = truth + rng.normal(scale=0.3, size=400)
    return pd.DataFrame({"y": y, "truth": truth, "x": x, "z": z, "g": np.array(list("abcde"))[g]})


@pytest.mark.parametrize(
    ("declared", "built_in"),
    [
        ("s(x, bs='own')", "s(x, bs='ps')"),
        ("s(x, bs='own', k=15, m=3)", "s(x, bs='ps', k=15, m=c(2, 3))"),
        ("g + s(x, bs='own', by=g)", "g + s(x, bs='ps', by=g)"),
        ("te(x, z, bs='own', fx=TRUE)", "te(x, z, bs='ps', fx=TRUE)"),
    ],
)
def test_a_declared_p_spline_fits_as_the_built_in_one_does(data, declared, built_in):
    ck.register(ck.SmoothBasis("own", p_spline, p_spline_at, min_k=4))
    found, expected = (ck.fit(f"y ~ {term}", data, "normal", smoothing="reml") for term in (declared, built_in))
    assert found.converged and found.edf == pytest.approx(expected.edf, abs=0.02)
    assert found.predict()["mu"].to_numpy() == pytest.approx(expected.predict()["mu"], abs=2e-3)


@pytest.mark.parametrize("term", ["te(x, z, bs={!r})", "s(x) + s(z) + ti(x, z, bs={!r})", "s(x, g, bs='fs', xt={!r})"])
def test_penalties_that_depend_on_the_parameterisation_give_as_good_a_fit(data, term):
    ck.register(ck.SmoothBasis("own", p_spline, p_spline_at, min_k=4))
    found, expected = (ck.fit(f"y ~ {term.format(name)}", data, "normal", smoothing="reml") for name in ("own", "ps"))
    errors = [(fit.predict()["mu"] - data.truth).std() for fit in (found, expected)]
    assert found.converged and errors[0] == pytest.approx(errors[1], rel=0.1)


def test_a_multivariate_basis_gets_a_column_for_each_variable(data):
    def construct(x, k):
        return np.eye(k), {"centres": x[:: len(x) // k][:k]}

    def evaluate(x, centres):
        return np.exp(-8 * ((x[:, None] - centres) ** 2).sum(axis=2))

    ck.register(ck.SmoothBasis("radial", construct, evaluate, multivariate=True))
    found, expected = (ck.fit(f"y ~ s(x, z, bs={name!r}, k=30)", data, "normal") for name in ("radial", "tp"))
    assert np.corrcoef(found.predict()["mu"], expected.predict()["mu"])[0, 1] > 0.99


def test_a_saved_model_needs_the_same_basis(data, tmp_path):
    ck.register(ck.SmoothBasis("cos", cosines, cosines_at))
    fit, path = ck.fit("y ~ s(x, bs='cos')", data, "normal"), tmp_path / "model.ck"
    fit.save(path)
    pd.testing.assert_frame_equal(ck.load(path).predict(data), fit.predict(data))
    ck.register(ck.SmoothBasis("cos", cosines, lambda x, start, rates: np.cos(np.outer(x - start, 1.01 * rates))))
    with pytest.raises(ck.CopulakitError, match="'cos'"):
        ck.load(path)
    registry.cache_clear()
    with pytest.raises(ck.CopulakitError, match="basis 'cos'"):
        ck.load(path)


@pytest.mark.parametrize(
    ("construct", "evaluate", "message"),
    [
        (lambda x, k: np.eye(k), cosines_at, "must return a 10 by 10 penalty"),
        (lambda x, k: (np.eye(k + 1), {}), cosines_at, "must return a 10 by 10 penalty"),
        (lambda x, k: (np.eye(k), {"start": "first"}), cosines_at, "numbers or arrays"),
        (lambda x, k: (-np.eye(k), {}), cosines_at, "positive semi-definite"),
        (lambda x, k: (np.tril(np.ones((k, k))), {}), cosines_at, "symmetric"),
        (cosines, lambda x, start, rates: cosines_at(x, start, rates).T, "'bad'.*shape .400, 10"),
        (cosines, lambda x, start, rates: np.nan * cosines_at(x, start, rates), "'bad'.*finite"),
        (cosines, lambda x, start, rates: cosines_at(x, start, rates + 1), "the constant must be among them"),
    ],
)
def test_a_mistake_in_a_declaration_is_named(data, construct, evaluate, message):
    ck.register(ck.SmoothBasis("bad", construct, evaluate))
    with pytest.raises(PluginError, match=message):
        ck.fit("y ~ s(x, bs='bad')", data, "normal")


@pytest.mark.parametrize(
    ("term", "message"),
    [("s(x, z, bs='cos')", "one variable"), ("s(x, bs='cos', m=2)", "takes no m"), ("s(x, bs='cosine')", "'cos'")],
)
def test_a_term_that_the_basis_cannot_make_is_refused(data, term, message):
    ck.register(ck.SmoothBasis("cos", cosines, cosines_at))
    with pytest.raises(InputError, match=message):
        ck.fit(f"y ~ {term}", data, "normal")


@pytest.mark.parametrize("name", ["tp", "fs"])
def test_a_built_in_name_cannot_be_taken(name):
    with pytest.raises(PluginError, match=name):
        ck.register(ck.SmoothBasis(name, cosines, cosines_at))


@pytest.mark.parametrize("use", [copulakit.testing.check, ck.export])
def test_a_basis_is_not_taken_for_a_family(use):
    with pytest.raises(ck.CopulakitError):
        use(ck.SmoothBasis("cos", cosines, cosines_at))
