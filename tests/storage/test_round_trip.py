"""A model that is saved or pickled behaves exactly as the original, and its file holds no more than it should."""

import functools
import io
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulakit as ck

TOOL = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "model_fixtures.py"))
MODELS, simulated, fitted = TOOL["MODELS"], TOOL["simulated"], functools.cache(TOOL["fitted"])


def assert_same_behaviour(found, expected, rows):
    assert str(found.summary()) == str(expected.summary())
    assert found.summary().to_dict() == expected.summary().to_dict()
    assert str(found.check()) == str(expected.check())
    assert found.smoothing_parameters.equals(expected.smoothing_parameters)
    for result in [
        lambda model: model.cov_params(),
        lambda model: model.predict(rows, interval=0.9, rng=1),
        lambda model: model.predict(rows, scale="link"),
        lambda model: model.probability({model.responses[-1]: (None, 0.7)}, rows),
        lambda model: model.residuals(rows),
        lambda model: model.simulate(rows, rng=1),
    ]:
        pd.testing.assert_frame_equal(result(found), result(expected), check_exact=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_behaves_exactly_as_the_original_and_saves_to_the_same_bytes(tmp_path, rows, name):
    fitted(name).save(tmp_path / "first")
    loaded = ck.load(tmp_path / "first")
    assert_same_behaviour(loaded, fitted(name), rows)
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize("name", ["groups", "surfaces", "censored"])
def test_a_pickled_model_behaves_exactly_as_the_original(rows, name):
    # A fresh fit, whose copy has to work out its own tables.
    model = TOOL["fitted"](name)
    copy = pickle.loads(pickle.dumps(model))
    assert_same_behaviour(copy, model, rows)
    pd.testing.assert_frame_equal(copy.predict(), model.predict(), check_exact=True)


FRESH = """
import pathlib, pickle, sys
import copulakit as ck

rows, folder = ck.read_table(sys.argv[1]), pathlib.Path(sys.argv[2])
models = {path.name: ck.load(path) for path in folder.glob("*.model")}
models |= {path.name: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
results = {name: (model.predict(rows), str(model.summary())) for name, model in models.items()}
sys.stdout.buffer.write(pickle.dumps(results))
"""


def test_files_and_pickles_give_the_same_in_a_fresh_process(tmp_path, version_1, rows):
    for name in MODELS:
        fitted(name).save(tmp_path / f"{name}.model")
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(fitted(name)))
    command = [sys.executable, "-c", FRESH, version_1 / "rows.csv", tmp_path]
    results = pickle.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert len(results) == 2 * len(MODELS)
    for file, (predicted, summary) in results.items():
        original = fitted(Path(file).stem)
        pd.testing.assert_frame_equal(predicted, original.predict(rows), check_exact=True)
        assert summary == str(original.summary())


def test_a_fit_that_did_not_converge_says_so_after_loading(tmp_path, rows):
    with pytest.warns(ck.ConvergenceWarning):
        model = ck.fit(data=simulated(), **MODELS["splines"], max_iter=1)
    model.save(tmp_path / "model")
    assert not ck.load(tmp_path / "model").converged
    assert_same_behaviour(ck.load(tmp_path / "model"), model, rows)


def test_odd_names_aliased_columns_and_dropped_rows_survive(tmp_path):
    table = simulated().rename(columns={"x": 'größe "a\\b"', "group": "the group"})
    table["twice"] = 2 * table["z"]
    table.loc[3, "z"] = np.nan
    formula = "level ~ s(`größe \"a\\b\"`, k=4) + z + twice + I(`the group` == 'é')"
    model = ck.fit(formula, table, "normal")
    model.save(tmp_path / "model")
    assert_same_behaviour(ck.load(tmp_path / "model"), model, table[:6])


def test_a_file_holds_only_json_and_plain_arrays_and_no_training_rows(tmp_path, unpack):
    table = simulated(5000).assign(patient="Confidential").set_axis([f"case {k}" for k in range(5000)])
    formulas = ["level ~ s(x, bs='cr', k=5) + s(z, k=5) + group", "against ~ hour"]
    ck.fit(formulas, table, ("normal", "normal"), "gaussian", weights="size").save(tmp_path / "model")
    description, members = unpack(tmp_path / "model")
    assert not any(word in str(description) for word in ("Confidential", "patient", "case "))
    arrays = [np.load(io.BytesIO(content), allow_pickle=False) for content in members.values()]
    assert max(max(array.shape, default=0) for array in arrays) <= 2000  # the most knots
    stored = np.concatenate([array.ravel() for array in arrays])
    for name in ("level", "against", "size", "hour"):
        assert not np.isin(table[name], stored).any()


def test_a_loaded_model_asks_for_data(version_1):
    model = ck.load(version_1 / "alone.model")
    for method in (model.predict, model.residuals, model.simulate):
        with pytest.raises(ck.CopulakitError, match="training rows"):
            method()


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space"), ck.CopulakitError)]
)
def test_a_failed_write_leaves_the_earlier_file_and_no_other(tmp_path, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    (tmp_path / "model").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    for name in ("model", "new"):
        with pytest.raises(raised):
            fitted("alone").save(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"model": "earlier"}


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    (tmp_path / "model").touch(mode=0o600)
    fitted("alone").save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_mode & 0o777 == 0o600


def test_a_path_in_the_home_folder_means_the_same_to_save_and_load(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    fitted("alone").save("~/kept.model")
    assert ck.load("~/kept.model").aic == fitted("alone").aic


@pytest.mark.parametrize("name", ["absent/model", "."])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name):
    with pytest.raises(ck.CopulakitError, match="Cannot write"):
        fitted("alone").save(tmp_path / name)


def test_a_family_from_a_session_must_be_registered_again_as_it_was(tmp_path, rows, temporary_registry):
    def link(scale):
        return ck.Link("stretched", inverse=lambda eta: ck.sym.exp(eta / scale))

    model = ck.fit("amount ~ x", simulated(), "gamma", links={"mu": link(2)})
    model.save(tmp_path / "model")
    with pytest.raises(ck.CopulakitError, match=r"needs the link 'stretched'.*register"):
        ck.load(tmp_path / "model")
    ck.register(link(3))
    with pytest.raises(ck.CopulakitError, match="different declaration of 'stretched'"):
        ck.load(tmp_path / "model")
    ck.register(link(2))
    assert_same_behaviour(ck.load(tmp_path / "model"), model, rows)
