"""One family's scores and Hessians, as a module that stands alone or as LaTeX."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.codegen import latex
from plugin import textbook

# Fixed arguments, then those that are differentiated. Most of the catalog's call primitives of their own.
CASES = {
    "lomax": (textbook.lomax, [1.5], {"mu": 2, "sigma": 3}),
    "nakagami": (textbook.nakagami, [1.5], {"omega": 2, "m": 1.7}),
    "generalised_gamma": (ck.margin("GG"), [1.5], {"mu": 2, "sigma": 0.5, "nu": 0.7}),
    "poisson": (ck.margin("PO"), [3], {"mu": 2.5}),
    "clayton_90": (ck.copula("C90"), [], {"u": 0.3, "v": 0.8, "theta": 2}),
    "gaussian": (ck.copula("N"), [], {"u": 0.3, "v": 0.8, "theta": 0.5}),
    "student_t": (ck.copula("T"), [], {"u": 0.3, "v": 0.8, "df": 4, "theta": 0.5}),
}
RUNNER = """
import importlib, json, sys
sys.modules.update(dict.fromkeys(["copulakit", "copulakit_catalog", "sympy", "attrs"]))
results = {}
for name, arguments in json.loads(sys.argv[1]).items():
    module = importlib.import_module(name)
    results[name] = {
        key: [part.tolist() for part in getattr(module, key)(*arguments)]
        for key in ("logpdf", "logcdf", "logsf", "log_h1") if hasattr(module, key)
    }
print(json.dumps(results))
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """What each module returns in a process that can import neither copulakit nor SymPy."""
    folder = tmp_path_factory.mktemp("exported")
    for name, (family, _, _) in CASES.items():
        (folder / f"{name}.py").write_text(ck.export(family), encoding="utf-8")
    arguments = json.dumps({name: [*fixed, *varied.values()] for name, (_, fixed, varied) in CASES.items()})
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", RUNNER, arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def gradient(function, point, step=1e-4):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / (
        2 * step
    )


@pytest.mark.parametrize("name", CASES)
def test_the_module_stands_alone_and_matches_numerical_derivatives(exported, name):
    family, fixed, varied = CASES[name]
    family = ck.margin(family) if isinstance(family, ck.Margin) else family
    point = np.array(list(varied.values()), dtype=float)
    assert "logpdf" in exported[name]
    for key, (value, scores, hessian) in exported[name].items():
        method = getattr(family, {"logpdf": "pdf", "logcdf": "cdf", "logsf": "sf", "log_h1": "hfunc1"}[key])

        def function(x, method=method):
            return np.log(method(*fixed, **dict(zip(varied, x))))

        assert_allclose(value, function(point), rtol=1e-10)
        assert_allclose(scores, gradient(function, point), rtol=1e-5, atol=1e-6)
        assert_allclose(hessian, gradient(lambda x, f=function: gradient(f, x), point), rtol=1e-4, atol=1e-5)


def test_exported_functions_broadcast():
    module = {}
    exec(ck.export(textbook.lomax), module)
    assert [part.shape for part in module["logpdf"]([1, 2, 3], mu=2, sigma=3)] == [(3,), (2, 3), (2, 2, 3)]


def test_a_primitive_that_no_module_holds_cannot_stand_alone():
    square = ck.Primitive(lambda x: x * x, lambda x: [2 * x], name="square")
    with pytest.raises(ck.CopulakitError, match=r"square.*cannot stand alone"):
        ck.export(textbook.rayleigh(cdf=lambda y, mu: 1 - ck.sym.exp(-square(y / mu) / 2)))


def test_latex_holds_the_scores_and_hessians():
    text = ck.export("exponential", "latex")
    assert r"\frac{\partial \log f}{\partial \mu} &= - \frac{1}{\mu} + \frac{y}{\mu^{2}}" in text
    assert r"\frac{\partial^2 \log f}{\partial \mu^{2}} &=" in text


@pytest.mark.parametrize("name", ["GA", "FGM90"])
def test_latex_is_balanced_and_leaves_no_derivative_undone(name):
    text = ck.export(name, "latex")
    assert text.count("{") == text.count("}")
    assert text.count(r"\left") == text.count(r"\right")
    assert not re.search(r"Subs|Derivative|\\xi", text)


def test_the_command_prints_what_python_returns(command):
    assert command("generate", "--family", "EXP") == (0, ck.export("EXP"))
    assert command("generate", "--family", "EXP", "--format", "latex") == (0, ck.export("EXP", "latex"))


def test_a_name_of_two_kinds_asks_which(command):
    status, printed = command("generate", "--family", "N")
    assert status == 2
    assert "--kind" in printed


@pytest.mark.parametrize(
    ("name", "point"), [("gumbel_90", {"u": 0.3, "v": 0.8, "theta": 2}), (textbook.lomax, {"mu": 2, "sigma": 3})]
)
def test_the_equations_of_the_latex_are_the_exported_derivatives(name, point, monkeypatch):
    equations, module, fixed = {}, {}, {} if "u" in point else {"y": 1.5}
    monkeypatch.setattr(latex, "_block", lambda rows: equations.update(rows) or "")
    ck.export(name, "latex")
    exec(ck.export(name), module)

    def value(expression):
        values = {x: (point | fixed).get(x.name) or value(equations[latex.latex(x)]) for x in expression.free_symbols}
        return float(sum(latex._terms(expression)).subs(values))

    density, scores, hessian = module["logpdf"](**fixed, **point)
    printed = [value(right) for left, right in equations.items() if "log" in left]
    assert_allclose(printed, [density, *scores, *hessian[np.triu_indices(len(point))]], rtol=1e-10)
