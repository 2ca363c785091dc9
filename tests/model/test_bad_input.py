"""Bad input gets an error that names the column, term or value, and the way out."""

import numpy as np
import pytest

import copulakit as ck
from samples import FAMILIES, sample

DATA = sample(100).assign(five=np.arange(100) % 5, two=np.arange(100) % 2)
DATA.index += 1000


def assert_refused(words, formulas=("y1 ~ x", "y2 ~ z"), data=DATA, **options):
    with pytest.raises(ck.CopulakitError) as caught:
        ck.fit(formulas, data, **FAMILIES | options)
    assert isinstance(caught.value, ValueError)
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)


def spoiled(column, values):
    data = DATA.assign(n=1.0)
    data.loc[[1017, 1040, 1090][: len(values)], column] = values
    return data


def test_a_response_outside_its_support_is_counted_and_the_first_is_shown():
    assert_refused(["y2", "gamma", "3 rows", "1017", "-2.5"], data=spoiled("y2", [-2.5, 0, -1]))


def test_the_first_bad_row_is_named_rightly_after_others_are_dropped():
    data = spoiled("y2", [-2.5])
    data.loc[1003, "x"] = np.nan
    assert_refused(["1 row", "1017"], data=data)


@pytest.mark.parametrize("edge", [0.0, 1.0])
def test_the_bounds_of_an_open_support_are_outside_it(edge):
    assert_refused(["x", "beta", "1 row", "1017"], ["x ~ 1", "y2 ~ 1"], spoiled("x", [edge]), margins=("beta", "gamma"))


@pytest.mark.parametrize("column", ["y1", "y2", "x", "z"])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_infinite_values_are_located(column, value):
    assert_refused([column, "infinite", "2 rows", "1017"], ["y1 ~ scale(x)", "y2 ~ s(z)"], spoiled(column, [value] * 2))


def test_a_transform_that_is_undefined_is_not_taken_for_missing():
    assert_refused(["log(x)", "2 rows", "1017", "transform"], ["y1 ~ log(x)", "y2 ~ 1"], spoiled("x", [0, -1]))


@pytest.mark.parametrize("value", [-1, np.inf])
def test_bad_weights_are_located(value):
    assert_refused(["weights", "1 row", "1017"], data=spoiled("n", [value]), weights="n")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA.assign(y2=3.0), ["y2", "constant", "3"]),
        (DATA.assign(y1=DATA["g"]), ["y1", "labels", "numbers"]),
        (DATA.assign(y1=DATA["x"] > 0.5), ["y1", "binary"]),
        (DATA.assign(z=np.nan), ["'z'", "missing", "100"]),
        (DATA.iloc[:0], ["no rows"]),
        (DATA.iloc[:2], ["mu1", "2 rows"]),
        (DATA.rename(columns={"five": "x"}), ["'x'"]),
        (None, ["data"]),
    ],
)
def test_a_table_that_cannot_be_fitted_is_explained(data, words):
    assert_refused(words, data=data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"margins": ("normall", "gamma")}, ["'normall'", "'normal'"]),
        ({"margins": ("gumbel", "gamma")}, ["gumbel_min", "gumbel_max"]),
        ({"margins": ("normal", "clayton")}, ["clayton"]),
        ({"margins": ("normal",) * 3}, ["margins", "3"]),
        ({"margins": "normal"}, ["two margins"]),
        ({"copula": "claytn"}, ["'claytn'", "'clayton'"]),
        ({"copula": "clayton45"}, ["'clayton45'", "clayton"]),
        ({"copula": None}, ["copula="]),
        ({"links": {"mu3": "log"}}, ["'mu3'", "'mu1'"]),
        ({"links": {"mu2": "idenity"}}, ["'idenity'", "'identity'"]),
        ({"links": "log"}, ["links", "mapping"]),
        ({"weights": "fiv"}, ["'fiv'", "'five'"]),
        ({"weights": "g"}, ["g", "numbers"]),
        ({"weights": [1, 2]}, ["weights", "100"]),
        ({"weights": np.zeros(100)}, ["100 rows", "weights are zero or missing"]),
        ({"smoothing": "gcv"}, ["'gcv'", "'aic'", "'reml'"]),
        ({"gamma": 0}, ["gamma", "positive"]),
        ({"gamma": np.nan}, ["gamma"]),
        ({"max_iter": -1}, ["max_iter"]),
        ({"max_iter": 2.5}, ["max_iter"]),
        ({"start": {"theta": -1}}, ["theta", "-1"]),
        ({"start": {"thetta": 1}}, ["'thetta'", "'theta'"]),
        ({"start": {("mu1", "z"): 1}}, ["mu1", "z", "start"]),
        ({"start": [1, 2]}, ["start", "2", "7"]),
        ({"start": np.full(7, np.nan)}, ["start", "finite"]),
        ({"start": np.full(7, 1e4)}, ["start", "finite"]),
        ({"start": "zeros"}, ["start"]),
    ],
)
def test_a_bad_argument_is_named(options, words):
    assert_refused(words, **options)


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        (["y1 ~ x", "y2 ~ z", "~ 1", "~ 1", "~ 1", "~ 1"], ["6 formulas", "5 parameters", "'theta'"]),
        (["y1 ~ x"], ["two formulas", "response"]),
        (["y1 ~ x", "~ z"], ["two formulas", "response"]),
        (["y1 ~ x", "y1 ~ z"], ["'y1'", "different"]),
        (["y1 ~ x", "y3 ~ z"], ["'y3'"]),
        (["y1 ~ x", "y2 ~ z", "sigma ~ x"], ["'sigma'", "'sigma1'"]),
        (["y1 ~ x", "y2 ~ z", "nu1 ~ x"], ["'nu1'"]),
        (["y1 ~ x", "y2 ~ z", "theta ~ x", "theta ~ z"], ["theta", "two formulas"]),
        (["y1 ~ x", "y2"], ["'y2'", "~"]),
        ([], ["formulas"]),
        (None, ["formulas"]),
    ],
)
def test_a_bad_list_of_formulas_is_explained(formulas, words):
    assert_refused(words, formulas)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("Five", ["'Five'", "'five'"]),
        ("s(fiv)", ["'fiv'", "'five'"]),
        ("lgo(x)", ["'lgo'", "'log'"]),
        ("s(five)", ["s(five)", "k=10", "5 distinct", "k=5"]),
        ("s(five, bs='cr', k=6)", ["s(five)", "k=6", "5 distinct", "k=5"]),
        ("te(x, five, k=6)", ["te(x,five)", "k=6", "5 distinct"]),
        ("s(two)", ["s(two)", "2 distinct", "linear term"]),
        ("s(x, k=2)", ["s(x)", "k=2", "3"]),
        ("s(x, k=2.5)", ["k", "whole number"]),
        ("s(x, 5)", ["k=10"]),
        ("s(g)", ["s(g)", "labels", 'bs="re"']),
        ("s(x, bs='ts')", ["'ts'", "'tp'"]),
        ("s(x, bs=cr)", ["bs", "quotes"]),
        ("s(x, kk=5)", ["'kk'", "'k'"]),
        ("s(x, z, bs='cr')", ["'cr'", "te()"]),
        ("te(x, z, k=c(3, 4, 5))", ["k", "2", "3"]),
        ("s(x, bs='cc', knots=c(0.2, 0.8))", ["knots", "s(x)", "enclose"]),
        ("s(x) + s(x, k=5)", ["two terms", "s(x)"]),
        ("s(x):g", ["s(x)", "by="]),
        ("(1 | g)", ['bs="re"']),
        ("log(g)", ["g", "labels"]),
        ("offset(g)", ["offset(g)", "numbers"]),
        ("relevel(g, 'd')", ["'d'", "'a'"]),
        ("poly(two, 3)", ["poly", "distinct"]),
        ("x z", ["backticks"]),
        ("x +", ["Cannot read"]),
        ("s(x", ["brackets"]),
        ("2 * x", ["I()"]),
        ("0", ["~ 1"]),
    ],
)
def test_a_bad_term_is_named(terms, words):
    assert_refused(words, ["y1 ~ x", f"y2 ~ {terms}"])
