"""Files of other programs, with their labels and missing codes, and the limits on all files."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import copulakit as ck
from copulakit import limits
from copulakit.cli import main
from copulakit.io import reading
from copulakit.model import fitting

#: Written by tools/package_fixtures.R.
FILES = Path(__file__).parent / "files"


def listed(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.mark.parametrize("name", ["sav", "zsav", "dta", "xpt", "sas7bdat", "rds", "csv"])
@pytest.mark.filterwarnings("ignore:.*keeps as a level 'NA'")
def test_a_package_file_keeps_its_numbers_texts_dates_and_missing_values(name):
    table = ck.read_table(FILES / f"survey.{name}")
    assert listed(table["dose"]) == [0.7, None, 0, 2.5]
    assert listed(table["visits"]) == [3, 1, None, 0]
    assert listed(table["town"]) == ["Zürich", None, "Bonn", "NA"]
    assert listed(table["day"].dt.strftime("%F")) == ["2024-05-12", "1959-12-31", None, "2000-02-29"]


@pytest.mark.parametrize("name", ["survey.sav", "survey.dta", "survey.rds", "survey_2.rds"])
def test_value_labels_make_a_factor_in_the_order_of_their_codes_without_the_missing_code(name):
    health = ck.read_table(FILES / name)["health"]
    assert listed(health) == ["good", "poor", None, "fair"]
    assert list(health.cat.categories) == ["poor", "fair", "good"]
    assert listed(ck.read_table(FILES / name, missing=["good", 1])["health"]) == [None, None, None, "fair"]


@pytest.mark.parametrize("name", ["survey.rds", "survey_2.rds"])
def test_r_column_classes_are_kept(name):
    table = ck.read_table(FILES / name)
    assert table["stage"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert listed(table["stage"]) == ["low", "high", None, "mid"]
    assert listed(table["insured"]) == [True, None, False, True]
    assert str(table["seen"][2]) == "2024-07-01 09:00:00-04:00"
    assert listed(table["wait"] / pd.Timedelta(hours=1)) == [4, 36, None, 0]
    assert listed(table["id"]) == [2**60 + 1, 2**60 + 2, None, 5]


def test_an_r_object_that_is_no_table_is_named():
    with pytest.raises(ck.CopulakitError, match="no data frame"):
        ck.read_table(FILES / "list.rds")


def test_a_label_on_one_of_many_numbers_is_reported_and_can_be_declared_missing(tmp_path):
    path = tmp_path / "ages.dta"
    pyreadstat.write_dta(pd.DataFrame({"age": [31, 99, 45]}), path, variable_value_labels={"age": {99: "refused"}})
    with pytest.warns(ck.DataWarning, match="99 = refused"):
        assert listed(ck.read_table(path)["age"]) == [31, 99, 45]
    assert listed(ck.read_table(path, missing="refused")["age"]) == [31, None, 45]


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table", content)
        archive.writestr("__MACOSX/folder/._table", "")
    return stream.getvalue()


PACKERS = pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])


@PACKERS
def test_any_format_may_be_compressed(tmp_path, pack):
    (tmp_path / "table").write_bytes(pack((FILES / "survey.dta").read_bytes()))
    pd.testing.assert_frame_equal(ck.read_table(tmp_path / "table"), ck.read_table(FILES / "survey.dta"))


@PACKERS
def test_the_limit_is_on_the_uncompressed_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 2**20)
    (tmp_path / "table").write_bytes(pack(b"x\n" + b"1\n" * 2**19))
    with pytest.raises(ck.CopulakitError, match="limit of 1 MiB, unpacked"):
        ck.read_table(tmp_path / "table")


@pytest.mark.parametrize(("module", "name"), [(reading, "find_table"), (fitting, "build_design")])
def test_running_out_of_memory_is_a_message(tmp_path, monkeypatch, capsys, module, name):
    (tmp_path / "t.csv").write_text("y\n1\n2\n4\n")
    monkeypatch.setattr(module, name, lambda *_: np.empty(2**58))
    with pytest.raises(MemoryError, match="not enough memory") as caught:
        ck.fit("y ~ 1", tmp_path / "t.csv", "normal")
    assert isinstance(caught.value, ck.CopulakitError)
    assert main(["fit", str(tmp_path / "t.csv"), "-f", "y ~ 1", "--margins", "N"]) == 2
    assert "not enough memory" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        '[{"x": 1.234, "g": "a"}, {"g": "b"}]',
        '{"x": 1.234, "g": "a"}\n{"x": null, "g": "b"}\n',
        '{"x": [1.234, NaN], "g": ["a", "b"]}',
    ],
)
def test_json_records_lines_and_columns_are_tables(tmp_path, text):
    (tmp_path / "t").write_text(text)
    assert {name: listed(x) for name, x in ck.read_table(tmp_path / "t", decimal=",").items()} == {
        "x": [1.234, None],
        "g": ["a", "b"],
    }


@pytest.fixture
def workbook(tmp_path):
    def workbook(*cells, change=None):
        book = openpyxl.Workbook()
        for row in [("x", "row"), *zip(cells, range(99))]:
            book.active.append(row)
        book.save(stream := io.BytesIO())
        with zipfile.ZipFile(stream) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name)) if change else old.read(name))
        return tmp_path / "t.xlsx"

    return workbook


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((1.234, "2,5", 3.125), [1.234, 2.5, 3.125]),
        ((1.234, "1.234", "2,5"), [1.234, 1234, 2.5]),
        ((0.36, "7%"), [0.36, 0.07]),
        (("007", "010"), ["007", "010"]),
        ((datetime.timedelta(hours=36), None), [pd.Timedelta(hours=36), None]),
        ((datetime.date(2024, 1, 20), "13/02/2024"), [pd.Timestamp("2024-01-20"), pd.Timestamp("2024-02-13")]),
    ],
    ids=str,
)
def test_a_typed_cell_is_never_reinterpreted(workbook, cells, expected):
    assert listed(ck.read_table(workbook(*cells), decimal=",", dayfirst=True)["x"]) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [((datetime.date(2024, 1, 2), "13/02/2024"), "swapped"), ((1, "=A2+1"), "1 formula with no value, from A3")],
)
def test_what_a_spreadsheet_left_half_done_is_reported(workbook, cells, message):
    with pytest.warns(ck.DataWarning, match=message):
        ck.read_table(workbook(*cells))


def test_a_workbook_is_read_in_silence_with_the_warning_filters_left_alone(workbook):
    def with_oddities(part):
        part = part.replace(
            b"</worksheet>", b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
        )
        return re.sub(rb"<cellStyles.*</cellStyles>", b"", part)

    path = workbook(1.5, 2.5, change=with_oddities)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as pool:
        warnings.resetwarnings()
        assert all(listed(table["x"]) == [1.5, 2.5] for table in pool.map(ck.read_table, [path] * 20))
        assert not caught and not warnings.filters
