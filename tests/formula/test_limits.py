"""A formula runs no code, is refused before it can exhaust memory, and fails only with a CopulakitError."""

import contextlib
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import copulakit as ck
from copulakit import limits
from design.peers import REGIONS, TRAIN

SMALL = TRAIN.iloc[:60]
WIDE = {f"x{k}": np.random.default_rng(k).normal(size=300) for k in range(40)} | {"y": TRAIN["y"].to_numpy()}


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')",
        "I(open('ran', 'w'))",
        "__import__('pathlib').Path('ran').touch()",
        "np.save('ran', x)",
        "x.tofile('ran')",
        "{open('ran', 'w')}",
        "`open('ran', 'w')`",
        "s(x, k=open('ran', 'w'))",
        "s(x, by=open('ran', 'w'))",
        "offset(eval('1'))",
        "I(x.__class__)",
        "I((lambda: x)())",
        "I([x for x in x])",
    ],
)
def test_a_formula_cannot_run_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for formula in (f"y ~ {term}", f"{term} ~ x"):
        with pytest.raises(ck.CopulakitError):
            ck.fit(formula, SMALL, "normal")
    assert not list(tmp_path.iterdir())


OVERSIZED = {
    "length": ("x + " * limits.FORMULA_LENGTH + "x", "limit"),
    "brackets": ("(" * 500 + "x" + ")" * 500, "limit"),
    "calls": ("abs(" * 500 + "x" + ")" * 500, "limit"),
    "signs": ("I(" + "-" * 9000 + "x)", "limit"),
    "powers": ("I(x" + "^x" * 5000 + ")", "limit"),
    "k": ("s(x, k=1000000)", "limit"),
    "k past any integer": ("s(x, k=1e300)", "limit"),
    "k as a tower": ("s(x, k=9**9**9)", "k must be"),
    "m": ("s(x, m=9000)", " m"),
    "tensor": ("te(x, z, w, k=200)", "8,000,000 coefficients.*limit"),
    "by": ("te(x, z, k=50, by=id)", "30,000 coefficients.*limit"),
    "tower": ("I(x * 9**9**9)", "infinite"),
    "tower of terms": ("(x + z)**9**9**9", "limit"),
    "bare tower": ("9**9**9", "Cannot use"),
    "degree": ("poly(x, 1000000)", "degree"),
    "level per row": ("factor(x0)", "level for each"),
    "crossed factors": ("factor(x):factor(z):factor(w)", "limit"),
    "crossed random effect": ("s(factor(x), factor(z), factor(w), bs='re')", "limit"),
    "all interactions": ("*".join(f"x{k}" for k in range(40)), "limit"),
    "high interactions": ("(" + "+".join(f"x{k}" for k in range(40)) + ")^20", "limit"),
    "crossed polynomials": (":".join(f"poly(x{k}, 8)" for k in range(12)), "limit"),
    "thin plate of many variables": ("s(" + ",".join(f"x{k}" for k in range(40)) + ")", "limit"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_an_oversized_model_is_refused_before_it_is_allocated(name):
    (terms, message), data = OVERSIZED[name], TRAIN.assign(**WIDE)
    ck.fit("y ~ x", SMALL, "normal")
    tracemalloc.start()
    try:
        with pytest.raises(ck.CopulakitError, match=message) as caught:
            ck.fit(f"y ~ {terms}", data, "normal")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50 * 2**20
    assert len(str(caught.value)) < 1000


def test_the_limits_leave_room_for_real_models():
    rng = np.random.default_rng(0)
    data = {f"covariate_{k}": rng.normal(size=400) for k in range(300)}
    assert len(ck.fit("y ~ " + " + ".join(data), data | {"y": rng.normal(size=400)}, "normal").params) == 302
    assert len(ck.fit("y ~ (" + " + ".join(f"x{k}" for k in range(6)) + ")^6", WIDE, "normal").params) == 65
    assert ck.fit("y ~ I(" + " + ".join(f"x{k % 40}" for k in range(60)) + ")", WIDE, "normal").converged


def fit_or_refuse(formulas):
    with warnings.catch_warnings(), contextlib.suppress(ck.CopulakitError):
        warnings.simplefilter("ignore", ck.ConvergenceWarning)
        fit = ck.fit(formulas, SMALL, "normal", regions=REGIONS | {"region": REGIONS["grid"]}, max_iter=3)
        assert len(fit.predict(SMALL)) == len(SMALL)


def called(names, arguments):
    return st.builds(lambda name, given: f"{name}({', '.join(given)})", st.sampled_from(names), arguments)


def joined(parts, operators):
    return st.builds("({} {} {})".format, parts, st.sampled_from(operators), parts)


COLUMNS = ["x", "z", "w", "g", "h", "stage", "id", "region", "zero", "part"]
CONSTANTS = ["0", "1", "2", "3", "-1", "0.5", "1e308", "1e-320", "Inf", "TRUE", "'a'", "''", "c(1, 2)", "c()"]
FUNCTIONS = ["I", "log", "exp", "sqrt", "factor", "scale", "center", "poly", "relevel", "offset", "ifelse", "round"]
FUNCTIONS += ["pmin", "as.numeric", "np.log", "np.scale", "np.poly", "np.factor"]
WORDS = [*COLUMNS, *CONSTANTS, *FUNCTIONS, *"+-*/:^(),=~|&!<.[]`'\"", "s", "te", "k", "by", "%in%", "==", "**"]
OPTIONS = {
    "bs": ["'tp'", "'cr'", "'ps'", "'cc'", "'re'", "'mrf'", "c('re', 'cr')", "c('mrf', 'tp')", "tp"],
    "k": ["-1", "2", "3", "4", "6", "c(3, 4)", "2.5"],
    "m": ["0", "1", "3", "c(0, 0)", "c(1, 3)", "-1"],
    "by": [*COLUMNS, "1", "TRUE", "'a'", "x > 0.5"],
    "fx": ["TRUE", "F", "c(T, F)"],
    "sp": ["0", "1e308", "1e-320", "c(0, -1)"],
    "d": ["1", "2", "c(2, 1)", "c(1, 1)"],
    "knots": ["c(0, 1)", "c(0, 0.5, 1)", "c(-1e308, 1e308)", "c(5, 6, 7, 8)", "1"],
    "xt": ["grid", "chain", "1"],
}

columns = st.sampled_from(COLUMNS)
expressions = st.recursive(
    columns | st.sampled_from(CONSTANTS),
    lambda inner: (
        called(FUNCTIONS, st.lists(inner, min_size=1, max_size=3))
        | joined(inner, ["+", "-", "*", "/", "^", "%%", "==", "<", "&", "%in%"])
    ),
    max_leaves=4,
)
options = st.sampled_from([f"{key}={value}" for key, values in OPTIONS.items() for value in values])
smooths = called(
    ["s", "te", "ti"],
    st.builds(
        list.__add__,
        st.lists(st.sampled_from(["x", "z", "w", "x", "z", "g", "region"]), min_size=1, max_size=2, unique=True),
        st.lists(options, max_size=3, unique_by=lambda option: option.partition("=")[0]),
    ),
)
terms = st.recursive(
    columns | st.sampled_from(["0", "1"]) | called(FUNCTIONS, st.lists(expressions, min_size=1, max_size=2)),
    lambda inner: joined(inner, ["+", "-", "*", ":", "/", "%in%", "^"]),
    max_leaves=3,
)


@given(st.text() | st.text().map("y ~ {}".format) | st.text().map("y ~ I({})".format))
def test_any_text_is_fitted_or_refused(text):
    fit_or_refuse(text)


@settings(max_examples=200)
@given(st.sampled_from(["y ~ {}", "y ~ I({})", "y ~ s(x, {})", "{} ~ x"]), st.lists(st.sampled_from(WORDS), max_size=6))
def test_any_sequence_of_tokens_is_fitted_or_refused(template, words):
    fit_or_refuse(template.format(" ".join(words)))


@example("y ~ I({})", "np.scale(x)")
@example("y ~ I({})", "factor(log(z))")
@given(st.sampled_from(["y ~ I({})", "y ~ offset({})", "y ~ s({}, k=4)", "y ~ s(x, by={})", "{} ~ x"]), expressions)
def test_any_expression_is_fitted_or_refused(template, expression):
    fit_or_refuse(template.format(expression))


@settings(max_examples=120)
@example("ti(z, w, k=4, sp=1e308)", False)
@given(terms | smooths | st.builds("{} + {}".format, terms, smooths), st.booleans())
def test_any_terms_are_fitted_or_refused(right, in_scale):
    fit_or_refuse(["y ~ 1", f"~ {right}"] if in_scale else f"y ~ {right}")
