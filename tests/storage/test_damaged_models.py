"""A file that is not a valid model gets a CopulakitError, on loading or on use, and never runs code."""

import contextlib
import functools
import io
import operator
import pickle
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulakit as ck


@pytest.fixture
def parts(version_1, unpack):
    return unpack(version_1 / "alone.model")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_called_truncated(version_1, tmp_path, share):
    content = (version_1 / "alone.model").read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ck.CopulakitError, match=r"cut' is a truncated"):
        ck.load(tmp_path / "cut")


def test_a_foreign_file_is_called_foreign(tmp_path, pack):
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    for name, content in {"empty": b"", "table": b"x,y\n1,2\n", "pickle": pickle.dumps({"format": 1})}.items():
        (tmp_path / name).write_bytes(content)
    for path in [*tmp_path.iterdir(), pack({"format": "another model"}, {})]:
        with pytest.raises(ck.CopulakitError, match="not a copulakit model file"):
            ck.load(path)


@pytest.mark.parametrize("path", ["absent.model", ".", None, "a\0b"], ids=repr)
def test_what_is_no_file_is_refused(path):
    with pytest.raises(ck.CopulakitError):
        ck.load(path)


def test_a_newer_file_asks_for_an_upgrade(pack):
    with pytest.raises(ck.CopulakitError, match=r"version 99.*newer copulakit \(12\.0\).*upgrade"):
        ck.load(pack({"format": "copulakit model", "version": 99, "written_by": "12.0"}, {}))


def test_a_missing_plugin_is_named_with_its_package(parts, pack):
    description, members = parts
    description["families"]["margins"] = ["nakagami"]
    description["families"]["needs"][0] |= {"name": "nakagami", "package": "copulakit-radio", "version": "0.3"}
    with pytest.raises(ck.CopulakitError, match=r"margin 'nakagami', from the package copulakit-radio 0\.3"):
        ck.load(pack(description, members))


@pytest.mark.parametrize(("member", "size"), [("model.json", 2**27), ("arrays/0.npy", 2**32 - 2)])
def test_an_oversized_file_is_refused_before_it_is_unpacked(parts, pack, monkeypatch, member, size):
    path = pack(*parts)
    content = bytearray(path.read_bytes())
    # In the zip's directory, a member's unpacked size lies 22 bytes before its name.
    struct.pack_into("<I", content, content.rindex(member.encode()) - 22, size)
    path.write_bytes(content)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(ck.CopulakitError, match=r"unpacks to.*the limit is"):
        ck.load(path)


def test_an_arrays_header_does_not_size_an_allocation(parts, pack):
    description, members = parts
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)})
    with pytest.raises(ck.CopulakitError, match="does not match its header"):
        ck.load(pack(description, members | {description["covariance"]: stream.getvalue()}))


def test_neither_an_array_nor_an_expression_runs_code(parts, pack, tmp_path):
    description, members = parts
    witness = tmp_path / "witness"

    class Touch:
        def __reduce__(self):
            return open, (str(witness), "w")

    with pytest.raises(ck.CopulakitError):
        ck.load(pack(description, members | {description["coefficients"]: npy(np.array([Touch()]))}))
    description["equations"][0]["offsets"] = [f"open({str(witness)!r}, 'w')"]
    with pytest.raises(ck.CopulakitError):
        ck.load(pack(description, members))
    assert not witness.exists()


def use(path, rows):
    with contextlib.suppress(ck.CopulakitError):
        model = ck.load(path)
        str(model.summary()), model.summary().to_dict(), str(model.check()), model.smoothing_parameters
        model.predict(rows, interval=0.9, rng=0)
        model.residuals(rows)


def places(value, path=()):
    """The path to every value in a JSON document."""
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for key, child in children for found in [(*path, key), *places(child, (*path, key))]]


def at(value, path):
    return functools.reduce(operator.getitem, path, value)


FUZZED = st.sampled_from(["linear", "splines", "surfaces", "groups", "censored", "discrete"])
VALUES = [None, True, 0, -1, 3, 10**30, 0.5, 1e308, np.nan, np.inf, "", "x", "group", "factor", "\ud800", [], {}, ["x"]]
CHANGES = [
    *[lambda x, factor=factor: x * factor for factor in (0, -1, 1e300, 1e-300, np.nan)],
    lambda x: x[1:],
    lambda x: x[..., :1],
    lambda x: x[..., :0],
    lambda x: x[::-1],
    lambda x: x[None],
    np.transpose,
    np.ravel,
    np.sum,
    lambda x: x.astype(np.int64),
    lambda x: x.astype(np.float32),
]


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 2**16), st.integers(0, 255)), min_size=1, max_size=3))
def test_changed_bytes_are_refused_or_harmless(version_1, tmp_path_factory, rows, edits):
    content, path = bytearray((version_1 / "alone.model").read_bytes()), tmp_path_factory.getbasetemp() / "changed"
    for position, value in edits:
        content[position % len(content)] = value
    path.write_bytes(content)
    with contextlib.suppress(ck.CopulakitError):
        assert ck.load(path).predict(rows).equals(ck.load(version_1 / "alone.model").predict(rows))


@settings(max_examples=100)
@given(FUZZED, st.data())
def test_a_changed_description_is_refused_or_works(version_1, unpack, pack, rows, name, data):
    description, members = unpack(version_1 / f"{name}.model")
    place = st.sampled_from(places(description))
    *parent, key = data.draw(place)
    change = data.draw(st.sampled_from(["replace", "copy", "delete"]))
    if change == "delete":
        del at(description, parent)[key]
    elif change == "copy":
        at(description, parent)[key] = pickle.loads(pickle.dumps(at(description, data.draw(place))))
    else:
        at(description, parent)[key] = data.draw(st.sampled_from(VALUES))
    use(pack(description, members), rows)


@settings(max_examples=40)
@given(FUZZED, st.data())
def test_a_changed_array_is_refused_or_works(version_1, unpack, pack, rows, name, data):
    description, members = unpack(version_1 / f"{name}.model")
    member, change = data.draw(st.sampled_from(sorted(members))), data.draw(st.sampled_from(CHANGES))
    with np.errstate(all="ignore"):
        members[member] = npy(change(np.load(io.BytesIO(members[member]))))
    use(pack(description, members), rows)
