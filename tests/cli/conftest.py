import json
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import copulakit as ck
from copulakit.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def cars():
    rng = np.random.default_rng(4)
    size = 150
    table = pd.DataFrame(
        {
            "weight": rng.uniform(1, 3, size).round(3),
            "origin": rng.choice(["north", "middle", "south"], size),
            "sold": rng.integers(1, 4, size),
        }
    )
    shift = table["origin"].map({"north": 0, "middle": 0.3, "south": 0.5})
    parameters = {"mu1": 40 / table["weight"], "mu2": 80 * np.exp(shift), "sigma1": 0.3, "sigma2": 0.3, "theta": 5}
    table[["mpg", "power"]] = ck.simulate(parameters, ("gamma", "gamma"), "frank", rng=rng).round(2)
    return table


@pytest.fixture(scope="session")
def model(cars):
    return ck.fit(["mpg ~ s(weight, k=5)", "power ~ origin"], cars, ("lognormal", "lognormal"), "frank")


@pytest.fixture
def folder(cars, model, tmp_path, monkeypatch):
    """The working folder, which holds cars.csv, cars.model and map.json."""
    cars.to_csv(tmp_path / "cars.csv", index=False)
    model.save(tmp_path / "cars.model")
    neighbours = {"north": ["middle"], "middle": ["north", "south"], "south": ["middle"]}
    (tmp_path / "map.json").write_text(json.dumps(neighbours))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    """Run a command line in this process."""

    def run(line):
        with warnings.catch_warnings():
            for category in (ck.DataWarning, ck.ConvergenceWarning):
                warnings.simplefilter("always", category)
            try:
                status = main(shlex.split(line))
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
