"""A value means the same in a column, an argument and a formula, and a doubtful reading is not made in silence."""

import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit._arguments import as_written


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    subject, day = np.repeat(np.arange(101, 113), 8), np.tile(np.arange(8), 12)
    table = pd.DataFrame({"id": subject, "day": day, "x": rng.random(96), "plot": subject / 10})
    table["wait"] = pd.to_timedelta(rng.gamma(4, 1, 96), unit="h")
    table["local"] = pd.date_range("2024-01-01", periods=96, freq="h", tz="America/New_York")
    table["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, unit="D")
    return table.assign(
        y=day + subject % 3 + rng.normal(size=96), z=day + rng.normal(size=96), g=np.where(day % 2, "a", "b")
    )


@given(st.integers(-999_999, 999_999), st.integers(-35, 30))
def test_a_single_precision_number_is_the_decimal_that_was_typed(digits, exponent):
    typed = float(f"{digits}e{exponent}")
    assert as_written(np.float32([typed]))[0] == typed


@given(st.floats(width=32, allow_nan=False))
def test_no_single_precision_number_becomes_another(value):
    assert np.float32(as_written(np.float32([value]))[0]) == np.float32(value)


HOURS = [np.timedelta64(4, "h"), pd.Timedelta(hours=4), datetime.timedelta(hours=4), "0 days 04:00:00", 1 / 6]


@pytest.mark.parametrize("bound", [*HOURS, *[[each] * 3 for each in HOURS], np.full(3, 240, "m8[m]")], ids=repr)
def test_a_bound_on_a_duration_is_in_the_durations_unit(table, bound):
    model = ck.fit("wait ~ 1", table, "gamma")
    mu, sigma = model.predict().iloc[0]
    found = model.probability({"wait": (None, bound)}, table[:3])["probability"]
    assert_allclose(found, stats.gamma.cdf(1 / 6, sigma**-2, scale=mu * sigma**2))


@pytest.mark.parametrize(
    "bound", ["2024-01-05", "5 Jan 2024", np.datetime64("2024-01-05"), datetime.date(2024, 1, 5), 19727], ids=repr
)
def test_a_bound_on_a_date_is_a_date(table, bound):
    model = ck.fit("date ~ 1", table, "normal")
    found = model.probability({"date": (None, bound)}, table[:1])["probability"]
    assert_allclose(found, stats.norm.cdf(19727, *model.predict().iloc[0]))


def test_a_value_of_another_kind_is_refused_or_reported(table):
    model = ck.fit("y ~ date + x", table, "normal")
    with pytest.raises(ck.CopulakitError, match="must be a number"):
        model.probability({"y": (None, np.datetime64("2024-01-05"))})
    with pytest.raises(ck.CopulakitError, match=r"must hold a date.*45424"):
        model.predict({"date": [45424], "x": [0]})
    with pytest.raises(ck.CopulakitError, match="day or the month first"):
        model.predict({"date": ["01/02/2024"], "x": [0]})
    with pytest.raises(ck.CopulakitError, match="must be a number"):
        ck.margin("normal").cdf(np.timedelta64(4, "h"), mu=0, sigma=1)
    with pytest.warns(ck.DataWarning, match="read as days"):
        model.probability({"y": (None, np.timedelta64(4, "h"))})


def test_a_mask_marks_missing_values_in_weights_bounds_and_parameters():
    values = np.ma.masked_equal([1.0, 1, 1, 9999, 1], 9999)
    model = ck.fit("y ~ 1", {"y": [1.0, 2, 3, 9, 2]}, "normal", weights=values)
    assert model.n_obs == 4 and model.params.iloc[0] == pytest.approx(2)
    assert model.probability({"y": (None, values)})["probability"].isna().tolist() == values.mask.tolist()
    assert np.isnan(ck.margin("normal").cdf(values, mu=0, sigma=1)).tolist() == values.mask.tolist()


@pytest.mark.parametrize("spell", [pd.Series, lambda times: times.astype(str), lambda times: times.astype(object)])
def test_times_with_a_zone_and_without_do_not_meet_in_silence(table, spell, tmp_path):
    naive = table.assign(local=table["local"].dt.tz_convert(None))
    for fitted, other in (table, naive), (naive, table):
        ck.fit("y ~ local", fitted, "normal").save(tmp_path / "model")
        model = ck.load(tmp_path / "model")
        with pytest.warns(ck.DataWarning, match="taken for UTC") as caught:
            found = model.predict({"local": spell(other["local"])})
        assert caught[0].filename == __file__
        assert_allclose(found, model.predict({"local": spell(fitted["local"])}))


def test_dates_keep_their_names_in_levels_grids_and_plots(table):
    model = ck.fit("y ~ s(local, k=4) + relevel(date, '2024-01-03')", table, "normal")
    assert model.params["mu"].index[1].endswith("[T.2024-01-01]")
    grid = model.effect("mu", "s(local)")
    assert str(grid["local"][0]) == "2024-01-01 00:00:00-05:00"
    assert_allclose(model.effect("mu", "s(local)", grid)["effect"], grid["effect"], atol=1e-4)
    for axes in (
        model.plot_parameter("mu", "date", ax=Figure().add_subplot()),
        model.plot_effect("mu", "relevel(date, '2024-01-03')", ax=Figure().add_subplot()),
    ):
        assert axes.get_xticklabels()[0].get_text() == "2024-01-01"
    for axes in (
        model.plot_parameter("mu", "local", ax=Figure().add_subplot()),
        model.plot_effect("mu", "s(local)", ax=Figure().add_subplot()),
    ):
        assert str(axes.xaxis.get_major_locator().tz) == "America/New_York"
    with pytest.raises(ck.CopulakitError, match="'2025-01-01'"):
        model.predict(table.assign(date="2025-01-01"))


def test_a_quoted_code_names_only_itself_and_a_long_one_needs_its_quotes(table):
    coded = table.assign(g=np.where(table["g"] == "a", "1", "01"), id=table["id"] + 2**60)
    assert ck.fit("y ~ I(g == '1')", coded, "normal").loglik == pytest.approx(ck.fit("y ~ g", table, "normal").loglik)
    with pytest.raises(ck.CopulakitError, match="in quotes"):
        ck.fit(f"y ~ I(id == {2**60 + 101})", coded, "normal")


@pytest.mark.parametrize(
    ("terms", "doubt"),
    [
        ("day + s(id, bs='re') + s(day, id, bs='re')", r"takes id as a slope within each day"),
        ("s(day, id, bs='re')", r"factor\(id\)"),
        ("s(id, bs='re') + s(g, id, bs='re')", "within each g"),
        ("s(x, id, bs='re')", "takes id as one slope"),
        ("s(plot, bs='re')", "takes plot as one slope"),
        ("day + s(id, day, bs='re')", None),
        ("s(id, bs='re') + s(id, day, bs='re')", None),
        ("s(id, I(day), bs='re')", None),
        ("s(g, day, bs='re')", None),
        ("s(x, bs='re')", None),
        ("text", "dates as text, so it is a factor"),
        ("factor(text)", None),
        ("factor(open)", "day or the month first"),
        ("padded", "differ only in spaces"),
        ("weight", "If those are measurements"),
        ("s(rounded_id, bs='re')", "too long for floats"),
    ],
)
def test_a_reading_is_reported_if_it_is_doubtful_and_only_then(table, terms, doubt):
    data = table.assign(
        text=table["date"].astype(str),
        open=table["date"].dt.strftime("%d/%m/%Y"),
        padded=table["g"] + np.where(table["x"] > 0.5, " ", ""),
        weight=[f"{k % 24} kg" for k in range(96)],
        rounded_id=table["id"] * 2.0**60,
    )
    with pytest.warns(ck.DataWarning, match=doubt) if doubt else contextlib.nullcontext():
        assert ck.fit(f"y ~ {terms}", data, "normal").n_obs == 96


def test_a_list_of_two_is_a_range_and_is_reported_where_it_could_be_two_rows(table):
    model = ck.fit(["y ~ 1", "z ~ 1"], table, ("normal", "normal"), "gaussian")
    within = model.mean(table[:2], given={"z": (-1, 2)})
    with pytest.warns(ck.DataWarning, match="each of the two rows"):
        assert_allclose(model.mean(table[:2], given={"z": [-1, 2]}), within)
    assert_allclose(model.mean(table[:3], given={"z": [-1, 2]})[:2], within)
    assert model.mean(table[:2], given={"z": np.array([-1, 2])})["y"].is_unique


def test_a_list_of_formulas_that_ends_within_the_copula_is_reported_for_a_discrete_margin(table):
    with pytest.warns(ck.DataWarning, match="theta is constant"):
        ck.fit(["day ~ 1", "z ~ 1", "~ 1", "~ x"], table, ("poisson", "normal"), "T")
