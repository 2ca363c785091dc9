"""Each built-in's textbook form, which the catalog and the LaTeX print, is the family that is fitted."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import special, stats

import copulakit as ck
from catalog.test_page import tool
from copulakit.codegen import textbook
from copulakit.distributions.resolve import link_parameter, resolve_copula, resolve_margin

TERMS = np.arange(1, 200)[:, None]
FUNCTIONS = {
    "phi": stats.norm.pdf,
    "Phi": stats.norm.cdf,
    "Q": stats.norm.ppf,
    "t": stats.t.pdf,
    "T": stats.t.cdf,
    "Q_T": stats.t.ppf,
    "P": special.gammainc,
    "K": special.kv,
    "W": lambda x, a: np.exp(TERMS * np.log(x) - special.gammaln(TERMS + 1) - special.gammaln(a * TERMS)).sum(axis=0),
    "binomial": special.binom,
}


def built_in(kind):
    declared = [each for each in tool.built_in(kind)["declaration"] if not isinstance(each, ck.SignSwitch)]
    return pytest.mark.parametrize("declared", declared, ids=lambda each: each.name)


def value_of(expression, known):
    with np.errstate(all="ignore"):
        return sympy.lambdify(list(known), expression, [FUNCTIONS, "scipy"])(*known.values())


def value_of_line(lines, wanted, known):
    for name in reversed(textbook.needed(lines, wanted)):
        known = known | {name: value_of(textbook.parse(lines[name]), known)}
    return known[wanted]


def ordinary(parameters):
    return {parameter.name: np.dot(parameter.typical, [0.3, 0.7]) for parameter in parameters}


@built_in("margin")
def test_a_margins_textbook_form_matches_the_margin(declared):
    compiled = resolve_margin(declared)
    compiled = compiled.latent if compiled.ordinal else compiled
    at = ordinary(compiled.parameters) | dict(zip([c.name for c in compiled.known], compiled.typical_known))
    working, lines = compiled.working(list(at.values())), textbook.read_lines(declared.textbook)
    with np.errstate(all="ignore"):
        y = np.append(compiled.quantile(np.array([-2.0, 0.1, 2.0]), working), compiled.masses)
        wanted = {
            "f": np.exp(compiled.logpdf(y, working).value),
            "F": special.expit(compiled.logit_cdf(y, working).value),
        }
    for line in {"f"} | (lines.keys() & {"F"}):
        assert_allclose(value_of_line(lines, line, {"y": y, **at}), wanted[line], rtol=1e-9)


@built_in("copula")
def test_a_copulas_textbook_form_matches_the_copula(declared):
    copula, u, v = ck.copula(declared), np.array([0.2, 0.7]), np.array([0.6, 0.4])
    at, lines = ordinary(copula.parameters), textbook.read_lines(declared.textbook)
    methods = {"c": copula.pdf, "C": copula.cdf, "h": copula.hfunc1}
    for line in {"c"} | (lines.keys() & methods.keys()):
        assert_allclose(value_of_line(lines, line, {"u": u, "v": v, **at}), methods[line](u, v, **at), rtol=1e-8)


@pytest.mark.parametrize("name", tool.TAILS)
def test_a_rewritten_tail_coefficient_is_the_declared_one(name):
    at = ordinary(ck.copula(name).parameters)
    declared = resolve_copula(name).measure.kernels["tail_dependence"](*map(np.atleast_1d, at.values()))
    for formula, value in zip(tool.TAILS[name], declared):
        assert_allclose(value_of(textbook.parse(formula), at), value, rtol=1e-10)


@built_in("link")
def test_a_links_textbook_form_matches_the_link(declared):
    eta, linked = np.array([0.5, 0.8]), link_parameter(ck.Parameter("x", (-9, 9), declared))
    lines = textbook.read_lines(declared.textbook)
    assert_allclose(value_of_line(lines, "x", {"eta": eta, "lower": -9, "upper": 9}), linked.value(eta))
