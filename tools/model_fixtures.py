"""Write the model files that every later release must open, with the figures that it must get from them.

Run this once for each version of the file format. It never overwrites: the point of the files is that an
earlier release wrote them.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import copulakit as ck
from copulakit.storage.migrations import VERSION

#: Six districts in a row. The last has no data.
DISTRICTS = {f"d{k}": [f"d{j}" for j in (k - 1, k + 1) if 0 <= j < 6] for k in range(6)}

#: Between them, most kinds of term, response, link and rotation.
MODELS: dict[str, dict[str, Any]] = {
    "linear": {
        "formulas": [
            "level ~ x * group + flag + log(size) + I(z^2) + offset(z / 4)",
            "amount ~ poly(x, 2) + scale(z) + factor(grade) + day + I(2 * scale(z))",
            "theta ~ 0 + group",
        ],
        "margins": ("normal", "gamma"),
        "copula": "clayton",
        "weights": "size",
    },
    "splines": {
        "formulas": [
            "level ~ s(x, k=5) + s(z, bs='cr', k=4) + s(day, bs='ps', k=5)",
            "against ~ s(hour, bs='cc', k=5, knots=c(0, 24)) + s(x, k=4, fx=TRUE)",
            "sigma1 ~ s(x, k=5, sp=2)",
        ],
        "margins": ("logistic", "normal"),
        "copula": "gumbel_90",
    },
    "surfaces": {
        "formulas": ["level ~ s(x, z, k=8) + ti(x, hour, k=3)", "against ~ te(x, z, k=3)"],
        "margins": ("normal", "normal"),
        "copula": "joe_270",
        "smoothing": "reml",
    },
    "groups": {
        "formulas": [
            "level ~ group + s(x, by=group, k=4) + s(z, by=size, k=4)",
            "amount ~ s(district, bs='mrf') + s(group, bs='re') + s(x, group, bs='re')",
        ],
        "margins": ("normal", "lognormal"),
        "copula": "gumbel_180",
        "regions": {"district": DISTRICTS},
    },
    "censored": {
        "formulas": ["censored(level, left=low) ~ x", "censored(amount, right=high) ~ x", "theta ~ z"],
        "margins": ("normal", "weibull"),
        "copula": "clayton_0_90",
        "links": {"sigma1": "identity", "mu2": "identity"},
    },
    "coarse": {
        "formulas": ["rounded(round(level), 1) ~ x", "interval(floor(amount), floor(amount) + 1, name='band') ~ x"],
        "margins": ("normal", "gamma"),
        "copula": "frank",
    },
    "discrete": {
        "formulas": ["answer ~ x", "visits ~ x + offset(log(size))"],
        "margins": ("bernoulli", "poisson"),
        "copula": "gaussian",
        "links": {"mu1": "cloglog"},
    },
    "shapes": {
        "formulas": ["heavy ~ x", "share ~ x"],
        "margins": ("student_t", "beta"),
        "copula": "bb1",
        "links": {"mu2": "probit"},
    },
    "alone": {"formulas": ["amount ~ s(x, k=5)", "sigma ~ group"], "margins": "gamma", "gamma": 1.4},
    "clustered": {
        "formulas": ["level ~ s(x, k=5) + s(group, bs='re')", "amount ~ x"],
        "margins": ("normal", "gamma"),
        "copula": "frank",
        "weights": "size",
        "cluster": "district",
        "smoothing": "reml",
    },
    "levels": {
        "formulas": ["rating ~ x", "known(hits, trials=grade + 2) ~ x", "gap2_1 ~ z"],
        "margins": ("ordinal_probit", "beta_binomial"),
        "copula": "frank",
    },
    "masses": {
        "formulas": ["spent ~ x", "truncated(amount, lower=0.5) ~ x", "nu1 ~ z"],
        "margins": ("hurdle_gamma", "gamma"),
        "copula": "gumbel",
    },
    "vine": {
        "formulas": ["level ~ x", "visits ~ x", "amount ~ x", "against ~ 1", "theta1_3 ~ z"],
        "margins": ("normal", "poisson", "gamma", "normal"),
        "copula": {"2,1": "gumbel", "2,3": "frank", "3,4": "clayton_90", "1,3|2": "gaussian"},
    },
    "selected": {
        "formulas": ["answer ~ x + hour", "observed(level, when=answer == 'yes') ~ s(z, k=4) + group"],
        "margins": ("probit", "normal"),
        "copula": "gaussian",
    },
    "flat": {"formulas": "z ~ x", "margins": "student_t"},
    "curves": {"formulas": "level ~ s(x, group, bs='fs', k=4)", "margins": "normal"},
    "blocks": {"formulas": "level ~ x + s(floor(200 * z), bs='re')", "margins": "normal"},
}
#: A covariance is stored as blocks only with many groups, and so with more rows than the other models have.
ROWS = {"blocks": 1500}


def simulated(size: int = 200, seed: int = 0) -> pd.DataFrame:
    """A table with every column that the models use."""
    rng = np.random.default_rng(seed)
    x, z, hour = rng.random(size), rng.random(size), rng.uniform(0, 24, size)
    group, district = rng.integers(0, 3, size), rng.integers(0, 5, size)
    noise = rng.normal(size=(5, size))
    first, second, third, fourth, fifth = 0.7 * rng.normal(size=size) + 0.7 * noise
    table = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "hour": hour,
            "size": rng.uniform(0.5, 2, size),
            "grade": rng.integers(1, 4, size),
            "flag": rng.random(size) < 0.5,
            "group": np.array(["a", "b", "é"])[group],
            "district": np.array(list(DISTRICTS))[district],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, size), unit="D"),
            "level": np.sin(4 * x) + z**2 + group / 2 + 0.7 * first,
            "amount": np.exp(1 + x * (1 + group) / 3 + district / 8 + 0.4 * second),
            "against": np.cos(hour * np.pi / 12) / 2 + x * z - third,
            "heavy": x + first / np.sqrt(rng.chisquare(4, size) / 4),
            "share": 1 / (1 + np.exp(-x - fourth / 2)),
            "answer": np.where(x + fifth > 0.5, "yes", "no"),
            "visits": rng.poisson(np.exp(x + fourth / 3)),
        }
    )
    return table.assign(
        low=table["level"] < 0,
        high=table["amount"] > 9,
        rating=pd.cut(x + first, [-np.inf, -0.2, 0.5, 1.2, np.inf], labels=["poor", "fair", "good", "best"]),
        hits=rng.binomial(table["grade"] + 2, table["share"] ** 2),
        spent=np.exp(x + fifth / 2) * (fifth > z - 1),
    )


def fitted(name: str) -> ck.FittedModel:
    """One of the models, fitted to the simulated table."""
    return ck.fit(data=simulated(ROWS.get(name, 200)), **MODELS[name])


def write(folder: Path) -> None:
    """Write each model with its figures, and the rows that those are for."""
    rows = simulated(6, seed=1)
    models = {name: fitted(name) for name in MODELS}
    folder.mkdir(parents=True, exist_ok=True)
    rows.to_csv(folder / "rows.csv", index=False, lineterminator="\n")
    for name, model in models.items():
        model.save(folder / f"{name}.model")
        figures = {
            "summary": model.summary().to_dict(),
            "response": model.predict(rows).to_dict("list"),
            "link": model.predict(rows, scale="link", interval=0.95).to_dict("list"),
            "logpdf": model.logpdf(rows).tolist(),
            "advice": model.check().advice,
        }
        (folder / f"{name}.json").write_text(json.dumps(figures, allow_nan=False) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "tests" / "storage" / f"version_{VERSION}"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder} already holds files, and they must stay as they were written.")
    write(folder)


if __name__ == "__main__":
    main()
