"""A large file is read by pandas' parser where it can be, and gives just what the careful path gives."""

import sys
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulakit as ck
from copulakit.io import fast_csv, line_blocks, reading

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
    "time": lambda k: f"2024-03-01 {k // 60:02}:{k % 60:02}:00" + (".25" if k == 400 else ""),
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
ODD_CELLS += ["2024-02-30", "2024-03-01 24:00", "2024-03-01", "2024-03-01T10:00Z", "\u00a07", "1e400", "#4", "1d3"]
ODD_LINES = ["", "# a remark", "1", ",,", "1,2,3,4,5,6", "HEADER", "Total,1,2", "Source: a survey"]


def outcome(path, least, options, block=4000):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        patch.setattr(fast_csv, "LEAST_SIZE", least)
        patch.setattr(line_blocks, "_BYTES", block)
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
    block=st.sampled_from([700, 2500, 10**6]),
)
def test_both_paths_give_the_same_table_and_messages(
    tmp_path_factory, names, cells, lines, separator, ending, quote, options, block
):
    rows = [[COLUMNS[name](k) for name in names] for k in range(ROWS)]
    for row, column, cell in cells:
        rows[row][column % len(names)] = cell
    text = list(map(separator.join, [[quote + name + quote for name in names], *rows]))
    for place, line in lines:
        text.insert(place, line.replace(",", separator).replace("HEADER", text[0]))
    (path := tmp_path_factory.getbasetemp() / "large.csv").write_bytes((ending.join(text) + ending).encode())
    (found, said), (expected, messages) = outcome(path, 0, options, block), outcome(path, 10**9, options)
    assert said == messages
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"index": True}, {"encoding": "utf-8-sig", "lineterminator": "\r\n"}]
)
def test_a_clean_file_does_not_take_the_careful_path(tmp_path, monkeypatch, options):
    births = pd.concat([ck.load_births()] * 6, ignore_index=True)
    births.to_csv(tmp_path / "births.csv", **{"index": False} | options)
    monkeypatch.setattr(reading, "to_table", pytest.fail)
    monkeypatch.setattr(line_blocks, "_BYTES", 50_000)
    pd.testing.assert_frame_equal(ck.read_table(tmp_path / "births.csv"), births, check_exact=True)


@pytest.mark.parametrize("odd", ["{k},2,3", "{k}", "{k},x", "{k},2\r{k},3", '{k},"2\n2"', "{k},007", "{k},"])
def test_an_odd_line_is_read_alike_wherever_a_block_begins(tmp_path, odd):
    lines = ["a,b", *[odd.format(k=k) if k == 1350 else f"{k},{k % 9}" for k in range(1000, 1480)]]
    (path := tmp_path / "large.csv").write_bytes("\n".join(lines).encode())
    expected, messages = outcome(path, 10**9, {})
    for block in range(7 * 348, 7 * 352, 4):
        found, said = outcome(path, 0, {}, block)
        assert said == messages
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_separator_within_quotes_does_not_hide_a_short_row(tmp_path):
    rows = ['"\t5"' if k == 350 else f"{k % 7}\tx" for k in range(ROWS)]
    (path := tmp_path / "large.tsv").write_text("\n".join(["a\tb", *rows]))
    assert "has 1 cell" in outcome(path, 0, {})[1][0]


def test_a_large_file_is_read_with_the_warning_filters_left_alone(tmp_path, monkeypatch):
    # pandas warns of a column whose type changes this far down, and filters are shared by all of a program's threads.
    (path := tmp_path / "late.csv").write_text("a,b\n" + "1,2\n" * 300_000 + "1,?\n" + "1,2\n" * 99)
    entered, enter = [], warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings,
        "__enter__",
        lambda self: entered.append(sys._getframe(1).f_globals["__name__"]) or enter(self),
    )
    assert ck.read_table(path)["b"].isna().sum() == 1
    assert not [module for module in entered if module.startswith("copulakit")]


def test_a_bare_na_among_quoted_words_is_missing_in_every_block(tmp_path):
    rows = [f"{k}," + ["NA", '"NA"', '"EU"'][k % 3] for k in range(ROWS)]
    (path := tmp_path / "from_r.csv").write_text("\n".join(['"k","region"', *rows]))
    found = outcome(path, 0, {}, 700)[0]["region"]
    assert found.fillna("missing").tolist() == ["missing", "NA", "EU"] * (ROWS // 3)
