"""docs/catalog.md is current, and the formulas that it prints are those of the families."""

import difflib
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import special

import copulakit as ck
from copulakit.distributions.resolve import link_parameter, resolve_copula

tool = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "tools" / "catalog_page.py")))


def value_of(expression, known):
    functions = tool.FUNCTIONS | {"binomial": special.binom}
    return sympy.lambdify(list(known), expression, [functions, "scipy"])(*known.values())


def evaluate(lines, known):
    """The symbol that the first line defines, and its value."""
    for line in reversed(lines):
        name, formula = line.split(" = ")
        known = known | {name: value_of(tool.parse(formula), known)}
    return name, known[name]


def ordinary(family):
    return {parameter.name: np.dot(parameter.typical, [0.3, 0.7]) for parameter in family.parameters}


def test_the_page_is_current():
    present = (tool.DOCS / "catalog.md").read_text(encoding="utf-8")
    if difference := list(difflib.unified_diff(present.splitlines(), tool.page().splitlines(), lineterm="")):
        pytest.fail("\n".join([*difference, "Run: python tools/catalog_page.py"]), pytrace=False)


@pytest.mark.parametrize("name", tool.MARGINS)
def test_a_margins_formula_is_the_margin(name):
    margin = ck.margin(name)
    at = ordinary(margin)
    y = margin.ppf([0.1, 0.5, 0.9], **at)
    symbol, value = evaluate(tool.MARGINS[name], {"y": y, **at})
    assert_allclose(value, {"F": margin.cdf, "f": margin.pdf}[symbol](y, **at), rtol=1e-9)


@pytest.mark.parametrize("name", tool.COPULAS)
def test_a_copulas_formula_is_the_copula(name):
    copula, u, v = ck.copula(name), np.array([0.2, 0.7]), np.array([0.6, 0.4])
    at = ordinary(copula)
    symbol, value = evaluate(tool.COPULAS[name], {"u": u, "v": v, **at})
    assert_allclose(value, {"C": copula.cdf, "h": copula.hfunc1}[symbol](u, v, **at), rtol=1e-8)


@pytest.mark.parametrize("name", tool.TAILS)
def test_a_rewritten_tail_coefficient_is_the_declared_one(name):
    at = ordinary(ck.copula(name))
    declared = resolve_copula(name).measure.kernels["tail_dependence"](*map(np.atleast_1d, at.values()))
    for formula, value in zip(tool.TAILS[name], declared):
        assert_allclose(value_of(tool.parse(formula), at), value, rtol=1e-10)


@pytest.mark.parametrize("name", tool.LINKS)
def test_a_links_formula_is_the_link(name):
    eta, linked = np.array([-0.5, 0.8]), link_parameter(ck.Parameter("x", (-9, 9), name))
    assert_allclose(value_of(tool.parse(tool.LINKS[name]), {"eta": eta, "lower": -9}), linked.value(eta))
