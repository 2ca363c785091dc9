"""One logical table gives one fit and one set of predictions, in any container, type, file format and order of rows."""

import decimal
import functools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyarrow import parquet

import copulakit as ck

SIZE = 90
#: For each column: the terms that it is used in, and the values that it may hold.
COLUMNS = {
    "dose": (["dose + I(dose >= 0.7)", "s(factor(dose), bs='re', sp=1)", "I(dose == 0.3)"], [0.1, 0.3, 0.7, 1.9]),
    "id": (["s(id, bs='re', sp=1)", "factor(id)", f"I(id == '{2**60 + 1}')"], [2**60 + k for k in range(4)]),
    "town": (["town", "relevel(town, 'Rome')", "I(town %in% c('Bonn', 'Köln'))"], ["Rome", "Bonn", "Köln", "St Ives"]),
    "day": (
        ["day", "factor(day)", "s(day, bs='re', sp=1)", "I(day >= '2024-03-01')"],
        pd.date_range("2024-01-13", periods=4, freq="30D"),
    ),
    "visit": (["s(visit, bs='re', sp=1)", "visit"], pd.date_range("2024-01-13 09:30", periods=4, freq="31h")),
    "zoned": (["zoned", "s(zoned, bs='re', sp=1)"], pd.date_range("2024-03-08", periods=4, tz="America/New_York")),
    "wait": (["wait", "I(wait > '0 days 05:00:00')", "factor(wait)"], pd.to_timedelta([4, 6, 36, 50], unit="h")),
    "insured": (["insured", "I(2 * insured)", "s(insured, bs='re', sp=1)"], [True, False]),
    "year": (["year", "factor(year)"], [9, 10, 11, 2000]),
}


def logical(name, seed):
    rng, values = np.random.default_rng(seed), COLUMNS[name][1]
    codes = rng.permutation(np.arange(SIZE) % len(values))
    column = pd.array(values) if name in ("id", "insured") else pd.Series(values).array
    # One value is missing.
    return pd.DataFrame(
        {
            name: column.take(np.append(codes[:-1], -1), allow_fill=True),
            "y": (codes**2 + rng.normal(size=SIZE)).round(3),
        }
    )


def objects(table):
    return table.astype(object).where(table.notna(), None)


def masked(table):
    filled = table.ffill().bfill()
    arrays = {name: x.to_numpy(getattr(x.dtype, "numpy_dtype", None)) for name, x in filled.items()}
    return {name: np.ma.array(x, mask=table[name].isna()) for name, x in arrays.items()}


def plain_arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()


def narrow(table, dtype):
    return table.astype({name: dtype for name, x in table.items() if x.dtype == float})


def dictionaries(table):
    return pl.from_pandas(table).with_columns(pl.col(pl.String).cast(pl.Categorical))


CONTAINERS = {
    "objects": objects,
    "lists": lambda t: objects(t).to_dict("list"),
    "masked arrays": masked,
    "single precision": lambda t: narrow(t, "float32"),
    "nullable single precision": lambda t: narrow(t, "Float32"),
    "Arrow single precision": lambda t: narrow(t, "float32[pyarrow]"),
    "lists of single precision": lambda t: {k: list(x.to_numpy("f4")) if x.dtype == float else x for k, x in t.items()},
    "decimals": lambda t: t.assign(y=[decimal.Decimal(str(y)) for y in t["y"]]),
    "Arrow": plain_arrow,
    "Arrow columns": lambda t: dict(zip(t.columns, plain_arrow(t).columns)),
    "Arrow types": lambda t: plain_arrow(t).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow dictionary type": lambda t: dictionaries(t).to_arrow().to_pandas(types_mapper=pd.ArrowDtype),
    "polars": dictionaries,
    "polars columns": lambda t: pl.from_pandas(narrow(t, "float32")).to_dict(),
    "Dask": lambda t: dd.from_pandas(t.reset_index(drop=True), 3),
}
FILES = {
    "csv": lambda t, path: t.to_csv(path, index=False),
    "csv with decimal commas": lambda t, path: t.to_csv(path, sep=";", decimal=",", index=False, compression="zip"),
    "json": lambda t, path: t.to_json(path, orient="records", date_format="iso"),
    "xlsx": lambda t, path: (
        t.to_excel(path.with_suffix(".xlsx"), index=False) or path.with_suffix(".xlsx").rename(path)
    ),
    "pandas parquet": lambda t, path: t.to_parquet(path, index=False),
    "polars parquet": lambda t, path: dictionaries(narrow(t, "float32")).write_parquet(path),
    "feather": lambda t, path: dictionaries(t).write_ipc(path),
    "stata": lambda t, path: narrow(t, "float32").to_stata(path, write_index=False, version=118),
    "spss": lambda t, path: pyreadstat.write_sav(t, path),
}
# What a form has no type for.
LACKS = {
    "masked arrays": ["zoned"],
    "xlsx": ["zoned", "id", "wait"],
    **{form: ["zoned", "id", "wait", "insured"] for form in ("stata", "spss")},
}


def in_form(table, form, folder):
    if form in CONTAINERS:
        return CONTAINERS[form](table)
    FILES[form](table, path := folder / "table")
    return path


def mu(model, data):
    predicted = model.predict(data)["mu"]
    return np.asarray(predicted.compute() if hasattr(predicted, "dask") else predicted)


@pytest.mark.parametrize(
    ("name", "form"),
    [(name, form) for form in CONTAINERS | FILES for name in COLUMNS if name not in LACKS.get(form, ())],
)
@settings(max_examples=2, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 999), turn=st.integers(0, 11))
def test_a_table_gives_one_fit_and_one_prediction_in_any_form_and_order(tmp_path, name, form, seed, turn):
    terms, table = COLUMNS[name][0], logical(name, seed)
    order = np.random.default_rng(seed).permutation(SIZE)
    formula, other = f"y ~ {terms[(turn + len(form)) % len(terms)]}", in_form(table.iloc[order], form, tmp_path)
    expected, found = (ck.fit(formula, data, "normal", smoothing="aic") for data in (table, other))
    assert found.n_obs == SIZE - 1
    assert_allclose(found.params, expected.params, rtol=1e-7, atol=1e-9)
    assert name == "zoned" or found.params.index.equals(expected.params.index)
    assert_allclose(mu(expected, other), mu(expected, table)[order], rtol=1e-12)
    assert_allclose(mu(found, table), mu(expected, table), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", ["dose", "town", "day", "zoned", "insured", "year", "id"])
@pytest.mark.parametrize("read", [ck.read_table, dd.read_parquet], ids=["in memory", "Dask"])
@pytest.mark.parametrize("recorded", [True, False])
def test_a_partition_column_keeps_its_type(tmp_path, name, read, recorded):
    table = logical(name, 0).dropna()
    parquet.write_to_dataset(
        pa.Table.from_pandas(table, preserve_index=False) if recorded else plain_arrow(table), tmp_path, [name]
    )
    expected, found = (
        ck.fit(f"y ~ {COLUMNS[name][0][0]}", data, "normal", smoothing="aic") for data in (table, read(tmp_path))
    )
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-7)


ORDER = ["Rome", "St Ives", "Bonn", "Köln"]
ENUM = pl.col("town").cast(pl.Enum(ORDER))


@pytest.mark.parametrize("read", [ck.read_table, parquet.read_table, dd.read_parquet])
@pytest.mark.parametrize(
    ("write", "chosen"),
    [
        (lambda t, path: t.astype({"town": pd.CategoricalDtype(ORDER)}).to_parquet(path, row_group_size=7), True),
        (lambda t, path: pl.from_pandas(t).with_columns(ENUM).write_parquet(path), True),
        (lambda t, path: dictionaries(t.sort_values("town", ascending=False)).write_parquet(path), False),
    ],
    ids=["pandas categorical", "polars Enum", "dictionary"],
)
def test_levels_follow_only_an_order_that_was_chosen(tmp_path, write, chosen, read):
    write(logical("town", 0).assign(x=np.arange(SIZE)), path := tmp_path / "t.parquet")
    model = ck.fit("y ~ 0 + town + s(x, k=3, by=town, sp=1)", read(path), "normal", smoothing="aic")
    assert list(model.smooths.loc["mu"].index) == [f"s(x):town{town}" for town in (ORDER if chosen else sorted(ORDER))]


def test_an_arrow_dictionary_in_pandas_keeps_a_chosen_order():
    table = logical("town", 0).astype({"town": pd.CategoricalDtype(ORDER, ordered=True)})
    model = ck.fit("y ~ town", plain_arrow(table).to_pandas(types_mapper=pd.ArrowDtype), "normal")
    assert list(model.params["mu"].index)[1:] == [f"town[T.{town}]" for town in ORDER[1:]]


@pytest.mark.parametrize(
    "levels",
    [
        ["2024-01-13", "2024-02-01"],
        ["13/01/2024", "01/02/2024"],
        ["13JAN2024", "01FEB2024"],
        ["2.50%", "5%"],
        ["1.10", "2.50"],
        ["TRUE", "FALSE"],
        ["a\u00a0b", " c"],
    ],
    ids=str,
)
def test_levels_held_as_text_match_what_a_file_makes_of_them(tmp_path, levels):
    table = pd.DataFrame({"g": levels * 20, "y": np.tile([0, 5], 20) + np.random.default_rng(0).normal(size=40)})
    table.to_csv(tmp_path / "t.csv", index=False)
    fit = functools.partial(ck.fit, "y ~ s(factor(g), bs='re', sp=1)", margins="normal")
    assert_allclose(mu(fit(table), tmp_path / "t.csv"), mu(fit(table), table))
    assert_allclose(mu(fit(tmp_path / "t.csv"), table), mu(fit(table), table), rtol=1e-7)
