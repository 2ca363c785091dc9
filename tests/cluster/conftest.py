import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="package")
def cluster():
    """Two worker processes on the loopback interface."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", scheduler_kwargs=quiet, memory_limit=0
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="package")
def table():
    rng = np.random.default_rng(5)
    size = 600
    x, z, district = rng.random(size), rng.random(size), rng.integers(0, 5, size)
    first, second = 0.6 * rng.normal(size=size) + 0.8 * rng.normal(size=(2, size))
    days = rng.integers(0, 700, size)
    table = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "w": rng.uniform(0.5, 2, size),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D"),
            # The first level in order occurs only among the last rows.
            "group": np.where(np.arange(size) >= 560, "a", rng.choice(["b", "c"], size)),
            "district": [f"d{k}" for k in district],
            "school": rng.integers(0, 12, size),
        }
    )
    table["y1"] = np.sin(5 * x) + np.sin(table["school"]) / 2 + (table["group"] == "a") + first / 2
    table["y2"] = 3 + np.sin(days / 120) + np.cos(district) + z + second / 2
    table["capped"] = table["y2"] > 4.5
    table.loc[[7, 300], "x"] = np.nan
    table.loc[450, "group"] = None
    return table.set_axis(pd.RangeIndex(1000, 1000 + size))


@pytest.fixture(scope="package")
def partitioned():
    """A table in uneven partitions, of which the first and the third are empty."""

    def partitioned(table):
        edges = [0, 0, 200, 200, len(table)]
        return dd.from_map(lambda k: table.iloc[edges[k] : edges[k + 1]], range(4), meta=table.iloc[:0])

    return partitioned
