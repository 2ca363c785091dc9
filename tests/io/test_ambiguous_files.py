"""Files that could be misread. Each gives the right table, or a message that names the cause and the option."""

import functools
import gzip
import io
import pickle
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import copulakit as ck


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ck.read_table(path, **options)

    return read


@pytest.fixture
def outcome(read):
    """The table, or None if it was refused, and all that was said about it."""

    def outcome(content):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ck.DataWarning)
            try:
                return read(content), " ".join(str(warning.message) for warning in caught)
            except ck.CopulakitError as error:
                return None, str(error)

    return outcome


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("mark", [".", ","])
def test_a_mark_that_may_be_decimal_or_thousands_is_not_guessed(read, mark):
    text = f"x;y\n1{mark}234;5\n2{mark}500;6\n"
    with pytest.raises(ck.CopulakitError, match=r"column 'x', line 2.*decimal="):
        read(text)
    assert read(text, decimal=mark)["x"].tolist() == [1.234, 2.5]
    assert read(text, decimal="." if mark == "," else ",")["x"].tolist() == [1234, 2500]


def test_another_column_settles_the_decimal_mark(read):
    assert read("x;y\n1.234;0,5\n2.500;1,25\n").to_dict("list") == {"x": [1234, 2500], "y": [0.5, 1.25]}


def test_the_order_of_day_and_month_is_not_guessed(read):
    text = "day,y\n01/02/2024,5\n03/04/2024,6\n"
    with pytest.raises(ck.CopulakitError, match=r"'01/02/2024' in column 'day', line 2.*dayfirst="):
        read(text)
    assert read(text, dayfirst=True)["day"].dt.month.tolist() == [2, 4]
    assert read(text, dayfirst=False)["day"].dt.month.tolist() == [1, 3]


def test_a_short_year_has_one_century_however_the_month_is_spelled(read):
    table = read("named,numbered\n25-Feb-70,25/02/70\n25-Feb-24,25/02/24\n")
    assert table["named"].dt.year.tolist() == table["numbered"].dt.year.tolist() == [1970, 2024]


@pytest.mark.parametrize("codes", [["12-34-56", "45-67-89"], ["1 Marathon 20", "2 Decoy 21"]])
def test_codes_that_are_no_dates_in_any_order_stay_text(read, codes):
    assert read(f"code,x\n{codes[0]},1\n{codes[1]},2\n")["code"].tolist() == codes


def test_a_workbook_with_two_tables_asks_for_the_sheet(read):
    content = workbook(north=[["x", "y"], [1, 2]], south=[["x", "y"], [3, 4]])
    with pytest.raises(ck.CopulakitError, match=r"north.*south.*sheet="):
        read(content)
    with pytest.raises(ck.CopulakitError, match="Did you mean 'south'"):
        read(content, sheet="South")
    assert read(content, sheet="south")["x"].tolist() == [3]


def test_a_workbook_keeps_its_numbers_to_the_last_digit(read):
    assert read(workbook(data=[["x", "y"], [1.234, 0.1], [2.345, 1e-300]])).to_numpy().tolist() == [
        [1.234, 0.1],
        [2.345, 1e-300],
    ]


def test_a_number_among_a_workbooks_labels_is_spelled_as_typed(read):
    table = read(workbook(data=[["dose", "x"], [1.5, 1], ["low", 2], ["high", 3]]))
    assert table["dose"].tolist() == ["1.5", "low", "high"]


def test_a_number_declared_missing_is_missing_in_any_spelling(read):
    assert read("x,y\n-999,1\n-999.0,2\n1.5,3\n", missing=["-999"])["x"].isna().tolist() == [True, True, False]
    assert read(workbook(data=[["x", "y"], [-99.9, 1], [2.5, 2]]), missing=["-99.9"])["x"].isna().sum() == 1


def test_missing_is_not_silently_ignored_for_parquet(read):
    try:
        table = read(pd.DataFrame({"x": [-999, 1.5]}).to_parquet(), missing=["-999"])
    except ck.CopulakitError as error:
        assert "missing" in str(error)
    else:
        assert table["x"].isna().tolist() == [True, False]


def test_a_stray_word_among_numbers_is_named_with_its_row(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 2)).round(5), columns=["x", "y"]).astype(object)
    table.loc[41, "x"] = "pending"
    with pytest.warns(ck.DataWarning, match="'x'.*'pending' on line 43"):
        found = read(table.to_csv(index=False))
    for formula in ("y ~ x", "y ~ s(x)", "x ~ y"):
        for data in (found, table):
            with pytest.raises(ck.CopulakitError, match=r"'x'.*'pending' in row 42"):
                ck.fit(formula, data, "normal")
    assert ck.fit("y ~ x", read(table.to_csv(index=False), missing=["pending"]), "normal").n_obs == 199


@pytest.mark.parametrize("level", ["NA", "None"])
def test_a_level_that_spells_missing_is_kept_with_a_warning(read, level):
    text = "region,y\n" + "".join(f"{('EU', level)[k % 2]},{k * k % 7}\n" for k in range(20))
    with pytest.warns(ck.DataWarning, match=f"'{level}' on line 3.*missing="):
        model = ck.fit("y ~ region", read(text), "normal")
    assert model.n_obs == 20
    assert ("mu", f"region[T.{level}]") in model.params.index
    assert read(text, missing=[level])["region"].isna().sum() == 10


def test_a_column_that_holds_only_the_level_none_is_not_silently_emptied(outcome):
    table, said = outcome("garage,x\nNone,1\nNone,2\n")
    assert table["garage"].tolist() == ["None", "None"] or "garage" in said


@pytest.mark.parametrize("codes", [["01", "1", "001"], ["12345678901234567890", "12345678901234567891", "7"]])
def test_distinct_codes_do_not_silently_merge(outcome, codes):
    table, said = outcome("code,x\n" + "".join(f"{code},1\n" for code in codes))
    assert table["code"].nunique() == 3 or "code" in said


@pytest.mark.parametrize(
    "text",
    [
        "town,x\nParis,1\nRome,2\nNew York,\n",
        "stamp,x\n2024-01-01 10:00,1\n2024-01-02 10:00,2\n2024-01-03 10:00,\n",
        "ticket,x\n#1,1\n#2,\n#3,3\n",
        "eclipse,x\npartial,1\nannular,2\ntotal,7\n",
        "Survey\nx,y,z\n1,,\n3,,\n5,,\n",
    ],
)
def test_rows_of_data_are_not_taken_for_remarks(read, text):
    assert len(read(text)) == 3


@pytest.mark.parametrize("footer", ["Total,6", "Source: the town hall"])
def test_a_footer_is_skipped_with_a_warning(read, footer):
    with pytest.warns(ck.DataWarning, match="Line 5.*footer"):
        assert read(f"town,x\nParis,1\nRome,2\nBonn,3\n{footer}\n")["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("top", ["Cars, by year\nx,y\n", "Station,Basel\nUnit,mm\n\nx,y\n", "x,y\nkg,m\n"])
def test_words_between_the_top_line_and_the_numbers_do_not_silently_make_text(outcome, top):
    table, said = outcome(top + "".join(f"{k % 4},{k % 3}\n" for k in range(40)))
    assert "line" in said.lower() or table.dtypes.to_dict() == {"x": np.int64, "y": np.int64}


def test_header_line_and_separator_override_detection(read):
    table = read("Cars: by year\nx:y\n1:2\n3:4\n", separator=":", header_line=2)
    assert table.to_dict("list") == {"x": [1, 3], "y": [2, 4]}


def archive_of(*names):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), "hello")
    return stream.getvalue()


UNREADABLE = {
    "is empty": b"",
    "no header.*header_line=": "1,2\n3,4\n",
    "Line 3.*3 cells": "x,y\n1,2\n3,4,5\n6,7\n",
    "line 3.*quotation": 'x,y\n1,2\n"3,4\n5,6\n',
    "Line 2.*encoding=": b"x,y\n\x81\x8d,2\n",
    "damaged gzip": gzip.compress(b"x,y\n1,2\n")[:-6],
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0" + bytes(100),
    "not a readable xlsx": archive_of("[Content_Types].xml"),
    "damaged zip": archive_of("a.csv")[:40],
    "several files: 'a.csv', 'b.csv'": archive_of("a.csv", "b.csv", "__MACOSX/._a.csv"),
    "OpenDocument": archive_of("mimetype", "content.xml"),
    "packed more than 3 times": functools.reduce(lambda inner, _: gzip.compress(inner), range(5), b"x\n1\n"),
    "PDF": b"%PDF-1.7\n",
    "SQLite": b"SQLite format 3\0",
    "pickle": pickle.dumps([1]),
    "R workspace": gzip.compress(b"RDX3\nX\n"),
    "HTML": "<!DOCTYPE html>\n<table>",
    "Git LFS": "version https://git-lfs.github.com/spec/v1\n",
    "format of Stata, but": b"<stata_dta>" + bytes(99),
    "format of R, but": b"X\n\0\0\0\3" + bytes(9),
    "not valid JSON": '[{"x": 1},',
    "nested values under 'x'": '[{"x": {"y": 1}}]',
    "holds no records": "[]",
    "no header": "41 190 7.4\n36 118 8\n12 149 12.6\n",
    "cannot be read as Parquet": b"PAR1 and no more",
}


@pytest.mark.parametrize("message", UNREADABLE)
def test_an_unreadable_file_is_refused_with_its_cause(read, message):
    with pytest.raises(ck.CopulakitError, match=message):
        read(UNREADABLE[message])


@pytest.mark.parametrize(
    "options",
    [{"encoding": "klingon"}, {"encoding": "a\0"}, {"separator": ";;"}, {"separator": 5}, {"decimal": ";"}]
    + [{"header_line": line} for line in (0, 9, "top")],
    ids=repr,
)
def test_a_wrong_option_is_refused(read, options):
    with pytest.raises(ck.CopulakitError):
        read("x,y\n1,2\n", **options)


@pytest.mark.parametrize("path", [None, 5, "a\0b", "~no such user/table.csv"], ids=repr)
def test_what_is_no_path_is_refused(path):
    with pytest.raises(ck.CopulakitError):
        ck.read_table(path)


def test_an_absent_file_is_also_a_file_not_found_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv") as caught:
        ck.read_table(tmp_path / "absent.csv")
    assert isinstance(caught.value, ck.CopulakitError)


def test_a_repeated_column_name_is_refused_only_where_it_is_used(read):
    table = read("x,x,y\n1,2,3\n4,5,7\n2,1,1\n")
    assert ck.fit("y ~ 1", table, "normal").n_obs == 3
    with pytest.raises(ck.CopulakitError, match="2 columns named 'x'"):
        ck.fit("y ~ x", table, "normal")


@pytest.mark.parametrize(
    ("module", "extra", "start"), [("openpyxl", "excel", "PK\3\4"), ("pyarrow", "parquet", "PAR1")]
)
def test_a_missing_extra_is_named(read, monkeypatch, module, extra, start):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ck.CopulakitError, match=rf"\[{extra}\]"):
        read(start)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["36%", "-0.5 %", "0", ""], [0.36, -0.005, 0, np.nan]),
        (["$1,234.50", "($5.00)", "-$2", "$ -", "7"], [1234.5, -5, -2, 0, 7]),
        (["1.234,5 €", "\u22123,25\u00a0€"], [1234.5, -3.25]),
        (["CHF 1'200.50", "(3.10)"], [1200.5, -3.1]),
        (["1\u202f234,5", "7"], [1234.5, 7]),
    ],
    ids=str,
)
def test_percentages_and_money_are_numbers(read, cells, expected):
    table = read("x\trow\n" + "".join(f"{cell}\t1\n" for cell in cells))
    np.testing.assert_array_equal(table["x"], expected)


@pytest.mark.parametrize(("usual", "odd"), [("{}%", "36"), ("${}", "€5")])
def test_a_number_in_another_unit_is_named(outcome, usual, odd):
    table, said = outcome("x\trow\n" + "".join(f"{cell}\t1\n" for cell in [*map(usual.format, range(1, 30)), odd]))
    assert table["x"].iloc[-1] == odd and f"{odd!r} on line 31" in said


@pytest.mark.parametrize(
    "cell",
    ["12MAY2024", "12may24", "12MAY2024:00:00:00", "12may2024 00:00:00", "12/May/2024", '"Sunday, May 12, 2024"'],
)
def test_the_dates_of_sas_and_stata_are_dates(read, cell):
    assert read(f"day,x\n{cell},1\n")["day"][0] == pd.Timestamp("2024-05-12")


def test_dashes_under_the_header_are_no_row(read):
    assert read("g,x\n,-\na,1\n-,-\n", missing="-")["x"].isna().tolist() == [False, True]


def test_a_thirteenth_month_is_not_taken_for_the_day(read):
    assert read("day,x\n2024-13-01,1\n")["day"][0] == "2024-13-01"


def test_times_with_a_zone_and_without_are_reported(outcome):
    assert "with a zone and without" in outcome("t,x\n2024-01-01 09:00+01:00,1\n2024-01-01 09:00,2\n")[1]


@pytest.mark.parametrize("separator", ", ")
def test_a_bare_na_is_missing_only_where_all_other_text_is_quoted(outcome, separator):
    table = outcome('"g","x"\n"a,NA,b",1\nNA,NA\n"NA",3\n'.replace(",", separator))[0]
    assert table["g"].isna().tolist() == [False, True, False] and "NA" in table["g"][0]
    assert outcome('"g","x"\nUS,1\nNA,2\n')[0]["g"].tolist() == ["US", "NA"]


def test_a_no_break_space_is_a_space_in_levels_and_names(read):
    table = read("the\u00a0ward,y\nWest\u00a0end,1\nWest end,2\nEast,4\nEast,7\n")
    assert table["the ward"].nunique() == 2
    assert len(ck.fit("y ~ `the\u00a0ward`", table, "normal").params["mu"]) == 2
