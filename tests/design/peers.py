"""The table that tools/mgcv_fixtures.R simulates, and the figures that R recorded for it."""

import json
from pathlib import Path

import pandas as pd
from scipy.special import ndtri

import copulakit as ck

REFERENCE = Path(__file__).parents[1] / "reference"

_table = pd.read_csv(REFERENCE / "terms.csv").assign(zero=0.0)
_table["stage"] = pd.Categorical(_table["stage"], ["low", "mid", "high"], ordered=True)
TRAIN, NEW = _table[_table["part"] == "train"], _table[_table["part"] != "train"]

_cells = {(k // 4, k % 4): f"r{k + 1:02}" for k in range(16)}
#: A 4 x 4 grid, whose cells are neighbours if they share a side. r06 has no data in the column `region`.
GRID = {
    label: [other for (i, j), other in _cells.items() if abs(i - row) + abs(j - column) == 1]
    for (row, column), label in _cells.items()
}
REGIONS = {
    "grid": GRID,
    "archipelago": GRID | {"r17": ["r18"], "r18": ["r17"]},
    "chain": {f"r{k:02}": [f"r{j:02}" for j in (k - 1, k + 1) if 1 <= j <= 18] for k in range(1, 19)},
}
#: The options that ask for the classical estimates and inference.
PEER = {"regions": REGIONS, "smoothing": "aic"}


def recorded(name):
    """The lines of a file in tests/reference."""
    return [json.loads(line) for line in (REFERENCE / f"{name}.jsonl").read_text().splitlines()]


def unit_fit(terms, data=TRAIN, **options):
    """A normal model of y with sigma fixed at 1, which is penalised least squares."""
    return ck.fit([f"y ~ {terms}", "sigma ~ 0 + offset(zero)"], data, "normal", **PEER | options)


def link_and_error(fit, data=None, parameter="mu"):
    """A predictor and its standard error."""
    table = fit.predict(data, scale="link", interval=0.95)
    width = table[f"{parameter}_upper"] - table[f"{parameter}_lower"]
    return table[parameter].to_numpy(), width.to_numpy() / (2 * ndtri(0.975))
