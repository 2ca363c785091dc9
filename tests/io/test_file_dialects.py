"""A file in any common dialect or encoding gives the same table, and the same fit, as a clean one."""

import gzip
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import copulakit as ck
from copulakit.cli import main


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def workbook(table, above=(), indent=0):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [*above, list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]:
        book.active.append([None] * indent + list(row))
    book.create_sheet("Notes").append(["Collected in spring"])
    book.save(stream)
    return stream.getvalue()


def numbered(table):
    return table.set_axis([str(k + 1) for k in range(len(table))])


FORMS = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "byte-order mark before a quote": lambda t: csv(t, quoting=1).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: csv(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda t: ("\ufeff" + csv(t)).encode("utf-16-be"),
    "UTF-16 with no mark": lambda t: csv(t).encode("utf-16-le"),
    "Windows line ends": lambda t: csv(t, lineterminator="\r\n"),
    "carriage returns": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "semicolons and decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "semicolons and decimal points": lambda t: csv(t, sep=";"),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "a sep= line": lambda t: "sep=;\r\n" + csv(t, sep=";"),
    "a title": lambda t: "Survey of 2024\n\n" + csv(t),
    "a title padded with separators": lambda t: "Survey" + ";" * (t.shape[1] - 1) + "\n" + csv(t, sep=";"),
    "a title with a comma": lambda t: "Survey, second wave\n" + csv(t),
    "comments": lambda t: "# exported on Monday\n# do not edit\n" + csv(t),
    "empty rows": lambda t: "\n" + csv(t).replace("\n", "\n\n" + "," * (t.shape[1] - 1) + "\n", 5) + "\n \n",
    "stray spaces": lambda t: csv(t, sep=";").replace(";", " ; ").replace("\n", " \n"),
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "two files joined": lambda t: csv(t[:20]) + csv(t[20:]),
    "R's write.csv": lambda t: csv(numbered(t), index=True, quoting=2),
    "R's write.csv2": lambda t: csv(numbered(t), index=True, sep=";", decimal=","),
    "R's write.table": lambda t: csv(numbered(t), index=True, index_label=False, sep=" ", quoting=2),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "gzipped tabs": lambda t: gzip.compress(csv(t, sep="\t").encode()),
    "Parquet": lambda t: t.to_parquet(),
    "xlsx": workbook,
    "xlsx under a title": lambda t: workbook(t, above=[["Survey of 2024"], []], indent=1),
}


def saved(folder, content):
    path = folder / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(1)
    size = 60
    table = pd.DataFrame(
        {
            "net price": rng.gamma(4, 400, size).round(2),
            "Sepal.Length": rng.normal(size=size).round(4),
            "année": rng.integers(1990, 2020, size),
            "town": rng.choice(["Zürich", "São Paulo", "Köln, Altstadt", 'the "Loop"'], size),
            "insured": rng.random(size) < 0.5,
            "day": pd.date_range("2023-01-05", periods=size, freq="9D"),
        }
    )
    table.loc[[3, 59], "Sepal.Length"] = np.nan
    table.loc[5, "town"] = None
    table.loc[9, "day"] = pd.NaT
    return table


def assert_same_table(found, expected):
    assert [dtype.kind for dtype in found.dtypes] == [dtype.kind for dtype in expected.dtypes]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_reads_as_the_table(survey, tmp_path, form):
    assert_same_table(ck.read_table(saved(tmp_path, FORMS[form](survey))), survey)


def test_a_windows_code_page_is_read_with_a_warning_that_names_the_option(survey, tmp_path):
    path = saved(tmp_path, csv(survey).encode("cp1252"))
    with pytest.warns(ck.DataWarning, match="Windows-1252.*encoding="):
        assert_same_table(ck.read_table(path), survey)
    assert_same_table(ck.read_table(path, encoding="cp1252"), survey)


@pytest.mark.parametrize(("encoding", "town"), [("cp1250", "Łódź"), ("cp1251", "Тверь"), ("cp932", "東京")])
def test_other_code_pages_are_read_when_named(tmp_path, encoding, town):
    path = saved(tmp_path, f"town,x\n{town},1\n".encode(encoding))
    assert ck.read_table(path, encoding=encoding)["town"].tolist() == [town]


@pytest.mark.parametrize("spelling", ["", "NA", "N/A", "n/a", "#N/A", "NaN", "NULL", "None", ".", "-", "?", "<NA>"])
def test_the_usual_spellings_of_missing_are_known_in_numbers_dates_and_booleans(tmp_path, spelling):
    text = f"x,day,flag,id\n1.5,2024-01-31,TRUE,1\n{spelling},{spelling},{spelling},2\n2,2024-02-01,FALSE,3\n"
    table = ck.read_table(saved(tmp_path, text))
    assert table.isna().sum().tolist() == [1, 1, 1, 0]
    assert table.iloc[2].tolist() == [2.0, pd.Timestamp("2024-02-01"), False, 3]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
)
def test_dates_are_read_in_their_usual_spellings(survey, tmp_path, form):
    assert_same_table(ck.read_table(saved(tmp_path, csv(survey, date_format=form))), survey)


def test_a_path_with_spaces_dots_accents_and_dates_in_its_columns_fits_as_the_table(survey, tmp_path):
    formula = "`net price` ~ Sepal.Length + année + town + insured + s(day, k=5)"
    path = saved(tmp_path, FORMS["semicolons and decimal commas"](survey))
    expected = ck.fit(formula, survey, "gamma")
    for data in (path, str(path)):
        found = ck.fit(formula, data, "gamma")
        assert found.n_obs == 56
        pd.testing.assert_series_equal(found.params, expected.params)
        pd.testing.assert_frame_equal(found.predict(data), expected.predict(survey))


def test_decomposed_accents_match_composed_ones(tmp_path):
    table = ck.read_table(saved(tmp_path, "anne\u0301e,town\n1,Zu\u0308rich\n2,Zürich\n"))
    assert table.to_dict("list") == {"année": [1, 2], "town": ["Zürich", "Zürich"]}


@pytest.fixture(params=["simulated", "real"])
def cars(request):
    if request.param == "real":
        return pd.read_csv(request.getfixturevalue("real_data") / "auto_mpg.csv")
    rng = np.random.default_rng(2)
    weight = rng.integers(1600, 5000, 120)
    means = {"mu1": 70000 / weight, "mu2": weight / 30, "sigma1": 0.15, "sigma2": 0.15, "theta": -3}
    drawn = ck.simulate(means, ("gamma", "gamma"), "frank", rng=rng).round(1)
    origin = rng.choice(["usa", "europe", "japan"], 120)
    return pd.DataFrame({"mpg": drawn["y1"], "horsepower": drawn["y2"], "weight": weight, "origin": origin})


def test_the_fit_command_gives_one_result_for_every_saved_form(cars, tmp_path, capsys):
    model = ["-f", "mpg ~ weight + horsepower + origin", "--margins", "normal"]

    def result(form):
        assert main(["fit", str(saved(tmp_path, form(cars))), *model, "--json"]) == 0
        printed = capsys.readouterr()
        assert "warning" not in printed.err
        return json.loads(printed.out)

    clean = result(csv)
    assert clean["n_obs"] == len(cars)
    assert [name for name, form in FORMS.items() if result(form) != clean] == []
