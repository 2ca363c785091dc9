"""A whole model's log-likelihood, score and Hessian: as a module that stands alone, and from a fit."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.data.columns import ResponseColumn
from copulakit.likelihood.rows import log_likelihood
from copulakit.model.specification import read_family
from copulakit.numerics.jets import Jet
from plugin import textbook

INF = np.inf
#: Each model with three rows of its responses, which reach far into the tails, and any known constants.
MODELS = {
    "points": ({"margins": ("normal", "gamma"), "copula": "C90"}, [[0.3, 30, -25], [1, 1e-9, 200]], []),
    "counts": ({"margins": ("ZINBI", "BB"), "copula": "N", "links": {"mu2": "probit"}}, [[0, 90, 2], [3, 0, 9]], [9]),
    "censored": ({"margins": (textbook.lomax, "TW"), "copula": "J0J90"}, [([1, 40, 2], [1, INF, 3]), [0, 5, 0]], []),
    "levels": ({"margins": (ck.margin("ordinal_logit", levels=3), "PIG"), "copula": "T"}, [[0, 2, 1], [0, 4, 60]], []),
    "combined": ({"margins": ("tN", "BCT"), "copula": ck.khoudraji("G180")}, [[1e-6, 1, 9], [0.5, 30, 2]], []),
    "alone": ({"margins": textbook.zero_inflated_poisson}, [([0, 30, 1], [0, INF, 4])], []),
}
RUNNER = """
import importlib, pickle, sys
sys.modules.update(dict.fromkeys(["copulakit", "copulakit_catalog", "sympy", "attrs", "pandas", "pluggy"]))
asked = pickle.load(sys.stdin.buffer)
pickle.dump({name: importlib.import_module(name).loglik(*given) for name, given in asked.items()}, sys.stdout.buffer)
"""


def family_of(name):
    return read_family(*[MODELS[name][0].get(key) for key in ("margins", "copula", "links")])


def predictors(name):
    return np.random.default_rng(0).uniform(0.1, 0.6, (3, len(family_of(name).parameters)))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, (model, _, _) in MODELS.items():
        (folder / f"{name}.py").write_text(ck.export(**model), encoding="utf-8")
    asked = pickle.dumps({name: [predictors(name), *y, *known] for name, (_, y, known) in MODELS.items()})
    done = subprocess.run([sys.executable, "-W", "error", "-c", RUNNER], cwd=folder, input=asked, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


@pytest.mark.parametrize("name", MODELS)
def test_the_module_stands_alone_and_gives_the_librarys_figures(exported, name):
    _, responses, known = MODELS[name]
    observed = [ResponseColumn(*np.atleast_2d(np.array(y, dtype=float))) for y in responses]
    etas = [Jet.variable(eta, k) for k, eta in enumerate(predictors(name).T)]
    with np.errstate(all="ignore"):
        rows = log_likelihood(family_of(name).at([*etas, *[np.full(3, float(x)) for x in known]]), observed)
    value, score, hessian = exported[name]
    assert np.isfinite(hessian).all()
    assert_allclose(value, rows.value, rtol=1e-13)
    for k, slope in rows.gradient.items():
        assert_allclose(score[:, k], slope, rtol=1e-12)
    for (j, k), bend in rows.hessian.items():
        assert_allclose([hessian[:, j, k], hessian[:, k, j]], [bend + 0 * value] * 2, rtol=1e-12)


def test_the_command_writes_the_same_module(command):
    printed = command("generate", "--margins", "normal", "gamma", "--copula", "C90", "--link", "mu2=identity")
    assert printed == (0, ck.export(margins=("normal", "gamma"), copula="C90", links={"mu2": "identity"}))


def test_a_fits_scores_and_hessian_are_the_modules_through_the_model_matrix():
    table = ck.simulate({"mu1": 0, "sigma1": 1, "mu2": 3, "theta": 2}, ("normal", "poisson"), "frank", size=200, rng=1)
    table = table.assign(x=np.linspace(5, 9, 200), w=np.resize([1, 2.0], 200))
    fit = ck.fit(
        ["y1 ~ x + offset(x / 9)", "y2 ~ 1", "theta ~ x"],
        table,
        ("normal", "poisson"),
        "frank",
        weights="w",
        smoothing="aic",
    )
    module = {}
    exec(ck.export(margins=("normal", "poisson"), copula="frank"), module)
    _, score, hessian = module["loglik"](fit.predict(scale="link")[list(module["PARAMETERS"])], table.y1, table.y2)
    owners = [module["PARAMETERS"].index(parameter) for parameter, _ in fit.params.index]
    columns = np.column_stack([table.x if term == "x" else np.ones(200) for _, term in fit.params.index])
    assert_allclose(fit.score_obs(), score[:, owners] * columns * table[["w"]].to_numpy(), atol=1e-9)
    assert_allclose(
        fit.hessian(), np.einsum("n,nj,njk,nk->jk", table.w, columns, hessian[:, owners][..., owners], columns)
    )
    assert_allclose(np.linalg.inv(-fit.hessian()), fit.cov_params(), rtol=1e-5)
    pd.testing.assert_index_equal(fit.score_obs().columns, fit.params.index)
