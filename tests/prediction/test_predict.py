"""Prediction on new data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copulakit as ck
from design.peers import NEW, TRAIN, link_and_error, unit_fit
from samples import fitted, sample

DATA = sample()
PARAMETERS = ["mu1", "mu2", "sigma1", "sigma2", "theta"]


@pytest.fixture(scope="module")
def fit():
    return fitted(["y1 ~ s(x) + g + s(id, bs='re')", "y2 ~ poly(z, 3)", "sigma1 ~ scale(x)", "theta ~ s(x, k=5)"], DATA)


def test_there_is_a_column_for_each_parameter_and_for_tau(fit):
    values, links = fit.predict(), fit.predict(scale="link")
    assert (list(values), list(links)) == ([*PARAMETERS, "tau"], PARAMETERS)
    assert_allclose(values["mu1"], links["mu1"])
    assert_allclose(values[PARAMETERS[1:]], np.exp(links[PARAMETERS[1:]]))
    assert_allclose(values["tau"], values["theta"] / (values["theta"] + 2))


@pytest.mark.parametrize("scale", ["response", "link"])
def test_intervals_surround_the_estimate_and_widen_with_their_level(fit, scale):
    narrow, wide = (fit.predict(DATA.iloc[:20], scale=scale, interval=level, rng=0) for level in (0.5, 0.99))
    for name in fit.predict(scale=scale):
        lower, upper = f"{name}_lower", f"{name}_upper"
        assert (np.diff([wide[lower], narrow[lower], narrow[name], narrow[upper], wide[upper]], axis=0) > 0).all()


@pytest.mark.parametrize("rows", [[7], [9, 3, 3, 400]])
def test_a_rows_prediction_does_not_depend_on_the_other_rows(fit, rows):
    assert_frame_equal(fit.predict(DATA.loc[rows, ["id", "g", "z", "x"]]), fit.predict().loc[rows])


def test_levels_are_matched_by_label(fit):
    recoded = DATA.assign(g=pd.Categorical(DATA["g"], ["unused", "c", "b", "a"]))
    assert_frame_equal(fit.predict(recoded), fit.predict())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["b", "a", "b"], name="case"),
        pd.date_range("2020-01-01", periods=3),
        pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (0, "a")]),
    ],
    ids=["repeated", "dates", "levels"],
)
def test_the_index_is_kept(fit, index):
    assert_frame_equal(fit.predict(DATA.iloc[:3].set_axis(index)), fit.predict().iloc[:3].set_axis(index))


@pytest.mark.parametrize("interval", [None, 0.9])
def test_an_empty_table_gives_an_empty_table(fit, interval):
    for empty in (DATA.iloc[:0], pd.DataFrame(columns=DATA.columns)):
        table = fit.predict(empty, interval=interval)
        assert (len(table), list(table)) == (0, list(fit.predict(DATA.iloc[:1], interval=interval)))


@pytest.mark.parametrize("column", ["x", "z", "g", "id"])
def test_a_missing_input_gives_a_missing_row(fit, column):
    data = DATA.iloc[:4].copy()
    data.loc[2, column] = None
    table = fit.predict(data, interval=0.9, rng=0)
    assert table.loc[2].isna().all()
    assert_frame_equal(table.drop(2), fit.predict(data.drop(2), interval=0.9, rng=0))
    for blank in (None, np.nan):
        assert fit.predict(data.assign(**{column: blank})).isna().all(axis=None)


def test_a_training_row_with_no_response_is_still_predicted():
    data = DATA.assign(y1=DATA["y1"].mask(DATA.index == 3), x=DATA["x"].mask(DATA.index == 5))
    table = fitted(["y1 ~ x", "y2 ~ 1"], data).predict()
    assert table.index.equals(DATA.index)
    assert list(table.index[table["mu1"].isna()]) == [5]


def test_a_level_that_only_dropped_rows_have_does_not_stop_prediction_on_the_training_table():
    data = DATA.assign(y1=DATA["y1"].mask(DATA["g"] == "c"))
    table = ck.fit("y1 ~ g", data, "normal").predict()
    assert table["mu"].isna().equals(DATA["g"] == "c")


def test_a_constant_model_needs_no_columns():
    table = ck.fit("y1 ~ 1", DATA, "normal", smoothing="aic").predict(pd.DataFrame(index=[4, 2]))
    assert_allclose(table, [[DATA["y1"].mean(), DATA["y1"].std(ddof=0)]] * 2, rtol=1e-6)


@pytest.mark.parametrize("terms", ["g", "x:g", "s(x, by=g)", "s(id, bs='re', by=g)"])
def test_an_unseen_level_of_a_fixed_factor_names_the_column_and_the_level(terms):
    with pytest.raises(ck.CopulakitError, match=r"(?s)'g'.*'elsewhere'"):
        unit_fit(terms).predict(NEW.assign(g=["a"] * 15 + ["elsewhere"]))


@pytest.mark.parametrize("term", ["s(id, bs='re')", "s(id, z, bs='re')", "s(id, h, bs='re')", "s(id, by=w, bs='re')"])
def test_an_unseen_level_of_a_random_effect_has_the_population_value(term):
    model = unit_fit(f"x + {term}")
    intercept, slope = model.coefficients["estimate"]
    assert_allclose(model.predict(NEW.assign(id="newcomer"))["mu"], intercept + slope * NEW["x"])


@pytest.mark.parametrize(
    "term", ["s(x)", "s(x, m=3)", "s(x, bs='cr')", "s(x, bs='ps')", "s(x, by=w)", "te(x, z)", "te(x, z, bs='ps')"]
)
def test_splines_extrapolate_linearly(term):
    model = unit_fit(term)
    for edge, outwards in ((TRAIN["x"].min(), -1), (TRAIN["x"].max(), 1)):
        steps = np.array([-1e-4, 0, 0.1, 1, 1e3])
        mu = model.predict(NEW.iloc[[0] * 5].assign(x=edge + outwards * steps))["mu"]
        slopes = np.diff(mu) / np.diff(steps)
        assert slopes[2] == pytest.approx(slopes[3], rel=1e-8)
        assert slopes[0] == pytest.approx(slopes[3], rel=0.05)


def test_an_excluded_term_contributes_nothing_and_needs_no_column(fit):
    table = fit.predict(DATA.drop(columns="id"), exclude=["s(id)"])
    assert_allclose(fit.predict()["mu1"] - table["mu1"], fit.effect("mu1", "s(id)", DATA)["effect"], atol=1e-12)
    assert_frame_equal(table.drop(columns="mu1"), fit.predict().drop(columns="mu1"))
    assert_frame_equal(fit.predict(DATA.assign(id=None), exclude="s(id)"), table)


def test_a_label_excludes_a_term_everywhere_and_a_pair_in_one_parameter(fit):
    def changed(exclude):
        return [name for name in PARAMETERS if not fit.predict(exclude=exclude)[name].equals(fit.predict()[name])]

    assert changed("s(x)") == ["mu1", "theta"]
    assert changed([("theta", "s(x)")]) == ["theta"]


@pytest.mark.parametrize(
    ("terms", "exclude", "column", "neutral"),
    [
        ("x + w", "w", "w", 0.0),
        ("x + g", "g", "g", "a"),
        ("x * w", ["w", "x:w"], "w", 0.0),
        ("x + offset(log(w))", "offset(log(w))", "w", 1.0),
        ("x + offset(`the w`)", "offset(`the w`)", "the w", 0.0),
        ("s(x) + s(z, by=w)", "s(z):w", "w", 0.0),
        ("x + s(z, by=stage)", "s(z)", "stage", "low"),
    ],
)
def test_excluding_a_term_equals_setting_it_to_zero(terms, exclude, column, neutral):
    train, new = (table.assign(**{"the w": table["w"]}) for table in (TRAIN, NEW))
    model = unit_fit(terms, train)
    without = model.predict(new.drop(columns=column), scale="link", interval=0.95, exclude=exclude)
    assert_allclose(without, model.predict(new.assign(**{column: neutral}), scale="link", interval=0.95), atol=1e-10)


def test_a_polynomial_is_excluded_by_its_name():
    model = unit_fit("poly(x, 3)")
    assert_allclose(model.predict(NEW.drop(columns="x"), exclude="poly(x, 3)")["mu"], TRAIN["y"].mean())


def test_standard_errors_come_from_cov_params():
    model, matrix = unit_fit("x * w"), np.column_stack([np.ones(len(NEW)), NEW["x"], NEW["w"], NEW["x"] * NEW["w"]])
    expected = np.sqrt(np.sum(matrix @ model.cov_params().to_numpy() * matrix, axis=1))
    assert_allclose(link_and_error(model, NEW)[1], expected)


def test_changing_the_training_table_later_does_not_change_the_model():
    data = DATA.copy()
    model = ck.fit("y1 ~ s(x)", data, "normal")
    before = model.predict()
    data.loc[:, "x"] = 0.0
    assert_frame_equal(model.predict(), before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA.drop(columns="z")}, "'z'"),
        ({"data": DATA.assign(x="high")}, "(?s)x.*high"),
        ({"data": DATA.assign(x=np.inf)}, "(?s)x.*infinite"),
        ({"scale": "links"}, "'links'.*'link'"),
        ({"interval": 95}, "interval.*95"),
        ({"exclude": "s(xx)"}, r"'s\(xx\)'.*'s\(x\)'"),
        ({"exclude": [("sigma", "x")]}, "'sigma'.*'sigma1'"),
        ({"exclude": [3]}, "exclude"),
    ],
)
def test_a_bad_request_is_explained(fit, arguments, message):
    with pytest.raises(ck.CopulakitError, match=message):
        fit.predict(**arguments)
