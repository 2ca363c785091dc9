"""A large file is read by pandas' parser where it can be, and gives just what the careful path gives."""

import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulakit as ck
from copulakit.data import reading, regular

ROWS = 480
COLUMNS = {
    "whole": lambda k: str(k % 7),
    "id": lambda k: str(k + 1000),
    "real": lambda k: repr((k - 200) / 7),
    "thousands": lambda k: f"{k % 9 + 1}.{k:03}",
    "comma": lambda k: f'"{k},5"',
    "label": lambda k: ["north", '"south, east"', "Zürich"][k % 3],
    "quoted": lambda k: f'"p{k}"',
    "date": lambda k: f"2024-{k % 12 + 1:02}-{k % 28 + 1:02} 0{k % 9}:30",
    "truth": lambda k: str(k % 2 == 0),
    "empty": lambda k: "",
}
ODD_CELLS = [
    "",
    "NA",
    '"NA"',
    "n/a",
    "-",
    "?",
    "007",
    "01003",
    " 5 ",
    "+3",
    "1e3",
    "1.000",
    "1,000",
    "0.5",
    "-999",
    "-999.0",
]
ODD_CELLS += [
    "9007199254740993",
    "9" * 20,
    "inf",
    "NAN",
    "1_0",
    "0x1F",
    "5%",
    "$4",
    "oops",
    "TRUE",
    '"a\nb"',
    '5"',
    '"',
]
ODD_CELLS += ["2024-02-30", "2024-03-01T10:00Z", "\u00a07", "1e400", "#4", "1d3"]
ODD_LINES = ["", "# a remark", "1", ",,", "1,2,3,4,5,6", "HEADER", "Total,1,2", "Source: a survey"]


def outcome(path, least, options):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        patch.setattr(regular, "LEAST_SIZE", least)
        warnings.simplefilter("always")
        try:
            return ck.read_table(path, **options), [str(each.message) for each in caught]
        except ck.CopulakitError as error:
            return pd.DataFrame(), [str(error)]


@settings(max_examples=150)
@given(
    names=st.lists(st.sampled_from(list(COLUMNS)), min_size=2, max_size=3, unique=True),
    cells=st.lists(
        st.tuples(st.sampled_from([5, 350, 351]), st.integers(0, 2), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    lines=st.lists(st.tuples(st.sampled_from([0, 360, ROWS + 1]), st.sampled_from(ODD_LINES)), max_size=1),
    separator=st.sampled_from(",,;\t"),
    ending=st.sampled_from(["\n", "\r\n"]),
    quote=st.sampled_from(["", '"']),
    options=st.sampled_from([{}, {}, {"missing": ["-999", "oops"]}, {"text": ["whole"]}, {"decimal": ","}]),
)
def test_both_paths_give_the_same_table_and_messages(
    tmp_path_factory, names, cells, lines, separator, ending, quote, options
):
    rows = [[COLUMNS[name](k) for name in names] for k in range(ROWS)]
    for row, column, cell in cells:
        rows[row][column % len(names)] = cell
    text = list(map(separator.join, [[quote + name + quote for name in names], *rows]))
    for place, line in lines:
        text.insert(place, line.replace(",", separator).replace("HEADER", text[0]))
    (path := tmp_path_factory.getbasetemp() / "large.csv").write_bytes((ending.join(text) + ending).encode())
    (found, said), (expected, messages) = outcome(path, 0, options), outcome(path, 10**9, options)
    assert said == messages
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"index": True}, {"encoding": "utf-8-sig", "lineterminator": "\r\n"}]
)
def test_a_clean_file_does_not_take_the_careful_path(tmp_path, monkeypatch, options):
    births = pd.concat([ck.load_births()] * 6, ignore_index=True)
    births.to_csv(tmp_path / "births.csv", **{"index": False} | options)
    monkeypatch.setattr(reading, "to_table", pytest.fail)
    pd.testing.assert_frame_equal(ck.read_table(tmp_path / "births.csv"), births, check_exact=True)
