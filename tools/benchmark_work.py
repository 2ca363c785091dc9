"""The work that benchmark.py times. Each job returns a dictionary of its measurements."""

import functools
import itertools
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import copulakit as ck

NORMAL_FORMULAS = ["y ~ s(x0) + s(x1)", "~ s(x2) + s(x3)"]
_COPULAS = ["N", "F", "AMH", "FGM"] + [f"{family}{angle}" for family in "CGJ" for angle in (0, 90, 180, 270)]
ADDITIVE_FORMULA = "y ~ " + " + ".join(f's(x{k}, bs="cr")' for k in range(4))
_TEN_SMOOTHS = [
    f"{side} ~ s(x{2 * k}) + s(x{2 * k + 1})" for k, side in enumerate(["y1", "y2", "sigma1", "sigma2", "theta"])
]
_PEER_COPULAS: dict[str, tuple[str, list[float]]] = {
    "gaussian": ("gaussian", [0.6]),
    "student_t": ("student", [0.6, 5]),
    **{name: (name, [2.5]) for name in ("clayton", "frank", "gumbel", "joe")},
}
_BLOCK = 100_000
_AIC_OPTIONS: dict[str, Any] = {"smoothing": "aic", "progress": False}


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def best_of(repeats: int, job: Callable[[], Any]) -> tuple[float, Any]:
    """The shortest time of several runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def yardstick() -> float:
    """Seconds for a fixed job that was also timed with GJRM's recorded runs, to scale them to this machine."""
    x, out = np.linspace(0.1, 5, 20_000), np.empty(20_000)
    return best_of(5, lambda: [np.cumsum(np.sqrt(x, out=out), out=out) for _ in range(2000)])[0]


def _timed_fit(repeats: int, *arguments: Any, **options: Any) -> dict[str, float]:
    seconds, model = best_of(repeats, lambda: ck.fit(*arguments, **_AIC_OPTIONS | options))
    if not model.converged:
        raise SystemExit(f"{model} is no result to time")
    return {"seconds": seconds, "aic": model.aic}


def _read(case: dict[str, Any], root: str) -> pd.DataFrame:
    return pd.read_csv(Path(root, case["data"])).astype(dict.fromkeys(case.get("categorical", []), "category"))


def reference(case: dict[str, Any], root: str) -> dict[str, float]:
    """Time the first default fit and summary in a process that has imported pandas, and then a repeated fit by AIC."""
    regions = {column: Path(root, path) for column, path in case.get("regions", {}).items()}
    model = case["formulas"], _read(case, root), case["margins"], case["copula"]
    first = best_of(1, lambda: str(ck.fit(*model, regions=regions).summary()))[0]
    return _timed_fit(2, *model, regions=regions) | {"first": first}


def selection(case: dict[str, Any], root: str) -> dict[str, float]:
    """The median seconds of one fit and of each search, timed alternately."""
    model = case["formulas"], _read(case, root), case["margins"]
    select = functools.partial(ck.select, *model, _COPULAS, **_AIC_OPTIONS)
    jobs: dict[str, Callable[[], Any]] = {
        "one": functools.partial(_timed_fit, 1, *model, case["copula"]),
        "advised": select,
        "all": functools.partial(select, all_signs=True),
    }
    fitted = {f"{key} fitted": int(jobs[key]()["converged"].sum()) for key in ("advised", "all")}
    rounds = [[best_of(1, job)[0] for job in jobs.values()] for _ in range(7)]
    return dict(zip(jobs, np.median(rounds, axis=0))) | fitted


def normal_rows() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = rng.random((4, 100_000))
    y = rng.normal(np.sin(6 * x[0]) + x[1] ** 2, np.exp(np.cos(4 * x[2]) / 2 + x[3] / 3))
    return pd.DataFrame({"y": y, **{f"x{k}": column for k, column in enumerate(x)}})


def normal(smoothing: str) -> dict[str, float]:
    return _timed_fit(4, NORMAL_FORMULAS, normal_rows(), "normal", smoothing=smoothing)


def additive_rows(margin: str) -> pd.DataFrame:
    """A million rows of the four test functions of Gu and Wahba (1991)."""
    rng = np.random.default_rng(1)
    x = rng.random((4, 1_000_000))
    eta = 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + 0.2 * x[2] ** 11 * (10 * (1 - x[2])) ** 6
    eta += 10 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    y = rng.poisson(np.exp(eta / 7)) if margin == "poisson" else rng.normal(eta, 2)
    return pd.DataFrame({"y": y, **{f"x{k}": column for k, column in enumerate(x)}})


def additive(margin: str) -> dict[str, float]:
    return _timed_fit(2, ADDITIVE_FORMULA, additive_rows(margin), margin, smoothing="reml")


def grouped_rows(levels: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(2), 10 * levels
    group, x, effects = rng.integers(levels, size=rows), rng.random(rows), rng.normal(0, 0.7, (2, levels))
    means = {"mu1": np.sin(6 * x) + effects[0, group], "mu2": x + effects[1, group]}
    data = ck.simulate(means | {"sigma1": 1, "sigma2": 2, "theta": 2}, ("N", "LO"), "C0", rng=rng)
    return data.assign(x=x, group=np.char.add("g", group.astype(str)))


def random_intercept() -> dict[str, float]:
    return _timed_fit(2, 'y1 ~ x + s(group, bs="re")', grouped_rows(20_000), "normal", smoothing="auto")


def random_intercepts() -> dict[str, float]:
    formulas, data = [f'y{k} ~ s(x) + s(group, bs="re")' for k in (1, 2)], grouped_rows(50_000)
    seconds, model = best_of(1, lambda: ck.fit(formulas, data, ("N", "LO"), "C0"))
    if not model.converged:
        raise SystemExit(f"{model} is no result to time")
    with tempfile.TemporaryDirectory() as folder:
        steps: dict[str, Callable[[], Any]] = {
            "summary": model.summary,
            "intervals": lambda: len(model.predict(interval=0.95)),
            "saving": lambda: model.save(Path(folder, "model")),
        }
        return {"fit": seconds} | {name: best_of(1, step)[0] for name, step in steps.items()}


def reading() -> dict[str, float]:
    rng, rows = np.random.default_rng(5), 1_000_000
    columns = {"id": np.arange(rows), "count": rng.poisson(3, rows), "region": rng.choice(["north", "south"], rows)}
    table = pd.DataFrame(columns | {f"x{k}": rng.normal(size=rows).round(2 + 3 * k) for k in range(5)})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "rows.csv"), index=False)
        peer, ours = best_of(3, lambda: pd.read_csv(path))[0], best_of(3, lambda: ck.read_table(path))[0]
    return {"seconds": ours, "peer": peer}


def answers() -> dict[str, float]:
    data = _table(50_000, ["N", "GU", "C0"])
    data["group"] = (5 * data["x9"]).astype(int)
    model = ck.fit(_TEN_SMOOTHS, data, ("N", "GU"), "C0", **_AIC_OPTIONS)
    event = {"y1": (None, 1), "y2": (None, 0.5)}
    probability = best_of(2, lambda: model.probability(event, by="group", interval=0.95, rng=1))[0]
    return {"probability": probability, "score": best_of(2, model.score)[0]}


def copulas() -> dict[str, list[float]]:
    """By family: our seconds and pyvinecopulib's for the density of a million points, and for as many draws."""
    import pyvinecopulib

    figures, points = {}, np.asfortranarray(np.random.default_rng(0).random((1_000_000, 2)))
    for name, (family, values) in _PEER_COPULAS.items():
        ours, kind = ck.copula(name), getattr(pyvinecopulib.BicopFamily, family)
        theirs = pyvinecopulib.Bicop(kind, 0, np.array(values)[:, None])
        named = dict(zip(["theta", "df"], values))
        jobs: list[Any] = [
            functools.partial(ours.pdf, *points.T, **named),
            functools.partial(theirs.pdf, points),
            functools.partial(ours.rvs, len(points), rng=1, **named),
            functools.partial(theirs.sample, len(points)),
        ]
        figures[name] = [best_of(2, job)[0] for job in jobs]
    return figures


def vine(responses: int) -> dict[str, float]:
    """A full D-vine on 5,000 rows under the defaults, with a smooth in each mean and on each first-tree edge."""
    rng = np.random.default_rng(4)
    x, numbers = rng.random(5000), range(1, responses + 1)
    margins = [("normal", "gamma", "weibull")[k % 3] for k in numbers]
    values: dict[str, Any] = {f"mu{k}": np.exp(np.sin(5 * x + k) / 2) for k in numbers}
    values |= {f"sigma{k}": 0.8 for k in numbers}
    copula = {}
    for j, k in itertools.combinations(numbers, 2):
        name = ("gumbel", "frank", "clayton")[j % 3] if k == j + 1 else "gaussian"
        copula[f"{j},{k}|{','.join(map(str, range(j + 1, k)))}".rstrip("|")] = name
        values[f"theta{j}_{k}"] = ck.copula(name).tau_inverse(
            0.4 + np.sin(4 * x + j) / 5 if k == j + 1 else 0.4 / (k - j)
        )
    formulas = [f"y{k} ~ s(x)" for k in numbers] + [f"theta{k}_{k + 1} ~ s(x)" for k in numbers[:-1]]
    data = ck.simulate(values, margins, copula, rng=rng).assign(x=x)
    return _timed_fit(1, formulas, data, margins, copula, smoothing="auto")


def _table(rows: int, families: list[str]) -> pd.DataFrame:
    """Ten covariates and two responses, filled in blocks so that the table itself sets the peak memory."""
    rng, values = np.random.default_rng(3), np.empty((12, rows))
    for start in range(0, rows, _BLOCK):
        x = values[:10, start : start + _BLOCK] = rng.random((10, min(_BLOCK, rows - start)))
        eta = np.sin(5 * x[::2]) / 3 + (x[1::2] - 0.5) ** 2
        parameters = {"mu1": np.exp(eta[0]), "mu2": 0.5 + eta[1] / 2, "sigma1": np.exp(eta[2]) / 2}
        parameters |= {"sigma2": 0.25 + eta[3] / 4, "theta": 0.5 + eta[4] / 2}
        parameters |= {"df": 6} if families[2] == "T" else {}
        values[10:, start : start + _BLOCK] = ck.simulate(parameters, families[:2], families[2], rng=rng).to_numpy().T
    return pd.DataFrame(values.T, columns=[*[f"x{k}" for k in range(10)], "y1", "y2"], copy=False)


def many_rows(rows: int, families: list[str]) -> dict[str, float]:
    ck.fit(_TEN_SMOOTHS, _table(2000, families), families[:2], families[2])
    data = _table(rows, families)
    before = peak_megabytes()
    seconds, model = best_of(1, lambda: ck.fit(_TEN_SMOOTHS, data, families[:2], families[2], **_AIC_OPTIONS))
    if not model.converged:
        raise SystemExit(f"{model} is no result to time")
    figures = {"fit": seconds, "above": peak_megabytes() - before, "passes": model.check().iterations + 1}
    # The conditional form needs no quadrature under any copula.
    jobs: dict[str, Callable[[], Any]] = {
        "predict": lambda: len(model.predict()),
        "intervals": lambda: len(model.predict(scale="link" if families[2] == "T" else "response", interval=0.95)),
        "probability": lambda: len(model.probability({"y1": (None, 1)}, given={"y2": 0.5})),
    }
    return figures | {name: best_of(1, job)[0] for name, job in jobs.items()}
