"""Whatever a file holds, reading it gives a table or a CopulakitError."""

import contextlib
import gzip
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulakit as ck

pytestmark = pytest.mark.filterwarnings("ignore::copulakit.DataWarning")

SAMPLE = pd.DataFrame({"x": [1.5, None, 3], "town": ["Köln", "a, b", "NA"], "day": pd.date_range("2024", periods=3)})
CELLS = st.one_of(
    st.sampled_from(["", " ", "x", "y", "NA", "TRUE", "false", "#", "Total", '"', '""', "\x1a", "sep=;", "inf", "٣"]),
    st.sampled_from(["1", "-0", "1,5", "1.234", "1 000", "1e999", "9" * 19, "9" * 5000, ".5", "\u22121", "5%"]),
    st.sampled_from(["0000-00-00", "9999-12-31 23:59-12", "0001-01-01T00:00+14", "1/2/24 25:61", "31 Feb 2024"]),
    st.from_regex(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}( \d\d:\d\d(:\d\d\.\d{1,12})?(Z|[-+]\d\d| PM)?)?", fullmatch=True),
    st.text(max_size=4),
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "separator": st.sampled_from([",", ";", " ", "tab", "\\", "1", "\0"]),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-16", "latin-1", "utf-7"]),
        "header_line": st.integers(0, 4),
        "missing": st.lists(CELLS, max_size=2),
        "dayfirst": st.booleans(),
    },
)


def xlsx(table):
    stream = io.BytesIO()
    table.to_excel(stream, index=False)
    return stream.getvalue()


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "table"

    def attempt(content, **options):
        path.write_bytes(content)
        with contextlib.suppress(ck.CopulakitError):
            assert isinstance(ck.read_table(path, **options), pd.DataFrame)

    return attempt


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\x1f\x8b", b"PK\3\4", b"PAR1"]), st.binary(), OPTIONS)
def test_any_bytes_are_read_or_refused(attempt, start, rest, options):
    attempt(start + rest, **options)


@given(st.lists(st.lists(CELLS, max_size=4), max_size=6), st.sampled_from(",;\t |"), OPTIONS)
def test_ragged_rows_are_read_or_refused(attempt, rows, separator, options):
    attempt("\n".join(map(separator.join, rows)).encode(), **options)


@given(st.lists(CELLS, min_size=1, max_size=3), st.sampled_from([None, True, False]))
def test_any_column_is_read_or_refused(attempt, cells, dayfirst):
    attempt(("x\tid\n" + "".join(f"{cell}\t1\n" for cell in cells)).encode(), dayfirst=dayfirst)


@pytest.mark.parametrize(
    "content",
    [SAMPLE.to_csv().encode(), gzip.compress(SAMPLE.to_csv().encode(), mtime=0), SAMPLE.to_parquet(), xlsx(SAMPLE)],
    ids=["csv", "gzip", "Parquet", "xlsx"],
)
@settings(max_examples=50)
@given(edits=st.lists(st.tuples(st.integers(0, 2**16), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused(attempt, content, edits):
    damaged = bytearray(content)
    for position, value in edits:
        damaged[position % len(damaged)] = value
    attempt(bytes(damaged))
