"""Files of each format version, which tools/model_fixtures.py wrote once, open in every later release."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulakit as ck
from copulakit.storage.migrations import VERSION

NAMES = ["alone", "censored", "coarse", "discrete", "groups", "linear", "shapes", "splines", "surfaces"]
FILES = sorted(Path(__file__).parent.glob("version_*/*.model"))
FACTS = ["formulas", "responses", "margins", "copula", "links", "converged", "n_obs", "n_dropped", "aliased"]


def assert_close(found, expected):
    expected = pd.DataFrame(expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found)[expected.columns], expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_gives_the_figures_that_it_gave_when_written_and_can_be_saved_again(rows, path, tmp_path):
    ck.load(path).save(tmp_path / "again.model")
    for model in ck.load(path), ck.load(tmp_path / "again.model"):
        assert_as_written(model, json.loads(path.with_suffix(".json").read_text(encoding="utf-8")), rows)


def test_every_version_has_its_files():
    assert {path.parent.name for path in FILES} == {f"version_{k + 1}" for k in range(VERSION)}


def assert_as_written(model, expected, rows):
    assert_close(model.predict(rows), expected["response"])
    assert_close(model.predict(rows, scale="link", interval=0.95), expected["link"])
    np.testing.assert_allclose(model.logpdf(rows), expected["logpdf"], rtol=1e-9)

    summary, saved = model.summary().to_dict(), expected["summary"]
    for fact in FACTS:
        assert summary[fact] == saved[fact]
    for figure in ("loglik", "edf", "aic", "bic"):
        assert summary[figure] == pytest.approx(saved[figure], rel=1e-12)
    assert set(model.check().misfit) <= set(expected.get("advice", ()))
    for table in saved.keys() & {"coefficients", "smooths", "averages", "variance_components"}:
        assert_close(summary[table], saved[table])


def test_the_files_hold_every_kind_of_basis_and_rotation(version_1, unpack):
    descriptions = [unpack(version_1 / f"{name}.model")[0] for name in NAMES]
    assert {description["version"] for description in descriptions} == {1}
    kinds = {basis["kind"] for description in descriptions for basis in description["bases"]}
    assert kinds == {"indicator", "spline", "thin_plate", "tensor"}
    assert {"90", "180", "270"} <= {name for each in descriptions for name in each["families"]["rotations"]}


def test_the_tool_refuses_to_overwrite(tmp_path, monkeypatch):
    (tmp_path / "alone.model").write_text("earlier")
    monkeypatch.setattr(sys, "argv", ["model_fixtures.py", str(tmp_path)])
    with pytest.raises(SystemExit, match="already holds files"):
        runpy.run_path(str(Path(__file__).parents[2] / "tools" / "model_fixtures.py"), run_name="__main__")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_expression_in_a_version_1_file_keeps_pythons_precedence(version_1, rows, unpack, pack):
    description, members = unpack(version_1 / "linear.model")
    old, new = (
        ck.load(pack(json.loads(json.dumps(description).replace("z / 4", text)), members)).predict(rows)
        for text in ("7 * z %% 2", "(7 * z) %% 2")
    )
    assert old.equals(new) and not old.equals(ck.load(version_1 / "linear.model").predict(rows))


def test_the_levels_of_dates_in_a_version_1_file_are_numbers_of_days(version_1, rows, unpack, pack):
    description, members = unpack(version_1 / "groups.model")
    days = {"a": 19723, "b": 19724, "é": 19725}
    text = json.dumps(description, ensure_ascii=False).replace(
        '["a", "b", "é"]', json.dumps(list(map(str, days.values())))
    )
    dated = json.loads(text)
    dated["columns"]["group"], dated["ranges"]["group"] = "date", [19723, 19725]
    found = ck.load(pack(dated, members)).predict(
        rows.assign(group=pd.to_datetime(rows["group"].map(days), unit="D", utc=True))
    )
    pd.testing.assert_frame_equal(found, ck.load(version_1 / "groups.model").predict(rows))
