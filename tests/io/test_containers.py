"""Every kind of table in memory gives the same fit, and stays the caller's own."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import copulakit as ck
from copulakit.io.tables import select_columns

FORMULAS = ["y ~ s(day, k=5) + x + visits + town + insured", "sigma ~ x"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    size = 150
    table = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "visits": rng.integers(0, 9, size).astype(float),
            "town": rng.choice(["Rome", "Bonn", "NA"], size),
            "insured": rng.random(size) < 0.5,
            "day": pd.date_range("2023-01-05", periods=size, freq="3D"),
            "w": rng.uniform(0.5, 2, size),
        }
    )
    table["y"] = table["x"] + np.sin(np.arange(size) / 25) + rng.normal(size=size) / 2
    for row, name in enumerate(["x", "visits", "town", "day", "y"]):
        table.loc[10 * row + 1, name] = None
    return table


@pytest.fixture(scope="module")
def expected(table):
    return ck.fit(FORMULAS, table, "normal", weights="w")


def lists(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def arrow_dictionary(table):
    arrow = pa.Table.from_pandas(table).replace_schema_metadata()
    return arrow.set_column(2, "town", arrow["town"].dictionary_encode())


CONTAINERS = {
    "nullable": lambda t: t.convert_dtypes(),
    "Arrow types": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow dictionary type": lambda t: arrow_dictionary(t).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow date type": lambda t: t.astype({"day": "date32[pyarrow]"}),
    "objects": lambda t: t.astype(object),
    "categorical": lambda t: t.astype({"town": "category", "insured": "category"}),
    "an unused category": lambda t: t.astype({"town": pd.CategoricalDtype(["Aden", "Bonn", "NA", "Rome"])}),
    "sparse": lambda t: t.astype({"visits": pd.SparseDtype(float, 0.0)}),
    "date objects": lambda t: t.assign(day=t["day"].dt.date),
    "dates in seconds": lambda t: t.astype({"day": "datetime64[s]"}),
    "periods": lambda t: t.assign(day=t["day"].dt.to_period("D")),
    "a duplicated index": lambda t: t.set_axis(np.arange(len(t)) % 4),
    "a two-level index": lambda t: t.set_index(["town", "insured"], drop=False),
    "polars": pl.from_pandas,
    "lazy polars": lambda t: pl.from_pandas(t).lazy(),
    "polars types": lambda t: pl.from_pandas(t).cast({"town": pl.Categorical, "visits": pl.UInt8, "day": pl.Date}),
    "Arrow": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow dictionary": arrow_dictionary,
    "arrays by name": lambda t: {name: column.to_numpy() for name, column in t.items()},
    "lists by name": lists,
    "series by name": lambda t: dict(t.items()),
    "records": lambda t: t.to_records(index=False),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_gives_the_same_fit_and_predictions(table, expected, kind):
    data = CONTAINERS[kind](table)
    found = ck.fit(FORMULAS, data, "normal", weights="w")
    assert found.n_obs == len(table) - 5
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-9)
    predicted = expected.predict(data)
    np.testing.assert_allclose(predicted, expected.predict(), rtol=1e-12)
    assert predicted.index.equals(data.index if isinstance(data, pd.DataFrame) else table.index)


def test_a_date_is_a_smooths_covariate_in_days(table, expected):
    days = table.assign(day=(table["day"] - pd.Timestamp("1970-01-01")).dt.days)
    np.testing.assert_allclose(ck.fit(FORMULAS, days, "normal", weights="w").predict(), expected.predict(), rtol=1e-9)
    written = table.assign(day=table["day"].dt.strftime("%Y-%m-%d"))
    pd.testing.assert_frame_equal(expected.predict(written), expected.predict())


def test_the_first_declared_category_is_the_reference(table):
    declared = table.astype({"town": pd.CategoricalDtype(["Rome", "NA", "Bonn"])})
    terms = ck.fit("y ~ town", declared, "normal").params["mu"].index
    assert list(terms) == ["Intercept", "town[T.NA]", "town[T.Bonn]"]


def test_a_duplicated_index_keeps_each_row_with_its_own_weight_and_result(table, expected):
    data = CONTAINERS["a duplicated index"](table)
    found = ck.fit(FORMULAS, data, "normal", weights=data["w"])
    pd.testing.assert_frame_equal(found.residuals(), expected.residuals().set_axis(data.index))
    pd.testing.assert_frame_equal(found.predict(by="town"), expected.predict(by="town"))


@pytest.mark.parametrize("kind", ["nullable", "objects", "categorical", "a duplicated index", "arrays by name"])
def test_the_callers_table_is_never_changed(table, kind):
    data = CONTAINERS[kind](table)
    before = copy.deepcopy(data)
    model = ck.fit(FORMULAS, data, "normal", weights=table["w"].to_numpy())
    model.predict(data, by="town")
    model.residuals(data)
    model.simulate(data, rng=0)
    pd.testing.assert_frame_equal(pd.DataFrame(data), pd.DataFrame(before), check_exact=True)


def test_changing_a_table_afterwards_does_not_change_the_fit(table, expected):
    data, weights = table.copy(), table["w"].to_numpy(copy=True)
    model = ck.fit(FORMULAS, data, "normal", weights=weights)
    data.loc[:, "x"] = 0.0
    del data["town"]
    weights[:50] = 0
    pd.testing.assert_frame_equal(model.predict(), expected.predict())
    pd.testing.assert_frame_equal(model.summary().averages, expected.summary().averages)


@pytest.mark.parametrize("wrap", [dict, lambda columns: pd.DataFrame(columns, copy=False)], ids=["mapping", "pandas"])
def test_changing_the_arrays_behind_a_table_afterwards_does_not_change_the_fit(table, expected, wrap):
    columns = {name: column.to_numpy(copy=True) for name, column in table.items()}
    model = ck.fit(FORMULAS, wrap(columns), "normal", weights="w")
    columns["x"][:] = 0
    pd.testing.assert_frame_equal(model.predict(), expected.predict())


@pytest.mark.parametrize(
    "data", [None, 5, [1, 2], np.ones((3, 2)), pd.Series([1.0]), {"y": [1, 2], "x": [1]}, {"y": np.ones((3, 2))}]
)
def test_what_is_no_table_is_refused(data):
    with pytest.raises(ck.CopulakitError, match="table"):
        ck.fit("y ~ x", data, "normal")


def test_columns_in_any_order_are_read_without_a_copy():
    table = pd.DataFrame(np.arange(12.0).reshape(3, 4), columns=list("abcd"), index=[7, 7, 2])
    chosen = select_columns(table, ["c", "a", "d"])
    pd.testing.assert_frame_equal(chosen, table[["c", "a", "d"]])
    assert all(np.shares_memory(chosen[name].to_numpy(), table[name].to_numpy()) for name in chosen)
