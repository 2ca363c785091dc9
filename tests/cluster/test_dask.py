"""A Dask DataFrame gives the results of the same table in memory, on a cluster or without one."""

import contextlib
import io
import json
import os
import subprocess
import sys

import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest

import copulakit as ck
from copulakit.cli import main
from copulakit.model import fitting

pytestmark = pytest.mark.slow

FULL = {
    "formulas": [
        "y1 ~ s(x, k=6) + group + s(school, bs='re')",
        "censored(y2, right=capped) ~ s(day, bs='cr', k=5) + s(district, bs='mrf') + scale(z)",
    ],
    "margins": ("normal", "normal"),
    "copula": "frank",
    "weights": "w",
    "regions": {"district": {f"d{k}": [f"d{j}" for j in (k - 1, k + 1) if 0 <= j < 5] for k in range(5)}},
}
SMALL = {"formulas": "y1 ~ x + group", "margins": "normal"}


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8, check_index_type=False)


def assert_same_fit(found, expected):
    assert found.converged
    assert found.n_obs == expected.n_obs
    assert found.aic == pytest.approx(expected.aic, rel=1e-8)
    assert_close(found.params.to_frame(), expected.params.to_frame())
    assert_close(found.cov_params(), expected.cov_params())


def test_a_fit_on_a_cluster_and_all_that_follows_equal_those_in_memory(client, table, partitioned, tmp_path):
    data = partitioned(table)
    found, expected = ck.fit(data=data, **FULL), ck.fit(data=table, **FULL)
    assert_same_fit(found, expected)
    assert found.n_obs == len(table) - 3
    assert_close(found.smooths, expected.smooths)
    assert_close(found.summary().averages, expected.summary().averages)

    for result in [
        lambda model, data: model.predict(data, interval=0.9, rng=1),
        lambda model, data: model.residuals(),
        lambda model, data: model.simulate(data, rng=1),
    ]:
        lazy = result(found, data)
        assert isinstance(lazy, dd.DataFrame)
        assert_close(lazy.compute(), result(expected, table))

    asked = {"event": {"y1": (None, 0.5), "y2": (3, None)}, "by": "group", "interval": 0.9, "rng": 1}
    assert_close(found.probability(**asked), expected.probability(**asked))
    found.save(tmp_path / "model")
    assert_close(ck.load(tmp_path / "model").predict(table), expected.predict())


@pytest.mark.parametrize("kind", ["text", "unknown categories", "declared categories", "objects"])
def test_without_a_cluster_the_fit_is_the_same(table, partitioned, kind):
    if kind == "declared categories":
        table = table.astype({"group": pd.CategoricalDtype(["c", "unused", "a", "b"])})
    data = partitioned(table.astype({"group": object}) if kind == "objects" else table)
    if kind == "unknown categories":
        data = data.astype({"group": "category"})
    assert_same_fit(ck.fit(data=data, **SMALL), ck.fit(data=table, **SMALL))


def test_knots_of_a_large_table_do_not_depend_on_its_partitions():
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"x": np.sort(rng.random(9000)), "z": rng.random(9000)})
    table["y"] = np.sin(5 * table["x"]) + table["z"] ** 2 + rng.normal(size=9000)
    model = {"formulas": "y ~ s(x, k=5) + s(z, bs='cr', k=5)", "margins": "normal"}
    assert_same_fit(ck.fit(data=dd.from_pandas(table, npartitions=3), **model), ck.fit(data=table, **model))


def test_a_bad_value_is_named_by_its_row_in_the_whole_table(client, table, partitioned):
    bad = table.copy()
    bad.loc[[1250, 1590], "y1"] = np.inf
    with pytest.raises(ck.CopulakitError, match=r"2 rows.*row 251 \(index 1250\)"):
        ck.fit(data=partitioned(bad), **SMALL)
    with pytest.raises(ck.CopulakitError, match="no rows"):
        ck.fit(data=partitioned(table[:0]), **SMALL)


def test_a_stray_word_among_numbers_is_named_whichever_partition_holds_it(table, partitioned):
    bad = table.dropna().astype({"x": str})
    bad.loc[1500, "x"] = "pending"
    with pytest.raises(ck.CopulakitError, match=r"'pending'.*index 1500"):
        ck.fit(data=partitioned(bad), **SMALL)


def test_one_partition_of_a_result_holds_the_same_draws_as_the_whole(table, partitioned):
    model = ck.fit(data=table, **SMALL)
    last = model.simulate(partitioned(table), rng=1).partitions[3].compute()
    assert_close(last, model.simulate(table, rng=1)[200:])


def test_rows_never_gather_on_the_client(client, monkeypatch):
    def part(seed, size):
        rng = np.random.default_rng(seed)
        return pd.DataFrame({"x": rng.random(size), "y": rng.normal(size=size), "group": rng.integers(0, 3, size)})

    def received(size):
        """The bytes of every result that the client fetches, in a fit and a summary."""
        sizes, real = [], client._gather_remote

        async def gather(*arguments):
            response = await real(*arguments)
            sizes.append(len(distributed.protocol.pickle.dumps(response)))
            return response

        data = dd.from_map(part, range(2), size=size, meta=part(0, 0))
        with monkeypatch.context() as patch:
            patch.setattr(client, "_gather_remote", gather)
            model = ck.fit("y ~ s(x, bs='cr', k=4, fx=TRUE) + factor(group)", data, "normal")
            model.summary()
            model.probability({"y": (None, 0)}, by="group")
        return sum(sizes)

    # Less than one number for each row.
    assert 0 < received(150_000) < 8 * 300_000


NOTEBOOK = """
import sys
import dask.dataframe as dd, distributed, numpy as np, pandas as pd
import copulakit as ck

def survival(y, mu):
    return ck.sym.exp(-y / mu)

ck.register(ck.Margin(
    "waiting", support=(0, np.inf), parameters=[ck.Parameter("mu", (0, np.inf), "log")],
    logpdf=lambda y, mu: -y / mu - ck.sym.log(mu), cdf=lambda y, mu: 1 - survival(y, mu),
))
table = pd.DataFrame({"y": np.arange(1.0, 100)})
with distributed.Client(sys.argv[1]):
    model = ck.fit("y ~ 1", dd.from_pandas(table, npartitions=2), "waiting")
    print(model.quantile(0.5).compute().iloc[-1, 0])
"""


def test_a_family_declared_in_a_notebook_reaches_the_workers(cluster):
    printed = subprocess.check_output([sys.executable, "-c", NOTEBOOK, cluster.scheduler_address], timeout=100)
    assert float(printed) == pytest.approx(50 * np.log(2), rel=1e-6)


@pytest.fixture
def parquet(table, tmp_path):
    (tmp_path / "parts").mkdir()
    for number, part in enumerate([table[:250], table[:0], table[250:]]):
        part.to_parquet(tmp_path / "parts" / f"part.{number}.parquet", index=False)
    return str(tmp_path / "parts")


@pytest.mark.parametrize("scheduled", [True, False])
def test_the_command_line_takes_a_parquet_folder_and_a_scheduler(cluster, table, parquet, tmp_path, capsys, scheduled):
    where = ["--scheduler", cluster.scheduler_address] if scheduled else []
    saved = str(tmp_path / "model")
    expected, tasks = ck.fit(data=table, **SMALL), cluster.scheduler.n_tasks
    outputs = ["--save", saved, "--json"]
    assert main(["fit", parquet, "-f", SMALL["formulas"], "--margins", "normal", *outputs, *where]) == 0
    assert json.loads(capsys.readouterr().out)["aic"] == pytest.approx(expected.aic, rel=1e-9)
    assert (cluster.scheduler.n_tasks > tasks) == scheduled

    assert main(["predict", saved, parquet, "--keep", "district", *where]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_axis(table.index)
    assert_close(found, table[["district"]].join(expected.predict()))


def test_a_damaged_part_of_a_parquet_folder_is_a_short_message(parquet, capsys):
    os.truncate(f"{parquet}/part.2.parquet", 500)
    assert main(["fit", parquet, "-f", "y1 ~ 1", "--margins", "N"]) == 2
    assert "Parquet" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer_is_a_short_message(parquet, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr(distributed, "Client", refuse)
    assert main(["fit", parquet, "-f", "y1 ~ 1", "--margins", "N", "--scheduler", "the-address"]) == 2
    assert "Cannot reach the Dask scheduler at 'the-address'" in capsys.readouterr().err


def test_a_fit_survives_a_worker_that_is_stopped_in_the_middle(cluster, client, table, partitioned, monkeypatch):
    expected, steps = ck.fit(data=table, **SMALL), []

    def step(remark):
        steps.append(remark)
        if len(steps) == 1:
            held = client.has_what()
            busiest = max(held, key=lambda worker: len(held[worker]))
            assert held[busiest]
            client.restart_workers([busiest])

    monkeypatch.setattr(fitting, "progress_bar", lambda *_: contextlib.nullcontext(step))
    found = ck.fit(data=partitioned(table), **SMALL)
    assert len(steps) > 1
    assert_same_fit(found, expected)


@pytest.mark.parametrize("options", [{"cov_type": "robust", "smoothing": "reml"}, {"cluster": "school"}])
def test_sandwiches_and_checks_equal_those_in_memory(client, table, partitioned, options):
    model = {"margins": ("normal", "normal"), "copula": "gaussian", "weights": "w"} | options
    here, there = (ck.fit(["y1 ~ s(x)", "y2 ~ z"], data, **model) for data in (table, partitioned(table)))
    np.testing.assert_allclose(there.coefficients, here.coefficients, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(there.smooths, here.smooths, rtol=1e-4, atol=1e-12)
    assert there.check().advice == here.check().advice


@pytest.mark.parametrize("columns", [None, ["x", "group"]])
def test_results_that_are_assigned_to_their_table_stay_on_their_rows(table, tmp_path, columns):
    model = ck.fit(data=table, **SMALL)
    # Each partition's index then starts again from zero.
    dd.from_pandas(table, 8).to_parquet(tmp_path, write_index=False)
    data = dd.read_parquet(tmp_path, columns=columns)
    data = data[data["x"] > 0.1]
    both = data.assign(mu=model.predict(data)["mu"], draw=model.simulate(data, rng=1)["y1"])[
        ["x", "mu", "draw"]
    ].compute()
    rows = table[table["x"] > 0.1]
    np.testing.assert_allclose(
        both, np.column_stack([rows["x"], model.predict(rows)["mu"], model.simulate(rows, rng=1)])
    )


def test_a_fit_outlives_the_client_that_held_its_rows(cluster, table, partitioned, tmp_path):
    with distributed.Client(cluster):
        model = ck.fit(data=partitioned(table).persist(), **SMALL)
    expected = ck.fit(data=table, **SMALL)
    model.save(tmp_path / "model")
    for each in model, ck.load(tmp_path / "model"):
        assert_close(each.summary().averages, expected.summary().averages)
        assert_close(each.predict(table), expected.predict())
        assert each.check().converged
    with pytest.raises(ck.CopulakitError, match="client has closed"):
        model.residuals()


@pytest.mark.parametrize(
    ("lefts", "margins"),
    [
        (["round(y1)", "known(school, trials=11 + capped)"], ("ordinal_probit", "BB")),
        (["I(y1 * (y1 > 0))", "truncated(y2, lower=-z)"], ("ZAGA", "normal")),
    ],
)
def test_levels_constants_masses_and_truncation_reach_the_workers(client, table, partitioned, lefts, margins):
    formulas = [f"{left} ~ z" for left in lefts]
    found, expected = (
        ck.fit(formulas, data, margins, "clayton_180", smoothing="aic") for data in (partitioned(table), table)
    )
    assert_same_fit(found, expected)
    assert_close(found.residuals().compute(), expected.residuals())
    assert_close(found.hessian(), expected.hessian())
    np.testing.assert_allclose(found.score_obs().compute(), expected.score_obs(), atol=1e-6)


def test_a_vine_with_an_unobserved_response_and_a_treatment_reaches_the_workers(client, table, partitioned):
    formulas = ["capped ~ z", "y1 ~ x + capped", "observed(y2, when=!capped) ~ s(x, k=4) + group"]
    model = {"margins": ("probit", "normal", "normal"), "copula": {"1,2": "F", "1,3": "N"}}
    found, expected = (ck.fit(formulas, data, **model) for data in (partitioned(table), table))
    assert_same_fit(found, expected)
    assert_close(found.simulate(rng=1).compute(), expected.simulate(rng=1))
    assert_close(found.contrast({"x": (0, 1)}, rng=1), expected.contrast({"x": (0, 1)}, rng=1))
